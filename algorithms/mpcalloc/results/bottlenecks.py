"""Explain the shortfall from the certificate.

A left vertex whose neighbours all lie in T can use nothing else. Those vertices and T fall into connected
groups, and a group with more left vertices than capacity leaves the difference out, whatever the
allocation. Left vertices with no edge at all are one group with no right vertex.
"""

from typing import NamedTuple

import numpy as np

from mpcalloc.problem import Problem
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
        return [Bottleneck(u, v, int(c), len(u) - int(c)) for u, v, c in zip(*parts, self.capacity, strict=False)]


def find_groups(problem: Problem, cut: np.ndarray) -> Groups:
    lefts, rights = problem.lefts.count, problem.rights.count
    outside = np.ones(rights, bool)
    outside[cut] = False
    trapped = problem.lefts.present(problem.left)
    trapped[problem.left[outside[problem.right]]] = False
    count, group = lefts + rights, _components(problem.left, problem.right, trapped, rights)
    has_edge = np.zeros(lefts, bool)
    has_edge[problem.left] = True
    group[:lefts][~has_edge] = count
    members = np.flatnonzero(trapped), np.sort(cut)
    groups = group[members[0]], group[members[1] + lefts]
    sizes = [np.bincount(each, minlength=count + 1) for each in groups]
    capacity = np.bincount(groups[1], problem.capacity_array()[members[1]], count + 1)
    short = np.flatnonzero(sizes[0] > capacity)
    short = short[np.argsort(capacity[short] - sizes[0][short], kind="stable")]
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
        sizes[0][short],
    )


@compiled
def _components(left: np.ndarray, right: np.ndarray, trapped: np.ndarray, rights: int) -> np.ndarray:
    """For the left vertices and then the right, the least vertex that the trapped vertices' edges join each to."""
    parent = np.arange(len(trapped) + rights)
    for edge in range(len(left)):
        if trapped[left[edge]]:
            a, b = np.int64(left[edge]), right[edge] + len(trapped)
            while parent[a] != parent[b]:  # Rem's union, which splices the two paths as it climbs
                if parent[a] < parent[b]:
                    a, b = b, a
                above, parent[a] = parent[a], parent[b]
                a = above
    for vertex in range(len(parent)):
        parent[vertex] = parent[parent[vertex]]
    return parent
