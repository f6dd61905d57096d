"""Run one program under several budgets, and tabulate what each costs."""

import math
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpcsim.cluster import Cluster
from mpcsim.errors import BudgetExceeded, InputError
from mpcsim.runtime.job import Job

if TYPE_CHECKING:
    import pandas

_COLUMNS = ["alpha", "machines", "words", "rounds", "peak_words", "total_space", "result", "error"]


def sweep(
    program: Callable[[Cluster], Any],
    alpha: Iterable[float] | None = None,
    *,
    words: Iterable[int] | None = None,
    plot: str | os.PathLike[str] | None = None,
    **options: Any,
) -> "pandas.DataFrame":
    """Call `program(cluster)` for each budget, and give a row for each.

    Parameters
    ----------
    alpha, words
        The budgets, as exponents of n or as words; by default α = 0.5, 0.6, ... 1.
    plot
        Write the plot of rounds against α to this HTML file, which works offline.
    options
        The other keywords of `Cluster`.

    Returns
    -------
    pandas.DataFrame
        `alpha`, `machines` (M), `words` (S), `rounds`, `peak_words`, `total_space` (M · S), and the program's
        `result`. A budget that does not hold it has the `error` instead. The rounds of several jobs add up, and
        the rest is of the one with the most space. `frame.attrs["plot"]` is the plot, as a Plotly figure.

    Examples
    --------
    >>> import mpcsim
    >>> def degrees(cluster):
    ...     with cluster.graph(range(999), range(1, 1000)) as g:
    ...         return g.edges.total(1)
    >>> mpcsim.sweep(degrees, words=[100, 1000], backend="inline").result.tolist()
    [1998, 1998]
    """
    import pandas
    import plotly.graph_objects

    if alpha is not None and words is not None:
        raise InputError("give the budgets as `alpha` or as `words`, not both")
    name, budgets = ("alpha", alpha) if words is None else ("words", words)
    if budgets is not None and not isinstance(budgets, Iterable):
        raise InputError(f"`{name}` is a list of budgets, not {budgets!r}")
    given: Any = (0.5, 0.6, 0.7, 0.8, 0.9, 1.0) if budgets is None else budgets
    with Cluster(1, backend=options.get("backend", "ray"), address=options.get("address")) as shared:
        clusters = [_Recording(**options | {name: budget}) for budget in given]
        shared.start()  # so that a private Ray starts once
        frame = pandas.DataFrame([cluster.measure(program) for cluster in clusters], columns=_COLUMNS)
    frame = frame.astype(dict.fromkeys(_COLUMNS[1:6], "Int64"))
    fitted = frame[frame.error.isna()].sort_values("alpha")
    shapes = [f"M = {row.machines:,}, S = {row.words:,}" for row in fitted.itertuples()]
    line = plotly.graph_objects.Scatter(x=list(fitted.alpha), y=list(fitted.rounds), text=shapes, mode="lines+markers")
    layout = {"xaxis_title": "α, where S = n^α", "yaxis_title": "rounds", "yaxis_rangemode": "tozero"}
    frame.attrs["plot"] = plotly.graph_objects.Figure(line, layout)
    if plot is not None:
        frame.attrs["plot"].write_html(Path(plot))
    return frame


class _Recording(Cluster):
    def measure(self, program: Callable[[Cluster], Any]) -> dict[str, Any]:
        self.jobs: list[tuple[Job, int]] = []
        row: dict[str, Any] = {"alpha": self.alpha, "words": self.words}
        try:
            with self:
                row["result"] = program(self)
        except BudgetExceeded as error:
            return row | {"words": error.budget, "error": str(error)}
        if not self.jobs:
            raise InputError("the program ran no job on the cluster that it was given")
        job, n = max(self.jobs, key=lambda each: each[0].machines * each[0].words)
        return row | {
            "alpha": self.alpha or math.log(job.words, max(n, 2)),
            "machines": job.machines,
            "words": job.words,
            "rounds": sum(each.rounds for each, _ in self.jobs),
            "peak_words": max(each.peak_words for each, _ in self.jobs),
            "total_space": job.machines * job.words,
        }

    @contextmanager
    def job(self, size: int = 0, *, n: int | None = None, **options: Any) -> Iterator[Job]:
        with super().job(size, n=n, **options) as job:
            self.jobs.append((job, size if n is None else n))
            yield job
