"""An instance as the readers hand it over: numbered vertices, with the ids that the numbers stand for."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from mpcalloc.model.scores import Spread, Weighing

MAX_CAPACITY = 2**63 - 1


_FEW_IDS = 2000  # for no more than these, Python is sooner than PyArrow, which would import pandas


@dataclass(frozen=True)
class Side:
    """Vertices 0 up to `count`. `ids` is a PyArrow or NumPy array, or None where the number is the id.

    Unless `complete`, a number that no edge has is no vertex.
    """

    count: int
    ids: Any = None
    complete: bool = True

    def named(self, numbers: np.ndarray) -> np.ndarray:
        if self.ids is None:
            return numbers
        if isinstance(self.ids, np.ndarray):
            return self.ids[numbers]
        if len(numbers) <= _FEW_IDS:
            return np.array([self.ids[int(number)].as_py() for number in numbers], object)
        return np.asarray(self.ids.take(numbers).to_numpy(zero_copy_only=False))

    def present(self, ends: np.ndarray) -> np.ndarray:
        """A mask of the numbers that are vertices, given this side's end of every edge."""
        mask = np.full(self.count, self.complete)
        if not self.complete:
            mask[ends] = True
        return mask


class Facts(NamedTuple):
    """What the driver knows of any source: enough to settle the options and to size the machines."""

    edges: int
    vertices: int
    places: int  # that the left vertices ask for in all, or more
    score_name: str = ""
    weighing: Weighing = Weighing()
    has_demands: bool = False
    has_rules: bool = False


class Reading(NamedTuple):
    """How a table was read."""

    layout: str
    columns: dict[str, str]  # each one's role, by its title; of a wide table, the first few
    flags: list[str]  # that would give the same reading
    left_noun: str = "client"  # the input's own words, where it has some
    right_noun: str = "server"
    sentence: str = ""


class Labels(NamedTuple):
    """At most one for each vertex of a side: a group, a period or a kind."""

    of: np.ndarray  # by vertex: a place in `names`, or -1
    names: list[str]

    @classmethod
    def none(cls, side: Side) -> "Labels":
        return cls(np.full(side.count, -1), [])


@dataclass(frozen=True)
class Rules:
    """Of a problem whose edges are distinct and in order."""

    minimums: np.ndarray  # by right vertex
    required: np.ndarray  # bool, by edge
    forbidden: np.ndarray
    groups: Labels  # of the right vertices
    periods: Labels
    kinds: Labels  # of the left ones
    group_capacities: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    kind_limit: int = MAX_CAPACITY
    earlier: np.ndarray | None = None  # bool, by edge: the pairs of the previous allocation
    vanished: tuple[tuple[str, str], ...] = ()  # those of its pairs that are no edges now
    move_cost: float = 0.0
    flags: tuple[str, ...] = ()  # that were given


@dataclass
class Problem:
    left: np.ndarray  # an entry for each edge; edges may repeat
    right: np.ndarray
    lefts: Side
    rights: Side
    capacities: int | np.ndarray = 1  # by right vertex
    idle: tuple[Any, np.ndarray] | None = None  # ids and capacities that only the capacities file names
    notes: list[str] = field(default_factory=list)  # a line for each file, on how it was read
    warnings: list[str] = field(default_factory=list)  # doubts about the input, each with the flag that settles it
    scores: np.ndarray | None = None  # for each edge, in the user's own sign
    score_name: str = ""  # weight or cost
    levels: list[str] | None = None  # the words that the costs 1, 2, ... stand for
    demands: int | np.ndarray = 1  # by left vertex
    reading: Reading | None = None
    minimums: int | np.ndarray = 0  # by right vertex, until the rules are read
    rules: Rules | None = None
    rows: np.ndarray | None = None  # while reading: each edge's row of its table, unless they are the same

    def capacity_array(self) -> np.ndarray:
        return np.broadcast_to(np.asarray(self.capacities, np.int64), self.rights.count)

    def transposed(self) -> "Problem":
        """Return the same edges with the sides exchanged. Capacities and demands must not have been read yet."""
        return replace(self, left=self.right, right=self.left, lefts=self.rights, rights=self.lefts)

    def side(self, name: str) -> tuple[Side, np.ndarray]:
        return (self.lefts, self.left) if name == "left" else (self.rights, self.right)

    def distinct_edges(self) -> int:
        return int(np.count_nonzero(np.diff(np.sort(self.left.astype(np.int64) << 32 | self.right), prepend=-1)))

    def edge_rows(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Of these pairs, or -1 for one that is no edge. The edges are distinct and in order."""
        edges = self.left.astype(np.int64) << 32 | self.right
        pairs = left.astype(np.int64) << 32 | right
        rows = np.searchsorted(edges, pairs)
        return np.where(np.append(edges, -2)[rows] == pairs, rows, -1)

    def ruled(self) -> Rules:
        """Its rules, which may be none at all. Afterward the edges are distinct and in order."""
        if self.rules is not None:
            return self.rules
        if self.scores is None:
            pairs = np.sort(self.left.astype(np.int64) << 32 | self.right)
            pairs = pairs[np.diff(pairs, prepend=-1) != 0]
            self.left = (pairs >> 32).astype(np.int32)
            self.right = pairs.astype(np.int32)
        none = np.zeros(len(self.left), bool)
        minimums = np.where(self.rights.present(self.right), self.minimums, 0)
        return Rules(minimums, none, none, Labels.none(self.rights), Labels.none(self.rights), Labels.none(self.lefts))

    def weights(self) -> np.ndarray:
        """For each edge, where higher is better."""
        return np.zeros(len(self.left)) if self.scores is None else self.sign * self.scores

    def weighing(self) -> Weighing:
        spread = Spread() if self.scores is None else Spread.of(self.scores)
        if self.rules is None or self.rules.earlier is None:
            return Weighing(spread)
        return Weighing.with_earlier_pairs(spread, int(self.rules.earlier.sum()), self.rules.move_cost)

    def demand_array(self) -> np.ndarray:
        return np.broadcast_to(np.asarray(self.demands, np.int64), self.lefts.count)

    @property
    def sign(self) -> int:
        """Scores times this are weights, where higher is better."""
        return -1 if self.score_name == "cost" else 1

    def tell(self, source: Any) -> None:
        """Keep what reading a source found."""
        self.notes += [f"{source.name}: {'; '.join(source.found)}"] if source.found else []
        self.warnings += source.warnings

    def keep_best_of_repeats(self) -> None:
        """With scores, leave each edge once, in order of left and right."""
        if self.scores is None:
            return
        pairs = self.left.astype(np.int64) << 32 | self.right
        if (pairs[1:] > pairs[:-1]).all():
            return
        order = np.argsort(pairs)
        starts = np.flatnonzero(np.diff(pairs[order], prepend=-1))
        weights = self.sign * self.scores[order]
        best = np.maximum.reduceat(weights, starts)
        self.left = self.left[order[starts]]
        self.right = self.right[order[starts]]
        self.scores = self.sign * best + 0.0
        if len(differing := np.flatnonzero(best != np.minimum.reduceat(weights, starts))):
            pair = [side.named(ends[differing[:1]]).tolist()[0] for side, ends in map(self.side, ("left", "right"))]
            self.warnings.append(
                f"the edge {pair[0]!r}, {pair[1]!r}{f' and {len(differing) - 1:,} more' * (len(differing) > 1)} is "
                "repeated "
                f"with another {self.score_name}, and the best counts; delete the repeats to settle it"
            )
