"""Sparse matrices: Matrix Market files, SciPy's `.npz`, and SciPy's objects. Rows are left vertices."""

import io
import re
from typing import Any

import numpy as np

from mpcalloc.model.vertices import VertexSet
from mpcalloc.read import scores
from mpcalloc.read.draft import Draft
from mpcalloc.read.flags import Flags
from mpcalloc.read.ids import counted
from mpcalloc.read.source import Source, to_utf8

MAX_SIDE = 10**7  # rows or columns that a file may declare, and ten more for each of its entries
_BANNER = rb"[\xef\xbb\xbf\xff\xfe\s]*+(?:[%#][^\r\n]*+[\r\n]\s*+)*?%%?(?=MatrixMarket)"


def is_matrix_market(source: Source) -> bool:
    return bool(re.match(_BANNER, source.data[:8192].replace(b"\0", b""), re.I))


def read_npz(source: Source, flags: Flags) -> Draft:
    import scipy.sparse

    try:
        matrix = scipy.sparse.load_npz(io.BytesIO(source.data))
        getattr(matrix, "check_format", lambda: None)()
    except Exception as error:  # damage can fail in any way
        raise source.error(f"this is no sparse matrix of scipy.sparse.save_npz, or it is damaged ({error})") from None
    _check_size(source, matrix.shape, matrix.nnz)
    source.found.append(f"a SciPy matrix, {matrix.shape[0]:,} left rows by {matrix.shape[-1]:,} right columns, from 0")
    return from_matrix(source, matrix, flags, first=0)


def read_npy(source: Source, table: np.ndarray, flags: Flags) -> Draft:
    """Read a dense array of left rows by right columns, in which NaN means no edge."""
    if table.ndim != 2 or table.dtype.kind not in "biuf":
        raise source.error(
            f"a table has two dimensions and holds numbers; this is {table.dtype} of shape {table.shape}"
        )
    _check_size(source, table.shape, table.size)
    if (table.shape[0] == 2 or table.shape[1] == 2) and table.dtype.kind in "iu" and not flags.is_matrix:
        source.warn("the array is read as a table; give --matrix if it is one, or --right 2 if it lists pairs")
    source.found.append(f"a NumPy table, {table.shape[0]:,} left rows by {table.shape[1]:,} right columns, from 0")
    return from_dense(source, table, flags, first=0)


def from_dense(source: Source, table: np.ndarray, flags: Flags, first: int | None = None) -> Draft:
    """Read a table of numbers as `from_matrix` reads a matrix that stores every cell but those with NaN."""
    import scipy.sparse

    table = table.astype(float) if table.dtype.kind in "bf" else table
    cells = np.nonzero(~np.isnan(table) if flags.in_cells else ~np.isnan(table) & (table != 0))
    return from_matrix(source, scipy.sparse.coo_array((table[cells], cells), table.shape), flags, first)


def _check_size(source: Source, shape: tuple[int, ...], entries: int) -> None:
    if max(shape) > (limit := min(MAX_SIDE + 10 * entries, 2**31 - 1)):
        raise source.error(
            f"it declares {shape[0]:,} by {shape[-1]:,}, past the limit of {limit:,} a side for its entries"
        )


def from_matrix(source: Source, matrix: Any, flags: Flags, first: int | None = None) -> Draft:
    """Read a sparse matrix.

    Its ids are text that counts from `first`, or else the indices. A stored zero is an edge only if the values are
    scores.
    """
    if matrix.ndim != 2 or max(matrix.shape) >= 2**31:
        raise source.error(f"a matrix has two dimensions, each below 2**31; not {matrix.shape}")
    flags.refuse_columns(source.name, "a sparse matrix, whose rows are left and whose values are `cells`")
    matrix = (matrix.T if flags.transpose else matrix).tocoo()
    source.is_matrix = True
    kept = matrix.data != (scores.worst_possible(flags) if flags.in_cells else 0)
    kept &= ~np.isin(matrix.data, scores.listed_numbers(flags))
    sides = (VertexSet(count) if first is None else counted(count, first) for count in matrix.shape)
    left = matrix.row[kept]
    right = matrix.col[kept]
    values = matrix.data[kept]
    scores.note_zeros_kept(source, int((values == 0).sum()), flags)
    scores.warn_if_values_unused(source, values, flags)
    problem = Draft(left.astype(np.int32), right.astype(np.int32), next(sides), next(sides))
    if flags.in_cells:
        if values.dtype.kind == "c":
            raise source.error(f"complex values cannot be a {flags.score_name}")

        def where(edge: int, cause: str) -> Any:
            return source.error(f"row {left[edge] + (first or 0)}, column {right[edge] + (first or 0)}: {cause}")

        scores.refuse_bad(values.astype(np.float64), values, flags, where)
        scores.give(problem, scores.numbers(values, flags, source), flags, source)
    return problem


def read_matrix_market(source: Source, flags: Flags) -> Draft:
    import scipy.io

    to_utf8(source, flags.encoding)
    data = _with_plain_banner(source.data)
    last_line = data.count(b"\n")
    try:
        rows, columns, entries, layout, kind, symmetry = scipy.io.mminfo(io.BytesIO(data))
        _check_declaration(source, data, (rows, columns), entries, layout, symmetry)
        matrix: Any = scipy.io.mmread(io.BytesIO(data)) if rows and columns else np.empty((rows, columns))
    except (ValueError, OverflowError, RuntimeError) as error:
        if str(error).startswith(source.name):
            raise
        located = re.match(r"Line (\d+): (.*)", str(error))
        raise source.error(located[2] if located else str(error), int(located[1]) if located else last_line) from None
    source.found.append(f"Matrix Market {layout} {kind} {symmetry}, {rows:,} left rows by {columns:,} right columns")
    if isinstance(matrix, np.ndarray):
        return from_dense(source, matrix, flags, first=1)
    if not flags.in_cells:
        stored = int(((matrix.data == 0) & ((symmetry == "general") | (matrix.row >= matrix.col))).sum())
        if stored:
            source.found.append(f"{stored:,} stored {'zeros' if stored > 1 else 'zero'} dropped")
    return from_matrix(source, matrix, flags, first=1)


def _with_plain_banner(data: bytes) -> bytes:
    """Rewrite a Matrix Market file as SciPy requires it, with the banner first. Its lines keep their numbers."""
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    banner = re.match(_BANNER, data, re.I)
    assert banner is not None
    head, _, body = data[banner.end() + len("MatrixMarket") :].partition(b"\n")
    return b"%%MatrixMarket" + head + b"\n" + b"%\n" * banner[0].count(b"\n") + body.rstrip() + b"\n"


def _check_declaration(
    source: Source, data: bytes, shape: tuple[int, int], entries: int, layout: str, symmetry: str
) -> None:
    """Refuse a size that the file cannot hold, before SciPy allocates memory for it."""
    rows, columns = shape
    last_line = data.count(b"\n")
    if layout == "array" and symmetry != "general":
        entries = rows * (rows + (-1 if symmetry == "skew-symmetric" else 1)) // 2
    declared = f"it declares {rows:,} by {columns:,} with {entries:,} entries"
    if symmetry != "general" and rows != columns:
        raise source.error(f"the file is {symmetry} but not square: {declared}", last_line)
    if entries > (len(data) // 2 if layout == "array" else last_line):
        raise source.error(f"the file is truncated: {declared}", last_line)
    _check_size(source, shape, entries)
