"""Turn the flags of the rules into limits, required and forbidden pairs, and the earlier pairs to keep."""

import dataclasses
import numbers
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from mpcalloc.model import rules
from mpcalloc.model.limits import MAX_UNITS, UNLIMITED, Bound, Limit
from mpcalloc.model.objective import PROFILES, KeepEarlierPairs, Objective
from mpcalloc.model.problem import Problem, distinct_pairs, pair_keys, positions_of
from mpcalloc.model.tables import TABLE_FORMATS
from mpcalloc.model.vertices import Labels, VertexSet
from mpcalloc.read import amounts, headings, ids, rule_columns, side_tables, vertex_amounts
from mpcalloc.read.description import listed
from mpcalloc.read.draft import Draft
from mpcalloc.read.flags import (
    GROUP_CAPACITY,
    LAST_PRIORITY,
    MINIMUM,
    MINIMUM_DEMAND,
    PRIORITY,
    SUPPLY,
    AmountKind,
    Flags,
    Given,
    each_of,
    is_path,
    revision_of,
)
from mpcalloc.read.formats import frames
from mpcalloc.read.grid import texts
from mpcalloc.read.id_words import hashes
from mpcalloc.read.labels import read_labels
from mpcalloc.read.side_tables import Known
from mpcalloc.read.tables import InputTable
from mpcalloc.read.unlisted import add_unlisted_pairs
from mpcsim import InputError
from mpcsim.storage import BucketPath, path_of

WORDS = {  # in the name of a rule's sheet, or of its column
    "require": re.compile(r"requir|must|fixed|assigned", re.I),
    "forbid": re.compile(r"forbid|conflict|exclu|never|banned", re.I),
    "previous": re.compile(r"previous|earlier|assignment", re.I),
    "groups": headings.GROUP,
    "clashes": re.compile(r"clash|period|time|slot|session|day", re.I),
    "kinds": re.compile(r"kind|type|gender|year|categor|team|major", re.I),
}
_NAMED = 3  # pairs in a warning


class _ListedPairs(NamedTuple):
    """The rows of one file of pairs."""

    table: InputTable
    columns: tuple[int, int]
    left: np.ndarray  # -1 for an id that matches nothing
    right: np.ndarray
    edge: np.ndarray  # -1 for a pair that is none
    revision: int

    def spelt(self, rows: np.ndarray) -> list[tuple[str, str]]:
        left, right = (ids.as_text(ids.take(self.table.column(column), rows)).to_pylist() for column in self.columns)
        return list(zip(left, right, strict=True))


class WholeInput(NamedTuple):
    """What is known of an input of which a draft has only some edges. `pair_files` describes the large files."""

    ranks: Sequence[float]  # the distinct weights
    is_forbidden: np.ndarray  # for each edge of the draft: whether a large file forbids it
    is_earlier: np.ndarray  # and whether one lists it as an earlier pair
    earlier: int  # how many of all the input's edges those list so


def with_rules(
    draft: Draft, flags: Flags, capacities: Given, objective: str, whole: WholeInput | None = None
) -> Problem:
    """Finish a draft with its rules. `capacities` is their table, in which the minimums may stand too."""
    adopt_unused(draft)
    if draft.scores is None and draft.uses is None and not draft.copied:
        draft.left, draft.right = distinct_pairs(draft.left, draft.right)
    unlisted = None if flags.unlisted is None else add_unlisted_pairs(draft, flags.unlisted)
    reader = RuleReader(draft, flags)
    limits = tuple(_limits(reader, draft, flags, capacities))
    required, forbidden = reader.required_and_forbidden(whole)
    earlier = reader.earlier(whole)
    supplies = _supplies(draft, flags)
    if supplies is not None and earlier is not None:
        raise InputError("--previous does not go with supplies; --start begins from the prices of an earlier run")
    tiers, tier_count = reader.tiers()
    problem = dataclasses.replace(
        draft.finished(),
        limits=limits,
        required=np.flatnonzero(required),
        forbidden=np.flatnonzero(forbidden),
        supplies=supplies,
        tiers=tiers,
        id_hashes=(hashes(reader.lefts.names), hashes(reader.rights.names)) if flags.lottery else None,
        unlisted=unlisted,
        rule_flags=_rule_flags(flags, supplies is not None, objective),
    )
    if objective == "load" and not problem.is_flow:
        raise InputError("balancing takes one group, period and kind at most for each vertex")
    ranks: Sequence[float] = []
    if objective in PROFILES:
        ranks = whole.ranks if whole else np.unique(problem.weights()).tolist()
    stages = Objective.named(objective, bool(draft.score_name), earlier, ranks, tier_count, bool(flags.lottery))
    return dataclasses.replace(problem, objective=stages)


