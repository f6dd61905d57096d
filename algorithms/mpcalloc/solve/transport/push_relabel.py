"""The program on one machine: Goldberg and Tarjan's cost scaling, from prices that are nearly right.

Flow runs from left to right. A vertex's *balance* is its load, and its *level* is its price; on the left side both are
negated. An arc's reduced cost is its cost plus its head's level less its tail's.
A phase keeps that at −ε or more on every arc with room, pushes along those below 0, and only raises levels.
It ends when no vertex has more than it may; the same on the mirrored network then serves those that have too little.

The heuristics are those of Goldberg's CS2: global updates of the levels, and a refinement that ends the scaling as soon
as whole prices show the flow to be optimal.
"""

from typing import NamedTuple

import numpy as np

from mpcsim import compiled

FAR = 2**60  # beyond every level
_FINER = 32  # from one ε to the next; 8 takes a tenth longer, and so does 64
_REFINING_SCANS = 4  # of all arcs, after which a refinement gives up
_LAST_SCANS = 64  # the last starts within one unit of its end, and fails only where no flow is feasible
_REACH = 2**32  # steps, beyond which an arc is out of reach once ε is 1: more than twice the vertices


class Arcs(NamedTuple):
    """The residual graph.

    Vertex v is the tail of arcs `first[v]` up to `first[v + 1]`, and each edge is an arc in both directions.
    """

    first: np.ndarray
    head: np.ndarray
    twin: np.ndarray
    cost: np.ndarray
    room: np.ndarray


class Nodes(NamedTuple):
    """The vertices' state.

    A vertex may have the balance `lower` at levels below `zero`, `upper` from there on, and any balance at its
    `ceiling`.
    """

    balance: np.ndarray
    level: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    zero: np.ndarray
    floor: np.ndarray
    ceiling: np.ndarray


class FlowProblem(NamedTuple):
    """A flow problem with the left vertices numbered first.

    `flow` and `price` hold a starting point, and are made optimal in place.
    """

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


def solve(problem: FlowProblem, error: int) -> None:
    """Solve a problem in place.

    `error` estimates how far its prices are from optimal. If no flow is feasible, an infeasible one is left.
    """
    count = len(problem.price)
    sign = np.where(np.arange(count) < problem.lefts, -1, 1)
    first, head, twin, forward = _adjacency(problem.left, problem.right, count)
    arcs = Arcs(first, head, twin, np.empty(len(head), np.int64), np.empty(len(head), problem.limit.dtype))
    arcs.cost[forward] = -problem.reduced
    arcs.cost[twin[forward]] = problem.reduced
    arcs.room[forward] = problem.limit - problem.flow
    arcs.room[twin[forward]] = problem.flow
    load = np.bincount(problem.left, problem.flow, count) + np.bincount(problem.right, problem.flow, count)
    zero = -sign * problem.price
    lowest = np.full(count, FAR) if problem.penalty is None else problem.penalty + problem.price
    nodes = Nodes(
        balance=sign * load.astype(np.int64),
        level=np.zeros(count, np.int64),
        lower=np.where(sign < 0, -problem.most, problem.least),
        upper=np.where(sign < 0, -problem.least, problem.most),
        zero=zero,
        floor=np.where(sign < 0, -FAR, -lowest),
        ceiling=np.where(sign < 0, lowest, FAR),
    )
    problem.price[:] += sign * _scale(arcs, nodes, error)
    problem.flow[:] = arcs.room[twin[forward]]


