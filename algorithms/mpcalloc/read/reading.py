"""Read the edges of one file or object, and read them again to try a piece of advice."""

import dataclasses
import functools
import os
from collections.abc import Mapping
from typing import Any

import pyarrow as pa

from mpcalloc.read import amounts, applicable, edge_columns, headings, ids, objects, vertex_amounts
from mpcalloc.read.draft import Draft
from mpcalloc.read.edges import read_table
from mpcalloc.read.flags import CAPACITY, Flags, Given, each_of, path_and_sheet
from mpcalloc.read.formats import arrays, frames, preflib, sparse
from mpcalloc.read.layouts.columns import Column
from mpcalloc.read.opening import open_edges
from mpcalloc.read.source import Source
from mpcalloc.read.tables import InputTable
from mpcsim import InputError

_MOST_TRIED = 2**24  # bytes of a file that is read again to try a piece of advice


def _open(source: Source, flags: Flags, graph: Given) -> InputTable | Draft:
    if graph is not None or source.name == "the graph":
        return objects.open_object(graph, flags, source)
    if arrays.is_npy(source):
        array = arrays.load(source)
        edges = arrays.edges_in(array, flags)
        return sparse.read_npy(source, array, flags) if edges is None else arrays.edge_table(source, edges, flags)
    if preflib.is_preflib(source):
        return preflib.read_preflib(source, flags)
    if source.form == "npz":
        return sparse.read_npz(source, flags)
    return sparse.read_matrix_market(source, flags) if sparse.is_matrix_market(source) else open_edges(source, flags)


def _named_rights(source: Source, flags: Flags) -> set[str]:
    """Return the ids of the capacities in lower case, if their source can be read twice."""
    tables = each_of(capacities_of(source.name, flags))
    return set[str]().union(*(_ids_named_in(given, source, flags) for given in tables))


def _ids_named_in(given: Given, source: Source, flags: Flags) -> set[str]:
    if isinstance(given, Mapping):
        return {str(name).casefold() for name in given}
    is_file = isinstance(given, str | os.PathLike) and path_and_sheet(given)[0].is_file()
    if source.is_shard or not (is_file or frames.is_frame(given)):
        return set()
    try:
        table = amounts.open_amounts(given, CAPACITY, flags)
    except InputError:
        return set()
    columns = [place for place in range(table.width) if _could_hold_ids(Column(table, place))]
    return {name.casefold() for place in columns for name in ids.as_text(table.column(place)).unique().to_pylist()} - {
        ""
    }


def _could_hold_ids(column: Column) -> bool:
    return not column.is_numeric or column.is_named(headings.ID) or (column.place == 0 and not column.names_a_measure)


def settles(source: Source, flags: Flags, graph: Given, changes: dict[str, Any], trouble: str | None) -> bool:
    """Return whether reading again with further flags gives edges, and no longer the warning `trouble`.

    A file above `_MOST_TRIED` bytes is not read again.
    """
    try:
        changed = dataclasses.replace(flags, **changes)
        if len(source.data) > _MOST_TRIED:
            return True
        problem = read_source(source.afresh(), changed, graph, is_trial=True)
        if _named_rights(source, changed):
            vertex_amounts.settle(problem, capacities_of(source.name, changed), CAPACITY, 1, changed)
    except InputError:
        return False
    return len(problem.left) > 0 and not any(trouble and trouble in warning for warning in problem.warnings)


def capacities_of(graph: Given, flags: Flags) -> Any:
    """Return the source of the capacities, which is the edges' own workbook if only a sheet was named."""
    is_beside = flags.capacities is None and flags.capacities_sheet and isinstance(graph, str | os.PathLike)
    return graph if is_beside else flags.capacities


def read_source(source: Source, flags: Flags, graph: Given = None, is_trial: bool = False) -> Draft:
    source.named_rights = functools.cache(lambda: _named_rights(source, flags))
    if not is_trial:
        source.settles = functools.partial(settles, source.afresh(), flags, graph)
    try:
        opened = _open(source, flags, graph)
        problem = read_table(opened, flags) if isinstance(opened, InputTable) else opened
        if flags.score_name and not isinstance(flags.score, str | int) and problem.scores is None:
            objects.give_scores(problem, flags.score, flags, source)
        applicable.warn_of_unused_flags(source, flags, problem, opened if isinstance(opened, InputTable) else None)
        unify(problem, source, flags)
        edge_columns.read_amounts(problem, source, flags)
        edge_columns.read_uses(problem, source, flags)
        edge_columns.copy_columns(problem, source, flags)
        problem.origin = None
    except InputError as error:
        raise with_doubts(error, source.warnings or source.hints) from None
    except pa.ArrowException as error:
        raise source.error(f"it holds values that cannot be ids or numbers ({str(error).splitlines()[0]})") from None
    is_given = {"left": flags.left is not None, "capacities": flags.gives_capacities, "sheet": flags.sheet is not None}
    for flag, doubt in source.doubts.items():
        if not is_given[flag]:
            source.warn(doubt)
    problem.tell(source)
    return problem


def with_doubts(error: InputError, warnings: list[str]) -> InputError:
    """Add the last warning to an error's message, since a doubtful guess often causes the error."""
    if warnings:
        error.args = (f"{error.args[0]} ({warnings[-1].split(': ', 1)[-1]})",)
    return error


def unify(problem: Draft, source: Source, flags: Flags) -> None:
    """Merge the ids that are two spellings of one, and warn of those that may be."""
    for name in ("left", "right"):
        side, ends = problem.side(name)
        ends, side, cased = ids.unified(ends, side, flags.ignore_case)
        vars(problem).update({name: ends, f"{name}s": side})
        if ids.are_rounded(side):
            source.warn(
                f"the {name} ids are floats beyond 2**53, so digits may be lost; store them as integers or text"
            )
        if cased:
            source.warn(
                f"the {name} ids {cased[0]!r} and {cased[1]!r} differ only in case or width, and are read as two; "
                "--ignore-case makes them one"
            )
        if near := ids.differing_in_punctuation(side):
            source.warn(
                f"the {name} ids {near[0]!r} and {near[1]!r} are read as two; if they are one, spell them alike"
            )
    if source.form == "networkx" and (ids.positions(problem.lefts.ids, problem.rights.ids) >= 0).any():
        source.warn(
            "some nodes are first in one edge and second in another, and count on both sides; write the --left node "
            "first"
        )
