"""Choose the sheet of a workbook that holds the edges."""

import dataclasses
import functools

from mpcalloc.read import headings
from mpcalloc.read.advice import advised
from mpcalloc.read.draft import Draft
from mpcalloc.read.flags import Flags
from mpcalloc.read.layouts.decision import SURE
from mpcalloc.read.reading import read_source, settles
from mpcalloc.read.source import Source
from mpcsim import InputError
from mpcsim.storage import path_of

_MOST_SHEETS = 12  # that are weighed
_NAMED = 10  # points, for a name such as `Preferences`


def read_best_sheet(source: Source, flags: Flags) -> Draft:
    """Read the first sheet with data, unless it offers nobody a choice and another sheet does."""
    from mpcalloc.read.formats.workbook import first_rows

    first, *others = list(first_rows(source))[:_MOST_SHEETS] or [""]
    holds_rules = bool(flags.rules or flags.demands) and path_of(source.name) in flags.files
    if not others or holds_rules:
        return read_source(source, flags)
    source.settles = functools.partial(settles, source.afresh(), flags, None)
    if (least := _points_to_beat(source, flags, first)) is None:
        _warn_of_choices_elsewhere(source, flags, first, others)
        return read_source(source, flags)
    points = {name: _points(source, flags, name) for name in others if name != flags.capacities_sheet}
    fitting = sorted((name for name in points if points[name] >= least), key=lambda name: -points[name])
    if not fitting:
        return read_source(source, flags)
    doubt = f"sheet {fitting[0]!r} is read, as the first, {first!r}, offers nothing to choose"
    source.warn(advised(source, doubt, *({"sheet": name} for name in (*fitting[:3], first))))
    return read_source(source, dataclasses.replace(flags, sheet=fitting[0]))


def _warn_of_choices_elsewhere(source: Source, flags: Flags, first: str, others: list[str]) -> None:
    """Warn if a later sheet has choices, since the first may only describe the right vertices."""
    from mpcalloc.read.formats.workbook import first_rows

    rows = first_rows(source)

    def names_choices(name: str) -> bool:
        return headings.names_a_choice(name) or sum(map(headings.names_a_choice, rows[name])) > 1

    named = [] if names_choices(first) else [name for name in others if names_choices(name)]
    if fitting := [name for name in named if _tried(source, flags, name)[0] >= SURE + _NAMED][:3]:
        doubt = f"sheet {fitting[0]!r} seems to hold choices, and is not read"
        source.warn(advised(source, doubt, *({"sheet": name} for name in (*fitting, first))))


def _tried(source: Source, flags: Flags, name: str) -> tuple[int, bool | None]:
    """Return the points of a sheet's reading, and whether someone has a choice, or None if the sheet is refused."""
    trial = source.afresh()
    try:
        problem = read_source(trial, dataclasses.replace(flags, sheet=name), is_trial=True)
        has_choice = len(problem.left) > len(set(problem.left.tolist()))
    except InputError:
        has_choice = None
    is_named = headings.names_a_choice(name) or headings.WISHES.search(name)
    return (SURE if trial.points is None else trial.points) + _NAMED * bool(is_named), has_choice


def _points_to_beat(source: Source, flags: Flags, first: str) -> int | None:
    """Return the points that another sheet needs, or None if the first must be read, even to report its error."""
    points, has_choice = _tried(source, flags, first)
    if has_choice or (has_choice is None and points >= SURE):
        return None
    return SURE if points < SURE else max(points + 1, _NAMED)


def _points(source: Source, flags: Flags, name: str) -> int:
    points, has_choice = _tried(source, flags, name)
    return points if has_choice else 0
