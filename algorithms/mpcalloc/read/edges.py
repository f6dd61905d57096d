"""Build a problem from a table whose layout is known, with an edge for each cell that names one."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mpcalloc.model.vertices import VertexSet
from mpcalloc.read import headings, ids, lists, scores, tableau, unusual_ids, unusual_rows, words
from mpcalloc.read.advice import NOTHING, advised, offer
from mpcalloc.read.description import account, drawn, some
from mpcalloc.read.draft import Draft, Origin
from mpcalloc.read.flags import Flags
from mpcalloc.read.grid import Cells, numpy, texts
from mpcalloc.read.layouts.decision import decide
from mpcalloc.read.margins import refuse_repeated_header
from mpcalloc.read.matrices import read_matrix
from mpcalloc.read.tables import InputTable, TableShape
from mpcsim import InputError

_MISSING = "^(na|nan|null)$"
_NO_CHOICE = r"^(|-+|–|—|n/a|none( of (these|the above))?|no (choice|preference))$"


def read_table(table: InputTable, flags: Flags) -> Draft:
    if not table.rows and table.header is None:
        nothing = pa.nulls(0, pa.large_string())
        return Draft(np.empty(0, np.int32), np.empty(0, np.int32), VertexSet(0, nothing), VertexSet(0, nothing))
    if margins := tableau.find(table, flags):
        problem = read_table(margins.cells, margins.flags)
        margins.give(problem, flags)
        return problem
    shape = decide(table, flags)
    table = _without_idle_rows(table, shape)
    read = read_matrix if shape.kind == "matrix" and not shape.split else _read_rows
    try:
        problem = read(table, shape, flags)
    except InputError as error:
        if table.source.is_in_doubt:
            for line in ("The layout was guessed, as follows:", *drawn(table, shape, flags)):
                error.add_note(line)
        raise
    problem.reading = account(table, shape, flags, problem)
    problem.grid = () if table.source.is_shard or table.in_python else tuple(drawn(table, shape, flags))
    return problem


def _without_idle_rows(table: InputTable, shape: TableShape) -> InputTable:
    """Leave out the rows with no left id and no right id, such as those of a legend beside the table."""
    if shape.left is None or all(table.sample(shape.left)) or table.width - len(table.parts) < 3:
        return table
    idle = np.flatnonzero(numpy(pc.binary_length(ids.as_text(table.column(shape.left)))) == 0)
    for column in shape.rights:
        idle = idle[numpy(pc.binary_length(ids.as_text(table.read(column, idle)))) == 0]
    if not len(idle):
        return table
    table.source.found.append(f"{some(len(idle), 'row')} with no ids passed over")
    return table.only(np.setdiff1d(np.arange(table.rows), idle))


def _read_rows(table: InputTable, shape: TableShape, flags: Flags) -> Draft:
    assert shape.left is not None
    rights = (
        f"right is {table.title(shape.rights[0])}" if shape.kind == "pairs" else "the rest of a row lists right ids"
    )
    if shape.kind == "choices":
        rights = f"the choices, best first, are {', '.join(map(table.title, shape.rights))}"
    table.source.found.append(f"left is column {table.title(shape.left)} and {rights}")
    used = [*table.find_all(flags.value_columns, "the flag"), *table.find_all(flags.keep, "--keep")]
    table.say_ignored(shape.left, shape.gate, *shape.rights, *used)

    def error(row: int, cause: str) -> InputError:
        if cause == "the right id is missing" and shape.kind == "pairs" and table.header is not None:
            cause = advised(table.source, cause, {"no_edge": NOTHING})
        if cause == "the left id is missing" and shape.kind == "pairs" and row:
            cause += "; if it is the one above, write it in each row"
        if row == 0 and table.may_have_title:
            cause += "; if this is a title, start it with #"
        return table.error(row, cause)

    with ThreadPoolExecutor(1) as pool:
        numbering = pool.submit(lambda: ids.number(table.column(shape.left), "left", error))
        try:
            rows, places, right, right_side = _right_ends(table, shape, flags, error)
        finally:
            left, lefts = numbering.result()
    refuse_repeated_header(table, shape, left, lefts)
    unusual_rows.warn_of_first_row(table, shape, left, rows, right)
    unusual_rows.warn_of_unusual_rows(
        table, shape, left, lefts, has_lists=shape.kind == "pairs" and len(right) > table.rows
    )
    unusual_ids.warn_of_unusual_ids(table, shape, flags, right, right_side)
    if rows is not None and not lefts.complete:  # so that one who chose nothing is still a client
        present, left = np.unique(left, return_inverse=True)
        left = left.astype(np.int32)
        lefts = VertexSet(len(present), present)
    problem = Draft(left if rows is None else left[rows], right, lefts, right_side)
    problem.origin = Origin(table, np.arange(table.rows if flags.keep else 0), left, lefts)
    problem.rows = rows
    problem.id_types = _id_types(table, {"left": shape.left, "right": shape.rights[0]}) if table.typed else {}
    scores.from_columns(problem, table, flags, places if shape.kind == "choices" else None)
    return problem


def _id_types(table: InputTable, columns: dict[str, int]) -> dict[str, str]:
    """Return the type of each side's column, if that is an integer type."""
    samples = {side: table.read(column, np.arange(min(table.rows, 1))) for side, column in columns.items()}
    types = {side: str(cells.dtype if isinstance(cells, np.ndarray) else cells.type) for side, cells in samples.items()}
    return {side: name for side, name in types.items() if name.startswith(("int", "uint")) and name[-1].isdigit()}


