"""Seeded days of traffic, in which each pair has a weight and uses some of its server's capacity.

The servers and their capacities depend only on the size and the seed. Each day brings new clients.
"""

from typing import NamedTuple

import numpy as np

from mpcsim import InputError

FAMILIES = "impressions", "adwords", "clicks", "shards"
_LEAST_EDGES = 40  # below this, some families have no server
_CHOICES = 10  # servers that a client draws


class Day(NamedTuple):
    left: np.ndarray  # in order of arrival
    right: np.ndarray
    capacities: np.ndarray  # by right vertex
    weight: np.ndarray
    use: np.ndarray


def check_size(edges: int, *seeds: int) -> None:
    if not _LEAST_EDGES <= edges < 2**31 or min(seeds) < 0:
        raise InputError(f"--edges is from {_LEAST_EDGES} to 2**31 - 1, and --seed and --day are at least 0")


def generate(family: str, edges: int, seed: int = 0, day: int = 0) -> Day:
    """Return one day of a family.

    In `impressions` a server has a contract for a number of clients. In `adwords` a bid is both the gain and what the
    budget pays. In `clicks` the gain is the bid times a chance. In `shards` a client has the same size on any server,
    and a server holds only about forty.
    """
    check_size(edges, seed, day)
    lasting, daily = np.random.default_rng([seed]), np.random.default_rng([seed, day + 1])
    clients = edges // _CHOICES
    servers = max(20, edges // (400 if family == "shards" else 2000))
    popularity = lasting.lognormal(size=servers)
    popularity /= popularity.sum()
    drawn = daily.choice(servers, (clients, _CHOICES), p=popularity)
    left, right = np.divmod(np.unique(np.arange(clients)[:, None] * servers + drawn), servers)
    if family == "shards":
        size = _whole(daily.lognormal(3, 0.7, clients))
        return Day(left, right, np.full(servers, 1000), daily.integers(1, 101, len(left)), size[left])
    rate = lasting.lognormal(3, 0.75, servers)
    bid = _whole(rate[right] * daily.lognormal(0, 0.5, clients)[left] * daily.lognormal(0, 0.5, len(left)))
    fair_share = clients * popularity
    if family == "impressions":
        return Day(left, right, _whole(fair_share * lasting.uniform(0.3, 1.5, servers)), bid, np.ones_like(bid))
    budgets = _whole(fair_share * rate * lasting.uniform(0.5, 5, servers))
    return Day(left, right, budgets, bid if family == "adwords" else _whole(10 * bid * daily.beta(2, 5, len(bid))), bid)


def _whole(amounts: np.ndarray) -> np.ndarray:
    return np.ceil(amounts).astype(np.int64)
