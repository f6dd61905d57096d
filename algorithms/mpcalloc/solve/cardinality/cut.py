"""The certificate: the best cut among the level sets of a price.

For T = {v: price(v) >= θ}, a left vertex has a neighbour outside T exactly when its cheapest neighbour
costs less than θ. So one histogram, of capacities by price less left vertices by cheapest price, gives
the bound of every θ at once. Any prices give a valid bound; good prices give a tight one.
"""

import numpy as np

import mpcsim
from mpcalloc.solve.cardinality.matching import Matching
from mpcalloc.solve.columns import LeftColumns, RightColumns, SlotColumns
from mpcalloc.solve.mates import NEVER, adjacency, ahead
from mpcsim import Block, compiled, prefetch

_MOST_BINS = 1024
_ZOOMS = 3


def tighten(matching: Matching, cheapest_known: bool = False, span: tuple[int, int] | None = None) -> None:
    """Lower the graph's bound, if a level set of the column `price`, on `right` and its slots, does.

    With `cheapest_known`, the left vertices already have the column `cheapest`. It is used up.
    `span` is what `price_range` gives over all machines, if that is known.
    """
    job = matching.job
    bins = min(_MOST_BINS, job.words // 8)
    with job.stage("certificate"):
        if not cheapest_known:
            job.compute(_cheapest_neighbours)
            matching.graph.by_left.merge_column("cheapest", "min")
        negated, high = span or mpcsim.total(job, price_range, op="max", width=2)
        low = min(-negated, high)
        for _ in range(_ZOOMS):
            width = (high - low) // (bins - 1) + 1
            count = (high - low) // width + 2
            best, saving = mpcsim.total(job, _histogram, low, width, count, width=count, finish=_best_suffix)
            threshold = NEVER if best == count - 1 else low + best * width
            if matching.graph.lefts + saving < matching.upper_bound:
                matching.upper_bound = matching.graph.lefts + saving
                job.compute(_mark, threshold)
            if width == 1:
                break
            low, high = low + (best - 1) * width, low + (best + 1) * width
        matching.graph.by_left.keys.drop("cheapest")
    matching.report()


def tighten_by_keys(matching: Matching) -> None:
    """Like `tighten`, for a price that only the table `right` has. The price column is dropped."""
    with matching.job.stage("certificate"):
        matching.graph.by_right.spread_slots("price")
    tighten(matching)
    matching.graph.by_right.keys.drop("price")
    matching.graph.by_right.slots.drop("price")


@compiled
def _cheapest(stop: np.ndarray, slot: np.ndarray, price: np.ndarray) -> np.ndarray:
    result = np.empty(len(stop), np.int32)
    start = np.uint32(0)
    for u in range(len(stop)):
        least = np.int32(NEVER)
        for edge in range(start, stop[u]):
            prefetch(price, ahead(slot, edge))
            least = min(least, price[slot[edge]])
        result[u] = least
        start = stop[u]
    return result


def _cheapest_neighbours(block: Block) -> None:
    LeftColumns(block).cheapest = _cheapest(*adjacency(block), SlotColumns(block).price)


@compiled
def _ranges(offsets: np.ndarray, price: np.ndarray) -> np.ndarray:
    """Return, for each machine, minus its lowest price and its highest, among the prices below NEVER."""
    result = np.empty((len(offsets) - 1, 2), np.int32)
    for machine in range(len(result)):
        low = NEVER
        high = -NEVER
        for v in range(offsets[machine], offsets[machine + 1]):
            low = min(low, price[v])
            high = max(high, price[v] if price[v] < NEVER else -NEVER)
        result[machine, 0] = -low
        result[machine, 1] = high
    return result


def price_range(block: Block) -> np.ndarray:
    return _ranges(RightColumns(block).rows.offsets, RightColumns(block).price)


@compiled
def _add(bins: np.ndarray, offsets: np.ndarray, price: np.ndarray, weight: np.ndarray, low: int, width: int) -> None:
    """Add weights to a histogram of prices.

    The last bin is for NEVER, and the one before it for all other high prices. Prices below `low` are left out.
    """
    last = bins.shape[1] - 1
    for machine in range(len(bins)):
        for i in range(offsets[machine], offsets[machine + 1]):
            if price[i] >= low:
                above = price[i] - low if width == 1 else (price[i] - low) // width
                bins[machine, last if price[i] >= NEVER else min(above, last - 1)] += weight[i]


def _histogram(block: Block, low: int, width: int, count: int) -> np.ndarray:
    left = LeftColumns(block)
    right = RightColumns(block)
    bins = np.zeros((block.count, count), np.int64)
    _add(bins, right.rows.offsets, right.price, right.most * right.owned, low, width)
    _add(bins, left.rows.offsets, left.cheapest, -left.owned.astype(np.int32), low, width)
    return bins


def _best_suffix(bins: np.ndarray) -> list[int]:
    """Find the suffix of the bins that gives the best bound, preferring the smallest cut in a tie."""
    sums = np.cumsum(bins[::-1])
    return [len(bins) - 1 - int(sums.argmin()), int(sums.min())]


def _mark(block: Block, threshold: int) -> None:
    RightColumns(block).cut = RightColumns(block).price >= threshold
