"""Sorting: a sample sort in levels, in which every row gets an exact position.

After each level machine i holds the i-th equal chunk of positions, so no draw can overload it. A *segment* is a
range of positions that holds the right rows in some order; it is *open* while it spans machines. A level cuts each
long open segment into buckets at sampled splitters. A key that is drawn twice as a splitter gets a bucket of its own,
which is finished. An unlucky draw only leaves a long segment for the next level. Short ones are sorted on one machine.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mpcsim.primitives import tree, wide
from mpcsim.primitives.aggregate import before_moving, keep_inbox, move, total, width_of
from mpcsim.primitives.balance import address, addresses_from, bounds_of, spread_evenly, survey
from mpcsim.primitives.order import key_matrix, sort_rows, stable_order
from mpcsim.primitives.wide import Net
from mpcsim.runtime.block import Block, Rows, offsets_of, stacked
from mpcsim.runtime.compiled import compiled, mix
from mpcsim.runtime.job import Job, Table, engine, exchange, primitive, read_root
from mpcsim.runtime.post import Outbox
from mpcsim.runtime.shape import chunk_of

_OPEN, _SHORT = wide.PIECES, "~short"  # pieces of the long and of the short open segments: span, start, stop
_OVERSAMPLING = 16
_UNLUCKY = 2  # a bucket of the longest segment is seldom this many times its due
_MOST_BUCKETS, _MOST_COUNTS = 1024, 2**22  # of a segment, and of all machines: the emulator pays for each
_UNKNOWN = -1  # rows, before the first level has counted them
_PLACES = 2**20  # where the first level samples a machine, however many rows it has
LEAST_SCRATCH = 28  # words that a sort by up to three words needs on a machine


class _Sort(NamedTuple):
    table: str
    rows: int
    keys: tuple[str, ...]


@primitive("sort")
def sort(table: Table, *keys: str) -> int:
    """Sort a table by these columns, stably, into chunks that differ by at most one row. Returns its rows.

    With d = log M / log S it takes O(d) levels of O(d) rounds. It needs the machines to be at most half full,
    and takes fewer rounds the more is free. A table that is in order already is only balanced.
    """
    job = table.job
    with job.stage("sort"):
        width_of(table, *keys)
        before_moving(table, "sorted")
        if 8 * (1 + width_of(table, *keys)) > tree.room(job.words):  # too wide to compare on the way up a tree
            return sort_in_levels(table, keys)
        rows, in_order, even = survey(table, *keys)
        if not in_order:
            return sort_in_levels(table, keys, rows)
        if not even:
            spread_evenly(table)
        return rows


def sort_in_levels(
    table: Table, keys: tuple[str, ...], rows: int = _UNKNOWN, confirm: Callable[[], bool] | None = None
) -> int:
    """Like `sort`, without first checking whether the rows are already in order.

    A caller whose next rounds show anyway whether the rows are in order may pass those as `confirm`. After a level
    that is likely to be the last, they then take the place of the sort's own check. They must move no row.
    """
    job = table.job
    key_width = width_of(table, *keys)
    width = sum(table.widths().values())
    most = job.machines * (engine(job).held // width) if rows == _UNKNOWN else rows
    short = max(1, min(tree.room(job.words) // width, max(most // job.machines // 4, 4096)))
    plan = _Sort(table.name, _UNKNOWN, keys)
    longest = most
    machines = job.machines
    job.compute(_sort_here, plan)
    if machines == 1:
        return rows if rows != _UNKNOWN else int(total(job, _count, table.name))
    if most <= short:
        exchange(job, "gather", _gather_all, plan)
        exchange(job, "return", _return_all, plan)
        job.compute(keep_inbox, table.name)
        return rows if rows != _UNKNOWN else int(total(job, _count, table.name))
    job.compute(_begin)
    while longest > short:
        net = _choose_net(job, (key_width, width), machines, -(-longest // short), most < 2**31)
        _split(job, plan, net, key_width, short)
        if plan.rows == _UNKNOWN:  # every machine has seen the first level's counts
            table.widths()
            rows, longest = read_root(job, _first_counts)
            plan = plan._replace(rows=rows)
        else:
            if confirm and _UNLUCKY * longest <= short * net.entries:
                _sort_short(job, plan)
                if confirm():
                    break
            longest = total(job, _longest_open, op="max")
        machines = min(job.machines, longest // max(1, rows // job.machines) + 2)
    else:
        _sort_short(job, plan)
    job.table(_OPEN).drop()
    job.table(_SHORT).drop()
    return rows


def _sort_short(job: Job, plan: _Sort) -> None:
    exchange(job, "gather", _gather_short, plan)
    exchange(job, "return", _return_sorted, plan)
    job.compute(_replace_short, plan)


def _choose_net(job: Job, widths: tuple[int, int], machines: int, parts: int, packed: bool) -> Net:
    """Choose the buckets and routes that split a segment into so many parts in the fewest rounds, within the free
    words.
    """
    key_width, width = widths
    room = tree.room(job.words)
    free = job.words - engine(job).held - 8
    entry = max(key_width, 2 - packed)
    rows = engine(job).held // width
    most = max(3, min(_MOST_BUCKETS, 16 * machines, 8 * parts, max(64, _MOST_COUNTS // job.machines)))

    def fits(buckets: int, levels: int) -> bool:
        own = min(rows, 2 * buckets) + buckets // 32
        if not levels:
            return own + max(4 * buckets, 2 * buckets * key_width) <= free and 4 * buckets * key_width <= room
        load = max(2 * buckets + 2, tree.least_fan(machines - 1, levels) + 1)
        return load * entry <= room and own + (levels - 1) * load <= free

    def cost(buckets: int, levels: int) -> tuple[float, int]:
        by_tree = sum(tree.depth(machines, tree.fan_for(job.words, buckets * words)) for words in (1, key_width))
        rounds = 4 + (3 * levels + 1 if levels else by_tree)
        return rounds * max(1, math.log(2 * parts) / math.log(buckets / 2)), -buckets

    sizes = {max(3, int(most * 0.9**step)) for step in range(60)}
    nets = [(buckets, levels) for buckets in sizes for levels in range(4) if fits(buckets, levels)]
    return Net(*min(nets or [(3, 0)], key=lambda net: cost(*net)), machines, packed)


def _split(job: Job, plan: _Sort, net: Net, key_width: int, short: int) -> None:
    samples = max(2, min(tree.room(job.words) // key_width, _OVERSAMPLING * net.entries))
    splitters = net._replace(entries=net.entries - 1)
    copies = (samples // job.machines + 2) * splitters.entries * key_width
    if plan.rows == _UNKNOWN and net.levels and net.entries <= job.machines and copies <= tree.room(job.words):
        exchange(job, "sample", _send_samples_to_hosts, plan, samples, splitters)
        wide.broadcast_from_hosts(job, splitters, _choose_own_splitter, splitters)
    else:
        exchange(job, "sample", _send_samples, plan, samples)
        wide.broadcast(job, splitters, key_width, _choose_splitters, net.entries)
    wide.scan(job, net, _count_buckets, plan, splitters)
    exchange(job, "move", _send_buckets, plan, net, short)
    job.compute(_arrive, plan)


def _count(block: Block, table: str) -> np.ndarray:
    return block[table].counts


def _sort_here(block: Block, plan: _Sort) -> None:
    sort_rows(block[plan.table], plan.keys)


def _gather_all(block: Block, plan: _Sort) -> Outbox:
    return move(block, plan.table, np.zeros(len(block[plan.table]), np.int32))


def _return_all(block: Block, plan: _Sort) -> Outbox:
    sort_rows(inbox := block.receive(), plan.keys)
    to = addresses_from(inbox.offsets, np.zeros(block.count, np.int64), len(inbox), block.machines)
    return Outbox(inbox.offsets, to, dict(inbox.items()))


def _begin(block: Block) -> None:
    zeros = np.zeros(block.count, np.int64)
    block[_OPEN] = block.one_each(span=zeros + block.machines - 1, start=zeros, stop=zeros + block.machines * _PLACES)
    block[_SHORT] = block[_OPEN].select(zeros[:0], *block[_OPEN])


def _extents(block: Block, plan: _Sort, table: str = _OPEN) -> tuple[np.ndarray, np.ndarray]:
    """Return the first row and the end of the rows that each piece holds in the block."""
    if plan.rows == _UNKNOWN:
        return block[plan.table].offsets[:-1], block[plan.table].offsets[1:]
    pieces = block[table]
    bounds = bounds_of(block, plan.rows)
    lo = bounds[pieces.owners()]
    hi = bounds[pieces.owners() + 1]
    return np.maximum(pieces["start"], lo) - bounds[0], np.minimum(pieces["stop"], hi) - bounds[0]


@compiled
def _sampled(
    start: np.ndarray, stop: np.ndarray, lo: np.ndarray, hi: np.ndarray, samples: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Draw one random position from each of `samples` equal strata of a segment, and return those that lie in each
    piece.
    """
    counts = np.zeros(len(lo), np.int64)
    found = 0
    most = 0
    for piece in range(len(lo)):
        most += (hi[piece] - lo[piece]) * samples // (stop[piece] - start[piece]) + 2
    positions = np.empty(most, np.int64)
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
                found += 1
                counts[piece] = counts[piece] + 1
    return counts, positions[:found]


