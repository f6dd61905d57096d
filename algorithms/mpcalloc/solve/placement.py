"""The interface between an input and the machines, and the start of a job on that input."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

import mpcsim
from mpcalloc.model.objective import Objective
from mpcalloc.model.options import Options
from mpcalloc.model.problem import InstanceSize
from mpcalloc.read.earlier_prices import EarlierPrices
from mpcalloc.solve.columns import RightColumns
from mpcalloc.solve.graph import PlacedGraph
from mpcalloc.solve.progress import Progress, Watch
from mpcalloc.solve.sizing import WordsNeeded, has_room_to_finish

MOST_MACHINES = 100_000  # on a small input; even a machine with no edge costs memory and time
_NO_ROOM_TO_FINISH = (
    "no machine has room to finish an exact solve of this size, so it is solved to within 1%; "
    "--exact gives the optimum in several times as many rounds"
)

LogFolder = str | os.PathLike[str] | None


class JobPlan(NamedTuple):
    vertices: int  # the n of the budget S = n ** alpha
    need: WordsNeeded
    settings: Mapping[str, float | None]  # the values that tell this input from another when a run resumes


class Placement(ABC):
    """An input that can put itself on the machines of a job."""

    size: InstanceSize
    objective: Objective
    thresholds: Sequence[float] = ()  # the costs that the worst pair could have, ascending, if a stage needs them
    start: EarlierPrices | None = None

    @abstractmethod
    def plan(self, options: Options, cluster: mpcsim.Cluster) -> JobPlan: ...

    @abstractmethod
    def place(self, job: mpcsim.Job, options: Options) -> PlacedGraph: ...

    @abstractmethod
    def start_table(self, job: mpcsim.Job, start: EarlierPrices) -> mpcsim.Table:
        """Load the earlier prices as a table with each right vertex's `number` and `price`."""


@dataclass(frozen=True)
class Started:
    """A running job for an input."""

    placement: Placement
    job: mpcsim.Job
    options: Options
    progress: Progress
    backend: str

    def place(self, placement: Placement | None = None) -> "Placed":
        """Put the input on the machines, or else a variant of it that needs no more room."""
        placement = placement or self.placement
        graph = placement.place(self.job, self.options)
        if placement.start is not None and graph.edges:
            with self.job.stage("start"):
                _give_start(graph, placement.start_table(self.job, placement.start))
            graph = replace(graph, start_bonus=placement.start.bonus)
        return Placed(placement, self.job, self.options, self.progress, self.backend, graph)


@dataclass(frozen=True)
class Placed(Started):
    """An input on the machines of a running job."""

    graph: PlacedGraph


@contextmanager
def started(
    placement: Placement, options: Options, cluster: mpcsim.Cluster, log: LogFolder = None, watch: Watch | None = None
) -> Iterator[Started]:
    """Start a job that has room for the input. The job ends with the context."""
    edges = placement.size.edges
    most = max(MOST_MACHINES, edges)
    if (cluster.machines or 0) > most:
        raise mpcsim.InputError(
            f"--machines is at most {most:,} here: an allocation takes up to {MOST_MACHINES:,} machines, or one for "
            "each edge if that is more"
        )
    can_finish = has_room_to_finish(placement.size)
    options = options.settled(placement.size, cluster, can_finish)
    plan = placement.plan(options, cluster)
    settings = {"algorithm": "allocation", **options.settings(), **plan.settings}
    with (
        cluster.job(n=plan.vertices, m=edges, need=plan.need, seed=options.seed, log=log, settings=settings) as job,
        job.pipelined(),
    ):
        progress = Progress(job, watch)
        if options.open_gap and options.general and options.epsilon and not can_finish:
            progress.note(_NO_ROOM_TO_FINISH)
        yield Started(placement, job, options, progress, cluster.backend)


def _give_start(graph: PlacedGraph, prices: mpcsim.Table) -> None:
    mpcsim.search(graph.by_right.keys, "right", prices, "number", exact=True, start="price")
    prices.drop()
    graph.job.compute(_mark_new_vertices)


def _mark_new_vertices(block: mpcsim.Block) -> None:
    rights = RightColumns(block)
    rights.start = np.where(rights.rows.pop("found"), rights.start, np.nan)
