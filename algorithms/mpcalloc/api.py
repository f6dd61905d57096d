"""`allocate`: read, hand out, run the stages, collect."""

import os
import time
import warnings
from typing import Any

import numpy as np

import mpcsim
from mpcalloc import methods
from mpcalloc.machines.handout import Watch, bring_back, handed_out, some_cluster
from mpcalloc.options import EXACT_UP_TO, Options, for_balancing, split_keywords
from mpcalloc.problem import Problem
from mpcalloc.readers.files import read_problem
from mpcalloc.readers.flags import Flags
from mpcalloc.results.allocation import Allocation
from mpcalloc.results.answer import Answer
from mpcsim.errors import as_keywords


def allocate(
    graph: Any, capacities: Any = None, *, cluster: mpcsim.Cluster | None = None, **keywords: Any
) -> Allocation:
    """Assign as many left vertices as possible to right vertices, and prove how close to the optimum that is.

    Parameters
    ----------
    graph
        A pair of arrays of ids, a list of pairs, a dict of lists, a data frame, a SciPy sparse matrix (rows are
        left), a NetworkX graph or a path; with `matrix=True` also a dense array.
    capacities
        A number, an array indexed by right id, a mapping, a data frame or a path. 1 by default.
    epsilon, exact
        Stop once `upper_bound <= (1 + epsilon) * size`. `exact` sets it to 0. By default it is 0.01, and 0
        for up to 100,000 edges with no budget or method given.
    cluster
        Where to run. By default a local Ray starts, and stops at the end.
    left, right
        The columns of a data frame or a file. For a NetworkX graph, `left` is its left nodes; by default
        those whose attribute `bipartite` is 0.
    capacity
        The capacity of right vertices that `capacities` does not name.

    weight, cost
        A score for each edge, where higher or lower is better: a column, "cells", an edge attribute, or an array.
    objective
        "size" for the most pairs and then the best total, or "weight" for the best total.
    demand, demands
        How many right vertices a left vertex may take, like `capacity` and `capacities`.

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
    flags, options = split_keywords({**keywords, "capacities": capacities}, Flags, Options)
    return _run(graph, flags, options, cluster)


def balance(graph: Any, *, cluster: mpcsim.Cluster | None = None, **keywords: Any) -> Allocation:
    """Place every left vertex that has an edge, so that the highest load is least, and prove how close that is.

    `graph`, `epsilon`, `exact`, `seed` and the keywords of reading are as for `allocate`. The result has `max_load`
    and `lower_bound`; some vertex of its `certificate` has at least that load in any placement.

    Examples
    --------
    >>> import mpcsim
    >>> balance({"ann": ["x"], "bo": ["x", "y"], "cy": ["x"]}, cluster=mpcsim.Cluster(backend="inline")).max_load
    2
    """
    flags, options = for_balancing(keywords, Flags)
    return _run(graph, flags, options, cluster)


def _run(graph: Any, flags: Flags, options: Options, cluster: mpcsim.Cluster | None) -> Allocation:
    started = time.perf_counter()
    problem = read_problem(graph, flags)
    for warning in problem.warnings:
        warnings.warn(as_keywords(warning), stacklevel=3)
    read = time.perf_counter()
    with some_cluster(cluster) as running:
        running.start()
        seconds = {"read": read - started, "start": time.perf_counter() - read}
        answer = solve(problem, options, running)
    answer.summary["seconds"] |= seconds
    return Allocation(answer)


def solve(
    problem: Problem,
    options: Options,
    cluster: mpcsim.Cluster,
    log: str | os.PathLike[str] | None = None,
    watch: Watch | None = None,
) -> Answer:
    started = time.perf_counter()
    edges = problem.distinct_edges() if EXACT_UP_TO < len(problem.left) <= 8 * EXACT_UP_TO else len(problem.left)
    scored = problem.scores is not None and not options.balancing
    options = options.settled(edges, cluster, scored, bool(np.any(problem.demands != 1)))
    with handed_out(problem, options, cluster, log, watch) as graph:
        methods.solve(graph, options)
        result = bring_back(graph)
    result.summary["seconds"]["solve"] = time.perf_counter() - started
    return result
