"""Choose the reading with the most points. If it is weak or another is close, warn with the flags for each."""

from mpcalloc.read import headings
from mpcalloc.read.advice import Option, offer, works
from mpcalloc.read.flags import Flags
from mpcalloc.read.layouts import choices, left_ids, matrix, pair_attributes, pairs, suggestions, unused_columns
from mpcalloc.read.layouts.candidate import Candidate
from mpcalloc.read.layouts.columns import Column
from mpcalloc.read.layouts.groups import Group
from mpcalloc.read.layouts.sheet import Sheet
from mpcalloc.read.layouts.weights import CLOSE, SURE
from mpcalloc.read.margins import without_margins
from mpcalloc.read.tables import InputTable, TableShape

MAX_CHOICES = 10_000  # columns; each costs a pass of its own
_MOST_RIVALS = 2


def decide(table: InputTable, flags: Flags) -> TableShape:
    sheet = Sheet.of(without_margins(table), flags)
    _refuse_wrapped_rows(sheet)
    reading = _asked_for(sheet) or _weighed(sheet)
    if reading.layout == "choices" and len(reading.rights) > MAX_CHOICES:
        raise table.source.error(
            f"{len(reading.rights):,} columns of choices are past the limit of {MAX_CHOICES:,}; write pairs instead"
        )
    gate = pair_attributes.gate_of(sheet, reading) if reading.layout == "pairs" else None
    unused_columns.warn_of_unused(sheet, reading, gate)
    return _shape(table, sheet, reading, gate)


def _refuse_wrapped_rows(sheet: Sheet) -> None:
    """Refuse a file whose rows are one cell each, as a spreadsheet saves a file that it opened with the wrong
    delimiter.
    """
    if len(sheet.free) < 2 or any(column.values for column in sheet.free[1:]):
        return
    cells = sheet.free[0].values
    if cells and any(all(cell.count(mark) >= len(sheet.free) - 1 for cell in cells) for mark in ",;\t"):
        raise sheet.table.error(0, "each row is one cell; split it into columns in a spreadsheet, and save it again")


def _asked_for(sheet: Sheet) -> Candidate | None:
    """Return the reading that the flags or the file's format fix, or None if the layout must be guessed."""
    flags = sheet.flags
    source = sheet.table.source
    if flags.is_matrix or source.form == "matrix":
        return matrix.asked_for(sheet)
    if flags.adjacency or (source.form == "adjacency" and not sheet.choices):
        return _as_lists(sheet)
    if sheet.choices:
        return Candidate("choices", left_ids.who_chose(sheet, Group(sheet.choices)), sheet.choices)
    if len(sheet.free) < (not sheet.left) + (not sheet.right):
        cause = "one column, where an edge needs two; check --delimiter"
        raise sheet.table.error(0, cause) if sheet.table.rows else source.error(cause)
    has_both = {"left", "right"} <= {column.name.casefold() for column in sheet.free} and not sheet.left
    return pairs.by_position(sheet) if sheet.right or source.form or has_both else None


def _as_lists(sheet: Sheet) -> Candidate:
    columns = [column for column in sheet.free if not column.is_index]
    left = sheet.left or columns[:1]
    return Candidate("adjacency", left, [column for column in columns if column.place > left[-1].place])


def candidates(sheet: Sheet) -> list[Candidate]:
    """Return the possible readings, best first.

    `--split` or a score's column rules out those that only the cells suggest.
    """
    found = [*pairs.propose(sheet)]
    if len(sheet.free) + bool(sheet.left) > 2 or all(headings.names_a_choice(column.name) for column in sheet.free):
        is_open = not sheet.flags.score_name and sheet.flags.split is None
        found += [candidate for candidate in choices.propose(sheet) if is_open or candidate.by_headings]
        found += matrix.propose(sheet) if is_open else []
    return sorted(found, key=lambda candidate: candidate.standing, reverse=True)


def _weighed(sheet: Sheet) -> Candidate:
    """Return the best reading.

    A shard is read by its headings, like the other shards, and its cells only raise warnings.
    """
    source = sheet.table.source
    ranked = candidates(sheet)
    best = next((each for each in ranked if each.by_headings), ranked[0]) if source.is_shard else ranked[0]
    source.points = best.points
    if len(ranked) > 1:
        if best.reasons:
            source.found.append(f"read so because {', and '.join(best.reasons[:2])}")
        _warn_of_rivals(sheet, best, [other for other in ranked if _differs(other, best)])
    return best


