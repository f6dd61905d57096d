"""Place a problem with rules: the machines get its network, and the solution is translated back."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

import mpcsim
from mpcalloc.model.objective import BestWorstPair, KeepEarlierPairs
from mpcalloc.model.options import Options
from mpcalloc.model.problem import Problem
from mpcalloc.model.solution import Prices, Solution
from mpcalloc.model.summary import Summary
from mpcalloc.solve.direct import DirectPlacement, give
from mpcalloc.solve.graph import PlacedGraph, Route, build
from mpcalloc.solve.listing import collect_prices
from mpcalloc.solve.network import Network
from mpcalloc.solve.outcome import Outcome, VertexPrices


class NetworkPlacement(DirectPlacement):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.network = Network(problem)
        left, right = self.network.sides
        self.size = self.size._replace(vertices=len(left.most) + len(right.most), has_rules=True)
        self.rows = len(self.network.limit)
        self.amounts = {"capacity": right.most, "demand": left.most}
        if self.objective.has(BestWorstPair):
            costs = -problem.weights()
            worst_required = costs[problem.required].max(initial=-np.inf)
            possible = np.append(costs[self.network.open_edges], costs[problem.required])
            self.thresholds = np.unique(np.maximum(possible, worst_required)).tolist()

    def place(self, job: mpcsim.Job, options: Options) -> PlacedGraph:
        """A released checkpoint recognises its input by this first load, so the load's columns must not change."""
        problem = self.problem
        network = self.network
        weights = problem.weights()
        is_earlier = problem.is_earlier()
        slack_edges = 0, len(network.limit) - len(network.open_edges)
        columns = {
            "left": network.ends[0].astype(np.int32),
            "right": network.ends[1].astype(np.int32),
            "cost": np.pad(-weights[network.open_edges], slack_edges),
            "limit": network.limit.astype(np.int32),
            "flow": network.flow.clip(0, network.limit).astype(np.int32),
            "is_pair": np.pad(np.ones(len(network.open_edges), bool), slack_edges),
        }
        if self.objective.has(KeepEarlierPairs):
            columns["is_earlier"] = np.pad(is_earlier[network.open_edges], slack_edges)
        graph = build(job.load("edges", **columns), self.give_amount, general=True)
        routes: tuple[Route, Route] = graph.by_left, graph.by_right
        for route, side in zip(routes, network.sides, strict=True):
            if (side.least > 0).any():
                with job.stage("plan"):
                    give(route, "least", side.least.clip(0))
        required_grains = self.size.weight_scale.in_grains(weights[problem.required], is_earlier[problem.required])
        return replace(
            graph,
            is_network=True,
            has_minimums=any((side.least > 0).any() for side in network.sides),
            starts_feasible=not any(partition.least.any() for partition in network.partitions),
            total_limit=int(network.limit.sum()),
            required=len(problem.required),
            required_grains=sum(required_grains.tolist()),
        )

    def with_proof(self, solution: Solution, graph: PlacedGraph, outcome: Outcome) -> Solution:
        """Translate the network's pairs and prices into the problem's own."""
        problem = self.problem
        left, right = self.network.sides
        chosen = problem.mask(problem.required)
        chosen[problem.positions(left.original[solution.left], right.original[solution.right])] = True
        rule_prices = self._rule_prices(graph, outcome)
        capacities = problem.vertex_limit("right").rule.name
        size_prices = rule_prices.get("size", {}).get(capacities, Prices.none())
        return replace(
            solution,
            left=problem.left[chosen],
            right=problem.right[chosen],
            scores=None if problem.scores is None else problem.scores[chosen],
            cut=size_prices.parts[size_prices.numerators > 0],
            prices=rule_prices.get("total", {}).pop(capacities, Prices.none()) if problem.score_name else None,
            rule_prices=rule_prices,
            summary=self._summary(solution.summary, outcome, chosen),
        )

    def _rule_prices(self, graph: PlacedGraph, outcome: Outcome) -> dict[str, dict[str, Prices]]:
        if not graph.edges:
            return {}
        collected = dict(outcome.collected) or {"size": collect_prices(graph, "size_price")}
        prices = {proof: self._translated(found, Fraction(1)) for proof, found in collected.items()}
        if outcome.totals is not None:
            prices["total"] = self._translated(collect_prices(graph, "proof"), outcome.totals.unit)
        return prices

    def _translated(self, collected: tuple[VertexPrices, ...], unit: Fraction) -> dict[str, Prices]:
        """Return the prices by rule. Every right vertex is listed, and any other part if its price is not 0."""
        problem = self.problem
        by_vertex = []
        for side, found in zip(self.network.sides, collected, strict=True):
            prices = np.zeros(len(side.most), found.prices.dtype)
            prices[found.vertices] = found.prices
            by_vertex.append(prices)
        translated = {}
        for limit, numerators in self.network.prices_of_limits(by_vertex).items():
            is_capacity = limit is problem.vertex_limit("right")
            parts = np.flatnonzero(problem.rights.present(problem.right) if is_capacity else numerators != 0)
            translated[limit.rule.name] = Prices(parts, numerators[parts], unit)
        return translated

    def _summary(self, summary: Summary, outcome: Outcome, chosen: np.ndarray) -> Summary:
        problem = self.problem
        summary = replace(summary, left=problem.vertex_count("left"), right=problem.vertex_count("right"))
        summary = replace(summary, rules=problem.rule_flags, edges=len(problem.left))
        if self.objective.has(BestWorstPair) and chosen.any():
            worst = problem.sign * problem.weights()[chosen].min().item() + 0.0
            summary = replace(summary, worst=int(worst) if worst.is_integer() else worst)
        earlier = self.objective.stage(KeepEarlierPairs)
        if earlier is None:
            return summary
        kept = int(chosen[earlier.edges].sum())
        summary = replace(summary, kept=kept, dropped=len(earlier.vanished), moved=len(earlier.edges) - kept)
        if not problem.score_name or outcome.totals is None:
            return summary
        scale = self.size.weight_scale
        without_premiums = outcome.totals.total - kept * scale.premium * scale.grain
        total = scale.precision.figure(problem.sign * without_premiums)
        return replace(summary, total=total, total_bound=total)
