"""The tables of a run folder, as columns that are ready to be written. The driver and the actors both build them."""

from collections.abc import Mapping
from fractions import Fraction
from typing import TypeAlias

import numpy as np
import pyarrow as pa

from mpcalloc.model.objective import KeepEarlierPairs
from mpcalloc.model.problem import Problem
from mpcalloc.model.scores import decimal_text
from mpcalloc.model.solution import Prices, Solution
from mpcalloc.model.summary import Summary
from mpcalloc.model.tables import HEADERS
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
        "assignment": assignment(left, right, solution.fraction, problem.score_name, solution.scores),
        "unassigned": table("unassigned", ids.text_at(problem.lefts, solution.unassigned)),
        "loads": _loads(solution),
        "certificate": table("certificate", ids.text_at(problem.rights, solution.cut)),
        "bottlenecks": table("bottlenecks", numbers, groups.lefts, groups.rights, groups.capacity, shortfall),
        "bottleneck_members": _members(solution, groups),
    }
    if (prices := solution.prices) is not None:
        tables["prices"] = prices_table(problem, prices)
    if problem.has_rules:
        tables["rule_prices"] = rule_prices_table(problem, solution.rule_prices)
    if earlier := problem.objective.stage(KeepEarlierPairs):
        tables["dropped"] = table("dropped", *(texts([pair[end] for pair in earlier.vanished]) for end in (0, 1)))
    return tables


def prices_table(problem: Problem, prices: Prices) -> Columns:
    return table("prices", ids.text_at(problem.rights, prices.parts), exact_numbers(prices.numerators, prices.unit))


def _loads(solution: Solution) -> Columns:
    problem = solution.problem
    vertices = np.flatnonzero(problem.rights.present(problem.right))
    load = np.bincount(solution.right, solution.fraction, problem.rights.count)[vertices]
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


def rule_prices_table(problem: Problem, rule_prices: Mapping[str, Mapping[str, Prices]]) -> Columns:
    """Prices of 0 are left out."""
    partitions = {partition.limit.rule.name: partition for partition in problem.partitions()}
    blocks = [[texts([])] * len(HEADERS["rule_prices"])]
    for proof, by_rule in rule_prices.items():
        for rule, prices in by_rule.items():
            is_listed = prices.numerators != 0
            owners, labels = part_names(problem, partitions[rule], prices.parts[is_listed])
            price = exact_numbers(prices.numerators[is_listed], prices.unit)
            blocks.append([repeated(proof, len(price)), repeated(rule, len(price)), owners, labels, price])
    return table("rule_prices", *map(pa.concat_arrays, zip(*blocks, strict=True)))
