"""The sections with which the HTML report of an allocation opens."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mpcalloc.model.solution import Solution
from mpcalloc.model.summary import Summary
from mpcalloc.read.account import plural
from mpcalloc.report.bottlenecks import BottleneckGroups
from mpcalloc.report.explain import Seat
from mpcalloc.report.highlights import Highlights
from mpcalloc.report.tables import Columns, in_own_words
from mpcalloc.report.terminal import headline

MOST_ROWS = 5000  # of a table in the report
_MOST_CHARACTERS = 80  # of an id in such a table


class Section(NamedTuple):
    """The arguments of `Audit.lead`."""

    title: str
    lines: Sequence[str]
    columns: Sequence[str] = ()
    rows: Sequence[Sequence[object]] = ()
    style: str = ""


def opening(summary: Summary, notes: Sequence[str], highlights: Highlights) -> Iterator[Section]:
    style = "good" if summary.proven else "warning"
    yield Section("Allocation", [*headline(summary), *highlights.lines()], style=style)
    if summary.warnings:
        yield Section("Warnings", summary.warnings, style="warning")
    if notes:
        yield Section("How the input was read", [summary.reading.sentence, *notes] if summary.reading else notes)


def details(solution: Solution, groups: BottleneckGroups, tables: dict[str, Columns]) -> Iterator[Section]:
    """Yield the tables of a solution that the driver holds."""
    summary = solution.summary
    yield _table_section("Who got what", "assignment", tables, summary)
    yield _table_section("Loads against capacities", "loads", tables, summary)._replace(style="bars")
    if len(solution.unassigned):
        section = _table_section("Who is left out", "unassigned", tables, summary)
        rows = [(*row, why) for row, why in zip(section.rows, _reasons(solution, groups), strict=True)]
        yield section._replace(columns=(summary.nouns[0], "why"), rows=rows)


def bottlenecks(summary: Summary, highlights: Highlights) -> Section:
    clients, servers = map(plural, summary.nouns)
    why = f"The {clients} of a group can use only its {servers}, so its shortfall stays out in any allocation."
    columns = "group", clients, servers, "capacity", "shortfall", f"such {servers}"
    return Section("Bottlenecks, largest first", [why], columns, highlights.bottlenecks)


def helpful_seats(summary: Summary, seats: Sequence[Seat]) -> Section:
    columns = [summary.nouns[1], "more pairs"]
    if summary.score:
        columns.append(f"change of the total {summary.score}")
    rows = [(str(seat.right), seat.size_change, seat.total_change)[: len(columns)] for seat in seats]
    return Section("Where one more seat would help most", [], columns, rows)


def _table_section(title: str, name: str, tables: dict[str, Columns], summary: Summary) -> Section:
    columns = in_own_words(tables[name], summary, always=True)
    count = len(next(iter(columns.values())))
    cells = [
        column[:MOST_ROWS].tolist()
        if isinstance(column, np.ndarray)
        else [text[:_MOST_CHARACTERS] for text in column[:MOST_ROWS].to_pylist()]
        for column in columns.values()
    ]
    lines = [f"These are the first {MOST_ROWS:,} of {count:,} rows; its file has all."] if count > MOST_ROWS else []
    return Section(title, lines, tuple(columns), list(zip(*cells, strict=True)))


def _reasons(solution: Solution, groups: BottleneckGroups) -> Iterator[str]:
    """Yield why each of the first unassigned left vertices got nothing."""
    group_of = np.full(solution.problem.lefts.count, -1)
    group_of[groups.left_members] = np.repeat(np.arange(len(groups.lefts)), groups.lefts)
    ruled_out = "the rules leave it no place, or " if solution.problem.has_rules else ""
    for group in group_of[solution.unassigned[:MOST_ROWS]].tolist():
        if group < 0:
            yield f"in no bottleneck: {ruled_out}the gap or the objective that was asked for did not need it"
        elif not groups.rights[group]:
            yield f"has no {solution.summary.nouns[1]} to choose from"
        else:
            yield f"bottleneck {group + 1}: {groups.demand[group]:,} places are wanted of {groups.capacity[group]:,}"
