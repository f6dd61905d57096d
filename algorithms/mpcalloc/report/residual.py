"""The residual network of an optimal allocation, in which a shortest path is the cheapest chain of moves.

The source and the sink are merged into one vertex, the hub, so that an allocation is a circulation. Where the number of
pairs comes first, each pair gains a bonus that outweighs all the weights together. Costs are exact integers.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mpcalloc.model import gains, limbs
from mpcalloc.model.flow import FlowNetwork, Nesting
from mpcalloc.model.objective import MostPairs
from mpcalloc.model.problem import Problem
from mpcalloc.report.shortest_paths import Digraph, Dijkstra, Meter, Paths, find_potentials


class Improvement(NamedTuple):
    """What one more unit of a right vertex's capacity would gain."""

    right: int
    pairs: int
    weight: int | float


class Change(NamedTuple):
    """A change to an allocation."""

    edges: np.ndarray
    units: np.ndarray  # that each of them gains, or loses if negative


class Residual:
    """`units` are those on each edge. `meter` is told of the work, as `shortest_paths` describes.

    `seed` is that of the lottery. If the objective is staged, all its stages make one weight, and `improvements` does
    not apply.
    """

    def __init__(self, problem: Problem, units: np.ndarray, seed: int, meter: Meter) -> None:
        limits = problem.partitions()
        self._flow = FlowNetwork.of(limits)
        self._capacity_arcs = self._flow.arcs_of(Nesting.of(limits, "right").vertices)
        self._meter = meter
        self._weight_scale = problem.weight_scale
        self._hub = self._flow.source
        self._tails = self._flow.tail
        self._heads = np.minimum(self._flow.head, self._hub)
        staged = _staged_gains(problem, seed, self._hub + 1) if problem.objective.is_staged else None
        most_gain = self._weight_scale.most_grains if staged is None else int(abs(staged).max(initial=1))
        ample = 4 * (self._hub + 1) * most_gain
        self._bonus = ample if problem.objective.has(MostPairs) and staged is None else 0
        self._far = 16 * ample  # longer than any path
        most_units = problem.most_units()
        load = np.concatenate([*(limit.loads_with(units) for limit in limits), units])
        least = np.concatenate([*(limit.least for limit in limits), most_units * problem.mask(problem.required)])
        most = np.concatenate([*(limit.most for limit in limits), most_units * ~problem.mask(problem.forbidden)])
        self._is_full = load == most

        forward = np.flatnonzero(load < most)
        backward = np.flatnonzero(load > least)
        self._tail = np.append(self._tails[forward], self._heads[backward])
        self._head = np.append(self._heads[forward], self._tails[backward])
        self._edge = np.maximum(np.append(forward, backward) - self._flow.edge_arcs.start, -1)  # -1 for a limit's arc
        pairs = np.where(self._edge < 0, 0, np.repeat([1, -1], [len(forward), len(backward)]))
        earlier = problem.is_earlier()
        self._counts = np.column_stack([pairs, pairs * np.append(earlier, False)[self._edge]])

        self._words = limbs.words_for(8 * self._far)
        if staged is None:
            gain = limbs.from_weights(self._weight_scale, problem.weights(), earlier, 1, self._words)
        else:
            gain = limbs.from_integers(staged, self._words)
        gain = np.vstack([gain + limbs.from_integer(self._bonus, self._words), np.zeros(self._words, np.int64)])
        self._cost = limbs.carried(gain[self._edge] * -pairs[:, None])
        potential = find_potentials(self._graph(np.zeros((self._hub + 1, self._words), np.int64)), meter)
        if potential is None:
            raise AssertionError("internal error: an allocation that was proven optimal can be improved")
        self._potential = potential
        self._backward: Dijkstra | None = None
        self._searched: tuple[int, Paths] | None = None

    def _graph(self, potential: np.ndarray, reverse: bool = False) -> Digraph:
        """Return the network with its costs reduced by these potentials."""
        cost = limbs.carried(self._cost + potential[self._tail] - potential[self._head])
        tail, head = (self._head, self._tail) if reverse else (self._tail, self._head)
        return Digraph.of(self._hub + 1, tail, head, cost, self._counts)

    def tail_of(self, edge: int) -> int:
        """Return the vertex where an edge's arc starts. Questions about edges with the same one share a search."""
        return int(self._tails[self._flow.edge_arcs][edge])

    def cycle_through(self, edge: int) -> Change | None:
        """Return the change to the best allocation that has a unit on this unused edge, or None if none has."""
        tail = self.tail_of(edge)
        if self._backward is None:
            self._backward = Dijkstra(self._graph(self._potential, reverse=True), self._meter)
        if self._searched is None or self._searched[0] != tail:
            self._searched = tail, self._backward.search(tail, self._far)
        paths = self._searched[1]
        vertex = int(self._heads[self._flow.edge_arcs][edge])
        if not paths.reached(vertex):
            return None
        arcs = []
        while vertex != tail:
            arcs.append(paths.last_arc[vertex])
            vertex = self._head[arcs[-1]]
        used = np.array([arc for arc in arcs if self._edge[arc] >= 0], int)
        return Change(np.append(edge, self._edge[used]), np.append(1, self._counts[used, 0]))

    def tied_edges(self) -> np.ndarray:
        """Return the edges that some other optimal allocation treats differently. Each must carry at most one unit.

        They lie on a cycle of arcs whose reduced cost is 0.
        """
        from scipy.sparse import coo_array, csgraph

        reduced = limbs.carried(self._cost + self._potential[self._tail] - self._potential[self._head])
        tight = np.flatnonzero(~reduced.any(axis=1))
        tail = self._tail[tight]
        head = self._head[tight]
        graph = coo_array((np.ones(len(tight), bool), (tail, head)), shape=(self._hub + 1, self._hub + 1))
        component = csgraph.connected_components(graph, connection="strong")[1]
        edges = self._edge[tight[component[tail] == component[head]]]
        return np.asarray(edges[edges >= 0])

    def improvements(self) -> Iterator[Improvement]:
        """Yield the right vertices at which one more unit of capacity would give a better allocation.

        The gain is that of the best cycle through the vertex's own arc: a path back to it from its group, or from the
        hub if it has no group. One search from the hub and one to it give all the paths that pass the hub. A group's
        own search then looks only for shorter paths, so it stays near the group.
        """
        far = limbs.from_integer(self._far, self._words)
        from_hub = Dijkstra(self._graph(self._potential), self._meter).search(self._hub, self._far)
        potential = limbs.plus(self._potential, np.where(from_hub.reached()[:, None], from_hub.length, far))
        to_hub = Dijkstra(self._graph(potential, reverse=True), self._meter).search(self._hub, 2 * self._far)
        from_group = Dijkstra(self._graph(potential), self._meter)  # under this potential, paths from the hub cost 0

        nodes = np.arange(self._capacity_arcs.start, self._capacity_arcs.stop)
        nodes = nodes[self._is_full[nodes]]
        parents = self._heads[nodes]
        price = limbs.to_integers(limbs.carried(potential[parents] - potential[nodes])).astype(object)
        via_hub = limbs.to_integers(np.where(to_hub.reached(parents)[:, None], to_hub.length[parents], 2 * far))
        length = via_hub.astype(object)
        counts = to_hub.counts[parents] + from_hub.counts[nodes]

        candidates = np.flatnonzero((price > 0) & (length > 0))
        candidates = candidates[np.argsort(parents[candidates], kind="stable")]
        for members in np.split(candidates, np.flatnonzero(np.diff(parents[candidates], prepend=-1)))[1:]:
            paths = from_group.search(int(parents[members[0]]), min(max(price[members]), length[members[0]]))
            members = members[paths.reached(nodes[members])]
            length[members] = limbs.to_integers(paths.length[nodes[members]])
            counts[members] = paths.counts[nodes[members]]

        for at in np.flatnonzero(price > length).tolist():
            pairs, kept = counts[at].tolist()
            grains = price[at] - int(length[at]) - self._bonus * pairs - self._weight_scale.premium * kept
            weight = self._weight_scale.precision.figure(grains * self._weight_scale.grain)
            yield Improvement(int(nodes[at]) - self._capacity_arcs.start, pairs, weight)


def _staged_gains(problem: Problem, seed: int, longest_path: int) -> np.ndarray:
    stages = problem.objective.sums
    facts = problem.edge_facts(seed)
    bits = gains.least_stage_bits(stages, problem.weight_scale, longest_path)
    return gains.combined([gains.gains(stage, facts, problem.weight_scale) for stage in stages], bits)
