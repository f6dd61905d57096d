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
from mpcalloc.solve.cardinality.relabel import relabel
from mpcalloc.solve.graph import FREE, NEVER, Graph
from mpcalloc.solve.sizing import SHORT_PATHS_SUFFICE, words_to_finish
from mpcsim import Block

_STEPS, _STEPS_OF_FEW = 6, 4  # between two looks at the size and the bound, which cost few machines few rounds
_SLOW = 0.025  # of the gap still to close: a burst that closes less for each step, of up to _STEPS, has stalled
_NEAR = 0.01  # the gap that rounds must prove, or stall on, before one machine may finish
_DEEP = 64  # levels of a search, from which one machine does better than rounds
_PATIENCE = 6  # searches, after which it does too
_FEW_EDGES = 2**18  # and for a whole graph this small, which takes less time than the rounds of one search
_DENSE = 32  # edges of the mean left vertex, from which breaking ties by degree saves rounds


def finishes_at_once(graph: Graph, epsilon: float) -> bool:
    return epsilon < SHORT_PATHS_SUFFICE and graph.edges <= _FEW_EDGES and finish.fits(graph, graph.edges)


def augment(graph: Graph, epsilon: float) -> None:
    """Improve what `draw` left, and the certificate, until `graph.proves(epsilon)`."""
    if graph.proves(epsilon):
        with graph.job.stage("rounding"):
            graph.by_right.keys.drop("load")
            return trim(graph)
    if finishes_at_once(graph, epsilon):
        graph.job.compute(_open_all)
        return finish.finish(graph, graph.edges)
    job = graph.job
    searches = 0
    may_finish = epsilon < SHORT_PATHS_SUFFICE
    fits = may_finish and finish.fits(graph, graph.edges)
    steps = _STEPS_OF_FEW if job.machines**2 <= job.words else _STEPS
    with job.stage("augmentation"):
        job.compute(_first_prices)
        graph.by_right.spread_slots("price")
        while True:
            overfull = _bid_until_stalled(graph, _NEAR if fits else epsilon, steps << min(searches, 4), searches > 0)
            if graph.proves(epsilon):
                job.compute(_drop_prices)
                return trim(graph) if overfull else None
            if fits and graph.proves(_NEAR):
                break
            if not searches and graph.edges >= _DENSE * graph.lefts:
                _learn_degrees(graph)
            if may_finish:
                complete = relabel(graph, _DEEP if fits else None)
            else:
                complete = relabel(graph, math.ceil(2 / epsilon) if searches < _PATIENCE else None)
            graph.by_right.spread_slots("price")
            searches += 1
            if may_finish and not fits:
                rest = finish.remaining(graph)
                fits = finish.fits(graph, rest)
                if not fits and searches == _PATIENCE:
                    words = words_to_finish(rest)
                    graph.note(f"long paths cost a round for each hop; --words {words} would finish on one machine")
            if fits and (not complete or searches >= _PATIENCE or graph.proves(_NEAR)):
                break
        graph.by_right.slots.drop("degree")
        rest = finish.remaining(graph)
    return finish.finish(graph, rest)


def _learn_degrees(graph: Graph) -> None:
    """Let ties go to the right vertex that fewest others can use, if the machines have a word a slot to spare.

    Random ties are slow where neighbourhoods are nested: a vertex with many choices takes another's only one.
    """
    job = graph.job
    if job.peak_words + 2 * -(-graph.edges // job.machines) <= job.words:
        with job.stage("degrees"):
            job.compute(_count_edges)
            graph.by_right.reduce_slots("degree", "sum", "degree")
            graph.by_right.spread_slots("degree")
            graph.by_right.keys.drop("degree")


def _count_edges(block: Block) -> None:
    slots = block["right.slots"]
    slots["degree"] = np.bincount(block["edges"]["right.slot"], minlength=len(slots)).astype(np.int32)


def _bid_until_stalled(graph: Graph, epsilon: float, steps: int, searched: bool) -> bool:
    """Returns whether some right vertex is left over capacity."""
    job = graph.job
    job.compute(bids.clear_bids)
    job.compute(prices.clear_tallies)
    _rebid(graph, certify=searched)
    in_vain = False  # the last certificate gained nothing, so the next is left out
    while True:
        gap = graph.upper_bound - (1 + epsilon) * graph.size
        with job.stage("bid"):
            for _ in range(steps):
                _step(graph)
            both, high = mpcsim.total(job, _progress, op=_both_progress, width=2)
            size, excess = divmod(both, 2**32)
        graph.report(size)
        if not graph.proves(epsilon):
            bound = graph.upper_bound
            _rebid(graph, certify=not in_vain, span=(0, max(high, 0)))
            in_vain = not in_vain and graph.upper_bound == bound
        stalled = graph.upper_bound - (1 + epsilon) * graph.size > (1 - _SLOW * min(steps, _STEPS)) * gap
        if graph.proves(epsilon) or stalled:
            job.compute(bids.drop_bids)
            graph.by_right.copies.drop("tally")
            return bool(excess)


def _progress(block: Block) -> np.ndarray:
    return np.column_stack([size_and_excess(block), price_range(block)[:, 1]])


def _both_progress(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.column_stack([a[:, 0] + b[:, 0], np.maximum(a[:, 1], b[:, 1])])


def _step(graph: Graph) -> None:
    graph.job.compute(bids.offer_pieces, True)
    graph.by_left.merge(bids.better_offer, width=2)
    graph.by_right.notify_keys(bids.bid_and_tally, prices.take_tallies)
    graph.by_right.merge(prices.both_tallies, width=2, scan=True)
    graph.by_right.notify_slots(prices.set_prices, bids.evict)


def _rebid(graph: Graph, certify: bool = True, span: tuple[int, int] | None = None) -> None:
    graph.job.compute(bids.offer_pieces, False)
    graph.by_left.merge(bids.better_offer, width=2)
    graph.job.compute(bids.rebid)
    if certify:
        tighten(graph, cheapest_known=True, span=span)
    else:
        graph.by_left.keys.drop("cheapest")


def _open_all(block: Block) -> None:
    block["right.slots"]["price"] = np.zeros(len(block["right.slots"]), np.int32)


def _first_prices(block: Block) -> None:
    """Whoever was hopeless at earlier capacities bids again."""
    right = block["right"]
    mate = block["left"]["mate"]
    mate[mate == bids.HOPELESS] = FREE
    right["price"] = (right["load"] >= right["capacity"]).astype(np.int32)
    right["price"][right["capacity"] == 0] = NEVER


def _drop_prices(block: Block) -> None:
    block["right"].drop("price", "load")
    block["right.slots"].drop("price", "degree")
