"""Make a serving plan from the prices of a run."""

import numpy as np

from mpcalloc.model.keywords import spelt
from mpcalloc.model.problem import Problem
from mpcalloc.model.solution import Prices, Solution
from mpcalloc.model.summary import Summary
from mpcalloc.read import ids
from mpcalloc.serve.plan import Plan
from mpcalloc.solve.reduced import capacity_prices

_TEMPERATURE = 0.005  # times the mean score of a pair
_SERVABLE = "use", "supply", "supplies", "supply_column"


def unservable(problem: Problem, summary: Summary) -> str | None:
    """Name what a server could not keep, if there is anything. It sees one client at a time, and gives it one pair."""
    names = [spelt(name) for name in problem.rule_flags if name not in _SERVABLE]
    if (problem.demands > 1).any():
        names.append("a demand above 1")
    if summary.objective_name not in ("size", "weight"):
        names.append("balancing" if summary.max_load is not None else f"--objective {summary.objective}")
    return ", ".join(names) or None


def plan_of(problem: Problem, prices: Prices | None, summary: Summary) -> Plan | None:
    """Return None if the run is unservable. Without scores, the prices are those of the size, where a pair weighs 1."""
    if unservable(problem, summary):
        return None
    price = np.zeros(problem.rights.count)
    if prices is not None:
        price[prices.parts] = prices.as_floats().clip(0)
    vertices = np.flatnonzero(problem.rights.present(problem.right))
    names = ids.text_at(problem.rights, vertices).to_pylist()
    capacities = problem.capacities[vertices]
    if problem.unused is not None:
        names += problem.unused.ids.to_pylist()
        capacities = np.append(capacities, problem.unused.capacities)
    price = np.pad(price[vertices], (0, len(names) - len(vertices)))
    mean_score = abs(summary.total) / summary.size if summary.total and summary.size else 1.0
    figures = _TEMPERATURE * mean_score, float(summary.bonus or 0), problem.score_name, problem.uses is not None
    return Plan(tuple(names), price, capacities, *figures)


def plan_of_solution(solution: Solution) -> Plan | None:
    problem = solution.problem
    prices = solution.prices
    if prices is None and problem.has_rules:
        prices = capacity_prices(problem, solution.rule_prices, "size")
    elif prices is None:
        prices = Prices(solution.cut, np.ones(len(solution.cut), np.int64))
    return plan_of(problem, prices, solution.summary)
