"""Keep compiled kernels on disk, and share the work of compiling them among the actors of a node.

All actors need a kernel at the same moment. One of them compiles it, and meanwhile the others compile the kernels
that a run usually needs next. `kernels.txt` lists those in order, one signature to a line. A kernel that is missing
from the list is simply compiled when it is first called.
"""

import ast
import importlib
from contextlib import ExitStack
from pathlib import Path

import numba
from numba.core import event
from numba.core.dispatcher import Dispatcher

from mpcsim.runtime.build import digest, is_ours
from mpcsim.runtime.numba_private import DiskCache, Kernel, Signature, attach_disk_cache

USUAL = Path(__file__).with_name("kernels.txt")
_LONGEST_WAIT = 30  # seconds to wait for another process, which may have been suspended


class _Compilations(event.Listener):
    """Counts the compilations in this process."""

    count = 0  # of this distribution's own kernels
    depth = 0  # of compilations in progress, since a kernel's callees are compiled inside it

    def on_start(self, started: event.Event) -> None:
        self.count += is_ours(started.data["dispatcher"].py_func)
        self.depth += 1

    def on_end(self, ended: event.Event) -> None:
        self.depth -= 1


compilations = _Compilations()
event.register("numba:compile", compilations)


class KernelCache:
    """Lets only one process of a node compile a given kernel. The others load the result from disk."""

    def __init__(self, dispatcher: Dispatcher, disk: DiskCache) -> None:
        self.disk = disk
        self.function = dispatcher.py_func
        self.compile_now = dispatcher.compile
        self.held_any = False  # remembered, since reading the index takes a millisecond

    def holds_any(self) -> bool:
        self.held_any = self.held_any or bool(self.disk.signatures())
        return self.held_any

    def compile_in_turn(self, signature: Signature) -> Kernel:
        """Compile the kernel or load it. While another process compiles it, compile those that usually follow."""
        with ExitStack() as turn:
            if not compilations.depth and signature not in self.disk.signatures():
                following = _following(line_of(self.function, signature))
                while following and not self._claim(turn, 0):
                    compile_ahead(following.pop(0))
                if not following:
                    self._claim(turn, _LONGEST_WAIT)
            return self.compile_now(signature)

    def compile_if_free(self, signature: Signature) -> None:
        """Compile the kernel unless it is on disk or another process is compiling it."""
        with ExitStack() as turn:
            if signature not in self.disk.signatures() and self._claim(turn, 0):
                self.compile_now(signature)

    def _claim(self, turn: ExitStack, seconds: float) -> bool:
        """Try to take the kernel's lock until `turn` ends, and return whether this process may compile it."""
        try:
            turn.enter_context(self.disk.lock(self.disk.name).acquire(seconds))
        except TimeoutError:
            return False
        except OSError:  # Where no lock can be made, each process compiles for itself.
            return True
        return True


def add_cache(dispatcher: Dispatcher) -> KernelCache | None:
    """Give a Numba dispatcher a cache, if it can have one.

    Numba's own cache watches only a kernel's own file, although compiled code includes the functions and constants
    of other files. This one is keyed by the source of both packages.
    """
    disk = attach_disk_cache(dispatcher, digest(), is_ours(dispatcher.py_func))
    if disk is None:
        return None
    cache = KernelCache(dispatcher, disk)
    dispatcher.compile = cache.compile_in_turn
    dispatcher.kernel_cache = cache
    return cache


def cache_of(kernel: object) -> KernelCache | None:
    return getattr(kernel, "kernel_cache", None)


def line_of(function: Kernel, signature: Signature) -> str:
    """Write a kernel and its signature as a line of `kernels.txt`."""
    arguments = repr(signature).replace(", 'C', False, aligned=True", "")
    return f"{function.__module__} {function.__name__} {arguments}"


def parse_signature(text: str) -> Signature:
    """Read the signature of a line of `kernels.txt`, such as `(Array(int32, 1), int64)`."""
    match ast.parse(text, mode="eval").body:
        case ast.Tuple(elts=items):
            return tuple(map(_parse_type, items))
    raise ValueError(f"not a signature: {text}")


def _parse_type(node: ast.expr) -> numba.types.Type:
    match node:
        case ast.Name(id="bool"):
            return numba.types.boolean
        case ast.Name(id=name):
            return getattr(numba.types, name)
        case ast.Call(func=ast.Name(id="Array"), args=[item, ast.Constant(value=dimensions)]):
            return numba.types.Array(_parse_type(item), dimensions, "C")
        case ast.Call(func=ast.Name(id="UniTuple"), args=[item, ast.Constant(value=count)]):
            return numba.types.UniTuple(_parse_type(item), count)
        case ast.Call(func=ast.Name(id="Tuple"), args=[ast.Tuple(elts=items)]):
            return numba.types.Tuple(tuple(map(_parse_type, items)))
    raise ValueError(f"not a type that kernels.txt may hold: {ast.unparse(node)}")


def _following(line: str) -> list[str]:
    usual = USUAL.read_text().splitlines()
    return usual[usual.index(line) + 1 :] if line in usual else []


def compile_ahead(line: str) -> None:
    """Compile the kernel of a line of `kernels.txt`, if it still exists and nobody else is compiling it."""
    module, name, arguments = line.split(" ", 2)
    cache = cache_of(getattr(importlib.import_module(module), name, None))
    if cache is not None:
        cache.compile_if_free(parse_signature(arguments))
