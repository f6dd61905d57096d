"""Solve a problem that is not a flow by an integer search, on one machine: the driver.

Each stage of the objective is an integer program, in which every earlier stage must keep its value. The edges are given
to the search in order of their ids, so that the order of the input cannot decide a tie. With a lottery the left
vertices are in order of their tickets instead, so that no bias of the search can favour an id.
"""

import bisect
import time
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pyarrow.compute as pc

import mpcsim
from mpcalloc.errors import Infeasible
from mpcalloc.model import gains
from mpcalloc.model.integer_program import Found, IntegerProgram, Relaxation, exact_sum
from mpcalloc.model.limits import Partition
from mpcalloc.model.objective import (
    BestTotal,
    BestWorstPair,
    DrawPairs,
    KeepEarlierPairs,
    MostPairs,
    ServeByTicket,
    Stage,
)
from mpcalloc.model.options import Options
from mpcalloc.model.problem import Problem, pair_keys
from mpcalloc.model.scores import WeightScale
from mpcalloc.model.solution import Prices, Solution
from mpcalloc.model.vertices import SIDES, VertexSet
from mpcalloc.read import ids
from mpcalloc.read.grid import numpy, texts
from mpcalloc.solve.direct import DirectPlacement
from mpcalloc.solve.outcome import Outcome, Storage, Totals
from mpcalloc.solve.placement import JobPlan, Started
from mpcalloc.solve.reduced import ruled_solution
from mpcalloc.solve.sizing import MOST_TO_SEARCH, SEARCH_WORDS
from mpcalloc.solve.stages import Method
from mpcalloc.solve.summary import summarise

_DRAW_BITS = 14  # of a pair's draw that the search uses, since HiGHS cannot tell much finer sums apart
_DRAW_GAP = 0.5  # Any allocation that is nearly the best for the draws is as fair, and is found much faster.
_MOST_COMBINED = 2**30  # the largest sum of two stages in one search, so that HiGHS's tolerances stay below 1
_SECONDS_FOR_PRICES = 10  # for a relaxation, if the time limit is less
_NEEDS_SEARCH = "--closable, overlapping rules, and --use beside some rules and objectives need an integer search"


class SearchPlacement(DirectPlacement):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        if len(problem.left) > MOST_TO_SEARCH:
            raise mpcsim.InputError(
                f"{_NEEDS_SEARCH} on one machine, which takes up to {MOST_TO_SEARCH:,} edges; this problem has "
                f"{len(problem.left):,}, and the rules {', '.join(problem.rule_flags)}"
            )
        self.size = self.size._replace(has_rules=True, needs_search=True)

    def plan(self, options: Options, cluster: mpcsim.Cluster) -> JobPlan:
        words = SEARCH_WORDS * self.size.edges
        budget = cluster.budget_for(self.size.vertices)
        if budget is not None and budget < words:
            raise mpcsim.InputError(f"{_NEEDS_SEARCH} on one machine, so this problem needs --words {words} or more")
        return JobPlan(self.size.vertices, lambda machines, _: words, {})

    def solve(self, started: Started, method: Method) -> Solution:
        problem = self.problem
        search = _Search(problem, started.options)
        for stage in problem.objective.stages:
            search.run(stage)
        outcome, rule_prices = search.outcome()
        started.progress.note(f"an integer search on the driver solved all {len(problem.left):,} edges at once")
        if search.is_cut_short:
            started.progress.note(f"the search reached its --time-limit of {started.options.time_limit:g} seconds")
        units = search.units_in_input_order()
        chosen = np.flatnonzero(units)
        pairs = problem.left[chosen], problem.right[chosen], chosen[:0]
        solution = Solution(problem, *pairs, summarise(started, outcome), started.job.audit, units=units[chosen])
        solution = ruled_solution(solution, problem, rule_prices, outcome)
        return self.with_remarks(_with_closed(solution))


def _with_closed(solution: Solution) -> Solution:
    problem = solution.problem
    limit = problem.vertex_limit("right")
    if not limit.closable:
        return solution
    closed = np.flatnonzero((np.asarray(limit.least) > 0) & (solution.loads() == 0))
    names = tuple(ids.text_at(problem.rights, closed).to_pylist())
    return replace(solution, summary=replace(solution.summary, closed=names))


def _places_by_id(side: VertexSet) -> np.ndarray:
    return np.argsort(numpy(pc.sort_indices(ids.text_of(side))))


def _parts_in_order(partition: Partition, owners: np.ndarray) -> np.ndarray:
    """Return a partition's parts in order of their owners and labels. `owners` gives the place of each vertex."""
    limit = partition.limit
    if limit.groups is not None:
        owners = _places_by_id(VertexSet(len(limit.groups.names), texts(list(limit.groups.names))))
    names = [] if limit.split_by is None else list(limit.split_by.names)
    labels = np.append(_places_by_id(VertexSet(len(names), texts(names))), 0)
    return np.lexsort([labels[partition.label], owners[partition.owner]])


