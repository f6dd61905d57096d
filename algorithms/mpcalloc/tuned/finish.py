"""Finish on one machine, once what remains fits its budget and would cost a round for each hop.

What remains are the edges to right vertices with a price below NEVER: no augmenting path enters the others.
The machine runs phases of depth-first searches with lookahead, after Pothen and Fan, which follow a path
of any length at no cost in rounds. Its answer is an allocation and a cut, which the machines then check.
"""

import numpy as np

import mpcsim
from mpcalloc.machines.cut import tighten_by_keys
from mpcalloc.machines.graph import FREE, NEVER, Graph, adjacency, degrees
from mpcalloc.machines.sizing import words_to_finish
from mpcalloc.tuned.draw import trim
from mpcsim import Block, compiled

_HELD, _IN_CUT = 1, 2


def remaining(graph: Graph) -> int:
    """How many edges remain, by the column `price` of the slots."""
    return int(mpcsim.total(graph.job, _count_remaining))


def fits(graph: Graph, edges: int) -> bool:
    return words_to_finish(edges) <= graph.job.words


def finish(graph: Graph, edges: int) -> None:
    """Make the allocation and its certificate optimal, given that these many remaining edges fit."""
    job = graph.job
    with job.stage("finish-on-one-machine"):
        graph.note(
            f"{edges:,} of {graph.edges:,} edges remained, and were finished on one machine",
            edges=edges,
            of=graph.edges,
        )
        if edges < graph.edges:  # the one machine drops the overflow that it sees
            trim(graph)
        job.compute(_describe_rights)
        graph.by_right.spread_slots("vertex")
        job.compute(_list_remaining)
        if not mpcsim.on_one_machine(job.table("rest"), _solve, "answer"):
            raise AssertionError("the remaining edges were counted to fit")
        graph.report(mpcsim.total(job, _take_answer))
        graph.by_right.reduce_slots("price", "max", "price")
        tighten_by_keys(graph, span=(0, 0))


def _open_edges(block: Block) -> np.ndarray:
    return (block["right.slots"]["price"] < NEVER)[block["edges"]["right.slot"]]


def _count_remaining(block: Block) -> np.ndarray:
    return block["edges"].sums(_open_edges(block))


def _describe_rights(block: Block) -> None:
    right = block["right"]
    right.drop("price", "load")
    right["vertex"] = right["capacity"].astype(np.int64) << 32 | right["right"]


def _list_remaining(block: Block) -> None:
    """A row is (capacity << 32 | right vertex, left vertex << 1 | whether the edge is held)."""
    left, rows = block["left"], np.flatnonzero(_open_edges(block))
    slot, owner = (
        block["edges"]["right.slot"][rows],
        np.repeat(np.arange(len(left), dtype=np.int32), degrees(block))[rows],
    )
    rest = block["rest"] = block["edges"].select(rows)
    rest["right"] = block["right.slots"].pop("vertex")[slot]
    rest["left"] = left["left"][owner].astype(np.uint32) << 1 | (left["mate"][owner] == slot)
    block["right"].drop("vertex")


def _take_answer(block: Block) -> np.ndarray:
    left, price, answer = block["left"], block["right.slots"]["price"], block.tables.pop("rest")["answer"]
    rows, (stop, slot) = np.flatnonzero(_open_edges(block)), adjacency(block)
    holding = np.flatnonzero(left["mate"] >= 0)
    left["mate"][holding[price[left["mate"][holding]] < NEVER]] = FREE
    held = rows[answer & _HELD > 0]
    left["mate"][np.searchsorted(stop, held, side="right")] = slot[held]
    price[slot[rows]] = np.where(answer & _IN_CUT, NEVER, 0)
    return left.sums(left["mate"] >= 0)


def _solve(rest: dict[str, np.ndarray]) -> np.ndarray:
    names = (rest["right"] & 0xFFFFFFFF).astype(np.int32)
    if names.max(initial=0) > 4 * len(names):
        names = np.unique(names, return_inverse=True)[1].astype(np.int32)
    capacity = np.zeros(names.max(initial=0) + 1, np.int64)
    capacity[names] = rest["right"] >> 32
    seats = np.append(0, np.cumsum(np.minimum(capacity, np.bincount(names, minlength=len(capacity)) + 1)))
    starts = np.append(np.flatnonzero(np.diff(rest["left"] >> 1, prepend=np.uint32(2**31))), len(names))
    return _augment(starts.astype(np.int32), names, (rest["left"] & 1).astype(bool), seats.astype(np.int32))


@compiled
def _augment(starts: np.ndarray, right: np.ndarray, held: np.ndarray, seats: np.ndarray) -> np.ndarray:
    """Right vertex v has the seats `seats[v]` up to `seats[v + 1]`, and fills them in order.

    A path enters a right vertex once. Otherwise it would wander through all the seats of a large one, and
    leave none for the other paths of its phase.
    """
    lefts = len(starts) - 1
    sitter, filled, seat_of = np.empty(seats[-1], np.int32), seats[:-1].copy(), np.full(lefts, -1, np.int32)
    for u in range(lefts):
        for edge in range(starts[u], starts[u + 1]):
            if held[edge] and filled[right[edge]] < seats[right[edge] + 1]:
                seat_of[u], sitter[filled[right[edge]]] = filled[right[edge]], u
                filled[right[edge]] += 1
    ahead, path, tried = starts[:-1].copy(), np.empty(lefts, np.int32), np.empty(lefts, np.int32)
    via, on_path = np.empty(lefts, np.int32), np.zeros(len(filled), np.bool_)
    forward, gained = False, True
    while gained:
        forward, gained, unseen = not forward, False, seats[:-1].copy()  # a phase looks at each seat once
        for root in np.flatnonzero(seat_of < 0):
            depth, path[0], tried[0] = 0, root, 0
            while depth >= 0:
                u = path[depth]
                while ahead[u] < starts[u + 1] and filled[right[ahead[u]]] == seats[right[ahead[u]] + 1]:
                    ahead[u] += 1
                if ahead[u] < starts[u + 1]:
                    seat, gained = filled[right[ahead[u]]], True
                    filled[right[ahead[u]]] += 1
                    for mover in path[depth::-1]:
                        sitter[seat] = mover
                        seat, seat_of[mover] = seat_of[mover], seat
                    for v in via[1 : depth + 1]:
                        on_path[v] = False
                    break
                if tried[depth] == starts[u + 1] - starts[u]:
                    if depth:
                        on_path[via[depth]] = False
                    depth -= 1
                    continue
                v = right[starts[u] + tried[depth] if forward else starts[u + 1] - 1 - tried[depth]]
                if unseen[v] == seats[v + 1] or on_path[v]:
                    tried[depth] += 1
                    continue
                depth += 1
                path[depth], tried[depth], via[depth], on_path[v] = sitter[unseen[v]], 0, v, True
                unseen[v] += 1
    answer = np.empty(len(right), np.int8)
    for u in range(lefts):
        for edge in range(starts[u], starts[u + 1]):
            v = right[edge]
            in_cut = unseen[v] > seats[v] or seats[v] == seats[v + 1]
            answer[edge] = _HELD * (seats[v] <= seat_of[u] < seats[v + 1]) + _IN_CUT * in_cut
    return answer
