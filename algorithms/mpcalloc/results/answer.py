"""The answer in vertex numbers, as the machines gave it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

import mpcsim
from mpcalloc.problem import Problem
from mpcalloc.results.bottlenecks import Groups, find_groups


@dataclass
class Answer:
    problem: Problem
    left: np.ndarray
    right: np.ndarray
    fraction: np.ndarray | None
    cut: np.ndarray
    summary: dict[str, Any]
    audit: mpcsim.Audit
    scores: np.ndarray | None = None  # of the pairs, in the user's own sign
    prices: tuple[np.ndarray, np.ndarray] | None = None  # right vertices, and theirs

    @cached_property
    def unassigned(self) -> np.ndarray:
        waiting = self.problem.lefts.present(self.problem.left)
        waiting[self.left] = False
        return np.flatnonzero(waiting)

    @cached_property
    def groups(self) -> Groups:
        return find_groups(self.problem, self.cut[: 0 if "max_load" in self.summary else None])

    def pair_columns(self) -> dict[str, np.ndarray]:
        """What `assignment.csv` has beside the ids."""
        if self.scores is not None:
            return {self.problem.score_name: self.scores}
        return {} if self.fraction is None else {"fraction": self.fraction}
