"""Find the column that holds the left ids."""

from mpcalloc.read import headings
from mpcalloc.read.layouts.columns import MOSTLY, Column, distinct_rows
from mpcalloc.read.layouts.groups import Group
from mpcalloc.read.layouts.sheet import Sheet
from mpcalloc.read.layouts.weights import Clues

_THING, _HOME = 3, 2  # points, for a heading that may name the right side
_MOST_DISTINCT = 0.6  # of the rows, where each left id has several
_MOST_TRIED = 20  # columns, as a further part of the left id


def who_chose(sheet: Sheet, group: Group) -> list[Column]:
    """Return the columns of the left ids beside a group. Two make one name, and with none the rows are numbered."""
    if sheet.left:
        return sheet.left
    columns = list(filter(_could_be_ids, sheet.beside(group.columns)))
    before = [column for column in columns if column.place < group.first]
    unnamed = _likely_by_position(before, columns)
    named = [column for column in columns if not column.is_bookkeeping and is_named_as_ids(column)]
    best = most_telling(sorted({*unnamed[:1], *named}, key=lambda column: column.place))
    if are_keys(best) or any(column.names_a_person for column in best):
        return best
    keys = [column for column in (*unnamed, *sorted(before, key=lambda column: column.is_moments)) if column.is_key]
    return keys[:1] or best or before[:1]


def _likely_by_position(before: list[Column], every: list[Column]) -> list[Column]:
    """Return the columns before a group. If there are none, those after it count if the first holds distinct names."""
    columns = [column for column in before or every if not column.is_bookkeeping and not column.is_moments]
    if columns and not before and (not columns[0].is_key or columns[0].is_numeric):
        return []
    return columns


def most_telling(columns: list[Column]) -> list[Column]:
    """Return the column that tells most rows apart, or a first and a last name if they do better together."""
    if not columns:
        return []
    best = max(columns, key=lambda column: (column.is_full, column.distinct, _is_a_name(column, columns[0])))
    names = [column for column in columns if column.names_a_person and not column.is_emails]
    if len(names) == 2 and distinct_rows(names) > distinct_rows([best]):
        return names
    return [best]


def _is_a_name(column: Column, first: Column) -> bool:
    return not column.is_emails and (column is first or is_named_as_ids(column))


def telling_apart(sheet: Sheet, left: list[Column], rights: list[Column]) -> list[Column]:
    """Return the left columns and one more, with which no two rows have the same left id, or else an empty list."""
    others = (c for c in sheet.beside(left, rights)[:_MOST_TRIED] if c.is_full and not c.is_bookkeeping)
    if left and distinct_rows(left) < len(left[0].cells):
        for both in (sorted([*left, other], key=lambda column: column.place) for other in others):
            if distinct_rows(both) == len(left[0].cells):
                return both
    return []


def are_keys(left: list[Column]) -> bool:
    """Return whether nearly every row has an id of its own in these columns."""
    if len(left) == 1:
        return left[0].is_key
    return bool(left) and distinct_rows(left) >= MOSTLY * len(left[0].cells)


def have_several_rows(left: list[Column]) -> bool:
    """Return whether left ids repeat more often than people who answered twice would explain."""
    if not left or are_keys(left):
        return False
    rows = len(left[0].cells)
    return left[0].table.rows > rows or distinct_rows(left) <= _MOST_DISTINCT * rows


def varies_within(ids: list[Column], column: Column) -> bool:
    """Return whether rows with the same id differ in a column, or may do so outside the sample of rows."""
    is_unseen = column.table.rows > len(column.cells) and distinct_rows(ids) > MOSTLY * len(column.cells)
    is_unseen = is_unseen and not are_keys(ids)
    return is_unseen or distinct_rows([*ids, column]) > distinct_rows(ids)


def _could_be_ids(column: Column) -> bool:
    is_filled = 2 * column.values.total() > len(column.cells) or not column.cells
    is_alike = (column.is_constant or column.is_marks) and not column.is_key
    return is_filled and not is_alike and not column.is_measured and not column.names_a_measure


def is_named_as_ids(column: Column) -> bool:
    return column.names_a_person or column.is_named(headings.ID)


def clues_of_rows(sheet: Sheet, left: list[Column], group: Group) -> Clues:
    """Return the clues for a reading that has one row for each left id, and this group of columns."""
    between = [c for c in sheet.beside(left, group.columns) if left and left[-1].place < c.place < group.first]
    rival = next(
        (points_as_right_side(column) for column in between if not (is_named_as_ids(column) or column.is_constant)), 0
    )
    is_first = bool(sheet.free) and group.first == sheet.free[0].place and not sheet.left
    is_first &= not (left and are_keys(left) and not left[0].is_numeric and group.is_numeric)
    return {
        "each left id has one row": are_keys(left),
        "left ids repeat": have_several_rows(left),
        "the first column is not the left ids": is_first,
        "an earlier column is named like the right side": 2 if rival == _THING else rival > 0,
    }


def points_as_right_side(column: Column) -> int:
    """Score a heading as a name of the right side. `project` is one, whereas `class` may describe the left id."""
    if column.names_a_measure or column.is_marks or column.names_a_trait:
        return 0
    if column.is_named(headings.HOME):
        return _HOME
    is_thing = headings.noun_in(column.name) or (headings.is_usual_name(column.name) and not column.names_a_person)
    return _THING if is_thing or column.names_choices else 0
