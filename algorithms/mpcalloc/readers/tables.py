"""Any file of rows and columns, behind one face: delimited text, a workbook or Parquet."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from mpcalloc.readers.delimited import NUMBER, read_grid, top_comments
from mpcalloc.readers.flags import Flags
from mpcalloc.readers.grid import Grid, split
from mpcalloc.readers.source import Source, to_utf8
from mpcsim import InputError


@dataclass
class Table:
    """The rows below the header."""

    source: Source
    header: list[str] | None
    width: int
    rows: int
    column: Callable[[int], Any]  # a PyArrow array
    error: Callable[[int, str], InputError]

    def title(self, column: int) -> str:
        named = self.header and column < len(self.header) and self.header[column]
        return repr(named) if named else str(column + 1)


def is_parquet(source: Source) -> bool:
    return source.data.startswith(b"PAR1") and (source.data.endswith(b"PAR1") or b"\0" in source.data[:4096])


def is_workbook(source: Source) -> bool:
    return source.data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def open_grid(source: Source, flags: Flags, insist: bool = True) -> Grid:
    if is_workbook(source):
        from mpcalloc.readers.workbook import read_sheet

        return read_sheet(source, flags.sheet if insist else None)
    if flags.sheet and insist:
        raise source.error("--sheet is for a workbook, and this is not one")
    to_utf8(source, flags.encoding)
    return read_grid(source, flags.delimiter, insist)


def below(grid: Grid, header_row: int | None) -> Table:
    """The table under a grid's header."""
    first = 0 if header_row is None else header_row + 1
    header = _commented_header(grid) if header_row is None else grid.row(header_row)
    found = grid.source.found
    if header_row is not None:
        title = f", below {header_row} title row{'s' * (header_row > 1)}" if header_row else ""
        found.append(f"header on {grid.unit} {grid.lines[header_row]}{title}")
    else:
        found.append("header in a comment" if header else "no header")
    if grid.comments:
        found.append(f"{grid.comments:,} comment line{'s' * (grid.comments > 1)}")
    width = max(int(grid.filled[first:].max(initial=0)), len(header or ()))
    return Table(
        grid.source,
        header,
        width,
        len(grid) - first,
        lambda column: grid.column(column, first),
        lambda row, cause: grid.error(first + row, cause),
    )


def refuse_extra_cells(grid: Grid, top: int, allowed: int = 0) -> None:
    """A row wider than the top row has a delimiter inside an id, unless it is a list with optional weights."""
    if top >= len(grid) or not grid.delimiter:
        return
    width = allowed + int(grid.filled[top] if grid.delimiter == " " else grid.starts[top + 1] - grid.starts[top])
    wide = top + np.flatnonzero(grid.filled[top:] > width)
    uneven = top + np.flatnonzero(grid.filled[top:] != width) if grid.delimiter == " " and not allowed else wide
    for row in uneven[:200]:
        cells = grid.row(row)
        if len(cells) > 1 and not (
            grid.delimiter == " " and _all_numbers(cells[2:] + grid.row(top)[2:] * (len(cells) < width))
        ):
            cause = f"{len(cells)} cells, where {grid.unit} {grid.lines[top]} has {width}"
            raise grid.error(row, f"{cause}; quote an id that holds the delimiter, or check --delimiter")


def _all_numbers(cells: list[str]) -> bool:
    return all(NUMBER.fullmatch(cell) for cell in cells)


def _commented_header(grid: Grid) -> list[str] | None:
    """SNAP puts the names of the columns in the last comment."""
    comments = top_comments(grid.source) if grid.delimiter else []
    if not comments or not comments[-1].startswith("#") or not len(grid):
        return None
    names = split(grid.source, grid.delimiter, comments[-1].lstrip("#").encode()).head
    return names[0] if names and len(names[0]) == grid.filled[0] and len(names[0]) > 1 else None


def parquet_table(source: Source) -> Table:
    import pyarrow.parquet

    try:
        table = pyarrow.parquet.ParquetFile(pa.BufferReader(source.data)).read()
    except (pa.ArrowException, OSError) as error:
        raise source.error(f"the Parquet file is truncated or damaged ({str(error).splitlines()[0]})") from None
    source.found.append("Parquet")

    def column(number: int) -> Any:
        values = table.column(number)
        kind = values.type.value_type if pa.types.is_dictionary(values.type) else values.type
        if pa.types.is_nested(kind):
            raise source.error(f"column {table.column_names[number]!r} holds {kind}, not text or numbers")
        try:
            return values.cast(kind if pa.types.is_primitive(kind) else pa.large_string()).combine_chunks()
        except pa.ArrowException:
            raise source.error(f"column {table.column_names[number]!r} holds {kind} that is not text") from None

    def error_at(row: int, cause: str) -> InputError:
        return InputError(f"{source.name}, row {row + 1}: {cause}")

    return Table(source, table.column_names, table.num_columns, table.num_rows, column, error_at)
