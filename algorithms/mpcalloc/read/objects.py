"""Read the edges of Python objects."""

import itertools
import sys
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from mpcalloc.model.vertices import VertexSet
from mpcalloc.read import headings, ids, scores
from mpcalloc.read.draft import Draft
from mpcalloc.read.edge_columns import checked_uses
from mpcalloc.read.flags import Flags, Given
from mpcalloc.read.formats import arrays, frames
from mpcalloc.read.formats.frames import as_column
from mpcalloc.read.formats.sparse import from_dense, from_matrix
from mpcalloc.read.source import Source
from mpcalloc.read.tables import MAX_COLUMNS, InputTable
from mpcsim import InputError

_KINDS = (
    "a pair of arrays, a list of pairs, a dict of lists, a data frame, a SciPy sparse matrix, a NetworkX graph, "
    "a path, or with --matrix a dense array"
)
_COLLECTIONS = list | tuple | set | frozenset | range | np.ndarray | Mapping


def open_object(graph: Given, flags: Flags, source: Source) -> InputTable | Draft:
    if frames.is_a(graph, "networkx", "Graph"):
        return _from_networkx(graph, flags, source)
    if "scipy.sparse" in sys.modules and sys.modules["scipy.sparse"].issparse(graph):
        return from_matrix(source, graph, flags)
    if frames.is_frame(graph):
        return frames.from_frame(graph, source, flags.is_matrix, flags.transpose)
    if frames.is_a(graph, "pandas", "Series"):
        return frames.from_frame(graph.to_frame(), source, matrix=False, transpose=flags.transpose)
    if isinstance(graph, Mapping):
        return _from_mapping(graph, flags, source)
    if not isinstance(graph, Iterable) or isinstance(graph, bytes) or hasattr(graph, "read"):
        raise InputError(f"a graph is {_KINDS}, not a {type(graph).__name__}")
    if isinstance(graph, np.ndarray):
        return _from_array(graph, flags, source)
    return _from_pair(graph, source) if _is_two_columns(graph, flags) else _from_rows(graph, flags, source)


def _is_two_columns(graph: Given, flags: Flags) -> bool:
    has_other_layout = flags.is_matrix or flags.adjacency or flags.transpose
    return isinstance(graph, tuple | list) and len(graph) == 2 and not has_other_layout


def _from_array(graph: np.ndarray, flags: Flags, source: Source) -> InputTable | Draft:
    is_table = flags.is_matrix and graph.dtype.kind in "biuf" and graph.ndim == 2
    if is_table and graph.shape[0 if flags.transpose else 1] > MAX_COLUMNS:
        return from_dense(source, np.ma.filled(graph.astype(float), np.nan), flags)
    if graph.dtype.names:
        _refuse_transpose(flags, "an array with named fields")
        return frames.from_columns(source, list(graph.dtype.names), [graph[name] for name in graph.dtype.names])
    array = _as_plain_array(graph, flags)
    names_columns = flags.choices is not None or flags.right is not None or flags.value_columns
    if not (flags.is_matrix or flags.adjacency or names_columns):
        array = _as_edges(array, flags, source)
    if array.ndim != 2:
        raise InputError(f"a graph is {_KINDS}; an array of shape {graph.shape} is no list of pairs")
    return frames.from_columns(source, None, [as_column(column, "left or right") for column in array.T], "row")


def _as_plain_array(array: np.ndarray, flags: Flags) -> np.ndarray:
    """Apply `--transpose`, turn a table's masked cells into NaN, and convert a `numpy.matrix`."""
    if flags.is_matrix and np.ma.is_masked(array):
        array = np.ma.filled(array.astype(float) if array.dtype.kind in "biu" else array, np.nan)
    if isinstance(array, np.matrix):
        array = array.view(np.ndarray)
    return array.T if flags.transpose else array


def _as_edges(array: np.ndarray, flags: Flags, source: Source) -> np.ndarray:
    """Return a row for each edge, of an array whose layout no flag gives."""
    if array.ndim == 2 and array.shape[1] == 2:
        if set(array[:200].ravel().tolist()) <= {0, 1}:
            source.warn("the array is read as a list of pairs; give --matrix if it is a table, or --right 2")
        return array
    edges = arrays.edges_in(array, flags) if flags.left is None else None
    if edges is None:
        raise InputError(f"a graph is {_KINDS}; an array of shape {array.shape} is no list of pairs")
    source.warn(f"an array of shape {array.shape} is read as a list of edges; give --matrix if it is a table")
    return edges


