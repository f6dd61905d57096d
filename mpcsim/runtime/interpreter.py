"""Run a kernel as plain Python, with the arithmetic that it has when compiled, and so with the same result.

Numba widens small integers to 64 bits, wraps them when they are stored or cast, and widens single precision whenever
it meets anything else. NumPy's scalars do none of that. So here a kernel's arrays have entries that act as Numba's.
Its code is its own, so a debugger can step through it and a coverage tool can measure it.
"""

import functools
import math
import operator
import types
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

import numpy as np

_most_entries = ContextVar("most_entries", default=math.inf)


class Single(np.float64):
    """A number of single precision."""

    __array_priority__ = 100  # so that NumPy's own scalars leave the arithmetic to this class


def _in_single_precision(operation: Callable[[Any, Any], Any], reflected: bool) -> Callable[[Any, Any], Any]:
    def apply(own: Single, other: Any) -> Any:
        kind = np.float32 if isinstance(other, Single | np.float32) else np.float64
        result = operation(kind(other), kind(float(own))) if reflected else operation(kind(float(own)), kind(other))
        return Single(result) if kind is np.float32 else result

    return apply


for _name in ("add", "sub", "mul", "truediv"):
    setattr(Single, f"__{_name}__", _in_single_precision(getattr(operator, _name), reflected=False))
    setattr(Single, f"__r{_name}__", _in_single_precision(getattr(operator, _name), reflected=True))


def _wrapped(value: Any, dtype: np.dtype[Any]) -> int:
    bits = 8 * dtype.itemsize
    half = 1 << bits - 1 if dtype.kind == "i" else 0
    return (int(value) + half) % (1 << bits) - half


class Array(np.ndarray):
    def __getitem__(self, index: Any) -> Any:
        return _entering(super().__getitem__(index))

    def __setitem__(self, index: Any, value: Any) -> None:
        if self.dtype.kind in "iu" and isinstance(value, int | np.integer):
            value = _wrapped(value, self.dtype)
        super().__setitem__(index, value)

    def __iter__(self) -> Any:
        return map(self.__getitem__, range(len(self)))

    @property
    def flat(self) -> Any:
        return self.reshape(-1)


class _Record:
    """One entry of a structured array, whose fields are attributes."""

    def __init__(self, entry: np.void) -> None:
        vars(self)["entry"] = entry

    def __getattr__(self, name: str) -> Any:
        return _entering(self.entry[name])

    def __setattr__(self, name: str, value: int) -> None:
        self.entry[name] = _wrapped(value, self.entry.dtype[name])


class _Cast:
    """Stands for one of NumPy's scalar types in a kernel, both as a cast and as a dtype."""

    def __init__(self, kind: type) -> None:
        self.dtype = np.dtype(kind)

    def __call__(self, value: Any) -> Any:
        if self.dtype == np.float32:
            return Single(np.float32(value))
        return np.uint64(_wrapped(value, self.dtype)) if self.dtype == np.uint64 else _wrapped(value, self.dtype)


class _NumPy:
    """Stands for the module `numpy` in an interpreted kernel."""

    def __getattr__(self, name: str) -> Any:
        value = getattr(np, name)
        if name in ("int8", "int32", "int64", "uint32", "uint64", "float32"):
            value = _Cast(value)
        elif name in ("empty", "zeros", "ones", "full", "arange", "empty_like"):
            value = functools.partial(_made, value)
        setattr(self, name, value)
        return value


def _made(make: Callable[..., np.ndarray], *arguments: object, **keywords: object) -> Any:
    array = make(*arguments, **keywords)
    if array.size > _most_entries.get():
        raise OverflowError("too large to interpret")
    return array.view(Array)


def _mapped(convert: Callable[[object], object], parts: tuple[object, ...]) -> tuple[Any, ...]:
    return getattr(type(parts), "_make", tuple)(map(convert, parts))


def _entering(value: object) -> Any:
    if isinstance(value, np.integer):
        return value if isinstance(value, np.uint64) else int(value)
    if isinstance(value, np.bool_):
        return bool(value)
    if isinstance(value, np.float32):
        return Single(value)
    if isinstance(value, np.ndarray):
        return value if isinstance(value, Array) else value.view(Array)
    if isinstance(value, np.void):
        return _Record(value)
    if isinstance(value, tuple):
        return _mapped(_entering, value)
    return np.float64(value) if type(value) is float else value


def _leaving(value: object) -> Any:
    if isinstance(value, np.ndarray):
        return value.view(np.ndarray)
    if isinstance(value, tuple):
        return _mapped(_leaving, value)
    return value.item() if isinstance(value, np.generic) else value


class _Module:
    """Stands for another module of kernels."""

    def __init__(self, module: types.ModuleType) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        return _as_seen(getattr(self._module, name))


_NUMPY = _NumPy()


def _as_seen(value: object) -> Any:
    """Return what an interpreted kernel sees in place of a global value."""
    if isinstance(value, types.ModuleType):
        return _NUMPY if value is np else _Module(value)
    return _rebound(value.py_func) if hasattr(value, "py_func") else _entering(value)


@functools.cache
def _rebound(function: Any) -> Callable[..., Any]:
    seen = dict(function.__globals__)
    seen |= {name: _as_seen(seen[name]) for name in function.__code__.co_names if name in seen}
    return types.FunctionType(function.__code__, seen, function.__name__, function.__defaults__, function.__closure__)


def interpret(function: object, *arguments: object, most_entries: float = math.inf) -> Any:
    """Run a kernel in Python. If it allocates an array of more than `most_entries` entries, raise `OverflowError`."""
    _most_entries.set(most_entries)
    with np.errstate(all="ignore"):
        return _leaving(_rebound(function)(*_entering(arguments)))


def arrays_in(value: object) -> list[np.ndarray]:
    if isinstance(value, tuple):
        return [array for part in value for array in arrays_in(part)]
    return [value] if isinstance(value, np.ndarray) else []
