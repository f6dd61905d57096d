"""Why did a client not get another server, and where would one more seat help? Answered exactly, on one machine.

Each answer is the best cycle through one arc of the residual network. Under the objective `worst` a change can move the
threshold too, so there each question is solved anew.
"""

import dataclasses
import itertools
from collections import defaultdict
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from mpcalloc.errors import Infeasible
from mpcalloc.model.problem import MAX_CAPACITY, Problem
from mpcalloc.model.scores import Spread
from mpcalloc.read import ids
from mpcalloc.read.side_tables import Known
from mpcalloc.report.answer import Answer, Optimum, is_optimal
from mpcalloc.report.residual import Residual
from mpcalloc.report.shortest_paths import Meter
from mpcsim import InputError

NOT_EXACT = "the run is not exact, so the optimum was found first; the changes and the moves are from that"
_MOST_IN_REPORT = 10  # seats
_REPORT_UP_TO = 200_000  # edges, from which the search would take longer than writing the run
_REPORT_ARCS_PER_EDGE = 100  # that the report's searches may scan, beyond a fixed allowance
_REPORT_ARCS = 10**6

Row = dict[str, Any]


class _TooMuchWork(Exception):
    pass


def _meter_with_limit(arcs: int) -> Meter:
    def meter(scanned: int) -> None:
        nonlocal arcs
        arcs -= scanned
        if arcs < 0:
            raise _TooMuchWork

    return meter


