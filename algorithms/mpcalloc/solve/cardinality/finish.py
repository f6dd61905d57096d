"""Finish on one machine, once what remains fits its budget and would cost a round for each hop.

What remains are the edges to right vertices with a price below NEVER: no augmenting path enters the others.
The machine follows paths of any length at no cost in rounds. Its answer is an allocation and a cut, which the
machines then check.
"""

import numpy as np

import mpcsim
from mpcalloc.solve.cardinality.cut import tighten
from mpcalloc.solve.cardinality.draw import trim
from mpcalloc.solve.cardinality.matching import Matching
from mpcalloc.solve.cardinality.push import optimise
from mpcalloc.solve.columns import EdgeColumns, LeftColumns, RightColumns, SlotColumns
from mpcalloc.solve.mates import FREE, NEVER, adjacency, ahead
from mpcalloc.solve.sizing import words_to_finish
from mpcsim import Block, Rows, compiled, prefetch

_HELD, _IN_CUT = 1, 2


def remaining(matching: Matching) -> int:
    """Count the edges that are still undecided, according to the slots' column `price`."""
    return int(mpcsim.total(matching.job, _count_remaining))


def fits(matching: Matching, edges: int) -> bool:
    return words_to_finish(edges) <= matching.job.words


def finish(matching: Matching, edges: int) -> None:
    """Make the allocation and its certificate optimal, given that these many remaining edges fit."""
    job = matching.job
    with job.stage("finish-on-one-machine"):
        text = f"{edges:,} of {matching.graph.edges:,} edges remained, and were finished on one machine"
        matching.progress.note(text, "finish", edges=edges, of=matching.graph.edges)
        if edges < matching.graph.edges:  # the one machine drops the overflow that it sees
            trim(matching)
        job.compute(_describe_rights)
        matching.graph.by_right.spread_slots("packed")
        job.compute(_list_remaining)
        if not mpcsim.on_one_machine(job.table("rest"), _solve, "answer"):
            raise AssertionError("the remaining edges were counted to fit")
        matching.report(mpcsim.total(job, _take_answer))
        matching.graph.by_right.reduce_slots("in_cut", "max", "price")
        tighten(matching, span=(0, 0))
        matching.graph.by_right.keys.drop("price")
        matching.graph.by_right.slots.drop("price")


def _count_remaining(block: Block) -> np.ndarray:
    return np.diff(_open_before(EdgeColumns(block).rows.offsets, adjacency(block)[1], SlotColumns(block).price < NEVER))


@compiled
def _open_before(offsets: np.ndarray, slot: np.ndarray, is_open: np.ndarray) -> np.ndarray:
    counts = np.zeros(len(offsets), np.int64)
    for machine in range(len(offsets) - 1):
        count = counts[machine]
        for s in slot[offsets[machine] : offsets[machine + 1]]:
            count += is_open[s]
        counts[machine + 1] = count
    return counts


def _describe_rights(block: Block) -> None:
    right = RightColumns(block)
    del right.price
    del right.load
    right.packed = right.most.astype(np.int64) << 32 | right.number


def _list_remaining(block: Block) -> None:
    """List the undecided edges as rows of (capacity << 32 | right vertex, left vertex << 1 | whether the edge
    is held).
    """
    left = LeftColumns(block)
    slots = SlotColumns(block)
    is_open = SlotColumns(block).price < NEVER
    rest = block["rest"] = Rows(_open_before(EdgeColumns(block).rows.offsets, adjacency(block)[1], is_open))
    rest["right"] = np.empty(len(rest), np.int64)
    rest["left"] = np.empty(len(rest), np.uint32)
    _list(
        *adjacency(block),
        (left.number, left.mate, is_open, slots.pop(SlotColumns.packed)),
        (rest["right"], rest["left"]),
    )
    del RightColumns(block).packed


@compiled
def _list(stop: np.ndarray, slot: np.ndarray, known: tuple[np.ndarray, ...], rest: tuple[np.ndarray, ...]) -> None:
    name, mate, is_open, vertex = known
    right, left = rest
    row = np.uint64(0)
    start = np.uint32(0)
    for u in range(len(stop)):
        for edge in range(start, stop[u]):
            prefetch(vertex, ahead(slot, edge))
            if row < len(right):  # a closed edge is written too, and then overwritten
                right[row] = vertex[slot[edge]]
                left[row] = name[u] << 1 | (mate[u] == np.int32(slot[edge]))
                row += np.uint64(is_open[slot[edge]])
        start = stop[u]


def _take_answer(block: Block) -> np.ndarray:
    left = LeftColumns(block)
    slots = SlotColumns(block)
    answer = block.tables.pop("rest")["answer"]
    is_open = slots.price < NEVER
    in_cut = ~is_open
    _take(*adjacency(block), (left.mate, is_open, in_cut), np.append(answer, np.int8(0)))
    slots.price = slots.in_cut = in_cut * np.int32(NEVER)
    return left.rows.sums(left.mate >= 0)


@compiled
def _take(stop: np.ndarray, slot: np.ndarray, state: tuple[np.ndarray, ...], answer: np.ndarray) -> None:
    mate, is_open, in_cut = state
    row = np.uint64(0)
    start = np.uint32(0)
    for u in range(len(stop)):
        held = mate[u] if mate[u] >= 0 and not is_open[mate[u]] else FREE
        for edge in range(start, stop[u]):
            said = answer[row] if is_open[slot[edge]] else _IN_CUT
            held = np.int32(slot[edge]) if said & _HELD else held
            in_cut[slot[edge]] = said >= _IN_CUT
            row += np.uint64(is_open[slot[edge]])
        mate[u] = held
        start = stop[u]


def _solve(rest: dict[str, np.ndarray]) -> np.ndarray:
    if not len(rest["left"]):
        return np.empty(0, np.int8)
    right = rest["right"].astype(np.uint32)
    if right.max() > 4 * len(right):
        right = np.unique(right, return_inverse=True)[1].astype(np.uint32)
    capacity = np.zeros(right.max() + 1, np.int32)
    bounds, mate = _unlist(rest.pop("left"), rest.pop("right"), right, capacity)
    return _answers(bounds, right, mate, optimise((bounds, right), capacity, mate))


@compiled
def _unlist(left: np.ndarray, vertex: np.ndarray, right: np.ndarray, capacity: np.ndarray) -> tuple[np.ndarray, ...]:
    lefts = 1
    for row in range(1, len(left)):
        lefts += left[row] >> 1 != left[row - 1] >> 1
    bounds = np.zeros(lefts + 1, np.uint32)
    mate = np.empty(lefts, np.int32)
    u = np.uint64(0)
    name = left[0] >> 1
    held = FREE
    for row in range(len(left)):
        prefetch(capacity, ahead(right, row))
        new = left[row] >> 1 != name
        name = left[row] >> 1
        capacity[right[row]] = vertex[row] >> 32
        u = u + np.uint64(new)
        held = max(FREE if new else held, right[row] if left[row] & 1 else FREE)
        bounds[u + np.uint64(1)] = row + 1
        mate[u] = held
    return bounds, mate


@compiled
def _answers(bounds: np.ndarray, right: np.ndarray, mate: np.ndarray, in_cut: np.ndarray) -> np.ndarray:
    answer = np.empty(len(right), np.int8)
    for u in range(len(mate)):
        for edge in range(bounds[u], bounds[u + 1]):
            answer[edge] = _HELD * (mate[u] == np.int32(right[edge])) + _IN_CUT * in_cut[right[edge]]
    return answer
