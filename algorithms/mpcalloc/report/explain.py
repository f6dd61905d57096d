"""Answer two questions exactly, on one machine: why a client did not get another server, and where a seat would help.

Each answer is the best cycle through one arc of the residual network. If the objective includes the worst pair, a
change can also move that threshold, and a problem that is not a flow has no such network. Each question is then
answered by solving again. With supplies, a question is about one unit.
"""

import itertools
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mpcalloc.errors import Infeasible
from mpcalloc.model.objective import (
    BestWorstPair,
    DrawPairs,
    KeepEarlierPairs,
    LeastHighestLoad,
    MostPairs,
    ServeByTicket,
)
from mpcalloc.model.problem import Problem
from mpcalloc.model.solution import Solution
from mpcalloc.read import ids
from mpcalloc.read.side_tables import Known
from mpcalloc.report.residual import Change, Residual
from mpcalloc.report.shortest_paths import Meter
from mpcalloc.solve.solver import solve_exactly
from mpcsim import InputError

NOT_EXACT = "the run is not exact, so the optimum was found first; the changes and the moves are from that"
_MOST_IN_REPORT = 10  # seats
_MOST_STAGES_IN_REPORT = 50
_REPORT_UP_TO = 200_000  # edges; for more, the search would take longer than writing the run
_REPORT_ARCS = 10**6  # that the searches for the report may scan, and this many more for each edge:
_REPORT_ARCS_PER_EDGE = 100


class Reassignment(NamedTuple):
    """`old` is None for a left vertex that gains a place, and `new` for one that loses its place."""

    left: Hashable
    old: Hashable
    new: Hashable


class Alternative(NamedTuple):
    """How the optimum changes if a left vertex must get `right`. The changes are None if the rules forbid that."""

    right: Hashable
    size_change: int | None = None
    total_change: float | None = None
    moves: tuple[Reassignment, ...] = ()

    def to_json(self) -> dict[str, object]:
        moves = [{"left": move.left, "from": move.old, "to": move.new} for move in self.moves]
        return self._asdict() | {"moves": moves}


class Seat(NamedTuple):
    """How the optimum changes with one more seat at `right`."""

    right: Hashable
    size_change: int = 0
    total_change: float = 0

    def to_json(self) -> dict[str, object]:
        return self._asdict()


def _ignore(value: object) -> None:
    pass


