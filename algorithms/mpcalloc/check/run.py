"""The run that is being checked: its summary, its tables, and the faults so far."""

import json
import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mpcalloc.model.problem import Side
from mpcalloc.read import run_tables as reading
from mpcalloc.read.ids import positions
from mpcsim import InputError

FORMAT = 3
ROUNDING = 1e-9  # relative: of a sum of fractions that were written as doubles, and of an earlier release's figures


class Fault(Exception):
    """A fault after which nothing more can be checked."""


@dataclass
class Run:
    folder: Path
    summary: dict[str, Any]
    ignore_case: bool
    faults: list[str] = field(default_factory=list)

    @classmethod
    def open(cls, folder: Path, ignore_case: bool) -> "Run":
        path = folder / "summary.json"
        try:
            summary = dict(json.loads(path.read_bytes()))
            for key in ("format", "size", "upper_bound", "edges", "epsilon"):
                if type(summary[key]) not in (int, float) or not 0 <= summary[key] < math.inf:
                    raise TypeError(f"{key} is not a number of at least 0")
        except (ValueError, KeyError, TypeError) as error:
            raise Fault(f"summary.json cannot be read ({error!r})") from None
        if summary["format"] > FORMAT:
            raise InputError(f"{path} has format {summary['format']}; this release reads up to {FORMAT}")
        return cls(folder, summary, ignore_case)

    @property
    def is_fractional(self) -> bool:
        return bool(self.summary.get("fractional"))

    @property
    def is_balanced(self) -> bool:
        return "max_load" in self.summary

    @property
    def is_in_parts(self) -> bool:
        """The actors of earlier releases left out of their parts the vertices that have no edge."""
        return not (self.folder / "assignment.csv").exists()

    @property
    def objective(self) -> str:
        return str(self.summary.get("objective", "size"))

    def table(self, name: str) -> Any:
        return reading.whole(self.folder, name)

    def vertices(self, table: Any, column: str, side: Side) -> np.ndarray:
        ids = table[column].combine_chunks()
        numbers = positions(ids, side.ids, self.ignore_case)
        if (numbers < 0).any():
            raise Fault(f"the {column} id {ids[int(numbers.argmin())].as_py()!r} is not in the input")
        return numbers

    def expect(self, key: str, actual: Any, holds: bool | None = None) -> None:
        """That the summary gives this figure, unless `holds` says otherwise."""
        claimed = self.summary.get(key)
        if holds is None:
            holds = claimed == actual and not isinstance(claimed, bool)
        if not holds:
            self.faults.append(f"summary.json gives {key} = {claimed}, but the files give {actual}")

    def is_near(self, key: str, actual: float | None) -> bool:
        claimed = self.summary.get(key)
        if actual is None or not isinstance(claimed, int | float):
            return claimed is actual
        return math.isclose(claimed, actual, rel_tol=ROUNDING)
