"""Propose readings with a row for each pair, or with a list of right ids in one cell."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

from mpcalloc.read import headings, lists, words
from mpcalloc.read.layouts import left_ids
from mpcalloc.read.layouts.candidate import Candidate
from mpcalloc.read.layouts.columns import MOSTLY, Column, distinct_rows
from mpcalloc.read.layouts.groups import Group, holds
from mpcalloc.read.layouts.sheet import Sheet
from mpcalloc.read.layouts.weights import Clues

_MOST_RIGHTS = 40  # columns that are tried as the right ids


def by_position(sheet: Sheet) -> Candidate:
    """Return the columns named `left` and `right`, or else the first two that could hold ids."""
    needed = (not sheet.left) + (not sheet.right)
    named = {column.name.casefold(): column for column in sheet.free}
    if needed == 2 and "left" in named and "right" in named:
        return Candidate("pairs", [named["left"]], [named["right"]])
    able = _able(sheet, needed)
    left = sheet.left or _left_and_aliases(able, spare=not sheet.right)[0]
    return Candidate("pairs", left, sheet.right or [column for column in able if column not in left][:1])


def propose(sheet: Sheet) -> Iterator[Candidate]:
    able = _able(sheet, 2 - bool(sheet.left))
    left, aliases = (sheet.left, []) if sheet.left else _left_and_aliases(able, spare=True)
    yield from _with_left(sheet, left, [column for column in able if column not in left], aliases)
    if not sheet.left and _may_start_with_a_counter(sheet, able):
        yield from _after_a_counter(sheet, *able)
    if not sheet.left and sheet.table.header is not None:
        yield from _turned_round(sheet, able)
        yield from _by_a_later_chooser(sheet, able)


def _may_start_with_a_counter(sheet: Sheet, able: list[Column]) -> bool:
    """Return whether the first column may only number the rows, or be the same for everyone."""
    if len(able) < 3 or able[1].is_measured:
        return False
    first, second = able[:2]
    if any(second in group.columns and (group.is_family or len(group.columns) > 3) for group in sheet.groups):
        return False
    if first.is_constant and not (first.names_a_person or first.is_named(headings.CHOOSER)):
        return True
    return _numbers_the_rows(first) and not second.is_key and (first.is_whole or second.is_named(headings.ID))


def _after_a_counter(sheet: Sheet, first: Column, second: Column, *others: Column) -> Iterator[Candidate]:
    """Yield readings with the second column as the left ids, and with the first if the second may describe it."""
    points = _points_as_description(second, of=first)
    for each in _with_left(sheet, [second], list(others), []):
        yield replace(each, clues=each.clues | {"the second column may describe the first": points}, by_headings=False)
    if points:
        yield from (replace(each, by_headings=False) for each in _with_left(sheet, [first], list(others[:1]), []))


def _points_as_description(column: Column, of: Column) -> int:
    """Score the second column as a mere description of the first, as each pupil's class is beside their number."""
    if column.names_a_trait:
        return 12
    is_thing = bool(headings.noun_in(column.name)) and not column.is_named(headings.HOME)
    return 0 if of.is_constant or is_thing or column.names_a_person or column.is_named(headings.ID) else 5


def _turned_round(sheet: Sheet, able: list[Column]) -> Iterator[Candidate]:
    """Yield the reading with the sides exchanged, if the capacities name the first column and no other."""
    right, left = able[:2]
    is_alone = not (left.is_marks or left.names_a_measure or any(left in group.columns for group in sheet.groups))
    if (
        is_alone
        and holds(right, sheet.named_rights)
        and not any(holds(c, sheet.named_rights) for c in able[1:_MOST_RIGHTS])
    ):
        yield Candidate("pairs", [left], [right], {"the capacities name the first column": True})


