"""One interface to rows and columns, whether they come from text, a workbook, Parquet or Python."""

import numbers
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mpcalloc.read import ids
from mpcalloc.read.flags import ColumnName
from mpcalloc.read.grid import Cells, arrow, texts
from mpcalloc.read.source import Source
from mpcsim import InputError

MAX_COLUMNS = 20_000  # more than a spreadsheet has; each column costs about a millisecond, however short it is
_RUN = 200  # neighbouring rows in a sample, so that it shows which ids repeat
_RUNS = 5
_LONGEST_NAME = 80  # letters of a heading, in a message
_MOST_SAMPLED = 200_000  # cells; a wide table has shorter runs


class TableShape(NamedTuple):
    kind: str  # pairs, choices, adjacency or matrix
    left: int | None  # in a matrix with no ids, the rows count
    rights: list[int]
    is_ranked: bool = False  # the cells of a matrix say that they are ranks
    labels: list[str] | None = None  # a matrix's right ids, where they are not its headings
    split: str | None = None  # between the parts that a matrix's cells list, each of which makes an id with its heading
    gate: int | None = None  # a column beside pairs, whose "no" says that the row is no edge
    option: dict[str, Any] = {}  # noqa: RUF012  the flags that go with --matrix, to ask for these very cells
    finer_left: str = ""  # as --left would name the columns that tell apart rows with one left id


