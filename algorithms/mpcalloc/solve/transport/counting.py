"""Programs with no weights: meet the minimums, and then take as many pairs as possible.

The proof is a set of whole prices for weights of 1. With no rules they are 0 or 1, and the right vertices at 1 are the
cut of König's theorem.
"""

from dataclasses import dataclass

import numpy as np

from mpcalloc.model import limbs
from mpcalloc.model.limbs import Scale
from mpcalloc.solve.columns import Edges, Rights, both_sides
from mpcalloc.solve.graph import Graph, within
from mpcalloc.solve.transport import finish, prices, scaling
from mpcalloc.solve.transport.program import Program
from mpcsim import Block

_FIRST_LEVELS = 8  # steps in the weight of a pair, which finds the augmenting paths of up to so many hops
_GOLDEN = 0.618034  # its multiples fall evenly between whole numbers


@dataclass
class _Counting(Program):
    """A program of no weights, whose value is a count. Its proof has whole prices."""

    bound: int | None = None  # in grains
    proofs: int = 0

    @property
    def coarsest_step(self) -> int:
        return self.scale.grain // _FIRST_LEVELS

    def certify(self) -> None:
        """Rounding all prices at one threshold keeps their bound on average. Each call tries another threshold."""
        job = self.graph.job
        grain = self.scale.grain
        self.proofs += 1
        with job.stage("certificate"):
            job.compute(
                _round_to_whole, grain, int(grain * (0.25 + self.proofs * _GOLDEN % 1 / 2)), self.graph.has_rules
            )
            bound = prices.bound(self) // grain
            if self.bound is None or bound < self.bound:
                self.bound = bound
                job.compute(_keep_size_prices, grain, self.graph.has_rules)
            job.compute(prices.return_to_proof)
            self.graph.by_right.keys.drop("proof")


@dataclass
class _Size(_Counting):
    wanted: int = 0  # a size, of which it may be enough to know that it is out of reach

    def is_close(self) -> bool:
        return self.bound is not None and (
            self.bound < self.wanted or within(self.bound, self.standing.size, self.epsilon)
        )

    def gap(self) -> int:
        return ((self.bound or 0) - self.standing.size) * self.scale.grain

    def certify(self) -> None:
        super().certify()
        self.graph.upper_bound = self.bound or 0


@dataclass
class _Feasibility(_Counting):
    """Each unit of flow that a vertex lacks costs 1, so a bound below 0 shows that some must lack."""

    def is_close(self) -> bool:
        return not self.standing.shortfall or (self.bound or 0) < 0

    def gap(self) -> int:
        return self.standing.shortfall * self.scale.grain


def _scale(graph: Graph) -> Scale:
    return Scale.fitting(1, graph.total_limit, graph.lefts + graph.rights)


def meet_minimums(graph: Graph) -> bool:
    """Leave a flow that gives every vertex its least. If there is none, the size prices show that."""
    if graph.is_feasible:
        return True
    scale = _scale(graph)
    with graph.job.stage("minimums"):
        program = _Feasibility(graph, scale, 0, penalty=scale.grain)
        _solve(program)
    graph.is_feasible = not program.standing.shortfall
    return graph.is_feasible


def most_pairs(graph: Graph, epsilon: float, wanted: int = 0) -> None:
    """Leave the edges' `flow` and the vertices' `size_price`. Any minimums have been met."""
    scale = _scale(graph)
    with graph.job.stage("size"):
        _solve(_Size(graph, scale, epsilon, bonus=scale.grain, wanted=wanted))


def bound_by_demands(graph: Graph) -> None:
    """Set the bound on the size that no right vertex has a part in."""
    scale = _scale(graph)
    program = _Size(graph, scale, 0, bonus=scale.grain)
    graph.job.compute(_begin, scale.words)
    prices.start(program)
    program.certify()
    prices.end(program)


def _solve(program: _Counting) -> None:
    job = program.graph.job
    job.compute(_begin, program.scale.words)
    prices.start(program)
    program.graph.has_flow = True
    if program.penalty is None:
        program.certify()
    scaling.solve(program, program.scale.grain // _FIRST_LEVELS, 0 if finish.is_quick(program) else scaling.PHASES)
    prices.end(program)


def _begin(block: Block, words: int) -> None:
    edges = Edges(block)
    edges.weight = np.zeros((len(edges), words), np.int64)
    edges.flow = np.minimum(edges.flow, edges.limit)
    edges.fallback = edges.flow > 0


def _round_to_whole(block: Block, grain: int, offset: int, has_rules: bool) -> None:
    """The prices wait in `proof` meanwhile."""
    rights = Rights(block)
    rights.proof = rights.price
    whole = limbs.to_floats(limbs.rounded(rights.price, grain, offset))
    rights.price = limbs.from_floats(whole if has_rules else np.clip(whole, 0, grain), rights.price.shape[1])


def _keep_size_prices(block: Block, grain: int, has_rules: bool) -> None:
    for side in both_sides(block) if has_rules else [Rights(block)]:
        side.size_price = np.rint(limbs.to_floats(side.price) / grain).astype(np.int32)
    Rights(block).cut = Rights(block).size_price > 0
