"""The figures of a run, as `summary.json` holds them. The manual describes each field."""

import math
import typing
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from types import UnionType
from typing import Any, Self

from mpcalloc.model.tables import TABLE_FORMATS

NEWEST_FORMAT = 4  # a run that formats 1 to 3 cannot hold. Its `base_format` names the one whose tables it has.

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
    proof: str | None = None  # what proves the gap: "prices" or "search"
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
    broadcast_rounds: int | None = None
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
    short: int | None = None
    closed: tuple[str, ...] | None = None
    is_flow: bool | None = None  # False, or else left out
    stage_bits: int | None = None
    added_columns: tuple[str, ...] | None = None  # of the assignment, after the score
    copied_columns: tuple[str, ...] | None = None  # of the assignment and of the unassigned, after all others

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
        if self.score is not None:
            columns.append(self.score)
        return [*columns, *(self.added_columns or ()), *(self.copied_columns or ())]

    @property
    def needs_newest_format(self) -> bool:
        has_columns = self.added_columns or self.copied_columns
        is_balanced_with_rules = self.max_load is not None and self.format >= 3
        return any((self.table_format, has_columns, self.is_flow is False, self.stage_bits, is_balanced_with_rules))

    @property
    def is_optimal(self) -> bool:
        """Whether the allocation is integral, and its proofs leave no gap."""
        is_largest = self.size == self.upper_bound or self.objective == "weight"
        return (
            is_largest
            and self.total == self.total_bound
            and not self.fractional
            and (self.proven or self.is_flow is None)
        )

    def to_json(self) -> dict[str, Any]:
        always = {"ratio", "proof", "worst"} if self.objective == "worst" else {"ratio", "proof"}
        given = {name: value for name, value in asdict(self).items() if value is not None or name in always}
        if self.needs_newest_format:
            given |= {"format": NEWEST_FORMAT, "base_format": self.format}
        return {name: list(value) if isinstance(value, tuple) else value for name, value in given.items()}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        """Read a stored summary, except for its timings and its reading, which describe no result.

        Raises a `TypeError` if a figure is missing or of the wrong type.
        """
        if stored.get("format") == NEWEST_FORMAT:
            stored = {**stored, "format": stored.get("base_format")}
        types = typing.get_type_hints(cls)
        names = [own.name for own in fields(cls) if own.name in stored and own.name not in ("seconds", "reading")]
        values: dict[str, Any] = {
            name: tuple(stored[name]) if isinstance(stored[name], list) else stored[name] for name in names
        }
        for name, value in values.items():
            if not _has_type(value, types[name]):
                raise TypeError(f"{name} cannot be {value!r:.40}")
        summary = cls(**values)
        texts = (*(summary.closed or ()), *(summary.added_columns or ()), *(summary.copied_columns or ()))
        if not all(isinstance(text, str) for text in texts) or summary.table_format not in (None, *TABLE_FORMATS):
            raise TypeError("an id, a column or the format of the tables is not a valid name")
        if min(summary.format, summary.size, summary.upper_bound, summary.edges, summary.epsilon) < 0:
            raise TypeError("a count or the gap is below 0")
        return summary


def _has_type(value: object, annotation: object) -> bool:
    options = typing.get_args(annotation) if isinstance(annotation, UnionType) else (annotation,)
    is_finite = not isinstance(value, float) or math.isfinite(value)
    return is_finite and any(type(value) is (typing.get_origin(option) or option) for option in options)