def _send_samples(block: Block, plan: _Sort, samples: int) -> Outbox:
    pieces = block[_OPEN]
    lo, hi = _extents(block, plan)
    if plan.rows == _UNKNOWN:
        first = block.ids().astype(np.int64) * _PLACES
        counts, places = _sampled(
            pieces["start"], pieces["stop"], first, first + _PLACES * (hi > lo), samples, block.seed
        )
        rows = np.repeat(lo, counts) + places % _PLACES * np.repeat(hi - lo, counts) // _PLACES
    else:
        base = bounds_of(block, plan.rows)[0]
        counts, positions = _sampled(pieces["start"], pieces["stop"], lo + base, hi + base, samples, block.seed)
        rows = positions - base
    chosen = block[plan.table].select(rows, *plan.keys)
    sample = key_matrix(chosen, plan.keys).astype(np.int64)
    return Outbox(chosen.offsets, np.repeat(pieces["span"] >> 32, counts), {"sample": sample})


def _send_samples_to_hosts(block: Block, plan: _Sort, samples: int, net: Net) -> Outbox:
    offsets, to, columns = _send_samples(block, plan, samples)
    copies = np.repeat(columns["sample"], net.entries, axis=0)
    return Outbox(offsets * net.entries, np.tile(wide.hosts(net, block.machines), len(to)), {"sample": copies})