def _rule_flags(flags: Flags, has_supplies: bool, objective: str) -> tuple[str, ...]:
    """Return the rules' flags, with those that a tableau's supplies or the demands of a balancing imply."""
    implied = ["supply_column"] if has_supplies and not flags.gives(SUPPLY) else []
    if objective == "load" and flags.gives_demands:
        implied.append("demand")
    return *flags.rules, *implied


def _limits(reader: "RuleReader", draft: Draft, flags: Flags, capacities: Given) -> Iterator[Limit]:
    """Define each rule as a limit. This is the only code that knows which flag stands for which rule."""
    yield Limit(rules.DEMAND, "left", reader.lower_bounds(MINIMUM_DEMAND, flags.demands, draft.demands), draft.demands)
    if flags.use is None:
        minimums = reader.lower_bounds(MINIMUM, capacities, draft.capacities)
        yield Limit(rules.CAPACITY, "right", minimums, draft.capacities, closable=bool(flags.closable))
    elif flags.gives(MINIMUM):
        raise InputError("--use does not go with --minimum, --minimums or --minimum-column")
    else:
        yield Limit(rules.BUDGET, "right", most=draft.capacities, counts_use=True)
    if flags.groups is not None:
        layers = reader.labels("groups", "group", reader.rights)
        most = reader.group_capacities(layers[0])
        for layer, groups in enumerate(layers):
            yield Limit(rules.GROUP, "right", most=most, groups=groups, crosses=layer > 0)
    if flags.clashes is not None:
        for layer, periods in enumerate(reader.labels("clashes", "period", reader.rights)):
            yield Limit(rules.CLASH, "left", most=1, split_by=periods, crosses=layer > 0)
    if flags.kind_limit is not None:
        for layer, kinds in enumerate(reader.labels("kinds", "kind", reader.lefts)):
            yield Limit(rules.KIND, "right", most=min(flags.kind_limit, UNLIMITED), split_by=kinds, crosses=layer > 0)


def _supplies(draft: Draft, flags: Flags) -> np.ndarray | None:
    if SUPPLY in draft.beside:
        given = draft.beside[SUPPLY]
    elif flags.gives(SUPPLY):
        given = vertex_amounts.settle(draft, flags.supplies, SUPPLY, flags.supply, flags)
    else:
        return None
    if len(given := np.atleast_1d(given)) == 1:
        given = np.full(draft.lefts.count, given[0])
    require_countable(float(given[draft.left].sum(dtype=float)))
    return given


def require_countable(units: float) -> None:
    if units > MAX_UNITS:
        raise InputError(
            f"the supplies of all the edges add up to {units:.3g} units, past the limit of {MAX_UNITS:.3g}; count the "
            "supplies and the capacities in a larger unit"
        )


def adopt_unused(draft: Draft) -> None:
    """Make vertices of the right ids that only the capacities name, since the rules hold for them too."""
    if draft.unused is None or not len(draft.unused.capacities):
        return
    names, capacities = draft.unused
    present = draft.rights.present(draft.right)
    kept = np.flatnonzero(present)
    draft.right = (np.cumsum(present, dtype=np.int32) - 1)[draft.right]
    draft.capacities = np.append(np.broadcast_to(draft.capacities, len(present))[kept], capacities)
    for kind, values in draft.beside.items():
        if kind.side == "right":
            draft.beside[kind] = np.pad(values[kept], (0, len(names)))
    if isinstance(draft.rights.ids, pa.Array):
        joined = pa.concat_arrays([ids.take(draft.rights.ids, kept), names])
    else:
        joined = np.append(draft.rights.named(kept).astype(object), np.array(names.to_pylist(), object))
    draft.rights = VertexSet(len(joined), joined)
    draft.unused = None


