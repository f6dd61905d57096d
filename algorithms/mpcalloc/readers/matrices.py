"""Matrices: Matrix Market files, and `--matrix` tables. Rows are left vertices."""

import io
import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mpcalloc.problem import Problem, Side
from mpcalloc.readers import tables
from mpcalloc.readers.delimited import NUMBER
from mpcalloc.readers.edges import number_ids
from mpcalloc.readers.flags import Flags
from mpcalloc.readers.grid import Grid, arrow, numpy
from mpcalloc.readers.header import title_rows
from mpcalloc.readers.source import Source, to_utf8
from mpcalloc.readers.tables import Table

MAX_SIDE = 10**7  # rows or columns that a file may declare, and ten more for each of its entries
_ZERO = r"^([+-]?(0+([.,]0*)?|[.,]0+)([eE][+-]?\d+)?)?$"


def is_matrix_market(source: Source) -> bool:
    return bool(re.match(rb"[\xef\xbb\xbf\xff\xfe\s]*%%?MatrixMarket", source.data[:128].replace(b"\0", b""), re.I))


def _one_based(count: int) -> Side:
    return Side(count, arrow(np.arange(1, count + 1)).cast(pa.large_string()))


def read_matrix_market(source: Source, flags: Flags) -> Problem:
    import scipy.io

    if flags.left is not None or flags.right is not None:
        raise source.error("--left and --right do not apply to a Matrix Market file, whose rows are left")
    to_utf8(source, flags.encoding)
    data = source.data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in source.data else source.data
    data = b"%%MatrixMarket" + data.lstrip().lstrip(b"%")[12:].rstrip() + b"\n"
    last_line = data.count(b"\n")
    try:
        rows, columns, entries, layout, kind, symmetry = scipy.io.mminfo(io.BytesIO(data))
        if entries > (len(data) if layout == "array" else last_line) or (symmetry != "general" and rows != columns):
            cause = "is truncated" if symmetry == "general" or rows == columns else f"is {symmetry} but not square"
            raise source.error(
                f"the file {cause}: it declares {rows:,} by {columns:,} with {entries:,} entries", last_line
            )
        if max(rows, columns) > (limit := min(MAX_SIDE + 10 * entries, 2**31 - 1)):
            raise source.error(
                f"it declares {rows:,} by {columns:,}, past the limit of {limit:,} a side for its entries"
            )
        matrix: Any = scipy.io.mmread(io.BytesIO(data)) if rows and columns else np.empty((rows, columns))
    except (ValueError, OverflowError, RuntimeError) as error:
        if str(error).startswith(source.name):
            raise
        located = re.match(r"Line (\d+): (.*)", str(error))
        raise source.error(located[2] if located else str(error), int(located[1]) if located else last_line) from None
    source.found.append(f"Matrix Market {layout} {kind} {symmetry}, {rows:,} left rows by {columns:,} right columns")
    if layout == "array":
        left, right = np.nonzero(matrix)
    else:
        zero = matrix.data == 0
        left, right = matrix.row[~zero], matrix.col[~zero]
        stored = int((zero if symmetry == "general" else zero & (matrix.row >= matrix.col)).sum())
        source.found += [f"{stored:,} stored zero{'s' * (stored > 1)} dropped"] if stored else []
    return Problem(left.astype(np.int32), right.astype(np.int32), _one_based(rows), _one_based(columns))


def read_matrix_table(source: Source, flags: Flags) -> Problem:
    """The header names the right vertices and the first column the left; with no header, both count from 1."""
    if tables.is_parquet(source):
        table = tables.parquet_table(source)
    else:
        table = _text_table(tables.open_grid(source, flags), flags.header)
    labelled = table.header is not None and table.width > 0
    lefts, rights = _one_based(table.rows), _one_based(table.width)
    if labelled:
        names = [*(table.header or ())[1:], *[""] * table.width][: table.width - 1]
        lefts = _unique(table.column(0), "left", table.error)
        rights = _unique(pa.array(names, pa.large_string()), "right", lambda i, c: source.error(f"column {i + 2}: {c}"))
    rows, words = [], set[str]()
    for cells in map(table.column, range(labelled, table.width)):
        rows.append(np.flatnonzero(_is_edge(cells)))
        if len(words) < 5 and pa.types.is_large_string(cells.type):
            words.update(cell for cell in cells.unique()[:50].to_pylist() if cell and not NUMBER.fullmatch(cell))
    left = np.concatenate([np.empty(0, np.int32), *rows]).astype(np.int32)
    right = np.repeat(np.arange(len(rows), dtype=np.int32), [len(each) for each in rows])
    source.found.append(f"a table of {lefts.count:,} left rows by {rights.count:,} right columns")
    if words:
        source.found.append(
            f"cells of text count as edges, such as {', '.join(repr(w[:20]) for w in sorted(words)[:5])}"
        )
    for side in (lefts, rights):
        if side.count and (last := side.ids[-1].as_py()).casefold() in ("total", "totals", "sum"):
            source.found.append(f"{last!r} is read as a vertex")
    return Problem(left, right, lefts, rights)


def _text_table(grid: Grid, header: bool | None) -> Table:
    top = title_rows(grid)
    if header is None and len(grid):
        row = grid.head[top]
        header = not all(NUMBER.fullmatch(cell) for cell in row if cell) or (
            not row[0] and len(set(row)) == len(row) > 2
        )
        if not header and len(set(row)) == len(row) and not set(row) <= {"0", "1"}:
            raise grid.error(top, "cannot tell whether these are right ids or cells; give --header or --no-header")
    if not header or not len(grid):
        table = tables.below(grid, None)
        table.header = None
        return table
    short = top + 1 < len(grid) and grid.head[top][0] != "" and (grid.filled[top + 1 :] == grid.filled[top] + 1).all()
    tables.refuse_extra_cells(grid, top, allowed=int(short))
    table = tables.below(grid, top)
    table.header = [""] * bool(short) + grid.row(top)  # R leaves the corner out
    return table


def _unique(values: Any, side: str, error: Any) -> Side:
    numbers, named = number_ids(values, side, error)
    if named.count < len(numbers):
        again = int((numbers != np.arange(len(numbers))).argmax())
        raise error(again, f"the {side} id {named.ids[int(numbers[again])].as_py()!r} is there twice")
    return named


def _is_edge(cells: Any) -> np.ndarray:
    if pa.types.is_large_string(cells.type):
        return ~numpy(pc.match_substring_regex(cells.fill_null("") if cells.null_count else cells, _ZERO))
    values = cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    return np.asarray((values != 0) & ~np.isnan(values))
