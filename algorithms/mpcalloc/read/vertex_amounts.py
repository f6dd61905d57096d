"""Give each vertex of a side its amount, from a table, a mapping, an array or a single number."""

import dataclasses
import numbers
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa

from mpcalloc.model.limits import UNLIMITED
from mpcalloc.model.problem import UnusedVertices
from mpcalloc.model.vertices import VertexSet
from mpcalloc.read import headings, ids
from mpcalloc.read.amounts import Amounts, read_amounts
from mpcalloc.read.draft import Draft
from mpcalloc.read.flags import CAPACITY, AmountKind, Flags, Given, Several, is_path
from mpcalloc.read.formats import frames
from mpcsim import InputError


class SidesSwapped(InputError):
    """The capacities name the left ids instead of the right ones."""


def settle(problem: Draft, given: Given, kind: AmountKind, default: Any, flags: Flags) -> Any:
    """Return the amounts as one number for all vertices, or as an array with one for each."""
    if given is None or isinstance(given, numbers.Number):
        number = given if given is not None else 1 if default is None else default
        return checked([number], None, kind, flags).tolist()[0]
    if is_path(given) or isinstance(given, Several) or frames.is_frame(given):
        side, ends = problem.side(kind.side)
        known = ids.take(ids.text_of(side), np.flatnonzero(side.present(ends))[:1000])
        amounts = read_amounts(given, kind, flags, known)
        try:
            return attach(problem, amounts, kind, default, flags.ignore_case)
        finally:
            problem.tell(amounts.table.source)
    if isinstance(given, Mapping):
        return _from_mapping(problem, given, kind, default, flags)
    if frames.is_a(given, "pandas", "Series"):
        return _from_mapping(problem, _as_mapping(given, kind), kind, default, flags)
    return _from_array(problem, checked(given, range(np.size(given)), kind, flags), kind, default, flags)


def attach(problem: Draft, given: Amounts, kind: AmountKind, default: int | None, ignore_case: bool) -> np.ndarray:
    """Return each vertex's amount in a table, or the default for a vertex that the table does not name."""
    source = given.table.source
    side, ends = problem.side(kind.side)
    own = ids.text_of(side)
    row = ids.loose_positions(own, given.ids, ignore_case)
    _refuse_row_taken_for_header(given, kind, own)
    if kind is CAPACITY:
        _take_right_noun(problem, given.table.header or [])
    unnamed = np.flatnonzero((row < 0) & side.present(ends))
    if len(unnamed) and (row < 0).all() and len(given.ids):
        raise _no_match_error(problem, given, kind, own[int(unnamed[0])].as_py())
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


def _refuse_row_taken_for_header(given: Amounts, kind: AmountKind, own: pa.Array) -> None:
    """Raise an error if the header starts with a vertex's id, since it is then a row whose amount is not a number."""
    header = given.table.header
    if not header or len(header) != 2 or given.table.typed:
        return
    is_usual = headings.is_usual_name(header[0]) or kind.heading.search(header[1])
    if not is_usual and ids.positions(ids.texts(header[:1]), own)[0] >= 0:
        raise given.table.error(-1, f"the {kind.name} {header[1]!r} is not a number")


def _take_right_noun(problem: Draft, header: list[Any]) -> None:
    """Call the right vertices what the capacities' header calls them, if the edges gave no name."""
    if problem.reading and problem.reading.right_noun == "server":
        nouns = (headings.noun_in(str(name)) for name in header if not CAPACITY.heading.search(str(name)))
        problem.reading = dataclasses.replace(problem.reading, right_noun=next(nouns, None) or "server")


def _no_match_error(problem: Draft, given: Amounts, kind: AmountKind, example: str) -> InputError:
    source = given.table.source
    if kind is CAPACITY and (ids.positions(given.ids, ids.text_of(problem.lefts)) >= 0).any():
        return SidesSwapped(f"{source.name}: it names none of the right ids, but does name left ones")
    return source.error(
        f"it names none of the {kind.side} ids ({given.ids[0].as_py()!r} against {example!r}); ids are text, so 007 is "
        "not 7, and --ignore-case joins A and a"
    )


