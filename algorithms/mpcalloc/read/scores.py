"""Weights and costs, from a column, a table's cells or the order of choices."""

import re
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mpcalloc.read import headings, ids, words
from mpcalloc.read.draft import Draft
from mpcalloc.read.flags import Flags
from mpcalloc.read.grid import Cells, numpy
from mpcalloc.read.source import Source
from mpcalloc.read.tables import InputTable

_PLAIN = r"^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$"
_BARE = re.compile(r"[\w\s#$€£¥%°.]+")  # any other mark beside a number may be its sign, as in (5) or -$5
_AMOUNT = re.compile(r"(?:(?P<before>[$€£¥]) ?)?+(?P<digits>[+-]?\d[\d.,]*+)(?(before)| ?(?P<after>[$€£¥%°]))")
_WHOLE_DOUBLES = 2**53  # up to here a double holds every whole number
_MOST = 1e150  # so that totals and bounds stay finite


def _number(text: str, thousands: str) -> float:
    """Parse a number, or return NaN. `thousands` is the mark that the column groups digits with, if that is known."""
    if amount := _AMOUNT.fullmatch(text):
        text = amount["digits"]
    if thousands and re.fullmatch(rf"[+-]?\d{{1,3}}(?:[{thousands}]\d{{3}})+(?:[.,]\d+)?", text):
        text = text.replace(thousands, "")
    text = re.sub(r"(?<=\d)[ '’\u00a0\u202f](?=\d{3}\b)", "", text)
    if words.NUMBER.fullmatch(text):
        return float(text.replace(",", "."))
    stem, place = headings.place_in(text)
    if (
        place
        and not re.search(r"[-.,]\d|\d\D+\d", text)
        and (stem in ("rank", "place") or headings.names_a_choice(stem) if stem else _BARE.fullmatch(text))
    ):
        return place
    if text.casefold().lstrip("+-") in ("inf", "infinity", "∞"):
        return -np.inf if text.startswith("-") else np.inf
    return np.nan


def _thousands_mark(cells: list[str]) -> str:
    """Return the mark that groups digits: the one that some cell has twice, or before the other mark."""
    for mark, other in (",.", ".,"):
        if any(re.search(rf"\d[{mark}]\d{{3}}(?:[{other}]\d|[{mark}]\d{{3}})", cell) for cell in cells):
            return mark
    return ""


def _refuse_mixed_units(cells: list[str], has_plain: bool, source: Source) -> None:
    """Refuse a column with several units, or with percentages beside plain numbers, whose scale is then unknown."""
    units = {(found["before"] or found["after"]): cell for cell in cells if (found := _AMOUNT.fullmatch(cell))}
    if len(units) > 1 or ("%" in units and has_plain):
        shown = " and ".join([*map(repr, units.values()), "plain numbers"][:2])
        raise source.error(f"a column of scores mixes units, as {shown} do; write them all in one")


def says_no_edge(cells: Cells, flags: Flags) -> np.ndarray:
    """Return a mask of the cells that are one of `--no-edge`, in any letter case or as an equal number."""
    listed = flags.no_edge_words
    if not listed:
        return np.zeros(len(cells), bool)
    encoded = ids.as_text(cells).dictionary_encode()
    said = {word.casefold() for word in listed} | {_number(word, "") for word in listed}
    texts = [text.strip() for text in encoded.dictionary.to_pylist()]
    is_listed = [
        text.casefold() in said or (bool(words.NUMBER.fullmatch(text)) and _number(text, "") in said) for text in texts
    ]
    return np.asarray(np.array(is_listed, bool)[numpy(encoded.indices)])


def worst_possible(flags: Flags) -> float:
    """Return the infinite score that means "never": minus infinity as a weight, and plus infinity as a cost."""
    return np.inf if flags.score_name == "cost" else -np.inf


def listed_numbers(flags: Flags) -> list[float]:
    """Return the values of `--no-edge` that are numbers."""
    return [number for word in flags.no_edge_words if not np.isnan(number := _number(word, ""))]


