"""Warn of the columns that a reading leaves out, if they could hold choices, scores or amounts."""

import itertools

from mpcalloc.read import headings, lists, words
from mpcalloc.read.advice import offer
from mpcalloc.read.layouts import left_ids, matrix_ends, pair_attributes, suggestions, unavailability
from mpcalloc.read.layouts.candidate import Candidate
from mpcalloc.read.layouts.columns import Column, positions
from mpcalloc.read.layouts.groups import Group, holds
from mpcalloc.read.layouts.sheet import Sheet

_MOST_LOOKED_AT = 200  # columns
_FEW_ROWS = 4  # whose first choices may all differ


def warn_of_unused(sheet: Sheet, reading: Candidate, gate: Column | None) -> None:
    """Warn of the columns beside a reading that may matter. `gate` is a column that says which rows are edges."""
    others = sheet.beside(reading.left, reading.rights)[:_MOST_LOOKED_AT]
    unused = []
    for column in others:
        if not column.values or column.is_bookkeeping or column is gate:
            continue
        if column.names_an_amount or _may_be_demands(reading, column):
            _warn_of_amount(sheet, reading, column)
        else:
            unused.append(column)
    _warn_of_withdrawals(sheet, unused)
    _warn_of_repeated_headings(sheet, reading, unused)
    if not (sheet.right or sheet.choices or sheet.flags.is_matrix or sheet.table.source.form):
        unavailability.warn_if_marks_mean_unavailable(sheet, reading)
        _warn_of_turned_choices(sheet)
    _warn_by_layout(sheet, reading, unused)


def _warn_by_layout(sheet: Sheet, reading: Candidate, unused: list[Column]) -> None:
    if reading.layout in ("choices", "matrix") and len(reading.left) == 1 and not sheet.left:
        _warn_of_namesakes(sheet, reading.left[0], unused)
    if reading.layout == "choices" and not sheet.choices:
        _warn_of_doubtful_choices(sheet, reading, unused)
        _warn_of_further_choices(sheet, reading, unused)
    if reading.layout == "matrix" and reading.rights and sheet.table.header is not None:
        matrix_ends.warn_of_doubtful_ends(sheet, reading, unused)
    if reading.layout == "adjacency" and sheet.table.source.form and not sheet.flags.adjacency:
        _warn_of_order(sheet, reading)
    if reading.layout == "pairs":
        pair_attributes.warn_of_unused_columns(sheet, reading, unused)


def _may_be_demands(reading: Candidate, column: Column) -> bool:
    """Return whether a column just before the choices holds small counts, and its heading names nothing else."""
    if reading.layout != "choices" or len(reading.rights) < 2 or column.place != reading.rights[0].place - 1:
        return False
    are_counts = column.is_whole and column.is_full and not column.is_key and not column.is_marks
    return not _is_known(column) and are_counts and column.numbers[-1] <= len(reading.rights)


def _warn_of_amount(sheet: Sheet, reading: Candidate, column: Column) -> None:
    """Warn of an unused column of amounts. Where each left id has one row, any amount is taken to be its demand."""
    is_demand = column.is_named(headings.DEMAND) and all(left.determines(column) for left in reading.left)
    if reading.layout != "pairs" or is_demand:
        suggestions.offer_demand(sheet, column)
    elif not sheet.flags.gives_capacities:
        doubt = f"column {column.title} is not read, so every capacity is 1"
        options = {"capacity_column": column.flag_value}, {"demand_column": column.flag_value}
        offer(sheet.table.source, doubt, *options, sheet.ignoring([column]))


def _warn_of_withdrawals(sheet: Sheet, unused: list[Column]) -> None:
    """Warn of a column whose cells or heading say that some rows were withdrawn."""
    for column in unused:
        said = [cell for cell in column.said if headings.WITHDRAWAL.fullmatch(cell)]
        is_ticked = column.is_marks and not all(map(words.says_no, column.values))
        if said or (is_ticked and headings.WITHDRAWAL.fullmatch(column.spaced_name.rstrip("?"))):
            doubt = f"column {column.title} marks some rows as {[*said, column.name][0]!r}, and they count all the same"
            offer(sheet.table.source, f"{doubt}; delete those that should not", sheet.ignoring([column]))


def _warn_of_repeated_headings(sheet: Sheet, reading: Candidate, unused: list[Column]) -> None:
    """Warn if a long list is printed in several parts side by side."""
    used = [column.name for column in (*reading.left, *reading.rights)]
    again = [column for column in unused if column.name in used]
    if reading.left and all(used) and {column.name for column in again} == set(used):
        doubt = f"column {again[0].place + 1} starts a second table with the same headings, which is not read"
        offer(sheet.table.source, f"{doubt}; move its rows below the first", sheet.ignoring(again))


def _warn_of_order(sheet: Sheet, reading: Candidate) -> None:
    if not sheet.flags.score_name and lists.may_be_rankings(Group(reading.rights).rows):
        doubt = "the lists' order is not used, and may be a ranking"
        offer(sheet.table.source, doubt, {"choices": positions(reading.rights)}, {"adjacency": True})


