"""The left vertices' half of the auction: bidding, and being evicted.

    left          mate, bid, next     bid is one more than the price of the cheapest other neighbour
    right.slots   price, head, dirty  head and next list a slot's holders; dirty says that the list changed

A slot tells its right vertex a *tally* of its holders: how many there are, their lowest bid, how many
made that bid, and the next lowest bid. The four numbers of 32 bits travel as two words.
"""

import numpy as np

from mpcalloc.stages.graph import FREE, NEVER, adjacency, split_lefts
from mpcsim import Block, compiled, uniform

COUNT, LOW, AT_LOW, NEXT_LOW = range(4)
HOPELESS = -2  # a mate: every neighbour's price is NEVER
_HELD = -1


@compiled
def add_to_tally(tally: np.ndarray, row: int, count: int, low: int, at_low: int, next_low: int) -> None:
    own = tally[row, LOW]
    tally[row, COUNT] += count
    tally[row, AT_LOW] = (tally[row, AT_LOW] if own <= low else 0) + (at_low if low <= own else 0)
    tally[row, NEXT_LOW] = min(tally[row, NEXT_LOW], next_low, max(own, low) if own != low else NEVER)
    tally[row, LOW] = min(own, low)


@compiled
def empty_tallies(rows: int) -> np.ndarray:
    tally = np.empty((rows, 4), np.int32)
    for row in range(rows):
        tally[row, COUNT], tally[row, LOW], tally[row, AT_LOW], tally[row, NEXT_LOW] = 0, NEVER, 0, NEVER
    return tally


@compiled
def _two_cheapest(stop: np.ndarray, slot: np.ndarray, price: np.ndarray, u: int, turn: float) -> tuple[int, int, int]:
    """The cheapest slot of a left vertex, its price and the next price. Ties go to the first from a random edge on."""
    start = np.int64(stop[u - 1]) if u else 0
    edge, best, least, second = start + int(turn * (stop[u] - start)), -1, NEVER, NEVER
    for _ in range(stop[u] - start):
        offer = price[slot[edge]]
        best = np.int64(slot[edge]) if offer < least else best  # type: ignore[assignment]
        least, second = min(least, offer), min(second, max(least, offer))
        edge = edge + 1 if edge + 1 < stop[u] else start
    return best, least, second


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
    """For each piece, a number below 2**32 that no other machine has, in no useful order."""
    return (split_lefts(block).owners() + np.int64(block.first)) * 2654435761 % 2**32


def offer_pieces(block: Block, only_free: bool) -> None:
    """Each piece of a split left vertex offers (cheapest price << 32 | ticket, next price)."""
    pieces = split_lefts(block)
    held = (block["left"]["mate"][pieces["key"]] >= 0) & only_free
    pieces["value"] = _offers(*adjacency(block), block["right.slots"]["price"], pieces["key"], held)
    pieces["value"][:, 0] |= _tickets(block)


