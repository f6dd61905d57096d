"""A problem while it is being read. The readers fill a draft step by step, and `finished` then freezes it."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from mpcalloc.model import rules
from mpcalloc.model.limits import Bound, Limit
from mpcalloc.model.objective import Objective
from mpcalloc.model.problem import CopiedColumn, Problem, UnusedVertices, pair_keys
from mpcalloc.model.summary import Reading
from mpcalloc.model.vertices import SIDES, VertexSet
from mpcalloc.read import ids
from mpcalloc.read.flags import AmountKind
from mpcalloc.read.source import Source
from mpcalloc.read.tables import InputTable


class Origin(NamedTuple):
    """The table that a draft's edges were read from."""

    table: InputTable
    rows: np.ndarray  # those that have a left vertex
    left: np.ndarray  # the left vertex of each
    lefts: VertexSet


@dataclass
class Draft:
    left: np.ndarray  # the ends of the edges, which may repeat
    right: np.ndarray
    lefts: VertexSet
    rights: VertexSet
    capacities: Bound = 1
    demands: Bound = 1
    unused: UnusedVertices | None = None
    scores: np.ndarray | None = None
    score_name: str = ""
    levels: list[str] | None = None
    reading: Reading | None = None
    grid: tuple[str, ...] = ()
    id_types: dict[str, str] = field(default_factory=dict)  # the Arrow type of each side whose column holds integers
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    uses: np.ndarray | None = None
    copied: list[CopiedColumn] = field(default_factory=list)
    origin: Origin | None = None
    rows: np.ndarray | None = None  # each edge's row in its table, or None if edge i is row i
    beside: dict[AmountKind, np.ndarray] = field(default_factory=dict)  # by vertex, from columns beside the edges

    def side(self, name: str) -> tuple[VertexSet, np.ndarray]:
        return (self.lefts, self.left) if name == "left" else (self.rights, self.right)

    def transposed(self) -> Self:
        """Return the same edges with the sides exchanged. Capacities and demands must not have been read yet."""
        return replace(self, left=self.right, right=self.left, lefts=self.rights, rights=self.lefts)

    def tell(self, source: Source) -> None:
        """Record how a source was read, and its warnings."""
        if source.found:
            self.notes.append(f"{source.name}: {'; '.join(source.found)}")
        self.warnings += source.warnings

    def select_edges(self, edges: np.ndarray) -> None:
        """Keep only the edges at these positions, in this order."""
        self.left = self.left[edges]
        self.right = self.right[edges]
        self.scores = None if self.scores is None else self.scores[edges] + 0.0  # adding 0 turns -0.0 into 0.0
        self.uses = None if self.uses is None else self.uses[edges]
        self.copied = [c if c.by_edge is None else c._replace(by_edge=ids.take(c.by_edge, edges)) for c in self.copied]

    def keep_best_of_repeats(self) -> None:
        """Sort edges that have values, and keep each once: with its best score, and then its least use."""
        if (self.scores is None and self.uses is None and not self.copied) or self._is_ascending():
            return
        values = {"use": self.uses}
        if self.scores is not None:
            values[self.score_name] = self.scores if self.score_name == "cost" else -self.scores
        costs = {name: column for name, column in values.items() if column is not None}
        keys = pair_keys(self.left, self.right)
        order = np.argsort(keys)
        is_first = np.diff(keys[order], prepend=-1) != 0
        if not is_first.all():
            order = np.lexsort([*costs.values(), keys])
        for name, column in costs.items():
            self._warn_of_repeats(order[1:][~is_first[1:] & (np.diff(column[order]) != 0)], name)
        self.select_edges(order[is_first])

    def _is_ascending(self) -> bool:
        """Return whether the edges are sorted and distinct."""
        left, right = self.left, self.right
        return bool((left[1:] >= left[:-1]).all() and ((left[1:] > left[:-1]) | (right[1:] > right[:-1])).all())

    def _warn_of_repeats(self, differing: np.ndarray, name: str) -> None:
        if not len(differing):
            return
        left, right = (side.named(ends[differing[:1]]).tolist()[0] for side, ends in map(self.side, SIDES))
        others = len(np.unique(pair_keys(self.left[differing], self.right[differing]))) - 1
        more = f" and {others:,} more" if others else ""
        self.warnings.append(
            f"the edge {left!r}, {right!r}{more} is repeated with another {name}, and the best counts; "
            "delete the repeats to settle it"
        )

    def finished(self, objective: str = "size") -> Problem:
        """Return the problem with its demands and capacities, and no other rule."""
        return Problem(
            left=self.left,
            right=self.right,
            uses=self.uses,
            copied=tuple(self.copied),
            lefts=self.lefts,
            rights=self.rights,
            limits=(
                Limit(rules.DEMAND, "left", most=self.demands),
                Limit(rules.CAPACITY, "right", most=self.capacities),
            ),
            objective=Objective.named(objective, has_scores=bool(self.score_name)),
            scores=self.scores,
            score_name=self.score_name,
            unused=self.unused,
            levels=tuple(self.levels or ()),
            reading=self.reading,
            grid=self.grid,
            id_types=self.id_types,
            notes=tuple(self.notes),
            warnings=tuple(self.warnings),
        )
