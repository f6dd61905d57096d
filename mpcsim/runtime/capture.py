"""Count the words that a step brings to the machines, so that they are charged as a broadcast.

Code is free. Data is whatever the code can reach: arguments, closure cells, defaults, attributes, and
the globals that it names, followed through helper functions, classes and the user's own modules.
Installed libraries are code, and so are the plain constants of an importable package.
"""

import contextlib
import dis
import enum
import functools
import importlib
import io
import itertools
import logging
import marshal
import pickle
import re
import site
import sys
import sysconfig
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import cloudpickle
import numpy as np

from mpcsim.errors import InputError
from mpcsim.runtime.build import OURS, is_ours
from mpcsim.runtime.plans import Watched
from mpcsim.runtime.words import cost

_INSTALLED = (
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
    *site.getsitepackages(),
    site.getusersitepackages(),
)
_PLAIN = type(None), bool, int, float, str
_SCALAR_WORDS = 4  # a longer text or tuple is data, wherever it stands
_NOT_DATA = {"__module__", "__qualname__", "__doc__", "__dict__", "__weakref__", "__firstlineno__"}


_CODE = np.ufunc | np.dtype | types.GetSetDescriptorType | types.MemberDescriptorType | types.ClassMethodDescriptorType


class Step(NamedTuple):
    """A function and its arguments, serialised at the time of the call, so that later changes to them cannot reach a
    machine.
    """

    call: bytes  # for `calls.call`
    words: int
    author: str = ""  # the name of the user's function in it, if there is one
    apart: bool = False  # whether to run it on each machine alone too
    watched: tuple[Watched, ...] = ()
    unasked: bool = False  # whether to look for a leak between machines, if that is cheap


class DriversOwn:
    """Base of the handles that only the driver can use."""

    def __reduce__(self) -> NoReturn:
        raise InputError(
            f"a step captures a {type(self).__name__}, which only the driver can use; pass the numbers that it needs, "
            "and read a table by its name, with machine.read(name) or block[name]"
        )


@functools.cache
def _distributed_from(folder: Path) -> frozenset[str]:
    """Return the top-level names that installers put in a folder."""
    records = (record.read_text("utf-8", "replace") for record in folder.glob("*.dist-info/RECORD"))
    return frozenset(re.split("[/.,]", line)[0] for record in records for line in record.splitlines())


@functools.cache
def _is_library(module: str | None) -> bool:
    if module is None or module == "__main__":
        return False
    top = module.partition(".")[0]
    place = _place_of(top)
    if top in OURS or (top in sys.stdlib_module_names and not place.endswith(".py")):
        return True
    return place.startswith(_INSTALLED) or bool(place and top in _distributed_from(Path(place).parent))


def _place_of(top: str) -> str:
    module = sys.modules.get(top)
    return next(iter(getattr(module, "__path__", ())), None) or getattr(module, "__file__", None) or ""


def _in_package(function: types.FunctionType) -> bool:
    module = function.__module__ or ""
    return ("." in module or _is_library(module)) and "<" not in function.__qualname__


