"""Find the groups of columns: by their headings, by their cells, and by the ids of the capacities."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator

from mpcalloc.read import headings
from mpcalloc.read.layouts.blocks import find_blocks
from mpcalloc.read.layouts.columns import Column
from mpcalloc.read.layouts.groups import Group, holds, is_near
from mpcalloc.read.layouts.outlier_columns import without_odd_ends

_MOST_GROUPS = 12  # of each kind, the largest


def find_groups(columns: list[Column], named: set[str]) -> list[Group]:
    """`named` are the ids of the capacities."""
    columns = [column for column in columns if not column.is_bookkeeping]
    headed = [column for column in columns if (column.option or [column.name])[-1].casefold() in named]
    kinds = (
        _families(columns),
        _questions(columns),
        [headed, [column for column in columns if holds(column, named)]],
        [part for block in find_blocks(columns) if len(block) > 1 for part in _with_and_without_ends(block, columns)],
        _tails(columns),
        _after_a_corner(columns),
        _runs(columns, lambda column: column.is_named(headings.WHEN)),
        _runs(columns, lambda column: bool(column.option) and column.is_numeric),
    )
    largest = (members for kind in kinds for members in sorted(kind, key=len, reverse=True)[:_MOST_GROUPS])
    found = [without_odd_ends(_without_aversions(members)) for members in largest]
    distinct = {frozenset(members): members for members in reversed(found) if len(members) > 1}
    return [Group(members) for members in reversed(distinct.values())]


def _without_aversions(members: list[Column]) -> list[Column]:
    """Ids to avoid look just like the choices beside them. Above marks or numbers, such a heading may be a title."""
    return [column for column in members if not column.lists_aversions] or members


def _runs(columns: list[Column], fits: Callable[[Column], bool]) -> list[list[Column]]:
    return [list(run) for is_fitting, run in itertools.groupby(columns, fits) if is_fitting]


def _after_a_corner(columns: list[Column]) -> list[list[Column]]:
    """All the numbers, or all the text, beside names that have no heading, however unlike those columns are."""
    has_corner = bool(columns) and _is_corner(columns[0]) and not columns[0].is_numeric
    is_one_kind = len({column.is_numeric for column in columns[1:] if column.said}) == 1
    return [columns[1:]] if has_corner and is_one_kind else []


def _families(columns: list[Column]) -> Iterator[list[Column]]:
    """Headings of one stem, in the order of their numbers. Those of choices may be worded in several ways."""
    by_stem = defaultdict(list)
    for column in columns:
        if column.numbered.number or column.name.endswith("0") or headings.names_a_choice(column.name):
            by_stem[column.numbered.stem].append(column)
    worded = _in_turn(_named_as_choices(columns))
    families = (_without_unnumbered(members) for members in by_stem.values())
    others = [members for members in families if len(members) >= len(worded) or not set(members) < set(worded)]
    for members in (members for members in (worded, *others) if len(members) > 1):
        is_placed = all(column.numbered.number for column in members)
        ordered = sorted(members, key=lambda column: column.numbered.number if is_placed else column.place)
        only_numbers = ordered[0].is_numeric and not headings.names_a_choice(ordered[0].name)
        yield [column for column in ordered if not only_numbers or column.is_numeric or not column.said]


def _named_as_choices(columns: list[Column]) -> list[Column]:
    """With one or two beside them that are misspelt. Beside `Last`, `First` is a name."""
    has_last = any(column.spaced_name == "last" for column in columns)
    named = [column for column in columns if headings.names_a_choice(column.name) and not column.is_marks]
    named = [column for column in named if not (has_last and column.spaced_name == "first")]
    if not named:
        return []
    group = Group(named)
    beside = [column for column in columns if group.first - 1 <= column.place <= group.last + 1]
    others = set(beside).difference(named)
    stems = {column.numbered.stem for column in named[:_MOST_GROUPS]}
    misspelt = [c for c in others if is_near(c.numbered.stem, stems) and group.is_like(c)] if len(others) < 9 else []
    return sorted([*named, *misspelt], key=lambda column: column.place)


def _without_unnumbered(members: list[Column]) -> list[Column]:
    """`Choice` may lead up to `Choice 2`. After `Choice 3` it is another thing, such as the one that was granted."""
    numbered = [column for column in members if column.numbered.number]
    return [c for c in members if len(numbered) < 2 or c.numbered.number or c.place < numbered[0].place]


def _in_turn(choices: list[Column]) -> list[Column]:
    """The first column for each place, if it is worded as the first choice is, or has cells of its kind."""
    by_place: dict[int, Column] = {}
    for column in (column for column in choices if column.numbered.number):
        by_place.setdefault(column.numbered.number, column)
    members = list(by_place.values())
    return [
        column
        for column in members
        if column.numbered.stem == members[0].numbered.stem
        or not column.said
        or column.is_numeric == members[0].is_numeric
    ]


def _questions(columns: list[Column]) -> list[list[Column]]:
    asked = defaultdict(list)
    for column in columns:
        if column.option:
            asked[column.option[0]].append(column)
    return list(asked.values())


def _tails(columns: list[Column]) -> list[list[Column]]:
    """The first run of text, with and without the first column. A few rows of choices may have no id in common."""
    is_text = [_holds_text(column) for column in columns]
    start = next((place for place in range(1, len(columns)) if is_text[place] and columns[place].said), len(columns))
    length = len(list(itertools.takewhile(bool, is_text[start:])))
    run = [column for column in columns[start : start + length] if column.values]
    if not run or start > 1 or columns[0].table.header is not None:
        return [run]
    is_a_name = columns[0].is_counter and run[0].is_key and not any(column.is_key for column in run[1:])
    return [run[is_a_name:], [columns[0], *run]]


def _holds_text(column: Column) -> bool:
    """An `x` in every row may be an id."""
    is_one_letter = column.is_constant and len(column.cells[0]) == 1
    return not column.is_numeric and not column.names_a_person and (is_one_letter or not column.is_marks)


def _with_and_without_ends(block: list[Column], every: list[Column]) -> Iterator[list[Column]]:
    """The left ids may fall in the range of the cells, and so may a number that is known of each."""
    before = every[: every.index(block[0])][:_MOST_GROUPS]
    has_ids_before = any(column.is_key and not column.is_moments for column in before)
    may_be_ids = block[0].is_named(headings.ID) or (block[0].is_key and not has_ids_before)
    is_corner = _is_corner(block[0])
    for columns in [block] * (not is_corner) + [block[1:]] * (may_be_ids or is_corner):
        inner = [place for place, column in enumerate(columns) if not _is_margin(column)]
        if inner:
            yield columns[inner[0] : inner[-1] + 1]


def _is_corner(column: Column) -> bool:
    """A table's ids often have no heading."""
    return column.table.header is not None and not column.name


def _is_margin(column: Column) -> bool:
    return column.is_margin or (not column.values and not column.is_named(headings.WHEN) and column.names_a_person)
