"""An allocation in vertex numbers, with the prices that prove its quality."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

import mpcsim
from mpcalloc.model.problem import Problem
from mpcalloc.model.summary import Summary

PROOFS = "size", "worst", "total"  # what a set of prices can prove


class Prices(NamedTuple):
    """The exact prices of some parts of one limit. Each price is its numerator times `unit`."""

    parts: np.ndarray
    numerators: np.ndarray
    unit: Fraction = Fraction(1)

    @classmethod
    def none(cls) -> "Prices":
        return cls(np.empty(0, np.int32), np.empty(0, np.int64))

    def as_floats(self) -> np.ndarray:
        return np.array([numerator / self.unit.denominator for numerator in self.numerators.tolist()])


@dataclass(frozen=True, eq=False)
class Solution:
    problem: Problem
    left: np.ndarray  # the ends of the chosen pairs
    right: np.ndarray
    cut: np.ndarray  # the right vertices of the certificate for the size
    summary: Summary
    audit: mpcsim.Audit
    fraction: np.ndarray | None = None  # of each pair, in a fractional allocation
    scores: np.ndarray | None = None  # of the pairs, as the user gave them
    prices: Prices | None = None  # of the right vertices, in the proof of the total
    rule_prices: Mapping[str, Mapping[str, Prices]] = field(default_factory=dict)  # all others, by proof and rule

    @cached_property
    def unassigned(self) -> np.ndarray:
        """The left vertices that got nothing."""
        is_unassigned = self.problem.lefts.present(self.problem.left)
        is_unassigned[self.left] = False
        return np.flatnonzero(is_unassigned)

    def chosen_among(self, problem: Problem) -> np.ndarray:
        """Return a mask of the chosen edges in `self.problem.distinct()`, which the caller passes in."""
        return problem.mask(problem.positions(self.left, self.right))