def note_zeros_kept(source: Source, count: int, flags: Flags) -> None:
    if count:
        kept = "1 zero is kept as a" if count == 1 else f"{count:,} zeros are kept, each as a"
        source.found.append(f"{kept} {flags.score_name}, and --no-edge 0 would drop {'it' if count == 1 else 'them'}")


def warn_if_values_unused(source: Source, values: Cells, flags: Flags, flag_value: str = "cells") -> None:
    """Warn if the edges have values that differ, and no flag says whether to use them."""
    if not flags.score_name and not flags.matrix and len(values) and (values != values[0]).any():
        source.warn(
            f"the edges' values are not used; give --weight {flag_value} if higher is better, or --cost {flag_value} "
            f"if lower is{'; or give --matrix to leave them unused' if source.is_matrix else ''}"
        )


def numbers(values: Cells, flags: Flags, source: Source) -> np.ndarray:
    """Return a column as floats, with NaN for a cell that is blank, is not a number, or is none of the `--levels`."""
    if flags.levels is None and (doubles := _typed_numbers(values, source)) is not None:
        return doubles
    encoded = ids.as_text(values).dictionary_encode()
    text = encoded.dictionary
    if flags.levels is None:
        result = _parsed(text, source)
    else:
        place = ids.positions(pc.utf8_trim_whitespace(text), ids.texts(flags.level_words), ignore_case=True)
        result = np.where(place >= 0, place + 1, np.nan)
    return np.asarray(result[numpy(encoded.indices)])


def _typed_numbers(values: Cells, source: Source) -> np.ndarray | None:
    """Return None unless the column's type is numeric."""
    if isinstance(values, np.ndarray):
        if values.dtype.kind in "iu" and max(-int(values.min(initial=0)), int(values.max(initial=0))) > _WHOLE_DOUBLES:
            _warn_of_lost_digits([str(value) for value in np.unique(values).tolist()], source)
        return values.astype(np.float64) if values.dtype.kind in "biuf" else None
    if not pa.types.is_floating(values.type) and not pa.types.is_integer(values.type):
        return None
    doubles = np.array(values.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))
    if pa.types.is_integer(values.type) and (abs(doubles) >= _WHOLE_DOUBLES).any():
        _warn_of_lost_digits([str(value) for value in values.drop_null().unique().to_pylist()], source)
    return doubles


def _parsed(text: pa.Array, source: Source) -> np.ndarray:
    """Return the numbers that some distinct texts spell."""
    if len(text) and pc.all(pc.ascii_is_decimal(text)).as_py() and pc.max(pc.binary_length(text)).as_py() < 10:
        return numpy(text.cast(pa.int64())).astype(np.float64)
    result = np.full(len(text), np.nan)
    plain = ids.matching(text, _PLAIN)
    result[plain] = np.from_dlpack(ids.take(text, np.flatnonzero(plain)).cast(pa.float64())) if plain.any() else 0
    others = [re.sub("[−–]", "-", cell) for cell in ids.take(text, np.flatnonzero(~plain)).to_pylist()]
    thousands = _thousands_mark(others)
    result[~plain] = [_number(cell, thousands) for cell in others]
    if thousands == ".":
        result[plain] = [_number(cell, thousands) for cell in ids.take(text, np.flatnonzero(plain)).to_pylist()]
    _refuse_mixed_units(others, bool(result[plain].any()), source)
    _warn_of_lost_digits(_doubtful_texts(text, result, plain), source)
    if not thousands:
        _warn_if_commas_may_group_digits(others, source)
    return result


