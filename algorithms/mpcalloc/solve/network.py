"""Reduce a problem with nested limits to a transportation problem: a bipartite graph with bounds on its vertices only.

The solvers can then keep the rules without knowing them. Required and forbidden pairs are taken out first. Two
constructions do the rest, and they are applied only where a limit can bind.

*Bounding a sum.* To bound the total load of several vertices, each of them is made exactly full, and gets a *slack*
edge to one new vertex on the other side. The slack edge carries the room that its vertex leaves unused, so an upper
bound on the total load becomes a lower bound on the new vertex, and the other way round.

*Splitting a vertex.* A part within a vertex, such as a period, becomes a vertex of its own, and so do the vertex's
remaining edges. The original vertex's bounds then become a bound on the sum of those new vertices.
"""

from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mpcalloc.model.flow import Nesting
from mpcalloc.model.limits import Partition, have_room
from mpcalloc.model.problem import Problem
from mpcalloc.model.solution import Prices
from mpcalloc.model.vertices import SIDES
from mpcalloc.solve.graph import PlacedGraph
from mpcalloc.solve.listing import collect_prices
from mpcalloc.solve.outcome import Outcome, VertexPrices

_NONE = np.empty(0, np.int64)


@dataclass
class NetworkSide:
    """The vertices of one side of the network. The problem's own vertices come first."""

    least: np.ndarray
    most: np.ndarray
    original: np.ndarray  # the problem's vertex that a pair at this vertex belongs to, or -1

    def add(self, least: np.ndarray, most: np.ndarray, original: np.ndarray | None = None) -> np.ndarray:
        """Append vertices, and return their numbers."""
        numbers = len(self.most) + np.arange(len(most))
        self.least = np.append(self.least, least)
        self.most = np.append(self.most, most)
        self.original = np.append(self.original, np.full(len(most), -1) if original is None else original)
        return numbers


class _Image(NamedTuple):
    """The network's vertices that stand for some parts of a limit."""

    parts: np.ndarray
    vertices: np.ndarray
    side: int  # of those vertices; on the side opposite to the limit's, a vertex's price is its part's, negated


