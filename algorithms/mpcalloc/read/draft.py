"""A problem while it is being read. The readers fill a draft step by step, and `finished` then freezes it."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from mpcalloc.model import rules
from mpcalloc.model.limits import Bound, Limit
from mpcalloc.model.objective import Objective
from mpcalloc.model.problem import Problem, UnusedVertices, pair_keys
from mpcalloc.model.summary import Reading
from mpcalloc.model.vertices import SIDES, VertexSet
from mpcalloc.read.flags import AmountKind
from mpcalloc.read.source import Source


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
    id_types: dict[str, str] = field(default_factory=dict)  # the Arrow type of each side whose column holds integers
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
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

    def keep_best_of_repeats(self) -> None:
        """If there are scores, sort the edges and keep each one once, with its best score."""
        if self.scores is None:
            return
        keys = pair_keys(self.left, self.right)
        if (keys[1:] > keys[:-1]).all():
            return
        sign = -1 if self.score_name == "cost" else 1
        order = np.argsort(keys)
        starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
        weights = sign * self.scores[order]
        best = np.maximum.reduceat(weights, starts)
        self.left = self.left[order[starts]]
        self.right = self.right[order[starts]]
        self.scores = sign * best + 0.0
        differing = np.flatnonzero(best != np.minimum.reduceat(weights, starts))
        if len(differing):
            left, right = (side.named(ends[differing[:1]]).tolist()[0] for side, ends in map(self.side, SIDES))
            more = f" and {len(differing) - 1:,} more" if len(differing) > 1 else ""
            self.warnings.append(
                f"the edge {left!r}, {right!r}{more} is repeated with another {self.score_name}, and the best counts; "
                "delete the repeats to settle it"
            )

    def finished(self, objective: str = "size") -> Problem:
        """Return the problem with its demands and capacities, and no other rule."""
        return Problem(
            left=self.left,
            right=self.right,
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
            id_types=self.id_types,
            notes=tuple(self.notes),
            warnings=tuple(self.warnings),
        )
