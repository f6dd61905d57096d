"""The state of the machines that one actor carries.

A table is a set of columns whose rows are grouped by machine. Everything a machine keeps is in a table,
in its Python state or among its unread letters, and `Block.stored` counts all three.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from mpcsim.runtime.words import is_word

Schema = dict[str, dict[str, tuple[str, tuple[int, ...]]]]  # table -> column -> (dtype, shape of a row)


def offsets_of(counts: np.ndarray) -> np.ndarray:
    offsets = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=offsets[1:])
    return offsets


class Rows:
    """One table on a block: machine i of the block holds rows `offsets[i]` up to `offsets[i + 1]`.

    A column is an array of numbers with one entry, or one fixed-width row, for each row of the table.
    """

    __slots__ = ("_columns", "_length", "_offsets", "_width")

    def __init__(self, offsets: np.ndarray, columns: Mapping[str, np.ndarray] | None = None) -> None:
        self._offsets = offsets
        self._length = int(offsets[-1])
        self._width = 0
        self._columns: dict[str, np.ndarray] = {}
        for name, column in (columns or {}).items():
            self[name] = column

    @property
    def offsets(self) -> np.ndarray:
        return self._offsets

    @property
    def counts(self) -> np.ndarray:
        """How many rows each machine of the block holds."""
        return self._offsets[1:] - self._offsets[:-1]

    @property
    def width(self) -> int:
        """The number of words in a row."""
        return self._width

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __contains__(self, name: str) -> bool:
        return name in self._columns

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._columns:
            raise KeyError(f"no column {name!r}; there are {list(self._columns)}")
        return self._columns[name]

    def __setitem__(self, name: str, column: np.ndarray) -> None:
        if type(column) is not np.ndarray or not is_word(column.dtype):
            raise TypeError(f"column {name!r} must be a NumPy array of numbers of at most 64 bits")
        if column.ndim not in (1, 2) or len(column) != len(self):
            raise ValueError(f"column {name!r} has shape {column.shape}, but the table has {len(self)} rows")
        if column.base is not None and _bytes_of(column.base) != column.nbytes:
            column = column.copy()  # a view would keep the rest of its base alive, unmetered
        self._width += _width(column) - (_width(self._columns[name]) if name in self._columns else 0)
        self._columns[name] = np.ascontiguousarray(column)

    def pop(self, name: str) -> np.ndarray:
        """Remove a column and return it."""
        self._width -= _width(self[name])
        return self._columns.pop(name)

    def drop(self, *names: str) -> None:
        """Remove these columns, where they exist."""
        for name in names:
            if name in self._columns:
                self.pop(name)

    def items(self) -> list[tuple[str, np.ndarray]]:
        return list(self._columns.items())

    def owners(self) -> np.ndarray:
        """Return, for each row, its machine's place in the block."""
        return np.repeat(np.arange(len(self._offsets) - 1, dtype=np.int32), self.counts)

    def places(self) -> np.ndarray:
        """Return, for each row, its place among its machine's rows."""
        return np.arange(len(self)) - np.repeat(self._offsets[:-1], self.counts)

    def select(self, rows: np.ndarray, *names: str) -> "Rows":
        """Return a new table of the rows at these ascending indices, or under this mask, with the named columns."""
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        return Rows(self.offsets_among(rows), {name: self[name][rows] for name in names})

    def offsets_among(self, rows: np.ndarray) -> np.ndarray:
        """Return offsets for a table that has one row for each of these ascending indices."""
        if len(rows) > 8 * len(self._offsets):
            return np.searchsorted(rows, self._offsets.astype(rows.dtype))
        return offsets_of(np.bincount(self.owners_at(rows), minlength=len(self._offsets) - 1))

    def owners_at(self, rows: np.ndarray) -> np.ndarray:
        """Return `owners()[rows]` without computing it for every row."""
        if len(rows) * 16 > len(self) and len(self._offsets) > 64:
            return self.owners()[rows]
        return np.searchsorted(self._offsets, rows, side="right") - 1

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Return, for each machine, the sum of the values of its rows."""
        dtype = np.float64 if values.dtype.kind == "f" else np.int64
        result = np.zeros((len(self._offsets) - 1, *values.shape[1:]), dtype)
        held = np.flatnonzero(self.counts)
        if len(held):
            result[held] = np.add.reduceat(values, self._offsets[held], dtype=dtype)
        return result


def _bytes_of(base: Any) -> int:
    try:
        return memoryview(base).nbytes
    except (TypeError, ValueError):
        return -1


def _width(column: np.ndarray) -> int:
    return column.shape[1] if column.ndim == 2 else 1


class Letter(NamedTuple):
    """A serialised Python value, with its cost in words."""

    data: bytes
    words: int


class Block:
    """Machines `first` up to `first + count`, as a kernel sees them.

    `block[name]` is a table. A kernel may not let one machine's rows affect another's;
    `Cluster(check=True)` shows whether it does.
    """

    __slots__ = ("count", "first", "inbox", "letters", "machines", "seed", "states", "tables", "words")

    def __init__(self, first: int, count: int, machines: int, words: int) -> None:
        self.first = first
        self.count = count
        self.machines = machines
        self.words = words
        self.seed = 0  # follows from the job's seed and the step's number
        self.tables: dict[str, Rows] = {}
        self.states: dict[int, Letter] = {}  # by place in the block
        self.letters: dict[int, list[Letter]] = {}
        self.inbox: Rows | None = None

    def __getitem__(self, name: str) -> Rows:
        if name not in self.tables:
            raise KeyError(f"no table {name!r}; there are {list(self.tables)}")
        return self.tables[name]

    def __setitem__(self, name: str, rows: Rows) -> None:
        if type(rows) is not Rows or len(rows.offsets) != self.count + 1:
            raise TypeError(f"table {name!r} must be Rows with an offset for each machine of the block")
        self.tables[name] = rows

    def __contains__(self, name: str) -> bool:
        return name in self.tables

    def drop(self, *names: str) -> None:
        """Remove these tables, where they exist."""
        for name in names:
            self.tables.pop(name, None)

    def ids(self) -> np.ndarray:
        """Return the numbers of the block's machines."""
        return np.arange(self.first, self.first + self.count, dtype=np.int32)

    def one_each(self, **columns: np.ndarray) -> Rows:
        """Return a table with one row on each machine."""
        return Rows(np.arange(self.count + 1), columns)

    def receive(self) -> Rows:
        """Take the rows that the last round delivered, in order of sender and then of sending."""
        inbox = self.inbox
        self.inbox = None
        assert inbox is not None
        return inbox

    def stored(self) -> np.ndarray:
        """Return the words that each machine holds."""
        stored = self._words_in_tables()
        for place, state in self.states.items():
            stored[place] += state.words
        for place, letters in self.letters.items():
            stored[place] += sum(letter.words for letter in letters)
        return stored

    def _words_in_tables(self) -> np.ndarray:
        if self.count == 1:  # This runs after every step, and one machine needs no arrays.
            return np.array([sum(len(rows) * rows.width for rows in self.tables.values())], np.int64)
        ends = np.zeros(self.count + 1, np.int64)
        for rows in self.tables.values():
            if rows.width and len(rows):
                ends += rows.offsets * rows.width
        return ends[1:] - ends[:-1]

    def schema(self) -> Schema:
        return {
            table: {name: (column.dtype.str, column.shape[1:]) for name, column in rows.items()}
            for table, rows in self.tables.items()
        }


