"""The rules: that the pairs keep them, the proofs that count them, and a conflict among them."""

from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.compute as pc

from mpcalloc.check import bounds
from mpcalloc.check.bounds import Prices
from mpcalloc.check.run import Fault, Run
from mpcalloc.model.limits import Flow, Limits
from mpcalloc.model.problem import Problem, Rules, Side
from mpcalloc.read import run_tables as reading
from mpcalloc.read.grid import texts
from mpcalloc.read.ids import positions


class Ruling:
    def __init__(self, run: Run, problem: Problem, rules: Rules) -> None:
        self.run = run
        self.problem = problem
        self.rules = rules
        self.limits = Limits.of(problem, rules)
        self.listed = run.table("rule_prices")
        for column, words in (("proof", ["size", "worst", "total"]), ("rule", ["right", "kind", "group"])):
            if not set(self.listed[column].to_pylist()) <= set(words):
                raise Fault(f"rule_prices.csv has a {column} other than {', '.join(words)}")

    def check(self, chosen: np.ndarray) -> None:
        """`chosen` is a mask of the edges."""
        problem = self.problem
        rules = self.rules
        limits = self.limits
        edges = {
            "is required, and not chosen": rules.required & ~chosen,
            "is forbidden": rules.forbidden & chosen,
            "clashes with another in its period": limits.period.on_edges(limits.period.counts(chosen) > 1, False)
            & chosen,
            "is over the limit on its kind": limits.kind.on_edges(limits.kind.counts(chosen) > limits.kind.most, False)
            & chosen,
            "is over its group's capacity": limits.group.on_edges(
                limits.group.counts(chosen) > limits.group.most, False
            )
            & chosen,
        }
        for cause, wrong in edges.items():
            for edge in np.flatnonzero(wrong)[:1].tolist():
                left, right = (side.ids[int(ends[edge])].as_py() for side, ends in map(problem.side, ("left", "right")))
                self.run.faults.append(f"the pair {left!r}, {right!r} {cause}")
        for v in np.flatnonzero(limits.right.counts(chosen) < rules.minimums)[:1].tolist():
            self.run.faults.append(f"{problem.rights.ids[v].as_py()!r} is below its minimum of {rules.minimums[v]:,}")

    def count_earlier(self, chosen: np.ndarray) -> int:
        run = self.run
        if self.rules.earlier is None:
            run.expect("kept", None)
            return 0
        kept = int((chosen & self.rules.earlier).sum())
        run.expect("kept", kept)
        run.expect("dropped", len(self.rules.vanished))
        run.expect("moved", int(self.rules.earlier.sum()) - kept)
        table = run.table("dropped")
        if sorted(zip(table["left"].to_pylist(), table["right"].to_pylist(), strict=True)) != sorted(
            self.rules.vanished
        ):
            run.faults.append("dropped.csv does not list the earlier pairs that are no longer edges")
        return kept

    def prices(self, proof: str, denominator: int = 1) -> Prices:
        run = self.run
        rows = self.listed.filter(pc.equal(self.listed["proof"], proof))
        right, kind, group = (rows.filter(pc.equal(rows["rule"], rule)) for rule in Prices._fields[:3])
        if proof == "total" and "score" in run.summary:
            right = run.table("prices").rename_columns({"right": "id"})
        meetings = self.limits.kind.parent << 32 | self.limits.kind.label
        wanted = run.vertices(kind, "id", self.problem.rights).astype(np.int64) << 32 | run.vertices(
            kind, "kind", _side(self.rules.kinds.names)
        )
        if not np.isin(wanted, meetings).all():
            raise Fault("rule_prices.csv has a price for a kind at a right vertex that it never meets")
        listed = [
            (run.vertices(right, "id", self.problem.rights), right["price"]),
            (np.searchsorted(meetings, wanted), kind["price"]),
            (run.vertices(group, "id", _side(self.rules.groups.names)), group["price"]),
        ]
        counts = len(self.limits.right.most), len(meetings), len(self.limits.group.most)
        return Prices.read(counts, listed, denominator)

    def worth(self, allowed: np.ndarray, gain: np.ndarray, prices: Prices) -> int:
        return bounds.bound_with_rules(self.limits, self.rules.required, allowed & ~self.rules.forbidden, gain, prices)

    def size_bound(self, proof: str, allowed: np.ndarray, weight: int = 1) -> Fraction:
        prices = self.prices(proof)
        gain = np.full(len(allowed), weight * prices.denominator, object if prices.denominator > 2**32 else np.int64)
        return Fraction(self.worth(allowed, gain, prices), prices.denominator)

    def check_worst(self, chosen: np.ndarray) -> np.ndarray:
        """Returns a mask of the edges that are no worse than the worst pair."""
        weights = self.problem.weights()
        if not chosen.any():
            self.run.expect("worst", None)
            return chosen
        worst = weights[chosen].min().item()
        self.run.expect("worst", self.problem.sign * worst + 0.0)
        better = weights > worst
        is_best = (
            (self.rules.required & ~better).any()
            or self.size_bound("worst", better) < chosen.sum()
            or self.size_bound("worst", better, weight=0) < 0
        )
        if not is_best:
            self.run.faults.append("the prices do not show that the worst pair can be no better")
        return np.asarray(weights >= worst)


def _side(names: list[str]) -> Side:
    return Side(len(names), texts(names))


def is_conflict(folder: Path, problem: Problem, ignore_case: bool) -> bool:
    """Whether the listed minimums, group capacities and required pairs are too much, by a maximum flow."""
    from scipy.sparse import csgraph, csr_array

    rules = problem.ruled()
    table: Any = reading.whole(folder, "conflict")
    listed = {}
    for name, side in (("left", problem.lefts), ("right", problem.rights), ("group", _side(rules.groups.names))):
        found = positions(table.filter(pc.equal(table["side"], name))["id"].combine_chunks(), side.ids, ignore_case)
        listed[name] = np.bincount(found[found >= 0], minlength=side.count)
    if sum(counts.sum() for counts in listed.values()) != len(table):
        return False
    whole = Limits.of(problem, rules)
    group = whole.group._replace(most=np.where(listed["group"], whole.group.most, len(problem.left)))
    required = rules.required & (listed["left"][problem.left] > 0)
    limits = whole._replace(group=group).after(required)
    if any((limit.most < 0).any() for limit in limits):
        return True
    flow = Flow.of(limits)
    room = np.concatenate([*(limit.most for limit in limits), ~required & ~rules.forbidden])
    room[flow.rights] = np.where(listed["right"], limits.right.least, 0)
    network = csr_array((room.astype(np.int32), (flow.tail, flow.head)), shape=(flow.sink + 1, flow.sink + 1))
    return bool(csgraph.maximum_flow(network, flow.source, flow.sink).flow_value < room[flow.rights].sum())
