"""Find columns at the ends of a matrix that are unlike the rest.

One sign of that gives a warning, and two exclude it.
"""

from mpcalloc.read import headings, words
from mpcalloc.read.layouts.columns import Column
from mpcalloc.read.layouts.groups import Group

_LEAST_WIDTH = 5  # columns, among which one may be seen to stand out


def without_odd_ends(columns: list[Column]) -> list[Column]:
    if len(columns) < _LEAST_WIDTH - 1:
        return columns
    by_heading = _odd_by_heading(columns)
    by_cells = _odd_by_cells(columns) if by_heading else []
    odd = {column for column in by_heading if column in by_cells or column.is_a_question}
    odd |= {end for end in (columns[0], columns[-1]) if _has_own_marks(end, columns)}
    return [column for column in columns if column not in odd]


def _has_own_marks(end: Column, columns: list[Column]) -> bool:
    """Return whether a column uses other marks than the rest, such as `true` and `false` beside 0 and 1."""
    if len(columns) < _LEAST_WIDTH or not end.is_marks or not end.said or len(end.said) == len(end.values):
        return False
    others = [column for column in columns if column is not end]
    known = {cell.casefold() for column in others for cell in column.values}
    return Group(others).is_marks and known.isdisjoint(map(str.casefold, end.values))


def odd_ones(group: Group) -> list[Column]:
    columns = [column for column in group.columns if not headings.TOTAL.fullmatch(column.name)]
    return _odd_by_heading(columns) or (_odd_by_cells(columns) if len(columns) > 2 else [])


def _odd_by_heading(columns: list[Column]) -> list[Column]:
    """Return the columns beside a run of days, options or numbered headings, or else those named as amounts."""
    days = [column for column in columns if column.is_named(headings.WHEN)]
    options = [column for column in columns if column.option]
    numbered = [column for column in columns if words.has_digit(column.name)]
    for usual, least in ((days, 2), (options, 2), (numbered, 5)):
        if len(columns) > len(usual) > max(least, len(columns) / 2):
            start = columns.index(usual[0])
            if columns[start : start + len(usual)] == usual:
                return columns[:start] + columns[start + len(usual) :]
    amounts = [column for column in columns if column.names_an_amount and column.numbers[-1:] > [1]]
    return columns[columns.index(amounts[0]) :] if len(amounts) > 1 and amounts[0] is not columns[0] else amounts


def _odd_by_cells(columns: list[Column]) -> list[Column]:
    """Return the first and the last column, if their cells are of another kind than those between."""
    middle = Group(columns[1:-1])
    is_telling = len(middle.columns) > 1 and len(middle.rows) > 2 and middle.is_block
    ends = {columns[0]: columns[1:], columns[-1]: columns[:-1]}
    unlike = [end for end in ends if is_telling and end.is_full and not middle.is_like(end)]
    return unlike or [end for end, others in ends.items() if _stands_out(end, Group(others))]


def _stands_out(column: Column, others: Group) -> bool:
    rows = len(column.cells)
    if not column.is_full or rows < 3 or not others.said:
        return False
    if others.is_marks:
        return not all(map(words.is_mark, column.values)) and not column.is_marks
    is_alone_full = rows > 7 and all(4 * other.values.total() < 3 * rows for other in others.columns)
    breaks_ranks = others.holds_places and not others.repeats and Group([column, *others.columns]).repeats > 0.2
    return is_alone_full or breaks_ranks or (column.is_measured and not others.is_measured)
