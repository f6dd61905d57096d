"""The flags that say how to read the edges, and that give the capacities, the demands and the rules."""

import codecs
import math
import numbers
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mpcalloc.model.keywords import FlagGroup, flags_of, spelt
from mpcalloc.read import headings, words
from mpcsim import InputError
from mpcsim.storage import AnyPath, path_of

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "spaces": " ", "comma": ",", "semicolon": ";"}
_SEPARATOR_NAMES = {**_DELIMITER_NAMES, "newline": "\n", "\\n": "\n"}


ColumnName = str | int  # a heading, or a position from 1
Given = Any  # a path; from Python also a data frame, a mapping, a list of pairs, or for numbers an array or one number


class Several(tuple[Given, ...]):
    """The files or tables of a flag that was given more than once. All of them count."""


class Revised(str):
    """The path of a file that `--like` added to those of an earlier run. Where they disagree, it overrides them."""

    revision = 1

    @classmethod
    def of(cls, path: str, revision: int) -> "Revised":
        revised = cls(path)
        revised.revision = revision
        return revised


def revision_of(given: Given) -> int:
    return given.revision if isinstance(given, Revised) else 0


def each_of(given: Given) -> list[Given]:
    """Return the files or tables that a flag was given, as a list."""
    if given is None:
        return []
    return list(given) if isinstance(given, Several) else [given]


def is_path(given: Given) -> bool:
    return isinstance(given, str | os.PathLike)


def _as_one_or_several(given: Given) -> Given:
    """Tell a list of files or tables from a list of pairs or of numbers."""
    if not isinstance(given, list | tuple) or not given:
        return given
    if not all(is_path(item) or isinstance(item, Mapping) or hasattr(item, "columns") for item in given):
        return given
    return given[0] if len(given) == 1 else Several(given)


@dataclass(frozen=True)
class AmountKind:
    """A whole number that each vertex or group can be given: by a default, by a table, or by a column."""

    name: str
    plural: str
    side: str
    heading: re.Pattern[str]  # fits the usual headings of its column
    is_optional: bool = False  # a vertex or a group with no number is free of the rule
    lower_bound_of: "AmountKind | None" = None  # its column may stand in the table of that upper bound
    blank: int | None = None  # the number that an empty cell stands for, if one is allowed

    @property
    def keyword(self) -> str:
        return self.name.replace(" ", "_")

    @property
    def table_keyword(self) -> str:
        return self.plural.replace(" ", "_")


_DEMAND_HEADING = re.compile(rf"{headings.DEMAND.pattern}|\b(seats|quota|max)\b", re.I)
CAPACITY = AmountKind("capacity", "capacities", "right", headings.CAPACITY)
DEMAND = AmountKind("demand", "demands", "left", _DEMAND_HEADING)
MINIMUM = AmountKind("minimum", "minimums", "right", headings.MINIMUM, True, CAPACITY)
MINIMUM_DEMAND = AmountKind("minimum demand", "minimum demands", "left", headings.MINIMUM, True, DEMAND)
GROUP_CAPACITY = AmountKind("group capacity", "group capacities", "group", headings.CAPACITY, True)
SUPPLY = AmountKind("supply", "supplies", "left", headings.SUPPLY)
LAST_PRIORITY = 2**63 - 1
PRIORITY = AmountKind("priority", "priorities", "left", headings.PRIORITY, True, blank=LAST_PRIORITY)
VERTEX_AMOUNTS = CAPACITY, DEMAND, MINIMUM, MINIMUM_DEMAND, SUPPLY, PRIORITY

_input = FlagGroup("Input", in_balance=True)
_capacities = FlagGroup("Capacities")
_preferences = FlagGroup("Preferences")
_demands = FlagGroup("Preferences", in_balance=True)
_rules = FlagGroup("Rules", in_balance=True)
_scored_rules = FlagGroup("Rules")


