"""What a person wants to know about a solution beyond its summary: choices received, bottlenecks and advice."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mpcalloc.model.problem import Problem
from mpcalloc.model.solution import Solution
from mpcalloc.read import ids
from mpcalloc.read.description import some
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

    def choices(self) -> list[tuple[str, int]]:
        """Return each choice that somebody got, in words, and how many did."""
        choices = [f"{ordinal} choice" for ordinal in _ORDINALS]
        if self.levels and len(self.levels) <= len(choices):
            choices = list(map(repr, self.levels))
        return [(choice, count) for choice, count in zip(choices, self.ranks, strict=False) if count]

    def lines(self) -> list[str]:
        lists = {
            "Got": [f"{choice} {count:,}" for choice, count in self.choices()],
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
        advice=[*_unlisted(solution), *_short_of_demand(solution), *_default_capacity_advice(solution)],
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


def are_ranks(problem: Problem) -> bool:
    """Return whether the listed costs are ranks: whole numbers from 1, and none beyond the count of right vertices."""
    if problem.scores is None or problem.score_name != "cost" or not len(problem.scores):
        return False
    costs = problem.scores if problem.unlisted is None else np.delete(problem.scores, problem.unlisted)
    return bool(costs.min(initial=1) == 1 and costs.max(initial=1) <= problem.rights.count and not (costs % 1).any())


def _is_unlisted(solution: Solution) -> np.ndarray:
    problem = solution.problem
    assert problem.unlisted is not None
    return np.isin(problem.positions(solution.left, solution.right), problem.unlisted)


def _without_unlisted(solution: Solution) -> Solution:
    problem = solution.problem
    assert problem.unlisted is not None and problem.scores is not None and solution.scores is not None
    left, right, scores = (np.delete(own, problem.unlisted) for own in (problem.left, problem.right, problem.scores))
    listed = ~_is_unlisted(solution)
    problem = replace(problem, left=left, right=right, scores=scores, unlisted=None)
    return replace(solution, problem=problem, left=solution.left[listed], scores=solution.scores[listed])


def _unlisted(solution: Solution) -> list[str]:
    if solution.problem.unlisted is None or not (is_unlisted := _is_unlisted(solution)).any():
        return []
    lefts = np.unique(solution.left[is_unlisted])
    who = f"{some(len(lefts), solution.summary.nouns[0])} ({_examples(solution.problem, 'left', lefts)})"
    return [f"Placed where they did not ask to be: {who}."]


def _ranks(solution: Solution) -> list[int]:
    problem = solution.problem
    if solution.scores is None or solution.fraction is not None or solution.units is not None:
        return []
    if problem.unlisted is not None:
        return _ranks(_without_unlisted(solution))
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
    """Return the right vertices with the highest prices, and those prices.

    Prices that also count earlier pairs would tell a reader nothing, so those are left out.
    """
    if solution.prices is None or solution.fraction is not None or solution.summary.kept is not None:
        return []
    problem = solution.problem
    is_open = (problem.capacities > 0) & ((solution.loads() > 0) | (not problem.vertex_limit("right").closable))
    prices = np.where(is_open[solution.prices.parts], solution.prices.as_floats(), 0)
    top = np.argsort(-prices, kind="stable")[:SHOWN]
    names = ids.text_at(problem.rights, solution.prices.parts[top]).to_pylist()
    return list(zip(names, prices[top].tolist(), strict=True))


def _short_of_demand(solution: Solution) -> list[str]:
    problem = solution.problem
    if (
        solution.fraction is not None
        or ((problem.demands == 1).all() and problem.supplies is None)
        or solution.summary.objective == "weight"
    ):
        return []
    short = np.flatnonzero(
        (solution.received() < problem.demands * problem.clients.astype(float)) & problem.lefts.present(problem.left)
    )
    if not len(short):
        return []
    return [
        f"Short of their demand: {some(len(short), solution.summary.nouns[0])} ({_examples(problem, 'left', short)})."
    ]


def _default_capacity_advice(solution: Solution) -> list[str]:
    summary = solution.summary
    capacities = solution.problem.vertex_limit("right").most
    is_default = (
        isinstance(capacities, int) and capacities == 1 and summary.max_load is None and summary.is_flow is None
    )
    if not is_default or not summary.edges or 2 * len(solution.unassigned) <= summary.left:
        return []
    server = summary.nouns[1]
    return [f"Most are left out, as each {server} takes only 1; --capacity N or --capacities FILE gives more room."]
