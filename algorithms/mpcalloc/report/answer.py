"""The answer in vertex numbers, as the machines gave it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

import mpcsim
from mpcalloc.model.problem import Problem
from mpcalloc.report.bottlenecks import Groups, find_groups

Optimum = Callable[[Problem, str], np.ndarray]  # a mask of the edges, for a problem and an objective


class Prices(NamedTuple):
    """Exact: each is its numerator times the unit."""

    nodes: np.ndarray
    numerators: np.ndarray
    unit: Fraction = Fraction(1)

    def as_floats(self) -> np.ndarray:
        return np.array([numerator / self.unit.denominator for numerator in self.numerators.tolist()])


@dataclass
class Answer:
    problem: Problem
    left: np.ndarray
    right: np.ndarray
    cut: np.ndarray
    summary: dict[str, Any]
    audit: mpcsim.Audit
    optimum: Optimum | None = None  # for `explain`, which may have to solve again
    fraction: np.ndarray | None = None
    scores: np.ndarray | None = None  # of the pairs, in the user's own sign
    prices: Prices | None = None  # of the right vertices
    rule_prices: dict[str, dict[str, Prices]] = field(default_factory=dict)  # by proof, and then by rule

    @cached_property
    def unassigned(self) -> np.ndarray:
        waiting = self.problem.lefts.present(self.problem.left)
        waiting[self.left] = False
        return np.flatnonzero(waiting)

    @cached_property
    def groups(self) -> Groups:
        return find_groups(self.problem, self.cut[:0] if "max_load" in self.summary else self.cut)

    def chosen(self) -> np.ndarray:
        """A mask of the problem's edges, once those are distinct and in order."""
        self.problem.ruled()
        chosen = np.zeros(len(self.problem.left), bool)
        chosen[self.problem.edge_rows(self.left, self.right)] = True
        return chosen


def is_optimal(summary: dict[str, Any]) -> bool:
    """Whether a run is whole, and its proofs leave no gap."""
    is_largest = summary["size"] == summary["upper_bound"] or summary.get("objective") == "weight"
    return is_largest and summary.get("total") == summary.get("total_bound") and not summary.get("fractional")
