"""The answer, as the caller gets it."""

import os
import warnings
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from mpcalloc.report.answer import Answer, is_optimal
from mpcalloc.report.bottlenecks import Bottleneck
from mpcalloc.report.explain import NOT_EXACT, Explainer
from mpcalloc.report.tables import assignment
from mpcsim import InputError

if TYPE_CHECKING:
    import pandas
    import scipy.sparse


class Allocation:
    """An allocation, with the proof of its quality.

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
    total, total_bound, bonus, prices
        With weights or costs: the pairs' total, the best that as many pairs could have, and its certificate.
    worst
        Under `objective="worst"`: the score of the worst pair.
    kept, dropped
        With `previous`: how many earlier pairs are chosen again, and how many are no longer edges.
    max_load, lower_bound
        From `balance`: the highest load, and the least that it could be.
    notes, warnings
        How each input was read, and any doubts about that.
    audit, summary
        The log of the rounds, and what `summary.json` would hold.
    """

    def __init__(self, answer: Answer) -> None:
        self._answer = answer
        summary = answer.summary
        self.fraction = answer.fraction
        self.summary = summary
        self.audit = answer.audit
        self.size: Any = summary["size"]
        self.upper_bound: int = summary["upper_bound"]
        self.ratio: float = float("inf") if summary["ratio"] is None else summary["ratio"]
        self.proven: bool = summary["proven"]
        self.total: Any = summary.get("total")
        self.total_bound: Any = summary.get("total_bound")
        self.bonus: float | None = summary.get("bonus")
        self.worst: float | None = summary.get("worst")
        self.kept: int | None = summary.get("kept")
        self.dropped: int | None = summary.get("dropped")
        self.max_load: Any = summary.get("max_load")
        self.lower_bound: Any = summary.get("lower_bound")
        self.notes: list[str] = list(answer.problem.notes)
        self.warnings: list[str] = summary["warnings"]

    def __repr__(self) -> str:
        more = "".join(f", {key}={self.summary[key]}" for key in ("total", "max_load") if key in self.summary)
        return f"Allocation(size={self.size}, upper_bound={self.upper_bound}, ratio={self.ratio:.4f}{more})"

    @cached_property
    def prices(self) -> dict[Any, float] | None:
        if self._answer.prices is None:
            return None
        names = self._answer.problem.rights.named(self._answer.prices.nodes).tolist()
        return dict(zip(names, self._answer.prices.as_floats().tolist(), strict=True))

    @cached_property
    def left(self) -> np.ndarray:
        return self._answer.problem.lefts.named(self._answer.left)

    @cached_property
    def right(self) -> np.ndarray:
        return self._answer.problem.rights.named(self._answer.right)

    @cached_property
    def certificate(self) -> np.ndarray:
        return self._answer.problem.rights.named(self._answer.cut)

    @cached_property
    def unassigned(self) -> np.ndarray:
        return self._answer.problem.lefts.named(self._answer.unassigned)

    @cached_property
    def bottlenecks(self) -> list[Bottleneck]:
        return self._answer.groups.named(self._answer.problem)

    def to_frame(self) -> "pandas.DataFrame":
        """The pairs, with the columns of `assignment.csv`."""
        import pandas

        answer = self._answer
        return pandas.DataFrame(
            assignment(self.left, self.right, self.fraction, answer.problem.score_name, answer.scores)
        )

    def explain(self, who: Any) -> "pandas.DataFrame":
        """Why did this left vertex not get another? A row for each of its edges that was not chosen.

        `size_change` and `total_change` say how the optimum changes if that pair is required, and are missing where the
        rules forbid it. `moves` lists who would move, each with `left`, `from` and `to`.
        """
        import pandas

        return pandas.DataFrame(self._explainer.options(who), columns=["right", "size_change", "total_change", "moves"])

    def seats(self) -> "pandas.DataFrame":
        """Where would a seat help? For each right vertex, `size_change` and `total_change` with one more seat there."""
        import pandas

        return pandas.DataFrame(self._explainer.seats(), columns=["right", "size_change", "total_change"])

    @cached_property
    def _explainer(self) -> Explainer:
        answer = self._answer
        if answer.optimum is None:
            raise InputError("only a result of `allocate` can be explained")
        chosen = answer.chosen() if is_optimal(self.summary) else None
        explainer = Explainer(answer.problem, self.summary.get("objective", "size"), chosen, answer.optimum)
        if chosen is None:
            warnings.warn(NOT_EXACT, stacklevel=4)
        return explainer

    def to_sparse(self) -> "scipy.sparse.csr_array":
        """The allocation as a matrix of left rows by right columns. `labels` gives their ids."""
        import scipy.sparse

        values = np.ones(len(self._answer.left), np.int64) if self.fraction is None else self.fraction
        shape = self._answer.problem.lefts.count, self._answer.problem.rights.count
        return scipy.sparse.csr_array((values, (self._answer.left, self._answer.right)), shape=shape)

    def labels(self) -> tuple[np.ndarray, np.ndarray]:
        """The ids of the rows and of the columns of `to_sparse`. Small whole numbers index themselves."""
        lefts = self._answer.problem.lefts
        rights = self._answer.problem.rights
        return lefts.named(np.arange(lefts.count)), rights.named(np.arange(rights.count))

    def save(self, folder: str | os.PathLike[str], overwrite: bool = False, xlsx: bool = False) -> None:
        """Write a run folder, as `mpcalloc solve` does."""
        from mpcalloc.report.output import write_run
        from mpcalloc.report.run_folder import RunFolder

        with RunFolder(folder, overwrite, xlsx=xlsx) as run:
            run.adopt_log(self.audit.folder)
            write_run(self._answer, run)
