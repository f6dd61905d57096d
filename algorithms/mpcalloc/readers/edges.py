"""Edge lists: choose the two columns, and number their ids."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mpcalloc.problem import Problem, Side
from mpcalloc.readers import tables
from mpcalloc.readers.flags import Flags
from mpcalloc.readers.grid import numpy
from mpcalloc.readers.header import find_header
from mpcalloc.readers.source import Source
from mpcalloc.readers.tables import Table
from mpcsim import InputError


def read_edges(source: Source, flags: Flags) -> Problem:
    table = tables.parquet_table(source) if tables.is_parquet(source) else _text_table(source, flags)
    if not table.rows and table.header is None:
        nothing = pa.nulls(0, pa.large_string())
        return Problem(np.empty(0, np.int32), np.empty(0, np.int32), Side(0, nothing), Side(0, nothing))
    columns = choose_columns(table, flags.left, flags.right)
    ignored = [table.title(column) for column in range(table.width) if column not in columns]
    source.found.append(f"left is column {table.title(columns[0])} and right is {table.title(columns[1])}")
    if ignored:
        more = f" and {len(ignored) - 8} more" if len(ignored) > 8 else ""
        source.found.append(f"ignored column{'s' * (len(ignored) > 1)} {', '.join(ignored[:8])}{more}")
    with ThreadPoolExecutor(2) as pool:
        jobs = [pool.submit(_numbered, table, *job) for job in zip(columns, ("left", "right"), strict=True)]
        (left, lefts), (right, rights) = (job.result() for job in jobs)
    _refuse_repeated_header(table, columns, ((left, lefts), (right, rights)))
    return Problem(left, right, lefts, rights)


def _position(wanted: str | int | None) -> int | None:
    return int(wanted) - 1 if isinstance(wanted, int) or (wanted or "").isdecimal() else None  # type: ignore[arg-type]


def _text_table(source: Source, flags: Flags) -> Table:
    grid, wanted = tables.open_grid(source, flags), (flags.left, flags.right)
    names = [str(name).strip() for name in wanted if name is not None and _position(name) is None]
    positions = [position for name in wanted if (position := _position(name)) is not None]
    header_row = find_header(grid, flags.header, names, positions if len(positions) == 2 else None)
    tables.refuse_extra_cells(grid, header_row or 0)
    return tables.below(grid, header_row)


def choose_columns(table: Table, left: str | int | None, right: str | int | None) -> tuple[int, int]:
    """By default the first two, past any that are unnamed or empty; or those named `left` and `right`."""
    names = [name.casefold() for name in table.header or ()]
    chosen = [_find_column(table, wanted, flag) for wanted, flag in ((left, "--left"), (right, "--right"))]
    if chosen == [None, None] and names.count("left") == names.count("right") == 1:
        return names.index("left"), names.index("right")
    spare = (column for column in range(first_column(table), max(table.width, 2) + 1) if column not in chosen)
    first, second = (next(spare) if column is None else column for column in chosen)
    if first == second:
        raise table.source.error(f"--left and --right are both column {table.title(first)}")
    if table.width < 2:
        cause = "one column, where an edge needs two; check --delimiter"
        raise table.error(0, cause) if table.rows else table.source.error(cause)
    return first, second


def first_column(table: Table) -> int:
    """Skip a data frame's unnamed index, and empty columns at the left of a sheet."""
    for column in range(table.width - 2):
        if table.header is not None:
            if table.header[column : column + 1] not in ([""], ["Unnamed: 0"]):
                return column
        elif numpy(pc.binary_length(table.column(column))).any():
            return column
    return max(table.width - 2, 0)


def _find_column(table: Table, wanted: str | int | None, flag: str) -> int | None:
    if wanted is None:
        return None
    header, position = table.header or [], _position(wanted)
    if position is not None and 0 <= position < table.width:
        return position
    for same in (str.strip, lambda name: name.strip().casefold()):
        matches = [column for column, name in enumerate(header) if same(name) == same(str(wanted))]
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise table.source.error(f"{len(matches)} columns are named {wanted!r}; give {flag} a position")
    have = f"the columns are {header[:20]}" if header else f"there is no header, and {table.width} columns"
    raise table.source.error(f"{flag} {wanted} is no column: {have}")


def _numbered(table: Table, column: int, side: str) -> tuple[np.ndarray, Side]:
    def error(row: int, cause: str) -> InputError:
        return table.error(row, cause + "; if this is a title, start it with #" * (row == 0 and table.header is None))

    return number_ids(table.column(column), side, error)


def number_ids(values: Any, side: str, error: Callable[[int, str], InputError]) -> tuple[np.ndarray, Side]:
    """Number ids in order of first appearance. The ids become text."""
    if pa.types.is_floating(values.type):
        values = pc.if_else(pc.is_nan(values), None, values)
        whole = pc.all(pc.and_(pc.equal(pc.floor(values), values), pc.less(pc.abs(values), 2.0**63))).as_py()
        values = values.cast(pa.int64(), safe=False) if whole else values
    if values.null_count:
        raise error(int(numpy(values.is_null()).argmax()), f"the {side} id is missing")
    encoded = values.dictionary_encode()
    numbers, ids = numpy(encoded.indices), encoded.dictionary.cast(pa.large_string())
    text = bytes(ids.buffers()[2] or b"") if len(ids) else b""
    bad = numpy(pc.binary_length(ids)) == 0
    if b"\n" in text or b"\r" in text:
        bad = bad | numpy(pc.match_substring_regex(ids, r"[\r\n]"))
    if bad.any():
        row = int(bad[numbers].argmax())
        broken = ids[int(numbers[row])].as_py()
        raise error(row, f"the {side} id " + ("holds a line break; is a quote left open?" if broken else "is missing"))
    return numbers, Side(len(ids), ids)


def _refuse_repeated_header(table: Table, columns: tuple[int, int], sides: Any) -> None:
    if not table.header or max(columns) >= len(table.header) or tables.is_parquet(table.source):
        return
    rows = None
    for column, (numbers, side) in reversed(list(zip(columns, sides, strict=True))):
        same = numpy(pc.binary_length(side.ids)) == len(table.header[column].encode())
        same = same & numpy(pc.starts_with(side.ids, table.header[column])) if same.any() else same
        if not same.any():
            return
        rows = same[numbers] if rows is None else rows & same[numbers]
    if rows is not None and rows.any():
        raise table.error(int(rows.argmax()), "the header is repeated; remove this line, or give --no-header")
