"""Sorting: a sample sort in levels, in which every row gets an exact position.

After each level machine i holds the i-th equal chunk of positions, so no draw can overload it. A *segment* is a
range of positions that holds the right rows in some order; it is *open* while it spans machines. A level cuts each
long open segment into buckets at sampled splitters. A key that is drawn twice as a splitter gets a bucket of its own,
which is finished. An unlucky draw only leaves a long segment for the next level. Short ones are sorted on one machine.
Where there is room, the last level sends the rows of each short segment straight to that machine.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from mpcsim.primitives import tree, wide
from mpcsim.primitives.aggregate import before_moving, keep_inbox, move, total, width_of
from mpcsim.primitives.balance import address, addresses_from, bounds_of, spread_evenly, survey
from mpcsim.primitives.order import key_matrix, out_of_order, sort_rows, stable_order
from mpcsim.primitives.wide import Net
from mpcsim.runtime.block import Block, Rows, offsets_of, stacked
from mpcsim.runtime.compiled import compiled, mix
from mpcsim.runtime.job import Job, Table, engine, exchange, primitive, read_root
from mpcsim.runtime.post import Outbox
from mpcsim.runtime.shape import chunk_of

_OPEN, _SHORT = wide.PIECES, "~short"  # pieces of the long and of the short open segments: span, start, stop
_LONGEST = "~longest"  # on the first machine of each segment that was split: the length of its longest open bucket
_SPLITTER = "~splitter"
_OVERSAMPLING = 16
_UNLUCKY = 2  # a bucket of the longest segment is seldom this many times its due
_MOST_BUCKETS, _MOST_COUNTS = 1024, 2**22  # of a segment, and of all machines: the emulator pays for each
_SPARE_CHUNKS = 4  # An inbox that holds so many chunks can take a short segment beside its own.
_UNKNOWN = -1  # rows, before the first level has counted them
_PLACES = 2**20  # where the first level samples a machine, however many rows it has
LEAST_SCRATCH = 28  # words that a sort by up to three words needs on a machine


class _Sort(NamedTuple):
    table: str
    rows: int
    keys: tuple[str, ...]


class _MayBeSorted(Exception):
    """The first sample of the rows does not show that they are out of order."""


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
        survey_width = 2 + 2 * width_of(table, *keys)
        if 4 * survey_width > tree.room(job.words):  # too wide to compare on the way up a tree
            return sort_in_levels(table, keys)
        if survey_width * job.machines > tree.room(job.words):  # The survey takes several rounds.
            with suppress(_MayBeSorted):
                return sort_in_levels(table, keys, may_stop=True)
        rows, in_order, even = survey(table, *keys)
        if not in_order:
            return sort_in_levels(table, keys, rows)
        if not even:
            spread_evenly(table)
        return rows


def sort_in_levels(
    table: Table,
    keys: tuple[str, ...],
    rows: int = _UNKNOWN,
    confirm: Callable[[], bool] | None = None,
    may_stop: bool = False,
) -> int:
    """Like `sort`, without first checking whether the rows are already in order.

    A caller whose next rounds show anyway whether the rows are in order may pass those as `confirm`. After a level
    that is likely to be the last, they then take the place of the sort's own check. They must move no row.
    With `may_stop`, `_MayBeSorted` is raised after at most one round, unless that shows rows out of order.
    """
    job = table.job
    width = sum(table.widths().values())
    most = job.machines * (engine(job).held // width) if rows == _UNKNOWN else rows
    plan = _Sort(table.name, _UNKNOWN, keys)
    job.compute(_sort_here, plan)
    if most > _short_length(job, width, most):
        job.compute(_begin)
        rows = _sort_long(table, plan, most, confirm, may_stop)
        job.compute(_end)
        return rows
    if job.machines > 1:
        exchange(job, "gather", _gather_all, plan)
        exchange(job, "return", _return_all, plan)
        job.compute(keep_inbox, table.name)
    return rows if rows != _UNKNOWN else int(total(job, _count, table.name))


def _short_length(job: Job, width: int, rows: int) -> int:
    """Return the most rows that are sorted on one machine."""
    if job.machines == 1:
        return rows
    return max(1, min(tree.room(job.words) // width, max(rows // job.machines // 4, 4096)))


def _sort_long(table: Table, plan: _Sort, most: int, confirm: Callable[[], bool] | None, may_stop: bool) -> int:
    """Run the levels on a table of at most `most` rows, and return its number of rows."""
    job = table.job
    key_width = width_of(table, *plan.keys)
    width = sum(table.widths().values())
    short = _short_length(job, width, most)

    def split(machines: int, longest: int, may_stop: bool = False) -> Net:
        net = _choose_net(job, (key_width, width), machines, -(-longest // short), most < 2**31)
        _count_in_buckets(job, plan, net, key_width, may_stop)
        return net

    chunk = -(-most // job.machines)
    can_gather_early = _SPARE_CHUNKS * chunk <= short == tree.room(job.words) // width
    if can_gather_early:
        short -= chunk
    net = split(job.machines, most, may_stop)
    _move(job, plan, net, short)
    table.widths()
    rows, longest = read_root(job, _first_counts)  # Every machine has seen the first level's counts.
    plan = plan._replace(rows=rows)
    segments = 1  # at most, that a level splits
    is_last = False
    while longest > short:
        segments *= net.entries
        net = split(min(job.machines, longest // max(1, rows // job.machines) + 2), longest)
        is_last = _UNLUCKY * longest <= short * net.entries  # unless the draw was unlucky
        if is_last and can_gather_early:
            _move_and_sort_short(job, plan, net, short)
        else:
            _move(job, plan, net, short)
            if is_last:
                _sort_short(job, plan)
        if is_last and confirm and confirm():
            break
        longest = _longest_open(job, min(segments, rows // short))
    if not is_last:
        _sort_short(job, plan)
    return rows


def _move(job: Job, plan: _Sort, net: Net, short: int) -> None:
    exchange(job, "move", _send_buckets, plan, net, short, False)
    job.compute(_arrive, plan)


def _move_and_sort_short(job: Job, plan: _Sort, net: Net, short: int) -> None:
    """Do what `_move` and `_sort_short` do, in two rounds instead of three."""
    exchange(job, "move", _send_buckets, plan, net, short, True)
    exchange(job, "return", _return_surplus, plan)
    job.compute(_take_returned, plan)


def _sort_short(job: Job, plan: _Sort) -> None:
    exchange(job, "gather", _gather_short, plan)
    exchange(job, "return", _return_sorted, plan)
    job.compute(_replace_short, plan)


def _longest_open(job: Job, segments: int) -> int:
    """Return the length of the longest segment that is left, after a level that split at most so many."""
    if segments > tree.room(job.words):
        return int(total(job, _longest_buckets, op="max"))
    exchange(job, "total", _report_longest)
    return int(read_root(job, _longest_reported))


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


def _count_in_buckets(job: Job, plan: _Sort, net: Net, key_width: int, may_stop: bool) -> None:
    """Choose each long segment's splitters, and add up the rows of each bucket over the segment's machines."""
    samples = max(2, min(tree.room(job.words) // key_width, _OVERSAMPLING * net.entries))
    splitters = net._replace(entries=net.entries - 1)
    copies = (samples // job.machines + 2) * splitters.entries * key_width
    to_hosts = plan.rows == _UNKNOWN and net.levels and net.entries <= job.machines and copies <= tree.room(job.words)
    if to_hosts:
        exchange(job, "sample", _send_samples_to_hosts, plan, samples, splitters)
        job.compute(_choose_own_splitter, splitters)
    if may_stop and not (to_hosts and _is_sample_out_of_order(job)):
        job.compute(_end)
        raise _MayBeSorted
    if to_hosts:
        wide.broadcast_from_hosts(job, splitters, _own_splitter)
    else:
        exchange(job, "sample", _send_samples, plan, samples)
        wide.broadcast(job, splitters, key_width, _choose_splitters, net.entries)
    wide.scan(job, net, _count_buckets, plan, splitters)


def _is_sample_out_of_order(job: Job) -> bool:
    job.table(_SPLITTER).widths()  # All machines must take their inboxes before the root is read.
    return bool(read_root(job, _was_out_of_order))


def _was_out_of_order(block: Block) -> bool:
    return bool(block[_SPLITTER]["out_of_order"][0])


def _end(block: Block) -> None:
    block.drop(_OPEN, _SHORT, _LONGEST, _SPLITTER)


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
    block.drop(_LONGEST)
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


def _choose_own_splitter(block: Block, net: Net) -> None:
    """Store on each host its splitter, and whether the sample arrived out of order."""
    inbox = block.receive()
    hosts = wide.hosts(net, block.machines) - block.first
    sample = inbox["sample"]
    entries = np.flatnonzero((hosts >= 0) & (hosts < block.count))
    hosts = hosts[entries]
    splitters = np.zeros((len(hosts), sample.shape[1]), np.int64)
    if len(sample):
        ranks = inbox.counts[hosts] * (entries + 1) // (net.entries + 1)
        splitters = sample[stable_order(inbox.offsets, sample)[inbox.offsets[hosts] + ranks]]
    columns = {"splitter": splitters, "out_of_order": out_of_order(inbox.offsets, sample)[hosts]}
    block[_SPLITTER] = Rows(np.searchsorted(hosts, np.arange(block.count + 1)), columns)


def _own_splitter(block: Block) -> np.ndarray:
    return block.tables.pop(_SPLITTER)["splitter"]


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
    to: np.ndarray,
    first_rows: np.ndarray,
    counts: np.ndarray,
    positions: np.ndarray,
    whole: np.ndarray,
    rows: int,
    machines: int,
) -> None:
    """Address each bucket's rows to consecutive positions, or if it stays `whole`, all to the first position."""
    for piece in range(len(counts)):
        row = first_rows[piece]
        for bucket in range(counts.shape[1]):
            count = counts[piece, bucket]
            if count:
                address(to, row, 1 if whole[piece, bucket] else count, positions[piece, bucket], rows, machines)
                for other in range(row + 1, row + count if whole[piece, bucket] else row):
                    to[other] = to[row]
                row += count


