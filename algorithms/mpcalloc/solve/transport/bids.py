"""One step of the auction: the left vertices bid, and the right vertices raise their prices and evict.

This is Bertsekas's auction for transportation, in Jacobi's form, on a grid of whole steps. An edge's *value* is its
level less its right vertex's, and its *bid* is its level less its left vertex's. With r its level less both, always

    r ≥ 0 on an edge with flow,   and   r ≤ 1 on an edge with room.

Left prices only fall, and right prices only rise, each as far as that allows. A vertex sees its edges through a
*tally* of its two best levels, so it never holds a list of them, and its degree and capacity may exceed S. A tally has
four numbers. They are packed into two words, unless the flows need more than 32 bits.

A *mirrored* auction is the same with every flow and price negated. There the right vertices fill their empty seats.
"""

from typing import NamedTuple

import numpy as np

from mpcalloc.solve.columns import CopyColumns, EdgeColumns, LeftColumns, RightColumns, SlotColumns, VertexColumns
from mpcalloc.solve.mates import ahead
from mpcsim import Block, compiled, prefetch

FARTHEST = 2**27  # steps that a price may move in one phase, so that four of them fit 32 bits
NONE = 2**31 - 1  # the level in a tally of no edge
_ANY = 2**60  # more flow than there is
LOAD, LOW, AT_LOW, NEXT = range(4)  # of a tally: all the flow, the lowest level, the flow that can move there, the next

Tally = tuple[int, int, int, int]


class AuctionPhase(NamedTuple):
    penalty: float  # in steps
    tally_words: int
    mirrored: bool = False


class Terms(NamedTuple):
    """The loads that a side's vertices accept: `least` at levels below `zero`, `most` above it, and any load at the
    floor or the ceiling.
    """

    least: np.ndarray
    most: np.ndarray
    zero: np.ndarray
    below: int  # steps from zero to the floor
    above: int  # and to the ceiling


def terms_of(side: VertexColumns, phase: AuctionPhase) -> Terms:
    depth = int(min(phase.penalty, 4 * FARTHEST))
    if phase.mirrored:
        return Terms(-side.most, -side.least, side.zero, 4 * FARTHEST, depth)
    return Terms(side.least, side.most, side.zero, depth, 4 * FARTHEST)


@compiled
def _floor(terms: Terms, v: int) -> int:
    return max(terms.zero[v] - terms.below, -FARTHEST)


@compiled
def _ceiling(terms: Terms, v: int) -> int:
    return min(terms.zero[v] + terms.above, FARTHEST)


@compiled
def must_have(terms: Terms, v: int, level: int) -> int:
    if level <= _floor(terms, v):
        return -_ANY
    return terms.most[v] if level > terms.zero[v] else terms.least[v]


@compiled
def may_have(terms: Terms, v: int, level: int) -> int:
    if level >= _ceiling(terms, v):
        return _ANY
    return terms.most[v] if level >= terms.zero[v] else terms.least[v]


@compiled
def _lowest_level(terms: Terms, v: int, load: int) -> int:
    """Return the lowest level at which the vertex may have this load."""
    if load <= terms.least[v]:
        return _floor(terms, v)
    return max(terms.zero[v], _floor(terms, v)) if load <= terms.most[v] else _ceiling(terms, v)


@compiled
def _highest_level(terms: Terms, v: int, load: int) -> int:
    """Return the highest level at which the vertex needs no more than this load."""
    if load >= terms.most[v]:
        return _ceiling(terms, v)
    return min(terms.zero[v], _ceiling(terms, v)) if load >= terms.least[v] else _floor(terms, v)


@compiled
def _joined(a: Tally, b: Tally) -> Tally:
    """Combine two tallies. This has no branch, since none could be predicted."""
    at_low = a[AT_LOW] * (a[LOW] <= b[LOW]) + b[AT_LOW] * (b[LOW] <= a[LOW])
    higher = NONE if a[LOW] == b[LOW] else max(a[LOW], b[LOW])
    return a[LOAD] + b[LOAD], min(a[LOW], b[LOW]), at_low, min(a[NEXT], b[NEXT], higher)


@compiled
def _tally_at(tallies: np.ndarray, row: int) -> Tally:
    return int(tallies[row, LOAD]), int(tallies[row, LOW]), int(tallies[row, AT_LOW]), int(tallies[row, NEXT])


@compiled
def _put(tallies: np.ndarray, row: int, tally: Tally) -> None:
    tallies[row, LOAD] = tally[LOAD]
    tallies[row, LOW] = tally[LOW]
    tallies[row, AT_LOW] = tally[AT_LOW]
    tallies[row, NEXT] = tally[NEXT]


