"""Run all the checks on a run folder, and give the verdict."""

import math
import os
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.compute as pc

import mpcsim
from mpcalloc.check.bounds import DualBound, Listed, StoredPrices
from mpcalloc.check.changes import ChangeCheck
from mpcalloc.check.cut import CutCheck
from mpcalloc.check.pairs import Chosen, PairCheck
from mpcalloc.check.rules import RuleCheck, is_conflict
from mpcalloc.check.stages import LoadCheck, OrderCheck, WorstPairCheck
from mpcalloc.check.stored_run import ROUNDING, Fault, StoredRun, is_near
from mpcalloc.check.total import TotalCheck
from mpcalloc.model.limits import MAX_UNITS
from mpcalloc.model.objective import BestWorstPair, KeepEarlierPairs
from mpcalloc.model.options import OBJECTIVES
from mpcalloc.model.problem import Problem
from mpcalloc.model.scores import WeightScale
from mpcalloc.model.summary import Summary
from mpcalloc.model.tables import HEADERS
from mpcalloc.read import run_tables
from mpcalloc.read.buckets import Buckets
from mpcalloc.read.files import read_problem
from mpcalloc.read.flags import Flags
from mpcalloc.read.grid import texts
from mpcalloc.read.pieces import pieces_of
from mpcsim import InputError
from mpcsim.storage import local_copy, path_of

_MOST_FAULTS = 20
_LEAST_BYTES_AN_EDGE = 150  # to check a whole input at once
_NO_ALLOCATION = "some left vertex is below its minimum in every allocation that the proof covers"


class Checked(NamedTuple):
    problem: Problem  # with its edges distinct and sorted
    summary: Summary
    units: np.ndarray  # on each of those edges


class Verdict(NamedTuple):
    faults: list[str]
    size: float | None = None
    upper_bound: int | None = None
    figures: Mapping[str, float] = {}  # the total or the highest load, with its bound
    is_conflict: bool = False  # the folder holds a true conflict instead of an allocation
    checked: Checked | None = None  # if there is an allocation, and the input was read whole
    rests_on_search: bool = False  # the run claims a better bound than its prices prove, and that was not checked


class _Proof(NamedTuple):
    upper_bound: int
    figures: dict[str, float]
    proves_gap: bool


def verify(
    edges: str,
    flags: Flags,
    run: str | os.PathLike[str],
    objective: str | None,
    tell: Callable[[Sequence[str], Sequence[str]], None],
    in_parts: bool = True,
) -> Verdict:
    """Check a run against its input, and against `objective` if one is given.

    `tell` is given the notes and the warnings of reading the input. With `in_parts`, a folder of shards is checked one
    part at a time where that is possible, so that its edges need not fit the memory.
    """
    place = path_of(run)
    has_summary = (place / "summary.json").is_file()
    has_conflict = (place / "conflict.csv").is_file()
    if not has_summary and not has_conflict:
        raise InputError(f"{place} holds no summary.json, so it is not a finished run")
    try:
        with local_copy(place, _is_result) as folder, tempfile.TemporaryDirectory(prefix="mpcalloc-") as scratch:
            stored = StoredRun.open(folder, flags.ignore_case) if has_summary else None
            if stored is None:
                # Whether rules conflict depends on the objective only in that balancing has no capacities.
                problem = read_problem(edges, flags, "load" if objective == "load" else "size")
                buckets = None
            else:
                problem, buckets = _read(edges, flags, stored, Path(scratch) if in_parts else None)
            tell(problem.notes, problem.warnings)
            if has_conflict and problem.rule_flags and is_conflict(folder, problem, flags.ignore_case):
                return Verdict([], is_conflict=True)
            if stored is None:
                raise Fault("the rules that conflict.csv names can hold together")
            if objective not in (None, stored.summary.objective_name):
                raise Fault(f"the run's objective is {stored.summary.objective_name}, not {objective}")
            return RunCheck(stored, problem, buckets).verdict()
    except (Fault, run_tables.Unreadable) as fault:
        return Verdict([str(fault)])


def _is_result(name: str) -> bool:
    return name == "summary.json" or name.partition(".")[0] in HEADERS


