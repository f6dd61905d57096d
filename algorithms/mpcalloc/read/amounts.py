"""A whole number for each vertex of a side: the capacities, the demands or the minimums.

They come as a table of ids and numbers, from a file or a frame; or from Python as a number, an array or a mapping.
"""

import dataclasses
import functools
import numbers
import re
from collections.abc import Mapping
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from mpcalloc.model.keywords import spelt
from mpcalloc.model.limits import UNLIMITED
from mpcalloc.model.problem import UnusedVertices
from mpcalloc.model.vertices import VertexSet
from mpcalloc.read import headings, ids, opening, side_tables, words
from mpcalloc.read.draft import Draft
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


class SidesSwapped(InputError):
    """The capacities are those of the left ids."""


class Amounts(NamedTuple):
    ids: Any  # distinct, as text
    values: np.ndarray
    table: InputTable
    rows: np.ndarray  # where each id first stands


def open_amounts(given: Given, kind: AmountKind, flags: Flags) -> InputTable:
    """From a path or a frame."""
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
    """A row of ids above a row of numbers, turned into two columns."""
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
    """From a path, a frame or a table. `known` are some of the side's ids, which tell the column of ids from others."""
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
    """The capacities' sheet has a flag. That of a rule is found by its name or its header."""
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
    """The last row of two cells or more before the first that holds a number, if it reads as names."""
    rows = grid.head[:12]
    width = min(map(len, grid.head[-3:]), default=0)
    for number, row in enumerate(rows):
        named = any(kind.heading.fullmatch(cell) or (cell == wanted and not cell.isdigit()) for cell in row)
        if named and sum(map(bool, row)) > 1 and len(row) <= max(width, 2):
            return number
    if rows and (
        (rows[0][:1] == [""] and len(rows) > 1 and rows[1][0])
        or (all(map(headings.made_up, rows[0])) and len(rows[0]) > 1)
    ):
        return 0  # pandas and R
    numeric = (
        number
        for number, row in enumerate(rows)
        if any(map(NUMBER.fullmatch, [c for c in row if c][1:]))
        or (len(row) == 2 and NUMBER.fullmatch(row[0]) and number)
    )
    last = next(numeric, len(rows)) - 1
    cells = [cell for cell in rows[last] if cell] if last >= 0 else []
    names = len(cells) > 1 and not words.has_digit(cells[0] + cells[1][0])
    return last if names and all(any(map(str.isalpha, "".join(row))) for row in rows[:last]) else None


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


def attach(problem: Draft, given: Amounts, kind: AmountKind, default: int | None, ignore_case: bool) -> np.ndarray:
    """Each vertex's number from the table, or else the default."""
    source = given.table.source
    header = given.table.header
    side, ends = problem.side(kind.side)
    other = problem.side("left" if kind is CAPACITY else "right")[0]
    own = ids.text_of(side)
    row = ids.loose_positions(own, given.ids, ignore_case)
    doubtful = header and len(header) == 2 and not given.table.typed and not headings.is_usual_name(header[0])
    if header and doubtful and not kind.heading.search(header[1]) and ids.positions(ids.texts(header[:1]), own)[0] >= 0:
        raise given.table.error(-1, f"the {kind.name} {header[1]!r} is not a number")
    if kind is CAPACITY and problem.reading and problem.reading.right_noun == "server":
        nouns = (headings.noun_in(str(name)) for name in header or () if not kind.heading.search(str(name)))
        problem.reading = dataclasses.replace(problem.reading, right_noun=next(nouns, None) or "server")
    unnamed = np.flatnonzero((row < 0) & side.present(ends))
    if len(unnamed) and (row < 0).all() and len(given.ids):
        if kind is CAPACITY and (ids.positions(given.ids, ids.text_of(other)) >= 0).any():
            raise SidesSwapped(f"{source.name}: it names none of the right ids, but does name left ones")
        example = f"{given.ids[0].as_py()!r} against {own[int(unnamed[0])].as_py()!r}"
        raise source.error(
            f"it names none of the {kind.side} ids ({example}); ids are text, so 007 is not 7, and --ignore-case "
            "joins A and a"
        )
    idle = np.setdiff1d(np.arange(len(given.ids)), row[side.present(ends)])
    cased = unnamed[ids.positions(ids.take(own, unnamed), ids.take(given.ids, idle), ignore_case=True) >= 0]
    if len(cased):
        source.warn(f"it has {own[int(cased[0])].as_py()!r} only in another letter case; give --ignore-case")
    if len(unnamed) and default is None:
        raise unnamed_error(source.name, kind, side.named(unnamed[:1]).tolist()[0], len(unnamed))
    if len(idle):
        source.found.append(f"{len(idle):,} of its ids are in no edge")
    if len(idle) and kind is CAPACITY:
        problem.unused = UnusedVertices(ids.take(given.ids, idle), given.values[idle])
    if len(unnamed):
        source.found.append(f"{len(unnamed):,} {kind.side} vertices that it does not name get {default}")
    return np.append(given.values, min(default or 0, UNLIMITED))[row]


def unnamed_error(name: str, kind: AmountKind, example: object, count: int) -> InputError:
    others = f" or {count - 1:,} more" if count > 1 else ""
    return InputError(
        f"{name}: no {kind.name} for the {kind.side} vertex {example!r}{others}; add it, or give --{kind.name} N"
    )


