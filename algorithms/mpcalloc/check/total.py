"""Check the total of the scores, and its proof."""

import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np

from mpcalloc.check import bounds
from mpcalloc.check.bounds import StoredPrices
from mpcalloc.check.pairs import Chosen
from mpcalloc.check.stored_run import ROUNDING, Fault, StoredRun
from mpcalloc.model.limits import MAX_UNITS
from mpcalloc.model.problem import Problem
from mpcalloc.model.scores import WeightScale, as_integers


class TotalCheck:
    """Adds up the total and its bound over the parts of an input. Both are weights, with any earlier pair's premium.

    `read_prices` returns the run's prices over a multiple of the denominator that it is given.
    """

    def __init__(
        self, run: StoredRun, problem: Problem, scale: WeightScale, read_prices: Callable[[int], StoredPrices]
    ) -> None:
        summary = run.summary
        self.run = run
        self.problem = problem
        self.scale = scale
        self.is_rounded = summary.bonus_exact is None and summary.format < 3  # as releases before 0.3 wrote it
        self.bonus = bounds.exact(
            repr(summary.bonus) if summary.bonus_exact is None else summary.bonus_exact, "the bonus"
        )
        if self.bonus < 0 or (self.bonus and summary.objective == "weight"):
            raise Fault(f"the bonus is {float(self.bonus)}; it must be at least 0, and 0 unless the size comes first")
        run.expect("bonus", float(self.bonus))
        self.prices = read_prices(math.lcm(scale.grain.denominator, self.bonus.denominator))
        self.dual_value = 0  # over the prices' denominator
        self.size = Fraction(0)
        self.total = Fraction(0)
        self.magnitude = 0.0  # the sum of the chosen weights' magnitudes

    def add_pairs(self, part: Problem, chosen: Chosen) -> np.ndarray:
        """Add a part's chosen pairs. Return each edge's weight with the bonus, over the prices' denominator."""
        grains = self.scale.in_grains(part.weights(), part.is_earlier())
        shares, which = np.unique(chosen.share.clip(0, MAX_UNITS), return_inverse=True)
        sums = np.zeros(len(shares), object)
        np.add.at(sums, which, as_integers(grains[chosen.edges]))
        for share, amount, count in zip(map(Fraction, np.nan_to_num(shares)), sums, np.bincount(which), strict=True):
            self.size += share * int(count)
            self.total += share * amount * self.scale.grain
        self.magnitude += float(abs(part.weights()[chosen.edges]).sum())
        factor = self.prices.denominator // self.scale.grain.denominator
        bonus = int(self.bonus * self.prices.denominator)
        fits_64_bits = self.scale.most_grains * factor + bonus < 2**62
        return (grains if fits_64_bits else as_integers(grains)) * factor + bonus

    def add_part(self, part: Problem, chosen: Chosen) -> None:
        """Add a part of a problem that has no rules, and so no lower bounds."""
        gain = self.add_pairs(part, chosen)
        demands, capacities = part.partitions()
        own = bounds.Part(part, dict.fromkeys(self.prices.numerators, capacities), [demands])
        self.dual_value += bounds.value_of_best_sets(own, np.arange(len(gain)), gain, self.prices) or 0

    def add_capacities(self) -> None:
        """Complete the dual value of a problem that has no rules."""
        (prices,) = self.prices.numerators.values()
        if (prices < 0).any():
            raise Fault("a price is below 0")
        self.dual_value += int((self.problem.capacities.astype(object) * prices).sum())

    @property
    def bound(self) -> Fraction:
        """The bound on the total. It is rounded down where an integral total must be a multiple of the grain."""
        bound = Fraction(self.dual_value, self.prices.denominator) - self.bonus * self.size
        is_integral = self.size.denominator == 1 and not self.run.summary.fractional
        is_rounded = bound < self.total + self.scale.grain or self.scale.precision.is_whole or not self.problem.is_flow
        if is_integral and is_rounded:
            bound -= bound % self.scale.grain
        return bound

    def proves(self, epsilon: Fraction) -> bool:
        """Return whether the bound shows that the total is within the gap.

        Releases before 0.3 called real weights exact to within 10⁻⁹, and their runs are held only to that.
        """
        allowed = epsilon * abs(self.total)
        if self.is_rounded and not self.scale.precision.is_decimal:
            allowed = max(allowed, Fraction(ROUNDING * self.magnitude))
        return self.bound - self.total <= allowed

    def check_summary(self, kept: int = 0) -> dict[str, float]:
        """Check the summary's total and bound, and return the true ones, in the user's own scores."""
        summary = self.run.summary
        premiums = kept * self.scale.premium * self.scale.grain
        total = self.scale.precision.figure(self.problem.sign * (self.total - premiums))
        bound = self.scale.precision.figure(self.problem.sign * (self.bound - premiums))
        self.run.expect("total", total, self._total_holds(summary.total, total))
        self.run.expect("total_bound", bound, self._bound_holds(summary.total_bound, bound, total))
        return {"total": total, "total_bound": bound}

    def check_total_alone(self) -> dict[str, float]:
        """Check a total that is not what the objective maximises, or whose bound only a search has proven."""
        summary = self.run.summary
        total = self.scale.precision.figure(self.problem.sign * self.total)
        self.run.expect("total", total)
        is_beyond = summary.total_bound is not None and self.problem.sign * (summary.total_bound - total) >= 0
        self.run.expect("total_bound", total, is_beyond)
        return {"total": total}

    def _total_holds(self, claimed: float | None, total: float) -> bool:
        was_exact = self.scale.precision.is_whole and self.magnitude < 2**53
        if claimed is not None and self.is_rounded and not was_exact:
            return abs(claimed - total) <= ROUNDING * self.magnitude
        return claimed == total

    def _bound_holds(self, claimed: float | None, bound: float, total: float) -> bool:
        precision = self.scale.precision
        if claimed is None:
            return False
        if self.is_rounded:
            slack = 1 if precision.is_whole and bound != total else 0
            return abs(claimed - bound) <= ROUNDING * self.magnitude + slack or abs(claimed - bound) < precision.grain
        if self.run.summary.format >= 3 and (self.run.summary.epsilon or not self.problem.is_flow):
            # The solver prices the left vertices' own limits too, which can prove a little less than the greedy choice.
            return self.problem.sign * claimed >= self.problem.sign * bound
        return claimed == bound
