"""Check a run folder against the input. Of the solver's code, only the readers are used."""

import json
import math
import os
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from mpcalloc.problem import Problem, Side
from mpcalloc.readers.buckets import Buckets
from mpcalloc.readers.files import read_problem
from mpcalloc.readers.flags import Flags
from mpcalloc.readers.ids import positions
from mpcsim import InputError

_FORMAT, _MOST_FAULTS = 2, 20
_TOLERANCE = 1e-9  # relative, on sums of fractions


class Verdict(NamedTuple):
    faults: list[str]
    size: float | None = None
    upper_bound: int | None = None
    more: Mapping[str, float] = {}  # the total or the load, with its bound


class _Fault(Exception):
    """A fault after which nothing more can be checked."""


def verify(edges: Any, flags: Flags, run: str | os.PathLike[str], tell: Callable[[Problem], None]) -> Verdict:
    """`tell` is given the input once it is read. A folder of shards is checked a part at a time."""
    folder = Path(run)
    if not (folder / "summary.json").is_file():
        raise InputError(f"{folder} holds no summary.json, so it is not a finished run")
    with tempfile.TemporaryDirectory(prefix="mpcalloc-") as scratch:
        buckets = Buckets(Path(edges), flags, Path(scratch)) if Path(edges).is_dir() and not flags.ignore_case else None
        tell(problem := buckets.whole if buckets else read_problem(edges, flags))
        try:
            check = _Check(problem, folder, _summary(folder / "summary.json"))
            pairs = _read(folder, "assignment", check.columns)
            for part, own in buckets.parts(pairs) if buckets else [(problem, pa.concat_tables(pairs))]:
                check.add(part, own)
            return check.verdict()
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


