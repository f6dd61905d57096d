"""Put an instance on the machines for the paper's algorithms, and bring back what they leave there."""

import dataclasses
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import mpcsim
from mpcalloc.backends import checked
from mpcalloc.model.options import Options
from mpcalloc.read.files import read_problem
from mpcalloc.read.flags import Flags
from mpcalloc.report.allocation import Allocation
from mpcalloc.solve.graph import Graph
from mpcalloc.solve.in_memory import InMemory
from mpcalloc.solve.source import placed
from mpcalloc.solve.summary import summarise


@contextmanager
def distribute(
    graph: Any, capacities: Any = None, *, cluster: mpcsim.Cluster | None = None, seed: int = 0, phase_length: int = 1
) -> Iterator[Graph]:
    """Put an instance, as `allocate` takes it, on the machines of a new job.

    Where the cluster leaves M or S open, it is sized for balls of this `phase_length`.
    """
    options = Options(method="paper", phase_length=phase_length, seed=seed)
    source = InMemory(dataclasses.replace(read_problem(graph, Flags(capacities)), scores=None, score_name=""))
    with ExitStack() as stack:
        running = checked(cluster) or stack.enter_context(mpcsim.Cluster())
        handed = stack.enter_context(placed(source, options, running))

        def summary() -> dict[str, Any]:
            return summarise(handed, options, running.backend, handed.proves(options.epsilon))

        handed.origin = lambda: source.answer(handed, options, summary)
        yield handed


def collect(graph: Graph) -> Allocation:
    """Bring the graph's current allocation and certificate to the driver."""
    return Allocation(graph.origin())
