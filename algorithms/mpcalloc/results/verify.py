"""Check a run folder against the input. Of the solver's code, only the readers are used."""

import json
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from mpcalloc.problem import Problem, Side
from mpcalloc.readers.ids import positions
from mpcsim import InputError

_FORMAT = 2
_TOLERANCE = 1e-9  # relative, on sums of fractions


class Verdict(NamedTuple):
    faults: list[str]
    size: float | None = None
    upper_bound: int | None = None
    more: Mapping[str, float] = {}  # the total or the load, with its bound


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
    balancing = "max_load" in summary
    score = problem.score_name if summary["format"] > 1 and not balancing else ""
    if str(summary.get("score", "")) != score:
        raise _Fault(
            f"the run has {summary.get('score', 'no score')} for each edge, and the input has {score or 'none'}"
        )
    pairs = _read(folder, "assignment", ["left", "right", *["fraction"] * fractional, *[score] * bool(score)])
    left, right = _numbers(pairs, "left", problem.lefts), _numbers(pairs, "right", problem.rights)
    share = pairs["fraction"].to_numpy() if fractional else np.ones(len(left))
    capacity, slack = problem.capacity_array(), 1 + _TOLERANCE * fractional
    capacity = np.full(len(capacity), len(left)) if balancing else capacity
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
        (
            np.bincount(left, share, problem.lefts.count)[left] > problem.demand_array()[left] * slack,
            "uses its left vertex more than once" + ", or its demand" * bool(np.any(problem.demands != 1)),
        ),
        (
            np.bincount(right, share, len(capacity))[right] > capacity[right] * slack,
            "is over its right vertex's capacity",
        ),
    ):
        if wrong.any():
            row = int(wrong.argmax())
            pair = f"{pairs['left'][row].as_py()!r}, {pairs['right'][row].as_py()!r}"
            faults.append(f"the pair {pair} {cause}" + (f", and {wrong.sum() - 1:,} more" if wrong.sum() > 1 else ""))
    size, in_cut = float(share.sum()) if fractional else len(left), np.zeros(problem.rights.count, bool)
    in_cut[_numbers(_read(folder, "certificate", ["right"]), "right", problem.rights)] = True
    edges, epsilon = edges[np.diff(edges, prepend=-1) != 0], summary.get("epsilon")
    epsilon = epsilon if isinstance(epsilon, int | float) else -1
    ways_out = np.bincount((edges >> 32)[~in_cut[edges & 2**32 - 1]], minlength=problem.lefts.count)
    more: dict[str, float] = {}
    ratio: float | None
    if balancing:
        bound = len(np.unique(edges >> 32))
        trapped = bound - int(np.count_nonzero(ways_out))
        more = {
            "max_load": int(np.bincount(right, minlength=1).max()),
            "lower_bound": -(-trapped // max(1, int(in_cut.sum()))),
        }
        ratio = more["max_load"] / more["lower_bound"] if more["lower_bound"] else 1.0
        proven = more["max_load"] <= (1 + epsilon) * more["lower_bound"]
        faults += [f"{bound - size:,} left vertices are not placed"] * (size < bound)
    else:
        bound = sum(capacity[in_cut].tolist()) + int(np.minimum(ways_out, problem.demand_array()).sum())
        ratio = bound / size if size else None if bound else 1.0
        proven = bound <= (1 + epsilon) * size * slack or (bool(score) and summary.get("objective") == "weight")
    if score and not stray.any():
        more, close = _totals(problem, folder, summary, np.searchsorted(edges, chosen), pairs[score].to_numpy())
        proven = proven and abs(more["total_bound"] - more["total"]) <= max(epsilon * abs(more["total"]), 0) + close
    found = {"size": size, "upper_bound": bound, "ratio": ratio, "edges": len(edges), **more}
    for key, actual in found.items():
        if not _same(summary.get(key), actual, close if key in ("total", "total_bound") else 0):
            faults.append(f"summary.json gives {key} = {summary.get(key)}, but the files give {actual}")
    if summary.get("proven") and not proven:
        faults.append(
            f"summary.json says that the gap {summary.get('epsilon')} is proven, but the files do not prove it"
        )
    return Verdict(faults, size, bound, more)


def _totals(
    problem: Problem, folder: Path, summary: dict[str, Any], chosen: np.ndarray, claimed: np.ndarray
) -> tuple[dict[str, float], float]:
    """The total and its bound, in the user's sign, and the rounding error to allow. Edges are distinct and in order."""
    scores, bonus = np.empty(0) if problem.scores is None else problem.scores, summary.get("bonus")
    if (wrong := claimed != scores[chosen]).any():
        raise _Fault(f"row {int(wrong.argmax()) + 1} of the assignment has another {problem.score_name} than the input")
    table = _read(folder, "prices", ["right", "price"]) if len(scores) else None
    price, weight = np.zeros(problem.rights.count), problem.sign * scores
    if table is not None:
        named = _numbers(table, "right", problem.rights)
        price[named] = table["price"].to_numpy()
        if len(np.unique(named)) < len(named) or not (np.isfinite(price) & (price >= 0)).all():
            raise _Fault("a price is there twice, or is not a number of at least 0")
    if (
        not isinstance(bonus, int | float)
        or not 0 <= bonus < math.inf
        or (bonus and summary.get("objective") != "size")
    ):
        raise _Fault(f"the bonus is {bonus}; it must be at least 0, and 0 unless the objective is size")
    value = np.maximum(weight + bonus - price[problem.right], 0)
    value = value[np.lexsort([-value, problem.left])]
    best = np.arange(len(value)) - np.searchsorted(problem.left, problem.left) < problem.demand_array()[problem.left]
    dual = math.fsum(problem.capacity_array() * price) + math.fsum(value[best])
    total, bound, scale = math.fsum(weight[chosen]), dual - bonus * len(chosen), math.fsum(abs(weight[chosen]))
    if (weight % 1 == 0).all() and scale < 2**53:
        found = {
            "total": problem.sign * int(total),
            "total_bound": problem.sign * math.floor(bound + min(1e-12 * dual, 0.5)),
        }
        return dict(found), 0 if dual < 1e12 else 1e-12 * dual
    return {"total": problem.sign * total, "total_bound": problem.sign * bound}, _TOLERANCE * scale + 1e-14 * dual


def _same(claimed: Any, actual: Any, close: float) -> bool:
    if (close or isinstance(actual, float)) and isinstance(claimed, int | float):
        return math.isclose(claimed, actual, rel_tol=_TOLERANCE * (not close), abs_tol=close)
    return bool(claimed == actual)


def _read(folder: Path, name: str, columns: list[str]) -> Any:
    paths = sorted((folder / name).glob("*.csv")) if (folder / name).is_dir() else []
    types = {
        "left": pa.large_string(),
        "right": pa.large_string(),
        **dict.fromkeys(("fraction", "weight", "cost", "price"), pa.float64()),
    }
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
