"""Every left vertex placed, and the highest load least."""

from typing import Any

from mpcalloc.model.options import Options
from mpcalloc.model.problem import Facts
from mpcalloc.solve.cardinality.balancing import balance
from mpcalloc.solve.graph import Graph, within
from mpcalloc.solve.objectives.objective import Objective
from mpcalloc.solve.source import Source


class Load(Objective):
    def solve(self, graph: Graph, source: Source[Any], options: Options) -> None:
        balance(graph, options.epsilon)

    def solve_empty(self, graph: Graph, facts: Facts) -> None:
        graph.loads = 0, 0

    def is_proven(self, graph: Graph, epsilon: float) -> bool:
        return graph.loads is not None and within(*graph.loads, epsilon)

    def figures(self, graph: Graph, facts: Facts, options: Options) -> dict[str, Any]:
        assert graph.loads is not None
        highest, least = graph.loads
        ratio = highest / least if least else 1.0
        return {"objective": "load", "max_load": highest, "lower_bound": least, "ratio": ratio}
