"""The sections with which the HTML report of an allocation opens."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mpcalloc.model.limits import MAX_COUNT
from mpcalloc.model.solution import Solution
from mpcalloc.model.summary import Summary
from mpcalloc.read import ids
from mpcalloc.read.description import plural
from mpcalloc.read.grid import texts
from mpcalloc.report.bottlenecks import BottleneckGroups
from mpcalloc.report.explain import Seat
from mpcalloc.report.highlights import Highlights, are_ranks
from mpcalloc.report.reasons import reasons
from mpcalloc.report.tables import Columns, in_own_words
from mpcalloc.report.terminal import headline

MOST_ROWS = 5000  # of a table in the report
_WORST_SERVED = 20  # pairs
_MOST_CHARACTERS = 80  # of an id in such a table


class Section(NamedTuple):
    """The arguments of `Audit.attach`."""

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
        lines = [summary.reading.sentence] if summary.reading else []
        yield Section("How the input was read", lines, ("input", "what was found"), list(map(_by_input, notes)))


def _by_input(note: str) -> tuple[str, str]:
    name, colon, found = note.partition(": ")
    return (name, found) if colon else ("", note)


def details(
    solution: Solution, groups: BottleneckGroups, tables: dict[str, Columns], highlights: Highlights
) -> Iterator[Section]:
    """Yield the tables of a solution that the driver holds."""
    summary = solution.summary
    client = summary.nouns[0]
    if highlights.ranks:
        counts = [(choice, count, summary.size) for choice, count in highlights.choices()]
        yield Section("Choices received", [], ("choice", "pairs", "of"), counts, "bars")
    pairs = _with_choices(solution, tables["assignment"], highlights)
    yield _table_section("Who got what", pairs, summary)
    if solution.scores is not None and len(np.unique(solution.scores)) > 1:
        worst = np.argsort(solution.problem.sign * solution.scores, kind="stable")[:_WORST_SERVED]
        yield _table_section(
            "Who is served worst", {name: ids.take(own, worst) for name, own in pairs.items()}, summary
        )
    yield _loads(solution, tables["loads"])
    if len(solution.unassigned):
        section = _table_section("Who is left out", tables["unassigned"], summary)
        why = reasons(solution, groups, solution.unassigned[:MOST_ROWS])
        rows = [(row[0], own) for row, own in zip(section.rows, why, strict=True)]
        yield section._replace(columns=(client, "why"), rows=rows)
    for name, title in (("short", "Who got fewer than their demand"), ("changes", "What has changed")):
        if name in tables:
            yield _table_section(title, tables[name], summary)


def _with_choices(solution: Solution, pairs: Columns, highlights: Highlights) -> Columns:
    """Call a cost a choice where it is a rank. Copied columns stay out, since a report is forwarded."""
    problem = solution.problem
    is_rank = problem.score_name == "cost" and bool(highlights.ranks) and are_ranks(problem)
    copied = {column.name for column in problem.copied}
    return {"choice" if name == "cost" and is_rank else name: own for name, own in pairs.items() if name not in copied}


def _loads(solution: Solution, loads: Columns) -> Section:
    """Return the report's section on the right vertices' loads.

    The report draws a bar for the last two columns, so the others come before them.
    """
    problem = solution.problem
    vertices = np.flatnonzero(problem.rights.present(problem.right))[:MOST_ROWS]
    columns: Columns = {"right": loads["right"]}
    least = np.broadcast_to(problem.vertex_limit("right").least, problem.rights.count)
    if least.any():
        columns["minimum"] = least[vertices]
    if labels := _groups_with_loads(solution, vertices):
        columns["group"] = texts(labels)
    if problem.uses is None:
        columns |= {"load": loads["load"], "capacity": loads["capacity"]}
        return _table_section("Loads against capacities", columns, solution.summary)._replace(style="last bars")
    if solution.prices is not None and len(solution.prices.parts):
        columns["worth of one more unit"] = np.array([float(f"{price:.4g}") for price in solution.prices.as_floats()])
    columns |= {"spent": loads["load"], "budget": loads["capacity"]}
    return _table_section("Spending against budgets", columns, solution.summary)._replace(style="last bars")


def _groups_with_loads(solution: Solution, vertices: np.ndarray) -> list[str]:
    """Return these right vertices' groups with their loads and capacities, or nothing if there are no groups."""
    problem = solution.problem
    layers = []
    for limit in problem.limits:
        if limit.groups is not None:
            partition = problem.partition(limit)
            loads = partition.loads_with(solution.units_among(problem)).tolist()
            bounds = ["" if most >= MAX_COUNT else f" of {most:,}" for most in partition.most.tolist()]
            labels = [
                f"{name} ({load:,}{of})" for name, load, of in zip(limit.groups.names, loads, bounds, strict=True)
            ]
            layers.append(["" if group < 0 else labels[group] for group in limit.groups.of[vertices]])
    return [", ".join(filter(None, own)) for own in zip(*layers, strict=True)]


def bottlenecks(summary: Summary, highlights: Highlights) -> Section:
    clients, servers = map(plural, summary.nouns)
    why = f"The {clients} of a group can use only its {servers}, so its shortfall stays out in any allocation."
    columns = "group", clients, servers, "capacity", "shortfall", f"such {servers}"
    return Section("Bottlenecks, largest first", [why], columns, highlights.bottlenecks)


def findings(summary: Summary, seats: Sequence[Seat], ties: Sequence[str]) -> Iterator[Section]:
    if ties:
        yield Section("Ties", ties)
    if not seats:
        return
    columns = [summary.nouns[1], "more pairs"]
    if summary.score:
        columns.append(f"change of the total {summary.score}")
    rows = [(str(seat.right), seat.size_change, seat.total_change)[: len(columns)] for seat in seats]
    yield Section("Where one more seat would help most", [], columns, rows)


def _table_section(title: str, table: Columns, summary: Summary) -> Section:
    columns = in_own_words(table, summary, always=True)
    count = len(next(iter(columns.values())))
    cells = [
        column[:MOST_ROWS].tolist()
        if isinstance(column, np.ndarray)
        else [text[:_MOST_CHARACTERS] for text in column[:MOST_ROWS].to_pylist()]
        for column in columns.values()
    ]
    lines = [f"These are the first {MOST_ROWS:,} of {count:,} rows; its file has all."] if count > MOST_ROWS else []
    return Section(title, lines, tuple(columns), list(zip(*cells, strict=True)))
