"""Solve a folder of shards. The actors read the input and write the answer; the driver sees a few words of each."""

import functools
import time
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import mpcsim
from mpcalloc import methods
from mpcalloc.machines import naming
from mpcalloc.machines.answer import list_answer
from mpcalloc.machines.graph import Graph, build
from mpcalloc.machines.handout import Watch, summarise, watched
from mpcalloc.machines.sizing import words_needed
from mpcalloc.options import Options
from mpcalloc.problem import MAX_CAPACITY
from mpcalloc.readers import shards
from mpcalloc.readers.amounts import CAPACITY, SWAP_ADVICE, unnamed_error
from mpcalloc.readers.files import list_shards, one_of_each
from mpcalloc.readers.flags import Flags
from mpcalloc.results import story
from mpcalloc.results.csv_text import write_csv
from mpcalloc.results.output import BOTTLENECK_COLUMNS, finish_run
from mpcalloc.results.run_folder import RunFolder
from mpcsim import InputError

_WORDS_A_WORD_OF_ID = 8  # copies of an edge's ids while they are sorted, joined and kept


def solve_shards(
    folder: Path,
    flags: Flags,
    options: Options,
    cluster: mpcsim.Cluster,
    run: RunFolder,
    watch: Watch | None,
    say: Callable[[str], None],
) -> tuple[dict[str, Any], list[list[Any]]]:
    """Write and commit the run folder. Returns the summary, and the certificate as one bottleneck."""
    if flags.capacities == "-":
        raise InputError("with shards the actors read --capacities, so it cannot be standard input")
    if flags.ignore_case or run.xlsx:
        raise InputError(
            "--ignore-case and --xlsx need all ids in one process, so they do not go with a folder of shards"
        )
    paths, started = [path.absolute() for path in list_shards(folder, flags)], time.perf_counter()
    cluster.start()
    ready = time.perf_counter()
    surveys = cluster.map(functools.partial(shards.survey_edges, flags, folder.absolute()), paths)
    listed = (
        [
            shards.Listed(
                Path(flags.capacities).absolute(), CAPACITY, [name for s in surveys[:10] for name in s.examples[1]]
            )
        ]
        if flags.capacities
        else []
    )
    capacities = cluster.map(functools.partial(shards.survey_amounts, flags), listed) if listed else []
    _say_how_read(surveys, capacities, paths, say)
    widths = [max(survey.widths[side] for survey in surveys) for side in (0, 1)]
    widths = [max(*widths, capacities[0].widths[0])] * 2 if capacities else widths
    vertices = sum(shards.count_distinct([survey.sketches[side] for survey in surveys]) for side in (0, 1))
    rows, read = sum(survey.rows for survey in surveys), time.perf_counter()
    options = options.settled(rows, cluster)
    extra = _WORDS_A_WORD_OF_ID * max(widths)
    need = words_needed(options, cluster, max([rows, *(c.rows for c in capacities)]), vertices, extra=extra)
    digest = zlib.crc32(str([survey.digest for survey in surveys + capacities]).encode())
    settings = {"algorithm": "allocation", **options.settings(), "capacity": flags.capacity, "input": digest}
    reader = functools.partial(
        shards.read_edge_rows,
        flags,
        folder.absolute(),
        [(p, s.rows) for p, s in zip(paths, surveys, strict=True)],
        widths,
        False,
    )

    def make() -> Graph:
        edges = job.load_from("edges", rows, reader)
        with job.stage("number"):
            _, rights = (naming.number_ids(edges, side) for side in ("left", "right"))
            if capacities:
                source = functools.partial(shards.read_amount_rows, flags, listed[0], widths[1])
                _join_capacities(job.load_from("capacities", capacities[0].rows, source), rights, flags)
            job.compute(naming.settle_capacities, min(1 if flags.capacity is None else flags.capacity, MAX_CAPACITY))
        return build(edges, functools.partial(naming.fetch_capacities, rights))

    with cluster.job(n=vertices, need=need, seed=options.seed, log=run.log, settings=settings) as job, job.pipelined():
        graph = watched(job, watch, make)
        methods.solve(graph, options)
        solved = time.perf_counter()
        bottleneck = _write(graph, widths, options, run.staging)
        summary = summarise(graph, options, cluster.backend)
    summary["warnings"] = one_of_each([warning for survey in surveys + capacities for warning in survey.warnings])
    summary["seconds"] |= {"start": ready - started, "read": read - ready, "solve": solved - read}
    finish_run(run, summary, story.outline(summary, [surveys[0].note], bottleneck), solved)
    return summary, bottleneck


def _say_how_read(edges: list[shards.Survey], capacities: list[shards.Survey], paths: list[Path], say: Any) -> None:
    forms: dict[str, list[Path]] = {}
    for survey, path in zip(edges, paths, strict=True):
        forms.setdefault(survey.note.removeprefix(f"{path}: "), []).append(path)
    for form, alike in list(forms.items())[:10]:
        say(f"{alike[0].name}{f' and {len(alike) - 1:,} more' if len(alike) > 1 else ''}: {form}")
    for survey in capacities:
        say(survey.note)


def _join_capacities(capacities: mpcsim.Table, rights: int, flags: Flags) -> None:
    job = capacities.job
    found, missing = naming.look_up(job, "right", capacities)
    if rights and not found and mpcsim.aggregate(capacities, op="count"):
        advice = SWAP_ADVICE if naming.look_up(job, "left", capacities)[0] else ""
        raise InputError(f"{flags.capacities}: it names none of the right ids{advice}")
    if found < rights and flags.capacity is None:
        names = job.table("right.names").collect_with(functools.partial(_name_of, missing))
        raise unnamed_error(
            str(flags.capacities), CAPACITY, next(name for part in names for name in part), rights - found
        )
    capacities.drop()


def _name_of(number: int, machine: int, names: dict[str, np.ndarray]) -> list[str]:
    return list(shards.to_ids(names["name"][names["number"] == number]).to_pylist())


def _write(graph: Graph, widths: list[int], options: Options, folder: Path) -> list[list[Any]]:
    servers, capacity = naming.name_vertices(graph, widths)

    def write(table: mpcsim.Table, name: str, **columns: str) -> None:
        (folder / name).mkdir()
        table.collect_with(functools.partial(_write_part, folder / name, columns))
        table.drop()

    write(graph.job.table("loads"), "loads", right="name", load="load", capacity="given")
    write(graph.job.table("unassigned"), "unassigned", left="name")
    pairs, cut = list_answer(graph, "name", "name")
    write(pairs, "assignment", left="left", right="right", **({"fraction": "fraction"} if options.fractional else {}))
    write(cut, "certificate", right="right")
    shortfall = graph.lefts - graph.upper_bound
    rows = np.array([[1, shortfall + capacity, servers, capacity, shortfall]][: shortfall > 0], np.int64).reshape(-1, 5)
    write_csv(folder / "bottlenecks.csv", dict(zip(BOTTLENECK_COLUMNS, rows.T, strict=True)))
    return [[*row, "see the folder certificate"] for row in rows.tolist()]


def _write_part(folder: Path, names: dict[str, str], machine: int, rows: dict[str, np.ndarray]) -> None:
    if not folder.is_dir():
        raise InputError(
            f"a node cannot see {folder}; with shards, --out must be on a file system that all nodes share"
        )
    rows.setdefault("fraction", np.ones(len(next(iter(rows.values())))))
    columns = {name: shards.to_ids(rows[own]) if rows[own].ndim == 2 else rows[own] for name, own in names.items()}
    write_csv(folder / f"part-{machine:08d}.csv", columns)
