"""The input flags."""

import codecs
import numbers
from dataclasses import dataclass
from typing import Any

from mpcsim import InputError

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "spaces": " ", "comma": ",", "semicolon": ";"}
_SEPARATOR_NAMES = {**_DELIMITER_NAMES, "newline": "\n", "\\n": "\n"}


@dataclass(frozen=True)
class Flags:
    """A column is a name, or a position from 1. Several are a list, or text with commas."""

    capacities: Any = None  # a path; from Python also a number, an array, a mapping or a frame
    capacity: int | None = None
    left: Any = None
    right: Any = None
    header: bool | None = None
    delimiter: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    matrix: bool = False
    choices: Any = None
    split: str | None = None
    adjacency: bool = False
    transpose: bool = False
    ignore: Any = None
    ignore_case: bool = False
    capacity_column: Any = None
    capacities_sheet: str | None = None
    weight: Any = None  # a column, or `cells`; from Python also an array with a value for each edge
    cost: Any = None
    levels: Any = None
    demand: int | None = None
    demands: Any = None  # like `capacities`

    def __post_init__(self) -> None:
        for flag, value in (("--capacity", self.capacity), ("--demand", self.demand)):
            if value is not None and (not isinstance(value, numbers.Integral) or value < 0):
                raise InputError(f"{flag} must be a whole number of at least 0, not {value!r}")
        shapes = {"--right": self.right is not None, "--choices": self.choices is not None}
        shapes |= {"--adjacency": self.adjacency, "--matrix": self.is_matrix}
        if len(given := [flag for flag, is_given in shapes.items() if is_given]) > 1:
            raise InputError(f"{given[0]} and {given[1]} each say where the right ids are; give one of them")
        problems = {
            "a table's cells hold no ids, so --split does not go with --matrix": self.is_matrix and self.split,
            "give --weight or --cost, not both": self.weight is not None and self.cost is not None,
            "--levels ranks the words of a column; name that with --cost": self.levels is not None
            and self.cost is None,
            "a table's values are its cells; give `cells` as the column": self.matrix and self.score_column is not None,
        }
        for problem, present in problems.items():
            if present:
                raise InputError(problem)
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
        return [str(word).strip() for word in (self.levels.split(",") if isinstance(self.levels, str) else self.levels)]

    @property
    def capacities_beside_edges(self) -> bool:
        return self.capacity_column is not None and self.capacities is None and self.capacities_sheet is None

    @property
    def value_columns(self) -> list[Any]:
        """The columns of the edges that hold numbers, and so no ids."""
        named = self.score_column, self.capacity_column if self.capacities_beside_edges else None
        return [column for column in named if column is not None]

    def refuse_columns(self, name: str, what: str, *allowed: str) -> None:
        given = {"left": self.left, "right": self.right, "choices": self.choices, "ignore": self.ignore}
        given |= {"split": self.split, "adjacency": self.adjacency or None, self.score_name: self.score_column}
        for flag, value in given.items():
            if value is not None and flag not in allowed:
                raise InputError(f"{name}: --{flag} does not apply to {what}")
