"""The sheets of a workbook that are ready to send out: one row for each person, and each place's list."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mpcalloc.model.solution import Solution
from mpcalloc.read import ids
from mpcalloc.read.grid import numpy, texts
from mpcalloc.report.tables import Columns, copied_for, further_pair_columns

_MOST_COLUMNS = 200  # of places, in a person's row; with more, there is no such sheet


def lists_to_send(solution: Solution) -> dict[str, Columns]:
    if solution.fraction is not None:
        return {}
    lists = {"by person": _by_person(solution), "by place": _by_place(solution)}
    return {name: columns for name, columns in lists.items() if columns}


def _by_person(solution: Solution) -> Columns:
    """Everyone has a row, also those who got nothing."""
    problem = solution.problem
    left_noun, right_noun = solution.summary.nouns
    titles, column_of_pair = _columns_of_pairs(solution, right_noun)
    if len(titles) > _MOST_COLUMNS:
        return {}
    lefts = np.flatnonzero(problem.lefts.present(problem.left))
    copied = copied_for(problem, lefts)
    columns: Columns = {left_noun: ids.text_at(problem.lefts, lefts)}
    for column in problem.copied:
        if column.by_edge is None:
            _add(columns, column.name, copied[column.name])
    names = pa.concat_arrays([ids.text_at(problem.rights, solution.right), texts([""])])
    for place, title in enumerate(titles):
        pair_of_left = np.full(problem.lefts.count, len(solution.left))
        pairs = np.flatnonzero(column_of_pair == place)
        pair_of_left[solution.left[pairs]] = pairs
        _add(columns, title, ids.take(names, pair_of_left[lefts]))
    return columns


def _columns_of_pairs(solution: Solution, noun: str) -> tuple[list[str], np.ndarray]:
    """Return the titles of the columns, and each pair's column: its period if all have one, and else its turn."""
    layers = [limit.split_by for limit in solution.problem.limits if limit.side == "left" and limit.split_by]
    complete = [layer for layer in layers if (layer.of[solution.right] >= 0).all()]
    if complete and len(solution.left) and solution.units is None:
        layer = min(complete, key=lambda each: len(np.unique(each.of[solution.right])))
        periods, column = np.unique(layer.of[solution.right], return_inverse=True)
        if len(periods) <= 2 * np.bincount(solution.left).max():
            return [f"{noun} ({layer.names[period]})" for period in periods.tolist()], column
    costs = np.zeros(len(solution.left)) if solution.scores is None else -solution.problem.sign * solution.scores
    order = np.lexsort([costs, solution.left])
    column = np.empty(len(order), np.int64)
    column[order] = np.arange(len(order)) - np.searchsorted(solution.left[order], solution.left[order])
    count = int(column.max(initial=0)) + 1
    return [noun] if count == 1 else [f"{noun} {turn}" for turn in range(1, count + 1)], column


def _by_place(solution: Solution) -> Columns:
    problem = solution.problem
    left_noun, right_noun = solution.summary.nouns
    columns: Columns = {right_noun: ids.text_at(problem.rights, solution.right)}
    _add(columns, left_noun, ids.text_at(problem.lefts, solution.left))
    keys = pa.table(list(columns.values()), names=["right", "left"])
    order = numpy(pc.sort_indices(keys, [("right", "ascending"), ("left", "ascending")])).astype(np.int64)
    for name, values in further_pair_columns(solution).items():
        _add(columns, name, values)
    return {name: ids.take(values, order) for name, values in columns.items()}


def _add(columns: Columns, name: str, values: "pa.Array | np.ndarray") -> None:
    while name in columns:
        name += " (2)"
    columns[name] = values