def _warn_of_rivals(sheet: Sheet, best: Candidate, others: list[Candidate]) -> None:
    """Warn if the best reading is weak or another is close, and give the flags for each."""
    source = sheet.table.source
    is_weak = _is_weak(sheet, best)
    close = [other for other in others if _is_close(other, best)][:_MOST_RIVALS]
    if is_weak:
        other_layouts = [other for other in others if other.layout != best.layout and other.points > -SURE]
        close = list(dict.fromkeys([*close, *others[:1], *other_layouts[:1]]))
    rivals = [other for other in close if works(source, _option(sheet, other))]
    if rivals or is_weak:
        source.is_in_doubt = True
        doubt = f"but may be {' or '.join(map(str, rivals))}" if rivals else "though little speaks for that"
        offer(source, f"this is read as {best}, {doubt}", *(_option(sheet, candidate) for candidate in (best, *rivals)))


def _is_weak(sheet: Sheet, best: Candidate) -> bool:
    joins_columns = best.layout == "pairs" and len(best.rights) > 1 and not best.rights[0].names_a_person
    return (best.points < SURE or joins_columns) and not sheet.table.source.is_shard and sheet.table.rows > 1


def _is_close(other: Candidate, best: Candidate) -> bool:
    """Return whether another reading deserves a warning: by its points, or because it uses lists or marks that go
    unread.
    """
    if other.points >= best.points - CLOSE:
        return True
    if _may_be_confused(other, best):
        return True
    has_one_cell = best.layout == "pairs" and left_ids.are_keys(best.left)
    if other.layout == "matrix":
        cells = Group(other.rights)
        return has_one_cell and len(other.rights) > 2 and (cells.is_marks or cells.is_headed_by_times)
    if other.points <= 0 or len(other.rights) > 1 or other.rights[0] in best.rights:
        return False
    has_one_edge = has_one_cell and not best.rights[0].listed
    return has_one_edge or (bool(other.rights[0].listed) and best.points < 2 * SURE)


def _may_be_confused(other: Candidate, best: Candidate) -> bool:
    """Return whether one reading is a matrix and the other choices, and their points cannot be trusted to decide."""
    if (other.layout, best.layout) == ("choices", "matrix"):
        return _may_be_the_choices(other, best)
    if (other.layout, best.layout) != ("matrix", "choices") or best.left or other.rights != best.rights:
        return False
    cells = Group(best.rights)
    return cells.is_numeric and not cells.is_headed


def _may_be_the_choices(choices: Candidate, table: Candidate) -> bool:
    """Return whether likely choices lie beside a matrix, or are its cells and no heading tells ids from ranks."""
    if set(choices.rights).isdisjoint(table.rights):
        return choices.points >= SURE
    return choices.points > 0 and bool(choices.left) and not Group(table.rights).is_headed


def _differs(other: Candidate, best: Candidate) -> bool:
    """Return whether a reading differs from the best by more than a column or two, which `unused_columns` reports."""
    if other.layout != best.layout:
        return other.layout != "pairs" or other.by_headings or other.points > 0
    if other.layout == "pairs":
        return other.rights != best.rights or other.left != best.left
    return set(other.rights).isdisjoint(best.rights) or (bool(other.left) != bool(best.left) and other.points > SURE)


def _option(sheet: Sheet, candidate: Candidate) -> Option:
    """Return the flags that ask for a reading. A matrix of ranks is useful only as costs."""
    if candidate.layout == "matrix" and Group(candidate.rights).holds_places:
        return {"cost": "cells"} | suggestions.beside_matrix(sheet, candidate.left, candidate.rights)
    return suggestions.option_for(sheet, candidate)


def _shape(table: InputTable, sheet: Sheet, reading: Candidate, gate: Column | None) -> TableShape:
    left = [column.place for column in reading.left]
    rights = [column.place for column in reading.rights]
    if reading.layout == "pairs":
        return TableShape("pairs", table.join(left), [table.join(rights)], gate=gate.place if gate else None)
    finer = suggestions.named(left_ids.telling_apart(sheet, reading.left, reading.rights))
    if reading.layout != "matrix":
        return TableShape(reading.layout, table.join(left) if left else table.count_rows(), rights, finer_left=finer)
    return _matrix_shape(table, sheet, reading)._replace(finer_left=finer)


def _matrix_shape(table: InputTable, sheet: Sheet, reading: Candidate) -> TableShape:
    left = [column.place for column in reading.left]
    rights = [column.place for column in reading.rights]
    group = Group(reading.rights)
    is_headed = table.header is not None and bool(rights)
    if sheet.flags.is_matrix:
        split = sheet.flags.split
        option = {}
    else:
        split = group.separator if is_headed and matrix.lists_parts(group) else None
        option = suggestions.beside_matrix(sheet, reading.left, reading.rights)
    return TableShape(
        "matrix",
        table.join(left) if left else table.count_rows() if split else None,
        rights,
        is_ranked=is_headed and group.is_ordinals,
        labels=group.options if is_headed and len(rights) > 1 else None,
        option=option,
        split=split or None,
    )
