"""Read the groups, the periods or the kinds of one side's vertices. Each of those is a *label*.

A vertex may have several labels, in a row each. The labels are then dealt into *layers*, so that no vertex has two in
one layer. Each layer becomes a limit of its own.
"""

import itertools
import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mpcalloc.model.problem import distinct_pairs
from mpcalloc.model.vertices import Labels
from mpcalloc.read import ids, rule_columns, side_tables
from mpcalloc.read.draft import Draft
from mpcalloc.read.grid import numpy
from mpcalloc.read.side_tables import Known
from mpcalloc.read.tables import InputTable
from mpcsim import InputError


class _LabelledRows(NamedTuple):
    table: InputTable  # only its rows that have a label
    vertex: np.ndarray  # -1 for an id that matches nothing
    label: pa.Array


def read_labels(
    draft: Draft, tables: list[tuple[InputTable, int]], what: str, heading: re.Pattern[str], known: Known
) -> list[Labels]:
    """Return at least one layer. A vertex with a blank label, or with no row, has none.

    Each table comes with its revision. A vertex has only the labels of the latest revision that gives it any.
    """
    parts = [_labelled_rows(draft, table, what, heading, known) for table, _ in tables]
    if not parts:
        return [Labels(np.full(len(known.names), -1), ())]
    part_of_row = np.repeat(np.arange(len(parts)), [len(part.vertex) for part in parts])
    own_row = np.concatenate([np.arange(len(part.vertex)) for part in parts])

    def error(row: int, cause: str) -> InputError:
        return parts[part_of_row[row]].table.error(int(own_row[row]), cause)

    label, side = ids.number(pa.concat_arrays([part.label for part in parts]), what, error)
    label, side, cased = ids.unified(label, side, known.ignore_case)
    if cased:
        parts[-1].table.source.warn(
            f"{cased[0]!r} and {cased[1]!r} are read as two; --ignore-case makes them one {what}"
        )
    names = ids.text_of(side).to_pylist()
    if (several := rule_columns.label_that_lists_several(names)) is not None:
        doubt = f"{names[several]!r} is read as one {what}, but may list several; give each of them a row of its own"
        draft.warnings.append(error(int((label == several).argmax()), doubt).args[0])
    for part in parts:
        draft.tell(part.table.source)
    vertex = np.concatenate([part.vertex for part in parts])
    revision = np.array([own for _, own in tables])[part_of_row]
    latest = np.zeros(len(known.names) + 1, int)
    np.maximum.at(latest, vertex, revision)
    counts = (vertex >= 0) & (revision == latest[vertex])
    vertex, label = distinct_pairs(vertex[counts], label[counts])
    layer_of = _layers(vertex, label, names)
    layers = []
    for layer in range(int(layer_of.max(initial=0)) + 1):
        of = np.full(len(known.names), -1)
        is_here = layer_of[label] == layer
        of[vertex[is_here]] = label[is_here]
        layers.append(Labels(of, tuple(names)))
    return layers


def _layers(vertex: np.ndarray, label: np.ndarray, names: list[str]) -> np.ndarray:
    """Give each label, in order of name, the first layer that has no label of one of its vertices."""
    has_several = np.bincount(vertex)[vertex] > 1
    rows = zip(vertex[has_several].tolist(), label[has_several].tolist(), strict=True)
    together = {tuple(own for _, own in group) for _, group in itertools.groupby(rows, lambda row: row[0])}
    rivals = defaultdict[int, set[int]](set)
    for labels in together:
        for own in labels:
            rivals[own].update(labels)
    chosen: dict[int, int] = {}
    for own in sorted(rivals, key=names.__getitem__):
        taken = {chosen[rival] for rival in rivals[own] if rival in chosen}
        chosen[own] = next(layer for layer in itertools.count() if layer not in taken)
    layers = np.zeros(len(names), int)
    layers[list(chosen)] = list(chosen.values())
    return layers


def _labelled_rows(draft: Draft, table: InputTable, what: str, heading: re.Pattern[str], known: Known) -> _LabelledRows:
    id_column = side_tables.id_column(table, known)
    column = _label_column(table, id_column, what, heading)
    rule_columns.warn_of_unused_marks(table, (id_column, column))
    table.source.found.append(f"ids are column {table.title(id_column)} and {what}s {table.title(column)}")
    vertex = known.find(table.column(id_column))
    unknown = np.flatnonzero(vertex < 0)
    if len(unknown):
        cell = side_tables.cell(table, id_column, int(unknown[0]))
        if len(unknown) == len(vertex) or not cell:
            raise table.error(int(unknown[0]), known.complaint(cell))
        more = f", as are {len(unknown) - 1:,} more rows" if len(unknown) > 1 else ""
        doubt = f"{known.complaint(cell)}; its {what} is not used{more}"
        draft.warnings.append(table.error(int(unknown[0]), doubt).args[0])
    cells = pc.utf8_trim_whitespace(ids.as_text(table.column(column)))
    rows = np.flatnonzero(numpy(pc.binary_length(cells)))
    return _LabelledRows(table.only(rows), vertex[rows], ids.take(cells, rows))


def _label_column(table: InputTable, id_column: int, what: str, heading: re.Pattern[str]) -> int:
    others = [column for column in side_tables.filled_columns(table) if column != id_column]
    exact = [column for column in others if table.name(column).casefold() == what]
    named = [column for column in others if heading.search(table.name(column))]
    for fitting in (others, exact, named):
        if len(fitting) == 1:
            return fitting[0]
    raise table.source.error(f"more than one column could hold the {what}; head the one to use {what!r}")
