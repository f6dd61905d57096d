"""The capacities file: a right id and a whole number on each row."""

import os
import re
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mpcalloc.problem import MAX_CAPACITY, Problem
from mpcalloc.readers import tables
from mpcalloc.readers.delimited import NUMBER
from mpcalloc.readers.edges import first_column, number_ids
from mpcalloc.readers.flags import Flags
from mpcalloc.readers.grid import Grid, arrow, numpy
from mpcalloc.readers.header import is_usual_name
from mpcalloc.readers.source import load
from mpcalloc.readers.tables import Table
from mpcsim import InputError

SWAP_ADVICE = ", but does name left ones; swap the columns, as with --left 2 --right 1"
_CAPACITY_NAME = re.compile(r"\b(cap|capacity|capacities|quota|seats|slots|limit)\b", re.IGNORECASE)


class Capacities(NamedTuple):
    ids: Any  # distinct
    values: np.ndarray
    table: Table


def read_capacities(path: str | os.PathLike[str], flags: Flags) -> Capacities:
    source, decimal_comma = load(path), False
    if tables.is_parquet(source):
        table = tables.parquet_table(source)
    else:
        grid = tables.open_grid(source, flags, insist=False)
        header_row, decimal_comma = _header_row(grid), grid.delimiter == ";"
        tables.refuse_extra_cells(grid, header_row or 0)
        table = tables.below(grid, header_row)
    if not table.rows:
        return Capacities(pa.nulls(0, pa.large_string()), np.empty(0, np.int64), table)
    id_column, column = _columns(table)
    ignored = [table.title(other) for other in range(table.width) if other not in (id_column, column)]
    source.found.append(f"ids are column {table.title(id_column)} and capacities {table.title(column)}")
    source.found += [f"ignored {', '.join(ignored[:8])}"] if ignored else []
    numbers, side = number_ids(table.column(id_column), "right", table.error)
    values, first = _whole_numbers(table, column, decimal_comma), np.empty(side.count, np.int64)
    first[numbers[::-1]] = values[::-1]
    if len(conflicts := np.flatnonzero(first[numbers] != values)):
        row = int(conflicts[0])
        name = side.ids[int(numbers[row])].as_py()
        raise table.error(row, f"conflicting capacities for {name!r}: {first[numbers[row]]} and {values[row]}")
    return Capacities(side.ids, first, table)


def _header_row(grid: Grid) -> int | None:
    """The last row of two cells or more before the first that holds a number, if it reads as names."""
    rows = grid.head[:12]
    width = min(map(len, grid.head[-3:]), default=0)
    for number, row in enumerate(rows):
        if (
            any(_CAPACITY_NAME.fullmatch(cell) for cell in row)
            and sum(map(bool, row)) > 1
            and len(row) <= max(width, 2)
        ):
            return number
    numeric = (number for number, row in enumerate(rows) if any(map(NUMBER.fullmatch, [c for c in row if c][1:])))
    last = next(numeric, len(rows)) - 1
    cells = [cell for cell in rows[last] if cell] if last >= 0 else []
    names = len(cells) > 1 and not any(character.isdigit() for character in cells[0] + cells[1][0])
    return last if names and all(any(map(str.isalpha, "".join(row))) for row in rows[:last]) else None


def _columns(table: Table) -> tuple[int, int]:
    if table.width < 2:
        raise table.error(0, "the capacity is missing; the file has two columns, right id and capacity")
    first = first_column(table)
    named = [i for i, name in enumerate(table.header or ()) if _CAPACITY_NAME.search(name.replace("_", " "))]
    if len(named) == 1:
        return first + (named[0] == first), named[0]
    if table.width > first + 2:
        cause = "more than two columns; name the one to use 'capacity' in a header, or quote a decimal comma"
        raise table.error(0, cause)
    return first, first + 1


def _whole_numbers(table: Table, column: int, decimal_comma: bool) -> np.ndarray:
    cells = table.column(column).cast(pa.large_string())
    encoded = (cells.fill_null("") if cells.null_count else cells).dictionary_encode()
    texts, which = encoded.dictionary, numpy(encoded.indices)
    plain, values = numpy(pc.match_substring_regex(texts, r"^[0-9]{1,18}$")), np.empty(len(texts), np.int64)
    values[plain] = numpy(texts.take(arrow(np.flatnonzero(plain))).cast(pa.int64()))
    for number in np.flatnonzero(~plain):
        try:
            values[number] = _whole_number(texts[int(number)].as_py(), decimal_comma)
        except ValueError as fault:
            raise table.error(int((which == number).argmax()), str(fault)) from None
    return values[which]


def _whole_number(text: str, decimal_comma: bool) -> int:
    if not text:
        raise ValueError("the capacity is missing")
    if re.fullmatch(rf"[1-9]\d{{0,2}}[{'.,' if decimal_comma else ','}]\d{{3}}", text):
        raise ValueError(f"the capacity {text} is fractional, or has a thousands separator; write it without one")
    if not NUMBER.fullmatch(text) or len(text) > 400 or re.search(r"[eE][+-]?\d{10}", text):
        raise ValueError(f"the capacity {text[:40]!r} is not a number")
    value = Decimal(text.replace(",", "."))
    if value < 0 or (value < MAX_CAPACITY and value != value.to_integral_value()):
        raise ValueError(f"the capacity {text} is {'negative' if value < 0 else 'fractional'}")
    return int(min(value, Decimal(MAX_CAPACITY)))


def positions(ids: Any, among: Any) -> np.ndarray:
    """Where each id is in another array of ids, or -1."""
    found = pc.index_in(ids, value_set=among)
    known, result = numpy(found.is_valid()), np.full(len(ids), -1, np.int32)
    result[known] = numpy(found.drop_null())
    return result


def attach(problem: Problem, given: Capacities, default: int | None) -> None:
    """Give each right vertex its capacity from the file, or else the default."""
    source, header = given.table.source, given.table.header
    row = positions(problem.rights.ids, given.ids)
    doubtful = header and len(header) == 2 and not is_usual_name(header[0]) and not _CAPACITY_NAME.search(header[1])
    if header and doubtful and positions(pa.array(header[:1], pa.large_string()), problem.rights.ids)[0] >= 0:
        raise given.table.error(-1, f"the capacity {header[1]!r} is not a number")
    unnamed = np.flatnonzero(row < 0)
    if len(unnamed) == len(row) > 0 and len(given.ids):
        if (positions(given.ids, problem.lefts.ids) >= 0).any():
            raise source.error(f"it names none of the right ids{SWAP_ADVICE}")
        example = f"{given.ids[0].as_py()!r} against {problem.rights.ids[0].as_py()!r}"
        raise source.error(f"it names none of the right ids ({example}); ids are text, so 007 is not 7")
    if len(unnamed) and default is None:
        raise unnamed_error(source.name, problem.rights.ids[int(unnamed[0])].as_py(), len(unnamed))
    problem.capacities = np.append(given.values, min(default or 0, MAX_CAPACITY))[row]
    idle = np.ones(len(given.ids), bool)
    idle[row[row >= 0]] = False
    if idle.any():
        problem.idle = given.ids.take(arrow(np.flatnonzero(idle))), given.values[idle]
        source.found.append(f"{idle.sum():,} of its ids are in no edge")
    if len(unnamed):
        source.found.append(f"{len(unnamed):,} right vertices that it does not name get {default}")


def unnamed_error(name: str, example: str, count: int) -> InputError:
    others = f" or {count - 1:,} more" if count > 1 else ""
    return InputError(f"{name}: no capacity for the right vertex {example!r}{others}; add it, or give --capacity N")
