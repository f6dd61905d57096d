"""An objective is a list of stages. Each stage chooses among the allocations that are best for the stages before it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self, TypeVar

if TYPE_CHECKING:
    import numpy as np


@dataclass(frozen=True)
class MostPairs:
    """Choose as many pairs as possible. With `exact`, do so even if the run allows a gap."""

    exact: bool = False


@dataclass(frozen=True)
class BestWorstPair:
    """Make the worst score among the chosen pairs as good as possible."""


@dataclass(frozen=True)
class BestTotal:
    """Make the sum of the chosen pairs' scores as good as possible."""


@dataclass(frozen=True, eq=False)
class KeepEarlierPairs:
    """Keep as many pairs of an earlier allocation as possible. Each also adds `move_cost` to the total before it."""

    edges: "np.ndarray"  # the positions of the earlier pairs among the problem's edges
    vanished: tuple[tuple[str, str], ...] = ()  # the ids of the earlier pairs that are no longer edges
    move_cost: float = 0.0


@dataclass(frozen=True)
class LeastHighestLoad:
    """Place every left vertex, and make the highest load of a right vertex as low as possible."""


Stage = MostPairs | BestWorstPair | BestTotal | KeepEarlierPairs | LeastHighestLoad
S = TypeVar("S", bound=Stage)

STAGES: dict[str, tuple[Stage, ...]] = {  # by the name that `--objective` and the summary use
    "size": (MostPairs(), BestTotal()),
    "weight": (BestTotal(),),
    "worst": (MostPairs(exact=True), BestWorstPair(), BestTotal()),
    "load": (LeastHighestLoad(),),
}


@dataclass(frozen=True)
class Objective:
    name: str
    stages: tuple[Stage, ...]

    @classmethod
    def named(cls, name: str, has_scores: bool, earlier: KeepEarlierPairs | None = None) -> Self:
        stages = [stage for stage in STAGES[name] if has_scores or not isinstance(stage, BestTotal)]
        if earlier is not None:
            stages.append(earlier)
        return cls(name, tuple(stages))

    def stage(self, kind: type[S]) -> S | None:
        """Return the stage of this kind, if there is one."""
        return next((stage for stage in self.stages if isinstance(stage, kind)), None)

    def has(self, kind: type[Stage]) -> bool:
        return any(isinstance(stage, kind) for stage in self.stages)
