"""Exact prices: the reduced weights that they leave, and the bound that they prove.

Only the right vertices' prices are free. Each left vertex takes the price that is best given those: the value of the
last edge that its demand reaches.
"""

import math
from collections.abc import Callable

import numpy as np

import mpcsim
from mpcalloc.model import limbs
from mpcalloc.solve.columns import EdgeColumns, LeftColumns, RightColumns, SlotColumns, VertexColumns, both_sides
from mpcalloc.solve.mates import ahead
from mpcalloc.solve.transport import selection
from mpcalloc.solve.transport.program import FlowStatus, Program, power_of_two
from mpcsim import Block, compiled, prefetch

_EXACT_FLOATS = 2.0**52  # a move of a price below this is exact


def start(program: Program) -> None:
    """Create the program's columns, with every price 0."""
    program.graph.job.compute(_zero_prices, program.scale.words)


def _zero_prices(block: Block, words: int) -> None:
    for side in both_sides(block):
        side.price = np.zeros((len(side), words), np.int64)


def end(program: Program) -> None:
    """Free the program's columns."""
    program.graph.job.compute(_free)


def _free(block: Block) -> None:
    edges = EdgeColumns(block)
    del edges.weight
    del edges.reduced
    del edges.fallback
    for side in both_sides(block):
        del side.price


def bound(program: Program) -> int:
    """Return the dual bound that the right vertices' prices give.

    This also sets the left prices and the edges' `reduced`.
    """
    graph = program.graph
    graph.job.compute(_clip_right_prices, program.penalty)
    graph.by_right.spread_slots("price")
    while True:
        _best_left_prices(program)
        inexact, *value = mpcsim.total(graph.job, _dual_value, program.bonus, op=limbs.plus, width=_width(program, 1))
        if not inexact:
            graph.by_right.slots.drop("price")
            return limbs.to_integer(value) + program.required_total + program.bonus * graph.required


def _clip_right_prices(block: Block, penalty: int | None) -> None:
    """Raise negative prices to 0 at vertices with no minimum, where they prove nothing."""
    rights = RightColumns(block)
    rights.price[(rights.price[:, -1] < 0) & (rights.least == 0)] = 0
    if penalty is not None:
        rights.price[limbs.to_floats(rights.price) < -penalty] = limbs.from_integer(-penalty, rights.price.shape[1])


def align(program: Program, step: int) -> None:
    """Make the bonus and every price a multiple of a step, and set the edges' `reduced`."""
    job = program.graph.job
    program.bonus += -program.bonus % step
    job.compute(_round_right_prices, step)
    job.compute(_clip_right_prices, program.penalty)
    program.graph.by_right.spread_slots("price")
    for _ in range(math.ceil(math.log2(2 + (program.scale.largest + program.bonus) / step) / 48)):
        _best_left_prices(program)
    job.compute(_round_left_prices, step, program.bonus)


def _width(program: Program, counts: int) -> int:
    return counts + program.scale.words + 1


def _best_left_prices(program: Program) -> None:
    """Move the left prices to their best values, to the precision of a double.

    Each further call adds as much precision again.
    """
    job = program.graph.job
    job.compute(_reduce_weights, program.bonus)
    selection.find_marginal_values(program.graph)
    job.compute(_move_left_prices, program.penalty)


