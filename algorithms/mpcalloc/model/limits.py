"""Rules as data. A *limit* gives each edge a key, and bounds the number of chosen edges that share a key.

    Rule        side    groups              split_by              Key of an edge
    demand      left    -                   -                     left vertex
    capacity    right   -                   -                     right vertex
    group       right   of right vertices   -                     group of the right vertex
    clash       left    -                   period of the right   left vertex, period
    kind        right   -                   kind of the left      right vertex, kind

A `Limit` holds only tables that are indexed by vertex, so an edge's key follows from joining its two ends with those
tables, wherever the edge is stored. A `Partition` is a limit applied to a list of edges. The edges that share a key
form a *part*. All counting goes through `Partition.loads`.
"""

from dataclasses import dataclass, replace
from enum import Enum
from typing import Self

import numpy as np

from mpcalloc.model.rules import Rule
from mpcalloc.model.vertices import Labels, SideName

UNLIMITED = 2**63 - 1
MAX_COUNT = 2**31 - 1  # of the edges of a part, and of the vertices on a side; a larger bound can never bind

Bound = int | np.ndarray  # the same for every part, or one for each vertex or group


class Scope(Enum):
    """How the parts of a limit relate to the vertices of its side, from the narrowest to the widest."""

    WITHIN_VERTEX = 0
    VERTEX = 1
    GROUP = 2


@dataclass(frozen=True, eq=False)
class Limit:
    """At least `least` and at most `most` of the edges with the same key are chosen. An edge with no key is free."""

    rule: Rule
    side: SideName
    least: Bound = 0
    most: Bound = UNLIMITED
    groups: Labels | None = None  # of this side; vertices with the same label share one bound
    split_by: Labels | None = None  # of the other side; a vertex has a separate bound for each label that it meets

    @property
    def scope(self) -> Scope:
        if self.groups is not None:
            return Scope.GROUP
        return Scope.VERTEX if self.split_by is None else Scope.WITHIN_VERTEX

    @property
    def owner_kind(self) -> str:
        """What the bounds belong to: "left" or "right" for vertices, and the rule's name for groups."""
        return self.side if self.groups is None else self.rule.name

    @property
    def is_priced(self) -> bool:
        """Whether a proof lists prices for it. A proof optimises each left vertex's own limits directly instead."""
        return self.side == "right" or self.scope is Scope.GROUP


@dataclass(frozen=True, eq=False)
class Partition:
    """A limit applied to a list of edges. Every array but `of_edge` has one entry for each part."""

    limit: Limit
    of_edge: np.ndarray  # each edge's part, or -1
    owner: np.ndarray  # the vertex or the group that the part belongs to
    label: np.ndarray  # its position in `limit.split_by.names`, or -1
    least: np.ndarray
    most: np.ndarray

    @classmethod
    def of(cls, limit: Limit, own_ends: np.ndarray, other_ends: np.ndarray, vertices: int) -> Self:
        """Apply a limit to edges, given their ends on its side and on the other, and the vertices on its side."""
        owners = vertices if limit.groups is None else len(limit.groups.names)
        of_edge = own_ends if limit.groups is None else limit.groups.of[own_ends]
        owner = np.arange(owners)
        label = np.full(owners, -1)
        if limit.split_by is not None:
            labels = limit.split_by.of[other_ends]
            keyed = np.flatnonzero((labels >= 0) & (of_edge >= 0))
            keys, parts = np.unique(of_edge[keyed].astype(np.int64) << 32 | labels[keyed], return_inverse=True)
            of_edge = np.full(len(own_ends), -1)
            of_edge[keyed] = parts
            owner, label = np.divmod(keys, 2**32)
        least = np.broadcast_to(np.minimum(limit.least, MAX_COUNT), owners)[owner]
        most = np.broadcast_to(np.minimum(limit.most, MAX_COUNT), owners)[owner]
        return cls(limit, of_edge, owner, label, least, most)

    def __len__(self) -> int:
        return len(self.most)

    def loads(self, edges: np.ndarray) -> np.ndarray:
        """Count, for each part, how many of these edges it has. The edges are a mask or a list of positions."""
        return np.bincount(self.of_edge[edges] + 1, minlength=len(self) + 1)[1:]

    def on_edges(self, values: np.ndarray, default: int | bool) -> np.ndarray:
        """Give each edge the value of its part, or the default if it has none."""
        return np.append(values, np.array([default], values.dtype))[self.of_edge]

    def after(self, chosen: np.ndarray) -> Self:
        """Return the bounds that remain once these edges are chosen. A negative `most` shows that they are too many."""
        loads = self.loads(chosen)
        return replace(self, least=np.maximum(self.least - loads, 0), most=self.most - loads)


def have_room(partitions: list[Partition]) -> np.ndarray:
    """Return a mask of the edges that could be chosen on their own without exceeding an upper bound."""
    return np.logical_and.reduce([partition.on_edges(partition.most > 0, True) for partition in partitions])
