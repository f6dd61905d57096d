"""Read a table of *amounts*, such as capacities, demands or minimums, which gives a number for each id."""

import dataclasses
import functools
import re
from collections.abc import Mapping
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from mpcalloc.model.keywords import spelt
from mpcalloc.model.limits import UNLIMITED
from mpcalloc.model.vertices import VertexSet
from mpcalloc.read import headings, ids, opening, side_tables, words
from mpcalloc.read.flags import (
    CAPACITY,
    GROUP_CAPACITY,
    AmountKind,
    ColumnName,
    Flags,
    Given,
    Several,
    is_path,
    path_and_sheet,
    revision_of,
)
from mpcalloc.read.formats import arrays, columnar, frames
from mpcalloc.read.grid import Cells, Grid, from_rows, numpy
from mpcalloc.read.header import Top
from mpcalloc.read.layouts.amounts import find_columns
from mpcalloc.read.source import Source, load
from mpcalloc.read.tables import InputTable
from mpcalloc.read.words import NUMBER
from mpcsim import InputError


class Amounts(NamedTuple):
    ids: Any  # distinct, as text
    values: np.ndarray
    table: InputTable
    rows: np.ndarray  # where each id first stands


def open_amounts(given: Given, kind: AmountKind, flags: Flags) -> InputTable:
    """Open a path, a frame or a mapping as a table of amounts."""
    if isinstance(given, Mapping):
        return side_tables.from_object(given, kind.table_keyword, ["id", kind.name])
    if not is_path(given):
        return frames.from_frame(given, Source(f"`{kind.plural}`", b""), matrix=True)
    path, sheet = path_and_sheet(given)
    source = load(path)
    if columnar.is_columnar(source):
        return columnar.read(source, matrix=True)
    if arrays.is_npy(source):
        return arrays.side_table(source, ["id", kind.name])
    grid = opening.open_grid(source, flags, sheet or _sheet(source, kind, flags), edges=False)
    grid = _upright(grid)
    header_row = _header_row(grid, kind, flags.column_of(kind))
    opening.refuse_extra_cells(grid, header_row or 0)
    return opening.below(grid, Top.at(header_row))


def _upright(grid: Grid) -> Grid:
    """Turn a row of ids above a row of numbers into two columns. Return any other grid unchanged."""
    if len(grid) != 2 or len(grid.head[0]) != len(grid.head[1]) or len(grid.head[0]) < 3:
        return grid
    names, amounts = grid.head
    is_header = any(map(headings.CAPACITY.search, names[1:])) or any(map(headings.DEMAND.search, names[1:]))
    if is_header or not all(map(str.isdecimal, amounts[1:])) or not (amounts[0].isdecimal() or len(names) > 3):
        return grid
    if any(map(NUMBER.fullmatch, names)) or (not amounts[0].isdecimal() and not headings.CAPACITY.search(amounts[0])):
        return grid
    grid.source.found.append("transposed")
    return from_rows(grid.source, [list(pair) for pair in zip(names, amounts, strict=True)], "column")


def _settles(
    table: InputTable,
    kind: AmountKind,
    flags: Flags,
    known: pa.Array | None,
    changes: dict[str, Any],
    trouble: str | None,
) -> bool:
    try:
        trial = dataclasses.replace(table, source=table.source.afresh())
        read_amounts(trial, kind, dataclasses.replace(flags, **changes), known)
    except InputError:
        return False
    return True