def _by_a_later_chooser(sheet: Sheet, able: list[Column]) -> Iterator[Candidate]:
    """Yield readings in which a later column says who chooses, and the first two say what is chosen."""
    chooser = next((column for column in able[:_MOST_RIGHTS] if column.is_named(headings.CHOOSER)), None)
    if chooser is None or chooser in able[:2] or chooser.names_a_measure or chooser.is_marks:
        return
    if any(column.names_a_person and not headings.noun_in(column.name) for column in able[:2]):
        return
    is_repeated = distinct_rows(able[:2]) < MOSTLY * len(chooser.cells)
    for each in _with_left(sheet, [chooser], able[:2], []) if is_repeated else ():
        clues = {"a heading names who chooses": True, "they are the first two columns": False}
        yield replace(each, clues=each.clues | clues, by_headings=False)


def _able(sheet: Sheet, needed: int) -> list[Column]:
    """Return the columns that could hold ids, or more columns if there are fewer such than `needed`."""
    if len(sheet.free) <= needed:
        return sheet.free
    is_headed = sheet.table.header is not None
    used = list(itertools.dropwhile(lambda column: not column.name if is_headed else not column.values, sheet.free))
    is_score = {c for c in used if headings.SCORE.fullmatch(c.spaced_name) and c.is_numeric}
    is_stamp = {c for c in used[:1] if c.is_moments and c.is_key and len(used) > 2}
    able = [column for column in used if not column.is_bookkeeping and column not in is_score | is_stamp]
    return next((columns for columns in (able, used) if len(columns) >= needed), sheet.free)


def _left_and_aliases(able: list[Column], spare: bool) -> tuple[list[Column], list[Column]]:
    """Return the left ids among the first columns, and the other names for them.

    `spare` leaves a column for the right ids.
    """
    first = able[0]
    aliases = list(itertools.takewhile(lambda column: _is_alias(column, first), able[1 : len(able) - spare]))
    names = [first, *aliases]
    is_form = any(column.is_emails for column in names) or any(not first.determines(column) for column in aliases)
    left = left_ids.most_telling(names) if aliases and is_form else [first]
    return left, [column for column in names if column not in left]


def _is_alias(column: Column, first: Column) -> bool:
    """Return whether a column names the same thing as the first, as a name does after a number or a first name."""
    noun = headings.noun_in(column.name)
    is_same_noun = noun is not None and noun == headings.noun_in(first.name)
    is_own_thing = noun is not None and not is_same_noun and not _numbers_the_rows(first)
    if column.table.header is None or is_own_thing or column.listed:
        return False
    if column.names_a_person:
        continues_a_name = first.names_a_person and not column.is_emails and noun is None
        return is_same_noun or continues_a_name or _are_one_to_one(first, column)
    may_name_left_side = _numbers_the_rows(first) or not left_ids.points_as_right_side(column)
    return may_name_left_side and len(column.values) > 3 and _are_one_to_one(first, column)


def _are_one_to_one(first: Column, second: Column) -> bool:
    return first.determines(second) and second.determines(first)


def _numbers_the_rows(column: Column) -> bool:
    return (
        column.is_key
        and column.is_named(headings.ID)
        and not headings.noun_in(column.name)
        and not (column.names_a_person or column.is_named(headings.CHOOSER))
    )


def _with_left(sheet: Sheet, left: list[Column], others: list[Column], aliases: list[Column]) -> Iterator[Candidate]:
    """Yield a reading for each other column as the right ids. `aliases` may be further names of the left id."""
    own = [column for column in others if column not in aliases]
    unnamed_aliases = [column for column in aliases if not (left_ids.is_named_as_ids(column) or column.names_a_trait)]
    texts = list(filter(_holds_text, own))
    for right in _possible_rights(others, own):
        is_first = right is own[0]
        clues = _of_ids(sheet, left, right) | _of_heading(left, right) | _of_cells(sheet, left, right)
        clues |= _of_groups(sheet, left, right)
        clues |= {
            "they are the first two columns": is_first,
            "they are next to each other": right in unnamed_aliases,
            "no other column holds ids": is_first and set(texts) <= {right} and len(own) < 4 and not unnamed_aliases,
        }
        clues |= _of_others(right, own) if left_ids.are_keys(left) else _of_unexplained(left, right, texts)
        pairs = Candidate("pairs", left, _whole_name(right, own), clues, by_headings=is_first)
        yield _as_ranking(sheet, pairs) or pairs
        further = next(iter(others[others.index(right) + 1 :]), None)
        if further in texts and _completes(left, right, further):
            yield Candidate("pairs", left, [right, further], clues | _of_joined(sheet, left, right, further, texts))


