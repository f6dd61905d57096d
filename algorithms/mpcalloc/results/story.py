"""The answer as the report opens with it, and as the workbook holds it."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from mpcalloc.results.answer import Answer
from mpcalloc.results.csv_text import ids_as_text
from mpcalloc.results.display import BOTTLENECKS, SHOWN, Highlights, count_ranks, headline

MOST_ROWS = 5000  # of a table in the report
_MOST_CHARACTERS = 80


class Section(NamedTuple):
    title: str
    lines: list[str]
    columns: tuple[str, ...] = ()
    rows: Any = ()
    style: str = ""  # as `Audit.lead` takes it


def outline(summary: dict[str, Any], notes: list[str], highlights: Highlights, *tables: Section) -> Iterator[Section]:
    yield Section(
        "Allocation", [*headline(summary), *highlights.lines()], style="good" if summary["proven"] else "warning"
    )
    if summary["warnings"]:
        yield Section("Warnings", summary["warnings"], style="warning")
    if notes:
        yield Section("How the input was read", notes)
    yield from tables
    if highlights.bottlenecks:
        why = "The clients of a group can use only its servers, so its shortfall stays out whatever the allocation."
        yield Section("Bottlenecks, largest first", [why], BOTTLENECKS, highlights.bottlenecks)


def tables(answer: Answer) -> dict[str, dict[str, Any]]:
    """The tables of the answer, by the names of their files. A column is an array of text or of numbers."""
    problem = answer.problem
    pairs = {"left": ids_as_text(problem.lefts, answer.left), "right": ids_as_text(problem.rights, answer.right)}
    vertices = np.flatnonzero(problem.rights.present(problem.right))
    load = np.bincount(answer.right, answer.fraction, problem.rights.count)[vertices]
    ids, capacity = ids_as_text(problem.rights, vertices), problem.capacity_array()[vertices]
    if problem.idle:
        ids, capacity = pa.concat_arrays([ids, problem.idle[0]]), np.append(capacity, problem.idle[1])
    return {
        "assignment": pairs | answer.pair_columns(),
        "unassigned": {"left": ids_as_text(problem.lefts, answer.unassigned)},
        "loads": {"right": ids, "load": np.pad(load, (0, len(ids) - len(load))), "capacity": capacity},
        "certificate": {"right": ids_as_text(problem.rights, answer.cut)},
        **(
            {"prices": {"right": ids_as_text(problem.rights, answer.prices[0]), "price": answer.prices[1]}}
            if answer.prices
            else {}
        ),
    }


def _are_ranks(costs: np.ndarray, left: np.ndarray) -> bool:
    """Whole numbers from 1, and no higher than a short form or the longest list of a client explains."""
    counts = count_ranks(costs)
    return bool(not counts[0] and counts[1] and costs.max() <= max(len(counts) - 1, np.bincount(left).max()))


def highlights(answer: Answer, bottlenecks: list[list[Any]]) -> Highlights:
    """Costs of 1, 2, ... are ranks already. Any other score ranks among the distinct scores of its own client."""
    problem = answer.problem
    if answer.scores is None or answer.prices is None or problem.scores is None:
        return Highlights(bottlenecks)
    ranks = count_ranks(answer.scores)
    if problem.sign > 0 or not (problem.levels or _are_ranks(problem.scores, problem.left)):
        order = np.lexsort([-problem.sign * problem.scores, problem.left])
        first = np.diff(problem.left[order], prepend=-1) != 0
        steps, rank = np.cumsum(first | (np.diff(problem.scores[order], prepend=np.nan) != 0)), np.empty(len(order))
        rank[order] = 1 + steps - np.maximum.accumulate(steps * first)
        pairs = (
            left.astype(np.int64) << 32 | right
            for left, right in ((problem.left, problem.right), (answer.left, answer.right))
        )
        ranks = count_ranks(rank[np.searchsorted(next(pairs), next(pairs))])
    vertices, prices = (column[problem.capacity_array()[answer.prices[0]] > 0] for column in answer.prices)
    top = np.argsort(-prices, kind="stable")[:SHOWN]
    priciest = zip(ids_as_text(problem.rights, vertices[top]).to_pylist(), prices[top].tolist(), strict=True)
    return Highlights(bottlenecks, ranks.tolist(), list(priciest), problem.levels)


def _section(title: str, file: str, columns: dict[str, Any], style: str = "") -> Section:
    count = len(next(iter(columns.values())))
    cells = [
        column[:MOST_ROWS].tolist()
        if isinstance(column, np.ndarray)
        else [name[:_MOST_CHARACTERS] for name in column[:MOST_ROWS].to_pylist()]
        for column in columns.values()
    ]
    lines = [f"These are the first {MOST_ROWS:,} of {count:,} rows; {file}.csv has all."] * (count > MOST_ROWS)
    return Section(title, lines, tuple(columns), list(zip(*cells, strict=True)), style)


def details(answer: Answer, written: dict[str, dict[str, Any]]) -> Iterator[Section]:
    def renamed(name: str) -> dict[str, Any]:
        return {{"left": "client", "right": "server"}.get(key, key): column for key, column in written[name].items()}

    yield _section("Who got what", "assignment", renamed("assignment"))
    yield _section("Loads against capacities", "loads", renamed("loads"), "bars")
    if len(left_out := answer.unassigned[:MOST_ROWS]):
        section = _section("Who is left out", "unassigned", renamed("unassigned"))
        rows = [(*row, why) for row, why in zip(section.rows, _reasons(answer, left_out), strict=True)]
        yield section._replace(columns=("client", "why"), rows=rows)


def _reasons(answer: Answer, lefts: np.ndarray) -> Iterator[str]:
    groups, group = answer.groups, np.full(answer.problem.lefts.count, -1)
    group[groups.left_members] = np.repeat(np.arange(len(groups.lefts)), groups.lefts)
    for own in group[lefts].tolist():
        if own < 0:
            yield "in no bottleneck: placing it was not needed for the gap or the objective that was asked for"
        elif not groups.rights[own]:
            yield "has no server to choose from"
        else:
            yield f"bottleneck {own + 1}: {groups.demand[own]:,} places are wanted of {groups.capacity[own]:,}"
