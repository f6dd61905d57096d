"""A maximum allocation on one machine, by push-relabel. It is the auction of `bids`, one bid at a time.

A waiting left vertex takes a seat at its cheapest neighbour, whose lowest bidder then waits. Now and then a
search from the vertices with room makes all prices exact, and shows who waits in vain. Nearly all the time goes
to cache misses, so each loop asks early for what it will read.
"""

import numpy as np

from mpcalloc.solve.mates import FREE, NEVER, ahead
from mpcsim import compiled, prefetch

Lists = tuple[np.ndarray, np.ndarray]  # vertex x has the neighbours [1][[0][x] : [0][x + 1]]

_BIDS_A_SEARCH = 0.1  # for each vertex
_PASS_COSTS = 4  # as much as so many bids, since its first ones wait for memory
_BATCH = 64  # left vertices that choose before any takes its seat
_BEGIN, _END, _ROOM, _TURN = range(4)  # a right vertex's seats, how many are empty, and the next one to look at
_HOLDER, _BID = range(2)  # of a seat


def optimise(of_left: Lists, capacity: np.ndarray, mate: np.ndarray) -> np.ndarray:
    """Make `mate`, which may overfill, a maximum allocation. Returns the least tight cut, as a mask."""
    of_right = _transposed(of_left, len(capacity))
    room = np.minimum(capacity, np.diff(of_right[0]) + 1)
    ends = np.cumsum(room, dtype=np.int32)
    rows = np.stack([ends - room, ends, room, ends - room], axis=1, dtype=np.int32)
    seats = np.empty((ends[-1], 2), np.int32)
    _seat(rows, seats, mate)
    waiting = np.flatnonzero(mate < 0).astype(np.uint32)
    price = np.empty(len(capacity), np.int32)
    roomy = np.flatnonzero(rows[:, _ROOM])
    while True:
        price.fill(NEVER)
        price[roomy] = 0
        state = mate.copy()
        _search(of_right, roomy, price, state)
        waiting = waiting[state[waiting] < FREE]
        if not len(waiting):
            return _trapping(of_left, rows, seats, np.flatnonzero(mate < 0))
        _renew(seats, state)
        bids = int(_BIDS_A_SEARCH * (len(mate) + len(capacity))) + 1
        waiting = _bid(of_left, (price, rows, seats, mate), waiting, bids)
        roomy = roomy[rows[roomy, _ROOM] > 0]


@compiled
def _transposed(of_left: Lists, rights: int) -> Lists:
    bounds, right = of_left
    first = np.zeros(rights + 1, np.uint32)
    for edge in range(len(right)):
        prefetch(first, ahead(right, edge))
        first[right[edge]] += 1
    for v in range(rights):
        first[v + 1] += first[v]
    left = np.empty(len(right), np.uint32)
    for u in range(len(bounds) - 1):
        for edge in range(bounds[u], bounds[u + 1]):
            prefetch(first, ahead(right, edge + 16))
            prefetch(left, first[ahead(right, edge - 16)] - 1)
            first[right[edge]] -= 1
            left[first[right[edge]]] = u
    return first, left


@compiled
def _seat(rows: np.ndarray, seats: np.ndarray, mate: np.ndarray) -> None:
    for seat in range(len(seats)):
        seats[seat, _HOLDER] = 0
    for u, v in enumerate(mate):
        prefetch(rows, 4 * ahead(mate, u))
        soon = max(ahead(mate, u - 16), 0)
        prefetch(seats, 2 * (rows[soon, _END] - rows[soon, _ROOM]))
        if v >= 0 and rows[v, _ROOM]:
            seats[rows[v, _END] - rows[v, _ROOM], _HOLDER] = u
            rows[v, _ROOM] -= 1
        else:
            mate[u] = FREE


@compiled
def _search(of_right: Lists, roomy: np.ndarray, price: np.ndarray, state: np.ndarray) -> None:
    """Search breadth first from the vertices with room.

    A left vertex's `state` starts as its mate, and becomes minus its bid, less 1, once another edge reaches it.
    """
    first, left = of_right
    order = np.empty(len(price) + 1, np.uint32)
    homes = np.empty(len(state) + 1, np.uint32)
    for i, v in enumerate(roomy):
        order[i] = v
    done = 0
    known = len(roomy)
    level = 1
    while done < known:
        found = np.uint64(0)
        frontier = order[done:known]
        for i, v in enumerate(frontier):
            prefetch(first, ahead(frontier, i))
            prefetch(left, first[ahead(frontier, i - 16)])
            soon = ahead(frontier, i - 26)
            for edge in range(first[soon], min(first[soon + np.uint32(1)], first[soon] + np.uint32(24))):
                prefetch(state, left[edge])
            end = first[v + np.uint32(1)]
            for edge in range(first[v], end):
                if edge + 24 < end:
                    prefetch(state, left[edge + np.uint32(24)])
                home = state[left[edge]]
                fresh = (home >= FREE) & (home != np.int32(v))
                state[left[edge]] = np.int32(-1 - level) if fresh else home
                homes[found] = home
                found += np.uint64(fresh & (home >= 0))
        done = known
        reached = homes[:found]
        for i, v in enumerate(reached):
            prefetch(price, ahead(reached, i))
            order[np.uint64(known)] = v
            known += price[v] == NEVER
            price[v] = min(price[v], level)
        level += 1


