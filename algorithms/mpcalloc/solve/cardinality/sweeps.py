"""Proportional allocation with a tuned step: the first stage of `--method auto`.

As in Algorithm 1, each left vertex divides itself among its neighbours in proportion to their priority β.
But β moves by the whole ratio of capacity to load, and the edges store nothing: a slot sums 1 / β_u over its
edges, and the load is β_v times that sum. A fractional answer takes careful steps, of up to a factor e. Before a
rounding the steps are bold, the ratio to the power 1.5 and up to e³, since a load follows β only in part.
"""

import itertools

import numpy as np

import mpcsim
from mpcalloc.solve.cardinality.cut import tighten
from mpcalloc.solve.cardinality.matching import Matching
from mpcalloc.solve.columns import EdgeColumns, LeftColumns, PieceColumns, RightColumns, SlotColumns
from mpcalloc.solve.mates import NEVER, adjacency, ahead
from mpcsim import Block, compiled, prefetch

_WORTHWHILE_GAIN = 0.5  # of the weight, for one sweep before rounding; bidding gains the rest more cheaply
_MOST_BEFORE_ROUNDING = 32
_MOST_FRACTIONAL = 512
_FRACTIONAL_CHECK = 8


def prioritise(matching: Matching, iterations: int | None) -> None:
    """Sweep while that improves the allocation, or the given number of times, and leave the priorities in the slots'
    column `beta`.
    """
    matching.job.compute(_start, False)
    for sweep in range(iterations or _MOST_BEFORE_ROUNDING):
        before = matching.size
        _sweep(matching)
        matching.job.compute(_adjust, True)
        if iterations is None and sweep and matching.size - before <= _WORTHWHILE_GAIN * matching.size:
            break
    matching.graph.by_right.spread_slots("beta")
    matching.graph.by_right.keys.drop("beta")


def fractional(matching: Matching, epsilon: float, iterations: int | None) -> None:
    """Sweep until the gap is proven or closes too slowly, or so many times; leave x on the edges, and `beta`."""
    job = matching.job
    last_gap = float("inf")
    job.compute(_start, True)
    for sweep in itertools.count(1):
        _sweep(matching)
        if sweep == iterations or (iterations is None and (sweep % _FRACTIONAL_CHECK == 0 or sweep < 3)):
            job.compute(_price_by_priority)
            tighten(matching)
            job.compute(_drop_prices)
            if iterations or matching.proves(epsilon) or sweep >= _MOST_FRACTIONAL:
                break
        if iterations is None and sweep >= 32 and sweep & (sweep - 1) == 0:
            if matching.upper_bound - matching.size > 0.75 * last_gap:
                break
            last_gap = matching.upper_bound - matching.size
        job.compute(_adjust, False)
    job.compute(_scale_to_capacity)
    matching.graph.by_right.spread_slots("scaled")
    _sum_split_lefts(matching)
    job.compute(_write_fractions)


def _sweep(matching: Matching) -> None:
    matching.fractional = True
    matching.graph.by_right.spread_slots("beta")
    _sum_split_lefts(matching)
    matching.job.compute(_pull)
    matching.graph.by_right.reduce_slots("pull", "sum", "load")
    matching.report(mpcsim.total(matching.job, _weight))


def _sum_split_lefts(matching: Matching) -> None:
    matching.job.compute(sum_pieces)
    matching.graph.by_left.merge("sum")


def _start(block: Block, precise: bool) -> None:
    RightColumns(block).beta = (RightColumns(block).most > 0).astype(np.float64 if precise else np.float32)


@compiled
def _sums(stop: np.ndarray, slot: np.ndarray, beta: np.ndarray, lefts: np.ndarray) -> np.ndarray:
    result = np.zeros(len(lefts))
    for i, u in enumerate(lefts):
        for edge in range(stop[u - 1] if u else np.uint32(0), stop[u]):
            prefetch(beta, ahead(slot, edge))
            result[i] += beta[slot[edge]]
    return result


def sum_pieces(block: Block) -> None:
    pieces = LeftColumns(block).pieces
    pieces.value = _sums(*adjacency(block), SlotColumns(block).beta, pieces.key)


@compiled
def _pulls(stop: np.ndarray, slot: np.ndarray, beta: np.ndarray, split: np.ndarray, sums: np.ndarray) -> np.ndarray:
    both = np.empty((len(beta), 2), beta.dtype)  # side by side, for one cache miss
    start = np.uint32(0)
    piece = 0
    for s in range(len(beta)):
        both[s, 0] = beta[s]
        both[s, 1] = 0
    zero = beta.dtype.type(0)
    one = beta.dtype.type(1)
    for u in range(len(stop)):
        total = zero
        for edge in range(start, stop[u]):
            prefetch(both, 2 * ahead(slot, edge))
            total += both.flat[np.uint64(2) * slot[edge]]
        if piece < len(split) and split[piece] == u:
            total = beta.dtype.type(sums[piece])
            piece += 1
        share = one / total if total > 0 else zero
        for edge in range(start, stop[u]):
            both.flat[np.uint64(2) * slot[edge] + np.uint64(1)] += share
        start = stop[u]
    return both


def _pull(block: Block) -> None:
    slots = SlotColumns(block)
    pieces = LeftColumns(block).pieces
    slots.pull = _pulls(*adjacency(block), slots.beta, pieces.key, pieces.pop(PieceColumns.value))[:, 1].copy()


def _weight(block: Block) -> np.ndarray:
    right = RightColumns(block)
    right.load *= right.beta
    return RightColumns(block).sums(np.minimum(right.load, right.most, dtype=right.load.dtype))


@compiled
def _step(beta: np.ndarray, load: np.ndarray, capacity: np.ndarray, bold: bool) -> None:
    most, limit = (np.e**2, 1e15) if bold else (np.e, 1e100)  # bold priorities have 32 bits
    for v in range(len(beta)):
        ratio = min(max(capacity[v] / max(load[v], 1e-9), 1 / most), most)
        ratio *= np.sqrt(ratio) if bold else 1
        beta[v] = min(max(beta[v] * ratio, 1 / limit), limit) if capacity[v] else 0


def _adjust(block: Block, bold: bool) -> None:
    right = RightColumns(block)
    _step(right.beta, right.pop(RightColumns.load), right.most, bold)


def _price_by_priority(block: Block) -> None:
    rights = RightColumns(block)
    slots = SlotColumns(block)
    rights.price = _price_of(rights.beta)
    slots.price = _price_of(slots.beta)


def _price_of(beta: np.ndarray) -> np.ndarray:
    """Turn priorities into integer prices.

    A float's leading bits grow with its logarithm, which gives 256 prices to each doubling.
    """
    return np.where(beta > 0, -(beta.view(np.int64) >> 44), NEVER).astype(np.int32)


def _drop_prices(block: Block) -> None:
    del RightColumns(block).price
    del SlotColumns(block).price


def _scale_to_capacity(block: Block) -> None:
    right = RightColumns(block)
    right.scaled = (
        right.pop(RightColumns.beta) * right.most / np.maximum(right.pop(RightColumns.load), right.most.clip(1))
    )


def _write_fractions(block: Block) -> None:
    slots = SlotColumns(block)
    pieces = LeftColumns(block).pieces
    stop, slot = adjacency(block)
    sums = _sums(stop, slot, slots.beta, np.arange(len(stop)))
    sums[pieces.key] = pieces.pop(PieceColumns.value)
    EdgeColumns(block).fraction = slots.pop(SlotColumns.scaled)[slot] / np.repeat(
        np.where(sums > 0, sums, 1), LeftColumns(block).degrees
    )
    del RightColumns(block).scaled
