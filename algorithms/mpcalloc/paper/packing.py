"""Keep several small columns in few words, since a ball pays for every word of every row."""

from collections.abc import Mapping
from typing import Any

from mpcsim.graph import Edges, Side

_BITS = 63  # of a word, without its sign


class Packing:
    """Packs columns of non-negative integers, each with a given number of bits, into the columns `name0`, `name1` and
    so on.
    """

    def __init__(self, name: str, bits: Mapping[str, int]) -> None:
        self.bits = bits
        self.shifts: dict[str, dict[str, int]] = {}  # by word, and then by column
        used = _BITS
        for column, width in bits.items():
            if used + width > _BITS:
                word = self.shifts[f"{name}{len(self.shifts)}"] = {}
                used = 0
            word[column] = used
            used += width

    @property
    def words(self) -> list[str]:
        return list(self.shifts)

    def pack(self, rows: Edges | Side, **values: Any) -> None:
        """Write the packed columns. `values` has a function of the row for each column."""
        for word, shifts in self.shifts.items():
            rows.assign(**{word: lambda row, shifts=shifts: sum(values[c](row) << at for c, at in shifts.items())})

    def get(self, row: Any, column: str) -> Any:
        word = next(word for word, shifts in self.shifts.items() if column in shifts)
        return row[word] >> self.shifts[word][column] & (2 ** self.bits[column] - 1)
