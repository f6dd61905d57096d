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
from mpcalloc.model.objective import PROFILES, BestWorstPair, KeepEarlierPairs
from mpcalloc.model.summary import Summary
from mpcalloc.model.tables import HEADERS
from mpcalloc.read import run_tables
from mpcalloc.read.flags import CAPACITY
from mpcalloc.read.grid import texts
from mpcalloc.read.id_words import to_ids
from mpcalloc.read.shards import ids_in
from mpcalloc.report import shard_ranks
from mpcalloc.report.highlights import MOST_BOTTLENECKS, SHOWN, BottleneckRow, Highlights
from mpcalloc.report.planning import plan_of
from mpcalloc.report.run_folder import RunFolder
from mpcalloc.report.shard_bottlenecks import list_bottlenecks
from mpcalloc.report.table_files import TableWriter
from mpcalloc.report.tables import (
    Columns,
    assignment,
    change_names,
    exact_numbers,
    loads_table,
    prices_table,
    repeated,
    rule_prices_table,
    table,
    vanished,
)
from mpcalloc.serve.plan import Plan
from mpcalloc.solve import naming
from mpcalloc.solve.columns import EARLIER, EdgeColumns, LeftColumns, SlotColumns
from mpcalloc.solve.graph import PlacedGraph
from mpcalloc.solve.listing import list_answer
from mpcalloc.solve.outcome import Outcome, Storage
from mpcalloc.solve.placement import Placed, Started
from mpcalloc.solve.reduced import capacity_prices, cut_of, split_prices
from mpcalloc.solve.sharded import ShardPlacement
from mpcalloc.solve.sharded_rules import RuledShardPlacement
from mpcalloc.solve.stages import Method, run_stages
from mpcalloc.solve.summary import added_columns, score_warnings, summarise, with_rule_figures
from mpcsim import Block
from mpcsim.files import writing
from mpcsim.storage import AnyPath, files_under

OwnRows = dict[str, np.ndarray]  # an actor's rows of a table on the machines


@dataclass(frozen=True)
class ShardedSolution:
    """What the driver knows of a solution whose tables the actors have written."""

    summary: Summary
    notes: tuple[str, ...]
    highlights: Highlights
    audit: mpcsim.Audit
    id_types: dict[str, str]
    plan: Plan | None = None


@dataclass(frozen=True)
class _PartWriter:
    job: mpcsim.Job
    folder: AnyPath
    files: TableWriter
    is_shared: bool  # whether the actors can write to the folder; otherwise their rows pass through the driver

    def folder_of(self, name: str) -> AnyPath:
        """Return the folder for a table's parts. A bucket needs no folder to be created."""
        folder = self.folder / name
        if isinstance(folder, Path):
            folder.mkdir(exist_ok=True)
        return folder

    def write(self, source: str, name: str, columns: Callable[[OwnRows], Columns], prefix: str = "part") -> None:
        """Have each actor turn its rows of the table `source` into a part of the run's table `name`, and free them."""
        write = partial(_write_part, self.files, self.folder_of(name), columns, prefix)
        if self.is_shared:
            self.job.table(source).collect_with(write)
        else:
            write(0, self.job.table(source).collect())
        self.job.table(source).drop()


def _writer(shards: ShardPlacement, job: mpcsim.Job, folder: RunFolder) -> _PartWriter:
    job.stop_checkpoints()  # Parts are lost with the driver, so a resumed run must write them all again.
    return _PartWriter(job, folder.parts, TableWriter(folder.options.table_format, shards.id_types), folder.is_shared)


def write_tables(shards: ShardPlacement, run: Placed, outcome: Outcome, folder: RunFolder) -> ShardedSolution:
    """Make the actors write their parts of a run's tables.

    With rules, the driver writes the tables about the right vertices, since it holds those.
    """
    graph = run.graph
    size = shards.size
    writer = _writer(shards, graph.job, folder)
    levels = shards.surveys[0].levels or []
    has_ranks = size.score_name and outcome.storage is Storage.FLOW and not run.options.fractional
    ranks = shard_ranks.count_ranks(graph, size, bool(levels)) if has_ranks and not size.has_supplies else []
    naming.name_vertices(graph, shards.widths, shards.flags.ignore_case, outcome.storage is Storage.FRACTIONS)
    short = _write_left_vertices(writer, shards)
    priciest = []
    if size.has_rules:
        graph.job.table("loads").drop()
    else:
        _write_loads(writer, shards, None if outcome.highest is None else outcome.highest.load)
    if size.score_name and outcome.totals and graph.edges and not size.has_rules:
        found = graph.job.table("prices").collect_with(partial(_priciest, outcome.totals.unit))
        priciest = sorted(itertools.chain(*found), key=lambda pair: -pair[1])
        writer.write("prices", "prices", partial(_prices, outcome.totals.unit))
    if size.weight_scale.premium:
        graph.by_right.spread_slots("name", "id")
        graph.job.compute(_list_changes)
        writer.write("changes", "changes", _changes)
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
    summary = replace(summary, short=short, added_columns=added_columns(size))
    highlights = Highlights(bottlenecks, ranks, levels, priciest)
    return ShardedSolution(summary, tuple(shards.notes), highlights, graph.job.audit, shards.id_types)


