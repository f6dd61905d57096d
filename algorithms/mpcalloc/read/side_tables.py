"""Open the small tables that give rules, from a file, a sheet or a Python object, and match their ids to vertices."""

import difflib
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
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
        """Return each cell's position among the names, or -1.

        An id may start with the apostrophe that a result table puts before a formula.
        """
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
    """Open the table that a flag gives. In a workbook, `sheet` matches the name of its sheet or one of its headings."""
    if isinstance(given, InputTable):
        return replace(given, source=given.source.afresh())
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
    """Convert a frame, an earlier `Allocation`, a mapping or a list of pairs to a table."""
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
    """Return the number of the header's row, or None. It is the first row with two cells, unless that is a rule."""
    top = next((number for number, row in enumerate(grid.head) if sum(map(bool, row)) > 1), None)
    if top is None:
        return None
    cells = [cell for cell in grid.head[top] if cell]
    is_id = [any(each.has(cell) for each in known) for cell in cells]
    if all(map(headings.is_usual_name, cells)) and not all(is_id):
        return top
    return None if any(is_id) or _resembles_a_rule(cells, grid.head[top + 1 :], known) else top


def _resembles_a_rule(cells: list[str], below: list[list[str]], known: list[Known]) -> bool:
    """Return whether a row with no known id has a cell that recurs below, a misspelt id, or a number."""
    recurs = any(cell in row for cell in cells for row in below)
    is_misspelt = any(each.nearest(cell, _MISSPELT) for each, cell in zip(known, cells, strict=False))
    return recurs or is_misspelt or words.has_digit(cells[0])


def id_column(table: InputTable, known: Known, taken: int | None = None) -> int:
    """Return the column of ids: the one named for their side, or the first that mostly holds such ids, or the first."""
    columns = [column for column in filled_columns(table) if column != taken]
    named = [column for column in columns if table.name(column).casefold() == known.what]
    samples = {column: table.sample(column) for column in columns}
    fitting = [column for column, cells in samples.items() if 2 * (known.find(texts(cells)) >= 0).sum() > len(cells)]
    return [*named, *fitting, *columns][0]


def filled_columns(table: InputTable) -> list[int]:
    """Return the columns that hold anything, apart from the unnamed index that pandas and R write."""
    if table.width < 2:
        raise table.error(0, "a second column is missing")
    columns = [column for column in range(table.width) if table.name(column) or any(table.sample(column))]
    if table.header is not None and len(columns) > 2 and table.name(columns[0]) in ("", "Unnamed: 0"):
        return columns[1:]
    return columns if len(columns) > 1 else [0, 1]


def vertices(table: InputTable, column: int, known: Known) -> np.ndarray:
    """Return the vertex that each cell of a column names, and raise an error for a cell that names none."""
    places = known.find(table.column(column))
    for row in np.flatnonzero(places < 0)[:1].tolist():
        raise table.error(row, known.complaint(cell(table, column, row)))
    return places


def cell(table: InputTable, column: int, row: int) -> str:
    return str(ids.as_text(table.column(column)[row : row + 1])[0].as_py())