def _choose_own_splitter(block: Block, net: Net) -> np.ndarray:
    inbox = block.receive()
    hosts = wide.hosts(net, block.machines) - block.first
    sample = inbox["sample"]
    entries = np.flatnonzero((hosts >= 0) & (hosts < block.count))
    if not len(sample):
        return np.zeros((len(entries), sample.shape[1]), np.int64)
    ranks = inbox.counts[hosts[entries]] * (entries + 1) // (net.entries + 1)
    return sample[stable_order(inbox.offsets, sample)[inbox.offsets[hosts[entries]] + ranks]]


def _choose_splitters(block: Block, buckets: int) -> np.ndarray:
    inbox = block.receive()
    pieces = block[_OPEN]
    sample = inbox["sample"]
    roots = np.flatnonzero(inbox.counts)
    ranks = np.outer(inbox.counts[roots], np.arange(1, buckets)) // buckets
    splitters = np.zeros((len(pieces), buckets - 1, sample.shape[1]), np.int64)
    splitters[pieces.offsets[roots + 1] - 1] = sample[
        stable_order(inbox.offsets, sample)[inbox.offsets[roots, None] + ranks]
    ]
    return splitters.reshape(len(pieces), (buckets - 1) * sample.shape[1])


@compiled
def _bucket_counts(
    keys: np.ndarray, lo: np.ndarray, hi: np.ndarray, splitters: np.ndarray, again: np.ndarray
) -> np.ndarray:
    """Count the rows of each bucket.

    Bucket b ends before the rows with splitter b's key, or after them if `again` says that this splitter repeats the
    one before.
    """
    counts = np.empty((len(lo), splitters.shape[1] + 1), np.int64)
    for piece in range(len(lo)):
        begin = lo[piece]
        for bucket in range(splitters.shape[1]):
            a, b, middle = begin, hi[piece], begin  # most buckets are empty, so look at the first row first
            while a < b:
                column = 0
                while column < keys.shape[1] - 1 and keys[middle, column] == splitters[piece, bucket, column]:
                    column += 1
                mine = keys[middle, column]
                splitter = splitters[piece, bucket, column]
                a, b = (
                    (middle + 1, b) if mine < splitter or (again[piece, bucket] and mine == splitter) else (a, middle)
                )
                middle = (a + b) // 2
            counts[piece, bucket] = a - begin
            begin = a
        counts[piece, -1] = hi[piece] - begin
    return counts