def solve_shards(shards: ShardPlacement, started: Started, method: Method, folder: RunFolder) -> ShardedSolution:
    """Solve a folder of shards, and write its tables."""
    if isinstance(shards, RuledShardPlacement):
        return _solve_with_rules(shards, started, method, folder)
    run = started.place()
    return write_tables(shards, run, run_stages(run, method), folder)


def _solve_with_rules(
    shards: RuledShardPlacement, started: Started, method: Method, folder: RunFolder
) -> ShardedSolution:
    run, outcome, priced_problem, rule_prices = shards.solve(started, method)
    problem = shards.problem
    graph = shards.restore(run.job, cut_of(priced_problem, rule_prices))
    writer = _writer(shards, run.job, folder)
    prices, others = split_prices(priced_problem, rule_prices)
    tables = {
        "rule_prices": rule_prices_table(priced_problem, others),
        "loads": loads_table(problem, shards.loads(graph)),
    }
    if prices is not None:
        tables["prices"] = prices_table(problem, prices)
    kept = 0
    if earlier := problem.objective.stage(KeepEarlierPairs):
        kept = int(mpcsim.total(run.job, _count_kept))
        tables["dropped"] = vanished(earlier)
        removed = tables["dropped"] | {"change": change_names(np.zeros(len(earlier.vanished), bool))}
        writer.files.write(writer.folder_of("changes"), "rest-00000000", "changes", removed)
    worst = -mpcsim.total(run.job, _worst_cost, op="max") if problem.objective.has(BestWorstPair) else np.inf
    for name, columns in tables.items():
        writer.files.write(folder.staging, name, name, columns)
    solution = write_tables(shards, replace(run, graph=graph), replace(outcome, storage=Storage.FLOW), folder)
    scale = shards.size.weight_scale
    summary = with_rule_figures(solution.summary, problem, scale, outcome, kept, worst if worst < np.inf else None)
    warnings = tuple(dict.fromkeys([*summary.warnings, *problem.warnings]))
    is_widened = shards.flags.rules or problem.objective.name in PROFILES  # by the right ids that only other files name
    summary = replace(summary, right=problem.rights.count if is_widened else summary.right, warnings=warnings)
    notes = tuple(dict.fromkeys([*solution.notes, *problem.notes]))
    plan = (
        plan_of(problem, prices or capacity_prices(problem, rule_prices, "size"), summary)
        if shards.size.has_uses
        else None
    )
    return replace(solution, summary=summary, notes=notes, plan=plan)


def _write_left_vertices(writer: _PartWriter, shards: ShardPlacement) -> int:
    """Write `unassigned`, with the vertices that have no edge, and any `short`. Return how many are short."""
    writer.write("unassigned", "unassigned", _unassigned)
    if shards.lone["left"]:
        writer.write("left.lone", "unassigned", _unassigned, "rest")
    if not shards.size.has_demands and not shards.size.has_supplies:
        return 0
    short = int(mpcsim.aggregate(writer.job.table("short"), op="count"))
    if short:
        writer.write("short", "short", _short)
    return short


def _write_loads(writer: _PartWriter, shards: ShardPlacement, highest_load: int | None) -> None:
    """Write the loads, including those of right vertices that have no edge or that only the capacities name."""
    writer.write("loads", "loads", partial(_loads, highest_load))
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
    further = {name: rows[name] for name in ("units", "use") if name in rows}
    return assignment(ids_in(rows, "left"), ids_in(rows, "right"), fraction, score_name, scores) | further


def _short(rows: OwnRows) -> Columns:
    return table("short", ids_in(rows, "name"), rows["received"], rows["demand"])


def _count_kept(block: Block) -> np.ndarray:
    edges = EdgeColumns(block)
    return edges.rows.sums((edges.role & EARLIER != 0) & (edges.flow > 0))


def _worst_cost(block: Block) -> np.ndarray:
    edges = EdgeColumns(block)
    rows = np.flatnonzero(edges.flow)
    worst = np.full(block.count, -np.inf)
    np.maximum.at(worst, edges.rows.owners_at(rows), edges.cost[rows])
    return worst


def _list_changes(block: Block) -> None:
    edges = EdgeColumns(block)
    lefts = LeftColumns(block)
    rows = np.flatnonzero((edges.role & EARLIER != 0) != (edges.flow > 0))
    changes = block["changes"] = edges.rows.select(rows, "flow")
    changes["left"] = lefts.rows["name"][lefts.of_edges(rows)]
    changes["right"] = SlotColumns(block).rows.pop("id")[edges.slot[rows]]


def _changes(rows: OwnRows) -> Columns:
    return table("changes", ids_in(rows, "left"), ids_in(rows, "right"), change_names(rows["flow"] > 0))


def _groups(rows: OwnRows) -> Columns:
    return table("bottlenecks", rows["group"] + 1, *rows["counts"].T[:3], -rows["negated"])


def _members(side: str, rows: OwnRows) -> Columns:
    group = rows["group"][rows["found"]] + 1
    return table("bottleneck_members", group, repeated(side, len(group)), to_ids(rows["name"][rows["found"]]))


def _no_members(rows: OwnRows) -> Columns:
    return table("bottleneck_members", texts([]), texts([]), texts([]))
