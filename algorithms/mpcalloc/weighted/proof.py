"""The two certificates of an auction, from its prices.

No allocation of at least `size` pairs weighs more than

    Σ_v capacity_v · price_v  +  Σ_u (the d_u largest of max(0, weight + bonus - price))  -  bonus · size

and none has more pairs than capacity(T) + Σ_u min(d_u, neighbours of u outside T), for T a level set of the prices.
"""

import math
from typing import NamedTuple

import numpy as np

import mpcsim
from mpcalloc.machines.graph import Graph, ahead, degrees, over_rights, split_lefts
from mpcalloc.weighted.bids import Arrays, arrays, kth_largest
from mpcsim import Block, compiled, prefetch


class Gap(NamedTuple):
    """Where the total falls short of its bound."""

    waste: float  # the price of the empty seats
    hoped: float  # what those who wait to bid expect to gain
    slack: float  # the rest: what holders paid too much
    excess: float  # holders over capacity; with any, the allocation is not feasible


def tell_prices(graph: Graph) -> None:
    graph.by_right.slots.drop("price")  # or the old and the new would both take memory
    graph.by_right.spread_slots("price")


def weigh(graph: Graph) -> Gap:
    """Set the size, the total and its bound."""
    job, totals = graph.job, graph.totals
    assert totals is not None
    tell_prices(graph)
    job.compute(_best_values, totals.bonus)
    while graph.by_left.longest > 1 and mpcsim.total(job, _next_values, totals.bonus, op="max"):
        graph.by_left.merge(_higher, width=2)
        job.compute(_add_values)
    size, totals.total, totals.scale, bound, excess, waste, hoped = mpcsim.total(job, _sums, width=7)
    totals.bound = bound - totals.bonus * size
    slack = totals.bound - totals.total - hoped - waste
    if totals.whole and totals.scale < 2**53:  # the allowance for rounding errors must not add a whole unit
        totals.bound = float(math.floor(totals.bound + min(1e-12 * bound, 0.5)))
    graph.report(int(size))
    return Gap(waste, hoped, slack, excess)


@compiled
def _largest_sums(graph: Arrays, demand: np.ndarray, longest: int, bonus: float) -> np.ndarray:
    (stop, weight, _, near, price), start = graph, 0
    sums, values = np.zeros(len(stop)), np.empty(longest)
    for u in range(len(stop)):
        count = 0
        for edge in range(start, stop[u]):
            prefetch(price, ahead(near, edge))
            values[count] = weight[edge] + bonus - price[near[edge]]
            sums[u], count = max(sums[u], values[count]), count + (values[count] > 0)
        if demand[u] != 1:
            if count > demand[u]:
                kth_largest(values[:count], demand[u])
            sums[u] = 0
            for value in values[: min(count, demand[u])]:
                sums[u] += value
        start = stop[u]
    return sums


def _best_values(block: Block, bonus: float) -> None:
    """A vertex that spans machines takes its values one by one, from the highest `below` down, while it has `room`."""
    left, pieces = block["left"], split_lefts(block)
    left["profit"] = _largest_sums(arrays(block), left["demand"], int(degrees(block).max(initial=0)), bonus)
    left["profit"][pieces["key"]] = 0
    pieces["below"], pieces["room"] = np.full(len(pieces), np.inf), left["demand"][pieces["key"]].astype(np.int64)


@compiled
def _highest_below(graph: Arrays, split: np.ndarray, below: np.ndarray, bonus: float) -> np.ndarray:
    (stop, weight, _, near, price), found = graph, np.zeros((len(split), 2))
    for piece, u in enumerate(split):
        for edge in range(stop[u - 1] if u else 0, stop[u]):
            value = weight[edge] + bonus - price[near[edge]]
            if found[piece, 0] <= value < below[piece]:
                found[piece, 0], found[piece, 1] = value, 1 + found[piece, 1] * (value == found[piece, 0])
    return found


def _next_values(block: Block, bonus: float) -> np.ndarray:
    pieces = split_lefts(block)
    pieces["value"] = _highest_below(arrays(block), pieces["key"], pieces["below"], bonus)
    return pieces.sums((pieces["value"][:, 0] > 0) & (pieces["room"] > 0))


