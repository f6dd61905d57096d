"""Place a folder of shards. The actors read the files themselves, and the driver learns only a few words about each."""

import functools
import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

import mpcsim
from mpcalloc.model.limits import UNLIMITED
from mpcalloc.model.objective import Objective
from mpcalloc.model.options import Options
from mpcalloc.model.problem import InstanceSize
from mpcalloc.model.scores import ScorePrecision, WeightScale
from mpcalloc.model.vertices import SIDES
from mpcalloc.read import ids, shards
from mpcalloc.read.earlier_prices import EarlierPrices
from mpcalloc.read.flags import CAPACITY, DEMAND, SUPPLY, AmountKind, Flags, Given, Revised, Several, each_of, is_path
from mpcalloc.read.folders import one_of_each, shared_id_types
from mpcalloc.read.pieces import Piece
from mpcalloc.read.vertex_amounts import unnamed_error
from mpcalloc.solve import naming
from mpcalloc.solve.graph import PlacedGraph, build
from mpcalloc.solve.placement import JobPlan, Placement
from mpcalloc.solve.sizing import words_needed
from mpcsim import InputError
from mpcsim.storage import path_of

_SWAP_ADVICE = ", but does name left ones; swap the columns, as with --left 2 --right 1"

_WORDS_A_WORD_OF_ID = 8  # the copies of an edge's ids that exist while they are sorted, joined and kept
_MOST_NOTES = 10


class ShardPlacement(Placement):
    """Creating one has the actors survey every file, outside any job.

    Attributes
    ----------
    widths
        The words that an id takes, for each side.
    id_types
        The Arrow type of each side whose ids are integers in every file.
    counts, lone
        Once it is placed: how many vertices of each side have an edge, and how many have none. Their ids are in the
        tables `SIDE.names` and `SIDE.lone`.
    """

    amounts_on_machines: tuple[AmountKind, ...] = CAPACITY, DEMAND  # whose files the actors read
    words_for_rules = 0  # for each edge

    def __init__(self, pieces: Sequence[Piece], flags: Flags, objective: str, cluster: mpcsim.Cluster) -> None:
        if Path("-") in flags.files:
            raise InputError("with shards the actors read --capacities and --demands, so neither can be standard input")
        self.flags = flags
        self.counts: dict[str, int] = {}
        self.lone: dict[str, int] = {}
        self.files: list[shards.File] = []
        self.files += map(shards.Shard, pieces)
        survey = functools.partial(shards.survey, flags)
        edges: list[shards.ShardSurvey] = cluster.map(survey, self.files)
        self.id_types = shared_id_types([found.id_types or {} for found in edges if found.rows["edges"]])
        listed = [
            _listed(flags, kind, edges, self.id_types)
            for kind in self.amounts_on_machines
            if flags.table_of(kind) is not None
        ]
        amounts: list[shards.ShardSurvey] = cluster.map(survey, listed) if listed else []
        for file, found in zip(listed, amounts, strict=True):
            if not found.id_types:
                self.id_types.pop(file.kind.side, None)
        self.notes = _how_read(pieces, edges) + [found.note for found in amounts]
        self.files += listed
        self.surveys = edges + amounts
        self.widths: dict[str, int] = {
            side: max(found.widths[end] for found in edges) for end, side in enumerate(SIDES)
        }
        if amounts:
            widest = max(*self.widths.values(), *(found.widths[0] for found in amounts))
            self.widths = dict.fromkeys(SIDES, widest)
        self.size = self._size(edges, balancing=objective == "load")
        self.objective = Objective.named(objective, has_scores=bool(self.size.score_name))

    @property
    def warnings(self) -> list[str]:
        return one_of_each([warning for survey in self.surveys for warning in survey.warnings])

    def has_table(self, kind: AmountKind) -> bool:
        """Return whether a file or a column gives this amount."""
        return any(kind.plural in survey.rows for survey in self.surveys)

    def default_of(self, kind: AmountKind) -> int:
        default: int | None = self.flags.default_of(kind) if kind in self.amounts_on_machines else None
        return 1 if default is None else min(default, UNLIMITED)

    def _size(self, edges: list[shards.ShardSurvey], balancing: bool) -> InstanceSize:
        flags = self.flags
        score_name, *others = {survey.score_name for survey in edges if survey.rows["edges"]} or {flags.score_name}
        if others and not balancing:
            raise InputError("some shards have columns of choices, and others do not")
        lefts, rights = (shards.count_distinct([survey.sketches[end] for survey in edges]) for end in (0, 1))
        rows = self._rows("edges")
        demands_vary = bool(self._rows(DEMAND.plural))
        return InstanceSize(
            edges=rows,
            vertices=lefts + rights,
            places=rows if demands_vary else lefts * (flags.demand or 1),
            score_name="" if balancing else score_name,
            weight_scale=WeightScale(ScorePrecision.of_all(survey.precision for survey in edges)),
            has_demands=demands_vary or flags.demand not in (None, 1),
            has_supplies=flags.gives(SUPPLY),
            has_uses=flags.use is not None,
        )

    def _rows(self, table: str) -> int:
        return sum(survey.rows.get(table, 0) for survey in self.surveys)

    def loaded_size(self) -> InstanceSize:
        """Return the size for which the machines need room. Its edges are the rows of the longest table."""
        return self.size._replace(edges=max(self._rows(table) for survey in self.surveys for table in survey.rows))

    def plan(self, options: Options, cluster: mpcsim.Cluster) -> JobPlan:
        id_words = max(self.widths.values()) * (2 if self.flags.ignore_case else 1)
        need = words_needed(
            options, cluster, self.loaded_size(), extra=_WORDS_A_WORD_OF_ID * id_words + self.words_for_rules
        )
        digest = zlib.crc32(str([survey.digest for survey in self.surveys]).encode())
        settings = {"capacity": self.flags.capacity, "demand": self.flags.demand, "input": digest}
        return JobPlan(self.size.vertices, need, settings)

    def _load(self, job: mpcsim.Job, table: str, widths: dict[str, int], **numbers: type) -> mpcsim.Table:
        files = [(file, survey.rows.get(table, 0)) for file, survey in zip(self.files, self.surveys, strict=True)]
        reader = shards.ShardReader(self.flags, table, files, widths, numbers)
        return job.load_from(table, reader.rows, reader.read)

    def place(self, job: mpcsim.Job, options: Options) -> PlacedGraph:
        numbers = {"cost": bool(self.size.score_name), "use": self.size.has_uses}
        values = [name for name, is_given in numbers.items() if is_given]
        edges = self._load(job, "edges", self.widths, **dict.fromkeys(values, np.float64))
        with job.stage("number"):
            self.counts = {side: naming.number_ids(edges, side, self.flags.ignore_case) for side in SIDES}
            self.lone = {side: self._load_lone(job, side) for side in SIDES}
            for kind in (CAPACITY, DEMAND) if options.general else (CAPACITY,):
                self._give_amounts(job, kind, self.counts[kind.side])
        return build(edges, functools.partial(naming.fetch_amounts, self.counts), options.general, values)

    def start_table(self, job: mpcsim.Job, start: EarlierPrices) -> mpcsim.Table:
        names = ids.keys_of(start.ids, ignore_case=True) if self.flags.ignore_case else start.ids
        return naming.load_known(job, "right", names, self.widths["right"], price=start.prices)

    def _load_lone(self, job: mpcsim.Job, side: str) -> int:
        """Load the table of a side's vertices that have no edge in any shard, and return how many there are."""
        if not self._rows(f"{side}.lone"):
            return 0
        lone = self._load(job, f"{side}.lone", {"name": self.widths[side]})
        mpcsim.distinct(lone, "name")
        naming.keep_unknown(lone, job.table(f"{side}.names"))
        return int(mpcsim.aggregate(lone, op="count"))

    def _give_amounts(self, job: mpcsim.Job, kind: AmountKind, count: int) -> None:
        """Give each id its amount, as the column `given`. The table `capacities` keeps the ids that are in no edge."""
        if self.has_table(kind):
            amounts = self._load(job, kind.plural, {"name": self.widths[kind.side]}, given=np.int64)
            where = " and ".join(map(str, filter(is_path, each_of(self.flags.table_of(kind))))) or f"the {kind.plural}"
            if kind in self.flags.columns_beside_edges and mpcsim.distinct(amounts, "name", "given") > count:
                raise InputError(f"{where}: the shards give conflicting {kind.plural} for one {kind.side} id")
            _join(amounts, kind, where, count, self.flags.default_of(kind))
            if kind is CAPACITY:
                naming.keep_unknown(amounts, job.table("right.names"))
            else:
                amounts.drop()
        job.compute(naming.settle_amounts, kind.side, self.default_of(kind))


