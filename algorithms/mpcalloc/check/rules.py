"""Check a run with rules: that its pairs keep every limit, and what its prices prove."""

import math
from fractions import Fraction
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mpcalloc.check.bounds import DualBound, StoredPrices
from mpcalloc.check.stored_run import Fault, StoredRun
from mpcalloc.model.conflict import find_shortfall, restricted
from mpcalloc.model.limits import Partition, Scope
from mpcalloc.model.objective import KeepEarlierPairs
from mpcalloc.model.problem import Problem, pair_keys, positions_of
from mpcalloc.model.solution import PROOFS
from mpcalloc.model.vertices import SIDES
from mpcalloc.read import ids, run_tables
from mpcalloc.read.names import describe_part, labels_of, owners_of


class RuleCheck:
    """Adds up the parts of an input. Throughout, `chosen` and `allowed` are masks of the edges of a part.

    Only rules about the right vertices can be checked in several parts. With any other, the whole input is one part.
    """

    def __init__(self, run: StoredRun, problem: Problem) -> None:
        self.run = run
        self.problem = problem
        self.priced = {p.limit.rule.name: p for p in problem.partitions() if p.limit.is_priced}
        self.loads = {rule: np.zeros(len(partition), np.int64) for rule, partition in self.priced.items()}
        self.capacity_rule = problem.vertex_limit("right").rule.name
        self.listed = run.table("rule_prices")
        for column, words in (("proof", PROOFS), ("rule", self.priced)):
            if not set(self.listed[column].to_pylist()) <= set(words):
                raise Fault(f"rule_prices.csv has a {column} other than {', '.join(words)}")
        self.size = DualBound(self.prices("size"))

    def add(self, part: Problem, chosen: np.ndarray) -> None:
        """Check a part's pairs. The upper bounds of the vertices are left to `PairCheck`, which every run has."""
        self._report_first_pair(part, part.mask(part.required) & ~chosen, "is required, and not chosen")
        self._report_first_pair(part, part.mask(part.forbidden) & chosen, "is forbidden")
        for partition in part.partitions():
            rule = partition.limit.rule
            loads = partition.loads(chosen)
            if partition.limit.is_priced:
                self.loads[rule.name] += loads
                loads = self.loads[rule.name]
            else:
                self._check_minimums(part, partition, loads)
            if partition.limit.scope is not Scope.VERTEX:
                is_over = partition.on_edges(loads > partition.most, False)
                self._report_first_pair(part, is_over & chosen, rule.violation)
        _add_equal_weights(self.size, part, np.ones(len(chosen), bool), 1)

    def finish(self) -> None:
        """Check the minimums that need all the parts."""
        for rule, partition in self.priced.items():
            self._check_minimums(self.problem, partition, self.loads[rule])

    def _check_minimums(self, problem: Problem, partition: Partition, loads: np.ndarray) -> None:
        if (loads < partition.least).any():
            part = int((loads < partition.least).argmax())
            subject = describe_part(partition.limit.rule.subject, problem, partition, part)
            self.run.faults.append(f"{subject} is below its minimum of {partition.least[part]:,}")

    def _report_first_pair(self, part: Problem, is_wrong: np.ndarray, cause: str) -> None:
        if is_wrong.any():
            first = np.flatnonzero(is_wrong)[:1]
            left, right = (side.named(ends[first])[0] for side, ends in map(part.side, SIDES))
            self.run.faults.append(f"the pair {left!r}, {right!r} {cause}")

    def check_earlier(self, chosen: np.ndarray) -> int:
        """Check what the run says about the earlier pairs, and return how many it kept."""
        run = self.run
        earlier = self.problem.objective.stage(KeepEarlierPairs)
        if earlier is None:
            run.expect("kept", None)
            return 0
        kept = int(chosen[earlier.edges].sum())
        run.expect("kept", kept)
        run.expect("dropped", len(earlier.vanished))
        run.expect("moved", len(earlier.edges) - kept)
        table = run.table("dropped")
        listed = zip(table["left"].to_pylist(), table["right"].to_pylist(), strict=True)
        if sorted(listed) != sorted(earlier.vanished):
            run.faults.append("dropped.csv does not list the earlier pairs that are no longer edges")
        return kept

    def check_worst(self, chosen: np.ndarray) -> np.ndarray:
        """Check that the worst pair can be no better. Return a mask of the edges that are no worse than it."""
        weights = self.problem.weights()
        if not chosen.any():
            self.run.expect("worst", None)
            return chosen
        worst = weights[chosen].min().item()
        self.run.expect("worst", self.problem.sign * worst + 0.0)
        is_better = weights > worst
        is_best = (
            not is_better[self.problem.required].all()
            or self._bound_among(is_better, weight=1) < chosen.sum()
            or self._bound_among(is_better, weight=0) < 0
        )
        if not is_best:
            self.run.faults.append("the prices do not show that the worst pair can be no better")
        return np.asarray(weights >= worst)

    def prices(self, proof: str, denominator: int = 1) -> StoredPrices:
        rows = self.listed.filter(pc.equal(self.listed["proof"], proof))
        tables = {rule: rows.filter(pc.equal(rows["rule"], rule)) for rule in self.priced}
        if proof == "total" and self.run.summary.score is not None:
            tables[self.capacity_rule] = self.run.table("prices").rename_columns({"right": "id"})
        listed = {
            rule: (len(partition), self._parts(partition, tables[rule]), tables[rule]["price"])
            for rule, partition in self.priced.items()
        }
        return StoredPrices.parse(listed, denominator)

    def _parts(self, partition: Partition, table: pa.Table) -> np.ndarray:
        """Return the parts that the rows of a table of prices name."""
        owners = self.run.vertices(table, "id", owners_of(self.problem, partition.limit))
        if partition.limit.split_by is None:
            return owners
        labels = self.run.vertices(table, "kind", labels_of(partition.limit))
        parts = positions_of(pair_keys(partition.owner, partition.label + 1), pair_keys(owners, labels))
        if (parts < 0).any():
            raise Fault(
                f"rule_prices.csv has a price for a {partition.limit.rule.name} at a vertex that it never meets"
            )
        return parts

    def _bound_among(self, allowed: np.ndarray, weight: int) -> Fraction | float:
        """Return what the proof of the worst pair gives if every allowed edge has this weight."""
        bound = DualBound(self.prices("worst"))
        _add_equal_weights(bound, self.problem, allowed, weight)
        return -math.inf if bound.value is None else Fraction(bound.value, bound.prices.denominator)


