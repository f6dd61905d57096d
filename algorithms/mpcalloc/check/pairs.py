"""Check that the pairs are edges and keep the demands and the capacities, and check the tables of vertices."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from mpcalloc.check.stored_run import ROUNDING, StoredRun, is_near
from mpcalloc.model.problem import Problem, UnusedVertices
from mpcalloc.read import ids
from mpcalloc.read.grid import texts


class Chosen(NamedTuple):
    """The chosen pairs of one part of the input."""

    edges: np.ndarray  # their positions among the part's edges
    share: np.ndarray  # their fractions or units


class PairCheck:
    """Adds up the parts of an input. Each part has all the edges and all the pairs of its left vertices."""

    def __init__(self, run: StoredRun, problem: Problem) -> None:
        self.run = run
        self.problem = problem
        self.load = np.zeros(problem.rights.count)
        self.has_edge = np.zeros(problem.rights.count, bool)
        self.size = 0.0
        self.edges = 0
        self.lefts = 0
        self.short = 0
        self.lefts_with_edges = 0
        self.listed_without_edges = 0  # among the unassigned
        self.slack = 1 + ROUNDING if run.summary.fractional and run.summary.score is None else 1

    @property
    def figure(self) -> float:
        """The size, as the summary gives it."""
        return self.size if self.run.summary.fractional else int(self.size)

    def add(self, part: Problem, pairs: pa.Table, unassigned: pa.Table, short: pa.Table) -> Chosen:
        """Check one part, whose edges are distinct and sorted."""
        run = self.run
        left = run.vertices(pairs, "left", part.lefts)
        right = run.vertices(pairs, "right", part.rights)
        share = np.ones(len(left))
        if run.summary.fractional or part.supplies is not None:
            share = pairs["fraction" if run.summary.fractional else "units"].to_numpy()
        edge = part.positions(left, right)
        demands = part.demands * part.clients.astype(float)
        used = np.bincount(left, share, len(demands))
        load = share if part.uses is None else share * np.append(part.uses, 0)[edge]
        self.load += np.bincount(right, load, len(self.load))
        self._report(pairs, edge < 0, "is not an edge")
        self._report(pairs, (np.bincount(edge + 1)[edge + 1] > 1) & (edge >= 0), "is there twice")
        if part.supplies is None:
            self._report(pairs, ~((share >= 0) & (share <= self.slack)), "has a fraction outside 0 to 1")
        else:
            is_valid = (share >= 1) & (share <= part.supplies[left]) & (share == np.floor(share))
            self._report(pairs, ~is_valid, "has units that are not a whole number from 1 to its supply")
        overused = (
            part.vertex_limit("left").rule.violation if (demands != 1).any() else "uses its left vertex more than once"
        )
        self._report(pairs, used[left] > demands[left] * self.slack, overused)
        if not run.is_balanced and part.uses is None:  # `RuleCheck` checks budgets, in exact arithmetic.
            is_over = self.load[right] > self.problem.capacities[right] * self.slack
            self._report(pairs, is_over, part.vertex_limit("right").rule.violation)
        self._check_values(part, pairs, edge)
        self._check_short(part, short, used, (used > 0) & (used < demands))
        has_edge = np.bincount(part.left, minlength=len(demands)) > 0
        self._check_unassigned(part, unassigned, np.bincount(left, minlength=len(demands)) == 0, has_edge)
        self.has_edge[part.right] = True
        self.size += float(share.sum())
        self.edges += len(part.left)
        self.lefts += len(demands)
        self.lefts_with_edges += int(has_edge.sum())
        return Chosen(edge[edge >= 0], share[edge >= 0])

    def _check_values(self, part: Problem, pairs: pa.Table, edge: np.ndarray) -> None:
        """Check the columns of the pairs that repeat what the input says of their edges."""
        unlisted = None if part.unlisted is None else part.mask(part.unlisted)
        scores = None if self.run.summary.score is None else part.scores
        for name, values in ((part.score_name, scores), ("use", part.uses), ("unlisted", unlisted)):
            if values is not None:
                differs = np.append(values, 0)[edge] != pairs[name].to_numpy()
                self._report(pairs, differs & (edge >= 0), f"has another {name} than in the input")

    def finish(self) -> None:
        """Check what needs all the parts: the summary's counts, and the table of loads."""
        run = self.run
        omits_edgeless = run.is_in_parts and not self.listed_without_edges
        if self.listed_without_edges != self.lefts - self.lefts_with_edges and not omits_edgeless:
            run.faults.append("unassigned.csv lacks a left vertex that has no edge")
        rights = self.problem.rights.count
        omits_edgeless_rights = run.is_in_parts and run.summary.right == self.has_edge.sum()
        run.expect("edges", self.edges)
        run.expect("left", self.lefts_with_edges if omits_edgeless else self.lefts)
        run.expect("right", rights, run.summary.right == rights or omits_edgeless_rights)
        run.expect("size", self.figure, is_near(run.summary.size, self.size) if run.summary.fractional else None)
        is_counted = run.summary.short is not None and (run.summary.short or run.summary.format > 1)
        if is_counted and not run.summary.fractional:
            run.expect("short", self.short)
        self._check_loads()

    def _report(self, pairs: pa.Table, is_wrong: np.ndarray, cause: str) -> None:
        if is_wrong.any():
            pair = ", ".join(repr(pairs[side][int(is_wrong.argmax())].as_py()) for side in ("left", "right"))
            more = f", and {is_wrong.sum() - 1:,} more" if is_wrong.sum() > 1 else ""
            self.run.faults.append(f"the pair {pair} {cause}{more}")

    def _check_unassigned(self, part: Problem, table: pa.Table, got_nothing: np.ndarray, has_edge: np.ndarray) -> None:
        listed = np.bincount(self.run.vertices(table, "left", part.lefts), minlength=len(has_edge))
        self.listed_without_edges += int(listed[~has_edge].sum())
        wrong = np.flatnonzero((listed > got_nothing) | ((listed < got_nothing) & has_edge))
        if len(wrong):
            name = part.lefts.named(wrong[:1])[0]
            self.run.faults.append(f"unassigned.csv {'wrongly has' if listed[wrong[0]] else 'lacks'} {name!r}")

    def _check_short(self, part: Problem, table: pa.Table, received: np.ndarray, is_short: np.ndarray) -> None:
        self.short += int(is_short.sum())
        if not self.run.summary.short or self.run.summary.fractional:
            return
        listed = self.run.vertices(table, "left", part.lefts)
        is_wrong = np.bincount(listed, minlength=len(is_short)) != is_short
        is_wrong[listed] |= table["received"].to_numpy() != received[listed]
        if is_wrong.any():
            self.run.faults.append(f"short.csv is wrong about {part.lefts.named(np.flatnonzero(is_wrong)[:1])[0]!r}")

    def _check_loads(self) -> None:
        """Check the table of loads against the pairs and the capacities.

        The right vertices with no edge must all be listed, or none of them, as a Python caller's run may have it.
        """
        run = self.run
        problem = self.problem
        unused = problem.unused or UnusedVertices(texts([]), np.empty(0, np.int64))
        names = pa.concat_arrays([ids.text_of(problem.rights), unused.ids])
        load = np.append(self.load, np.zeros(len(unused.ids)))
        capacity = np.append(problem.capacities, unused.capacities)
        if run.is_balanced:
            capacity[:] = load.max(initial=0)
        table = run.table("loads")
        vertex = ids.positions(table["right"].combine_chunks(), names, run.ignore_case)
        is_true = np.isclose(table["load"].to_numpy(), np.append(load, -1)[vertex], rtol=ROUNDING, atol=0)
        is_true &= table["capacity"].to_numpy() == np.append(capacity, -1)[vertex]
        if not is_true.all():
            name = table["right"][int(is_true.argmin())].as_py()
            run.faults.append(f"loads.csv has another load or capacity for {name!r} than is true")
        listed = np.bincount(vertex[vertex >= 0], minlength=len(names))
        has_edge = np.append(self.has_edge, np.zeros(len(unused.ids), bool))
        is_optional = ~has_edge if run.is_in_parts else np.arange(len(names)) >= len(self.load)
        is_wrong = listed != (~is_optional | listed[is_optional].any())
        if is_wrong.any():
            first = int(is_wrong.argmax())
            run.faults.append(f"loads.csv has {listed[first]} rows for {names[first].as_py()!r}")