def settle(problem: Draft, given: Given, kind: AmountKind, default: Any, flags: Flags) -> Any:
    """Whatever form they were given in, as one number or an array by vertex."""
    side, ends = problem.side(kind.side)
    if given is None or isinstance(given, numbers.Number):
        number = given if given is not None else 1 if default is None else default
        return checked([number], None, kind, flags).tolist()[0]
    if is_path(given) or isinstance(given, Several) or frames.is_frame(given):
        known = ids.take(ids.text_of(side), np.flatnonzero(side.present(ends))[:1000])
        amounts = read_amounts(given, kind, flags, known)
        try:
            return attach(problem, amounts, kind, default, flags.ignore_case)
        finally:
            problem.tell(amounts.table.source)
    if isinstance(given, Mapping) or frames.is_a(given, "pandas", "Series"):
        return _from_mapping(problem, given, kind, default, flags)
    values = checked(given, range(np.size(given)), kind, flags)
    if side.ids is None and len(values) >= side.count:
        if side.complete and len(values) > side.count > 0:
            raise InputError(
                f"there are {len(values):,} {kind.plural} for the matrix's {side.count:,} {kind.side} vertices"
            )
        complete = side.complete or (kind is CAPACITY and bool(flags.rules))
        setattr(problem, f"{kind.side}s", VertexSet(len(values), complete=complete))
        return values
    names = side.named(np.arange(side.count))
    try:
        index = names.astype(np.int64)
        if names.dtype.kind in "mM" or (names.dtype.kind == "f" and (index != names).any()):
            raise ValueError
    except (ValueError, TypeError, OverflowError):
        raise InputError(
            f"an array of {kind.plural} needs integer {kind.side} ids; give a mapping from id to {kind.name}"
        ) from None
    inside = (index >= 0) & (index < len(values))
    if default is None and len(outside := np.flatnonzero(~inside & side.present(ends))):
        raise InputError(f"the {kind.side} id {names[outside[0]]} is outside the {len(values):,} {kind.plural}")
    if kind is CAPACITY and flags.rules:
        idle = np.setdiff1d(np.arange(len(values)), index[side.present(ends)])
        problem.unused = UnusedVertices(ids.as_text(idle), values[idle])
    return np.append(values, default or 0)[np.where(inside, index, -1)]


def _from_mapping(problem: Draft, given: Given, kind: AmountKind, default: int | None, flags: Flags) -> np.ndarray:
    """A key finds an equal id, or else one that is spelt the same, as "7" finds 7."""
    mapping = given if isinstance(given, Mapping) else dict(given.to_dict())
    for name, value in () if mapping is given else given[given.index.duplicated(keep=False)].items():
        if value != mapping[name]:
            raise InputError(f"conflicting {kind.plural} for {name!r}: {value} and {mapping[name]}")
    side, ends = problem.side(kind.side)
    keys = np.fromiter(mapping, object, len(mapping))
    used = np.flatnonzero(side.present(ends))
    names = side.named(used)
    found = list[Any]()
    by_text = ids.loose_positions(ids.as_text(names), ids.as_text(keys), flags.ignore_case)
    for name, key in zip(names if names.dtype.kind in "mM" else names.tolist(), by_text.tolist(), strict=True):
        try:
            found.append(mapping[name if key < 0 or name in mapping else keys[key]])
        except KeyError:
            found.append(default)
            if default is None:
                raise unnamed_error(f"`{kind.plural}`", kind, name, 1) from None
    if len(keys) and len(used) and (by_text < 0).all() and not any(name in mapping for name in names.tolist()):
        problem.warnings.append(
            f"`{kind.plural}` names none of the {kind.side} ids, so all get --{kind.name} {default}"
        )
    amounts = checked(found, names, kind, flags)
    values = np.zeros(side.count, amounts.dtype)
    values[used] = amounts
    if kind is CAPACITY and flags.rules:
        idle = keys[np.setdiff1d(np.arange(len(keys)), by_text)]
        problem.unused = UnusedVertices(ids.as_text(idle), checked([mapping[key] for key in idle], idle, kind, flags))
    return values


def checked(given: Given, names: Any, kind: AmountKind, flags: Flags) -> np.ndarray:
    """Return amounts as int64, unless they are budgets with decimals. One beyond that range becomes the largest."""
    try:
        values = np.asarray(given)
        if values.dtype == object:
            values = np.array([_as_number(min(value, UNLIMITED)) for value in values.tolist()])
    except (TypeError, ValueError):
        values = np.empty((0, 0))
    if values.ndim != 1 or values.dtype.kind not in "biuf":
        raise InputError(
            f"{kind.plural} are a number, an array of numbers indexed by {kind.side} id, or a mapping to numbers"
        )
    is_fractional = values != np.floor(values) if values.dtype.kind == "f" else np.zeros(len(values), bool)
    bad = ~(values >= 0) | (is_fractional & (not flags.allows_decimals(kind)))
    if bad.any():
        whose = "" if names is None else f" of the {kind.side} vertex {names[int(bad.argmax())]}"
        what = "a number" if flags.allows_decimals(kind) else "a whole number"
        raise InputError(f"the {kind.name}{whose} is {values[bad.argmax()]}, and must be {what} of at least 0")
    if is_fractional.any():
        return np.minimum(values.astype(np.float64), UNLIMITED)
    if values.dtype.kind in "bi" or values.dtype in (np.uint8, np.uint16, np.uint32):
        return values.astype(np.int64)  # a copy, since the caller may change the array later
    huge = values.astype(np.float64) >= 2.0**63
    return np.where(huge, UNLIMITED, np.where(huge, 0, values).astype(np.int64))


def _as_number(value: Any) -> Any:
    """Convert a `Decimal`, which NumPy would keep as an object."""
    if isinstance(value, Decimal):
        return int(value) if value == value.to_integral_value() else float(value)
    return value
