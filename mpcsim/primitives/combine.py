"""Combine values on one machine, with a built-in operation or a user's combiner.

A combiner is an associative function `f(a, b)` of two arrays shaped like the column, working row by row.
It need not commute: values are always combined in the order of their rows.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from mpcsim.errors import InputError
from mpcsim.runtime.block import offsets_of
from mpcsim.runtime.calls import Refusal
from mpcsim.runtime.compiled import compiled

Op = str | Callable[[np.ndarray, np.ndarray], np.ndarray]
_BUILT_IN = ("sum", "min", "max")


def check_op(op: Op) -> None:
    if not callable(op) and op not in (*_BUILT_IN, "count"):
        raise InputError(f"an operation is 'sum', 'min', 'max', 'count' or a function, not {op!r}")


def function_of(op: Op) -> Any:
    return {"sum": np.add, "min": np.minimum, "max": np.maximum}[op] if isinstance(op, str) else op


def widened(values: np.ndarray, op: Op) -> np.ndarray:
    """Widen small integers and Booleans to 64 bits if they are to be summed."""
    return values.astype(np.int64) if op == "sum" and values.dtype.kind in "biu" and values.itemsize < 8 else values


def may_wrap(values: np.ndarray) -> bool:
    """Return whether some sum of these values could overflow 64 bits. Sums of `np.uint64` are meant to wrap."""
    if values.dtype != np.int64 or not values.size:
        return False
    return max(-int(values.min()), int(values.max())) * len(values) >= 2**63


def require_unwrapped(sums: np.ndarray, as_floats: np.ndarray) -> None:
    """Refuse integer sums that overflowed. Such a sum differs by a multiple of 2**64 from the same sum in floats."""
    if (abs(as_floats - sums) >= 2.0**63).any():
        raise Refusal("a sum of whole numbers overflows 64 bits; add them as floats, or as np.uint64 to let them wrap")


def combined(first: np.ndarray, second: np.ndarray, op: Op) -> np.ndarray:
    """Apply the operation to two arrays row by row, in the values' own dtype."""
    result = np.asarray(function_of(op)(first, second))
    if op == "sum" and first.dtype == np.int64:
        require_unwrapped(result, first.astype(float) + second)
    if result.dtype != first.dtype and first.dtype.kind != "f" and (result.astype(first.dtype) != result).any():
        raise Refusal(
            f"the operation gives {result.dtype} values that a column of {first.dtype} cannot hold; convert it"
        )
    return result


def fold(values: np.ndarray, bounds: np.ndarray, op: Op) -> np.ndarray:
    """Combine each segment `bounds[i]` up to `bounds[i + 1]`. None may be empty."""
    if len(bounds) - 1 == len(values):
        return values.copy()
    if isinstance(op, str):
        result = function_of(op).reduceat(values, bounds[:-1], axis=0, dtype=values.dtype)
        if op == "sum" and may_wrap(values):
            require_unwrapped(result, fold(values.astype(float), bounds, op))
        return result
    counts = np.diff(bounds)
    while len(values) > len(counts):  # pair up neighbours, halving every segment
        place = np.arange(len(values)) - np.repeat(offsets_of(counts)[:-1], counts)
        kept = np.flatnonzero(place % 2 == 0)
        paired = place[kept] + 1 < np.repeat(counts, counts)[kept]
        halved = values[kept]
        halved[paired] = combined(halved[paired], values[kept[paired] + 1], op)
        values = halved
        counts = (counts + 1) // 2
    return values


def fold_by(index: np.ndarray, values: np.ndarray, size: int, op: Op) -> np.ndarray:
    """Combine the values that share an index. Each index below `size` occurs."""
    if not isinstance(op, str) or (op == "sum" and may_wrap(values)):
        return fold(values[np.argsort(index, kind="stable")], offsets_of(np.bincount(index, minlength=size)), op)
    if values.ndim == 1 and values.dtype != np.float16:
        return _fold_by(index, values, size, _BUILT_IN.index(op))
    result = np.zeros((size, *values.shape[1:]), values.dtype)
    if op != "sum":
        result[index] = values
    function_of(op).at(result, index, values)
    return result


@compiled
def _fold_by(index: np.ndarray, values: np.ndarray, size: int, op: int) -> np.ndarray:
    result = np.zeros(size, values.dtype)
    if op == 0:
        for i in range(len(index)):
            result[index[i]] += values[i]
        return result
    for i in range(len(index)):
        result[index[i]] = values[i]
    for i in range(len(index)):
        old = result[index[i]]
        result[index[i]] = np.minimum(old, values[i]) if op == 1 else np.maximum(old, values[i])
    return result


@compiled
def sums_before(index: np.ndarray, values: np.ndarray, running: np.ndarray) -> np.ndarray:
    """Return, for each row, `running[index]` plus the earlier values with the same index, and add the values to
    `running`.
    """
    result = np.empty(len(index), running.dtype)
    for i in range(len(index)):
        result[i] = running[index[i]]
        running[index[i]] += values[i]
    return result


def first_of(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a