def _holds_text(column: Column) -> bool:
    return bool(column.said) and not column.is_numeric and not column.is_marks


def _possible_rights(others: list[Column], own: list[Column]) -> list[Column]:
    """Return the first filled columns, and of the later ones the first that is named as a choice."""
    named = [column for column in others[_MOST_RIGHTS:] if headings.names_a_choice(column.name)]
    return [column for column in others[:_MOST_RIGHTS] + named[:1] if column.values or column is own[0]]


def _of_joined(sheet: Sheet, left: list[Column], right: Column, further: Column, texts: list[Column]) -> Clues:
    """Return the clues that change if two columns together make the right id."""
    is_time = right.holds_days and further.holds_hours
    clues: Clues = {}
    if is_time and right.is_constant:
        clues = _of_ids(sheet, left, further) | _of_heading(left, further) | _of_cells(sheet, left, further)
    clues |= _of_unexplained(left, right, [column for column in texts if column is not further])
    clues["two columns that are no day and hour make one id"] = not is_time
    return clues


def _whole_name(right: Column, others: list[Column]) -> list[Column]:
    """Return the right column, with the columns after it if it holds only the first part of people's names."""
    later = (column for column in others if column.place >= right.place)
    names = list(itertools.takewhile(lambda column: column.names_a_person, later)) if right.names_a_person else []
    is_a_part = len(names) > 1 and not any(headings.noun_in(column.name) for column in names)
    return left_ids.most_telling(names) if is_a_part else [right]


def _repeats(left: list[Column]) -> bool:
    return not left_ids.are_keys(left) and len(left[0].cells) > 1


def _of_ids(sheet: Sheet, left: list[Column], right: Column) -> Clues:
    """Return the clues in how the left ids repeat, and how a right column varies with them."""
    repeats = _repeats(left)
    varies = left_ids.varies_within(left, right)
    is_unnamed = not headings.noun_in(right.name) or right.is_named(headings.RANKING)
    may_count = sheet.table.header is not None or any(c.said and not c.is_numeric for c in sheet.beside(left))
    return {
        "a left id has several rows": (1 + left_ids.have_several_rows(left)) * (repeats and varies),
        "the cells list ids": not repeats and bool(right.listed),
        "the column has one value for each left id": repeats and not varies,
        "the column counts each left id's rows": repeats and is_unnamed and may_count and right.counts_rows_of(left),
        "every row has the same left id": left[0].is_constant,
        "the left column only numbers the rows": _numbers_the_rows(left[0]) and left[0].is_counter,
    }


def _of_heading(left: list[Column], right: Column) -> Clues:
    is_list = not _repeats(left) and bool(right.listed)
    is_named_list = is_list and right.is_named(headings.WISHES) and not right.is_named(headings.WHEN)
    return {
        "a heading names the right side": left_ids.points_as_right_side(right),
        "a heading names the choices": right.names_choices or is_named_list,
        "the column describes the left id": right.names_a_trait,
        "the heading names what to avoid": right.is_named(headings.AVERSION),
    }


def _of_cells(sheet: Sheet, left: list[Column], right: Column) -> Clues:
    is_published = sheet.table.has_comments and sheet.table.header is None and left[0].is_whole and right.is_whole
    separator = (sheet.flags.split or "").strip()
    return {
        "the cells have the separator that was given": bool(separator and right.share(lambda c: separator in c)),
        "comments head the numbers, as in a published list": is_published,
        "the capacities name the right ids": holds(right, sheet.named_rights),
        "the column holds amounts": right.is_measured or right.names_a_measure or left[0].is_measured,
        "the column says yes or no": right.is_marks and len(right.cells) > 1 + right.is_numeric,
        "the column holds grades": len(right.values) < 5 and right.share(words.is_grade) > 0.3,
        "every row has the same right id": right.is_constant,
        "the column is often blank": 5 * right.values.total() < 4 * len(right.cells),
    }


