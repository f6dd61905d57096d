"""The run that is being checked: its summary, its tables, and the faults that have been found so far."""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import numpy as np
import pyarrow as pa

from mpcalloc.model.objective import FIRST_STAGES
from mpcalloc.model.summary import NEWEST_FORMAT, Summary
from mpcalloc.model.vertices import VertexSet
from mpcalloc.read import run_tables
from mpcalloc.read.ids import positions
from mpcsim import InputError

ROUNDING = 1e-9  # the relative error allowed in a sum of fractions, and in the figures of releases before 0.3


class Fault(Exception):
    """A fault after which nothing more can be checked."""


@dataclass
class StoredRun:
    folder: Path
    summary: Summary
    ignore_case: bool
    faults: list[str] = field(default_factory=list)

    @classmethod
    def open(cls, folder: Path, ignore_case: bool) -> Self:
        path = folder / "summary.json"
        try:
            stored = dict(json.loads(path.read_bytes()))
            number = stored["format"]
            summary = Summary.from_json(stored) if number <= NEWEST_FORMAT else None
        except (ValueError, KeyError, TypeError) as error:
            raise Fault(f"summary.json cannot be read ({error!r})") from None
        if summary is None:
            raise InputError(f"{path} has format {number}; this release reads up to {NEWEST_FORMAT}")
        if summary.objective_name not in FIRST_STAGES:
            raise Fault(f"the objective {summary.objective!r} does not fit the run")
        return cls(folder, summary, ignore_case)

    @property
    def is_balanced(self) -> bool:
        return self.summary.max_load is not None

    @property
    def table_format(self) -> str:
        return self.summary.table_format or "csv"

    @property
    def is_in_parts(self) -> bool:
        """Whether the actors wrote its tables. In earlier releases they left out the vertices that have no edge."""
        return run_tables.paths_of(self.folder, "assignment", self.table_format)[0].parent != self.folder

    def table(self, name: str) -> pa.Table:
        return pa.concat_tables(self.batches(name))

    def batches(self, name: str) -> Iterator[pa.Table]:
        return run_tables.batches_of_run(self.folder, name, self.summary)

    def vertices(self, table: pa.Table, column: str, side: VertexSet) -> np.ndarray:
        """Return the numbers of the ids in a column, all of which must be in the input."""
        ids = table[column].combine_chunks()
        numbers = positions(ids, side.ids, self.ignore_case)
        if (numbers < 0).any():
            raise Fault(f"the {column} id {ids[int(numbers.argmin())].as_py()!r} is not in the input")
        return numbers

    def expect(self, name: str, actual: object, holds: bool | None = None) -> None:
        """Record a fault unless a field of the summary equals `actual`. If `holds` is given, it decides instead."""
        claimed = getattr(self.summary, name)
        if not (claimed == actual if holds is None else holds):
            claimed, actual = (list(value) if isinstance(value, tuple) else value for value in (claimed, actual))
            self.faults.append(f"summary.json gives {name} = {claimed}, but the files give {actual}")


def is_near(claimed: float | None, actual: float | None) -> bool:
    if claimed is None or actual is None:
        return claimed is actual
    return math.isclose(claimed, actual, rel_tol=ROUNDING)
