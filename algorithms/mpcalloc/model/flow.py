"""Limits as a flow network, which is possible when the limits on each side nest.

Limits nest if each part lies wholly within one part of the next wider limit: a period within its left vertex, or a kind
within its right vertex and that within its group. The problem then has an integral optimum, and prices that prove it.
`Nesting.of` is the one place that decides whether a problem has this form.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mpcalloc.model.limits import Partition, Scope
from mpcalloc.model.vertices import SIDES, SideName
from mpcsim import InputError


@dataclass(frozen=True)
class Nesting:
    """The limits of one side, by scope."""

    within: Partition | None
    vertices: Partition
    groups: Partition | None

    @classmethod
    def of(cls, partitions: list[Partition], side: SideName) -> Self:
        by_scope: dict[Scope, Partition] = {}
        for partition in partitions:
            limit = partition.limit
            if limit.side != side:
                continue
            if limit.scope in by_scope or (limit.groups is not None and limit.split_by is not None):
                raise InputError(f"the rule {limit.rule.name!r} overlaps another rule, which is not supported")
            by_scope[limit.scope] = partition
        return cls(by_scope.get(Scope.WITHIN_VERTEX), by_scope[Scope.VERTEX], by_scope.get(Scope.GROUP))

    @property
    def group_of_vertex(self) -> np.ndarray:
        """Each vertex's group, or -1."""
        labels = None if self.groups is None else self.groups.limit.groups
        return np.full(len(self.vertices), -1) if labels is None else labels.of


@dataclass(frozen=True)
class FlowNetwork:
    """A network with a node for each part of each limit, a source and a sink.

    Flow runs from the source through ever narrower left parts, over an edge, and through ever wider right parts to the
    sink. Arc i carries the load of node i. After those arcs comes one for each edge.
    """

    tail: np.ndarray
    head: np.ndarray
    first_node: dict[Partition, int]
    source: int

    @classmethod
    def of(cls, partitions: list[Partition]) -> Self:
        *starts, source = np.cumsum([0, *map(len, partitions)]).tolist()
        first_node = dict(zip(partitions, starts, strict=True))
        ends = []
        nodes = np.arange(source)
        wider = np.empty(source, np.int64)  # for each node, its neighbour towards the source or the sink
        is_left = np.repeat([partition.limit.side == "left" for partition in partitions], list(map(len, partitions)))
        for side, terminal in zip(SIDES, (source, source + 1), strict=True):
            nesting = Nesting.of(partitions, side)
            vertices = first_node[nesting.vertices] + np.arange(len(nesting.vertices))
            wider[vertices] = terminal
            end = vertices[nesting.vertices.of_edge]
            if (groups := nesting.groups) is not None:
                wider[first_node[groups] + np.arange(len(groups))] = terminal
                is_member = nesting.group_of_vertex >= 0
                wider[vertices[is_member]] = first_node[groups] + nesting.group_of_vertex[is_member]
            if (within := nesting.within) is not None:
                wider[first_node[within] + np.arange(len(within))] = vertices[within.owner]
                end = np.where(within.of_edge < 0, end, first_node[within] + within.of_edge)
            ends.append(end)
        tail = np.append(np.where(is_left, wider, nodes), ends[0])
        head = np.append(np.where(is_left, nodes, wider), ends[1])
        return cls(tail, head, first_node, source)

    @property
    def sink(self) -> int:
        return self.source + 1

    @property
    def edge_arcs(self) -> slice:
        return slice(self.source, None)

    def arcs_of(self, partition: Partition) -> slice:
        """Return the arcs of a partition's parts, which are also the numbers of their nodes."""
        return slice(self.first_node[partition], self.first_node[partition] + len(partition))
