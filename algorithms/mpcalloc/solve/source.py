"""What the pipeline asks of any input: a few facts, to be placed on the machines, and to take the answer back."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Generic, TypeVar

import numpy as np

import mpcsim
from mpcalloc.model.options import Options
from mpcalloc.model.problem import Facts
from mpcalloc.solve.graph import Graph

Watch = Callable[[str, int, float, int | None], None]  # (label, round, size, upper bound)
MOST_MACHINES = 100_000  # on a small input; even a machine with no edge costs memory and time
Outcome = TypeVar("Outcome")


class Source(ABC, Generic[Outcome]):
    facts: Facts
    notes: list[str]  # on how it was read

    @abstractmethod
    def job_keywords(self, options: Options, cluster: mpcsim.Cluster) -> dict[str, Any]:
        """`n` and `need` for `Cluster.job`, and the `settings` that tell this input from another."""

    @abstractmethod
    def place(self, job: mpcsim.Job, options: Options) -> Graph: ...

    @abstractmethod
    def answer(self, graph: Graph, options: Options, summarise: Callable[[], dict[str, Any]]) -> Outcome:
        """Take the graph's allocation and proof off the machines. The summary counts the rounds, so it comes last."""

    def thresholds(self) -> np.ndarray:
        """The costs that the worst pair could have, ascending. Asked only of a source with rules."""
        raise NotImplementedError

    def conflict(self) -> mpcsim.Error:
        """Why no allocation keeps the rules, once the machines have shown that. Asked only of a source with rules."""
        raise NotImplementedError


@contextmanager
def placed(
    source: Source[Any],
    options: Options,
    cluster: mpcsim.Cluster,
    log: str | os.PathLike[str] | None = None,
    watch: Watch | None = None,
) -> Iterator[Graph]:
    """The source on the machines of a new job. `watch` hears of every round."""
    most = max(MOST_MACHINES, source.facts.edges)
    if (cluster.machines or 0) > most:
        raise mpcsim.InputError(
            f"--machines is at most {most:,} here: an allocation takes up to {MOST_MACHINES:,} machines, or one for "
            "each edge if that is more"
        )
    keywords = source.job_keywords(options, cluster)
    keywords["settings"] = {"algorithm": "allocation", **options.settings(), **keywords["settings"]}
    with cluster.job(m=source.facts.edges, seed=options.seed, log=log, **keywords) as job, job.pipelined():
        if watch:
            job.on_round = lambda number, label: watch(label, number, 0, None)
        graph = source.place(job, options)
        if watch:
            job.on_round = lambda number, label: watch(label, number, graph.size, graph.upper_bound)
        yield graph
