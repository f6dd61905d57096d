"""The one path from an input to its result, which the commands and `allocate` share: read, place, solve, collect.

The solver and the readers are imported late, so that Ray can start while Python imports them.
"""

import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, TypeVar

import mpcsim
from mpcalloc.backends import cluster_for, depends_on_size
from mpcalloc.model.keywords import ClusterFlags
from mpcalloc.model.options import Options
from mpcalloc.model.problem import InstanceSize, Problem
from mpcalloc.model.solution import Solution
from mpcalloc.model.summary import Seconds
from mpcalloc.model.tables import EVERY_RUN
from mpcalloc.read.flags import Flags, Given, is_path
from mpcalloc.report.run_folder import RunFolder
from mpcsim.errors import CannotResume
from mpcsim.storage import AnyPath, files_under, path_of

if TYPE_CHECKING:
    from mpcalloc.read.earlier_prices import EarlierPrices
    from mpcalloc.read.pieces import Piece
    from mpcalloc.report.shard_tables import ShardedSolution
    from mpcalloc.solve.placement import LogFolder
    from mpcalloc.solve.progress import Watch
    from mpcalloc.solve.sharded import ShardPlacement
    from mpcalloc.solve.stages import Method

_SMALL_BYTES = 2**23  # for a larger input, Ray starts while the input is being read
_SHEET_ROWS = 2**20 - 1

Tell = Callable[[Sequence[str], Sequence[str]], None]  # is given the notes on how the input was read, and the warnings
Result = TypeVar("Result", Solution, "ShardedSolution")


@dataclass(frozen=True)
class Request:
    edges: Given
    flags: Flags
    options: Options
    cluster: mpcsim.Cluster | ClusterFlags  # the caller's own, or how to make one for this run
    tell: Tell
    watch: "Watch | None" = None
    log: "LogFolder" = None  # for a solve that has no run folder


class _Clusters(ExitStack):
    """Provides the cluster of a request, measures how long it takes to start, and closes any that it made."""

    def __init__(self, given: mpcsim.Cluster | ClusterFlags) -> None:
        super().__init__()
        self.given = given
        self.cluster = given if isinstance(given, mpcsim.Cluster) else self.enter_context(cluster_for(given))
        self.seconds = 0.0

    def start_early(self, edges: Given) -> bool:
        """Start the cluster now if the input is large or a flag chooses it. Return False if the size must decide."""
        if isinstance(self.given, mpcsim.Cluster):
            return True
        is_large = not is_path(edges) or bytes_under(path_of(edges)) > _SMALL_BYTES
        if is_large or not depends_on_size(self.given):
            self._start()
            return True
        return False

    def started_for(self, size: InstanceSize) -> mpcsim.Cluster:
        if isinstance(self.given, ClusterFlags):
            fitting = cluster_for(self.given, 0 if size.needs_search else size.edges)
            if fitting.backend != self.cluster.backend:
                self.cluster = self.enter_context(fitting)
        self._start()
        return self.cluster

    def _start(self) -> None:
        started = time.perf_counter()
        self.cluster.start()
        self.seconds += time.perf_counter() - started


def bytes_under(place: AnyPath) -> int:
    files = files_under(place) if place.is_dir() else [place]
    return sum(path.stat().st_size for path in files if path.is_file())


def solve_on_driver(request: Request, folder: RunFolder | None = None) -> Solution:
    """Read the whole input in this process, and solve it. With a run folder, the log goes there."""
    with _Clusters(request.cluster) as clusters:
        problem, read_seconds = _read(request, clusters)
        notes = (problem.reading.sentence, *problem.notes) if problem.reading else problem.notes
        request.tell(notes, problem.warnings)
        from mpcalloc.solve import solver

        placement = solver.placement_of(problem)
        placement.start = _earlier_prices(request, placement.size)
        if folder:
            folder.claim(_files(placement.size, folder, in_parts=False))
        cluster = clusters.started_for(placement.size)
        started = time.perf_counter()
        log = folder.log if folder else request.log
        solution = solver.solve(placement, request.options, cluster, _method(request.options), log, request.watch)
        return _timed(solution, Seconds(read_seconds, clusters.seconds, time.perf_counter() - started))


def solve_into(request: Request, folder: RunFolder) -> "Solution | ShardedSolution":
    """Solve for a run folder. Where they can, the actors read the input's pieces and write its tables themselves."""
    place = path_of(request.edges)
    if not place.is_dir() and place.suffix.lower() not in (".parquet", ".pq"):
        return solve_on_driver(request, folder)
    from mpcalloc.read.pieces import is_one_file, pieces_of

    pieces = pieces_of(request.edges, request.flags)
    folder.joins_parts = is_one_file(pieces)
    solution = solve_pieces(request, pieces, folder) if pieces else None
    return solution or solve_on_driver(request, folder)


def solve_pieces(request: Request, pieces: "Sequence[Piece]", folder: RunFolder) -> "ShardedSolution | None":
    """Have the actors read the pieces and solve. Return None if the driver has to read the input itself."""
    from mpcalloc.solve.conflicts import RulesConflict, find_conflict_in_excerpt
    from mpcalloc.solve.sharded_rules import NeedsAllEdges

    if not _has_rules(request) and request.flags.keep is None:
        return _solve_on_actors(request, pieces, folder)
    try:
        if cause := _what_needs_the_driver(request):
            raise NeedsAllEdges(cause)
        return _solve_on_actors(request, pieces, folder)
    except RulesConflict as error:
        request.tell([], error.conflict.excerpt.warnings)
        raise find_conflict_in_excerpt(error.conflict) from None
    except NeedsAllEdges as needed:
        request.tell([f"with {needed}, the driver reads the shards itself"], [])
    except CannotResume:  # Before release 0.7 the driver placed such a problem, so its checkpoint may be one of those.
        pass
    return None


