"""The actors write the answer's tables, each its own rows."""

import itertools
import shutil
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mpcalloc.model import limbs
from mpcalloc.model.problem import Facts
from mpcalloc.model.tables import HEADERS
from mpcalloc.read.grid import texts
from mpcalloc.read.ids import take
from mpcalloc.read.shards import SPELT, to_ids
from mpcalloc.report import ranks
from mpcalloc.report.display import MOST_BOTTLENECKS, SHOWN, Highlights
from mpcalloc.report.parts import write_part
from mpcalloc.report.shard_bottlenecks import list_bottlenecks
from mpcalloc.report.tables import Columns, assignment, exact_numbers, table
from mpcalloc.solve import naming
from mpcalloc.solve.answer import list_answer
from mpcalloc.solve.columns import Edges, Lefts
from mpcalloc.solve.graph import Graph
from mpcsim import Block
from mpcsim.files import writing

Rows = dict[str, np.ndarray]


class Layout(NamedTuple):
    folder: Path
    widths: dict[str, int]  # of each side's ids
    has_spellings: bool
    lone: dict[str, int]  # vertices of each side that have no edge
    has_listed: bool  # the table `capacities` has the right vertices that only those name
    capacity: int  # of a right vertex that they do not name


def ids(rows: Rows, column: str) -> Any:
    return to_ids(rows.get(column + SPELT, rows[column]))


def write_tables(
    graph: Graph, layout: Layout, facts: Facts, fractional: bool, levels: list[str] | None
) -> tuple[Highlights, np.ndarray]:
    """Also returns the forbidding costs among the pairs."""
    job = graph.job
    highlights = Highlights(levels=levels)
    forbidding = np.empty(0)

    def write(source: str, name: str, columns: Callable[[Rows], Columns], prefix: str = "part") -> None:
        (layout.folder / name).mkdir(exist_ok=True)
        job.table(source).collect_with(partial(_write, layout.folder / name, columns, prefix))
        job.table(source).drop()

    if facts.score_name and graph.has_flow and not fractional:
        highlights.ranks = _count_ranks(graph, facts, bool(levels))
    naming.name_vertices(graph, layout.widths, layout.has_spellings)
    highest = graph.loads[0] if graph.loads else None
    write("loads", "loads", partial(_loads, highest))
    write("unassigned", "unassigned", _unassigned)
    if layout.lone["left"]:
        write("left.lone", "unassigned", _unassigned, "rest")
    if layout.lone["right"] and layout.has_listed:
        naming.keep_unknown(job.table("right.lone"), job.table("capacities"))
    if layout.lone["right"]:
        write("right.lone", "loads", partial(_loads, layout.capacity if highest is None else highest), "rest")
    if layout.has_listed:
        write("capacities", "loads", partial(_loads, None), "spare")
    if facts.score_name and graph.totals and graph.edges:
        priciest = job.table("prices").collect_with(partial(_priciest, graph.totals.unit))
        highlights.priciest = sorted(itertools.chain(*priciest), key=lambda pair: -pair[1])
        write("prices", "prices", partial(_prices, graph.totals.unit))
    pairs, _ = list_answer(graph, "name", "name")
    if facts.score_name:
        forbidding = np.concatenate(pairs.collect_with(partial(_costs_from, facts.weighing.spread.forbidding)))
    write("pairs", "assignment", partial(_assignment, facts.score_name, fractional))
    write("cut", "certificate", _certificate)
    highlights.bottlenecks = _write_bottlenecks(graph, layout.folder, write)
    return highlights, forbidding


def _write(folder: Path, columns: Callable[[Rows], Columns], prefix: str, machine: int, rows: Rows) -> None:
    write_part(folder, machine, columns(rows), prefix)


def _loads(capacity: int | None, rows: Rows) -> Columns:
    count = len(rows["name"])
    capacities = rows["given"] if capacity is None else np.full(count, capacity)
    return table("loads", ids(rows, "name"), rows.get("load", np.zeros(count, int)), capacities)


def _unassigned(rows: Rows) -> Columns:
    return table("unassigned", ids(rows, "name"))


def _certificate(rows: Rows) -> Columns:
    return table("certificate", ids(rows, "right"))


def _prices(unit: Fraction, rows: Rows) -> Columns:
    return table("prices", ids(rows, "name"), exact_numbers(limbs.to_integers(rows["proof"]), unit))


