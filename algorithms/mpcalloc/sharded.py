"""Solve a folder of shards. The actors read the input and write the answer; the driver sees a few words of each."""

import functools
import itertools
import shutil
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
from mpcalloc.machines.bottlenecks import list_bottlenecks
from mpcalloc.machines.graph import Graph, build
from mpcalloc.machines.handout import Watch, summarise, watched
from mpcalloc.machines.sizing import words_needed
from mpcalloc.options import Options
from mpcalloc.problem import MAX_CAPACITY
from mpcalloc.readers import shards
from mpcalloc.readers.amounts import CAPACITY, DEMAND, SWAP_ADVICE, unnamed_error
from mpcalloc.readers.files import list_shards, one_of_each
from mpcalloc.readers.flags import Flags
from mpcalloc.readers.grid import texts
from mpcalloc.readers.ids import take
from mpcalloc.results import story
from mpcalloc.results.csv_text import write_csv
from mpcalloc.results.display import SHOWN, Highlights, count_ranks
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
) -> tuple[dict[str, Any], Highlights]:
    """Write and commit the run folder. Returns the summary, and what else to show."""
    if "-" in (flags.capacities, flags.demands):
        raise InputError("with shards the actors read --capacities and --demands, so neither can be standard input")
    if flags.ignore_case or run.xlsx:
        raise InputError(
            "--ignore-case and --xlsx need all ids in one process, so they do not go with a folder of shards"
        )
    folder, started = folder.absolute(), time.perf_counter()
    paths = list_shards(folder, flags)
    cluster.start()
    ready = time.perf_counter()
    surveys = cluster.map(functools.partial(shards.survey_edges, flags, folder), paths)
    listed = [
        shards.Listed(
            Path(path).absolute(), kind, [name for s in surveys[:10] for name in s.examples[kind is CAPACITY]]
        )
        for path, kind in ((flags.capacities, CAPACITY), (flags.demands, DEMAND))
        if path
    ]
    amounts = cluster.map(functools.partial(shards.survey_amounts, flags), listed) if listed else []
    _say_how_read(surveys, amounts, paths, say)
    widths = [max(survey.widths[side] for survey in surveys) for side in (0, 1)]
    widths = [max(*widths, *(each.widths[0] for each in amounts))] * 2 if amounts else widths
    vertices = sum(shards.count_distinct([survey.sketches[side] for survey in surveys]) for side in (0, 1))
    rows, read = sum(survey.rows for survey in surveys), time.perf_counter()
    score_name, *others = {survey.score_name * (not options.balancing) for survey in surveys if survey.rows} or {
        flags.score_name
    }
    if others:
        raise InputError(f"{folder}: some shards have columns of choices, and others do not")
    options = options.settled(rows, cluster, bool(score_name), bool(flags.demands) or flags.demand not in (None, 1))
    need = words_needed(
        options, cluster, max([rows, *(c.rows for c in amounts)]), vertices, extra=_WORDS_A_WORD_OF_ID * max(widths)
    )
    digest = zlib.crc32(str([survey.digest for survey in surveys + amounts]).encode())
    settings = {
        "algorithm": "allocation",
        **options.settings(),
        "capacity": flags.capacity,
        "demand": flags.demand,
        "input": digest,
    }
    counted = [(path, survey.rows) for path, survey in zip(paths, surveys, strict=True)]

    def make() -> Graph:
        edges = job.load_from(
            "edges", rows, functools.partial(shards.read_edge_rows, flags, folder, counted, widths, bool(score_name))
        )
        with job.stage("number"):
            counts = {side: naming.number_ids(edges, side) for side in ("left", "right")}
            for each, survey in zip(listed, amounts, strict=True):
                source = functools.partial(shards.read_amount_rows, flags, each, widths[1])
                _join(
                    job.load_from("amounts", survey.rows, source),
                    each,
                    counts[each.kind.side],
                    getattr(flags, each.kind.name),
                )
            for kind in (CAPACITY, DEMAND) if options.auction else (CAPACITY,):
                default = getattr(flags, kind.name)
                job.compute(naming.settle_amounts, kind.side, min(1 if default is None else default, MAX_CAPACITY))
        return build(edges, functools.partial(naming.fetch_amounts, counts), options.auction)

    with cluster.job(n=vertices, need=need, seed=options.seed, log=run.log, settings=settings) as job, job.pipelined():
        graph = watched(job, watch, make)
        methods.solve(graph, options)
        solved = time.perf_counter()
        highlights = _write(graph, widths, options, score_name, run.staging)
        summary = summarise(graph, options, cluster.backend, score_name)
    summary["warnings"] += one_of_each([warning for survey in surveys + amounts for warning in survey.warnings])
    summary["seconds"] |= {"start": ready - started, "read": read - ready, "solve": solved - read}
    finish_run(run, summary, story.outline(summary, [surveys[0].note], highlights), solved)
    return summary, highlights


def _say_how_read(edges: list[shards.Survey], capacities: list[shards.Survey], paths: list[Path], say: Any) -> None:
    forms: dict[str, list[Path]] = {}
    for survey, path in zip(edges, paths, strict=True):
        forms.setdefault(survey.note.removeprefix(f"{path}: "), []).append(path)
    for form, alike in list(forms.items())[:10]:
        say(f"{alike[0].name}{f' and {len(alike) - 1:,} more' if len(alike) > 1 else ''}: {form}")
    for survey in capacities:
        say(survey.note)


