"""The program on one machine: Goldberg and Tarjan's cost scaling, from prices that are nearly right.

`residual` defines the graph. A phase keeps the reduced cost at −ε or more on every arc with room, pushes along those
below 0, and only raises levels. It ends when no vertex has more than it may. The same on the mirrored graph then serves
those that have too little.

The heuristics are those of Goldberg's CS2: global updates of the levels, and a refinement that ends the scaling as soon
as whole prices show the flow to be optimal. As in an auction, a vertex also raises its level as soon as it has pushed.
"""

import numpy as np

from mpcalloc.solve.transport.global_update import Search, update_levels
from mpcalloc.solve.transport.residual import (
    AHEAD,
    FAR,
    FlowProblem,
    Record,
    Residual,
    excess,
    mirror,
    prefetch_queue,
    residual_of,
)
from mpcsim import compiled, prefetch

_FINER = 5  # bits, from one ε to the next
_SCANS_AN_UPDATE = 0.75  # of all the arcs, between two global updates
_PATIENCE = 10  # global updates in the first phase, after which the prices are taken to be further off than was thought
_MOST_RISES = 2  # of ε, for that reason
_MOST_BITS = 25  # of ε before such a rise, so that the levels along a path still fit a word
_LOW_DEGREE = 32  # up to which a vertex scans its arcs again after it has pushed
_REFINING_SCANS = 2  # of all the arcs, after which a refinement gives up
_LAST_SCANS = 64  # the last starts within one unit of its end, and fails only where no flow is feasible
_REACH = 2**32  # steps, beyond which an arc is out of reach once ε is at most 32: more than 64 times the vertices


def solve(problem: FlowProblem, error: int) -> None:
    """Make a problem's flow and prices optimal, in place.

    `error` estimates how far its prices are from optimal. If no flow is feasible, an infeasible one is left.
    """
    graph, forward = residual_of(problem)
    levels = _Scaling(graph).run(error)
    problem.price[: problem.lefts] -= levels[: problem.lefts]
    problem.price[problem.lefts :] += levels[problem.lefts :]
    problem.flow[:] = problem.limit - graph.arcs["room"][forward]


class _Scaling:
    """The phases. Costs and levels are whole steps at first, and later fractions of a step, with `bits` more bits."""

    def __init__(self, graph: Residual) -> None:
        self.graph = graph
        self.search = Search.of(graph)
        self.queue = np.zeros(2 ** len(graph.nodes).bit_length(), np.uint32)
        self.size = len(graph.arcs) + len(graph.nodes)
        self.base = np.zeros_like(graph.level)  # the levels in whole steps, from which the fractions count
        self.bits = 0
        self.shift = 0  # ε is 2**shift
        self.rises_left = _MOST_RISES

    def run(self, error: int) -> np.ndarray:
        """Scale ε down until the flow is optimal. Return the levels that prove it, in whole steps."""
        self.shift = error.bit_length() - 2 if error > 2 else -_FINER
        may_be_optimal = self.shift < 0
        while True:
            if self.shift < 0 and not self.bits:
                self._use_fractions()
            self.shift = max(self.shift, 0)
            self._phase()
            levels = self.graph.level >> self.bits
            is_last = self.bits and not self.shift
            work = int((_LAST_SCANS if is_last else _REFINING_SCANS) * self.size)
            if (may_be_optimal or is_last) and _refine(self.graph, levels, self.bits, work):
                return np.asarray(self.base + levels)
            if is_last:
                return self.base
            if self.bits and may_be_optimal:  # The refined levels agree with most of the flow, which then stays.
                self.graph.level[:] = levels << self.bits
            may_be_optimal = True
            self.rises_left = 0
            self.shift -= _FINER

    def _use_fractions(self) -> None:
        """Go below ε = 1. The costs are first reduced, so that a multiple of them fits a word."""
        self.bits = len(self.base).bit_length() + 1
        self.shift += self.bits
        self.base = self.graph.level.copy()
        _rescale(self.graph, self.base, self.bits)

    def _phase(self) -> None:
        _saturate(self.graph, 2**self.shift)
        for _ in range(2):
            updates = 0
            while _discharge(self.graph, self.queue, 2**self.shift, int(_SCANS_AN_UPDATE * self.size)):
                updates += 1
                if updates % _PATIENCE == 0 and self.rises_left and self.shift - self.bits < _MOST_BITS:
                    self.rises_left -= 1
                    self.shift += _FINER
                if not update_levels(self.graph, self.search, self.shift):
                    break
            mirror(self.graph)


@compiled
def _rescaled(level: int, bits: int) -> int:
    if abs(level) < _REACH:
        return level << bits
    return FAR if level > 0 else -FAR


@compiled
def _rescale(graph: Residual, base: np.ndarray, bits: int) -> None:
    arcs, nodes, level = graph
    for v in range(len(nodes)):
        node = nodes[v]
        for place in range(node.first, node.stop):
            arc = arcs[place]
            arc.cost = min(max(arc.cost + base[arc.head] - base[v], -_REACH), _REACH) << bits
        node.zero = _rescaled(node.zero - base[v], bits)
        node.floor = _rescaled(node.floor - base[v], bits)
        node.ceiling = _rescaled(node.ceiling - base[v], bits)
        level[v] = 0