@dataclass
class InputTable:
    """The rows below the header."""

    source: Source
    header: list[Any] | None  # a data frame's labels need not be text
    width: int
    rows: int
    read: Callable[[int, np.ndarray | None], Any]  # some rows of a column, or all, as `ids` takes them
    error: Callable[[int, str], InputError]
    typed: bool = False  # the form has its own names of columns and types, so nothing about them is guessed
    header_given: bool = False
    in_python: bool = False
    is_ragged: bool = False  # the rows differ in length, and nothing pads them
    has_comments: bool = False
    parts: dict[int, list[int]] = field(default_factory=dict)  # of the columns that were joined
    questions: dict[int, tuple[str, str]] = field(default_factory=dict)  # a survey's, each with a column's option
    _samples: dict[int, list[str]] = field(default_factory=dict)

    @property
    def may_have_title(self) -> bool:
        return self.header is None and not self.typed and not self.source.form

    def column(self, column: Any) -> Cells:
        return self.read(column, None)

    @cached_property
    def sampled(self) -> np.ndarray:
        """The rows to guess from: all of a small table, and of a large one runs from its start to its end."""
        run = min(_RUN, max(4, _MOST_SAMPLED // _RUNS // max(self.width, 1)))
        if self.rows <= _RUNS * run:
            return np.arange(self.rows)
        starts = np.linspace(0, self.rows - run, _RUNS).astype(np.int64)
        return (starts[:, None] + np.arange(run)).ravel()

    def sample(self, column: int) -> list[str]:
        if column not in self._samples:
            cells = self.read(column, self.sampled)
            nested = not isinstance(cells, np.ndarray) and cells.type.num_fields
            self._samples[column] = list(map(str, cells.to_pylist()) if nested else ids.as_text(cells).to_pylist())
        return self._samples[column]

    def name(self, column: int) -> str:
        return str(self.header[column]).strip() if self.header and column < len(self.header) else ""

    def title(self, column: int) -> str:
        """Return a column's name for a message. A long one is shortened to its start and its end."""
        name = " ".join(self.name(column).split())
        if len(name) > _LONGEST_NAME:
            name = f"{name[: _LONGEST_NAME // 2]}...{name[-_LONGEST_NAME // 2 :]}"
        return repr(name) if name else str(column + 1)

    def labels(self, columns: np.ndarray) -> Cells:
        if self.in_python and self.header:
            return np.fromiter((self.header[column] for column in columns), object, len(columns))
        return texts([re.sub(r"\s*[\r\n]\s*", " ", self.name(column)) for column in columns])

    def find(self, wanted: Any, flag: str) -> int | None:
        """Return the column with this name, in any letter case, or at this position from 1."""
        if wanted is None:
            return None
        if self.in_python and self.header and self.header.count(wanted) == 1:
            return self.header.index(wanted)
        if (place := position(wanted)) is not None and 0 <= place < self.width:
            return place
        for same in (str.strip, lambda name: name.strip().casefold()):
            matches = [column for column in range(self.width) if same(self.name(column)) == same(str(wanted))]
            if len(matches) == 1:
                return matches[0]
            if matches:
                raise self.source.error(f"{len(matches)} columns are named {wanted!r}; give {flag} a position")
        have = f"the columns are {self.header[:20]}" if self.header else f"there is no header, and {self.width} columns"
        raise self.source.error(f"{flag} names no column {wanted!r}: {have}")

    def find_all(self, wanted: Any, flag: str) -> list[int]:
        if isinstance(wanted, str) and wanted not in (self.header or ()):
            wanted = [each for name in wanted.split(",") if name.strip() for each in self._expanded(name)]
        listed = [] if wanted is None else [wanted] if isinstance(wanted, str | numbers.Integral) else wanted
        return list(dict.fromkeys(column for name in listed if (column := self.find(name, flag)) is not None))

    def _expanded(self, name: str) -> list[str]:
        """Expand a range of positions such as `2-9`, unless a column has that name."""
        found = re.fullmatch(r"(\d{1,9})-(\d{1,9})", name.strip())
        if not found or name.strip() in self._names or not 0 < int(found[1]) < int(found[2]) <= self.width:
            return [name]
        return list(map(str, range(int(found[1]), int(found[2]) + 1)))

    def find_parts(self, wanted: ColumnName | None, flag: str) -> list[int]:
        """Return the one column that a flag names, or the several that together make one id."""
        is_one = not isinstance(wanted, str | list | tuple) or wanted in (self.header or ())
        if is_one or (isinstance(wanted, str) and wanted.casefold() in self._names):
            return [] if (column := self.find(wanted, flag)) is None else [column]
        return self.find_all(wanted, flag)

    def join(self, columns: list[int]) -> int:
        """Return a column that joins these with spaces, as for a first and a last name. It is added if need be."""
        if len(columns) == 1:
            return columns[0]
        read = self.read
        new = self.width

        def read_joined(column: int, rows: np.ndarray | None) -> Cells:
            if column != new:
                return read(column, rows)
            parts = [ids.as_text(read(part, rows)) for part in columns]
            return pc.utf8_trim(pc.binary_join_element_wise(*parts, texts([" "])[0]), " ")

        if self.header is not None:
            self.header = [*self.header, *[""] * (new - len(self.header)), ",".join(map(self.name, columns))]
        self.read = read_joined
        self.width += 1
        self.parts[new] = columns
        return new

    def count_rows(self) -> int:
        """Add a column that numbers the rows from 1, for a sheet that has no left ids."""
        read = self.read
        new = self.width

        def read_counted(column: int, rows: np.ndarray | None) -> Cells:
            if column != new:
                return read(column, rows)
            return arrow(1 + (np.arange(self.rows) if rows is None else rows)).cast(pa.large_string())

        self.read = read_counted
        self.width += 1
        self.parts[new] = []
        self.source.found.append("the rows count as left ids, from 1")
        return new

    def only(self, kept: np.ndarray) -> "InputTable":
        """Return a table of just these rows."""
        return replace(
            self,
            rows=len(kept),
            read=lambda column, rows: self.read(column, kept if rows is None else kept[rows]),
            error=lambda row, cause: self.error(int(kept[row]), cause),
            _samples={},
        )

    def with_parts(self, *columns: int | None) -> set[int | None]:
        return {*columns, *(part for column in columns if column is not None for part in self.parts.get(column, ()))}

    def flag_value(self, column: int) -> str:
        """Return the text that names a column on the command line."""
        if column in self.parts:
            return ",".join(map(self.flag_value, self.parts[column]))
        name = self.name(column)
        is_plain = name and "," not in name and position(name) is None and self._names[name.casefold()] == 1
        return name if is_plain else str(column + 1)

    @cached_property
    def _names(self) -> Counter[str]:
        return Counter(self.name(column).casefold() for column in range(self.width))

    def say_ignored(self, *used: int | None) -> list[int]:
        ignored = sorted(set(range(self.width)).difference(self.with_parts(*used), self.parts))
        if ignored:
            more = f" and {len(ignored) - 8} more" if len(ignored) > 8 else ""
            listed = ", ".join(map(self.title, ignored[:8]))
            self.source.found.append(f"ignored column{'s' * (len(ignored) > 1)} {listed}{more}")
        return ignored


def require_readable_width(source: Source, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise source.error(
            f"it has {columns:,} columns, past the limit of {MAX_COLUMNS:,}; save it as a list of pairs, or a table "
            "of numbers as a NumPy or Matrix Market file"
        )


def position(wanted: Any) -> int | None:
    return int(wanted) - 1 if isinstance(wanted, numbers.Integral) or str(wanted).strip().isdecimal() else None