def read_amounts(given: Given, kind: AmountKind, flags: Flags, known: pa.Array | None = None) -> Amounts:
    """Read a path, a frame or a table. `known` holds some of the side's ids, which identify the column of ids."""
    if isinstance(given, Several):
        parts = [read_amounts(each, kind, flags, known) for each in given]
        return _merged(_not_overridden(parts, list(map(revision_of, given)), flags.ignore_case), kind, flags)
    table = given if isinstance(given, InputTable) else open_amounts(given, kind, flags)
    column_name = str(flags.column_of(kind) or "").casefold()
    if revision_of(given) and column_name not in (table.name(column).casefold() for column in range(table.width)):
        # The column was named for the earlier files. This one may have another, or be only about the upper bounds.
        if flags.table_of(kind) is None:
            table = table.only(np.arange(0))
        elif column_name:
            no_column: dict[str, Any] = {f"{kind.keyword}_column": None}
            flags = dataclasses.replace(flags, **no_column)
    if not table.rows:
        return Amounts(pa.nulls(0, pa.large_string()), np.empty(0, np.int64), table, np.empty(0, np.int64))
    if table.width < 2:
        raise table.error(0, f"the {kind.name} is missing; the file has two columns, {kind.side} id and {kind.name}")
    table.source.settles = functools.partial(_settles, table, kind, flags, known)
    wanted = table.find(flags.column_of(kind), spelt(f"{kind.keyword}_column"))
    id_column, column = find_columns(table, kind.name, kind.heading, wanted, known, flags.ignore_case)
    table.source.found.append(f"ids are column {table.title(id_column)} and {kind.plural} {table.title(column)}")
    table.say_ignored(id_column, column)
    if kind.is_optional:
        table = table.only(np.flatnonzero(~ids.matching(ids.as_text(table.column(column)), "^$")))
    return _amounts_in(table, id_column, column, kind, flags)


def _not_overridden(parts: list[Amounts], revisions: list[int], ignore_case: bool) -> list[Amounts]:
    """Drop from each file the ids that a file of a later revision has."""
    kept = []
    for part, revision in zip(parts, revisions, strict=True):
        later = [other.ids for other, own in zip(parts, revisions, strict=True) if own > revision]
        rows = np.flatnonzero(ids.positions(part.ids, pa.concat_arrays([part.ids[:0], *later]), ignore_case) < 0)
        kept.append(Amounts(ids.take(part.ids, rows), part.values[rows], part.table, part.rows[rows]))
    return kept


def _merged(parts: list[Amounts], kind: AmountKind, flags: Flags) -> Amounts:
    """Join the amounts of several files. An id may be in more than one if they agree on its number."""
    sources = [part.table.source for part in parts]
    source = Source(" and ".join(each.name for each in sources), b"")
    source.found = [f"in {each.name}, {', '.join(each.found)}" for each in sources]
    source.warnings = [warning for each in sources for warning in each.warnings]
    columns = pa.concat_arrays([part.ids for part in parts]), np.concatenate([part.values for part in parts])
    part_of_row = np.repeat(np.arange(len(parts)), [len(part.values) for part in parts])
    own_row = np.concatenate([part.rows for part in parts])

    def read(column: int, rows: np.ndarray | None) -> Cells:
        return columns[column] if rows is None else ids.take(columns[column], rows)

    def error(row: int, cause: str) -> InputError:
        return parts[part_of_row[row]].table.error(int(own_row[row]), cause)

    header = parts[0].table.header  # which may say what the ids are
    return _amounts_in(InputTable(source, header, 2, len(own_row), read, error, typed=True), 0, 1, kind, flags)


def _amounts_in(table: InputTable, id_column: int, column: int, kind: AmountKind, flags: Flags) -> Amounts:
    numbered, side = ids.number(ids.as_text(table.column(id_column)), kind.side, table.error)
    numbered, side, _ = ids.unified(numbered, side, flags.ignore_case)
    values = by_vertex(numbers_in(table, column, kind, flags), table, np.arange(table.rows), numbered, side, kind)
    return Amounts(side.ids, values, table, np.flatnonzero(np.diff(np.maximum.accumulate(numbered), prepend=-1)))


def _sheet(source: Source, kind: AmountKind, flags: Flags) -> str | None:
    """Choose the workbook's sheet: by its flag for the capacities, and by its name or header for a rule."""
    if kind is CAPACITY or (kind.lower_bound_of is CAPACITY and flags.table_of(kind) is None):
        return flags.capacities_sheet
    if kind.lower_bound_of is not None:
        return opening.sheet_for(source, kind.heading, kind.heading)
    if kind is GROUP_CAPACITY:
        return opening.sheet_for(
            source, re.compile(rf"(?:{headings.GROUP.pattern}).*(?:cap|limit|max)", re.I), None, headings.GROUP
        )
    return None


