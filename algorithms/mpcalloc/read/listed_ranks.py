"""A table in which one cell may hold several ranks, as when someone ticks both 1 and 2 for the same place."""

import re
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from mpcalloc.read import ids
from mpcalloc.read.grid import Cells
from mpcalloc.read.tables import InputTable

_LIST = r"^(\d{1,2})(?: ?[,;] ?\d{1,2})+$"


def with_best_ranks(table: InputTable, columns: list[int]) -> InputTable:
    """Replace each such list with its lowest number. Otherwise `1,2` would be read as a decimal, 1.2.

    The cells are taken for lists only if most of the rows that have one then count 1, 2, 3 and so on.
    """
    rows = zip(*map(table.sample, columns), strict=True)
    with_lists = [row for row in rows if any(re.match(_LIST, cell) for cell in row)]
    counted = [sorted(map(int, re.findall(r"\d{1,9}", " ".join(row)))) for row in with_lists]
    if 2 * sum(ranks == list(range(1, len(ranks) + 1)) for ranks in counted) <= len(counted):
        return table
    example = next(cell for cell in with_lists[0] if re.match(_LIST, cell))
    table.source.warn(
        f"cells such as {example!r} are read as several ranks, of which the best counts; if they are decimals, write "
        "them with a point"
    )

    def read(column: int, rows: np.ndarray | None) -> Cells:
        cells = table.read(column, rows)
        if column not in columns:
            return cells
        encoded = ids.as_text(cells).dictionary_encode()
        return pc.take(ids.texts([_best(cell) for cell in encoded.dictionary.to_pylist()]), encoded.indices)

    return replace(table, read=read, _samples={})


def _best(cell: str) -> str:
    return min(re.findall(r"\d+", cell), key=int) if re.match(_LIST, cell) else cell