class Explainer:
    """Answers questions about an optimal allocation.

    Parameters
    ----------
    problem
        A problem whose edges are distinct and sorted.
    units
        Those on each edge in an optimal allocation. If it is None, one is found.
    seed
        That of the run, which decides its lottery.
    meter, on_progress
        Are told of the work of the searches, and of each repeated solve.
    """

    def __init__(
        self,
        problem: Problem,
        units: np.ndarray | None,
        seed: int,
        meter: Meter = _ignore,
        on_progress: Callable[[str], None] = _ignore,
    ) -> None:
        if problem.objective.has(LeastHighestLoad):
            raise InputError(
                "explain is for the runs of solve; a balanced run has no capacities or scores to ask about"
            )
        if problem.uses is not None:
            raise InputError(
                "explain does not go with --use; prices.csv says what one more unit of each budget is worth"
            )
        self.problem = problem
        self.seed = seed
        self.meter = meter
        self.on_progress = on_progress
        self.units = self._optimum(problem) if units is None else units
        self.chosen = self.units > 0
        self._solves_again = problem.objective.has(BestWorstPair) or not problem.is_flow

    def _optimum(self, problem: Problem) -> np.ndarray:
        solution = solve_exactly(problem, self.seed)
        if not solution.summary.proven:
            raise InputError("explain needs optimal allocations, and the integer search for one ran out of time")
        return solution.units_among(problem)

    def _change_to(self, units: np.ndarray) -> Change:
        edges = np.flatnonzero(units != self.units)
        return Change(edges, (units - self.units)[edges])

    @cached_property
    def _residual(self) -> Residual:
        return Residual(self.problem, self.units, self.seed, self.meter)

    def vertex(self, who: Hashable, ignore_case: bool = False) -> int:
        """Return the number of the left vertex with this id."""
        lefts = self.problem.lefts
        known = Known("left", ids.text_of(lefts), ignore_case, lefts.present(self.problem.left))
        name = ids.as_text(np.fromiter([who], object, 1))
        vertex = int(known.find(name)[0])
        if vertex < 0:
            raise InputError(known.complaint(name[0].as_py()))
        return vertex

    def options(self, vertex: int) -> list[Alternative]:
        """Return an alternative for each edge of a left vertex that was not chosen, with the best scores first."""
        problem = self.problem
        edges = np.flatnonzero((problem.left == vertex) & ~self.chosen)
        edges = edges[np.argsort(-problem.weights()[edges], kind="stable")]
        changes = self._edges_that_change(
            edges[~np.isin(edges, problem.forbidden) & (problem.clients[vertex] > 0)].tolist()
        )
        options = []
        for edge, right in zip(edges.tolist(), problem.rights.named(problem.right[edges]).tolist(), strict=True):
            changed = changes.get(edge)
            if changed is None:
                options.append(Alternative(right))
            else:
                options.append(Alternative(right, *self._effect(changed), self._moves(changed)))
        return options

    def seats(self) -> list[Seat]:
        """Return the effect of one more seat at each right vertex, in their order. A closed one is left out."""
        problem = self.problem
        if self._solves_again or problem.objective.is_staged:
            effects = self._seat_effects_by_solving()
        else:
            effects = {
                right: (pairs, problem.sign * weight or 0) for right, pairs, weight in self._residual.improvements()
            }
        rights = np.flatnonzero(problem.rights.present(problem.right) & ~self._is_closed())
        names = problem.rights.named(rights).tolist()
        seats = [Seat(name, *effects.get(right, (0, 0))) for right, name in zip(rights.tolist(), names, strict=True)]
        return seats if problem.unused is None else [*seats, *map(Seat, problem.unused.ids.to_pylist())]

    def _is_closed(self) -> np.ndarray:
        rights = self.problem.partition(self.problem.vertex_limit("right"))
        return np.asarray(rights.loads_with(self.units) < rights.least)

    def tied_lefts(self) -> np.ndarray:
        """Return the left vertices that get something else in some other optimal allocation."""
        return np.unique(self.problem.left[self._residual.tied_edges()])

    def most_helpful(self, seats: list[Seat]) -> list[Seat]:
        """Return the seats that change anything, with the best first."""
        counts_pairs = self.problem.objective.has(MostPairs)

        def gain(seat: Seat) -> tuple[int, float]:
            return seat.size_change if counts_pairs else 0, self.problem.sign * seat.total_change

        return sorted((seat for seat in seats if seat.size_change or seat.total_change), key=gain, reverse=True)

    def _edges_that_change(self, edges: list[int]) -> dict[int, Change | None]:
        """For each edge, return what changes if it is required, or None if it cannot be."""
        if not self._solves_again:
            ordered = sorted(edges, key=lambda edge: self._residual.tail_of(edge))
            return {edge: self._residual.cycle_through(edge) for edge in ordered}
        if self.problem.supplies is not None:
            raise InputError("with supplies, --who does not go with --objective worst, --closable or overlapping rules")
        changes = {}
        for number, edge in enumerate(edges, 1):
            self.on_progress(f"solving again for option {number:,} of {len(edges):,}")
            changes[edge] = self._solved_with(edge)
        return changes

    def _solved_with(self, edge: int) -> Change | None:
        problem = self.problem
        objective = problem.objective
        if not objective.has(KeepEarlierPairs):  # so that few left vertices move
            stages = (stage for stage in objective.stages if not isinstance(stage, ServeByTicket | DrawPairs))
            objective = replace(objective, stages=(*stages, KeepEarlierPairs(np.flatnonzero(self.chosen))))
        try:
            units = self._optimum(replace(problem, required=np.append(problem.required, edge), objective=objective))
        except Infeasible:
            return None
        return self._change_to(units)

    def _seat_effects_by_solving(self) -> dict[int, tuple[int, float]]:
        problem = self.problem
        reach = np.bincount(problem.right, problem.most_units(), problem.rights.count)
        rights = np.flatnonzero((problem.capacities < reach) & ~self._is_closed())
        effects = {}
        for number, right in enumerate(rights.tolist(), 1):
            self.on_progress(f"solving again for seat {number:,} of {len(rights):,}")
            capacities = problem.capacities.copy()
            capacities[right] += 1
            effects[right] = self._effect(self._change_to(self._optimum(problem.with_capacities(capacities))))
        return effects

    def _effect(self, change: Change) -> tuple[int, float]:
        """Return the change of the size and of the total."""
        changed = change.edges
        signs = change.units.tolist()
        if self.problem.scores is None:
            return sum(signs), 0
        precision = self.problem.weight_scale.precision
        grains = precision.in_grains(self.problem.scores[changed])
        total = sum(sign * int(amount) for sign, amount in zip(signs, grains, strict=True))
        return sum(signs), precision.figure(total * precision.grain)

    def _moves(self, change: Change) -> tuple[Reassignment, ...]:
        changed = change.edges
        lefts = self.problem.lefts.named(self.problem.left[changed]).tolist()
        rights = self.problem.rights.named(self.problem.right[changed]).tolist()
        lost = defaultdict[Hashable, list[Hashable]](list)
        gained = defaultdict[Hashable, list[Hashable]](list)
        for left, right, was_chosen in zip(lefts, rights, change.units < 0, strict=True):
            (lost if was_chosen else gained)[left].append(right)
        return tuple(
            Reassignment(left, old, new)
            for left in dict.fromkeys(lefts)
            for old, new in itertools.zip_longest(lost[left], gained[left])
        )


class _TooMuchWork(Exception):
    pass


def _meter_with_limit(arcs: int) -> Meter:
    def meter(scanned: int) -> None:
        nonlocal arcs
        arcs -= scanned
        if arcs < 0:
            raise _TooMuchWork

    return meter


class Findings(NamedTuple):
    """What the residual network of an exact run shows."""

    seats: Sequence[Seat] = ()  # the most helpful ones
    tied_lefts: int = 0  # how many got what they got by a tie that no lottery decided


def findings_of(solution: Solution) -> Findings:
    """Return nothing where the run is not an exact flow, or where the searches would take too much work."""
    objective = solution.problem.objective
    has_cycles = solution.problem.is_flow and not objective.has(LeastHighestLoad) and not objective.has(BestWorstPair)
    if not solution.summary.is_optimal or not has_cycles or len(solution.problem.left) > _REPORT_UP_TO:
        return Findings()
    if objective.has(DrawPairs) or len(objective.stages) > _MOST_STAGES_IN_REPORT:
        return Findings()
    problem = solution.problem.distinct()
    meter = _meter_with_limit(_REPORT_ARCS + _REPORT_ARCS_PER_EDGE * len(problem.left))
    explainer = Explainer(problem, solution.units_among(problem), solution.summary.seed, meter)
    found = Findings()
    with suppress(_TooMuchWork):
        if problem.supplies is None:
            found = Findings(tied_lefts=len(explainer.tied_lefts()))
        if not objective.is_staged:
            found = found._replace(seats=explainer.most_helpful(explainer.seats())[:_MOST_IN_REPORT])
    return found
