"""The tables of a run folder, as columns that are ready to be written. The driver and the actors both build them."""

from fractions import Fraction
from typing import TypeAlias

import numpy as np
import pyarrow as pa

from mpcalloc.model.objective import KeepEarlierPairs
from mpcalloc.model.problem import Problem
from mpcalloc.model.scores import decimal_text
from mpcalloc.model.solution import Prices, RulePrices, Solution
from mpcalloc.model.summary import Summary
from mpcalloc.model.tables import HEADERS
from mpcalloc.model.vertices import SIDES, SideName, VertexSet
from mpcalloc.read import ids
from mpcalloc.read.grid import texts
from mpcalloc.read.names import part_names
from mpcalloc.report.bottlenecks import BottleneckGroups

Values: TypeAlias = "pa.Array | np.ndarray"  # text, or numbers
Columns = dict[str, Values]


def table(name: str, *columns: Values) -> Columns:
    return dict(zip(HEADERS[name], columns, strict=True))


def assignment(
    left: Values, right: Values, fraction: np.ndarray | None, score_name: str, scores: np.ndarray | None
) -> Columns:
    columns = table("assignment", left, right)
    if fraction is not None:
        columns["fraction"] = fraction
    if scores is not None:
        columns[score_name] = scores
    return columns


def further_pair_columns(solution: Solution) -> Columns:
    """Return the columns of the assignment that follow the score."""
    problem = solution.problem
    columns: Columns = {}
    if solution.units is not None:
        columns["units"] = solution.units
    if problem.uses is None and problem.unlisted is None and not problem.copied:
        return columns
    edges = problem.positions(solution.left, solution.right)
    if problem.uses is not None:
        columns["use"] = problem.uses[edges]
    if problem.unlisted is not None:
        columns["unlisted"] = problem.mask(problem.unlisted)[edges].astype(np.int64)
    for name, by_edge, by_left in problem.copied:
        columns[name] = ids.take(by_left, solution.left) if by_edge is None else ids.take(by_edge, edges)
    return columns


def copied_for(problem: Problem, lefts: np.ndarray) -> Columns:
    """Return the copied columns for some left vertices. One that differs among a vertex's edges is blank."""
    return {
        name: ids.take(by_left, lefts) if by_edge is None else repeated("", len(lefts))
        for name, by_edge, by_left in problem.copied
    }


def changes(solution: Solution, earlier: KeepEarlierPairs) -> Columns:
    """Return the pairs that were removed, followed by those that were added."""
    problem = solution.problem
    is_chosen = solution.units_among(problem) > 0
    removed = np.flatnonzero(problem.is_earlier() & ~is_chosen)
    edges = np.append(removed, np.flatnonzero(is_chosen & ~problem.is_earlier()))
    gone = vanished(earlier)
    ends = (pa.concat_arrays([gone[side], ids.text_at(*_at(problem, side, edges))]) for side in SIDES)
    is_added = np.arange(len(earlier.vanished) + len(edges)) >= len(earlier.vanished) + len(removed)
    return table("changes", *ends, change_names(is_added))


def _at(problem: Problem, side: SideName, edges: np.ndarray) -> tuple[VertexSet, np.ndarray]:
    vertices, ends = problem.side(side)
    return vertices, ends[edges]


def change_names(is_added: np.ndarray) -> pa.Array:
    return ids.take(texts(["removed", "added"]), is_added.astype(np.int8))


def vanished(earlier: KeepEarlierPairs) -> Columns:
    return table("dropped", *(texts([pair[end] for pair in earlier.vanished]) for end in (0, 1)))


def exact_numbers(numerators: np.ndarray, unit: Fraction) -> pa.Array:
    """Write multiples of 1 / n as exact decimals, since a double would lose small costs beside a huge one."""
    return texts(decimal_text(numerators, unit.denominator))


def repeated(text: str, count: int) -> pa.Array:
    return ids.take(texts([text]), np.zeros(count, np.int8))


