"""Turn prices into an allocation that keeps every budget, in passes of proposals.

In a pass, each left vertex that is not full draws among its edges that still fit, in proportion to
exp((weight − use · price) / η), and proposes those. Each right vertex accepts proposals while its budget lasts, and
then each group does. The prices fall to 0 over the passes, since room that is still free at the end is worth nothing.

Uses are counted in whole steps and rounded up, so no budget is ever exceeded.
"""

import numpy as np

from mpcalloc.model.uses import UseScale
from mpcalloc.solve.budgets import bound
from mpcalloc.solve.budgets.state import GROUPS, BudgetGraph, LimitColumns, payments, slot_of_edges, weights_of
from mpcalloc.solve.columns import EdgeColumns, LeftColumns
from mpcalloc.solve.mates import uniform_draws
from mpcsim import Block, compiled

_PRICE_SHARES = 1, 1, 1, 0.9, 0.75, 0.5, 0.25, 0, 0  # of the prices, in each pass
_PROPOSAL = "proposal"
_FULL_LIMIT = "full limit"
_FULL_DEMAND = "full demand"


def run(budgets: BudgetGraph, temperature: float) -> None:
    """Replace the edges' `flow`. Their `fraction` from the sweeps is used up."""
    graph = budgets.graph
    job = graph.job
    with job.stage("rounding"):
        for limit in budgets.limits:
            limit.route.spread_slots("guess")
        job.compute(_begin, budgets.routes)
        if graph.largest_demand > 1:
            job.compute(_propose_whole_fractions)
            _accept(budgets)
        graph.table.drop(EdgeColumns.fraction.name)
        for share in _PRICE_SHARES:
            for limit in budgets.limits:
                limit.route.spread_slots("room")
            job.compute(_draw_keys, budgets.routes, budgets.use_scale, share, temperature if share else 0.0)
            bound.find_left_prices(graph)
            job.compute(_propose_best_keys)
            _accept(budgets)
        job.compute(_end, budgets.routes)


def _accept(budgets: BudgetGraph) -> None:
    """Cut the proposals down to each limit in turn, and add what remains to the flow."""
    graph = budgets.graph
    job = graph.job
    job.compute(_count_proposals_of_pieces)
    graph.by_left.merge("sum", scan=True)
    job.compute(_trim_to_demands)
    for limit in budgets.limits:
        name = limit.route.name
        job.compute(_sum_proposals, name, budgets.use_scale)
        limit.route.quota_slots("load", "room")
        job.compute(_trim_to_quotas, name, budgets.use_scale)
    for limit in budgets.limits:
        job.compute(_sum_proposals, limit.route.name, budgets.use_scale)
        limit.route.reduce_slots("load", "sum", "load")
    job.compute(_take_proposals, budgets.routes)
    graph.by_left.merge_column("load", "sum")
    job.compute(_reduce_demands)


def _charges(block: Block, route: str, scale: UseScale, rows: np.ndarray) -> np.ndarray:
    """Return what a unit on each of these edges counts toward a limit."""
    return np.ones(len(rows), np.int64) if route == GROUPS else scale.in_steps(EdgeColumns(block).use[rows])


def _begin(block: Block, routes: tuple[str, ...]) -> None:
    """During the passes, `limit` and `demand` are what can still be added."""
    edges = EdgeColumns(block)
    lefts = LeftColumns(block)
    edges.flow = np.zeros_like(edges.limit)
    edges.rows[_FULL_LIMIT] = edges.limit.copy()
    lefts.rows[_FULL_DEMAND] = lefts.most.copy()
    for route in routes:
        limits = LimitColumns(block, route)
        limits.room = limits.capacity.copy()


def _propose_whole_fractions(block: Block) -> None:
    edges = EdgeColumns(block)
    whole = np.floor(edges.fraction * (1 + 1e-6)).astype(np.int64)
    edges.rows[_PROPOSAL] = np.minimum(whole, edges.limit) * (weights_of(edges) > 0)


