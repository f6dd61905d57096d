"""The global update of push-relabel: raise each vertex's level by its distance to a vertex that has room.

Distances are whole multiples of ε, and are found by Dijkstra's search backwards along the arcs. Its priority queue is
a radix heap with digits of 8 bits. The vertices at the current distance are kept apart, in a plain queue, because
they are many and their records can then be prefetched.
"""

from typing import NamedTuple, Self

import numpy as np

from mpcalloc.solve.transport.residual import AHEAD, FAR, Record, Residual, excess, prefetch_queue
from mpcsim import compiled

_DIGIT = 8
_BUCKETS = (64 // _DIGIT) << _DIGIT


class Search(NamedTuple):
    """The memory of a search, which all the updates of one graph share."""

    label: np.ndarray  # by vertex: its level plus its distance so far
    queue: np.ndarray  # the vertices whose distance is final, in order
    top: np.ndarray  # by bucket of the heap: its newest entry, or -1
    below: np.ndarray  # by entry: the next in its bucket
    key: np.ndarray  # by entry: a distance
    vertex: np.ndarray  # by entry

    @classmethod
    def of(cls, graph: Residual) -> Self:
        count = len(graph.nodes)
        entries = len(graph.arcs) + count
        by_vertex = np.empty(count, np.int64), np.zeros(count + AHEAD + 1, np.uint32)
        by_entry = (np.empty(entries, dtype) for dtype in (np.int32, np.int64, np.uint32))
        return cls(*by_vertex, np.empty(_BUCKETS, np.int32), *by_entry)


@compiled
def _bucket(key: int, reached: int) -> int:
    """Return a key's bucket, from the place and the value of its highest digit that differs from `reached`."""
    shift = 0
    while (key ^ reached) >> shift >> _DIGIT:
        shift += _DIGIT
    return (shift // _DIGIT << _DIGIT) + (key >> shift & 2**_DIGIT - 1)


@compiled
def _least_key(bucket: int, reached: int) -> int:
    shift = (bucket >> _DIGIT) * _DIGIT
    return (reached >> shift >> _DIGIT << _DIGIT | bucket & 2**_DIGIT - 1) << shift


@compiled
def _own_distance(node: Record, level: int, shift: int) -> int:
    """Return by how many ε a vertex must rise before it has room itself."""
    own_excess = excess(node, level)
    if own_excess < 0:
        return 0
    has_room = node.surplus < node.span or (node.surplus == node.span and own_excess > 0)  # the latter for its own
    takes_at = node.zero if has_room else node.ceiling
    return takes_at - level >> shift if takes_at < FAR else FAR


@compiled
def update_levels(graph: Residual, search: Search, shift: int) -> bool:  # noqa: C901
    """Raise the levels, where ε is 2**shift. Return False if some excess has no way to a vertex with room."""
    arcs, nodes, level = graph
    label, queue, top, below, key, vertex = search
    top[:] = -1
    entries = 0
    waiting = 0  # vertices with an excess that the search has not reached
    for v in range(len(nodes)):
        waiting += 1 if excess(nodes[v], level[v]) > 0 else 0
        distance = _own_distance(nodes[v], level[v], shift)
        label[v] = FAR
        if distance < FAR:
            label[v] = level[v] + (distance << shift)
            bucket = _bucket(distance, 0)
            key[entries] = distance
            vertex[entries] = v
            below[entries] = top[bucket]
            top[bucket] = entries
            entries += 1
    reached = 0
    start = 0
    stop = 0
    while waiting:
        if start == stop:
            bucket = reached & 2**_DIGIT - 1
            while bucket < _BUCKETS and top[bucket] < 0:
                bucket += 1
            if bucket == _BUCKETS:
                return False
            reached = _least_key(bucket, reached)
            entry = top[bucket]
            top[bucket] = -1
            while entry >= 0:
                following = below[entry]
                if key[entry] == reached:
                    v = vertex[entry]
                    queue[stop] = v
                    stop += 1 if label[v] - level[v] == reached << shift else 0  # or else it was reached earlier
                else:
                    bucket = _bucket(key[entry], reached)
                    below[entry] = top[bucket]
                    top[bucket] = entry
                entry = following
            continue
        coming = queue[start + AHEAD], queue[start + 2 * AHEAD // 3], queue[start + AHEAD // 3]
        prefetch_queue(arcs, nodes, label, coming)
        v = queue[start]
        start += 1
        waiting -= 1 if excess(nodes[v], level[v]) > 0 else 0
        for place in range(nodes[v].first, nodes[v].stop):
            arc = arcs[place]
            tail = arc.head  # of its twin
            highest = label[v] - arc.cost + (1 << shift)
            if arc.room < arc.limit and highest < label[tail]:
                distance = highest - level[tail] >> shift
                label[tail] = level[tail] + (distance << shift)
                if distance == reached:
                    queue[stop] = tail
                    stop += 1
                else:
                    bucket = _bucket(distance, reached)
                    key[entries] = distance
                    vertex[entries] = tail
                    below[entries] = top[bucket]
                    top[bucket] = entries
                    entries += 1
    for v in range(len(nodes)):
        level[v] = min(label[v], level[v] + (reached << shift))
    return True
