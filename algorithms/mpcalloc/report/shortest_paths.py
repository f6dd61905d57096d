"""Shortest paths in a directed graph whose costs are exact integers of any width.

A cost is a row of limbs, as `limbs` defines them. `find_potentials` runs once, with the Bellman-Ford-Tarjan algorithm,
and gives potentials under which no reduced cost is negative. Every later search is then Dijkstra's algorithm.
Each compiled call does a bounded amount of work, so that Ctrl-C is noticed between calls.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mpcalloc.model import limbs
from mpcalloc.model.limbs import BITS
from mpcsim import compiled

Meter = Callable[[int], None]  # is told how many arcs were scanned, and may raise to abandon the work

_ARCS_PER_CALL = 2**21
_UNSEEN = -1  # as a position in the heap
_SETTLED = -2
_DETACHED = -1  # as a depth in the tree
_NEGATIVE_CYCLE = -1


class Digraph(NamedTuple):
    """Arcs in order of their tail: those of vertex v are `first[v]` up to `first[v + 1]`."""

    first: np.ndarray
    head: np.ndarray
    cost: np.ndarray  # a row of limbs for each arc
    number: np.ndarray  # the arc's position in the caller's own list
    counts: np.ndarray  # a row of small integers for each arc, which are added up along a path

    @classmethod
    def of(cls, vertices: int, tail: np.ndarray, head: np.ndarray, cost: np.ndarray, counts: np.ndarray) -> "Digraph":
        order = np.argsort(tail, kind="stable")
        first = np.searchsorted(tail[order], np.arange(vertices + 1))
        return cls(first, head[order], cost[order], order, counts[order])

    @property
    def vertices(self) -> int:
        return len(self.first) - 1


class Paths(NamedTuple):
    """The result of a search, by vertex. Entries mean something only for the vertices that it reached."""

    length: np.ndarray  # a row of limbs
    last_arc: np.ndarray  # the number of the last arc on the path
    counts: np.ndarray  # the sum of the arcs' counts along the path
    position: np.ndarray  # in the heap, or _UNSEEN or _SETTLED

    def reached(self, vertices: np.ndarray | slice | int = slice(None)) -> np.ndarray:
        return np.asarray(self.position[vertices] == _SETTLED)


class Dijkstra:
    """Repeated searches in one graph with no negative cost. A search takes time only for the vertices that it sees."""

    def __init__(self, graph: Digraph, meter: Meter) -> None:
        self._graph = graph
        self._meter = meter
        count = graph.vertices
        self._paths = Paths(
            length=np.zeros((count, graph.cost.shape[1]), np.int64),
            last_arc=np.empty(count, np.int64),
            counts=np.zeros((count, graph.counts.shape[1]), np.int64),
            position=np.full(count, _UNSEEN),
        )
        self._heap = np.empty(count, np.int64)
        self._settled = np.empty(count, np.int64)
        self._settled_count = 0

    def search(self, start: int, radius: int) -> Paths:
        """Find the shortest paths from `start` that are shorter than `radius`. The next search overwrites them."""
        self._paths.position[self._settled[: self._settled_count]] = _UNSEEN
        bound = limbs.from_integer(radius, self._graph.cost.shape[1]).reshape(1, -1)
        self._settled_count, scanned = _search(self._graph, start, bound, self._paths, self._heap, self._settled)
        self._meter(scanned)
        return self._paths


class _Tree(NamedTuple):
    """The tree of shortest paths so far, as a circular list in preorder. Its root is an extra, last vertex."""

    after: np.ndarray
    before: np.ndarray
    depth: np.ndarray


class _Queue(NamedTuple):
    """The vertices to scan, as a ring that runs from `ends[0]` up to `ends[1]`."""

    ring: np.ndarray
    ends: np.ndarray
    holds: np.ndarray  # by vertex
    clock: np.ndarray  # one entry: the work done so far
    due: np.ndarray  # by vertex: the clock before which it is not scanned again


def find_potentials(graph: Digraph, meter: Meter) -> np.ndarray | None:
    """Return each vertex's least distance from any vertex, or None if the graph has a cycle of negative cost."""
    count = graph.vertices
    potential = np.zeros((count, graph.cost.shape[1]), np.int64)
    nodes = np.arange(count + 1)
    tree = _Tree(np.roll(nodes, -1), np.roll(nodes, 1), np.append(np.ones(count, np.int64), 0))
    queue = _Queue(nodes, np.array([0, count]), np.ones(count, np.bool_), np.zeros(1, np.int64), np.zeros_like(nodes))
    while queue.ends[0] != queue.ends[1]:
        scanned = _correct_labels(graph, potential, tree, queue)
        if scanned == _NEGATIVE_CYCLE:
            return None
        meter(scanned)
    return potential


@compiled
def _add(a: np.ndarray, i: int, b: np.ndarray, j: int, result: np.ndarray) -> None:
    """Set the one row of `result` to `a[i] + b[j]`."""
    last = a.shape[1] - 1
    carry = 0
    for limb in range(last):
        total = a[i, limb] + b[j, limb] + carry
        result[0, limb] = total & (1 << BITS) - 1
        carry = total >> BITS
    result[0, last] = a[i, last] + b[j, last] + carry


