"""Check a run with rules: that its pairs keep every limit, and read the prices that it gives."""

from fractions import Fraction
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mpcalloc.check.bounds import Listed, Part, StoredPrices
from mpcalloc.check.stored_run import Fault, StoredRun
from mpcalloc.model.conflict import cannot_hold, restricted
from mpcalloc.model.limits import Limit, Partition, Scope
from mpcalloc.model.problem import Problem, pair_keys, positions_of
from mpcalloc.model.solution import PROOFS
from mpcalloc.model.uses import UseScale
from mpcalloc.model.vertices import SIDES
from mpcalloc.read import ids, run_tables
from mpcalloc.read.names import describe_part, labels_of, owners_of

_SECONDS_FOR_A_CONFLICT = 600  # if it takes an integer search


class RuleCheck:
    """Adds up the parts of an input. Throughout, `units` gives the run's units on each edge of a part.

    `problem` is the whole input, or its excerpt. `priced` are its priced limits, with the parts of the whole input.
    """

    def __init__(self, run: StoredRun, problem: Problem, priced: list[Partition], use_scale: UseScale) -> None:
        self.run = run
        self.problem = problem
        self.use_scale = use_scale
        self.priced = {problem.limits.index(partition.limit): partition for partition in priced}
        self.remaining = {place: partition.after(problem.required) for place, partition in self.priced.items()}
        self.loads = {place: np.zeros(len(each), np.int64) for place, each in self.priced.items()}
        self.capacities = problem.limits.index(problem.vertex_limit("right"))
        self.listed = run.table("rule_prices")
        for column, words in (("proof", PROOFS), ("rule", {each.limit.rule.name: None for each in priced})):
            if not set(self.listed[column].to_pylist()) <= set(words):
                raise Fault(f"rule_prices.csv has a {column} other than {', '.join(words)}")

    def add(self, problem: Problem, units: np.ndarray) -> Part:
        """Check a part's pairs. Demands and capacities are left to `PairCheck`, which every run has."""
        chosen = units > 0
        lacks_units = units < problem.most_units()
        self._report_first_pair(problem, problem.mask(problem.required) & lacks_units, "is required, and not chosen")
        self._report_first_pair(problem, problem.mask(problem.forbidden) & chosen, "is forbidden")
        part = Part.of(problem, self.remaining, self.use_scale)
        for place, limit in enumerate(problem.limits):
            if limit.is_priced:
                partition = part.priced[place]
                loads = self.loads[place] = self.loads[place] + partition.loads_with(units)
                is_over = loads > self.priced[place].most
            else:
                partition = problem.partition(limit)
                loads = partition.loads_with(units)
                is_over = loads > partition.most
                self._check_minimums(problem, partition, loads)
            if limit.scope is not Scope.VERTEX or limit.counts_use:
                is_over = partition.on_edges(np.asarray(is_over, bool), False)
                self._report_first_pair(problem, is_over & chosen, limit.rule.violation)
        return part

    def finish(self) -> None:
        """Check what needs all the parts: the minimums and the closed vertices."""
        for place, partition in self.priced.items():
            self._check_minimums(self.problem, partition, self.loads[place])
        rights = self.priced[self.capacities]
        closed = None
        if rights.limit.closable:
            is_closed = (rights.least > 0) & (self.loads[self.capacities] == 0)
            closed = tuple(ids.text_at(self.problem.rights, np.flatnonzero(is_closed)).to_pylist())
        claimed = self.run.summary.closed
        self.run.expect("closed", closed, claimed is closed or sorted(claimed or ()) == sorted(closed or ()))

    def _check_minimums(self, problem: Problem, partition: Partition, loads: np.ndarray) -> None:
        is_short = (loads < partition.least) & ((loads > 0) | (not partition.limit.closable))
        if is_short.any():
            part = int(is_short.argmax())
            subject = describe_part(partition.limit.rule.subject, problem, partition, part)
            self.run.faults.append(f"{subject} is below its minimum of {partition.least[part]:,}")

    def _report_first_pair(self, part: Problem, is_wrong: np.ndarray, cause: str) -> None:
        if is_wrong.any():
            first = np.flatnonzero(is_wrong)[:1]
            left, right = (side.named(ends[first])[0] for side, ends in map(part.side, SIDES))
            self.run.faults.append(f"the pair {left!r}, {right!r} {cause}")

    def prices(self, proof: str, denominator: int = 1) -> StoredPrices:
        rows = self.listed.filter(pc.equal(self.listed["proof"], proof))
        listed = {}
        for place, partition in self.priced.items():
            limit = partition.limit
            table = rows.filter(pc.equal(rows["rule"], limit.rule.name))
            if place == self.capacities and proof == "total" and self.run.summary.score is not None:
                table = self.run.table("prices").rename_columns({"right": "id"})
            parts = self._parts(partition, table)
            factor = self.use_scale.grain if limit.counts_use else Fraction(1)
            listed[place] = Listed(len(partition), parts[parts >= 0], table["price"].filter(parts >= 0), factor)
        return StoredPrices.parse(listed, denominator)

    def _parts(self, partition: Partition, table: pa.Table) -> np.ndarray:
        """Return the parts that the rows of a table of prices name, or -1 for one in another layer of the same rule."""
        limit = partition.limit
        owners = self.run.vertices(table, "id", owners_of(self.problem, limit))
        if limit.groups is not None:
            return np.where(np.isin(owners, limit.groups.of), owners, -1)
        if limit.split_by is None:
            return owners
        labels = self.run.vertices(table, "kind", labels_of(limit))
        parts = positions_of(pair_keys(partition.owner, partition.label + 1), pair_keys(owners, labels))
        if ((parts < 0) & ~np.isin(labels - 1, self._labels_of_other_layers(limit))).any():
            raise Fault(f"rule_prices.csv has a price for a {limit.rule.name} at a vertex that it never meets")
        return parts

    def _labels_of_other_layers(self, limit: Limit) -> np.ndarray:
        others = (each for each in self.problem.limits if each.rule is limit.rule and each is not limit)
        labels = [each.split_by.of[each.split_by.of >= 0] for each in others if each.split_by is not None]
        return np.concatenate([np.empty(0, int), *labels])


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
    return cannot_hold(restricted(problem, problem.partitions(), members), _SECONDS_FOR_A_CONFLICT)