class Explainer:
    """`chosen` is an optimal allocation; with None, one is found."""

    def __init__(self, problem: Problem, objective: str, chosen: np.ndarray | None, optimum: Optimum) -> None:
        if objective == "load":
            raise InputError(
                "explain is for the runs of solve; a balanced run has no capacities or scores to ask about"
            )
        self.problem = problem
        self.rules = problem.ruled()
        self.objective = objective
        self.optimum = optimum
        self.meter: Meter = lambda scanned: None
        self.on_progress: Callable[[str], None] = lambda text: None  # is told before each repeated solve
        self.chosen = optimum(problem, objective) if chosen is None else chosen

    @cached_property
    def _residual(self) -> Residual:
        return Residual(self.problem, self.rules, self.chosen, self.objective != "weight", self.meter)

    @cached_property
    def _spread(self) -> Spread:
        return self.problem.weighing().spread

    def vertex(self, who: Any, ignore_case: bool = False) -> int:
        lefts = self.problem.lefts
        known = Known("left", ids.text_of(lefts), ignore_case, lefts.present(self.problem.left))
        name = ids.as_text(np.fromiter([who], object, 1))
        if (vertex := int(known.find(name)[0])) < 0:
            raise InputError(known.complaint(name[0].as_py()))
        return vertex

    def options(self, who: Any, ignore_case: bool = False) -> list[Row]:
        """The best scores first."""
        problem = self.problem
        edges = np.flatnonzero((problem.left == self.vertex(who, ignore_case)) & ~self.chosen)
        edges = edges[np.argsort(-problem.weights()[edges], kind="stable")]
        allowed = edges[~self.rules.forbidden[edges]].tolist()
        changes: dict[int, np.ndarray | None] = {}
        if self.objective == "worst":
            for number, edge in enumerate(allowed, 1):
                self.on_progress(f"solving again for option {number:,} of {len(allowed):,}")
                changes[edge] = self._solved_with(edge)
        elif allowed:
            residual = self._residual
            changes = {edge: residual.cycle_through(edge) for edge in sorted(allowed, key=residual.tail_of)}
        rows: list[Row] = []
        for edge, right in zip(edges.tolist(), problem.rights.named(problem.right[edges]).tolist(), strict=True):
            changed = changes.get(edge)
            if changed is None:
                rows.append({"right": right, "size_change": None, "total_change": None, "moves": []})
            else:
                rows.append({"right": right, **self._changes(changed), "moves": self._moves(changed)})
        return rows

    def _solved_with(self, edge: int) -> np.ndarray | None:
        required = self.rules.required.copy()
        required[edge] = True
        earlier = self.chosen if self.rules.earlier is None else self.rules.earlier  # so that few move
        rules = dataclasses.replace(self.rules, required=required, earlier=earlier)
        try:
            return np.flatnonzero(self.optimum(dataclasses.replace(self.problem, rules=rules), "worst") != self.chosen)
        except Infeasible:
            return None

    def _changes(self, changed: np.ndarray) -> Row:
        signs = np.where(self.chosen[changed], -1, 1)
        spread = self._spread
        scores = np.zeros(len(changed)) if self.problem.scores is None else self.problem.scores[changed]
        grains = spread.in_grains(scores)
        total = sum(sign * int(amount) for sign, amount in zip(signs.tolist(), grains, strict=True))
        return {"size_change": int(signs.sum()), "total_change": spread.figure(total * spread.grain)}

    def _moves(self, changed: np.ndarray) -> list[Row]:
        """`from` or `to` is None for one who gains a place, or loses one."""
        lefts = self.problem.lefts.named(self.problem.left[changed]).tolist()
        rights = self.problem.rights.named(self.problem.right[changed]).tolist()
        ends: defaultdict[Any, tuple[list[Any], list[Any]]] = defaultdict(lambda: ([], []))
        for left, right, was_chosen in zip(lefts, rights, self.chosen[changed], strict=True):
            ends[left][0 if was_chosen else 1].append(right)
        return [
            {"left": left, "from": old, "to": new}
            for left, both in ends.items()
            for old, new in itertools.zip_longest(*both)
        ]

    def seats(self) -> list[Row]:
        """In the order of the right vertices."""
        problem = self.problem
        rights = np.flatnonzero(problem.rights.present(problem.right))
        helped = self._seats_solved_anew() if self.objective == "worst" else self._seats_by_cycles()
        names = problem.rights.named(rights).tolist() + (problem.idle[0].to_pylist() if problem.idle else [])
        changes = (helped.get(v) for v in itertools.chain(rights.tolist(), itertools.repeat(-1)))
        nothing = {"size_change": 0, "total_change": 0}
        return [{"right": name, **(change or nothing)} for name, change in zip(names, changes, strict=False)]

    def _seats_by_cycles(self) -> dict[int, Row]:
        return {
            right: {"size_change": pairs, "total_change": self.problem.sign * weight or 0}
            for right, pairs, weight in self._residual.improvements()
        }

    def _seats_solved_anew(self) -> dict[int, Row]:
        problem = self.problem
        helped = {}
        degree = np.bincount(problem.right, minlength=problem.rights.count)
        rights = np.flatnonzero(problem.capacity_array() < np.minimum(degree, MAX_CAPACITY)).tolist()
        for number, v in enumerate(rights, 1):
            self.on_progress(f"solving again for seat {number:,} of {len(rights):,}")
            capacities = problem.capacity_array().copy()
            capacities[v] += 1
            chosen = self.optimum(dataclasses.replace(problem, capacities=capacities), "worst")
            helped[v] = self._changes(np.flatnonzero(chosen != self.chosen))
        return helped


def most_helpful(seats: list[Row], sign: int, objective: str) -> list[Row]:
    """Those that change anything, best first."""

    def gain(seat: Row) -> tuple[float, float]:
        return 0 if objective == "weight" else seat["size_change"], sign * seat["total_change"]

    return sorted((seat for seat in seats if seat["size_change"] or seat["total_change"]), key=gain, reverse=True)


def best_seats(answer: Answer) -> list[tuple[Any, ...]]:
    """Return the most helpful seats for the report of an exact run, or none if finding them takes too much work."""
    problem = answer.problem
    objective = answer.summary.get("objective", "size")
    if not is_optimal(answer.summary) or objective in ("load", "worst") or len(problem.left) > _REPORT_UP_TO:
        return []
    chosen = answer.chosen()
    explainer = Explainer(problem, objective, chosen, lambda *_: chosen)
    explainer.meter = _meter_with_limit(_REPORT_ARCS + _REPORT_ARCS_PER_EDGE * len(chosen))
    try:
        seats = most_helpful(explainer.seats(), problem.sign, objective)
    except _TooMuchWork:
        return []
    shown = ("size_change", "total_change") if problem.score_name else ("size_change",)
    return [(str(seat["right"]), *(seat[key] for key in shown)) for seat in seats[:_MOST_IN_REPORT]]
