"""Turn the flags of the rules into limits, required and forbidden pairs, and the earlier pairs to keep."""

import dataclasses
import numbers
import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mpcalloc.model import rules
from mpcalloc.model.limits import UNLIMITED, Bound, Limit
from mpcalloc.model.objective import KeepEarlierPairs, Objective
from mpcalloc.model.problem import Problem, distinct_pairs, pair_keys, positions_of
from mpcalloc.model.tables import TABLE_FORMATS
from mpcalloc.model.vertices import Labels, VertexSet
from mpcalloc.read import amounts, frames, headings, ids, rule_columns, side_tables
from mpcalloc.read.account import listed
from mpcalloc.read.draft import Draft
from mpcalloc.read.flags import GROUP_CAPACITY, MINIMUM, MINIMUM_DEMAND, AmountKind, Flags, Given, each_of, is_path
from mpcalloc.read.grid import numpy, texts
from mpcalloc.read.side_tables import Known
from mpcalloc.read.tables import InputTable
from mpcsim import InputError
from mpcsim.storage import BucketPath, path_of

_WORDS = {  # in the name of a rule's sheet, or of its column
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

    def spelt(self, rows: np.ndarray) -> list[tuple[str, str]]:
        left, right = (ids.as_text(ids.take(self.table.column(column), rows)).to_pylist() for column in self.columns)
        return list(zip(left, right, strict=True))


def with_rules(draft: Draft, flags: Flags, capacities: Given, objective: str) -> Problem:
    """Finish a draft with its rules. `capacities` is their table, in which the minimums may stand too."""
    _adopt_unused(draft)
    if draft.scores is None:
        draft.left, draft.right = distinct_pairs(draft.left, draft.right)
    reader = _RuleReader(draft, flags)
    limits = tuple(_limits(reader, draft, flags, capacities))
    required, forbidden = reader.required_and_forbidden()
    earlier = reader.earlier()
    return dataclasses.replace(
        draft.finished(),
        limits=limits,
        objective=Objective.named(objective, bool(draft.score_name), earlier),
        required=np.flatnonzero(required),
        forbidden=np.flatnonzero(forbidden),
        rule_flags=tuple(flags.rules),
    )


def _limits(reader: "_RuleReader", draft: Draft, flags: Flags, capacities: Given) -> Iterator[Limit]:
    """Define each rule as a limit. This is the only code that knows which flag stands for which rule."""
    yield Limit(rules.DEMAND, "left", reader.lower_bounds(MINIMUM_DEMAND, flags.demands, draft.demands), draft.demands)
    yield Limit(rules.CAPACITY, "right", reader.lower_bounds(MINIMUM, capacities, draft.capacities), draft.capacities)
    if flags.groups is not None:
        groups = reader.labels("groups", "group", reader.rights)
        yield Limit(rules.GROUP, "right", most=reader.group_capacities(groups), groups=groups)
    if flags.clashes is not None:
        yield Limit(rules.CLASH, "left", most=1, split_by=reader.labels("clashes", "period", reader.rights))
    if flags.kind_limit is not None:
        kinds = reader.labels("kinds", "kind", reader.lefts)
        yield Limit(rules.KIND, "right", most=min(flags.kind_limit, UNLIMITED), split_by=kinds)


def _adopt_unused(draft: Draft) -> None:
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


class _RuleReader:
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
        return side_tables.open_table(given, flag, self.flags, _WORDS[flag], known)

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
            return amounts.settle(self.draft, given, kind, default, self.flags)
        if isinstance(given, np.ndarray | list) and np.ndim(given) == 1:
            given = dict(enumerate(given))
        return self._amounts(given, kind, known, default)

    def group_capacities(self, groups: Labels) -> Bound:
        default = UNLIMITED if self.flags.group_capacity is None else min(self.flags.group_capacity, UNLIMITED)
        if self.flags.group_capacities is None:
            return default
        known = Known("group", texts(list(groups.names)), self.flags.ignore_case)
        return self._amounts(self.flags.group_capacities, GROUP_CAPACITY, known, default)

    def labels(self, flag: str, what: str, known: Known) -> Labels:
        """Read each vertex's group, period or kind. A vertex with a blank label, or with no row, has none."""
        of = np.full(len(known.names), -1)
        tables = (self._open(flag, given, known) for given in each_of(getattr(self.flags, flag)))
        parts = [_labelled_rows(table, flag, what, known) for table in tables if table.rows]
        if not parts:
            return Labels(of, ())
        vertex = np.concatenate([part.vertex for part in parts])
        part_of_row = np.repeat(np.arange(len(parts)), [len(part.vertex) for part in parts])
        own_row = np.concatenate([np.arange(len(part.vertex)) for part in parts])

        def error(row: int, cause: str) -> InputError:
            return parts[part_of_row[row]].table.error(int(own_row[row]), cause)

        label, side = ids.number(pa.concat_arrays([part.label for part in parts]), what, error)
        label, side, cased = ids.unified(label, side, self.flags.ignore_case)
        source = parts[-1].table.source
        if cased:
            source.warn(f"{cased[0]!r} and {cased[1]!r} are read as two; --ignore-case makes them one {what}")
        names = ids.text_of(side).to_pylist()
        if (several := rule_columns.label_that_lists_several(names)) is not None:
            doubt = f"{names[several]!r} is read as one {what}, but may list several; a vertex can have only one"
            self.draft.warnings.append(error(int((label == several).argmax()), doubt).args[0])
        of[vertex[::-1]] = label[::-1]
        if (differs := of[vertex] != label).any():
            row = int(differs.argmax())
            both = f"{names[of[vertex[row]]]!r} and {names[label[row]]!r}"
            raise error(row, f"{known.names[vertex[row]].as_py()!r} is in two {what}s, {both}; it may have one")
        for part in parts:
            self.draft.tell(part.table.source)
        return Labels(of, tuple(names))

    def _pairs(self, flag: str, files: list[Given]) -> Iterator[_ListedPairs]:
        """Yield the pairs of each file that has any rows."""
        for given in files:
            table = self._open(flag, given, self.lefts, self.rights)
            if not table.rows:
                continue
            left_column = side_tables.id_column(table, self.lefts)
            right_column = side_tables.id_column(table, self.rights, left_column)
            table = rule_columns.rows_that_apply(table, flag, (left_column, right_column))
            left = self.lefts.find(table.column(left_column))
            right = self.rights.find(table.column(right_column))
            edge = positions_of(pair_keys(self.draft.left, self.draft.right), pair_keys(left.clip(0), right.clip(0)))
            edge[(left < 0) | (right < 0)] = -1
            where = f"{table.title(left_column)} and {table.title(right_column)}"
            table.source.found.append(f"{table.rows:,} pairs in {where}")
            yield _ListedPairs(table, (left_column, right_column), left, right, edge)

    def _warn_of_unknown(self, pairs: _ListedPairs) -> None:
        unknown = np.flatnonzero((pairs.left < 0) | (pairs.right < 0))
        if len(unknown):
            row = int(unknown[0])
            end = 0 if pairs.left[row] < 0 else 1
            complaint = (self.lefts, self.rights)[end].complaint(pairs.spelt(unknown[:1])[0][end])
            more = f", and so do ids in {len(unknown) - 1:,} more rows" if len(unknown) > 1 else ""
            self.draft.warnings.append(pairs.table.error(row, complaint + more).args[0])

    def required_and_forbidden(self) -> tuple[np.ndarray, np.ndarray]:
        required = np.zeros(len(self.draft.left), bool)
        forbidden = np.zeros(len(self.draft.left), bool)
        for pairs in self._pairs("forbid", each_of(self.flags.forbid)):
            self._warn_of_unknown(pairs)
            forbidden[pairs.edge[pairs.edge >= 0]] = True
            self.draft.tell(pairs.table.source)
        for pairs in self._pairs("require", each_of(self.flags.require)):
            side_tables.vertices(pairs.table, pairs.columns[0], self.lefts)
            side_tables.vertices(pairs.table, pairs.columns[1], self.rights)
            is_impossible = np.append(forbidden, True)[pairs.edge]
            if is_impossible.any():
                row = int(is_impossible.argmax())
                left, right = pairs.spelt(np.array([row]))[0]
                cause = "required, but is no edge" if pairs.edge[row] < 0 else "both required and forbidden"
                raise pairs.table.error(row, f"the pair {left!r}, {right!r} is {cause}")
            required[pairs.edge] = True
            self.draft.tell(pairs.table.source)
        return required, forbidden

    def earlier(self) -> KeepEarlierPairs | None:
        if self.flags.previous is None:
            return None
        earlier = np.zeros(len(self.draft.left), bool)
        vanished: dict[tuple[str, str], None] = {}
        files = [file for given in each_of(self.flags.previous) for file in _assignments(given)]
        for pairs in self._pairs("previous", files):
            self.draft.warnings += pairs.table.source.warnings
            earlier[pairs.edge[pairs.edge >= 0]] = True
            vanished |= dict.fromkeys(pairs.spelt(np.flatnonzero(pairs.edge < 0)))
        if vanished:
            named = "; ".join(f"{left!r}, {right!r}" for left, right in list(vanished)[:_NAMED])
            more = f"; and {len(vanished) - _NAMED:,} more" if len(vanished) > _NAMED else ""
            self.draft.warnings.append(f"{len(vanished):,} of the earlier pairs are no longer edges: {named}{more}")
        return KeepEarlierPairs(np.flatnonzero(earlier), tuple(vanished), self.flags.move_cost or 0.0)


def _assignments(previous: Given) -> list[Given]:
    """A run folder has its pairs in one file, or in parts."""
    if not is_path(previous) or not path_of(previous).is_dir():
        return [previous]
    run = path_of(previous)
    paths = [run / f"assignment.{suffix}" for suffix in TABLE_FORMATS if (run / f"assignment.{suffix}").is_file()]
    paths = paths[:1] or sorted((run / "assignment").glob("part-*"), key=str)
    is_incomplete = isinstance(run, BucketPath) and not (run / "summary.json").is_file()
    if not paths or is_incomplete:
        raise InputError(f"--previous {previous} holds no finished run")
    return list(paths)


class _LabelledRows(NamedTuple):
    table: InputTable  # only its rows that have a label
    vertex: np.ndarray
    label: pa.Array


def _labelled_rows(table: InputTable, flag: str, what: str, known: Known) -> _LabelledRows:
    id_column = side_tables.id_column(table, known)
    column = _label_column(table, id_column, flag, what)
    rule_columns.warn_of_unused_marks(table, (id_column, column))
    table.source.found.append(f"ids are column {table.title(id_column)} and {what}s {table.title(column)}")
    vertex = side_tables.vertices(table, id_column, known)
    cells = pc.utf8_trim_whitespace(ids.as_text(table.column(column)))
    rows = np.flatnonzero(numpy(pc.binary_length(cells)))
    return _LabelledRows(table.only(rows), vertex[rows], ids.take(cells, rows))


def _label_column(table: InputTable, id_column: int, flag: str, what: str) -> int:
    others = [column for column in side_tables.filled_columns(table) if column != id_column]
    exact = [column for column in others if table.name(column).casefold() == what]
    named = [column for column in others if _WORDS[flag].search(table.name(column))]
    for fitting in (others, exact, named):
        if len(fitting) == 1:
            return fitting[0]
    raise table.source.error(f"more than one column could hold the {what}; head the one to use {what!r}")
