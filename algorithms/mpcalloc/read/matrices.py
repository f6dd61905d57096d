"""Read the edges of a matrix, which has a row for each left id and a column for each right id."""

import dataclasses
import re
from typing import Any, NamedTuple

import numpy as np

from mpcalloc.model.vertices import VertexSet
from mpcalloc.read import headings, ids, margins, scores, unusual_rows, words
from mpcalloc.read.advice import NOTHING, Option, offer
from mpcalloc.read.amounts import numbers_in
from mpcalloc.read.draft import Draft, Origin
from mpcalloc.read.flags import CAPACITY, Flags
from mpcalloc.read.grid import Cells, numpy, texts
from mpcalloc.read.ids import counted
from mpcalloc.read.listed_ranks import with_best_ranks
from mpcalloc.read.source import Source
from mpcalloc.read.tables import InputTable, TableShape

_FAULTY = "a spreadsheet's error, or a formula with no stored value, is read as no edge"
_MOST_LEVELS = 8
_FAR_ABOVE = 4  # times
_RANKED_ROWS = 200  # that are looked at, for ranks and for a number that stands for none


def _cells(table: InputTable, column: int, flags: Flags) -> tuple[np.ndarray, np.ndarray, set[str]]:
    """Return a column's numbers or NaN, a mask of its cells that say no, and its words that are neither yes nor no."""
    cells = table.column(column)
    values = scores.numbers(cells, flags, table.source)
    says_no = np.zeros(len(values), bool)
    unknown = set[str]()
    if len(rows := np.flatnonzero(np.isnan(values))):
        encoded = ids.as_text(ids.take(cells, rows)).dictionary_encode()
        said = [cell.strip().casefold() for cell in encoded.dictionary.to_pylist()]
        faulty = ids.matching(encoded.dictionary, f"^{words.SHEET_ERRORS}$")
        says_no[rows] = (np.array([word in words.NO for word in said]) | faulty)[numpy(encoded.indices)]
        unknown = {word for word, bad in zip(said, faulty, strict=True) if not bad} - words.NO - words.YES
        if faulty.any() and not any(_FAULTY in warning for warning in table.source.warnings):
            error = table.error(int(rows[faulty[numpy(encoded.indices)].argmax()]), f"column {table.title(column)}")
            table.source.warn(f"{_FAULTY} ({error.args[0]}); mend it, or give --ignore")
    unknown = {word for word in unknown - words.MAYBE if not words.echoes(word, table.name(column).casefold())}
    listed = scores.says_no_edge(cells, flags)
    values[listed] = np.nan
    return values, says_no | listed, unknown - {word.casefold() for word in flags.no_edge_words}


def read_matrix(table: InputTable, shape: TableShape, flags: Flags) -> Draft:
    """Read a matrix's edges, and its capacities if a row gives them and no flag does."""
    table = with_best_ranks(table, shape.rights) if flags.levels is None else table
    has_tallies = margins.ends_in_tallies(table, shape.rights)
    table.source.found += ["the last row holds totals"] * has_tallies
    rows = [] if shape.left is None else margins.rows_of_capacities(table, shape.left, shape.rights)
    problem, columns = _read_cells(margins.without_rows(table, rows + [table.rows - 1] * has_tallies), shape, flags)
    table.source.found += [f"a row holds capacities{', and is not used' * flags.gives_capacities}"] * bool(rows)
    if rows and not flags.gives_capacities:
        own = table.only(np.array(rows))
        problem.capacities = np.concatenate([numbers_in(own, column, CAPACITY, flags) for column in columns])
    return problem


class _Cells(NamedTuple):
    """The cells of a table, with the table's row and column of each."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray  # NaN for what is not a number
    says_no: np.ndarray


def _read_cells(table: InputTable, shape: TableShape, flags: Flags) -> tuple[Draft, list[int]]:
    """Return the edges, and the column of each right vertex."""
    if shape.is_ranked and not flags.score_name:
        flags = dataclasses.replace(flags, cost="cells")
    source = table.source
    cells, unknown = _all_cells(table, shape, flags if flags.in_cells else Flags(no_edge=flags.no_edge))
    lefts, rights = (
        VertexSet(count) if table.typed and table.header is None else counted(count) for count in cells.values.shape
    )
    if table.header is not None:
        cells, rights = _without_totals(table, shape, cells)
    rows, columns, values, _ = cells
    left_of_row = np.arange(len(rows), dtype=np.int32)
    if shape.left is not None:
        names = _in_order(ids.take(table.column(shape.left), rows))
        left_of_row, lefts = ids.number(names, "left", lambda i, cause: table.error(int(rows[i]), cause))
        margins.refuse_repeated_header(table.only(rows), shape, left_of_row, lefts)
        unusual_rows.warn_of_unusual_rows(table, shape, left_of_row, lefts)
    source.found.append(f"a table of {lefts.count:,} left rows by {rights.count:,} right columns")
    table.say_ignored(shape.left, *shape.rights, *table.find_all(flags.keep, "--keep"))
    no_edge = _no_edges(table, cells, flags)
    if flags.in_cells:  # in the order that edges with scores are kept in, which saves a sort
        left, right = np.nonzero(~no_edge)
    else:
        right, left = np.nonzero(~no_edge.T)
    problem = Draft(left_of_row[left], right.astype(np.int32), lefts, rights)
    problem.origin = Origin(table, rows, left_of_row, lefts)
    problem.rows = rows[left]
    _warn_of_numbers(source, shape, values, no_edge, flags)
    if flags.in_cells:
        _check_scores(table, shape, cells, no_edge, flags)
        scores.give(problem, values[left, right], flags, source)
    else:
        _warn_of_words(table, shape, set[str]().union(*(unknown[column] for column in columns.tolist())))
    return problem, columns.tolist()


def _all_cells(table: InputTable, shape: TableShape, flags: Flags) -> tuple[_Cells, dict[int, set[str]]]:
    """Return all the cells, and each column's words that mean neither yes nor no."""
    values = np.empty((table.rows, len(shape.rights)))
    says_no = np.empty(values.shape, bool)
    unknown: dict[int, set[str]] = {}
    for place, column in enumerate(shape.rights):
        values[:, place], says_no[:, place], unknown[column] = _cells(table, column, flags)
    return _Cells(np.arange(table.rows), np.array(shape.rights, int), values, says_no), unknown


