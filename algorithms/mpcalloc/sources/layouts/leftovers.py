"""Account for the columns that a reading leaves out: one that could be a choice, a score or an amount is told of."""

from mpcalloc.sources import headings, words
from mpcalloc.sources.advice import NOTHING, Option, offer
from mpcalloc.sources.layouts import asking, grids, people
from mpcalloc.sources.layouts.candidate import Candidate
from mpcalloc.sources.layouts.columns import Column, positions
from mpcalloc.sources.layouts.groups import Group, holds
from mpcalloc.sources.layouts.sheet import Sheet

_MOST_LOOKED_AT = 200  # columns
_MOST_TOLD = 3  # of the columns that could be scores; a wide sheet would get a warning for each
_MOST_LEVELS = 8  # words in a column that could be preferences
_LEAST_STAMP = 10**8  # from here on, a number is taken for a time in seconds


def account_for(sheet: Sheet, reading: Candidate, gate: Column | None) -> None:
    unused = [column for column in sheet.beside(reading.left, reading.rights) if column is not gate]
    unused = [column for column in unused[:_MOST_LOOKED_AT] if column.values and not column.is_bookkeeping]
    amounts = [column for column in unused if _tell_of_amount(sheet, reading, column)]
    unused = [column for column in unused if column not in amounts]
    _tell_of_aversion(sheet, reading)
    _tell_of_turned_choices(sheet)
    if reading.layout in ("choices", "matrix") and len(reading.left) == 1 and not sheet.left:
        _tell_of_namesakes(sheet, reading.left[0], unused)
    if reading.layout == "choices" and not sheet.choices:
        _tell_of_further_choices(sheet, reading, unused)
    if reading.layout == "matrix" and reading.rights and sheet.table.header is not None:
        _tell_of_further_cells(sheet, reading, unused)
    if reading.layout == "pairs" and not sheet.flags.score_name:
        doubts = filter(None, (_as_score(sheet, reading, column) for column in unused))
        for doubt, options in list(doubts)[:_MOST_TOLD]:
            offer(sheet.table.source, doubt, *options)
    if reading.layout == "pairs":
        _tell_of_partitions(sheet, reading)


def gate_of(sheet: Sheet, reading: Candidate) -> Column | None:
    """A column such as `available` beside the pairs, if it says no to some."""
    for column in sheet.beside(reading.left, reading.rights) if reading.layout == "pairs" else ():
        if headings.GATE.fullmatch(column.spaced_name) and (yes := _yeses(column)) is not None:
            as_levels: Option = {"cost": column.flag_value, "levels": ",".join(yes)}
            doubt = f"rows where {column.title} says no are read as no edges"
            offer(sheet.table.source, doubt, *[as_levels] * bool(yes), sheet.ignoring([column]))
            return column
    return None


def _yeses(column: Column) -> list[str] | None:
    """The words that do not say no, if some do."""
    yes = [cell for cell in column.values if not words.says_no(cell)]
    return yes if len(yes) < len(column.values) <= _MOST_LEVELS else None


def _tell_of_amount(sheet: Sheet, reading: Candidate, column: Column) -> bool:
    """Returns whether it is named as a demand or a capacity. Beside one row for each left id, either is its own."""
    flags = sheet.flags
    is_demand = column.is_named(headings.DEMAND)
    if not column.is_whole or not (is_demand or column.is_named(headings.CAPACITY)):
        return False
    if reading.layout != "pairs" or (is_demand and reading.left[0].determines(column)):
        tell_of_demand(sheet, column)
    elif not flags.gives_capacities:
        doubt = f"column {column.title} is not read, so every capacity is 1"
        options = {"capacity_column": column.flag_value}, {"demand_column": column.flag_value}
        offer(sheet.table.source, doubt, *options, sheet.ignoring([column]))
    return True


def tell_of_demand(sheet: Sheet, column: Column) -> None:
    if not sheet.flags.gives_demands:
        doubt = f"column {column.title} could say how many each may take, and is not read so"
        offer(sheet.table.source, doubt, {"demand_column": column.flag_value}, sheet.ignoring([column]))