def _priciest(unit: Fraction, machine: int, rows: Rows) -> list[tuple[str, float]]:
    price = np.where(rows["given"] > 0, limbs.to_floats(rows["proof"]) * float(unit), 0)
    top = np.argsort(-price, kind="stable")[:SHOWN]
    return list(zip(to_ids(rows["name"][top]).to_pylist(), price[top].tolist(), strict=True))


def _costs_from(least: float, machine: int, rows: Rows) -> np.ndarray:
    return np.asarray(rows["cost"][rows["cost"] >= least])


def _assignment(score_name: str, fractional: bool, rows: Rows) -> Columns:
    fraction = rows.get("fraction", np.ones(len(rows["left"]))) if fractional else None
    scores = (rows["cost"] if score_name == "cost" else -rows["cost"]) + 0.0 if score_name else None
    return assignment(ids(rows, "left"), ids(rows, "right"), fraction, score_name, scores)


def _count_ranks(graph: Graph, facts: Facts, are_levels: bool) -> list[int]:
    job = graph.job
    with job.stage("answer"):
        job.compute(_describe_lists)
        graph.by_left.merge_column("best", ranks.both_best, ranks.TOLD)
        graph.by_left.merge_column("degree", "sum")
        job.compute(_survey_ranks)
        surveys = list(itertools.chain(*job.table("ranks").collect_with(_as_surveys)))
        job.table("ranks").drop()
    spread = facts.weighing.spread
    return ranks.counts(
        surveys, spread.largest if spread.is_whole and facts.score_name == "cost" else np.inf, are_levels
    )


def _describe_lists(block: Block) -> None:
    lefts = Lefts(block)
    degree = lefts.rows["degree"] = np.diff(lefts.bounds)
    lefts.rows["best"] = ranks.best_costs(np.repeat(np.arange(len(lefts)), degree), Edges(block).cost, len(lefts))


def _survey_ranks(block: Block) -> None:
    """Writes the table `ranks`, with a row for each machine: its counts by cost and by place, and the two extremes."""
    edges = Edges(block)
    lefts = Lefts(block)
    best = lefts.rows.pop("best")
    rows = np.flatnonzero(edges.flow)
    pairs = edges.rows.select(rows)
    counts = [
        pairs.sums(ranks.told(rank))
        for rank in (edges.cost[rows], ranks.places(best[lefts.of_edges(rows)], edges.cost[rows]))
    ]
    least = np.full(block.count, np.inf)
    longest = np.zeros(block.count)
    np.minimum.at(least, lefts.rows.owners(), best[:, 0])
    np.maximum.at(longest, lefts.rows.owners(), lefts.rows.pop("degree"))
    block["ranks"] = block.one_each(by_cost=counts[0], by_place=counts[1], least=least, longest=longest)


def _as_surveys(machine: int, rows: Rows) -> list[ranks.Survey]:
    return [
        ranks.Survey(
            rows["by_cost"].sum(axis=0), rows["by_place"].sum(axis=0), rows["least"].min(), rows["longest"].max()
        )
    ]


def _write_bottlenecks(graph: Graph, folder: Path, write: Callable[..., None]) -> list[list[Any]]:
    """The actors write their groups, and the driver joins the parts. Returns the largest."""
    parts = folder / "bottlenecks"
    members = folder / "bottleneck_members"
    for made in (parts, members):
        made.mkdir()
    if graph.loads:
        write_part(members, 0, table("bottleneck_members", *[texts([])] * 3), "left")
    else:
        list_bottlenecks(graph)
        for side in ("left", "right"):
            write(f"{side}.members", members.name, partial(_members, side), side)
        write("bottlenecks", parts.name, _groups)
    with writing(folder / "bottlenecks.csv"), (folder / "bottlenecks.csv").open("w+", newline="") as joined:
        print(",".join(HEADERS["bottlenecks"]), file=joined)
        for path in sorted(parts.iterdir()):
            with path.open() as part:
                joined.writelines(itertools.islice(part, 1, None))
        joined.seek(0)
        lines = itertools.islice(joined, 1, 1 + MOST_BOTTLENECKS)
        largest = [[*map(int, line.split(",")), "see bottleneck_members"] for line in lines]
    shutil.rmtree(parts)
    return largest


def _groups(rows: Rows) -> Columns:
    return table("bottlenecks", rows["group"] + 1, *rows["counts"].T[:3], -rows["negated"])


def _members(side: str, rows: Rows) -> Columns:
    group = rows["group"][rows["found"]] + 1
    return table(
        "bottleneck_members", group, take(texts([side]), np.zeros_like(group)), to_ids(rows["name"][rows["found"]])
    )
