"""Columns that belong together, by their cells or by their headings. A group may hold choices, or a table's cells."""

import itertools
import math
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property

from mpcalloc.sources import headings, lists, words
from mpcalloc.sources.layouts.columns import MOSTLY, Column

_MOST_GRADES = 8  # words that the cells of a table use, such as "preferred" and "conflict"
_WIDEST = 10  # times the range of one column of numbers, that a like one may span
_MOST_GROUPS = 12  # of each kind, the largest
_MOST_LETTERS = 200  # of a heading, that are compared
_NAMED = 0.7  # of a column's cells that the capacities name, if they are about it


@dataclass
class Group:
    columns: list[Column]  # as choices, the best first

    @cached_property
    def rows(self) -> list[list[str]]:
        """The cells that say something, in each row that has any."""
        cells = ([cell if cell in column.said else "" for cell in column.cells] for column in self.columns)
        return [row for row in (list(filter(None, row)) for row in zip(*cells, strict=True)) if row]

    @cached_property
    def said(self) -> Counter[str]:
        return Counter(itertools.chain.from_iterable(self.rows))

    @property
    def first(self) -> int:
        return min(column.place for column in self.columns)

    @property
    def last(self) -> int:
        return max(column.place for column in self.columns)

    @cached_property
    def is_marks(self) -> bool:
        filled = [column for column in self.columns if column.values]
        is_mostly = sum(column.is_marks for column in filled) >= MOSTLY * len(filled) > 0
        return is_mostly and len({cell.casefold() for cell in self.said} & words.YES) < 3

    @cached_property
    def is_numeric(self) -> bool:
        return (
            sum(count for cell, count in self.said.items() if words.AMOUNT.fullmatch(cell)) > MOSTLY * self.said.total()
        )

    @cached_property
    def is_measured(self) -> bool:
        return any(column.is_measured for column in self.columns)

    @cached_property
    def is_ordinals(self) -> bool:
        """Whether the cells say `1st` or `Second choice`."""
        return bool(self.said) and all(
            headings.names_a_choice(cell) and headings.place_in(cell).number for cell in self.said
        )

    @cached_property
    def is_graded(self) -> bool:
        """Whether the cells are a few words, which rows repeat."""
        common = sum(count for _, count in self.said.most_common(_MOST_GRADES))
        return not self.is_numeric and self.repeats > 1 - MOSTLY and common >= MOSTLY * self.said.total()

    @cached_property
    def separator(self) -> str | None:
        """If the cells list ids, as a form's grid of boxes does with the hours of each day."""
        return None if self.is_numeric else lists.separator_of([cell for row in self.rows for cell in row])

    @cached_property
    def avoids_repeats(self) -> bool:
        """Whether far fewer rows have an id twice than chance would give."""
        same = sum(count**2 for count in self.said.values()) / max(self.said.total(), 1) ** 2
        expected = sum(1 - (1 - same) ** math.comb(len(row), 2) for row in self.rows)
        return expected >= 3 and 2 * self.repeats * len(self.rows) <= expected

    @cached_property
    def repeats(self) -> float:
        """The share of the rows that have an id twice."""
        lists = [named for row in self.rows if len(named := [cell for cell in row if cell != "0"]) > 1]
        return sum(len(set(each)) < len(each) for each in lists) / max(len(lists), 1)

    @cached_property
    def repeats_zeros(self) -> bool:
        """Then 0 stands for nothing."""
        return any(row.count("0") > 1 for row in self.rows)

    @cached_property
    def is_pooled(self) -> bool:
        """Whether the columns draw on one pool of ids."""
        columns_with = Counter(cell for column in self.columns for cell in column.said)
        return 4 * sum(count for cell, count in self.said.items() if columns_with[cell] > 1) > self.said.total()

    @cached_property
    def has_gaps(self) -> bool:
        """Whether blanks stand amid the rows. A list of choices has them at its end."""
        blank = "0" if self.repeats_zeros else ""
        rows = zip(*([cell in c.said and cell != blank for cell in c.cells] for c in self.columns), strict=True)
        return 3 * sum(list(row) != sorted(row, reverse=True) for row in rows) > len(self.rows)

    @cached_property
    def holds_places(self) -> bool:
        """Whether the rows could be ranks: no number twice, and most rows have the lowest."""
        if not self.is_numeric or self.is_measured or self.repeats > 1 - MOSTLY:
            return False
        most = max(column.numbers[-1] for column in self.columns if column.numbers) if self.said else 0
        has_first = sum(not {"0", "1", "1.0"}.isdisjoint(row) for row in self.rows)
        return most <= len(self.columns) and has_first >= MOSTLY * len(self.rows)

    @cached_property
    def is_ragged(self) -> bool:
        """Whether the rows are lists of differing lengths."""
        return len(set(map(len, self.rows))) > 1 and not self.has_gaps

    @property
    def labels(self) -> list[str]:
        return self.options or [column.name for column in self.columns]

    @cached_property
    def places(self) -> list[headings.Place]:
        return list(map(headings.place_in, self.labels))

    @cached_property
    def is_numbered(self) -> bool:
        """Whether the headings count, as `pick 1` and `pick 2` do. But a form's option `Project 1` is an id."""
        numbers = [place.number for place in self.places]
        stem, alike = Counter(place.stem for place in self.places).most_common(1)[0]
        counts = numbers == list(range(numbers[0], numbers[0] + len(numbers))) and numbers[0] < 2
        is_stem = (
            not (stem or self.is_numeric)
            if self.options
            else bool(stem) or not (self.is_numeric or self.is_marks or self.is_graded)
        )
        return counts and is_stem and 2 * alike > len(numbers) and not any(map(headings.made_up, self.labels))

    @cached_property
    def is_named_as_choices(self) -> bool:
        """Above numbers or grades, `Preference Art` is a score and `Preference 1` a choice."""
        named = sum(map(headings.names_a_choice, self.labels))
        numbers = [place.number for place in self.places if place.number]
        has_places = 2 * len(numbers) > len(self.columns) and min(numbers) < 3
        if self.holds_places and self.has_gaps and len(self.columns) > 2:
            return False
        is_one_name = len({place.stem for place in self.places}) == 1
        is_scored = self.is_numeric or self.is_graded or self.is_marks
        return 3 * named >= 2 * len(self.columns) and (has_places or is_one_name or not is_scored)

    @property
    def is_family(self) -> bool:
        """Whether the headings say that these columns are a first, a second and so on."""
        return self.is_named_as_choices or self.is_numbered

    def contains(self, other: "Group") -> bool:
        return len(other.columns) < len(self.columns) and set(other.columns) < set(self.columns)

    @cached_property
    def has_strays(self) -> bool:
        """Whether some column is unlike the rest: by its heading if theirs are of one family, and else by its ids."""
        if self.is_family:
            numbers = [place.number for place in self.places]
            if any(numbers) and len(set(numbers)) < len(numbers) - self.labels.count(""):  # the count starts again
                return True
            stems = [place.stem for place in self.places]
            usual = Counter(stems).most_common(1)[0][0]
            is_kin = (headings.names_a_choice(label) or not label for label in self.labels)
            return not all(
                kin or stem == usual or _is_near(stem, [usual]) for kin, stem in zip(is_kin, stems, strict=True)
            )
        columns_with = Counter(cell for column in self.columns for cell in column.said)
        alone = [column for column in self.columns if all(columns_with[cell] == 1 for cell in column.said)]
        return self.is_pooled and any(column.said.total() > 4 for column in alone)

    @property
    def is_headed_by_times(self) -> bool:
        return sum(column.is_named(headings.WHEN) for column in self.columns) >= MOSTLY * len(self.columns)

    @cached_property
    def options(self) -> list[str] | None:
        """If the columns are the options of one question."""
        asked = [column.option for column in self.columns if column.option]
        is_one = len(asked) == len(self.columns) and len({question for question, _ in asked}) == 1
        return [option for _, option in asked] if is_one else None

    def share_headed_by(self, named: set[str]) -> float:
        return sum(label.casefold() in named for label in self.labels) / len(self.columns)

    @cached_property
    def is_block(self) -> bool:
        return self.is_numeric or self.is_marks or len(_blocks(self.columns)) == 1

    def is_like(self, column: Column) -> bool:
        return _Pool(self.columns).admits(column)


