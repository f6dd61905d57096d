"""One reading of a table, and what speaks for it."""

from dataclasses import dataclass, field

from mpcalloc.read.layouts.columns import Column

NAMED_BY_CAPACITIES = 10  # points, which outweigh any other clue


@dataclass(eq=False)
class Candidate:
    layout: str  # pairs, choices, adjacency or matrix
    left: list[Column]  # several make one id; with none, the rows count
    rights: list[Column]  # in pairs, several make one id
    clues: dict[str, int] = field(default_factory=dict)  # the points of each, for or against
    by_headings: bool = False  # so every shard of a folder would be read alike

    @property
    def points(self) -> int:
        return sum(self.clues.values())

    @property
    def standing(self) -> tuple[int, bool, bool, int]:
        """On a tie, the plainer layout is ahead, and then the reading that uses more columns."""
        return self.points, self.layout == "pairs", self.layout == "choices", len(self.rights)

    @property
    def reasons(self) -> list[str]:
        """The strongest first."""
        return sorted((clue for clue in self.clues if self.clues[clue] > 0), key=lambda clue: -self.clues[clue])

    def __str__(self) -> str:
        first = self.rights[0].title
        last = self.rights[-1].title
        if self.layout == "pairs":
            right = " with ".join(column.title for column in self.rights)
            return f"pairs of columns {' with '.join(column.title for column in self.left)} and {right}"
        where = f"column {first}" if len(self.rights) == 1 else f"columns {first} to {last}"
        what = {"choices": "choices, best first,", "adjacency": "lists in no order", "matrix": "a table's cells"}
        return f"{what[self.layout]} in {where}"
