"""Decide which column of a table of capacities, demands or minimums holds the ids, and which the amounts."""

import re

import pyarrow as pa

from mpcalloc.read import headings, ids
from mpcalloc.read.advice import Option, advised
from mpcalloc.read.layouts.columns import Column
from mpcalloc.read.layouts.weights import Clues, points_of
from mpcalloc.read.tables import InputTable

_NAMED = 4  # points, for a heading that has one of the amount's usual words
_CLOSE = 2
_MOST_OFFERED = 3
_OTHER_AMOUNTS = re.compile(r"\b(taken|used|filled|left|enrol+ed|current|registered|credits?|ects|hours?|duration)\b")


def find_columns(
    table: InputTable, name: str, usual: re.Pattern[str], wanted: int | None, known: pa.Array | None, ignore_case: bool
) -> tuple[int, int]:
    """Return the positions of the ids and of the amounts.

    `name` is the amount's name, and `usual` matches its other headings. `wanted` is the column that a flag names, and
    `known` holds some of the ids.
    """
    columns = [column for place in range(table.width) if (column := Column(table, place)).values]
    if len(columns) < 2:
        columns = [Column(table, 0), Column(table, 1)]
    points = {column: _points_as_amount(column, name, usual) for column in columns}
    if wanted is not None:
        points = {Column(table, wanted): 2 * _NAMED}
    elif len(columns) == 2 and points[columns[0]] <= points[columns[1]]:
        return columns[0].place, columns[1].place
    named = [column.place for column in points if points[column] >= _NAMED]
    able = [column for column in columns if [column.place] != named]
    id_column = max(able, key=lambda column: _standing_as_ids(column, known, ignore_case))
    points.pop(id_column, None)
    best = _best_amounts(table, name, points, has_spare=len(columns) > 2, has_index=id_column.is_index)
    return id_column.place, best.place


def _best_amounts(table: InputTable, name: str, points: dict[Column, int], has_spare: bool, has_index: bool) -> Column:
    """Return the column with the most points. A tie is an error, and a close or unnamed winner gets a warning."""
    best, *others = sorted(points, key=lambda column: -points[column])
    rivals = [column for column in others if column.is_whole and points[column] >= points[best] - _CLOSE]
    if (rivals and points[rivals[0]] == points[best]) or (has_spare and points[best] <= 0):
        cause = f"more than two columns are filled, and no heading says which is the {name}"
        raise table.error(0, _with_advice(table, name, cause, [best, *rivals]))
    if rivals or (has_spare and points[best] < _NAMED and best.name and not has_index):
        doubt = "others hold numbers too" if rivals else "its heading does not say so"
        warning = f"column {best.title} is read as the {name}, but {doubt}"
        table.source.warn(_with_advice(table, name, warning, [best, *rivals]))
    return best


def _with_advice(table: InputTable, name: str, trouble: str, columns: list[Column]) -> str:
    if " " in name:  # A group's capacity has no flag for its column.
        return f"{trouble}; name the right one 'capacity' in a header"
    options: list[Option] = [{f"{name}_column": column.flag_value} for column in columns[:_MOST_OFFERED]]
    return advised(table.source, trouble, *options)


def _points_as_amount(column: Column, name: str, usual: re.Pattern[str]) -> int:
    heading = column.spaced_name
    is_opposite = column.is_named(headings.CAPACITY if usual is headings.MINIMUM else headings.MINIMUM)
    clues: Clues = {
        "it has the amount's own name": heading in (name, f"{name}s", f"{name[:-1]}ies"),
        "it has a usual word": column.is_named(usual),
        "it has no other word": bool(usual.fullmatch(heading)),
        "it holds whole numbers": column.is_whole,
        "it names the other bound": is_opposite and (usual is not headings.MINIMUM or not column.is_named(usual)),
        "it names another amount": bool(_OTHER_AMOUNTS.search(heading) or column.names_a_trait),
        "it names ids": column.is_index or (column.is_named(headings.ID) and column.is_key),
    }
    return points_of(clues)


def _standing_as_ids(column: Column, known: pa.Array | None, ignore_case: bool) -> tuple[int, bool, bool, bool]:
    """Return a key by which to rank a column as the ids. The number of known ids in it counts first."""
    cells = ids.as_text(column.table.column(column.place))
    hits = 0 if known is None else int((ids.loose_positions(known, cells, ignore_case) >= 0).sum())
    return hits, column.is_key, not column.is_index, not (column.is_numeric or hits)
