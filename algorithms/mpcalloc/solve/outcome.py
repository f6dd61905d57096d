"""What a solve has achieved. The allocation itself and its prices stay on the machines."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mpcalloc.model.objective import MostPairs, Objective


def within(bound: float | Fraction, value: float | Fraction, epsilon: float) -> bool:
    """Return whether bound ≤ (1 + epsilon) · value, in exact arithmetic. `epsilon` counts as the decimal it shows."""
    return Fraction(bound) <= (1 + Fraction(str(float(epsilon)))) * Fraction(value)


class Storage(Enum):
    """Which column holds the allocation."""

    MATES = auto()  # `LeftColumns.mate`
    FLOW = auto()  # `EdgeColumns.flow`
    FRACTIONS = auto()  # `EdgeColumns.fraction`


class Totals(NamedTuple):
    """The exact total weight and its bound. Higher is better, even if the user gave costs."""

    total: Fraction
    bound: Fraction
    bonus: Fraction = Fraction(0)  # what the proof adds to the weight of every pair
    unit: Fraction = Fraction(1)  # of the prices in the vertices' `proof`

    def prove(self, epsilon: float) -> bool:
        gap = self.bound - self.total
        return gap >= 0 and within(abs(self.total) + gap, abs(self.total), epsilon)


class HighestLoad(NamedTuple):
    load: int
    lower_bound: int


VertexPrices = tuple[np.ndarray, np.ndarray]  # the integer prices of a network's first vertices on each side


@dataclass(frozen=True)
class Outcome:
    size: float
    upper_bound: int
    storage: Storage = Storage.MATES
    totals: Totals | None = None
    highest: HighestLoad | None = None
    collected: Mapping[str, VertexPrices] = field(default_factory=dict)  # by proof, where they were overwritten
    stage_bits: int | None = None  # by which the prices of successive stages are shifted in the proof "stages"
    proof: str = "prices"  # or "search", if the bounds rest on an integer search
    is_cut_short: bool = False  # the time limit ended a search before its stage was proven

    def is_proven(self, objective: Objective, epsilon: float) -> bool:
        """Return whether every stage of the objective is proven to within the gap."""
        if self.is_cut_short:
            return False
        if objective.has(MostPairs) and not within(self.upper_bound, self.size, epsilon):
            return False
        if self.highest is not None and not within(self.highest.load, self.highest.lower_bound, epsilon):
            return False
        return self.totals is None or self.totals.prove(epsilon)
