"""The right vertices' half of the auction: keep the highest bids, and raise the price to the lowest of them.

A vertex that spans machines cannot list its bids. Its pieces add up a histogram of them instead, in bins that widen
from the price upward, and evict whole bins. Its price then closes in on the right one over a few steps.
"""

import numpy as np

from mpcalloc.machines.graph import ahead, count_rows
from mpcalloc.weighted.bids import Arrays, kth_largest
from mpcsim import Block, compiled, prefetch

_TINY = 5e-324  # the least float above 0


def clear(block: Block) -> None:
    """A vertex has a place in `bid` and `copy` for each of its copies. Its bids fill those from `start` to `stop`."""
    right, copies = block["right"], block["right.copies"]
    if "start" not in right:
        places = count_rows(copies["key"], len(right))
        right["start"] = np.cumsum(places, dtype=np.int32) - places
        copies["bid"], copies["copy"] = np.zeros(len(copies)), np.zeros(len(copies), np.int32)
    right["stop"] = right["start"].copy()


def bin_words(words: int) -> int:
    """A histogram's words, with two bins in each."""
    return max(2, min(16, words // 48))


@compiled
def _bin(above: float, delta: float, shift: int, bins: int) -> int:
    """Bin 0 ends δ/2 above the price, and each further one 2 ** shift times as far."""
    found, edge = 0, delta / 2
    while found < bins - 1 and above >= edge:
        found, edge = found + 1, edge * 2.0**shift
    return found


@compiled
def _take(right: Arrays, seats: Arrays, key: np.ndarray, rows: np.ndarray, bids: np.ndarray) -> None:
    (_, stop, _, load, _), (bid, copy) = right, seats
    for i, row in enumerate(rows):
        prefetch(key, ahead(rows, i))
        prefetch(bid, stop[key[ahead(rows, i - 16)]])
        prefetch(copy, stop[key[ahead(rows, i - 16)]])
        v = key[row]
        bid[stop[v]], copy[stop[v]], load[v] = bids[i], row, -1
        stop[v] += 1


@compiled
def _histograms(right: Arrays, bid: np.ndarray, split: np.ndarray, delta: float, shift: int, bins: int) -> np.ndarray:
    (start, stop, price, _, _), counts = right, np.zeros((len(split), bins), np.int32)
    for piece, v in enumerate(split):
        for offer in bid[start[v] : stop[v]]:
            if offer >= price[v]:
                counts[piece, _bin(offer - price[v], delta, shift, bins)] += 1
    return counts


def _arrays(block: Block) -> tuple[Arrays, Arrays]:
    right, copies = block["right"], block["right.copies"]
    return tuple(right[n] for n in ("start", "stop", "price", "load", "capacity")), (copies["bid"], copies["copy"])


def take_bids(block: Block, rows: np.ndarray, bids: np.ndarray) -> None:
    """A load of -1 marks a vertex with new bids."""
    _take(*_arrays(block), block["right.copies"]["key"], rows, bids)


def count_pieces(block: Block, delta: float, shift: int) -> None:
    (right, (bid, _)), pieces = _arrays(block), block["right.split"]
    pieces["value"] = _histograms(right, bid, pieces["key"], delta, shift, 2 * bin_words(block.words)).view(np.int64)
    block["right"]["load"][pieces["key"]] = -1


@compiled
def _by_histogram(counts: np.ndarray, capacity: int, delta: float, shift: int) -> tuple[float, float, int, int]:
    """How far the price rises; how far above it a bid may be evicted, and how many of those are; and the load left."""
    holders, low = 0, 0
    for found in counts:
        holders += found
    while low < len(counts) - 1 and counts[low] <= holders - capacity:
        holders, low = holders - counts[low], low + 1
    edge = delta / 2 * 2.0 ** (shift * max(low - 1, 0))
    return (edge, 0.0, 0, holders) if low else (0.0, edge, holders - capacity, min(holders, capacity))


@compiled
def _settle(right: Arrays, seats: Arrays, touched: np.ndarray, pieces: Arrays, delta: float, shift: int) -> np.ndarray:
    (start, stop, price, load, capacity), (bid, copy), (split, counts, earlier) = right, seats, pieces
    longest, most, piece, count = 0, 0, 0, 0
    for v in touched:
        longest, most = max(longest, stop[v] - start[v]), most + stop[v] - start[v]
    evicted, offers = np.empty(most + 1, np.int32), np.empty(longest + 1)
    for i, v in enumerate(touched):
        prefetch(bid, start[ahead(touched, i - 16)])
        prefetch(copy, start[ahead(touched, i - 16)])
        prefetch(start, ahead(touched, i))
        prefetch(stop, ahead(touched, i))
        prefetch(price, ahead(touched, i))
        prefetch(capacity, ahead(touched, i))
        old, ceiling, quota = price[v], 0.0, 0  # `quota` bids go of those from the new price to `ceiling` above it
        if piece < len(split) and split[piece] == v:
            rise, ceiling, quota, load[v] = _by_histogram(counts[piece], capacity[v], delta, shift)
            base, floor, quota, price[v], piece = old, rise, quota - earlier[piece, 0], old + rise, piece + 1
        else:
            holders, highest, lowest, second = 0, old, np.inf, np.inf
            for seat in range(start[v], stop[v]):
                offers[holders], valid = bid[seat], bid[seat] if bid[seat] >= old else np.inf
                holders, highest = holders + (bid[seat] >= old), max(highest, bid[seat])
                lowest, second = min(lowest, valid), min(second, max(lowest, valid))
            load[v], quota = min(holders, capacity[v]), holders - capacity[v]
            if holders >= capacity[v] > 0:
                if capacity[v] == 1 or quota < 2:
                    price[v] = highest if capacity[v] == 1 else second if quota else lowest
                else:
                    price[v] = kth_largest(offers[:holders], capacity[v] - 1)
                for at in range(holders):
                    quota -= offers[at] < price[v]
            base, floor, ceiling = price[v], 0.0, _TINY if capacity[v] else np.inf
        kept = start[v]
        for seat in range(start[v], stop[v]):
            above = bid[seat] - base
            tied = (floor <= above) & (above < ceiling) & (quota > 0)
            goes = (above < floor) | tied
            evicted[count], bid[kept], copy[kept] = copy[seat], bid[seat], copy[seat]
            count, kept, quota = count + goes, kept + (not goes), quota - tied
        stop[v] = kept
    return evicted[:count]


def settle(block: Block, delta: float, shift: int) -> tuple[np.ndarray, np.ndarray]:
    """The copies that lose their seats, with the price."""
    right, pieces = block["right"], block["right.split"]
    split = pieces["key"], pieces.pop("value").view(np.int32), pieces.pop("before").view(np.int32)
    rows = _settle(*_arrays(block), np.flatnonzero(right["load"] < 0), split, delta, shift)
    rows.sort()
    return rows, right["price"].take(block["right.copies"]["key"].take(rows))
