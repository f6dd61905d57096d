"""An allocation problem: edges between numbered vertices, a list of limits, and an objective."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from mpcalloc.model import gains
from mpcalloc.model.limits import Bound, Limit, Partition, Scope
from mpcalloc.model.objective import BestWorstPair, KeepEarlierPairs, Objective
from mpcalloc.model.scores import ScorePrecision, WeightScale
from mpcalloc.model.summary import Reading
from mpcalloc.model.uses import UseScale
from mpcalloc.model.vertices import SideName, VertexSet, opposite

if TYPE_CHECKING:
    import pyarrow as pa

_no_edges = partial(np.empty, 0, np.int64)


class UnusedVertices(NamedTuple):
    """Right vertices that the capacities name but no edge has. They only appear in the table of loads."""

    ids: "pa.Array"
    capacities: np.ndarray


class CopiedColumn(NamedTuple):
    """A column of the input that is copied into the results, as text."""

    name: str
    by_edge: "pa.Array | None"  # None if it never differs among the edges of a left vertex
    by_left: "pa.Array"  # its first value for each left vertex


class InstanceSize(NamedTuple):
    """What the driver knows of an input even if it does not hold it: enough to choose a gap and size the machines."""

    edges: int
    vertices: int
    places: int  # an upper bound on the sum of the demands
    score_name: str = ""
    weight_scale: WeightScale = WeightScale()
    has_demands: bool = False
    has_rules: bool = False
    has_supplies: bool = False
    has_uses: bool = False
    is_staged: bool = False
    needs_search: bool = False  # only the integer search can solve it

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
    supplies: np.ndarray | None = None  # how many identical clients each left vertex stands for
    uses: np.ndarray | None = None  # for each edge, how much of its right vertex's budget a pair takes
    tiers: np.ndarray | None = None  # for each left vertex
    id_hashes: tuple[np.ndarray, np.ndarray] | None = None  # for the lottery, of each side's ids
    unlisted: np.ndarray | None = None  # the positions of the edges that the input did not list, if any were added
    copied: tuple[CopiedColumn, ...] = ()
    rule_flags: tuple[str, ...] = ()  # the keywords of the rules that were given
    unused: UnusedVertices | None = None
    levels: tuple[str, ...] = ()  # the words that the costs 1, 2, ... stand for
    reading: Reading | None = None
    grid: tuple[str, ...] = ()  # the top of the input's table, drawn with the role of each column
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
        """Whole numbers, unless they are budgets with decimals."""
        most = np.asarray(self.vertex_limit("right").most)
        return np.broadcast_to(most if most.dtype.kind == "f" else most.astype(np.int64), self.rights.count)

    @property
    def clients(self) -> np.ndarray:
        """How many clients each left vertex stands for."""
        return np.ones(self.lefts.count, np.int64) if self.supplies is None else self.supplies

    def most_units(self) -> np.ndarray:
        """Return how many units each edge can carry."""
        return np.ones(len(self.left), np.int64) if self.supplies is None else self.supplies[self.left]

    @property
    def is_flow(self) -> bool:
        """Whether it is a network flow, so that prices alone can prove an allocation optimal."""
        return all(limit.keeps_a_flow for limit in self.limits)

    @cached_property
    def use_scale(self) -> UseScale:
        if self.uses is None:
            return UseScale()
        return UseScale(ScorePrecision.of(self.uses), int(self.most_units().sum()))

    @property
    def has_rules(self) -> bool:
        """Whether it needs more than demands and capacities. Its run then has the tables of format 3."""
        return bool(self.rule_flags) or self.objective.has(BestWorstPair) or self.objective.is_staged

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
        return WeightScale.with_earlier_pairs(precision, earlier.count, earlier.move_cost)

    def mask(self, positions: np.ndarray) -> np.ndarray:
        """Return a mask of the edges at these positions."""
        mask = np.zeros(len(self.left), bool)
        mask[positions] = True
        return mask

    def is_earlier(self) -> np.ndarray:
        """Return a mask of the edges that the objective wants to keep from an earlier allocation."""
        earlier = self.objective.stage(KeepEarlierPairs)
        return self.mask(_no_edges() if earlier is None else earlier.edges)

    def edge_facts(self, seed: int) -> gains.EdgeFacts:
        zeros = np.zeros(len(self.left), np.int64)
        tier = zeros if self.tiers is None else self.tiers[self.left]
        if self.id_hashes is None:
            return gains.EdgeFacts(self.weights(), self.is_earlier(), tier, zeros, zeros)
        ticket = gains.tickets(self.id_hashes[0], seed)[self.left]
        draw = gains.draws(ticket, self.id_hashes[1][self.right])
        return gains.EdgeFacts(self.weights(), self.is_earlier(), tier, ticket, draw)

    def partitions(self, use_scale: UseScale | None = None) -> list[Partition]:
        """Apply every limit to the edges. A problem that is a part of another must be given that one's scale."""
        return [self.partition(limit, use_scale) for limit in self.limits]

    def partition(self, limit: Limit, use_scale: UseScale | None = None) -> Partition:
        vertices, ends = self.side(limit.side)
        partition = Partition.of(limit, ends, self.side(opposite(limit.side))[1], vertices.count)
        if self.supplies is not None:
            partition = partition.counting_units(self.most_units(), self.supplies)
        elif not limit.counts_use:
            partition = partition.counting_pairs()
        if limit.counts_use and self.uses is not None:
            return partition.counting_uses(self.uses, use_scale or self.use_scale)
        return partition

    def positions(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Find these pairs among the edges, which must be distinct and sorted. A pair that is no edge gets -1."""
        return positions_of(pair_keys(self.left, self.right), pair_keys(left, right))

    def distinct(self) -> Self:
        """Return the same problem with its edges distinct and sorted."""
        if self.scores is not None or self.rule_flags or self.copied:
            return self
        left, right = distinct_pairs(self.left, self.right)
        return replace(self, left=left, right=right)

    def with_capacities(self, capacities: Bound) -> Self:
        old = self.vertex_limit("right")
        new = replace(old, most=capacities)
        return replace(self, limits=tuple(new if limit is old else limit for limit in self.limits))


def distinct_pairs(left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sort pairs of vertex numbers, and remove the repeats."""
    keys = np.sort(pair_keys(left, right))
    keys = keys[np.diff(keys, prepend=-1) != 0]
    return (keys >> 32).astype(np.int32), keys.astype(np.int32)