def holds(column: Column, named: set[str]) -> bool:
    """Whether its cells are these ids, or lists of them."""

    def is_named(cell: str) -> bool:
        return not named.isdisjoint((cell, cell.removesuffix(".0"), re.split("[;,|>]", cell)[0].strip()))

    return bool(named) and column.share(lambda cell: is_named(cell.casefold())) >= _NAMED


def find_groups(columns: list[Column], named: set[str]) -> list[Group]:
    """`named` are the ids of the capacities."""
    columns = [column for column in columns if not column.is_bookkeeping]
    headed = [column for column in columns if (column.option or [column.name])[-1].casefold() in named]
    kinds = (
        _families(columns),
        _questions(columns),
        [headed, [column for column in columns if holds(column, named)]],
        [part for block in _blocks(columns) if len(block) > 1 for part in _with_and_without_ends(block, columns)],
        _tails(columns),
        [list(run) for is_time, run in itertools.groupby(columns, lambda c: c.is_named(headings.WHEN)) if is_time],
    )
    found = (members for kind in kinds for members in sorted(kind, key=len, reverse=True)[:_MOST_GROUPS])
    distinct = {frozenset(members): members for members in reversed(list(found)) if len(members) > 1}
    return [Group(members) for members in reversed(distinct.values())]


def _families(columns: list[Column]) -> Iterator[list[Column]]:
    """Headings of one stem, in the order of their numbers. Those of choices may be worded or spelt in several ways."""
    places = {column: headings.place_in(column.name) for column in columns if column.name}
    by_stem = defaultdict(list)
    for column, place in places.items():
        if place.number or headings.names_a_choice(column.name) or column.name.endswith("0"):
            by_stem[place.stem].append(column)
    choices = [column for column in places if headings.names_a_choice(column.name) and not column.is_marks]
    if any(column.name.casefold() == "last" for column in columns):  # then `First` is a name
        choices = [column for column in choices if column.name.casefold() != "first"]
    stems = {places[column].stem for column in choices}
    near = columns[max(0, columns.index(choices[0]) - 1) : columns.index(choices[-1]) + 2] if choices else []
    misspelt = [c for c in near if c in places and c not in choices and _is_near(places[c].stem, stems)]
    if choices and len(misspelt) < 3:
        by_stem[""] = _in_turn([*choices, *filter(Group(choices).is_like, misspelt)], places)
    for members in by_stem.values():
        if not any(set(members) < set(other) for other in by_stem.values() if len(other) > len(members)):
            is_placed = all(places[column].number for column in members)
            ordered = sorted(members, key=lambda column: places[column].number if is_placed else column.place)
            is_mixed = not headings.names_a_choice(ordered[0].name) and ordered[0].is_numeric
            yield [column for column in ordered if not is_mixed or column.is_numeric or not column.said]


