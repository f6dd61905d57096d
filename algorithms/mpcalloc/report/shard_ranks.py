"""Count the choices that were received in a sharded run, on the machines. `ranks` defines the counts."""

import numpy as np

from mpcalloc.model.problem import InstanceSize
from mpcalloc.report import ranks
from mpcalloc.solve.columns import EdgeColumns, LeftColumns
from mpcalloc.solve.graph import PlacedGraph
from mpcsim import Block


def count_ranks(graph: PlacedGraph, size: InstanceSize, are_levels: bool) -> list[int]:
    job = graph.job
    with job.stage("answer"):
        job.compute(_describe_lists)
        graph.by_left.merge_column("best", ranks.both_best, ranks.SEPARATE_RANKS)
        graph.by_left.merge_column("degree", "sum")
        job.compute(_count_on_each_machine)
        counts = job.table("ranks").collect_with(_counts_of_actor)
        job.table("ranks").drop()
    precision = size.weight_scale.precision
    may_be_ranks = precision.is_whole and size.score_name == "cost"
    return ranks.combined(counts, precision.largest if may_be_ranks else np.inf, are_levels)


def _describe_lists(block: Block) -> None:
    """Write each left vertex's `degree` and its `best` costs, as far as this machine holds its edges."""
    lefts = LeftColumns(block)
    degree = np.diff(lefts.bounds)
    owner = np.repeat(np.arange(len(lefts)), degree)
    lefts.rows["degree"] = degree
    lefts.rows["best"] = ranks.best_costs(owner, EdgeColumns(block).cost, len(lefts))


def _count_on_each_machine(block: Block) -> None:
    """Write the table `ranks`, with the fields of a `RankCounts` for each machine."""
    edges = EdgeColumns(block)
    lefts = LeftColumns(block)
    best = lefts.rows.pop("best")
    rows = np.flatnonzero(edges.flow)
    pairs = edges.rows.select(rows)
    by_cost = pairs.sums(ranks.one_hot(edges.cost[rows]))
    by_place = pairs.sums(ranks.one_hot(ranks.places(best[lefts.of_edges(rows)], edges.cost[rows])))
    least = np.full(block.count, np.inf)
    longest = np.zeros(block.count)
    np.minimum.at(least, lefts.rows.owners(), best[:, 0])
    np.maximum.at(longest, lefts.rows.owners(), lefts.rows.pop("degree"))
    block["ranks"] = block.one_each(by_cost=by_cost, by_place=by_place, least=least, longest=longest)


def _counts_of_actor(machine: int, rows: dict[str, np.ndarray]) -> ranks.RankCounts:
    by_cost = rows["by_cost"].sum(axis=0)
    by_place = rows["by_place"].sum(axis=0)
    return ranks.RankCounts(by_cost, by_place, rows["least"].min(), rows["longest"].max())
