"""Place a problem with rules: the machines get its network, and the solution is translated back."""

from dataclasses import replace

import numpy as np

import mpcsim
from mpcalloc.model.limits import MAX_COUNT
from mpcalloc.model.objective import BestWorstPair, KeepEarlierPairs
from mpcalloc.model.options import Options
from mpcalloc.model.problem import Problem
from mpcalloc.model.scores import WeightScale
from mpcalloc.model.solution import Prices, RulePrices, Solution
from mpcalloc.solve.direct import DirectPlacement, give_values
from mpcalloc.solve.graph import PlacedGraph, Route, build
from mpcalloc.solve.network import Network
from mpcalloc.solve.outcome import Outcome
from mpcalloc.solve.summary import with_rule_figures


class NetworkPlacement(DirectPlacement):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.network = Network(problem, problem.partitions(), problem.most_units())
        left, right = self.network.sides
        self.size = self.size._replace(vertices=len(left.most) + len(right.most), has_rules=True)
        self.rows = len(self.network.limit)
        self.amounts = {"capacity": right.most, "demand": left.most}
        self.dtype = np.dtype(np.int64 if self.network.limit.sum() > MAX_COUNT else np.int32)
        if self.objective.has(BestWorstPair):
            costs = -problem.weights()
            worst_required = costs[required_with_units(problem)].max(initial=-np.inf)
            possible = np.append(costs[self.network.open_edges], costs[problem.required])
            self.thresholds = np.unique(np.maximum(possible, worst_required)).tolist()

    def place(self, job: mpcsim.Job, options: Options) -> PlacedGraph:
        """Load the network, and plan its routes.

        A released checkpoint recognises its input by this first load, so the load's columns must not change.
        """
        problem = self.problem
        network = self.network
        facts = problem.edge_facts(options.seed)

        def on_network(values: np.ndarray) -> np.ndarray:
            return np.pad(values[network.open_edges], (0, len(network.limit) - len(network.open_edges)))

        columns = {
            "left": network.ends[0].astype(np.int32),
            "right": network.ends[1].astype(np.int32),
            "cost": on_network(-facts.weight),
            "limit": network.limit.astype(self.dtype),
            "flow": network.flow.clip(0, network.limit).astype(self.dtype),
            "is_pair": on_network(np.ones(len(problem.left), bool)),
        }
        if self.objective.has(KeepEarlierPairs):
            columns["is_earlier"] = on_network(facts.is_earlier)
        if problem.tiers is not None:
            columns["tier"] = on_network(facts.tier)
        if problem.id_hashes is not None:
            columns |= {"ticket": on_network(facts.ticket), "draw": on_network(facts.draw)}
        graph = build(job.load("edges", **columns), self.give_amount, general=True)
        routes: tuple[Route, Route] = graph.by_left, graph.by_right
        for route, side in zip(routes, network.sides, strict=True):
            if (side.least > 0).any():
                with job.stage("plan"):
                    give_values(route, "least", side.least.clip(0).astype(self.dtype))
        return replace(
            with_required_pairs(graph, problem, self.size.weight_scale),
            is_network=True,
            has_minimums=any((side.least > 0).any() for side in network.sides),
            starts_feasible=not any(partition.least.any() for partition in network.partitions),
            total_limit=int(network.limit.sum()),
            priced=network.vertex_counts,
            is_wide=self.dtype == np.int64,
        )

    def give_amount(self, route: Route, column: str) -> None:
        give_values(route, column, np.asarray(self.amounts[column], self.dtype))

    def with_proof(self, solution: Solution, graph: PlacedGraph, outcome: Outcome) -> Solution:
        """Translate the network's pairs and prices into the problem's own."""
        left, right = self.network.sides
        solution = replace(solution, left=left.original[solution.left], right=right.original[solution.right])
        return ruled_solution(solution, self.problem, self.network.rule_prices(outcome, graph), outcome)


def required_with_units(problem: Problem) -> np.ndarray:
    """Return the required pairs, apart from those of a left vertex whose supply is 0."""
    return problem.required[problem.most_units()[problem.required] > 0]


def with_required_pairs(graph: PlacedGraph, problem: Problem, scale: WeightScale) -> PlacedGraph:
    """Tell a graph of the required pairs that were left out of it. Only a single total has a premium."""
    required = problem.required
    units = problem.most_units()[required]
    is_earlier = problem.is_earlier()[required] & (not problem.objective.is_staged)
    grains = scale.in_grains(problem.weights()[required], is_earlier)
    return replace(
        graph,
        required=int(units.sum()),
        required_grains=int((grains.astype(object) * units.astype(object)).sum()),
        has_units=problem.supplies is not None,
    )


def ruled_solution(solution: Solution, problem: Problem, rule_prices: RulePrices, outcome: Outcome) -> Solution:
    """Complete a solution that has only the pairs that were left to choose."""
    units = np.zeros(len(problem.left), np.int64)
    units[problem.required] = problem.most_units()[problem.required]
    units[problem.positions(solution.left, solution.right)] = 1 if solution.units is None else solution.units
    chosen = units > 0
    prices, others = split_prices(problem, rule_prices)
    worst = problem.weights()[chosen].min().item() if chosen.any() else None
    kept = int((chosen & problem.is_earlier()).sum())
    summary = with_rule_figures(solution.summary, problem, problem.weight_scale, outcome, kept, worst)
    summary = replace(summary, left=problem.vertex_count("left"), right=problem.vertex_count("right"))
    return replace(
        solution,
        left=problem.left[chosen],
        right=problem.right[chosen],
        scores=None if problem.scores is None else problem.scores[chosen],
        units=None if problem.supplies is None else units[chosen],
        cut=cut_of(problem, rule_prices),
        prices=prices,
        rule_prices=others,
        summary=replace(summary, edges=len(problem.left)),
    )


def capacity_prices(problem: Problem, rule_prices: RulePrices, proof: str) -> Prices:
    return rule_prices.get(proof, {}).get(problem.limits.index(problem.vertex_limit("right")), Prices.none())


def cut_of(problem: Problem, rule_prices: RulePrices) -> np.ndarray:
    """Return the right vertices that have a price in the proof of the size. Budgets give no such cut."""
    prices = capacity_prices(problem, rule_prices, "size")
    return prices.parts[(prices.numerators > 0) & (not problem.vertex_limit("right").counts_use)]


def split_prices(problem: Problem, rule_prices: RulePrices) -> tuple[Prices | None, RulePrices]:
    """Separate the right vertices' prices in the proof of the total, which have their own table, from all others."""
    if not problem.score_name:
        return None, rule_prices
    own = capacity_prices(problem, rule_prices, "total")
    is_vertex = problem.rights.present(problem.right)[own.parts]
    others = {place: prices for place, prices in rule_prices.get("total", {}).items() if prices is not own}
    return own._replace(parts=own.parts[is_vertex], numerators=own.numerators[is_vertex]), {
        **rule_prices,
        "total": others,
    }