def _higher(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    top = np.maximum(a[:, 0], b[:, 0])
    return np.stack([top, a[:, 1] * (a[:, 0] == top) + b[:, 1] * (b[:, 0] == top)], axis=1)


def _add_values(block: Block) -> None:
    pieces = split_lefts(block)
    pieces["below"], count = (column.copy() for column in pieces.pop("value").T)
    taken = np.minimum(count.astype(np.int64), pieces["room"])
    block["left"]["profit"][pieces["key"]] += taken * pieces["below"]
    pieces["room"] -= taken


def _sums(block: Block) -> np.ndarray:
    left, right, edges = block["left"], block["right"], block["edges"]
    held = edges.select(np.flatnonzero(edges["held"]), "weight")
    split_lefts(block).drop("below", "room", "value")
    profit = left.pop("profit") * mpcsim.owned(block, "left")
    bound = over_rights(block, right["capacity"] * right["price"]) + left.sums(profit)
    hoped = left.sums(profit * left["wants"] / np.maximum(left["demand"], 1))
    over = right["load"] - right["capacity"].astype(np.int64)
    slack = over_rights(block, np.maximum(over, 0)), over_rights(block, np.maximum(-over, 0) * right["price"])
    return np.stack(
        [held.counts, held.sums(held["weight"]), held.sums(abs(held["weight"])), bound, *slack, hoped], axis=1
    )


def cut(graph: Graph, top: float, column: str = "price") -> None:
    """Lower the bound on the size, if a level set of a column that `right` and its slots have, up to `top`, does."""
    job, words = graph.job, max(1, min(8, graph.job.words // 48))
    job.compute(_count_pieces, column, top, words)
    graph.by_left.merge("sum", width=words)
    level, bound = mpcsim.total(job, _bounds, column, top, words, width=2 * words, finish=_least)
    if bound < graph.upper_bound:
        graph.upper_bound = bound
        job.compute(_mark, column, top, words, level)
    graph.report()


@compiled
def _levels(price: np.ndarray, top: float, words: int) -> np.ndarray:
    """A vertex is in the level sets 0 up to its level, less one."""
    levels, scale = np.empty(len(price), np.int8), 2 * words / top
    for v in range(len(price)):
        levels[v] = min(price[v] * scale, 2 * words)
    return levels


@compiled
def _count_outside(stop: np.ndarray, near: np.ndarray, level: np.ndarray, u: int, counts: np.ndarray) -> None:
    counts[:] = 0
    for edge in range(stop[u - 1] if u else 0, stop[u]):
        if level[near[edge]] < len(counts):
            counts[level[near[edge]]] += 1


@compiled
def _outside(graph: Arrays, split: np.ndarray, levels: int) -> np.ndarray:
    counts = np.zeros((len(split), levels), np.int32)
    for piece, u in enumerate(split):
        _count_outside(graph[0], graph[1], graph[2], u, counts[piece])
    return counts


def _near_levels(block: Block, column: str, top: float, words: int) -> Arrays:
    return block["left"]["stop"], block["edges"]["near"], _levels(block["right.slots"][column], top, words)


def _count_pieces(block: Block, column: str, top: float, words: int) -> None:
    pieces = split_lefts(block)
    near = _near_levels(block, column, top, words) if len(pieces) else None
    pieces["value"] = (
        _outside(near, pieces["key"], 2 * words).view(np.int64) if near else np.empty((0, words), np.int64)
    )


@compiled
def _escaping(
    graph: Arrays, offsets: np.ndarray, demand: np.ndarray, split: np.ndarray, whole: np.ndarray
) -> np.ndarray:
    """For each machine and level, how many of the edges that its vertices would choose by lowest level lie there."""
    (stop, near, level), counts, piece = graph, np.empty(whole.shape[1], np.int32), 0
    sums = np.zeros((len(offsets) - 1, len(counts) + 1), np.int64)
    for machine in range(len(sums)):
        for u in range(offsets[machine], offsets[machine + 1]):
            own, room = counts, demand[u]
            if piece < len(split) and split[piece] == u:
                own, piece = whole[piece], piece + 1
            elif room == 1:
                lowest = len(counts)
                for edge in range(stop[u - 1] if u else 0, stop[u]):
                    prefetch(level, ahead(near, edge))
                    lowest = min(lowest, level[near[edge]])
                sums[machine, lowest] += 1
                continue
            else:
                _count_outside(stop, near, level, u, counts)
            for at in range(len(own)):
                sums[machine, at] += min(own[at], room)
                room -= min(own[at], room)
    return sums[:, :-1]


def _bounds(block: Block, column: str, top: float, words: int) -> np.ndarray:
    left, right, pieces = block["left"], block["right"], split_lefts(block)
    demand, whole = left["demand"] * mpcsim.owned(block, "left"), pieces.pop("value").view(np.int32)
    bounds = _escaping(_near_levels(block, column, top, words), left.offsets, demand, pieces["key"], whole)
    inside = np.zeros((block.count, 2 * words + 1), np.int64)
    capacity = right["capacity"].astype(np.int64) * mpcsim.owned(block, "right")
    np.add.at(inside.ravel(), right.owners() * np.int64(2 * words + 1) + _levels(right[column], top, words), capacity)
    return np.cumsum(bounds, axis=1) + np.cumsum(inside[:, :0:-1], axis=1)[:, ::-1]


def _least(bounds: np.ndarray) -> list[int]:
    """Ties go to the smallest cut."""
    return [len(bounds) - 1 - int(bounds[::-1].argmin()), int(bounds.min())]


def _mark(block: Block, column: str, top: float, words: int, level: int) -> None:
    block["right"]["cut"] = _levels(block["right"][column], top, words) > level
