"""Find the *margins* of a table, which belong to no vertex: totals, a poll's counts, capacities and a second header."""

import numpy as np
import pyarrow.compute as pc

from mpcalloc.model.vertices import VertexSet
from mpcalloc.read import headings, ids, words
from mpcalloc.read.advice import advised
from mpcalloc.read.grid import Cells, numpy, texts
from mpcalloc.read.tables import InputTable, TableShape

_LOOKED_AT = 40  # cells at the end of a row


def without_margins(table: InputTable) -> InputTable:
    """Leave out the rows that are margins, whose numbers would hide that the other rows hold marks."""
    if table.header is None or table.width < 3 or table.rows < 3:
        return table
    columns = list(range(1, table.width))
    last = table.rows - 1
    has_totals = headings.TOTAL.fullmatch(table.sample(0)[-1]) or ends_in_tallies(table, columns)
    return without_rows(table, [last] * bool(has_totals) + rows_of_capacities(table, 0, columns))


def without_rows(table: InputTable, rows: list[int]) -> InputTable:
    return table.only(np.delete(np.arange(table.rows), rows)) if rows else table


def refuse_repeated_header(table: InputTable, shape: TableShape, left: np.ndarray, lefts: VertexSet) -> None:
    """Raise an error if the header occurs again, as when two exports were joined. `left` has each row's vertex."""
    if shape.left is None or table.typed or lefts.ids is None or not table.name(shape.left):
        return
    is_heading = _equal(lefts.ids, table.name(shape.left))
    if not is_heading.any():
        return
    rows = np.flatnonzero(is_heading[left])
    for column in shape.rights:
        rows = rows[_equal(table.read(column, rows), table.name(column))]
    if len(rows):
        cause = advised(table.source, "the header is repeated; remove this line", {"header": False})
        raise table.error(int(rows[0]), cause)


def _equal(cells: Cells, text: str) -> np.ndarray:
    return numpy(pc.equal(ids.as_text(cells), texts([text])[0]))


def ends_in_tallies(table: InputTable, columns: list[int]) -> bool:
    """Return whether the last row holds a poll's counts, and the rows above it do not."""
    if table.header is None or table.rows < 2 or len(columns) < 2:
        return False
    samples = [table.sample(column) for column in columns[-_LOOKED_AT:]]
    is_poll = all(words.is_mark(cell) and not cell.isdigit() for cells in samples for cell in set(cells[:-1]))
    return is_poll and all(words.TALLY.fullmatch(cells[-1]) for cells in samples)


def rows_of_capacities(table: InputTable, left: int, columns: list[int]) -> list[int]:
    """Return the first or last row if it is named as capacities. `Max` is a person if other rows have numbers too."""
    if table.header is None or table.rows < 2 or table.source.is_shard or not columns:
        return []
    samples = [table.sample(column) for column in columns[-_LOOKED_AT:]]
    for row in (0, -1):
        name = table.sample(left)[row]
        is_alone = not any(cell.isdecimal() for cells in samples for cell in (cells[1:] if row == 0 else cells[:-1]))
        is_named = headings.CAPACITY.fullmatch(name) and (name != "Max" or is_alone)
        if is_named and all(words.WHOLE.fullmatch(cells[row]) for cells in samples):
            return [row % table.rows]
    return []


def totals_among(table: InputTable, names: list[str], amounts: np.ndarray, what: str) -> np.ndarray:
    """Return a mask of the totals: the rows that are named so, and an unnamed last row that adds up."""
    named = np.array([bool(headings.TOTAL.fullmatch(name)) for name in names], bool)
    named[-1:] |= names[-1:] == [""]
    rest = amounts[~named]
    for row in np.flatnonzero(named):
        adds_up = np.isclose(amounts[row], rest.sum(axis=0)) | (amounts[row] == np.count_nonzero(rest, axis=0))
        if adds_up.mean() > 0.5 if len(adds_up) else True:
            table.source.found.append(f"the {what} {names[row]!r} holds totals")
        elif names[row].casefold() in headings.CERTAIN_TOTALS:
            table.source.warn(
                f"the {what} {names[row]!r} is left out as totals, though it does not add up; rename it if it is an "
                "id, or give --ignore"
            )
        else:
            named[row] = False
    return named
