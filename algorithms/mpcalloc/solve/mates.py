"""An integral allocation without demands, stored as each left vertex's `mate`, and helpers for loops over the edges."""

import numpy as np

from mpcalloc.solve.columns import EdgeColumns, LeftColumns, SlotColumns
from mpcsim import Block, compiled, prefetch, uniform

FREE = -1  # the mate of a left vertex that has none
NEVER = 2**30  # the price of a right vertex that can take nobody more


def adjacency(block: Block) -> tuple[np.ndarray, np.ndarray]:
    """Return where each left vertex's edges end, and each edge's slot. Unsigned, so that kernels skip a sign check."""
    return LeftColumns(block).stop.view(np.uint32), EdgeColumns(block).slot.view(np.uint32)


@compiled
def ahead(index: np.ndarray, at: int) -> int:
    """Return the entry that a loop over `index` will reach soon, so that its target can be prefetched."""
    return index[np.uint64(min(at + 32, len(index) - 1))]


def flags_from_mates(block: Block, flag: str) -> None:
    """Replace the left vertices' `mate` by a column of this name that marks the chosen edges."""
    lefts = LeftColumns(block)
    edges = EdgeColumns(block)
    mates = np.repeat(lefts.pop(LeftColumns.mate), lefts.degrees) if lefts.has(LeftColumns.mate) else FREE
    edges.rows[flag] = edges.slot == mates


def mates_from_flags(block: Block, flag: str) -> None:
    """Replace a column that marks the chosen edges by the left vertices' `mate`."""
    lefts = LeftColumns(block)
    edges = EdgeColumns(block)
    rows = np.flatnonzero(edges.rows.pop(flag))
    lefts.mate = np.full(len(lefts), FREE, np.int32)
    lefts.mate[lefts.of_edges(rows)] = edges.slot[rows]


@compiled
def count_rows(index: np.ndarray, rows: int) -> np.ndarray:
    """Count how often `index` names each row. An entry below 0 names none."""
    counts = np.zeros(rows, np.int32)
    for i, row in enumerate(index):
        prefetch(counts, ahead(index, i))
        if row >= 0:
            counts[row] += 1
    return counts


def count_holders(block: Block) -> None:
    slots = SlotColumns(block)
    slots.holders = count_rows(LeftColumns(block).mate, len(slots))


@compiled
def uniform_draws(seed: int, keys: np.ndarray) -> np.ndarray:
    """Return a number between 0 and 1 for each key, which depends on nothing but the seed and that key."""
    draws = np.empty(len(keys))
    for i, key in enumerate(keys):
        draws[i] = uniform(seed, key)
    return draws
