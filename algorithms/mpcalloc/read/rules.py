"""Read the rules of a problem whose edges and capacities have been read."""

import dataclasses
import numbers
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mpcalloc.model.problem import MAX_CAPACITY, Labels, Problem, Rules, Side
from mpcalloc.read import amounts, frames, headings, ids, rule_columns, side_tables
from mpcalloc.read.account import listed
from mpcalloc.read.flags import Flags, each_of
from mpcalloc.read.grid import numpy, texts
from mpcalloc.read.side_tables import Known
from mpcalloc.read.tables import Table
from mpcsim import InputError

_WORDS = {  # in the name of a rule's sheet, or of its column
    "require": re.compile(r"requir|must|fixed|assigned", re.I),
    "forbid": re.compile(r"forbid|conflict|exclu|never|banned", re.I),
    "previous": re.compile(r"previous|earlier|assignment", re.I),
    "groups": headings.GROUP,
    "clashes": re.compile(r"clash|period|time|slot|session|day", re.I),
    "kinds": re.compile(r"kind|type|gender|year|categor|team|major", re.I),
}
_NAMED = 3  # pairs in a warning


class Pairs(NamedTuple):
    table: Table
    columns: tuple[int, int]
    left: np.ndarray  # -1 for an id that matches nothing
    right: np.ndarray
    edge: np.ndarray  # -1 for a pair that is none

    def spelt(self, rows: np.ndarray) -> list[tuple[str, str]]:
        left, right = (ids.as_text(ids.take(self.table.column(column), rows)).to_pylist() for column in self.columns)
        return list(zip(left, right, strict=True))


def read_rules(problem: Problem, flags: Flags, capacities: Any) -> Rules:
    """`capacities` is where those came from, since the minimums may stand beside them."""
    _adopt_idle(problem)
    reader = _Reader(problem, flags)
    problem.minimums = reader.minimums(capacities)
    rules = problem.ruled()
    groups = reader.labels("groups", "group", reader.rights)
    required, forbidden = reader.required_and_forbidden()
    earlier, vanished = reader.earlier()
    return dataclasses.replace(
        rules,
        required=required,
        forbidden=forbidden,
        groups=groups,
        group_capacities=reader.group_capacities(groups),
        periods=reader.labels("clashes", "period", reader.rights),
        kinds=reader.labels("kinds", "kind", reader.lefts),
        kind_limit=MAX_CAPACITY if flags.kind_limit is None else flags.kind_limit,
        earlier=earlier,
        vanished=vanished,
        move_cost=flags.move_cost or 0.0,
        flags=tuple(flags.rules),
    )


def _adopt_idle(problem: Problem) -> None:
    """Rules hold for the right vertices that only the capacities name, so those become vertices like the rest."""
    if problem.idle is None or not len(problem.idle[1]):
        return
    names, capacities = problem.idle
    present = problem.rights.present(problem.right)
    kept = np.flatnonzero(present)
    problem.right = (np.cumsum(present, dtype=np.int32) - 1)[problem.right]
    problem.capacities = np.append(problem.capacity_array()[kept], capacities)
    if isinstance(problem.rights.ids, pa.Array):
        joined = pa.concat_arrays([ids.take(problem.rights.ids, kept), names])
    else:
        joined = np.append(problem.rights.named(kept).astype(object), np.array(names.to_pylist(), object))
    problem.rights = Side(len(joined), joined)
    problem.idle = None


