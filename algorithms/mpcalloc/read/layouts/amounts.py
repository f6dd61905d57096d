"""Which column of a table of capacities, demands or minimums holds the ids, and which the numbers."""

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
    """`name` is the amount's, and `usual` has its other words. `known` are some of the ids, or None."""
    columns = [column for place in range(table.width) if (column := Column(table, place)).values]
    columns = columns if len(columns) > 1 else [Column(table, 0), Column(table, 1)]
    as_amount = {column: _points_as_amount(column, name, usual) for column in columns}
    if wanted is not None:
        as_amount = {Column(table, wanted): 2 * _NAMED}
    elif len(columns) == 2 and as_amount[columns[0]] <= as_amount[columns[1]]:
        return columns[0].place, columns[1].place
    named = [column.place for column, points in as_amount.items() if points >= _NAMED]
    able = [column for column in columns if [column.place] != named]
    id_column = max(able, key=lambda column: _standing_as_ids(column, known, ignore_case))
    best, *others = sorted((c for c in as_amount if c is not id_column), key=lambda column: -as_amount[column])
    rivals = [column for column in others if column.is_whole and as_amount[column] >= as_amount[best] - _CLOSE]
    flag = f"{name}_column"
    options: list[Option] = [{flag: column.flag_value} for column in (best, *rivals)[:_MOST_OFFERED] if " " not in name]
    how = "" if options else "; name the right one 'capacity' in a header"
    if (rivals and as_amount[rivals[0]] == as_amount[best]) or (len(columns) > 2 and as_amount[best] <= 0):
        cause = f"more than two columns are filled, and no heading says which is the {name}{how}"
        raise table.error(0, advised(table.source, cause, *options))
    if rivals or (len(columns) > 2 and as_amount[best] < _NAMED and best.name and not id_column.is_index):
        doubt = "others hold numbers too" if rivals else "its heading does not say so"
        table.source.warn(
            advised(table.source, f"column {best.title} is read as the {name}, but {doubt}{how}", *options)
        )
    return id_column.place, best.place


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
    """The more of the known ids it has, the better."""
    cells = ids.as_text(column.table.column(column.place))
    hits = 0 if known is None else int((ids.loose_positions(known, cells, ignore_case) >= 0).sum())
    return hits, column.is_key, not column.is_index, not (column.is_numeric or hits)
