"""`allocate`: read, hand out, run the stages, collect."""

import dataclasses
import os
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

import mpcsim
from mpcalloc.options import Options
from mpcalloc.problem import Problem
from mpcalloc.readers.flags import Flags
from mpcalloc.readers.objects import read_object
from mpcalloc.result import Allocation, summarise
from mpcalloc.stages import methods
from mpcalloc.stages.answer import list_answer
from mpcalloc.stages.graph import MAX_COUNT, Graph, build, same_capacity

Watch = Callable[[str, int, float, int | None], None]  # (label, round, size, upper bound)


def allocate(
    graph: Any,
    capacities: Any = None,
    *,
    epsilon: float = 0.01,
    exact: bool = False,
    fractional: bool = False,
    method: str = "auto",
    step: float | None = None,
    iterations: int | None = None,
    arboricity: float | None = None,
    long_schedule: bool = False,
    looseness: float | None = None,
    phase_length: int | None = None,
    samples: int | None = None,
    seed: int = 0,
    cluster: mpcsim.Cluster | None = None,
    left: Any = None,
    right: Any = None,
    capacity: int | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    matrix: bool = False,
) -> Allocation:
    """Assign as many left vertices as possible to right vertices, and prove how close to the optimum that is.

    Parameters
    ----------
    graph
        A pair of arrays of ids, a SciPy sparse matrix (rows are left), a data frame, a NetworkX graph or a path.
    capacities
        A number, an array indexed by right id, a mapping or a path. 1 by default.
    epsilon, exact
        Stop once `upper_bound <= (1 + epsilon) * size`. `exact` sets it to 0.
    cluster
        Where to run. By default a local Ray starts, and stops at the end.
    left, right
        The columns of a data frame or a file. For a NetworkX graph, `left` is its left nodes; by default
        those whose attribute `bipartite` is 0.
    capacity
        The capacity of right vertices that `capacities` does not name.

    The other keywords are the flags of `mpcalloc solve`.

    Returns
    -------
    Allocation
        If the method stopped short of the gap, its `proven` is False and its `ratio` is the true one.

    Examples
    --------
    >>> import mpcsim
    >>> with mpcsim.Cluster(machines=2, backend="inline") as cluster:
    ...     result = allocate((["ann", "bo", "bo"], ["x", "x", "y"]), {"x": 1, "y": 1}, cluster=cluster)
    >>> result.left.tolist(), result.right.tolist(), result.upper_bound
    (['ann', 'bo'], ['x', 'y'], 2)
    """
    paper = step, iterations, arboricity, long_schedule, looseness, phase_length, samples
    options = Options(0 if exact else epsilon, fractional, method, *paper, seed)
    methods.check(options)
    flags = Flags(capacity=capacity, header=header, delimiter=delimiter, encoding=encoding, sheet=sheet, matrix=matrix)
    started = time.perf_counter()
    problem = read_object(graph, capacities, left, right, flags)
    read = time.perf_counter()
    with _some(cluster) as running:
        running.start()
        seconds = {"read": read - started, "start": time.perf_counter() - read}
        result = solve(problem, options, running)
    result.summary["seconds"] |= seconds
    return result


def solve(
    problem: Problem,
    options: Options,
    cluster: mpcsim.Cluster,
    log: str | os.PathLike[str] | None = None,
    watch: Watch | None = None,
) -> Allocation:
    started = time.perf_counter()
    with _handed_out(problem, options, cluster, log, watch) as graph:
        methods.solve(graph, options)
        result = collect(graph)
    result.summary["seconds"]["solve"] = time.perf_counter() - started
    return result


@contextmanager
def distribute(
    graph: Any, capacities: Any = None, *, cluster: mpcsim.Cluster | None = None, seed: int = 0, phase_length: int = 1
) -> Iterator[Graph]:
    """Put an instance, as `allocate` takes it, on the machines of a new job.

    Where the cluster leaves M or S open, it is sized for balls of this `phase_length`.
    """
    options = Options(method="paper", phase_length=phase_length, seed=seed)
    methods.check(options)
    problem = read_object(graph, capacities, None, None, Flags())
    with _some(cluster) as running, _handed_out(problem, options, running, None, None) as handed:
        yield handed


def collect(graph: Graph) -> Allocation:
    """Bring the graph's current allocation and certificate to the driver."""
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
    chosen = columns["left"], columns["right"], columns.get("fraction")
    return Allocation(problem, *chosen, certificate, summary, graph.job.audit)


@contextmanager
def _some(cluster: mpcsim.Cluster | None) -> Iterator[mpcsim.Cluster]:
    if cluster is not None and not isinstance(cluster, mpcsim.Cluster):
        raise mpcsim.InputError(f"`cluster` is an mpcsim.Cluster, not a {type(cluster).__name__}")
    with ExitStack() as stack:
        yield cluster or stack.enter_context(mpcsim.Cluster())


@contextmanager
def _handed_out(
    problem: Problem, options: Options, cluster: mpcsim.Cluster, log: str | os.PathLike[str] | None, watch: Watch | None
) -> Iterator[Graph]:
    capacities, sides = problem.capacities, ((problem.lefts, problem.left), (problem.rights, problem.right))
    vertices = sum(int(side.present(ends).sum()) if cluster.alpha else side.count for side, ends in sides)
    if isinstance(capacities, np.ndarray) and len(capacities) and capacities.min() == capacities.max():
        capacities = int(capacities[0])
    listed = len(capacities) if isinstance(capacities, np.ndarray) else 0
    need = methods.words_needed(options, cluster, len(problem.left), vertices, listed)
    settings = {"algorithm": "allocation", **dataclasses.asdict(options), "capacity": None if listed else capacities}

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