class _Reader:
    def __init__(self, problem: Problem, flags: Flags) -> None:
        self.problem = problem
        self.flags = flags
        self.lefts = self._known("left")
        self.rights = self._known("right")

    def _known(self, name: str) -> Known:
        side, ends = self.problem.side(name)
        return Known(name, ids.text_of(side), self.flags.ignore_case, side.present(ends))

    def _open(self, flag: str, given: Any, *known: Known) -> Table:
        return side_tables.open_table(given, flag, self.flags, _WORDS[flag], known)

    def _amounts(self, given: Any, kind: amounts.Kind, known: Known, default: int) -> np.ndarray:
        if isinstance(given, Mapping | list) or frames.is_a(given, "pandas", "Series"):
            given = side_tables.from_object(given, kind.plural.replace(" ", "_"), ["id", kind.name])
        found = amounts.read_amounts(given, kind, self.flags, known.names[:1000])
        places = known.find(found.ids)
        for unknown in np.flatnonzero(places < 0)[:1].tolist():
            raise found.table.error(int(found.rows[unknown]), known.complaint(found.ids[unknown].as_py()))
        values = np.full(len(known.names), min(default, MAX_CAPACITY))
        values[places] = found.values
        self.problem.tell(found.table.source)
        return values

    def minimums(self, capacities: Any) -> np.ndarray:
        problem = self.problem
        flags = self.flags
        given = capacities if flags.minimums is None and flags.minimum_column is not None else flags.minimums
        is_array = isinstance(given, np.ndarray | list) and np.ndim(given) == 1
        if "minimum" in flags.columns_beside_edges:
            minimums = problem.minimums
        elif given is None or isinstance(given, numbers.Number):
            minimums = amounts.settle(problem, given, amounts.MINIMUM, flags.minimum or 0, flags)
        else:
            given = dict(enumerate(given)) if is_array else given
            minimums = self._amounts(given, amounts.MINIMUM, self.rights, flags.minimum or 0)
        minimums = np.where(problem.rights.present(problem.right), minimums, 0)
        closed = np.flatnonzero((minimums > 0) & (problem.capacity_array() == 0))
        if len(closed):
            minimums[closed] = 0
            names = listed([repr(name) for name in ids.take(self.rights.names, closed).to_pylist()])
            problem.warnings.append(f"a capacity of 0 closes a right vertex, so the minimum is waived for {names}")
        for v in np.flatnonzero(minimums > problem.capacity_array())[:1].tolist():
            raise InputError(
                f"the minimum of {self.rights.names[v].as_py()!r} is {minimums[v]:,}, above its capacity of "
                f"{problem.capacity_array()[v]:,}"
            )
        return minimums

    def group_capacities(self, groups: Labels) -> np.ndarray:
        given = self.flags.group_capacities
        default = MAX_CAPACITY if self.flags.group_capacity is None else self.flags.group_capacity
        if given is None:
            return np.full(len(groups.names), min(default, MAX_CAPACITY))
        known = Known("group", texts(groups.names), self.flags.ignore_case)
        return self._amounts(given, amounts.GROUP_CAPACITY, known, default)

    def labels(self, flag: str, what: str, known: Known) -> Labels:
        """Read each vertex's group, period or kind. A vertex with a blank label, or with no row, has none."""
        of = np.full(len(known.names), -1)
        tables = (self._open(flag, given, known) for given in each_of(getattr(self.flags, flag)))
        parts = [_labelled_rows(table, flag, what, known) for table in tables if table.rows]
        if not parts:
            return Labels(of, [])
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
        names = side.ids.to_pylist()
        if (several := rule_columns.label_that_lists_several(names)) is not None:
            doubt = f"{names[several]!r} is read as one {what}, but may list several; a vertex can have only one"
            self.problem.warnings.append(error(int((label == several).argmax()), doubt).args[0])
        of[vertex[::-1]] = label[::-1]
        if (differs := of[vertex] != label).any():
            row = int(differs.argmax())
            both = f"{names[of[vertex[row]]]!r} and {names[label[row]]!r}"
            raise error(row, f"{known.names[vertex[row]].as_py()!r} is in two {what}s, {both}; it may have one")
        for part in parts:
            self.problem.tell(part.table.source)
        return Labels(of, names)

    def _pairs(self, flag: str, files: list[Any]) -> Iterator[Pairs]:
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
            edge = np.where((left < 0) | (right < 0), -1, self.problem.edge_rows(left.clip(0), right.clip(0)))
            where = f"{table.title(left_column)} and {table.title(right_column)}"
            table.source.found.append(f"{table.rows:,} pairs in {where}")
            yield Pairs(table, (left_column, right_column), left, right, edge)

    def _warn_of_unknown(self, pairs: Pairs) -> None:
        unknown = np.flatnonzero((pairs.left < 0) | (pairs.right < 0))
        for row in unknown[:1].tolist():
            end = 0 if pairs.left[row] < 0 else 1
            complaint = (self.lefts, self.rights)[end].complaint(pairs.spelt(unknown[:1])[0][end])
            more = f", and so do ids in {len(unknown) - 1:,} more rows" if len(unknown) > 1 else ""
            self.problem.warnings.append(pairs.table.error(row, complaint + more).args[0])

    def required_and_forbidden(self) -> tuple[np.ndarray, np.ndarray]:
        required = np.zeros(len(self.problem.left), bool)
        forbidden = np.zeros(len(self.problem.left), bool)
        for pairs in self._pairs("forbid", each_of(self.flags.forbid)):
            self._warn_of_unknown(pairs)
            forbidden[pairs.edge[pairs.edge >= 0]] = True
            self.problem.tell(pairs.table.source)
        for pairs in self._pairs("require", each_of(self.flags.require)):
            side_tables.vertices(pairs.table, pairs.columns[0], self.lefts)
            side_tables.vertices(pairs.table, pairs.columns[1], self.rights)
            for row in np.flatnonzero(np.append(forbidden, True)[pairs.edge])[:1].tolist():
                left, right = pairs.spelt(np.array([row]))[0]
                cause = "required, but is no edge" if pairs.edge[row] < 0 else "both required and forbidden"
                raise pairs.table.error(row, f"the pair {left!r}, {right!r} is {cause}")
            required[pairs.edge] = True
            self.problem.tell(pairs.table.source)
        return required, forbidden

    def earlier(self) -> tuple[np.ndarray | None, tuple[tuple[str, str], ...]]:
        if self.flags.previous is None:
            return None, ()
        earlier = np.zeros(len(self.problem.left), bool)
        vanished: dict[tuple[str, str], None] = {}
        files = [file for given in each_of(self.flags.previous) for file in _assignments(given)]
        for pairs in self._pairs("previous", files):
            self.problem.warnings += pairs.table.source.warnings
            earlier[pairs.edge[pairs.edge >= 0]] = True
            vanished |= dict.fromkeys(pairs.spelt(np.flatnonzero(pairs.edge < 0)))
        if vanished:
            named = "; ".join(f"{left!r}, {right!r}" for left, right in list(vanished)[:_NAMED])
            more = f"; and {len(vanished) - _NAMED:,} more" if len(vanished) > _NAMED else ""
            self.problem.warnings.append(f"{len(vanished):,} of the earlier pairs are no longer edges: {named}{more}")
        return earlier, tuple(vanished)