def add_part(bound: DualBound, part: Problem, allowed: np.ndarray, gain: np.ndarray) -> None:
    bound.add(part.partitions(), part.mask(part.required), allowed & ~part.mask(part.forbidden), gain)


def _add_equal_weights(bound: DualBound, part: Problem, allowed: np.ndarray, weight: int) -> None:
    denominator = bound.prices.denominator
    gain = np.full(len(allowed), weight * denominator, object if denominator > 2**32 else np.int64)
    add_part(bound, part, allowed, gain)


def is_conflict(folder: Path, problem: Problem, ignore_case: bool) -> bool:
    """Return whether the members that `conflict.csv` lists are in the problem, and cannot hold together."""
    table = run_tables.whole(folder, "conflict")
    members = {}
    recognised = 0
    for kind, limit in {limit.owner_kind: limit for limit in problem.limits}.items():
        owners = owners_of(problem, limit)
        names = table.filter(pc.equal(table["side"], kind))["id"].combine_chunks()
        found = ids.positions(names, owners.ids, ignore_case)
        members[kind] = np.bincount(found[found >= 0], minlength=owners.count) > 0
        recognised += int((found >= 0).sum())
    if recognised != len(table):
        return False
    partitions, is_open = restricted(problem, problem.partitions(), members)
    return any((partition.most < 0).any() for partition in partitions) or find_shortfall(partitions, is_open).places > 0
