"""Read an instance from Python objects. A library that the caller has not imported is never imported here."""

import dataclasses
import numbers
import os
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from mpcalloc.problem import MAX_CAPACITY, Problem, Side
from mpcalloc.readers.flags import Flags
from mpcsim import InputError

_KINDS = "a pair of arrays, a SciPy sparse matrix, a data frame, a NetworkX graph or a path"


def read_object(graph: Any, flags: Flags) -> Problem:
    capacities, left, right = flags.capacities, flags.left, flags.right
    if isinstance(graph, str | os.PathLike):
        from mpcalloc.readers.files import read_problem

        if isinstance(capacities, str | os.PathLike):
            return read_problem(graph, flags)
        problem = read_problem(graph, dataclasses.replace(flags, capacities=None))
    elif _is_a(graph, "networkx", "Graph"):
        problem = _from_networkx(graph, left)
    elif _is_a(graph, "pandas", "DataFrame") or hasattr(graph, "__arrow_c_stream__"):
        problem = _from_frame(graph, left, right)
    elif left is not None or right is not None:
        raise InputError("`left` and `right` are for a data frame, a NetworkX graph or a path")
    elif "scipy.sparse" in sys.modules and sys.modules["scipy.sparse"].issparse(graph):
        problem = _from_sparse(graph)
    elif isinstance(graph, tuple | list) and len(graph) == 2:
        problem = _from_pair(*graph)
    else:
        raise InputError(f"a graph is {_KINDS}, not a {type(graph).__name__}")
    problem.capacities = _capacities(problem, capacities, flags)
    return problem


def _is_a(value: Any, module: str, kind: str) -> bool:
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], kind))


def _from_pair(left: Any, right: Any) -> Problem:
    (left, lefts), (right, rights) = _numbered(left, "left"), _numbered(right, "right")
    if len(left) != len(right):
        raise InputError(f"the graph has {len(left):,} left ends and {len(right):,} right ends")
    return Problem(left, right, lefts, rights)


def _numbered(ends: Any, side: str) -> tuple[np.ndarray, Side]:
    """Small non-negative integers are their own numbers. Anything else is numbered by pandas."""
    if np.ma.is_masked(ends):
        raise InputError(f"edge {int(np.ma.getmaskarray(ends).argmax())}: the {side} id is missing")
    if isinstance(ends, list | tuple) and not all(type(end) is int and abs(end) < 2**63 for end in ends):
        ends = np.fromiter(ends, object, len(ends))  # or NumPy would make 1 and "1" the same id
    ids = np.asarray(ends)
    if ids.ndim != 1:
        raise InputError(f"the {side} ends must be one array of ids, not of shape {ids.shape}")
    if not len(ids):
        return np.empty(0, np.int32), Side(0)
    if ids.dtype.kind in "iu" and ids.min() >= 0 and (top := int(ids.max())) < min(8 * len(ids) + 2**16, 2**31 - 1):
        return ids.astype(np.int32, copy=False), Side(top + 1, complete=False)
    import pandas

    try:
        codes, names = pandas.factorize(ids.astype(ids.dtype.newbyteorder("="), copy=False))
    except TypeError as error:
        raise InputError(f"the {side} ids must be hashable: {error}") from None
    if codes.min() < 0:
        raise InputError(f"edge {int(codes.argmin())}: the {side} id is missing")
    return codes.astype(np.int32), Side(len(names), np.asarray(names))


def _from_sparse(matrix: Any) -> Problem:
    if matrix.ndim != 2 or max(matrix.shape) >= 2**31:
        raise InputError(f"a matrix has two dimensions, each below 2**31; not {matrix.shape}")
    left, right = matrix.nonzero()
    return Problem(left.astype(np.int32), right.astype(np.int32), Side(matrix.shape[0]), Side(matrix.shape[1]))


def _from_frame(frame: Any, left: Any, right: Any) -> Problem:
    if not _is_a(frame, "pandas", "DataFrame"):
        import pyarrow

        frame = pyarrow.table(frame).to_pandas()
    names, chosen = list(frame.columns), list[int | None]()
    if left is None and right is None and "left" in names and "right" in names:
        left, right = "left", "right"
    for wanted in (left, right):
        if wanted is not None and wanted not in names and wanted not in range(1, len(names) + 1):
            raise InputError(f"the data frame has no column {wanted!r}; there are {names}")
        chosen.append(None if wanted is None else names.index(wanted) if wanted in names else wanted - 1)
    spare = (column for column in range(3) if column not in chosen)
    first, second = (next(spare) if column is None else column for column in chosen)
    if len(names) < 2 or first == second:
        raise InputError(f"a data frame needs a left and a right column; it has {names}")
    return _from_pair(frame.iloc[:, first].to_numpy(), frame.iloc[:, second].to_numpy())


