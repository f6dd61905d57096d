"""Put the checks together."""

import math
import os
import tempfile
from collections.abc import Callable, Iterator, Mapping
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

import mpcsim
from mpcalloc.check.bounds import Prices
from mpcalloc.check.cut import Cut
from mpcalloc.check.pairs import Chosen, Pairs
from mpcalloc.check.rules import Ruling, is_conflict
from mpcalloc.check.run import Fault, Run
from mpcalloc.check.total import Total
from mpcalloc.model.problem import Problem
from mpcalloc.model.scores import Weighing
from mpcalloc.read import run_tables as reading
from mpcalloc.read.buckets import Buckets
from mpcalloc.read.files import read_problem
from mpcalloc.read.flags import Flags
from mpcalloc.read.grid import texts
from mpcsim import InputError

_MOST_FAULTS = 20


class Verdict(NamedTuple):
    faults: list[str]
    size: float | None = None
    upper_bound: int | None = None
    more: Mapping[str, float] = {}  # the total or the load, with its bound
    is_conflict: bool = False
    chosen: np.ndarray | None = None  # a mask of the edges, where the input was read whole


def verify(
    edges: Any, flags: Flags, run: str | os.PathLike[str], objective: str | None, tell: Callable[[Problem], None]
) -> Verdict:
    """`edges` is a path or a problem. `tell` is given the input once it is read. Shards are checked in parts."""
    folder = Path(run)
    has_summary = (folder / "summary.json").is_file()
    has_conflict = (folder / "conflict.csv").is_file()
    if not has_summary and not has_conflict:
        raise InputError(f"{folder} holds no summary.json, so it is not a finished run")
    try:
        opened = Run.open(folder, flags.ignore_case) if has_summary else None
        with tempfile.TemporaryDirectory(prefix="mpcalloc-") as scratch:
            in_parts = opened and opened.summary["format"] < 3 and Buckets.can_read(edges, flags)
            buckets = Buckets(Path(edges), flags, Path(scratch)) if in_parts else None
            problem = buckets.whole if buckets else edges if isinstance(edges, Problem) else read_problem(edges, flags)
            tell(problem)
            if has_conflict and problem.rules and is_conflict(folder, problem, flags.ignore_case):
                return Verdict([], is_conflict=True)
            if opened is None:
                raise Fault("the rules that conflict.csv names can hold together")
            if objective not in (None, opened.objective):
                raise Fault(f"the run's objective is {opened.objective}, not {objective}")
            return _Check(opened, problem, buckets).verdict()
    except (Fault, reading.Unreadable) as fault:
        return Verdict([str(fault)])


