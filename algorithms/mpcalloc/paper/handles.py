"""Put an instance on the machines for the paper's algorithms, and bring back what they leave there."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import mpcsim
from mpcalloc.backends import checked
from mpcalloc.model.objective import Objective
from mpcalloc.model.options import Options
from mpcalloc.paper.graph import Graph
from mpcalloc.read.files import read_problem
from mpcalloc.read.flags import Flags, Given
from mpcalloc.report.allocation import Allocation
from mpcalloc.solve.direct import DirectPlacement
from mpcalloc.solve.placement import started


@contextmanager
def distribute(
    graph: Given,
    capacities: Given = None,
    *,
    cluster: mpcsim.Cluster | None = None,
    seed: int = 0,
    phase_length: int = 1,
) -> Iterator[Graph]:
    """Put an instance, as `allocate` takes it, on the machines of a new job.

    Where the cluster leaves M or S open, it is sized for balls of this `phase_length`.
    """
    options = Options(method="paper", phase_length=phase_length, seed=seed)
    problem = read_problem(graph, Flags(capacities))
    problem = replace(problem, scores=None, score_name="", objective=Objective.named("size", has_scores=False))
    with ExitStack() as stack:
        running = checked(cluster) or stack.enter_context(mpcsim.Cluster())
        yield Graph(stack.enter_context(started(DirectPlacement(problem), options, running)).place())


def collect(graph: Graph) -> Allocation:
    """Bring the graph's current allocation and certificate to the driver."""
    placement = graph.placed.placement
    assert isinstance(placement, DirectPlacement)
    return Allocation(placement.collect(graph.placed, graph.outcome()))