class RuleReader:
    """Reads the tables of the rules, and matches their ids with the draft's vertices and edges."""

    def __init__(self, draft: Draft, flags: Flags) -> None:
        self.draft = draft
        self.flags = flags
        self.lefts = self._known("left")
        self.rights = self._known("right")

    def _known(self, name: str) -> Known:
        side, ends = self.draft.side(name)
        return Known(name, ids.text_of(side), self.flags.ignore_case, side.present(ends))

    def _open(self, flag: str, given: Given, *known: Known) -> InputTable:
        return side_tables.open_table(given, flag, self.flags, WORDS[flag], known)

    def _amounts(self, given: Given, kind: AmountKind, known: Known, default: int) -> np.ndarray:
        if isinstance(given, Mapping | list) or frames.is_a(given, "pandas", "Series"):
            given = side_tables.from_object(given, kind.table_keyword, ["id", kind.name])
        found = amounts.read_amounts(given, kind, self.flags, known.names[:1000])
        places = known.find(found.ids)
        if (places < 0).any():
            unknown = int(places.argmin())
            raise found.table.error(int(found.rows[unknown]), known.complaint(found.ids[unknown].as_py()))
        values = np.full(len(known.names), min(default, UNLIMITED))
        values[places] = found.values
        self.draft.tell(found.table.source)
        return values

    def lower_bounds(self, kind: AmountKind, upper_table: Given, upper_bounds: Bound) -> np.ndarray:
        """Read a minimum for each vertex of a side. Its column may stand in the table of the upper bounds."""
        assert kind.lower_bound_of is not None
        known = self.lefts if kind.side == "left" else self.rights
        least = np.where(np.asarray(known.is_vertex), self._given_lower_bounds(kind, upper_table, known), 0)
        most = np.broadcast_to(upper_bounds, len(least))
        upper = kind.lower_bound_of.name
        closed = np.flatnonzero((least > 0) & (most == 0))
        if len(closed):
            least[closed] = 0
            names = listed([repr(name) for name in ids.take(known.names, closed).to_pylist()])
            self.draft.warnings.append(
                f"a {upper} of 0 closes a {kind.side} vertex, so the {kind.name} is waived for {names}"
            )
        if (least > most).any():
            vertex = int((least > most).argmax())
            name = known.names[vertex].as_py()
            raise InputError(f"the {kind.name} of {name!r} is {least[vertex]:,}, above its {upper} of {most[vertex]:,}")
        return least

    def _given_lower_bounds(self, kind: AmountKind, upper_table: Given, known: Known) -> Bound:
        if kind in self.draft.beside:
            return self.draft.beside[kind]
        given = self.flags.table_of(kind)
        default = self.flags.default_of(kind) or 0
        if given is None and self.flags.column_of(kind) is not None:
            given = upper_table
        if given is None or isinstance(given, numbers.Number):
            return vertex_amounts.settle(self.draft, given, kind, default, self.flags)
        if isinstance(given, np.ndarray | list) and np.ndim(given) == 1:
            given = dict(enumerate(given))
        return self._amounts(given, kind, known, default)

    def group_capacities(self, groups: Labels) -> Bound:
        default = UNLIMITED if self.flags.group_capacity is None else min(self.flags.group_capacity, UNLIMITED)
        if self.flags.group_capacities is None:
            return default
        known = Known("group", texts(list(groups.names)), self.flags.ignore_case)
        return self._amounts(self.flags.group_capacities, GROUP_CAPACITY, known, default)

    def tiers(self) -> tuple[np.ndarray | None, int]:
        """Return each left vertex's tier, and the number of tiers. The last is for those who have no priority."""
        if not self.flags.gives(PRIORITY):
            return None, 0
        priorities = self.draft.beside.get(PRIORITY)
        if priorities is None:
            given = self.flags.priorities
            if isinstance(given, np.ndarray | list) and np.ndim(given) == 1:
                given = dict(enumerate(given))
            priorities = self._amounts(given, PRIORITY, self.lefts, LAST_PRIORITY)
        distinct, tiers = np.unique(np.append(priorities, LAST_PRIORITY), return_inverse=True)
        return tiers[:-1], len(distinct)

    def labels(self, flag: str, what: str, known: Known) -> list[Labels]:
        tables = [(self._open(flag, given, known), revision_of(given)) for given in each_of(getattr(self.flags, flag))]
        return read_labels(self.draft, [each for each in tables if each[0].rows], what, WORDS[flag], known)

    def pairs(self, flag: str, files: list[Given]) -> Iterator[_ListedPairs]:
        """Yield the pairs of each file that has any rows."""
        for given in files:
            table = self._open(flag, given, self.lefts, self.rights)
            if not table.rows:
                continue
            left_column = side_tables.id_column(table, self.lefts)
            right_column = side_tables.id_column(table, self.rights, left_column)
            if flag != "previous" or not is_assignment(given, table):
                table = rule_columns.rows_that_apply(table, flag, (left_column, right_column))
            left = self.lefts.find(table.column(left_column))
            right = self.rights.find(table.column(right_column))
            edge = positions_of(pair_keys(self.draft.left, self.draft.right), pair_keys(left.clip(0), right.clip(0)))
            edge[(left < 0) | (right < 0)] = -1
            where = f"{table.title(left_column)} and {table.title(right_column)}"
            table.source.found.append(f"{table.rows:,} pairs in {where}")
            yield _ListedPairs(table, (left_column, right_column), left, right, edge, revision_of(given))

    def _warn_of_unknown(self, pairs: _ListedPairs) -> None:
        unknown = np.flatnonzero((pairs.left < 0) | (pairs.right < 0))
        if len(unknown):
            row = int(unknown[0])
            end = 0 if pairs.left[row] < 0 else 1
            complaint = (self.lefts, self.rights)[end].complaint(pairs.spelt(unknown[:1])[0][end])
            more = f", and so do ids in {len(unknown) - 1:,} more rows" if len(unknown) > 1 else ""
            self.draft.warnings.append(pairs.table.error(row, complaint + more).args[0])

    def required_and_forbidden(self, whole: WholeInput | None) -> tuple[np.ndarray, np.ndarray]:
        """Return masks of the edges. If files of different revisions name a pair, the later one decides."""
        required = np.full(len(self.draft.left), -1)  # the latest revision that says so
        forbidden = np.full(len(self.draft.left), -1)
        if whole:
            forbidden[whole.is_forbidden] = 0
        for pairs in self.pairs("forbid", each_of(self.flags.forbid)):
            self._warn_of_unknown(pairs)
            np.maximum.at(forbidden, pairs.edge[pairs.edge >= 0], pairs.revision)
            self.draft.tell(pairs.table.source)
        for pairs in self.pairs("require", each_of(self.flags.require)):
            side_tables.vertices(pairs.table, pairs.columns[0], self.lefts)
            side_tables.vertices(pairs.table, pairs.columns[1], self.rights)
            is_impossible = np.append(forbidden == pairs.revision, True)[pairs.edge]
            if is_impossible.any():
                row = int(is_impossible.argmax())
                left, right = pairs.spelt(np.array([row]))[0]
                cause = "required, but is no edge" if pairs.edge[row] < 0 else "both required and forbidden"
                raise pairs.table.error(row, f"the pair {left!r}, {right!r} is {cause}")
            np.maximum.at(required, pairs.edge, pairs.revision)
            self.draft.tell(pairs.table.source)
        return required > forbidden, forbidden > required

    def earlier(self, whole: WholeInput | None) -> KeepEarlierPairs | None:
        if self.flags.previous is None:
            return None
        earlier = whole.is_earlier.copy() if whole else np.zeros(len(self.draft.left), bool)
        elsewhere = whole.earlier - int(earlier.sum()) if whole else 0
        vanished: dict[tuple[str, str], None] = {}
        for pairs in self.pairs("previous", files_of_pairs(self.flags)["previous"]):
            self.draft.warnings += pairs.table.source.warnings
            earlier[pairs.edge[pairs.edge >= 0]] = True
            vanished |= dict.fromkeys(pairs.spelt(np.flatnonzero(pairs.edge < 0)))
        if vanished:
            named = "; ".join(f"{left!r}, {right!r}" for left, right in list(vanished)[:_NAMED])
            more = f"; and {len(vanished) - _NAMED:,} more" if len(vanished) > _NAMED else ""
            self.draft.warnings.append(f"{len(vanished):,} of the earlier pairs are no longer edges: {named}{more}")
        return KeepEarlierPairs(np.flatnonzero(earlier), tuple(vanished), self.flags.move_cost or 0.0, elsewhere)