@functools.lru_cache(maxsize=4096)
def _names(code: types.CodeType) -> tuple[frozenset[str], frozenset[str]]:
    """Return the globals that some code reads, and every name that it mentions."""
    read = {op.argval for op in dis.get_instructions(code) if op.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    mentioned = set(code.co_names)
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            read |= _names(inner)[0]
            mentioned |= _names(inner)[1]
    return frozenset(read), frozenset(mentioned)


@functools.lru_cache(maxsize=4096)
def _imports(code: types.CodeType) -> tuple[str, ...]:
    """Find the modules that some code may import, by a statement or by a call with a literal name.

    Relative imports keep their dots.
    """
    ops = [op for op in dis.get_instructions(code) if op.opname not in ("EXTENDED_ARG", "PUSH_NULL")]
    names = []
    for level, taken, op in zip(ops, ops[1:], ops[2:], strict=False):
        if op.opname == "IMPORT_NAME":
            name = "." * level.argval + op.argval
            names += [name, *(f"{name}{'.' if op.argval else ''}{part}" for part in taken.argval or ())]
    for callee, argument in itertools.pairwise(ops):
        if callee.argval in ("import_module", "__import__") and argument.opname == "LOAD_CONST" and argument.argval:
            names.append(str(argument.argval))
    inner = (name for part in code.co_consts if isinstance(part, types.CodeType) for name in _imports(part))
    return *names, *inner


def _imported(function: types.FunctionType) -> Iterator[types.ModuleType]:
    """Return the user's modules that a function imports as it runs."""
    for name in _imports(function.__code__):
        top = name.partition(".")[0]
        if top in sys.modules and _is_library(top):
            continue
        with contextlib.suppress(ImportError, TypeError):  # a name within a module, or the step will say so itself
            yield importlib.import_module(name, function.__globals__.get("__package__"))
            if top:
                yield sys.modules[top]


def _is_constant(value: object) -> bool:
    if isinstance(value, tuple):
        return all(map(_is_constant, value))
    return value is None or isinstance(value, int | float | str | np.generic)


def _is_scalar(value: object) -> bool:
    return _is_constant(value) and cost(value) <= _SCALAR_WORDS


def _is_data(value: object) -> bool:
    return not (
        callable(value) or isinstance(value, types.ModuleType | logging.Logger) or hasattr(type(value), "__get__")
    )


def _globals(function: types.FunctionType) -> dict[str, Any]:
    scope = function.__globals__
    return {name: scope[name] for name in sorted(_names(function.__code__)[0]) if name in scope}


def _cells(function: types.FunctionType) -> Iterator[Any]:
    for cell in function.__closure__ or ():
        try:
            yield cell.cell_contents
        except ValueError:  # not yet assigned
            continue


class _Scale:
    """Counts the words that one call carries to the machines. An object that is reached twice is charged once."""

    def __init__(self) -> None:
        self.seen: dict[Any, Any] = {}
        self.shared: dict[Any, dict[str, Any]] = {}  # the data that it reaches in the user's modules and classes

    def _share(self, owner: object, values: dict[str, object]) -> None:
        data = {
            name: value for name, value in values.items() if _is_data(value) and not name.startswith(("__", "_abc"))
        }
        self.shared.setdefault(owner, {}).update({} if isinstance(owner, enum.EnumType) else data)

    def weigh(self, value: object, mentioned: frozenset[str] = frozenset()) -> int:
        if _is_constant(value):
            return cost(value)
        if isinstance(value, _CODE):
            return 0
        key = (id(value), mentioned) if isinstance(value, types.ModuleType) else id(value)
        if key in self.seen:
            return 0
        self.seen[key] = value
        value = getattr(value, "py_func", value)  # Numba freezes a function's globals into its code
        if isinstance(value, types.FunctionType):
            return self._function(value)
        if isinstance(value, types.ModuleType):
            return self._module(value, mentioned)
        if isinstance(value, type):
            return self._class(value)
        return self._data(value)

    def _module(self, module: types.ModuleType, mentioned: frozenset[str]) -> int:
        """Weigh the attributes of a user's module whose names the code mentions."""
        if _is_library(module.__name__):
            return 0
        parts = {name: part for name, part in vars(module).items() if name in mentioned}
        self._share(module, parts)
        return sum(self.weigh(part, mentioned) for part in parts.values() if not _is_scalar(part))

    def _class(self, kind: type) -> int:
        own = [base for base in kind.__mro__ if not _is_library(base.__module__)]
        for base in own:
            self._share(base, dict(vars(base)))
        return sum(self.weigh(part) for base in own for name, part in vars(base).items() if name not in _NOT_DATA)

    def _data(self, value: Any) -> int:
        if callable(value) and self._is_library_name(value):
            return 0
        if hasattr(value, "cache_info") and hasattr(value, "__wrapped__"):
            raise InputError(
                f"a step reaches the cached function {value.__name__}, whose cache no meter sees; "
                "call it in the driver and pass or load the result, or keep it in machine.state"
            )
        try:
            return cost(value)
        except TypeError:
            if isinstance(value, np.ndarray):
                raise
            return self._object(value)

    @staticmethod
    def _is_library_name(value: object) -> bool:
        module = getattr(value, "__module__", None)
        return _is_library(module) and getattr(sys.modules[module or ""], getattr(value, "__name__", ""), 0) is value

    def _function(self, function: types.FunctionType) -> int:
        packaged = _in_package(function)
        if packaged and _is_library(function.__module__):
            return 0
        fixed = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
        if not _is_library(function.__module__):
            fixed += [*_globals(function).values(), *_imported(function)]
            module = sys.modules.get(function.__module__)
            if module and vars(module) is function.__globals__ and module.__name__ != "__main__":
                self._share(module, _globals(function))
        parts = [part for part in fixed if not (packaged and _is_scalar(part))]
        parts += [*_cells(function), *vars(function).values()]
        return sum(self.weigh(part, _names(function.__code__)[1]) for part in parts)

    def _object(self, value: object) -> int:
        """Charge an arbitrary object for the parts that pickling it would carry."""
        if isinstance(value, dict):
            parts = [*value, *value.values()]
        elif isinstance(value, list | tuple | set | frozenset):
            parts = list(value)
        elif isinstance(value, types.MethodType | staticmethod | classmethod):
            parts = [value.__func__, getattr(value, "__self__", None)]
        elif isinstance(value, property):
            parts = [value.fget, value.fset]
        elif isinstance(value, functools.partial):
            parts = [value.func, *value.args, *value.keywords.values()]
        else:
            return -(-len(cloudpickle.dumps(value, protocol=4)) // 8) + self._inside(value)
        return sum(self.weigh(part) for part in parts)

    def _inside(self, value: object) -> int:
        """Weigh the contents of an object directly, since pickle packs small dtypes tighter than words and omits a
        class's own data.
        """
        arrays = [part for part in getattr(value, "__dict__", {}).values() if isinstance(part, np.ndarray)]
        return self.weigh(type(value)) + sum(max(0, part.size - part.nbytes // 8) for part in arrays)


def _detached(value: object, copies: dict[int, object]) -> Any:
    """Copy a user's function with its own globals, so that it is serialised by value and shares no state."""
    if not isinstance(value, types.FunctionType) or _is_library(value.__module__):
        return value
    if id(value) not in copies:
        if _in_package(value) and not _Scale().weigh(value):
            return value
        scope: dict[str, Any] = {"__name__": value.__module__}
        copy = types.FunctionType(value.__code__, scope, value.__name__, value.__defaults__, value.__closure__)
        copy.__kwdefaults__ = value.__kwdefaults__
        copy.__dict__.update(vars(value))
        copies[id(value)] = copy
        scope.update({name: _detached(part, copies) for name, part in _globals(value).items()})
    return copies[id(value)]


class _Pickler(cloudpickle.Pickler):
    """A pickler that keeps the file names of code that is serialised by value.

    Cloudpickle drops them, and tracebacks need them.
    """

    def reducer_override(self, value: object) -> Any:
        if isinstance(value, types.CodeType):
            return marshal.loads, (marshal.dumps(value),)
        return super().reducer_override(value)


def freeze(function: Callable[..., object], *arguments: object) -> Step:
    """Weigh a call and fix it as bytes."""
    if all(map(_is_plain, (function, *arguments))):  # as most steps of the primitives and the solvers are
        words = sum(cost(part) for part in arguments if not callable(part))
        return Step(
            pickle.dumps((function, arguments, []), protocol=5), words, apart=_is_algorithm(function, *arguments)
        )
    scale = _Scale()
    copies = dict[int, Any]()
    words = sum(scale.weigh(part) for part in (function, *arguments))
    call = _detached(function, copies), tuple(_detached(part, copies) for part in arguments)
    _Pickler(frozen := io.BytesIO()).dump((*call, list(scale.shared.items())))
    users = (part for part in (function, *arguments) if callable(part) and not is_ours(part))
    author = next((getattr(part, "__name__", type(part).__name__) for part in users), "")
    return Step(frozen.getvalue(), words, author, apart=_is_algorithm(function, *arguments))


def _is_plain(value: object) -> bool:
    """Return whether a value is one of our own functions, or a constant whose class is Python's or ours."""
    if isinstance(value, types.FunctionType):
        return is_ours(value) and _in_package(value)
    if isinstance(value, tuple):
        return (type(value) is tuple or is_ours(type(value))) and all(type(part) in _PLAIN for part in value)
    return type(value) in _PLAIN


def _is_algorithm(*parts: object) -> bool:
    """Return whether some function among these is from outside the emulator."""
    return not all((getattr(part, "__module__", "") or "").startswith("mpcsim.") for part in parts if callable(part))


def freeze_for_each_machine(runner: Callable[..., object], function: Callable[..., object], *arguments: object) -> Step:
    """Serialise `runner(block, call)` so that each machine deserialises its own copy of `call`."""
    inner = freeze(function, *arguments)
    return Step(cloudpickle.dumps((runner, (inner.call,), ())), inner.words, inner.author)