def _as_score(sheet: Sheet, reading: Candidate, column: Column) -> tuple[str, list[Option]] | None:
    """The doubt and its options, if a column beside pairs could say how good each is."""
    value = column.flag_value
    left_out = sheet.ignoring([column])
    flag = (
        "cost"
        if _could_be_score(sheet, column) and column.counts_rows_of(reading.left)
        else headings.score_flag(column.name)
    )
    is_headed = sheet.table.header is not None and not sheet.table.source.form
    is_of_pairs = all(people.varies_within(side, column) for side in (reading.left, reading.rights))
    is_averse = any(words.AVERSION.fullmatch(cell) for cell in column.values) or (is_headed and column.is_marks)
    yes = _yeses(column)
    if is_averse and yes is not None and (yes or not column.is_full):
        no = next(cell for cell in column.values if cell not in yes)
        levels: Option = {"cost": value, "levels": ",".join(words.best_first(yes))}
        return f"column {column.title} says {no} on some rows, which are edges all the same", [levels] * bool(yes) + [
            left_out
        ]
    if len(column.values) < 2 and not (flag and column.distinct > 1):
        return None
    if column.is_numeric and (flag or (is_of_pairs and _could_be_score(sheet, column))):
        scores: list[Option] = [{name: value} for name in ([flag] if flag else ["weight", "cost"])]
        return f"column {column.title} is not read, and could hold preferences", [*scores, left_out]
    is_graded = is_of_pairs and any(map(words.is_grade, column.values))
    if (flag or is_graded) and len(column.values) <= _MOST_LEVELS:
        levels = {"cost": value, "levels": ",".join(words.best_first(list(column.values)))}
        return f"column {column.title} is not read, and could hold preferences", [levels, left_out]
    return None


def _could_be_score(sheet: Sheet, column: Column) -> bool:
    """Published edge lists have a third column by convention, and say so in a comment."""
    is_time = column.is_named(headings.HOUR) or column.is_named(headings.DAY) or column.numbers[-1:] > [_LEAST_STAMP]
    is_published = sheet.table.header is None and sheet.table.has_comments
    return not (is_time or is_published or column.is_named(headings.ID) or sheet.table.source.form)


def _tell_of_further_choices(sheet: Sheet, reading: Candidate, unused: list[Column]) -> None:
    """A number may be a choice by chance, so a column of numbers counts only if no row has chosen it already."""
    source = sheet.table.source
    group = Group(reading.rights)
    between = [column for column in unused if group.first < column.place < group.last and not column.is_constant]
    if len(between) >= sum(bool(column.said) for column in group.columns) - 1 > 0:
        doubt = f"the columns between the choices, such as {between[0].title}, are not read, and may be part of each"
        offer(source, doubt, asking.option_for(sheet, reading))
    if group.repeats_zeros and sheet.flags.no_edge is None:
        offer(source, "0 is read as a right id, though a row has it twice", {"no_edge": 0})
    chosen = {cell.casefold() for cell in group.said}
    first = group.first - (group.places[0].number != 1)
    later = [column for column in unused if column.place >= first]
    alike = [column for column in later if holds(column, chosen) and (not column.is_numeric or _adds_to(group, column))]
    named = [
        column for column in later if headings.names_a_choice(column.name) and headings.place_in(column.name).number
    ]
    unheaded = [c for c in later if c.place == group.last + 1 and not c.name and len(c.said) > 1]
    unheaded = [column for column in unheaded if not column.is_emails and not column.is_dates]
    may_be = {*alike, *(column for column in (*named, *unheaded) if not column.is_numeric)}
    if further := [column for column in later if column in may_be]:
        columns = [*reading.rights, *further]
        is_in_order = reading.rights == sorted(reading.rights, key=lambda column: column.place)
        widened = sorted(columns, key=lambda column: column.place) if is_in_order else columns
        doubt = (
            f"column {further[0].title} {'holds' if further[0] in alike else 'may hold'} choices too, and is not read"
        )
        offer(
            source,
            doubt,
            asking.option_for(sheet, reading),
            asking.option_for(sheet, reading) | {"choices": positions(widened)},
        )


def _adds_to(group: Group, column: Column) -> bool:
    rows = [row for row in zip(*(each.cells for each in (column, *group.columns)), strict=True) if row[0]]
    return len(rows) > 4 and not any(row[0] in row[1:] for row in rows)


def _tell_of_further_cells(sheet: Sheet, reading: Candidate, unused: list[Column]) -> None:
    """Of columns like the table's own that are left out, and of its own that are unlike the rest."""
    source = sheet.table.source
    cells = reading.rights
    group = Group(cells)

    def option(columns: list[Column]) -> Option:
        ordered = sorted(columns, key=lambda column: column.place)
        return ({} if sheet.flags.is_matrix else {"matrix": True}) | asking.beside_matrix(sheet, reading.left, ordered)

    near = set(grids.widened(sheet, reading.left, cells))
    may_differ = group.is_numeric and not group.is_marks and not group.holds_places  # as distances to a far place do
    alike = [
        c
        for c in unused
        if c.said and ((c in near and may_differ) or (group.is_like(c) and (c in near or not c.is_key)))
    ]
    alike = [c for c in alike if not (c.names_a_trait or c.names_a_person or headings.TOTAL.fullmatch(c.name))]
    if alike:
        doubt = f"column {alike[0].title} is not read, and could be part of the table"
        offer(source, doubt, option(cells) | sheet.ignoring(alike), option([*cells, *alike]))
    odd = _odd_ones(group)
    beside = [column for column in unused if column in near and column not in alike and not column.names_a_trait]
    for column in [column for column in (*odd, *beside) if _counts(column, len(cells))][:1]:
        tell_of_demand(sheet, column)
    if odd and sheet.flags.ignore is None:
        doubt = f"column {odd[0].title} is unlike the others, and is read as a right id too"
        offer(
            source,
            doubt,
            option([column for column in cells if column not in odd]),
            option(cells) | {"ignore": NOTHING},
        )


