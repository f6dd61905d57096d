"""Decide which rows of a grid are titles, which are its header, and whether there is one.

A header differs from what is below it: words above numbers, dates or marks, and words that the rows never repeat. Where
there are only two columns of names, a usual noun, or a cell without digits above cells that all have some, speaks for
it. Where the evidence is thin, we warn.
"""

import itertools
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from mpcalloc.read import headings, words
from mpcalloc.read.advice import advised, offer
from mpcalloc.read.contrast import contrast
from mpcalloc.read.grid import Grid
from mpcalloc.read.headings import is_usual_name, known_words
from mpcalloc.read.words import NUMBER, has_digit

_NOT_NAMES = frozenset(("na", "n/a", "nan", "null", "none", "nil", "inf", "true", "false"))
_MOST_TITLE_ROWS = 10
_MOST_HEADER_ROWS = 4
QUALTRICS = '{"ImportId"'  # begins each cell of the third row of its header
_STAMPS = 4  # columns of ids and times, with which a survey begins
_MOST_CELLS = 40  # of a row, that are taken apart
_LONGEST_BY_CHANCE = 7  # cells that count 1, 2, 3 in a row of a table
_MOST_WORDS = 4  # of a code, where a form's question has more
_FOR, _WEAKLY_FOR, _NEUTRAL, _AGAINST = 2, 1, 0, -3


class Top(NamedTuple):
    titles: int  # rows that are passed over
    header: int  # rows that follow them, and are joined

    @classmethod
    def at(cls, header_row: int | None) -> "Top":
        return cls(0, 0) if header_row is None else cls(header_row, 1)


def _is_made_up(rows: list[list[str]]) -> bool:
    """Return whether the first row counts the columns as R, pandas, Spark and Excel do, unlike any row below."""
    row = list(filter(None, rows[0]))
    if row == [str(column) for column in range(len(row))]:
        columns = list(zip(*rows[1:], strict=False))[len(rows[0]) - len(row) :]
        return len(row) > 1 and any(not any(map(NUMBER.fullmatch, column)) for column in columns)
    names = list(filter(None, map(headings.made_up, row)))
    if not names or names[0][1] > 1:
        return False
    stem, first = names[0]
    below = filter(None, map(headings.made_up, itertools.chain(*rows[1:])))
    return names == [(stem, first + place) for place in range(len(row))] and all(name[0] != stem for name in below)


def _evidence(cell: str, below: list[str]) -> int:
    """Return how strongly a cell looks like the heading of the cells below it."""
    if NUMBER.fullmatch(cell) or cell.lower() in _NOT_NAMES:
        return _AGAINST
    if is_usual_name(cell) and 2 * sum(is_usual_name(other) for other in below if other != cell) <= len(below):
        return _FOR
    if cell in below:
        return _AGAINST
    if _is_known_heading(cell, below):
        return _FOR
    return _evidence_by_kind_of_cells(cell, below)


def _evidence_by_kind_of_cells(cell: str, below: list[str]) -> int:
    if below and all(map(NUMBER.fullmatch, below)):
        return _FOR if len(below) > 2 and not has_digit(cell) else _WEAKLY_FOR
    if words.all_marks(below) and len(set(below)) < len(below):
        return _NEUTRAL if words.is_mark(cell) else _WEAKLY_FOR
    return _evidence_above_text(cell, below)


def _is_known_heading(cell: str, below: list[str]) -> bool:
    is_day = headings.WEEKDAY.fullmatch(cell) and len(below) > 1 and not any(map(headings.WHEN.search, below))
    is_choice = headings.names_a_choice(cell) and not any(map(headings.names_a_choice, below))
    return bool(is_day or is_choice or headings.TIME.fullmatch(cell))


def _evidence_above_text(cell: str, below: list[str]) -> int:
    """Score a cell above text. A heading more often has a known word, and an id more often has a digit."""
    is_named = bool(below) and any(known_words(cell)) and not any(any(known_words(other)) for other in below)
    if has_digit(cell):
        if any(map(has_digit, below)):
            return _AGAINST
        is_sentence = len(cell.split()) > _MOST_WORDS
        return _WEAKLY_FOR if is_named else _NEUTRAL if is_sentence else _AGAINST
    if below and all(map(has_digit, below)):
        return _FOR if is_named else _WEAKLY_FOR
    return _WEAKLY_FOR if is_named else _NEUTRAL


