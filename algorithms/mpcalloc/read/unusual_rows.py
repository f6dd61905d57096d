"""Warn of rows that may belong to nobody, or may be somebody's second answer."""

import re

import numpy as np

from mpcalloc.model.vertices import VertexSet
from mpcalloc.read import headings, ids, words
from mpcalloc.read.advice import offer
from mpcalloc.read.tables import InputTable, TableShape

_MANY_ANSWERS = 3  # for each left id, which are no slip
_MOSTLY_ONCE = 0.9  # left ids for each row
_MOST_MARGINS = 4  # rows, at the top and at the foot
_MOST_COMPARED = 40  # columns
_DITTO = re.compile(r"\"+|''|[”″〃^]|ditto|idem|dito|(same )?as above", re.I)
_EXAMPLE = re.compile(r"(e\.g\.|eg:|ex:|z\. ?b\.|[(\[]?(example|sample|beispiel|exemple|ejemplo)\b(?! ?\d))", re.I)


def warn_of_unusual_rows(
    table: InputTable, shape: TableShape, left: np.ndarray, lefts: VertexSet, has_lists: bool = False
) -> None:
    """Warn of doubtful rows. `left` has each row's vertex, and `has_lists` makes a row of pairs a whole answer."""
    if shape.kind in ("choices", "matrix") or (has_lists and lefts.count >= _MOSTLY_ONCE * len(left)):
        _warn_of_second_answers(table, shape, left, lefts)
    if shape.left is None or table.source.is_shard or lefts.ids is None:
        return
    names = table.sample(shape.left)
    if ditto := next(filter(_DITTO.fullmatch, names[1:]), None):
        table.source.warn(f"{ditto!r} is read as a left id; if it stands for the one above, write that one out")
    if shape.kind != "pairs" or (table.header is not None and lefts.count == len(left)):
        _warn_of_margins(table, shape, lefts, names)
    if shape.kind in ("choices", "adjacency"):
        _warn_of_both_sides(table, shape, names)


def warn_of_first_row(
    table: InputTable, shape: TableShape, left: np.ndarray, rows: np.ndarray | None, right: np.ndarray
) -> None:
    """Warn if the first row may be a header in an unknown language.

    `rows` has each edge's row, or is None if each row is one edge.
    """
    if not table.may_have_title or table.header_given or shape.left is None:
        return
    options = {"header": True}, {"header": False}
    cells = [table.sample(column)[0] for column in (shape.left, *shape.rights[:3])] if table.rows > 2 else []
    own = 1 if rows is None else int(np.count_nonzero(rows == 0))
    if (
        _could_be_headings(cells, len(shape.rights))
        and own <= len(shape.rights)
        and _never_come_again(left, right, own)
    ):
        offer(table.source, f"the first row, {cells}, is read as an edge, but may be a header", *options)
    if len(shape.rights) > 1 and (name := _right_id_in_the_corner(table, shape.left, shape.rights)):
        offer(table.source, f"{name!r} in the first row is read as a left id, but is a right one below", *options)


def _could_be_headings(cells: list[str], right_columns: int) -> bool:
    """Return whether the cells are words. The headings of several right columns may end in a digit."""
    pattern = r"[^\W\d][^\d]{2,}" if right_columns == 1 else r"[^\W\d]\D*\d?"
    return bool(cells) and all(re.fullmatch(pattern, cell) and cell.casefold() not in words.NO for cell in cells)


def _never_come_again(left: np.ndarray, right: np.ndarray, own: int) -> bool:
    """Return whether the ids of the first `own` edges occur nowhere else, although other right ids repeat."""
    others_repeat = len(right) > right.max(initial=0) + 1
    is_right_again = any((right[own:] == first).any() for first in right[:own])
    return bool(others_repeat and not is_right_again and not (left[1:] == left[0]).any())


