"""Notice when the rows that a plan of routes was made for have changed.

A primitive says so itself when it moves rows. Around a step of the user's, the actors compare the columns.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpcsim.runtime.block import Block
from mpcsim.runtime.calls import Refusal


class Watched(NamedTuple):
    """A column that must keep its rows, in their order and on their machines."""

    table: str
    column: str
    needed: bool = True  # a key column may be dropped once the plan is made
    points_to: str | None = None  # the table whose rows it counts, from the block's first


@dataclass
class Plan:
    name: str
    watched: tuple[Watched, ...]
    stale: str | None = None  # why


Snapshot = dict[Watched, tuple[np.ndarray, np.ndarray | None]]


def snapshot(block: Block, watched: tuple[Watched, ...]) -> Snapshot:
    held = ((each, block[each.table]) for each in watched if each.table in block)
    return {w: (rows.offsets.copy(), rows[w.column].copy() if w.column in rows else None) for w, rows in held}


def changes(block: Block, before: Snapshot) -> list[Watched]:
    """Return the watched columns that differ from a snapshot, and refuse a table that the primitives could
    not index.
    """
    for name, rows in block.tables.items():
        whole = (
            rows.offsets.dtype.kind in "iu" and rows.offsets[0] == 0 and (rows.offsets[1:] >= rows.offsets[:-1]).all()
        )
        if not whole or any(len(column) != len(rows) for _, column in rows.items()):
            raise Refusal(f"a kernel left table {name!r} with offsets that do not rise from 0 to its number of rows")
    return [watched for watched, then in before.items() if not _kept(block, watched, *then)]


def _kept(block: Block, watched: Watched, offsets: np.ndarray, column: np.ndarray | None) -> bool:
    if watched.table not in block or not np.array_equal((rows := block[watched.table]).offsets, offsets):
        return False
    if column is None or watched.column not in rows:
        return not watched.needed
    now = rows[watched.column]
    return (now.dtype == column.dtype or not watched.needed) and np.array_equal(now, column, equal_nan=True)