def _score(rows: list[list[str]], columns: Sequence[int] | None) -> int:
    """Score the first row: 2 or more for a header, 1 if it is in doubt, and less for an ordinary row."""
    differs = contrast(rows)
    if differs.is_header or _has_heading_pattern(rows):
        return 2 * _FOR
    cells, belows = _id_columns(rows, columns)
    if not all(cells):
        return _AGAINST
    evidence = list(map(_evidence, cells, belows))
    if sum(evidence) < _FOR and differs.foreign >= 1 and (not differs.native or differs.is_corner_foreign):
        return _FOR if differs.foreign > 1 and not differs.native else _WEAKLY_FOR
    if sorted(evidence) == [_NEUTRAL, _FOR]:
        other = evidence.index(_NEUTRAL)
        if _is_name_above_names(cells[other], belows[other]):
            return _WEAKLY_FOR  # as in `Baker,Ann`, where only the first happens to be a noun
    return sum(evidence) or _score_of_letters(cells, belows)


def _has_heading_pattern(rows: list[list[str]]) -> bool:
    alone_names_choices = _names_choices(rows[0]) and not any(_names_choices(row) for row in rows if row != rows[0])
    return alone_names_choices or _is_made_up(rows) or _numbers_the_columns(rows) or _counts_a_stem(rows)


def _id_columns(rows: list[list[str]], columns: Sequence[int] | None) -> tuple[list[str], list[list[str]]]:
    """Return the first row's cells in these columns, by default its first two, and the filled cells below each."""
    row, *below = rows
    has_row_names = all(len(other) == len(row) + 1 and other[0].isdigit() for other in below)  # as R writes them
    if has_row_names:
        below = [other[1:] for other in below]
    columns = columns or [column for column, cell in enumerate(row) if cell][:2]
    cells = [row[column] if column < len(row) else "" for column in columns]
    return cells, [[other[column] for other in below if column < len(other) and other[column]] for column in columns]


def _is_name_above_names(cell: str, below: list[str]) -> bool:
    return cell.isalpha() and cell.istitle() and bool(below) and all(map(str.istitle, below))


def _score_of_letters(cells: list[str], belows: list[list[str]]) -> int:
    """Score a row with no other evidence: `u,v` is a header, and capitals above lower case may be one."""
    if [cell.lower() for cell in cells] == ["u", "v"]:
        return _FOR
    pairs = zip(cells, belows, strict=True)
    stand_out = all(cell[0].isupper() and len(below) > 2 and all(map(str.islower, below)) for cell, below in pairs)
    return _WEAKLY_FOR if stand_out else _NEUTRAL


def _names_choices(row: list[str]) -> bool:
    return sum(map(headings.names_a_choice, row)) > 1


def _numbers_the_columns(rows: list[list[str]]) -> bool:
    """Return whether a blank or named corner is followed by 1, 2, 3 and so on, above rows that are no wider."""
    corner, *names = rows[0]
    is_corner = not corner or (any(known_words(corner)) and not has_digit(corner))
    is_headed = (is_corner and len(names) > 3 and _counts(names)) or _surely_numbers_a_table(rows)
    return is_headed and all(len(row) <= len(rows[0]) for row in rows[1:])


def _counts(cells: list[str]) -> bool:
    return any(cells == [str(first + place) for place in range(len(cells))] for first in (0, 1))


def _surely_numbers_a_table(rows: list[list[str]]) -> bool:
    return len(rows[0]) > _LONGEST_BY_CHANCE and _may_number_a_table(rows)


def _may_number_a_table(rows: list[list[str]]) -> bool:
    """Return whether the first row counts upwards, and the rows below repeat cells, so that they are not rankings."""
    repeating = sum(len(set(row)) < len(row) for row in rows[1:])
    return len(rows[0]) > 2 and _counts(rows[0]) and 2 * repeating >= len(rows)


def _counts_a_stem(rows: list[list[str]]) -> bool:
    """Return whether three adjacent cells are one word with 1, 2 and 3, and no cell below has that word."""
    places = [headings.place_in(cell) for cell in rows[0][:_MOST_CELLS]]
    stems = {
        stem for at, (stem, _) in enumerate(places) if stem and places[at : at + 3] == [(stem, n) for n in (1, 2, 3)]
    }
    below = (headings.place_in(cell)[0] for row in rows[1:] for cell in row[:_MOST_CELLS])
    return bool(stems) and len(rows) > 2 and stems.isdisjoint(below)


def find_matrix_top(grid: Grid, flag: bool | None) -> Top:
    """Find the titles and the header of a matrix. `flag` is `--header`."""
    if not len(grid):
        return Top(0, 0)
    titles = 0 if not grid.head[0][0] and grid.filled.max() == 2 else title_rows(grid)
    row = grid.head[titles]
    if flag is None and _surely_numbers_a_table(grid.head[titles:]):
        return Top(titles, 1)
    has_header = _matrix_has_header(grid, titles) if flag is None else flag
    if not has_header:
        return Top(titles if _are_titles(grid.head, titles) else 0, 0)
    found = find_top(grid, True, (), None) if titles or len(row) < grid.filled.max() else Top(0, 1)
    return _with_lower_rows(grid, max(titles, found.titles) if row[0] else titles)


