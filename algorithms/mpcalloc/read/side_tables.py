"""The small tables of rules, from a file, a sheet or a Python object, and how their ids find their vertices."""

import difflib
import os
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pyarrow.compute as pc

from mpcalloc.read import headings, ids, opening, words
from mpcalloc.read.flags import Flags, Given, path_and_sheet
from mpcalloc.read.formats import arrays, columnar, frames
from mpcalloc.read.grid import Grid, texts
from mpcalloc.read.header import Top
from mpcalloc.read.source import Source, load
from mpcalloc.read.tables import InputTable
from mpcsim import InputError

_MOST_COMPARED = 20_000  # ids, in the search for the nearest
_MISSPELT = 0.8  # of difflib's likeness: a first cell this near to an id is a slip, and no heading


class Known(NamedTuple):
    """The ids that a column may hold."""

    what: str  # left, right or group
    names: Any
    ignore_case: bool
    is_vertex: np.ndarray | None = None  # where some of the names are none

    def find(self, cells: Any) -> np.ndarray:
        """Places among the names, or -1. An id may have the apostrophe with which we guard a formula."""
        text = pc.utf8_trim_whitespace(ids.as_text(cells))
        places = ids.loose_positions(ids.as_text(cells), self.names, self.ignore_case)
        for spelling in (text, pc.replace_substring_regex(text, "^'", "", max_replacements=1)):
            if (places < 0).any():
                places = np.where(places < 0, ids.loose_positions(spelling, self.names, self.ignore_case), places)
        if self.is_vertex is None:
            return places
        return np.where(np.append(self.is_vertex, False)[places], places, -1)

    def has(self, cell: str) -> bool:
        return bool(self.find(texts([cell]))[0] >= 0)

    def nearest(self, cell: str, cutoff: float = 0.0) -> str | None:
        rows = np.arange(len(self.names)) if self.is_vertex is None else np.flatnonzero(self.is_vertex)
        names = {name.casefold(): name for name in ids.take(self.names, rows[:_MOST_COMPARED]).to_pylist()}
        close = difflib.get_close_matches(cell.casefold()[:200], names, 1, cutoff)
        return names[close[0]] if close else None

    def complaint(self, cell: str) -> str:
        if not cell:
            return f"the {self.what} id is missing"
        nearest = self.nearest(cell)
        return f"the {self.what} id {cell!r} matches nothing" + (f"; the nearest is {nearest!r}" if nearest else "")


def open_table(given: Given, flag: str, flags: Flags, sheet: re.Pattern[str], known: Iterable[Known]) -> InputTable:
    """`sheet` fits the name of its sheet in a workbook, or one of its headings."""
    if not isinstance(given, str | os.PathLike):
        return from_object(given, flag)
    path, name = path_and_sheet(given)
    source = load(path)
    if columnar.is_columnar(source):
        return columnar.read(source, matrix=False)
    if arrays.is_npy(source):
        return arrays.side_table(source)
    grid = opening.open_grid(source, flags, name or opening.sheet_for(source, sheet, sheet), edges=False)
    header_row = _header_row(grid, list(known))
    opening.refuse_extra_cells(grid, header_row or 0)
    return opening.below(grid, Top.at(header_row))


def from_object(given: Any, flag: str, header: list[str] | None = None) -> InputTable:
    """A frame, an earlier `Allocation`, a mapping, or rows of two."""
    source = Source(f"`{flag}`", b"")
    if frames.is_a(given, "pandas", "Series"):
        given = list(given.items())
    elif frames.is_frame(given) or hasattr(given, "to_frame"):
        return frames.from_frame(given if frames.is_frame(given) else given.to_frame(), source, matrix=False)
    elif isinstance(given, Mapping):
        many = list | tuple | set | frozenset | np.ndarray
        given = [(key, one) for key, value in given.items() for one in (value if isinstance(value, many) else [value])]
    rows = list(given) if isinstance(given, Iterable) else [given]
    if not all(isinstance(row, list | tuple | np.ndarray) and len(row) == 2 for row in rows):
        raise InputError(f"`{flag}` is a path, a data frame, a mapping or a list of pairs")
    columns = [np.fromiter((row[column] for row in rows), object, len(rows)) for column in (0, 1)]
    return frames.from_columns(source, header, columns, f"`{flag}`, row")


def _header_row(grid: Grid, known: list[Known]) -> int | None:
    """The first row of two cells, if it names nothing that is known and does not read like the rows below."""
    top = next((number for number, row in enumerate(grid.head) if sum(map(bool, row)) > 1), None)
    if top is None:
        return None
    cells = [cell for cell in grid.head[top] if cell]
    if all(map(headings.is_usual_name, cells)) and not all(any(each.has(cell) for each in known) for cell in cells):
        return top
    is_known = any(each.has(cell) for each in known for cell in cells)
    recurs = any(cell in row for cell in cells for row in grid.head[top + 1 :])
    is_slip = any(each.nearest(cell, _MISSPELT) for each, cell in zip(known, cells, strict=False))
    return None if is_known or recurs or is_slip or words.has_digit(cells[0]) else top


def id_column(table: InputTable, known: Known, taken: int | None = None) -> int:
    """The one named for its side; or the first that mostly holds such ids; or just the first."""
    columns = [column for column in filled_columns(table) if column != taken]
    named = [column for column in columns if table.name(column).casefold() == known.what]
    samples = {column: table.sample(column) for column in columns}
    fitting = [column for column, cells in samples.items() if 2 * (known.find(texts(cells)) >= 0).sum() > len(cells)]
    return [*named, *fitting, *columns][0]


def filled_columns(table: InputTable) -> list[int]:
    """But for an index, which pandas and R write with no heading."""
    if table.width < 2:
        raise table.error(0, "a second column is missing")
    columns = [column for column in range(table.width) if table.name(column) or any(table.sample(column))]
    if table.header is not None and len(columns) > 2 and table.name(columns[0]) in ("", "Unnamed: 0"):
        return columns[1:]
    return columns if len(columns) > 1 else [0, 1]


def vertices(table: InputTable, column: int, known: Known) -> np.ndarray:
    """Of a column, each of whose ids must match."""
    places = known.find(table.column(column))
    for row in np.flatnonzero(places < 0)[:1].tolist():
        raise table.error(row, known.complaint(cell(table, column, row)))
    return places


def cell(table: InputTable, column: int, row: int) -> str:
    return str(ids.as_text(table.column(column)[row : row + 1])[0].as_py())
