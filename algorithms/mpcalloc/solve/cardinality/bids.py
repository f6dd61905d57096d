"""The left vertices' half of the auction: bidding, and being evicted.

    left          mate, bid      bid is one more than the price of the cheapest other neighbour
    right.slots   price, dirty   dirty says that the slot's holders or their bids changed
                  degree         of the right vertex, once ties are to go to the least wanted

A slot tells its right vertex a *tally* of its holders: how many there are, their lowest bid, how many
made that bid, and the next lowest bid. The four numbers of 32 bits travel as two words.
"""

import numpy as np

from mpcalloc.solve.cardinality.marks import as_bits, marked_rows, pointing
from mpcalloc.solve.columns import LeftColumns, PieceColumns, SlotColumns
from mpcalloc.solve.mates import FREE, NEVER, adjacency, ahead
from mpcsim import Block, compiled, prefetch, uniform

COUNT, LOW, AT_LOW, NEXT_LOW = range(4)
HOPELESS = -2  # a mate: every neighbour's price is NEVER
_HELD = -1
_BY_DEGREE = 0.9  # of the ties; the rest stay random, or rivals would follow each other around


@compiled
def add_to_tally(tally: np.ndarray, row: int, count: int, low: int, at_low: int, next_low: int) -> None:
    at = np.uint32(row)
    own = tally[at, LOW]
    tally[at, COUNT] += count
    tally[at, AT_LOW] = tally[at, AT_LOW] * (own <= low) + at_low * (low <= own)
    tally[at, NEXT_LOW] = min(tally[at, NEXT_LOW], next_low, max(own, low) | NEVER * (own == low))
    tally[at, LOW] = min(own, low)


@compiled
def empty_tallies(rows: int) -> np.ndarray:
    tally = np.empty((rows, 4), np.int32)
    for row in range(rows):
        tally[row, COUNT] = 0
        tally[row, LOW] = NEVER
        tally[row, AT_LOW] = 0
        tally[row, NEXT_LOW] = NEVER
    return tally


@compiled
def _two_cheapest(stop: np.ndarray, slot: np.ndarray, price: np.ndarray, u: int, turn: float) -> tuple[int, int, int]:
    """Return a left vertex's cheapest slot, its price and the next price.

    Ties go to the first slot after a random edge.
    """
    start = np.int64(stop[u - 1]) if u else 0
    edge = start + int(turn * (stop[u] - start))
    best = -1
    least = NEVER
    second = NEVER
    for _ in range(stop[u] - start):
        offer = price[slot[edge]]
        best = np.int64(slot[edge]) if offer < least else best  # type: ignore[assignment]
        least, second = min(least, offer), min(second, max(least, offer))
        edge = edge + 1 if edge + 1 < stop[u] else start
    return best, least, second


@compiled
def _least_wanted(slots: np.ndarray, price: np.ndarray, degree: np.ndarray, best: int) -> int:
    """Return the slot of lowest degree among those that cost as much as `best`."""
    for other in slots:
        if price[other] == price[best] and degree[other] < degree[best]:
            best = np.int64(other)  # type: ignore[assignment]
    return best


@compiled
def _offers(stop: np.ndarray, slot: np.ndarray, price: np.ndarray, split: np.ndarray, held: np.ndarray) -> np.ndarray:
    offers = np.zeros((len(split), 2), np.int64)
    for piece, u in enumerate(split):
        if held[piece]:
            offers[piece, 0] = _HELD
        else:
            _, least, offers[piece, 1] = _two_cheapest(stop, slot, price, u, 0.0)
            offers[piece, 0] = least << 32
    return offers


def _tickets(block: Block) -> np.ndarray:
    """Return, for each piece, a pseudorandom number below 2**32 that no other machine has, to break ties."""
    return (LeftColumns(block).pieces.rows.owners() + np.int64(block.first)) * 2654435761 % 2**32


def offer_pieces(block: Block, only_free: bool) -> None:
    """Make each piece of a split left vertex offer (cheapest price << 32 | ticket, next price)."""
    pieces = LeftColumns(block).pieces
    held = (LeftColumns(block).mate[pieces.key] >= 0) & only_free
    pieces.value = _offers(*adjacency(block), SlotColumns(block).price, pieces.key, held)
    pieces.value[:, 0] |= _tickets(block)