def _matrix_has_header(grid: Grid, titles: int) -> bool:
    """Return whether the row after the titles is a header, which it is unless it reads like the other rows."""
    row = grid.head[titles]
    is_distinct = len(set(row)) == len(row)
    if all(NUMBER.fullmatch(cell) or (words.is_mark(cell) and not is_distinct) for cell in filter(None, row)):
        if is_distinct and not row[0] and len(row) > 2:
            return True
        if is_distinct and not set(row) <= {"0", "1"} and _could_number_columns(row):
            cause = "cannot tell whether these are right ids or cells"
            raise grid.error(titles, advised(grid.source, cause, {"header": True}, {"header": False}))
        return False
    if not _is_a_row_of_cells(grid.head[titles:]):
        return True
    if is_distinct:
        doubt = f"the first row, {row[:4]}, is read as cells, but may be a header"
        offer(grid.source, doubt, {"header": True}, {"header": False})
    return False


def _is_a_row_of_cells(rows: list[list[str]]) -> bool:
    """Return whether the first row has a name like those below it, and then cells that the other rows have too."""
    name, *cells = rows[0]
    below = {cell for row in rows[1:] for cell in row[1:]}
    is_name = bool(name) and not any(known_words(name)) and name not in ("", *cells)
    is_name |= any(headings.place_in(name).stem == headings.place_in(row[0]).stem != "" for row in rows[1:])
    return (
        is_name
        and len(cells) > 1
        and below.issuperset(cells)
        and (len(set(cells)) < len(cells) or cells != sorted(cells, key=_natural))
    )


def _natural(cell: str) -> tuple[int, str]:
    return len(cell), cell


def _could_number_columns(row: list[str]) -> bool:
    """Return whether a row could be numeric right ids, which are whole and in ascending order."""
    numbers = [int(cell) if cell.isdecimal() and len(cell) < 19 else -1 for cell in row[1:]]
    return len(row) < 4 or (min(numbers) >= 0 and numbers == sorted(numbers))


def _with_lower_rows(grid: Grid, titles: int) -> Top:
    """Return the header that starts in this row, with any further rows that belong to it."""
    if count := _rows_of_levels(grid.head[titles:]):
        return Top(titles, count)
    count = 1
    most = min(_MOST_HEADER_ROWS, len(grid.head) - titles - 1)
    while count < most and _continues_header(grid, titles, titles + count):
        count += 1
    return Top(titles, count)


def _rows_of_levels(rows: list[list[str]]) -> int:
    """Count the header rows of a pandas frame with several levels of columns, or return 0 for another table."""
    named = list(itertools.takewhile(lambda row: is_usual_name(row[0]), rows[: _MOST_HEADER_ROWS + 1]))
    return len(named) if 2 < len(named) < len(rows) and len(named[-1]) == 1 < len(named[-2]) else 0


def _continues_header(grid: Grid, top: int, number: int) -> bool:
    """Return whether a row is a further row of the header that starts in the row `top`.

    In a poll such a row has no left id, and lies below a row with gaps. In a survey it is unlike the answers.
    """
    above, row, *below = grid.head[number - 1 :]
    width = int(grid.filled.max())
    has_gaps = len(above) < width or not all(above[1:]) or len(set(above[1:])) < len(above) - 1
    if row[0] or not has_gaps or all(map(words.is_mark, row)):
        return _continues_survey_header(above, row, below, width)
    answers = {cell for other in below if other[0] for cell in other}
    has_spans = width - 1 - sum(map(bool, above[1:])) > 1
    return not grid.head[top][0] or has_spans or 2 * len(answers.intersection(filter(None, row))) < sum(map(bool, row))


def _continues_survey_header(above: list[str], row: list[str], below: list[list[str]], width: int) -> bool:
    if row[0].startswith(QUALTRICS):
        return True
    answers = [other for other in below if not other[0].startswith(QUALTRICS)]
    if _starts_with_a_heading(row, above) and width > 3 and contrast([row, *answers]).is_header and row != above:
        return True
    start = contrast([each[:_STAMPS] for each in (row, *answers)])
    return len(answers) > 2 and start.foreign >= 3 and not start.native and not any(map(has_digit, row[:_STAMPS]))


def _starts_with_a_heading(row: list[str], above: list[str]) -> bool:
    is_named = is_usual_name(row[0]) and 2 * sum(bool(NUMBER.fullmatch(cell)) for cell in row) < len(row)
    return bool(row[0] == above[0] or headings.TIME.fullmatch(row[0]) or is_named)


