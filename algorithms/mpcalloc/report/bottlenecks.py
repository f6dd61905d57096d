"""Use the certificate to explain why some left vertices stay out.

The certificate is a set T of right vertices. A left vertex is *trapped* if it cannot meet its demand outside T. The
trapped vertices and T fall into connected groups. A group that needs more places than its right vertices have is a
*bottleneck*, and the difference stays out in every allocation. The left vertices with no edge form one further group.
"""

from typing import NamedTuple

import numpy as np

from mpcalloc.model.problem import Problem
from mpcalloc.model.solution import Solution
from mpcsim import compiled


class Bottleneck(NamedTuple):
    """The ids in `left` can use only the ids in `right`, which hold `capacity`; at least `shortfall` stay out."""

    left: np.ndarray
    right: np.ndarray
    capacity: int
    shortfall: int


class BottleneckGroups(NamedTuple):
    """The bottlenecks, with the largest shortfall first. Each side's members are listed group after group."""

    lefts: np.ndarray  # how many members each group has on each side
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


def find_groups(solution: Solution) -> BottleneckGroups:
    problem = solution.problem
    cut = np.sort(solution.cut) if solution.summary.max_load is None else solution.cut[:0]
    if (problem.demands > 1).any():  # each neighbour can then be counted only once
        problem = problem.distinct()
    lefts = problem.lefts.count
    in_cut = np.zeros(problem.rights.count, bool)
    in_cut[cut] = True
    is_inside = in_cut[problem.right]
    degree = np.bincount(problem.left, minlength=lefts)
    wanted = np.minimum(problem.lefts.present(problem.left) * problem.demands, np.maximum(degree, 1))
    need = np.maximum(wanted - np.bincount(problem.left[~is_inside], minlength=lefts), 0) * problem.clients

    component = _components(problem.left[is_inside], problem.right[is_inside], need > 0, problem.rights.count)
    count = len(component) + 1
    component[:lefts][degree == 0] = count - 1
    trapped = np.flatnonzero(need > 0)
    of_trapped = component[trapped]
    of_cut = component[cut + lefts]
    capacity = np.bincount(of_cut, problem.capacities[cut], count)
    demand = np.bincount(of_trapped, need[trapped], count).astype(np.int64)

    short = np.flatnonzero(demand > capacity)
    short = short[np.argsort(capacity[short] - demand[short], kind="stable")]
    rank = np.full(count, len(short))
    rank[short] = np.arange(len(short))
    left_counts = np.bincount(of_trapped, minlength=count)[short]
    right_counts = np.bincount(of_cut, minlength=count)[short]
    return BottleneckGroups(
        lefts=left_counts,
        rights=right_counts,
        capacity=capacity[short].astype(np.int64),
        left_members=trapped[np.argsort(rank[of_trapped], kind="stable")][: left_counts.sum()],
        right_members=cut[np.argsort(rank[of_cut], kind="stable")][: right_counts.sum()],
        demand=demand[short],
    )


@compiled
def _components(left: np.ndarray, right: np.ndarray, trapped: np.ndarray, rights: int) -> np.ndarray:
    """Label each left and then each right vertex with the least vertex of its component over the trapped edges."""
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
