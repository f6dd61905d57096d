"""Find the best total weight: among all allocations, or among those that have as many pairs as possible.

The proof is a set of prices and a *bonus*, which is added to the weight of every pair. No allocation with at least
`size` pairs weighs more than the dual value of the prices, less bonus · size. Every total is a multiple of the grain,
so a bound that is less than one grain above the total proves that the total is optimal.
"""

from dataclasses import dataclass, replace
from fractions import Fraction

from mpcalloc.model import limbs
from mpcalloc.model.limbs import Scale
from mpcalloc.model.objective import MostPairs
from mpcalloc.model.options import Options
from mpcalloc.model.scores import WeightScale
from mpcalloc.solve.columns import EdgeColumns, RightColumns
from mpcalloc.solve.outcome import Outcome, Storage, Totals, within
from mpcalloc.solve.placement import Placed
from mpcalloc.solve.transport import finish, fractions, prices, scaling, sweeps, typical
from mpcalloc.solve.transport.program import Program, power_of_two
from mpcsim import Block

_AIM = 0.5  # the sweeps aim at a size that is this share of the gap below its bound
_FINEST_SWEEPS = 0.01  # the smallest gap that the sweeps work to; the auction or the finish closes the rest faster
_FRACTIONAL = 0.25  # the share of the gap that they work to, if their own fractions are to be the answer
_ROUGH = 0.04  # the gap that they work to, if they only have to show the finish which edges matter
_HEAD_START = 3  # the steps by which the auction's prices start lower than the sweeps', and its bonus higher
_ALL_WHOLE = "the sweeps' own fractions do not prove the gap, so the auction does; every fraction will be 1"


@dataclass
class WeightProgram(Program):
    """A program whose value is a total weight."""

    largest_first: bool = False  # whether only the allocations with the most pairs compete
    size_gap: float = 0.0  # to within which they must have the most
    proof_value: int | None = None  # the dual value of the best prices so far
    proof_bonus: int = 0  # and their bonus

    def bound(self, size: int | Fraction) -> int | Fraction:
        assert self.proof_value is not None
        return self.proof_value - self.proof_bonus * size

    def gap(self) -> int:
        return int(self.bound(self.status.size) - self.status.total)

    def lacks_pairs(self) -> bool:
        return self._is_too_small(self.status.size)

    def pairs_in_gap(self) -> float:
        """Estimate how many pairs the gap allows to be missing. Each raises the bound on the total by the bonus."""
        total = abs(self.status.total)
        return self.epsilon * min(self.status.size, total / max(self.bonus, 1))

    def _is_too_small(self, size: int | Fraction) -> bool:
        return self.largest_first and not within(self.size_bound, size, self.size_gap)

    def proves(self, size: int | Fraction, total: int | Fraction) -> bool:
        totals = Totals(Fraction(total), Fraction(self.bound(size)))
        return not self._is_too_small(size) and totals.prove(self.epsilon)

    def is_close(self) -> bool:
        if self.proof_value is None or self.lacks_pairs():
            return False
        return self.gap() < self.scale.grain or self.proves(self.status.size, self.status.total)

    def certify(self) -> None:
        with self.graph.job.stage("certificate"):
            value = prices.bound(self)
        size = self.size_bound if self.lacks_pairs() else self.status.size
        if self.proof_value is None or value - self.bonus * size <= self.bound(size):
            self.proof_value = value
            self.proof_bonus = self.bonus
            self.graph.job.compute(prices.keep_as_proof, self.graph.is_network)


def best_total(run: Placed, earlier: Outcome, most_pairs: MostPairs | None) -> Outcome:
    """Leave the allocation as the edges' `flow` or `fraction`, and its prices as the vertices' `proof`.

    The current flow must be feasible. After a stage `most_pairs`, it must also be well within the gap of the largest.
    """
    graph = run.graph
    weight_scale = run.placement.size.weight_scale
    scale = Scale.fitting(weight_scale.most_grains, graph.total_limit, graph.lefts + graph.rights)
    program = WeightProgram(
        graph,
        run.progress,
        scale,
        run.options.epsilon,
        earlier.upper_bound,
        required_total=graph.required_grains * scale.grain,
        largest_first=most_pairs is not None,
        size_gap=0 if most_pairs is not None and most_pairs.exact else run.options.epsilon,
    )
    graph.job.compute(_begin, weight_scale, scale.grain, scale.weight_words)
    prices.start(program)
    start = _start_of(program, weight_scale)
    fractional = solve(program, run.options, start)
    prices.end(program)
    size, total = fractional or (program.status.size, program.status.total)
    bound = program.bound(size)
    if bound < total:
        raise AssertionError("internal error: the bound on the total lies on the wrong side of it; please report this")
    if not fractional and (bound < total + scale.grain or weight_scale.precision.is_whole):
        bound -= bound % scale.grain
    unit = weight_scale.grain / scale.grain
    outcome = replace(
        earlier,
        size=float(size) if fractional else int(size),
        storage=Storage.FRACTIONS if fractional else Storage.FLOW,
        totals=Totals(total * unit, bound * unit, program.proof_bonus * unit, unit),
    )
    run.progress.report(outcome.size, outcome.upper_bound, fractional=bool(fractional))
    return outcome


