"""Propose readings with a row for each left id, and a column for each of its choices."""

import itertools
from collections.abc import Iterator

from mpcalloc.read import headings, lists
from mpcalloc.read.layouts import left_ids
from mpcalloc.read.layouts.candidate import Candidate
from mpcalloc.read.layouts.groups import Group, holds
from mpcalloc.read.layouts.sheet import Sheet
from mpcalloc.read.layouts.weights import Clues


def propose(sheet: Sheet) -> Iterator[Candidate]:
    for group in itertools.filterfalse(sheet.is_padded, sheet.groups):
        left = left_ids.who_chose(sheet, group)
        clues = _of_headings(group) | _of_cells(sheet, group) | left_ids.clues_of_rows(sheet, left, group)
        clues |= {"the headings count on beside it": any(_counts_on(other, group) for other in sheet.groups)}
        yield Candidate("choices", left, group.columns, clues, by_headings=group.is_family)
        is_unordered = sheet.table.is_ragged or not lists.reordered(group.rows)
        if group.is_ragged and left and not group.is_family and is_unordered:
            is_named = bool(headings.GATE.fullmatch(group.columns[0].spaced_name))
            yield Candidate("adjacency", left, group.columns, clues | {"the heading says what is possible": is_named})


def _counts_on(whole: Group, part: Group) -> bool:
    """Return whether a larger group continues a group's numbered headings. Its last column may be nearly empty."""
    return whole.contains(part) and whole.is_numbered and len({place.stem for place in whole.places}) == 1


def _of_headings(group: Group) -> Clues:
    """Return the clues in the headings. Those that name choices make the other clues about headings irrelevant."""
    first = group.columns[0]
    is_headed = any(column.name and not headings.made_up(column.name) for column in group.columns[1:])
    clues: Clues = {
        "the headings name choices": group.is_named_as_choices,
        "the headings name what to avoid": first.is_named(headings.AVERSION),
        "the headings give no order": group.is_headed and not is_headed and group.is_numeric,
        "two bare columns of numbers follow the ids": not is_headed and group.is_numeric and len(group.columns) < 3,
    }
    return clues if group.is_named_as_choices else clues | _of_other_headings(group, is_headed)


def _of_other_headings(group: Group, is_headed: bool) -> Clues:
    first = group.columns[0]
    stem = group.places[0].stem
    clues: Clues = {}
    if group.is_numbered:
        clues["the headings count"] = 3 if headings.is_usual_name(stem) or first.is_named(headings.RANKING) else 2
    elif is_headed:
        clues["the headings give no order"] = True
        clues["numbers stand under names"] = group.is_numeric and not (first.name == "1" and group.avoids_repeats)
        clues["the headings of the choices name times"] = group.is_headed_by_times
    if headings.noun_in(first.name) is not None and group.holds_places:
        clues["the headings name things, and the cells rank them"] = 2 if group.gaps else 1
    return clues


def _of_cells(sheet: Sheet, group: Group) -> Clues:
    is_uneven = group.is_ragged and len(group.columns) > 2 and not group.columns[-1].name and not group.holds_places
    is_listed = all(holds(column, sheet.named_rights) for column in group.columns if column.said) and bool(group.said)
    clues: Clues = {
        "the capacities name the right ids": is_listed,
        "the columns draw on one pool of ids": (3 if len(group.rows) > 2 else 1) * group.is_pooled,
        "a row seldom has an id twice": group.repeats <= 0.3,
        "the rows are lists of differing lengths": is_uneven,
        "the choices say yes or no": group.is_marks and (group.repeats > 0 or group.has_gaps),
        "the cells are amounts or places": group.is_measured or group.is_ordinals,
        "some cells list ids": not group.is_family and any(column.listed for column in group.columns),
        "a column is unlike the rest": group.has_strays,
        "all columns are alike, and rows avoid repeats": _lacks_left_ids(sheet, group),
    }
    return clues if group.is_named_as_choices else clues | _of_unnamed_cells(group)


def _of_unnamed_cells(group: Group) -> Clues:
    """Return the clues against choices that count only where no heading names choices."""
    has_few_rows = group.is_numbered and len(group.rows) < 5
    return {
        "the columns share no ids": not group.is_pooled and not has_few_rows,
        "rows repeat their cells": group.repeats > 0.5,
        "rows repeat their numbers": group.is_numeric and 0.15 < group.repeats <= 0.5,
        "the choices say yes or no": group.is_marks,
        "blanks stand amid the rows": group.has_gaps,
    }


def _lacks_left_ids(sheet: Sheet, group: Group) -> bool:
    """Return whether every column holds choices. Numbers up to the count of columns are taken for ranks instead."""
    if len(group.columns) < max(3, len(sheet.free)) or sheet.left or len(group.rows) < 2 or group.holds_places:
        return False
    if group.is_numeric and len(group.rows) == len(group.columns):  # as a table of distances is
        return False
    is_whole = not group.is_numeric and all(len(set(row)) == len(group.said) for row in group.rows)
    return is_whole or (group.avoids_repeats and not group.columns[0].is_key)
