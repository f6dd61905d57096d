"""Rules as data. A *limit* gives each edge a key, and bounds the number of chosen edges that share a key.

    Rule        side    groups              split_by              Key of an edge
    demand      left    -                   -                     left vertex
    capacity    right   -                   -                     right vertex
    budget      right   -                   -                     right vertex; each pair counts its use
    group       right   of right vertices   -                     group of the right vertex
    clash       left    -                   period of the right   left vertex, period
    kind        right   -                   kind of the left      right vertex, kind

A `Limit` holds only tables that are indexed by vertex, so an edge's key follows from joining its two ends with those
tables, wherever the edge is stored. A `Partition` is a limit applied to a list of edges. The edges that share a key
form a *part*. All counting goes through a partition.

A left vertex with a *supply* stands for that many identical clients. An edge can then carry as many *units*, and the
limits of the left side hold for each client.
"""

from dataclasses import dataclass, replace
from enum import Enum
from typing import Self

import numpy as np

from mpcalloc.model.rules import Rule
from mpcalloc.model.uses import UseScale
from mpcalloc.model.vertices import Labels, SideName

UNLIMITED = 2**63 - 1
MAX_COUNT = 2**31 - 1  # of the edges of a part, and of the vertices on a side; a larger bound can never bind
MAX_UNITS = 2**52  # that all the edges together can carry, so that a double holds every count exactly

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
    counts_use: bool = False  # a pair counts its use instead of 1, and `most` may have decimals
    closable: bool = False  # a part may also have no pair at all, whatever its `least`
    crosses: bool = False  # it does not nest with another limit of the same rule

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
        return self.side == "right" or self.scope is Scope.GROUP or self.crosses

    @property
    def keeps_a_flow(self) -> bool:
        """Whether a network flow can express it."""
        return not (self.counts_use or self.closable or self.crosses)


@dataclass(frozen=True, eq=False)
class Partition:
    """A limit applied to a list of edges. The four arrays after `of_edge` have one entry for each part."""

    limit: Limit
    of_edge: np.ndarray  # each edge's part, or -1
    owner: np.ndarray  # the vertex or the group that the part belongs to
    label: np.ndarray  # its position in `limit.split_by.names`, or -1
    least: np.ndarray
    most: np.ndarray
    most_units: np.ndarray | None = None  # that each edge can carry; None stands for 1
    uses: np.ndarray | None = None  # what a unit on each edge counts, in whole grains of use; None stands for 1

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
        least, most = (np.broadcast_to(bound, owners)[owner] for bound in (limit.least, limit.most))
        return cls(limit, of_edge, owner, label, least, most)

    def counting_pairs(self) -> Self:
        """Reduce the bounds to the most pairs that a part can have."""
        return replace(self, least=np.minimum(self.least, MAX_COUNT), most=np.minimum(self.most, MAX_COUNT))

    def counting_units(self, most_units: np.ndarray, supplies: np.ndarray) -> Self:
        """Let the edges carry several units. A left vertex's bounds are multiplied by its supply."""
        if self.limit.side == "right":
            least = np.minimum(self.least, MAX_UNITS + 1)
            most = self.most if self.limit.counts_use else np.minimum(self.most, MAX_UNITS + 1)
            return replace(self, least=least, most=most, most_units=most_units)
        degree = self.loads(np.ones(len(most_units), bool))
        supply = supplies[self.owner]
        least = np.minimum(self.least, degree + 1) * supply
        return replace(self, least=least, most=np.minimum(self.most, degree + 1) * supply, most_units=most_units)

    def counting_uses(self, uses: np.ndarray, scale: UseScale) -> Self:
        """Let each unit count its use. The upper bounds become whole grains of use."""
        return replace(self, most=scale.budgets_in_grains(self.most), uses=scale.in_grains(uses))

    def __len__(self) -> int:
        return len(self.most)

    def loads(self, edges: np.ndarray) -> np.ndarray:
        """Return each part's load if these edges carry all that they can. They are a mask or a list of positions."""
        return self._sums(edges, None if self.most_units is None else self.most_units[edges])

    def loads_with(self, units: np.ndarray) -> np.ndarray:
        """Return each part's load, given the units on every edge."""
        edges = np.flatnonzero(units)
        return self._sums(edges, units[edges].astype(np.int64))

    def _sums(self, edges: np.ndarray, units: np.ndarray | None) -> np.ndarray:
        places = self.of_edge[edges] + 1
        if self.uses is None:
            return np.bincount(places, units, len(self) + 1)[1:].astype(np.int64, copy=False)
        sums = np.zeros(len(self) + 1, self.uses.dtype)
        np.add.at(sums, places, self.uses[edges] if units is None else self.uses[edges] * units)
        return sums[1:]

    def on_edges(self, values: np.ndarray, default: int | bool) -> np.ndarray:
        """Give each edge the value of its part, or the default if it has none."""
        return np.append(values, np.array([default], values.dtype))[self.of_edge]

    def after(self, chosen: np.ndarray) -> Self:
        """Return the bounds that remain once these edges are chosen. A negative `most` shows that they are too many."""
        loads = self.loads(chosen)
        least = self.least if self.uses is not None else np.maximum(self.least - loads, 0)
        return replace(self, least=least, most=self.most - loads)

    def applied_to(self, other: Self) -> Self:
        """Return these parts with the edges of another partition of the same limit. It must have no further part."""
        if self.limit.split_by is None:
            return replace(self, of_edge=other.of_edge, most_units=other.most_units, uses=other.uses)
        parts = np.searchsorted(self.owner << 32 | self.label, other.owner << 32 | other.label)
        return replace(self, of_edge=other.on_edges(parts, -1), most_units=other.most_units, uses=other.uses)

    @property
    def has_room(self) -> np.ndarray:
        """A mask of the edges on which one unit, on its own, does not exceed the upper bound."""
        if self.uses is None:
            return self.on_edges(self.most > 0, True)
        return np.asarray(self.uses <= self.most[self.of_edge], bool)

    @property
    def certain_least(self) -> np.ndarray:
        """The load that each part has in every allocation. A part that may close has none."""
        return 0 * self.least if self.limit.closable else self.least


def have_room(partitions: list[Partition]) -> np.ndarray:
    """Return a mask of the edges that could be chosen on their own without exceeding an upper bound."""
    return np.logical_and.reduce([partition.has_room for partition in partitions])
