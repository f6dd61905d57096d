"""List the public surface: each name in an `__all__`, its members and parameters, and each command's flags.

At a release, add its names to the committed list: `python tests/public_names.py --add`.
"""

import dataclasses
import importlib
import inspect
import sys
from contextlib import suppress
from pathlib import Path

import typer.main

RELEASED = Path(__file__).parent / "formats" / "public_names.txt"
MODULES = "mpcsim", "mpcsim.graph", "mpcalloc", "mpcalloc.paper"


def parameters(name, function):
    """A positional parameter is listed with its position, since callers may rely on either."""
    with suppress(ValueError, TypeError):
        for position, parameter in enumerate(inspect.signature(function).parameters.values()):
            if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY):
                yield f"{name}({parameter.name}=)"
            if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
                yield f"{name}({position}: {parameter.name})"


def members(name, kind):
    bases = [base for base in kind.__mro__ if base.__module__.startswith("mpc")]
    own = {member for base in bases for member in (*vars(base), *inspect.get_annotations(base))}
    if dataclasses.is_dataclass(kind):
        own |= {field.name for field in dataclasses.fields(kind)}
        own -= {field.name for field in dataclasses.fields(kind) if not field.repr}
    for member in sorted(member for member in own if not member.startswith("_")):
        yield f"{name}.{member}"
        if inspect.isroutine(value := getattr(kind, member, None)):
            yield from parameters(f"{name}.{member}", value)


def python_names():
    made_by_callers = "Cluster", "Audit", "Groups", "Runs", "Rows", "Bottleneck", "Infeasible"
    for module_name in MODULES:
        with suppress(ModuleNotFoundError):
            module = importlib.import_module(module_name)
            for short in module.__all__:
                name, value = f"{module_name}.{short}", getattr(module, short)
                yield name
                if inspect.isclass(value):
                    yield from members(name, value)
                if callable(value) and (not inspect.isclass(value) or short in made_by_callers):
                    yield from parameters(name, getattr(value, "py_func", value))


def flags():
    for program in ("mpcsim", "mpcalloc"):
        group = typer.main.get_command(importlib.import_module(f"{program}.cli").app)
        for name, command in group.commands.items():
            yield f"{program} {name}"
            for parameter in command.params:
                spellings = *parameter.opts, *parameter.secondary_opts
                yield from (f"{program} {name} {flag}" for flag in spellings if flag.startswith("-"))


def public_names():
    return {*python_names(), *flags()}


def released_names():
    return set(RELEASED.read_text().splitlines())


if __name__ == "__main__" and sys.argv[1:] == ["--add"]:
    RELEASED.write_text("".join(f"{name}\n" for name in sorted(released_names() | public_names())))