def _draw_keys(block: Block, routes: tuple[str, ...], scale: UseScale, share: float, temperature: float) -> None:
    """Write the `limit` that still fits, and a random key to `reduced`.

    With Gumbel noise, the highest key falls on each edge with a probability proportional to exp(its value / η).
    """
    edges = EdgeColumns(block)
    lefts = LeftColumns(block)
    weight = weights_of(edges)
    rows = np.flatnonzero(np.repeat(lefts.most > 0, lefts.degrees) & (weight > 0))
    fitting = (edges.rows[_FULL_LIMIT][rows] - edges.flow[rows]).astype(np.int64)
    for route in routes:
        charge = _charges(block, route, scale, rows)
        room = LimitColumns.slots(block, route).pop(LimitColumns.room)[slot_of_edges(block, route)[rows]]
        fitting = np.where(charge > 0, np.minimum(fitting, room // np.maximum(charge, 1)), fitting)
    edges.limit = np.zeros_like(edges.limit)
    edges.limit[rows] = fitting
    rows = rows[fitting > 0]
    uniform = uniform_draws(block.seed, edges.ends[rows]).clip(1e-300, 1 - 2.0**-53)
    edges.reduced = np.zeros(len(edges))
    edges.reduced[rows] = weight[rows] - share * payments(block, routes)[rows] - temperature * np.log(-np.log(uniform))


def _propose_best_keys(block: Block) -> None:
    edges = EdgeColumns(block)
    lefts = LeftColumns(block)
    threshold = np.repeat(lefts.pop(LeftColumns.guess), lefts.degrees)
    key = edges.pop(EdgeColumns.reduced)
    edges.rows[_PROPOSAL] = edges.limit.astype(np.int64) * ((key >= threshold) & (key > 0))


def _sums_by_left(lefts: LeftColumns, values: np.ndarray) -> np.ndarray:
    return np.diff(np.append(0, np.cumsum(values))[lefts.bounds])


def _count_proposals_of_pieces(block: Block) -> None:
    lefts = LeftColumns(block)
    lefts.pieces.value = _sums_by_left(lefts, EdgeColumns(block).rows[_PROPOSAL])[lefts.pieces.key]


@compiled
def _trim(rows: np.ndarray, owner: np.ndarray, charge: np.ndarray, room: np.ndarray, proposal: np.ndarray) -> None:
    """Take these proposals in order, each as far as its owner still has room."""
    for place, edge in enumerate(rows):
        if charge[place]:
            proposal[edge] = min(proposal[edge], max(room[owner[place]], 0) // charge[place])
            room[owner[place]] -= proposal[edge] * charge[place]


def _trim_to_demands(block: Block) -> None:
    lefts = LeftColumns(block)
    pieces = lefts.pieces
    proposal = EdgeColumns(block).rows[_PROPOSAL]
    room = lefts.most.astype(np.int64)
    room[pieces.key] -= pieces.pop(type(pieces).before)
    del pieces.value
    rows = np.flatnonzero(proposal)
    _trim(rows, lefts.of_edges(rows), np.ones(len(rows), np.int64), room, proposal)


def _sum_proposals(block: Block, route: str, scale: UseScale) -> None:
    slots = LimitColumns.slots(block, route)
    proposal = EdgeColumns(block).rows[_PROPOSAL]
    rows = np.flatnonzero(proposal)
    slots.load = np.zeros(len(slots), np.int64)
    np.add.at(slots.load, slot_of_edges(block, route)[rows], proposal[rows] * _charges(block, route, scale, rows))


def _trim_to_quotas(block: Block, route: str, scale: UseScale) -> None:
    """Cut each slot's proposals down to its quota, which is in `load`.

    The proposals with the most weight for their charge are kept first.
    """
    edges = EdgeColumns(block)
    proposal = edges.rows[_PROPOSAL]
    rows = np.flatnonzero(proposal)
    charge = _charges(block, route, scale, rows)
    order = np.argsort(charge / weights_of(edges)[rows], kind="stable")
    quota = LimitColumns.slots(block, route).pop(LimitColumns.load)
    _trim(rows[order], slot_of_edges(block, route)[rows[order]].astype(np.int64), charge[order], quota, proposal)


def _take_proposals(block: Block, routes: tuple[str, ...]) -> None:
    edges = EdgeColumns(block)
    lefts = LeftColumns(block)
    proposal = edges.rows.pop(_PROPOSAL)
    edges.flow = edges.flow + proposal.astype(edges.flow.dtype)
    lefts.load = _sums_by_left(lefts, proposal)
    for route in routes:
        limits = LimitColumns(block, route)
        limits.room = limits.room - limits.pop(LimitColumns.load)


def _reduce_demands(block: Block) -> None:
    lefts = LeftColumns(block)
    lefts.most = lefts.most - lefts.pop(LeftColumns.load).astype(lefts.most.dtype)


def _end(block: Block, routes: tuple[str, ...]) -> None:
    edges = EdgeColumns(block)
    lefts = LeftColumns(block)
    edges.limit = edges.rows.pop(_FULL_LIMIT)
    lefts.most = lefts.rows.pop(_FULL_DEMAND)
    for route in routes:
        del LimitColumns(block, route).room
        del LimitColumns.slots(block, route).price