def unnamed_error(name: str, kind: AmountKind, example: object, count: int) -> InputError:
    others = f" or {count - 1:,} more" if count > 1 else ""
    return InputError(
        f"{name}: no {kind.name} for the {kind.side} vertex {example!r}{others}; add it, or give --{kind.name} N"
    )


def _from_array(problem: Draft, values: np.ndarray, kind: AmountKind, default: Any, flags: Flags) -> np.ndarray:
    """Look up each vertex's amount in an array that is indexed by id."""
    side, ends = problem.side(kind.side)
    keeps_idle_vertices = kind is CAPACITY and bool(flags.rules)
    if side.ids is None and len(values) >= side.count:
        if side.complete and len(values) > side.count > 0:
            raise InputError(
                f"there are {len(values):,} {kind.plural} for the matrix's {side.count:,} {kind.side} vertices"
            )
        setattr(problem, f"{kind.side}s", VertexSet(len(values), complete=side.complete or keeps_idle_vertices))
        return values
    names = side.named(np.arange(side.count))
    index = _as_indices(names, kind)
    inside = (index >= 0) & (index < len(values))
    if default is None and len(outside := np.flatnonzero(~inside & side.present(ends))):
        raise InputError(f"the {kind.side} id {names[outside[0]]} is outside the {len(values):,} {kind.plural}")
    if keeps_idle_vertices:
        idle = np.setdiff1d(np.arange(len(values)), index[side.present(ends)])
        problem.unused = UnusedVertices(ids.as_text(idle), values[idle])
    return np.append(values, default or 0)[np.where(inside, index, -1)]


def _as_indices(names: np.ndarray, kind: AmountKind) -> np.ndarray:
    try:
        index = names.astype(np.int64)
        if names.dtype.kind in "mM" or (names.dtype.kind == "f" and (index != names).any()):
            raise ValueError
    except (ValueError, TypeError, OverflowError):
        raise InputError(
            f"an array of {kind.plural} needs integer {kind.side} ids; give a mapping from id to {kind.name}"
        ) from None
    return index


def _as_mapping(series: Any, kind: AmountKind) -> dict[Any, Any]:
    mapping = dict(series.to_dict())
    for name, value in series[series.index.duplicated(keep=False)].items():
        if value != mapping[name]:
            raise InputError(f"conflicting {kind.plural} for {name!r}: {value} and {mapping[name]}")
    return mapping


def _from_mapping(
    problem: Draft, mapping: Mapping[Any, Any], kind: AmountKind, default: int | None, flags: Flags
) -> np.ndarray:
    """Look up each vertex's amount under an equal key, or else under one that is spelt the same, as "7" and 7 are."""
    side, ends = problem.side(kind.side)
    keys = np.fromiter(mapping, object, len(mapping))
    used = np.flatnonzero(side.present(ends))
    names = side.named(used)
    by_text = ids.loose_positions(ids.as_text(names), ids.as_text(keys), flags.ignore_case)
    listed = names if names.dtype.kind in "mM" else names.tolist()
    own_keys = (
        name if key < 0 or name in mapping else keys[key] for name, key in zip(listed, by_text.tolist(), strict=True)
    )
    amounts = checked([_amount_at(mapping, key, kind, default) for key in own_keys], names, kind, flags)
    if len(keys) and len(used) and (by_text < 0).all() and not any(name in mapping for name in names.tolist()):
        problem.warnings.append(
            f"`{kind.plural}` names none of the {kind.side} ids, so all get --{kind.name} {default}"
        )
    values = np.zeros(side.count, amounts.dtype)
    values[used] = amounts
    if kind is CAPACITY and flags.rules:
        idle = keys[np.setdiff1d(np.arange(len(keys)), by_text)]
        problem.unused = UnusedVertices(ids.as_text(idle), checked([mapping[key] for key in idle], idle, kind, flags))
    return values


def _amount_at(mapping: Mapping[Any, Any], key: Any, kind: AmountKind, default: int | None) -> Any:
    try:
        return mapping[key]
    except KeyError:
        if default is None:
            raise unnamed_error(f"`{kind.plural}`", kind, key, 1) from None
        return default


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
