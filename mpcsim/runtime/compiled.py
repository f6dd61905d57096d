"""The decorator that compiles hot loops with Numba, and helpers for such loops: prefetching and hashed randomness."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.extending import lower_builtin, type_callable

from mpcsim.runtime.build import is_ours
from mpcsim.runtime.interpreter import interpret
from mpcsim.runtime.kernel_cache import add_cache
from mpcsim.runtime.warm_up import interpret_small_calls

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F) -> F:
    """Compile a function with Numba on first use, and keep the result on disk.

    In a user's function, array indices are checked. Loading a kernel that calls one of NumPy's reductions, such as
    `sum`, imports SciPy, which takes a third of a second.
    """
    ours = is_ours(function)  # a user's kernel may be passed as a value, which takes the wrapper
    dispatcher = numba.njit(nogil=True, error_model="numpy", boundscheck=not ours, no_cfunc_wrapper=ours)(function)
    if dispatcher is function:  # under NUMBA_DISABLE_JIT
        return cast(F, _interpreted(function))
    cache = add_cache(dispatcher)
    if ours:
        interpret_small_calls(dispatcher, is_cached=lambda: cache is not None and cache.holds_any())
    return cast(F, dispatcher)


def _interpreted(function: Callable[..., object]) -> Callable[..., Any]:
    @functools.wraps(function)
    def kernel(*arguments: object) -> Any:
        return interpret(function, *arguments)

    vars(kernel)["py_func"] = function
    return kernel


def prefetch(array: np.ndarray, index: int) -> None:
    """In a compiled loop, start loading `array.flat[index]` into the cache. Any index is safe.

    A loop over vertices of varying degree otherwise waits for each random access in turn.
    """


@type_callable(prefetch)
def _type_prefetch(context: object) -> Any:
    return lambda array, index: numba.void if isinstance(array, numba.types.Array) else None


@lower_builtin(prefetch, numba.types.Array, numba.types.Any)
def _emit_prefetch(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    offset = context.cast(builder, arguments[1], signature.args[1], numba.intp)
    address = builder.bitcast(builder.gep(data, [offset]), ir.IntType(8).as_pointer())
    word = ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
    hint = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
    builder.call(hint, [address, word(0), word(3), word(1)])  # to read, into every cache, as data
    return context.get_dummy_value()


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
    """Return a pseudorandom number in [0, 1) that depends on `seed` and `key` alone."""
    return (mix(seed, key) >> 10) * 2.0**-53


@compiled
def uniforms(seed: int, keys: np.ndarray) -> np.ndarray:
    """Return `uniform` for each of an array of keys."""
    result = np.empty(len(keys))
    for i in range(len(keys)):
        result[i] = uniform(seed, keys[i])
    return result
