"""Write a solution or a conflict into a run folder, and commit it."""

import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa

import mpcsim
from mpcalloc.errors import Infeasible
from mpcalloc.model.problem import Problem
from mpcalloc.model.solution import Solution
from mpcalloc.model.summary import Summary
from mpcalloc.model.tables import HEADERS
from mpcalloc.read import ids, run_tables
from mpcalloc.read.grid import texts
from mpcalloc.report import sections
from mpcalloc.report.bottlenecks import find_groups
from mpcalloc.report.csv_text import write_csv
from mpcalloc.report.explain import findings_of
from mpcalloc.report.highlights import Highlights, highlights_of
from mpcalloc.report.lists import lists_to_send
from mpcalloc.report.ownership import CONFLICT, WORKBOOK
from mpcalloc.report.planning import plan_of_solution
from mpcalloc.report.run_folder import RunFolder
from mpcalloc.report.shard_tables import ShardedSolution
from mpcalloc.report.table_files import TableWriter, join_parts
from mpcalloc.report.tables import Columns, Values, in_own_words, table, tables_of
from mpcalloc.report.terminal import headline, ties_sentence
from mpcsim.storage import local_copy

_SHEETS = "assignment", "unassigned", "short", "changes", "loads", "certificate", "prices", "dropped", "bottlenecks"


def write_run(solution: Solution | ShardedSolution, folder: RunFolder) -> tuple[Summary, Highlights]:
    """Return the summary as it was written, and what to show beside it."""
    started = time.perf_counter()
    table_format = folder.options.table_format
    summary = replace(solution.summary, table_format=None if table_format == "csv" else table_format)
    if isinstance(solution, Solution):
        groups = find_groups(solution)
        tables = tables_of(solution, groups)
        writer = TableWriter(table_format, _id_types(solution.problem) if table_format != "csv" else {})
        for name, columns in tables.items():
            writer.write(folder.staging, name, name, columns)
        notes = solution.problem.notes
        highlights = highlights_of(solution, groups)
        details = list(sections.details(solution, groups, tables, highlights))
        plan = None if solution.problem.uses is None else plan_of_solution(solution)
    else:
        if folder.joins_parts:
            _join_tables(folder)
        tables = _read_back(folder, summary) if folder.options.xlsx else {}
        notes = solution.notes
        highlights = solution.highlights
        details = []
        plan = solution.plan
    if plan is not None:
        plan.save(folder.staging)
    if folder.options.xlsx:
        lists = lists_to_send(solution) if isinstance(solution, Solution) else {}
        summary = _write_workbook(folder, summary, notes, tables, lists)
    if highlights.bottlenecks:
        details.append(sections.bottlenecks(summary, highlights))
    audit = mpcsim.Audit(folder.log)
    for section in (*sections.opening(summary, notes, highlights), *details):
        audit.attach(*section)
    audit.report()
    summary = replace(summary, seconds=replace(summary.seconds, write=time.perf_counter() - started))
    folder.commit(summary)
    if isinstance(solution, Solution):
        highlights = _add_helpful_seats(solution, highlights, folder)
    return summary, highlights


def _join_tables(folder: RunFolder) -> None:
    for name in HEADERS:
        if (folder.parts / name).is_dir():
            join_parts(folder.parts / name, folder.staging / f"{name}.{folder.options.table_format}")


def _id_types(problem: Problem) -> dict[str, str]:
    """Return the integer type of each side whose ids all fit it. Other files may have added ids that do not."""
    fitting = {}
    for side, type_name in problem.id_types.items():
        names = [ids.text_of(problem.lefts if side == "left" else problem.rights)]
        if side == "right" and problem.unused is not None:
            names.append(problem.unused.ids)
        if all(ids.are_integers(each, type_name) for each in names):
            fitting[side] = type_name
    return fitting


def write_conflict(conflict: Infeasible, folder: RunFolder) -> None:
    sides, names = ([member[part] for member in conflict.members] for part in (0, 1))
    write_csv(folder.staging / CONFLICT, table("conflict", texts(sides), texts(names)))
    folder.commit_conflict()


def _write_workbook(
    folder: RunFolder, summary: Summary, notes: tuple[str, ...], tables: dict[str, Columns], lists: dict[str, Columns]
) -> Summary:
    """Return the summary with any warning about the workbook."""
    from mpcalloc.report.workbook import write_workbook

    sheets = {name: in_own_words(tables[name], summary) for name in _SHEETS if name in tables} | lists
    warnings = write_workbook(folder.staging / WORKBOOK, [*headline(summary), *summary.warnings, *notes], sheets)
    return replace(summary, warnings=(*summary.warnings, *warnings))


def _add_helpful_seats(solution: Solution, highlights: Highlights, folder: RunFolder) -> Highlights:
    """Add the optional part of the report. The run is already committed, so stopping here loses no result."""
    try:
        seats, tied = findings_of(solution)
        ties = [ties_sentence(solution.summary, tied)] if tied else []
        if (seats or ties) and isinstance(folder.path, Path):  # A bucket's published report is not rewritten.
            audit = mpcsim.Audit(folder.path)
            for section in sections.findings(solution.summary, seats, ties):
                audit.attach(*section)
            audit.report()
    except (OSError, MemoryError):
        advice = "There was no room to add the most helpful seats to the report."
        return replace(highlights, advice=[*highlights.advice, advice])
    except KeyboardInterrupt as interrupt:
        interrupt.add_note(f"The allocation is complete, in {folder.path}. Its report lacks only the helpful seats.")
        raise
    return replace(highlights, helpful_seats=[str(seat.right) for seat in seats], advice=[*highlights.advice, *ties])


def _read_back(folder: RunFolder, summary: Summary) -> dict[str, Columns]:
    """Read the tables that the actors wrote, for the workbook. Each is known to fit a sheet."""
    tables = {}
    for name in _SHEETS:
        with local_copy(folder.parts, name.__eq__) as parts:
            home = parts if (parts / name).is_dir() else folder.staging
            if run_tables.paths_of(home, name, folder.options.table_format)[0].exists():
                rows = pa.concat_tables(run_tables.batches_of_run(home, name, summary))
                tables[name] = {key: _as_values(rows[key].combine_chunks()) for key in rows.column_names}
    return tables


def _as_values(column: pa.Array) -> Values:
    return column if column.type == pa.large_string() else np.asarray(column.to_numpy())