def _without_totals(table: InputTable, shape: TableShape, cells: _Cells) -> tuple[_Cells, VertexSet]:
    """Drop the rows and the columns of totals. Also return the right vertices, which the other headings name."""
    amounts = np.nan_to_num(np.where(np.isnan(cells.values), ~cells.says_no, cells.values), posinf=0)
    names = [table.name(column) for column in cells.columns]
    places = np.flatnonzero(~margins.totals_among(table, names, amounts.T, "column"))
    rows = cells.rows
    if shape.left is not None:
        names = ids.as_text(table.column(shape.left)).to_pylist()
        rows = np.flatnonzero(~margins.totals_among(table, names, amounts[:, places], "row"))
    columns = cells.columns[places]
    labels = table.labels(columns) if shape.labels is None else texts([shape.labels[place] for place in places])
    rights = _headings_as_ids(labels, lambda i, cause: table.source.error(f"column {columns[i] + 1}: {cause}"))
    kept = np.ix_(rows, places)
    return _Cells(rows, columns, cells.values[kept], cells.says_no[kept]), rights


def _no_edges(table: InputTable, cells: _Cells, flags: Flags) -> np.ndarray:
    no_edge: np.ndarray = cells.says_no | _means_no_edge(table, cells.values, flags)
    if flags.levels is not None:
        no_edge = cells.says_no & np.isnan(cells.values)
    elif no_edge.size and no_edge.all() and not flags.in_cells and any(map(words.is_tick, flags.no_edge_words)):
        table.source.warn("every tick is one of --no-edge, so the cells with no tick are read as the edges")
        no_edge = ~_unticked(table, cells.columns)[cells.rows]
    return no_edge


def _check_scores(table: InputTable, shape: TableShape, cells: _Cells, no_edge: np.ndarray, flags: Flags) -> None:
    for place, column in enumerate(cells.columns.tolist() if flags.levels is None else ()):
        checked = np.zeros(table.rows)
        checked[cells.rows] = np.where(no_edge[:, place], 0, cells.values[:, place])
        scores.refuse_bad(checked, table.column(column), flags, table.error)
    is_ranking = all(headings.RANKING.search(table.name(column)) for column in shape.rights)
    if flags.score_name == "weight" and is_ranking and _are_ranks(np.where(no_edge, np.nan, cells.values)):
        table.source.warn("--weight seeks the highest numbers, and these look like ranks; if 1 is best, give --cost")


def _means_no_edge(table: InputTable, values: np.ndarray, flags: Flags) -> np.ndarray:
    """Return a mask of the numbers that stand for no edge, and say what was done with the zeros.

    As a score, 0 is an edge. The exception is a weight in a sheet or a text file, where people write 0 for "no".
    """
    is_zero = np.asarray(values == 0)
    if not flags.in_cells:
        return is_zero
    never = np.asarray(values == scores.worst_possible(flags))
    zeros = int(is_zero.sum())
    if flags.score_name == "cost" or table.typed or "" in flags.no_edge_words:
        scores.note_zeros_kept(table.source, zeros, flags)
        return never
    if zeros:
        cells = "1 cell holds 0, and is" if zeros == 1 else f"{zeros:,} cells hold 0, and are"
        table.source.warn(f"{cells} read as no edge; give --no-edge '' if 0 is a weight, or else --no-edge 0")
    return never | is_zero


def _unticked(table: InputTable, columns: np.ndarray) -> np.ndarray:
    """Return a mask of the cells that are blank or a plain no. `closed` is never an edge, whatever the ticks mean."""
    return np.column_stack([ids.matching(ids.as_text(table.column(column)), words.UNTICKED) for column in columns])