def _odd_ones(group: Group) -> list[Column]:
    """By their headings beside days, options or numbered ones, and else by their cells."""
    columns = [column for column in group.columns if not headings.TOTAL.fullmatch(column.name)]
    days = [column for column in columns if column.is_named(headings.WHEN)]
    options = [column for column in columns if column.option]
    coded = [column for column in columns if words.has_digit(column.name)]
    for usual, least in ((days, 2), (options, 2), (coded, 5)):
        if len(columns) > len(usual) > max(least, len(columns) / 2) and not _stand_amid(usual, columns):
            return sorted(set(columns).difference(usual), key=lambda column: column.place)
    amounts = (c for c in columns if c.is_named(headings.DEMAND) or headings.CAPACITY.fullmatch(c.name))
    named = [column for column in amounts if column.numbers[-1:] > [1]]
    ends = [(columns[0], columns[1:]), (columns[-1], columns[:-1])] if len(columns) > 2 else []
    middle = Group(columns[1:-1])
    is_telling = len(middle.columns) > 1 and len(middle.rows) > 2 and middle.is_block
    unlike = [end for end, _ in ends if is_telling and end.is_full and not middle.is_like(end)]
    return named or unlike or [end for end, rest in ends if _stands_out(end, Group(rest))]


def _stand_amid(usual: list[Column], columns: list[Column]) -> bool:
    """Whether others stand between the usual ones, as `Library` may between `Lab 1` and `Lab 2`."""
    return columns.index(usual[-1]) - columns.index(usual[0]) >= len(usual)


def _stands_out(column: Column, others: Group) -> bool:
    """Whether a column at a table's end is of another kind. Its last row may hold totals."""
    if not column.is_full or len(column.cells) < 3 or not others.said:
        return False
    if others.is_marks:
        return not all(map(words.is_mark, column.cells[:-1])) and not column.is_marks
    is_sparse = len(column.cells) > 7 and all(
        4 * other.values.total() < 3 * len(column.cells) for other in others.columns
    )
    breaks_ranks = others.holds_places and not others.repeats and Group([column, *others.columns]).repeats > 0.2
    is_finer = column.is_measured and not others.is_measured
    return is_sparse or breaks_ranks or is_finer


def _counts(column: Column, most: int) -> bool:
    return column.is_whole and column.is_full and bool(column.numbers) and 1 < column.numbers[-1] <= most


def _tell_of_aversion(sheet: Sheet, reading: Candidate) -> None:
    """A form may ask when people cannot come."""
    if sheet.right or sheet.choices or sheet.flags.is_matrix or sheet.table.source.form:
        return
    if reading.rights and all(column.is_named(headings.AVERSION) for column in reading.rights):
        doubt = f"{reading.rights[0].title} seems to say what must not be, and is read as what may be"
        offer(sheet.table.source, doubt, asking.option_for(sheet, reading))


def _tell_of_turned_choices(sheet: Sheet) -> None:
    """Each column may be someone's list: then no column has an id twice, and the rows do."""
    if sheet.flags.transpose or sheet.flags.is_matrix or sheet.right or sheet.choices or len(sheet.free) < 3:
        return
    for group in (group for group in sheet.groups if len(group.columns) >= len(sheet.free) - 1):
        are_lists = all(len(column.said) == column.said.total() for column in group.columns)
        if are_lists and len(group.rows) > 1 and group.repeats > 0.5 and not (group.is_numeric or group.is_marks):
            offer(
                sheet.table.source, "no column has an id twice, so each may be someone's choices", {"transpose": True}
            )


def _tell_of_namesakes(sheet: Sheet, left: Column, unused: list[Column]) -> None:
    """Rows that another column's ids would give to one person may be two answers."""
    named = [c for c in unused if c.is_emails or (c.place < left.place and people.is_named_as_ids(c))]
    for other in (column for column in named if column.is_full and column.is_key and column.distinct < left.distinct):
        doubt = f"rows with the same {other.title} differ in {left.title}, and count as different people"
        offer(sheet.table.source, doubt, {"left": left.flag_value}, {"left": other.flag_value})


def _tell_of_partitions(sheet: Sheet, reading: Candidate) -> None:
    source = sheet.table.source
    is_guessed = not (sheet.left and sheet.right)
    if is_guessed and any(column.name in source.partitions for column in (*reading.left, *reading.rights)):
        source.warn("a partition's column has no place in the order; --left and --right say which side it is")