class Network:
    """Sides are numbered here: 0 is the left, and 1 the right.

    Attributes
    ----------
    partitions
        The problem's limits, in its order, with the bounds that remain after the required pairs.
    open_edges
        The positions of the problem's edges that are left to choose. They are the network's first edges.
    ends, limit, flow
        For each edge of the network: its two vertices, its greatest flow, and its flow when no pair is chosen.
    """

    def __init__(self, problem: Problem, partitions: list[Partition], most_units: np.ndarray) -> None:
        self.problem = problem
        self.partitions = [partition.after(problem.required) for partition in partitions]
        is_decided = problem.mask(problem.required) | problem.mask(problem.forbidden)
        self.open_edges = np.flatnonzero(~is_decided & have_room(self.partitions) & (most_units > 0))
        self.ends = [problem.left[self.open_edges], problem.right[self.open_edges]]
        self.limit = most_units[self.open_edges]
        self.flow = np.zeros(len(self.open_edges), int)
        self._nestings = [Nesting.of(self.partitions, side) for side in SIDES]
        self._images: dict[Partition, list[_Image]] = {partition: [] for partition in self.partitions}
        self.sides = [self._own_vertices(nesting.vertices) for nesting in self._nestings]
        for side, nesting in enumerate(self._nestings):
            self._reduce(side, nesting)

    @property
    def vertex_counts(self) -> tuple[int, int]:
        return len(self.sides[0].most), len(self.sides[1].most)

    def is_plainly_infeasible(self) -> bool:
        """Return whether a bound fails by itself. The solvers assume that none does."""
        for partition in self.partitions:
            if (partition.most < 0).any() or (partition.least > partition.loads(self.open_edges)).any():
                return True
        for side, ends in zip(self.sides, self.ends, strict=True):
            offered = np.bincount(ends, self.limit, len(side.most))
            if (side.least.clip(0) > np.minimum(side.most, offered)).any():
                return True
        return bool((self.limit < 0).any())

    def _own_vertices(self, vertices: Partition) -> NetworkSide:
        most = np.minimum(vertices.most, vertices.loads(self.open_edges))
        return NetworkSide(vertices.least.copy(), most, np.arange(len(vertices)))

    def _reduce(self, side: int, nesting: Nesting) -> None:
        """Express the limits within and above the vertices of one side."""
        own = self.sides[side]
        everyone = np.arange(len(nesting.vertices))
        self._images[nesting.vertices].append(_Image(everyone, everyone, side))
        members = self._members_of_binding_groups(side, nesting)
        member_minimums = own.least[members]
        sums = None
        if nesting.within is not None and (binds := self._binds_within_vertex(side, nesting.within)).any():
            split = self._split(side, nesting.within, binds, members)
            self._images[nesting.vertices].append(split)
            sums = split.vertices[np.searchsorted(split.parts, members)]
        if nesting.groups is None:
            return
        groups, group_of = np.unique(nesting.group_of_vertex[members], return_inverse=True)
        least = nesting.groups.least[groups]
        most = nesting.groups.most[groups]
        if sums is None:
            image = _Image(groups, self._bound_sums(side, members, group_of, least, most), 1 - side)
        else:  # the load of a split member's new vertex is the room that the member leaves unused
            room = self.sides[1 - side].most[sums] + member_minimums
            full = np.bincount(group_of, room, len(groups)).astype(np.int64)
            image = _Image(groups, self._bound_sums(1 - side, sums, group_of, full - most, full - least), side)
        self._images[nesting.groups].append(image)

    def _members_of_binding_groups(self, side: int, nesting: Nesting) -> np.ndarray:
        if nesting.groups is None:
            return _NONE
        room = self.sides[side].most[: len(nesting.vertices)].clip(0)
        room_of_group = np.bincount(nesting.group_of_vertex + 1, room, len(nesting.groups) + 1)[1:]
        binds = (room_of_group > nesting.groups.most) | (nesting.groups.least > 0)
        return np.flatnonzero(np.append(binds, False)[nesting.group_of_vertex])

    def _binds_within_vertex(self, side: int, within: Partition) -> np.ndarray:
        could_take = np.minimum(within.loads(self.open_edges), self.sides[side].most[within.owner])
        return np.asarray((could_take > within.most) | (within.least > 0))

    def _split(self, side: int, within: Partition, binds: np.ndarray, also: np.ndarray) -> _Image:
        """Split the vertices that have a binding part, and those in `also`. Return the new sum vertices."""
        own = self.sides[side]
        split = np.union1d(within.owner[binds], also)
        edges = np.flatnonzero(np.isin(self.ends[side][: len(self.open_edges)], split))
        vertex = self.ends[side][edges].astype(np.int64)
        part = np.where(within.on_edges(binds, False), within.of_edge, -1)[self.open_edges[edges]]
        keys, new_of_edge = np.unique(vertex << 32 | part + 1, return_inverse=True)
        degree = np.bincount(new_of_edge, self.limit[edges], len(keys)).astype(np.int64)
        owners = keys >> 32
        parts = (keys & 2**32 - 1) - 1  # -1 for the new vertex that takes an owner's remaining edges
        least = np.append(within.least, 0)[parts]
        most = np.where(parts < 0, degree, np.minimum(np.append(within.most, 0)[parts], degree))
        new = own.add(least, most, owners)
        self.ends[side][edges] = new[new_of_edge]
        self._images[within].append(_Image(parts[parts >= 0], new[parts >= 0], side))
        sums = self._bound_sums(side, new, np.searchsorted(split, owners), own.least[split], own.most[split])
        own.least[split] = 0
        own.most[split] = 0
        return _Image(split, sums, 1 - side)

    def _bound_sums(
        self, side: int, members: np.ndarray, sum_of: np.ndarray, least: np.ndarray, most: np.ndarray
    ) -> np.ndarray:
        """Bound sums of loads, where `members[i]` counts toward the sum `sum_of[i]`. Return the sums' new vertices."""
        own = self.sides[side]
        full = np.bincount(sum_of, own.most[members], len(most)).astype(np.int64)
        sums = self.sides[1 - side].add(full - most, full - least)
        self.ends[side] = np.append(self.ends[side], members)
        self.ends[1 - side] = np.append(self.ends[1 - side], sums[sum_of])
        self.limit = np.append(self.limit, own.most[members] - own.least[members])
        load = np.bincount(self.ends[side][: len(self.flow)], self.flow, len(own.most)).astype(np.int64)
        self.flow = np.append(self.flow, (own.most - load)[members])
        own.least[members] = own.most[members]
        return sums

    def rule_prices(self, outcome: Outcome, graph: PlacedGraph) -> dict[str, dict[int, Prices]]:
        """Collect and translate the prices of every proof."""
        if not graph.edges:
            return {}
        collected = dict(outcome.collected) or {"size": collect_prices(graph, "size_price")}
        prices = {proof: self.translated(found) for proof, found in collected.items()}
        if outcome.totals is not None and outcome.stage_bits is None:
            prices["total"] = self.translated(collect_prices(graph, "proof"), outcome.totals.unit)
        return prices

    def translated(self, prices: VertexPrices, unit: Fraction = Fraction(1)) -> dict[int, Prices]:
        """Turn the prices of each side's vertices into those of the parts of every priced limit.

        In the network, a part's price includes those of the wider parts around it. In a proof an edge pays each
        separately, so the wider ones are subtracted.
        """
        if prices[0].dtype != prices[1].dtype:
            prices = prices[0].astype(object), prices[1].astype(object)
        own: dict[Partition, np.ndarray] = {}
        for side, nesting in enumerate(self._nestings):
            at_vertices = self._inclusive_prices(side, nesting.vertices, prices)
            own[nesting.vertices] = at_vertices
            if (within := nesting.within) is not None:
                own[within] = np.zeros(len(within), prices[side].dtype)
                for image in self._images[within]:
                    own[within][image.parts] = prices[side][image.vertices] - at_vertices[within.owner[image.parts]]
                own[within] = _at_least_zero_without_minimum(own[within], within)
            if (groups := nesting.groups) is not None:
                own[groups] = _at_least_zero_without_minimum(self._inclusive_prices(side, groups, prices), groups)
                with_none = np.append(own[groups], np.zeros(1, own[groups].dtype))
                own[nesting.vertices] = at_vertices - with_none[nesting.group_of_vertex]
            own[nesting.vertices] = own[nesting.vertices] * self._has_edge(side)
        priced = (each for each in enumerate(self.partitions) if each[1].limit.is_priced)
        return {place: Prices(np.arange(len(partition)), own[partition], unit) for place, partition in priced}

    def _has_edge(self, side: int) -> np.ndarray:
        """Return a mask of the problem's vertices that have an edge. The price of any other proves nothing."""
        vertices, ends = self.problem.side(SIDES[side])
        return np.bincount(ends, minlength=vertices.count) > 0

    def _inclusive_prices(self, side: int, partition: Partition, prices: VertexPrices) -> np.ndarray:
        inclusive = np.zeros(len(partition), prices[side].dtype)
        for image in self._images[partition]:
            sign = 1 if image.side == side else -1
            inclusive[image.parts] = sign * prices[image.side][image.vertices]
        return inclusive


def _at_least_zero_without_minimum(prices: np.ndarray, partition: Partition) -> np.ndarray:
    """Raise negative prices to 0 on the parts that have no minimum, where they prove nothing."""
    return np.where(partition.least > 0, prices, np.maximum(prices, 0))