def _refuse_transpose(flags: Flags, what: str) -> None:
    if flags.transpose:
        raise InputError(f"--transpose does not apply to {what}; choose the sides with --left and --right")


def _from_pair(graph: Given, source: Source) -> InputTable:
    left = as_column(graph[0], "left")
    right = as_column(graph[1], "right")
    if len(left) != len(right):
        raise InputError(f"the graph has {len(left):,} left ends and {len(right):,} right ends")
    like_pairs = isinstance(graph[0], tuple if isinstance(graph, tuple) else tuple | list) and len(left) == 2
    if like_pairs or (isinstance(graph, list) and isinstance(graph[0], tuple) and len(left) == 3):
        source.warn(
            f"{graph!r} is read as the left ends and the right ends; if these are two edges, give --transpose, "
            "and otherwise a tuple of two lists"
        )
    source.form = "pair"
    return frames.from_columns(source, ["left", "right"], [left, right])


def _from_rows(graph: Given, flags: Flags, source: Source) -> InputTable:
    """Read a sequence of rows. Exactly two sequences count as columns, so `transpose` makes rows of those."""
    rows = list(graph)
    if not all(isinstance(row, list | tuple | np.ndarray) for row in rows):
        raise InputError(f"a graph is {_KINDS}, and an item of this {type(graph).__name__} is no pair")
    if len(set(map(len, rows))) > 1 and not flags.adjacency and flags.choices is None:
        raise InputError("the rows differ in length; give --adjacency if each is a left id and then its right ids")
    turned = flags.transpose and (len(rows) != 2 or flags.is_matrix)
    columns = rows if turned else list(itertools.zip_longest(*rows))
    return frames.from_columns(source, None, [as_column(column, "left or right") for column in columns], "row")


def _from_mapping(graph: Mapping[Any, Any], flags: Flags, source: Source) -> InputTable | Draft:
    """Read a mapping from each left id to its right ids or their scores, or from each heading to its column."""
    lists = [value if isinstance(value, _COLLECTIONS) else [] if value is None else [value] for value in graph.values()]
    names_a_column = flags.left is not None or flags.right is not None
    if flags.adjacency or not _could_be_columns(lists) or not (names_a_column or all(map(_is_heading, graph))):
        return _from_lists(graph, lists, flags, source)
    _refuse_transpose(flags, "a dict of columns")
    if not {"left", "right"} <= set(graph) and not names_a_column:
        source.warn(f"the keys {list(graph)[:3]} are read as columns; give --adjacency if they are left ids, or --left")
    return frames.from_columns(source, list(graph), [as_column(each, "left or right") for each in lists], "row")


def _could_be_columns(lists: list[Any]) -> bool:
    are_ordered = not any(isinstance(each, Mapping | set) for each in lists)
    return len(lists) > 1 and len(set(map(len, lists))) == 1 and are_ordered


def _is_heading(key: object) -> bool:
    if not isinstance(key, str):
        return False
    return bool(headings.is_usual_name(key) or headings.SCORE.fullmatch(key) or headings.names_a_choice(key))


def _from_lists(left_ids: Iterable[Any], lists: list[Any], flags: Flags, source: Source) -> Draft:
    flags.refuse_columns(source.name, "a dict of lists", "adjacency")
    lists = [sorted(each, key=repr) if isinstance(each, set | frozenset) else each for each in lists]
    right, rights = ids.number(
        as_column(list(itertools.chain(*lists)), "right"), "right", lambda edge, cause: InputError(cause)
    )
    left = np.repeat(np.arange(len(lists), dtype=np.int32), list(map(len, lists)))
    problem = Draft(left, right, VertexSet(len(lists), np.fromiter(left_ids, object, len(lists))), rights)
    if flags.in_cells:
        values = (each.values() if isinstance(each, Mapping) else [None] * len(each) for each in lists)
        give_scores(problem, np.fromiter(itertools.chain(*values), object, len(left)), flags, source)
        return _with_sides_as_asked(problem, flags)
    values = (each.values() for each in lists if isinstance(each, Mapping))
    _warn_if_numbers_unused(source, itertools.chain(*values), flags, "cells")
    return _with_sides_as_asked(problem, flags, drop_listed=not flags.score_name)


