"""Read the tables of a run folder. Each is one CSV file, or a folder of parts that the actors wrote."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from mpcalloc.model.tables import HEADERS

_NUMBERS = {"fraction", "weight", "cost", "load"}  # as doubles; a price is text, to stay exact
_BLOCK_BYTES = 2**25 + 2**20  # two of the longest ids


class Unreadable(Exception):
    """A table is missing, is damaged, or has other columns."""


def paths_of(folder: Path, name: str) -> list[Path]:
    whole = folder / f"{name}.csv"
    return [whole] if whole.exists() else sorted((folder / name).glob("*.csv")) or [whole]


def batches(folder: Path, name: str, more: Sequence[str] = ()) -> Iterator[pa.Table]:
    """Yield a table in batches of bounded size, starting with an empty one. `more` are its further columns."""
    columns = [*HEADERS[name], *more]
    types = {column: pa.float64() if column in _NUMBERS else pa.large_string() for column in columns}
    if name.startswith(("bottleneck", "loads")):
        counts = HEADERS[name] if name == "bottlenecks" else {"group", "capacity"}.intersection(columns)
        types |= dict.fromkeys(counts, pa.int64())
    options = {
        "convert_options": pyarrow.csv.ConvertOptions(column_types=types, null_values=[]),
        "parse_options": pyarrow.csv.ParseOptions(newlines_in_values=True),
        "read_options": pyarrow.csv.ReadOptions(block_size=_BLOCK_BYTES),
    }
    for path in paths_of(folder, name):
        try:
            reader = pyarrow.csv.open_csv(path, **options)
            if reader.schema.names != columns:
                raise Unreadable(f"{path} has the columns {reader.schema.names}, not {columns}")
            yield reader.schema.empty_table()
            for batch in reader:
                yield pa.table({column: _unguarded(batch[column]) for column in columns})
        except (OSError, UnicodeError, pa.ArrowException) as error:
            raise Unreadable(f"{path} cannot be read: {str(error).splitlines()[0]}") from None


def whole(folder: Path, name: str, more: Sequence[str] = ()) -> pa.Table:
    return pa.concat_tables(batches(folder, name, more))


def _unguarded(cells: pa.Array) -> pa.Array:
    """Remove the apostrophe that keeps a spreadsheet from running an id as a formula."""
    if cells.type != pa.large_string():
        return cells
    return pc.replace_substring_regex(cells, "^'('*[=+\\-@\t\r])", r"\1", max_replacements=1)
