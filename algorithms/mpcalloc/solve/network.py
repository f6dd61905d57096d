"""A problem with rules as a plain bipartite one, so that every solver keeps the rules without knowing them.

Required and forbidden pairs are taken out. A limit on several vertices together becomes a new vertex on the other
side. Each member is made exactly full, and gets a *slack* edge to the new vertex for the room that it leaves unused;
so the members take at most so much together exactly if the new vertex gets at least the rest. A period or a kind first
becomes a vertex of its own, and its left or right vertex is such a limit on those. Only limits that can bind are built.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mpcalloc.model.limits import Limit, Limits
from mpcalloc.model.problem import Problem, Rules


@dataclass
class Vertices:
    """One side of the network. The problem's own vertices come first."""

    least: np.ndarray
    most: np.ndarray
    original: np.ndarray  # the problem's vertex that a pair here belongs to

    def add(self, least: np.ndarray, most: np.ndarray, original: np.ndarray | None = None) -> np.ndarray:
        numbers = len(self.most) + np.arange(len(most))
        self.least = np.append(self.least, least)
        self.most = np.append(self.most, most)
        self.original = np.append(self.original, np.full(len(most), -1) if original is None else original)
        return numbers


class Places(NamedTuple):
    """Where some nodes of a limit stand in the network."""

    nodes: np.ndarray
    vertices: np.ndarray
    on_left: bool  # there a node's price is its vertex's, negated


@dataclass
class Network:
    limits: Limits  # what the required pairs leave
    rows: np.ndarray  # the problem's edges that are left to choose; they are the network's first
    ends: list[np.ndarray]
    limit: np.ndarray
    flow: np.ndarray  # with no pair chosen; it is feasible unless some right vertex has a minimum
    sides: tuple[Vertices, Vertices]
    places: dict[str, list[Places]] = field(default_factory=lambda: {"kind": [], "right": [], "group": []})

    @classmethod
    def of(cls, problem: Problem, rules: Rules) -> "Network":
        limits = Limits.of(problem, rules).after(rules.required)
        rows = np.flatnonzero(~rules.required & ~rules.forbidden & limits.have_room())
        left, right = (
            Vertices(limit.least.copy(), np.minimum(limit.most, limit.counts(rows)), np.arange(len(limit.most)))
            for limit in (limits.left, limits.right)
        )
        ends = [problem.left[rows], problem.right[rows]]
        network = cls(limits, rows, ends, np.ones(len(rows), int), np.zeros(len(rows), int), (left, right))
        network._build()
        return network

    @property
    def is_plainly_infeasible(self) -> bool:
        """The solvers take it that each vertex, alone, can get its least."""
        if any((limit.most < 0).any() for limit in self.limits) or (self.limit < 0).any():
            return True
        for side, ends in zip(self.sides, self.ends, strict=True):
            offered = np.bincount(ends, self.limit, len(side.most))
            if (side.least.clip(0) > np.minimum(side.most, offered)).any():
                return True
        return False

    def _build(self) -> None:
        limits = self.limits
        rights = np.arange(len(limits.right.most))
        room = self.sides[1].most[rights].clip(0)
        in_group = limits.right.parent
        group_binds = np.bincount(in_group + 1, room, len(limits.group.most) + 1)[1:] > limits.group.most
        members = np.flatnonzero(np.append(group_binds, False)[in_group])
        groups, group_of = np.unique(in_group[members], return_inverse=True)
        least = np.zeros(len(groups), np.int64)
        most = limits.group.most[groups]
        self._split(0, limits.period, self._binds(0, limits.period), np.empty(0, int))
        self.places["right"].append(Places(rights, rights, False))
        if not (kind_binds := self._binds(1, limits.kind)).any():
            self.places["group"].append(Places(groups, self._limit_together(1, members, group_of, least, most), True))
            return
        least_loads = self.sides[1].least[members]
        kinds, split = self._split(1, limits.kind, kind_binds, members)
        self.places["kind"].append(kinds)
        self.places["right"].append(split)
        slacks = split.vertices[
            np.searchsorted(split.nodes, members)
        ]  # each has its vertex's full load less the true one
        full = np.bincount(group_of, self.sides[0].most[slacks] + least_loads, len(groups)).astype(np.int64)
        self.places["group"].append(Places(groups, self._limit_together(0, slacks, group_of, full - most, full), False))

    def _binds(self, side: int, limit: Limit) -> np.ndarray:
        return (limit.counts(self.rows) > limit.most) & (self.sides[side].most[limit.parent] > limit.most)

    def _split(self, side: int, limit: Limit, binds: np.ndarray, also: np.ndarray) -> tuple[Places, Places]:
        """Make a vertex of each node that binds, and one of the other edges of the vertex that it lies within."""
        own = self.sides[side]
        split = np.union1d(limit.parent[binds], also)
        edges = np.flatnonzero(np.isin(self.ends[side][: len(self.rows)], split))
        vertex = self.ends[side][edges].astype(np.int64)
        node = np.where(limit.on_edges(binds, False), limit.of_edge, -1)[self.rows[edges]]
        keys, part_of, degree = np.unique(vertex << 32 | node + 1, return_inverse=True, return_counts=True)
        part_node = (keys & 2**32 - 1) - 1
        most = np.where(part_node < 0, degree, np.append(limit.most, 0)[part_node])
        parts = own.add(np.zeros_like(most), most, keys >> 32)
        self.ends[side][edges] = parts[part_of]
        wholes = self._limit_together(
            side, parts, np.searchsorted(split, keys >> 32), own.least[split], own.most[split]
        )
        own.least[split] = 0
        own.most[split] = 0
        return Places(part_node[part_node >= 0], parts[part_node >= 0], False), Places(split, wholes, True)

    def _limit_together(
        self, side: int, members: np.ndarray, parent: np.ndarray, least: np.ndarray, most: np.ndarray
    ) -> np.ndarray:
        """Bound the sum of the loads of each parent's members. Returns the parents' new vertices."""
        own = self.sides[side]
        full = np.bincount(parent, own.most[members], len(most)).astype(np.int64)
        parents = self.sides[1 - side].add(full - most, full - least)
        self.ends[side] = np.append(self.ends[side], members)
        self.ends[1 - side] = np.append(self.ends[1 - side], parents[parent])
        self.limit = np.append(self.limit, own.most[members] - own.least[members])
        load = np.bincount(self.ends[side][: len(self.flow)], self.flow, len(own.most)).astype(np.int64)
        self.flow = np.append(self.flow, (own.most - load)[members])
        own.least[members] = own.most[members]
        return parents

    def own_prices(self, left: np.ndarray, right: np.ndarray) -> dict[str, np.ndarray]:
        """From the network's prices, those of the kinds, right vertices and groups. An edge pays all that it passes."""
        paid = {}
        for rule, all_places in self.places.items():
            paid[rule] = np.zeros(len(getattr(self.limits, rule).most), right.dtype)
            for places in all_places:
                paid[rule][places.nodes] = -left[places.vertices] if places.on_left else right[places.vertices]
        kind = np.zeros_like(paid["kind"])
        for places in self.places["kind"]:
            kind[places.nodes] = (paid["kind"] - paid["right"][self.limits.kind.parent])[places.nodes]
        group = np.maximum(paid["group"], 0)
        own = paid["right"] - np.append(group, np.zeros(1, group.dtype))[self.limits.right.parent]
        return {"kind": np.maximum(kind, 0), "right": own, "group": group}
