"""Warn if a form asks when people are unavailable, since its cells look like those that say when they are available."""

from pathlib import Path

from mpcalloc.read import headings, words
from mpcalloc.read.advice import Option, offer
from mpcalloc.read.layouts import suggestions
from mpcalloc.read.layouts.candidate import Candidate
from mpcalloc.read.layouts.groups import Group
from mpcalloc.read.layouts.sheet import Sheet


def warn_if_marks_mean_unavailable(sheet: Sheet, reading: Candidate) -> None:
    if not reading.rights or sheet.flags.no_edge is not None:
        return
    if saying := _what_says_so(sheet, reading):
        as_read = suggestions.option_for(sheet, reading)
        doubt = f"{saying} seems to say what must not be, and is read as what may be"
        offer(sheet.table.source, doubt, as_read, _inverted(reading, as_read))


def _what_says_so(sheet: Sheet, reading: Candidate) -> str | None:
    """Return the heading, title or file name that suggests that the marks mean unavailable, if there is one."""
    if all(column.is_named(headings.AVERSION) for column in reading.rights):
        return reading.rights[0].title
    if reading.layout != "matrix" or not Group(reading.rights).is_marks:
        return None
    source = sheet.table.source
    titles = [*(column.name for column in reading.left), *source.titles, Path(source.name).stem]
    return next((repr(title[:80]) for title in titles if headings.AVERSION.search(headings.spaced(title))), None)


def _inverted(reading: Candidate, as_read: Option) -> Option:
    cells = Group(reading.rights)
    if reading.layout != "matrix" or not cells.is_marks:
        return {}
    return as_read | {"no_edge": words.as_flag(sorted(cell for cell in cells.said if not words.says_no(cell)))}
