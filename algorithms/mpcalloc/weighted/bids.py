"""The left vertices' half of the auction.

One that lacks k edges bids for its k best, by `weight + bonus - price`. Each bid is the price at which that edge
would equal the best that is left out, or none; and it is at least δ above today's. A vertex that spans machines makes
one bid a step.
"""

import numpy as np

from mpcalloc.machines.graph import ahead, split_lefts
from mpcsim import Block, compiled, prefetch, uniform

BEST, TICKET, SECOND, HELD = range(4)  # of a piece's offer
Arrays = tuple[np.ndarray, ...]


def arrays(block: Block) -> Arrays:
    edges = block["edges"]
    return block["left"]["stop"], edges["weight"], edges["held"], edges["near"], block["right.slots"]["price"]


@compiled
def _two_best(graph: Arrays, u: int, bonus: float, turn: float) -> tuple[int, float, float, int]:
    """Of the edges not held: the best, from a random one on; its value and the next, at least 0; and those held."""
    stop, weight, held, near, price = graph
    start = np.int64(stop[u - 1]) if u else 0
    edge, chosen, best, second, holding = start + int(turn * (stop[u] - start)), -1, 0.0, 0.0, 0
    for _ in range(stop[u] - start):
        value = 0.0 if held[edge] else weight[edge] + bonus - price[near[edge]]
        chosen = edge if value > best else chosen
        best, second, holding = max(best, value), max(second, min(best, value)), holding + held[edge]
        edge = edge + 1 if edge + 1 < stop[u] else start
    return chosen, best, second, holding


@compiled
def _offers(graph: Arrays, split: np.ndarray, tickets: np.ndarray, bonus: float) -> np.ndarray:
    offers = np.empty((len(split), 4))
    for piece, u in enumerate(split):
        _, offers[piece, BEST], offers[piece, SECOND], offers[piece, HELD] = _two_best(graph, u, bonus, 0.0)
        offers[piece, TICKET] = tickets[piece]
    return offers


def _tickets(block: Block, step: int) -> np.ndarray:
    """For each piece, a number that no other machine has, in another order at each step."""
    return (split_lefts(block).owners() + np.int64(block.first + step * 7919)) % 2**31 * 2654435761 % 2**32


def offer_pieces(block: Block, bonus: float, step: int) -> None:
    split_lefts(block)["value"] = _offers(arrays(block), split_lefts(block)["key"], _tickets(block, step), bonus)


