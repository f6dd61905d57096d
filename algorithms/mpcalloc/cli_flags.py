"""Turn the fields of the options into the flags of a subcommand."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Annotated, Any

import typer

from mpcalloc.model.keywords import Flag, spelt
from mpcsim.terminal import say

_LISTS = ("choices", "ignore", "keep", "levels", "no_edge")  # flags whose value is a list, with commas


def _annotation(name: str, flag: Flag, hidden: bool) -> Any:
    """Return the annotation from which Typer builds a flag. Its value is None unless the flag is given."""
    names = "--header/--no-header" if name == "header" else spelt(name)
    option = typer.Option(
        names, help=flag.help, metavar=flag.metavar, rich_help_panel=flag.group, show_default=False, hidden=hidden
    )
    kind = flag.kind if flag.kind is bool else list[flag.kind]  # type: ignore[name-defined]
    return Annotated[kind | None, option]


def _combined(name: str, flag: Flag, values: Any) -> Any:
    """Return the value of a flag that may have been repeated. Files and lists all count; otherwise the last does."""
    if flag.kind is bool or flag.names_a_file:
        return values
    if name in _LISTS:
        return ",".join(values)
    if len(set(values)) > 1:
        say(f"WARNING: {spelt(name)} is given {len(values)} times; only the last, {values[-1]}, is used")
    return values[-1]


def taking(
    shown: Mapping[str, Flag], accepted: Mapping[str, Flag] | None = None
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command these flags, and some more that its help leaves out. It receives those given in `**given`."""
    flags = {**shown, **(accepted or {})}

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def with_flags(**values: Any) -> None:
            given = {name: value for name, value in values.items() if value is not None and value != []}
            command(**given | {name: _combined(name, flags[name], given[name]) for name in flags if name in given})

        parameters = list(inspect.signature(command).parameters.values())[:-1]
        for name, flag in flags.items():
            annotation = _annotation(name, flag, name not in shown)
            parameters.append(
                inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
            )
        with_flags.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        with_flags.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return with_flags

    return decorate