def _are_titles(rows: list[list[str]], count: int) -> bool:
    """Return whether the first rows of a table with no header are titles, and not left ids without edges."""
    is_wide = all(len(row) > 2 for row in rows[count:])
    words_below = max(len(row[0].split()) for row in rows[count:])
    return is_wide and all(is_usual_name(row[-1]) or len(row[-1].split()) > words_below + 1 for row in rows[:count])


def title_rows(grid: Grid) -> int:
    """Count the rows at the top that have too few cells to be a header."""
    return next((i for i, row in enumerate(grid.head[:_MOST_TITLE_ROWS]) if sum(map(bool, row)) > 1), 0)


def _may_be_title(row: list[str], usual_width: int) -> bool:
    return (
        sum(map(bool, row)) < 2 or len(row) != usual_width or any(" " in cell for cell in row) or row[0].endswith(":")
    )


def find_top(grid: Grid, flag: bool | None, names: Sequence[str], columns: Sequence[int] | None) -> Top:
    """Find the titles and the header.

    `flag` is `--header`, and `names` and `columns` are the headings and positions that other flags give.
    """
    rows = grid.head
    if not rows:
        return Top(0, 0)
    titles = title_rows(grid)
    no_header = Top(titles if _are_titles(rows, titles) else 0, 0)
    if flag is False:
        return no_header
    if (known := _known_top(grid, titles, names, columns)) is not None:
        return known
    scores = _scores_of_top_rows(grid, columns)
    best = scores.index(max(scores))
    if scores[best] >= _FOR and (best == titles or all(_is_prose(row, rows[best:]) for row in rows[:best])):
        return _with_lower_rows(grid, best) if grid.filled.max() > 3 else Top(best, 1)
    if flag:
        return Top(titles, 1)
    if scores[0] == _WEAKLY_FOR:
        doubt = f"the first row, {rows[0][:4]}, is read as a header, but may be an edge"
        offer(grid.source, doubt, {"header": True}, {"header": False})
        return Top(0, 1)
    if _may_number_a_table(rows):
        doubt = "the first row counts the columns, and is read as cells, but may be a header"
        offer(grid.source, doubt, {"header": True}, {"header": False})
    return no_header


def _known_top(grid: Grid, titles: int, names: Sequence[str], columns: Sequence[int] | None) -> Top | None:
    """Find a header that has the user's names, or that has the form of some tool's."""
    rows = grid.head
    for number, row in enumerate(rows[:_MOST_TITLE_ROWS] if names else ()):
        if {name.casefold() for name in names} <= {cell.casefold() for cell in row}:
            return _with_lower_rows(grid, number) if len(row) > 3 else Top(number, 1)
    if len(rows) > 3 and _is_made_up(rows) and _score(rows[1:], columns) >= 2 * _FOR:  # A tool added the first row.
        return Top(1, 1)
    if _rows_of_levels(rows[titles:]) or _heads_a_poll(grid, titles):
        return _with_lower_rows(grid, titles)
    return None


def _scores_of_top_rows(grid: Grid, columns: Sequence[int] | None) -> list[int]:
    """Score each row as the header, down to the first that cannot be a title."""
    rows = grid.head
    usual_width = Counter(map(len, rows[::-1])).most_common(1)[0][0]
    scores = []
    for number, row in enumerate(rows[:_MOST_TITLE_ROWS]):
        wide_title = grid.delimiter == " " and len(row) > usual_width and not grid.source.form
        scores.append(_AGAINST if sum(map(bool, row)) < 2 or wide_title else _score(rows[number:], columns))
        if not _may_be_title(row, usual_width) and not (grid.delimiter == " " and number == 0 and scores[0] < 4):
            break
    return scores


def _heads_a_poll(grid: Grid, titles: int) -> bool:
    """Return whether the top rows are a poll's header: a blank corner or spanning headings, and rows with no id."""
    upper, lower, *_ = (*grid.head[titles : titles + 2], [""])
    needs_upper = not lower[0] and len(set(lower)) < len(lower)  # or else the upper row may be a title
    has_spans = needs_upper and 2 < sum(map(bool, upper)) < grid.filled.max() - 1
    if (upper[0] and not has_spans) or grid.filled.max() < 3:
        return False
    top = _with_lower_rows(grid, titles)
    return top.header > 1 and all(row[0] for row in grid.head[titles + top.header :][:2])


def _is_prose(row: list[str], below: list[list[str]]) -> bool:
    """Return whether a row is text above the table. A wide row that shares cells with those below is not."""
    is_one_of_them = len(row) > 2 and 2 * contrast([row, *below]).native >= len(row)
    return not is_one_of_them and any(character.isalpha() for cell in row for character in cell)
