"""Decide which row of a grid is its header, and whether there is one.

Evidence for a header is a column's usual name, or a cell without digits above cells that all have some.
Evidence against is a number, or a cell that its column repeats. Where the evidence is thin, we ask.
"""

import re
from collections import Counter
from collections.abc import Sequence

from mpcalloc.readers.delimited import NUMBER
from mpcalloc.readers.grid import Grid

_USUAL_NAMES = """
ad advertiser agent applicant bidder buyer campaign candidate cap capacity center centre choice class client code col
column course customer dest destination doctor driver dst employee end from head hospital host id ids impression item
job key label left lhs limit machine max member name no node number order paper patient person position product
project quota request resident resource reviewer rhs right room row school seats seller server shift site slot source
src start student supplier tail target task teacher team to user vertex volunteer warehouse worker
"""
_WORDS = frozenset(_USUAL_NAMES.split())
_NOT_NAMES = frozenset(("na", "n/a", "nan", "null", "none", "nil", "inf", "true", "false"))
_MOST_TITLE_ROWS = 10
_FOR, _WEAKLY_FOR, _NEUTRAL, _AGAINST = 2, 1, 0, -3


def _known_words(cell: str) -> list[bool]:
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|[^\W\d_]+", cell)
    return [(word := found.lower()) in _WORDS or word.removesuffix("s") in _WORDS or _joined(word) for found in words]


def _joined(word: str) -> bool:
    return any(word[:cut] in _WORDS and word[cut:] in _WORDS for cut in range(2, min(len(word), 12)))


def _has_digit(cell: str) -> bool:
    return any(character.isdigit() for character in cell)


def is_usual_name(cell: str) -> bool:
    return not _has_digit(cell) and all(_known_words(cell) or [False])


def _evidence(cell: str, below: list[str]) -> int:
    if NUMBER.fullmatch(cell) or cell.lower() in _NOT_NAMES:
        return _AGAINST
    if is_usual_name(cell) and 2 * sum(is_usual_name(other) for other in below if other != cell) <= len(below):
        return _FOR
    if cell in below:
        return _AGAINST
    if below and all(map(NUMBER.fullmatch, below)):
        return _FOR if len(below) > 2 and not _has_digit(cell) else _WEAKLY_FOR
    named = any(_known_words(cell)) and not any(any(_known_words(other)) for other in below)
    if _has_digit(cell):
        return _WEAKLY_FOR if named and below and not any(map(_has_digit, below)) else _AGAINST
    if below and all(map(_has_digit, below)):
        return _FOR if named else _WEAKLY_FOR
    return _WEAKLY_FOR if named and below else _NEUTRAL


def _score(rows: list[list[str]], columns: Sequence[int] | None) -> int:
    """2 or more for a header, 1 for doubt, and less for an ordinary row."""
    row = rows[0]
    columns = columns or [column for column, cell in enumerate(row) if cell][:2]
    cells = [row[column] if column < len(row) else "" for column in columns]
    belows = [[other[column] for other in rows[1:] if column < len(other) and other[column]] for column in columns]
    if not all(cells):
        return _AGAINST
    score = sum(map(_evidence, cells, belows))
    if score == 0 and [cell.lower() for cell in cells] == ["u", "v"]:
        return _FOR
    if score == 0 and all(
        c[0].isupper() and len(b) > 2 and all(x.islower() for x in b) for c, b in zip(cells, belows, strict=True)
    ):
        return _WEAKLY_FOR
    return score


def title_rows(grid: Grid) -> int:
    """How many rows at the top have too few cells to be a header."""
    return next((i for i, row in enumerate(grid.head[:_MOST_TITLE_ROWS]) if sum(map(bool, row)) > 1), 0)


def _may_be_title(row: list[str], usual_width: int) -> bool:
    return (
        sum(map(bool, row)) < 2 or len(row) != usual_width or any(" " in cell for cell in row) or row[0].endswith(":")
    )


def find_header(grid: Grid, flag: bool | None, names: Sequence[str], columns: Sequence[int] | None) -> int | None:
    """The header's row, or None. `names` are column names that the user gave, and `columns` the positions."""
    rows = grid.head
    if flag is False or not rows:
        return None
    for number, row in enumerate(rows[:_MOST_TITLE_ROWS] if names else ()):
        if {name.casefold() for name in names} <= {cell.casefold() for cell in row}:
            return number
    usual_width = Counter(map(len, rows[::-1])).most_common(1)[0][0]
    scores = []
    for number, row in enumerate(rows[:_MOST_TITLE_ROWS]):
        wide_title = grid.delimiter == " " and len(row) > usual_width
        scores.append(_AGAINST if sum(map(bool, row)) < 2 or wide_title else _score(rows[number:], columns))
        if not _may_be_title(row, usual_width) and not (grid.delimiter == " " and number == 0 and scores[0] < 4):
            break
    best = scores.index(max(scores))
    if scores[best] >= _FOR and (best == title_rows(grid) or all(map(_is_prose, rows[:best]))):
        return best
    if flag:
        return title_rows(grid)
    if scores[0] == _WEAKLY_FOR:
        raise grid.error(0, f"cannot tell whether {rows[0][:4]} is a header or an edge; give --header or --no-header")
    return None


def _is_prose(row: list[str]) -> bool:
    return any(character.isalpha() for cell in row for character in cell)
