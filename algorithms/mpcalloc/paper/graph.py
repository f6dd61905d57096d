"""The public class `Graph`, which the paper's algorithms take as their first argument."""

import mpcsim
from mpcalloc.solve.cardinality.matching import Matching
from mpcalloc.solve.placement import Placed
from mpcsim.graph import Bipartite


class Graph(Matching):
    """An allocation instance on the machines of a job, with the best result so far. `distribute` makes one.

    Attributes
    ----------
    job
        The job, with its rounds and its audit log.
    edges, lefts, rights
        How many distinct edges there are, and how many vertices on each side have one.
    size, upper_bound
        The weight of the current allocation, and the least bound that a certificate has proven.
    fractional
        Whether the current allocation is fractional.
    """

    job: mpcsim.Job
    edges: int
    lefts: int
    rights: int
    size: float
    upper_bound: int
    fractional: bool

    def __init__(self, placed: Placed) -> None:
        super().__init__(placed.graph, placed.progress)
        self.placed = placed
        self.edges = placed.graph.edges
        self.lefts = placed.graph.lefts
        self.rights = placed.graph.rights
        self.table = placed.graph.table
        self.by_left = placed.graph.by_left
        self.by_right = placed.graph.by_right

    def __repr__(self) -> str:
        return f"Graph(edges={self.edges}, size={self.size}, upper_bound={self.upper_bound})"

    @property
    def notes(self) -> list[str]:
        """The remarks that have been logged."""
        return list(self.progress.notes)

    def note(self, text: str, **values: object) -> None:
        """Log a remark that the user should see too."""
        self.progress.note(text, **values)

    def columns(self) -> Bipartite:
        """Return the same graph on mpcsim's graph layer, where the right vertices have the column `capacity`."""
        g = Bipartite.over(self.by_left, self.by_right)
        g.right.adopt("capacity")
        return g

    def proves_size(self, epsilon: float) -> bool:
        """Do the same as `proves`, under the name that release 0.2 gave it."""
        return self.proves(epsilon)
