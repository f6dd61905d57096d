"""A phase of the auction: from the current prices, make the pairs whole, and right to within one step each.

The left vertices bid until none is short. Then the mirrored auction fills the seats that stay empty at a price, as in
the forward and reverse auction of Bertsekas, Castañon and Tsaknakis. Neither half undoes the other's work.
"""

import math
from functools import partial

import numpy as np

from mpcalloc.model import limbs
from mpcalloc.solve.columns import EdgeColumns, LeftColumns, SlotColumns, both_sides
from mpcalloc.solve.transport import bids, prices
from mpcalloc.solve.transport.bids import FARTHEST, AuctionPhase
from mpcalloc.solve.transport.program import Program
from mpcsim import Block, compiled

_FEWEST_STEPS = 4  # between two looks at the flow, each of which costs about a step
_MOST_STEPS = 32
_STRAGGLERS = 1 / 2  # of the gap may still be waiting when a half ends, and in each further phase that share again


def run(program: Program, step: int, patience: int) -> bool:
    """Run one phase of the auction, ending early if the program is solved.

    Return False if it is unfinished after `patience` steps.
    """
    job = program.graph.job
    penalty = math.inf if program.penalty is None else program.penalty / step
    phase = AuctionPhase(penalty, tally_words=4 if program.graph.is_wide else 2)
    program.phases += 1
    with job.stage("auction"):
        prices.align(program, step)
        job.compute(_begin, float(step))
        settled = _settle(program, phase, patience)
        if settled and not program.is_solved():
            job.compute(_mirror)
            settled = _settle(program, phase._replace(mirrored=True), patience)
            job.compute(_mirror)
        job.compute(_end, float(step))
    return settled or program.is_solved()


def _settle(program: Program, phase: AuctionPhase, patience: int) -> bool:
    graph = program.graph
    steps = 0
    while steps < patience:
        for _ in range(burst := min(_MOST_STEPS, max(_FEWEST_STEPS, steps // 4))):
            _bid(program, phase)
            _evict(program, phase)
        steps += burst
        waiting = _look(program, phase)
        if not waiting:
            return True
        if graph.has_minimums:
            continue
        is_quiet = waiting <= program.pairs_in_gap() * _STRAGGLERS**program.phases
        if is_quiet or program.is_close():
            _drop_overflow(program, phase)
        if is_quiet or program.is_solved():
            return True
    return False


def _drop_overflow(program: Program, phase: AuctionPhase) -> None:
    """Make the flow feasible by evicting from overfull vertices with no further bids.

    That is enough when there are no minimums.
    """
    overflow = program.status.overflow + 1
    while 0 < program.status.overflow < overflow:
        overflow = program.status.overflow
        if phase.mirrored:
            _bid(program, phase)
            program.report(prices.measure(program))
        else:
            _evict(program, phase)
            _evict(program, phase)
            _look(program, phase)


def _bid(program: Program, phase: AuctionPhase) -> None:
    graph = program.graph
    if graph.by_left.longest > 1:
        graph.job.compute(bids.tally_offers, phase)
        graph.by_left.merge(bids.both_tallies, width=phase.tally_words, scan=True)
    graph.job.compute(bids.bid, phase)


def _evict(program: Program, phase: AuctionPhase) -> None:
    by_right = program.graph.by_right
    by_right.notify_keys(bids.send_bids, bids.take_bids, phase)
    by_right.merge(bids.both_tallies, width=phase.tally_words, scan=True)
    by_right.notify_slots(bids.raise_prices, partial(bids.evict, phase), phase)


def _look(program: Program, phase: AuctionPhase) -> int:
    status, waiting = prices.measure_with_loads(program, partial(bids.unsettled, phase=phase))
    program.report(status)
    return waiting


@compiled
def _in_steps(values: np.ndarray, step: float) -> np.ndarray:
    """Convert values to whole steps.

    They are clipped, since an edge or price beyond the limit cannot matter in this phase.
    """
    steps = np.empty(len(values), np.int32)
    for i, value in enumerate(values):
        steps[i] = np.rint(min(max(value / step, -3.0 * FARTHEST), 3.0 * FARTHEST))
    return steps


def _begin(block: Block, step: float) -> None:
    """Convert the edges' `reduced` into `level`, and keep only the flow that agrees with it."""
    edges = EdgeColumns(block)
    edges.level = _in_steps(edges.reduced, step)
    del edges.reduced
    edges.owner = LeftColumns(block).owners
    edges.flow = np.where(edges.level > 1, edges.limit, edges.flow * (edges.level >= 0))
    SlotColumns(block).level = np.zeros(len(SlotColumns(block)), np.int32)
    for side in both_sides(block):
        side.level = np.zeros(len(side), np.int32)
        side.zero = -_in_steps(limbs.to_floats(side.price), step)


def _mirror(block: Block) -> None:
    edges = EdgeColumns(block)
    edges.flow = -edges.flow
    edges.level = 1 - edges.level
    SlotColumns(block).level = -SlotColumns(block).level
    for side in both_sides(block):
        side.level = -side.level
        side.zero = -side.zero


def _end(block: Block, step: float) -> None:
    """Add each vertex's `level` to its `price`."""
    del EdgeColumns(block).level
    del EdgeColumns(block).owner
    del SlotColumns(block).level
    for side in both_sides(block):
        side.price = limbs.plus(side.price, limbs.from_floats(side.level * step, side.price.shape[1]))
        del side.level
        del side.zero
