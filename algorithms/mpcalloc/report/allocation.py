"""`Allocation`: a solution as a Python caller gets it, in the input's own ids."""

import importlib
import os
import warnings
from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

import mpcsim
from mpcalloc.backends import has_joined_ray
from mpcalloc.model.objective import KeepEarlierPairs
from mpcalloc.model.options import OutputOptions
from mpcalloc.model.solution import Solution
from mpcalloc.model.summary import Summary
from mpcalloc.model.vertices import SIDES, VertexSet
from mpcalloc.read import ids
from mpcalloc.report.bottlenecks import Bottleneck, find_groups
from mpcalloc.report.explain import NOT_EXACT, Alternative, Explainer, Seat
from mpcalloc.report.planning import plan_of_solution, unservable
from mpcalloc.report.tables import assignment, changes, further_pair_columns
from mpcalloc.serve.plan import Plan
from mpcsim.errors import as_keywords
from mpcsim.storage import path_of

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
    units
        With supplies: how many units each pair carries. Otherwise None.
    size, upper_bound, ratio
        No allocation is larger than `upper_bound`, and `ratio` is `upper_bound / size`.
    proven
        Whether the ratio is within the gap that was asked for.
    proof
        What proves that: "prices", or "search" if only an integer search does. None if it is not proven.
    certificate
        The ids of the right vertices in the set T that gives the bound.
    unassigned
        The ids of the left vertices that got nothing.
    short
        The ids of those that got some pairs, but fewer than their demand.
    closed
        With `closable`: the ids of the right vertices that take nobody instead of their minimum.
    bottlenecks
        Why some got nothing: the independent groups of the certificate, largest shortfall first.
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

    def __init__(self, solution: Solution) -> None:
        self._solution = solution
        self.fraction = None if solution.fraction is None else solution.fraction.copy()
        self.units = None if solution.units is None else solution.units.copy()
        self._describe(solution.summary, solution.audit, solution.problem.notes)

    def _describe(self, summary: Summary, audit: mpcsim.Audit, notes: Sequence[str]) -> None:
        self.summary: dict[str, Any] = summary.to_json()
        self.audit = audit
        self.size = summary.size
        self.upper_bound = summary.upper_bound
        self.ratio = float("inf") if summary.ratio is None else summary.ratio
        self.proven = summary.proven
        self.proof = summary.proof
        self.total = summary.total
        self.total_bound = summary.total_bound
        self.bonus = summary.bonus
        self.worst = summary.worst
        self.kept = summary.kept
        self.dropped = summary.dropped
        self.max_load = summary.max_load
        self.lower_bound = summary.lower_bound
        self.notes = list(notes)
        self.warnings = list(summary.warnings)

    def __repr__(self) -> str:
        more = "".join(f", {key}={self.summary[key]}" for key in ("total", "max_load") if key in self.summary)
        return f"Allocation(size={self.size}, upper_bound={self.upper_bound}, ratio={self.ratio:.4f}{more})"

    @cached_property
    def prices(self) -> dict[Hashable, float] | None:
        if self._solution.prices is None:
            return None
        names = self._solution.problem.rights.named(self._solution.prices.parts).tolist()
        return dict(zip(names, self._solution.prices.as_floats().tolist(), strict=True))

    @cached_property
    def left(self) -> np.ndarray:
        return self._solution.problem.lefts.named(self._solution.left)

    @cached_property
    def right(self) -> np.ndarray:
        return self._solution.problem.rights.named(self._solution.right)

    @cached_property
    def certificate(self) -> np.ndarray:
        return self._solution.problem.rights.named(self._solution.cut)

    @cached_property
    def unassigned(self) -> np.ndarray:
        return self._solution.problem.lefts.named(self._solution.unassigned)

    @cached_property
    def short(self) -> np.ndarray:
        return self._solution.problem.lefts.named(self._solution.short)

    @cached_property
    def closed(self) -> np.ndarray:
        problem = self._solution.problem
        is_closed = self._solution.loads() < problem.vertex_limit("right").least
        return problem.rights.named(np.flatnonzero(is_closed & problem.rights.present(problem.right)))

    @cached_property
    def bottlenecks(self) -> list[Bottleneck]:
        return find_groups(self._solution).named(self._solution.problem)

    def to_frame(self) -> "pandas.DataFrame":
        """Return the pairs, with the columns of `assignment.csv`."""
        import pandas

        solution = self._solution
        columns = assignment(self.left, self.right, self.fraction, solution.problem.score_name, solution.scores)
        for name, values in further_pair_columns(solution).items():
            columns[name] = values if isinstance(values, np.ndarray) else values.to_numpy(zero_copy_only=False)
        frame = pandas.DataFrame(columns)
        return frame.astype({"unlisted": bool}) if solution.problem.unlisted is not None else frame

    def changes(self) -> "pandas.DataFrame":
        """Return how the pairs differ from `previous`: `left`, `right`, and a `change` of "added" or "removed".

        Earlier pairs that are no longer edges count as removed.
        """
        import pandas

        problem = self._solution.problem
        earlier = problem.objective.stage(KeepEarlierPairs)
        if earlier is None:
            raise mpcsim.InputError("`changes` needs an allocation that was made with `previous`")
        columns = changes(self._solution, earlier)
        ends = {side: _in_own_type(columns[side], problem.side(side)[0]) for side in SIDES}
        return pandas.DataFrame(ends | {"change": np.asarray(columns["change"], object)})

    def plan(self) -> Plan:
        """Return a plan with which new clients can be served. Raises an `InputError` if a rule could not be kept."""
        plan = plan_of_solution(self._solution)
        if plan is None:
            cause = unservable(self._solution.problem, self._solution.summary)
            raise mpcsim.InputError(as_keywords(f"a serving plan cannot keep {cause}; solve without that to get one"))
        return plan

    def to_dataset(self) -> Any:
        """Return the pairs as a Ray `Dataset`, with the columns of `to_frame`. Ray must be running already."""
        if not has_joined_ray():
            raise mpcsim.InputError(
                "`to_dataset` needs a running Ray; call it while a cluster is open, or after `ray.init`"
            )
        return importlib.import_module("ray.data").from_pandas(self.to_frame())

    def explain(self, who: Hashable) -> "pandas.DataFrame":
        """Why did this left vertex not get another? A row for each of its edges that was not chosen.

        `size_change` and `total_change` say how the optimum changes if that pair is required, and are missing where the
        rules forbid it. `moves` lists who would move, each with `left`, `from` and `to`.
        """
        import pandas

        options = self._explainer.options(self._explainer.vertex(who))
        return pandas.DataFrame([option.to_json() for option in options], columns=Alternative._fields)

    def seats(self) -> "pandas.DataFrame":
        """Return, for each right vertex, the `size_change` and the `total_change` that one more seat there gives."""
        import pandas

        return pandas.DataFrame(self._explainer.seats(), columns=Seat._fields)

    @cached_property
    def _explainer(self) -> Explainer:
        problem = self._solution.problem.distinct()
        summary = self._solution.summary
        if summary.is_optimal:
            return Explainer(problem, self._solution.units_among(problem), summary.seed)
        explainer = Explainer(problem, None, summary.seed)
        warnings.warn(NOT_EXACT, stacklevel=4)
        return explainer

    def to_sparse(self) -> "scipy.sparse.csr_array":
        """Return the allocation as a matrix of left rows by right columns. `labels` gives their ids."""
        import scipy.sparse

        values = self.fraction if self.units is None else self.units
        values = np.ones(len(self._solution.left), np.int64) if values is None else values
        shape = self._solution.problem.lefts.count, self._solution.problem.rights.count
        return scipy.sparse.csr_array((values, (self._solution.left, self._solution.right)), shape=shape)

    def labels(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the ids of the rows and of the columns of `to_sparse`. Small whole numbers index themselves."""
        lefts = self._solution.problem.lefts
        rights = self._solution.problem.rights
        return lefts.named(np.arange(lefts.count)), rights.named(np.arange(rights.count))

    def save(
        self, folder: str | os.PathLike[str], overwrite: bool = False, xlsx: bool = False, format: str = "csv"
    ) -> None:
        """Write a run folder, locally or in a bucket, as `mpcalloc solve` does."""
        from mpcalloc.report.bucket_run import run_folder_at
        from mpcalloc.report.output import write_run

        with run_folder_at(path_of(folder), OutputOptions(overwrite, xlsx, format)) as run:
            run.adopt_log(self.audit.folder)
            write_run(self._solution, run)


def _in_own_type(names: Any, side: VertexSet) -> np.ndarray:
    """Turn ids from text back into the caller's own objects. An id that the input lacks is an integer if all are."""
    has_integers = side.ids is None or (isinstance(side.ids, np.ndarray) and side.ids.dtype.kind in "iu")
    if has_integers and ids.are_integers(names, "int64"):
        return np.asarray(names.cast("int64").to_numpy())
    own = np.array(names.to_pylist(), object)
    numbers = ids.positions(names, ids.text_of(side))
    own[numbers >= 0] = side.named(numbers[numbers >= 0])
    return own