def _warn_of_words(table: InputTable, shape: TableShape, unknown: set[str]) -> None:
    """Warn of unknown words, and suggest them as levels, which the user must put in order."""
    if not unknown:
        return
    said = {cell for column in shape.rights for cell in table.sample(column) if not words.refuses(cell)}
    levels = words.best_first(list(said)) if len(said) <= _MOST_LEVELS else []
    refusals = sorted(filter(words.refuses, unknown))
    options: list[Option] = [{"cost": "cells", "levels": words.as_flag(levels)} | shape.option] if levels else []
    options += [{"no_edge": words.as_flag(refusals)}] if refusals else []
    doubt = f"cells such as {', '.join(repr(word[:30]) for word in sorted(unknown)[:4])} count as edges, and all alike"
    offer(table.source, doubt + "; levels go best first, and other words are no edge" * bool(levels), *options)


def _are_ranks(values: np.ndarray) -> bool:
    """Return whether most rows hold 1, 2 and so on in some order, apart from their cells that are NaN."""
    ordered = np.sort(values[:_RANKED_ROWS], axis=1)
    counts = (np.isnan(ordered) | (ordered == np.arange(1, ordered.shape[1] + 1))).all(axis=1)
    return bool(ordered.shape[1] > 1 and len(ordered) and (counts & (ordered[:, 1] == 2)).mean() > 0.5)


def _stand_in_for_none(numbers: np.ndarray) -> str | None:
    """Return a number that probably means no edge: -1 among positive numbers, or a far larger one such as 999."""
    lowest = numbers.min(initial=np.inf)
    highest = numbers.max(initial=-np.inf)
    if lowest == -1 and highest > 1 and numbers[numbers > lowest].min() >= 0:
        return "-1"
    is_nines = bool(re.fullmatch(r"9{2,}\.0", str(highest)))
    return (
        f"{highest:.0f}" if is_nines and highest > _FAR_ABOVE * numbers[numbers < highest].max(initial=0) > 0 else None
    )


def _warn_of_numbers(source: Source, shape: TableShape, values: np.ndarray, no_edge: np.ndarray, flags: Flags) -> None:
    """Warn of numbers that are not used, and of those that may stand for no edge."""
    if flags.levels is not None:
        return
    are_ranks = _are_ranks(np.where(no_edge | (values == 0), np.nan, values))
    has_zeros = are_ranks and bool((values == 0).any())
    as_costs: Option = {"cost": "cells"} | ({"no_edge": 0} if has_zeros else {}) | shape.option
    as_weights: Option = {"weight": "cells"} | shape.option
    if flags.score_name == "cost" and are_ranks and ((values == 0) & ~no_edge).any():
        offer(source, "the cells look like ranks, and 0 counts as better than 1, not as unranked", {"no_edge": 0})
    first = values[:_RANKED_ROWS][~no_edge[:_RANKED_ROWS]]
    stand_in = _stand_in_for_none(first[~np.isnan(first)]) if flags.no_edge is None else None
    if flags.score_name and stand_in:
        doubt = f"{stand_in} counts as a {flags.score_name} like any other, and may stand for no edge"
        offer(source, doubt, {"no_edge": stand_in}, {"no_edge": NOTHING})
    if flags.score_name:
        return
    numbers = values[~no_edge & ~np.isnan(values)]
    if stand_in and (numbers < 0).any():
        as_costs |= {"no_edge": stand_in}
        as_weights |= {"no_edge": stand_in}
    _warn_of_unused_numbers(source, shape, numbers, are_ranks, as_costs, as_weights, flags)


def _warn_of_unused_numbers(
    source: Source,
    shape: TableShape,
    numbers: np.ndarray,
    are_ranks: bool,
    as_costs: Option,
    as_weights: Option,
    flags: Flags,
) -> None:
    if are_ranks and not flags.matrix:
        doubt = "the cells look like ranks, and are not used; with costs, 1 is best"
        offer(source, doubt, as_costs, as_weights, {"matrix": True} | shape.option)
    elif are_ranks:
        offer(source, "the cells look like ranks, where 1 is best, and are not used", as_costs)
    elif (numbers < 0).any() or np.isinf(numbers).any():
        offer(source, "negative or infinite cells count as edges, and the numbers are not used", as_weights, as_costs)
    elif len(numbers) and numbers.min() < numbers.max() and flags.matrix:
        source.found.append("--weight cells or --cost cells would use the values as preferences")
    elif len(numbers) and numbers.min() < numbers.max():
        doubt = "this is read as a table of left by right, whose numbers are not used"
        offer(source, doubt, as_weights, as_costs, {"matrix": True} | shape.option)


def _in_order(values: Cells) -> Any:
    """Convert integers to objects, so that they are numbered in order of appearance."""
    return values.astype(object) if isinstance(values, np.ndarray) and values.dtype.kind in "iu" else values


def _headings_as_ids(labels: Cells, error: ids.Complaint) -> VertexSet:
    numbers, named = ids.number(_in_order(labels), "right", error)
    if named.count < len(numbers):
        again = int((numbers != np.arange(len(numbers))).argmax())
        raise error(again, f"the right id {named.named(numbers[again : again + 1]).tolist()[0]!r} is there twice")
    return named
