"""Let the actors read a large input of `allocate`: a folder of shards, a Parquet file, or a Ray `Dataset`."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import psutil

import mpcsim
from mpcalloc import pipeline
from mpcalloc.errors import Infeasible
from mpcalloc.model.keywords import flags_of
from mpcalloc.read.files import read_problem
from mpcalloc.read.flags import Flags, each_of, is_path
from mpcalloc.read.formats.frames import is_frame
from mpcalloc.read.pieces import Piece, blocks_of, is_dataset, pieces_of
from mpcalloc.report.sharded_allocation import ScratchRun, ShardedAllocation
from mpcsim.storage import path_of

LEAST_BYTES = 2**20  # A smaller input is read by the calling process, which is faster.
_GROWTH = 30  # An input takes at most about so many times its bytes, when one process solves it.


def allocate_on_actors(request: pipeline.Request) -> ShardedAllocation | None:
    """Return None if the calling process should read the input itself."""
    if not _can_be_sent(request.flags):
        return None
    pieces: Sequence[Piece]
    if is_dataset(request.edges):
        request = replace(request, edges=request.edges.materialize())
        size = request.edges.size_bytes() or 0
        pieces = blocks_of(request.edges) if size >= LEAST_BYTES else []
    else:
        pieces = pieces_of(request.edges, request.flags)
        size = pipeline.bytes_under(path_of(request.edges)) if pieces else 0
    if not pieces or size < LEAST_BYTES:
        return None
    run = ScratchRun()
    try:
        solution = pipeline.solve_pieces(request, pieces, run)
    except (mpcsim.InputError, mpcsim.BudgetExceeded) as error:
        # The nodes may not see a local folder, and ids take words on the machines. One process has neither limit.
        if isinstance(error, Infeasible) or size * _GROWTH > psutil.virtual_memory().total:
            raise
        request.tell([], [f"this process reads the input itself, because the actors could not: {error}"])
        return None
    if solution is None:
        return None
    read_whole = partial(read_problem, request.edges, request.flags, request.options.objective_name)
    return ShardedAllocation(solution, run, read_whole, keeps_integers=is_dataset(request.edges))


def _can_be_sent(flags: Flags) -> bool:
    """Return whether every table names its vertices. An array gives its values by position in the whole input."""
    tables = [getattr(flags, name) for name, flag in flags_of(flags).items() if flag.names_a_file]
    has_ids = all(
        is_path(table) or is_frame(table) or isinstance(table, Mapping) or hasattr(table, "summary")
        for given in tables
        for table in each_of(given)
    )
    return has_ids and all(isinstance(each, str | numbers.Integral | None) for each in (flags.score, flags.use))
