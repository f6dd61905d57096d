"""Run one program under several budgets and sizes, and tabulate what each costs."""

import itertools
import math
import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from mpcsim import sweep_plots
from mpcsim.cluster import Cluster
from mpcsim.errors import BudgetExceeded, InputError
from mpcsim.runtime.job import Job

if TYPE_CHECKING:
    import pandas

_COLUMNS = ["alpha", "machines", "words", "rounds", "peak_words", "total_space", "result", "error", "n", "m", "audit"]
_COLUMNS += ["program", "seed", "broadcast_rounds", "setup_rounds"]
_COUNTS = ["broadcast_rounds", "setup_rounds", "machines", "words", "rounds", "peak_words", "total_space", "n", "m"]

Program = Callable[..., Any]


class _Case(NamedTuple):
    """One run. Its name and seed are None if the sweep has only one program, or was given no seeds."""

    name: str | None
    budget: Any  # α, or words
    n: int | None
    seed: int | None

    def folder(self, keyword: str) -> str:
        parts = [] if self.name is None else [re.sub(r"[^\w.-]", lambda found: f"%{ord(found[0]):02X}", self.name)]
        labelled = {keyword: self.budget, "n": self.n, "seed": self.seed}
        return "-".join(parts + [f"{label}-{value}" for label, value in labelled.items() if value is not None])


def sweep(
    program: Program | Mapping[str, Program],
    alpha: Iterable[float] | None = None,
    *,
    words: Iterable[int] | None = None,
    n: Iterable[int] | None = None,
    seeds: int | Iterable[int] | None = None,
    log: str | os.PathLike[str] | None = None,
    plot: str | os.PathLike[str] | None = None,
    **options: Any,
) -> "pandas.DataFrame":
    """Call `program(cluster)` for each budget, and give a row for each.

    Parameters
    ----------
    program
        A function, or several in a dict by name.
    alpha, words
        The budgets, as exponents of n or as words; by default α = 0.5, 0.6, ... 1.
    n
        Sizes. The call is then `program(cluster, n)`, for each size at each budget; by default at α = 0.5.
    seeds
        Seeds, or a number of them. The program runs once for each, and gets it as the keyword `seed`.
    log
        Keep the runs' logs in this folder, in folders such as `alpha-0.5-n-1000`, for `mpcsim compare`.
    plot
        Write the plot to this HTML, PDF, SVG or PNG file: rounds against α, or against log n and log log n. A point is
        the mean over the seeds, and its bar spans their least and greatest.
    options
        The other keywords of `Cluster`, such as `factor` for S = c · n^α.

    Returns
    -------
    pandas.DataFrame
        `program`, `seed`, `alpha`, `n`, `m`, `machines` (M), `words` (S), `rounds`, `broadcast_rounds`, `peak_words`,
        `total_space` (M · S), the program's `result`, and the run's `audit`. `setup_rounds` are those of the rounds
        that plan a graph's routes, and columns such as `calls_sort` count the calls of each primitive. A budget that
        does not hold the program has the `error` instead. The counts of several jobs add up, and the rest is of the
        one with the most space. `frame.attrs["plot"]` is the plot, as a Plotly figure.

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
    keyword, budgets = ("alpha", alpha) if words is None else ("words", words)
    programs: Mapping[Any, Program] = program if isinstance(program, Mapping) else {None: program}
    cases = _cases(programs, keyword, budgets, n, seeds)
    with Cluster(1, backend=options.get("backend", "ray"), address=options.get("address")) as shared:
        clusters = [_Recording(**options | {keyword: case.budget}) for case in cases]
        shared.start()  # so that a private Ray starts once
        rows = [
            cluster.measure(programs[case.name], case, None if log is None else Path(log, case.folder(keyword)))
            for cluster, case in zip(clusters, cases, strict=True)
        ]
    calls = sorted({column for row in rows for column in row}.difference(_COLUMNS))
    frame = pandas.DataFrame(rows, columns=_COLUMNS + calls).astype(dict.fromkeys(_COUNTS + calls, "Int64"))
    is_fitted = frame.error.isna()
    frame.loc[is_fitted, calls] = frame.loc[is_fitted, calls].fillna(0)
    budget = [case.budget for case in cases]
    panels = sweep_plots.panels_of(frame.assign(budget=budget)[is_fitted], keyword, has_sizes=n is not None)
    frame.attrs["plot"] = sweep_plots.interactive(panels)
    if plot is not None:
        sweep_plots.write(panels, Path(plot))
    return frame


def _cases(
    programs: Mapping[Any, Program],
    keyword: str,
    budgets: Iterable[float] | None,
    sizes: Iterable[int] | None,
    seeds: int | Iterable[int] | None,
) -> list[_Case]:
    """List every combination. `keyword` is the one that gave the budgets."""
    seeds = range(seeds) if isinstance(seeds, int) else seeds
    for name, values in {keyword: budgets, "n": sizes, "seeds": seeds}.items():
        if values is not None and not isinstance(values, Iterable):
            what = {"n": "sizes", "seeds": "seeds"}.get(name, "budgets")
            raise InputError(f"`{name}` is a list of {what}, not {values!r}")
    if not programs or not all(map(callable, programs.values())):
        raise InputError("`program` is a function of a cluster, or a dict of such functions by name")
    if budgets is None:
        budgets = (0.5, 0.6, 0.7, 0.8, 0.9, 1.0) if sizes is None else (0.5,)
    product = itertools.product(
        programs, budgets, [None] if sizes is None else sizes, [None] if seeds is None else seeds
    )
    return list(itertools.starmap(_Case, product))


def _counts_of(jobs: list[Job]) -> dict[str, int]:
    counts = Counter[str]({"setup_rounds": 0})
    for job in jobs:
        counts.update(rounds=job.rounds, broadcast_rounds=job.broadcast_rounds)
        for entry in job.audit.entries():
            counts["setup_rounds"] += entry["type"] == "round" and entry["label"].split("/")[0] == "plan"
            counts.update(f"calls_{name}" for _, name in entry.get("calls", ()))
    return counts


class _Recording(Cluster):
    def measure(self, program: Program, case: _Case, folder: Path | None) -> dict[str, Any]:
        self.jobs: list[tuple[Job, int, int | None]] = []
        self.folder = folder
        row: dict[str, Any] = {"alpha": self.alpha, "words": self.words, "n": case.n}
        row |= {"program": getattr(program, "__name__", "") if case.name is None else case.name, "seed": case.seed}
        sizes = [] if case.n is None else [case.n]
        keywords = {} if case.seed is None else {"seed": case.seed}
        try:
            with self:
                row["result"] = program(self, *sizes, **keywords)
        except BudgetExceeded as error:
            audit = self.jobs[-1][0].audit if self.jobs else None
            return row | {"words": error.budget, "error": str(error), "audit": audit}
        if not self.jobs:
            raise InputError("the program ran no job on the cluster that it was given")
        job, own_n, m = max(self.jobs, key=lambda each: each[0].machines * each[0].words)
        row |= _counts_of([each for each, _, _ in self.jobs])
        return row | {
            "alpha": self.alpha or math.log(job.words, max(own_n, 2)),
            "n": own_n if case.n is None else case.n,
            "m": m,
            "machines": job.machines,
            "words": job.words,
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
