"""What every objective has, and the summary that follows from it."""

from abc import ABC, abstractmethod
from fractions import Fraction
from typing import Any

import numpy as np

from mpcalloc.model.options import Options
from mpcalloc.model.problem import Facts
from mpcalloc.model.scores import decimal_text
from mpcalloc.solve.graph import Graph, Totals
from mpcalloc.solve.source import Source
from mpcalloc.solve.summary import summarise
from mpcalloc.solve.transport import counting


class Objective(ABC):
    @abstractmethod
    def solve(self, graph: Graph, source: Source[Any], options: Options) -> None:
        """Leave the allocation on a graph that has edges, with its proof."""

    @abstractmethod
    def is_proven(self, graph: Graph, epsilon: float) -> bool: ...

    def solve_empty(self, graph: Graph, facts: Facts) -> None:
        """With no edge to choose, the required pairs are the allocation."""
        graph.size = graph.upper_bound = graph.required
        if facts.score_name or facts.weighing.premium:
            total = graph.required_grains * facts.weighing.grain
            graph.totals = Totals(total, total)

    def figures(self, graph: Graph, facts: Facts, options: Options) -> dict[str, Any]:
        """Its own part of the summary."""
        figures: dict[str, Any] = {"objective": options.objective} if facts.score_name or facts.has_rules else {}
        if graph.totals and facts.score_name:
            sign = -1 if facts.score_name == "cost" else 1
            figures["score"] = facts.score_name
            figures["total"] = facts.weighing.spread.figure(sign * graph.totals.total)
            figures["total_bound"] = facts.weighing.spread.figure(sign * graph.totals.bound)
        if graph.totals and (facts.score_name or facts.weighing.premium):
            bonus = Fraction(graph.totals.bonus)
            figures["bonus"] = float(bonus)
            figures["bonus_exact"] = decimal_text(np.array([bonus.numerator], object), bonus.denominator)[0]
        return figures

    def summary(self, graph: Graph, facts: Facts, options: Options, backend: str) -> dict[str, Any]:
        common = summarise(graph, options, backend, self.is_proven(graph, options.epsilon))
        return common | self.figures(graph, facts, options)


def keep_rules(graph: Graph, source: Source[Any]) -> None:
    """Leave a flow that keeps them."""
    if not counting.meet_minimums(graph):
        raise source.conflict()
