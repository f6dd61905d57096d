"""Run one program under several budgets and sizes, and tabulate what each costs."""

import itertools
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

_COLUMNS = ["alpha", "machines", "words", "rounds", "peak_words", "total_space", "result", "error", "n", "m", "audit"]
_COUNTS = ["machines", "words", "rounds", "peak_words", "total_space", "n", "m"]


def sweep(
    program: Callable[..., Any],
    alpha: Iterable[float] | None = None,
    *,
    words: Iterable[int] | None = None,
    n: Iterable[int] | None = None,
    log: str | os.PathLike[str] | None = None,
    plot: str | os.PathLike[str] | None = None,
    **options: Any,
) -> "pandas.DataFrame":
    """Call `program(cluster)` for each budget, and give a row for each.

    Parameters
    ----------
    alpha, words
        The budgets, as exponents of n or as words; by default α = 0.5, 0.6, ... 1.
    n
        Sizes. The call is then `program(cluster, n)`, for each size at each budget; by default at α = 0.5.
    log
        Keep the runs' logs in this folder, in folders such as `alpha-0.5-n-1000`, for `mpcsim compare`.
    plot
        Write the plot to this HTML file, which works offline: rounds against α, or against log n and log log n.
    options
        The other keywords of `Cluster`.

    Returns
    -------
    pandas.DataFrame
        `alpha`, `n`, `m`, `machines` (M), `words` (S), `rounds`, `peak_words`, `total_space` (M · S), the program's
        `result`, and the run's `audit`. A budget that does not hold it has the `error` instead. The rounds of several
        jobs add up, and the rest is of the one with the most space. `frame.attrs["plot"]` is the plot, as a Plotly
        figure.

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

    if alpha is not None and words is not None:
        raise InputError("give the budgets as `alpha` or as `words`, not both")
    name, budgets = ("alpha", alpha) if words is None else ("words", words)
    cases: list[tuple[Any, int | None]] = _cases(name, budgets, n)
    with Cluster(1, backend=options.get("backend", "ray"), address=options.get("address")) as shared:
        clusters = [_Recording(**options | {name: budget}) for budget, _ in cases]
        shared.start()  # so that a private Ray starts once
        rows = []
        for cluster, (budget, size) in zip(clusters, cases, strict=True):
            folder = f"{name}-{budget}" if size is None else f"{name}-{budget}-n-{size}"
            rows.append(cluster.measure(program, size, None if log is None else Path(log, folder)))
    frame = pandas.DataFrame(rows, columns=_COLUMNS).astype(dict.fromkeys(_COUNTS, "Int64"))
    fitted = frame[frame.error.isna()]
    frame.attrs["plot"] = _against_alpha(fitted) if n is None else _against_n(fitted, name)
    if plot is not None:
        frame.attrs["plot"].write_html(Path(plot))
    return frame


def _cases(name: str, budgets: Iterable[float] | None, sizes: Iterable[int] | None) -> list[tuple[float, int | None]]:
    """List every combination of a budget and a size. `name` is the keyword that gave the budgets."""
    if budgets is not None and not isinstance(budgets, Iterable):
        raise InputError(f"`{name}` is a list of budgets, not {budgets!r}")
    if sizes is not None and not isinstance(sizes, Iterable):
        raise InputError(f"`n` is a list of sizes, not {sizes!r}")
    if budgets is None:
        budgets = (0.5, 0.6, 0.7, 0.8, 0.9, 1.0) if sizes is None else (0.5,)
    return list(itertools.product(budgets, [None] if sizes is None else sizes))


def _line(rows: "pandas.DataFrame", x: Iterable[float], **style: object) -> Any:
    from plotly.graph_objects import Scatter

    shapes = [f"n = {row.n:,}, M = {row.machines:,}, S = {row.words:,}" for row in rows.itertuples()]
    return Scatter(x=list(x), y=list(rows.rounds), text=shapes, mode="lines+markers", **style)


def _against_alpha(rows: "pandas.DataFrame") -> Any:
    from plotly.graph_objects import Figure

    rows = rows.sort_values("alpha")
    layout = {"xaxis_title": "α, where S = n^α", "yaxis_title": "rounds", "yaxis_rangemode": "tozero"}
    return Figure(_line(rows, rows.alpha), layout)


def _against_n(rows: "pandas.DataFrame", budget: str) -> Any:
    """Plot rounds against log n and against log log n, so that a bound of either order appears as a straight line."""
    from plotly.colors import qualitative
    from plotly.subplots import make_subplots

    figure = make_subplots(1, 2, shared_yaxes=True)
    for (value, own), colour in zip(rows.sort_values("n").groupby(budget), itertools.cycle(qualitative.Plotly)):
        style = {"name": f"{'α' if budget == 'alpha' else 'S'} = {value}", "line_color": colour}
        logs = [math.log2(max(size, 2)) for size in own.n]
        figure.add_trace(_line(own, logs, **style), 1, 1)
        figure.add_trace(_line(own, map(math.log2, logs), showlegend=False, **style), 1, 2)
    titles = {"xaxis_title": "log₂ n", "xaxis2_title": "log₂ log₂ n", "yaxis_title": "rounds"}
    return figure.update_layout(yaxis_rangemode="tozero", **titles)


class _Recording(Cluster):
    def measure(self, program: Callable[..., object], n: int | None, folder: Path | None) -> dict[str, Any]:
        self.jobs: list[tuple[Job, int, int | None]] = []
        self.folder = folder
        row: dict[str, Any] = {"alpha": self.alpha, "words": self.words, "n": n}
        try:
            with self:
                row["result"] = program(self) if n is None else program(self, n)
        except BudgetExceeded as error:
            audit = self.jobs[-1][0].audit if self.jobs else None
            return row | {"words": error.budget, "error": str(error), "audit": audit}
        if not self.jobs:
            raise InputError("the program ran no job on the cluster that it was given")
        job, own_n, m = max(self.jobs, key=lambda each: each[0].machines * each[0].words)
        return row | {
            "alpha": self.alpha or math.log(job.words, max(own_n, 2)),
            "n": own_n if n is None else n,
            "m": m,
            "machines": job.machines,
            "words": job.words,
            "rounds": sum(each.rounds for each, _, _ in self.jobs),
            "peak_words": max(each.peak_words for each, _, _ in self.jobs),
            "total_space": job.machines * job.words,
            "audit": job.audit,
        }

    @contextmanager
    def job(self, size: int = 0, *, n: int | None = None, **options: Any) -> Iterator[Job]:
        if self.folder and options.get("log") is None:
            options["log"] = f"{self.folder}-job-{len(self.jobs) + 1}" if self.jobs else self.folder
        with super().job(size, n=n, **options) as job:
            self.jobs.append((job, size if n is None else n, options.get("m")))
            yield job
