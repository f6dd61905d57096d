"""The total of the scores, and its proof."""

from collections.abc import Callable
from fractions import Fraction

import numpy as np

from mpcalloc.check import bounds
from mpcalloc.check.bounds import Prices
from mpcalloc.check.pairs import Chosen
from mpcalloc.check.run import ROUNDING, Fault, Run
from mpcalloc.model.limits import Limits
from mpcalloc.model.problem import Problem
from mpcalloc.model.scores import Weighing, as_integers


class Total:
    """Adds up parts of the input. Weights are higher for better, and count any premium of an earlier pair."""

    def __init__(self, run: Run, problem: Problem, weighing: Weighing, read_prices: Callable[[int], Prices]) -> None:
        self.run = run
        self.problem = problem
        self.weighing = weighing
        self.is_rounded = "bonus_exact" not in run.summary and run.summary["format"] < 3  # by an earlier release
        self.bonus = bounds.exact(run.summary.get("bonus_exact", repr(run.summary.get("bonus"))), "the bonus")
        if self.bonus < 0 or (self.bonus and run.objective == "weight"):
            raise Fault(f"the bonus is {float(self.bonus)}; it must be at least 0, and 0 unless the size comes first")
        run.expect("bonus", float(self.bonus))
        self.prices = read_prices(np.lcm(weighing.grain.denominator, self.bonus.denominator, dtype=object))
        self.worth = 0  # over the prices' denominator
        self.size = Fraction(0)
        self.total = Fraction(0)
        self.scale = 0.0

    def gains(self, grains: np.ndarray) -> np.ndarray:
        """Weights with the bonus, over the prices' denominator."""
        factor = self.prices.denominator // self.weighing.grain.denominator
        bonus = int(self.bonus * self.prices.denominator)
        fits = self.weighing.most_grains * factor + bonus < 2**62
        return (grains if fits else as_integers(grains)) * factor + bonus

    def count(self, part: Problem, chosen: Chosen, earlier: np.ndarray) -> np.ndarray:
        """Add the chosen pairs, and return every edge's gain. A fraction is the double that it reads as."""
        grains = self.weighing.in_grains(part.weights(), earlier)
        shares, which = np.unique(chosen.share.clip(0, 1), return_inverse=True)
        sums = np.zeros(len(shares), object)
        np.add.at(sums, which, as_integers(grains[chosen.edges]))
        for share, amount, count in zip(map(Fraction, np.nan_to_num(shares)), sums, np.bincount(which), strict=True):
            self.size += share * int(count)
            self.total += share * amount * self.weighing.grain
        self.scale += float(abs(part.weights()[chosen.edges]).sum())
        return self.gains(grains)

    def add(self, part: Problem, chosen: Chosen) -> None:
        """Of a problem with no rules."""
        gain = self.count(part, chosen, np.zeros(len(part.left), bool))
        self.worth += bounds.lefts_worth(Limits.of(part, part.ruled()), np.arange(len(gain)), gain, self.prices)

    def add_capacities(self) -> None:
        if (self.prices.right < 0).any():
            raise Fault("a price is below 0")
        self.worth += int((self.problem.capacity_array().astype(object) * self.prices.right).sum())

    @property
    def bound(self) -> Fraction:
        """Whole allocations weigh a multiple of the grain."""
        bound = Fraction(self.worth, self.prices.denominator) - self.bonus * self.size
        is_within_grain = bound < self.total + self.weighing.grain
        if (
            self.size.denominator == 1
            and not self.run.is_fractional
            and (is_within_grain or self.weighing.spread.is_whole)
        ):
            bound -= bound % self.weighing.grain
        return bound

    def proves(self, epsilon: Fraction) -> bool:
        """Earlier releases called real weights exact to within 10⁻⁹, and their runs are held to that."""
        allowed = epsilon * abs(self.total)
        if self.is_rounded and not self.weighing.spread.is_decimal:
            allowed = max(allowed, Fraction(ROUNDING * self.scale))
        return self.bound - self.total <= allowed

    def figures(self, kept: int = 0) -> dict[str, float]:
        """Check the summary's, which are in the user's own scores."""
        run = self.run
        spread = self.weighing.spread
        premium = kept * self.weighing.premium * self.weighing.grain
        sign = self.problem.sign
        figures = {
            "total": spread.figure(sign * (self.total - premium)),
            "total_bound": spread.figure(sign * (self.bound - premium)),
        }
        for key, figure in figures.items():
            claimed = run.summary.get(key)
            holds = None
            if not isinstance(claimed, int | float):
                holds = False
            elif self.is_rounded and not (key == "total" and spread.is_whole and self.scale < 2**53):
                holds = abs(claimed - figure) <= ROUNDING * self.scale + (
                    1 if spread.is_whole and figure != figures["total"] else 0
                )
                holds = holds or (key == "total_bound" and abs(claimed - figure) < spread.grain)
            elif key == "total_bound" and run.summary["format"] >= 3 and run.summary["epsilon"]:
                holds = (
                    sign * claimed >= sign * figure
                )  # the solver's own prices for the clashes may prove a little less
            run.expect(key, figure, holds)
        return figures