def _reordered(partition: Partition, edges: np.ndarray, parts: np.ndarray) -> Partition:
    of_edge = partition.on_edges(np.argsort(parts), -1)[edges]
    by_part = (values[parts] for values in (partition.owner, partition.label, partition.least, partition.most))
    by_edge = (None if values is None else values[edges] for values in (partition.most_units, partition.uses))
    return Partition(partition.limit, of_edge, *by_part, *by_edge)


class _Search:
    """Everything in it is in order of id: the edges, and the parts of each limit."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem = problem
        self.options = options
        self.deadline = time.monotonic() + options.time_limit
        places = {side: _places_by_id(problem.side(side)[0]) for side in SIDES}
        if problem.id_hashes is not None:
            tickets = gains.tickets(problem.id_hashes[0], options.seed)
            places["left"] = np.argsort(np.lexsort([places["left"], tickets]))
        self.edges = np.argsort(pair_keys(places["left"][problem.left], places["right"][problem.right]))
        partitions = problem.partitions()
        self.parts = [_parts_in_order(partition, places[partition.limit.side]) for partition in partitions]
        ordered = [_reordered(each, self.edges, parts) for each, parts in zip(partitions, self.parts, strict=True)]
        units = problem.most_units()
        bounds = units * problem.mask(problem.required), units * ~problem.mask(problem.forbidden)
        self.all_allocations = IntegerProgram(ordered, bounds[0][self.edges], bounds[1][self.edges])
        self.program = replace(self.all_allocations, floors=[])
        self.facts = gains.EdgeFacts(*(values[self.edges] for values in problem.edge_facts(options.seed)))
        self.units = self.program.lower if self.program.is_feasible(self.program.lower) else None
        self.bounds: dict[Stage, int | None] = {}  # that the search proved
        self.found_early: dict[Stage, Found] = {}  # by the search of the stage before
        self.is_cut_short = False

    def _seconds(self) -> float:
        return max(self.deadline - time.monotonic(), 0)

    def _gain(self, stage: Stage) -> np.ndarray:
        """Return what each edge is worth in a stage.

        The tickets become their ranks, which serves the vertices in the same order with smaller numbers.
        """
        gain = gains.gains(stage, self.facts, self.problem.weight_scale)
        if isinstance(stage, ServeByTicket):
            return np.unique(gain, return_inverse=True)[1] + 1
        return gain >> gains.LOTTERY_BITS - _DRAW_BITS if isinstance(stage, DrawPairs) else gain

    def run(self, stage: Stage) -> None:
        if isinstance(stage, BestWorstPair):
            self._best_worst_pair()
            return
        gain = self._gain(stage)
        tolerance = self._gap_for(stage)
        found = self.found_early.pop(stage, None) or self._with_next_total(stage, gain)
        if found is None and self.program.floors and self._is_best_already(gain):
            found = Found(self.units, exact_sum(gain, self.units_so_far))
        found = found or self.program.maximise(gain, self._seconds(), 0.99 * tolerance)
        if found.is_infeasible and self.units is None:
            raise Infeasible("the rules cannot hold together")
        candidates = [units for units in (found.units, self.units) if units is not None]
        if not candidates:
            raise mpcsim.Error(
                f"the integer search found no allocation in {self.options.time_limit:g} seconds; raise --time-limit"
            )
        self.units = max(candidates, key=lambda units: exact_sum(gain, units))
        value = exact_sum(gain, self.units)
        self.bounds[stage] = None if found.bound is None else max(found.bound, value)
        self.is_cut_short |= found.bound is None or found.bound - value > Fraction(tolerance) * abs(value)
        self.program.floors.append((gain, value))

    def _with_next_total(self, stage: Stage, count: np.ndarray) -> Found | None:
        """Seek the most pairs and the exact total that follows them in one search, if their numbers are small enough.

        A pair is then worth more than any difference of totals. HiGHS is much slower at the count alone, since all of
        its choices tie.
        """
        stages = self.problem.objective.stages
        following = next(iter(stages[stages.index(stage) + 1 :]), None)
        if not isinstance(stage, MostPairs) or not isinstance(following, BestTotal) or self._gap_for(following):
            return None
        gain = self._gain(following)
        span = exact_sum(abs(gain), self.program.upper)
        if span * max(exact_sum(count, self.program.upper), 1) > _MOST_COMBINED:
            return None
        worth = span + 1
        found = self.program.maximise(worth * count + gain, self._seconds())
        if found.units is None or found.bound is None:
            return found._replace(bound=None)
        pairs = exact_sum(count, found.units)
        if self.units is None or pairs >= exact_sum(count, self.units):
            self.found_early[following] = Found(found.units, found.bound - worth * pairs)
        if found.bound == exact_sum(worth * count + gain, found.units):
            return Found(found.units, pairs)
        least_total = exact_sum(np.minimum(gain, 0), self.program.upper)
        return Found(found.units, (found.bound - least_total) // worth)

    @property
    def units_so_far(self) -> np.ndarray:
        assert self.units is not None
        return self.units

    def _is_best_already(self, gain: np.ndarray) -> bool:
        """HiGHS takes no starting point through SciPy, and may need long to find again what is known."""
        return exact_sum(gain, self.units_so_far) >= self.program.relaxed(gain, self._seconds()).bound

    def _gap_for(self, stage: Stage) -> float:
        if isinstance(stage, DrawPairs):
            return _DRAW_GAP
        return self.options.epsilon if stage is self.problem.objective.stages[-1] else 0.0

    def _best_worst_pair(self) -> None:
        """Find, by bisection, the highest weight such that the edges below it are not needed."""
        weights = self.facts.weight
        thresholds = np.unique(weights)[::-1].tolist()

        def without_worse(threshold: float) -> IntegerProgram:
            return replace(self.program, upper=self.program.upper * (weights >= threshold))

        def suffices(threshold: float) -> bool:
            program = without_worse(threshold)
            if self.units is not None and program.is_feasible(self.units):
                return True
            if (program.lower > program.upper).any():
                return False
            found = program.maximise(np.zeros(len(weights), int), self._seconds())
            self.is_cut_short |= found.units is None and not found.is_infeasible
            self.units = self.units if found.units is None else found.units
            return found.units is not None

        if thresholds:
            self.program = without_worse(thresholds[bisect.bisect_left(thresholds, True, key=suffices)])

    def units_in_input_order(self) -> np.ndarray:
        return self.units_so_far[np.argsort(self.edges)]

    def outcome(self) -> tuple[Outcome, dict[str, dict[int, Prices]]]:
        """Return what was achieved, and the prices of the relaxations. The search's bounds count only if needed."""
        assert self.units is not None
        objective = self.problem.objective
        seconds = max(self._seconds(), _SECONDS_FOR_PRICES)
        ones = np.ones(len(self.units), np.int64)
        size = int(self.units.sum())
        of_size = self.all_allocations.relaxed(ones, seconds)
        prices = {"size": self._prices(of_size, Fraction(1))}
        outcome = Outcome(size, of_size.bound, Storage.FLOW)
        is_one_total = not (objective.is_staged or objective.has(KeepEarlierPairs) or objective.has(BestWorstPair))
        if self.problem.score_name:
            scale = WeightScale(self.problem.weight_scale.precision)
            gain = gains.gains(BestTotal(), self.facts, scale)
            total = exact_sum(gain, self.units) * scale.grain
            outcome = replace(outcome, totals=Totals(total, total))
            if is_one_total:
                floors = [(ones, size)] if objective.has(MostPairs) else []
                of_total = replace(self.all_allocations, floors=floors).relaxed(gain, seconds)
                bonus = Fraction(sum(of_total.bonuses), of_total.denominator) * scale.grain
                outcome = replace(outcome, totals=Totals(total, of_total.bound * scale.grain, bonus))
                prices["total"] = self._prices(of_total, scale.grain)
        if is_one_total and outcome.is_proven(objective, self.options.epsilon):
            return outcome, prices
        outcome = self._with_bounds_of_search(outcome)
        return replace(outcome, proof="search", is_cut_short=self.is_cut_short and not is_one_total), prices

    def _with_bounds_of_search(self, outcome: Outcome) -> Outcome:
        size_bounds = [
            bound for stage, bound in self.bounds.items() if isinstance(stage, MostPairs) and bound is not None
        ]
        outcome = replace(outcome, upper_bound=min([outcome.upper_bound, *size_bounds]))
        bound = self.bounds.get(BestTotal())
        if outcome.totals is None or bound is None or outcome.totals.bound == outcome.totals.total:
            return outcome
        searched = bound * self.problem.weight_scale.precision.grain
        return replace(outcome, totals=outcome.totals._replace(bound=min(outcome.totals.bound, searched)))

    def _prices(self, relaxation: Relaxation, grain: Fraction) -> dict[int, Prices]:
        """Convert the relaxation's prices into those of the proof.

        A proof lists the price of a budget for each unit of use, where the relaxation has it for each grain.
        """
        prices = {}
        for place, (limit, parts) in enumerate(zip(self.problem.limits, self.parts, strict=True)):
            if limit.is_priced:
                factor = self.problem.use_scale.grain.denominator if limit.counts_use else 1
                numerators = relaxation.prices[place][np.argsort(parts)] * factor
                prices[place] = Prices(np.arange(len(parts)), numerators, grain / relaxation.denominator)
        return prices
