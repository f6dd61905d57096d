"""Which choice each client got. The driver and the machines count by these same functions.

Costs of 1, 2, ... are ranks already. Any other score ranks among the distinct scores of its own client.
"""

from typing import NamedTuple

import numpy as np

TOLD = 5  # ranks that are told apart; all later ones are one more


class Survey(NamedTuple):
    """Of some pairs, and of the lists of some clients."""

    by_cost: np.ndarray  # how many pairs have each rank, were the costs ranks
    by_place: np.ndarray  # the same by their place in their client's list
    least_cost: float
    longest_list: int


def best_costs(client: np.ndarray, cost: np.ndarray, clients: int) -> np.ndarray:
    """For each client its least distinct costs, ascending and then infinite."""
    best = np.full((TOLD, clients), np.inf)
    for costs in best:
        np.minimum.at(costs, client, cost)
        worse = cost > costs[client]
        client = client[worse]
        cost = cost[worse]
    return best.T


def both_best(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    costs = np.sort(np.hstack([a, b]), axis=1)
    costs[:, 1:][costs[:, 1:] == costs[:, :-1]] = np.inf
    return np.sort(costs, axis=1)[:, :TOLD]


def places(best: np.ndarray, cost: np.ndarray) -> np.ndarray:
    """From 1, given each pair's cost and its client's best costs."""
    return 1 + (best < cost[:, None]).sum(axis=1)


def told(rank: np.ndarray) -> np.ndarray:
    """A row of flags for each pair, of which that of its rank is set."""
    return np.asarray(rank.clip(1, TOLD + 1)[:, None] == np.arange(1, TOLD + 2))


def counts(parts: list[Survey], largest_whole_cost: float, are_levels: bool) -> list[int]:
    """Costs are ranks if they are whole, from 1, and no higher than a short form or the longest list explains."""
    highest = max(TOLD + 1, *(part.longest_list for part in parts))
    are_ranks = are_levels or (min(part.least_cost for part in parts) == 1 and largest_whole_cost <= highest)
    return list(np.sum([part.by_cost if are_ranks else part.by_place for part in parts], axis=0).tolist())