class _Check:
    """Adds up parts of the input, each with all the edges and pairs of its left vertices."""

    def __init__(self, problem: Problem, folder: Path, summary: dict[str, Any]) -> None:
        self.problem, self.summary, count = problem, summary, problem.rights.count
        self.fractional, self.balancing = bool(summary.get("fractional")), "max_load" in summary
        self.score = problem.score_name if summary["format"] > 1 and not self.balancing else ""
        if str(summary.get("score", "")) != self.score:
            raise _Fault(
                f"the run has {summary.get('score', 'no score')} for each edge, and the input {self.score or 'none'}"
            )
        self.columns = ["left", "right", *["fraction"] * self.fractional, *[self.score] * bool(self.score)]
        self.slack, self.faults, self.sums = 1 + _TOLERANCE * self.fractional, list[str](), defaultdict[str, Any](int)
        self.load, self.price, self.in_cut = np.zeros(count), np.zeros(count), np.zeros(count, bool)
        for table in _read(folder, "certificate", ["right"]):
            self.in_cut[_numbers(table, "right", problem.rights)] = True
        self.bonus: Any = summary.get("bonus") if self.score else 0
        if self.score and count:
            table = pa.concat_tables(_read(folder, "prices", ["right", "price"]))
            self.price[named := _numbers(table, "right", problem.rights)] = table["price"].to_numpy()
            if len(np.unique(named)) < len(named) or not (np.isfinite(self.price) & (self.price >= 0)).all():
                raise _Fault("a price is there twice, or is not a number of at least 0")
        if not isinstance(self.bonus, int | float) or not 0 <= self.bonus < math.inf:
            raise _Fault(f"the bonus is {self.bonus}, and must be a number of at least 0")
        if self.bonus and summary.get("objective") != "size":
            raise _Fault("there is a bonus for each pair, though the objective is not the size")

    def add(self, part: Problem, pairs: Any) -> None:
        left, right = _numbers(pairs, "left", part.lefts), _numbers(pairs, "right", part.rights)
        share, demand = pairs["fraction"].to_numpy() if self.fractional else np.ones(len(left)), part.demand_array()
        edges = np.sort(part.left.astype(np.int64) << 32 | part.right)
        edges, chosen = edges[np.diff(edges, prepend=-1) != 0], left.astype(np.int64) << 32 | right
        order, place, repeated = np.argsort(chosen), np.empty(len(chosen), int), np.empty(len(chosen), bool)
        place[order], repeated[order] = np.searchsorted(edges, chosen[order]), np.diff(chosen[order], prepend=-1) == 0
        stray = np.append(edges, -1)[place] != chosen
        self.load += np.bincount(right, share, len(self.load))
        overused = np.bincount(left, share, len(demand))[left] > demand[left] * self.slack
        overfull = (self.load[right] > self.problem.capacity_array()[right] * self.slack) & (not self.balancing)
        causes = {
            "is not an edge": stray,
            "is there twice": repeated,
            "has a fraction outside 0 to 1": ~((share >= 0) & (share <= self.slack)),
            f"uses its left vertex more than {'its demand' if (demand != 1).any() else 'once'}": overused,
            "is over its right vertex's capacity": overfull,
        }
        if self.score and part.scores is not None:  # a scored problem has its edges once, and in order
            causes[f"has another {self.score} than in the input"] = (
                np.append(part.scores, 0)[place] != pairs[self.score].to_numpy()
            )
            self._add_weights(part, part.sign * part.scores, place[~stray])
        for cause, wrong in causes.items():
            if wrong.any():
                pair = ", ".join(repr(pairs[side][int(wrong.argmax())].as_py()) for side in ("left", "right"))
                self.faults.append(
                    f"the pair {pair} {cause}" + f", and {wrong.sum() - 1:,} more" * int(wrong.sum() > 1)
                )
        ways_out = np.bincount((edges >> 32)[~self.in_cut[edges & 2**32 - 1]], minlength=len(demand))
        self.sums["size"] += float(share.sum()) if self.fractional else len(left)
        self.sums["edges"] += len(edges)
        self.sums["clients"] += int(np.count_nonzero(np.diff(edges >> 32, prepend=-1)))
        self.sums["escaping"] += int(np.minimum(ways_out, demand).sum())

    def _add_weights(self, part: Problem, weight: np.ndarray, chosen: np.ndarray) -> None:
        value = np.maximum(weight + self.bonus - self.price[part.right], 0)
        best = np.arange(len(value)) - np.searchsorted(part.left, part.left) < part.demand_array()[part.left]
        self.sums["profits"] += math.fsum(value[np.lexsort([-value, part.left])][best])
        self.sums["total"] += math.fsum(weight[chosen])
        self.sums["scale"] += math.fsum(abs(weight[chosen]))
        self.sums["real"] += bool((weight % 1).any())

    def _totals(self) -> tuple[dict[str, float], float]:
        """The total and its bound, in the user's sign, and the rounding error to allow."""
        sums, sign = self.sums, self.problem.sign
        dual = math.fsum(self.problem.capacity_array() * self.price) + sums["profits"]
        total, bound, error = sums["total"], dual - self.bonus * sums["size"], _TOLERANCE * sums["scale"] + 1e-14 * dual
        if not sums["real"] and sums["scale"] < 2**53:
            total, bound, error = int(total), math.floor(bound + min(1e-12 * dual, 0.5)), int(1e-15 * dual)
        return {"total": sign * total, "total_bound": sign * bound}, error

    def verdict(self) -> Verdict:
        summary, sums, size, error = self.summary, self.sums, self.sums["size"], 0.0
        epsilon = summary["epsilon"] if isinstance(summary.get("epsilon"), int | float) else -1
        more: dict[str, Any] = {}
        if self.balancing:
            bound, trapped = sums["clients"], sums["clients"] - sums["escaping"]
            more = {
                "max_load": int(self.load.max(initial=0)),
                "lower_bound": -(-trapped // max(1, int(self.in_cut.sum()))),
            }
            upper, lower = more.values()
            self.faults += [f"{bound - size:,} left vertices are not placed"] * (size < bound)
        else:
            upper = bound = sum(self.problem.capacity_array()[self.in_cut].tolist()) + sums["escaping"]
            lower = size
        proven = upper <= (1 + epsilon) * lower * self.slack
        if self.score:
            more, error = self._totals()
            near = abs(more["total_bound"] - more["total"]) <= epsilon * abs(more["total"]) + error
            proven = near and (proven or summary.get("objective") == "weight")
        ratio = upper / lower if lower else None if upper else 1.0
        for key, actual in {"size": size, "upper_bound": bound, "ratio": ratio, "edges": sums["edges"], **more}.items():
            if not _same(summary.get(key), actual, error * key.startswith("total")):
                self.faults.append(f"summary.json gives {key} = {summary.get(key)}, but the files give {actual}")
        if summary.get("proven") and not proven:
            self.faults.append(f"summary.json says that the gap {summary.get('epsilon')} is proven, and it is not")
        return Verdict(self.faults[:_MOST_FAULTS], size, bound, more)


def _same(claimed: Any, actual: Any, close: float) -> bool:
    if (close or isinstance(actual, float)) and isinstance(claimed, int | float):
        return math.isclose(claimed, actual, rel_tol=_TOLERANCE * (not close), abs_tol=close)
    return bool(claimed == actual)


def _read(folder: Path, name: str, columns: list[str]) -> Iterator[Any]:
    """A file, or the parts in a folder, as tables of bounded size. Ids lose the apostrophe that guards a formula."""
    paths = sorted((folder / name).glob("*.csv")) if (folder / name).is_dir() else []
    types = {column: pa.large_string() if column in ("left", "right") else pa.float64() for column in columns}
    options = {"convert_options": pyarrow.csv.ConvertOptions(column_types=types, null_values=[])}
    options["parse_options"] = pyarrow.csv.ParseOptions(newlines_in_values=True)
    options["read_options"] = pyarrow.csv.ReadOptions(block_size=2**25 + 2**20)  # two of the longest ids
    for path in paths or [folder / f"{name}.csv"]:
        try:
            reader = pyarrow.csv.open_csv(path, **options)
            if reader.schema.names != columns:
                raise _Fault(f"{path} has the columns {reader.schema.names}, not {columns}")
            yield reader.schema.empty_table()
            for batch in reader:
                yield pa.table({column: _unguarded(batch[column]) for column in columns})
        except (OSError, pa.ArrowException) as error:
            raise _Fault(f"{path} cannot be read: {str(error).splitlines()[0]}") from None


def _unguarded(cells: Any) -> Any:
    if cells.type != pa.large_string():
        return cells
    return pc.replace_substring_regex(cells, "^'('*[=+\\-@\t\r])", r"\1", max_replacements=1)


def _numbers(table: Any, column: str, side: Side) -> np.ndarray:
    numbers = positions(ids := table[column].combine_chunks(), side.ids)
    if (numbers < 0).any():
        raise _Fault(f"the {column} id {ids[int(numbers.argmin())].as_py()!r} is not in the input")
    return numbers
