"""The best total, however few the pairs."""

from typing import Any

from mpcalloc.model.options import Options
from mpcalloc.solve.graph import Graph
from mpcalloc.solve.objectives.objective import Objective, keep_rules
from mpcalloc.solve.source import Source
from mpcalloc.solve.transport import counting
from mpcalloc.solve.transport.weighted import best_total


class Weight(Objective):
    def solve(self, graph: Graph, source: Source[Any], options: Options) -> None:
        keep_rules(graph, source)
        if source.facts.has_demands or source.facts.has_rules:
            counting.bound_by_demands(graph)
        best_total(graph, source.facts.weighing, options, largest_first=False)

    def is_proven(self, graph: Graph, epsilon: float) -> bool:
        return graph.totals is None or graph.totals.prove(epsilon)
