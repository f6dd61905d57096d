"""The answer as the report opens with it, and as the workbook holds it."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from mpcalloc.model.limits import Limits
from mpcalloc.model.problem import Rules
from mpcalloc.model.tables import HEADERS
from mpcalloc.read.account import plural, some
from mpcalloc.read.grid import texts
from mpcalloc.read.ids import take
from mpcalloc.report import ranks
from mpcalloc.report.answer import Answer
from mpcalloc.report.csv_text import ids_as_text
from mpcalloc.report.display import MOST_BOTTLENECKS, SHOWN, Highlights, headline, in_own_words, nouns
from mpcalloc.report.tables import Columns, assignment, exact_numbers, table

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
        yield Section(
            "How the input was read", [summary["reading"]["sentence"], *notes] if "reading" in summary else notes
        )
    yield from tables
    if highlights.bottlenecks:
        clients, servers = map(plural, nouns(summary))
        why = f"The {clients} of a group can use only its {servers}, so its shortfall stays out in any allocation."
        columns = "group", clients, servers, "capacity", "shortfall", f"such {servers}"
        yield Section("Bottlenecks, largest first", [why], columns, highlights.bottlenecks)


def tables(answer: Answer) -> dict[str, Columns]:
    """The tables of the answer, by the names of their files."""
    problem = answer.problem
    lefts = partial(ids_as_text, problem.lefts)
    rights = partial(ids_as_text, problem.rights)
    groups = answer.groups
    counts = np.arange(len(groups.lefts)) + 1, groups.lefts, groups.rights, groups.capacity
    written = {
        "assignment": assignment(
            lefts(answer.left), rights(answer.right), answer.fraction, problem.score_name, answer.scores
        ),
        "unassigned": table("unassigned", lefts(answer.unassigned)),
        "loads": _loads(answer),
        "certificate": table("certificate", rights(answer.cut)),
        "bottlenecks": table("bottlenecks", *counts, groups.demand - groups.capacity),
        "bottleneck_members": _members(answer),
    }
    if prices := answer.prices:
        written["prices"] = table("prices", rights(prices.nodes), exact_numbers(prices.numerators, prices.unit))
    if problem.rules:
        written["rule_prices"] = _rule_prices(answer, problem.rules)
    if problem.rules and problem.rules.earlier is not None:
        ends = ([pair[end] for pair in problem.rules.vanished] for end in (0, 1))
        written["dropped"] = table("dropped", *map(texts, ends))
    return written


def _loads(answer: Answer) -> Columns:
    problem = answer.problem
    vertices = np.flatnonzero(problem.rights.present(problem.right))
    load = np.bincount(answer.right, answer.fraction, problem.rights.count)[vertices]
    ids = ids_as_text(problem.rights, vertices)
    capacity = problem.capacity_array()[vertices]
    if problem.idle:
        ids = pa.concat_arrays([ids, problem.idle[0]])
        capacity = np.append(capacity, problem.idle[1])
    return table("loads", ids, np.pad(load, (0, len(ids) - len(load))), capacity)


def _members(answer: Answer) -> Columns:
    groups = answer.groups
    numbers = np.arange(len(groups.lefts)) + 1
    right_ids = ids_as_text(answer.problem.rights, groups.right_members)
    ids = pa.concat_arrays([right_ids, ids_as_text(answer.problem.lefts, groups.left_members)])
    group = np.concatenate([np.repeat(numbers, groups.rights), np.repeat(numbers, groups.lefts)])
    order = np.argsort(group, kind="stable")
    side = take(texts(["right", "left"]), (order >= len(right_ids)).astype(np.int8))
    return table("bottleneck_members", group[order], side, take(ids, order))


def _rule_prices(answer: Answer, rules: Rules) -> Columns:
    """Prices of 0 are left out."""
    kinds = Limits.of(answer.problem, rules).kind
    parts = [[texts([])] * len(HEADERS["rule_prices"])]
    for proof, by_rule in answer.rule_prices.items():
        for rule, prices in by_rule.items():
            nodes = prices.nodes[prices.numerators != 0]
            blank = np.zeros(len(nodes), int)
            if rule == "group":
                ids = take(texts(rules.groups.names), nodes)
            else:
                ids = ids_as_text(answer.problem.rights, kinds.parent[nodes] if rule == "kind" else nodes)
            kind = take(texts(["", *rules.kinds.names]), kinds.label[nodes] + 1 if rule == "kind" else blank)
            price = exact_numbers(prices.numerators[prices.numerators != 0], prices.unit)
            parts.append([take(texts([proof]), blank), take(texts([rule]), blank), ids, kind, price])
    return table("rule_prices", *map(pa.concat_arrays, zip(*parts, strict=True)))


def highlights(answer: Answer) -> Highlights:
    problem = answer.problem
    found = Highlights(_largest_bottlenecks(answer), levels=problem.levels)
    found.advice = _advice(answer)
    if answer.scores is None or answer.prices is None or answer.fraction is not None:
        return found
    costs = -problem.weights()
    own = -problem.sign * answer.scores
    places = ranks.places(ranks.best_costs(problem.left, costs, problem.lefts.count)[answer.left], own)
    by_cost, by_place = (ranks.told(rank).sum(axis=0) for rank in (own, places))
    survey = ranks.Survey(by_cost, by_place, costs.min(initial=np.inf), np.bincount(problem.left).max(initial=0))
    may_be_ranks = problem.score_name == "cost" and not (costs % 1).any()
    found.ranks = ranks.counts([survey], costs.max(initial=0) if may_be_ranks else np.inf, bool(problem.levels))
    if "kept" in answer.summary:  # then the prices also count the earlier pairs, and tell a reader nothing
        return found
    prices = np.where(problem.capacity_array()[answer.prices.nodes] > 0, answer.prices.as_floats(), 0)
    top = np.argsort(-prices, kind="stable")[:SHOWN]
    names = ids_as_text(problem.rights, answer.prices.nodes[top]).to_pylist()
    found.priciest = list(zip(names, prices[top].tolist(), strict=True))
    return found


def _advice(answer: Answer) -> list[str]:
    problem = answer.problem
    client, server = nouns(answer.summary)
    lines = []
    if answer.fraction is None and np.any(problem.demands != 1) and answer.summary.get("objective") != "weight":
        got = np.bincount(answer.left, minlength=problem.lefts.count)
        short = np.flatnonzero((got < problem.demand_array()) & problem.lefts.present(problem.left))
        if len(short):
            names = ", ".join(name[:40] for name in ids_as_text(problem.lefts, short[:SHOWN]).to_pylist())
            lines.append(
                f"Short of their demand: {some(len(short), client)} ({names}{', ...' if len(short) > SHOWN else ''})."
            )
    is_default = isinstance(problem.capacities, int) and problem.capacities == 1 and "max_load" not in answer.summary
    if is_default and 2 * len(answer.unassigned) > answer.summary["left"] and len(problem.left):
        lines.append(
            f"Most are left out, as each {server} takes only 1; --capacity N or --capacities FILE gives more room."
        )
    return lines


def _largest_bottlenecks(answer: Answer) -> list[list[Any]]:
    groups = answer.groups
    rows = []
    first = 0
    for group, count in enumerate(groups.rights[:MOST_BOTTLENECKS].tolist()):
        members = groups.right_members[first : first + min(count, SHOWN)]
        names = [name[:40] for name in ids_as_text(answer.problem.rights, members).to_pylist()]
        capacity = int(groups.capacity[group])
        examples = ", ".join([*names, "..."] if count > SHOWN else names)
        rows.append(
            [group + 1, int(groups.lefts[group]), count, capacity, int(groups.demand[group]) - capacity, examples]
        )
        first += count
    return rows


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


def seats_section(answer: Answer, seats: list[tuple[Any, ...]]) -> Section:
    columns = nouns(answer.summary)[1], "more pairs", f"change of the total {answer.problem.score_name}"
    return Section("Where one more seat would help most", [], columns[: len(seats[0])], seats)


def details(answer: Answer, written: dict[str, Columns]) -> Iterator[Section]:
    client = nouns(answer.summary)[0]

    def renamed(name: str) -> dict[str, Any]:
        return in_own_words(written[name], answer.summary, always=True)

    yield _section("Who got what", "assignment", renamed("assignment"))
    yield _section("Loads against capacities", "loads", renamed("loads"), "bars")
    if len(left_out := answer.unassigned[:MOST_ROWS]):
        section = _section("Who is left out", "unassigned", renamed("unassigned"))
        rows = [(*row, why) for row, why in zip(section.rows, _reasons(answer, left_out), strict=True)]
        yield section._replace(columns=(client, "why"), rows=rows)


def _reasons(answer: Answer, lefts: np.ndarray) -> Iterator[str]:
    groups = answer.groups
    group = np.full(answer.problem.lefts.count, -1)
    group[groups.left_members] = np.repeat(np.arange(len(groups.lefts)), groups.lefts)
    for own in group[lefts].tolist():
        if own < 0:
            ruled_out = "the rules leave it no place, or " if answer.problem.rules else ""
            yield f"in no bottleneck: {ruled_out}the gap or the objective that was asked for did not need it"
        elif not groups.rights[own]:
            yield f"has no {nouns(answer.summary)[1]} to choose from"
        else:
            yield f"bottleneck {own + 1}: {groups.demand[own]:,} places are wanted of {groups.capacity[own]:,}"
