"""Files that `numpy.save` wrote."""

import io

import numpy as np

from mpcalloc.read import frames, ids
from mpcalloc.read.source import Source
from mpcalloc.read.tables import InputTable


def is_npy(source: Source) -> bool:
    return source.data.startswith(b"\x93NUMPY")


def load(source: Source) -> np.ndarray:
    try:
        return np.asarray(np.load(io.BytesIO(source.data), allow_pickle=False))
    except Exception as error:  # damage can fail in any way
        raise source.error(f"this is no array of numpy.save, or it is damaged ({error})") from None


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