def _scale(arcs: Arcs, nodes: Nodes, error: int) -> np.ndarray:
    """Run the scaling phases and return the integer levels.

    Below ε = 1 the costs are first reduced, so that a multiple of them fits a word.
    """
    levels = _phases(arcs, nodes, error, 1) if error > 1 else None
    if levels is not None:
        return levels
    base = nodes.level.copy()
    unit = 2 ** (len(base).bit_length() + 1)
    arcs.cost[:] = unit * np.clip(arcs.cost + base[arcs.head] - np.repeat(base, np.diff(arcs.first)), -_REACH, _REACH)
    for column in (nodes.level, nodes.zero, nodes.floor, nodes.ceiling):
        column[:] = np.where(abs(column - base) < _REACH, unit * (column - base), FAR * np.sign(column - base))
    levels = _phases(arcs, nodes, max(1, unit // _FINER), unit)
    return base if levels is None else base + levels


def _phases(arcs: Arcs, nodes: Nodes, epsilon: int, unit: int) -> np.ndarray | None:
    """Scale ε down to 1, or until the flow is optimal. Return the integer levels that prove it, in this unit."""
    while True:
        _saturate(arcs, nodes, epsilon)
        for _ in range(2):
            _discharge(arcs, nodes, epsilon)
            _mirror(arcs, nodes)
        levels = nodes.level // unit
        is_last = epsilon == 1 and unit > 1
        scans = _LAST_SCANS if is_last else _REFINING_SCANS
        if _refine(arcs, nodes, levels, unit, scans * (len(arcs.head) + len(levels))):
            return levels
        if epsilon == 1:
            return None
        epsilon = max(1, epsilon // _FINER)


@compiled
def _adjacency(left: np.ndarray, right: np.ndarray, count: int) -> tuple[np.ndarray, ...]:
    """Build the adjacency arrays, and find each edge's arc from left to right."""
    first = np.zeros(count + 2, np.uint32)
    for edge in range(len(left)):
        first[left[edge] + 2] += 1
        first[right[edge] + 2] += 1
    for v in range(count):
        first[v + 2] += first[v + 1]
    head = np.empty(2 * len(left), np.uint32)
    twin = np.empty(2 * len(left), np.uint32)
    forward = np.empty(len(left), np.int64)
    for edge in range(len(left)):
        there = first[left[edge] + 1]
        back = first[right[edge] + 1]
        first[left[edge] + 1] += 1
        first[right[edge] + 1] += 1
        head[there] = right[edge]
        head[back] = left[edge]
        twin[there] = back
        twin[back] = there
        forward[edge] = there
    return first[:-1].copy(), head, twin, forward


def _mirror(arcs: Arcs, nodes: Nodes) -> None:
    """Reverse every arc, and negate every balance and level."""
    arcs.room[:] = arcs.room.take(arcs.twin)
    for column in (arcs.cost, nodes.balance, nodes.level, nodes.zero):
        np.negative(column, out=column)
    for low, high in ((nodes.lower, nodes.upper), (nodes.floor, nodes.ceiling)):
        negated = -low
        np.negative(high, out=low)
        high[:] = negated


@compiled
def _saturate(arcs: Arcs, nodes: Nodes, epsilon: int) -> None:
    first, head, twin, cost, room = arcs
    balance = nodes.balance
    level = nodes.level
    for v in range(len(level)):
        for arc in range(first[v], first[v + 1]):
            if room[arc] and cost[arc] + level[head[arc]] - level[v] < -epsilon:
                balance[v] -= room[arc]
                balance[head[arc]] += room[arc]
                room[twin[arc]] += room[arc]
                room[arc] = 0


@compiled
def _set_excess(nodes: Nodes, excess: np.ndarray) -> None:
    """Compute how far each balance exceeds what the vertex may have at its level."""
    balance, level, lower, upper, zero, _, ceiling = nodes
    for v in range(len(level)):
        excess[v] = -FAR if level[v] >= ceiling[v] else balance[v] - (upper[v] if level[v] >= zero[v] else lower[v])


@compiled
def _discharge(arcs: Arcs, nodes: Nodes, epsilon: int) -> None:  # noqa: C901
    """Push and relabel, first in first out, until no vertex has an excess that it can pass on."""
    first, head, twin, cost, room = arcs
    balance, level, lower, upper, zero, _, ceiling = nodes
    count = len(level)
    excess = np.empty(count, np.int64)
    queue = np.empty(count + 1, np.uint32)
    current = first[:-1].copy()
    is_first = True
    while True:
        _set_excess(nodes, excess)
        if not is_first and not _update_levels(arcs, nodes, excess, epsilon):
            return
        is_first = False
        _set_excess(nodes, excess)
        start = 0
        stop = 0
        for v in range(count):
            current[v] = first[v]
            if excess[v] > 0:
                queue[stop] = v
                stop += 1
        work = (len(head) + count) // 2  # arcs to scan before the next global update
        while start != stop and work > 0:
            v = queue[start]
            start = start + 1 if start < count else 0
            while excess[v] > 0:
                arc = current[v]
                while arc < first[v + 1] and not (room[arc] and cost[arc] + level[head[arc]] < level[v]):
                    arc += np.uint32(1)
                if arc < first[v + 1]:
                    other = head[arc]
                    amount = min(excess[v], room[arc])
                    room[arc] -= amount
                    room[twin[arc]] += amount
                    balance[v] -= amount
                    balance[other] += amount
                    excess[v] -= amount
                    excess[other] += amount
                    if 0 < excess[other] <= amount:
                        queue[stop] = other
                        stop = stop + 1 if stop < count else 0
                    current[v] = arc
                    continue
                new = zero[v] if level[v] < zero[v] and lower[v] < upper[v] else ceiling[v]
                for arc in range(first[v], first[v + 1]):
                    if room[arc]:
                        new = min(new, cost[arc] + level[head[arc]] + epsilon)
                work -= first[v + 1] - first[v] + 4
                if new >= FAR:
                    return
                level[v] = new
                current[v] = first[v]
                excess[v] = -FAR if new >= ceiling[v] else balance[v] - (upper[v] if new >= zero[v] else lower[v])
        if start == stop:
            return


@compiled
def _bucket(key: int, last: int) -> int:
    """Return a key's bucket in a radix heap: the bit length of its difference from the last key taken."""
    bits = 0
    difference = key ^ last
    while difference:
        difference >>= 1
        bits += 1
    return bits


@compiled
def _update_levels(arcs: Arcs, nodes: Nodes, excess: np.ndarray, epsilon: int) -> bool:  # noqa: C901
    """Raise each level by its distance to a vertex with room, by Dijkstra's search. False if an excess has none."""
    first, head, twin, cost, room = arcs
    balance, level, _, upper, zero, _, ceiling = nodes
    count = len(level)
    shift = _bucket(epsilon, 0) - 1
    distance = np.empty(count, np.int64)
    top = np.full(65, -1, np.int64)  # the heap's buckets, as lists of entries
    below = np.empty(len(head) + count, np.int64)
    keys = np.empty(len(head) + count, np.int64)
    vertices = np.empty(len(head) + count, np.uint32)
    entries = 0
    waiting = 0
    for v in range(count):
        waiting += 1 if excess[v] > 0 else 0
        has_room = balance[v] < upper[v] or (balance[v] == upper[v] and excess[v] > 0)  # the latter for its own
        takes_at = zero[v] if has_room else ceiling[v]
        distance[v] = 0 if excess[v] < 0 else takes_at - level[v] >> shift if takes_at < FAR else FAR
        if distance[v] < FAR:
            bucket = _bucket(distance[v], 0)
            keys[entries] = distance[v]
            vertices[entries] = v
            below[entries] = top[bucket]
            top[bucket] = entries
            entries += 1
    reached = 0
    while waiting:
        bucket = 0
        while bucket < 64 and top[bucket] < 0:
            bucket += 1
        if bucket == 64:
            return False
        entry = top[bucket]
        if bucket:
            reached = FAR
            while entry >= 0:
                reached = min(reached, keys[entry])
                entry = below[entry]
            entry = top[bucket]
            top[bucket] = -1
            while entry >= 0:
                following = below[entry]
                bucket = _bucket(keys[entry], reached)
                below[entry] = top[bucket]
                top[bucket] = entry
                entry = following
            continue
        top[0] = below[entry]
        v = vertices[entry]
        if keys[entry] != distance[v]:
            continue
        waiting -= 1 if excess[v] > 0 else 0
        for arc in range(first[v], first[v + 1]):
            tail = head[arc]
            further = reached + 1 + (level[v] - cost[arc] - level[tail] >> shift)
            if further < distance[tail] and room[twin[arc]]:
                distance[tail] = further
                bucket = _bucket(further, reached)
                keys[entries] = further
                vertices[entries] = tail
                below[entries] = top[bucket]
                top[bucket] = entries
                entries += 1
    for v in range(count):
        level[v] += min(distance[v], reached) << shift
    return True


@compiled
def _refine(arcs: Arcs, nodes: Nodes, levels: np.ndarray, unit: int, work: int) -> bool:
    """Raise these whole levels until no arc with room has a reduced cost below 0, by Bellman and Ford's method.

    That ends only if the flow is optimal. The vertices' own bounds are arcs to one more vertex, whose level is `root`.
    """
    first, head, _, cost, room = arcs
    balance, _, lower, upper, zero, floor, ceiling = nodes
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
            highest = floor[v] if balance[v] < lower[v] else zero[v] if balance[v] < upper[v] else ceiling[v]
            if highest < FAR:
                root = max(root, levels[v] - highest // unit)
            work -= first[v + 1] - first[v] + 1
            if work < 0:
                return False
            for arc in range(first[v], first[v + 1]):
                other = head[arc]
                if room[arc] and (levels[v] - levels[other]) * unit > cost[arc]:
                    levels[other] = levels[v] - cost[arc] // unit
                    if not is_queued[other]:
                        is_queued[other] = True
                        queue[stop] = other
                        stop = stop + 1 if stop < count else 0
        work -= count
        for v in range(count):
            lowest = ceiling[v] if balance[v] > upper[v] else zero[v] if balance[v] > lower[v] else floor[v]
            if lowest > -FAR and levels[v] < root + lowest // unit:
                levels[v] = root + lowest // unit
                is_queued[v] = True
                queue[stop] = v
                stop = stop + 1 if stop < count else 0
    levels -= root
    return True
