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

PROOFS = "size", "worst", "total", "stages", "load"  # what a set of prices can prove


class Prices(NamedTuple):
    """The exact prices of some parts of one limit. Each price is its numerator times `unit`."""

    parts: np.ndarray
    numerators: np.ndarray
    unit: Fraction = Fraction(1)

    @classmethod
    def none(cls) -> "Prices":
        return cls(np.empty(0, np.int32), np.empty(0, np.int64))

    def as_floats(self) -> np.ndarray:
        unit = self.unit
        return np.array([numerator * unit.numerator / unit.denominator for numerator in self.numerators.tolist()])


RulePrices = Mapping[str, Mapping[int, Prices]]  # by proof, and by the position of the limit in the problem's list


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
    units: np.ndarray | None = None  # that each pair carries, if the problem has supplies
    prices: Prices | None = None  # of the right vertices, in the proof of the total
    rule_prices: RulePrices = field(default_factory=dict)  # all the other prices

    @cached_property
    def unassigned(self) -> np.ndarray:
        """The left vertices that got nothing."""
        is_unassigned = self.problem.lefts.present(self.problem.left)
        is_unassigned[self.left] = False
        return np.flatnonzero(is_unassigned)

    @cached_property
    def short(self) -> np.ndarray:
        """The left vertices that got some pairs, but fewer than their demand."""
        problem = self.problem
        received = self.received()
        wanted = problem.demands * problem.clients.astype(float)
        if self.fraction is not None:
            wanted *= 1 - 1e-9
        return np.flatnonzero((received > 0) & (received < wanted))

    def received(self) -> np.ndarray:
        """Return each left vertex's pairs, or the sum of their fractions or units."""
        return np.bincount(self.left, self.fraction if self.units is None else self.units, self.problem.lefts.count)

    def units_among(self, problem: Problem) -> np.ndarray:
        """Return the units on each edge of `self.problem.distinct()`, which the caller passes in."""
        units = np.zeros(len(problem.left), np.int64)
        units[problem.positions(self.left, self.right)] = 1 if self.units is None else self.units
        return units

    def loads(self) -> np.ndarray:
        """Return each right vertex's load: its pairs, its fractions, its units, or the sum of its uses."""
        problem = self.problem
        if problem.uses is not None:
            budgets = problem.partition(problem.vertex_limit("right"))
            return problem.use_scale.figures(budgets.loads_with(self.units_among(problem)))
        if self.units is not None:
            return np.bincount(self.right, self.units, problem.rights.count).astype(np.int64)
        return np.bincount(self.right, self.fraction, problem.rights.count)
