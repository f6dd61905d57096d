"""Propose readings as a matrix, with a row for each left id and a column for each right id."""

import itertools
from collections.abc import Iterator

from mpcalloc.read import headings, words
from mpcalloc.read.layouts import left_ids
from mpcalloc.read.layouts.candidate import Candidate
from mpcalloc.read.layouts.columns import Column
from mpcalloc.read.layouts.groups import Group
from mpcalloc.read.layouts.sheet import Sheet
from mpcalloc.read.layouts.weights import Clues, points_for

_WIDTHS = (3, 4, 6)  # columns; each that a table reaches is worth a point
_ID_DIGITS = 5


def propose(sheet: Sheet) -> Iterator[Candidate]:
    for found in sheet.groups:
        group = Group(sorted(found.columns, key=lambda column: column.place))
        left = left_ids.who_chose(sheet, group)
        clues = _of_headings(sheet, group) | _of_width(group) | _of_cells(group)
        clues |= left_ids.clues_of_rows(sheet, left, group)
        if not left:
            clues |= _without_ids(sheet, group)
        clues |= _of_other_columns(sheet, left, group)
        yield Candidate("matrix", left, group.columns, clues)


def _of_other_columns(sheet: Sheet, left: list[Column], group: Group) -> Clues:
    families = [other for other in sheet.groups if group.contains(other) and other.is_family and other.is_pooled]
    has_choices = any(not (family.repeats or family.is_numeric or family.is_marks) for family in families)
    wholes = [other for other in sheet.groups if other.contains(group) and _is_whole(other)]
    if group.is_one_question:  # then only more of a form's grid goes on with it
        wholes = [other for other in wholes if other.is_one_question or other.is_headed_by_times]
    return {
        "like columns go on beside it": bool(wholes),
        "more columns go unread than are read": _leaves_most(sheet, left, group),
        "some of the columns are choices": has_choices,
    }


def _leaves_most(sheet: Sheet, left: list[Column], group: Group) -> bool:
    """Return whether a narrow group leaves as many columns unexplained as it reads, as a form's questions would."""
    filled = sum(bool(column.values) for column in group.columns)
    others = [c for c in sheet.beside(left, group.columns) if c.values and not c.is_bookkeeping]
    unexplained = sum(not (column.names_a_person or column.names_a_trait) for column in others)
    return filled < _WIDTHS[1] and unexplained >= filled and not group.is_headed_by_times and not group.options


def asked_for(sheet: Sheet) -> Candidate:
    """Return the reading for a flag that asks for a matrix. It has every column that could be part of one."""
    columns = sheet.free
    if sheet.table.header is None and (sheet.left or not columns or _could_be_cells(columns[0], set())):
        names = [] if sheet.left else [c for c in columns[-1:] if c.is_key and not _could_be_cells(c, set())]
        return Candidate("matrix", sheet.left or names, columns[: len(columns) - len(names)])
    best = max(propose(sheet), key=lambda candidate: candidate.standing, default=None)
    if best is None or not (best.left or best.points > 0):
        best = _after_the_ids(sheet)
    return Candidate("matrix", best.left, widened(sheet, best.left, best.rights))


def _after_the_ids(sheet: Sheet) -> Candidate:
    """Return a matrix although no columns are alike. The ids are the first column, or a column of names."""
    columns = _in_use(sheet.free)
    cells = [column for column in columns[not sheet.left :] if not column.names_a_person]
    if not cells:
        return Candidate("matrix", sheet.left or sheet.free[:1], [])
    names = [column for column in cells if column.is_key and not _could_be_cells(column, set())]
    starts_with_cells = columns[0].is_numeric and not (columns[0].is_key and columns[0].is_full)
    if len(names) == 1 and not sheet.left and starts_with_cells:
        columns.remove(names[0])
        return Candidate("matrix", names, columns)
    return Candidate("matrix", left_ids.who_chose(sheet, Group(cells)) or columns[:1], cells)


def _in_use(columns: list[Column]) -> list[Column]:
    return [column for column in columns if not column.is_bookkeeping and (column.name or column.values)]


def widened(sheet: Sheet, left: list[Column], cells: list[Column]) -> list[Column]:
    """Return the cells' columns, and those on both sides as far as they could be cells too.

    If the capacities name exactly the given columns, none are added. With `--ignore`, no column is taken for a margin.
    """
    if not cells:
        return []
    group = Group(cells)
    if group.share_headed_by(sheet.named_rights) == 1 and sheet.flags.capacity is None:
        return cells
    others = _in_use(sheet.beside(left))
    said = set(group.said)

    def goes_on(column: Column) -> bool:
        is_asked_alike = not group.options or Group([cells[0], column]).options is not None
        is_amid = group.first < column.place < group.last
        is_margin = column.is_margin and not is_amid and sheet.flags.ignore is None
        return _could_be_cells(column, said) and is_asked_alike and not is_margin

    before = itertools.takewhile(goes_on, [column for column in others[::-1] if column.place < group.first])
    after = itertools.takewhile(goes_on, [column for column in others if column.place > group.last])
    amid = [column for column in others if group.first < column.place < group.last and goes_on(column)]
    return sorted({*before, *cells, *amid, *after}, key=lambda column: column.place)


