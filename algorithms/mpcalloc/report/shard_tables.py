"""The tables of a sharded run. Each actor writes its own rows as one part, and the driver sees only a few words."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from pathlib import Path

import numpy as np

import mpcsim
from mpcalloc.model import limbs
from mpcalloc.model.summary import Summary
from mpcalloc.model.tables import HEADERS
from mpcalloc.read import run_tables
from mpcalloc.read.flags import CAPACITY
from mpcalloc.read.grid import texts
from mpcalloc.read.shards import ids_in, to_ids
from mpcalloc.report import shard_ranks
from mpcalloc.report.highlights import MOST_BOTTLENECKS, SHOWN, BottleneckRow, Highlights
from mpcalloc.report.run_folder import RunFolder
from mpcalloc.report.shard_bottlenecks import list_bottlenecks
from mpcalloc.report.table_files import TableWriter
from mpcalloc.report.tables import Columns, assignment, exact_numbers, prices_table, repeated, rule_prices_table, table
from mpcalloc.solve import naming
from mpcalloc.solve.graph import PlacedGraph
from mpcalloc.solve.listing import list_answer
from mpcalloc.solve.outcome import Outcome, Storage
from mpcalloc.solve.placement import Placed
from mpcalloc.solve.sharded import ShardPlacement
from mpcalloc.solve.sharded_rules import RuledShardPlacement
from mpcalloc.solve.summary import score_warnings, summarise
from mpcsim.files import writing
from mpcsim.storage import AnyPath, files_under

OwnRows = dict[str, np.ndarray]  # an actor's rows of a table on the machines


@dataclass(frozen=True)
class ShardedSolution:
    """What the driver knows of a solution whose tables the actors have written."""

    summary: Summary
    notes: tuple[str, ...]
    highlights: Highlights


@dataclass(frozen=True)
class _PartWriter:
    job: mpcsim.Job
    folder: AnyPath
    files: TableWriter

    def folder_of(self, name: str) -> AnyPath:
        """Return the folder for a table's parts. A bucket needs no folder to be created."""
        folder = self.folder / name
        if isinstance(folder, Path):
            folder.mkdir(exist_ok=True)
        return folder

    def write(self, source: str, name: str, columns: Callable[[OwnRows], Columns], prefix: str = "part") -> None:
        """Have each actor turn its rows of the table `source` into a part of the run's table `name`, and free them."""
        self.job.table(source).collect_with(partial(_write_part, self.files, self.folder_of(name), columns, prefix))
        self.job.table(source).drop()


def write_tables(shards: ShardPlacement, run: Placed, outcome: Outcome, folder: RunFolder) -> ShardedSolution:
    graph = run.graph
    graph.job.stop_checkpoints()  # Parts are lost with the driver, so a resumed run must write them all again.
    size = shards.size
    writer = _PartWriter(graph.job, folder.parts, TableWriter(folder.options.table_format, shards.id_types))
    levels = shards.surveys[0].levels or []
    has_ranks = size.score_name and outcome.storage is Storage.FLOW and not run.options.fractional
    ranks = shard_ranks.count_ranks(graph, size, bool(levels)) if has_ranks else []
    naming.name_vertices(graph, shards.widths, shards.flags.ignore_case, outcome.storage is Storage.FRACTIONS)
    _write_vertices(writer, shards, None if outcome.highest is None else outcome.highest.load)
    priciest = []
    if size.score_name and outcome.totals and graph.edges and not size.has_rules:
        found = graph.job.table("prices").collect_with(partial(_priciest, outcome.totals.unit))
        priciest = sorted(itertools.chain(*found), key=lambda pair: -pair[1])
        writer.write("prices", "prices", partial(_prices, outcome.totals.unit))
    pairs, _ = list_answer(graph, outcome.storage, "name", "name")
    forbidding = np.empty(0)
    if size.score_name:
        forbidding = np.concatenate(pairs.collect_with(partial(_costs_from, size.weight_scale.precision.forbidding)))
    writer.write("pairs", "assignment", partial(_assignment, size.score_name, run.options.fractional))
    writer.write("cut", "certificate", _certificate)
    bottlenecks = _write_bottlenecks(writer, graph, folder.staging, is_balanced=outcome.highest is not None)

    summary = summarise(run, outcome)
    warnings = [*shards.warnings, *score_warnings(size, forbidding)]
    if graph.rescored_edges:
        repeats = f"{graph.rescored_edges:,} edges repeat one with another score"
        warnings.insert(0, f"{repeats}, and the best counts; delete them to settle it")
    lefts = summary.left + shards.lone["left"]
    rights = summary.right + shards.lone["right"]
    summary = replace(summary, left=lefts, right=rights, warnings=tuple(warnings))
    return ShardedSolution(summary, tuple(shards.notes), Highlights(bottlenecks, ranks, levels, priciest))


def write_ruled_tables(
    shards: RuledShardPlacement, run: Placed, outcome: Outcome, folder: RunFolder
) -> ShardedSolution:
    """Write a run with rules. The driver writes the prices, since it holds the right vertices and their rules."""
    problem = shards.problem
    graph, prices = shards.restore(run.graph, outcome)
    writer = TableWriter(folder.options.table_format, shards.id_types)
    if problem.score_name:
        own_prices = prices["total"].pop(problem.vertex_limit("right").rule.name)
        writer.write(folder.staging, "prices", "prices", prices_table(problem, own_prices))
    writer.write(folder.staging, "rule_prices", "rule_prices", rule_prices_table(problem, prices))
    solution = write_tables(shards, replace(run, graph=graph), outcome, folder)
    warnings = tuple(dict.fromkeys([*solution.summary.warnings, *problem.warnings]))
    summary = replace(solution.summary, right=problem.rights.count, rules=problem.rule_flags, warnings=warnings)
    return replace(solution, summary=summary, notes=tuple(dict.fromkeys([*solution.notes, *problem.notes])))