def better_offer(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    first = (a[:, BEST] > b[:, BEST]) | ((a[:, BEST] == b[:, BEST]) & (a[:, TICKET] < b[:, TICKET]))
    result = np.where(first[:, None], a, b)
    result[:, SECOND] = np.maximum(np.maximum(a[:, SECOND], b[:, SECOND]), np.minimum(a[:, BEST], b[:, BEST]))
    result[:, HELD] = a[:, HELD] + b[:, HELD]
    return result


@compiled
def kth_largest(values: np.ndarray, k: int) -> float:
    """Counting from 0, by Hoare's selection, which leaves the k larger values before it."""
    lo, hi = 0, len(values) - 1
    while lo < hi:
        pivot, i, j = values[lo + int(uniform(lo, hi) * (hi - lo))], lo, hi
        while i <= j:
            while values[i] > pivot:
                i += 1
            while values[j] < pivot:
                j -= 1
            if i <= j:
                values[i], values[j], i, j = values[j], values[i], i + 1, j - 1
        lo, hi = (lo, j) if k <= j else (i, hi) if k >= i else (k, k)
    return float(values[k])


@compiled
def _bid_for_several(
    graph: Arrays, u: int, lacking: int, bonus: float, turn: float, into: np.ndarray
) -> tuple[int, float]:
    """Writes the chosen edges; returns how many, and the value of the best that is left out."""
    stop, weight, held, near, price = graph
    start = np.int64(stop[u - 1]) if u else 0
    values, count = np.zeros(stop[u] - start + 1), 0
    for edge in range(start, stop[u]):
        values[edge - start] = 0.0 if held[edge] else max(0.0, weight[edge] + bonus - price[near[edge]])
    second = kth_largest(values.copy(), min(lacking, len(values) - 1))
    for tied in (False, True):
        for step in range(len(values) - 1):
            at = (step + int(turn * len(values))) % (len(values) - 1)
            if count < lacking and (values[at] == second > 0 if tied else values[at] > second):
                into[count], count = start + at, count + 1
    return count, second


@compiled
def _bid(
    graph: Arrays, lefts: Arrays, pieces: Arrays, bonus: float, delta: float, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    (stop, weight, held, near, price), (active, names, demand, wants), (split, offers, tickets) = graph, lefts, pieces
    most = 0
    for u in active:
        most += min(demand[u], stop[u] - (stop[u - 1] if u else 0))
    edges, bids, count, piece = np.empty(most, np.int32), np.empty(most), 0, 0
    for i, u in enumerate(active):
        prefetch(weight, stop[ahead(active, i - 16)] - 1)
        prefetch(near, stop[ahead(active, i - 16)] - 1)
        prefetch(held, stop[ahead(active, i - 16)] - 1)
        prefetch(stop, ahead(active, i))
        prefetch(names, ahead(active, i))
        prefetch(demand, ahead(active, i))
        soon = ahead(active, i - 24)
        for edge in range(stop[soon - 1] if soon else 0, stop[soon]):
            prefetch(price, near[edge])
        turn = uniform(seed, names[u])
        chosen, _, second, holding = _two_best(graph, u, bonus, turn)
        while piece < len(split) and split[piece] < u:
            piece += 1
        lacking = demand[u] - holding
        is_split, wants[u] = piece < len(split) and split[piece] == u, False
        if is_split:
            wins = offers[piece, TICKET] == tickets[piece] and offers[piece, HELD] < demand[u]
            lacking, second = int(wins), offers[piece, SECOND]
        if chosen < 0 or lacking <= 0:
            continue
        edges[count], made, wants[u] = chosen, 1, is_split
        if lacking > 1:
            made, second = _bid_for_several(graph, u, lacking, bonus, turn, edges[count:])
        for at in range(count, count + made):
            edge = edges[at]
            held[edge], bids[at] = True, max(weight[edge] + bonus - second, price[near[edge]] + delta)
        count += made
    return edges[:count], bids[:count]


def bid(block: Block, bonus: float, delta: float, step: int) -> tuple[np.ndarray, np.ndarray]:
    """The slots that bid, and their bids. At step -1 nobody does."""
    left, pieces = block["left"], split_lefts(block)
    if step < 0:
        return np.empty(0, np.int32), np.empty(0)
    left["wants"][pieces["key"]] = True
    active = np.flatnonzero(left["wants"])
    lefts = active, left["left"], left["demand"], left["wants"]
    split = pieces["key"], pieces.pop("value"), _tickets(block, step)
    edges, bids = _bid(arrays(block), lefts, split, bonus, delta, block.seed)
    order = block["edges"]["right.slot"].take(edges).astype(np.int64)
    order <<= 32
    order |= np.arange(len(edges), dtype=np.int32)
    order.sort()
    return (order >> 32).astype(np.int32), bids.take(order & 2**32 - 1)


@compiled
def _evict(graph: Arrays, links: Arrays, wants: np.ndarray, rows: np.ndarray, prices: np.ndarray) -> None:
    (stop, _, held, near, price), (slot, owner) = graph, links
    for i, row in enumerate(rows):
        prefetch(owner, ahead(rows, i))
        prefetch(price, ahead(rows, i))
        prefetch(stop, owner[ahead(rows, i - 10)])
        prefetch(wants, owner[ahead(rows, i - 10)])
        soon = stop[owner[ahead(rows, i - 20)]] - 1
        prefetch(slot, soon)
        prefetch(near, soon)
        prefetch(held, soon)
        u = owner[row]
        edge = np.int64(stop[u - 1]) if u else 0
        span = stop[u] - edge
        while span > 1:  # a vertex's slots ascend
            edge, span = edge + span // 2 * (slot[edge + span // 2] <= row), span - span // 2
        held[edge], wants[u], price[near[edge]] = False, True, prices[i]


def evict(block: Block, rows: np.ndarray, prices: np.ndarray) -> None:
    """These slots lost their seats, and learn the price."""
    links = block["edges"]["right.slot"], block["right.slots"]["owner"]
    _evict(arrays(block), links, block["left"]["wants"], rows, prices)
