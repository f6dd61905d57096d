"""The right vertices' half of the auction: keep the highest bids, and raise the price to the lowest of them.

A vertex that spans machines cannot list its bids. Its pieces add up a histogram of them instead, in bins that widen
from the price upward, and evict whole bins. Its price then closes in on the right one over a few steps.
"""

import numpy as np

from mpcalloc.machines.graph import ahead
from mpcalloc.weighted.bids import Arrays, kth_largest
from mpcsim import Block, compiled, prefetch

EMPTY = -1.0  # the bid of a seat that nobody holds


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
def _take(seats: Arrays, load: np.ndarray, rows: np.ndarray, bids: np.ndarray) -> None:
    seat, key, bid = seats
    for i, row in enumerate(rows):
        prefetch(bid, seat[ahead(rows, i)])
        bid[seat[row]], load[key[row]] = bids[i], -1


@compiled
def _histograms(right: Arrays, bid: np.ndarray, split: np.ndarray, delta: float, shift: int, bins: int) -> np.ndarray:
    (end, price), counts = right, np.zeros((len(split), bins), np.int32)
    for piece, v in enumerate(split):
        for offer in bid[end[v - 1] if v else 0 : end[v]]:
            if offer >= price[v]:
                counts[piece, _bin(offer - price[v], delta, shift, bins)] += 1
    return counts


def take_bids(block: Block, rows: np.ndarray, bids: np.ndarray) -> None:
    """A load of -1 marks a vertex with new bids."""
    copies = block["right.copies"]
    _take((copies["seat"], copies["key"], copies["bid"]), block["right"]["load"], rows, bids)


def count_pieces(block: Block, delta: float, shift: int) -> None:
    right, pieces, bins = block["right"], block["right.split"], 2 * bin_words(block.words)
    counts = _histograms(
        (right["end"], right["price"]), block["right.copies"]["bid"], pieces["key"], delta, shift, bins
    )
    pieces["value"] = counts.view(np.int64)
    right["load"][pieces["key"]] = -1


@compiled
def _settle(right: Arrays, seats: Arrays, touched: np.ndarray, pieces: Arrays, delta: float, shift: int) -> np.ndarray:
    (end, price, load, capacity), (bid, copy), (split, counts, earlier) = right, seats, pieces
    longest, most, piece = 0, 0, 0
    for v in touched:
        longest, most = max(longest, end[v] - (end[v - 1] if v else 0)), most + end[v] - (end[v - 1] if v else 0)
    evicted, count, offers = np.empty(most, np.int32), 0, np.empty(longest + 1)
    for v in touched:
        start, holders, old = np.int64(end[v - 1]) if v else 0, 0, price[v]
        if piece < len(split) and split[piece] == v:
            for found in counts[piece]:
                holders += found
            excess, low = holders - capacity[v], 0
            while low < counts.shape[1] - 1 and counts[piece, low] <= excess:
                excess, holders, low = excess - counts[piece, low], holders - counts[piece, low], low + 1
            edge = delta / 2 * 2.0 ** (shift * max(low - 1, 0))
            floor, ceiling, quota = (edge, 0.0, 0) if low else (0.0, edge, excess - earlier[piece, 0])
            price[v], load[v], piece = old + floor, holders - (0 if low else max(excess, 0)), piece + 1
            for seat in range(start, end[v]):
                goes = bid[seat] - old < floor or (bid[seat] - old < ceiling and quota > 0)
                if bid[seat] != EMPTY and goes:
                    evicted[count], count, quota, bid[seat] = copy[seat], count + 1, quota - (bid[seat] >= old), EMPTY
            continue
        for seat in range(start, end[v]):
            offers[holders] = bid[seat]
            holders += bid[seat] >= old
        load[v], ties = min(holders, capacity[v]), holders
        if holders >= capacity[v] > 0:
            price[v], ties = kth_largest(offers[:holders], capacity[v] - 1), 0
            for offer in offers[: capacity[v]]:
                ties += offer == price[v]
        for seat in range(start, end[v]):
            ties -= bid[seat] == price[v]
            if bid[seat] != EMPTY and (bid[seat] < price[v] or (bid[seat] == price[v] and ties < 0)):
                evicted[count], count, bid[seat] = copy[seat], count + 1, EMPTY
    return evicted[:count]


def settle(block: Block, delta: float, shift: int) -> tuple[np.ndarray, np.ndarray]:
    """The copies that lose their seats, with the price."""
    right, copies, pieces = block["right"], block["right.copies"], block["right.split"]
    own = right["end"], right["price"], right["load"], right["capacity"]
    split = pieces["key"], pieces.pop("value").view(np.int32), pieces.pop("before").view(np.int32)
    rows = np.sort(
        _settle(own, (copies["bid"], copies["copy"]), np.flatnonzero(right["load"] < 0), split, delta, shift)
    )
    return rows, right["price"][copies["key"][rows]]
