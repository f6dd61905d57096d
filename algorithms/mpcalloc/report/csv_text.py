"""Write CSV files in which every id can be read back exactly, and none runs as a formula.

An id that a spreadsheet would run as a formula gets an apostrophe in front. So does one that has
apostrophes before such a character, which makes the rule reversible. A plain number such as -5 is left alone.
"""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mpcalloc.read.grid import arrow, numpy, texts
from mpcsim.files import writing
from mpcsim.storage import AnyPath

_BATCH = 2**20


def as_cells(ids: pa.Array) -> pa.Array:
    """Guard the ids that look like formulas, and quote those that need it."""
    if not numpy(pc.match_substring_regex(ids, "^['=+\\-@\t#% ]|[,\"\r\n]|^$")).any():
        return ids
    formula = pc.and_not(
        pc.match_substring_regex(ids, "^'*[=+\\-@\t\r]"), pc.match_substring_regex(ids, r"^[+-]?[0-9]+(\.[0-9]+)?$")
    )
    ids = pc.if_else(formula, pc.utf8_replace_slice(ids, 0, 0, "'"), ids)
    quoted = pc.replace_substring_regex(pc.replace_substring(ids, '"', '""'), "(?s)^(.*)$", r'"\1"', max_replacements=1)
    return pc.if_else(pc.match_substring_regex(ids, '^[#% ]|[,"\r\n]|^$'), quoted, ids)


def write_csv(path: AnyPath, columns: Mapping[str, "pa.Array | np.ndarray"]) -> None:
    """Write a table as a CSV file.

    A column is a PyArrow array of ids, or a NumPy array of numbers, written at full precision.
    """
    comma, newline, nothing = texts([",", "\n", ""])
    with writing(path), path.open("wb") as file:
        file.write(",".join(as_cells(texts(list(columns))).to_pylist()).encode() + b"\n")
        for start in range(0, len(next(iter(columns.values()))), _BATCH):
            parts = (column[start : start + _BATCH] for column in columns.values())
            cells = [arrow(p).cast(pa.large_string()) if isinstance(p, np.ndarray) else as_cells(p) for p in parts]
            lines = pc.binary_join_element_wise(pc.binary_join_element_wise(*cells, comma), nothing, newline)
            file.write(lines.buffers()[2][: int(numpy(pc.binary_length(lines)).sum())])
