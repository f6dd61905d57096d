"""Place a folder of shards that has budgets."""

from dataclasses import replace
from functools import partial

import numpy as np

import mpcsim
from mpcalloc.model.options import Options
from mpcalloc.model.problem import Problem
from mpcalloc.model.solution import RulePrices
from mpcalloc.model.uses import UseScale
from mpcalloc.solve.budgets import solver
from mpcalloc.solve.budgets.placement import place_budgets, suits_the_sweeps
from mpcalloc.solve.budgets.state import GROUPS, LimitColumns, slot_of_edges
from mpcalloc.solve.columns import EdgeColumns
from mpcalloc.solve.graph import PlacedGraph, Route
from mpcalloc.solve.outcome import Outcome
from mpcalloc.solve.placement import Placed, Started
from mpcalloc.solve.sharded_rules import NeedsAllEdges, RuledShardPlacement
from mpcalloc.solve.stages import Method
from mpcsim import Block


class BudgetShardPlacement(RuledShardPlacement):
    def place(self, job: mpcsim.Job, options: Options) -> PlacedGraph:
        self.join_rules(job, options)
        if not suits_the_sweeps(self.problem) or self.flags.minimum_demand:
            raise NeedsAllEdges("--use beside these rules or this objective")
        edges = job.table("edges")
        edges.drop("least")
        self.budgets = place_budgets(edges, _give_demands, self.problem, self.size.weight_scale, self.use_scale)
        with job.stage("rules"):
            for limit in self.budgets.limits:
                limit.route.spread_slots("capacity")
            job.compute(_close_edges_that_cannot_fit, self.budgets.routes, self.use_scale)
        return self.budgets.graph

    def solve(self, started: Started, method: Method) -> tuple[Placed, Outcome, Problem, RulePrices]:
        run = started.place()
        outcome, prices = solver.solve(run, replace(self.budgets, graph=run.graph))
        run.graph.by_left.drop()
        for limit in self.budgets.limits:
            limit.route.drop()
        return run, outcome, self.problem, prices

    def loads(self, graph: PlacedGraph) -> np.ndarray:
        """Return each right vertex's total use, which is added up exactly."""
        grains = np.zeros(self.problem.rights.count, np.int64 if self.use_scale.fits_a_word else object)
        graph.by_right.spread_slots("right", "id")
        graph.job.compute(_list_uses)
        for rights, sums in graph.job.table("uses").collect_with(partial(_sum_uses, self.use_scale)):
            grains[rights] += sums
        graph.job.table("uses").drop()
        return self.use_scale.figures(grains)


def _give_demands(route: Route, column: str) -> None:
    route.reduce("demand", "max", column, 1)
    route.table.drop("demand")


def _close_edges_that_cannot_fit(block: Block, routes: tuple[str, ...], scale: UseScale) -> None:
    """Set `limit` to 0 on the edges whose use alone exceeds a budget.

    Where uses are rounded to steps, an edge within a few steps of its budget stays open, since it may fit.
    """
    edges = EdgeColumns(block)
    for route in routes:
        capacity = LimitColumns.slots(block, route).pop(LimitColumns.capacity)[slot_of_edges(block, route)]
        if route == GROUPS:
            edges.limit = edges.limit * (capacity > 0)
        else:
            slack = 0 if scale.fits_a_word else 3 + (capacity >> 48)
            edges.limit = edges.limit * (scale.in_steps(edges.use) <= capacity + slack)


def _list_uses(block: Block) -> None:
    edges = EdgeColumns(block)
    rows = np.flatnonzero(edges.flow)
    block["uses"] = edges.rows.select(rows, "use", "flow")
    block["uses"]["right"] = block["right.slots"].pop("id")[edges.slot[rows]]


def _sum_uses(scale: UseScale, machine: int, rows: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    rights, which = np.unique(rows["right"], return_inverse=True)
    grains = scale.in_grains(rows["use"])
    sums = np.zeros(len(rights), grains.dtype)
    np.add.at(sums, which, grains * rows["flow"].astype(grains.dtype))
    return rights, sums
