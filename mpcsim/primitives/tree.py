"""Combine a value over spans of consecutive machines: the mechanism behind scans and split keys.

A *piece* is one machine's part in a span. A table of pieces has the columns `span` (first machine << 32 |
last machine) and `value`. Spans overlap only at their ends, so a machine has at most two pieces.

A span is cut evenly into groups, those into groups again, and so on. Working upward, each piece hears the value of
every other part of its group, from one member of that part. So all of them know the result when the top is
reached, with no way back down, and all combine the same values in the same order. Addresses follow from the span.
"""

from typing import NamedTuple

import numpy as np

from mpcsim.primitives.combine import Op, combined, fold
from mpcsim.runtime.block import Block, offsets_of
from mpcsim.runtime.compiled import compiled
from mpcsim.runtime.job import Job, exchange, primitive
from mpcsim.runtime.post import Outbox, take

LOW = 2**32 - 1
MAX_FAN = 128  # a piece sends this many messages, and the emulator pays for each


class Tree(NamedTuple):
    pieces: str
    fan: int
    scans: int = 0  # 1 also finds each piece's `before`, and 2 its `after` too


def room(words: int) -> int:
    """Return the words that a primitive may send or receive in a round, beside the broadcast of its steps.

    The result fits 32 bits, because fan-ins and row counts that follow from it meet 32-bit columns.
    """
    return min(words - min(32, words // 4), 2**31 - 1)


def fan_for(words: int, width: int, pieces: int = 2) -> int:
    """Choose the tree's fan-out.

    A piece sends one message to each other part, or two where parts differ in size, so this allows for 1.5 times the
    messages, or twice on tiny machines.
    """
    others = room(words) // (pieces * width)
    return min(MAX_FAN, 1 + max(1, others * 2 // 3 if others > 12 else others // 2))


@compiled
def depth(leaves: int, fan: int) -> int:
    levels = 0
    reach = 1
    while reach < leaves:
        levels += 1
        reach = reach * fan
    return levels


@compiled
def least_fan(leaves: int, levels: int) -> int:
    fan = max(1, int(leaves ** (1 / levels)))
    return fan + (fan**levels < leaves)


@compiled
def part_at(place: int, leaves: int, parts: int) -> int:
    """Return which of so many equal parts holds a place. Part i begins at `i * leaves // parts`."""
    return ((place + 1) * parts - 1) // leaves


def span_of(first: np.ndarray | int, last: np.ndarray | int) -> np.ndarray:
    return np.asarray(first, np.int64) << 32 | last


def combine(job: Job, tree: Tree, op: Op, longest: int) -> None:
    """Give each piece the combined `value` of its span, in `depth(longest, fan)` rounds. It stores nothing more."""
    if tree.scans:
        job.compute(_begin_scans, tree)
    for level in range(depth(longest, tree.fan)):
        exchange(job, "merge", _tell, tree, level)
        job.compute(_hear, tree, level, op)


def _begin_scans(block: Block, tree: Tree) -> None:
    for name in ("before", "after")[: tree.scans]:
        block[tree.pieces][name] = np.zeros_like(block[tree.pieces]["value"])


@compiled
def _groups(span: np.ndarray, machine: np.ndarray, fan: int, level: int) -> np.ndarray:
    """Return, for each piece, the number of parts of its span at this level, the first and the end of its group among
    them, and its own part.
    """
    result = np.zeros((len(span), 4), np.int64)
    known = -1
    parts = 0
    groups = 0
    for piece in range(len(span)):
        leaves = (span[piece] & LOW) - (span[piece] >> 32) + 1
        place = machine[piece] - (span[piece] >> 32)
        if leaves != known:
            levels = depth(leaves, fan)
            known = leaves
            parts = 0
            if level < levels:
                groups = least_fan(leaves, levels) ** (levels - 1 - level)
                parts = groups * least_fan(leaves, levels) if level else leaves
        if parts:
            group = part_at(place, leaves, groups)
            result[piece, 0] = parts
            result[piece, 3] = part_at(place, leaves, parts)
            result[piece, 1] = group * parts // groups
            result[piece, 2] = (group + 1) * parts // groups
    return result


@compiled
def _listeners(span: np.ndarray, machine: np.ndarray, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the addresses of the pieces' messages, and how many messages each piece sends."""
    most = 0
    count = 0
    counts = np.zeros(len(span), np.int64)
    for piece in range(len(span)):
        most += 2 * (groups[piece, 2] - groups[piece, 1])
    to = np.empty(most, np.int32)
    for piece in range(len(span)):
        first = span[piece] >> 32
        parts = groups[piece, 0]
        own = groups[piece, 3]
        if not parts:
            continue
        leaves = (span[piece] & LOW) - first + 1
        began = count
        offset = machine[piece] - first - own * leaves // parts
        size = (own + 1) * leaves // parts - own * leaves // parts
        stop = groups[piece, 1] * leaves // parts
        for part in range(groups[piece, 1], groups[piece, 2]):
            start = stop
            stop = part + 1 if parts == leaves else (part + 1) * leaves // parts
            if part != own and start + offset < stop:
                to[count] = first + start + offset
                count += 1
            if stop - start > size and part % size == offset:
                to[count] = first + stop - 1
                count += 1
        counts[piece] = count - began
    return to[:count], counts


def _tell(block: Block, tree: Tree, level: int) -> Outbox:
    pieces = block[tree.pieces]
    span = pieces["span"]
    machine = pieces.owners() + block.first
    to, counts = _listeners(span, machine, _groups(span, machine, tree.fan, level))
    return Outbox(offsets_of(counts)[pieces.offsets], to, {"value": np.repeat(pieces["value"], counts, axis=0)})


def _hear(block: Block, tree: Tree, level: int, op: Op) -> None:
    pieces = block[tree.pieces]
    heard = block.receive()["value"]
    span = pieces["span"]
    machine = pieces.owners() + block.first
    groups = _groups(span, machine, tree.fan, level)
    rows = np.flatnonzero(groups[:, 2] - groups[:, 1] > 1)
    if not len(rows):
        return
    parts, first, end, own = groups[rows].T
    earlier = own - first
    later = end - own - 1
    leaves = (span[rows] & LOW) - (span[rows] >> 32) + 1
    starts = offsets_of(earlier + later)[:-1]
    place = machine[rows] - (span[rows] >> 32)
    if tree.scans:
        counts = np.stack([earlier, later], axis=1).ravel()
        folded = fold(heard, offsets_of(counts[counts > 0]), op)
        at = (np.cumsum(counts > 0) - 1).reshape(-1, 2)
        known = place > own * leaves // parts, place < (own + 1) * leaves // parts - 1
        for side, name in enumerate(("before", "after")[: tree.scans]):
            new = np.flatnonzero(counts[side::2])
            values = folded[at[new, side]]
            both = np.flatnonzero(known[side][new])
            heard_now = values[both]
            held = pieces[name][rows[new[both]]]
            values[both] = combined(held, heard_now, op) if side else combined(heard_now, held, op)
            pieces[name][rows[new]] = values
    order = _with_own(starts, earlier, len(heard))
    pieces["value"][rows] = fold(
        take(np.concatenate([heard, pieces["value"][rows]]), order), offsets_of(end - first), op
    )


@compiled
def _with_own(starts: np.ndarray, earlier: np.ndarray, heard: int) -> np.ndarray:
    """Return the permutation that inserts each piece's own value, which is stored after the received ones, at its place
    among them.
    """
    order = np.empty(heard + len(starts), np.int32)
    for piece in range(len(starts)):
        own = starts[piece] + earlier[piece]
        for row in range(starts[piece], starts[piece + 1] if piece + 1 < len(starts) else heard):
            order[row + piece + (row >= own)] = row
        order[own + piece] = heard + piece
    return order


@primitive("prefix_sum")
def scan_machines(job: Job, op: Op, width: int = 1, scans: int = 1) -> None:
    """Scan the one span of all machines, whose pieces a kernel made with `every_machine`."""
    combine(job, Tree("~scan", fan_for(job.words, width, pieces=1), scans), op, job.machines)


def every_machine(block: Block, value: np.ndarray) -> None:
    block["~scan"] = block.one_each(span=np.full(block.count, block.machines - 1, np.int64), value=value)


def scanned(block: Block) -> tuple[np.ndarray, np.ndarray]:
    """Return the combined value of the machines before each machine, and the total. Call this after `scan_machines`."""
    pieces = block.tables.pop("~scan")
    return pieces["before"], pieces["value"]


def merge(job: Job, keys: str, op: Op, width: int, longest: int, scan: bool = False) -> None:
    """Combine the values of the pieces of each key that spans several machines."""
    combine(job, Tree(f"{keys}.split", fan_for(job.words, width), int(scan)), op, longest)


def merge_column(job: Job, keys: str, column: str, op: Op, width: int, longest: int) -> None:
    if longest > 1:
        job.compute(_to_pieces, keys, column)
        merge(job, keys, op, width, longest)
        job.compute(_from_pieces, keys, column)


def _to_pieces(block: Block, name: str, column: str) -> None:
    pieces = block[f"{name}.split"]
    pieces["value"] = block[name][column][pieces["key"]]


def _from_pieces(block: Block, name: str, column: str) -> None:
    pieces = block[f"{name}.split"]
    block[name][column][pieces["key"]] = pieces.pop("value")
