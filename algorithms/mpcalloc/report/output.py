"""Write an outcome into a run folder, and commit it."""

import time
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa

import mpcsim
from mpcalloc.errors import Infeasible
from mpcalloc.read import run_tables as reading
from mpcalloc.read.grid import texts
from mpcalloc.report import story
from mpcalloc.report.answer import Answer
from mpcalloc.report.csv_text import write_csv
from mpcalloc.report.display import Highlights, headline, in_own_words
from mpcalloc.report.explain import best_seats
from mpcalloc.report.ownership import CONFLICT, WORKBOOK
from mpcalloc.report.parts import Parts
from mpcalloc.report.run_folder import RunFolder
from mpcalloc.report.tables import Columns, table

_SHEETS = "assignment", "unassigned", "loads", "certificate", "prices", "dropped", "bottlenecks"


def write_run(outcome: Answer | Parts, run: RunFolder) -> Highlights:
    """Returns what to show beside the summary."""
    started = time.perf_counter()
    summary = outcome.summary
    details: Iterable[story.Section] = ()
    if isinstance(outcome, Answer):
        tables = story.tables(outcome)
        for name, columns in tables.items():
            write_csv(run.staging / f"{name}.csv", columns)
        notes = outcome.problem.notes
        highlights = story.highlights(outcome)
        details = story.details(outcome, tables)
    else:
        tables = _read_back(run, summary) if run.xlsx else {}
        notes = outcome.notes
        highlights = outcome.highlights
    if run.xlsx:
        from mpcalloc.report.workbook import write_workbook

        sheets = {name: in_own_words(tables[name], summary) for name in _SHEETS if name in tables}
        summary["warnings"] += write_workbook(
            run.staging / WORKBOOK, [*headline(summary), *summary["warnings"], *notes], sheets
        )
    audit = mpcsim.Audit(run.log)
    for section in story.outline(summary, notes, highlights, *details):
        audit.lead(*section)
    audit.report()
    summary["seconds"]["write"] = time.perf_counter() - started
    run.commit(summary)
    if isinstance(outcome, Answer):
        _add_helpful_seats(outcome, highlights, run)
    return highlights


def _add_helpful_seats(answer: Answer, highlights: Highlights, run: RunFolder) -> None:
    """Add the optional part of the report. The run is already committed, so stopping here loses no result."""
    try:
        highlights.seats = best_seats(answer)
        if highlights.seats:
            audit = mpcsim.Audit(run.path)
            audit.lead(*story.seats_section(answer, highlights.seats))
            audit.report()
    except (OSError, MemoryError):
        highlights.advice.append("There was no room to add the most helpful seats to the report.")
    except KeyboardInterrupt as interrupt:
        interrupt.add_note(f"The allocation is complete, in {run.path}. Its report only lacks the most helpful seats.")
        raise


def _read_back(run: RunFolder, summary: dict[str, Any]) -> dict[str, Columns]:
    """The actors' parts, for a workbook. Each fits a sheet."""
    tables = {}
    for name in _SHEETS:
        if reading.paths_of(run.staging, name)[0].exists():
            rows = reading.whole(run.staging, name, reading.pair_columns(summary) if name == "assignment" else ())
            tables[name] = {key: _column(rows[key].combine_chunks()) for key in rows.column_names}
    return tables


def _column(values: Any) -> Any:
    return values if values.type == pa.large_string() else np.asarray(values.to_numpy())


def write_conflict(conflict: Infeasible, run: RunFolder) -> None:
    sides, names = ([member[part] for member in conflict.members] for part in (0, 1))
    write_csv(run.staging / CONFLICT, table("conflict", texts(sides), texts(names)))
    run.commit_conflict()