def _right_id_in_the_corner(table: InputTable, left: int, rights: list[int]) -> str | None:
    """Return the first left id if it is the only one that someone chose, since that row may list the right ids."""
    first, *names = table.sample(left) or [""]
    chosen = {cell for column in rights for cell in table.sample(column)}
    return first if first in chosen and not first.isdigit() and len(names) > 1 and chosen.isdisjoint(names) else None


def _warn_of_second_answers(table: InputTable, shape: TableShape, left: np.ndarray, lefts: VertexSet) -> None:
    if 0 < _MANY_ANSWERS * lefts.count <= len(left):
        doubt = f"{len(left):,} rows are merged into {lefts.count:,} left ids; if each row is someone else, add ids"
        offer(table.source, doubt, {"left": shape.finer_left})
    elif len(twice := np.flatnonzero(np.bincount(left, minlength=1) > 1)):
        name = lefts.named(twice[:1]).tolist()[0]
        others = f" and {len(twice) - 1:,} more" * (len(twice) > 1)
        doubt = f"{name!r}{others} answered twice, and every answer counts; delete the rows that are out of date"
        offer(table.source, doubt, {"left": shape.finer_left})


def _warn_of_margins(table: InputTable, shape: TableShape, lefts: VertexSet, names: list[str]) -> None:
    """Warn of a row that seems to be an example, a total, a description of the columns or a note."""
    rows = np.arange(lefts.count)
    at_ends = rows[(rows < _MOST_MARGINS) | (rows >= lefts.count - _MOST_MARGINS)]
    ends = ids.as_text(ids.take(lefts.ids, at_ends)).to_pylist()
    odd = [name for name in ends if _EXAMPLE.match(name) or name.casefold() in headings.CERTAIN_TOTALS]
    if shape.kind == "matrix":
        odd += _descriptions(ends)
    if shape.kind != "pairs":
        odd += _notes(names, [table.sample(column) for column in shape.rights])
    if odd and len(set(odd)) < len(ends):
        table.source.warn(f"the row {odd[0][:60]!r} is read as a left id; if it is nobody's, delete it")


def _descriptions(ends: list[str]) -> list[str]:
    described = [name for name in ends if headings.DESCRIPTION.search(headings.spaced(name)) and name != "Max"]
    nouns = list(filter(headings.is_usual_name, ends))
    return described + [name for name in nouns if name in ends[:2] and name.islower() and 2 * len(nouns) < len(ends)]


def _notes(names: list[str], columns: list[list[str]]) -> list[str]:
    """Return the left ids of empty rows that have more words, or other punctuation, than the ids with answers."""
    rows = list(zip(names, *columns, strict=True))
    answered = [name for name, *cells in rows if any(cells)]
    most_words = max((len(name.split()) for name in answered), default=0)
    marks = set[str]().union(*map(_marks_in, answered))
    alone = [name for name, *cells in rows if not any(cells) and len(answered) > 2]
    return [name for name in alone if len(name.split()) > most_words + 2 or not _marks_in(name) <= marks]


def _marks_in(name: str) -> set[str]:
    return set(name).intersection("=:*!?") | ({"0"} if words.has_digit(name) and " " in name else set())


def _warn_of_both_sides(table: InputTable, shape: TableShape, names: list[str]) -> None:
    """Warn if the file has one side's lists and then the other's, as the input of a stable matching does."""
    columns = [table.sample(column) for column in shape.rights[:_MOST_COMPARED]]
    chosen = [set(cells) - {""} for _, *cells in zip(names, *columns, strict=True)]
    everything = set[str]().union(*chosen)
    if len(everything) < 4 or not everything <= set(names):
        return
    start = next((row for row, own in enumerate(chosen) if not own.isdisjoint(names[:row])), 0)
    upper = set[str]().union(*chosen[:start])
    lower = set[str]().union(*chosen[start:])
    if start > 1 and upper.isdisjoint(names[:start]) and lower.isdisjoint(names[start:]):
        doubt = f"the rows from {names[start]!r} on seem to be the right side's own lists, and are read as left ids too"
        table.source.warn(f"{doubt}; keep the rows of one side")