def _send_buckets(block: Block, plan: _Sort, net: Net, short: int, gathers: bool) -> Outbox:
    """Send each row to its bucket's positions. With `gathers`, a short segment's rows all go to its first machine."""
    pieces = block[_OPEN]
    kept = block.tables.pop("~counts")
    before, totals = wide.scanned(block, net)
    counts = np.zeros(totals.shape, np.int64)
    counts.ravel()[pieces.offsets[kept.owners()] * net.entries + (kept["count"] >> 32)] = kept["count"] & tree.LOW
    stop = pieces["start"][:, None] + np.cumsum(totals, axis=1)
    start = stop - totals
    rows = int(stop[0, -1]) if plan.rows == _UNKNOWN else plan.rows
    unfinished = np.unpackbits(pieces["finished"].view(np.uint8), axis=1, count=net.entries) == 0
    whole = unfinished & (totals <= short) & gathers
    to = block[plan.table].owners()
    to += block.first
    _address_buckets(to, _extents(block, plan)[0], counts, start + before * ~whole, whole, rows, block.machines)
    if gathers:
        earlier, lengths = _short_rows(block, plan)
        to[earlier] = np.repeat(block[_SHORT]["span"] >> 32, lengths)
    _note_longest(block, start, stop, unfinished, rows, is_first_level=plan.rows == _UNKNOWN)
    _open_buckets(block, start, stop, unfinished, rows, short)
    return move(block, plan.table, to)


