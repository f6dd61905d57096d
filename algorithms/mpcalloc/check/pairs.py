"""Feasibility: the pairs against the edges, the demands and the capacities; and the tables that follow from them."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from mpcalloc.check.run import ROUNDING, Run
from mpcalloc.model.problem import Problem
from mpcalloc.read.ids import positions


class Chosen(NamedTuple):
    """Of one part of the input."""

    edges: np.ndarray  # rows
    share: np.ndarray


class Pairs:
    """Adds up parts of the input, each with all the edges and pairs of its left vertices."""

    def __init__(self, run: Run, problem: Problem) -> None:
        self.run = run
        self.problem = problem
        self.load = np.zeros(problem.rights.count)
        self.has_edge = np.zeros(problem.rights.count, bool)
        self.counts = Counter[str]()
        self.size = 0.0
        self.slack = 1 + ROUNDING if run.is_fractional and "score" not in run.summary else 1

    def add(self, part: Problem, pairs: Any, unassigned: Any) -> Chosen:
        """The part's edges are distinct and in order."""
        run = self.run
        left = run.vertices(pairs, "left", part.lefts)
        right = run.vertices(pairs, "right", part.rights)
        share = pairs["fraction"].to_numpy() if run.is_fractional else np.ones(len(left))
        edge = part.edge_rows(left, right)
        demand = part.demand_array()
        used = np.bincount(left, share, len(demand))
        self.load += np.bincount(right, share, len(self.load))
        causes = {
            "is not an edge": edge < 0,
            "is there twice": (np.bincount(edge + 1)[edge + 1] > 1) & (edge >= 0),
            "has a fraction outside 0 to 1": ~((share >= 0) & (share <= self.slack)),
            f"uses its left vertex more than {'its demand' if (demand != 1).any() else 'once'}": used[left]
            > demand[left] * self.slack,
        }
        if not run.is_balanced:
            causes["is over its right vertex's capacity"] = (
                self.load[right] > self.problem.capacity_array()[right] * self.slack
            )
        if "score" in run.summary and part.scores is not None:
            is_other = np.append(part.scores, 0)[edge] != pairs[part.score_name].to_numpy()
            causes[f"has another {part.score_name} than in the input"] = is_other & (edge >= 0)
        for cause, wrong in causes.items():
            if wrong.any():
                pair = ", ".join(repr(pairs[side][int(wrong.argmax())].as_py()) for side in ("left", "right"))
                more = f", and {wrong.sum() - 1:,} more" if wrong.sum() > 1 else ""
                run.faults.append(f"the pair {pair} {cause}{more}")
        has_edge = np.bincount(part.left, minlength=len(demand)) > 0
        self._add_unassigned(part, unassigned, np.bincount(left, minlength=len(demand)) == 0, has_edge)
        self.has_edge[part.right] = True
        self.size += float(share.sum())
        self.counts.update(edges=len(part.left), lefts=len(demand), clients=int(has_edge.sum()))
        return Chosen(edge[edge >= 0], share[edge >= 0])

    def _add_unassigned(self, part: Problem, table: Any, got_nothing: np.ndarray, has_edge: np.ndarray) -> None:
        listed = np.bincount(self.run.vertices(table, "left", part.lefts), minlength=len(has_edge))
        self.counts["listed with no edge"] += int(listed[~has_edge].sum())
        for u in np.flatnonzero((listed > got_nothing) | ((listed < got_nothing) & has_edge))[:1].tolist():
            name = part.lefts.ids[u].as_py()
            self.run.faults.append(f"unassigned.csv {'wrongly has' if listed[u] else 'lacks'} {name!r}")

    def finish(self) -> None:
        run = self.run
        counts = self.counts
        leaves_out_lone = run.is_in_parts and not counts["listed with no edge"]
        if counts["listed with no edge"] != counts["lefts"] - counts["clients"] and not leaves_out_lone:
            run.faults.append("unassigned.csv lacks a left vertex that has no edge")
        rights = self.problem.rights.count
        is_short = run.is_in_parts and run.summary.get("right") == self.has_edge.sum()
        run.expect("edges", counts["edges"])
        run.expect("left", counts["clients" if leaves_out_lone else "lefts"])
        run.expect("right", rights, is_short or None)
        run.expect("size", self.figure, run.is_near("size", self.size) if run.is_fractional else None)
        self._check_loads()

    @property
    def figure(self) -> float:
        return self.size if self.run.is_fractional else int(self.size)

    def _check_loads(self) -> None:
        """The right vertices that have no edge are all there, or none is, as from a caller's own capacities."""
        run = self.run
        problem = self.problem
        idle_ids, idle_capacities = problem.idle or (problem.rights.ids[:0], np.empty(0, np.int64))
        names = pa.concat_arrays([problem.rights.ids, idle_ids])
        load = np.append(self.load, np.zeros(len(idle_ids)))
        capacity = np.append(problem.capacity_array(), idle_capacities)
        if run.is_balanced:
            capacity[:] = load.max(initial=0)
        table = run.table("loads")
        vertex = positions(table["right"].combine_chunks(), names, run.ignore_case)
        is_right = np.isclose(table["load"].to_numpy(), np.append(load, -1)[vertex], rtol=ROUNDING, atol=0)
        is_right &= table["capacity"].to_numpy() == np.append(capacity, -1)[vertex]
        for row in np.flatnonzero(~is_right)[:1].tolist():
            run.faults.append(
                f"loads.csv has another load or capacity for {table['right'][row].as_py()!r} than is true"
            )
        listed = np.bincount(vertex[vertex >= 0], minlength=len(names))
        has_edge = np.append(self.has_edge, np.zeros(len(idle_ids), bool))
        is_optional = ~has_edge if run.is_in_parts else np.arange(len(names)) >= len(self.load)
        expected = ~is_optional | listed[is_optional].any()
        for v in np.flatnonzero(listed != expected)[:1].tolist():
            run.faults.append(f"loads.csv has {listed[v]} rows for {names[v].as_py()!r}")
