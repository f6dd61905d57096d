"""Find the groups of columns: by their headings, by their cells, and by the ids of the capacities."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator

from mpcalloc.read import headings
from mpcalloc.read.layouts.blocks import find_blocks
from mpcalloc.read.layouts.columns import Column
from mpcalloc.read.layouts.groups import Group, holds, is_near
from mpcalloc.read.layouts.outlier_columns import without_odd_ends

_MOST_GROUPS = 12  # of each kind; the largest are kept
_MOST_MISSPELT = 8  # columns among the choices whose headings are compared with theirs


def find_groups(columns: list[Column], named: set[str]) -> list[Group]:
    """Return the groups that could hold choices or a matrix's cells. `named` holds the ids of the capacities."""
    columns = [column for column in columns if not column.is_bookkeeping]
    kinds = (
        _families(columns),
        _questions(columns),
        _by_capacities(columns, named),
        _blocks(columns),
        _tails(columns),
        _after_a_corner(columns),
        _runs(columns, lambda column: column.is_named(headings.WHEN)),
        _runs(columns, lambda column: bool(column.option) and column.is_numeric),
    )
    largest = (members for kind in kinds for members in sorted(kind, key=len, reverse=True)[:_MOST_GROUPS])
    found = [without_odd_ends(_without_aversions(members)) for members in largest]
    distinct = {frozenset(members): members for members in reversed(found) if len(members) > 1}
    return [Group(members) for members in reversed(distinct.values())]


def _by_capacities(columns: list[Column], named: set[str]) -> list[list[Column]]:
    """Return the columns whose headings the capacities name, and those whose cells they name."""
    headed = [column for column in columns if (column.option or [column.name])[-1].casefold() in named]
    return [headed, [column for column in columns if holds(column, named)]]


def _blocks(columns: list[Column]) -> list[list[Column]]:
    blocks = (block for block in find_blocks(columns) if len(block) > 1)
    return [part for block in blocks for part in _with_and_without_ends(block, columns)]


def _without_aversions(members: list[Column]) -> list[Column]:
    """Leave out the columns of ids to avoid, whose cells look like the choices beside them."""
    return [column for column in members if not column.lists_aversions] or members


def _runs(columns: list[Column], fits: Callable[[Column], bool]) -> list[list[Column]]:
    return [list(run) for is_fitting, run in itertools.groupby(columns, fits) if is_fitting]


def _after_a_corner(columns: list[Column]) -> list[list[Column]]:
    """Return all the columns after names with no heading, if all are numbers or all are text."""
    has_corner = bool(columns) and _is_corner(columns[0]) and not columns[0].is_numeric
    is_one_kind = len({column.is_numeric for column in columns[1:] if column.said}) == 1
    return [columns[1:]] if has_corner and is_one_kind else []


def _families(columns: list[Column]) -> Iterator[list[Column]]:
    """Return the *families*: columns whose headings differ only in a number, or that all name choices."""
    by_stem = defaultdict(list)
    for column in columns:
        if column.numbered.number or column.name.endswith("0") or headings.names_a_choice(column.name):
            by_stem[column.numbered.stem].append(column)
    worded = _in_turn(_named_as_choices(columns))
    families = (_without_unnumbered(members) for members in by_stem.values())
    others = [members for members in families if len(members) >= len(worded) or not set(members) < set(worded)]
    return (_in_order(members) for members in (worded, *others) if len(members) > 1)


def _in_order(family: list[Column]) -> list[Column]:
    """Sort a family by its headings' numbers. If it starts with scores, leave out its columns of text."""
    is_numbered = all(column.numbered.number for column in family)
    ordered = sorted(family, key=lambda column: column.numbered.number if is_numbered else column.place)
    if ordered[0].is_numeric and not headings.names_a_choice(ordered[0].name):
        return [column for column in ordered if column.is_numeric or not column.said]
    return ordered


def _named_as_choices(columns: list[Column]) -> list[Column]:
    """Return the columns whose headings name choices. Beside a column `Last`, the column `First` is a name."""
    named = [column for column in columns if headings.names_a_choice(column.name) and not column.is_marks]
    if any(column.spaced_name == "last" for column in columns):
        named = [column for column in named if column.spaced_name != "first"]
    return sorted([*named, *_misspelt_beside(named, columns)], key=lambda column: column.place) if named else []


def _misspelt_beside(named: list[Column], columns: list[Column]) -> list[Column]:
    group = Group(named)
    beside = {column for column in columns if group.first - 1 <= column.place <= group.last + 1}.difference(named)
    if len(beside) > _MOST_MISSPELT:
        return []
    stems = {column.numbered.stem for column in named[:_MOST_GROUPS]}
    return [column for column in beside if is_near(column.numbered.stem, stems) and group.is_like(column)]


def _without_unnumbered(members: list[Column]) -> list[Column]:
    """Leave out an unnumbered heading after numbered ones.

    `Choice` after `Choice 3` may be the one that was granted.
    """
    numbered = [column for column in members if column.numbered.number]
    return [c for c in members if len(numbered) < 2 or c.numbered.number or c.place < numbered[0].place]


def _in_turn(choices: list[Column]) -> list[Column]:
    """Return the first column for each rank, if it is worded like the first choice or has cells of the same kind."""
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
    """Return the first run of text columns, with and without the first column. In a few rows they may share no id."""
    is_text = [_holds_text(column) for column in columns]
    start = next((place for place in range(1, len(columns)) if is_text[place] and columns[place].said), len(columns))
    length = len(list(itertools.takewhile(bool, is_text[start:])))
    run = [column for column in columns[start : start + length] if column.values]
    if not run or start > 1 or columns[0].table.header is not None:
        return [run]
    is_a_name = columns[0].is_counter and run[0].is_key and not any(column.is_key for column in run[1:])
    return [run[is_a_name:], [columns[0], *run]]


def _holds_text(column: Column) -> bool:
    """Return whether a column could hold ids that are text. An `x` in every row may be an id and not a mark."""
    is_one_letter = column.is_constant and len(column.cells[0]) == 1
    return not column.is_numeric and not column.names_a_person and (is_one_letter or not column.is_marks)


def _with_and_without_ends(block: list[Column], every: list[Column]) -> Iterator[list[Column]]:
    """Yield a block without the margins at its ends, and also without a first column that could be the left ids."""
    before = every[: every.index(block[0])][:_MOST_GROUPS]
    has_ids_before = any(column.is_key and not column.is_moments for column in before)
    may_be_ids = block[0].is_named(headings.ID) or (block[0].is_key and not has_ids_before and not _counts_up(block))
    is_corner = _is_corner(block[0])
    for columns in [block] * (not is_corner) + [block[1:]] * (may_be_ids or is_corner):
        inner = [place for place, column in enumerate(columns) if not _is_margin(column)]
        if inner:
            yield columns[inner[0] : inner[-1] + 1]


def _counts_up(block: list[Column]) -> bool:
    """Return whether the headings are 1, 2, 3 and so on, so that the first column is one of the others' kind."""
    return len(block) > 3 and all(column.name == str(number) for number, column in enumerate(block, 1))


def _is_corner(column: Column) -> bool:
    """Return whether a column lacks a heading although the table has a header, as a matrix's left ids often do."""
    return column.table.header is not None and not column.name


def _is_margin(column: Column) -> bool:
    return column.is_margin or (not column.values and not column.is_named(headings.WHEN) and column.names_a_person)