@compiled
def _add_tallies(into: np.ndarray, rows: np.ndarray, more: np.ndarray) -> np.ndarray:
    for i, row in enumerate(rows):
        _put(into, row, _joined(_tally_at(into, row), _tally_at(more, i)))
    return into


@compiled
def _cleared(tallies: np.ndarray) -> np.ndarray:
    for row in range(len(tallies)):
        _put(tallies, row, (0, NONE, 0, NONE))
    return tallies


def _empty_tallies(count: int, words: int) -> np.ndarray:
    return _cleared(np.empty((count, 4), f"i{2 * words}"))


def _unpacked(words: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(words).view(f"i{2 * words.shape[1]}")


def both_tallies(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return _add_tallies(_unpacked(a.copy()), np.arange(len(a), dtype=np.int32), _unpacked(b)).view(np.int64)


class Market(NamedTuple):
    """A machine's edges, as the kernels take them. A flow lies between 0 and the limit, or is negated if mirrored."""

    bounds: np.ndarray
    owner: np.ndarray
    slot: np.ndarray
    level: np.ndarray
    flow: np.ndarray
    limit: np.ndarray
    left_level: np.ndarray
    slot_level: np.ndarray
    mirrored: bool


def _market(block: Block, phase: AuctionPhase) -> Market:
    edges = EdgeColumns(block)
    lefts = LeftColumns(block)
    ends = edges.owner.view(np.uint32), edges.slot.view(np.uint32)
    levels = lefts.level, SlotColumns(block).level
    return Market(lefts.bounds, *ends, edges.level, edges.flow, edges.limit, *levels, phase.mirrored)


@compiled
def _room(market: Market, edge: int) -> int:
    return (0 if market.mirrored else market.limit[edge]) - market.flow[edge]


@compiled
def _held(market: Market, edge: int) -> int:
    """Return how much of an edge's flow can be evicted."""
    return market.flow[edge] + (market.limit[edge] if market.mirrored else 0)


@compiled
def _offers(market: Market, u: int) -> Tally:
    """Tally a left vertex's edges that have room, by negated value."""
    load = 0
    low = NONE
    at_low = 0
    following = NONE
    for edge in range(market.bounds[u], market.bounds[u + 1]):
        room = _room(market, edge)
        level = market.slot_level[market.slot[edge]] - market.level[edge] if room else NONE
        load += market.flow[edge]
        at_low = room if level < low else at_low + (room if level == low else 0)
        following = following if level == low else min(following, max(low, level))
        low = min(low, level)
    return load, low, at_low, following


@compiled
def _take(market: Market, u: int, low: int, amount: int) -> None:
    for edge in range(market.bounds[u], market.bounds[u + 1]):
        if amount <= 0:
            break
        if market.slot_level[market.slot[edge]] - market.level[edge] == low:
            taken = min(amount, _room(market, edge))
            market.flow[edge] += taken
            amount -= taken


@compiled
def _answer(terms: Terms, u: int, level: int, offers: Tally) -> tuple[int, int]:
    """Return how much flow a left vertex takes from its best edges, and its level afterwards."""
    load, low, at_low, following = offers
    taken = max(0, min(must_have(terms, u, -low - 1) - load, at_low))
    best_left = following if taken == at_low else low
    lowest = _lowest_level(terms, u, load + taken)
    if best_left == NONE and load + taken >= terms.least[u]:  # nothing bounds its fall, so it stops at a price of 0
        return taken, min(level, -low - 1 if taken else level, max(lowest, terms.zero[u]))
    return taken, min(level, max(-best_left - 1, lowest))


@compiled
def _loads_and_lows(market: Market) -> tuple[np.ndarray, np.ndarray]:
    """Return the `LOAD` and the `LOW` of every left vertex's offers. One loop over all the edges is the fastest way."""
    loads = np.zeros(len(market.left_level), np.int64)
    lows = np.full(len(market.left_level), NONE, np.int64)
    for edge in range(len(market.slot)):
        prefetch(market.slot_level, ahead(market.slot, edge))
        u = market.owner[edge]
        level = market.slot_level[market.slot[edge]] - market.level[edge]
        loads[u] += market.flow[edge]
        lows[u] = min(lows[u], level + (_room(market, edge) == 0) * _ANY)
    return loads, lows


@compiled
def _bid(market: Market, terms: Terms, key: np.ndarray, whole: np.ndarray, before: np.ndarray) -> None:
    """Place the bids.

    A vertex on one machine takes all that it needs. A split vertex takes one level in each step, on its first pieces
    first.
    """
    loads, lows = _loads_and_lows(market)
    piece = 0
    for u in range(len(market.left_level)):
        is_split = piece < len(key) and key[piece] == u
        if not is_split and loads[u] >= must_have(terms, u, -lows[u] - 1):
            market.left_level[u] = _answer(terms, u, market.left_level[u], (loads[u], lows[u], 0, lows[u]))[1]
            continue
        while True:
            offers = _tally_at(whole, piece) if is_split else _offers(market, u)
            taken, market.left_level[u] = _answer(terms, u, market.left_level[u], offers)
            if not taken:
                break
            earlier = before[piece, AT_LOW] if is_split and before[piece, LOW] == offers[LOW] else 0
            _take(market, u, offers[LOW], taken - earlier)
            if is_split or offers[LOAD] + taken >= must_have(terms, u, market.left_level[u]):
                break
        if is_split:
            piece += 1


@compiled
def _offers_of_pieces(market: Market, key: np.ndarray, tallies: np.ndarray) -> np.ndarray:
    for piece, u in enumerate(key):
        _put(tallies, piece, _offers(market, u))
    return tallies


def tally_offers(block: Block, phase: AuctionPhase) -> None:
    """Write a tally of each left piece's best edges to its `value`."""
    pieces = LeftColumns(block).pieces
    tallies = _empty_tallies(len(pieces), phase.tally_words)
    pieces.value = _offers_of_pieces(_market(block, phase), pieces.key, tallies).view(np.int64)


def bid(block: Block, phase: AuctionPhase) -> None:
    """Place the left vertices' bids from the merged tallies, and write the edges' `flow` and the left vertices'
    `level`.
    """
    lefts = LeftColumns(block)
    pieces = lefts.pieces
    whole = _unpacked(pieces.value) if len(pieces) else _empty_tallies(0, phase.tally_words)
    before = _unpacked(pieces.before) if len(pieces) else _empty_tallies(0, phase.tally_words)
    _bid(_market(block, phase), terms_of(lefts, phase), pieces.key, whole, before)
    del pieces.value
    del pieces.before


@compiled
def _tally_bids(market: Market, edges: np.ndarray, tallies: np.ndarray) -> None:
    for i, edge in enumerate(edges):
        prefetch(tallies, 4 * market.slot[ahead(edges, i)])
        held = _held(market, edge)
        bid = market.level[edge] - market.left_level[market.owner[edge]]
        slot = market.slot[edge]
        _put(tallies, slot, _joined(_tally_at(tallies, slot), (market.flow[edge], bid if held else NONE, held, NONE)))


@compiled
def _in_use(tallies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Move the tallies that are not empty to the front, and return their rows and themselves."""
    rows = np.empty(len(tallies), np.int32)
    count = 0
    for row in range(len(tallies)):
        tally = _tally_at(tallies, row)
        rows[count] = row
        _put(tallies, count, tally)
        count += (tally[LOAD] | tally[AT_LOW]) != 0
    return rows[:count], tallies[:count]


def _edges_with_bids(market: Market) -> np.ndarray:
    return np.flatnonzero((market.limit if market.mirrored else market.flow) != 0).view(np.uint64)


def send_bids(block: Block, phase: AuctionPhase) -> tuple[np.ndarray, np.ndarray]:
    """Return the slots that have flow, and their tallies."""
    market = _market(block, phase)
    tallies = _empty_tallies(len(SlotColumns(block)), phase.tally_words)
    _tally_bids(market, _edges_with_bids(market), tallies)
    rows, tallies = _in_use(tallies)
    return rows, tallies.view(np.int64)


def _sum_by_vertex(block: Block) -> np.ndarray:
    copies = CopyColumns(block)
    sums = _empty_tallies(len(RightColumns(block)), copies.tally.shape[1])
    return _add_tallies(sums, copies.key, _unpacked(copies.tally))


def take_bids(block: Block, rows: np.ndarray, tallies: np.ndarray) -> None:
    """Store the received tallies in the copies' `tally`, and their sums in the right pieces' `value`."""
    copies = CopyColumns(block)
    pieces = RightColumns(block).pieces
    words = tallies.shape[1]
    copies.tally = _add_tallies(_empty_tallies(len(copies), words), rows, _unpacked(tallies)).view(np.int64)
    pieces.value = (_sum_by_vertex(block)[pieces.key] if len(pieces) else _empty_tallies(0, words)).view(np.int64)


@compiled
def _set_levels(terms: Terms, level: np.ndarray, sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Set each vertex's new level.

    Return how much it evicts at that level, in addition to all flow below it, and whether its slots must be told.
    """
    quota = np.zeros(len(level), sums.dtype)
    has_news = np.zeros(len(level), np.bool_)
    for v in range(len(level)):
        load, low, at_low, following = _tally_at(sums, v)
        evicted = max(0, min(load - may_have(terms, v, low), at_low))
        lowest_kept = following if evicted == at_low else low
        highest = _highest_level(terms, v, load - evicted)
        if lowest_kept == NONE and load - evicted <= terms.most[v]:  # nothing bounds its rise, so it stops at 0
            new = max(level[v], low if evicted else level[v], min(highest, terms.zero[v]))
        else:
            new = max(level[v], min(lowest_kept, highest))
        has_news[v] = evicted > 0 or new > level[v]
        quota[v] = evicted if new == low else 0
        level[v] = new
        sums[v, LOAD] = load - evicted
    return quota, has_news


@compiled
def _orders(key: np.ndarray, tallies: np.ndarray, level: np.ndarray, quota: np.ndarray, rows: np.ndarray) -> np.ndarray:
    orders = np.empty((len(rows), 2), tallies.dtype)
    for i, copy in enumerate(rows):
        v = key[copy]
        evicted = max(0, min(quota[v], tallies[copy, AT_LOW])) if tallies[copy, LOW] == level[v] else 0
        quota[v] -= evicted
        orders[i, 0] = level[v]
        orders[i, 1] = evicted
    return orders


def raise_prices(block: Block, phase: AuctionPhase) -> tuple[np.ndarray, np.ndarray]:
    """Write the right vertices' `level` and `load` from the tallies, which are dropped.

    Return orders, each of which is a level and a quota, packed as a tally is.
    """
    rights = RightColumns(block)
    copies = CopyColumns(block)
    pieces = rights.pieces
    sums = _sum_by_vertex(block)
    sums[pieces.key] = _unpacked(pieces.value)
    quota, has_news = _set_levels(terms_of(rights, phase), rights.level, sums)
    before = _unpacked(pieces.before)
    quota[pieces.key] -= np.where(before[:, LOW] == rights.level[pieces.key], before[:, AT_LOW], 0)
    rights.load = sums[:, LOAD].copy()
    rows = np.flatnonzero(has_news.take(copies.key))
    orders = _orders(copies.key, _unpacked(copies.tally), rights.level, quota, rows)
    del pieces.value
    del pieces.before
    del copies.tally
    return rows, orders.view(np.int64)


@compiled
def _evict(market: Market, edges: np.ndarray, quota: np.ndarray) -> None:
    for i, edge in enumerate(edges):
        prefetch(market.slot_level, market.slot[ahead(edges, i)])
        prefetch(quota, market.slot[ahead(edges, i)])
        slot = market.slot[edge]
        margin = market.level[edge] - market.left_level[market.owner[edge]] - market.slot_level[slot]
        if (margin < 0) | ((margin == 0) & (quota[slot] > 0)):
            evicted = _held(market, edge) if margin < 0 else min(_held(market, edge), quota[slot])
            market.flow[edge] -= evicted
            quota[slot] -= 0 if margin < 0 else evicted


def evict(phase: AuctionPhase, block: Block, rows: np.ndarray, orders: np.ndarray) -> None:
    """Apply the eviction orders to the slots' `level` and the edges' `flow`."""
    slots = SlotColumns(block)
    orders = np.ascontiguousarray(orders).view(f"i{2 * phase.tally_words}")
    slots.level[rows] = orders[:, 0]
    quota = np.zeros(len(slots), orders.dtype)
    quota[rows] = orders[:, 1]
    market = _market(block, phase)
    _evict(market, np.flatnonzero(market.flow != (-market.limit if phase.mirrored else 0)).view(np.uint64), quota)


@compiled
def _count_unsettled(terms: Terms, level: np.ndarray, load: np.ndarray, bids: bool) -> np.ndarray:
    amounts = np.empty(len(level), np.int64)
    for v in range(len(level)):
        amounts[v] = max(0, must_have(terms, v, level[v]) - load[v] if bids else load[v] - may_have(terms, v, level[v]))
    return amounts


def unsettled(block: Block, phase: AuctionPhase) -> np.ndarray:
    """Count on each machine the left vertices that still have to bid, and the right ones whose `load` requires
    evictions.
    """
    lefts = LeftColumns(block)
    rights = RightColumns(block)
    wanted = _count_unsettled(terms_of(lefts, phase), lefts.level, lefts.load, True)
    excess = _count_unsettled(terms_of(rights, phase), rights.level, rights.load, False)
    return lefts.sums(wanted > 0) + rights.sums(excess)
