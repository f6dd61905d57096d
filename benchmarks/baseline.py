"""The fastest exact method that we know for one thread: Karp and Sipser's rules, then push-relabel.

It has no meters, no rounds and no certificate. Kaya, Langguth, Manne and Uçar (2013) compare such methods for matching.
"""

import numpy as np
from numba import njit

from mpcalloc.families import Instance

Lists = tuple[np.ndarray, np.ndarray]  # vertex x has the neighbours [1][[0][x] : [0][x + 1]]


def baseline(graph: Instance) -> int:
    """Find a maximum allocation, and return its size."""
    of_left = _lists(graph.left, graph.right, int(graph.left.max()) + 1)
    of_right = _lists(graph.right, graph.left, len(graph.capacities))
    capacity = np.minimum(graph.capacities, np.diff(of_right[0])).astype(np.int32)
    mate = _greedy(of_left, of_right, room := capacity.copy())
    _complete(of_left, of_right, np.cumsum(capacity), room, mate)
    return int(np.count_nonzero(mate >= 0))


@njit
def _lists(owner: np.ndarray, other: np.ndarray, owners: int) -> Lists:
    bounds, neighbours = np.zeros(owners + 1, np.int32), np.empty_like(other)
    for x in owner:
        bounds[x] += 1
    for x in range(owners):
        bounds[x + 1] += bounds[x]
    for edge in range(len(owner) - 1, -1, -1):
        bounds[owner[edge]] -= 1
        neighbours[bounds[owner[edge]]] = other[edge]
    return bounds, neighbours


@njit
def _greedy(of_left: Lists, of_right: Lists, room: np.ndarray) -> np.ndarray:  # noqa: C901
    """Build a first allocation by Karp and Sipser's rules.

    A pair is safe if its client has no other choice, or its server has room for all. Guess only when none is.
    """
    (lo, servers), (ro, clients) = of_left, of_right
    options, rivals, mate = np.diff(lo), np.diff(ro), np.full(len(lo) - 1, -1, np.int32)
    for v in np.flatnonzero(room == 0):
        for edge in range(ro[v], ro[v + 1]):
            options[clients[edge]] -= 1
    lone, ample = np.empty(len(mate), np.int32), np.empty(len(room), np.int32)
    lones = amples = guess = at = end = roomy = 0
    for u in np.flatnonzero(options == 1):
        lone[lones], lones = u, lones + 1
    for v in np.flatnonzero((rivals <= room) & (room > 0)):
        ample[amples], amples = v, amples + 1
    while True:
        if at < end:
            u, v, at = clients[at], roomy, at + 1
        elif lones:
            u, v, lones = lone[lones - 1], -1, lones - 1
        elif amples:
            roomy, amples = ample[amples - 1], amples - 1
            at, end = ro[roomy], ro[roomy + 1] * (room[roomy] > 0)
            continue
        elif guess < len(mate):
            u, v, guess = guess, -1, guess + 1
        else:
            return mate
        if mate[u] >= 0 or not options[u]:
            continue
        edge = lo[u]
        while v < 0 or not room[v]:
            v, edge = servers[edge], edge + 1
        mate[u], room[v] = v, room[v] - 1
        for edge in range(lo[u], lo[u + 1]):
            other = servers[edge]
            rivals[other] -= 1
            if other != v and 0 < room[other] == rivals[other]:
                ample[amples], amples = other, amples + 1
        for edge in range(ro[v], ro[v + 1] * (not room[v])):
            other = clients[edge]
            options[other] -= 1
            if options[other] == 1 and mate[other] < 0:
                lone[lones], lones = other, lones + 1


@njit
def _distances(of_right: Lists, room: np.ndarray, mate: np.ndarray, height: np.ndarray, escape: np.ndarray) -> None:
    """Find how many clients must move before each server has room, and how many if a given client moves first."""
    (ro, clients), order, known, never = of_right, np.empty_like(height), 0, len(room) + 1
    height.fill(never)
    escape.fill(never)
    for v in np.flatnonzero(room):
        order[known], height[v], known = v, 0, known + 1
    done = 0
    while done < known:
        v, done = order[done], done + 1
        for edge in range(ro[v], ro[v + 1]):
            u = clients[edge]
            if escape[u] == never and mate[u] != v:
                home = mate[u]
                escape[u] = height[v] + 1
                if home >= 0 and height[home] == never:
                    order[known], height[home], known = home, height[v] + 1, known + 1


@njit
def _complete(of_left: Lists, of_right: Lists, end: np.ndarray, room: np.ndarray, mate: np.ndarray) -> None:  # noqa: C901
    (lo, servers), never = of_left, len(room) + 1
    sitter, turn = np.empty(end[-1], np.int32), end - room
    for u in np.flatnonzero(mate >= 0):
        turn[mate[u]] -= 1
        sitter[turn[mate[u]]] = u
    height, escape, queue = np.empty_like(room), np.empty_like(mate), np.flatnonzero(mate < 0)
    fresh = 0  # pushes until the heights are computed again
    while len(queue):
        kept = 0
        for u in queue:
            if not fresh:
                _distances(of_right, room, mate, height, escape)
                fresh = (len(mate) + never) // 2
            v, lowest, runner_up, fresh = -1, never, never, fresh - 1
            for edge in range(lo[u], lo[u + 1]):
                if height[servers[edge]] < lowest:
                    v, lowest, runner_up = servers[edge], height[servers[edge]], lowest
                elif height[servers[edge]] < runner_up:
                    runner_up = height[servers[edge]]
            if v < 0:
                continue
            mate[u], escape[u] = v, min(runner_up + 1, never)
            if room[v]:
                sitter[end[v] - room[v]], room[v] = u, room[v] - 1
                continue
            begin, seat, cheapest, leaver = end[v - 1] if v else 0, -1, escape[u], u
            for _ in range(end[v] - begin):
                if escape[sitter[turn[v]]] < cheapest:
                    seat, cheapest = turn[v], escape[sitter[turn[v]]]
                turn[v] = turn[v] + 1 if turn[v] + 1 < end[v] else begin
                if cheapest <= lowest:
                    break
            if seat >= 0:
                leaver, sitter[seat] = sitter[seat], u
            height[v] = max(lowest, cheapest if end[v] - begin > 1 else escape[sitter[begin]])
            mate[leaver], queue[kept], kept = -1, leaver, kept + 1
        queue = queue[:kept]
