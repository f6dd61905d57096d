"""Files that `numpy.save` wrote."""

import io

import numpy as np

from mpcalloc.read import ids
from mpcalloc.read.advice import offer
from mpcalloc.read.flags import Flags
from mpcalloc.read.formats import frames
from mpcalloc.read.source import Source
from mpcalloc.read.tables import InputTable

_LEAST_EDGES = 5  # in an array whose shape says that it lists edges
_MOST_COMPARED = 1000  # rows, of which no two may have the same ends; in a table of scores many would


def is_npy(source: Source) -> bool:
    return source.data.startswith(b"\x93NUMPY")


def load(source: Source) -> np.ndarray:
    try:
        return np.asarray(np.load(io.BytesIO(source.data), allow_pickle=False))
    except Exception as error:  # damage can fail in any way
        raise source.error(f"this is no array of numpy.save, or it is damaged ({error})") from None


def edges_in(array: np.ndarray, flags: Flags) -> np.ndarray | None:
    """Return an array with a row for each edge, or None if it is a table of left by right.

    It holds edges if a flag names one of its columns, or else if it is 2 by E, E by 2 or E by 3 and could hold distinct
    pairs.
    """
    if array.ndim != 2 or flags.is_matrix or array.dtype.kind not in "iufU":
        return None
    is_by_column = len(array) == 2 and array.shape[1] >= _LEAST_EDGES
    if flags.value_columns or flags.left is not None or flags.right is not None:
        return array.T if flags.transpose or is_by_column else array
    edges = array.T if is_by_column else array
    return edges if not flags.transpose and _could_be_edges(edges) else None


def _could_be_edges(rows: np.ndarray) -> bool:
    if rows.shape[1] not in (2, 3) or len(rows) < _LEAST_EDGES:
        return False
    ends = rows[:, :2]
    are_ids = ends.dtype.kind == "U" or ((ends >= 0).all() and (ends == np.rint(ends)).all() and ends.max() > 1)
    return bool(are_ids) and len(np.unique(ends[:_MOST_COMPARED], axis=0)) == len(ends[:_MOST_COMPARED])


def edge_table(source: Source, edges: np.ndarray, flags: Flags) -> InputTable:
    source.found.append(f"a NumPy array of {len(edges):,} edges")
    if not flags.value_columns and flags.right is None:
        offer(source, "the array is read as a list of edges, but may be a table", {"right": 2}, {"matrix": True})
    table = frames.from_columns(source, None, [ids.as_text(column) for column in edges.T], f"{source.name}, edge")
    table.in_python = False
    return table


def side_table(source: Source, header: list[str] | None = None) -> InputTable:
    """Read the array of a capacity or a rule: two columns, or one value for each id, where the ids count from 0."""
    array = load(source)
    if array.dtype.kind not in "biufU" or not array.ndim or array.shape[1:] not in ((), (1,), (2,)):
        raise source.error(f"it needs one or two columns of numbers or text, not {array.dtype} of shape {array.shape}")
    if array.shape[1:] == (2,):
        columns = list(array.T)
        source.found.append("a NumPy array of two columns")
    else:
        columns = [np.arange(len(array)), array.ravel()]
        source.found.append("a NumPy array, whose ids count from 0")
    table = frames.from_columns(source, header, [ids.as_text(column) for column in columns], f"{source.name}, row")
    table.in_python = False
    return table