def by_vertex(
    column: np.ndarray, table: InputTable, rows: np.ndarray, vertex: np.ndarray, side: VertexSet, kind: AmountKind
) -> np.ndarray:
    """Return the one number that these rows of a table's column give each vertex."""
    values = column[rows]
    first = np.zeros(side.count, values.dtype)
    first[vertex[::-1]] = values[::-1]
    for at in np.flatnonzero(first[vertex] != values)[:1]:
        name = side.named(vertex[at : at + 1]).tolist()[0]
        raise table.error(
            int(rows[at]), f"conflicting {kind.plural} for {name!r}: {first[vertex[at]]} and {values[at]}"
        )
    return first


def _header_row(grid: Grid, kind: AmountKind, wanted: ColumnName | None) -> int | None:
    """Return the number of the header's row in a table of amounts, or None if it has no header."""
    rows = grid.head[:12]
    width = min(map(len, grid.head[-3:]), default=0)
    for number, row in enumerate(rows):
        is_named = any(kind.heading.fullmatch(cell) or (cell == wanted and not cell.isdigit()) for cell in row)
        if is_named and sum(map(bool, row)) > 1 and len(row) <= max(width, 2):
            return number
    if rows and _starts_like_a_saved_frame(rows):
        return 0
    return _names_above_numbers(rows)


def _starts_like_a_saved_frame(rows: list[list[str]]) -> bool:
    """Return whether the first row has the blank corner or the default names that pandas and R write."""
    has_blank_corner = rows[0][:1] == [""] and len(rows) > 1 and bool(rows[1][0])
    return has_blank_corner or (len(rows[0]) > 1 and all(map(headings.made_up, rows[0])))


def _names_above_numbers(rows: list[list[str]]) -> int | None:
    """Return the number of the row before the first one with an amount, if it reads as names."""
    last = next((number for number, row in enumerate(rows) if _has_an_amount(row, number)), len(rows)) - 1
    cells = list(filter(None, rows[last])) if last >= 0 else []
    if len(cells) < 2 or words.has_digit(cells[0] + cells[1][0]):
        return None
    return last if all(any(map(str.isalpha, "".join(row))) for row in rows[:last]) else None


def _has_an_amount(row: list[str], number: int) -> bool:
    after_the_id = list(filter(None, row))[1:]
    return any(map(NUMBER.fullmatch, after_the_id)) or bool(number and len(row) == 2 and NUMBER.fullmatch(row[0]))


def numbers_in(table: InputTable, column: int, kind: AmountKind, flags: Flags) -> np.ndarray:
    """Read a column of amounts. They are int64, unless they are budgets and some have decimals."""
    encoded = ids.as_text(table.column(column)).dictionary_encode()
    texts = encoded.dictionary
    which = numpy(encoded.indices)
    plain = ids.matching(texts, r"^[0-9]{1,18}$")
    others = []
    for number in np.flatnonzero(~plain):
        try:
            others.append(_amount(texts[int(number)].as_py(), "semicolons" in table.source.found, kind, flags))
        except ValueError as fault:
            raise table.error(int((which == number).argmax()), f"the {kind.name} {fault}") from None
    values = np.empty(len(texts), float if any(isinstance(value, float) for value in others) else np.int64)
    values[plain] = numpy(ids.take(texts, np.flatnonzero(plain)).cast(pa.int64()))
    values[~plain] = others
    return values[which]


def _amount(text: str, decimal_comma: bool, kind: AmountKind, flags: Flags) -> int | float:
    if not text and kind.blank is not None:
        return kind.blank
    if not text:
        raise ValueError("is missing")
    if re.fullmatch(rf"[1-9]\d{{0,2}}[{'.,' if decimal_comma else ','}]\d{{3}}", text):
        raise ValueError(f"{text} is fractional, or has a thousands separator; write it without one")
    if not NUMBER.fullmatch(text) or len(text) > 400 or re.search(r"[eE][+-]?\d{10}", text):
        raise ValueError(f"{text[:40]!r} is not a number")
    value = Decimal(text.replace(",", "."))
    is_fractional = value < UNLIMITED and value != value.to_integral_value()
    if value < 0 or (is_fractional and not flags.allows_decimals(kind)):
        raise ValueError(f"{text} is {'negative' if value < 0 else 'fractional'}")
    return float(value) if is_fractional else int(min(value, Decimal(UNLIMITED)))
