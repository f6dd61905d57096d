"""Check what a run says of the earlier allocation: its counts, and the tables `dropped` and `changes`."""

from collections.abc import Iterable, Iterator
from unicodedata import normalize

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mpcalloc.check.stored_run import StoredRun
from mpcalloc.model.objective import KeepEarlierPairs
from mpcalloc.model.problem import Problem
from mpcalloc.model.vertices import SIDES
from mpcalloc.read import ids, run_tables


class ChangeCheck:
    """Adds up the parts of an input. `problem` is the whole input, or its excerpt."""

    def __init__(self, run: StoredRun, problem: Problem) -> None:
        self.run = run
        self.earlier = problem.objective.stage(KeepEarlierPairs)
        self.has_table = self.earlier is not None and run.summary.short is not None  # Both came with release 0.7.
        self.kept = 0
        self.is_right = True  # so far, of the rows that name edges
        self.other_rows: list[pa.Table] = []

    def batches(self) -> Iterator[pa.Table]:
        return self.run.batches("changes") if self.has_table else run_tables.no_batches("changes")

    def add(self, part: Problem, chosen: np.ndarray, rows: pa.Table) -> None:
        """Add a part, with a mask of its chosen edges and the rows of `changes` about its left vertices."""
        is_earlier = part.is_earlier()
        self.kept += int((chosen & is_earlier).sum())
        if not self.has_table:
            return
        left, right = (
            ids.positions(rows[side].combine_chunks(), part.side(side)[0].ids, self.run.ignore_case) for side in SIDES
        )
        edge = np.where((left >= 0) & (right >= 0), part.positions(left.clip(0), right.clip(0)), -1)
        self.other_rows.append(rows.filter(edge < 0))
        expected = np.flatnonzero(chosen != is_earlier)
        listed = rows.filter(edge >= 0).take(np.argsort(edge[edge >= 0]))
        self.is_right &= np.array_equal(np.sort(edge[edge >= 0]), expected)
        self.is_right &= listed["change"].to_pylist() == np.where(chosen[expected], "added", "removed").tolist()

    def finish(self) -> None:
        run = self.run
        if self.earlier is None:
            run.expect("kept", None)
            return
        run.expect("kept", self.kept)
        run.expect("dropped", len(self.earlier.vanished))
        run.expect("moved", self.earlier.count - self.kept)
        vanished = _in_order(self.earlier.vanished)
        if _pairs_of(run.table("dropped")) != vanished:
            run.faults.append("dropped.csv does not list the earlier pairs that are no longer edges")
        if not self.has_table:
            return
        others = pa.concat_tables(self.other_rows)
        removed = others.filter(pc.equal(others["change"], "removed"))
        if not self.is_right or len(removed) < len(others) or _pairs_of(removed) != vanished:
            run.faults.append("changes.csv does not list exactly the pairs that were added and removed")


def _pairs_of(table: pa.Table) -> list[tuple[str, str]]:
    return _in_order(zip(table["left"].to_pylist(), table["right"].to_pylist(), strict=True))


def _in_order(pairs: Iterable[tuple[str, str]]) -> list[tuple[str, str]]:
    """Sort pairs of ids, with their accents composed as the actors compose them."""
    return sorted((normalize("NFC", left), normalize("NFC", right)) for left, right in pairs)