def _is_near(stem: str, stems: Collection[str]) -> bool:
    """Whether it may be one of these, misspelt."""
    return bool(get_close_matches(stem[:_MOST_LETTERS], [each[:_MOST_LETTERS] for each in stems], cutoff=0.7))


def _in_turn(choices: list[Column], places: dict[Column, headings.Place]) -> list[Column]:
    """The first column for each place, of the kind that the first choice is."""
    firsts: dict[int, Column] = {}
    for column in sorted(choices, key=lambda column: column.place):
        if places[column].number:
            firsts.setdefault(places[column].number, column)
    members = list(firsts.values())
    stem = places[members[0]].stem if members else ""
    alike = [column for column in members if places[column].stem == stem]
    return [c for c in members if c in alike or not c.said or c.is_numeric == alike[0].is_numeric]


def _questions(columns: list[Column]) -> list[list[Column]]:
    asked = defaultdict(list)
    for column in columns:
        if column.option:
            asked[column.option[0]].append(column)
    return list(asked.values())


class _Pool:
    """The cells of some columns, which a further one may resemble."""

    def __init__(self, columns: list[Column]) -> None:
        self.cells = set[str]()
        self.listed = set[str]()
        self.low = float("inf")
        self.high = float("-inf")
        self.is_numeric = True
        self.is_marks = True
        for column in columns:
            self.add(column)

    def add(self, column: Column) -> None:
        self.cells.update(column.said)
        self.listed.update(column.listed)
        self.is_marks &= column.is_marks or not column.said
        self.is_numeric &= column.is_numeric or not column.said
        self.low = min([self.low, *column.numbers[:1]])
        self.high = max([self.high, *column.numbers[-1:]])

    def admits(self, column: Column) -> bool:
        if not column.said or not self.cells:
            return bool(column.said) <= (column.is_marks or len(column.said) <= _MOST_GRADES)
        shared = len(self.cells.intersection(column.said))
        if self.is_marks and column.is_marks:
            return True
        if not (self.is_numeric and column.is_numeric and column.numbers):
            if not shared and len(self.listed.intersection(column.listed)) > 1:
                return True
            return shared > 0 and 5 * shared >= min(len(column.said), len(self.cells))
        low, high = column.numbers[0], column.numbers[-1]
        narrow, wide = sorted((high - low, self.high - self.low))
        if min(len(column.said), len(self.cells)) < 3:  # too few to show a range
            return max(abs(high), abs(self.high)) <= _WIDEST * max(min(abs(high), abs(self.high)), 1) or shared > 0
        return low <= self.high and self.low <= high and wide <= _WIDEST * max(narrow, 1)


