"""Add advice to warnings and errors. Flags are advised only after the input has been read with them."""

from typing import Any

from mpcalloc.model.keywords import spelt
from mpcalloc.read.source import Source

NOTHING = "\0"  # for a flag that is given as ''; one with a blank value is left out
Option = dict[str, Any]  # the keywords of `Flags`, for one way to settle a doubt


def offer(source: Source, doubt: str, *options: Option) -> None:
    """Warn of a doubt, with the options that settle it."""
    source.warn(advised(source, doubt, *options))


def advised(source: Source, trouble: str, *options: Option) -> str:
    """Return a message, followed by those options with which the input gives edges and no longer that message."""
    working = dict.fromkeys(_typed(_stated(option)) for option in options if works(source, option, trouble))
    return f"{trouble}; give {', or '.join(working)}" if working else trouble


def works(source: Source, option: Option, trouble: str | None = None) -> bool:
    return bool(_stated(option)) and source.settles(_stated(option), trouble)


def _stated(option: Option) -> Option:
    return {name: "" if value == NOTHING else value for name, value in option.items() if value != ""}


def _typed(option: Option) -> str:
    parts = []
    for name, value in option.items():
        if value is False:
            parts.append(spelt(f"no_{name}"))
        elif value is True:
            parts.append(spelt(name))
        else:
            parts += [spelt(name), _quoted(str(value))]
    return " ".join(parts)


def _quoted(value: str) -> str:
    """Quote a value for a shell. A name is always quoted, which also sets it off in a sentence."""
    return value if value.replace(",", "").isdigit() or value == "cells" else "'" + value.replace("'", "'\\''") + "'"
