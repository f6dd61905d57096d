"""Augmentation by synchronous bidding, until the certificate proves the gap.

A right vertex's price never exceeds the number of holders that must move before it has room. A free left
vertex takes its cheapest neighbour, and a vertex over capacity evicts its lowest bidders. A vertex that is
full stays full, so the size, the sum of min(load, capacity), never falls. Prices rise where the free
vertices are trapped, and their level sets are the cuts.
"""

import math

import numpy as np

import mpcsim
from mpcalloc.solve.cardinality import bids, finish, prices
from mpcalloc.solve.cardinality.cut import price_range, tighten
from mpcalloc.solve.cardinality.draw import size_and_excess, trim
from mpcalloc.solve.cardinality.matching import Matching
from mpcalloc.solve.cardinality.relabel import relabel
from mpcalloc.solve.columns import EdgeColumns, LeftColumns, RightColumns, SlotColumns
from mpcalloc.solve.mates import FREE, NEVER
from mpcalloc.solve.sizing import SHORT_PATHS_SUFFICE, words_to_finish
from mpcsim import Block

_STEPS = 6  # of bidding between two looks at the size and the bound
_STEPS_OF_FEW = 4  # the same where the machines are so few that a look takes few rounds
_SLOW = 0.025  # bidding has stalled if each step closes less than this share of the remaining gap
_NEAR = 0.01  # the gap that the rounds must prove, or stall on, before one machine may finish
_DEEP = 64  # levels of a search, from which one machine is faster than further rounds
_PATIENCE = 6  # searches, after which it is faster too
_FEW_EDGES = 2**18  # one machine solves a whole graph of this size faster than the rounds of one search take
_DENSE = 32  # the mean degree of the left vertices from which breaking ties by degree saves rounds


def finishes_at_once(matching: Matching, epsilon: float) -> bool:
    edges = matching.graph.edges
    return epsilon < SHORT_PATHS_SUFFICE and edges <= _FEW_EDGES and finish.fits(matching, edges)


def augment(matching: Matching, epsilon: float) -> None:
    """Improve the allocation that `draw` left, and its certificate, until the gap is proven."""
    graph = matching.graph
    job = matching.job
    if matching.proves(epsilon):
        with job.stage("rounding"):
            graph.by_right.keys.drop("load")
            trim(matching)
        return
    if finishes_at_once(matching, epsilon):
        job.compute(_open_all)
        finish.finish(matching, graph.edges)
        return
    with job.stage("augmentation"):
        job.compute(_first_prices)
        graph.by_right.spread_slots("price")
        if _augment_in_rounds(matching, epsilon):
            return
        graph.by_right.slots.drop("degree")
        rest = finish.remaining(matching)
    finish.finish(matching, rest)


def _augment_in_rounds(matching: Matching, epsilon: float) -> bool:
    """Alternate bidding with searches. Return True once the gap is proven, or False once one machine should finish."""
    job = matching.job
    may_finish = epsilon < SHORT_PATHS_SUFFICE
    fits = may_finish and finish.fits(matching, matching.graph.edges)
    steps = _STEPS_OF_FEW if job.machines**2 <= job.words else _STEPS
    searches = 0
    while True:
        is_overfull = _bid_until_stalled(matching, _NEAR if fits else epsilon, steps << min(searches, 4), searches > 0)
        if matching.proves(epsilon):
            job.compute(_drop_prices)
            if is_overfull:
                trim(matching)
            return True
        if fits and matching.proves(_NEAR):
            return False
        is_complete = _search(matching, epsilon, searches, fits)
        searches += 1
        if may_finish and not fits:
            fits = _rest_fits(matching, searches)
        if fits and (not is_complete or searches >= _PATIENCE or matching.proves(_NEAR)):
            return False


def _search(matching: Matching, epsilon: float, earlier_searches: int, fits: bool) -> bool:
    """Make the prices exact by a search. Return False if it stopped at the depth that is worth its rounds."""
    graph = matching.graph
    if not earlier_searches and graph.edges >= _DENSE * graph.lefts:
        _learn_degrees(matching)
    if epsilon < SHORT_PATHS_SUFFICE:
        depth = _DEEP if fits else None
    else:
        depth = math.ceil(2 / epsilon) if earlier_searches < _PATIENCE else None
    is_complete = relabel(matching, depth)
    graph.by_right.spread_slots("price")
    return is_complete


