"""Drive the sweeps, the rounding and the bound until the gap is proven, and search if they leave it open."""

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

import mpcsim
from mpcalloc.model.scores import ScorePrecision, as_fractions
from mpcalloc.model.solution import Prices
from mpcalloc.solve.budgets import bound, finish, rounding, sweeps
from mpcalloc.solve.budgets.state import BudgetGraph
from mpcalloc.solve.budgets.sweeps import Schedule
from mpcalloc.solve.columns import EdgeColumns, LeftColumns
from mpcalloc.solve.listing import exact_totals
from mpcalloc.solve.outcome import Outcome, Storage, Totals
from mpcalloc.solve.placement import Started
from mpcsim import Block

_COLD_START = Schedule(70, 1.0, 0.02)
_WARM_START = Schedule(25, 0.1, 0.02)
_RETRIES = Schedule(40, 0.08, 0.008), Schedule(80, 0.2, 0.003)  # while the gap is open
_BEST_FLOW = "best flow"


@dataclass
class _Best:
    """The best allocation and the best bound so far. Totals include the required pairs."""

    size: int = 0
    total: int | None = None  # in grains
    bound: Fraction | None = None  # in weight

    def totals(self, grain: Fraction) -> Totals:
        assert self.total is not None and self.bound is not None
        return Totals(self.total * grain, self.bound // grain * grain)


def solve(run: Started, budgets: BudgetGraph) -> tuple[Outcome, dict[str, dict[int, Prices]]]:
    """Leave the allocation as the edges' `flow`. Return what it achieves, and the prices of its proof."""
    graph = budgets.graph
    has_scores = bool(run.placement.size.score_name)
    precision = run.placement.size.weight_scale.precision if has_scores else ScorePrecision(largest=1)
    if not has_scores:
        graph = replace(graph, required_grains=graph.required)
        budgets = replace(budgets, graph=graph)
    best = _Best()
    typical = sweeps.begin(budgets)
    most_pairs = _most_pairs(budgets)
    for schedule in (_COLD_START if graph.start_bonus is None else _WARM_START, *_RETRIES):
        sweeps.run(budgets, schedule, typical)
        _improve_bound(budgets, best, precision.grain)
        rounding.run(budgets, schedule.last * typical)
        _keep_if_better(budgets, best, precision, has_scores)
        run.progress.report(best.size, most_pairs)
        if best.totals(precision.grain).prove(run.options.epsilon):
            break
    graph.job.compute(_return_to_best_flow)
    prices = _collect_prices(budgets)
    totals = best.totals(precision.grain)
    outcome = Outcome(best.size, most_pairs, Storage.FLOW, totals)
    if not totals.prove(run.options.epsilon):
        outcome = _searched(run, budgets, best, precision, outcome)
    assert outcome.totals is not None
    if has_scores:
        return outcome, {"total": prices}
    return replace(outcome, upper_bound=int(outcome.totals.bound), totals=None), {"size": prices}


def _most_pairs(budgets: BudgetGraph) -> int:
    """Return the bound on the size that follows from the left vertices alone."""
    graph = budgets.graph
    graph.by_left.reduce("limit", "sum", "load", 1)
    return int(mpcsim.total(graph.job, _places_of_lefts)) + graph.required


def _improve_bound(budgets: BudgetGraph, best: _Best, grain: Fraction) -> None:
    graph = budgets.graph
    value = bound.evaluate(budgets) + graph.required_grains * grain
    graph.table.drop(EdgeColumns.reduced.name)
    if best.bound is None or value < best.bound:
        best.bound = value
        graph.job.compute(bound.keep_as_proof, budgets.routes)


def _measure(budgets: BudgetGraph, precision: ScorePrecision, has_scores: bool) -> tuple[int, int]:
    graph = budgets.graph
    size, total = exact_totals(graph, precision)
    return size + graph.required, (total if has_scores else size) + graph.required_grains


def _keep_if_better(budgets: BudgetGraph, best: _Best, precision: ScorePrecision, has_scores: bool) -> None:
    size, total = _measure(budgets, precision, has_scores)
    if best.total is None or total > best.total:
        best.size = size
        best.total = total
        budgets.graph.job.compute(_keep_flow)


def _searched(run: Started, budgets: BudgetGraph, best: _Best, precision: ScorePrecision, outcome: Outcome) -> Outcome:
    """Improve the outcome by an integer search over the edges in doubt.

    A better allocation may bring the total within the gap of the prices' own bound, which then is the proof.
    """
    assert best.total is not None and best.bound is not None and outcome.totals is not None
    options = run.options
    grain = precision.grain
    budgets.graph.job.compute(bound.return_to_proof, budgets.routes)
    bound.evaluate(budgets)
    gap = best.bound - best.total * grain
    found = finish.search(budgets, precision, best.total, gap, options.epsilon, options.time_limit)
    if found is None:
        run.progress.note("the prices leave a gap, and the edges in doubt are too many for an integer search")
        return outcome
    run.progress.note(f"the prices left a gap, so {found.edges:,} edges in doubt were searched on the driver")
    totals = outcome.totals
    if found.has_improved:
        size, total = _measure(budgets, precision, bool(run.placement.size.score_name))
        totals = totals._replace(total=total * grain)
        outcome = replace(outcome, size=size, totals=totals)
    if totals.prove(options.epsilon) or found.bound is None:
        return outcome
    return replace(outcome, totals=totals._replace(bound=min(totals.bound, found.bound * grain)), proof="search")


def _collect_prices(budgets: BudgetGraph) -> dict[int, Prices]:
    """Bring the proven prices of each limit to the driver.

    The groups' route has one more key than there are groups, for the edges that have none.
    """
    collected = {}
    for limit in budgets.limits:
        rows = limit.route.collect(limit.route.name, "proven price")
        prices = np.zeros(len(limit.partition) + 1)
        prices[rows[limit.route.name]] = rows["proven price"]
        numerators, denominator = as_fractions(prices[:-1])
        collected[limit.place] = Prices(np.arange(len(numerators)), numerators, Fraction(1, denominator))
    return collected


def _places_of_lefts(block: Block) -> np.ndarray:
    lefts = LeftColumns(block)
    return lefts.sums(np.minimum(lefts.pop(LeftColumns.load), lefts.most))


def _keep_flow(block: Block) -> None:
    edges = EdgeColumns(block)
    edges.rows[_BEST_FLOW] = edges.pop(EdgeColumns.flow)


def _return_to_best_flow(block: Block) -> None:
    edges = EdgeColumns(block)
    edges.flow = edges.rows.pop(_BEST_FLOW)