def _join(amounts: mpcsim.Table, listed: shards.Listed, count: int, default: int | None) -> None:
    job, kind = amounts.job, listed.kind
    found, missing = naming.look_up(job, kind.side, amounts)
    if count and not found and mpcsim.aggregate(amounts, op="count"):
        advice = SWAP_ADVICE if kind is CAPACITY and naming.look_up(job, "left", amounts)[0] else ""
        raise InputError(f"{listed.path}: it names none of the {kind.side} ids{advice}")
    if found < count and default is None:
        names = job.table(f"{kind.side}.names").collect_with(functools.partial(_name_of, missing))
        raise unnamed_error(str(listed.path), kind, next(name for part in names for name in part), count - found)
    amounts.drop()


def _name_of(number: int, machine: int, names: dict[str, np.ndarray]) -> list[str]:
    return list(shards.to_ids(names["name"][names["number"] == number]).to_pylist())


def _write(graph: Graph, widths: list[int], options: Options, score_name: str, folder: Path) -> Highlights:
    job, highlights = graph.job, Highlights()
    naming.name_vertices(graph, widths)

    def write(table: mpcsim.Table, name: str, **columns: str) -> None:
        (folder / name).mkdir()
        table.collect_with(functools.partial(_write_part, folder / name, columns, graph.loads and graph.loads[0]))
        table.drop()

    write(job.table("loads"), "loads", right="name", load="load", capacity="given")
    write(job.table("unassigned"), "unassigned", left="name")
    if score_name and graph.totals:
        highlights.priciest = sorted(itertools.chain(*job.table("prices").collect_with(_priciest)), key=lambda p: -p[1])
        write(job.table("prices"), "prices", right="name", price="price")
    pairs, cut = list_answer(graph, "name", "name")
    if score_name == "cost" and graph.totals:
        ranks = np.sum(pairs.collect_with(lambda _, rows: count_ranks(-rows["weight"])), axis=0)
        highlights.ranks = ranks.tolist() if not ranks[0] else []
    more = {"fraction": "fraction"} if options.fractional else {score_name: "weight"} if score_name else {}
    write(pairs, "assignment", left="left", right="right", **more)
    write(cut, "certificate", right="right")
    highlights.bottlenecks = _write_bottlenecks(graph, folder)
    return highlights


def _write_bottlenecks(graph: Graph, folder: Path) -> list[list[Any]]:
    """The actors write their groups, and the driver joins the parts. Returns the largest."""
    job, parts, members = graph.job, folder / "bottlenecks", folder / "bottleneck_members"
    for made in (parts, members):
        made.mkdir()
    if not graph.loads:
        list_bottlenecks(graph)
        for side in ("left", "right"):
            job.table(f"{side}.members").collect_with(functools.partial(_write_members, members, side))
        job.table("bottlenecks").collect_with(functools.partial(_write_groups, parts))
        for name in ("left.members", "right.members", "bottlenecks"):
            job.table(name).drop()
    with (folder / "bottlenecks.csv").open("w+") as joined:
        print(",".join(BOTTLENECK_COLUMNS), file=joined)
        for path in sorted(parts.iterdir()):
            with path.open() as part:
                joined.writelines(itertools.islice(part, 1, None))
        joined.seek(0)
        largest = [[*map(int, line.split(",")), "see bottleneck_members"] for line in itertools.islice(joined, 1, 16)]
    shutil.rmtree(parts)
    return largest


def _write_groups(folder: Path, machine: int, rows: dict[str, np.ndarray]) -> None:
    columns = rows["group"] + 1, *rows["counts"].T[:3], -rows["negated"]
    write_csv(folder / f"part-{machine:08d}.csv", dict(zip(BOTTLENECK_COLUMNS, columns, strict=True)))


def _write_members(folder: Path, side: str, machine: int, rows: dict[str, np.ndarray]) -> None:
    group, names = rows["group"][rows["found"]] + 1, shards.to_ids(rows["name"][rows["found"]])
    write_csv(
        folder / f"{side}-{machine:08d}.csv", {"group": group, "side": take(texts([side]), 0 * group), "id": names}
    )


def _priciest(machine: int, rows: dict[str, np.ndarray]) -> list[tuple[str, float]]:
    top = np.argsort(-rows["price"], kind="stable")[:SHOWN]
    return list(zip(shards.to_ids(rows["name"][top]).to_pylist(), rows["price"][top].tolist(), strict=True))


def _write_part(
    folder: Path, names: dict[str, str], capacity: int | None, machine: int, rows: dict[str, np.ndarray]
) -> None:
    if not folder.is_dir():
        raise InputError(
            f"a node cannot see {folder}; with shards, --out must be on a file system that all nodes share"
        )
    rows.setdefault("fraction", np.ones(len(next(iter(rows.values())))))
    rows["weight"] = rows.get("weight", np.empty(0)) * (-1 if "cost" in names else 1) + 0.0
    if capacity and "given" in rows:
        rows["given"][:] = capacity
    columns = {name: shards.to_ids(rows[own]) if rows[own].ndim == 2 else rows[own] for name, own in names.items()}
    write_csv(folder / f"part-{machine:08d}.csv", columns)
