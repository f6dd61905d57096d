"""Every rule on a count of pairs, in one form: a bound on how many of a set of edges are chosen.

On each side the sets nest: a period within a left vertex; a kind within a right vertex, and that within a group.
So together they are one flow network, and the problem has a whole optimum and prices that prove it.
"""

from typing import NamedTuple

import numpy as np

from mpcalloc.model.problem import Labels, Problem, Rules

_MOST = 2**31 - 1  # no count of edges is larger


class Limit(NamedTuple):
    """The sets of one rule, which share no edge. Each is a *node*."""

    of_edge: np.ndarray  # each edge's node, or -1
    least: np.ndarray  # by node, as are the rest
    most: np.ndarray
    parent: np.ndarray  # the node of the next wider rule that it lies within, or -1
    label: np.ndarray  # its period or kind

    def counts(self, edges: np.ndarray) -> np.ndarray:
        """How many of these edges, given by mask or by row, each node has."""
        return np.bincount(self.of_edge[edges] + 1, minlength=len(self.most) + 1)[1:]

    def on_edges(self, values: np.ndarray, default: int | bool) -> np.ndarray:
        return np.append(values, np.array([default], values.dtype))[self.of_edge]


class Limits(NamedTuple):
    left: Limit
    period: Limit
    kind: Limit
    right: Limit
    group: Limit

    @classmethod
    def of(cls, problem: Problem, rules: Rules) -> "Limits":
        right = _plain(problem.right, problem.capacity_array())._replace(least=rules.minimums, parent=rules.groups.of)
        return cls(
            left=_plain(problem.left, problem.demand_array()),
            period=_within(problem.left, problem.right, rules.periods, 1),
            kind=_within(problem.right, problem.left, rules.kinds, rules.kind_limit),
            right=right._replace(least=np.minimum(right.least, _MOST)),
            group=_plain(rules.groups.of[problem.right], rules.group_capacities),
        )

    def after(self, taken: np.ndarray) -> "Limits":
        """What is left once these edges are chosen. A `most` below 0 shows that they are too many."""
        counts = [limit.counts(taken) for limit in self]
        return Limits(
            *(
                limit._replace(least=np.maximum(limit.least - count, 0), most=limit.most - count)
                for limit, count in zip(self, counts, strict=True)
            )
        )

    def have_room(self) -> np.ndarray:
        """For each edge, whether it could be chosen alone."""
        return np.logical_and.reduce([limit.on_edges(limit.most > 0, True) for limit in self])


def _plain(of_edge: np.ndarray, most: np.ndarray) -> Limit:
    none = np.full(len(most), -1)
    return Limit(of_edge, np.zeros(len(most), np.int64), np.minimum(most, _MOST), none, none)


def _within(vertex: np.ndarray, other: np.ndarray, labels: Labels, most: int) -> Limit:
    """A node for each vertex and each label that it meets at the other end of an edge."""
    label = labels.of[other]
    rows = np.flatnonzero(label >= 0)
    keys, nodes = np.unique(vertex[rows].astype(np.int64) << 32 | label[rows], return_inverse=True)
    of_edge = np.full(len(vertex), -1)
    of_edge[rows] = nodes
    return _plain(of_edge, np.full(len(keys), min(most, _MOST)))._replace(parent=keys >> 32, label=keys & 2**32 - 1)


class Flow(NamedTuple):
    """The limits as a network, with an arc for each node of each limit and then one for each edge.

    It runs from the source through left vertices, periods, edges, kinds, right vertices and groups to the sink.
    """

    tail: np.ndarray
    head: np.ndarray
    starts: list[int]  # of each limit's nodes, which are numbered as their arcs are, and of the edges' arcs
    source: int
    sink: int

    @classmethod
    def of(cls, limits: Limits) -> "Flow":
        starts = np.cumsum([0, *(len(limit.most) for limit in limits)]).tolist()
        left, period, kind, right, group, source = starts
        sink = source + 1
        own = np.split(np.arange(source), starts[1:-1])
        from_period = np.where(limits.period.of_edge < 0, left + limits.left.of_edge, period + limits.period.of_edge)
        to_kind = np.where(limits.kind.of_edge < 0, right + limits.right.of_edge, kind + limits.kind.of_edge)
        tails = np.full_like(own[0], source), left + limits.period.parent, own[2], own[3], own[4], from_period
        to_group = np.where(limits.right.parent < 0, sink, group + limits.right.parent)
        heads = own[0], own[1], right + limits.kind.parent, to_group, np.full_like(own[4], sink), to_kind
        return cls(np.concatenate(tails), np.concatenate(heads), starts, source, sink)

    @property
    def rights(self) -> slice:
        return slice(self.starts[3], self.starts[4])

    @property
    def groups(self) -> slice:
        return slice(self.starts[4], self.starts[5])

    @property
    def edges(self) -> slice:
        return slice(self.starts[5], None)