def _warn_if_commas_may_group_digits(cells: list[str], source: Source) -> None:
    commas = [cell for cell in cells if "," in cell and words.NUMBER.fullmatch(cell)]
    if commas and all(re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", cell) for cell in commas):
        source.warn(f"{commas[0]!r} is read with a decimal comma; if it is thousands, write it without the comma")


def _doubtful_texts(text: pa.Array, doubles: np.ndarray, plain: np.ndarray) -> list[str]:
    """Return the texts that a double may not hold: huge numbers, those read as 0, and those that share a double."""
    order = np.argsort(doubles)
    repeats = np.flatnonzero(np.diff(doubles[order]) == 0)
    is_doubtful = (doubles == 0) | (abs(doubles) >= _WHOLE_DOUBLES)
    is_doubtful[order[repeats]] = True
    is_doubtful[order[repeats + 1]] = True
    is_doubtful &= plain & np.isfinite(doubles) & ~ids.matching(text, r"e[+-]?\d{5}")
    return list(ids.take(text, np.flatnonzero(is_doubtful)).to_pylist())


def _warn_of_lost_digits(texts: list[str], source: Source) -> None:
    """Warn if reading changes a whole score, or makes two different scores equal.

    Scores are read as doubles, which have 15 to 17 digits.
    """
    seen: dict[float, str] = {0.0: "0"}
    for text in texts:
        double = float(text)
        other = seen.setdefault(double, text)
        is_cut = text.lstrip("+-").isdigit() and Decimal(text) not in (Decimal(double), Decimal(repr(double)))
        if is_cut or Decimal(other) != Decimal(text):
            read_as = f"{double:.0f}" if is_cut else other
            return source.warn(
                f"the score {text[:40]} has more digits than are kept, and counts as {read_as[:40]}; subtract what "
                "the scores have in common, or round them"
            )


def refuse_bad(values: np.ndarray, cells: Cells, flags: Flags, error: ids.Complaint) -> None:
    if not -_MOST <= values.min(initial=0) <= values.max(initial=0) <= _MOST:  # Either is NaN if any value is.
        row = int(np.argmin(abs(values) <= _MOST))
        cell = ids.as_text(cells[row : row + 1])[0].as_py()
        cause = (
            "is missing" if not cell else "is not a number" if np.isnan(values[row]) else "is infinite, or beyond 1e150"
        )
        hint = "; --cost with --levels ranks words" if cell and np.isnan(values[row]) else ""
        raise error(row, f"the {flags.score_name} {f'{cell[:40]!r} ' if cell else ''}{cause}{hint}")


def give(problem: Draft, values: np.ndarray, flags: Flags, source: Source) -> None:
    """Give a draft its scores. With `--levels` or `--no-edge`, an edge whose value is NaN is dropped."""
    if (flags.levels is not None or flags.no_edge_words) and (unranked := np.isnan(values)).any():
        problem.left = problem.left[~unranked]
        problem.right = problem.right[~unranked]
        values = values[~unranked]
        problem.rows = np.flatnonzero(~unranked) if problem.rows is None else problem.rows[~unranked]
        what = "one of --no-edge" if flags.levels is None else "none of the --levels"
        source.found.append(f"{unranked.sum():,} cells hold {what}, and are no edges")
        if unranked.all() and flags.levels is not None:
            raise source.error(f"no cell holds any of --levels {','.join(flags.level_words)!r}")
    problem.scores = values
    problem.score_name = flags.score_name or "cost"
    problem.levels = flags.level_words if flags.levels is not None else None


def from_columns(problem: Draft, table: InputTable, flags: Flags, places: np.ndarray | None) -> None:
    if flags.score_column is not None:
        column = table.find(flags.score_column, f"--{flags.score_name}")
        values = numbers(cells := table.column(column), flags, table.source)
        no_edge = says_no_edge(cells, flags)
        if flags.levels is None:
            values[no_edge] = 0
            refuse_bad(values, cells, flags, table.error)
        values[no_edge] = np.nan
        title = table.title(column or 0)
        table.source.found.append(f"the {flags.score_name} is column {title}")
        if flags.score_name == "weight" and headings.score_flag(table.name(column or 0)) == "cost":
            table.source.warn(f"--weight seeks the highest values of column {title}; if lower is better, give --cost")
        give(problem, values if problem.rows is None else values[problem.rows], flags, table.source)
    elif places is not None and not flags.score_name:
        give(problem, places + 1.0, flags, table.source)
