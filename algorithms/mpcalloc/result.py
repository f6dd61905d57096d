"""The answer, as the caller gets it."""

import os
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from mpcalloc.options import Options
from mpcalloc.problem import Problem

if TYPE_CHECKING:
    import pandas
    import scipy.sparse

    import mpcsim
    from mpcalloc.bottlenecks import Bottleneck, Groups
    from mpcalloc.stages.graph import Graph

FORMAT = 1


def summarise(graph: "Graph", options: Options, backend: str) -> dict[str, Any]:
    job, bound = graph.job, int(graph.upper_bound)
    size = float(graph.size) if graph.fractional or options.fractional else int(graph.size)
    return {
        "format": FORMAT,
        "size": size,
        "upper_bound": bound,
        "ratio": bound / size if size else None if bound else 1.0,
        "epsilon": float(options.epsilon),
        "proven": bool(graph.proves(options.epsilon)),
        "fractional": bool(graph.fractional or options.fractional),
        "left": graph.lefts,
        "right": graph.rights,
        "edges": graph.edges,
        "method": options.method,
        "seed": job.seed,
        "backend": backend,
        "machines": job.machines,
        "actors": job.actors,
        "words": job.words,
        "peak_words": job.peak_words,
        "rounds": job.rounds,
        "notes": list(graph.notes),
        "seconds": {"read": 0.0, "start": 0.0, "solve": 0.0, "write": 0.0},
    }


class Allocation:
    """An allocation, with the proof of its quality.

    It refers to the input's arrays: leave them unchanged until you have saved it or read its bottlenecks.

    Attributes
    ----------
    left, right
        The ids of the chosen pairs.
    fraction
        Each pair's fraction, or None if the allocation is integral.
    size, upper_bound, ratio
        No allocation is larger than `upper_bound`, and `ratio` is `upper_bound / size`.
    proven
        Whether the ratio is within the gap that was asked for.
    certificate
        The ids of the right vertices in the set T that gives the bound.
    unassigned
        The ids of the left vertices that got nothing.
    bottlenecks
        Why they did: the independent groups of the certificate, largest shortfall first.
    audit, summary
        The log of the rounds, and what `summary.json` would hold.
    """

    def __init__(
        self,
        problem: Problem,
        left: np.ndarray,
        right: np.ndarray,
        fraction: np.ndarray | None,
        cut: np.ndarray,
        summary: dict[str, Any],
        audit: "mpcsim.Audit",
    ) -> None:
        self._problem, self._left, self._right, self._cut = problem, left, right, cut
        self.fraction, self.summary, self.audit = fraction, summary, audit
        self.size: Any = summary["size"]
        self.upper_bound: int = summary["upper_bound"]
        self.ratio: float = float("inf") if summary["ratio"] is None else summary["ratio"]
        self.proven: bool = summary["proven"]

    def __repr__(self) -> str:
        return f"Allocation(size={self.size}, upper_bound={self.upper_bound}, ratio={self.ratio:.4f})"

    @cached_property
    def left(self) -> np.ndarray:
        return self._problem.lefts.named(self._left)

    @cached_property
    def right(self) -> np.ndarray:
        return self._problem.rights.named(self._right)

    @cached_property
    def certificate(self) -> np.ndarray:
        return self._problem.rights.named(self._cut)

    @cached_property
    def unassigned(self) -> np.ndarray:
        return self._problem.lefts.named(self._unassigned())

    @cached_property
    def bottlenecks(self) -> list["Bottleneck"]:
        return self._groups.named(self._problem)

    def to_frame(self) -> "pandas.DataFrame":
        """The pairs, with the columns of `assignment.csv`."""
        import pandas

        fraction = {} if self.fraction is None else {"fraction": self.fraction}
        return pandas.DataFrame({"left": self.left, "right": self.right, **fraction})

    def to_sparse(self) -> "scipy.sparse.csr_array":
        """The allocation as a matrix of left rows by right columns. `labels` gives their ids."""
        import scipy.sparse

        values = np.ones(len(self._left), np.int64) if self.fraction is None else self.fraction
        shape = self._problem.lefts.count, self._problem.rights.count
        return scipy.sparse.csr_array((values, (self._left, self._right)), shape=shape)

    def labels(self) -> tuple[np.ndarray, np.ndarray]:
        """The ids of the rows and of the columns of `to_sparse`. Small whole numbers index themselves."""
        lefts, rights = self._problem.lefts, self._problem.rights
        return lefts.named(np.arange(lefts.count)), rights.named(np.arange(rights.count))

    def save(self, folder: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write a run folder, as `mpcalloc solve` does."""
        from mpcalloc.output import write_run
        from mpcalloc.run_folder import RunFolder

        with RunFolder(folder, overwrite) as run:
            run.adopt_log(self.audit.folder)
            write_run(self, run)

    def _unassigned(self) -> np.ndarray:
        waiting = self._problem.lefts.present(self._problem.left)
        waiting[self._left] = False
        return np.flatnonzero(waiting)

    @cached_property
    def _groups(self) -> "Groups":
        from mpcalloc.bottlenecks import find_groups

        return find_groups(self._problem, self._cut)
