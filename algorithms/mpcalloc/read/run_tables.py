"""Read a run's tables back, be they files or folders of parts."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from mpcalloc.model.tables import HEADERS

_NUMBERS = {"fraction", "weight", "cost", "load"}  # as doubles; a price is text, to stay exact
_BLOCK_BYTES = 2**25 + 2**20  # two of the longest ids


class Unreadable(Exception):
    """A table is missing, damaged or another."""


def paths_of(folder: Path, name: str) -> list[Path]:
    whole = folder / f"{name}.csv"
    return [whole] if whole.exists() else sorted((folder / name).glob("*.csv")) or [whole]


def batches(folder: Path, name: str, more: Sequence[str] = ()) -> Iterator[Any]:
    """Tables of bounded size, the first of them empty. Ids lose the apostrophe that guards a formula."""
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


def whole(folder: Path, name: str, more: Sequence[str] = ()) -> Any:
    return pa.concat_tables(batches(folder, name, more))


def pair_columns(summary: dict[str, Any]) -> list[str]:
    """What a run's `assignment` has beside the ids."""
    fraction = ["fraction"] if summary.get("fractional") else []
    return [*fraction, str(summary["score"])] if "score" in summary else fraction


def _unguarded(cells: Any) -> Any:
    if cells.type != pa.large_string():
        return cells
    return pc.replace_substring_regex(cells, "^'('*[=+\\-@\t\r])", r"\1", max_replacements=1)
