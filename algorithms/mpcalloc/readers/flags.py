"""The input flags."""

import codecs
import numbers
from dataclasses import dataclass
from typing import Any

from mpcsim import InputError

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "spaces": " ", "comma": ",", "semicolon": ";"}


@dataclass(frozen=True)
class Flags:
    capacities: Any = None  # a path; from Python also a number, an array, a mapping or a frame
    capacity: int | None = None
    left: Any = None
    right: Any = None
    header: bool | None = None
    delimiter: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    matrix: bool = False

    def __post_init__(self) -> None:
        if self.capacity is not None and (not isinstance(self.capacity, numbers.Integral) or self.capacity < 0):
            raise InputError(f"--capacity must be a whole number of at least 0, not {self.capacity!r}")
        if self.matrix and (self.left is not None or self.right is not None):
            raise InputError("--left and --right name the columns of an edge list; a --matrix has none to choose")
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
