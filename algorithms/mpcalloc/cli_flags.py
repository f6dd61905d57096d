"""The flags that several subcommands share."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from mpcalloc.options import EXACT_UP_TO


def _flag(group: str, kind: type, text: str, metavar: str | None = None, *names: str) -> Any:
    option = typer.Option(*names, help=text, metavar=metavar, rich_help_panel=group, show_default=False)
    return Annotated[kind | None, option]


def _group(title: str, **flags: tuple[Any, ...]) -> dict[str, Any]:
    """Each flag is (type, help, metavar). It is None unless given."""
    return {
        name: _flag(title, kind, text, *(rest or (None, f"--{name.replace('_', '-')}")))
        for name, (kind, text, *rest) in flags.items()
    }


INPUT = _group(
    "Input",
    left=(str, "The left column's name, or position from 1.", "COL"),
    right=(str, "The right column's name, or position from 1.", "COL"),
    choices=(str, "Columns that each hold one right id, best first.", "COLS"),
    split=(str, "The right cell holds several ids, with this between them.", "SEP"),
    adjacency=(bool, "Each row is a left id and then its right ids."),
    matrix=(bool, "EDGES is a table of left rows by right columns."),
    transpose=(bool, "Swap the file's rows and columns first."),
    ignore=(str, "Leave these columns out.", "COLS"),
    ignore_case=(bool, "Ids that differ only in letter case are one."),
    header=(bool, "Whether EDGES has a header.", None, "--header/--no-header"),
    delimiter=(str, "One character, 'tab' or 'space'.", "CHAR"),
    encoding=(str, "Such as utf-8 or cp1251.", "NAME"),
    sheet=(str, "The sheet of a workbook; by default the first with data.", "NAME"),
)
CAPACITIES = _group(
    "Capacities",
    capacities=(str, "A table of right ids and their capacities.", "FILE"),
    capacity=(int, "For right vertices that the file does not name; 1 with no file.", "N"),
    capacity_column=(str, "Their column; with no file of their own, one of EDGES.", "COL"),
    capacities_sheet=(str, "Their sheet; with no file of their own, one of EDGES.", "NAME"),
)
PREFERENCES = _group(
    "Preferences",
    weight=(str, "A score for each edge, where higher is better; 'cells' for a table's.", "COL"),
    cost=(str, "The same, where lower is better, as with ranks.", "COL"),
    levels=(str, "With --cost: the column's words, best first. Others are no edge.", "WORDS"),
    demand=(int, "How many right vertices a left vertex may take; 1.", "N"),
    demands=(str, "A table of left ids and their demands.", "FILE"),
)
GAP = _group(
    "Problem",
    epsilon=(float, f"Prove a gap of E; 0.01, or 0 for up to {EXACT_UP_TO:,} edges.", "E"),
    exact=(bool, "The same as --epsilon 0."),
    seed=(int, "Fixes all randomness; 0.", "N"),
)
METHOD = _group(
    "Method",
    objective=(str, "size (the default): most pairs, then the best total. Or weight.", "NAME"),
    fractional=(bool, "Return the fractional allocation."),
    method=(str, "auto (the default), proportional, loose, compressed or paper.", "NAME"),
    step=(float, "The paper's epsilon.", "X"),
    iterations=(int, "Run exactly this many iterations.", "T"),
    arboricity=(float, "Take the iterations from this lambda.", "L"),
    long_schedule=(bool, "Iterate for 1 + O(epsilon)."),
    looseness=(float, "For loose: k is drawn from 1/K to K; 4.", "K"),
    phase_length=(int, "Algorithm 2's B; chosen to fit.", "B"),
    samples=(int, "Algorithm 2's t; chosen to fit.", "T"),
)
CLUSTER = _group(
    "Cluster",
    machines=(int, "One for each CPU, or as the budget needs.", "M"),
    words=(int, "Each machine's budget.", "S"),
    alpha=(float, "The budget as S = ceil(n ** A).", "A"),
    actors=(int, "Actors that carry the machines.", "K"),
    backend=(str, "ray (the default) or inline.", "NAME"),
    address=(str, "Join this Ray cluster.", "HOST:PORT"),
    checkpoint=(Path, "Keep checkpoints here.", "DIR"),
    checkpoint_every=(int, "Rounds between checkpoints; else by the clock.", "R"),
    resume=(bool, "Go on from the newest checkpoint."),
)


def taking(*groups: dict[str, Any]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command these groups of flags. It receives those that were given, in `**given`."""
    flags = {name: annotation for group in groups for name, annotation in group.items()}

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def with_flags(**values: Any) -> None:
            command(**{name: value for name, value in values.items() if value is not None})

        own = list(inspect.signature(command).parameters.values())[:-1]
        more = [
            inspect.Parameter(n, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=a) for n, a in flags.items()
        ]
        with_flags.__signature__ = inspect.Signature([*own, *more])  # type: ignore[attr-defined]
        with_flags.__annotations__ = {parameter.name: parameter.annotation for parameter in (*own, *more)}
        return with_flags

    return decorate
