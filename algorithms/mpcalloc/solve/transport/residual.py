"""The residual graph of a flow problem on one machine, on which `push_relabel` works.

Flow runs from left to right. A vertex's *balance* is its load, and its *level* is its price; on the left side both are
negated. An arc's reduced cost is its cost plus its head's level less its tail's.

The searches on this graph wait mostly for memory. So each vertex and each arc is one record, and a loop over a queue
prefetches the records that it will need next. The levels are a separate array, which is small enough for the cache.
"""

from typing import NamedTuple

import numpy as np

from mpcsim import compiled, prefetch

FAR = 2**60  # beyond every level
AHEAD = 12  # entries of a queue that `prefetch_queue` reads beyond the current one
_SPARE_ARCS = 4  # at the end of the array, so that it can read that many arcs of any vertex
_CACHE_LINE = 64

# A vertex is the tail of the arcs from `first` up to `stop`. Its `surplus` is its balance less the least that it may
# have. At levels below `zero` it may have a surplus of 0, from there on one of `span`, and any at its `ceiling`.
_NODE_FIELDS = {"first": "u4", "stop": "u4", "current": "u4"} | dict.fromkeys(
    ("surplus", "span", "zero", "floor", "ceiling"), "i8"
)
_NODE = np.dtype({"names": [*_NODE_FIELDS], "formats": [*_NODE_FIELDS.values()], "itemsize": _CACHE_LINE}, align=True)

Record = np.record  # one vertex or one arc


class FlowProblem(NamedTuple):
    """A flow problem with the left vertices numbered first. `flow` and `price` hold a starting point."""

    lefts: int
    left: np.ndarray  # by edge
    right: np.ndarray
    reduced: np.ndarray  # weight less both prices
    limit: np.ndarray
    flow: np.ndarray
    least: np.ndarray  # by vertex
    most: np.ndarray
    price: np.ndarray
    penalty: int | None  # no price falls below minus this, and there a vertex needs no flow


class Residual(NamedTuple):
    """Each edge is an arc in both directions. The two are each other's `twin`, and their `room` adds up to `limit`."""

    arcs: np.ndarray
    nodes: np.ndarray
    level: np.ndarray


def residual_of(problem: FlowProblem) -> tuple[Residual, np.ndarray]:
    """Return the graph with every level 0, and each edge's arc from left to right."""
    count = len(problem.price)
    amount = problem.limit.dtype
    arc = np.dtype([("head", "u4"), ("twin", "u4"), ("cost", "i8"), ("room", amount), ("limit", amount)], align=True)
    memory = np.zeros((count + 1) * _CACHE_LINE, np.uint8)
    nodes = memory[-memory.ctypes.data % _CACHE_LINE :][: count * _CACHE_LINE].view(_NODE)
    graph = Residual(np.zeros(2 * len(problem.left) + _SPARE_ARCS, arc), nodes, np.zeros(count, np.int64))
    lowest = np.full(count, FAR) if problem.penalty is None else problem.penalty + problem.price
    _describe_vertices(nodes, problem.lefts, (problem.least, problem.most, problem.price, lowest))
    columns = problem.left, problem.right, problem.reduced, problem.limit, problem.flow
    return graph, _add_arcs(graph, columns)


@compiled
def _describe_vertices(nodes: np.ndarray, lefts: int, columns: tuple[np.ndarray, ...]) -> None:
    least, most, price, lowest = columns
    for v in range(len(nodes)):
        node = nodes[v]
        is_left = v < lefts
        node.surplus = most[v] if is_left else -least[v]
        node.span = most[v] - least[v]
        node.zero = price[v] if is_left else -price[v]
        node.floor = -FAR if is_left else -lowest[v]
        node.ceiling = lowest[v] if is_left else FAR


@compiled
def _add_arcs(graph: Residual, columns: tuple[np.ndarray, ...]) -> np.ndarray:
    left, right, reduced, limit, flow = columns
    arcs, nodes, _ = graph
    filled = np.zeros(len(nodes), np.uint32)
    for edge in range(len(left)):
        filled[left[edge]] += 1
        filled[right[edge]] += 1
    total = 0
    for v in range(len(nodes)):
        nodes[v].first = total
        total += filled[v]
        nodes[v].stop = total
        filled[v] = nodes[v].first
    forward = np.empty(len(left), np.uint32)
    for edge in range(len(left)):
        there = filled[left[edge]]
        back = filled[right[edge]]
        filled[left[edge]] += 1
        filled[right[edge]] += 1
        forward[edge] = there
        _set_arc(arcs[there], right[edge], back, -reduced[edge], limit[edge] - flow[edge], limit[edge])
        _set_arc(arcs[back], left[edge], there, reduced[edge], flow[edge], limit[edge])
        if flow[edge]:
            nodes[left[edge]].surplus -= flow[edge]
            nodes[right[edge]].surplus += flow[edge]
    return forward


@compiled
def _set_arc(arc: Record, head: int, twin: int, cost: int, room: int, limit: int) -> None:
    arc.head = head
    arc.twin = twin
    arc.cost = cost
    arc.room = room
    arc.limit = limit


@compiled
def mirror(graph: Residual) -> None:
    """Reverse every arc, and negate every balance and level."""
    arcs, nodes, level = graph
    for place in range(len(arcs)):
        arc = arcs[place]
        arc.room = arc.limit - arc.room
        arc.cost = -arc.cost
    for v in range(len(nodes)):
        node = nodes[v]
        floor = node.floor
        node.floor = -node.ceiling
        node.ceiling = -floor
        node.zero = -node.zero
        node.surplus = node.span - node.surplus
        level[v] = -level[v]


@compiled
def excess(node: Record, level: int) -> int:
    """Return how far a vertex's balance exceeds what it may have at this level."""
    if level >= node.ceiling:
        return -FAR
    return node.surplus - node.span if level >= node.zero else node.surplus


@compiled
def prefetch_queue(arcs: np.ndarray, nodes: np.ndarray, values: np.ndarray, coming: tuple[int, int, int]) -> None:
    """Prefetch for three vertices of a queue, from the farthest to the nearest.

    Each is one step further along: its record, its first arcs, and the `values` at their heads.
    """
    farthest, middle, nearest = coming
    prefetch(nodes, farthest)
    prefetch(values, farthest)
    for offset in range(0, _SPARE_ARCS + 1, 2):
        prefetch(arcs, nodes[middle].first + offset)
    for offset in range(_SPARE_ARCS):
        prefetch(values, arcs[nodes[nearest].first + offset].head)
