"""Read an instance, whatever its form: a file, a folder of shards, or a Python object."""

import os
from pathlib import Path
from typing import Any

from mpcalloc.model.problem import Problem
from mpcalloc.read import account, amounts, applicable
from mpcalloc.read.advice import Option, advised
from mpcalloc.read.flags import Flags
from mpcalloc.read.folders import read_folder
from mpcalloc.read.reading import capacities_of, read_source, with_doubts
from mpcalloc.read.rules import read_rules
from mpcalloc.read.sheets import read_best_sheet
from mpcalloc.read.source import Source, load
from mpcsim import InputError


def read_problem(graph: Any, flags: Flags) -> Problem:
    is_path = isinstance(graph, str | os.PathLike)
    if [str(graph) if is_path else "", *map(str, flags.files)].count("-") > 1:
        raise InputError("only one of the files can be standard input")
    if is_path and Path(graph).is_dir():
        source = Source(str(graph), b"")
        problem = read_folder(Path(graph), flags)
    elif is_path:
        source = load(graph)
        is_open = source.is_workbook and flags.sheet is None
        problem = read_best_sheet(source, flags) if is_open else read_source(source, flags)
    else:
        source = Source("the graph", b"")
        problem = read_source(source, flags, graph)
    if flags.score_name and problem.scores is None and len(problem.left):
        raise InputError(f"--{flags.score_name} does not apply to this input")
    capacities = capacities_of(graph, flags)
    problem.warnings += applicable.warnings_of_unused_places(flags, capacities)
    try:
        if "capacity" not in flags.columns_beside_edges and flags.gives_capacities:
            problem.capacities = amounts.settle(problem, capacities, amounts.CAPACITY, flags.capacity, flags)
        if "demand" not in flags.columns_beside_edges:
            problem.demands = amounts.settle(problem, flags.demands, amounts.DEMAND, flags.demand, flags)
    except amounts.SidesSwapped as error:
        raise InputError(advised(source, f"{error.args[0]}; swap the columns", *_swaps(problem))) from None
    except InputError as error:
        raise with_doubts(error, problem.warnings) from None
    problem.keep_best_of_repeats()
    if not len(problem.left) and is_path:
        problem.warnings.append(
            f"{graph}: it gives no edges, so nobody can be placed; `mpcalloc inspect` shows how it is read"
        )
    if problem.reading:
        problem.reading = account.completed(problem.reading, problem)
    if flags.rules:
        problem.rules = read_rules(problem, flags, capacities)
    return problem


def _swaps(problem: Problem) -> list[Option]:
    """The flags that would make the left ids the right ones."""
    reading = problem.reading
    if reading is None or reading.layout != "pairs":
        return [{"transpose": True}]
    left, right = (
        ",".join(name for name, role in reading.columns.items() if role == side) for side in ("left", "right")
    )
    return [{"left": right, "right": left}]
