"""The driver's state while it searches for the most pairs."""

from mpcalloc.solve.graph import PlacedGraph
from mpcalloc.solve.outcome import Outcome, Storage, within
from mpcalloc.solve.progress import Progress


class Matching:
    """The size of the allocation that is on the machines, and the best bound that a certificate has proven.

    The allocation is the edges' `fraction` if it is `fractional`, and otherwise the left vertices' `mate`. The
    certificate is the right vertices' `cut`.
    """

    def __init__(self, graph: PlacedGraph, progress: Progress) -> None:
        self.graph = graph
        self.job = graph.job
        self.progress = progress
        self.size: float = 0
        self.upper_bound = graph.lefts
        self.fractional = False

    def proves(self, epsilon: float) -> bool:
        """Return whether the certificate shows the allocation to be within 1 + epsilon of the optimum."""
        return within(self.upper_bound, self.size, epsilon)

    def report(self, size: float | None = None) -> None:
        """Record a new size, if one is given, and log the size and the bound."""
        if size is not None:
            self.size = size
        self.progress.report(self.size, self.upper_bound, self.fractional)

    def outcome(self) -> Outcome:
        return Outcome(self.size, self.upper_bound, Storage.FRACTIONS if self.fractional else Storage.MATES)
