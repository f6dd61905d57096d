"""Among the largest allocations, make the worst pair as good as possible: the bottleneck assignment problem.

A bisection finds the least threshold on the costs at which the size is still the largest. The proof that the worst pair
can be no better is the proof of a smaller size, or of a conflict, among the edges that are better than it.
"""

import bisect
import math
from collections.abc import Sequence
from dataclasses import replace

from mpcalloc.solve.columns import EdgeColumns
from mpcalloc.solve.graph import PlacedGraph
from mpcalloc.solve.listing import collect_prices
from mpcalloc.solve.outcome import Outcome
from mpcalloc.solve.progress import Progress
from mpcalloc.solve.transport import counting
from mpcsim import Block

_FULL_LIMIT = "full limit"


def best_worst_pair(graph: PlacedGraph, progress: Progress, largest: Outcome, thresholds: Sequence[float]) -> Outcome:
    """Leave a `flow` as large as `largest`, and a `limit` of 0 on every edge that is worse than its worst pair."""
    size = int(largest.size)
    collected = {"size": collect_prices(graph, "size_price")}
    graph.job.compute(_save_limits)

    def suffices(position: int) -> bool:
        graph.job.compute(_leave_out_worse, thresholds[position - 1] if position else -math.inf)
        if not graph.has_minimums or counting.meet_minimums(graph, progress, size):
            outcome = counting.most_pairs(graph, progress, 0, wanted=size)
            if min(outcome.size, outcome.upper_bound) >= size:
                return True
        collected["worst"] = collect_prices(graph, "size_price")
        return False

    with graph.job.stage("worst"):
        suffices(bisect.bisect_left(range(len(thresholds)), True, key=suffices))
    graph.table.drop(_FULL_LIMIT)
    return replace(largest, collected=collected)


def _save_limits(block: Block) -> None:
    edges = EdgeColumns(block)
    edges.rows[_FULL_LIMIT] = edges.limit.copy()


def _leave_out_worse(block: Block, threshold: float) -> None:
    edges = EdgeColumns(block)
    edges.limit = edges.rows[_FULL_LIMIT] * (~edges.is_pair | (edges.cost <= threshold))
