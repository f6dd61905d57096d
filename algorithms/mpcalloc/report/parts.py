"""An answer whose tables the actors write, each its own part. The driver sees a few words of it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpcalloc.report.csv_text import write_csv
from mpcalloc.report.display import Highlights
from mpcalloc.report.tables import Columns
from mpcsim import InputError


@dataclass
class Parts:
    summary: dict[str, Any]
    notes: list[str]
    highlights: Highlights


def write_part(folder: Path, machine: int, columns: Columns, prefix: str = "part") -> None:
    if not folder.is_dir():
        raise InputError(
            f"a node cannot see {folder}; with shards, --out must be on a file system that all nodes share"
        )
    write_csv(folder / f"{prefix}-{machine:08d}.csv", columns)