@compiled
def _push(arcs: np.ndarray, nodes: np.ndarray, tail: Record, arc: Record, amount: int) -> None:
    arc.room -= amount
    arcs[arc.twin].room = arc.limit - arc.room
    tail.surplus -= amount
    nodes[arc.head].surplus += amount


@compiled
def _saturate(graph: Residual, epsilon: int) -> None:
    arcs, nodes, level = graph
    for v in range(len(nodes)):
        for place in range(nodes[v].first, nodes[v].stop):
            arc = arcs[place]
            if (arc.room > 0) & (arc.cost + level[arc.head] - level[v] < -epsilon):
                _push(arcs, nodes, nodes[v], arc, arc.room)


@compiled
def _highest_level(arcs: np.ndarray, level: np.ndarray, node: Record, own: int, epsilon: int) -> int:
    """Return the level to which a vertex may rise: as far as its arcs allow, or until it has room itself."""
    highest = node.zero if own < node.zero and node.span > 0 else node.ceiling
    for place in range(node.first, node.stop):
        arc = arcs[place]
        allowed = arc.cost + level[arc.head] + epsilon
        highest = min(highest, allowed if arc.room else FAR)
    return highest


@compiled
def _discharge(graph: Residual, queue: np.ndarray, epsilon: int, work: int) -> bool:  # noqa: C901
    """Push and relabel, first in first out, for about `work` arcs. Return whether some excess can still move."""
    arcs, nodes, level = graph
    mask = len(queue) - 1
    start = 0
    stop = 0
    for v in range(len(nodes)):
        nodes[v].current = nodes[v].first
        queue[stop] = v
        stop += 1 if excess(nodes[v], level[v]) > 0 else 0
    while start < stop and work > 0:
        coming = queue[start + AHEAD & mask], queue[start + 2 * AHEAD // 3 & mask], queue[start + AHEAD // 3 & mask]
        prefetch_queue(arcs, nodes, level, coming)
        prefetch(nodes, arcs[nodes[coming[2]].first].head)
        v = queue[start & mask]
        start += 1
        node = nodes[v]
        own = level[v]
        place = node.current
        remaining = excess(node, own)
        while remaining > 0:
            if place == node.stop:
                own = _highest_level(arcs, level, node, own, epsilon)
                if own >= FAR:
                    return False
                level[v] = own
                work -= node.stop - node.first + 4
                place = node.first
                remaining = excess(node, own)
                continue
            arc = arcs[place]
            if arc.room and arc.cost + level[arc.head] < own:
                amount = min(remaining, arc.room)
                _push(arcs, nodes, node, arc, amount)
                remaining -= amount
                if 0 < excess(nodes[arc.head], level[arc.head]) <= amount:
                    queue[stop & mask] = arc.head
                    stop += 1
                if arc.room:
                    break
            place += np.uint32(1)
        work -= 2
        if remaining == 0 and node.stop - node.first <= _LOW_DEGREE:
            highest = _highest_level(arcs, level, node, own, epsilon)
            if own < highest < FAR:
                level[v] = highest
                place = node.first
        node.current = place
    return start < stop


@compiled
def _refine(graph: Residual, levels: np.ndarray, bits: int, work: int) -> bool:
    """Raise these whole levels until no arc with room has a reduced cost below 0, by Bellman and Ford's method.

    That ends only if the flow is optimal. The vertices' own bounds are arcs to one more vertex, whose level is `root`.
    Return False if it has not ended after scanning `work` arcs.
    """
    arcs, nodes, _ = graph
    count = len(levels)
    queue = np.arange(count + 1).astype(np.uint32)
    is_queued = np.ones(count, np.bool_)
    start = 0
    stop = count
    root = 0
    while start != stop:
        while start != stop:
            v = queue[start]
            start = start + 1 if start < count else 0
            is_queued[v] = False
            node = nodes[v]
            highest = node.floor if node.surplus < 0 else node.zero if node.surplus < node.span else node.ceiling
            if highest < FAR:
                root = max(root, levels[v] - (highest >> bits))
            work -= node.stop - node.first + 1
            if work < 0:
                levels -= root
                return False
            for place in range(node.first, node.stop):
                arc = arcs[place]
                least = levels[v] - (arc.cost >> bits)
                if (arc.room > 0) & (least > levels[arc.head]):
                    levels[arc.head] = least
                    if not is_queued[arc.head]:
                        is_queued[arc.head] = True
                        queue[stop] = arc.head
                        stop = stop + 1 if stop < count else 0
        work -= count
        for v in range(count):
            node = nodes[v]
            lowest = node.ceiling if node.surplus > node.span else node.zero if node.surplus > 0 else node.floor
            if lowest > -FAR and levels[v] < root + (lowest >> bits):
                levels[v] = root + (lowest >> bits)
                is_queued[v] = True
                queue[stop] = v
                stop = stop + 1 if stop < count else 0
    levels -= root
    return True
