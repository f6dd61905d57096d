"""`allocate` and `balance`. Their keywords are the fields of `Flags` and `Options`, spelt out for editors."""

import os
import warnings
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import Any, Literal, Never

import mpcsim
from mpcalloc import pipeline
from mpcalloc.backends import checked
from mpcalloc.model.keywords import ClusterFlags, filled, flags_of, refuse_unknown
from mpcalloc.model.options import Options, refuse_for_balancing
from mpcalloc.read.flags import ColumnName, Flags, Given, is_path
from mpcalloc.read.formats.frames import is_a
from mpcalloc.report.allocation import Allocation
from mpcalloc.report.progress import round_progress
from mpcalloc.solve.placement import LogFolder
from mpcalloc.solve.progress import Watch
from mpcsim.errors import as_keywords

ColumnNames = ColumnName | Sequence[ColumnName]


def allocate(
    graph: Given,
    capacities: Given = None,
    *,
    cluster: mpcsim.Cluster | None = None,
    capacity: float | None = None,
    capacity_column: ColumnName | None = None,
    capacities_sheet: str | None = None,
    epsilon: float | None = None,
    exact: bool = False,
    seed: int = 0,
    left: Any = None,
    right: Any = None,
    choices: ColumnNames | None = None,
    split: str | None = None,
    adjacency: bool = False,
    matrix: bool = False,
    transpose: bool = False,
    ignore: ColumnNames | None = None,
    ignore_case: bool = False,
    header: bool | None = None,
    header_rows: int | None = None,
    no_edge: Any = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    weight: Any = None,
    cost: Any = None,
    levels: str | Sequence[str] | None = None,
    demand: int | None = None,
    demands: Given = None,
    demand_column: ColumnName | None = None,
    minimum: int | None = None,
    minimums: Given = None,
    minimum_column: ColumnName | None = None,
    minimum_demand: int | None = None,
    minimum_demands: Given = None,
    minimum_demand_column: ColumnName | None = None,
    require: Given = None,
    forbid: Given = None,
    groups: Given = None,
    group_capacity: int | None = None,
    group_capacities: Given = None,
    clashes: Given = None,
    kinds: Given = None,
    kind_limit: int | None = None,
    previous: Given = None,
    move_cost: float | None = None,
    supply: int | None = None,
    supplies: Given = None,
    supply_column: ColumnName | None = None,
    use: Any = None,
    closable: bool = False,
    unlisted: float | None = None,
    priorities: Given = None,
    priority_column: ColumnName | None = None,
    lottery: bool = False,
    keep: ColumnNames | None = None,
    objective: Literal["size", "weight", "worst", "greedy", "generous"] | None = None,
    time_limit: float | None = None,
    start: Given = None,
    log: str | os.PathLike[str] | None = None,
    progress: bool | Watch = False,
    fractional: bool = False,
    method: Literal["auto", "proportional", "loose", "compressed", "paper"] | None = None,
    step: float | None = None,
    iterations: int | None = None,
    arboricity: float | None = None,
    long_schedule: bool = False,
    looseness: float | None = None,
    phase_length: int | None = None,
    samples: int | None = None,
    **unknown: Never,
) -> Allocation:
    """Assign as many left vertices as possible to right vertices, and prove how close to the optimum that is.

    The keywords that are not listed here are the flags of `mpcalloc solve`.

    Parameters
    ----------
    graph
        A pair of arrays of ids, a list of pairs, a dict of lists, a data frame, a SciPy sparse matrix (rows are
        left), a NetworkX graph, a path or a URL; with `matrix=True` also a dense array. The actors read a large folder
        of shards, Parquet file or Ray `Dataset` themselves. A PyArrow dataset or `RecordBatchReader` and a Polars
        `LazyFrame` are loaded whole into this process.
    capacities
        A number, an array indexed by right id, a mapping, a data frame or a path. The default is 1.
    epsilon
        Stop once `upper_bound <= (1 + epsilon) * size`. The default is 0.01, or 0 where that is about as fast and no
        budget or method is given.
    exact
        Prove that the result is optimal, as `epsilon=0` does.
    cluster
        Where to run. By default up to 100,000 edges run inline; for more a local Ray starts, and stops at the end.
    left, right
        The columns of a data frame or a file. For a NetworkX graph, `left` is its left nodes; by default
        those whose attribute `bipartite` is 0.
    capacity
        The capacity of right vertices that `capacities` does not name.
    weight
        A score for each edge, where higher is better: a column, "cells", an edge attribute, or an array.
    cost
        A score in the same forms, where lower is better.
    objective
        "size" for the most pairs and then the best total, "weight" for the best total, or "worst" for the most
        pairs, then the best worst pair, then the best total. After the most pairs, "greedy" seeks the most first
        choices, then the most second choices, and so on; and "generous" the fewest of the worst rank, and so on.
    demand, demands
        How many right vertices a left vertex may take, like `capacity` and `capacities`.
    minimum, minimums
        The least load of a right vertex, in the same forms as `capacity` and `capacities`.
    minimum_demand, minimum_demands
        How many right vertices a left vertex must get at least, in the same forms as `capacity` and `capacities`.
    require, forbid
        Pairs that must be chosen, or must not: a path, a data frame, a mapping or a list of pairs.
    groups
        Each right vertex's group.
    group_capacity, group_capacities
        The most pairs that the right vertices of one group may have together.
    clashes
        Each right vertex's period. A left vertex takes at most one right vertex of a period.
    kinds
        Each left vertex's kind.
    kind_limit
        The most left vertices of one kind that a right vertex may take.
    previous
        An earlier allocation, of which as many pairs are kept as the objective allows.
    move_cost
        How much better each pair counts if it is kept from `previous`.
    use
        How much of its right vertex's capacity a pair takes: a column, or an array. Capacities may then have decimals.
    supply, supplies
        How many identical clients a left vertex stands for, like `capacity` and `capacities`.
    closable
        Whether a right vertex may take nobody instead of its minimum.
    unlisted
        The score of every pair that the graph does not list.
    priorities
        Each left vertex's priority. Priority 1 is served first.
    lottery
        Whether to break the remaining ties by a draw, which depends only on `seed` and the ids.
    keep
        Columns that are copied into the results.
    time_limit
        The seconds that an integer search may take. The default is 60.
    start
        An earlier `Allocation` or run folder, from whose prices the solve starts.
    log
        A folder for the audit log, which is then kept and can be followed while the job runs.
    progress
        True to show the rounds on a terminal, or a function that is given each round's label and number, the size so
        far and its bound.

    Returns
    -------
    Allocation
        If the method stopped short of the gap, its `proven` is False and its `ratio` is the true one.

    Raises
    ------
    Infeasible
        If the rules cannot hold together.

    Examples
    --------
    >>> import mpcsim
    >>> with mpcsim.Cluster(machines=2, backend="inline") as cluster:
    ...     result = allocate((["ann", "bo", "bo"], ["x", "x", "y"]), {"x": 1, "y": 1}, cluster=cluster)
    >>> result.left.tolist(), result.right.tolist(), result.upper_bound
    (['ann', 'bo'], ['x', 'y'], 2)
    """
    keywords = dict(locals())
    refuse_unknown(unknown, Flags, Options)
    return _run(graph, filled(Flags, keywords), Options.given(keywords), cluster, log, progress)


