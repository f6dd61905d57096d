"""Warn where a matrix's extent is doubtful: of unused columns that resemble its own, and of its own that stand out."""

from mpcalloc.read import headings
from mpcalloc.read.advice import NOTHING, Option, offer
from mpcalloc.read.layouts import left_ids, matrix, outlier_columns, suggestions
from mpcalloc.read.layouts.candidate import Candidate
from mpcalloc.read.layouts.columns import Column
from mpcalloc.read.layouts.groups import Group
from mpcalloc.read.layouts.sheet import Sheet


def warn_of_doubtful_ends(sheet: Sheet, reading: Candidate, unused: list[Column]) -> None:
    source = sheet.table.source
    cells = reading.rights
    group = Group(cells)
    near = set(matrix.widened(sheet, reading.left, cells))
    alike = [column for column in unused if _could_belong(sheet, group, column, column in near)]
    odd = outlier_columns.odd_ones(group) if sheet.flags.ignore is None else []
    if alike:
        doubt = f"column {alike[0].title} is not read, and could be part of the table"
        without = _option(sheet, reading, cells) | sheet.ignoring(alike)
        instead = _option(sheet, reading, alike) if len(alike) > 1 else {}
        offer(source, doubt, without, _option(sheet, reading, [*cells, *alike]), instead)
    beside = [column for column in unused if column in near and column not in alike and not column.names_a_trait]
    for column in [column for column in (*odd, *beside) if _counts_up_to(column, len(cells))][:1]:
        suggestions.offer_demand(sheet, column)
    _warn_if_ids_are_cells(sheet, reading, group)
    if odd:
        doubt = f"column {odd[0].title} is unlike the others, and is read as a right id too"
        without = _option(sheet, reading, list(set(cells).difference(odd)))
        offer(source, doubt, without, _option(sheet, reading, cells) | {"ignore": NOTHING})


def _warn_if_ids_are_cells(sheet: Sheet, reading: Candidate, group: Group) -> None:
    if not sheet.left and len(reading.left) == 1 and _may_be_cells(reading.left[0], group):
        left = reading.left[0]
        doubt = f"column {left.title} is read as the left ids, but is like the cells; if it is one of them, add ids"
        offer(sheet.table.source, doubt, {"left": left.flag_value})


def _option(sheet: Sheet, reading: Candidate, cells: list[Column]) -> Option:
    beside = suggestions.beside_matrix(sheet, reading.left, sorted(cells, key=lambda column: column.place))
    return beside if sheet.flags.is_matrix else {"matrix": True} | beside


def _may_be_cells(left: Column, group: Group) -> bool:
    """Return whether the left ids are unsorted numbers like the cells, under a heading that does not name ids."""
    is_named = not left.name or left_ids.is_named_as_ids(left) or any(headings.known_words(left.name))
    is_sorted = left.cells == sorted(left.cells, key=lambda cell: (len(cell), cell))
    return left.is_numeric and not is_named and not is_sorted and group.is_like(left)


def _could_belong(sheet: Sheet, group: Group, column: Column, is_near: bool) -> bool:
    """Return whether an unused column could be part of a matrix.

    Adjacent numbers could, even if their range differs.
    """
    if not column.said or left_ids.is_named_as_ids(column) or headings.TOTAL.fullmatch(column.name):
        return False
    if column.names_a_trait and (column.is_margin or not group.is_like(column)):
        return False
    if group.is_like(column):
        return is_near or group.first - 1 <= column.place <= group.last + 1 or not column.is_key
    if sheet.flags.is_matrix and column.place > group.first:
        return True
    return is_near and group.is_numeric and not group.is_marks and not group.holds_places


def _counts_up_to(column: Column, most: int) -> bool:
    return column.is_whole and column.is_full and bool(column.numbers) and 1 < column.numbers[-1] <= most