def _warn_if_numbers_unused(source: Source, values: Iterable[Any], flags: Flags, flag_value: str) -> None:
    numeric = np.array([value for value in values if isinstance(value, Real)], float)
    scores.warn_if_values_unused(source, numeric, flags, flag_value)


def _with_sides_as_asked(problem: Draft, flags: Flags, drop_listed: bool = False) -> Draft:
    """Apply `--transpose`. With `drop_listed`, first drop the edges whose right id is one of `--no-edge`."""
    if drop_listed and flags.no_edge_words:
        kept = ~scores.says_no_edge(ids.text_of(problem.rights), flags)[problem.right]
        problem.select_edges(np.flatnonzero(kept))
    return problem.transposed() if flags.transpose else problem


def give_scores(problem: Draft, given: Given, flags: Flags, source: Source) -> None:
    if (cells := np.asarray(given)).shape != problem.left.shape:
        raise InputError(
            f"`{flags.score_name}` is a column, or an array with a value for each of the {len(problem.left):,} edges"
        )
    values = scores.numbers(cells, flags, source)
    no_edge = scores.says_no_edge(cells, flags)
    if flags.levels is None:
        values[no_edge] = 0
        scores.refuse_bad(values, cells, flags, lambda i, cause: InputError(f"edge {i}: {cause}"))
    values[no_edge] = np.nan
    scores.give(problem, values, flags, source)


def _from_networkx(graph: Given, flags: Flags, source: Source) -> Draft:
    flags.refuse_columns(source.name, "a NetworkX graph", "left", flags.score_name)
    lefts, rights = _sides_of(graph, flags.left)
    nodes = np.fromiter([*lefts, *rights], object, len(graph))
    count = len(lefts)
    number = {node: place for place, node in enumerate(nodes)}
    edges = list(graph.edges(data="weight" if flags.in_cells else flags.score_column or "weight"))
    ends = np.sort(np.array([[number[edge[end]] for edge in edges] for end in (0, 1)], np.int32), axis=0)
    if len(inside := np.flatnonzero((ends[0] >= count) | (ends[1] < count))):
        raise InputError(f"the edge {tuple(nodes[ends[:, inside[0]]])} does not join a left node to a right one")
    sides = VertexSet(count, nodes[:count]), VertexSet(len(rights), nodes[count:])
    problem = Draft(ends[0], ends[1] - count, *sides)
    if isinstance(flags.score, str):
        give_scores(problem, np.fromiter((edge[2] for edge in edges), object, len(edges)), flags, source)
    if isinstance(flags.use, str):
        cells = np.fromiter((use for _, _, use in graph.edges(data=flags.use)), object, len(edges))
        cells = cells if problem.rows is None else cells[problem.rows]
        uses = scores.numbers(cells, Flags(), source)
        problem.uses = checked_uses(uses, cells, lambda edge, cause: InputError(f"edge {edge}: {cause}"))
    _warn_if_numbers_unused(source, (edge[2] for edge in edges), flags, "weight")
    return _with_sides_as_asked(problem, flags, drop_listed=not flags.score_name)


def _sides_of(graph: Given, left: Given) -> tuple[list[Any], list[Any]]:
    """Return a NetworkX graph's left and right nodes, by the collection `left` or else by the attribute `bipartite`."""
    if left is None:
        marks = dict(graph.nodes(data="bipartite"))
        if None in marks.values():
            raise InputError("name the graph's left nodes: give `left=`, or mark every node's `bipartite` as 0 or 1")
        left = [node for node, mark in marks.items() if mark == 0]
    if not isinstance(left, Iterable):
        raise InputError("for a NetworkX graph, `left` is a collection of its left nodes")
    named = set(left)
    if stray := named.difference(graph):
        raise InputError(f"the left node {stray.pop()!r} is not in the graph")
    return [node for node in graph if node in named], [node for node in graph if node not in named]
