"""One possible reading of a table, with the clues for and against it."""

from dataclasses import dataclass, field

from mpcalloc.read.layouts.columns import Column
from mpcalloc.read.layouts.weights import Clues, points_for, points_of


@dataclass(eq=False)
class Candidate:
    layout: str  # pairs, choices, adjacency or matrix
    left: list[Column]  # several make one id; with none, the rows count
    rights: list[Column]  # in pairs, several make one id
    clues: Clues = field(default_factory=dict)
    by_headings: bool = False  # so every shard of a folder would be read alike

    @property
    def points(self) -> int:
        return points_of(self.clues)

    @property
    def standing(self) -> tuple[int, bool, bool, int]:
        """The key by which readings are ranked.

        On a tie the simpler layout wins, and then the one with more columns.
        """
        return self.points, self.layout == "pairs", self.layout == "choices", len(self.rights)

    @property
    def reasons(self) -> list[str]:
        """The clues in its favour, with the strongest first."""
        points = {clue: points_for(clue, strength) for clue, strength in self.clues.items()}
        return sorted((clue for clue in points if points[clue] > 0), key=lambda clue: -points[clue])

    def __str__(self) -> str:
        first = self.rights[0].title
        last = self.rights[-1].title
        if self.layout == "pairs":
            right = " with ".join(column.title for column in self.rights)
            return f"pairs of columns {' with '.join(column.title for column in self.left)} and {right}"
        where = f"column {first}" if len(self.rights) == 1 else f"columns {first} to {last}"
        what = {"choices": "choices, best first,", "adjacency": "lists in no order", "matrix": "a table's cells"}
        return f"{what[self.layout]} in {where}"
