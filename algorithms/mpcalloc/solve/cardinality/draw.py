"""The rounding of `--method auto`: each left vertex draws one neighbour, and the overflow is dropped."""

import numpy as np

import mpcsim
from mpcalloc.solve.graph import FREE, Graph, adjacency, ahead, count_holders, over_rights, split_lefts
from mpcsim import Block, compiled, prefetch, uniform


def draw(graph: Graph) -> None:
    """Draw in proportion to the column x of the edges if there is one, else to `beta` of the slots.

    Leaves each right vertex's `load`, and reports the size that `trim` would leave. Bidding drops the
    overflow more wisely than `trim`, so it is not dropped here.
    """
    with graph.job.stage("rounding"):
        graph.job.compute(_draw)
        graph.by_left.merge("min")
        graph.job.compute(_keep_winners)
        count_loads(graph)


def count_loads(graph: Graph) -> None:
    graph.job.compute(count_holders)
    graph.by_right.reduce_slots("holders", "sum", "load")
    graph.fractional = False
    graph.report(mpcsim.total(graph.job, size_and_excess) >> 32)


def size_and_excess(block: Block) -> np.ndarray:
    load = block["right"]["load"]
    size = over_rights(block, np.minimum(load, block["right"]["capacity"]))
    return size << 32 | over_rights(block, load) - size


def trim(graph: Graph) -> None:
    """Keep each right vertex's first holders, up to its capacity."""
    graph.job.compute(count_holders)
    graph.by_right.quota_slots("holders", "capacity")
    graph.report(mpcsim.total(graph.job, _drop_overflow))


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
    """An exponential time at the rate of each piece's weight; the first of a vertex's pieces wins."""
    times = np.empty(len(totals), np.float32)
    for i in range(len(totals)):
        times[i] = abs(np.log1p(-uniform(seed + 1, np.int64(left[i]) << 32 | machine[i]))) / totals[i]
    return times.view(np.uint32).astype(np.int64) >> 1 << 32 | machine


def _draw(block: Block) -> None:
    left = block["left"]
    pieces = split_lefts(block)
    by_slot = "x" not in block["edges"]
    weight = block["right.slots"]["beta"] if by_slot else block["edges"].pop("x")
    block["right.slots"].drop("beta")
    left["mate"], totals = _draws(*adjacency(block), weight, by_slot, left["left"], block.seed)
    rows = pieces["key"]
    pieces["value"] = _race(totals[rows], left["left"][rows], pieces.owners() + block.first, block.seed)


def _keep_winners(block: Block) -> None:
    pieces = split_lefts(block)
    block["left"]["mate"][pieces["key"][pieces.pop("value") % 2**32 != pieces.owners() + block.first]] = FREE


@compiled
def _keep_quotas(mate: np.ndarray, quota: np.ndarray) -> None:
    for u in range(len(mate)):
        prefetch(quota, ahead(mate, u))
        if mate[u] >= 0:
            quota[mate[u]] -= 1
            mate[u] = mate[u] if quota[mate[u]] >= 0 else FREE


def _drop_overflow(block: Block) -> np.ndarray:
    left = block["left"]
    _keep_quotas(left["mate"], block["right.slots"].pop("holders"))
    return left.sums(left["mate"] >= 0)
