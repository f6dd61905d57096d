"""An allocation problem: edges between numbered vertices, a list of limits, and an objective."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from mpcalloc.model.limits import Bound, Limit, Partition, Scope
from mpcalloc.model.objective import BestWorstPair, KeepEarlierPairs, Objective
from mpcalloc.model.scores import ScorePrecision, WeightScale
from mpcalloc.model.summary import Reading
from mpcalloc.model.vertices import SideName, VertexSet, opposite

if TYPE_CHECKING:
    import pyarrow as pa

_no_edges = partial(np.empty, 0, np.int64)


class UnusedVertices(NamedTuple):
    """Right vertices that the capacities name but no edge has. They only appear in the table of loads."""

    ids: "pa.Array"
    capacities: np.ndarray


class InstanceSize(NamedTuple):
    """What the driver knows of an input even if it does not hold it: enough to choose a gap and size the machines."""

    edges: int
    vertices: int
    places: int  # an upper bound on the sum of the demands
    score_name: str = ""
    weight_scale: WeightScale = WeightScale()
    has_demands: bool = False
    has_rules: bool = False

    @property
    def has_weights(self) -> bool:
        """Whether some pairs are worth more than others, by their scores or by being earlier pairs."""
        return bool(self.score_name or self.weight_scale.premium)


def pair_keys(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return one integer for each pair of vertex numbers. The integers sort as the pairs do."""
    return left.astype(np.int64) << 32 | right


def positions_of(edges: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Find pairs among sorted, distinct edges, both given as `pair_keys`. A pair that is no edge gets -1."""
    positions = np.searchsorted(edges, pairs)
    return np.where(np.append(edges, -2)[positions] == pairs, positions, -1)


@dataclass(frozen=True, eq=False)
class Problem:
    """Edge i joins the left vertex `left[i]` to the right vertex `right[i]`.

    With scores or rules, the edges are distinct and sorted. Otherwise they stay as they were read, since the machines
    remove repeats faster than the driver can; `distinct` gives the sorted form.
    """

    left: np.ndarray
    right: np.ndarray
    lefts: VertexSet
    rights: VertexSet
    limits: tuple[Limit, ...]  # one of them for the vertices of each side, and any others
    objective: Objective
    scores: np.ndarray | None = None  # for each edge, as the user gave them
    score_name: str = ""  # "weight" if higher is better, "cost" if lower is, and empty without scores
    required: np.ndarray = field(default_factory=_no_edges)  # the positions of the edges that must be chosen
    forbidden: np.ndarray = field(default_factory=_no_edges)  # and of those that must not be
    rule_flags: tuple[str, ...] = ()  # the keywords of the rules that were given
    unused: UnusedVertices | None = None
    levels: tuple[str, ...] = ()  # the words that the costs 1, 2, ... stand for
    reading: Reading | None = None
    id_types: Mapping[str, str] = field(default_factory=dict)  # the Arrow type of each side whose column held integers
    notes: tuple[str, ...] = ()  # how each file was read
    warnings: tuple[str, ...] = ()

    def side(self, name: SideName) -> tuple[VertexSet, np.ndarray]:
        """Return a side's vertices, and its end of every edge."""
        return (self.lefts, self.left) if name == "left" else (self.rights, self.right)

    def vertex_count(self, side: SideName) -> int:
        vertices, ends = self.side(side)
        return int(vertices.present(ends).sum())

    def vertex_limit(self, side: SideName) -> Limit:
        """Return the limit that has one part for each vertex of a side: the demands, or the capacities."""
        return next(limit for limit in self.limits if limit.side == side and limit.scope is Scope.VERTEX)

    @property
    def demands(self) -> np.ndarray:
        return np.broadcast_to(np.asarray(self.vertex_limit("left").most, np.int64), self.lefts.count)

    @property
    def capacities(self) -> np.ndarray:
        return np.broadcast_to(np.asarray(self.vertex_limit("right").most, np.int64), self.rights.count)

    @property
    def has_rules(self) -> bool:
        """Whether it needs more than demands and capacities. It is then solved as a network, and proven in format 3."""
        return bool(self.rule_flags) or self.objective.has(BestWorstPair)

    @property
    def sign(self) -> int:
        """The factor that turns scores into weights, for which higher is always better."""
        return -1 if self.score_name == "cost" else 1

    def weights(self) -> np.ndarray:
        return np.zeros(len(self.left)) if self.scores is None else self.sign * self.scores

    @cached_property
    def weight_scale(self) -> WeightScale:
        precision = ScorePrecision() if self.scores is None else ScorePrecision.of(self.scores)
        earlier = self.objective.stage(KeepEarlierPairs)
        if earlier is None:
            return WeightScale(precision)
        return WeightScale.with_earlier_pairs(precision, len(earlier.edges), earlier.move_cost)

    def mask(self, positions: np.ndarray) -> np.ndarray:
        """Return a mask of the edges at these positions."""
        mask = np.zeros(len(self.left), bool)
        mask[positions] = True
        return mask

    def is_earlier(self) -> np.ndarray:
        """Return a mask of the edges that the objective wants to keep from an earlier allocation."""
        earlier = self.objective.stage(KeepEarlierPairs)
        return self.mask(_no_edges() if earlier is None else earlier.edges)

    def partitions(self) -> list[Partition]:
        """Apply every limit to the edges."""
        partitions = []
        for limit in self.limits:
            vertices, ends = self.side(limit.side)
            partitions.append(Partition.of(limit, ends, self.side(opposite(limit.side))[1], vertices.count))
        return partitions

    def positions(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Find these pairs among the edges, which must be distinct and sorted. A pair that is no edge gets -1."""
        return positions_of(pair_keys(self.left, self.right), pair_keys(left, right))

    def distinct(self) -> Self:
        """Return the same problem with its edges distinct and sorted."""
        if self.scores is not None or self.rule_flags:
            return self
        left, right = distinct_pairs(self.left, self.right)
        return replace(self, left=left, right=right)

    def with_capacities(self, capacities: Bound) -> Self:
        old = self.vertex_limit("right")
        new = replace(old, most=capacities)
        return replace(self, limits=tuple(new if limit is old else limit for limit in self.limits))

    def without_scores(self, objective: str) -> Self:
        return replace(self, scores=None, score_name="", objective=Objective.named(objective, has_scores=False))


def distinct_pairs(left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sort pairs of vertex numbers, and remove the repeats."""
    keys = np.sort(pair_keys(left, right))
    keys = keys[np.diff(keys, prepend=-1) != 0]
    return (keys >> 32).astype(np.int32), keys.astype(np.int32)
