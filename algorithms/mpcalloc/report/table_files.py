"""Write a run's tables as CSV or as Parquet, and recognise a Parquet file that a run wrote."""

import shutil
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pyarrow as pa

from mpcalloc.read.grid import arrow
from mpcalloc.report.csv_text import write_csv
from mpcsim.files import writing
from mpcsim.storage import AnyPath, files_under

_MARK = b"mpcalloc.table"  # the key in a Parquet file's metadata whose value names its table


@dataclass(frozen=True)
class TableWriter:
    """`id_types` names the Arrow type of each side whose ids are stored as integers in Parquet. Others are text."""

    format: str
    id_types: Mapping[str, str] = field(default_factory=dict)

    def write(self, folder: AnyPath, stem: str, table: str, columns: Mapping[str, "pa.Array | np.ndarray"]) -> None:
        path = folder / f"{stem}.{self.format}"
        if self.format == "csv":
            write_csv(path, columns)
            return
        import pyarrow.parquet

        id_types = {} if table in ("dropped", "changes") else self.id_types  # Some ids are from an earlier input.
        arrays = {
            name: arrow(column)
            if isinstance(column, np.ndarray)
            else column.cast(id_types.get(name, pa.large_string()))
            for name, column in columns.items()
        }
        with writing(path), path.open("wb") as file:
            pyarrow.parquet.write_table(pa.table(arrays, metadata={_MARK: table}), file)


def parquet_table_name(path: AnyPath) -> str | None:
    """Return the table that a run wrote to this file, "" for another Parquet file, and None if it is not Parquet."""
    import pyarrow.parquet

    try:
        with path.open("rb") as file:
            metadata = pyarrow.parquet.read_schema(file).metadata or {}
    except pa.ArrowInvalid:
        return None
    return str(metadata.get(_MARK, b"").decode(errors="replace"))


def join_parts(parts: AnyPath, whole: Path) -> None:
    """Replace a folder of parts with one file of the same format. One part at a time is in memory."""
    from pyarrow import parquet

    paths = sorted(files_under(parts), key=str)
    with writing(whole), whole.open("wb") as joined, ExitStack() as stack:
        writer = None
        for path in paths:
            with path.open("rb") as part:
                if whole.suffix == ".csv":
                    header = part.readline()
                    joined.write(b"" if joined.tell() else header)
                    shutil.copyfileobj(part, joined)
                else:
                    rows = parquet.read_table(part)
                    writer = writer or stack.enter_context(parquet.ParquetWriter(joined, rows.schema))
                    writer.write_table(rows.cast(writer.schema))
            path.unlink()
    parts.rmdir()
