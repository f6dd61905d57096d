"""Run small calls of a kernel in the interpreter, until compiling the kernel or loading it becomes worthwhile."""

import time
from collections.abc import Callable
from typing import NamedTuple

from numba.core.dispatcher import Dispatcher

from mpcsim.runtime.interpreter import arrays_in, interpret
from mpcsim.runtime.numba_private import Kernel, intercept_compilation


class Allowance(NamedTuple):
    """How much to interpret. That takes a few microseconds an entry, and stops once it has cost as much as Numba."""

    entries: int  # of all the arrays of one call
    seconds: float  # of all calls


BEFORE_LOADING = Allowance(4000, 0.02)  # when the kernel is in the disk cache
BEFORE_COMPILING = Allowance(30_000, 0.4)


def interpret_small_calls(dispatcher: Dispatcher, is_cached: Callable[[], bool]) -> None:
    """Make a Numba dispatcher interpret the calls that are too small to be worth compiling."""
    intercept_compilation(dispatcher, lambda compile_for: _WarmUp(dispatcher.py_func, compile_for, is_cached).choose)


class _WarmUp:
    """Handles the calls of one kernel for which there is no machine code yet."""

    def __init__(self, function: Kernel, compile_for: Kernel, is_cached: Callable[[], bool]) -> None:
        self.function = function
        self.compile_for = compile_for
        self.is_cached = is_cached
        self.seconds = 0.0

    def choose(self, *arguments: object) -> Kernel:
        """Return the function that Numba is to call with these arguments."""
        entries = sum(array.size for array in arrays_in(arguments))
        if self._allows(BEFORE_LOADING, entries) or (self._allows(BEFORE_COMPILING, entries) and not self.is_cached()):
            return self.run
        return self.compile_for(*arguments)

    def _allows(self, allowance: Allowance, entries: int) -> bool:
        return entries <= allowance.entries and self.seconds < allowance.seconds

    def run(self, *arguments: object) -> object:
        """Interpret one call. If that fails, undo its changes to the arguments and run it compiled.

        Python raises an error in cases where machine code carries on, such as a division by 0. The interpreter also
        gives up when the kernel allocates a large array.
        """
        started = time.perf_counter()
        before = [(array, array.copy()) for array in arrays_in(arguments) if array.flags.writeable]
        try:
            return interpret(self.function, *arguments, most_entries=BEFORE_COMPILING.entries)
        except (ArithmeticError, IndexError, TypeError):
            for array, copy in before:
                array[...] = copy
            return self.compile_for(*arguments)(*arguments)
        finally:
            self.seconds += time.perf_counter() - started
