"""Rows of cells, as a file of text or a sheet has them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from mpcalloc.read import splitting
from mpcalloc.read.source import Source
from mpcsim import InputError

Cells = pa.Array | np.ndarray  # a column's values: from a file in Arrow, or from Python in NumPy


def arrow(values: np.ndarray) -> pa.Array:
    """Convert a NumPy array of numbers to a PyArrow array, without the import of pandas that `pyarrow.array` causes."""
    values = np.ascontiguousarray(values)
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [None, pa.py_buffer(values)])


def numpy(values: Any) -> np.ndarray:
    """Convert a PyArrow array of integers or booleans with no nulls to a NumPy array."""
    if values.type == pa.bool_():
        return numpy(values.cast(pa.uint8())).view(bool)
    return np.from_dlpack(values) if len(values) else np.empty(0, str(values.type))


def texts(values: list[str]) -> pa.Array:
    """Convert strings to a PyArrow array, without importing pandas."""
    encoded = [value.encode(errors="backslashreplace") for value in values]
    offsets = np.cumsum([0, *map(len, encoded)])
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.large_string(), len(values), buffers)


@dataclass
class Grid:
    """The rows that are neither blank nor comments. Cells are unquoted and trimmed; the very last is empty."""

    source: Source
    cells: Any
    starts: np.ndarray  # row i has the cells from starts[i] up to starts[i + 1]
    filled: np.ndarray  # and the last that is not empty is number filled[i], counting from 1
    lines: np.ndarray
    comments: int = 0
    delimiter: str = ""  # none in a workbook
    unit: str = "line"

    def __len__(self) -> int:
        return len(self.lines)

    def row(self, row: int) -> list[str]:
        return list(self.cells[int(self.starts[row]) : int(self.starts[row] + self.filled[row])].to_pylist())

    @cached_property
    def head(self) -> list[list[str]]:
        """The first rows, for guessing from."""
        return [self.row(row) for row in range(min(len(self), 200))]

    def column(self, column: int, first_row: int, rows: np.ndarray | None = None) -> Any:
        """Return a column's cells from `first_row` on: all of them, or those of the given rows."""
        which = slice(None) if rows is None else rows
        cell = self.starts[first_row:-1][which] + column
        cell[self.filled[first_row:][which] <= column] = len(self.cells) - 1
        return self.cells.take(arrow(cell))

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.source.name}, {self.unit} {self.lines[row]}: {cause}")


def from_rows(source: Source, rows: list[list[str]], unit: str, places: list[int] | None = None) -> Grid:
    """Make a grid of these rows. `places` gives their numbers from 0, if some rows were left out."""
    kept = [(place + 1, row) for place, row in zip(places or range(len(rows)), rows, strict=True) if any(row)]
    cells = texts([cell for _, row in kept for cell in row] + [""])
    starts = np.cumsum([0] + [len(row) for _, row in kept])
    filled = np.array([max(i for i, cell in enumerate(row, 1) if cell) for _, row in kept], np.int32)
    return Grid(source, cells, starts, filled, np.array([number for number, _ in kept]), unit=unit)


def from_columns(source: Source, columns: list[Any], lines: np.ndarray) -> Grid:
    rows = len(lines)
    width = len(columns)
    order = np.append(np.arange(rows * width).reshape(width, rows).T, rows * width)
    cells = pa.concat_arrays([*columns, texts([""])]).take(arrow(order))
    return Grid(source, cells, np.arange(rows + 1) * width, np.full(rows, width, np.int32), lines)


def split(source: Source, delimiter: str, data: bytes | None = None) -> Grid:
    """Split text into a grid.

    A space as the delimiter means any run of spaces and tabs. If `data` gives a part of the text, a fault ends it
    without an error.
    """
    text = source.data if data is None else data
    out, offsets, starts, filled, lines, comments, fault, line = splitting.cells(text, delimiter, len(source.data))
    if fault and data is None:
        raise source.error(splitting.CAUSES[fault], line)
    cells = pa.Array.from_buffers(pa.large_string(), len(offsets) - 1, [None, pa.py_buffer(offsets), pa.py_buffer(out)])
    return Grid(source, cells, starts, filled, lines, comments, delimiter)
