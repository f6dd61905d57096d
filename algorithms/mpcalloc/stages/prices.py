"""The right vertices' half of the auction: setting prices, and ordering evictions.

    right.copies   tally         the latest tally of each slot
    right          price, load   a load below 0 marks a vertex whose tallies changed

A right vertex never holds a list of its holders, so its capacity may exceed S. When it is over capacity it
evicts from the lowest bid alone; what is still too many goes in later steps.
"""

import numpy as np

from mpcalloc.stages.bids import AT_LOW, COUNT, LOW, NEXT_LOW, add_to_tally, empty_tallies
from mpcsim import Block, compiled


def clear_tallies(block: Block) -> None:
    block["right.copies"]["tally"] = empty_tallies(len(block["right.copies"])).view(np.int64)


@compiled
def _add_tallies(into: np.ndarray, more: np.ndarray) -> np.ndarray:
    for i in range(len(into)):
        add_to_tally(into, i, more[i, COUNT], more[i, LOW], more[i, AT_LOW], more[i, NEXT_LOW])
    return into


def both_tallies(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return _add_tallies(a.copy().view(np.int32), np.ascontiguousarray(b).view(np.int32)).view(np.int64)


@compiled
def _sum_marked(key: np.ndarray, tally: np.ndarray, load: np.ndarray, vertices: int) -> tuple[np.ndarray, np.ndarray]:
    """The tally of each vertex whose load is -1 - its number, and the copies of those vertices."""
    rows, count = np.empty(len(key) + 1, np.int32), 0
    for copy in range(len(key)):
        rows[count] = copy
        count += load[key[copy]] < 0
    sums = empty_tallies(vertices)
    for c in rows[:count]:
        add_to_tally(sums, -1 - load[key[c]], tally[c, COUNT], tally[c, LOW], tally[c, AT_LOW], tally[c, NEXT_LOW])
    return sums, rows[:count]


def _sums(block: Block, vertices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    copies, load = block["right.copies"], block["right"]["load"]
    load[vertices] = -1 - np.arange(len(vertices), dtype=np.int32)
    return _sum_marked(copies["key"].view(np.uint32), copies["tally"].view(np.int32), load, len(vertices))


@compiled
def _store(tally: np.ndarray, rows: np.ndarray, news: np.ndarray) -> None:
    for i, row in enumerate(rows):
        tally[row, 0], tally[row, 1] = news[i, 0], news[i, 1]


def take_tallies(block: Block, rows: np.ndarray, tallies: np.ndarray) -> None:
    """Store the new tallies, and give each piece of a split vertex its own sum."""
    copies, pieces = block["right.copies"], block["right.split"]
    _store(copies["tally"], rows, tallies)
    pieces["value"] = (_sums(block, pieces["key"])[0] if len(pieces) else empty_tallies(0)).view(np.int64)
    block["right"]["load"][copies["key"][rows]] = -1


@compiled
def _orders(
    right: tuple[np.ndarray, ...], copies: tuple[np.ndarray, ...], sums: np.ndarray, passed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`passed` counts the lowest bidders of each vertex that machines before this one can evict."""
    (vertices, capacity, price, load), (rows, key, tally) = right, copies
    quota, rose = np.empty(len(vertices), np.int32), np.empty(len(vertices), np.bool_)
    for i, v in enumerate(vertices):
        excess = sums[i, COUNT] - capacity[v]
        going = max(0, min(excess, sums[i, AT_LOW]))
        lowest = 0 if excess < 0 else sums[i, NEXT_LOW] if going == sums[i, AT_LOW] else sums[i, LOW]
        rose[i], price[v] = lowest > price[v], max(lowest, price[v])
        quota[i], sums[i, COUNT] = max(0, going - passed[i]), sums[i, COUNT] - going
    told, orders, count = np.empty(len(rows), np.int32), np.empty(len(rows), np.int64), 0
    for copy in rows:
        i = -1 - load[key[copy]]
        going = min(quota[i], tally[copy, AT_LOW]) if tally[copy, LOW] == sums[i, LOW] else 0
        quota[i] -= going
        told[count], orders[count] = copy, np.int64(price[key[copy]]) << 32 | going
        count += rose[i] | (going > 0)
    for i, v in enumerate(vertices):
        load[v] = sums[i, COUNT]
    return told[:count], orders[:count]


def set_prices(block: Block) -> tuple[np.ndarray, np.ndarray]:
    """Returns the copies that have news, and their orders for `bids.evict`."""
    right, copies, pieces = block["right"], block["right.copies"], block["right.split"]
    vertices = np.flatnonzero(right["load"] < 0)
    (sums, rows), passed = _sums(block, vertices), np.zeros(len(vertices), np.int32)
    split, (whole, before) = (
        -1 - right["load"][pieces["key"]],
        (pieces.pop(n).view(np.int32) for n in ("value", "before")),
    )
    sums[split], passed[split] = whole, before[:, AT_LOW] * (before[:, LOW] == whole[:, LOW])
    own = vertices, right["capacity"], right["price"], right["load"]
    return _orders(own, (rows, copies["key"], copies["tally"].view(np.int32)), sums, passed)