def _from_networkx(graph: Any, left: Any) -> Problem:
    import networkx

    if left is None:
        marks = dict(graph.nodes(data="bipartite"))
        if None in marks.values():
            raise InputError("name the graph's left nodes: give `left=`, or mark every node's `bipartite` as 0 or 1")
        left = [node for node, mark in marks.items() if mark == 0]
    named = set(left)
    if stray := named.difference(graph):
        raise InputError(f"the left node {stray.pop()!r} is not in the graph")
    lefts, rights = [node for node in graph if node in named], [node for node in graph if node not in named]
    nodes, count = np.fromiter([*lefts, *rights], object, len(graph)), len(lefts)
    ends = np.empty((2, 0), np.int32)
    if graph.number_of_edges():
        ends = np.sort(networkx.to_scipy_sparse_array(graph, [*lefts, *rights], weight=None).nonzero(), axis=0)
    if len(inside := np.flatnonzero((ends[0] >= count) | (ends[1] < count))):
        raise InputError(f"the edge {tuple(nodes[ends[:, inside[0]]])} does not join a left node to a right one")
    sides = Side(count, nodes[:count]), Side(len(rights), nodes[count:])
    return Problem(ends[0].astype(np.int32), (ends[1] - count).astype(np.int32), *sides)


def _capacities(problem: Problem, given: Any, flags: Flags) -> int | np.ndarray:
    default, rights = flags.capacity, problem.rights
    if given is None or isinstance(given, numbers.Number):
        return int(_whole([given if given is not None else 1 if default is None else default], None)[0])
    ids, used = rights.named(np.arange(rights.count)), None
    if isinstance(given, str | os.PathLike):
        from mpcalloc.readers.capacities import read_capacities

        table = read_capacities(given, flags)
        given, ids = dict(zip(table.ids.to_pylist(), table.values.tolist(), strict=True)), ids.astype(str)
    if isinstance(given, Mapping) or _is_a(given, "pandas", "Series"):
        mapping = given if isinstance(given, Mapping) else _series_as_mapping(given)
        if rights.ids is not None and not isinstance(rights.ids, np.ndarray):  # ids from a file are text
            mapping = {str(key): value for key, value in mapping.items()}
        used, values = np.flatnonzero(rights.present(problem.right)), np.zeros(rights.count, np.int64)
        values[used] = _whole([_look_up(mapping, name, default) for name in ids[used].tolist()], ids[used])
        return values
    values = _whole(given, range(np.size(given)))
    if rights.ids is None and len(values) >= rights.count:
        if rights.complete and len(values) > rights.count > 0:
            raise InputError(f"there are {len(values):,} capacities for the matrix's {rights.count:,} columns")
        problem.rights = dataclasses.replace(rights, count=len(values))
        return values
    try:
        index = ids.astype(np.int64)
        if ids.dtype.kind == "f" and (index != ids).any():
            raise ValueError
    except (ValueError, TypeError, OverflowError):
        raise InputError("an array of capacities needs integer right ids; give a mapping from id to capacity") from None
    inside = (index >= 0) & (index < len(values))
    if default is None and len(outside := np.flatnonzero(~inside & rights.present(problem.right))):
        raise InputError(f"the right id {ids[outside[0]]} is outside the {len(values):,} capacities")
    return np.append(values, default or 0)[np.where(inside, index, -1)]


def _series_as_mapping(series: Any) -> Mapping[Any, Any]:
    mapping = dict(series.to_dict())
    for name, value in series[series.index.duplicated(keep=False)].items():
        if value != mapping[name]:
            raise InputError(f"conflicting capacities for {name!r}: {value} and {mapping[name]}")
    return mapping


def _look_up(mapping: Mapping[Any, Any], name: Any, default: int | None) -> Any:
    try:
        return mapping[name]
    except KeyError:
        if default is None:
            raise InputError(f"no capacity for the right vertex {name!r}; add it, or give `capacity=`") from None
        return default


def _whole(given: Any, names: Any) -> np.ndarray:
    """Capacities as int64. One beyond that range, or infinite, becomes the largest."""
    try:
        values = np.asarray(given)
        if values.dtype == object:
            values = np.array([min(value, MAX_CAPACITY) for value in values.tolist()])
    except (TypeError, ValueError):
        values = np.empty((0, 0))
    if values.ndim != 1 or values.dtype.kind not in "biuf":
        raise InputError("capacities are a number, an array of numbers indexed by right id, or a mapping to numbers")
    bad = ~(values >= 0) | (values != np.floor(values) if values.dtype.kind == "f" else False)
    if bad.any():
        whose = "" if names is None else f" of the right vertex {names[int(bad.argmax())]}"
        raise InputError(f"the capacity{whose} is {values[bad.argmax()]}, and must be a whole number of at least 0")
    if values.dtype.kind in "bi" or values.dtype in (np.uint8, np.uint16, np.uint32):
        return values.astype(np.int64, copy=False)
    huge = values.astype(np.float64) >= 2.0**63
    return np.where(huge, MAX_CAPACITY, np.where(huge, 0, values).astype(np.int64))
