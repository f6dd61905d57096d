"""`allocate`: read, hand out, run the stages, collect."""

import dataclasses
import difflib
import os
import time
from typing import Any

import mpcsim
from mpcalloc import methods
from mpcalloc.machines.handout import Watch, bring_back, handed_out, some_cluster
from mpcalloc.options import Options
from mpcalloc.problem import Problem
from mpcalloc.readers.flags import Flags
from mpcalloc.readers.objects import read_object
from mpcalloc.results.allocation import Allocation
from mpcalloc.results.answer import Answer

_CLUSTERS = ("machines", "words", "alpha", "actors", "backend", "address", "checkpoint", "resume")


def allocate(
    graph: Any, capacities: Any = None, *, cluster: mpcsim.Cluster | None = None, **keywords: Any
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
    flags, options = split_keywords({**keywords, "capacities": capacities})
    started = time.perf_counter()
    problem = read_object(graph, flags)
    read = time.perf_counter()
    with some_cluster(cluster) as running:
        running.start()
        seconds = {"read": read - started, "start": time.perf_counter() - read}
        answer = solve(problem, options, running)
    answer.summary["seconds"] |= seconds
    return Allocation(answer)


def split_keywords(keywords: dict[str, Any]) -> tuple[Flags, Options]:
    """Those that say how to read the problem, and those that say how to solve it."""
    if keywords.pop("exact", False):
        keywords["epsilon"] = 0
    reading, solving = ([field.name for field in dataclasses.fields(kind)] for kind in (Flags, Options))
    for name in keywords.keys() - {*reading, *solving}:
        near = difflib.get_close_matches(name, [*reading, *solving, "exact"], 1)
        hint = f"; did you mean {near[0]!r}?" if near else ""
        raise TypeError(
            f"unexpected keyword argument {name!r}{'; give it to mpcsim.Cluster' if name in _CLUSTERS else hint}"
        )
    flags = Flags(**{name: value for name, value in keywords.items() if name in reading})
    return flags, Options(**{name: value for name, value in keywords.items() if name in solving})


def solve(
    problem: Problem,
    options: Options,
    cluster: mpcsim.Cluster,
    log: str | os.PathLike[str] | None = None,
    watch: Watch | None = None,
) -> Answer:
    started = time.perf_counter()
    with handed_out(problem, options, cluster, log, watch) as graph:
        methods.solve(graph, options)
        result = bring_back(graph)
    result.summary["seconds"]["solve"] = time.perf_counter() - started
    return result