def balance(
    graph: Given,
    *,
    cluster: mpcsim.Cluster | None = None,
    epsilon: float | None = None,
    exact: bool = False,
    seed: int = 0,
    left: Any = None,
    right: Any = None,
    choices: ColumnNames | None = None,
    split: str | None = None,
    adjacency: bool = False,
    matrix: bool = False,
    transpose: bool = False,
    ignore: ColumnNames | None = None,
    ignore_case: bool = False,
    header: bool | None = None,
    header_rows: int | None = None,
    no_edge: Any = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    keep: ColumnNames | None = None,
    demand: int | None = None,
    demands: Given = None,
    demand_column: ColumnName | None = None,
    minimum: int | None = None,
    minimums: Given = None,
    minimum_column: ColumnName | None = None,
    minimum_demand: int | None = None,
    minimum_demands: Given = None,
    minimum_demand_column: ColumnName | None = None,
    require: Given = None,
    forbid: Given = None,
    groups: Given = None,
    group_capacity: int | None = None,
    group_capacities: Given = None,
    clashes: Given = None,
    kinds: Given = None,
    kind_limit: int | None = None,
    previous: Given = None,
    supply: int | None = None,
    supplies: Given = None,
    supply_column: ColumnName | None = None,
    log: str | os.PathLike[str] | None = None,
    progress: bool | Watch = False,
    **unknown: Never,
) -> Allocation:
    """Place every left vertex that has an edge, so that the highest load is least, and prove how close that is.

    `graph`, `epsilon`, `exact`, `seed` and the keywords of reading are as for `allocate`. The result has `max_load`
    and `lower_bound`; some vertex of its `certificate` has at least that load in any placement.

    With demands or rules, which are also as for `allocate`, it chooses as many pairs as they allow. The highest load
    comes next, and then the fewest changes to `previous`.

    Examples
    --------
    >>> import mpcsim
    >>> balance({"ann": ["x"], "bo": ["x", "y"], "cy": ["x"]}, cluster=mpcsim.Cluster(backend="inline")).max_load
    2
    """
    keywords = dict(locals())
    refuse_for_balancing(unknown, Flags, Options)
    refuse_unknown(unknown.keys() - flags_of(Flags, Options).keys(), Flags)
    return _run(graph, filled(Flags, keywords), Options.given(keywords, balancing=True), cluster, log, progress)


def _run(
    graph: Given, flags: Flags, options: Options, cluster: mpcsim.Cluster | None, log: LogFolder, progress: bool | Watch
) -> Allocation:
    told: list[str] = []

    def warn_of_input(notes: Sequence[str], doubts: Sequence[str]) -> None:
        told.extend(doubts)
        for doubt in doubts:
            warnings.warn(as_keywords(doubt), stacklevel=5)

    with round_progress() if progress is True else nullcontext(progress or None) as watch:
        request = pipeline.Request(graph, flags, options, checked(cluster) or ClusterFlags(), warn_of_input, watch, log)
        allocation = _from_pieces(request) or Allocation(pipeline.solve_on_driver(request))
    for warning in allocation.warnings:
        if warning not in told:
            warnings.warn(as_keywords(warning), stacklevel=3)
    return allocation


def _from_pieces(request: pipeline.Request) -> Allocation | None:
    if not is_path(request.edges) and not is_a(request.edges, "ray.data", "Dataset"):
        return None
    from mpcalloc.large_input import allocate_on_actors

    if isinstance(request.flags.capacities, int | float) and request.flags.capacity is None:
        request = replace(request, flags=replace(request.flags, capacities=None, capacity=request.flags.capacities))
    return allocate_on_actors(request)