def _blocks(columns: list[Column]) -> list[list[Column]]:
    """Runs of adjacent columns whose cells are alike. That needs no language.

    A run's first columns may share little with each other, so it then takes in those before it that fit the whole.
    """
    runs: list[tuple[list[Column], _Pool]] = []
    for column in columns:
        if not column.values and not column.name:
            continue
        if runs and runs[-1][1].admits(column) and not runs[-1][0][-1].names_a_person:
            runs[-1][0].append(column)
            runs[-1][1].add(column)
        else:
            runs.append(([column], _Pool([column])))
    blocks = []
    while runs:
        run, pool = runs.pop()
        while runs and len(run) > 1 and (fitting := _fitting_end(runs[-1][0], pool)):
            earlier, earlier_pool = runs.pop()
            run = fitting + run
            if len(fitting) < len(earlier):
                runs.append((earlier[: -len(fitting)], earlier_pool))
                break
        blocks.append(run)
    return blocks[::-1]


def _fitting_end(run: list[Column], pool: _Pool) -> list[Column]:
    """All of a run if it fits the pool; or the last of two, as the first may be the left ids."""
    fits = [pool.admits(column) and not column.names_a_person for column in run]
    return run if all(fits) else run[1:] if fits == [False, True] else []


def _tails(columns: list[Column]) -> list[list[Column]]:
    """The first run of text, with and without the first column. A few rows of choices may have no id in common."""
    is_text = [not column.is_numeric and not column.is_marks and not column.names_a_person for column in columns]
    start = next((place for place in range(1, len(columns)) if is_text[place] and columns[place].said), len(columns))
    length = len(list(itertools.takewhile(bool, is_text[start:])))
    run = [column for column in columns[start : start + length] if column.values]
    return [run, [columns[0], *run]] if run and start == 1 and columns[0].table.header is None else [run]


def _with_and_without_ends(block: list[Column], every: list[Column]) -> Iterator[list[Column]]:
    """The left ids may fall in the range of the cells, and so may a number that is known of each."""
    has_ids_before = any(column.is_key for column in every[: every.index(block[0])][:_MOST_GROUPS])
    may_be_ids = block[0].is_named(headings.ID) or (block[0].is_key and not has_ids_before)
    is_corner = block[0].table.header is not None and not block[0].name
    for columns in [block] * (not is_corner) + [block[1:]] * (may_be_ids or is_corner):
        inner = [place for place, column in enumerate(columns) if not _is_margin(column)]
        if inner:
            yield columns[inner[0] : inner[-1] + 1]


def _is_margin(column: Column) -> bool:
    is_measure = column.names_a_measure and not column.is_marks and not headings.place_in(column.name).number
    return is_measure or (not column.values and not column.is_named(headings.WHEN) and column.names_a_person)
