"""Exact arithmetic on uses and budgets. Every use is a whole multiple of one number, the *grain of use*.

The grain follows from the uses as that of the scores does, which `scores` describes. A budget is rounded down to a
multiple of it, which excludes no allocation.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mpcalloc.model.scores import ScorePrecision, as_integers

_WORD = 2**61  # a sum of all the uses stays below this, or else is held in Python integers
_NO_BUDGET = 2**63 - 1  # this stands for an unlimited budget


class UseScale(NamedTuple):
    precision: ScorePrecision = ScorePrecision()
    units: int = 0  # at least as many as all the edges can carry

    @property
    def grain(self) -> Fraction:
        return self.precision.grain

    @property
    def most_load(self) -> int:
        """An upper bound on any load, in grains."""
        return self.precision.most_grains * max(self.units, 1)

    @property
    def fits_a_word(self) -> bool:
        return self.most_load < _WORD

    def in_grains(self, uses: np.ndarray) -> np.ndarray:
        grains = self.precision.in_grains(uses)
        return grains.astype(np.int64) if self.fits_a_word else as_integers(grains)

    def budgets_in_grains(self, budgets: np.ndarray) -> np.ndarray:
        """Round budgets down to whole grains. One that no load can reach is reduced."""
        distinct, which = np.unique(budgets, return_inverse=True)
        grains = [self._budget_in_grains(budget) for budget in distinct.tolist()]
        return np.array(grains, np.int64 if self.fits_a_word else object)[which]

    def _budget_in_grains(self, budget: float) -> int:
        if budget >= _NO_BUDGET:
            return self.most_load
        exact = Fraction(repr(budget)) if self.precision.is_decimal else Fraction(budget)
        return min(exact // self.grain, self.most_load)

    def figures(self, grains: np.ndarray) -> np.ndarray:
        """Convert loads from grains to the user's own unit, for display."""
        if self.precision.is_whole and self.fits_a_word:
            return grains
        return np.array([float(amount * self.grain) for amount in grains.tolist()])

    @property
    def step(self) -> Fraction:
        """The unit in which machines count uses: the grain if every sum fits a word, and otherwise a power of two."""
        if self.fits_a_word:
            return self.grain
        return Fraction(2) ** (math.frexp(self.precision.largest)[1] + max(self.units, 1).bit_length() - 60)

    def in_steps(self, uses: np.ndarray) -> np.ndarray:
        """Round uses up to whole steps, so that whatever fits a budget in steps also fits it exactly."""
        if self.fits_a_word:
            return self.in_grains(uses)
        return np.where(uses > 0, np.floor(uses / float(self.step) * (1 + 2.0**-50)) + 1, 0).astype(np.int64)

    def budgets_in_steps(self, grains: np.ndarray) -> np.ndarray:
        """Round budgets, given in grains, down to whole steps."""
        if self.fits_a_word:
            return grains
        return np.array([amount * self.grain // self.step for amount in grains.tolist()], np.int64)