@compiled
def _is_less(a: np.ndarray, i: int, b: np.ndarray, j: int) -> bool:
    limb = a.shape[1] - 1
    while limb and a[i, limb] == b[j, limb]:
        limb -= 1
    return bool(a[i, limb] < b[j, limb])


@compiled
def _correct_labels(graph: Digraph, potential: np.ndarray, tree: _Tree, queue: _Queue) -> int:
    """Scan vertices until the queue is empty or the call has done its share. Return the work done.

    After a scan, a vertex waits until as much other work has been done. Otherwise a vertex of high degree that improves
    with every step along a chain would be scanned once for each step.
    """
    candidate = np.empty((1, potential.shape[1]), np.int64)
    started = queue.clock[0]
    while queue.ends[0] != queue.ends[1] and queue.clock[0] < started + _ARCS_PER_CALL:
        v = queue.ring[queue.ends[0]]
        queue.ends[0] = (queue.ends[0] + 1) % len(queue.ring)
        queue.holds[v] = False
        queue.clock[0] += 1
        if tree.depth[v] == _DETACHED:
            continue
        if queue.clock[0] < queue.due[v]:
            _enqueue(queue, v)
            continue
        degree = graph.first[v + 1] - graph.first[v]
        queue.clock[0] += degree
        queue.due[v] = queue.clock[0] + degree
        for arc in range(graph.first[v], graph.first[v + 1]):
            w = graph.head[arc]
            _add(potential, v, graph.cost, arc, candidate)
            if _is_less(candidate, 0, potential, w):
                for limb in range(potential.shape[1]):
                    potential[w, limb] = candidate[0, limb]
                if not _move_below(tree, w, v):
                    return _NEGATIVE_CYCLE
                _enqueue(queue, w)
    return int(queue.clock[0] - started)


@compiled
def _enqueue(queue: _Queue, vertex: int) -> None:
    if not queue.holds[vertex]:
        queue.holds[vertex] = True
        queue.ring[queue.ends[1]] = vertex
        queue.ends[1] = (queue.ends[1] + 1) % len(queue.ring)


@compiled
def _move_below(tree: _Tree, child: int, parent: int) -> bool:
    """Give a vertex a new parent, and detach its descendants, whose labels are now out of date.

    Returns False if the parent is one of those descendants, which proves a cycle of negative cost.
    """
    if tree.depth[child] != _DETACHED:
        following = tree.after[child]
        while tree.depth[following] > tree.depth[child]:
            if following == parent:
                return False
            tree.depth[following] = _DETACHED
            following = tree.after[following]
        tree.after[tree.before[child]] = following
        tree.before[following] = tree.before[child]
    tree.depth[child] = tree.depth[parent] + 1
    tree.after[child] = tree.after[parent]
    tree.before[tree.after[parent]] = child
    tree.after[parent] = child
    tree.before[child] = parent
    return True


@compiled
def _search(
    graph: Digraph, start: int, bound: np.ndarray, paths: Paths, heap: np.ndarray, settled: np.ndarray
) -> tuple[int, int]:
    """Run Dijkstra's algorithm. Return how many vertices it listed in `settled`, and how many arcs it scanned."""
    length = paths.length
    position = paths.position
    candidate = np.empty_like(bound)
    length[start] = 0
    paths.counts[start] = 0
    heap[0] = start
    size = 1
    count = 0
    scanned = 0
    while size:
        v = heap[0]
        size -= 1
        _sift_down(heap, size, position, length, heap[size])
        position[v] = _SETTLED
        settled[count] = v
        count += 1
        scanned += graph.first[v + 1] - graph.first[v]
        for arc in range(graph.first[v], graph.first[v + 1]):
            w = graph.head[arc]
            if position[w] == _SETTLED:
                continue
            _add(length, v, graph.cost, arc, candidate)
            if position[w] == _UNSEEN:
                if not _is_less(candidate, 0, bound, 0):
                    continue
                position[w] = size
                size += 1
            elif not _is_less(candidate, 0, length, w):
                continue
            for limb in range(length.shape[1]):
                length[w, limb] = candidate[0, limb]
            for column in range(graph.counts.shape[1]):
                paths.counts[w, column] = paths.counts[v, column] + graph.counts[arc, column]
            paths.last_arc[w] = graph.number[arc]
            _sift_up(heap, position, length, w)
    return count, scanned


@compiled
def _sift_up(heap: np.ndarray, position: np.ndarray, length: np.ndarray, vertex: int) -> None:
    at = position[vertex]
    while at and _is_less(length, vertex, length, heap[(at - 1) // 2]):
        heap[at] = heap[(at - 1) // 2]
        position[heap[at]] = at
        at = (at - 1) // 2
    heap[at] = vertex
    position[vertex] = at


@compiled
def _sift_down(heap: np.ndarray, size: int, position: np.ndarray, length: np.ndarray, vertex: int) -> None:
    """Put a vertex in the place of the heap's root."""
    at = 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        if child + 1 < size and _is_less(length, heap[child + 1], length, heap[child]):
            child += 1
        if not _is_less(length, heap[child], length, vertex):
            break
        heap[at] = heap[child]
        position[heap[at]] = at
        at = child
    heap[at] = vertex
    position[vertex] = at