def is_assignment(given: Given, table: InputTable) -> bool:
    """Return whether a table is the pairs of a run, whose further columns switch no row off."""
    is_from_run = (
        path_of(given).name.startswith(("assignment.", "part-")) if is_path(given) else hasattr(given, "summary")
    )
    return is_from_run and [table.name(0), table.name(1)] == ["left", "right"]


def files_of_pairs(flags: Flags) -> dict[str, list[Given]]:
    """Return the files or tables of each flag that lists pairs."""
    earlier = [file for given in each_of(flags.previous) for file in _assignments(given)]
    return {"require": each_of(flags.require), "forbid": each_of(flags.forbid), "previous": earlier}


def _assignments(previous: Given) -> list[Given]:
    """Return the tables of pairs that `--previous` gives. A run folder has them in one file or in several parts."""
    if not is_path(previous) or not path_of(previous).is_dir():
        return [previous]
    run = path_of(previous)
    paths = [run / f"assignment.{suffix}" for suffix in TABLE_FORMATS if (run / f"assignment.{suffix}").is_file()]
    paths = paths[:1] or sorted((run / "assignment").glob("part-*"), key=str)
    is_incomplete = isinstance(run, BucketPath) and not (run / "summary.json").is_file()
    if not paths or is_incomplete:
        raise InputError(f"--previous {previous} holds no finished run")
    return list(paths)