def lists_parts(group: Group) -> bool:
    """Return whether the cells list parts of their heading, such as the hours at which someone is free on each day."""
    return (group.is_headed_by_times or group.options is not None) and group.separator is not None


def _could_be_cells(column: Column, said: set[str]) -> bool:
    is_id = column.is_key and column.is_whole and len(column.cells) > 2
    is_id &= column.is_named(headings.ID) or (min(map(len, column.said), default=0) >= _ID_DIGITS and bool(said))
    fitting = column.share(lambda cell: cell in said or words.is_mark(cell) or words.AMOUNT.fullmatch(cell))
    is_name = column.names_a_person and not column.is_numeric and fitting < 0.5
    return not is_id and not is_name and (not column.said or column.is_marks or fitting > 0.2)


def _is_whole(group: Group) -> bool:
    """Return whether a group's columns are all alike, and none of them could be the left ids."""
    is_alike = group.is_pooled or group.is_numeric or group.is_marks
    return is_alike and not group.has_strays and (not group.columns[0].is_key or group.columns[0].is_measured)


def _of_headings(sheet: Sheet, group: Group) -> Clues:
    columns = group.columns
    share_named = group.share_headed_by(sheet.named_rights)
    are_measures = 2 * sum(column.names_a_measure or column.names_a_trait for column in columns) >= len(columns)
    names = [column.name for column in columns]
    is_right_side = left_ids.points_as_right_side(columns[0]) > 0 and headings.is_usual_name(names[0])
    return {
        "the capacities name the headings": share_named**2 * (share_named > 0.5),
        "the headings are a form's options": group.is_one_question,
        "the headings name times": group.is_headed_by_times,
        "names head the numbers": group.is_headed and group.is_numeric and not (group.is_numbered or group.is_marks),
        "the headings name measures": are_measures,
        "the first heading names the right side": is_right_side,
        "headings are blank or repeat": group.is_headed and len(set(filter(None, names))) < len(names),
    }


def _of_width(group: Group) -> Clues:
    width = len(group.columns)
    if not group.is_headed and group.holds_places and width > 2:  # These may as well be choices.
        return {}
    return {
        "the table is wide": sum(width >= least for least in _WIDTHS),
        "a few columns have no headings": not group.is_headed and width < 4,
    }


def _of_cells(group: Group) -> Clues:
    """Return the clues in the cells. Of the kinds that the cells may be, only the strongest counts."""
    kinds = {
        "the cells say yes or no": group.is_marks,
        "the cells are ranks": group.is_ordinals or (group.holds_places and len(group.columns) > 2),
        "the cells list parts of what heads them": lists_parts(group),
        "the cells are a few words": group.is_graded,
        "the cells are numbers": group.is_numeric,
    }
    best = max(kinds, key=lambda clue: points_for(clue, kinds[clue]))
    are_all_times = all(column.is_named(headings.WHEN) for column in group.columns)
    is_apart = group.last - group.first >= 2 * len(group.columns) - 2
    return {
        best: kinds[best],
        "the cells are no grades": not kinds[best],
        "rows do not have a number twice": _may_be_numeric_ids(group),
        "other columns stand between": is_apart and not group.options,
        "each column has one value": not group.is_marks and all(column.is_constant for column in group.columns),
        "the columns are not alike": not group.is_block and not are_all_times and not group.options,
    }


def _may_be_numeric_ids(group: Group) -> bool:
    """Return whether the cells are whole numbers that rows do not repeat, under headings that name nothing."""
    if not group.is_numeric or group.is_marks or group.is_measured or group.holds_places:
        return False
    return (group.is_numbered or not group.is_headed) and (group.avoids_repeats or not group.repeats)


def _without_ids(sheet: Sheet, group: Group) -> Clues:
    """Return the clues for a matrix with no column of left ids, which a list of weighted pairs can resemble."""
    first = group.columns[0]
    is_headed = sheet.table.header is not None
    is_one_of_them = (
        (group.is_numbered and not group.has_strays) or group.is_headed_by_times or group.options is not None
    )
    is_ids = first.is_key and first.is_whole and not first.is_marks and not is_one_of_them
    is_increasing = [float(cell) for cell in first.cells if cell.isdecimal()] == first.numbers
    is_ids &= is_headed or (len(first.cells) > 2 and is_increasing)
    is_tall = sheet.table.rows > 3 * len(group.columns) and len(group.said) > 10
    return {
        "all columns are alike": len(group.columns) >= sum(bool(column.values) for column in sheet.free),
        "the first column could be ids": is_ids,
        "the first heading names the left side": headings.is_usual_name(first.name) and (not group.is_marks),
        "the table is as narrow as a list of pairs": (1 + 2 * is_tall) * (len(group.columns) < _WIDTHS[-1]),
        "three columns of numbers are a list with weights": len(group.columns) < 4 and (not group.is_marks),
    }
