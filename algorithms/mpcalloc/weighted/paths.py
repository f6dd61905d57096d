"""The exact answer on one machine, by shortest augmenting paths.

Left vertices have a profit y and right ones a price p, both at least 0. An edge's value `weight + bonus - p` is at
least y if it is held, and at most y if not. A vertex with a price is full. Each search lowers one left vertex's
profit, until it has all that it demands or no profit. The bonus grows until no larger allocation exists.
"""

import heapq

import numpy as np

from mpcalloc.weighted.bids import Arrays
from mpcsim import compiled

PRICE, BONUS, FLAGS = range(3)  # of the answer for an edge
HELD, IN_CUT = 1, 2


def solve(bonus: float, growth: float, rest: dict[str, np.ndarray]) -> np.ndarray:
    """A row is (demand << 32 | left, capacity << 32 | right, weight). With no growth, the size does not matter."""
    if not len(rest["left"]):
        return np.empty((0, 3))
    lefts, left = np.unique(rest["left"], return_inverse=True)
    rights, right = np.unique(rest["right"], return_inverse=True)
    edges = [np.argsort(end, kind="stable").astype(np.int32) for end in (left, right)]
    starts = [np.append(0, np.cumsum(np.bincount(end))) for end in (left, right)]
    graph = left.astype(np.int32), right.astype(np.int32), *edges, *starts, lefts >> 32, rights >> 32
    place = np.argsort(edges[1]).astype(np.int32)
    state = np.zeros(len(left), bool), place, np.zeros(len(lefts), np.int64), np.zeros(len(rights), np.int64)
    profit, price, raised = np.full(len(lefts), np.inf), np.zeros(len(rights)), 0.0
    while True:
        _fill(graph, state, rest["weight"] + bonus, profit, price)
        reached, larger = _reach(graph, state)
        if not (larger and growth):
            break
        raised = max(growth, 3 * raised)
        bonus, profit = bonus + raised, profit + raised
    return np.stack([price[right], np.full(len(left), bonus), HELD * state[0] + IN_CUT * reached[right]], axis=1)


@compiled
def _flip(graph: Arrays, state: Arrays, edge: int) -> None:
    """A right vertex's held edges stay first among its own."""
    (left, right, _, seats, _, right_start, _, _), (held, place, got, load) = graph, state
    v, change = right[edge], -1 if held[edge] else 1
    border = right_start[v] + load[v] - held[edge]
    other = seats[border]
    seats[border], seats[place[edge]] = edge, other
    place[other], place[edge] = place[edge], border
    held[edge], got[left[edge]], load[v] = not held[edge], got[left[edge]] + change, load[v] + change


@compiled
def _fill(graph: Arrays, state: Arrays, weight: np.ndarray, profit: np.ndarray, price: np.ndarray) -> None:
    (left, right, choices, seats, left_start, right_start, demand, capacity), (held, _, got, load) = graph, state
    lefts = len(profit)  # node u is a left vertex, and lefts + v a right one
    distance, via = np.full(lefts + len(price), np.inf), np.empty(lefts + len(price), np.int32)
    seen = np.empty(lefts + len(price), np.int32)
    for root in range(lefts):
        while got[root] < demand[root] and profit[root] > 0:
            best = 0.0
            for edge in choices[left_start[root] : left_start[root + 1]]:
                best = max(best, 0.0 if held[edge] else weight[edge] - price[right[edge]])
            profit[root] = min(profit[root], best)
            distance[root], seen[0], count, end, length = 0, root, 1, root, profit[root]
            heap = [(0.0, 0, root)]
            while heap and heap[0][0] < length:
                here, _, node = heapq.heappop(heap)
                if here > distance[node]:
                    continue
                is_left, v = node < lefts, node - lefts
                for edge in (
                    choices[left_start[node] : left_start[node + 1]]
                    if is_left
                    else seats[right_start[v] : right_start[v] + load[v]]
                ):
                    slack = weight[edge] - price[right[edge]] - profit[left[edge]]
                    there = here + max(0.0, -slack if is_left else slack)
                    other = lefts + right[edge] if is_left else np.int64(left[edge])
                    if held[edge] == is_left or there >= min(length, distance[other]):
                        continue
                    if distance[other] == np.inf:
                        seen[count], count = other, count + 1
                    distance[other], via[other] = there, edge
                    exit_ = (0.0 if load[right[edge]] < capacity[right[edge]] else np.inf) if is_left else profit[other]
                    if there + exit_ < length:
                        end, length = other, there + exit_
                    heapq.heappush(heap, (there, count, other))
            for node in seen[:count]:
                gain, distance[node] = max(0.0, length - distance[node]), np.inf
                if node < lefts:
                    profit[node] = max(0.0, profit[node] - gain)
                else:
                    price[node - lefts] += gain
            if end < lefts:
                profit[end] = 0
            while end != root:
                _flip(graph, state, via[end])
                end = lefts + right[via[end]] if end < lefts else np.int64(left[via[end]])


@compiled
def _reach(graph: Arrays, state: Arrays) -> tuple[np.ndarray, bool]:
    """The right vertices that unmet demand can reach, and whether one of them has room."""
    (left, right, choices, seats, left_start, right_start, demand, capacity), (held, _, got, load) = graph, state
    queued, reached, larger = got < demand, np.zeros(len(load), np.bool_), False
    queue = [u for u in range(len(got)) if queued[u]]
    while queue:
        u = queue.pop()
        for edge in choices[left_start[u] : left_start[u + 1]]:
            v = right[edge]
            if not held[edge] and not reached[v]:
                reached[v], larger = True, larger or load[v] < capacity[v]
                for holder in left[seats[right_start[v] : right_start[v] + load[v]]]:
                    if not queued[holder]:
                        queued[holder] = True
                        queue.append(np.int64(holder))
    return reached, larger
