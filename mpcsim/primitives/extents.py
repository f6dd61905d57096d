"""Lay rows end to end by a count each, in one scan; and repeat each row that many times.

Rows of one key are adjacent, and form a *run*. A range of machines is summed up by six words, which are named below.
"""

from typing import NamedTuple

import numpy as np

from mpcsim.primitives import tree
from mpcsim.primitives.aggregate import keep_inbox
from mpcsim.primitives.combine import sums_before
from mpcsim.primitives.order import key_matrix, run_starts
from mpcsim.runtime.block import Block, Rows, offsets_of
from mpcsim.runtime.job import Table, exchange, fullest, primitive, read_root
from mpcsim.runtime.post import Outbox
from mpcsim.runtime.shape import chunk_of, chunk_start

_FIRST_KEY, _LAST_KEY, _TOTAL, _FIRST_RUN, _LAST_RUN, _LONGEST = range(6)


class Extents(NamedTuple):
    start: np.ndarray  # of each row
    run_start: np.ndarray
    run_size: np.ndarray


@primitive("prefix_sum")
def measure(table: Table, key: str, count: str = "") -> tuple[int, int]:
    """Return the sum of the counts, and the sum over the longest run of one key.

    A count is a column's low 32 bits and is never 0. By default it is 1.
    """
    table.job.compute(_describe, table.name, key, count)
    tree.scan_machines(table.job, _joined, 6, scans=2)
    table.widths()
    total, longest = read_root(table.job, _totals)
    return total, longest


def _runs(rows: Rows, key: str, count: str) -> tuple[np.ndarray, np.ndarray, Rows]:
    """Return each row's count and run, and each run's key and size, all within each machine."""
    counts = rows[count] & tree.LOW if count else np.ones(len(rows), np.int64)
    keys = key_matrix(rows, [key])
    starts = run_starts(rows.offsets, keys)
    heads = np.flatnonzero(starts)
    sizes = np.diff(offsets_of(counts)[np.append(heads, len(rows))])
    return counts, np.cumsum(starts) - 1, Rows(rows.offsets_among(heads), {"key": keys[heads, 0], "size": sizes})


def _describe(block: Block, table: str, key: str, count: str) -> None:
    runs = _runs(block[table], key, count)[2]
    value = np.zeros((block.count, 6), np.int64)
    held = np.flatnonzero(runs.counts)
    for end, words in (
        (runs.offsets[held], [_FIRST_KEY, _FIRST_RUN]),
        (runs.offsets[held + 1] - 1, [_LAST_KEY, _LAST_RUN]),
    ):
        value[held[:, None], words] = np.column_stack([runs["key"][end].astype(np.int64), runs["size"][end]])
    value[:, _TOTAL] = runs.sums(runs["size"])
    np.maximum.at(value[:, _LONGEST], runs.owners(), runs["size"])
    tree.every_machine(block, value)


def _joined(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    both = np.empty_like(a)
    same = a[:, _LAST_KEY] == b[:, _FIRST_KEY]
    across = (a[:, _LAST_RUN] + b[:, _FIRST_RUN]) * same
    for near, far, key, run in ((a, b, _FIRST_KEY, _FIRST_RUN), (b, a, _LAST_KEY, _LAST_RUN)):
        empty = near[:, _TOTAL] == 0
        one_run = near[:, run] == near[:, _TOTAL]
        both[:, key] = np.where(empty, far[:, key], near[:, key])
        both[:, run] = near[:, run] + far[:, run] * (empty | (one_run & same))
    both[:, _TOTAL] = a[:, _TOTAL] + b[:, _TOTAL]
    both[:, _LONGEST] = np.maximum(np.maximum(a[:, _LONGEST], b[:, _LONGEST]), across)
    return both


def _totals(block: Block) -> list[int]:
    return list(block["~scan"]["value"][0, [_TOTAL, _LONGEST]].tolist())


def extents(block: Block, table: str, key: str, count: str = "") -> Extents:
    """Return the position of each row and the extent of its key's run. Call this in a step after `measure`."""
    rows = block[table]
    scan = block.tables.pop("~scan")
    counts, run, runs = _runs(rows, key, count)
    before = scan["before"]
    after = scan["after"]
    starts = sums_before(runs.owners(), runs["size"], before[:, _TOTAL].copy())
    sizes = runs["size"]
    held = np.flatnonzero(runs.counts)
    first = runs.offsets[held]
    last = runs.offsets[held + 1] - 1
    keys = runs["key"]
    earlier = before[held, _LAST_RUN] * (before[held, _LAST_KEY] == keys[first])
    starts[first] -= earlier
    sizes[first] += earlier
    sizes[last] += after[held, _FIRST_RUN] * (after[held, _FIRST_KEY] == keys[last])
    return Extents(sums_before(rows.owners(), counts, before[:, _TOTAL].copy()), starts[run], sizes[run])


@primitive("expand")
def expand(table: Table, total: int, longest: int) -> None:
    """Repeat each row for its `range`, start << 32 | count, evenly and in order. Column `at` counts up in the repeats.

    A row goes to the machine where its range starts, and is cut on the way, until each piece lies on one machine.
    """
    job = table.job
    width = sum(table.widths().values())
    room = tree.room(job.words) // width
    chunk = max(1, total // job.machines)
    reach = min(job.machines, (longest + 2 * chunk - 2) // chunk)
    fan = max(1, room * width // max(1, fullest(job)))
    while True:
        exchange(job, "expand", _cut, table.name, total, fan)
        job.compute(keep_inbox, table.name)
        reach = -(-reach // fan)
        fan = max(2, room - chunk)
        if reach <= 1:
            return job.compute(_repeat, table.name)


def _repeated(rows: Rows, counts: np.ndarray) -> tuple[Rows, np.ndarray]:
    """Repeat each row so many times, and return the repeats with the place of each among those of its row."""
    ends = offsets_of(counts)
    repeats = Rows(ends[rows.offsets], {name: np.repeat(column, counts, axis=0) for name, column in rows.items()})
    return repeats, np.arange(ends[-1]) - np.repeat(ends[:-1], counts)


def _cut(block: Block, table: str, total: int, fan: int) -> Outbox:
    rows = block.tables.pop(table)
    rows["start"] = rows["range"] >> 32
    rows["stop"] = (rows["range"] >> 32) + (rows["range"] & tree.LOW)
    rows["first"] = chunk_of(rows["start"], total, block.machines).astype(np.int64)
    rows["reach"] = chunk_of(rows["stop"] - 1, total, block.machines) - rows["first"] + 1
    pieces, part = _repeated(rows, np.minimum(rows["reach"], fan))
    start, stop, first, reach = (pieces.pop(name) for name in ("start", "stop", "first", "reach"))
    to, end = (first + place * reach // np.minimum(reach, fan) for place in (part, part + 1))
    lo, hi = (np.clip(chunk_start(machine, total, block.machines), start, stop) for machine in (to, end))
    pieces["range"] = lo << 32 | hi - lo
    pieces["at"] = pieces["at"] + lo - start
    return Outbox(pieces.offsets, to, dict(pieces.items()))


def _repeat(block: Block, table: str) -> None:
    counts = block[table].pop("range") & tree.LOW
    block[table], place = _repeated(block[table], counts)
    block[table]["at"] += place
