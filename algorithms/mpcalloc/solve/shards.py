"""A folder of shards: the actors read it and write the answer, and the driver sees a few words of each."""

import functools
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import mpcsim
from mpcalloc.model.options import Options
from mpcalloc.model.problem import MAX_CAPACITY, Facts
from mpcalloc.model.scores import Spread, Weighing
from mpcalloc.read import shards
from mpcalloc.read.amounts import CAPACITY, DEMAND, Kind, unnamed_error
from mpcalloc.read.flags import Flags, Several, each_of
from mpcalloc.read.folders import list_shards, one_of_each
from mpcalloc.report import shard_tables as writing
from mpcalloc.report.cautions import score_warnings
from mpcalloc.report.parts import Parts
from mpcalloc.solve import naming
from mpcalloc.solve.graph import Graph, build
from mpcalloc.solve.sizing import words_needed
from mpcalloc.solve.source import Source
from mpcsim import InputError

_SWAP_ADVICE = ", but does name left ones; swap the columns, as with --left 2 --right 1"

_WORDS_A_WORD_OF_ID = 8  # copies of an edge's ids while they are sorted, joined and kept
_MOST_NOTES = 10
SIDES = "left", "right"


class Shards(Source[Parts]):
    """The answer's tables go into the folder `out`."""

    def __init__(self, folder: Path, flags: Flags, balancing: bool, cluster: mpcsim.Cluster, out: Path) -> None:
        if Path("-") in flags.files:
            raise InputError("with shards the actors read --capacities and --demands, so neither can be standard input")
        self.flags = flags
        self.folder = folder.absolute()
        self.out = out
        self.files: list[shards.Shard | shards.Listed] = [
            shards.Shard(p, self.folder) for p in list_shards(self.folder, flags)
        ]
        edges: list[shards.Survey] = cluster.map(functools.partial(shards.survey, flags), self.files)
        listed = [
            shards.Listed(
                _absolute(path), kind, [name for s in edges[:10] for name in s.examples[SIDES.index(kind.side)]]
            )
            for path, kind in ((flags.capacities, CAPACITY), (flags.demands, DEMAND))
            if path
        ]
        amounts: list[shards.Survey] = cluster.map(functools.partial(shards.survey, flags), listed) if listed else []
        self.notes = _how_read(self.files, edges) + [survey.note for survey in amounts]
        self.files += listed
        self.surveys = edges + amounts
        widest_listed = max((survey.widths[0] for survey in amounts), default=0)
        self.widths = {side: max(survey.widths[end] for survey in edges) for end, side in enumerate(SIDES)}
        if amounts:
            self.widths = dict.fromkeys(SIDES, max(widest_listed, *self.widths.values()))
        self.facts = self._facts(edges, balancing)

    def _facts(self, edges: list[shards.Survey], balancing: bool) -> Facts:
        flags = self.flags
        score_name, *others = {survey.score_name for survey in edges if survey.rows["edges"]} or {flags.score_name}
        if others and not balancing:
            raise InputError(f"{self.folder}: some shards have columns of choices, and others do not")
        lefts, rights = (shards.count_distinct([survey.sketches[end] for survey in edges]) for end in (0, 1))
        rows = self._rows("edges")
        demands_vary = bool(self._rows(DEMAND.plural))
        return Facts(
            edges=rows,
            vertices=lefts + rights,
            places=rows if demands_vary else lefts * (flags.demand or 1),
            score_name="" if balancing else score_name,
            weighing=Weighing(Spread.of_all(survey.spread for survey in edges)),
            has_demands=demands_vary or flags.demand not in (None, 1),
        )

    def _rows(self, table: str) -> int:
        return sum(survey.rows.get(table, 0) for survey in self.surveys)

    def job_keywords(self, options: Options, cluster: mpcsim.Cluster) -> dict[str, Any]:
        rows = max(self._rows(table) for survey in self.surveys for table in survey.rows)
        id_words = max(self.widths.values()) * (2 if self.flags.ignore_case else 1)
        digest = zlib.crc32(str([survey.digest for survey in self.surveys]).encode())
        return {
            "n": self.facts.vertices,
            "need": words_needed(
                options, cluster, self.facts._replace(edges=rows), extra=_WORDS_A_WORD_OF_ID * id_words
            ),
            "settings": {"capacity": self.flags.capacity, "demand": self.flags.demand, "input": digest},
        }

    def _load(self, job: mpcsim.Job, table: str, widths: dict[str, int], **numbers: type) -> mpcsim.Table:
        files = [(file, survey.rows.get(table, 0)) for file, survey in zip(self.files, self.surveys, strict=True)]
        reader = shards.Reader(self.flags, table, files, widths, numbers)
        return job.load_from(table, reader.rows, reader.read)

    def place(self, job: mpcsim.Job, options: Options) -> Graph:
        edges = self._load(job, "edges", self.widths, **({"cost": np.float64} if self.facts.score_name else {}))
        with job.stage("number"):
            counts = {side: naming.number_ids(edges, side, self.flags.ignore_case) for side in SIDES}
            self.lone = {side: self._load_lone(job, side) for side in SIDES}
            for kind in (CAPACITY, DEMAND) if options.general else (CAPACITY,):
                self._give_amounts(job, kind, counts[kind.side])
        return build(
            edges, functools.partial(naming.fetch_amounts, counts), options.general, bool(self.facts.score_name)
        )

    def _load_lone(self, job: mpcsim.Job, side: str) -> int:
        """Leaves the table of a side's vertices that have no edge in any shard, if there may be some."""
        if not self._rows(f"{side}.lone"):
            return 0
        lone = self._load(job, f"{side}.lone", {"name": self.widths[side]})
        mpcsim.distinct(lone, "name")
        naming.keep_unknown(lone, job.table(f"{side}.names"))
        return int(mpcsim.aggregate(lone, op="count"))

    def _give_amounts(self, job: mpcsim.Job, kind: Kind, count: int) -> None:
        """Each name gets the column `given`. The table `capacities` keeps the rows that name no edge's end."""
        default = getattr(self.flags, kind.name)
        if any(kind.plural in survey.rows for survey in self.surveys):
            amounts = self._load(job, kind.plural, {"name": self.widths[kind.side]}, given=np.int64)
            where = " and ".join(map(str, each_of(getattr(self.flags, kind.plural)))) or self.folder
            if kind.name in self.flags.columns_beside_edges and mpcsim.distinct(amounts, "name", "given") > count:
                raise InputError(f"{where}: the shards give conflicting {kind.plural} for one {kind.side} id")
            _join(amounts, kind, str(where), count, default)
            if kind is CAPACITY:
                naming.keep_unknown(amounts, job.table("right.names"))
            else:
                amounts.drop()
        job.compute(naming.settle_amounts, kind.side, min(1 if default is None else default, MAX_CAPACITY))

    def answer(self, graph: Graph, options: Options, summarise: Callable[[], dict[str, Any]]) -> Parts:
        has_listed = any(CAPACITY.plural in survey.rows for survey in self.surveys)
        default = min(1 if self.flags.capacity is None else self.flags.capacity, MAX_CAPACITY)
        layout = writing.Layout(self.out, self.widths, self.flags.ignore_case, self.lone, has_listed, default)
        levels = self.surveys[0].levels
        highlights, forbidding = writing.write_tables(graph, layout, self.facts, options.fractional, levels)
        summary = summarise()
        for side in SIDES:
            summary[side] += self.lone[side]
        summary["warnings"] += one_of_each([warning for survey in self.surveys for warning in survey.warnings])
        summary["warnings"] += score_warnings(self.facts, forbidding)
        return Parts(summary, self.notes, highlights)