def _start_of(program: WeightProgram, weight_scale: WeightScale) -> sweeps.Start | None:
    if program.graph.start_bonus is None:
        return None
    factor = float(program.scale.grain / weight_scale.grain)
    return sweeps.Start(factor, program.graph.start_bonus * factor)


def solve(
    program: WeightProgram, options: Options, start: sweeps.Start | None = None
) -> tuple[Fraction, Fraction] | None:
    """Solve the program. If the sweeps' fractions are the answer, return their size and their total."""
    graph = program.graph
    with graph.job.stage("proportional"):
        usual = typical.weights(program)
    program.rise = power_of_two(max(usual.spread, program.scale.grain))
    may_finish = options.method == "auto" and not options.fractional
    if may_finish and finish.is_quick(program):
        program.bonus = int(sweeps.first_bonus(usual)) if program.largest_first else 0
        scaling.solve(program, program.rise, 0)
        return None
    if options.fractional and program.epsilon > 0 and not graph.is_network:
        return _solve_fractionally(program, usual, start)
    is_dense = may_finish and finish.needs_few_edges(program)
    gap = max(program.epsilon, _ROUGH if is_dense else _FINEST_SWEEPS)
    step = _run_sweeps(program, usual, gap, program.size_gap, start)
    if options.fractional:
        program.progress.note(_ALL_WHOLE)
    _make_integral(program, step, is_dense)
    return None


def _solve_fractionally(
    program: WeightProgram, usual: typical.Typical, start: sweeps.Start | None
) -> tuple[Fraction, Fraction] | None:
    gap = _FRACTIONAL * program.epsilon
    step = _run_sweeps(program, usual, gap, gap, start)
    program.certify()
    with program.graph.job.stage("proportional"):
        size_and_total = fractions.trim(program)
    if program.proves(*size_and_total):
        return size_and_total
    program.progress.note(_ALL_WHOLE)
    _make_integral(program, step, is_dense=False)
    return None


def _run_sweeps(
    program: WeightProgram, usual: typical.Typical, gap: float, size_gap: float, start: sweeps.Start | None
) -> int:
    """Find prices, and return about how far they are off."""
    size = program.size_bound / (1 + _AIM * size_gap) if program.largest_first else None
    with program.graph.job.stage("proportional"):
        return power_of_two(sweeps.find_prices(program, usual, gap, size, start))


def _make_integral(program: WeightProgram, step: int, is_dense: bool) -> None:
    """Go on from the sweeps' prices, with the auction.

    A nearly exact solve goes straight to the finish instead, and so does one in which few of the edges matter.
    """
    program.graph.table.drop(EdgeColumns.fraction.name)
    if is_dense or program.epsilon < _FINEST_SWEEPS / 10:
        scaling.solve(program, step, 0)
        return
    if program.proof_value is None:
        program.certify()
    program.graph.job.compute(_lower_prices, _HEAD_START * step)
    if program.largest_first:
        program.bonus += _HEAD_START * step
    scaling.solve(program, step, scaling.PHASES)


def _begin(block: Block, weight_scale: WeightScale, grain: int, words: int) -> None:
    """Write the edges' exact `weight` from their `cost`, and keep the current flow as the `fallback`."""
    edges = EdgeColumns(block)
    edges.weight = limbs.from_weights(weight_scale, -edges.cost, edges.is_earlier, grain, words)
    edges.fallback = edges.flow > 0
    del edges.flow
    del edges.is_earlier


def _lower_prices(block: Block, fall: int) -> None:
    """Lower every right price. The auction only raises prices, and one that starts too high leaves a seat empty."""
    rights = RightColumns(block)
    rights.price = limbs.plus(rights.price, limbs.from_integer(-fall, rights.price.shape[1]))
