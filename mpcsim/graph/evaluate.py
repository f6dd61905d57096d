"""Work out an expression's tree over a whole block, with NumPy.

Whole numbers that overflow, or are divided by zero, are refused unless `np.where` leaves those rows out.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from mpcsim.graph.expression import Tree, cast, wide
from mpcsim.runtime.block import Block
from mpcsim.runtime.calls import Refusal
from mpcsim.runtime.post import take

_MAY_OVERFLOW = (np.add, np.subtract, np.multiply, np.power, np.square)
_SAFE = 2**31
_LEAST = -(2**63)


def near_table(block: Block, side: str) -> str:
    """Return the table of a side's vertices that is stored on the same machines as their edges."""
    return f"{side}.slots" if f"{side}.slots" in block else side


def end_index(block: Block, edges: str, end: str) -> np.ndarray:
    """Return, for each edge, the row of one of its ends in the table that `near_table` gives."""
    if f"{end}.slot" in block[edges]:
        return block[edges][f"{end}.slot"]
    return np.repeat(np.arange(len(block[end]), dtype=np.int32), np.diff(block[end]["stop"], prepend=0))


def side_of(edges: str, end: str) -> str:
    """Return the name of the table of the vertices at an edge's end. The tables of balls have a prefix."""
    return edges.removesuffix("edges") + ("vertices" if end in ("source", "target") else end)


class Evaluator:
    """Evaluates expression trees on the rows of one table. A subtree that several trees share is evaluated once."""

    def __init__(self, block: Block, table: str) -> None:
        self.block = block
        self.table = table
        self.known: dict[Any, tuple[Any, Any]] = {}
        self.indices: dict[str, np.ndarray] = {}

    def index(self, end: str) -> np.ndarray:
        if end not in self.indices:
            self.indices[end] = end_index(self.block, self.table, end)
        return self.indices[end]

    def __call__(self, tree: Tree, rows: np.ndarray | None = None) -> np.ndarray:
        """Return a new array with the tree's value for each row, or for the given rows."""
        with np.errstate(all="ignore"):
            values, wrong = self._value(tree)
        count = len(self.block[self.table])
        if wrong is not False and np.broadcast_to(wrong, count)[slice(None) if rows is None else rows].any():
            raise Refusal(
                "a whole number overflows 64 bits, is divided by zero, has a negative power or shift, or comes from a "
                "float that is not finite; a `min` or `max` over no edges does that, unless it has a `default`"
            )
        values = np.broadcast_to(values, count)
        return np.array(values if rows is None else values[rows], wide(values.dtype))

    def _value(self, tree: Tree) -> tuple[Any, Any]:
        """Return the values, and a mask of those that are invalid, or False if none is."""
        if not isinstance(tree, str | tuple):
            return tree, False
        if (key := tree if isinstance(tree, str) else id(tree)) not in self.known:
            self.known[key] = (self._column(tree), False) if isinstance(tree, str) else self._call(*tree)
        return self.known[key]

    def _column(self, name: str) -> np.ndarray:
        end, _, column = name.rpartition(".")
        if not end:
            values = self.block[self.table][column]
            return values.astype(wide(values.dtype), copy=False)
        values = self.block[near_table(self.block, side_of(self.table, end))][column]
        return take(values.astype(wide(values.dtype), copy=False), self.index(end))

    def _call(self, function: Callable[..., Any], *trees: Tree) -> tuple[Any, Any]:
        if function is str:
            return trees[0], False
        inputs, masks = zip(*map(self._value, trees), strict=True)
        wrong = False
        if function is np.power and np.result_type(*inputs).kind == "i":  # NumPy raises, even for a row left out
            wrong = np.less(inputs[1], 0)
            inputs = inputs[0], np.where(wrong, 0, inputs[1])
        result = function(*inputs)
        if result.dtype.kind in "iu" and result.itemsize < 8:
            result = result.astype(np.int64)
        if function is np.where and any(mask is not False for mask in masks):
            return result, masks[0] | np.where(inputs[0], *masks[1:])
        for mask in (*masks, _wrong(function, inputs) if result.dtype == np.int64 else False):
            wrong = wrong | mask if mask is not False else wrong
        return result, wrong


def _wrong(function: Callable[..., Any], inputs: tuple[Any, ...]) -> Any:
    if function is np.floor_divide:
        return np.equal(inputs[1], 0) | (np.equal(inputs[0], _LEAST) & np.equal(inputs[1], -1))
    if function in (np.remainder, np.fmod):
        return np.equal(inputs[1], 0)
    if function in (np.negative, np.absolute):
        return np.equal(inputs[0], _LEAST)
    if function is np.right_shift:
        return np.less(inputs[1], 0)
    if function is np.left_shift:
        return np.less(inputs[1], 0) | np.not_equal(np.right_shift(function(*inputs), inputs[1]), inputs[0])
    if function is np.lcm:
        return _wrong(np.multiply, (inputs[0] // np.maximum(np.gcd(*inputs), 1), inputs[1]))
    if function is cast and np.asarray(inputs[0]).dtype.kind == "f":
        return ~(abs(inputs[0]) < 2.0**63)
    if function not in _MAY_OVERFLOW or (function is not np.power and all(map(_small, inputs))):
        return False
    return abs(function(*(np.asarray(part, float) for part in inputs)) - function(*inputs)) >= 2.0**63


def _small(values: Any) -> bool:
    return not np.size(values) or bool(np.min(values) > -_SAFE and np.max(values) < _SAFE)