def better_offer(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    second = np.minimum(np.minimum(a[:, 1], b[:, 1]), np.maximum(a[:, 0], b[:, 0]) >> 32)
    return np.stack([np.minimum(a[:, 0], b[:, 0]), second], axis=1)


def _holdings(block: Block) -> tuple[np.ndarray, ...]:
    return LeftColumns(block).mate, LeftColumns(block).bid, SlotColumns(block).dirty


@compiled
def _bid(
    graph: tuple[np.ndarray, ...],
    holdings: tuple[np.ndarray, ...],
    pieces: tuple[np.ndarray, ...],
    free: np.ndarray,
    seed: int,
) -> None:
    stop, slot, price, left, degree = graph
    mate, bid, dirty = holdings
    split, offers, tickets = pieces
    piece = 0
    for i, u in enumerate(free):
        prefetch(slot, stop[ahead(free, i)] - 1)
        soon = ahead(free, i - 24)
        for edge in range(stop[soon - 1] if soon else np.uint32(0), stop[soon]):
            prefetch(price, slot[edge])
        while piece < len(split) and split[piece] < u:
            piece += 1
        is_split = piece < len(split) and split[piece] == u
        if is_split and (offers[piece, 0] == _HELD or offers[piece, 0] % 2**32 != tickets[piece]):
            continue
        best, least, second = _two_cheapest(stop, slot, price, u, uniform(seed, left[u]))
        if least >= NEVER:
            mate[u] = HOPELESS
            continue
        if len(degree) and least == second and uniform(seed + 1, left[u]) < _BY_DEGREE:
            best = _least_wanted(slot[stop[u - 1] if u else np.uint32(0) : stop[u]], price, degree, best)
        mate[u] = best
        bid[u] = min((offers[piece, 1] if is_split else second) + 1, NEVER)
        dirty[best] = True


@compiled
def _tallies(slots: int, holders: np.ndarray, places: np.ndarray, bid: np.ndarray) -> np.ndarray:
    tally = empty_tallies(slots)
    for i in range(len(holders)):
        prefetch(tally, 4 * ahead(places, i))
        add_to_tally(tally, places[i], 1, bid[holders[i]], 1, NEVER)
    return tally


def bid_and_tally(block: Block) -> tuple[np.ndarray, np.ndarray]:
    """Make every free left vertex take its cheapest neighbour, and return the slots that changed with their tallies."""
    left = LeftColumns(block)
    slots = SlotColumns(block)
    pieces = LeftColumns(block).pieces
    degree = slots.degree if slots.has(SlotColumns.degree) else np.empty(0, np.int32)
    graph = *adjacency(block), slots.price, left.number, degree
    free = marked_rows(as_bits(left.mate == FREE))
    _bid(graph, _holdings(block), (pieces.key, pieces.pop(PieceColumns.value), _tickets(block)), free, block.seed)
    rows = marked_rows(dirty := as_bits(slots.dirty))
    slots.dirty.fill(False)
    return rows, _tallies(len(rows), *pointing(left.mate, dirty), left.bid).view(np.int64)


@compiled
def _take_orders(price: np.ndarray, dirty: np.ndarray, rows: np.ndarray, orders: np.ndarray) -> np.ndarray:
    """Apply the new prices. Return how many bidders each slot has to evict, and room for its lowest bid."""
    quota = np.empty((len(rows) + 1, 2), np.int32)
    count = np.uint64(0)
    for i, row in enumerate(rows):
        prefetch(price, ahead(rows, i))
        going = orders[i] & 0xFFFFFFFF
        price[row] = orders[i] >> 32
        dirty[row] = going > 0
        quota[count, 0] = going
        quota[count, 1] = NEVER
        count += np.uint64(going > 0)
    return quota


@compiled
def _evict(holders: np.ndarray, places: np.ndarray, quota: np.ndarray, mate: np.ndarray, bid: np.ndarray) -> None:
    for i, u in enumerate(holders):
        quota[places[i], 1] = min(quota[places[i], 1], bid[u])
    for i, u in enumerate(holders):
        goes = (bid[u] == quota[places[i], 1]) & (quota[places[i], 0] > 0)
        mate[u] |= -np.int32(goes)  # FREE has every bit set
        quota[places[i], 0] -= goes


def evict(block: Block, rows: np.ndarray, orders: np.ndarray) -> None:
    """Apply orders of the form price << 32 | the number of lowest bidders to evict."""
    mate, bid, dirty = _holdings(block)
    quota = _take_orders(SlotColumns(block).price, dirty, rows.view(np.uint32), orders)
    _evict(*pointing(mate, as_bits(dirty)), quota, mate, bid)


def clear_bids(block: Block) -> None:
    """Set every bid to 0, so that the next `rebid` marks every held slot as changed."""
    left = LeftColumns(block)
    slots = SlotColumns(block)
    left.bid = np.zeros(len(left), np.int32)
    slots.dirty = np.zeros(len(slots), bool)


def drop_bids(block: Block) -> None:
    del LeftColumns(block).bid
    del SlotColumns(block).dirty


@compiled
def _rebid(
    graph: tuple[np.ndarray, ...], holdings: tuple[np.ndarray, ...], split: np.ndarray, offers: np.ndarray
) -> np.ndarray:
    stop, slot, price = graph
    mate, bid, dirty = holdings
    cheapest = np.empty(len(stop), np.int32)
    start = np.uint32(0)
    piece = 0
    for u in range(len(stop)):
        least = NEVER
        second = NEVER
        prefetch(dirty, ahead(mate, u))
        for edge in range(start, stop[u]):
            prefetch(price, ahead(slot, edge))
            least, second = min(least, price[slot[edge]]), min(second, max(least, price[slot[edge]]))
        if piece < len(split) and split[piece] == u:
            least = offers[piece, 0] >> 32
            second = offers[piece, 1]
            piece += 1
        cheapest[u] = least
        start = stop[u]
        if mate[u] >= 0:
            fresh = min((second if price[mate[u]] == least else least) + 1, NEVER)
            dirty[mate[u]] |= fresh != bid[u]
            bid[u] = fresh
    return cheapest


def rebid(block: Block) -> None:
    """Bring every holder's bid up to today's prices, and note each left vertex's `cheapest` price."""
    pieces = LeftColumns(block).pieces
    graph = *adjacency(block), SlotColumns(block).price
    LeftColumns(block).cheapest = _rebid(graph, _holdings(block), pieces.key, pieces.pop(PieceColumns.value))
