"""Balance a problem that has demands or rules: choose as many pairs as any capacity would allow, with the least load.

Each *trial* gives all right vertices one capacity, and finds the most pairs. The first takes the least capacity whose
seats could hold them. After a trial that fails, its prices say how many pairs one more seat everywhere could add, and
so suggest the next capacity, as in Newton's method. They also prove that its own capacity is too low.
"""

import bisect
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mpcalloc.errors import Infeasible
from mpcalloc.model.flow import Nesting
from mpcalloc.model.objective import KeepEarlierPairs, MostPairs
from mpcalloc.model.problem import Problem
from mpcalloc.model.solution import Prices, Solution
from mpcalloc.solve.listing import collect_prices
from mpcalloc.solve.outcome import HighestLoad, Outcome, within
from mpcalloc.solve.placement import Placed, Started
from mpcalloc.solve.reduced import NetworkPlacement
from mpcalloc.solve.stages import Method, only_required_pairs
from mpcalloc.solve.transport import counting, weighted

LimitPrices = dict[int, Prices]


class _Trial(NamedTuple):
    run: Placed | None  # None if counting alone shows that the minimums cannot be met
    outcome: Outcome  # its size is -1 if they cannot
    prices: LimitPrices


class BalancedPlacement(NetworkPlacement):
    """Its own network has unlimited capacities."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._capacities = problem.limits.index(problem.vertex_limit("right"))
        rights = problem.partition(problem.vertex_limit("right"))
        required = rights.loads(problem.required)
        self._forced_load = int(np.maximum(rights.least, required).max(initial=0))
        self._reach = required + rights.loads(self.network.open_edges)  # each right vertex's greatest load
        self._required = int(required.sum())
        self._last_run: Placed | None = None

    def solve(self, started: Started, method: Method) -> Solution:
        epsilon = started.options.epsilon
        started = replace(started, options=replace(started.options, epsilon=0))
        wanted = self._most_that_lefts_can_take()
        size_prices: LimitPrices = {}
        least = self._least_load_with_seats_for(wanted)
        load = least
        trial = self._try(started, load, wanted)
        if trial.outcome.size < wanted:
            unlimited = self._try(started, None, 0)
            if unlimited.outcome.size < 0:
                raise Infeasible("the rules cannot hold together")
            wanted = int(unlimited.outcome.size)
            size_prices = unlimited.prices
            least = self._least_load_with_seats_for(wanted)
            load = least
            trial = self._try(started, load, wanted)
        every_seat = Prices(np.arange(len(self._reach)), np.ones(len(self._reach), np.int64))
        load_prices = {self._capacities: every_seat}
        enough = max(int(self._reach.max(initial=0)), least)  # a load that is known to suffice
        is_suggested = False  # by prices, so that the load just below is likely to fail
        while True:
            if trial.outcome.size >= wanted:
                enough = load
                if within(enough, least, epsilon):
                    break
                load = enough - 1 if is_suggested else (least + enough - 1) // 2
                is_suggested = False
            else:
                least = load + 1
                load_prices = trial.prices
                load = min(self._next_load(trial, load, wanted), enough)
                is_suggested = trial.outcome.size >= 0
            trial = self._try(started, load, wanted)
        return self._collected(trial, HighestLoad(load, least), {"size": size_prices, "load": load_prices}, epsilon)

    def _most_that_lefts_can_take(self) -> int:
        """Return the bound on the size that follows from the left vertices' own limits."""
        nesting = Nesting.of(self.network.partitions, "left")
        offered = nesting.vertices.loads(self.network.open_edges)
        if (within_vertex := nesting.within) is not None:
            excess = np.maximum(within_vertex.loads(self.network.open_edges) - within_vertex.most, 0)
            offered = offered - np.bincount(within_vertex.owner, excess, len(offered)).astype(np.int64)
        return self._required + int(np.minimum(offered, nesting.vertices.most).sum())

    def _least_load_with_seats_for(self, pairs: int) -> int:
        loads = range(int(self._reach.max(initial=0)) + 1)
        least = bisect.bisect_left(loads, pairs, key=lambda load: int(np.minimum(self._reach, load).sum()))
        return max(least, self._forced_load)

    def _next_load(self, failed: _Trial, load: int, wanted: int) -> int:
        prices = failed.prices.get(self._capacities, Prices.none()).numerators
        slope = int(prices.clip(0).sum())
        if failed.outcome.size < 0 or not slope:
            return 2 * load + 1
        return load + max(1, -(-(wanted - failed.outcome.upper_bound) // slope))

    def _try(self, started: Started, load: int | None, wanted: int) -> _Trial:
        """Find the most pairs at one capacity. Stop early if they are proven to be fewer than wanted."""
        started.job.note("a trial with no capacities" if load is None else f"a trial at the load {load:,}", load=load)
        placement = self if load is None else NetworkPlacement(self.problem.with_capacities(load))
        if placement.network.is_plainly_infeasible():
            return _Trial(None, Outcome(-1, 0), {})
        if self._last_run is not None:
            self._last_run.graph.by_left.drop()
            self._last_run.graph.by_right.drop()
        run = self._last_run = started.place(placement)
        graph = run.graph
        if not graph.edges:
            return _Trial(run, only_required_pairs(run), {})
        outcome = Outcome(-1, 0)
        if graph.starts_feasible or counting.meet_minimums(graph, run.progress, graph.lefts):
            outcome = counting.most_pairs(graph, run.progress, 0, wanted)
        return _Trial(run, outcome, placement.network.translated(collect_prices(graph, "size_price")))

    def _collected(self, trial: _Trial, loads: HighestLoad, proofs: dict[str, LimitPrices], epsilon: float) -> Solution:
        run = trial.run
        assert run is not None and isinstance(run.placement, NetworkPlacement)
        placement = run.placement
        outcome = trial.outcome
        if self.objective.has(KeepEarlierPairs) and run.graph.edges:
            outcome = weighted.best_total(run, outcome, MostPairs(exact=True))
        run = replace(run, options=replace(run.options, epsilon=epsilon))
        solution = placement.collect(run, replace(outcome, highest=loads))
        highest = int(solution.loads().max(initial=0))
        certificate = proofs["load"].get(self._capacities, Prices.none())
        summary = replace(solution.summary, max_load=highest, ratio=highest / loads.lower_bound if highest else 1.0)
        return replace(
            solution,
            problem=self.problem.with_capacities(highest),
            cut=certificate.parts[(certificate.numerators > 0) & self.problem.rights.present(self.problem.right)],
            rule_prices={**solution.rule_prices, **proofs},
            summary=summary,
        )
