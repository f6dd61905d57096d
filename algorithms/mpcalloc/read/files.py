"""Read a problem from any input: a file, a folder of shards, or a Python object."""

from mpcalloc.model.limits import UNLIMITED
from mpcalloc.model.objective import PROFILES
from mpcalloc.model.problem import Problem
from mpcalloc.read import applicable, description, vertex_amounts
from mpcalloc.read.advice import Option, advised
from mpcalloc.read.draft import Draft
from mpcalloc.read.flags import CAPACITY, DEMAND, SUPPLY, Flags, Given, is_path
from mpcalloc.read.folders import read_folder
from mpcalloc.read.formats.frames import collected
from mpcalloc.read.reading import capacities_of, read_source, with_doubts
from mpcalloc.read.rules import with_rules
from mpcalloc.read.sheets import read_best_sheet
from mpcalloc.read.source import Source, load
from mpcsim import InputError
from mpcsim.storage import path_of


def read_problem(graph: Given, flags: Flags, objective: str = "size") -> Problem:
    """Read the edges, and then the capacities, the demands and the rules that the flags give."""
    if [str(graph) if is_path(graph) else "", *map(str, flags.files)].count("-") > 1:
        raise InputError("only one of the files can be standard input")
    graph = collected(graph)
    source, draft = _read_edges(graph, flags)
    if flags.score_name and draft.scores is None and len(draft.left):
        raise InputError(f"--{flags.score_name} does not apply to this input")
    capacities = capacities_of(graph, flags)
    draft.warnings += applicable.warnings_of_unused_places(flags, capacities)
    try:
        _read_upper_bounds(draft, capacities, flags)
    except vertex_amounts.SidesSwapped as error:
        raise InputError(advised(source, f"{error.args[0]}; swap the columns", *_swaps(draft))) from None
    except InputError as error:
        raise with_doubts(error, draft.warnings) from None
    draft.keep_best_of_repeats()
    if not len(draft.left) and is_path(graph):
        draft.warnings.append(
            f"{graph}: it gives no edges, so nobody can be placed; `mpcalloc inspect` shows how it is read"
        )
    if draft.reading:
        draft.reading = description.completed(draft.reading, draft)
    return _finished(draft, flags, capacities, objective)


def _finished(draft: Draft, flags: Flags, capacities: Given, objective: str) -> Problem:
    """Add the rules and the objective. Balancing uses neither the capacities nor the scores."""
    is_balanced_with_demands = objective == "load" and flags.gives_demands
    if objective == "load":
        draft.capacities = UNLIMITED if flags.rules or is_balanced_with_demands else 1
        draft.scores = None
        draft.score_name = ""
    if flags.rules or SUPPLY in draft.beside or objective in PROFILES or is_balanced_with_demands:
        return with_rules(draft, flags, capacities, objective)
    return draft.finished(objective)


def _read_edges(graph: Given, flags: Flags) -> tuple[Source, Draft]:
    if not is_path(graph):
        source = Source("the graph", b"")
        return source, read_source(source, flags, graph)
    if path_of(graph).is_dir():
        return Source(str(graph), b""), read_folder(path_of(graph), flags)
    source = load(graph)
    if source.is_workbook and flags.sheet is None:
        return source, read_best_sheet(source, flags)
    return source, read_source(source, flags)


def _read_upper_bounds(draft: Draft, capacities: Given, flags: Flags) -> None:
    if CAPACITY in draft.beside:
        draft.capacities = draft.beside[CAPACITY]
    elif flags.gives_capacities:
        draft.capacities = vertex_amounts.settle(draft, capacities, CAPACITY, flags.capacity, flags)
    if DEMAND in draft.beside:
        draft.demands = draft.beside[DEMAND]
    else:
        draft.demands = vertex_amounts.settle(draft, flags.demands, DEMAND, flags.demand, flags)


def _swaps(problem: Draft) -> list[Option]:
    """Return the flags that would exchange the two sides."""
    reading = problem.reading
    if reading is None or reading.layout != "pairs":
        return [{"transpose": True}]
    left, right = (
        ",".join(name for name, role in reading.columns.items() if role == side) for side in ("left", "right")
    )
    return [{"left": right, "right": left}]
