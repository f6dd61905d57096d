"""Readings as a table of left rows by right columns."""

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
        clues = _of_headings(sheet, group) | _of_cells(group) | left_ids.clues_of_rows(sheet, left, group)
        clues |= {} if left else _without_ids(sheet, group)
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
        "a blank corner heads the ids": _fills_a_frame(sheet, left, group),
        "some of the columns are choices": has_choices,
    }


def _fills_a_frame(sheet: Sheet, left: list[Column], group: Group) -> bool:
    """Names with no heading at the side, ids along the top, and nothing else."""
    has_corner = len(left) == 1 and left[0].place == 0 and not left[0].name and not left[0].is_numeric
    has_ids = all(group.labels) and not group.is_family and not any(map(headings.is_usual_name, group.labels))
    return has_corner and has_ids and len(group.columns) > 2 and not any(c.name for c in sheet.beside(group.columns))


def _leaves_most(sheet: Sheet, left: list[Column], group: Group) -> bool:
    """Two columns of marks are more often a form's questions than a table, unless there is nothing else."""
    filled = sum(bool(column.values) for column in group.columns)
    others = [c for c in sheet.beside(left, group.columns) if c.values and not c.is_bookkeeping]
    unexplained = sum(not (column.names_a_person or column.names_a_trait) for column in others)
    return filled < _WIDTHS[1] and unexplained >= filled and not group.is_headed_by_times and not group.options


def asked_for(sheet: Sheet) -> Candidate:
    """A flag says that this is a table, so every column that could be part of it is."""
    columns = sheet.free
    if sheet.table.header is None and (sheet.left or not columns or _could_be_cells(columns[0], set())):
        names = [] if sheet.left else [c for c in columns[-1:] if c.is_key and not _could_be_cells(c, set())]
        return Candidate("matrix", sheet.left or names, columns[: len(columns) - len(names)])
    best = max(propose(sheet), key=lambda candidate: candidate.standing, default=None)
    if best is None or not (best.left or best.points > 0):
        best = _after_the_ids(sheet)
    return Candidate("matrix", best.left, widened(sheet, best.left, best.rights))


def _after_the_ids(sheet: Sheet) -> Candidate:
    """Where no columns are alike, the ids are the first or a later one of names, and the rest are cells."""
    columns = [column for column in sheet.free if not column.is_bookkeeping and (column.name or column.values)]
    cells = [column for column in columns[not sheet.left :] if not column.names_a_person]
    if not cells:
        return Candidate("matrix", sheet.left or sheet.free[:1], [])
    names = [column for column in cells if column.is_key and not _could_be_cells(column, set())]
    if len(names) == 1 and not sheet.left and not (columns[0].is_key and columns[0].is_full) and columns[0].is_numeric:
        return Candidate("matrix", names, [column for column in columns if column not in names])
    return Candidate("matrix", left_ids.who_chose(sheet, Group(cells)) or columns[:1], cells)


def widened(sheet: Sheet, left: list[Column], cells: list[Column]) -> list[Column]:
    """These columns, and those on both sides for as long as they could be cells too.

    The capacities may name fewer. Whoever gives `--ignore` has said which columns are margins.
    """
    if not cells:
        return []
    group = Group(cells)
    if group.share_headed_by(sheet.named_rights) == 1 and sheet.flags.capacity is None:
        return cells
    others = [column for column in sheet.beside(left) if not column.is_bookkeeping and (column.name or column.values)]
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
    """As the hours that someone is free do, under each day."""
    return (group.is_headed_by_times or group.options is not None) and group.separator is not None


def _could_be_cells(column: Column, said: set[str]) -> bool:
    is_id = column.is_key and column.is_whole and len(column.cells) > 2
    is_id &= column.is_named(headings.ID) or (min(map(len, column.said), default=0) >= _ID_DIGITS and bool(said))
    fitting = column.share(lambda cell: cell in said or words.is_mark(cell) or words.AMOUNT.fullmatch(cell))
    is_name = column.names_a_person and not column.is_numeric and fitting < 0.5
    return not is_id and not is_name and (not column.said or column.is_marks or fitting > 0.2)


def _is_whole(group: Group) -> bool:
    """Whether its columns are all alike, and none may be the left ids."""
    is_alike = group.is_pooled or group.is_numeric or group.is_marks
    return is_alike and not group.has_strays and (not group.columns[0].is_key or group.columns[0].is_measured)


def _of_headings(sheet: Sheet, group: Group) -> Clues:
    columns = group.columns
    is_headed = group.is_headed
    share_named = group.share_headed_by(sheet.named_rights)
    are_measures = 2 * sum(column.names_a_measure or column.names_a_trait for column in columns) >= len(columns)
    names = [column.name for column in columns]
    is_right_side = left_ids.points_as_right_side(columns[0]) > 0 and headings.is_usual_name(names[0])
    may_be_choices = not is_headed and group.holds_places and len(columns) > 2
    return {
        "the capacities name the headings": share_named**2 * (share_named > 0.5),
        "the headings are a form's options": group.is_one_question,
        "each heading is another question": 2 * sum(column.is_a_question for column in columns) > len(columns),
        "the headings name times": group.is_headed_by_times,
        "names head the numbers": is_headed and group.is_numeric and (not (group.is_numbered or group.is_marks)),
        "the table is wide": 0 if may_be_choices else sum(len(columns) >= width for width in _WIDTHS),
        "the headings of the table name choices": group.is_named_as_choices and (not group.is_marks),
        "the headings name measures": are_measures,
        "the first heading names the right side": is_right_side,
        "headings are blank or repeat": is_headed and len(set(filter(None, names))) < len(names),
        "a few columns have no headings": not is_headed and len(columns) < 4 and (not may_be_choices),
    }


def _of_cells(group: Group) -> Clues:
    """With no header, numbers that no row repeats may as well be ids."""
    is_headed = group.is_headed
    kinds = {
        "the cells say yes or no": group.is_marks,
        "the cells are ranks": group.is_ordinals or (group.holds_places and len(group.columns) > 2),
        "the cells list parts of what heads them": lists_parts(group),
        "the cells are a few words": group.is_graded,
        "the cells are numbers": group.is_numeric,
    }
    best = max(kinds, key=lambda clue: points_for(clue, kinds[clue]))
    may_be_ids = (group.is_numbered or not is_headed) and not (group.is_measured or group.holds_places)
    are_ids = may_be_ids and (group.avoids_repeats or not group.repeats)
    are_all_times = all(column.is_named(headings.WHEN) for column in group.columns)
    is_apart = group.last - group.first >= 2 * len(group.columns) - 2
    return {
        best: kinds[best],
        "the cells are no grades": not kinds[best],
        "rows do not have a number twice": are_ids and group.is_numeric and (not group.is_marks),
        "the cells of the table list ids": group.separator is not None and (not lists_parts(group)) and group.has_gaps,
        "only one column is filled": sum(bool(column.values) for column in group.columns) == 1,
        "other columns stand between": is_apart and (not group.options),
        "each column has one value": not group.is_marks and all(column.is_constant for column in group.columns),
        "the columns are not alike": not group.is_block and (not are_all_times) and (not group.options),
    }


def _without_ids(sheet: Sheet, group: Group) -> Clues:
    """Only a table has nothing but like columns. But a list of pairs with a weight and a time may look so."""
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
