"""Define what a value costs in words, and the msgpack form in which values are kept and sent.

A scalar of at most 64 bits is one word, and an array one word for each element. Any other value costs
its msgpack length in bytes, divided by 8 and rounded up, plus the arrays inside it.
"""

from typing import Any

import msgpack
import numpy as np

_ARRAY, _SCALAR, _TUPLE, _SET, _FROZENSET, _BIG_INTEGER = range(6)
_BASES: tuple[Any, ...] = dict, list, int, float
_COLLECTIONS: dict[int, Any] = {_TUPLE: tuple, _SET: set, _FROZENSET: frozenset}


def is_word(dtype: np.dtype) -> bool:
    """Return whether one element of this dtype is one word."""
    return dtype.kind in "biuf" and dtype.itemsize <= 8


def _numeric(value: np.ndarray | np.generic) -> np.ndarray:
    if not is_word(value.dtype) or type(value) is np.ma.MaskedArray:
        raise TypeError(f"an array of {value.dtype} is not made of words; use numbers of at most 64 bits")
    return np.asarray(value)


def _big_integer(value: int) -> msgpack.ExtType:
    return msgpack.ExtType(_BIG_INTEGER, value.to_bytes(value.bit_length() // 8 + 1, "little", signed=True))


def _refuse(value: Any) -> TypeError:
    return TypeError(
        f"a {type(value).__name__} cannot be metered; use numbers, text, bytes, NumPy arrays, "
        "and lists, tuples, sets or dicts of them"
    )


def cost(value: Any) -> int:
    """Return the number of words that `value` takes."""
    if value is None or isinstance(value, float) or (isinstance(value, int) and -(2**63) <= value < 2**64):
        return 1
    if isinstance(value, np.ndarray):
        return int(_numeric(value).size)
    if isinstance(value, np.generic) and is_word(value.dtype):
        return 1
    in_arrays = 0

    def plain(part: Any) -> Any:
        nonlocal in_arrays
        if isinstance(part, np.ndarray):
            in_arrays += _numeric(part).size
            return None
        if isinstance(part, np.generic):
            return _numeric(part).item()
        if isinstance(part, set | frozenset):
            return list(part)
        if isinstance(part, int):
            return _big_integer(part)
        raise _refuse(part)

    size = len(msgpack.packb(value, default=plain))
    return -(-size // 8) + in_arrays


def _extension(value: Any) -> Any:
    if isinstance(value, str | bytes):  # a subclass, such as NumPy's
        return str(value) if isinstance(value, str) else bytes(value)
    if isinstance(value, np.ndarray | np.generic):
        array = _numeric(value)
        kind = _ARRAY if isinstance(value, np.ndarray) else _SCALAR
        return msgpack.ExtType(kind, msgpack.packb([array.dtype.str, array.shape, array.tobytes()]))
    if isinstance(value, tuple):
        return msgpack.ExtType(_TUPLE, pack(list(value)))
    if isinstance(value, set | frozenset):  # sorted, since the order of a set differs between processes
        return msgpack.ExtType(_SET if isinstance(value, set) else _FROZENSET, pack(sorted(value, key=pack)))
    if type(value) is int:
        return _big_integer(value)
    for base in _BASES:
        if isinstance(value, base):
            return base(value)
    raise _refuse(value)


def _restore(kind: int, data: bytes) -> Any:
    if kind == _BIG_INTEGER:
        return int.from_bytes(data, "little", signed=True)
    if kind in _COLLECTIONS:
        return _COLLECTIONS[kind](unpack(data))
    dtype, shape, raw = msgpack.unpackb(data)
    array = np.frombuffer(raw, dtype).reshape(shape).copy()
    return array if kind == _ARRAY else array[()]


def pack(value: Any) -> bytes:
    """Encode a value. What comes back from `unpack` holds exactly what `cost` counted, and no alias."""
    return msgpack.packb(value, default=_extension, strict_types=True)


def unpack(data: bytes) -> Any:
    """Decode what `pack` wrote."""
    return msgpack.unpackb(data, ext_hook=_restore, strict_map_key=False)
