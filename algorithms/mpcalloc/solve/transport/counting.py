"""Transportation problems with no weights: meet the lower bounds, and choose as many pairs as possible.

The proof is a set of integer prices, in a program where each pair weighs 1. Without rules the prices are 0 or 1, and
the right vertices with the price 1 are the cut of König's theorem.
"""

from dataclasses import dataclass

import numpy as np

from mpcalloc.model import limbs
from mpcalloc.model.limbs import Scale
from mpcalloc.solve.columns import EdgeColumns, RightColumns, both_sides
from mpcalloc.solve.graph import PlacedGraph
from mpcalloc.solve.outcome import Outcome, Storage, within
from mpcalloc.solve.progress import Progress
from mpcalloc.solve.transport import finish, prices, scaling
from mpcalloc.solve.transport.program import Program
from mpcsim import Block

_FIRST_LEVELS = 8  # the first step is this fraction of a pair's weight, which finds paths of up to as many hops
_GOLDEN = 0.618034  # the fractional parts of its multiples are spread evenly


@dataclass
class _Counting(Program):
    """A program whose value is a count, and whose proof has integer prices."""

    bound: int | None = None  # in grains
    proofs: int = 0

    @property
    def coarsest_step(self) -> int:
        return self.scale.grain // _FIRST_LEVELS

    def certify(self) -> None:
        """Round all prices at one threshold, which keeps their bound on average. Each call tries another."""
        job = self.graph.job
        grain = self.scale.grain
        self.proofs += 1
        with job.stage("certificate"):
            offset = int(grain * (0.25 + self.proofs * _GOLDEN % 1 / 2))
            job.compute(_round_to_whole, grain, offset, self.graph.is_network)
            bound = prices.bound(self) // grain
            if self.bound is None or bound < self.bound:
                self.bound = bound
                job.compute(_keep_size_prices, grain, self.graph.is_network)
            job.compute(prices.return_to_proof)
            self.graph.by_right.keys.drop("proof")


@dataclass
class _Size(_Counting):
    wanted: int = 0  # the solve may stop once it has proven that this size cannot be reached

    def is_close(self) -> bool:
        return self.bound is not None and (
            self.bound < self.wanted or within(self.bound, self.status.size, self.epsilon)
        )

    def gap(self) -> int:
        return ((self.bound or 0) - self.status.size) * self.scale.grain

    def certify(self) -> None:
        super().certify()
        self.size_bound = self.bound or 0


@dataclass
class _Feasibility(_Counting):
    """The search for any feasible flow.

    Each unit that a vertex lacks costs 1, so a negative bound proves that no flow is feasible.
    """

    def is_close(self) -> bool:
        return not self.status.shortfall or (self.bound or 0) < 0

    def gap(self) -> int:
        return self.status.shortfall * self.scale.grain


def _scale(graph: PlacedGraph) -> Scale:
    return Scale.fitting(1, graph.total_limit, graph.lefts + graph.rights)


def meet_minimums(graph: PlacedGraph, progress: Progress, size_bound: int) -> bool:
    """Leave a `flow` that meets every lower bound. If none does, return False and leave the proof in `size_price`."""
    scale = _scale(graph)
    program = _Feasibility(graph, progress, scale, 0, size_bound, penalty=scale.grain)
    with graph.job.stage("minimums"):
        _solve(program)
    return not program.status.shortfall


def most_pairs(graph: PlacedGraph, progress: Progress, epsilon: float, wanted: int = 0) -> Outcome:
    """Starting from a feasible `flow`, leave one with the most pairs, and `size_price` as its proof."""
    scale = _scale(graph)
    program = _Size(graph, progress, scale, epsilon, graph.lefts, bonus=scale.grain, wanted=wanted)
    with graph.job.stage("size"):
        _solve(program)
    return Outcome(program.status.size, program.size_bound, Storage.FLOW)


def bound_by_demands(graph: PlacedGraph, progress: Progress) -> int:
    """Return the bound on the size that follows from the left vertices alone, and leave `size_price` as its proof."""
    scale = _scale(graph)
    program = _Size(graph, progress, scale, 0, graph.lefts, bonus=scale.grain)
    graph.job.compute(_begin)
    prices.start(program)
    program.certify()
    prices.end(program)
    return program.size_bound


def _solve(program: _Counting) -> None:
    job = program.graph.job
    job.compute(_begin)
    prices.start(program)
    if program.penalty is None:
        program.certify()
    scaling.solve(
        program, program.scale.grain // _FIRST_LEVELS, 0 if finish.needs_few_edges(program) else scaling.PHASES
    )
    prices.end(program)


def _begin(block: Block) -> None:
    edges = EdgeColumns(block)
    edges.weight = np.zeros((len(edges), 1), np.int64)
    edges.flow = np.minimum(edges.flow, edges.limit)
    edges.fallback = edges.flow > 0


def _round_to_whole(block: Block, grain: int, offset: int, is_network: bool) -> None:
    """Round the prices to whole grains. The unrounded prices are saved in `proof`."""
    rights = RightColumns(block)
    rights.proof = rights.price
    whole = limbs.to_floats(limbs.rounded(rights.price, grain, offset))
    rights.price = limbs.from_floats(whole if is_network else np.clip(whole, 0, grain), rights.price.shape[1])


def _keep_size_prices(block: Block, grain: int, is_network: bool) -> None:
    for side in both_sides(block) if is_network else [RightColumns(block)]:
        side.size_price = np.rint(limbs.to_floats(side.price) / grain).astype(np.int32)
    RightColumns(block).cut = RightColumns(block).size_price > 0
