"""Check a run folder against the input. Of the solver's code, only the readers are used."""

import json
import math
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from mpcalloc.problem import Problem, Side
from mpcalloc.readers.ids import positions
from mpcsim import InputError

_FORMAT = 1
_TOLERANCE = 1e-9  # relative, on sums of fractions


class Verdict(NamedTuple):
    faults: list[str]
    size: float | None = None
    upper_bound: int | None = None


class _Fault(Exception):
    """A fault after which nothing more can be checked."""


def verify(problem: Problem, run: str | os.PathLike[str]) -> Verdict:
    folder = Path(run)
    if not (folder / "summary.json").is_file():
        raise InputError(f"{folder} holds no summary.json, so it is not a finished run")
    try:
        return _verify(problem, folder, _summary(folder / "summary.json"))
    except _Fault as fault:
        return Verdict([str(fault)])


def _summary(path: Path) -> dict[str, Any]:
    try:
        summary = dict(json.loads(path.read_bytes()))
        if not all(type(summary[key]) in (int, float) for key in ("format", "size", "upper_bound", "edges")):
            raise TypeError("a figure is not a number")
    except (ValueError, KeyError, TypeError) as error:
        raise _Fault(f"summary.json cannot be read ({error!r})") from None
    if summary["format"] > _FORMAT:
        raise InputError(f"{path} has format {summary['format']}; this release reads up to {_FORMAT}")
    return summary


def _verify(problem: Problem, folder: Path, summary: dict[str, Any]) -> Verdict:
    fractional, faults = bool(summary.get("fractional")), []
    pairs = _read(folder, "assignment", ["left", "right", "fraction"][: 2 + fractional])
    left, right = _numbers(pairs, "left", problem.lefts), _numbers(pairs, "right", problem.rights)
    share = pairs["fraction"].to_numpy() if fractional else np.ones(len(left))
    capacity, slack = problem.capacity_array(), 1 + _TOLERANCE * fractional
    edges = np.sort(problem.left.astype(np.int64) << 32 | problem.right)
    chosen = left.astype(np.int64) << 32 | right
    order = np.argsort(chosen)
    stray, repeated = np.empty(len(chosen), bool), np.empty(len(chosen), bool)
    stray[order] = np.append(edges, -1)[np.searchsorted(edges, chosen[order])] != chosen[order]
    repeated[order] = np.diff(chosen[order], prepend=-1) == 0
    for wrong, cause in (
        (stray, "is not an edge"),
        (repeated, "is there twice"),
        (~((share >= 0) & (share <= slack)), "has a fraction outside 0 to 1"),
        (np.bincount(left, share, problem.lefts.count)[left] > slack, "uses its left vertex more than once"),
        (
            np.bincount(right, share, len(capacity))[right] > capacity[right] * slack,
            "is over its right vertex's capacity",
        ),
    ):
        if wrong.any():
            row = int(wrong.argmax())
            pair = f"{pairs['left'][row].as_py()!r}, {pairs['right'][row].as_py()!r}"
            faults.append(f"the pair {pair} {cause}" + (f", and {wrong.sum() - 1:,} more" if wrong.sum() > 1 else ""))
    size, bound = float(share.sum()) if fractional else len(left), _bound(problem, folder)
    ratio = bound / size if size else None if bound else 1.0
    distinct = int(np.count_nonzero(np.diff(edges, prepend=-1)))
    for key, actual in (("size", size), ("upper_bound", bound), ("ratio", ratio), ("edges", distinct)):
        if not _same(summary.get(key), actual):
            faults.append(f"summary.json gives {key} = {summary.get(key)}, but the files give {actual}")
    epsilon = summary.get("epsilon")
    if summary.get("proven") and not (isinstance(epsilon, int | float) and bound <= (1 + epsilon) * size * slack):
        faults.append(f"summary.json says that the gap {epsilon} is proven, but the ratio is {ratio}")
    return Verdict(faults, size, bound)


def _same(claimed: Any, actual: Any) -> bool:
    if isinstance(actual, float) and isinstance(claimed, int | float):
        return math.isclose(claimed, actual, rel_tol=_TOLERANCE)
    return bool(claimed == actual)


def _bound(problem: Problem, folder: Path) -> int:
    """capacity(T) + |left vertices with a neighbour outside T|."""
    in_cut = np.zeros(problem.rights.count, bool)
    in_cut[_numbers(_read(folder, "certificate", ["right"]), "right", problem.rights)] = True
    escapes = np.zeros(problem.lefts.count, bool)
    escapes[problem.left[~in_cut[problem.right]]] = True
    return sum(problem.capacity_array()[in_cut].tolist()) + int(escapes.sum())


def _read(folder: Path, name: str, columns: list[str]) -> Any:
    paths = sorted((folder / name).glob("*.csv")) if (folder / name).is_dir() else []
    types = {"left": pa.large_string(), "right": pa.large_string(), "fraction": pa.float64()}
    options = {"convert_options": pyarrow.csv.ConvertOptions(column_types=types, null_values=[])}
    options["parse_options"] = pyarrow.csv.ParseOptions(newlines_in_values=True)
    options["read_options"] = pyarrow.csv.ReadOptions(block_size=2**26)
    parts = []
    for path in paths or [folder / f"{name}.csv"]:
        try:
            parts.append(pyarrow.csv.read_csv(path, **options))
        except (OSError, pa.ArrowException) as error:
            raise _Fault(f"{path} cannot be read: {str(error).splitlines()[0]}") from None
        if parts[-1].column_names != columns:
            raise _Fault(f"{path} has the columns {parts[-1].column_names}, not {columns}")
    return pa.concat_tables(parts)


def _numbers(table: Any, column: str, side: Side) -> np.ndarray:
    """The vertices that a column names, less the apostrophe that keeps a spreadsheet from running an id."""
    ids = pc.replace_substring_regex(table[column].combine_chunks(), "^'('*[=+\\-@\t\r])", r"\1", max_replacements=1)
    numbers = positions(ids, side.ids)
    if (numbers < 0).any():
        raise _Fault(f"the {column} id {ids[int(numbers.argmin())].as_py()!r} is not in the input")
    return numbers