def _read(edges: str, flags: Flags, stored: StoredRun, scratch: Path | None) -> tuple[Problem, Buckets | None]:
    """Read the input whole, or else into buckets under `scratch`. The problem then has no edges of its own."""
    if stored.is_balanced and flags.rules and stored.summary.format < 3:
        raise Fault("the run has no rules")
    objective = stored.summary.objective_name
    has_conflict = (stored.folder / "conflict.csv").is_file()  # Checking a conflict needs all the edges at once.
    is_balanced_with_rules = stored.is_balanced and stored.summary.format >= 3
    is_whole_needed = is_balanced_with_rules or (has_conflict and flags.rules)
    pieces = pieces_of(edges, flags)
    if scratch is not None and pieces and not is_whole_needed and flags.flag_that_needs_all_edges is None:
        buckets = Buckets(pieces, flags, objective, scratch)
        if not any(limit.crosses for limit in buckets.whole.limits):
            return buckets.whole, buckets
    if pieces:
        _require_memory_for(stored.summary.edges)
    return read_problem(edges, flags, objective).distinct(), None


def _require_memory_for(edges: int) -> None:
    """Refuse at once to load shards that cannot fit, since the system would otherwise kill the process later."""
    needed = edges * _LEAST_BYTES_AN_EDGE
    memory = psutil.virtual_memory().total
    if needed > memory:
        raise InputError(
            f"this needs all {edges:,} edges in one process, which takes at least {needed / 2**30:,.0f} GB, "
            f"and this machine has {memory / 2**30:,.0f} GB"
        )


def _require_same_kind(run: StoredRun, problem: Problem) -> None:
    """Raise a fault if the run and the input differ in having scores or rules. Format 1 ignored any scores."""
    summary = run.summary
    score = problem.score_name if summary.format > 1 and not run.is_balanced else ""
    if (summary.score or "") != score:
        raise Fault(f"the run has {summary.score or 'no score'} for each edge, and the input {score or 'none'}")
    objectives = OBJECTIVES if score else ("size",)
    if summary.objective_name not in (("load",) if run.is_balanced else objectives):
        raise Fault(f"the objective {summary.objective_name!r} does not fit the run")
    if (problem.has_rules or summary.objective == "worst") != (summary.format == 3):
        raise Fault("the run has rules, and the input none" if summary.format == 3 else "the run has no rules")
    run.expect("rules", problem.rule_flags if problem.has_rules else None)
    run.expect("is_flow", None if problem.is_flow else False)
    added = {"units": problem.supplies, "use": problem.uses, "unlisted": problem.unlisted}
    columns = tuple(name for name, values in added.items() if values is not None)
    if columns != (summary.added_columns or ()):
        raise Fault(f"the run's pairs have the further columns {summary.added_columns or ()}, and not {columns}")
    if summary.proof not in ((None, "prices") if problem.is_flow else (None, "prices", "search")):
        raise Fault(f"the proof of this problem cannot be {summary.proof!r}")