@compiled
def _renew(seats: np.ndarray, state: np.ndarray) -> None:
    for seat in range(len(seats)):
        prefetch(state, seats[min(seat + 32, len(seats) - 1), _HOLDER])
        own = state[np.uint32(seats[seat, _HOLDER])]
        seats[seat, _BID] = -1 - own if own < FREE else NEVER


@compiled
def _choose(of_left: Lists, price: np.ndarray, u: int) -> tuple[int, int, int]:
    """Return a left vertex's cheapest neighbour, its price, and the bid for it."""
    bounds, right = of_left
    best = np.uint32(0)
    least = NEVER
    second = NEVER
    for edge in range(bounds[u], bounds[u + 1]):
        offer = price[right[edge]]
        best = right[edge] if offer < least else best
        least, second = min(least, offer), min(second, max(least, offer))
    return best, least, min(second + 1, NEVER)  # type: ignore[return-value]


@compiled
def _bid(of_left: Lists, market: tuple[np.ndarray, ...], waiting: np.ndarray, bids: int) -> np.ndarray:
    """Make about so many bids, in passes over those who wait. Returns who still does."""
    bounds, right = of_left
    price, rows, seats, mate = market
    choices = np.empty((_BATCH, 3), np.uint32)
    while bids > 0 and len(waiting):
        kept = 0
        for start in range(0, len(waiting), _BATCH):
            count = min(_BATCH, len(waiting) - start)
            for i in range(count):
                prefetch(bounds, ahead(waiting, start + i))
                prefetch(right, bounds[ahead(waiting, start + i - 12)])
                soon = ahead(waiting, start + i - 24)
                for edge in range(bounds[soon], bounds[soon + np.uint32(1)]):
                    prefetch(price, right[edge])
                choices[i, 0], choices[i, 1], choices[i, 2] = _choose(of_left, price, waiting[start + i])
                prefetch(rows, 4 * choices[i, 0])
            for i in range(count):
                prefetch(seats, 2 * rows[choices[i, 0], _TURN])
                prefetch(mate, waiting[start + i])
            for i in range(count):
                u = waiting[start + i]
                v = choices[i, 0]
                least = choices[i, 1]
                bid = choices[i, 2]
                if price[v] != least:
                    v, least, bid = _choose(of_left, price, u)
                if least < NEVER:
                    mate[u] = v
                    leaver = _take_seat(price, rows, seats, u, v, bid)
                    if leaver >= 0:
                        mate[leaver] = FREE
                        waiting[kept] = leaver
                        kept += 1
        bids = bids - len(waiting) - _PASS_COSTS
        waiting = waiting[:kept]
    return waiting


@compiled
def _take_seat(price: np.ndarray, rows: np.ndarray, seats: np.ndarray, u: int, v: int, bid: int) -> int:
    """Seat u at v with this bid. Return the vertex that must leave, which may be u itself, or FREE."""
    begin = rows[v, _BEGIN]
    end = rows[v, _END]
    turn = np.int64(rows[v, _TURN])
    seat = -1
    lowest = bid
    leaver = np.int64(u)
    if rows[v, _ROOM]:
        seat, leaver = end - rows[v, _ROOM], FREE  # type: ignore[assignment]
        rows[v, _ROOM] -= 1
    else:
        for _ in range(end - begin):
            if seats[turn, _BID] < lowest:
                seat, lowest, leaver = turn, seats[turn, _BID], seats[turn, _HOLDER]  # type: ignore[assignment]
            turn = turn + 1 if turn + 1 < end else begin
            if lowest <= price[v]:
                break
        rows[v, _TURN] = turn
        price[v] = max(price[v], lowest)
    if seat >= 0:
        seats[seat, _HOLDER] = u
        seats[seat, _BID] = bid
        price[v] = bid if end - begin == 1 else price[v]
    return leaver  # type: ignore[return-value]


@compiled
def _trapping(of_left: Lists, rows: np.ndarray, seats: np.ndarray, left_out: np.ndarray) -> np.ndarray:
    """Return the right vertices that alternating paths reach from the unassigned left vertices.

    All of them are full.
    """
    bounds, right = of_left
    reached = np.zeros(len(rows), np.bool_)
    lefts = np.empty(len(bounds), np.uint32)
    rights = np.empty(len(rows) + 1, np.uint32)
    for i, u in enumerate(left_out):
        lefts[i] = u
    count = len(left_out)
    while count:
        found = np.uint64(0)
        level = lefts[:count]
        for i, u in enumerate(level):
            prefetch(bounds, ahead(level, i))
            prefetch(right, bounds[ahead(level, i - 16)])
            for edge in range(bounds[u], bounds[u + np.uint32(1)]):
                rights[found] = right[edge]
                found += np.uint64(not reached[right[edge]])
                reached[right[edge]] = True
        count = 0
        for v in rights[:found]:
            for seat in range(rows[v, _BEGIN], rows[v, _END]):
                lefts[count] = seats[seat, _HOLDER]
                count += 1
    return reached
