"""The body of `mpcalloc solve`: source, place, solve, tables, write."""

import threading
import time
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import mpcsim
from mpcalloc.backends import cluster_for, depends_on_size
from mpcalloc.errors import Infeasible
from mpcalloc.model.keywords import ClusterFlags
from mpcalloc.model.options import Options
from mpcalloc.model.problem import Problem
from mpcalloc.model.tables import EVERY_RUN
from mpcalloc.read.flags import Flags
from mpcalloc.report.display import Highlights, progress
from mpcalloc.report.run_folder import RunFolder
from mpcsim.files import LOG
from mpcsim.terminal import say

if TYPE_CHECKING:
    from mpcalloc.solve.source import Source

_SMALL_BYTES = 2**23  # of input, beyond which Ray starts while it is being read
_SHEET_ROWS = 2**20 - 1


def solve_into(
    edges: str, flags: Flags, options: Options, cluster_flags: ClusterFlags, run: RunFolder
) -> tuple[dict[str, Any], Highlights]:
    """Returns the summary and what else to show."""
    for path in (Path(edges), *flags.files):
        if path != Path("-") and not path.exists():
            raise mpcsim.InputError(f"{path}: no such file")
    with run, progress() as watch, ExitStack() as stack:
        cluster = stack.enter_context(cluster_for(cluster_flags))
        try:
            source, seconds = _open(edges, flags, options, cluster if _is_large(edges, cluster_flags) else None, run)
            if cluster_for(cluster_flags, source.facts.edges).backend != cluster.backend:
                cluster = stack.enter_context(cluster_for(cluster_flags, source.facts.edges))
            from mpcalloc.report.output import write_run
            from mpcalloc.run import solve

            started = time.perf_counter()
            cluster.start()
            seconds["start"] += time.perf_counter() - started
            outcome = solve(source, options, cluster, run.log, watch)
        except Infeasible as conflict:
            from mpcalloc.report.output import write_conflict

            write_conflict(conflict, run)
            conflict.add_note(f"Its members are in {run.path / 'conflict.csv'}.")
            raise
        except (mpcsim.BudgetExceeded, mpcsim.ClusterError, KeyboardInterrupt) as error:
            _point_to_log(error, run)
            raise
        stack.close()
        outcome.summary["seconds"] |= seconds
        return outcome.summary, write_run(outcome, run)


def _is_large(edges: str, cluster_flags: ClusterFlags) -> bool:
    """Or bound for its cluster whatever its size."""
    files = Path(edges).rglob("*") if Path(edges).is_dir() else [Path(edges)]
    return not depends_on_size(cluster_flags) or sum(p.stat().st_size for p in files if p.is_file()) > _SMALL_BYTES


def _open(
    edges: str, flags: Flags, options: Options, cluster: mpcsim.Cluster | None, run: RunFolder
) -> tuple["Source[Any]", dict[str, float]]:
    """Also the seconds that reading and starting took. Any cluster starts meanwhile."""
    started = time.perf_counter()
    in_parts = _is_for_actors(edges, flags, options)
    reading = Future[tuple[Problem, float]]()
    if not in_parts:
        threading.Thread(target=_read, args=(edges, flags, reading), daemon=True).start()
    if cluster:
        cluster.start()
    seconds = {"start": time.perf_counter() - started}
    source: Source[Any]
    if in_parts:
        from mpcalloc.solve.shards import Shards

        source = Shards(Path(edges), flags, options.balancing, cluster or mpcsim.Cluster(backend="inline"), run.staging)
        seconds["read"] = time.perf_counter() - started - seconds["start"]
        if run.xlsx and max(min(source.facts.places, source.facts.edges), source.facts.vertices) > _SHEET_ROWS:
            raise mpcsim.InputError(f"--xlsx: the tables of these shards may pass a sheet's {_SHEET_ROWS:,} rows")
        notes = source.notes
    else:
        problem, seconds["read"] = reading.result()
        notes = [problem.reading.sentence, *problem.notes] if problem.reading else problem.notes
    for note in notes:
        say(note)
    if not in_parts:
        from mpcalloc.run import source_of

        source = source_of(problem, options)
    run.claim(_tables(source, in_parts))
    return source, seconds


def _is_for_actors(edges: str, flags: Flags, options: Options) -> bool:
    """A folder of one shard is that file. The network of rules is built where the whole problem is at hand."""
    if edges == "-" or not Path(edges).is_dir():
        return False
    from mpcalloc.read.folders import list_shards

    if len(list_shards(Path(edges), flags)) == 1:
        return False
    if flags.rules or options.objective == "worst":
        say("with rules, the driver reads the shards itself")
        return False
    return True


def _tables(source: "Source[Any]", in_parts: bool) -> list[str]:
    """The names that the run will write."""
    facts = source.facts
    further = {"prices": facts.score_name, "rule_prices": facts.has_rules, "dropped": facts.weighing.premium}
    tables = [*EVERY_RUN, *(name for name, is_written in further.items() if is_written)]
    return [name if in_parts and name != "bottlenecks" else f"{name}.csv" for name in tables]


def _read(edges: str, flags: Flags, reading: Future[tuple[Problem, float]]) -> None:
    try:
        from mpcalloc.read.files import read_problem

        started = time.perf_counter()
        reading.set_result((read_problem(edges, flags), time.perf_counter() - started))
    except BaseException as error:
        reading.set_exception(error)


def _point_to_log(error: BaseException, run: RunFolder) -> None:
    if (run.log / LOG[0]).exists():
        error.add_note(f"The log so far is in {run.log}.")
        if isinstance(error, mpcsim.BudgetExceeded):
            with suppress(OSError, mpcsim.Error):
                mpcsim.Audit(run.log).report()
