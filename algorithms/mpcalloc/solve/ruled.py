"""A problem with rules: the machines get its network, and the answer is told in the problem's own terms."""

from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

import mpcsim
from mpcalloc.model import limbs
from mpcalloc.model.options import Options
from mpcalloc.model.problem import Problem
from mpcalloc.report.answer import Answer, Prices
from mpcalloc.solve.conflicts import find_conflict
from mpcalloc.solve.graph import Graph, build
from mpcalloc.solve.in_memory import InMemory, give
from mpcalloc.solve.network import Network


class Ruled(InMemory):
    """Raises `Infeasible` at once where a count shows that the rules cannot hold."""

    def __init__(self, problem: Problem) -> None:
        self.rules = problem.rules = problem.ruled()
        super().__init__(problem)
        self.network = Network.of(problem, self.rules)
        if self.network.is_plainly_infeasible:
            raise self.conflict()
        left, right = self.network.sides
        self.facts = self.facts._replace(vertices=len(left.most) + len(right.most), has_rules=True)
        self.amounts = {"capacity": right.most, "demand": left.most}
        self.earlier = np.zeros(len(problem.left), bool) if self.rules.earlier is None else self.rules.earlier

    def rows(self) -> int:
        return len(self.network.limit)

    def thresholds(self) -> np.ndarray:
        costs = -self.problem.weights()
        worst_required = costs[self.rules.required].max(initial=-np.inf)
        return np.unique(np.maximum(np.append(costs[self.network.rows], costs[self.rules.required]), worst_required))

    def conflict(self) -> mpcsim.Error:
        return find_conflict(self.problem)

    def place(self, job: mpcsim.Job, options: Options) -> Graph:
        network = self.network
        slacks = 0, len(network.limit) - len(network.rows)
        edges = job.load(
            "edges",
            left=network.ends[0].astype(np.int32),
            right=network.ends[1].astype(np.int32),
            cost=np.pad(-self.problem.weights()[network.rows], slacks),
            limit=network.limit.astype(np.int32),
            flow=network.flow.clip(0, network.limit).astype(np.int32),
            is_pair=np.pad(np.ones(len(network.rows), bool), slacks),
            **({} if self.rules.earlier is None else {"is_earlier": np.pad(self.earlier[network.rows], slacks)}),
        )
        graph = build(edges, lambda plan, column: give(plan, column, self.amounts[column]), general=True)
        for plan, side in zip((graph.by_left, graph.by_right), network.sides, strict=True):
            if (side.least > 0).any():
                graph.has_minimums = True
                with job.stage("plan"):
                    give(plan, "least", side.least.clip(0))
        required = self.rules.required
        grains = self.facts.weighing.in_grains(self.problem.weights()[required], self.earlier[required])
        graph.has_rules = True
        graph.is_feasible = not network.limits.right.least.any()
        graph.total_limit = int(network.limit.sum())
        graph.required = len(grains)
        graph.required_grains = sum(grains.tolist())
        return graph

    def answer(self, graph: Graph, options: Options, summarise: Callable[[], dict[str, Any]]) -> Answer:
        if graph.edges and "size" not in graph.size_proofs:
            graph.size_proofs["size"] = collect_prices(graph, "size_price")
        answer = super().answer(graph, options, summarise)
        summary = answer.summary
        problem = self.problem
        summary["format"] = 3
        summary["rules"] = list(self.rules.flags)
        summary["edges"] = len(problem.left)
        for name in ("left", "right"):
            side, ends = problem.side(name)
            summary[name] = int(side.present(ends).sum())
        return answer

    def add_proof(self, answer: Answer, graph: Graph) -> None:
        """First the network's pairs become the problem's."""
        problem = self.problem
        left, right = self.network.sides
        chosen = self.rules.required.copy()
        chosen[problem.edge_rows(left.original[answer.left], right.original[answer.right])] = True
        answer.left = problem.left[chosen]
        answer.right = problem.right[chosen]
        answer.scores = None if problem.scores is None else problem.scores[chosen]
        for proof, found in graph.size_proofs.items():
            answer.rule_prices[proof] = self._own_prices(found, Fraction(1))
        size_prices = answer.rule_prices.get("size", {}).get("right")
        answer.cut = np.empty(0, np.int32) if size_prices is None else size_prices.nodes[size_prices.numerators > 0]
        if graph.totals and graph.edges:
            answer.rule_prices["total"] = self._own_prices(collect_prices(graph, "proof"), graph.totals.unit)
        if problem.score_name:
            none = Prices(np.empty(0, np.int32), np.empty(0, np.int64))
            answer.prices = answer.rule_prices.get("total", {}).pop("right", none)
        if answer.summary["objective"] == "worst":
            worst = problem.sign * problem.weights()[chosen].min().item() + 0.0 if chosen.any() else None
            answer.summary["worst"] = int(worst) if worst is not None and worst.is_integer() else worst
        if self.rules.earlier is not None:
            self._count_earlier(answer, graph, chosen)

    def _count_earlier(self, answer: Answer, graph: Graph, chosen: np.ndarray) -> None:
        """The total stays in the user's own scores."""
        weighing = self.facts.weighing
        kept = int((chosen & self.earlier).sum())
        answer.summary["kept"] = kept
        answer.summary["dropped"] = len(self.rules.vanished)
        answer.summary["moved"] = int(self.earlier.sum()) - kept
        if self.problem.score_name and graph.totals:
            total = self.problem.sign * (graph.totals.total - kept * weighing.premium * weighing.grain)
            answer.summary["total"] = answer.summary["total_bound"] = weighing.spread.figure(total)

    def _own_prices(self, found: list[dict[str, np.ndarray]], unit: Fraction) -> dict[str, Prices]:
        by_vertex = []
        for side, columns in zip(self.network.sides, found, strict=True):
            by_vertex.append(np.zeros(len(side.most), columns["price"].dtype))
            by_vertex[-1][columns["number"]] = columns["price"]
        prices = {}
        for rule, numerators in self.network.own_prices(*by_vertex).items():
            is_listed = self.problem.rights.present(self.problem.right) if rule == "right" else numerators != 0
            prices[rule] = Prices(np.flatnonzero(is_listed), numerators[is_listed], unit)
        return prices


def collect_prices(graph: Graph, column: str) -> list[dict[str, np.ndarray]]:
    """Of both sides of a network: each vertex's `number` and `price`."""
    found = []
    for plan in (graph.by_left, graph.by_right):
        rows = plan.collect(plan.name, column)
        price = limbs.to_integers(rows[column]) if rows[column].ndim == 2 else rows[column].astype(np.int64)
        found.append({"number": rows[plan.name], "price": price})
    return found
