"""Sorting: a sample sort in levels, in which every row always has an exact position.

Machine i holds the i-th equal chunk of positions throughout, so no draw can overload it. A *segment* is a
range of positions that holds the right rows in some order; it is *open* while it spans machines. A level
cuts each open segment into buckets at sampled splitters, with ties broken by position. An unlucky draw
only leaves a long segment, which the next level draws again. Short segments are sorted on one machine.
"""

import math
from typing import NamedTuple

import numpy as np

from mpcsim.primitives import tree
from mpcsim.primitives.aggregate import before_moving, keep_inbox, move, total, width_of
from mpcsim.primitives.order import key_matrix, run_starts, sort_rows, stable_order
from mpcsim.runtime.block import Block, Rows, offsets_of
from mpcsim.runtime.compiled import compiled, mix
from mpcsim.runtime.job import Job, Table, engine, exchange
from mpcsim.runtime.post import Outbox
from mpcsim.runtime.shape import chunk_of, chunk_start

_OPEN = "~open"  # pieces of the open segments: span, start, stop
_OVERSAMPLING = 16


class _Sort(NamedTuple):
    table: str
    rows: int
    keys: tuple[str, ...]


def _buckets_and_fan(job: Job, key_width: int) -> tuple[int, int]:
    """A machine keeps 8 + fan vectors of bucket counts, or three lists of splitters, in S/2 words."""
    room = job.words // 2 - 6
    fan = max(2, min(job.machines, math.isqrt(room), 256))
    buckets = min(room // (8 + fan), room // (3 * (key_width + 1)) + 1, 16 * job.machines, 1024)
    return max(2, buckets), fan


def scratch(job: Job, width: int) -> int:
    """The most words that a sort by up to three words, or a scan of values this wide, adds to a machine."""
    buckets, fan = _buckets_and_fan(job, 1)
    children = min(job.machines, tree.fan_for(job.words, width, scan=True))
    return max(min(job.words // 2, 6 + buckets * max(8 + fan, 12)), 1 + width * (4 + children))


def sort(table: Table, *keys: str) -> int:
    """Sort a table by these columns, stably, into chunks that differ by at most one row. Returns its rows.

    With L = log N / log S it takes O(L) levels of O(L) rounds, and one level when S is large. It needs the
    machines to be at most half full, and uses the other half.
    """
    job = table.job
    with job.stage("sort"):
        key_width, width = width_of(table, *keys), sum(table.widths().values())
        before_moving(table, "sorted")
        plan = _Sort(table.name, balance(table), keys)
        chunk = max(1, plan.rows // job.machines)
        short = max(1, min(job.words // 2 // width, max(chunk // 4, 4096)))
        job.compute(_begin, plan)
        longest = plan.rows if job.machines > 1 else 0
        while longest > short:
            _split(job, plan, key_width, min(job.machines, longest // chunk + 2))
            longest = total(job, _longest_open, op="max")
        if longest > 1:
            exchange(job, "gather", _gather_open, plan)
            exchange(job, "return", _return_sorted, plan)
            job.compute(_replace_open, plan)
        job.compute(_close)
    return plan.rows


def _split(job: Job, plan: _Sort, key_width: int, machines: int) -> None:
    buckets, fan = _buckets_and_fan(job, key_width)
    samples = max(2, min(job.words // 2 // (key_width + 1), _OVERSAMPLING * buckets))
    splitters = tree.Tree(_OPEN, tree.fan_for(job.words, (buckets - 1) * (key_width + 1)))
    exchange(job, "sample", _send_samples, plan, samples, splitters.fan)
    job.compute(_choose_splitters, splitters, buckets)
    tree.broadcast(job, splitters, machines)
    job.compute(_count_buckets, plan)
    tree.combine(job, tree.Tree(_OPEN, fan, tree.FORWARD), "sum", machines)
    exchange(job, "move", _send_buckets, plan)
    job.compute(_arrive, plan)


def balance(table: Table) -> int:
    """Spread a table's rows evenly, keeping their order. Returns its rows.

    Takes a `total`, and unless the table is balanced already, a prefix sum and one more round.
    """
    job = table.job
    if table.name in engine(job).split_keys:
        before_moving(table, "balanced")
    moments = total(job, _moments, table.name, width=3)
    even = np.diff(chunk_start(np.arange(job.machines + 1), moments[0], job.machines))
    if moments != _moments_of(even, 0).sum(axis=0).tolist():
        before_moving(table, "balanced")
        job.compute(_count_rows, table.name)
        tree.scan_machines(job, "sum")
        exchange(job, "balance", _send_to_positions, table.name)
        job.compute(keep_inbox, table.name)
    return int(moments[0])


def _moments_of(counts: np.ndarray, first: int) -> np.ndarray:
    """For a given sum, even counts minimise the second moment; among those, falling ones minimise the third."""
    return np.stack([counts, counts**2, counts * np.arange(first, first + len(counts))], axis=1)


def _moments(block: Block, table: str) -> np.ndarray:
    return _moments_of(block[table].counts, block.first)


def _count_rows(block: Block, table: str) -> None:
    tree.every_machine(block, block[table].counts)


def _bounds(block: Block, rows: int) -> np.ndarray:
    """The first position of each machine of the block, and the end of the last."""
    return chunk_start(np.arange(block.first, block.first + block.count + 1), rows, block.machines)


@compiled
def _address(to: np.ndarray, row: int, count: int, position: int, rows: int, machines: int) -> None:
    """Address `count` rows from `row` on to the holders of the positions from `position` on."""
    size, extra = rows // machines, rows % machines
    while count > 0:
        long = extra * (size + 1)
        machine = position // (size + 1) if position < long else extra + (position - long) // size
        step = min(count, (machine + 1) * size + min(machine + 1, extra) - position)
        for i in range(row, row + step):
            to[i] = machine
        row, count, position = row + step, count - step, position + step


@compiled
def _addresses(offsets: np.ndarray, positions: np.ndarray, rows: int, machines: int) -> np.ndarray:
    to = np.empty(offsets[-1], np.int32)
    for place in range(len(positions)):
        _address(to, offsets[place], offsets[place + 1] - offsets[place], positions[place], rows, machines)
    return to


def _send_to_positions(block: Block, table: str) -> Outbox:
    before, rows = tree.scanned(block)
    return move(block, table, _addresses(block[table].offsets, before, rows[0], block.machines))


def _open(block: Block, rows: int, owners: np.ndarray, start: np.ndarray, stop: np.ndarray) -> None:
    span = tree.span_of(chunk_of(start, rows, block.machines), chunk_of(stop - 1, rows, block.machines))
    offsets = offsets_of(np.bincount(owners, minlength=block.count))
    block[_OPEN] = Rows(offsets, {"span": span, "start": start, "stop": stop})


def _begin(block: Block, plan: _Sort) -> None:
    sort_rows(block[plan.table], plan.keys)
    owners = np.flatnonzero((block[plan.table].counts > 0) & (block[plan.table].counts < plan.rows))
    _open(block, plan.rows, owners, np.zeros(len(owners), np.int64), np.full(len(owners), plan.rows))


def _extents(block: Block, plan: _Sort) -> tuple[np.ndarray, np.ndarray, int]:
    """The positions that each piece holds, from and up to, and the position of the block's first row."""
    pieces, bounds = block[_OPEN], _bounds(block, plan.rows)
    owners = pieces.owners()
    return np.maximum(pieces["start"], bounds[owners]), np.minimum(pieces["stop"], bounds[owners + 1]), bounds[0]


@compiled
def _sampled(
    start: np.ndarray, stop: np.ndarray, lo: np.ndarray, hi: np.ndarray, samples: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """One random position from each of `samples` equal strata of a segment: those in each piece."""
    counts, found = np.zeros(len(lo), np.int64), 0
    positions = np.empty(min(hi[-1] - lo[0], samples * len(lo)) if len(lo) else 0, np.int64)
    for piece in range(len(lo)):
        size = stop[piece] - start[piece]
        strata = min(samples, size)
        for stratum in range((lo[piece] - start[piece]) * strata // size, strata):
            begin = start[piece] + stratum * size // strata
            if begin >= hi[piece]:
                break
            position = begin + mix(seed, begin) % (start[piece] + (stratum + 1) * size // strata - begin)
            if lo[piece] <= position < hi[piece]:
                positions[found] = position
                found, counts[piece] = found + 1, counts[piece] + 1
    return counts, positions[:found]


def _send_samples(block: Block, plan: _Sort, samples: int, fan: int) -> Outbox:
    pieces, (lo, hi, base) = block[_OPEN], _extents(block, plan)
    counts, positions = _sampled(pieces["start"], pieces["stop"], lo, hi, samples, block.seed)
    chosen = block[plan.table].select(positions - base, *plan.keys)
    sample = np.column_stack([key_matrix(chosen, plan.keys), positions])
    return Outbox(chosen.offsets, np.repeat(tree.roots(pieces["span"], fan), counts), {"sample": sample})


def _choose_splitters(block: Block, splitters: tree.Tree, buckets: int) -> None:
    inbox = block.receive()
    sample, roots = inbox["sample"], np.flatnonzero(inbox.counts)
    ranks = np.maximum(np.outer(inbox.counts[roots], np.arange(1, buckets)) // buckets - 1, 0)
    chosen = sample[stable_order(inbox.offsets, sample)[inbox.offsets[roots, None] + ranks]]
    tree.set_roots(block, splitters, roots, chosen.reshape(len(roots), (buckets - 1) * sample.shape[1]))


@compiled
def _bucket_counts(keys: np.ndarray, base: int, lo: np.ndarray, hi: np.ndarray, splitters: np.ndarray) -> np.ndarray:
    """How many rows of each piece fall in each bucket. A splitter is a key followed by a position."""
    width = keys.shape[1] + 1
    counts = np.empty((len(lo), splitters.shape[1] // width + 1), np.int64)
    for piece in range(len(lo)):
        begin = lo[piece]
        for bucket in range(counts.shape[1] - 1):
            a, b = begin, hi[piece]
            while a < b:
                middle, column = (a + b) // 2, 0
                while column < width - 1 and keys[middle - base, column] == splitters[piece, bucket * width + column]:
                    column += 1
                mine = keys[middle - base, column] if column < width - 1 else middle
                a, b = (middle + 1, b) if mine <= splitters[piece, bucket * width + column] else (a, middle)
            counts[piece, bucket], begin = a - begin, a
        counts[piece, -1] = hi[piece] - begin
    return counts


def _count_buckets(block: Block, plan: _Sort) -> None:
    pieces, (lo, hi, base) = block[_OPEN], _extents(block, plan)
    pieces["value"] = _bucket_counts(key_matrix(block[plan.table], plan.keys), base, lo, hi, pieces["value"])
    pieces["count"] = pieces["value"].copy()


@compiled
def _address_buckets(
    to: np.ndarray, first_rows: np.ndarray, counts: np.ndarray, positions: np.ndarray, rows: int, machines: int
) -> None:
    for piece in range(len(counts)):
        row = first_rows[piece]
        for bucket in range(counts.shape[1]):
            if counts[piece, bucket]:
                _address(to, row, counts[piece, bucket], positions[piece, bucket], rows, machines)
                row += counts[piece, bucket]


def _send_buckets(block: Block, plan: _Sort) -> Outbox:
    pieces, (lo, _, base) = block[_OPEN], _extents(block, plan)
    stop = pieces["start"][:, None] + np.cumsum(pieces["value"], axis=1)
    start = stop - pieces["value"]
    to = block[plan.table].owners()
    to += block.first
    _address_buckets(to, lo - base, pieces["count"], start + pieces["before"], plan.rows, block.machines)
    owners, bounds = pieces.owners(), _bounds(block, plan.rows)
    begin, end = bounds[owners, None], bounds[owners + 1, None]
    crossing = ((start < begin) & (stop > begin)) | ((start < end) & (stop > end))
    _open(block, plan.rows, owners[np.nonzero(crossing)[0]], start[crossing], stop[crossing])
    return move(block, plan.table, to)


def _arrive(block: Block, plan: _Sort) -> None:
    keep_inbox(block, plan.table)
    sort_rows(block[plan.table], plan.keys)


def _longest_open(block: Block) -> np.ndarray:
    longest = np.zeros(block.count, np.int64)
    np.maximum.at(longest, block[_OPEN].owners(), block[_OPEN]["stop"] - block[_OPEN]["start"])
    return longest


def _open_rows(block: Block, plan: _Sort) -> tuple[np.ndarray, np.ndarray]:
    lo, hi, base = _extents(block, plan)
    return np.arange((hi - lo).sum()) + np.repeat(lo - base - offsets_of(hi - lo)[:-1], hi - lo), hi - lo


def _gather_open(block: Block, plan: _Sort) -> Outbox:
    rows, counts = _open_rows(block, plan)
    chosen = block[plan.table].select(rows, *block[plan.table])
    return Outbox(chosen.offsets, np.repeat(block[_OPEN]["span"] >> 32, counts), dict(chosen.items()))


def _return_sorted(block: Block, plan: _Sort) -> Outbox:
    inbox, pieces = block.receive(), block[_OPEN]
    sort_rows(inbox, plan.keys)
    roots, starts = np.flatnonzero(inbox.counts), np.zeros(block.count, np.int64)
    starts[roots] = pieces["start"][pieces.offsets[roots + 1] - 1]
    return Outbox(inbox.offsets, _addresses(inbox.offsets, starts, plan.rows, block.machines), dict(inbox.items()))


def _replace_open(block: Block, plan: _Sort) -> None:
    rows, _ = _open_rows(block, plan)
    for name, column in block.receive().items():
        block[plan.table][name][rows] = column


def _close(block: Block) -> None:
    block.drop(_OPEN)


def distinct(table: Table, *keys: str, then: str | None = None) -> int:
    """Sort a table and keep one row of each key: the first, or the least in column `then`. Returns the rows kept."""
    sort(table, *keys, *([then] if then else []))
    with table.job.stage("distinct"):
        exchange(table.job, "neighbour", send_last_key, table.name, keys)
        table.job.compute(_drop_repeats, table.name, keys)
        return balance(table)


def send_last_key(block: Block, table: str, keys: tuple[str, ...]) -> Outbox:
    """In a balanced table, each machine tells the next the key of its last row."""
    rows = block[table]
    senders = np.flatnonzero((rows.counts > 0) & (block.ids() < block.machines - 1))
    last = rows.select(rows.offsets[senders + 1] - 1, *keys)
    return Outbox(last.offsets, senders + block.first + 1, {"key": key_matrix(last, keys)})


def continued(block: Block, table: str, keys: tuple[str, ...]) -> tuple[np.ndarray, np.ndarray]:
    """After `send_last_key`: whether each machine's first row has the key of the row before it, and is in order."""
    inbox, rows = block.receive(), block[table]
    same, in_order = np.zeros(block.count, bool), (rows.counts == 0) | (block.ids() == 0)
    both = np.flatnonzero((inbox.counts > 0) & (rows.counts > 0))
    first, last = key_matrix(rows.select(rows.offsets[both], *keys), keys), inbox["key"][inbox.offsets[both]]
    same[both] = (first == last).all(axis=1)
    in_order[both] = (first >= last)[np.arange(len(both)), (first != last).argmax(axis=1)]
    return same, in_order


def _drop_repeats(block: Block, table: str, keys: tuple[str, ...]) -> None:
    rows = block[table]
    keep = run_starts(rows.offsets, key_matrix(rows, keys))
    keep[rows.offsets[:-1][continued(block, table, keys)[0]]] = False
    if not keep.all():
        block[table] = rows.select(keep, *rows)
