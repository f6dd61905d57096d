"""Describe a *group*: several columns that together may hold choices or the cells of a matrix."""

import itertools
import math
import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property

from mpcalloc.read import headings, lists, words
from mpcalloc.read.layouts.blocks import MOST_GRADES, Pool, find_blocks
from mpcalloc.read.layouts.columns import MOSTLY, Column

_MOST_LETTERS = 200  # of a heading, that are compared
_NAMED = 0.7  # of a column's cells that the capacities name, if they are about it


@dataclass
class Group:
    columns: list[Column]  # as choices, the best first

    @cached_property
    def rows(self) -> list[list[str]]:
        """Each row's cells that are neither blank nor a no. Rows without any are left out."""
        cells = ([cell if cell in column.said else "" for cell in column.cells] for column in self.columns)
        return [row for row in (list(filter(None, row)) for row in zip(*cells, strict=True)) if row]

    @cached_property
    def said(self) -> Counter[str]:
        return Counter(itertools.chain.from_iterable(self.rows))

    @cached_property
    def said_in_lower_case(self) -> set[str]:
        return {cell.casefold() for cell in self.said}

    @cached_property
    def first(self) -> int:
        return min(column.place for column in self.columns)

    @cached_property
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
        common = sum(count for _, count in self.said.most_common(MOST_GRADES))
        return not self.is_numeric and self.repeats > 1 - MOSTLY and common >= MOSTLY * self.said.total()

    @cached_property
    def separator(self) -> str | None:
        """The separator, if the cells list ids, as a form's grid does with the hours of each day."""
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
        """Whether some row has 0 twice, so that 0 probably means no choice."""
        return any(row.count("0") > 1 for row in self.rows)

    @cached_property
    def is_pooled(self) -> bool:
        """Whether the columns draw on one pool of ids."""
        columns_with = Counter(cell for column in self.columns for cell in column.said)
        return 4 * sum(count for cell, count in self.said.items() if columns_with[cell] > 1) > self.said.total()

    @cached_property
    def gaps(self) -> int:
        """The number of rows with a blank between filled cells. A list of choices has blanks only at its end."""
        blank = "0" if self.repeats_zeros else ""
        rows = zip(*([cell in c.said and cell != blank for cell in c.cells] for c in self.columns), strict=True)
        return sum(list(row) != sorted(row, reverse=True) for row in rows)

    @property
    def has_gaps(self) -> bool:
        return 3 * self.gaps > len(self.rows)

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

    @cached_property
    def is_headed(self) -> bool:
        """Whether some column has a heading other than a program's default name."""
        return any(column.name and not headings.made_up(column.name) for column in self.columns)

    @cached_property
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
        """Whether the headings name choices. Above numbers, `Preference Art` is a score and `Preference 1` a choice."""
        named = sum(map(headings.names_a_choice, self.labels))
        numbers = [place.number for place in self.places if place.number]
        has_places = 2 * len(numbers) > len(self.columns) and min(numbers) < 3
        if (self.holds_places and self.has_gaps and len(self.columns) > 2) or self._asks_for_several_things:
            return False
        is_one_name = len({place.stem for place in self.places}) == 1 and not numbers
        is_scored = self.is_numeric or self.is_graded or self.is_marks
        return 3 * named >= 2 * len(self.columns) and (has_places or is_one_name or not is_scored)

    @property
    def _asks_for_several_things(self) -> bool:
        """Whether the columns ask for different things, as `preferred shift` and `preferred ward` do."""
        differ = len({place.stem for place in self.places}) == len(self.columns)
        return differ and not any(place.number for place in self.places) and len(self.rows) > 2 and not self.is_pooled

    @property
    def is_family(self) -> bool:
        """Whether the headings say that these columns are a first, a second and so on."""
        return self.is_named_as_choices or self.is_numbered

    def contains(self, other: "Group") -> bool:
        return len(other.columns) < len(self.columns) and set(other.columns) < set(self.columns)

    @cached_property
    def has_strays(self) -> bool:
        """Whether some column is unlike the rest: by its heading if the group is a family, and otherwise by its ids."""
        if self.is_family:
            return self._has_stray_heading()
        columns_with = Counter(cell for column in self.columns for cell in column.said)
        alone = [column for column in self.columns if all(columns_with[cell] == 1 for cell in column.said)]
        return self.is_pooled and any(column.said.total() > 4 for column in alone)

    def _has_stray_heading(self) -> bool:
        numbers = [place.number for place in self.places]
        if any(numbers) and len(set(numbers)) < len(numbers) - self.labels.count(""):  # The count starts again.
            return True
        stems = [place.stem for place in self.places]
        counts = Counter(stems)
        usual = max(counts, key=lambda stem: (counts[stem], headings.names_a_choice(stem)))
        return not all(
            not label or headings.names_a_choice(label) or stem == usual or is_near(stem, [usual])
            for label, stem in zip(self.labels, stems, strict=True)
        )

    @cached_property
    def is_headed_by_times(self) -> bool:
        return sum(column.is_named(headings.WHEN) for column in self.columns) >= MOSTLY * len(self.columns)

    @cached_property
    def options(self) -> list[str] | None:
        """The options' names, if the columns are the options of one question of a form."""
        asked = [column.option for column in self.columns if column.option]
        is_one = len(asked) == len(self.columns) and len({question for question, _ in asked}) == 1
        return [option for _, option in asked] if is_one else None

    @cached_property
    def is_one_question(self) -> bool:
        """Whether each column asks the same of another thing, as a form's grid does."""
        return all(column.option or column.is_asked_of_several for column in self.columns)

    def share_headed_by(self, named: set[str]) -> float:
        return sum(label.casefold() in named for label in self.labels) / len(self.columns)

    @cached_property
    def is_block(self) -> bool:
        return self.is_numeric or self.is_marks or len(find_blocks(self.columns)) == 1

    @cached_property
    def _pool(self) -> Pool:
        return Pool(self.columns)

    def is_like(self, column: Column) -> bool:
        return self._pool.admits(column)


def holds(column: Column, named: set[str]) -> bool:
    """Return whether most of a column's cells are among these ids, or start a list with one."""

    def is_named(cell: str) -> bool:
        return not named.isdisjoint((cell, cell.removesuffix(".0"), re.split("[;,|>]", cell)[0].strip()))

    return bool(named) and column.share(lambda cell: is_named(cell.casefold())) >= _NAMED


def is_near(stem: str, stems: Collection[str]) -> bool:
    """Return whether a heading's stem may be a misspelling of one of these."""
    return bool(get_close_matches(stem[:_MOST_LETTERS], [each[:_MOST_LETTERS] for each in stems], cutoff=0.7))
