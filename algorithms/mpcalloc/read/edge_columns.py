"""Read what an input gives beside the ids and the scores: uses, amounts for the vertices, and columns to copy."""

import numpy as np
import pyarrow.compute as pc

from mpcalloc.model.keywords import spelt
from mpcalloc.model.problem import CopiedColumn
from mpcalloc.read import amounts, ids, scores
from mpcalloc.read.draft import Draft
from mpcalloc.read.flags import Flags
from mpcalloc.read.grid import Cells, numpy, texts
from mpcalloc.read.source import Source
from mpcalloc.read.tables import InputTable
from mpcsim import InputError

_MOST_USE = 1e150
_RESULT_COLUMNS = "left", "right", "fraction", "weight", "cost", "units", "use", "unlisted"


def _rows_of_edges(problem: Draft) -> np.ndarray:
    return np.arange(len(problem.left)) if problem.rows is None else problem.rows


def read_amounts(problem: Draft, source: Source, flags: Flags) -> None:
    for kind, wanted in flags.columns_beside_edges.items():
        flag = spelt(f"{kind.keyword}_column")
        is_matrix = problem.reading is not None and problem.reading.layout == "matrix"
        if problem.origin is None or (is_matrix and kind.side == "right"):
            raise source.error(f"{flag} without {spelt(kind.table_keyword)} names a column of an edge list")
        table = problem.origin.table
        column = table.find_all([wanted], flag)[0]
        side, ends = problem.side(kind.side)
        table, rows, ends = _without_given_blanks(table, column, _rows_of_edges(problem), ends)
        values = amounts.numbers_in(table, column, kind, flags)
        problem.beside[kind] = amounts.by_vertex(values, table, rows, ends, side, kind)
        source.found.append(f"{kind.plural} are column {table.title(column)}")


def _without_given_blanks(
    table: InputTable, column: int, rows: np.ndarray, ends: np.ndarray
) -> tuple[InputTable, np.ndarray, np.ndarray]:
    """Leave out the edges whose cell is blank while another row of their vertex gives the amount."""
    is_filled = numpy(pc.binary_length(ids.as_text(table.column(column))))[rows] > 0
    is_kept = is_filled | ~np.isin(ends, ends[is_filled])
    if is_kept.all():
        return table, rows, ends
    kept_rows, places = np.unique(rows[is_kept], return_inverse=True)
    return table.only(kept_rows), places, ends[is_kept]


def read_uses(problem: Draft, source: Source, flags: Flags) -> None:
    if flags.use is None or problem.uses is not None:
        return
    if isinstance(flags.use, str) and flags.use_column is None:  # the cells of a table, like the scores
        uses = np.empty(0) if problem.scores is None else problem.scores
        problem.uses = checked_uses(uses, uses, _at_edge)
    elif flags.use_column is None:
        cells = _array_of_uses(problem, flags)
        problem.uses = checked_uses(scores.numbers(cells, Flags(), source), cells, _at_edge)
    elif problem.origin is not None:
        table = problem.origin.table
        column = table.find_all([flags.use], "--use")[0]
        rows = _rows_of_edges(problem)
        cells = ids.take(table.column(column), rows)
        uses = scores.numbers(cells, Flags(), source)
        problem.uses = checked_uses(uses, cells, lambda edge, cause: table.error(int(rows[edge]), cause))
        source.found.append(f"the use is column {table.title(column)}")
    elif len(problem.left):
        raise source.error("--use names a column, and this input has none")
    else:
        problem.uses = np.empty(0)


def _at_edge(edge: int, cause: str) -> InputError:
    return InputError(f"edge {edge}: {cause}")


def _array_of_uses(problem: Draft, flags: Flags) -> np.ndarray:
    """Return a use for each edge, from an array that is like the scores: one for each edge, or a matrix."""
    are_positions = problem.lefts.ids is None and problem.rights.ids is None
    if are_positions and np.shape(flags.use) == (problem.lefts.count, problem.rights.count):
        matrix = flags.use.tocsr() if hasattr(flags.use, "tocsr") else np.asarray(flags.use)
        return np.asarray(matrix[problem.left, problem.right]).ravel()
    uses = np.asarray(flags.use)
    if uses.ndim == 1 and uses.shape == np.shape(flags.score):  # some of those edges may have been dropped
        return uses[_rows_of_edges(problem)]
    if uses.shape != problem.left.shape:
        raise InputError(f"`use` is a column, or an array with a value for each of the {len(problem.left):,} edges")
    return uses


def checked_uses(uses: np.ndarray, cells: Cells, error: ids.Complaint) -> np.ndarray:
    is_bad = ~((uses >= 0) & (uses <= _MOST_USE))
    if is_bad.any():
        edge = int(is_bad.argmax())
        cell = ids.as_text(cells[edge : edge + 1])[0].as_py()
        cause = f"the use {cell[:40]!r} is not a finite number of at least 0" if cell else "the use is missing"
        raise error(edge, cause)
    return uses + 0.0


def copy_columns(problem: Draft, source: Source, flags: Flags) -> None:
    """Read the columns of `--keep`. A blank cell does not count as a different value for its left vertex."""
    if flags.keep is None:
        return
    if problem.origin is None:
        raise source.error("--keep names columns, and this input has none")
    table, rows, left, lefts = problem.origin
    left = ids.positions(ids.text_of(lefts), ids.text_of(problem.lefts), flags.ignore_case)[left]
    for column in table.find_all(flags.keep, "--keep"):
        cells = ids.as_text(table.column(column))
        is_filled = numpy(pc.binary_length(ids.take(cells, rows))) > 0
        first = np.full(problem.lefts.count, len(cells))
        np.minimum.at(first, left[is_filled], rows[is_filled])
        by_left = ids.take(ids.joined([cells, texts([""])]), first)
        is_same = pc.all(pc.equal(ids.take(by_left, left[is_filled]), ids.take(cells, rows[is_filled])), min_count=0)
        by_edge = None if is_same.as_py() else ids.take(cells, _rows_of_edges(problem))
        name = " ".join(table.name(column).split()) or f"column {column + 1}"
        name = f"column {name}" if name[0] in "=+-@'" else name  # so that no heading runs as a formula
        while name in (*_RESULT_COLUMNS, *(earlier.name for earlier in problem.copied)):
            name += " (input)"
        problem.copied.append(CopiedColumn(name, by_edge, by_left))
