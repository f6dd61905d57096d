"""The figures of a run, as `summary.json` holds them. The manual describes each field."""

import math
import typing
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from types import UnionType
from typing import Any, Self

PARQUET_FORMAT = 4  # a run whose tables are Parquet. Its `base_format` says which tables and figures it has.
NEWEST_FORMAT = 4

Number = int | float


@dataclass(frozen=True)
class Reading:
    """How a table of edges was read."""

    layout: str
    columns: dict[str, str]  # the role of each column, by its title; for a wide table only the first ones
    flags: list[str]  # the flags that would give the same reading
    left_noun: str = "client"  # the input's own words for its vertices, where it has any
    right_noun: str = "server"
    sentence: str = ""


@dataclass(frozen=True)
class Seconds:
    read: float = 0.0
    start: float = 0.0
    solve: float = 0.0
    write: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Summary:
    """A field whose default is None belongs to some runs only, and is left out of the JSON of the others."""

    format: int
    size: Number
    upper_bound: int
    ratio: Number | None = 1.0  # None if the size is 0 and the bound is not
    epsilon: Number
    proven: bool = False
    fractional: bool = False
    left: int = 0
    right: int = 0
    edges: int
    method: str = ""
    seed: int = 0
    backend: str = ""
    machines: int = 0
    actors: int = 0
    words: int = 0
    peak_words: int = 0
    rounds: int = 0
    notes: tuple[str, ...] = ()
    seconds: Seconds = field(default_factory=Seconds)
    warnings: tuple[str, ...] = ()
    objective: str | None = None
    score: str | None = None
    total: Number | None = None
    total_bound: Number | None = None
    bonus: Number | None = None
    bonus_exact: str | None = None
    max_load: int | None = None
    lower_bound: int | None = None
    worst: Number | None = None
    kept: int | None = None
    dropped: int | None = None
    moved: int | None = None
    reading: Reading | None = None
    rules: tuple[str, ...] | None = None
    table_format: str | None = None  # None for CSV

    @property
    def objective_name(self) -> str:
        return self.objective or "size"

    @property
    def nouns(self) -> tuple[str, str]:
        """The words for a left and a right vertex."""
        return ("client", "server") if self.reading is None else (self.reading.left_noun, self.reading.right_noun)

    @property
    def pair_columns(self) -> list[str]:
        """The columns that `assignment.csv` has beside the two ids."""
        columns = ["fraction"] if self.fractional else []
        return columns if self.score is None else [*columns, self.score]

    @property
    def is_optimal(self) -> bool:
        """Whether the allocation is integral, and its proofs leave no gap."""
        is_largest = self.size == self.upper_bound or self.objective == "weight"
        return is_largest and self.total == self.total_bound and not self.fractional

    def to_json(self) -> dict[str, Any]:
        always = {"ratio", "worst"} if self.objective == "worst" else {"ratio"}
        given = {name: value for name, value in asdict(self).items() if value is not None or name in always}
        if self.table_format is not None:
            given |= {"format": PARQUET_FORMAT, "base_format": self.format}
        return {name: list(value) if isinstance(value, tuple) else value for name, value in given.items()}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        """Read a stored summary, except for its timings and its reading, which describe no result.

        Raises a `TypeError` if a figure is missing or of the wrong type.
        """
        if stored.get("format") == PARQUET_FORMAT:
            stored = {**stored, "format": stored.get("base_format"), "table_format": "parquet"}
        types = typing.get_type_hints(cls)
        names = [own.name for own in fields(cls) if own.name in stored and own.name not in ("seconds", "reading")]
        values: dict[str, Any] = {
            name: tuple(stored[name]) if isinstance(stored[name], list) else stored[name] for name in names
        }
        for name, value in values.items():
            if not _has_type(value, types[name]):
                raise TypeError(f"{name} cannot be {value!r:.40}")
        summary = cls(**values)
        if min(summary.format, summary.size, summary.upper_bound, summary.edges, summary.epsilon) < 0:
            raise TypeError("a count or the gap is below 0")
        return summary


def _has_type(value: object, annotation: object) -> bool:
    options = typing.get_args(annotation) if isinstance(annotation, UnionType) else (annotation,)
    is_finite = not isinstance(value, float) or math.isfinite(value)
    return is_finite and any(type(value) is (typing.get_origin(option) or option) for option in options)
