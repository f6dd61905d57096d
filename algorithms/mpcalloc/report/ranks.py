"""Count how many left vertices got their first choice, their second, and so on. The driver and the actors both do.

Costs of 1, 2, ... are ranks already. Any other score is ranked among the distinct scores of its own left vertex.
"""

from typing import NamedTuple

import numpy as np

SEPARATE_RANKS = 5  # all later ranks are counted together


class RankCounts(NamedTuple):
    """The counts for some of the pairs, under both ways of ranking them."""

    by_cost: np.ndarray  # taking the costs as ranks
    by_place: np.ndarray  # taking each pair's place in its left vertex's list
    least_cost: float
    longest_list: int


def best_costs(left: np.ndarray, cost: np.ndarray, lefts: int) -> np.ndarray:
    """Return a row for each left vertex with its least distinct costs, ascending and padded with infinity."""
    best = np.full((SEPARATE_RANKS, lefts), np.inf)
    for costs in best:
        np.minimum.at(costs, left, cost)
        worse = cost > costs[left]
        left = left[worse]
        cost = cost[worse]
    return best.T


def both_best(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Merge two results of `best_costs`, as for the pieces of a vertex."""
    costs = np.sort(np.hstack([a, b]), axis=1)
    costs[:, 1:][costs[:, 1:] == costs[:, :-1]] = np.inf
    return np.sort(costs, axis=1)[:, :SEPARATE_RANKS]


def places(best: np.ndarray, cost: np.ndarray) -> np.ndarray:
    """Return each pair's place, from 1, given its cost and its left vertex's best costs."""
    return 1 + (best < cost[:, None]).sum(axis=1)


def one_hot(rank: np.ndarray) -> np.ndarray:
    """Return a row of flags for each pair, in which only the flag of its rank is set."""
    return np.asarray(rank.clip(1, SEPARATE_RANKS + 1)[:, None] == np.arange(1, SEPARATE_RANKS + 2))


def combined(parts: list[RankCounts], largest_whole_cost: float, are_levels: bool) -> list[int]:
    """Add up the counts. Costs count as ranks if they are whole, start at 1, and do not exceed a list's length."""
    highest = max(SEPARATE_RANKS + 1, *(part.longest_list for part in parts))
    are_ranks = are_levels or (min(part.least_cost for part in parts) == 1 and largest_whole_cost <= highest)
    return list(np.sum([part.by_cost if are_ranks else part.by_place for part in parts], axis=0).tolist())