def _has_rules(request: Request) -> bool:
    options = request.options
    is_balanced_with_demands = options.balancing and request.flags.gives_demands
    return bool(request.flags.rules) or options.objective not in ("size", "weight") or is_balanced_with_demands


def _what_needs_the_driver(request: Request) -> str | None:
    if request.options.balancing:
        return "balancing under rules"
    return "--fractional" if request.options.fractional else request.flags.flag_that_needs_all_edges


def _solve_on_actors(request: Request, pieces: "Sequence[Piece]", folder: RunFolder) -> "ShardedSolution":
    with _Clusters(request.cluster) as clusters:
        surveying = clusters.cluster if clusters.start_early(request.edges) else mpcsim.Cluster(backend="inline")
        started = time.perf_counter()
        from mpcalloc.report.shard_tables import solve_shards
        from mpcalloc.solve import placement as placing

        placement = _shard_placement(request)(pieces, request.flags, request.options.objective_name, surveying)
        read_seconds = time.perf_counter() - started
        size = placement.size
        if folder.options.xlsx and max(min(size.places, size.edges), size.vertices) > _SHEET_ROWS:
            raise mpcsim.InputError(f"--xlsx: the tables of these shards may pass a sheet's {_SHEET_ROWS:,} rows")
        request.tell(placement.notes, placement.warnings)
        placement.start = _earlier_prices(request, size)
        folder.claim(_files(size, folder, in_parts=not folder.joins_parts))
        cluster = clusters.started_for(size)
        started = time.perf_counter()
        log = folder.log if folder.is_shared else request.log
        with placing.started(placement, request.options, cluster, log, request.watch) as run:
            solution = solve_shards(placement, run, _method(request.options), folder)
        solution = replace(solution, summary=replace(solution.summary, broadcast_rounds=run.job.broadcast_rounds))
        return _timed(solution, Seconds(read_seconds, clusters.seconds, time.perf_counter() - started))


def _shard_placement(request: Request) -> "type[ShardPlacement]":
    from mpcalloc.solve.budgets.sharded import BudgetShardPlacement
    from mpcalloc.solve.sharded import ShardPlacement
    from mpcalloc.solve.sharded_network import NetworkShardPlacement

    if not _has_rules(request):
        return ShardPlacement
    return NetworkShardPlacement if request.flags.use is None else BudgetShardPlacement


def _earlier_prices(request: Request, size: InstanceSize) -> "EarlierPrices | None":
    """Return the prices of `--start`, or else those of `--previous` if that is one run and has any."""
    from mpcalloc.read.earlier_prices import read_earlier_prices

    given = request.options.start
    given = given[-1] if isinstance(given, list) and given else given  # as the command gives it
    if given is None:
        previous = request.flags.previous
        is_run = (path_of(previous) / "summary.json").is_file() if is_path(previous) else hasattr(previous, "prices")
        found = read_earlier_prices(previous) if is_run and size.score_name else None
        return found if found is not None and found.has_uses == size.has_uses else None
    found = read_earlier_prices(given)
    if found is None or found.has_uses != size.has_uses or not size.score_name or size.is_staged or size.needs_search:
        request.tell([], ["--start has no effect, since the two runs do not have the same kind of prices"])
        return None
    return found


def _read(request: Request, clusters: _Clusters) -> tuple[Problem, float]:
    """Return the problem and the seconds that reading took. A file is read in a thread, while Ray may be starting."""

    def read() -> tuple[Problem, float]:
        from mpcalloc.read.files import read_problem

        started = time.perf_counter()
        return read_problem(request.edges, request.flags, request.options.objective_name), time.perf_counter() - started

    if not is_path(request.edges):
        return read()
    reading = Future[tuple[Problem, float]]()

    def read_in_thread() -> None:
        try:
            reading.set_result(read())
        except BaseException as error:
            reading.set_exception(error)

    threading.Thread(target=read_in_thread, daemon=True).start()  # a daemon, so that Ctrl-C need not wait for it
    clusters.start_early(path_of(request.edges))
    return reading.result()


def _method(options: Options) -> "Method":
    from mpcalloc.paper import methods
    from mpcalloc.solve.cardinality import auto

    return auto.run if options.method == "auto" else methods.run


def _files(size: InstanceSize, folder: RunFolder, in_parts: bool) -> list[str]:
    """Return the names that a run on this input may write. A table that the actors write is a folder."""
    has_earlier = size.weight_scale.premium
    optional = {
        "prices": size.score_name,
        "rule_prices": size.has_rules,
        "dropped": has_earlier,
        "changes": has_earlier,
    }
    optional["short"] = size.has_demands or size.has_supplies
    tables = [*EVERY_RUN, *(name for name, is_written in optional.items() if is_written)]
    whole = ("bottlenecks", *(("loads", "prices", "rule_prices", "dropped") if size.has_rules else ()))
    names = [table if in_parts and table not in whole else f"{table}.{folder.options.table_format}" for table in tables]
    return [*names, "plan.json"] if size.has_uses else names


def _timed(result: Result, seconds: Seconds) -> Result:
    return replace(result, summary=replace(result.summary, seconds=seconds))