def _count_buckets(block: Block, plan: _Sort, net: Net) -> np.ndarray:
    """Store the counts that are not 0, as bucket << 32 | count, and a bit for each bucket that holds a single key."""
    pieces = block[_OPEN]
    keys = key_matrix(block[plan.table], plan.keys)
    splitters = wide.received(block, net).reshape(len(pieces), net.entries, keys.shape[1])
    again = np.zeros((len(pieces), -(-(net.entries + 1) // 64) * 64), bool)
    again[:, 1 : net.entries] = (splitters[:, 1:] == splitters[:, :-1]).all(axis=2)
    counts = _bucket_counts(keys, *_extents(block, plan), splitters, again)
    piece, bucket = np.nonzero(counts)
    own = (piece - pieces.offsets[pieces.owners()[piece]]) * counts.shape[1] + bucket
    block["~counts"] = Rows(np.searchsorted(piece, pieces.offsets), {"count": own << 32 | counts[piece, bucket]})
    pieces["finished"] = np.packbits(again, axis=1).view(np.int64)
    return counts


@compiled
def _address_buckets(
    to: np.ndarray, first_rows: np.ndarray, counts: np.ndarray, positions: np.ndarray, rows: int, machines: int
) -> None:
    for piece in range(len(counts)):
        row = first_rows[piece]
        for bucket in range(counts.shape[1]):
            if counts[piece, bucket]:
                address(to, row, counts[piece, bucket], positions[piece, bucket], rows, machines)
                row += counts[piece, bucket]


def _send_buckets(block: Block, plan: _Sort, net: Net, short: int) -> Outbox:
    pieces = block[_OPEN]
    kept = block.tables.pop("~counts")
    before, totals = wide.scanned(block, net)
    counts = np.zeros(totals.shape, np.int64)
    owners = pieces.owners()
    counts.ravel()[pieces.offsets[kept.owners()] * net.entries + (kept["count"] >> 32)] = kept["count"] & tree.LOW
    stop = pieces["start"][:, None] + np.cumsum(totals, axis=1)
    start = stop - totals
    rows = int(stop[0, -1]) if plan.rows == _UNKNOWN else plan.rows
    to = block[plan.table].owners()
    to += block.first
    _address_buckets(to, _extents(block, plan)[0], counts, start + before, rows, block.machines)
    unfinished = np.unpackbits(pieces["finished"].view(np.uint8), axis=1, count=net.entries) == 0
    if plan.rows == _UNKNOWN:
        longest = np.full(block.count, _longest_across(start[0], stop[0], unfinished[0], rows, block.machines))
        block["~first"] = block.one_each(rows=np.full(block.count, rows), longest=longest)
    begin, end = (bounds[owners, None] for bounds in (bounds_of(block, rows)[:-1], bounds_of(block, rows)[1:]))
    crossing = unfinished & (((start < begin) & (stop > begin)) | ((start < end) & (stop > end)))
    start = start[crossing]
    stop = stop[crossing]
    offsets = offsets_of(crossing.sum(axis=1))[pieces.offsets]
    span = tree.span_of(chunk_of(start, rows, block.machines), chunk_of(stop - 1, rows, block.machines))
    opened = Rows(offsets, {"span": span, "start": start, "stop": stop})
    block[_OPEN] = opened.select(stop - start > short, *opened)
    block[_SHORT] = stacked(block[_SHORT], opened.select(stop - start <= short, *opened))
    sort_rows(block[_SHORT], ("start",))
    return move(block, plan.table, to)


def _longest_across(start: np.ndarray, stop: np.ndarray, unfinished: np.ndarray, rows: int, machines: int) -> int:
    across = unfinished & (chunk_of(start, rows, machines) < chunk_of(stop - 1, rows, machines))
    return int((stop - start)[across].max(initial=0))


def _arrive(block: Block, plan: _Sort) -> None:
    keep_inbox(block, plan.table)
    _sort_here(block, plan)


def _first_counts(block: Block) -> list[int]:
    return [int(column[0]) for _, column in block["~first"].items()]


def _longest_open(block: Block) -> np.ndarray:
    block.drop("~first")
    longest = np.zeros(block.count, np.int64)
    np.maximum.at(longest, block[_OPEN].owners(), block[_OPEN]["stop"] - block[_OPEN]["start"])
    return longest


def _short_rows(block: Block, plan: _Sort) -> tuple[np.ndarray, np.ndarray]:
    lo, hi = _extents(block, plan, _SHORT)
    return np.arange((hi - lo).sum()) + np.repeat(lo - offsets_of(hi - lo)[:-1], hi - lo), hi - lo


def _gather_short(block: Block, plan: _Sort) -> Outbox:
    rows, counts = _short_rows(block, plan)
    chosen = block[plan.table].select(rows, *block[plan.table])
    return Outbox(chosen.offsets, np.repeat(block[_SHORT]["span"] >> 32, counts), dict(chosen.items()))


def _return_sorted(block: Block, plan: _Sort) -> Outbox:
    inbox = block.receive()
    pieces = block[_SHORT]
    sort_rows(inbox, plan.keys)
    roots = np.flatnonzero(inbox.counts)
    starts = np.zeros(block.count, np.int64)
    starts[roots] = pieces["start"][pieces.offsets[roots + 1] - 1]
    return Outbox(inbox.offsets, addresses_from(inbox.offsets, starts, plan.rows, block.machines), dict(inbox.items()))


def _replace_short(block: Block, plan: _Sort) -> None:
    rows, _ = _short_rows(block, plan)
    for name, column in block.receive().items():
        block[plan.table][name][rows] = column
    block[_SHORT] = block[_SHORT].select(rows[:0], *block[_SHORT])
    block.drop("~first")
