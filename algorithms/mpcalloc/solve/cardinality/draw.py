"""The rounding of `--method auto`: each left vertex draws one neighbour, and the overflow is dropped."""

import numpy as np

import mpcsim
from mpcalloc.solve.cardinality.matching import Matching
from mpcalloc.solve.columns import EdgeColumns, LeftColumns, PieceColumns, RightColumns, SlotColumns
from mpcalloc.solve.mates import FREE, adjacency, ahead, count_holders
from mpcsim import Block, compiled, prefetch, uniform


def draw(matching: Matching) -> None:
    """Draw in proportion to the column x of the edges if there is one, else to `beta` of the slots.

    Leaves each right vertex's `load`, and reports the size that `trim` would leave. Bidding drops the
    overflow more wisely than `trim`, so it is not dropped here.
    """
    with matching.job.stage("rounding"):
        matching.job.compute(_draw)
        matching.graph.by_left.merge("min")
        matching.job.compute(_keep_winners)
        count_loads(matching)


def count_loads(matching: Matching) -> None:
    matching.job.compute(count_holders)
    matching.graph.by_right.reduce_slots("holders", "sum", "load")
    matching.fractional = False
    matching.report(mpcsim.total(matching.job, size_and_excess) >> 32)


def size_and_excess(block: Block) -> np.ndarray:
    load = RightColumns(block).load
    size = RightColumns(block).sums(np.minimum(load, RightColumns(block).most))
    return size << 32 | RightColumns(block).sums(load) - size


def trim(matching: Matching) -> None:
    """Keep each right vertex's first holders, up to its capacity."""
    matching.job.compute(count_holders)
    matching.graph.by_right.quota_slots("holders", "capacity")
    matching.report(mpcsim.total(matching.job, _drop_overflow))


@compiled
def _draws(
    stop: np.ndarray, slot: np.ndarray, weight: np.ndarray, by_slot: bool, left: np.ndarray, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    mate = np.empty(len(stop), np.int32)
    totals = np.empty(len(stop), np.float32)
    start = np.uint32(0)
    for u in range(len(stop)):
        total = 0.0
        for edge in range(start, stop[u]):
            prefetch(weight, ahead(slot, edge) if by_slot else edge)
            total += weight[slot[edge] if by_slot else edge]
        point = uniform(seed, left[u]) * total
        running = 0.0
        passed = 0
        for edge in range(start, stop[u] - np.uint32(1)):
            running += weight[slot[edge] if by_slot else edge]
            passed += running <= point
        mate[u] = np.int32(slot[start + passed]) if total > 0 else FREE
        totals[u] = total
        start = stop[u]
    return mate, totals


@compiled
def _race(totals: np.ndarray, left: np.ndarray, machine: np.ndarray, seed: int) -> np.ndarray:
    """Draw an exponential time at the rate of each piece's weight. The earliest of a vertex's pieces is chosen."""
    times = np.empty(len(totals), np.float32)
    for i in range(len(totals)):
        times[i] = abs(np.log1p(-uniform(seed + 1, np.int64(left[i]) << 32 | machine[i]))) / totals[i]
    return times.view(np.uint32).astype(np.int64) >> 1 << 32 | machine


def _draw(block: Block) -> None:
    left = LeftColumns(block)
    pieces = LeftColumns(block).pieces
    by_slot = not EdgeColumns(block).has(EdgeColumns.fraction)
    weight = SlotColumns(block).beta if by_slot else EdgeColumns(block).pop(EdgeColumns.fraction)
    del SlotColumns(block).beta
    left.mate, totals = _draws(*adjacency(block), weight, by_slot, left.number, block.seed)
    rows = pieces.key
    pieces.value = _race(totals[rows], left.number[rows], pieces.rows.owners() + block.first, block.seed)


def _keep_winners(block: Block) -> None:
    pieces = LeftColumns(block).pieces
    LeftColumns(block).mate[
        pieces.key[pieces.pop(PieceColumns.value) % 2**32 != pieces.rows.owners() + block.first]
    ] = FREE


@compiled
def _keep_quotas(mate: np.ndarray, quota: np.ndarray) -> None:
    for u in range(len(mate)):
        prefetch(quota, ahead(mate, u))
        if mate[u] >= 0:
            quota[mate[u]] -= 1
            mate[u] = mate[u] if quota[mate[u]] >= 0 else FREE


def _drop_overflow(block: Block) -> np.ndarray:
    left = LeftColumns(block)
    _keep_quotas(left.mate, SlotColumns(block).pop(SlotColumns.holders))
    return left.rows.sums(left.mate >= 0)
