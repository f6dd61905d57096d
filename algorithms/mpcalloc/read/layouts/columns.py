"""Describe one column, from its heading and from a sample of cells from all over the file."""

import itertools
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mpcalloc.read import headings, ids, lists, words
from mpcalloc.read.tables import InputTable

MOSTLY = 0.8  # of the cells; a few slips of the pen change nothing
_MOST_COUNTED = 200_000  # rows, whose distinct ids are counted
_MOST_LISTED = 5  # adjacent positions in a piece of advice
_WORDS_ASKED = 4  # with which the headings of one question begin
_LONGEST_TYPED = 40  # letters of a heading; a longer one goes by its position
_MOST_REPEATS = 0.1  # of the rows of a column of ids; a few people answer twice


@dataclass(eq=False)
class Column:
    table: InputTable = field(repr=False)
    place: int

    @cached_property
    def name(self) -> str:
        return self.table.name(self.place)

    @cached_property
    def spaced_name(self) -> str:
        return headings.spaced(self.name)

    @cached_property
    def numbered(self) -> headings.Place:
        return headings.place_in(self.name)

    @property
    def title(self) -> str:
        return self.table.title(self.place)

    @property
    def flag_value(self) -> str:
        """The heading as a flag's value, or the position if the heading would be hard to type."""
        is_handy = len(self.name) <= _LONGEST_TYPED and self.name.isprintable()
        return self.table.flag_value(self.place) if is_handy else str(self.place + 1)

    def is_named(self, pattern: re.Pattern[str]) -> bool:
        return bool(pattern.search(self.spaced_name))

    @property
    def cells(self) -> list[str]:
        """The cells of the sampled rows, which are the same rows in every column."""
        return self.table.sample(self.place)

    @cached_property
    def values(self) -> Counter[str]:
        """The cells that are not blank, each with its count."""
        return Counter(filter(None, self.cells))

    @cached_property
    def said(self) -> Counter[str]:
        """The counts of the cells that are neither blank nor a word for nothing or no."""
        return Counter({cell: count for cell, count in self.values.items() if cell.casefold() not in words.NO})

    @cached_property
    def listed(self) -> set[str]:
        """The ids in the cells, if the cells are lists, and otherwise an empty set."""
        separator = None if self.is_numeric else lists.separator_of(self.cells)
        return {part.strip() for cell in self.said for part in cell.split(separator)} if separator else set()

    def share(self, fits: Callable[[str], object]) -> float:
        return sum(count for cell, count in self.said.items() if fits(cell)) / max(self.said.total(), 1)

    @cached_property
    def is_numeric(self) -> bool:
        return self.share(words.AMOUNT.fullmatch) > MOSTLY

    @cached_property
    def is_whole(self) -> bool:
        return self.share(words.WHOLE.fullmatch) > MOSTLY

    @cached_property
    def is_measured(self) -> bool:
        """Whether it holds fractions or negative numbers, which cannot be ids."""
        return self.is_numeric and self.share(words.WHOLE.fullmatch) < MOSTLY

    @cached_property
    def numbers(self) -> list[float]:
        return sorted(float(cell.replace(",", ".")) for cell in self.said if words.NUMBER.fullmatch(cell))

    @cached_property
    def is_marks(self) -> bool:
        """Whether it says yes or no. A survey says yes with the column's own heading."""
        is_ticked = len(self.said) == 1 and words.echoes(next(iter(self.said)), self.name) and not self.is_full
        return bool(self.values) and (is_ticked or words.all_marks(list(self.values)))

    @cached_property
    def is_emails(self) -> bool:
        return self.share(words.EMAIL.fullmatch) > MOSTLY

    @cached_property
    def is_moments(self) -> bool:
        return self.share(words.MOMENT.fullmatch) > MOSTLY

    @cached_property
    def is_dates(self) -> bool:
        """Whether it holds dates or times of day."""
        return self.share(words.DATE.fullmatch) > MOSTLY

    @cached_property
    def holds_days(self) -> bool:
        return self.is_named(headings.DAY) or (self.share(headings.WHEN.search) > MOSTLY and not self.holds_hours)

    @cached_property
    def holds_hours(self) -> bool:
        """Whether it holds hours or parts of a day."""
        return (self.is_named(headings.HOUR) and not self.is_moments) or self.share(words.CLOCK.fullmatch) > MOSTLY

    @property
    def is_full(self) -> bool:
        return self.values.total() == len(self.cells)

    @property
    def is_constant(self) -> bool:
        return len(self.values) == 1 and self.is_full and len(self.cells) > 2

    @cached_property
    def is_counter(self) -> bool:
        return any(self.cells == [str(row + first) for row in self.table.sampled.tolist()] for first in (0, 1))

    @cached_property
    def distinct(self) -> int:
        if self.table.rows == len(self.cells):
            return len(self.values)
        first_rows = np.arange(min(self.table.rows, _MOST_COUNTED))
        return len(ids.as_text(self.table.read(self.place, first_rows)).unique())

    @cached_property
    def is_key(self) -> bool:
        """Whether nearly every row has an id of its own.

        A part of a shuffled file shows fewer of the repeats, in proportion to its size.
        """
        if len(self.values) < (1 - _MOST_REPEATS) * self.values.total() or 2 * self.values.total() <= len(self.cells):
            return False
        counted = min(self.table.rows, _MOST_COUNTED)
        is_seen = self.table.rows == len(self.cells)
        return is_seen or counted - self.distinct <= _MOST_REPEATS * counted**2 / self.table.rows

    @cached_property
    def is_index(self) -> bool:
        """Whether it is a data frame's index, or the number that a form or a database gives each row."""
        if self.table.header is None:
            return False
        if self.name.casefold() in ("id", "#", "response id"):
            return self.is_counter and any(headings.TIME.fullmatch(str(name)) for name in self.table.header)
        if self.place == 0 and self.is_named(headings.ID) and self.is_named(headings.RECORD):
            return self.is_counter and any(headings.CHOOSER.search(headings.spaced(str(n))) for n in self.table.header)
        return self.name == "Unnamed: 0" or (self.name in ("", "index", "X", "...1") and self.is_counter)

    @cached_property
    def is_bookkeeping(self) -> bool:
        """Whether a form added the column, or it holds remarks."""
        is_remark = headings.REMARK.fullmatch(self.name) and not self._holds_answers
        is_stamp = headings.TIME.fullmatch(self.name) or self.is_named(headings.ADDED)
        return bool(self.is_index or is_remark or (is_stamp and not self.is_marks))

    @property
    def _holds_answers(self) -> bool:
        """Whether it holds marks, numbers or grades, whatever its heading suggests."""
        return bool(self.is_marks or self.is_numeric or self.option or self.share(words.is_grade) > 1 - MOSTLY)

    @cached_property
    def names_a_person(self) -> bool:
        is_named = self.is_named(headings.PERSON) and not self.option
        return self.is_emails or (is_named and not self.is_marks and (self.is_key or not self.is_numeric))

    @cached_property
    def names_choices(self) -> bool:
        """Whether its heading names choices. Above numbers, such a heading names a score instead."""
        return (headings.names_a_choice(self.name) or self.is_named(headings.RANKING)) and not self.is_numeric

    @cached_property
    def lists_aversions(self) -> bool:
        """Whether it holds ids to avoid. A long heading may only ask for a choice in case another is unavailable."""
        return self.is_named(headings.AVERSION) and len(self.spaced_name.split()) < 4 and not self._holds_answers

    @cached_property
    def names_a_trait(self) -> bool:
        """Whether its heading names a person's attribute, such as age. A long heading may be a title instead."""
        return self.is_named(headings.TRAIT) and len(self.spaced_name.split()) < 4

    @cached_property
    def names_an_amount(self) -> bool:
        """Whether it holds whole numbers under a heading such as `seats` or `max shifts`."""
        is_named = self.is_named(headings.DEMAND) or self.is_named(headings.CAPACITY)
        return is_named and self.is_whole and not self.option and not self.is_asked_of_several

    @cached_property
    def names_a_measure(self) -> bool:
        """Whether it holds numbers under a heading such as `score`, `age` or `seats`."""
        is_named = self.names_a_trait or bool(headings.SCORE.fullmatch(self.spaced_name))
        return self.names_an_amount or (is_named and self.is_numeric and not self.option)

    @cached_property
    def is_margin(self) -> bool:
        """Whether it is certainly not part of a matrix beside it. `Phone duty`, `Max` and `Places 2` could be."""
        is_sure = not self.names_a_trait or " " not in self.spaced_name
        return self.names_a_measure and is_sure and self.name != "Max" and not (self.is_marks or self.numbered.number)

    @cached_property
    def option(self) -> tuple[str, str] | None:
        """The question and the option, if the column is one option of a form's question."""
        return self.table.questions.get(self.place) or headings.question_and_option(self.name)

    @cached_property
    def is_asked_of_several(self) -> bool:
        """Whether this heading and two beside it begin with the same few words, and do not count."""
        places = range(max(self.place - 2, 0), min(self.place + 3, self.table.width))
        starts = [self.table.name(place).split()[: _WORDS_ASKED + 1] for place in places]
        own = self.name.split()[:_WORDS_ASKED]
        alike = [start for start in starts if start[:-1] == own and len(start) > _WORDS_ASKED]
        return len(alike) > 2 and not headings.names_a_choice(self.name)

    @property
    def is_a_question(self) -> bool:
        """Whether its heading is a separate question, whose answers describe the left id."""
        return self.name.endswith("?") and not self.is_asked_of_several

    def determines(self, other: "Column") -> bool:
        """Return whether rows that agree in this column also agree in the other."""
        return distinct_rows([self, other]) == len(set(self.cells))

    def counts_rows_of(self, left: list["Column"]) -> bool:
        """Return whether it counts 1, 2, 3 and so on for each left id, as a rank does."""
        seen = Counter[tuple[str, ...]]()
        for *name, place in itertools.islice(zip(*(each.cells for each in (*left, self)), strict=True), 200):
            seen[tuple(name)] += 1
            if place != str(seen[tuple(name)]):
                return False
        return len(seen) > 1 and max(seen.values()) > 1


def distinct_rows(columns: list[Column]) -> int:
    return len(set(zip(*(column.cells for column in columns), strict=True)))


def positions(columns: list[Column]) -> str:
    """Return the columns' positions as a flag's value, with a range for a long run."""
    steps = itertools.groupby(enumerate(columns), lambda each: each[1].place - each[0])
    runs = [[column.place + 1 for _, column in run] for _, run in steps]
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > _MOST_LISTED else ",".join(map(str, run)) for run in runs)