def in_own_words(columns: Columns, summary: Summary, always: bool = False) -> Columns:
    """Rename the columns `left` and `right` to the input's nouns. With `always`, default nouns are used too."""
    renamed: Columns = {}
    nouns = dict(zip(("left", "right"), summary.nouns, strict=True))
    for name, column in columns.items():
        noun = nouns.get(name, name)
        if noun in ("client", "server") and not always:
            noun = name
        is_taken = noun != name and (noun in columns or noun in renamed)
        renamed[f"{noun} ({name})" if is_taken else noun] = column
    return renamed


def tables_of(solution: Solution, groups: BottleneckGroups) -> dict[str, Columns]:
    """Return all the tables of a solution, by name."""
    problem = solution.problem
    left = ids.text_at(problem.lefts, solution.left)
    right = ids.text_at(problem.rights, solution.right)
    numbers = np.arange(len(groups.lefts)) + 1
    shortfall = groups.demand - groups.capacity
    tables = {
        "assignment": assignment(left, right, solution.fraction, problem.score_name, solution.scores)
        | further_pair_columns(solution),
        "unassigned": table("unassigned", ids.text_at(problem.lefts, solution.unassigned))
        | copied_for(problem, solution.unassigned),
        "loads": loads_table(problem, solution.loads()),
        "certificate": table("certificate", ids.text_at(problem.rights, solution.cut)),
        "bottlenecks": table("bottlenecks", numbers, groups.lefts, groups.rights, groups.capacity, shortfall),
        "bottleneck_members": _members(solution, groups),
    }
    if (prices := solution.prices) is not None:
        tables["prices"] = prices_table(problem, prices)
    if problem.has_rules:
        tables["rule_prices"] = rule_prices_table(problem, solution.rule_prices)
    if earlier := problem.objective.stage(KeepEarlierPairs):
        tables["dropped"] = vanished(earlier)
        tables["changes"] = changes(solution, earlier)
    if solution.summary.short:
        short = solution.short
        wanted = problem.demands[short] * problem.clients[short].astype(float)
        tables["short"] = table("short", ids.text_at(problem.lefts, short), solution.received()[short], wanted)
    return tables


def prices_table(problem: Problem, prices: Prices) -> Columns:
    return table("prices", ids.text_at(problem.rights, prices.parts), exact_numbers(prices.numerators, prices.unit))


def loads_table(problem: Problem, loads: np.ndarray) -> Columns:
    vertices = np.flatnonzero(problem.rights.present(problem.right))
    load = loads[vertices]
    names = ids.text_at(problem.rights, vertices)
    capacity = problem.capacities[vertices]
    if problem.unused is not None:
        names = pa.concat_arrays([names, problem.unused.ids])
        capacity = np.append(capacity, problem.unused.capacities)
    return table("loads", names, np.pad(load, (0, len(names) - len(load))), capacity)


def _members(solution: Solution, groups: BottleneckGroups) -> Columns:
    numbers = np.arange(len(groups.lefts)) + 1
    right_ids = ids.text_at(solution.problem.rights, groups.right_members)
    names = pa.concat_arrays([right_ids, ids.text_at(solution.problem.lefts, groups.left_members)])
    group = np.concatenate([np.repeat(numbers, groups.rights), np.repeat(numbers, groups.lefts)])
    order = np.argsort(group, kind="stable")
    side = ids.take(texts(["right", "left"]), (order >= len(right_ids)).astype(np.int8))
    return table("bottleneck_members", group[order], side, ids.take(names, order))


def rule_prices_table(problem: Problem, rule_prices: RulePrices) -> Columns:
    """Return the columns of `rule_prices.csv`, which leaves out prices of 0."""
    partitions = problem.partitions()
    blocks = [[texts([])] * len(HEADERS["rule_prices"])]
    for proof, by_limit in rule_prices.items():
        for place, prices in by_limit.items():
            rule = problem.limits[place].rule.name
            is_listed = prices.numerators != 0
            owners, labels = part_names(problem, partitions[place], prices.parts[is_listed])
            price = exact_numbers(prices.numerators[is_listed], prices.unit)
            blocks.append([repeated(proof, len(price)), repeated(rule, len(price)), owners, labels, price])
    return table("rule_prices", *map(pa.concat_arrays, zip(*blocks, strict=True)))
