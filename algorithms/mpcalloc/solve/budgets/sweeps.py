"""Find prices for the budgets by the paper's proportional allocation, with uses.

Each left vertex divides itself in proportion to exp((weight − use · price) / η), as in `transport.shares`. Each right
vertex then moves its price by η · log(load / budget), divided by the mean use of its load, and with momentum. A group
does the same with a use of 1. Nothing that the sweeps find is trusted, since `bound` evaluates their prices.
"""

from typing import NamedTuple

import numpy as np

import mpcsim
from mpcalloc.solve.budgets.state import GROUPS, BudgetGraph, LimitColumns, payments, slot_of_edges, weights_of
from mpcalloc.solve.columns import EdgeColumns, LeftColumns, RightColumns, SlotColumns
from mpcalloc.solve.transport import shares
from mpcalloc.solve.transport.shares import Sweep
from mpcsim import Block, compiled

_MOMENTUM = 0.9
_LEAST_STEP_SHARE = 0.1  # of a price, by which it falls at least if its load is far too low


class Schedule(NamedTuple):
    """The temperature η falls geometrically over the sweeps. Both ends are shares of a typical weight."""

    sweeps: int
    first: float
    last: float


def begin(budgets: BudgetGraph) -> float:
    """Give every limit its first price. Return a typical weight of an edge that is worth having."""
    job = budgets.graph.job
    job.compute(_first_prices, budgets.routes)
    count, logarithms, squares = mpcsim.total(job, _sum_logarithms, width=3)
    if not count:
        return 1.0
    mean = logarithms / count
    return float(np.exp(mean + min(max(squares / count - mean**2, 0) / 2, 1)))


def run(budgets: BudgetGraph, schedule: Schedule, typical: float) -> None:
    """Move the prices. The edges keep the `fraction` of the last sweep."""
    graph = budgets.graph
    job = graph.job
    step = float(budgets.use_scale.step)
    with job.stage("proportional"):
        for number, temperature in enumerate(np.geomspace(schedule.first, schedule.last, schedule.sweeps).tolist()):
            sweep = Sweep(temperature * typical, 0.0, graph.largest_demand > 1)
            for limit in budgets.limits:
                limit.route.spread_slots("guess")
            job.compute(_weigh, budgets.routes, sweep, number == 0)
            graph.by_left.merge("sum", width=3)
            job.compute(_divide, budgets.routes, sweep)
            for limit in budgets.limits:
                limit.route.reduce_slots("load", "sum", "load", width=2)
            job.compute(_move_prices, budgets.routes, sweep.temperature, min(_MOMENTUM, number / (number + 3)), step)
    job.compute(_end, budgets.routes)


def _first_prices(block: Block, routes: tuple[str, ...]) -> None:
    for route in routes:
        limits = LimitColumns(block, route)
        limits.price = np.zeros(len(limits))
    rights = RightColumns(block)
    if rights.has(RightColumns.start):
        LimitColumns(block, "right").price = np.nan_to_num(rights.pop(RightColumns.start)).clip(0, 1e150)


def _sum_logarithms(block: Block) -> np.ndarray:
    """Return each machine's count of positive weights, and the sums of their logarithms and of those squared.

    A mean that is estimated from logarithms is not led astray by a few huge weights.
    """
    edges = EdgeColumns(block)
    weight = weights_of(edges)
    is_useful = (weight > 0) & (edges.limit > 0)
    logarithm = np.log(np.where(is_useful, weight, 1))
    return np.column_stack([edges.rows.sums(values) for values in (is_useful, logarithm, logarithm**2)])


def _weigh(block: Block, routes: tuple[str, ...], sweep: Sweep, is_first: bool) -> None:
    edges = EdgeColumns(block)
    lefts = LeftColumns(block)
    edges.reduced = weights_of(edges) - payments(block, routes)
    SlotColumns(block).guess = np.zeros(len(SlotColumns(block)))  # The prices are in `reduced` already.
    if is_first:
        edges.owner = np.repeat(np.arange(len(lefts), dtype=np.int32), lefts.degrees)
        lefts.guess = np.zeros(len(lefts))
        for route in routes:
            LimitColumns(block, route).momentum = np.zeros(len(block[route]))
    _follow_best_edges(lefts.bounds, edges.reduced, edges.limit, lefts.guess, _is_followed(lefts, sweep, is_first))
    shares.weigh_edges(block, sweep)


def _is_followed(lefts: LeftColumns, sweep: Sweep, is_first: bool) -> np.ndarray:
    """Mark the left vertices whose price restarts from their best edge in this sweep.

    A price times a large use can move far in one sweep, so a left price starts afresh from its best edge.

    One whose vertex takes several edges does so only at first, and one that is split over machines never does.
    """
    is_followed = np.full(len(lefts), is_first or not sweep.has_limits)
    is_followed[lefts.pieces.key] = False
    return is_followed


@compiled
def _follow_best_edges(
    bounds: np.ndarray, reduced: np.ndarray, limit: np.ndarray, price: np.ndarray, is_followed: np.ndarray
) -> None:
    for u in range(len(price)):
        if is_followed[u]:
            best = 0.0
            for edge in range(bounds[u], bounds[u + 1]):
                best = max(best, reduced[edge] if limit[edge] else 0.0)
            price[u] = best


@compiled
def _moments(slot: np.ndarray, fraction: np.ndarray, use: np.ndarray, slots: int) -> np.ndarray:
    """Return each slot's sum of fraction · use, and of fraction · use²."""
    sums = np.zeros((slots, 2))
    for edge in range(len(slot)):
        load = fraction[edge] * use[edge]
        sums[slot[edge], 0] += load
        sums[slot[edge], 1] += load * use[edge]
    return sums


def _divide(block: Block, routes: tuple[str, ...], sweep: Sweep) -> None:
    shares.divide(block, sweep)
    edges = EdgeColumns(block)
    del edges.reduced
    for route in routes:
        slots = LimitColumns.slots(block, route)
        use = np.ones(len(edges)) if route == GROUPS else edges.use
        slots.load = _moments(slot_of_edges(block, route), edges.fraction, use, len(slots))
        del slots.price


def _move_prices(block: Block, routes: tuple[str, ...], temperature: float, momentum: float, step: float) -> None:
    for route in routes:
        limits = LimitColumns(block, route)
        load, squares = limits.pop(LimitColumns.load).T
        capacity = limits.capacity * (1 if route == GROUPS else step)
        with np.errstate(all="ignore"):
            error = np.nan_to_num(np.log(load / capacity), nan=0).clip(-1, 1)
            stride = np.nan_to_num(temperature * load / squares, nan=0, posinf=0)
        is_far_too_dear = load < capacity * np.exp(-3)
        stride = np.where(is_far_too_dear, np.maximum(stride, _LEAST_STEP_SHARE * limits.price), stride)
        # Momentum that points the wrong way is damped, or a price that one sweep can overshoot would oscillate.
        damping = np.where(limits.momentum * error < 0, 1 - abs(error), 1)
        move = momentum * damping * limits.momentum + stride * error
        moved = limits.price + move
        limits.momentum = np.where(moved > 0, move, 0)
        limits.price = moved.clip(0, 1e150)


def _end(block: Block, routes: tuple[str, ...]) -> None:
    del EdgeColumns(block).owner
    del LeftColumns(block).guess
    for route in routes:
        del LimitColumns(block, route).momentum
