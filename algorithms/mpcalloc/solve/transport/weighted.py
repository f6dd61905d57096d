"""The best total of the weights: among all allocations, or among those with as many pairs as possible.

The proof is a set of prices and a bonus. No allocation with at least `size` pairs weighs more than their dual value
less bonus · size. Totals are multiples of the grain, so a bound within a grain of the total shows that it is the best.
"""

from dataclasses import dataclass
from fractions import Fraction

from mpcalloc.model import limbs
from mpcalloc.model.limbs import Scale
from mpcalloc.model.options import Options
from mpcalloc.model.scores import Weighing
from mpcalloc.solve.columns import Edges, Rights
from mpcalloc.solve.graph import Graph, Totals, within
from mpcalloc.solve.transport import finish, fractions, prices, scaling, sweeps, typical
from mpcalloc.solve.transport.program import Program, power_of_two
from mpcsim import Block

_AIM = 0.5  # of the gap: the sweeps aim at a size so far below its bound
_FINEST_SWEEPS = 0.01  # the gap to which the sweeps work at the finest; the finish or the auction gains the rest sooner
_FRACTIONAL = 0.25  # of the gap, to which they work if their own fractions are to prove it
_HEAD_START = 3  # steps that the auction's prices start lower, and its bonus higher


@dataclass
class _Weight(Program):
    largest_first: bool = False
    size_gap: float = 0.0
    proof_value: int | None = None
    proof_bonus: int = 0

    def bound(self, size: int | Fraction) -> int | Fraction:
        assert self.proof_value is not None
        return self.proof_value - self.proof_bonus * size

    def gap(self) -> int:
        return int(self.bound(self.standing.size) - self.standing.total)

    def lacks_pairs(self) -> bool:
        return self._is_too_small(self.standing.size)

    def pairs_in_gap(self) -> float:
        """Each that is missing adds the bonus to the bound."""
        total = abs(self.standing.total)
        return self.epsilon * min(self.standing.size, total / max(self.bonus, 1))

    def _is_too_small(self, size: int | Fraction) -> bool:
        return self.largest_first and not within(self.graph.upper_bound, size, self.size_gap)

    def proves(self, size: int | Fraction, total: int | Fraction) -> bool:
        totals = Totals(Fraction(total), Fraction(self.bound(size)))
        return not self._is_too_small(size) and totals.prove(self.epsilon)

    def is_close(self) -> bool:
        if self.proof_value is None or self.lacks_pairs():
            return False
        return self.gap() < self.scale.grain or self.proves(self.standing.size, self.standing.total)

    def certify(self) -> None:
        with self.graph.job.stage("certificate"):
            value = prices.bound(self)
        size = self.graph.upper_bound if self.lacks_pairs() else self.standing.size
        if self.proof_value is None or value - self.bonus * size <= self.bound(size):
            self.proof_value = value
            self.proof_bonus = self.bonus
            self.graph.job.compute(prices.keep_as_proof, self.graph.has_rules)


def best_total(
    graph: Graph, weighing: Weighing, options: Options, largest_first: bool, size_is_exact: bool = False
) -> None:
    """Leave the edges' `flow` or `fraction`, the vertices' `proof`, and `graph.totals`.

    The flow at hand is feasible, and with `largest_first` it is well within the gap of the bound on the size.
    """
    scale = Scale.fitting(weighing.most_grains, graph.total_limit, graph.lefts + graph.rights)
    unit = weighing.grain / scale.grain
    program = _Weight(graph, scale, options.epsilon, largest_first=largest_first)
    program.size_gap = 0 if size_is_exact else options.epsilon
    program.required_total = graph.required_grains * scale.grain
    graph.job.compute(_begin, weighing, scale.grain, scale.words)
    prices.start(program)
    fractional = _solve(program, options)
    prices.end(program)
    size, total = fractional or (program.standing.size, program.standing.total)
    bound = program.bound(size)
    if bound < total:
        raise AssertionError("internal error: the bound on the total lies on the wrong side of it; please report this")
    if not fractional and (bound < total + scale.grain or weighing.spread.is_whole):
        bound -= bound % scale.grain
    graph.totals = Totals(total * unit, bound * unit, program.proof_bonus * unit, unit)
    graph.has_flow = not fractional
    graph.fractional = bool(fractional)
    graph.report(float(size) if fractional else int(size))


def _solve(program: _Weight, options: Options) -> tuple[Fraction, Fraction] | None:
    """Returns the size and the total of the sweeps' fractions, if those are the answer."""
    graph = program.graph
    with graph.job.stage("proportional"):
        usual = typical.weights(program)
    program.rise = power_of_two(max(usual.spread, program.scale.grain))
    if options.method == "auto" and not options.fractional and finish.is_quick(program):
        program.bonus = int(sweeps.first_bonus(usual)) if program.largest_first else 0
        scaling.solve(program, program.rise, 0)
        return None
    wants_fractions = options.fractional and program.epsilon > 0 and not graph.has_rules
    gap = _FRACTIONAL * program.epsilon if wants_fractions else max(program.epsilon, _FINEST_SWEEPS)
    size = graph.upper_bound / (1 + _AIM * (gap if wants_fractions else program.size_gap))
    with graph.job.stage("proportional"):
        step = power_of_two(sweeps.find_prices(program, usual, gap, size if program.largest_first else None))
        fractional = fractions.trim(program) if wants_fractions else None
    program.certify()
    if fractional and program.proves(*fractional):
        return fractional
    if options.fractional:
        graph.note("the sweeps' own fractions do not prove the gap, so the auction does; every fraction will be 1")
    graph.table.drop("x")
    if program.epsilon < _FINEST_SWEEPS / 10:
        scaling.solve(program, step, 0)
        return None
    graph.job.compute(_lower_prices, _HEAD_START * step)
    program.bonus += _HEAD_START * step if program.largest_first else 0
    scaling.solve(program, step, scaling.PHASES)
    return None


def _begin(block: Block, weighing: Weighing, grain: int, words: int) -> None:
    """Writes the edges' exact `weight` from their `cost`. The flow at hand becomes the `fallback`."""
    edges = Edges(block)
    edges.weight = limbs.from_weights(weighing, -edges.cost, edges.is_earlier, grain, words)
    edges.fallback = edges.flow > 0
    del edges.flow
    del edges.is_earlier


def _lower_prices(block: Block, fall: int) -> None:
    """An auction only raises prices, and one that starts too high leaves a seat empty."""
    rights = Rights(block)
    rights.price = limbs.plus(rights.price, limbs.from_integer(-fall, rights.price.shape[1]))