def _round_right_prices(block: Block, step: int) -> None:
    rights = RightColumns(block)
    rights.price = limbs.rounded(rights.price, step, step // 2)


def _round_left_prices(block: Block, step: int, bonus: int) -> None:
    lefts = LeftColumns(block)
    lefts.price = limbs.rounded(lefts.price, step, 0)
    del lefts.guess
    _reduce_weights(block, bonus)
    del SlotColumns(block).price


@compiled
def _reduced(
    bounds: np.ndarray, slot: np.ndarray, is_pair: np.ndarray, exact: tuple[np.ndarray, ...], bonus: np.ndarray
) -> np.ndarray:
    weight, left_price, right_price = exact
    words = len(bonus)
    reduced = np.empty(len(slot))
    number = np.empty(words, np.int64)
    for u in range(len(bounds) - 1):
        for edge in range(bounds[u], bounds[u + 1]):
            prefetch(right_price, words * ahead(slot, edge))
            for place in range(words):
                gain = weight[edge, place] if place < weight.shape[1] else 0
                gain += bonus[place] if is_pair[edge] else 0
                number[place] = gain - left_price[u, place] - right_price[slot[edge], place]
            reduced[edge] = number[0] if words == 1 else limbs.as_float(number)
    return reduced


def _reduce_weights(block: Block, bonus: int) -> None:
    """Write the edges' `reduced`: the weight less the prices of the left vertex and the slot."""
    edges = EdgeColumns(block)
    lefts = LeftColumns(block)
    exact = edges.weight, lefts.price, SlotColumns(block).price
    del edges.reduced
    edges.reduced = _reduced(
        lefts.bounds, edges.slot.view(np.uint32), edges.is_pair, exact, limbs.from_integer(bonus, lefts.price.shape[1])
    )


def _move_left_prices(block: Block, penalty: int | None) -> None:
    """Add to each left vertex's `price` its `guess`, which is the change that `selection` found."""
    lefts = LeftColumns(block)
    move = lefts.guess
    words = lefts.price.shape[1]
    target = limbs.to_floats(lefts.price) + move
    lefts.price = limbs.plus(lefts.price, limbs.from_floats(np.where(np.isfinite(move), move, 0), words))
    lefts.price[target == 0] = 0
    if penalty is not None:
        lefts.price[target < -penalty] = limbs.from_integer(-penalty, words)
        move[target < -penalty] = 0


def _dual_value(block: Block, bonus: int) -> np.ndarray:
    """Return, for each machine, how many of its prices moved too far to be exact, followed by its part of the bound."""
    _reduce_weights(block, bonus)
    edges = EdgeColumns(block)
    lefts = LeftColumns(block)
    inexact = lefts.rows.sums(abs(lefts.guess) >= _EXACT_FLOATS)
    del lefts.guess
    rows = np.flatnonzero(edges.reduced > 0)
    gains = limbs.widened(edges.weight[rows], lefts.price.shape[1])
    gains -= lefts.price[lefts.of_edges(rows)] + SlotColumns(block).price[edges.slot[rows]]
    gains[edges.is_pair[rows]] += limbs.from_integer(bonus, gains.shape[1])
    value = limbs.weighted_sums(edges.rows.offsets_among(rows), edges.limit[rows], limbs.carried(gains))
    for side in both_sides(block):
        amounts = np.where(side.price[:, -1] < 0, side.least, side.most) * side.owned
        value = limbs.plus(value, limbs.weighted_sums(side.rows.offsets, amounts, side.price))
    return np.column_stack([inexact, value])


def measure(program: Program) -> FlowStatus:
    """Measure the size, the total and the feasibility of the edges' `flow`."""
    graph = program.graph
    graph.job.compute(_count_loads)
    graph.by_right.reduce_slots("load", "sum", "load")
    return measure_with_loads(program, _nothing_unsettled)[0]


def _nothing_unsettled(block: Block) -> np.ndarray:
    return np.zeros(block.count, np.int64)


def measure_with_loads(program: Program, count: Callable[[Block], np.ndarray]) -> tuple[FlowStatus, int]:
    """Like `measure`, when the right vertices already know their `load`.

    Also sum one more count, which may read the loads.
    """
    graph = program.graph
    graph.job.compute(_count_left_loads)
    graph.by_left.merge_column("load", "sum")
    sums = mpcsim.total(graph.job, _status, count, op=limbs.plus, width=_width(program, 4))
    counted, size, overflow, shortfall, *total = sums
    status = FlowStatus(size + graph.required, limbs.to_integer(total) + program.required_total, overflow, shortfall)
    return status, counted


def _count_loads(block: Block) -> None:
    edges = EdgeColumns(block)
    slots = SlotColumns(block)
    used = np.flatnonzero(edges.flow != 0)
    slots.load = np.bincount(edges.slot[used], edges.flow[used], len(slots)).astype(edges.flow.dtype)


@compiled
def _run_sums(bounds: np.ndarray, flow: np.ndarray) -> np.ndarray:
    sums = np.zeros(len(bounds) - 1, flow.dtype)
    for u in range(len(sums)):
        total = 0
        for edge in range(bounds[u], bounds[u + 1]):
            total += flow[edge]
        sums[u] = total
    return sums


def _count_left_loads(block: Block) -> None:
    lefts = LeftColumns(block)
    lefts.load = _run_sums(lefts.bounds, EdgeColumns(block).flow)


def _status(block: Block, count: Callable[[Block], np.ndarray]) -> np.ndarray:
    """Summarise the edges' `flow` and the vertices' `load`, which is dropped.

    In a mirrored auction both are negated.
    """
    edges = EdgeColumns(block)
    counted = count(block)
    used = np.flatnonzero(edges.flow != 0)
    flow = abs(edges.flow[used])
    rows = mpcsim.Rows(edges.rows.offsets_among(used))
    overflow = np.zeros(block.count, np.int64)
    shortfall = np.zeros(block.count, np.int64)
    for side in both_sides(block):
        load = abs(side.pop(VertexColumns.load))
        overflow += side.sums(np.maximum(load - side.most, 0))
        if side.has(VertexColumns.least):
            shortfall += side.sums(np.maximum(side.least - load, 0))
    total = limbs.weighted_sums(rows.offsets, flow, edges.weight.take(used, axis=0))
    total = limbs.widened(total, LeftColumns(block).price.shape[1] + 1)
    return np.column_stack([counted, rows.sums(flow * edges.is_pair[used]), overflow, shortfall, total])


def keep_as_proof(block: Block, both: bool) -> None:
    """Store the right prices as the proof.

    The left prices follow from them, so they are stored only for a problem with rules.
    """
    for side in both_sides(block) if both else [RightColumns(block)]:
        side.proof = side.price.copy()


def return_to_proof(block: Block) -> None:
    rights = RightColumns(block)
    rights.price = rights.proof.copy()


def raise_bonus(program: Program) -> int:
    """Raise the bonus, and return by how much.

    The highest prices rise with it, so that settled edges keep their reduced weight. Each rise is far larger than the
    last, since a forbidding cost may be many orders of magnitude larger than the others.
    """
    rise = power_of_two(min(program.rise, program.scale.ample)) if program.bonus < 4 * program.scale.ample else 0
    status = program.status
    program.graph.job.compute(_follow_bonus, rise, program.bonus + status.total / max(status.size, 1))
    program.bonus += rise
    program.rises += 1
    program.rise <<= program.rises
    return rise


def bonus_shares(rights: RightColumns, price: np.ndarray, reach: float) -> np.ndarray:
    """Return the share of a rise of the bonus by which each right price should rise too.

    A vertex that bounds the size follows all of the rise. Any other follows more of it as its price nears `reach`, the
    worth of a typical pair, at which clients give it up.
    """
    by_price = np.clip(price / reach, 0, 1) if reach > 0 else np.zeros(len(price))
    return np.where((rights.size_price != 0) | (rights.least > 0), rights.size_price, by_price)


def _follow_bonus(block: Block, rise: int, reach: float) -> None:
    rights = RightColumns(block)
    share = bonus_shares(rights, limbs.to_floats(rights.price), reach)
    rights.price = limbs.plus(rights.price, limbs.from_floats(share * float(rise), rights.price.shape[1]))