class _RightIds(NamedTuple):
    """Return each edge's right id, row and place among the right columns. None means that there is only one."""

    values: Any
    rows: Any = None
    places: Any = None

    def only(self, kept: np.ndarray) -> "_RightIds":
        places = None if self.places is None else self.places[kept]
        return _RightIds(ids.take(self.values, kept), kept if self.rows is None else self.rows[kept], places)

    def numbered(self, error: ids.Complaint) -> tuple[np.ndarray, VertexSet]:
        rows = self.rows
        return ids.number(
            self.values, "right", lambda edge, cause: error(edge if rows is None else int(rows[edge]), cause)
        )


def _right_ends(
    table: InputTable, shape: TableShape, flags: Flags, error: ids.Complaint
) -> tuple[Any, Any, np.ndarray, VertexSet]:
    """Return each edge's row and place as in `_RightIds`, its right vertex, and the set of those vertices."""
    found = _RightIds(table.column(shape.rights[0])) if shape.kind == "pairs" else _filled_cells(table, shape, flags)
    found = _with_lists_split(table, shape, flags, found)
    if shape.kind == "pairs" and (no_edge := _no_edges(table, shape, flags, found.values, found.rows)).any():
        found = found.only(np.flatnonzero(~no_edge))
    right, rights = found.numbered(error)
    if shape.kind == "choices" and rights.ids is not None and ids.matching(ids.text_of(rights), _MISSING).any():
        found = found.only(np.flatnonzero(~ids.matching(ids.as_text(found.values), _MISSING)))
        right, rights = found.numbered(error)
        table.source.found.append("a choice of NA is no choice")
    if flags.split is None and not shape.split:
        name = table.name(shape.rights[0]) if shape.kind == "pairs" else ""
        is_named = headings.names_a_choice(name) or bool(headings.RANKING.search(name))
        lists.warn_if_ids_are_lists(table.source, rights, is_named)
    return found.rows, found.places, right, rights


def _filled_cells(table: InputTable, shape: TableShape, flags: Flags) -> _RightIds:
    """Return the cells of several columns that name an id, row by row."""
    columns = [table.column(column) for column in shape.rights] or [table.column(0)[:0]]
    pattern = "^$" if shape.kind == "adjacency" else _NO_CHOICE
    blank = [ids.matching(ids.as_text(column), pattern) | scores.says_no_edge(column, flags) for column in columns]
    filled = [np.flatnonzero(~mask) for mask in blank]
    values = ids.joined([ids.take(*pair) for pair in zip(columns, filled, strict=True)])
    rows = np.concatenate(filled)
    places = np.repeat(np.arange(len(filled)), [len(each) for each in filled])
    return _RightIds(values, rows, places).only(np.argsort(rows, kind="stable"))


def _with_lists_split(table: InputTable, shape: TableShape, flags: Flags, found: _RightIds) -> _RightIds:
    if shape.split:
        found = _split(table, shape, found, shape.split)
        return found._replace(values=_under_headings(table, shape, flags, found.values, found.places))
    if flags.split:
        return _split(table, shape, found, flags.split)
    separator = None
    if not lists.holds_lists(found.values):
        separator = lists.guess(table, shape) if flags.split is None else None
        if not separator:
            return found
    is_open = shape.kind == "pairs" and not flags.score_name and flags.split is None
    if is_open and lists.seem_ranked(table, shape, separator):
        ranked = {"choices": table.flag_value(shape.rights[0])}
        offer(
            table.source, "the lists' order is not used, and may be a ranking", ranked, {"split": separator or NOTHING}
        )
    return _split(table, shape, found, separator)


def _split(table: InputTable, shape: TableShape, found: _RightIds, separator: str | None) -> _RightIds:
    values, cell = lists.split(found.values, separator)
    places = None if found.places is None else found.places[cell]
    if shape.kind == "choices" and len(shape.rights) == 1:  # The list's order is the rank.
        places = np.arange(len(cell)) - np.searchsorted(cell, cell)
    table.source.found.append(f"cells list right ids{f', split at {separator!r}' if separator else ''}")
    return _RightIds(values, cell if found.rows is None else found.rows[cell], places)


def _under_headings(table: InputTable, shape: TableShape, flags: Flags, parts: Any, places: Any) -> Cells:
    """Join the parts that cells list with their headings, so that `9:00` under `Monday` gives `Monday 9:00`."""
    labels = shape.labels or [" ".join(table.name(column).split()) for column in shape.rights]
    values = pc.binary_join_element_wise(ids.take(texts(labels), places), ids.as_text(parts), texts([" "])[0])
    if not flags.is_matrix and len(values):
        doubt = f"each thing that a cell lists makes a right id with its heading, such as {values[0].as_py()[:80]!r}"
        as_table = {"matrix": True} | shape.option
        offer(table.source, doubt, as_table | {"split": "newline" if shape.split == "\n" else shape.split}, as_table)
    return values


def _no_edges(table: InputTable, shape: TableShape, flags: Flags, values: Cells, rows: np.ndarray | None) -> np.ndarray:
    """Return a mask of the pairs whose right id is one of `--no-edge`, or to which another column says no."""
    no_edge = scores.says_no_edge(values, flags) if flags.score_column is None else np.zeros(len(values), bool)
    if shape.gate is not None:
        encoded = ids.as_text(table.read(shape.gate, rows)).dictionary_encode()
        says_no = [bool(cell) and words.says_no(cell) for cell in encoded.dictionary.to_pylist()]
        no_edge = no_edge | np.array(says_no, bool)[numpy(encoded.indices)]
    return no_edge
