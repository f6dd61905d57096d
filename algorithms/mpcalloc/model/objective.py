"""An objective is a list of stages. Each stage chooses among the allocations that are best for the stages before it.

A *tier* is a set of left vertices of the same priority. Tiers are numbered from 0, which is served first.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self, TypeVar

from mpcsim import InputError

if TYPE_CHECKING:
    import numpy as np

MOST_STAGES = 1000


@dataclass(frozen=True)
class MostPairs:
    """Choose as many pairs as possible. With `exact`, do so even if the run allows a gap."""

    exact: bool = False


@dataclass(frozen=True)
class MostPairsOfTier:
    """Give one tier as many pairs as possible."""

    tier: int


@dataclass(frozen=True)
class BestWorstPair:
    """Make the worst score among the chosen pairs as good as possible."""


@dataclass(frozen=True)
class BestTotal:
    """Make the sum of the chosen pairs' scores as good as possible: of all pairs, or of those of one tier."""

    tier: int | None = None


@dataclass(frozen=True)
class PairsOfRank:
    """Choose as many pairs of this weight as possible, or with a `sign` of -1 as few: of all tiers, or of one."""

    weight: float
    sign: int
    tier: int | None = None


@dataclass(frozen=True, eq=False)
class KeepEarlierPairs:
    """Keep as many pairs of an earlier allocation as possible. Each also adds `move_cost` to the total before it."""

    edges: "np.ndarray"  # the positions of the earlier pairs among the problem's edges
    vanished: tuple[tuple[str, str], ...] = ()  # the ids of the earlier pairs that are no longer edges
    move_cost: float = 0.0
    elsewhere: int = 0  # further earlier pairs, among the edges that an excerpt of a larger problem leaves out

    @property
    def count(self) -> int:
        """How many earlier pairs are still edges."""
        return len(self.edges) + self.elsewhere


@dataclass(frozen=True)
class ServeByTicket:
    """Serve the left vertices in the order of their lottery tickets."""


@dataclass(frozen=True)
class DrawPairs:
    """Settle the remaining ties by a number that is drawn for each pair."""


@dataclass(frozen=True)
class LeastHighestLoad:
    """Choose as many pairs as any capacity would allow, and make the highest load of a right vertex least."""


Stage = (
    MostPairs
    | MostPairsOfTier
    | BestWorstPair
    | BestTotal
    | PairsOfRank
    | KeepEarlierPairs
    | ServeByTicket
    | DrawPairs
    | LeastHighestLoad
)
S = TypeVar("S", bound=Stage)

PROFILES = "greedy", "generous"  # the objectives that count the pairs of each rank
FIRST_STAGES: dict[str, tuple[Stage, ...]] = {  # by the name that `--objective` and the summary use
    "size": (MostPairs(),),
    "weight": (),
    "worst": (MostPairs(exact=True), BestWorstPair()),
    "load": (LeastHighestLoad(),),
    **dict.fromkeys(PROFILES, (MostPairs(exact=True),)),
}


@dataclass(frozen=True)
class Objective:
    name: str
    stages: tuple[Stage, ...]

    @classmethod
    def named(
        cls,
        name: str,
        has_scores: bool,
        earlier: KeepEarlierPairs | None = None,
        ranks: Sequence[float] = (),
        tiers: int = 0,
        lottery: bool = False,
    ) -> Self:
        """Return the objective that a name and the options describe.

        `ranks` are the distinct weights in ascending order, which only a profile needs.
        """
        if max(len(ranks), 2) * max(tiers, 1) > MOST_STAGES:
            raise InputError(
                f"this objective would take more than {MOST_STAGES:,} stages, since each tier of --priorities takes "
                "two, or one for each distinct score under --objective greedy or generous; use fewer tiers or scores"
            )
        stages = list(FIRST_STAGES[name])
        for tier in range(tiers) if tiers else [None]:
            if tier is not None:
                stages.append(MostPairsOfTier(tier))
            if has_scores:
                stages += _score_stages(name, ranks, tier)
        if earlier is not None:
            stages.append(earlier)
        if lottery:
            stages += [ServeByTicket(), DrawPairs()]
        return cls(name, tuple(stages))

    def stage(self, kind: type[S]) -> S | None:
        """Return the stage of this kind, if there is one."""
        return next((stage for stage in self.stages if isinstance(stage, kind)), None)

    def has(self, kind: type[Stage]) -> bool:
        return any(isinstance(stage, kind) for stage in self.stages)

    @property
    def is_staged(self) -> bool:
        """Whether its stages are solved one by one, and exactly. Otherwise one total serves for all after the size."""
        return self.name in PROFILES or self.has(MostPairsOfTier) or self.has(DrawPairs)

    @property
    def last_tier(self) -> int:
        return max((stage.tier for stage in self.stages if isinstance(stage, MostPairsOfTier)), default=0)

    @property
    def sums(self) -> list[Stage]:
        """The stages that maximise a sum over the chosen pairs."""
        return [stage for stage in self.stages if not isinstance(stage, BestWorstPair | LeastHighestLoad)]


def _score_stages(name: str, ranks: Sequence[float], tier: int | None) -> Iterator[Stage]:
    """Yield the stages that optimise the scores, for one tier or for all.

    The number of pairs is settled before a profile, so its last rank needs no stage.
    """
    if name == "greedy":
        yield from (PairsOfRank(weight, 1, tier) for weight in reversed(ranks[1:]))
    elif name == "generous":
        yield from (PairsOfRank(weight, -1, tier) for weight in ranks[:-1])
    elif name != "load":
        yield BestTotal(tier)