def _absolute(given: Any) -> Any:
    return Several(map(_absolute, given)) if isinstance(given, Several) else Path(given).absolute()


def _how_read(files: list[shards.Shard | shards.Listed], surveys: list[shards.Survey]) -> list[str]:
    forms: dict[str, list[Path]] = {}
    for file, survey in zip(files, surveys, strict=True):
        forms.setdefault(survey.note.removeprefix(f"{file.path}: "), []).append(file.path)
    others = {form: f" and {len(alike) - 1:,} more" if len(alike) > 1 else "" for form, alike in forms.items()}
    return [f"{alike[0].name}{others[form]}: {form}" for form, alike in list(forms.items())[:_MOST_NOTES]]


def _join(amounts: mpcsim.Table, kind: Kind, where: str, count: int, default: int | None) -> None:
    job = amounts.job
    found, missing = naming.look_up(job, kind.side, amounts)
    if count and not found and mpcsim.aggregate(amounts, op="count"):
        advice = _SWAP_ADVICE if kind is CAPACITY and naming.look_up(job, "left", amounts)[0] else ""
        raise InputError(f"{where}: it names none of the {kind.side} ids{advice}")
    if found < count and default is None:
        names = job.table(f"{kind.side}.names").collect_with(functools.partial(_name_of, missing))
        raise unnamed_error(where, kind, next(name for part in names for name in part), count - found)


def _name_of(number: int, machine: int, names: dict[str, np.ndarray]) -> list[str]:
    return list(writing.ids(names, "name").filter(names["number"] == number).to_pylist())