def better_offer(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    second = np.minimum(np.minimum(a[:, 1], b[:, 1]), np.maximum(a[:, 0], b[:, 0]) >> 32)
    return np.stack([np.minimum(a[:, 0], b[:, 0]), second], axis=1)


def _holdings(block: Block) -> tuple[np.ndarray, ...]:
    left, slots = block["left"], block["right.slots"]
    return left["mate"], left["bid"], left["next"], slots["head"], slots["dirty"]


@compiled
def _bid(
    graph: tuple[np.ndarray, ...], holdings: tuple[np.ndarray, ...], pieces: tuple[np.ndarray, ...], seed: int
) -> None:
    (stop, slot, price, left), (mate, bid, following, head, dirty) = graph, holdings
    (split, offers, tickets), piece = pieces, 0
    for u in np.flatnonzero(mate == FREE):
        while piece < len(split) and split[piece] < u:
            piece += 1
        is_split = piece < len(split) and split[piece] == u
        if is_split and (offers[piece, 0] == _HELD or offers[piece, 0] % 2**32 != tickets[piece]):
            continue
        best, least, second = _two_cheapest(stop, slot, price, u, uniform(seed, left[u]))
        if least >= NEVER:
            mate[u] = HOPELESS
            continue
        mate[u], bid[u] = best, min((offers[piece, 1] if is_split else second) + 1, NEVER)
        following[u], head[best], dirty[best] = head[best], u, True


@compiled
def _tallies(rows: np.ndarray, bid: np.ndarray, following: np.ndarray, head: np.ndarray) -> np.ndarray:
    tally = empty_tallies(len(rows))
    for i in range(len(rows)):
        u = head[rows[i]]
        while u >= 0:
            add_to_tally(tally, i, 1, bid[u], 1, NEVER)
            u = following[u]
    return tally


def bid_and_tally(block: Block) -> tuple[np.ndarray, np.ndarray]:
    """Every free left vertex takes its cheapest neighbour. Returns the slots that changed, with their tallies."""
    left, slots, pieces = block["left"], block["right.slots"], split_lefts(block)
    graph = (*adjacency(block), slots["price"], left["left"])
    _bid(graph, _holdings(block), (pieces["key"], pieces.pop("value"), _tickets(block)), block.seed)
    rows = np.flatnonzero(slots["dirty"])
    slots["dirty"][rows] = False
    return rows, _tallies(rows, left["bid"], left["next"], slots["head"]).view(np.int64)


@compiled
def _evict(holdings: tuple[np.ndarray, ...], price: np.ndarray, rows: np.ndarray, orders: np.ndarray) -> None:
    mate, bid, following, head, dirty = holdings
    for i, row in enumerate(rows):
        price[row], quota = orders[i] >> 32, orders[i] & 0xFFFFFFFF
        if not quota:
            continue
        u, low = head[row], NEVER
        while u >= 0:
            low, u = min(low, bid[u]), following[u]
        u, previous, dirty[row] = head[row], -1, True
        while quota:
            if bid[u] != low:
                previous = u
            elif previous < 0:
                mate[u], quota, head[row] = FREE, quota - 1, following[u]
            else:
                mate[u], quota, following[previous] = FREE, quota - 1, following[u]
            u = following[u]


def evict(block: Block, rows: np.ndarray, orders: np.ndarray) -> None:
    """Carry out orders of the form price << 32 | how many of the lowest bidders must go."""
    _evict(_holdings(block), block["right.slots"]["price"], rows, orders)


@compiled
def _link(mate: np.ndarray, slots: int) -> tuple[np.ndarray, np.ndarray]:
    following, head = np.full(len(mate), -1, np.int32), np.full(slots, -1, np.int32)
    for u in range(len(mate)):
        if mate[u] >= 0:
            following[u], head[mate[u]] = head[mate[u]], u
    return following, head


def list_holders(block: Block) -> None:
    """Make the lists from the mates. Every bid is 0, so the next `rebid` marks every held slot dirty."""
    left, slots = block["left"], block["right.slots"]
    left["next"], slots["head"] = _link(left["mate"], len(slots))
    left["bid"], slots["dirty"] = np.zeros(len(left), np.int32), np.zeros(len(slots), bool)


def unlist_holders(block: Block) -> None:
    block["left"].drop("next", "bid")
    block["right.slots"].drop("head", "dirty")


@compiled
def _rebid(
    graph: tuple[np.ndarray, ...], holdings: tuple[np.ndarray, ...], split: np.ndarray, offers: np.ndarray
) -> np.ndarray:
    (stop, slot, price), (mate, bid, _, _, dirty) = graph, holdings
    cheapest, start, piece = np.empty(len(stop), np.int32), np.uint32(0), 0
    for u in range(len(stop)):
        least, second = NEVER, NEVER
        for edge in range(start, stop[u]):
            least, second = min(least, price[slot[edge]]), min(second, max(least, price[slot[edge]]))
        if piece < len(split) and split[piece] == u:
            least, second, piece = offers[piece, 0] >> 32, offers[piece, 1], piece + 1
        cheapest[u], start = least, stop[u]
        if mate[u] >= 0:
            fresh = min((second if price[mate[u]] == least else least) + 1, NEVER)
            dirty[mate[u]] |= fresh != bid[u]
            bid[u] = fresh
    return cheapest


def rebid(block: Block) -> None:
    """Bring every holder's bid up to today's prices, and note each left vertex's `cheapest` price."""
    pieces, graph = split_lefts(block), (*adjacency(block), block["right.slots"]["price"])
    block["left"]["cheapest"] = _rebid(graph, _holdings(block), pieces["key"], pieces.pop("value"))
