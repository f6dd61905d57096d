"""The right vertices' half of the auction: setting prices, and ordering evictions.

    right.copies   tally         the latest tally of each slot
    right          price, load   a load below 0 marks a vertex whose tallies changed

A right vertex never holds a list of its holders, so its capacity may exceed S. When it is over capacity it
evicts from the lowest bid alone; what is still too many goes in later steps.
"""

import numpy as np

from mpcalloc.solve.cardinality.bids import AT_LOW, COUNT, LOW, NEXT_LOW, add_to_tally, empty_tallies
from mpcalloc.solve.cardinality.marks import as_bits, marked_rows, pointing
from mpcalloc.solve.columns import CopyColumns, PieceColumns, RightColumns
from mpcalloc.solve.mates import ahead
from mpcsim import Block, compiled, prefetch

_QUOTA, _ROSE, _PRICE = COUNT, AT_LOW, NEXT_LOW  # what a vertex's summed tally is overwritten with


def clear_tallies(block: Block) -> None:
    CopyColumns(block).tally = empty_tallies(len(CopyColumns(block))).view(np.int64)


@compiled
def _add_tallies(into: np.ndarray, more: np.ndarray) -> np.ndarray:
    for i in range(len(into)):
        add_to_tally(into, i, more[i, COUNT], more[i, LOW], more[i, AT_LOW], more[i, NEXT_LOW])
    return into


def both_tallies(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return _add_tallies(a.copy().view(np.int32), np.ascontiguousarray(b).view(np.int32)).view(np.int64)


@compiled
def _sum_tallies(vertices: int, rows: np.ndarray, places: np.ndarray, tally: np.ndarray) -> np.ndarray:
    sums = empty_tallies(vertices)
    for i, c in enumerate(rows):
        prefetch(tally, 4 * ahead(rows, i))
        add_to_tally(sums, places[i], tally[c, COUNT], tally[c, LOW], tally[c, AT_LOW], tally[c, NEXT_LOW])
    return sums


def _sums(block: Block, marked: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the marked right vertices, their tallies, their copies, and each copy's place among those vertices."""
    copies = CopyColumns(block)
    vertices = marked_rows(bits := as_bits(marked))
    rows, places = pointing(copies.key, bits)
    return vertices, _sum_tallies(len(vertices), rows, places, copies.tally.view(np.int32)), rows, places


@compiled
def _store(tally: np.ndarray, rows: np.ndarray, news: np.ndarray) -> None:
    for i, row in enumerate(rows):
        prefetch(tally, 2 * ahead(rows, i))
        tally[row, 0] = news[i, 0]
        tally[row, 1] = news[i, 1]


@compiled
def _mark(load: np.ndarray, key: np.ndarray, rows: np.ndarray) -> None:
    for row in rows:
        load[np.uint32(key[np.uint32(row)])] = -1


def take_tallies(block: Block, rows: np.ndarray, tallies: np.ndarray) -> None:
    """Store the new tallies, and give each piece of a split vertex its own sum."""
    copies = CopyColumns(block)
    pieces = RightColumns(block).pieces
    _store(copies.tally, rows, tallies)
    load = RightColumns(block).load
    load[pieces.key] = -1
    pieces.value = (_sums(block, load < 0)[1] if len(pieces) else empty_tallies(0)).view(np.int64)
    _mark(load, copies.key, rows)


@compiled
def _orders(
    right: tuple[np.ndarray, ...], copies: tuple[np.ndarray, ...], sums: np.ndarray, passed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Build the eviction orders. `passed` counts the lowest bidders of each vertex that earlier machines can evict."""
    vertices, capacity, price, load = right
    rows, places, tally = copies
    for i, v in enumerate(vertices):
        excess = sums[i, COUNT] - capacity[v]
        going = max(0, min(excess, sums[i, AT_LOW]))
        lowest = (excess >= 0) * max(sums[i, LOW], sums[i, NEXT_LOW] * (going == sums[i, AT_LOW]))
        rose = lowest > price[v]
        price[v] = max(lowest, price[v])
        load[v] = sums[i, COUNT] - going
        sums[i, _QUOTA] = max(0, going - passed[i])
        sums[i, _ROSE] = rose
        sums[i, _PRICE] = price[v]
    told = np.empty(len(rows), np.int32)
    orders = np.empty(len(rows), np.int64)
    count = np.uint64(0)
    for j, copy in enumerate(rows):
        i = places[j]
        prefetch(tally, 4 * ahead(rows, j))
        going = min(sums[i, _QUOTA], tally[copy, AT_LOW]) * (tally[copy, LOW] == sums[i, LOW])
        sums[i, _QUOTA] -= going
        told[count] = copy
        orders[count] = np.int64(sums[i, _PRICE]) << 32 | going
        count += np.uint64(sums[i, _ROSE] | (going > 0))
    return told[:count], orders[:count]


def set_prices(block: Block) -> tuple[np.ndarray, np.ndarray]:
    """Raise the prices of overfull vertices.

    Return the copies whose price changed, with their orders for `bids.evict`.
    """
    right = RightColumns(block)
    copies = CopyColumns(block)
    pieces = RightColumns(block).pieces
    vertices, sums, rows, places = _sums(block, right.load < 0)
    split = np.searchsorted(vertices, pieces.key.astype(np.uint32))
    passed = np.zeros(len(vertices), np.int32)
    whole = pieces.pop(PieceColumns.value).view(np.int32)
    before = pieces.pop(PieceColumns.before).view(np.int32)
    sums[split] = whole
    passed[split] = before[:, AT_LOW] * (before[:, LOW] == whole[:, LOW])
    own = vertices, right.most, right.price, right.load
    return _orders(own, (rows, places, copies.tally.view(np.int32)), sums, passed)
