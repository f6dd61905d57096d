"""Explain the shortfall from the certificate.

A left vertex whose neighbours all lie in T can use nothing else. Those vertices and T fall into connected
groups, and a group with more left vertices than capacity leaves the difference out, whatever the
allocation. Left vertices with no edge at all are one group with no right vertex. With demands, a left
vertex counts for the places that it cannot find outside T.
"""

from typing import NamedTuple

import numpy as np

from mpcalloc.model.problem import Problem
from mpcsim import compiled


class Bottleneck(NamedTuple):
    """The ids in `left` can use only the ids in `right`, which hold `capacity`; at least `shortfall` stay out."""

    left: np.ndarray
    right: np.ndarray
    capacity: int
    shortfall: int


class Groups(NamedTuple):
    """Groups in order of shortfall. Each side's members are listed group after group."""

    lefts: np.ndarray  # counts
    rights: np.ndarray
    capacity: np.ndarray
    left_members: np.ndarray
    right_members: np.ndarray
    demand: np.ndarray  # places that the group's left vertices can find nowhere else

    def named(self, problem: Problem) -> list[Bottleneck]:
        parts = []
        for side, members, counts in (
            (problem.lefts, self.left_members, self.lefts),
            (problem.rights, self.right_members, self.rights),
        ):
            parts.append(np.split(side.named(members), np.cumsum(counts))[:-1])
        return [
            Bottleneck(u, v, int(c), int(d - c)) for u, v, c, d in zip(*parts, self.capacity, self.demand, strict=False)
        ]


def find_groups(problem: Problem, cut: np.ndarray) -> Groups:
    lefts = problem.lefts.count
    rights = problem.rights.count
    outside = np.ones(rights, bool)
    outside[cut] = False
    left = problem.left
    right = problem.right
    need = problem.lefts.present(problem.left) * problem.demand_array()
    if need.max(initial=0) > 1:  # each neighbour outside T meets one demand, and no more than the others can be met
        left, right = np.divmod(np.unique(left.astype(np.int64) << 32 | right), 2**32)
        need = np.minimum(need, np.maximum(np.bincount(left, minlength=lefts), 1))
    need = np.maximum(need - np.bincount(left[outside[right]], minlength=lefts), 0)
    trapped = need > 0
    inside = ~outside[right]
    count = lefts + rights
    group = _components(left[inside], right[inside], trapped, rights)
    has_edge = np.zeros(lefts, bool)
    has_edge[problem.left] = True
    group[:lefts][~has_edge] = count
    members = np.flatnonzero(trapped), np.sort(cut)
    groups = group[members[0]], group[members[1] + lefts]
    sizes = [np.bincount(each, minlength=count + 1) for each in groups]
    capacity = np.bincount(groups[1], problem.capacity_array()[members[1]], count + 1)
    demand = np.bincount(groups[0], need[members[0]], count + 1).astype(np.int64)
    short = np.flatnonzero(demand > capacity)
    short = short[np.argsort(capacity[short] - demand[short], kind="stable")]
    rank = np.full(count + 1, len(short))
    rank[short] = np.arange(len(short))
    ordered = (
        each[np.argsort(rank[of], kind="stable")][: size[short].sum()]
        for each, of, size in zip(members, groups, sizes, strict=True)
    )
    return Groups(
        sizes[0][short],
        sizes[1][short],
        capacity[short].astype(np.int64),
        next(ordered),
        next(ordered),
        demand[short],
    )


@compiled
def _components(left: np.ndarray, right: np.ndarray, trapped: np.ndarray, rights: int) -> np.ndarray:
    """For the left vertices and then the right, the least vertex that the trapped vertices' edges join each to."""
    parent = np.arange(len(trapped) + rights)
    for edge in range(len(left)):
        if trapped[left[edge]]:
            a = np.int64(left[edge])
            b = right[edge] + len(trapped)
            while parent[a] != parent[b]:  # Rem's union, which splices the two paths as it climbs
                if parent[a] < parent[b]:
                    a, b = b, a
                above = parent[a]
                parent[a] = parent[b]
                a = above
    for vertex in range(len(parent)):
        parent[vertex] = parent[parent[vertex]]
    return parent
