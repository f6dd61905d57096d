"""As many pairs as possible, then the best worst pair, then the best total: the bottleneck assignment problem.

A bisection finds the least threshold on the costs at which the size is still the largest. The proof that the worst pair
can be no better is that of the size, or of a conflict, with only the edges that are better.
"""

import bisect
from typing import Any

import numpy as np

from mpcalloc.model.options import Options
from mpcalloc.solve.columns import Edges
from mpcalloc.solve.graph import Graph
from mpcalloc.solve.objectives.objective import keep_rules
from mpcalloc.solve.objectives.size import Size
from mpcalloc.solve.ruled import collect_prices
from mpcalloc.solve.source import Source
from mpcalloc.solve.transport import counting
from mpcalloc.solve.transport.weighted import best_total
from mpcsim import Block


class Worst(Size):
    """The size and the worst pair are exact at any gap."""

    def solve(self, graph: Graph, source: Source[Any], options: Options) -> None:
        keep_rules(graph, source)
        counting.most_pairs(graph, 0)
        size = int(graph.size)
        graph.size_proofs["size"] = collect_prices(graph, "size_price")
        thresholds = [-np.inf, *source.thresholds().tolist()]

        def suffices(threshold: float) -> bool:
            if _reaches(graph, threshold, size):
                return True
            graph.size_proofs["worst"] = collect_prices(graph, "size_price")
            return False

        with graph.job.stage("worst"):
            best = bisect.bisect_left(thresholds, True, hi=len(thresholds) - 1, key=suffices)
            _reaches(graph, thresholds[best], size)
        best_total(graph, source.facts.weighing, options, largest_first=True, size_is_exact=True)


def _reaches(graph: Graph, threshold: float, size: int) -> bool:
    graph.job.compute(_leave_out_worse, threshold)
    graph.is_feasible = not graph.has_minimums
    if not counting.meet_minimums(graph):
        return False
    counting.most_pairs(graph, 0, wanted=size)
    return graph.size >= size and graph.upper_bound >= size


def _leave_out_worse(block: Block, threshold: float) -> None:
    edges = Edges(block)
    edges.limit[edges.is_pair] = edges.cost[edges.is_pair] <= threshold