def _of_others(right: Column, others: list[Column]) -> Clues:
    """Return the clues against a right column where each left id has one row, so that most columns only describe it."""
    rivals = [
        column for column in others if column is not right and column.said and (column.listed or not column.is_key)
    ]
    is_named = left_ids.points_as_right_side(right) > 0
    has_peer = any(
        column.listed or left_ids.points_as_right_side(column) >= left_ids.points_as_right_side(right)
        for column in rivals
    )
    return {
        "it is one of several that could be": len(rivals) > 1 and (not is_named),
        "another column is named as well": is_named and has_peer and (not right.names_choices),
    }


def _of_unexplained(left: list[Column], right: Column, texts: list[Column]) -> Clues:
    """Return a clue against pairs if a column of names depends on neither side, and so may be the right side."""
    able = (c for c in texts[:_MOST_RIGHTS] if c is not right and not c.is_dates and not c.share(words.is_grade))
    loose = [c for c in able if left_ids.varies_within(left, c) and not right.determines(c)]
    is_named = any(left_ids.points_as_right_side(column) for column in loose)
    return {"another column describes neither side": bool(loose) + is_named}


def _of_groups(sheet: Sheet, left: list[Column], right: Column) -> Clues:
    """Return the clues against pairs that groups give, since pairs explain only two columns."""
    alike = 0
    unread = 0
    for group in sheet.groups:
        if left[0] in group.columns or right in group.columns:
            alike = max(alike, _strength_as_member(sheet, left, right, group))
        elif group.is_named_as_choices:
            unread = 6
        elif len(group.columns) > 3 and _is_uniform(sheet, group):
            unread = max(unread, 2)
    return {"the column is one of several alike": alike, "like columns go unread": unread}


def _strength_as_member(sheet: Sheet, left: list[Column], right: Column, group: Group) -> int:
    """Return how strongly it speaks against pairs that one of their two columns belongs to a group."""
    width = len(group.columns) if _is_uniform(sheet, group) else 0
    if left[0] in group.columns:
        is_first = left[0] is sheet.free[0] or bool(sheet.left)
        has_few_pairs = 2 * distinct_rows([*left, right]) < len(right.cells) and len(group.said) < 12
        most_width = 5 if is_first and not has_few_pairs else 2
        return 6 if width > most_width else 0
    if (group.is_family or group.options is not None) and not group.has_strays:
        return 8
    if width > 5:
        return 6
    return 3 if width and left_ids.are_keys(left) else 0


def _is_uniform(sheet: Sheet, group: Group) -> bool:
    """Return whether a group's columns all hold ids of one pool, or numbers, or marks, or lists."""
    if (group.is_pooled and not sheet.is_padded(group)) or group.is_numeric or group.is_marks:
        return True
    return group.separator is not None and all(column.listed or len(column.said) < 3 for column in group.columns)


def _completes(left: list[Column], right: Column, further: Column) -> bool:
    """Return whether pairs repeat, but hardly do together with a further column, such as the hour beside a date."""
    pairs = distinct_rows([*left, right])
    triples = distinct_rows([*left, right, further])
    is_graded = further.is_named(headings.SCORE) or further.is_moments
    is_who = further.is_named(headings.CHOOSER) and not any(c.is_named(headings.CHOOSER) for c in (*left, right))
    return not is_graded and not is_who and triples >= max(0.9 * len(right.cells), 1.1 * pairs)


def _as_ranking(sheet: Sheet, pairs: Candidate) -> Candidate | None:
    """Return the pairs as ranked choices, if the right column lists ids in differing orders that seem to matter."""
    column = pairs.rights[0]
    if sheet.flags.score_name or sheet.flags.split is not None or sheet.table.source.is_shard or column.is_numeric:
        return None
    if not (lists.ranking_separator(column.cells) if column.names_choices else lists.are_whole_rankings(column.cells)):
        return None
    left = left_ids.who_chose(sheet, Group([column]))
    return Candidate("choices", left, [column], pairs.clues)
