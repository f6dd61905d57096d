"""The linear program that the transport solver works on, and the driver's state while it does.

    maximise    Σ_e flow_e · (weight_e + bonus)  −  penalty · Σ_v max(0, least_v − load_v)
    subject to  0 ≤ flow_e ≤ limit_e,  load_v ≤ most_v  for the vertices v of both sides

It is a transportation problem, so it has an integral optimum. Any prices of at least −penalty give the upper bound

    Σ_v max(most_v · price_v, least_v · price_v)  +  Σ_e limit_e · max(0, weight_e + bonus − both prices)

and the best prices make that bound tight. All figures are integers. Their unit is so small that an auction that is
right to within one unit on each edge is right to within one grain in total.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import NamedTuple

from mpcalloc.model.limbs import Scale
from mpcalloc.solve.graph import PlacedGraph
from mpcalloc.solve.progress import Progress


def power_of_two(number: float) -> int:
    """Return the power of two that is nearest to a number, and at least 1."""
    return 2 ** max(0, int(number * 2**0.5).bit_length() - 1)


class FlowStatus(NamedTuple):
    """What the driver last measured of the flow. A flow that has not been measured counts as infeasible."""

    size: int = 0
    total: int = 0  # of the weights
    overflow: int = 1  # the flow above the vertices' upper bounds
    shortfall: int = 0  # the flow that their lower bounds lack


@dataclass
class Program(ABC):
    """The state of one solve. A subclass says when it is solved, and how prices become its proof."""

    graph: PlacedGraph
    progress: Progress
    scale: Scale
    epsilon: float
    size_bound: int  # the best upper bound on the number of pairs
    bonus: int = 0
    penalty: int | None = None  # None makes the lower bounds hard
    required_total: int = 0  # the weight of the required pairs, which are no edges here
    status: FlowStatus = field(default_factory=FlowStatus)
    rise: int = 0  # by how much the bonus rises the next time that the flow lacks pairs
    rises: int = 0  # how often it has risen
    phases: int = 0  # of the auction so far

    @property
    def is_feasible(self) -> bool:
        return not self.status.overflow and (self.penalty is not None or not self.status.shortfall)

    @property
    def coarsest_step(self) -> int:
        return power_of_two(self.scale.largest + self.bonus)

    @abstractmethod
    def is_close(self) -> bool:
        """Return whether the proof would show that the flow is within the gap, if the flow were feasible."""

    def is_solved(self) -> bool:
        return self.is_feasible and self.is_close()

    @abstractmethod
    def certify(self) -> None:
        """Keep the current prices as the proof, if they prove more than the earlier ones."""

    @abstractmethod
    def gap(self) -> int:
        """Return by how much the proven bound exceeds the value of the flow."""

    def pairs_in_gap(self) -> float:
        """Estimate how many pairs the flow could lack and still be within the gap."""
        return self.epsilon * self.status.size

    def lacks_pairs(self) -> bool:
        """Return whether the flow has too few pairs for the objective, so that the bonus must rise."""
        return False

    def report(self, status: FlowStatus) -> None:
        self.status = status
        self.progress.report(status.size, self.size_bound)
