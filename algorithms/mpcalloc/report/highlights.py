"""What a person wants to know about a solution beyond its summary: choices received, bottlenecks and advice."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpcalloc.model.problem import Problem
from mpcalloc.model.solution import Solution
from mpcalloc.read import ids
from mpcalloc.read.account import some
from mpcalloc.report import ranks
from mpcalloc.report.bottlenecks import BottleneckGroups

SHOWN = 5  # items of a list, in a line of text
MOST_BOTTLENECKS = 15  # in the report
_LONGEST_ID = 40  # characters, in a line of text
_ORDINALS = "first", "second", "third", "fourth", "fifth", "sixth or later"


class BottleneckRow(NamedTuple):
    group: int
    lefts: int
    rights: int
    capacity: int
    shortfall: int
    examples: str  # a few of its right ids


@dataclass(frozen=True)
class Highlights:
    bottlenecks: Sequence[BottleneckRow] = ()  # the largest ones
    ranks: Sequence[int] = ()  # how many got their first choice, their second, and so on
    levels: Sequence[str] = ()  # the words for those choices, if the input had words
    priciest: Sequence[tuple[str, float]] = ()  # the right ids with the highest prices
    helpful_seats: Sequence[str] = ()  # the right ids at which one more seat would help most
    advice: Sequence[str] = ()

    def lines(self) -> list[str]:
        choices = [f"{ordinal} choice" for ordinal in _ORDINALS]
        if self.levels and len(self.levels) <= len(choices):
            choices = list(map(repr, self.levels))
        lists = {
            "Got": [f"{choice} {count:,}" for choice, count in zip(choices, self.ranks, strict=False) if count],
            "One more seat would help most at": [name[:_LONGEST_ID] for name in self.helpful_seats[:SHOWN]],
            "Most sought after, by price": [
                f"{name[:_LONGEST_ID]} ({price:,.4g})" for name, price in self.priciest[:SHOWN] if price > 0
            ],
        }
        return [*(f"{title}: {', '.join(items)}." for title, items in lists.items() if items), *self.advice]


def highlights_of(solution: Solution, groups: BottleneckGroups) -> Highlights:
    return Highlights(
        bottlenecks=_largest_bottlenecks(solution.problem, groups),
        ranks=_ranks(solution),
        levels=solution.problem.levels,
        priciest=_priciest(solution),
        advice=[*_short_of_demand(solution), *_default_capacity_advice(solution)],
    )


def _examples(problem: Problem, side: str, vertices: np.ndarray) -> str:
    names = ids.text_at(problem.lefts if side == "left" else problem.rights, vertices[:SHOWN]).to_pylist()
    shown = ", ".join(name[:_LONGEST_ID] for name in names)
    return f"{shown}, ..." if len(vertices) > SHOWN else shown


def _largest_bottlenecks(problem: Problem, groups: BottleneckGroups) -> list[BottleneckRow]:
    rows = []
    first = 0
    for group, count in enumerate(groups.rights[:MOST_BOTTLENECKS].tolist()):
        capacity = int(groups.capacity[group])
        shortfall = int(groups.demand[group]) - capacity
        examples = _examples(problem, "right", groups.right_members[first : first + count])
        rows.append(BottleneckRow(group + 1, int(groups.lefts[group]), count, capacity, shortfall, examples))
        first += count
    return rows


def _ranks(solution: Solution) -> list[int]:
    problem = solution.problem
    if solution.scores is None or solution.fraction is not None:
        return []
    costs = -problem.weights()
    received = -problem.sign * solution.scores
    places = ranks.places(ranks.best_costs(problem.left, costs, problem.lefts.count)[solution.left], received)
    counts = ranks.RankCounts(
        by_cost=ranks.one_hot(received).sum(axis=0),
        by_place=ranks.one_hot(places).sum(axis=0),
        least_cost=costs.min(initial=np.inf),
        longest_list=np.bincount(problem.left).max(initial=0),
    )
    may_be_ranks = problem.score_name == "cost" and not (costs % 1).any()
    return ranks.combined([counts], costs.max(initial=0) if may_be_ranks else np.inf, bool(problem.levels))


def _priciest(solution: Solution) -> list[tuple[str, float]]:
    """Prices that also count earlier pairs would tell a reader nothing, so those are left out."""
    if solution.prices is None or solution.fraction is not None or solution.summary.kept is not None:
        return []
    problem = solution.problem
    prices = np.where(problem.capacities[solution.prices.parts] > 0, solution.prices.as_floats(), 0)
    top = np.argsort(-prices, kind="stable")[:SHOWN]
    names = ids.text_at(problem.rights, solution.prices.parts[top]).to_pylist()
    return list(zip(names, prices[top].tolist(), strict=True))


def _short_of_demand(solution: Solution) -> list[str]:
    problem = solution.problem
    if solution.fraction is not None or (problem.demands == 1).all() or solution.summary.objective == "weight":
        return []
    received = np.bincount(solution.left, minlength=problem.lefts.count)
    short = np.flatnonzero((received < problem.demands) & problem.lefts.present(problem.left))
    if not len(short):
        return []
    return [
        f"Short of their demand: {some(len(short), solution.summary.nouns[0])} ({_examples(problem, 'left', short)})."
    ]


def _default_capacity_advice(solution: Solution) -> list[str]:
    summary = solution.summary
    capacities = solution.problem.vertex_limit("right").most
    is_default = isinstance(capacities, int) and capacities == 1 and summary.max_load is None
    if not is_default or not summary.edges or 2 * len(solution.unassigned) <= summary.left:
        return []
    server = summary.nouns[1]
    return [f"Most are left out, as each {server} takes only 1; --capacity N or --capacities FILE gives more room."]