def _note_longest(
    block: Block, start: np.ndarray, stop: np.ndarray, unfinished: np.ndarray, rows: int, is_first_level: bool
) -> None:
    pieces = block[_OPEN]
    firsts = np.flatnonzero(pieces["span"] >> 32 == pieces.owners() + block.first)
    start = start[firsts]
    stop = stop[firsts]
    across = unfinished[firsts] & (chunk_of(start, rows, block.machines) < chunk_of(stop - 1, rows, block.machines))
    columns = {"value": ((stop - start) * across).max(axis=1, initial=0)}
    if is_first_level:
        columns["rows"] = np.full(len(firsts), rows)
    block[_LONGEST] = Rows(pieces.offsets_among(firsts), columns)


def _open_buckets(
    block: Block, start: np.ndarray, stop: np.ndarray, unfinished: np.ndarray, rows: int, short: int
) -> None:
    """Make the unfinished buckets that cross a machine's ends its long or short pieces."""
    pieces = block[_OPEN]
    bounds = bounds_of(block, rows)
    begin = bounds[pieces.owners(), None]
    end = bounds[pieces.owners() + 1, None]
    crossing = unfinished & (((start < begin) & (stop > begin)) | ((start < end) & (stop > end)))
    start = start[crossing]
    stop = stop[crossing]
    offsets = offsets_of(crossing.sum(axis=1))[pieces.offsets]
    span = tree.span_of(chunk_of(start, rows, block.machines), chunk_of(stop - 1, rows, block.machines))
    opened = Rows(offsets, {"span": span, "start": start, "stop": stop})
    block[_OPEN] = opened.select(stop - start > short, *opened)
    block[_SHORT] = stacked(block[_SHORT], opened.select(stop - start <= short, *opened))
    sort_rows(block[_SHORT], ("start",))


def _arrive(block: Block, plan: _Sort) -> None:
    keep_inbox(block, plan.table)
    _sort_here(block, plan)


def _first_counts(block: Block) -> list[int]:
    return [int(block[_LONGEST][column][0]) for column in ("rows", "value")]


def _longest_buckets(block: Block) -> Rows:
    return block.tables.pop(_LONGEST)


def _report_longest(block: Block) -> Outbox:
    return move(block, _LONGEST, np.zeros(len(block[_LONGEST]), np.int32))


def _longest_reported(block: Block) -> int:
    return int(block.receive()["value"].max(initial=0))


def _return_surplus(block: Block, plan: _Sort) -> Outbox:
    """Sort the rows that arrived, and pass on those of the short segment that starts here and belong further on."""
    inbox = block.receive()
    sort_rows(inbox, plan.keys)
    pieces = block[_SHORT]
    ends = bounds_of(block, plan.rows)[1:]
    firsts = np.flatnonzero(pieces["span"] >> 32 == pieces.owners() + block.first)
    machines = pieces.owners()[firsts]
    surplus = np.zeros(block.count, np.int64)
    surplus[machines] = pieces["stop"][firsts] - ends[machines]
    stays = inbox.places() < (inbox.counts - surplus)[inbox.owners()]
    block[plan.table] = inbox.select(stays, *inbox)
    block[_SHORT] = pieces.select(firsts[:0], *pieces)
    leaving = inbox.select(~stays, *inbox)
    to = addresses_from(leaving.offsets, ends, plan.rows, block.machines)
    return Outbox(leaving.offsets, to, dict(leaving.items()))


def _take_returned(block: Block, plan: _Sort) -> None:
    block[plan.table] = stacked(block.receive(), block[plan.table])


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