def _write_vertices(writer: _PartWriter, shards: ShardPlacement, highest_load: int | None) -> None:
    """Write `loads` and `unassigned`, with the vertices that have no edge, and those that only the capacities name."""
    writer.write("loads", "loads", partial(_loads, highest_load))
    writer.write("unassigned", "unassigned", _unassigned)
    if shards.lone["left"]:
        writer.write("left.lone", "unassigned", _unassigned, "rest")
    if shards.lone["right"]:
        if shards.has_table(CAPACITY):
            naming.keep_unknown(writer.job.table("right.lone"), writer.job.table("capacities"))
        capacity = shards.default_of(CAPACITY) if highest_load is None else highest_load
        writer.write("right.lone", "loads", partial(_loads, capacity), "rest")
    if shards.has_table(CAPACITY):
        writer.write("capacities", "loads", partial(_loads, None), "spare")


def _write_bottlenecks(
    writer: _PartWriter, graph: PlacedGraph, staging: Path, is_balanced: bool
) -> list[BottleneckRow]:
    """Have the actors write their groups, join those parts into one file, and return the largest groups."""
    parts = writer.folder_of("bottlenecks")
    members = writer.folder_of("bottleneck_members")
    if is_balanced:
        _write_part(writer.files, members, _no_members, "left", 0, {})
    else:
        list_bottlenecks(graph)
        for side in ("left", "right"):
            writer.write(f"{side}.members", members.name, partial(_members, side), side)
        replace(writer, files=TableWriter("csv")).write("bottlenecks", parts.name, _groups)
    path = staging / "bottlenecks.csv"
    with writing(path), path.open("w+", newline="") as joined:
        print(",".join(HEADERS["bottlenecks"]), file=joined)
        for part in files_under(parts):
            with part.open("rb") as lines:
                joined.writelines(line.decode() for line in itertools.islice(lines, 1, None))
            part.unlink()
        joined.seek(0)
        rows = [map(int, line.split(",")) for line in itertools.islice(joined, 1, 1 + MOST_BOTTLENECKS)]
    parts.rmdir()
    if writer.files.format != "csv":
        groups = run_tables.whole(staging, "bottlenecks")
        writer.files.write(
            staging, parts.name, parts.name, {name: groups[name].to_numpy() for name in groups.column_names}
        )
        path.unlink()
    return [BottleneckRow._make([*row, "see bottleneck_members"]) for row in rows]


# The rest runs on the actors.


def _write_part(
    files: TableWriter, folder: AnyPath, columns: Callable[[OwnRows], Columns], prefix: str, machine: int, rows: OwnRows
) -> None:
    if isinstance(folder, Path) and not folder.is_dir():
        raise mpcsim.InputError(f"a node cannot see {folder}; with shards, --out must be a bucket or a shared folder")
    files.write(folder, f"{prefix}-{machine:08d}", folder.name, columns(rows))


def _loads(capacity: int | None, rows: OwnRows) -> Columns:
    count = len(rows["name"])
    capacities = rows["given"] if capacity is None else np.full(count, capacity)
    return table("loads", ids_in(rows, "name"), rows.get("load", np.zeros(count, int)), capacities)


def _unassigned(rows: OwnRows) -> Columns:
    return table("unassigned", ids_in(rows, "name"))


def _certificate(rows: OwnRows) -> Columns:
    return table("certificate", ids_in(rows, "right"))


def _prices(unit: Fraction, rows: OwnRows) -> Columns:
    return table("prices", ids_in(rows, "name"), exact_numbers(limbs.to_integers(rows["proof"]), unit))


def _priciest(unit: Fraction, machine: int, rows: OwnRows) -> list[tuple[str, float]]:
    price = np.where(rows["given"] > 0, limbs.to_floats(rows["proof"]) * float(unit), 0)
    top = np.argsort(-price, kind="stable")[:SHOWN]
    return list(zip(to_ids(rows["name"][top]).to_pylist(), price[top].tolist(), strict=True))


def _costs_from(least: float, machine: int, rows: OwnRows) -> np.ndarray:
    return np.asarray(rows["cost"][rows["cost"] >= least])


def _assignment(score_name: str, fractional: bool, rows: OwnRows) -> Columns:
    fraction = rows.get("fraction", np.ones(len(rows["left"]))) if fractional else None
    scores = None
    if score_name:
        scores = (rows["cost"] if score_name == "cost" else -rows["cost"]) + 0.0  # adding 0 turns -0.0 into 0.0
    return assignment(ids_in(rows, "left"), ids_in(rows, "right"), fraction, score_name, scores)


def _groups(rows: OwnRows) -> Columns:
    return table("bottlenecks", rows["group"] + 1, *rows["counts"].T[:3], -rows["negated"])


def _members(side: str, rows: OwnRows) -> Columns:
    group = rows["group"][rows["found"]] + 1
    return table("bottleneck_members", group, repeated(side, len(group)), to_ids(rows["name"][rows["found"]]))


def _no_members(rows: OwnRows) -> Columns:
    return table("bottleneck_members", texts([]), texts([]), texts([]))