def _rest_fits(matching: Matching, searches: int) -> bool:
    """Return whether the remaining edges fit one machine. If they still do not after many searches, say what would."""
    rest = finish.remaining(matching)
    fits = finish.fits(matching, rest)
    if not fits and searches == _PATIENCE:
        text = f"long paths cost a round for each hop; --words {words_to_finish(rest)} would finish on one machine"
        matching.progress.note(text, "long paths")
    return fits


def _learn_degrees(matching: Matching) -> None:
    """Let ties go to the right vertex that fewest others can use, if the machines have a word a slot to spare.

    Random ties are slow where neighbourhoods are nested: a vertex with many choices takes another's only one.
    """
    job = matching.job
    if job.peak_words + 2 * -(-matching.graph.edges // job.machines) <= job.words:
        with job.stage("degrees"):
            job.compute(_count_edges)
            matching.graph.by_right.reduce_slots("degree", "sum", "degree")
            matching.graph.by_right.spread_slots("degree")
            matching.graph.by_right.keys.drop("degree")


def _count_edges(block: Block) -> None:
    slots = SlotColumns(block)
    slots.degree = np.bincount(EdgeColumns(block).slot, minlength=len(slots)).astype(np.int32)


def _bid_until_stalled(matching: Matching, epsilon: float, steps: int, searched: bool) -> bool:
    """Bid until the gap is proven or closes too slowly. Return whether some right vertex is left over capacity."""
    job = matching.job
    job.compute(bids.clear_bids)
    job.compute(prices.clear_tallies)
    _rebid(matching, certify=searched)
    in_vain = False  # the last certificate gained nothing, so the next is left out
    while True:
        gap = matching.upper_bound - (1 + epsilon) * matching.size
        with job.stage("bid"):
            for _ in range(steps):
                _step(matching)
            both, high = mpcsim.total(job, _progress, op=_both_progress, width=2)
            size, excess = divmod(both, 2**32)
        matching.report(size)
        if not matching.proves(epsilon):
            bound = matching.upper_bound
            _rebid(matching, certify=not in_vain, span=(0, max(high, 0)))
            in_vain = not in_vain and matching.upper_bound == bound
        stalled = matching.upper_bound - (1 + epsilon) * matching.size > (1 - _SLOW * min(steps, _STEPS)) * gap
        if matching.proves(epsilon) or stalled:
            job.compute(bids.drop_bids)
            matching.graph.by_right.copies.drop("tally")
            return bool(excess)


def _progress(block: Block) -> np.ndarray:
    return np.column_stack([size_and_excess(block), price_range(block)[:, 1]])


def _both_progress(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.column_stack([a[:, 0] + b[:, 0], np.maximum(a[:, 1], b[:, 1])])


def _step(matching: Matching) -> None:
    matching.job.compute(bids.offer_pieces, True)
    matching.graph.by_left.merge(bids.better_offer, width=2)
    matching.graph.by_right.notify_keys(bids.bid_and_tally, prices.take_tallies)
    matching.graph.by_right.merge(prices.both_tallies, width=2, scan=True)
    matching.graph.by_right.notify_slots(prices.set_prices, bids.evict)


def _rebid(matching: Matching, certify: bool = True, span: tuple[int, int] | None = None) -> None:
    matching.job.compute(bids.offer_pieces, False)
    matching.graph.by_left.merge(bids.better_offer, width=2)
    matching.job.compute(bids.rebid)
    if certify:
        tighten(matching, cheapest_known=True, span=span)
    else:
        matching.graph.by_left.keys.drop("cheapest")


def _open_all(block: Block) -> None:
    SlotColumns(block).price = np.zeros(len(SlotColumns(block)), np.int32)


def _first_prices(block: Block) -> None:
    """Price the full vertices at 1, and let left vertices that gave up at earlier capacities bid again."""
    right = RightColumns(block)
    mate = LeftColumns(block).mate
    mate[mate == bids.HOPELESS] = FREE
    right.price = (right.load >= right.most).astype(np.int32)
    right.price[right.most == 0] = NEVER


def _drop_prices(block: Block) -> None:
    del RightColumns(block).price
    del RightColumns(block).load
    del SlotColumns(block).price
    del SlotColumns(block).degree
