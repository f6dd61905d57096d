"""Columns of ids: number them, and find those of one column in another.

A file's column is a PyArrow array, and its ids become text. One from Python is a NumPy array, and keeps its objects.
"""

import functools
import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mpcalloc.model.vertices import VertexSet
from mpcalloc.read.grid import Cells, arrow, numpy, texts
from mpcalloc.read.words import SHEET_ERRORS
from mpcsim import InputError

_MOST_INSPECTED = 10_000
Complaint = Callable[[int, str], InputError]


def take(values: Cells, rows: np.ndarray) -> Cells:
    return values[rows] if isinstance(values, np.ndarray) else values.take(arrow(rows))


def joined(parts: Sequence[Any]) -> Cells:
    if not isinstance(parts[0], np.ndarray):
        return pa.concat_arrays([as_text(part) for part in parts])
    parts = [part.astype(np.int64) if _are_exact_integers(part) else part for part in parts]
    alike = len({part.dtype.kind for part in parts if len(part)}) == 1
    return np.concatenate([part if alike else part.astype(object) for part in parts if len(part)] or parts)


def _are_exact_integers(values: np.ndarray) -> bool:
    return values.dtype.kind == "f" and bool(((abs(values) <= 2**53) & (values == np.rint(values))).all())


def _spelt(value: object) -> str:
    if isinstance(value, np.datetime64) or hasattr(value, "isoformat"):
        return re.sub(r"( 00:00(:00)?)?(\.0+)?$", "", str(value).replace("T", " "))
    if value is None or type(value).__name__ in ("NAType", "NaTType") or (isinstance(value, float) and value != value):
        return ""
    return str(int(value)) if isinstance(value, float | np.floating) and float(value).is_integer() else str(value)


def as_text(values: Cells) -> pa.Array:
    """Convert a column to text, with an empty string for a missing value and no `.0` on a whole number."""
    if isinstance(values, np.ndarray):
        if values.dtype.kind not in "iuf" or values.dtype == np.float16:
            return texts([_spelt(value) for value in values])
        values = arrow(values.astype(values.dtype.newbyteorder("="), copy=False))
    if pa.types.is_floating(values.type):
        values = pc.if_else(pc.is_nan(values), None, values)
        whole = pc.all(pc.and_(pc.equal(pc.floor(values), values), pc.less(pc.abs(values), 2.0**63))).as_py()
        values = values.cast(pa.int64(), safe=False) if whole else values
    values = values.cast(pa.large_string())
    return values.fill_null("") if values.null_count else values


def matching(text: pa.Array, pattern: str) -> np.ndarray:
    return numpy(pc.match_substring_regex(text, pattern, ignore_case=True))


def bytes_of(text: pa.Array) -> bytes:
    return bytes(text.buffers()[2] or b"") if len(text) else b""


def keys_of(text: pa.Array, ignore_case: bool = False) -> pa.Array:
    """Return the form in which ids are compared. Accents are decomposed, and letter width counts as case."""
    if not bytes_of(text).isascii():
        text = pc.utf8_normalize(text, "NFKD" if ignore_case else "NFD")
    return pc.utf8_lower(text) if ignore_case else text


def composed(text: pa.Array) -> pa.Array:
    """Return ids with composed accents, so that separate processes spell the same id alike."""
    if bytes_of(text).isascii() or not matching(text, r"[\p{M}\x{1100}-\x{11FF}]").any():
        return text
    return texts([unicodedata.normalize("NFC", name) for name in text.to_pylist()])


def number(values: Cells, side: str, error: Complaint) -> tuple[np.ndarray, VertexSet]:
    """Number ids in order of first appearance."""
    if isinstance(values, np.ndarray):
        return _number_objects(values, side, error)
    if values.null_count or pa.types.is_floating(values.type):
        values = as_text(values)
    encoded = values.dictionary_encode()
    numbers = numpy(encoded.indices)
    ids = encoded.dictionary.cast(pa.large_string())
    text = bytes_of(ids)
    faults = {"is missing": numpy(pc.binary_length(ids)) == 0}
    if b"\n" in text or b"\r" in text:
        faults["holds a line break; is a quote left open, or does it need --split newline?"] = matching(ids, r"[\r\n]")
    if b"#" in text:
        faults["is a formula with no stored value; save the file in a spreadsheet"] = matching(ids, "^#FORMULA!$")
        faults["is a spreadsheet's error"] = matching(ids, f"^{SHEET_ERRORS}$")
    for cause, bad in faults.items():
        if bad.any():
            raise error(int(bad[numbers].argmax()), f"the {side} id {cause}")
    return numbers, VertexSet(len(ids), ids)


def _number_objects(ids: np.ndarray, side: str, error: Complaint) -> tuple[np.ndarray, VertexSet]:
    """Number Python objects. Small non-negative integers are their own numbers, and pandas numbers the rest."""
    if not len(ids):
        return np.empty(0, np.int32), VertexSet(0)
    if ids.dtype.kind in "iu" and ids.min() >= 0 and (top := int(ids.max())) < min(8 * len(ids) + 2**16, 2**31 - 1):
        return ids.astype(np.int32), VertexSet(top + 1, complete=False)
    import pandas

    try:
        codes, names = pandas.factorize(
            ids.astype(object if ids.dtype.kind == "T" else ids.dtype.newbyteorder("="), copy=False)
        )
    except TypeError as fault:
        raise InputError(f"the {side} ids must be hashable: {fault}") from None
    if codes.min() < 0:
        raise error(int(codes.argmin()), f"the {side} id is missing")
    return codes.astype(np.int32), VertexSet(len(names), np.asarray(names))