def _listed(flags: Flags, kind: AmountKind, edges: list[shards.ShardSurvey], id_types: dict[str, str]) -> shards.Listed:
    """Describe a file of amounts, with some ids of the edges that help to find its column of ids."""
    examples = [name for survey in edges[:10] for name in survey.examples[SIDES.index(kind.side)]]
    return shards.Listed(_absolute(flags.table_of(kind)), kind, examples, id_types.get(kind.side))


def _absolute(given: Given) -> Given:
    if isinstance(given, Several):
        return Several(map(_absolute, given))
    if not is_path(given):
        return given
    path = path_of(given).absolute()
    return Revised.of(str(path), given.revision) if isinstance(given, Revised) else path


def _how_read(pieces: Sequence[Piece], surveys: list[shards.ShardSurvey]) -> list[str]:
    """Return one note for each way in which shards were read."""
    forms: dict[str, list[Piece]] = {}
    for piece, survey in zip(pieces, surveys, strict=True):
        forms.setdefault(survey.note.removeprefix(f"{piece}: "), []).append(piece)
    others = {form: f" and {len(alike) - 1:,} more" if len(alike) > 1 else "" for form, alike in forms.items()}
    return [f"{alike[0].name}{others[form]}: {form}" for form, alike in list(forms.items())[:_MOST_NOTES]]


def _join(amounts: mpcsim.Table, kind: AmountKind, where: str, count: int, default: int | None) -> None:
    """Match a table of amounts with a side's ids, and refuse it if it lacks one that has no default."""
    job = amounts.job
    found, missing = naming.look_up(job, kind.side, amounts)
    if count and not found and mpcsim.aggregate(amounts, op="count"):
        advice = _SWAP_ADVICE if kind is CAPACITY and naming.look_up(job, "left", amounts)[0] else ""
        raise InputError(f"{where}: it names none of the {kind.side} ids{advice}")
    if found < count and default is None:
        names = job.table(f"{kind.side}.names").collect_with(functools.partial(_name_of, missing))
        raise unnamed_error(where, kind, next(name for part in names for name in part), count - found)


def _name_of(number: int, machine: int, names: dict[str, np.ndarray]) -> list[str]:
    return list(shards.ids_in(names, "name").filter(names["number"] == number).to_pylist())
