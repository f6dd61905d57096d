"""Place a problem with budgets, from the driver or from a table of edges that is on the machines already."""

from dataclasses import replace

import numpy as np

import mpcsim
from mpcalloc.model.limits import MAX_UNITS, Scope, have_room
from mpcalloc.model.objective import BestTotal, MostPairs
from mpcalloc.model.options import Options
from mpcalloc.model.problem import Problem, pair_keys
from mpcalloc.model.scores import WeightScale
from mpcalloc.model.solution import Solution
from mpcalloc.model.uses import UseScale
from mpcalloc.solve.budgets import solver
from mpcalloc.solve.budgets.state import GROUPS, BudgetGraph, PricedLimit
from mpcalloc.solve.direct import DirectPlacement, give_values
from mpcalloc.solve.graph import GiveColumn, PlacedGraph, Route, build
from mpcalloc.solve.outcome import Outcome
from mpcalloc.solve.placement import Started
from mpcalloc.solve.reduced import ruled_solution, with_required_pairs
from mpcalloc.solve.stages import Method


def suits_the_sweeps(problem: Problem) -> bool:
    """Return whether a problem has budgets, one sum to maximise, and no limits but demands and groups."""
    has_one_sum = problem.objective.stages in ((BestTotal(),), (MostPairs(),))
    for limit in problem.limits:
        if limit.scope is Scope.WITHIN_VERTEX or limit.crosses or np.any(limit.least):
            return False
    return has_one_sum and problem.vertex_limit("right").counts_use


def place_budgets(
    edges: mpcsim.Table, give_demands: GiveColumn, problem: Problem, weight_scale: WeightScale, use_scale: UseScale
) -> BudgetGraph:
    """Plan the routes of a table with `left`, `right`, `ends`, `use`, `limit` and any `cost`.

    `problem` may be an excerpt. The demands must be those that remain after its required pairs.
    """
    job = edges.job
    remaining = {
        place: problem.partition(limit, use_scale).after(problem.required)
        for place, limit in enumerate(problem.limits)
        if limit.is_priced
    }
    (place, budgets), *groups = remaining.items()

    def give(route: Route, column: str) -> None:
        if route.name == "left":
            give_demands(route, column)
        else:
            give_values(route, column, use_scale.budgets_in_steps(budgets.most))

    graph = build(edges, give, general=True)
    limits = [PricedLimit(graph.by_right, place, budgets)]
    for place, partition in groups:
        assert partition.limit.groups is not None
        with job.stage("plan"):
            give_values(graph.by_right, GROUPS, partition.limit.groups.of % (len(partition) + 1))
            graph.by_right.spread(GROUPS)
            graph.by_right.keys.drop(GROUPS)
            route = mpcsim.Groups(edges, GROUPS, name=GROUPS)
            give_values(route, "capacity", np.append(partition.most, MAX_UNITS).astype(np.int64))
        limits.append(PricedLimit(route, place, partition))
    return BudgetGraph(with_required_pairs(graph, problem, weight_scale), tuple(limits), problem, use_scale)


class BudgetPlacement(DirectPlacement):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.size = self.size._replace(has_rules=True)
        self.amounts = {"capacity": problem.capacities, "demand": problem.demands}

    def place(self, job: mpcsim.Job, options: Options) -> PlacedGraph:
        problem = self.problem
        assert problem.uses is not None
        remaining = [partition.after(problem.required) for partition in problem.partitions()]
        is_open = have_room(remaining) & ~problem.mask(problem.required) & ~problem.mask(problem.forbidden)
        dtype = np.int32 if problem.supplies is None else np.int64
        columns = {"ends": pair_keys(problem.left, problem.right), "use": problem.uses}
        columns["limit"] = (problem.most_units() * is_open).astype(dtype)
        if problem.scores is not None:
            columns["cost"] = -problem.weights()
        edges = job.load("edges", left=problem.left, right=problem.right, **columns)
        demands = remaining[problem.limits.index(problem.vertex_limit("left"))].most.astype(dtype)
        self.budgets = place_budgets(
            edges,
            lambda route, column: give_values(route, column, demands),
            problem,
            problem.weight_scale,
            problem.use_scale,
        )
        return self.budgets.graph

    def solve(self, started: Started, method: Method) -> Solution:
        run = started.place()
        outcome, self.rule_prices = solver.solve(run, replace(self.budgets, graph=run.graph))
        return self.collect(run, outcome)

    def with_proof(self, solution: Solution, graph: PlacedGraph, outcome: Outcome) -> Solution:
        return ruled_solution(solution, self.problem, self.rule_prices, outcome)