def text_of(side: VertexSet) -> pa.Array:
    return as_text(np.arange(side.count) if side.ids is None else side.ids)


def text_at(side: VertexSet, numbers: np.ndarray) -> pa.Array:
    """Return the ids of these vertices as the text that a run's tables hold."""
    if side.ids is None:
        return arrow(numbers).cast(pa.large_string())
    if not isinstance(side.ids, np.ndarray):
        return side.ids.take(arrow(numbers))
    names = side.ids[numbers]
    if names.dtype.kind in "iu":
        return arrow(names).cast(pa.large_string())
    are_whole = names.dtype.kind == "f" and bool((names % 1 == 0).all())  # as the readers take a column of floats
    return texts([str(int(name) if are_whole else name) for name in names.tolist()])


def unified(
    numbers: np.ndarray, side: VertexSet, ignore_case: bool
) -> tuple[np.ndarray, VertexSet, tuple[str, str] | None]:
    """Make one id of two spellings, spelt as first seen. Also gives a pair that is left, and differs only in case."""
    if side.ids is None or (isinstance(side.ids, np.ndarray) and not all(isinstance(name, str) for name in side.ids)):
        return numbers, side, None
    if (keys := keys_of(text := as_text(side.ids), ignore_case)) is not text:
        new, firsts = _firsts(keys)
        if len(firsts) < side.count:
            numbers = new[numbers]
            side = VertexSet(len(firsts), take(side.ids, firsts))
            keys = take(keys, firsts)
    if not ignore_case and (raw := bytes_of(keys)) not in (
        bytes_of(lower := keys_of(keys, True)),
        raw.upper() * raw.isascii(),
    ):
        new, firsts = _firsts(lower)
        if len(firsts) < side.count:
            again = int((new != np.arange(len(new))).argmax())
            return numbers, side, tuple(side.named(np.array([firsts[new[again]], again])).tolist())
    return numbers, side, None


def are_rounded(side: VertexSet) -> bool:
    """Return whether some ids are floats that are too large to tell neighbouring integers apart."""
    if not isinstance(side.ids, np.ndarray):
        return False
    if side.ids.dtype == object:
        return any(isinstance(name, float) and abs(name) > 2**53 for name in side.ids[:_MOST_INSPECTED])
    return side.ids.dtype.kind == "f" and bool((abs(side.ids) > 2**53).any())


def differing_in_punctuation(side: VertexSet) -> tuple[str, str] | None:
    """Return two ids that differ only by a closing punctuation mark or by doubled spaces, if there are any."""
    if side.ids is None or isinstance(side.ids, np.ndarray):
        return None
    raw = bytes_of(side.ids)
    marked = [pc.ends_with(side.ids, mark) for mark in ".,;:!" if mark.encode() in raw]
    marked += [pc.match_substring(side.ids, "  ")] if b"  " in raw else []
    if not marked or not len(odd := side.ids.filter(functools.reduce(pc.or_, marked))):
        return None
    tidy = pc.replace_substring_regex(pc.utf8_rtrim(odd, ".,;:! "), " +", " ")
    for row in np.flatnonzero(positions(tidy, side.ids) >= 0)[:1].tolist():
        return tidy[row].as_py(), odd[row].as_py()
    return None


def _firsts(keys: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    new = numpy(keys.dictionary_encode().indices)
    return new, np.flatnonzero(np.diff(np.maximum.accumulate(new), prepend=-1))


def positions(ids: pa.Array, among: pa.Array, ignore_case: bool = False) -> np.ndarray:
    """Return the position of each id in another array of ids, or -1."""
    found = pc.index_in(keys_of(ids, ignore_case), value_set=keys_of(among, ignore_case))
    known = numpy(found.is_valid())
    result = np.full(len(ids), -1, np.int32)
    result[known] = numpy(found.drop_null())
    return result


def loose_positions(ids: pa.Array, among: pa.Array, ignore_case: bool) -> np.ndarray:
    """Return what `positions` does, but let `7.0` and `7` find each other if nothing matches exactly."""
    found = positions(ids, among, ignore_case)
    if (found < 0).any():
        plain = (pc.replace_substring_regex(each, r"^(-?\d+)\.0+$", r"\1") for each in (ids, among))
        found = np.where(found < 0, positions(next(plain), next(plain), ignore_case), found)
    return found


def are_integers(text: pa.Array, type_name: str) -> bool:
    """Return whether every id can be stored in this integer type, and be read back as the same text."""
    try:
        return bool(text.cast(type_name).cast(text.type).equals(text))
    except pa.ArrowInvalid:
        return False


def counted(count: int, first: int = 1) -> VertexSet:
    """Return vertices whose ids are consecutive numbers, as text."""
    return VertexSet(count, arrow(np.arange(first, count + first)).cast(pa.large_string()))
