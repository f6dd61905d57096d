"""Read the tables of a run folder. Each is one CSV or Parquet file, or a folder of parts that the actors wrote."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from mpcalloc.model.summary import Summary
from mpcalloc.model.tables import HEADERS

_DOUBLES = {  # by table; a price is text, to stay exact
    "assignment": ("fraction", "weight", "cost", "units", "use", "unlisted"),
    "loads": ("load",),
    "short": ("received", "demand"),
}
_INTEGERS = {"bottlenecks": HEADERS["bottlenecks"], "bottleneck_members": ("group",), "loads": ("capacity",)}
_BLOCK_BYTES = 2**22  # PyArrow reads up to 32 blocks ahead, so large ones take much memory
_LONGEST_ROW = 2**25 + 2**20  # bytes, for two of the longest ids
_BATCH_ROWS = 2**18


class Unreadable(Exception):
    """A table is missing, is damaged, or has other columns."""


def paths_of(folder: Path, name: str, table_format: str = "csv") -> list[Path]:
    whole = folder / f"{name}.{table_format}"
    return [whole] if whole.exists() else sorted((folder / name).glob(f"*.{table_format}")) or [whole]


def batches_of_run(folder: Path, name: str, summary: Summary) -> Iterator[pa.Table]:
    """Like `batches`, with the columns and the format that a summary describes."""
    more = {"assignment": summary.pair_columns, "unassigned": summary.copied_columns or ()}.get(name, ())
    has_budgets = "use" in (summary.added_columns or ())
    return batches(folder, name, more, summary.table_format or "csv", has_budgets)


def batches(
    folder: Path, name: str, more: Sequence[str] = (), table_format: str = "csv", has_budgets: bool = False
) -> Iterator[pa.Table]:
    """Yield a table in batches of bounded size, starting with an empty one. `more` are its further columns."""
    schema = _schema(name, more, has_budgets)
    read = _csv_batches if table_format == "csv" else _parquet_batches
    for path in paths_of(folder, name, table_format):
        try:
            yield schema.empty_table()
            yield from read(path, schema)
        except (OSError, UnicodeError, pa.ArrowException) as error:
            raise Unreadable(f"{path} cannot be read: {str(error).splitlines()[0]}") from None


def no_batches(name: str) -> Iterator[pa.Table]:
    """Like `batches`, for a table that the run does not have."""
    yield _schema(name).empty_table()


def _schema(name: str, more: Sequence[str] = (), has_budgets: bool = False) -> pa.Schema:
    types = dict.fromkeys(_DOUBLES.get(name, ()), pa.float64())
    types |= dict.fromkeys(_INTEGERS.get(name, ()), pa.float64() if has_budgets and name == "loads" else pa.int64())
    return pa.schema({column: types.get(column, pa.large_string()) for column in (*HEADERS[name], *more)})


def whole(folder: Path, name: str, more: Sequence[str] = (), table_format: str = "csv") -> pa.Table:
    return pa.concat_tables(batches(folder, name, more, table_format))


def _csv_batches(path: Path, schema: pa.Schema) -> Iterator[pa.Table]:
    """Read a file in small blocks. A row must fit a block, so after an error the rest is read in large ones."""
    rows_read = 0
    with suppress(pa.ArrowInvalid):
        for batch in _csv_blocks(path, schema, _BLOCK_BYTES):
            rows_read += len(batch)
            yield batch
        return
    for batch in _csv_blocks(path, schema, _LONGEST_ROW):
        yield batch[rows_read:]
        rows_read = max(0, rows_read - len(batch))


def _csv_blocks(path: Path, schema: pa.Schema, block_bytes: int) -> Iterator[pa.Table]:
    reader = pyarrow.csv.open_csv(
        path,
        convert_options=pyarrow.csv.ConvertOptions(column_types=schema, null_values=[]),
        parse_options=pyarrow.csv.ParseOptions(newlines_in_values=True),
        read_options=pyarrow.csv.ReadOptions(block_size=block_bytes),
    )
    _require_columns(path, reader.schema.names, schema)
    for batch in reader:
        yield pa.table({column: _unguarded(batch[column]) for column in schema.names})


def _parquet_batches(path: Path, schema: pa.Schema) -> Iterator[pa.Table]:
    from pyarrow import parquet

    with parquet.ParquetFile(path) as file:
        _require_columns(path, file.schema_arrow.names, schema)
        for batch in file.iter_batches(_BATCH_ROWS):
            batch.validate(full=True)
            if any(column.null_count for column in batch.columns):
                raise Unreadable(f"{path} has a missing value")
            yield pa.table(
                [batch[each.name].cast(each.type, safe=each.type != pa.float64()) for each in schema], schema=schema
            )


def _require_columns(path: Path, found: list[str], schema: pa.Schema) -> None:
    if found != schema.names:
        raise Unreadable(f"{path} has the columns {found}, not {schema.names}")


def _unguarded(cells: pa.Array) -> pa.Array:
    """Remove the apostrophe that keeps a spreadsheet from running an id as a formula."""
    if cells.type != pa.large_string():
        return cells
    return pc.replace_substring_regex(cells, "^'('*[=+\\-@\t\r])", r"\1", max_replacements=1)
