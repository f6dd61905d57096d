"""Which column says who chose."""

from mpcalloc.read import headings
from mpcalloc.read.layouts.columns import MOSTLY, Column, distinct_rows
from mpcalloc.read.layouts.groups import Group
from mpcalloc.read.layouts.sheet import Sheet
from mpcalloc.read.layouts.weights import Clues

_THING, _HOME = 3, 2  # points, for a heading that may name the right side
_MOST_DISTINCT = 0.6  # of the rows, where each left id has several
_MOST_TRIED = 20  # columns, as a further part of the left id


def who_chose(sheet: Sheet, group: Group) -> list[Column]:
    """The left ids, where each has a row with these columns. Two make one name, and with none the rows count."""
    if sheet.left:
        return sheet.left
    columns = [column for column in sheet.beside(group.columns) if _could_be_ids(column)]
    before = [column for column in columns if column.place < group.first]
    own = [column for column in before or columns if not column.is_bookkeeping and not column.is_moments]
    named = [column for column in columns if not column.is_bookkeeping and is_named_as_ids(column)]
    if own and not before and not (own[0].is_key and not own[0].is_numeric):
        own = []
    likely = sorted({*own[:1], *named}, key=lambda column: column.place)
    best = most_telling(likely)
    if are_keys(best) or any(column.names_a_person for column in best):
        return best
    keys = [column for column in (*own, *sorted(before, key=lambda column: column.is_moments)) if column.is_key]
    return keys[:1] or best or before[:1]


def most_telling(columns: list[Column]) -> list[Column]:
    """The one that tells most rows apart, a name before an address; or a first and a last name, if they do better."""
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
    """These columns and one more, with which no two rows have the same left id, if there is one."""
    others = (c for c in sheet.beside(left, rights)[:_MOST_TRIED] if c.is_full and not c.is_bookkeeping)
    if left and distinct_rows(left) < len(left[0].cells):
        for both in (sorted([*left, other], key=lambda column: column.place) for other in others):
            if distinct_rows(both) == len(left[0].cells):
                return both
    return []


def are_keys(left: list[Column]) -> bool:
    """Whether nearly every row has an id of its own."""
    if len(left) == 1:
        return left[0].is_key
    return bool(left) and distinct_rows(left) >= MOSTLY * len(left[0].cells)


def have_several_rows(left: list[Column]) -> bool:
    """More than second answers would explain."""
    if not left or are_keys(left):
        return False
    rows = len(left[0].cells)
    return left[0].table.rows > rows or distinct_rows(left) <= _MOST_DISTINCT * rows


def varies_within(ids: list[Column], column: Column) -> bool:
    """Whether rows with one id differ in a column. They may, where a sample of a shuffled file shows no id twice."""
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
    """For a reading that has one row for each left id, with this group of columns."""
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
    """For its heading: `project` names the right side, and `class` may as well be where someone belongs."""
    if column.names_a_measure or column.is_marks or column.names_a_trait:
        return 0
    if column.is_named(headings.HOME):
        return _HOME
    is_thing = headings.noun_in(column.name) or (headings.is_usual_name(column.name) and not column.names_a_person)
    return _THING if is_thing or column.names_choices else 0
