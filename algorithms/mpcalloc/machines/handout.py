"""Hand a problem out to the machines, and bring the answer back."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

import mpcsim
from mpcalloc.machines.answer import list_answer
from mpcalloc.machines.graph import MAX_COUNT, Graph, build, same_capacity
from mpcalloc.machines.sizing import words_needed
from mpcalloc.options import Options
from mpcalloc.problem import Problem
from mpcalloc.readers.files import read_problem
from mpcalloc.readers.flags import Flags
from mpcalloc.results.allocation import Allocation
from mpcalloc.results.answer import Answer

Watch = Callable[[str, int, float, int | None], None]  # (label, round, size, upper bound)
FORMAT = 1


def summarise(graph: Graph, options: Options, backend: str) -> dict[str, Any]:
    job, bound = graph.job, int(graph.upper_bound)
    size = float(graph.size) if graph.fractional or options.fractional else int(graph.size)
    return {
        "format": FORMAT,
        "size": size,
        "upper_bound": bound,
        "ratio": bound / size if size else None if bound else 1.0,
        "epsilon": float(options.epsilon),
        "proven": bool(graph.proves(options.epsilon)),
        "fractional": bool(graph.fractional or options.fractional),
        "left": graph.lefts,
        "right": graph.rights,
        "edges": graph.edges,
        "method": options.method,
        "seed": job.seed,
        "backend": backend,
        "machines": job.machines,
        "actors": job.actors,
        "words": job.words,
        "peak_words": job.peak_words,
        "rounds": job.rounds,
        "notes": list(graph.notes),
        "seconds": {"read": 0.0, "start": 0.0, "solve": 0.0, "write": 0.0},
    }


@contextmanager
def distribute(
    graph: Any, capacities: Any = None, *, cluster: mpcsim.Cluster | None = None, seed: int = 0, phase_length: int = 1
) -> Iterator[Graph]:
    """Put an instance, as `allocate` takes it, on the machines of a new job.

    Where the cluster leaves M or S open, it is sized for balls of this `phase_length`.
    """
    options = Options(method="paper", phase_length=phase_length, seed=seed)
    problem = read_problem(graph, Flags(capacities))
    with some_cluster(cluster) as running, handed_out(problem, options, running, None, None) as handed:
        yield handed


def collect(graph: Graph) -> Allocation:
    """Bring the graph's current allocation and certificate to the driver."""
    return Allocation(bring_back(graph))


def bring_back(graph: Graph) -> Answer:
    problem, options, backend = graph.origin
    pairs, cut = list_answer(graph)
    columns, certificate = pairs.collect(), cut.collect()["right"]
    pairs.drop()
    cut.drop()
    if options.fractional:
        columns.setdefault("fraction", np.ones(len(columns["left"])))
    summary = summarise(graph, options, backend)
    for name, side in (("left", problem.lefts), ("right", problem.rights)):
        summary[name] = side.count if side.complete else summary[name]
    summary["warnings"] = list(problem.warnings)
    chosen = columns["left"], columns["right"], columns.get("fraction")
    return Answer(problem, *chosen, certificate, summary, graph.job.audit)


@contextmanager
def some_cluster(cluster: mpcsim.Cluster | None) -> Iterator[mpcsim.Cluster]:
    if cluster is not None and not isinstance(cluster, mpcsim.Cluster):
        raise mpcsim.InputError(f"`cluster` is an mpcsim.Cluster, not a {type(cluster).__name__}")
    with ExitStack() as stack:
        yield cluster or stack.enter_context(mpcsim.Cluster())


@contextmanager
def handed_out(
    problem: Problem, options: Options, cluster: mpcsim.Cluster, log: str | os.PathLike[str] | None, watch: Watch | None
) -> Iterator[Graph]:
    capacities, sides = problem.capacities, ((problem.lefts, problem.left), (problem.rights, problem.right))
    vertices = sum(int(side.present(ends).sum()) if cluster.alpha else side.count for side, ends in sides)
    if isinstance(capacities, np.ndarray) and len(capacities) and capacities.min() == capacities.max():
        capacities = int(capacities[0])
    listed = len(capacities) if isinstance(capacities, np.ndarray) else 0
    need = words_needed(options, cluster, len(problem.left), vertices, listed, problem=problem)
    settings = {"algorithm": "allocation", **options.settings(), "capacity": None if listed else capacities}

    def give_capacities(by_right: mpcsim.Groups) -> None:
        if listed:
            source = by_right.job.load("capacities", capacity=np.minimum(capacities, MAX_COUNT).astype(np.int32))
            by_right.fetch("right", source, "capacity", listed)
            source.drop()
        else:
            by_right.job.compute(same_capacity, min(int(capacities), MAX_COUNT))

    if isinstance(capacities, np.ndarray) and not listed:
        capacities = settings["capacity"] = 1
    with cluster.job(n=vertices, need=need, seed=options.seed, log=log, settings=settings) as job, job.pipelined():
        graph = watched(
            job, watch, lambda: build(job.load("edges", left=problem.left, right=problem.right), give_capacities)
        )
        graph.origin = problem, options, cluster.backend
        yield graph


def watched(job: mpcsim.Job, watch: Watch | None, make: Callable[[], Graph]) -> Graph:
    """Make the graph, and tell `watch` of every round from the first on."""
    graph: Graph | None = None
    if watch:
        job.on_round = lambda number, label: watch(
            label, number, *((graph.size, graph.upper_bound) if graph else (0, None))
        )
    graph = make()
    return graph