def _assignments(previous: Any) -> list[Any]:
    """A run folder has its pairs in one file, or in parts."""
    if not isinstance(previous, str | os.PathLike) or not Path(previous).is_dir():
        return [previous]
    paths = sorted(Path(previous).glob("assignment.csv")) or sorted(Path(previous).glob("assignment/part-*.csv"))
    if not paths:
        raise InputError(f"--previous {previous} holds no finished run")
    return list(paths)


class _LabelledRows(NamedTuple):
    table: Table  # only its rows that have a label
    vertex: np.ndarray
    label: Any  # as text


def _labelled_rows(table: Table, flag: str, what: str, known: Known) -> _LabelledRows:
    id_column = side_tables.id_column(table, known)
    column = _label_column(table, id_column, flag, what)
    rule_columns.warn_of_unused_marks(table, (id_column, column))
    table.source.found.append(f"ids are column {table.title(id_column)} and {what}s {table.title(column)}")
    vertex = side_tables.vertices(table, id_column, known)
    cells = pc.utf8_trim_whitespace(ids.as_text(table.column(column)))
    rows = np.flatnonzero(numpy(pc.binary_length(cells)))
    return _LabelledRows(table.only(rows), vertex[rows], ids.take(cells, rows))


def _label_column(table: Table, id_column: int, flag: str, what: str) -> int:
    others = [column for column in side_tables.filled_columns(table) if column != id_column]
    exact = [column for column in others if table.name(column).casefold() == what]
    named = [column for column in others if _WORDS[flag].search(table.name(column))]
    for fitting in (others, exact, named):
        if len(fitting) == 1:
            return fitting[0]
    raise table.source.error(f"more than one column could hold the {what}; head the one to use {what!r}")
