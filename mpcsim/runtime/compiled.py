"""The decorator for hot loops, and the counter-based randomness that they share."""

import importlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys
from numba.extending import overload

from mpcsim.runtime.build import digest, is_ours

F = TypeVar("F", bound=Callable[..., Any])


class _Index(IndexDataCacheFile):
    def _load_index(self) -> Any:
        try:
            return super()._load_index()
        except Exception:  # torn, and about to be written again
            return {}


class _SharedCache(FunctionCache):
    def __init__(self, function: Any) -> None:
        """Numba looks only at a kernel's own file, though its code holds what it calls and reads from others."""
        super().__init__(function)
        stamp = digest() if is_ours(function) else (digest(), self._impl.locator.get_source_stamp())
        self._cache_file = _Index(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba would first import its whole compiler, and SciPy with it. Cached code needs only their symbols."""
        importlib.import_module("numba.cpython.hashing")
        rtsys.initialize(context)
        try:
            return self._load_overload(signature, context)
        except Exception:  # a torn file can fail in any way
            return None

    def save_overload(self, signature: Any, data: Any) -> None:
        """Numba numbers its cache files without a lock, so two actors that compile at once could swap them."""
        from filelock import FileLock

        with suppress(OSError):  # a full disk costs only another compilation
            Path(self.cache_path).mkdir(parents=True, exist_ok=True)
            with FileLock(Path(self.cache_path) / "kernels.lock"):
                super().save_overload(signature, data)


def compiled(function: F) -> F:
    """Compile a function with Numba on first use, and keep the result on disk. Yours get their indices checked.

    Loading a kernel that calls NumPy's reductions, such as `sum`, imports SciPy, which takes a third of a second.
    """
    dispatcher = numba.njit(nogil=True, error_model="numpy", boundscheck=not is_ours(function))(function)
    if dispatcher is not function:  # NUMBA_DISABLE_JIT hands the function back
        with suppress(RuntimeError):  # typed at a prompt, or with no folder that can be written
            dispatcher._cache = _SharedCache(function)
    return cast(F, dispatcher)


@numba.extending.intrinsic
def _prefetch(typing: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        offset = context.cast(builder, arguments[1], index, numba.intp)
        address, word = builder.bitcast(builder.gep(data, [offset]), cgutils.voidptr_t), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [address, word(0), word(3), word(1)])  # to read, into every cache, as data

    return numba.void(array, index), emit


def prefetch(array: np.ndarray, index: int) -> None:
    """In a compiled loop, start loading `array.flat[index]` into the cache. Any index is safe.

    A loop over vertices of varying degree otherwise waits for each random access in turn.
    """


@overload(prefetch)
def _compiled_prefetch(array: Any, index: Any) -> Any:
    def hint(array: Any, index: Any) -> None:
        _prefetch(array, index)

    return hint


@compiled
def mix(seed: int, key: int) -> int:
    """Hash two integers to 63 random bits, with SplitMix64's finaliser."""
    z = np.uint64(seed) * np.uint64(0xD1342543DE82EF95) + np.uint64(key) * np.uint64(0x9E3779B97F4A7C15)
    z += np.uint64(0x2545F4914F6CDD1D)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(1))  # type: ignore[return-value]


@compiled
def uniform(seed: int, key: int) -> float:
    """A number in [0, 1) that depends on `seed` and `key` alone."""
    return (mix(seed, key) >> 10) * 2.0**-53


@compiled
def uniforms(seed: int, keys: np.ndarray) -> np.ndarray:
    """`uniform` for each of an array of keys."""
    result = np.empty(len(keys))
    for i in range(len(keys)):
        result[i] = uniform(seed, keys[i])
    return result