def _warn_of_turned_choices(sheet: Sheet) -> None:
    """Warn if rows repeat ids and columns do not, since each column may then be someone's list."""
    if sheet.flags.transpose or len(sheet.free) < 3:
        return
    for group in (group for group in sheet.groups if len(group.columns) >= len(sheet.free) - 1):
        are_lists = all(len(column.said) == column.said.total() for column in group.columns)
        if are_lists and len(group.rows) > 1 and group.repeats > 0.5 and not (group.is_numeric or group.is_marks):
            doubt = "no column has an id twice, so each may be someone's choices"
            offer(sheet.table.source, doubt, {"transpose": True})


def _warn_of_namesakes(sheet: Sheet, left: Column, unused: list[Column]) -> None:
    """Warn if rows with different left ids share an address or a number, since one person may have answered twice."""
    has_split_name = sum(column.names_a_person and not column.is_emails for column in unused) > 1
    for other in unused:
        is_part_of_a_name = has_split_name and other.names_a_person
        is_earlier_id = other.place < left.place and left_ids.is_named_as_ids(other) and not is_part_of_a_name
        is_id = other.is_emails or is_earlier_id
        if is_id and other.is_full and other.is_key and other.distinct < left.distinct:
            doubt = f"rows with the same {other.title} differ in {left.title}, and count as different people"
            offer(sheet.table.source, doubt, {"left": left.flag_value}, {"left": other.flag_value})


def _warn_of_doubtful_choices(sheet: Sheet, reading: Candidate, unused: list[Column]) -> None:
    source = sheet.table.source
    group = Group(reading.rights)
    as_read = suggestions.option_for(sheet, reading)
    between = [column for column in unused if group.first < column.place < group.last and not column.is_constant]
    if len(between) >= sum(bool(column.said) for column in group.columns) - 1 > 0:
        doubt = f"the columns between the choices, such as {between[0].title}, are not read, and may be part of each"
        offer(source, doubt, as_read)
    if not group.is_family and (strays := _first_strays(group)):
        doubt = f"column {strays[0].title} is read as choices, but shares no id with the others"
        offer(source, doubt, as_read, {"choices": positions(reading.rights[len(strays) :])})
    if group.repeats_zeros and sheet.flags.no_edge is None:
        offer(source, "0 is read as a right id, though a row has it twice", {"no_edge": 0})


def _warn_of_further_choices(sheet: Sheet, reading: Candidate, unused: list[Column]) -> None:
    group = Group(reading.rights)
    start = group.first if group.places[0].number == 1 else group.first - 1
    later = [column for column in unused if column.place >= start]
    if further := [column for column in later if _holds_choices(group, column) or _may_hold_choices(group, column)]:
        columns = [*reading.rights, *further]
        if reading.rights == sorted(reading.rights, key=lambda column: column.place):
            columns.sort(key=lambda column: column.place)
        verb = "holds" if _holds_choices(group, further[0]) else "may hold"
        what = "ids to avoid" if further[0].lists_aversions else "choices too"
        doubt = f"column {further[0].title} {verb} {what}, and is not read"
        offer(sheet.table.source, doubt, suggestions.option_for(sheet, reading), {"choices": positions(columns)})


def _first_strays(group: Group) -> list[Column]:
    """Return the first columns of a group that share no ids with the rest, and may describe the left id."""

    def is_alone(column: Column) -> bool:
        return all(group.said[cell] == count for cell, count in column.said.items())

    strays = list(itertools.takewhile(is_alone, group.columns))
    rest = Group(group.columns[len(strays) :])
    return strays if len(rest.columns) > 1 and len(rest.rows) > 2 and rest.is_pooled else []


def _holds_choices(group: Group, column: Column) -> bool:
    """Return whether a column holds the group's ids. Numbers count only if no row has chosen its number already."""
    if not holds(column, group.said_in_lower_case):
        return False
    return not column.is_numeric or (column.values.total() > 4 and _is_new_to_each_row(group, column))


def _may_hold_choices(group: Group, column: Column) -> bool:
    """Return whether a column's heading, or else its position beside the group, suggests that it holds choices."""
    if column.is_emails or column.is_dates:
        return False
    if column.name and group.is_family:
        return column.names_choices and column.numbered.number > 0
    if column.place == group.first - 1:
        return _may_be_first_choices(group, column)
    return column.place == group.last + 1 and bool(column.said) and not column.is_numeric and not column.name


def _may_be_first_choices(group: Group, column: Column) -> bool:
    is_same_kind = column.is_numeric == group.is_numeric and not (column.is_numeric and len(column.said) > 1)
    is_a_name = column.is_key and (bool(column.name) or len(column.cells) > _FEW_ROWS)
    return is_same_kind and not is_a_name and not _is_known(column) and _is_new_to_each_row(group, column)


def _is_known(column: Column) -> bool:
    return (
        column.names_a_measure
        or column.names_a_trait
        or column.is_named(headings.HOME)
        or left_ids.is_named_as_ids(column)
    )


def _is_new_to_each_row(group: Group, column: Column) -> bool:
    rows = zip(*(each.cells for each in (column, *group.columns)), strict=True)
    return not any(cell and cell in others for cell, *others in rows)
