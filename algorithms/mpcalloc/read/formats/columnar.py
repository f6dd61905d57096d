"""Parquet and Feather, with pandas' index and the columns that a partitioned folder keeps in its names."""

import dataclasses
from typing import Any

import numpy as np
import pyarrow as pa

from mpcalloc.read import headings, ids
from mpcalloc.read.formats import arrow_types
from mpcalloc.read.grid import Cells
from mpcalloc.read.source import Source
from mpcalloc.read.tables import InputTable
from mpcsim import InputError

_STREAM = b"\xff\xff\xff\xff"  # opens each message of an Arrow IPC stream
_MOST_RUNS = 100  # of neighbouring rows, that are sliced one by one


def is_columnar(source: Source) -> bool:
    data = source.data
    if source.table is not None or data.startswith(_STREAM):
        return True
    return data.startswith((b"PAR1", b"ARROW1", b"FEA1")) and (b"\0" in data[:4096] or data.endswith(b"PAR1"))


def _kind(data: bytes) -> str:
    if data.startswith(_STREAM):
        return "Arrow stream"
    return "Feather" if data.startswith((b"ARROW1", b"FEA1")) else "Parquet"


def _decoded(data: bytes) -> pa.Table:
    import pyarrow.feather
    import pyarrow.parquet

    buffer = pa.BufferReader(_arrow_copy(data))
    if data.startswith(_STREAM):
        return pa.ipc.open_stream(buffer).read_all()
    return (
        pyarrow.parquet.ParquetFile(buffer).read() if data.startswith(b"PAR1") else pyarrow.feather.read_table(buffer)
    )


def read(source: Source, matrix: bool = False) -> InputTable:
    kind = _kind(source.data)
    try:
        table = _decoded(source.data) if source.table is None else source.table
        table.validate(full=True)  # reading trusts a file's offsets, and a wrong one would crash the process later
        table = arrow_types.with_plain_types(table)
        names = ["" if name.startswith("__index_level_") else name for name in table.column_names]
        listed = (table.schema.pandas_metadata or {}).get("index_columns", ())
        index = [name for name in listed if name in table.column_names]
    except Exception as error:  # damage can fail in any way
        cause = str(error).partition("\n")[0][:200] or type(error).__name__
        raise source.error(f"the {kind} file is truncated or damaged ({cause})") from None
    if source.table is None:
        source.found.append(kind)
    order = index_first(source, names, [table.column_names.index(name) for name in index], matrix)

    def column(number: int, rows: np.ndarray | None) -> Cells:
        """Return a column's cells. A sample is never refused, since the column may turn out to be unused."""
        values = table.column(order[number])
        kind = values.type.value_type if pa.types.is_dictionary(values.type) else values.type
        try:
            values = values if rows is None else _rows_of(values, rows)
            if arrow_types.is_uuid(values.type):
                return arrow_types.uuids_as_text(values)
            if arrow_types.is_list(kind) or (rows is not None and pa.types.is_nested(kind)):
                return values.combine_chunks()
            plain = pa.types.is_primitive(kind) and kind != pa.float16()
            return values.cast(kind if plain else pa.large_string()).combine_chunks()
        except pa.ArrowException:
            if rows is not None:
                return pa.nulls(len(rows), pa.large_string())
            raise source.error(f"column {names[order[number]]!r} holds {kind}, not text or numbers") from None

    def error_at(row: int, cause: str) -> InputError:
        return InputError(f"{source.name}, row {source.first_row + row + 1}: {cause}")

    return with_partitions(
        InputTable(source, [names[i] for i in order], len(order), table.num_rows, column, error_at, typed=True)
    )


def _arrow_copy(data: bytes) -> Any:
    """Copy bytes into memory that Arrow owns.

    After an error, Arrow's threads may release the buffer while Python exits. With Python's own bytes that aborts.
    """
    buffer = pa.allocate_buffer(len(data))
    memoryview(buffer).cast("B")[:] = data
    return buffer


def _rows_of(values: Cells, rows: np.ndarray) -> Cells:
    """Return some rows of a column. Slices avoid the copy of every chunk that `take` would make."""
    runs = np.split(rows, np.flatnonzero(np.diff(rows) != 1) + 1)
    if len(runs) > _MOST_RUNS:
        return ids.take(values, rows)
    return pa.chunked_array(
        [chunk for run in runs if len(run) for chunk in values[run[0] : run[-1] + 1].chunks], values.type
    )


def index_first(source: Source, names: list[Any], index: list[int], matrix: bool) -> list[int]:
    """Return the order of a frame's columns. Its index comes first, unless the others make an edge list."""
    others = [column for column in range(len(names)) if column not in index]
    labels = [str(names[column]) for column in others]
    enough = sum(not headings.SCORE.fullmatch(label) and not headings.REMARK.fullmatch(label) for label in labels) > 1
    stems = {headings.place_in(label)[0] for label in labels}
    if (
        matrix
        or not enough
        or len(index) > 1
        or any(map(headings.names_a_choice, labels))
        or not any(map(headings.is_usual_name, stems))
    ):
        return index + others
    for name in (str(names[column]) for column in index):
        if name.casefold() not in ("", "id", "index", "row", "edge", "edge_id", "key"):
            source.doubts["left"] = (
                f"the index {name!r} is not read; give --left {name!r} if it holds the left ids, or another --left"
            )
    return others + index


def with_partitions(table: InputTable) -> InputTable:
    new = {name: value for name, value in table.source.partitions.items() if name not in (table.header or ())}
    if not new:
        return table
    values = ids.texts(list(new.values()))
    names = [*map(table.name, range(table.width)), *new]

    def column(number: int, rows: np.ndarray | None) -> Cells:
        if number < table.width:
            return table.read(number, rows)
        return ids.take(values, np.full(table.rows if rows is None else len(rows), number - table.width))

    return dataclasses.replace(table, header=names, width=len(names), read=column)


def texts_of(table: InputTable, column: int) -> list[str]:
    return list(ids.as_text(table.column(column)).to_pylist())
