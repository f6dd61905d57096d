"""The machines' part of `argmin` and `argmax`.

An edge's *offer* is three words: 0, its key and its value, the last two as integers that order as they do. A vertex
starts with the offer (1, 0, 0), which loses to every edge's, and keeps the least.
"""

import numpy as np

from mpcsim.graph.evaluate import Evaluator, near_table, side_of
from mpcsim.graph.expression import Tree
from mpcsim.graph.kernels import TEMPORARY, identity
from mpcsim.primitives.order import comes_before, key_matrix
from mpcsim.runtime.block import Block, Rows
from mpcsim.runtime.compiled import compiled

WIDTH = 3
_ABSENT, _KEY, _VALUE = range(WIDTH)


def ordered(values: np.ndarray, descending: bool = False) -> np.ndarray:
    """Map values to integers that sort in the same order, with NaN last in either direction."""
    is_float = values.dtype.kind == "f"
    if descending and is_float:
        values = -values
    words = key_matrix(Rows(np.array([0, len(values)]), {"key": values}), ["key"])[:, 0].astype(np.int64)
    return ~words if descending and not is_float else words


def _restored(words: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Convert the result of `ordered` back to the original values."""
    if dtype.kind == "f":
        return (words ^ (words >> 63 & (2**63 - 1))).view(np.float64).astype(dtype)
    if dtype == np.uint64:
        return np.ascontiguousarray(words).view(np.uint64) ^ np.uint64(2**63)
    return words.astype(dtype)


def lesser(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return the lexicographically smaller row of two matrices, for each row."""
    return np.where(comes_before(b, a)[:, None], b, a)


@compiled
def _least_offers(vertex: np.ndarray, key: np.ndarray, value: np.ndarray, vertices: int) -> np.ndarray:
    offers = np.zeros((vertices, WIDTH), np.int64)
    offers[:, _ABSENT] = 1
    for edge in range(len(vertex)):
        offer = offers[vertex[edge]]
        if offer[_ABSENT] or (key[edge], value[edge]) < (offer[_KEY], offer[_VALUE]):
            offer[_ABSENT] = 0
            offer[_KEY] = key[edge]
            offer[_VALUE] = value[edge]
    return offers


def offer(block: Block, names: tuple[str, str, str], where: Tree, key: Tree, value: Tree) -> None:
    """Write the least offer of the edges at one end to the near table's temporary column."""
    edges, end, op = names
    evaluate = Evaluator(block, edges)
    near = block[near_table(block, side_of(edges, end))]
    rows = np.flatnonzero(evaluate(where))
    keys = ordered(evaluate(key, rows), descending=op == "max")
    near[TEMPORARY] = _least_offers(evaluate.index(end)[rows], keys, ordered(evaluate(value, rows)), len(near))


def accept(block: Block, names: tuple[str, str, str, str]) -> None:
    """Turn the vertices' temporary column into `~name`, the value, and `~~name`, whether there is one."""
    side, name, op, dtype = names
    rows = block[side]
    offers = rows.pop(TEMPORARY)
    found = offers[:, _ABSENT] == 0
    values = _restored(offers[:, _VALUE], np.dtype(dtype))
    rows[f"~{name}"] = np.where(found, values, identity(op, values.dtype))
    rows[f"~~{name}"] = found
