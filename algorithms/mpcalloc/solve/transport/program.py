"""The linear program that the solvers work on, and the driver's few words about it.

    maximise    Σ_e flow_e · (weight_e + bonus)  −  penalty · Σ_v max(0, least_v − load_v)
    subject to  0 ≤ flow_e ≤ limit_e,  load_v ≤ most_v  for the vertices v of both sides

It is a transportation problem, so it has a whole optimum. Any prices of at least −penalty bound it by

    Σ_v max(most_v · price_v, least_v · price_v)  +  Σ_e limit_e · max(0, weight_e + bonus − both prices)

and the best prices meet it. All figures are integers, in a unit of price so small that an auction that is right to
within one unit on each edge is right to within one grain in all.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import NamedTuple

from mpcalloc.model.limbs import Scale
from mpcalloc.solve.graph import Graph


def power_of_two(number: float) -> int:
    """The nearest, and at least 1."""
    return 2 ** max(0, int(number * 2**0.5).bit_length() - 1)


class Standing(NamedTuple):
    """Of the current flow. One that has not been measured counts as infeasible."""

    size: int = 0
    total: int = 0  # of the weights
    overflow: int = 1  # above the vertices' most
    shortfall: int = 0  # below their least


@dataclass
class Program(ABC):
    """An objective fills in when it is solved, and how prices become its proof."""

    graph: Graph
    scale: Scale
    epsilon: float
    bonus: int = 0
    penalty: int | None = None  # None makes every least load binding
    required_total: int = 0  # the weight of the required pairs, which are no edges here
    standing: Standing = field(default_factory=Standing)
    rise: int = 0  # of the bonus, the next time that the flow lacks pairs
    rises: int = 0
    phases: int = 0  # of the auction, so far

    @property
    def is_feasible(self) -> bool:
        return not self.standing.overflow and (self.penalty is not None or not self.standing.shortfall)

    @property
    def coarsest_step(self) -> int:
        return power_of_two(self.scale.largest + self.bonus)

    @abstractmethod
    def is_close(self) -> bool:
        """Whether the proof would show the gap, if the flow were feasible."""

    def is_solved(self) -> bool:
        return self.is_feasible and self.is_close()

    @abstractmethod
    def certify(self) -> None:
        """Keep the current prices as the proof, if they prove more."""

    @abstractmethod
    def gap(self) -> int:
        """By how much the proof exceeds the flow's value."""

    def pairs_in_gap(self) -> float:
        """About how many pairs the flow could lack, and still be within the gap."""
        return self.epsilon * self.standing.size

    def lacks_pairs(self) -> bool:
        """Whether the flow is too small for the objective, so that the bonus must rise."""
        return False

    def report(self, standing: Standing) -> None:
        self.standing = standing
        self.graph.fractional = False
        self.graph.report(standing.size)
