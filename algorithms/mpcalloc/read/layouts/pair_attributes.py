"""Examine the columns beside pairs, which may say whether a row is an edge or how good it is."""

from mpcalloc.read import headings, words
from mpcalloc.read.advice import Option, offer
from mpcalloc.read.layouts import left_ids, suggestions
from mpcalloc.read.layouts.candidate import Candidate
from mpcalloc.read.layouts.columns import Column
from mpcalloc.read.layouts.sheet import Sheet

_MOST_TOLD = 3  # columns; a wide sheet would get a warning for each
_MOST_LEVELS = 8  # words in a column that could be preferences
_LEAST_STAMP = 10**8  # from here on, a number is taken for a time in seconds


def gate_of(sheet: Sheet, reading: Candidate) -> Column | None:
    """Return a column such as `available` that says no to some rows, which are then not edges."""
    for column in sheet.beside(reading.left, reading.rights):
        if headings.GATE.fullmatch(column.spaced_name) and _refusals(column):
            doubt = f"rows where {column.title} says no are read as no edges"
            offer(sheet.table.source, doubt, _as_levels(column), sheet.ignoring([column]))
            return column
    return None


def warn_of_unused_columns(sheet: Sheet, reading: Candidate, unused: list[Column]) -> None:
    source = sheet.table.source
    told = len(source.warnings)
    if reading.rights[0].listed and left_ids.are_keys(reading.left):  # a row is then no pair, which a cell could grade
        unused = []
    for column in unused:
        if sheet.flags.score_name or len(source.warnings) >= told + _MOST_TOLD:
            break
        if _marks_aversions(column):
            doubt = f"column {column.title} marks some rows, which are edges all the same"
            unmarked = words.as_flag(filter(words.says_no, column.values))
            offer(
                source,
                doubt,
                {"cost": column.flag_value, "levels": unmarked} if unmarked else {},
                sheet.ignoring([column]),
            )
        elif _says_no_to_some(sheet, column):
            doubt = f"column {column.title} says {_refusals(column)[0]} on some rows, which are edges all the same"
            offer(source, doubt, _as_levels(column), sheet.ignoring([column]))
        elif options := _as_scores(sheet, reading, column):
            doubt = f"column {column.title} is not read, and could hold preferences"
            offer(source, doubt, *options, sheet.ignoring([column]))
    _warn_of_hours(sheet, reading, unused)
    is_guessed = not (sheet.left and sheet.right)
    if is_guessed and any(column.name in source.partitions for column in (*reading.left, *reading.rights)):
        source.warn("a partition's column has no place in the order; --left and --right say which side it is")


def _warn_of_hours(sheet: Sheet, reading: Candidate, unused: list[Column]) -> None:
    """Warn if the right ids are days and a column of hours is unused, since people on one day may share no hour."""
    day = reading.rights[-1]
    if sheet.right or not day.holds_days:
        return
    varying = [column for column in unused if column.holds_hours and len(column.values) > 1]
    if hours := [column for column in varying if day.is_key or not day.determines(column)]:
        doubt = f"column {hours[0].title} is not read, so each {day.title} is one right id"
        offer(sheet.table.source, doubt, {"right": suggestions.named([day, *hours])}, sheet.ignoring(hours))


def _refusals(column: Column) -> list[str]:
    """Return a column's words for no, if it has only a few different words."""
    return list(filter(words.says_no, column.values)) if len(column.values) <= _MOST_LEVELS else []


def _as_levels(column: Column) -> Option:
    levels = words.best_first([cell for cell in column.values if not words.says_no(cell)])
    return {"cost": column.flag_value, "levels": words.as_flag(levels)} if levels else {}


def _marks_aversions(column: Column) -> bool:
    """Return whether a column marks pairs to avoid, as a yes under `conflict` does."""
    return column.is_marks and column.is_named(headings.AVERSION) and not all(map(words.says_no, column.values))


def _says_no_to_some(sheet: Sheet, column: Column) -> bool:
    """Return whether a column seems to refuse some rows. With no header, 0 and 1 are more often weights."""
    is_headed = sheet.table.header is not None and not sheet.table.source.form
    is_averse = any(map(words.AVERSION.fullmatch, column.values)) or (is_headed and column.is_marks)
    return is_averse and bool(_refusals(column)) and len(set(column.cells)) > 1


def _as_scores(sheet: Sheet, reading: Candidate, column: Column) -> list[Option]:
    """Return the flags that would read a column as preferences, if its heading or its cells suggest that."""
    flag = headings.score_flag(column.name)
    if len(column.values) < 2 and not (flag and column.distinct > 1):
        return []
    is_of_pairs = all(left_ids.varies_within(side, column) for side in (reading.left, reading.rights))
    if not column.is_numeric:
        return _as_grades(column, is_named=bool(flag), is_of_pairs=is_of_pairs)
    if not flag and _is_something_else(sheet, column):
        return []
    if column.counts_rows_of(reading.left):
        return [{"cost": column.flag_value}]
    if flag:
        return [{flag: column.flag_value}]
    return [{"weight": column.flag_value}, {"cost": column.flag_value}] if is_of_pairs else []


def _as_grades(column: Column, is_named: bool, is_of_pairs: bool) -> list[Option]:
    is_graded = is_named or (is_of_pairs and any(map(words.is_grade, column.values)))
    return [_as_levels(column)] if is_graded and len(column.values) <= _MOST_LEVELS else []


def _is_something_else(sheet: Sheet, column: Column) -> bool:
    """Return whether numbers are times, ids, or the third column that a published edge list has by convention."""
    is_time = column.is_named(headings.HOUR) or column.is_named(headings.DAY) or column.numbers[-1:] > [_LEAST_STAMP]
    is_published = sheet.table.header is None and sheet.table.has_comments
    return is_time or is_published or column.is_named(headings.ID) or bool(sheet.table.source.form)