class RunCheck:
    """Runs each check on every part of the input. A check that does not apply to the run is None."""

    def __init__(self, run: StoredRun, problem: Problem, buckets: Buckets | None = None) -> None:
        _require_same_kind(run, problem)
        objective = problem.objective
        self.run = run
        self.problem = problem
        self.buckets = buckets
        self.epsilon = Fraction(repr(run.summary.epsilon))
        self.pairs = PairCheck(run, problem)
        self.cut = CutCheck(run, problem)
        self.changes = ChangeCheck(run, problem)
        self.right_members: list[pa.Table] = []
        self.rests_on_search = not problem.is_flow and run.summary.proof != "prices"
        self.rules = rules = self._rule_check() if problem.has_rules else None
        scale = self._weight_scale()
        has_later_stages = objective.has(KeepEarlierPairs) or objective.has(BestWorstPair)
        self.has_one_total = not objective.is_staged and (problem.is_flow or not has_later_stages)
        total_scale = scale if self.has_one_total else WeightScale(scale.precision)
        has_total = run.summary.score or total_scale.premium
        self.total = TotalCheck(run, problem, total_scale, self._prices) if has_total else None
        self.size_bound = DualBound(rules.prices("size")) if rules else None
        self.total_bound = DualBound(self.total.prices) if self.total and rules and self.has_one_total else None
        self.worst = WorstPairCheck(run, rules) if rules and objective.has(BestWorstPair) else None
        self.order = OrderCheck(run, rules, scale) if rules and objective.is_staged and problem.is_flow else None
        self.load = LoadCheck(run, rules) if rules and run.is_balanced else None

    def _rule_check(self) -> RuleCheck:
        if self.buckets:
            return RuleCheck(self.run, self.problem, self.buckets.priced_partitions(), self.buckets.use_scale)
        priced = [self.problem.partition(limit) for limit in self.problem.limits if limit.is_priced]
        return RuleCheck(self.run, self.problem, priced, self.problem.use_scale)

    def _weight_scale(self) -> WeightScale:
        if self.buckets is None:
            return self.problem.weight_scale
        earlier = self.problem.objective.stage(KeepEarlierPairs)
        if earlier is None:
            return WeightScale(self.buckets.precision)
        return WeightScale.with_earlier_pairs(self.buckets.precision, earlier.count, earlier.move_cost)

    def verdict(self) -> Verdict:
        run = self.run
        for part, (pairs, unassigned, short, members, changes) in self._parts():
            chosen = self.pairs.add(part, pairs, unassigned, short)
            units = np.zeros(len(part.left), np.int64)
            units[chosen.edges] = np.ceil(np.nan_to_num(chosen.share).clip(0, MAX_UNITS))
            self.cut.add(part, members)
            self.changes.add(part, units > 0, changes)
            if self.rules:
                self._add_with_rules(self.rules, part, chosen, units)
            elif self.total:
                self.total.add_part(part, chosen)
        if self.rules:
            proof = self._proof_with_rules(self.rules)
        else:
            proof = self._proof_of_load() if run.is_balanced else self._proof_without_rules()
        self.pairs.finish()
        self.cut.check_bottlenecks(pa.concat_tables(self.right_members))
        if run.summary.proven and not proof.proves_gap:
            run.faults.append(f"summary.json says that the gap {run.summary.epsilon} is proven, and it is not")
        _check_against_log(run)
        checked = None if self.buckets else Checked(self.problem, run.summary, units)
        figures = self.pairs.figure, proof.upper_bound, proof.figures
        return Verdict(run.faults[:_MOST_FAULTS], *figures, checked=checked, rests_on_search=self.rests_on_search)

    def _prices(self, denominator: int) -> StoredPrices:
        if self.rules:
            return self.rules.prices("total", denominator)
        rights = self.problem.rights
        table = self.run.table("prices") if rights.count else pa.table({"right": texts([]), "price": texts([])})
        listed = Listed(rights.count, self.run.vertices(table, "right", rights), table["price"])
        return StoredPrices.parse({self.problem.limits.index(self.problem.vertex_limit("right")): listed}, denominator)

    def _left_members(self) -> Iterator[pa.Table]:
        """Yield the bottlenecks' left members in batches, and set their right members aside."""
        for table in self.run.batches("bottleneck_members"):
            is_left = pc.equal(table["side"], "left")
            self.right_members.append(table.filter(pc.invert(is_left)))
            yield table.filter(is_left).rename_columns({"id": "left"})

    def _parts(self) -> Iterator[tuple[Problem, list[pa.Table]]]:
        """Yield parts of the input, each with the rows about its left vertices in the run's tables."""
        tables = [
            self.run.batches("assignment"),
            self.run.batches("unassigned"),
            self.run.batches("short") if self.run.summary.short else run_tables.no_batches("short"),
            self._left_members(),
            self.changes.batches(),
        ]
        if self.buckets is None:
            yield self.problem, [pa.concat_tables(batches) for batches in tables]
        else:
            yield from self.buckets.parts(tables)

    def _check_ratio(self, upper: float, lower: float) -> bool:
        """Check the summary's ratio, and return whether the two figures are within the gap."""
        ratio = upper / lower if lower else None if upper else 1.0
        self.run.expect("ratio", ratio, is_near(self.run.summary.ratio, ratio))
        return math.isfinite(lower) and upper <= (1 + self.epsilon) * Fraction(lower) * Fraction(self.pairs.slack)

    def _proof_of_load(self) -> _Proof:
        clients = self.pairs.lefts_with_edges
        highest = int(self.pairs.load.max(initial=0))
        least = -(-(clients - self.cut.escaping) // max(1, int(self.cut.inside.sum())))
        if self.pairs.size < clients:
            self.run.faults.append(f"{clients - self.pairs.figure:,} left vertices are not placed")
        self.run.expect("upper_bound", clients)
        self.run.expect("max_load", highest)
        self.run.expect("lower_bound", least)
        return _Proof(clients, {"max_load": highest, "lower_bound": least}, self._check_ratio(highest, least))

    def _proof_without_rules(self) -> _Proof:
        bound = self.cut.bound
        self.run.expect("upper_bound", bound)
        proves_size = self._check_ratio(bound, self.pairs.size) or self.run.summary.objective == "weight"
        if self.total is None:
            return _Proof(bound, {}, proves_size)
        self.total.add_capacities()
        return _Proof(bound, self.total.check_summary(), proves_size and self.total.proves(self.epsilon))

    def _add_with_rules(self, rules: RuleCheck, problem: Problem, chosen: Chosen, units: np.ndarray) -> None:
        if problem.supplies is None and (chosen.share != 1).any():
            raise Fault("with rules every fraction is 1")
        assert self.size_bound is not None
        part = rules.add(problem, units)
        self.size_bound.add_equal_weights(part)
        allowed = self.worst.add(part, units) if self.worst else True
        if self.order:
            self.order.add(part, units, allowed)
        if self.load:
            self.load.add(part)
            part = self.load.at_load(part, self.run.summary.max_load or 0)
        if self.total:
            gain = self.total.add_pairs(problem, chosen)
            if self.total_bound:
                self.total_bound.add(part, gain, allowed)

    def _proof_with_rules(self, rules: RuleCheck) -> _Proof:
        rules.finish()
        self.changes.finish()
        bound, proves_size = self._size_proof_with_rules(rules)
        if self.worst:
            self.worst.finish()
        if self.order:
            self.order.finish(bound)
        figures, proves_total = self._total_proof_with_rules()
        if self.load:
            self.load.finish(int(self.pairs.size))
            highest = int(self.pairs.load.max(initial=0))
            self.run.expect("max_load", highest)
            figures = {"max_load": highest, "lower_bound": self.load.least}
            proves_size = self._check_ratio(highest, self.load.least) and self.pairs.size == bound
        needs_search = not self.problem.is_flow and not self.has_one_total
        return _Proof(bound, figures, proves_size and proves_total and (self.rests_on_search or not needs_search))

    def _size_proof_with_rules(self, rules: RuleCheck) -> tuple[int, bool]:
        """Return the bound on the size, and whether the summary's bound shows the gap."""
        run = self.run
        assert self.size_bound is not None
        if self.size_bound.value is None:
            raise Fault(_NO_ALLOCATION)
        bound = math.floor(self.size_bound.fraction)
        prices = self.load.bounds[1].prices if self.load else self.size_bound.prices
        is_priced = (prices.numerators[rules.capacities] > 0) & (self.problem.uses is None)
        if not np.array_equal(is_priced, self.cut.inside):
            run.faults.append("certificate.csv is not the right vertices that have a price in the proof of the size")
        claimed = run.summary.upper_bound
        is_for_weight = run.summary.objective == "weight"
        may_be_looser = (
            bool(self.epsilon) or is_for_weight or not self.problem.is_flow
        )  # as in `TotalCheck._bound_holds`
        least_claim = self.pairs.size if self.rests_on_search else bound
        run.expect("upper_bound", bound, claimed >= least_claim if may_be_looser else None)
        return bound, bool(self.load) or self._check_ratio(claimed, self.pairs.size) or is_for_weight

    def _total_proof_with_rules(self) -> tuple[dict[str, float], bool]:
        """Return the total and the bound of the prices, and whether the gap is proven."""
        total = self.total
        summary = self.run.summary
        if total is None:
            return {}, True
        if self.total_bound is None:
            return total.check_total_alone(), True
        if self.total_bound.value is None:
            raise Fault(_NO_ALLOCATION)
        total.dual_value = self.total_bound.value
        if self.rests_on_search:
            figures = total.check_total_alone()
            figures["total_bound"] = total.scale.precision.figure(self.problem.sign * total.bound)
            gap = abs((summary.total_bound or 0) - figures["total"])
            return figures, gap <= float(self.epsilon) * abs(figures["total"]) * (1 + ROUNDING)
        figures = total.check_summary(self.changes.kept) if self.problem.score_name else {}
        return figures, total.proves(Fraction(0) if self.problem.objective.has(KeepEarlierPairs) else self.epsilon)


def _check_against_log(run: StoredRun) -> None:
    """Check the summary's figures about the model against the audit log, if that is there."""
    try:
        entries = mpcsim.Audit(run.folder).entries()
    except mpcsim.Error:
        return
    for key in ("machines", "actors", "words", "seed", "backend"):
        run.expect(key, entries[0].get(key))
    run.expect("method", entries[0].get("settings", {}).get("method"))
    if run.summary.method == "paper" or entries[-1]["type"] != "end":  # `paper.collect` can run before its job ends
        return
    run.expect("rounds", entries[-1].get("rounds"))
    if run.summary.broadcast_rounds is not None:
        run.expect("broadcast_rounds", sum(entry.get("broadcast_rounds", 0) for entry in entries if "stored" in entry))
    peaks = [entry.get("broadcast", 0) for entry in entries]
    for entry in entries:
        for meter in {"sent", "received", "stored"}.intersection(entry):
            peaks.append(entry[meter]["max"] + (entry.get("broadcast", 0) if meter == "received" else 0))
    run.expect("peak_words", max(peaks))
