"""Convert data frames, arrays and lists of rows to tables. Their ids remain the same Python objects."""

import sys
from collections.abc import Sequence
from typing import Any, cast

import numpy as np
import pyarrow as pa

from mpcalloc.read import ids
from mpcalloc.read.formats.arrow_types import with_plain_types
from mpcalloc.read.formats.columnar import index_first
from mpcalloc.read.headings import is_usual_name
from mpcalloc.read.source import Source
from mpcalloc.read.tables import InputTable, require_readable_width
from mpcsim import InputError


def is_a(value: object, module: str, kind: str) -> bool:
    """Return whether a value is an instance of a library's class, without importing the library."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], kind))


def is_frame(value: object) -> bool:
    return is_a(value, "pandas", "DataFrame") or (hasattr(value, "__arrow_c_stream__") and hasattr(value, "columns"))


def collected(value: object) -> Any:
    """Load a table that is read on demand, such as a dataset, into one Arrow table. Return anything else unchanged."""
    if is_a(value, "ray.data", "Dataset"):
        blocks = list(cast(Any, value).iter_batches(batch_size=None, batch_format="pyarrow"))
        return pa.concat_tables(blocks, promote_options="permissive") if blocks else pa.table({"left": [], "right": []})
    if is_a(value, "pyarrow.dataset", "Dataset") or is_a(value, "pyarrow.dataset", "Scanner"):
        return cast(Any, value).to_table()
    if isinstance(value, pa.RecordBatchReader):
        return value.read_all()
    if is_a(value, "polars", "LazyFrame"):
        return cast(Any, value).collect()
    return value


def _values(column: Any) -> np.ndarray:
    """Convert a pandas column or index. Integers beside a missing value become objects, since floats lose digits."""
    values: np.ndarray = column.to_numpy()
    dtype = getattr(column.dtype, "categories", column).dtype
    if values.dtype.kind == "f" and dtype.kind in "iu":
        values = np.full(len(column), None)
        values[np.asarray(column.notna())] = column.dropna().astype(dtype).to_numpy().tolist()
    return values


def as_column(values: Any, name: str) -> np.ndarray:
    if np.ma.is_masked(values):
        raise InputError(f"edge {int(np.ma.getmaskarray(values).argmax())}: the {name} id is missing")
    if isinstance(values, list | tuple) and not all(type(value) is int and abs(value) < 2**63 for value in values):
        values = np.fromiter(values, object, len(values))  # or NumPy would make 1 and "1" the same id
    if (column := np.asarray(values)).ndim != 1:
        raise InputError(f"the {name} ends must be one array of ids, not of shape {column.shape}")
    return column


def from_columns(
    source: Source, header: list[Any] | None, columns: Sequence[np.ndarray], unit: str = "edge"
) -> InputTable:
    def error(row: int, cause: str) -> InputError:
        return InputError(f"{unit} {row}: {cause}")

    def read(column: int, rows: np.ndarray | None) -> np.ndarray:
        return columns[column] if rows is None else ids.take(columns[column], rows)

    require_readable_width(source, len(columns))
    count = len(columns[0]) if len(columns) else 0
    return InputTable(source, header, len(columns), count, read, error, typed=True, in_python=True)


def from_frame(frame: Any, source: Source, matrix: bool, transpose: bool = False) -> InputTable:
    """Convert a frame to a table. Its index becomes a column, unless it only counts the rows."""
    frame = _as_pandas(frame, source, transpose)
    names = list(frame.columns)
    columns = [_values(frame.iloc[:, column]) for column in range(frame.shape[1])]
    own = len(names)
    for level, name in enumerate(frame.index.names):
        values = _values(frame.index.get_level_values(level))
        only_counts_rows = values.dtype.kind in "iu" and name is None
        if not only_counts_rows or own == 1 or (matrix and own and _holds_cells(names[0], columns[0])):
            names.append("" if name is None else name)
            columns.append(values)
    order = index_first(source, names, list(range(own, len(names))), matrix)
    return from_columns(source, [names[i] for i in order], [columns[i] for i in order], "row")


def _holds_cells(name: object, column: np.ndarray) -> bool:
    return column.dtype.kind in "biuf" and not is_usual_name(str(name))


def _as_pandas(frame: Any, source: Source, transpose: bool) -> Any:
    if not is_a(frame, "pandas", "DataFrame"):
        frame = with_plain_types(pa.table(frame)).to_pandas(integer_object_nulls=True)
    require_readable_width(source, frame.shape[0 if transpose else 1])
    if not transpose:
        return frame
    return frame.T if len(set(frame.dtypes)) < 2 else frame.astype(object).T  # or mixed columns would become floats