class _Check:
    def __init__(self, run: Run, problem: Problem, buckets: Buckets | None) -> None:
        self.run = run
        self.problem = problem
        self.buckets = buckets
        summary = run.summary
        score = problem.score_name if summary["format"] > 1 and not run.is_balanced else ""
        if summary.get("score", "") != score:
            raise Fault(
                f"the run has {summary.get('score', 'no score')} for each edge, and the input {score or 'none'}"
            )
        if run.objective not in (("load",) if run.is_balanced else ("size", "weight", "worst") if score else ("size",)):
            raise Fault(f"the objective {run.objective!r} does not fit the run")
        has_rules = problem.rules is not None or run.objective == "worst"
        if has_rules != (summary["format"] == 3):
            raise Fault("the run has rules, and the input none" if summary["format"] == 3 else "the run has no rules")
        if not has_rules:
            run.expect("rules", None)
        self.epsilon = Fraction(repr(summary["epsilon"]))
        self.pairs = Pairs(run, problem)
        self.cut = Cut(run, problem)
        self.ruling = Ruling(run, problem, problem.ruled()) if has_rules else None
        self.right_members: list[Any] = []
        self.total = None
        weighing = Weighing(buckets.spread) if buckets else problem.weighing()
        if score or weighing.premium:
            self.total = Total(run, problem, weighing, self._prices)

    def _prices(self, denominator: int) -> Prices:
        if self.ruling:
            return self.ruling.prices("total", denominator)
        count = self.problem.rights.count
        none = np.empty(0, int), pa.chunked_array([texts([])])
        if not count:
            return Prices.read((0, 0, 0), [none] * 3, denominator)
        table = self.run.table("prices")
        listed = self.run.vertices(table, "right", self.problem.rights), table["price"]
        return Prices.read((count, 0, 0), [listed, none, none], denominator)

    def _left_members(self) -> Iterator[Any]:
        """Sets the others aside."""
        for table in reading.batches(self.run.folder, "bottleneck_members"):
            is_left = pc.equal(table["side"], "left")
            self.right_members.append(table.filter(pc.invert(is_left)))
            yield table.filter(is_left).rename_columns({"id": "left"})

    def _parts(self) -> Iterator[tuple[Problem, list[Any]]]:
        folder = self.run.folder
        tables = [
            reading.batches(folder, "assignment", reading.pair_columns(self.run.summary)),
            reading.batches(folder, "unassigned"),
            self._left_members(),
        ]
        if self.buckets:
            return self.buckets.parts(tables)
        return iter([(self.problem, [pa.concat_tables(batches) for batches in tables])])

    def verdict(self) -> Verdict:
        run = self.run
        for part, (pairs, unassigned, members) in self._parts():
            part.ruled()
            chosen = self.pairs.add(part, pairs, unassigned)
            self.cut.add(part, members)
            if self.total and not self.ruling:
                self.total.add(part, chosen)
        mask = np.bincount(chosen.edges, minlength=len(part.left)) > 0
        if run.is_balanced:
            bound, more, proven = self._balance()
        else:
            bound, more, proven = self._with_rules(self.ruling, chosen, mask) if self.ruling else self._without_rules()
        self.pairs.finish()
        self.cut.check_bottlenecks(pa.concat_tables(self.right_members))
        if run.summary.get("proven") not in (False, proven):
            run.faults.append(f"summary.json says that the gap {run.summary['epsilon']} is proven, and it is not")
        _check_against_log(run)
        return Verdict(run.faults[:_MOST_FAULTS], self.pairs.figure, bound, more, chosen=None if self.buckets else mask)

    def _within_gap(self, upper: float, lower: float) -> bool:
        """Also checks the summary's ratio."""
        ratio = upper / lower if lower else None if upper else 1.0
        self.run.expect("ratio", ratio, self.run.is_near("ratio", ratio))
        return math.isfinite(lower) and upper <= (1 + self.epsilon) * Fraction(lower) * Fraction(self.pairs.slack)

    def _balance(self) -> tuple[int, dict[str, float], bool]:
        clients = self.pairs.counts["clients"]
        highest = int(self.pairs.load.max(initial=0))
        least = -(-(clients - self.cut.escaping) // max(1, int(self.cut.inside.sum())))
        if self.pairs.size < clients:
            self.run.faults.append(f"{clients - self.pairs.figure:,} left vertices are not placed")
        self.run.expect("upper_bound", clients)
        self.run.expect("max_load", highest)
        self.run.expect("lower_bound", least)
        return clients, {"max_load": highest, "lower_bound": least}, self._within_gap(highest, least)

    def _without_rules(self) -> tuple[int, dict[str, float], bool]:
        bound = self.cut.bound
        self.run.expect("upper_bound", bound)
        proven = self._within_gap(bound, self.pairs.size) or self.run.objective == "weight"
        if self.total is None:
            return bound, {}, proven
        self.total.add_capacities()
        return bound, self.total.figures(), proven and self.total.proves(self.epsilon)

    def _with_rules(self, ruling: Ruling, chosen: Chosen, mask: np.ndarray) -> tuple[int, dict[str, float], bool]:
        run = self.run
        if (chosen.share != 1).any():
            raise Fault("with rules every fraction is 1")
        run.expect("rules", list(ruling.rules.flags))
        ruling.check(mask)
        kept = ruling.count_earlier(mask)
        allowed = np.ones(len(mask), bool)
        bound = math.floor(ruling.size_bound("size", allowed))
        if not np.array_equal(ruling.prices("size").right > 0, self.cut.inside):
            run.faults.append("certificate.csv is not the right vertices that have a price in the proof of the size")
        claimed = run.summary["upper_bound"]
        may_be_looser = bool(self.epsilon) or run.objective == "weight"  # see `Total.figures`
        run.expect("upper_bound", bound, claimed >= bound if may_be_looser else None)
        proven = self._within_gap(claimed, self.pairs.size) or run.objective == "weight"
        if run.objective == "worst":
            allowed = ruling.check_worst(mask)
        if self.total is None:
            return bound, {}, proven
        earlier = np.zeros(len(mask), bool) if ruling.rules.earlier is None else ruling.rules.earlier
        self.total.worth = ruling.worth(allowed, self.total.count(self.problem, chosen, earlier), self.total.prices)
        figures = self.total.figures(kept) if self.problem.score_name else {}
        return (
            bound,
            figures,
            proven and self.total.proves(self.epsilon if ruling.rules.earlier is None else Fraction(0)),
        )


def _check_against_log(run: Run) -> None:
    """The model's figures, where the log is there. A caller of the paper's steps may collect before the job ends."""
    try:
        entries = mpcsim.Audit(run.folder).entries()
    except mpcsim.Error:
        return
    for key in ("machines", "actors", "words", "seed", "backend"):
        run.expect(key, entries[0].get(key))
    run.expect("method", entries[0].get("settings", {}).get("method"))
    if run.summary.get("method") == "paper" or entries[-1]["type"] != "end":
        return
    run.expect("rounds", entries[-1].get("rounds"))
    peaks = [entry.get("broadcast", 0) for entry in entries]
    for entry in entries:
        for meter in {"sent", "received", "stored"}.intersection(entry):
            peaks.append(entry[meter]["max"] + (entry.get("broadcast", 0) if meter == "received" else 0))
    run.expect("peak_words", max(peaks))
