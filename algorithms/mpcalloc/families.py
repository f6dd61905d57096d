"""Seeded instances: four families to time, and three shapes that break solvers.

Each takes a rough count of edges and a generator. Edges come back distinct, in order of left vertex.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from mpcalloc import traffic
from mpcsim import InputError


class Instance(NamedTuple):
    left: np.ndarray
    right: np.ndarray
    capacities: np.ndarray  # by right vertex


Raw = tuple[np.ndarray, np.ndarray, np.ndarray]


def _ads(edges: int, rng: Generator) -> Raw:
    """Generate impressions that each see a few advertisers.

    The advertisers' popularity follows Zipf's law, and their log-normal budgets add up to the impressions.
    """
    impressions = edges // 5
    advertisers = max(8, impressions // 50)
    seen = rng.geometric(0.2, impressions).clip(max=64)
    by_rank = rng.permutation(advertisers)
    weight = 1 / np.arange(1, advertisers + 1) ** 0.9
    right = by_rank[rng.choice(advertisers, seen.sum(), p=weight / weight.sum())]
    budget = rng.lognormal(size=advertisers)
    return np.arange(impressions).repeat(seen), right, (budget / budget.sum() * impressions).round().clip(min=1)


def _unit(edges: int, rng: Generator) -> Raw:
    """Matching on a uniform random graph with four edges to a vertex."""
    side = edges // 4
    left, right = (rng.integers(side, size=edges) for _ in range(2))
    return left, right, np.ones(side)


def _geo(edges: int, rng: Generator) -> Raw:
    """Generate clients on a torus, each of which sees four nearby servers with room for ten.

    Half of the clients are crowded into 200 cities.
    """
    clients = edges // 4
    width = int((clients / 10) ** 0.5)
    centres = rng.random((200, 2)) * width
    spread_out = rng.random(clients) < 0.5
    place = rng.random((clients, 2)) * width
    in_city = centres[rng.integers(200, size=clients)] + rng.normal(scale=width / 40, size=(clients, 2))
    place[~spread_out] = in_city[~spread_out]
    server = (np.floor(place).astype(np.int64).repeat(4, axis=0) + rng.integers(-2, 3, (4 * clients, 2))) % width
    return np.arange(clients).repeat(4), server @ [width, 1], np.full(width**2, 10)


def _trap(edges: int, rng: Generator) -> Raw:
    """Generate a graph that misleads a greedy choice.

    Many clients have a private server each, and also see eight servers of a small core that the other clients need.
    """
    crowd = edges // 9
    core = crowd // 4
    everyone = np.arange(crowd + core)
    left = np.concatenate([everyone[:crowd].repeat(8), everyone])
    right = np.concatenate([rng.integers(core, size=8 * crowd), np.roll(everyone, -core)])
    return _renamed(left, right, len(everyone), len(everyone), rng)


def _hubs(edges: int, rng: Generator) -> Raw:
    """Generate a graph with two servers of huge degree and capacity, and one client that sees every server."""
    clients = edges // 3
    servers = clients // 2 + 2
    others = np.arange(clients) + 1
    parts = [
        (others, rng.integers(2, size=clients)),
        (others, rng.integers(2, servers, clients)),
        np.broadcast_arrays(0, np.arange(servers)),
        np.broadcast_arrays(others[: clients // 2], 0),
    ]
    capacities = np.ones(servers)
    capacities[:2] = clients // 3, clients // 5
    return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts]), capacities


def _path(edges: int, rng: Generator) -> Raw:
    """Generate one long path, whose perfect matching takes very long augmentations."""
    side = (edges + 1) // 2
    step = np.arange(2 * side - 1)
    return _renamed((step + 1) // 2, step // 2, side, side, rng)


def _ladder(edges: int, rng: Generator) -> Raw:
    """Generate pairs of clients that see their own pair of servers and the next.

    One extra client makes every augmenting path a dead end.
    """
    side = 2 * max(2, edges // 8)
    client, offset = np.divmod(np.arange(4 * side), 4)
    server = client - client % 2 + offset
    left = np.append(client[server < side], [side, side])
    right = np.append(server[server < side], [0, 1])
    return _renamed(left, right, side + 1, side, rng)


def _renamed(left: np.ndarray, right: np.ndarray, lefts: int, rights: int, rng: Generator) -> Raw:
    return rng.permutation(lefts)[left], rng.permutation(rights)[right], np.ones(rights)


FAMILIES: dict[str, Callable[[int, Generator], Raw]] = {
    "ads": _ads,
    "unit": _unit,
    "geo": _geo,
    "trap": _trap,
    "hubs": _hubs,
    "path": _path,
    "ladder": _ladder,
}


def generate(family: str, edges: int, seed: int = 0) -> Instance:
    if family not in FAMILIES:
        raise InputError(f"a family is one of {', '.join([*FAMILIES, *traffic.FAMILIES])}; not {family!r}")
    traffic.check_size(edges, seed)
    left, right, capacities = FAMILIES[family](edges, np.random.default_rng(seed))
    pairs = left.astype(np.int64) << 32 | right
    pairs.sort()
    pairs = pairs[np.append(True, pairs[1:] != pairs[:-1])]
    return Instance((pairs >> 32).astype(np.int32), pairs.astype(np.int32), capacities.astype(np.int64))