@dataclass(frozen=True)
class Flags:
    """The options for reading a problem.

    A column is given by its name, or by its position from 1. Several columns are a list, or text with commas.
    """

    capacities: Given = _capacities(
        str, "FILE", "Read each right vertex's capacity from this table of ids and numbers."
    )
    capacity: float | None = _capacities(
        float, "N", "The capacity of right vertices that no file names. Without a file, the default is 1."
    )
    capacity_column: ColumnName | None = _capacities(
        str, "COL", "The column of capacities in --capacities, or else in EDGES."
    )
    capacities_sheet: str | None = _capacities(
        str, "NAME", "The sheet of capacities in --capacities, or else in EDGES."
    )
    left: Any = _input(
        str, "COL", "The column of left ids, by name or by position from 1. Several columns make one id."
    )
    right: Any = _input(str, "COL", "The column of right ids, by name or by position from 1.")
    choices: Any = _input(str, "COLS", "The columns of choices, best first, or one column that holds ranked lists.")
    split: str | None = _input(str, "SEP", "Split a cell into several right ids at this separator.")
    adjacency: bool = _input.switch("Read each row as a left id followed by its right ids.")
    matrix: bool = _input.switch("Read EDGES as a table with a row for each left id and a column for each right id.")
    transpose: bool = _input.switch("Exchange the file's rows and columns before reading it.")
    ignore: Any = _input(str, "COLS", "Leave these columns out.")
    ignore_case: bool = _input.switch("Treat ids that differ only in letter case as one.")
    header: bool | None = _input.switch("Say whether EDGES has a header. By default this is detected.", None)
    header_rows: int | None = _input(int, "N", "Join the first N rows into the header.")
    no_edge: Any = _input(str, "VALUES", "The cells that mean that a pair is not allowed, such as 0 among ranks.")
    delimiter: str | None = _input(str, "CHAR", "The delimiter between cells: one character, 'tab' or 'space'.")
    encoding: str | None = _input(str, "NAME", "The encoding of text files, such as utf-8 or cp1251.")
    sheet: str | None = _input(str, "NAME", "The workbook's sheet of edges. The default is the first with choices.")
    keep: Any = _input(str, "COLS", "Copy these columns, such as an e-mail address, into the results.")
    weight: Any = _preferences(
        str, "COL", "The column of scores, where higher is better. Give 'cells' for a table's cells."
    )
    cost: Any = _preferences(
        str, "COL", "The column of scores, where lower is better, as with ranks. Give 'cells' for a table's cells."
    )
    levels: Any = _preferences(
        str, "WORDS", "The words in the --cost column, best first. Any other word means no edge."
    )
    demand: int | None = _demands(int, "N", "The most right vertices that a left vertex may take. The default is 1.")
    demands: Given = _demands(str, "FILE", "Read each left vertex's demand from this table of ids and numbers.")
    demand_column: ColumnName | None = _demands(str, "COL", "The column of demands in --demands, or else in EDGES.")
    minimum: int | None = _rules(int, "N", "The least load of a right vertex that --minimums does not name.")
    minimums: Given = _rules(str, "FILE", "Read each right vertex's least load from this table of ids and numbers.")
    minimum_column: ColumnName | None = _rules(
        str, "COL", "The column of minimums in --minimums, or else beside the capacities."
    )
    minimum_demand: int | None = _rules(int, "N", "The fewest right vertices that a left vertex must get.")
    minimum_demands: Given = _rules(
        str, "FILE", "Read each left vertex's minimum demand from this table of ids and numbers."
    )
    minimum_demand_column: ColumnName | None = _rules(
        str, "COL", "The column of minimum demands in their own file, or else beside the demands or in EDGES."
    )
    require: Given = _rules(str, "FILE", "A table of left and right ids, whose pairs must be chosen.")
    forbid: Given = _rules(str, "FILE", "A table of left and right ids, whose pairs must not be chosen.")
    groups: Given = _rules(str, "FILE", "A table of right ids and their groups, such as each project's supervisor.")
    group_capacity: int | None = _rules(
        int, "N", "The most pairs that the right vertices of one group may have together."
    )
    group_capacities: Given = _rules(str, "FILE", "A table of groups and their capacities.")
    clashes: Given = _rules(
        str, "FILE", "A table of right ids and their periods. A left vertex takes at most one in each period."
    )
    kinds: Given = _rules(str, "FILE", "A table of left ids and their kinds, for --kind-limit.")
    kind_limit: int | None = _rules(int, "N", "The most left vertices of one kind that a right vertex may take.")
    previous: Given = _rules(str, "RUN", "Keep as many pairs as possible from this run folder or table of pairs.")
    move_cost: float | None = _scored_rules(float, "X", "Count each pair that is kept from --previous as X better.")
    supply: int | None = _rules(int, "N", "Let each left vertex stand for N identical clients.")
    supplies: Given = _rules(str, "FILE", "Read each left vertex's supply from this table of ids and numbers.")
    supply_column: ColumnName | None = _rules(str, "COL", "The column of supplies in --supplies, or else in EDGES.")
    use: Any = _scored_rules(str, "COL", "The column that says how much of its right vertex's capacity a pair takes.")
    closable: bool | None = _scored_rules.switch("Let a right vertex take nobody instead of meeting its minimum.", None)
    unlisted: float | None = _scored_rules(float, "X", "Allow every pair that is not listed, with the score X.")
    priorities: Given = _scored_rules(
        str, "FILE", "A table of left ids and their priorities. Priority 1 is served first."
    )
    priority_column: ColumnName | None = _scored_rules(
        str, "COL", "The column of priorities in --priorities, or else in EDGES."
    )
    lottery: bool | None = _scored_rules.switch(
        "Break the remaining ties by a draw, which depends only on --seed and the ids.", None
    )

    def __post_init__(self) -> None:
        self._check_values()
        self._check_real_numbers()
        self._check_layout()
        self._check_rules()
        self._check_scores()
        self._check_text_format()

    def _check_values(self) -> None:
        for name, flag in flags_of(self).items():
            value = getattr(self, name)
            if flag.names_a_file:
                object.__setattr__(self, name, _as_one_or_several(value))
            if flag.kind is int and value is not None and (not isinstance(value, numbers.Integral) or value < 0):
                raise InputError(f"{spelt(name)} must be a whole number of at least 0, not {value!r}")
        for switch in ("closable", "lottery"):  # A rule counts as given unless it is None.
            object.__setattr__(self, switch, getattr(self, switch) or None)

    def _check_real_numbers(self) -> None:
        if self.capacity is not None:
            is_amount = isinstance(self.capacity, numbers.Real) and 0 <= self.capacity < math.inf
            if not is_amount or (self.capacity % 1 and self.use is None):
                what = "a whole number" if self.use is None else "a number"
                raise InputError(f"--capacity must be {what} of at least 0, not {self.capacity!r}")
            object.__setattr__(self, "capacity", float(self.capacity) if self.capacity % 1 else int(self.capacity))
        if self.unlisted is not None and not (isinstance(self.unlisted, numbers.Real) and abs(self.unlisted) <= 1e150):
            raise InputError(f"--unlisted must be a score, which is a finite number, not {self.unlisted!r}")
        if self.move_cost is not None and not (
            isinstance(self.move_cost, numbers.Real) and 0 <= self.move_cost <= 1e150
        ):
            raise InputError(f"--move-cost must be a number of at least 0, not {self.move_cost!r}")

    def _check_layout(self) -> None:
        shapes = {"--right": self.right is not None, "--choices": self.choices is not None}
        shapes |= {"--adjacency": self.adjacency, "--matrix": self.is_matrix}
        if len(given := [flag for flag, is_given in shapes.items() if is_given]) > 1:
            raise InputError(f"{given[0]} and {given[1]} each say where the right ids are; give one of them")
        if self.header_rows == 0 or (self.header_rows is not None and self.header is False):
            raise InputError("--header-rows is at least 1, and does not go with --no-header")

    def _check_rules(self) -> None:
        limits_groups = self.group_capacity is not None or self.group_capacities is not None
        if (self.groups is not None) != limits_groups:
            raise InputError("--groups goes with --group-capacity or --group-capacities")
        if (self.kinds is None) != (self.kind_limit is None):
            raise InputError("--kinds and --kind-limit go together")
        if self.move_cost is not None and self.previous is None:
            raise InputError("--move-cost needs --previous")
        if self.closable and not self.gives(MINIMUM):
            raise InputError("--closable needs minimums; give --minimum, --minimums or --minimum-column")
        if self.unlisted is not None and self.use is not None:
            raise InputError("--unlisted does not go with --use, since an unlisted pair has no use")
        if self.use is not None and not self.gives_capacities:
            raise InputError("--use needs the budgets; give --capacities or --capacity")

    def _check_scores(self) -> None:
        if self.in_cells and self.split:
            raise InputError("a table's cells hold scores or lists, so --split does not go with `cells`")
        if self.weight is not None and self.cost is not None:
            raise InputError("give --weight or --cost, not both")
        if self.levels is not None and self.cost is None:
            raise InputError("--levels ranks the words of a column; name that with --cost")
        if self.matrix and self.score_column is not None:
            raise InputError("a table's values are its cells; give `cells` as the column")

    def _check_text_format(self) -> None:
        if self.split:
            object.__setattr__(self, "split", _SEPARATOR_NAMES.get(self.split.lower(), self.split))
        if self.delimiter is not None:
            delimiter = _DELIMITER_NAMES.get(self.delimiter.lower(), self.delimiter)
            if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n':
                raise InputError(f"--delimiter is one ASCII character, 'tab' or 'space'; not {self.delimiter!r}")
            object.__setattr__(self, "delimiter", delimiter)
        try:
            codecs.lookup(self.encoding or "utf-8")
            b"text".decode(self.encoding or "utf-8", "ignore")
        except LookupError:
            raise InputError(f"--encoding {self.encoding!r} is unknown; try utf-8, utf-16 or cp1252") from None

    @property
    def score(self) -> Any:
        return self.cost if self.weight is None else self.weight

    @property
    def score_name(self) -> str:
        return "weight" if self.weight is not None else "cost" if self.cost is not None else ""

    @property
    def in_cells(self) -> bool:
        return isinstance(self.score, str) and self.score == "cells"

    @property
    def is_matrix(self) -> bool:
        return self.matrix or self.in_cells

    @property
    def score_column(self) -> Any:
        return self.score if isinstance(self.score, str | numbers.Integral) and not self.in_cells else None

    @property
    def level_words(self) -> list[str]:
        return words.of_flag(self.levels)

    @property
    def no_edge_words(self) -> list[str]:
        return words.of_flag(self.no_edge)

    @property
    def rules(self) -> list[str]:
        """The flags of rules that were given."""
        given = (name for name in flags_of(self) if getattr(self, name) is not None)
        return [name for name in given if flags_of(self)[name].group == _rules.title]

    @property
    def flag_that_needs_all_edges(self) -> str | None:
        """A given flag with which the rules cannot be read apart from the edges, if there is one."""
        names = [f"{kind.keyword}_column" for kind in self.columns_beside_edges]
        names += [name for name in ("ignore_case", "closable", "keep") if getattr(self, name)]
        names += ["unlisted"] if self.unlisted is not None else []
        return spelt(names[0]) if names else None

    @property
    def files(self) -> list[AnyPath]:
        """All that are given by their path, beside the edges."""
        given = [getattr(self, name) for name, flag in flags_of(self).items() if flag.names_a_file]
        return [path_and_sheet(name)[0] for each in given for name in each_of(each) if is_path(name)]

    def default_of(self, kind: AmountKind) -> Any:
        return getattr(self, kind.keyword, None)

    def gives(self, kind: AmountKind) -> bool:
        return any(given is not None for given in (self.default_of(kind), self.table_of(kind), self.column_of(kind)))

    def allows_decimals(self, kind: AmountKind) -> bool:
        return kind is CAPACITY and self.use is not None

    @property
    def use_column(self) -> Any:
        is_column = isinstance(self.use, str | numbers.Integral) and not (self.in_cells and self.use == "cells")
        return self.use if is_column else None

    def table_of(self, kind: AmountKind) -> Given:
        return getattr(self, kind.table_keyword)

    def column_of(self, kind: AmountKind) -> ColumnName | None:
        column: ColumnName | None = getattr(self, f"{kind.keyword}_column", None)
        return column

    def has_columns_for(self, kind: AmountKind) -> bool:
        """Return whether an amount is given by something that has columns: a file, a sheet or a data frame."""
        has_sheet = kind is CAPACITY and self.capacities_sheet is not None
        return has_sheet or any(is_path(each) or hasattr(each, "columns") for each in each_of(self.table_of(kind)))

    @property
    def columns_beside_edges(self) -> dict[AmountKind, ColumnName]:
        """The amounts that stand in a column of the edges' own table, each with that column."""
        columns = {}
        for kind in VERTEX_AMOUNTS:
            column = self.column_of(kind)
            has_own_table = self.table_of(kind) is not None or self.has_columns_for(kind)
            has_other_table = kind.lower_bound_of is not None and self.has_columns_for(kind.lower_bound_of)
            if column is not None and not has_own_table and not has_other_table:
                columns[kind] = column
        return columns

    @property
    def gives_capacities(self) -> bool:
        given = self.capacities, self.capacity, self.capacities_sheet, self.capacity_column
        return any(value is not None for value in given)

    @property
    def gives_demands(self) -> bool:
        return any(value is not None for value in (self.demands, self.demand, self.demand_column))

    @property
    def value_columns(self) -> list[Any]:
        """The columns of the edges that hold numbers, and so no ids."""
        columns = self.score_column, self.use_column, *self.columns_beside_edges.values()
        return [column for column in columns if column is not None]

    def refuse_columns(self, name: str, what: str, *allowed: str) -> None:
        given = {"left": self.left, "right": self.right, "choices": self.choices, "ignore": self.ignore}
        given |= {"split": self.split, "adjacency": self.adjacency or None, self.score_name: self.score_column}
        for flag, value in given.items():
            if value is not None and flag not in allowed:
                raise InputError(f"{name}: --{flag} does not apply to {what}")


def path_and_sheet(name: str | os.PathLike[str]) -> tuple[AnyPath, str | None]:
    """Split a name such as `book.xlsx#Rooms` into a path and a sheet, unless a file has that whole name."""
    file, mark, sheet = os.fspath(name).rpartition("#")
    names_a_sheet = mark and path_of(file).is_file() and not path_of(name).exists()
    return (path_of(file), sheet) if names_a_sheet else (path_of(name), None)