def owned(block: Block, name: str) -> np.ndarray:
    """Return, in a kernel, a mask that selects one row of each key in a plan's table of keys.

    For any other table it selects every row.
    """
    mask = np.ones(len(block[name]), bool)
    if f"{name}.split" in block:
        pieces = block[f"{name}.split"]
        mask[pieces["key"]] = pieces["span"] >> 32 == pieces.owners() + block.first
    return mask


def once(block: Block, table: str, *columns: str) -> Rows:
    """Return these columns of a table, or all, without the extra rows of keys that span machines."""
    rows = block[table]
    if f"{table}.split" in block and len(block[f"{table}.split"]):
        return rows.select(owned(block, table), *(columns or rows))
    return Rows(rows.offsets, {name: rows[name] for name in columns or rows})


def stacked(first: Rows, second: Rows) -> Rows:
    """Concatenate two tables with the same columns, machine by machine."""
    result = Rows(first.offsets + second.offsets)
    above = np.arange(len(first)) + np.repeat(second.offsets[:-1], first.counts)
    below = np.arange(len(second)) + np.repeat(first.offsets[1:], second.counts)
    for name, column in first.items():
        result[name] = np.empty((len(result), *column.shape[1:]), np.result_type(column, second[name]))
        result[name][above] = column
        result[name][below] = second[name]
    return result
