"""Broadcast and scan a vector of up to S/2 words over spans of machines, at a fan-in of up to S.

`tree` sends the whole vector to each part, so its fan-in falls as the vector grows. Here each member of a group
*hosts* a few entries, for all of the group's parts, and no machine gets much more than one vector. Every load follows
from the shape alone. A span's last machine hosts nothing, since it may host for the next span.
"""

from typing import NamedTuple

import numpy as np

from mpcsim.primitives import tree
from mpcsim.primitives.combine import sums_before
from mpcsim.primitives.tree import LOW, least_fan, part_at
from mpcsim.runtime.block import Block, Rows, offsets_of
from mpcsim.runtime.compiled import compiled
from mpcsim.runtime.job import Job, Kernel, exchange
from mpcsim.runtime.post import Outbox

PIECES = "~open"  # the table of pieces, as in `tree`


class Net(NamedTuple):
    entries: int
    levels: int  # 0 goes by `tree`, which is faster for a short vector
    longest: int
    packed: bool  # whether two counts fit one word


def broadcast(job: Job, net: Net, width: int, produce: Kernel, *arguments: object) -> None:
    """Send the vector of each span's first piece to all its pieces.

    `produce` returns a vector for each piece, with `width` words in an entry.
    """
    if not net.levels:
        job.compute(_hold, produce, *arguments)
        return tree.combine(job, tree.Tree(PIECES, tree.fan_for(job.words, net.entries * width)), "sum", net.longest)
    exchange(job, "scatter", _scatter, net, produce, *arguments)
    for level in reversed(range(net.levels)):
        exchange(job, "down", _down, net, level)


def hosts(net: Net, machines: int) -> np.ndarray:
    """Return the machine that holds each entry at the top level, for the span of all machines."""
    return np.arange(net.entries) * (machines - 1) // net.entries


def broadcast_from_hosts(job: Job, net: Net, produce: Kernel, *arguments: object) -> None:
    """Like `broadcast` with one round less. `produce` returns the entries that the block's `hosts` hold."""
    exchange(job, "down", _down_from, net, produce, *arguments)
    for level in reversed(range(net.levels - 1)):
        exchange(job, "down", _down, net, level)


def received(block: Block, net: Net) -> np.ndarray:
    """Return each piece's vector. Call this in the step after `broadcast`."""
    if not net.levels:
        return block[PIECES].pop("value")
    values = block.receive()["value"]
    return values.reshape(len(block[PIECES]), net.entries * values.shape[1])


def scan(job: Job, net: Net, produce: Kernel, *arguments: object) -> None:
    """Add up the vectors of counts that `produce` gives, one for each piece."""
    if not net.levels:
        job.compute(_hold, produce, *arguments)
        return tree.combine(job, tree.Tree(PIECES, tree.fan_for(job.words, net.entries), 1), "sum", net.longest)
    exchange(job, "up", _from_leaves, net, produce, *arguments)
    for level in range(net.levels):
        exchange(job, "up" if level + 1 < net.levels else "down", _up, net, level)
    for level in reversed(range(net.levels - 1)):
        exchange(job, "down", _down, net, level)


def scanned(block: Block, net: Net) -> tuple[np.ndarray, np.ndarray]:
    """Return, for each piece, the sum over the earlier pieces of its span and over all of them.

    Call this in the step after `scan`.
    """
    if not net.levels:
        return block[PIECES].pop("before"), block[PIECES].pop("value")
    values = received(block, net)
    return (values & LOW, values >> 32) if net.packed else (values[:, ::2], values[:, 1::2])


def _hold(block: Block, produce: Kernel, *arguments: object) -> None:
    block[PIECES]["value"] = produce(block, *arguments)


@compiled
def _group(span: int, machine: int, levels: int, level: int) -> tuple[int, int, int, int, int]:
    """Return a machine's group at a level: its first machine and size, the span's number of parts, and the group's
    first part and end.
    """
    first = span >> 32
    hosts = (span & LOW) - (span >> 32)
    fan = least_fan(hosts, levels)
    groups = min(hosts, fan ** (levels - 1 - level))
    parts = min(hosts, fan ** (levels - level))
    group = part_at(min(machine - first, hosts - 1), hosts, groups)
    start = group * hosts // groups
    stop = (group + 1) * hosts // groups
    end = part_at(stop - 1, hosts, parts) + 1 + (level == 0 and stop == hosts)  # the span's last machine is a leaf too
    return first + start, stop - start, parts, part_at(start, hosts, parts), end


@compiled
def _hosted(span: np.ndarray, machine: np.ndarray, entries: int, levels: int, level: int) -> np.ndarray:
    """Return, for each piece, the first and the end of the entries that it hosts, and its group's number of parts."""
    result = np.zeros((len(span), 3), np.int64)
    for piece in range(len(span)):
        if machine[piece] < span[piece] & LOW:
            start, size, _, first, end = _group(span[piece], machine[piece], levels, level)
            result[piece, 0] = ((machine[piece] - start) * entries + size - 1) // size
            result[piece, 1] = ((machine[piece] - start + 1) * entries + size - 1) // size
            result[piece, 2] = end - first
    return result


@compiled
def _upward(span: np.ndarray, machine: np.ndarray, own: np.ndarray, count: int, shape: tuple[int, ...]) -> np.ndarray:
    """Return the machines that host each piece's entries at a level."""
    entries, levels, level = shape
    to = np.empty(count, np.int32)
    count = 0
    for piece in range(len(span)):
        start, size, _, _, _ = _group(span[piece], machine[piece], levels, level)
        for entry in range(own[piece, 0], own[piece, 1]):
            to[count] = start + entry * size // entries
            count += 1
    return to


@compiled
def _downward(
    span: np.ndarray, machine: np.ndarray, own: np.ndarray, count: int, shape: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """Return, for each host, part and entry, the machine that has that entry in that part, and the entry's row among
    all hosted entries.
    """
    entries, levels, level = shape
    to = np.empty(count, np.int32)
    rows = np.empty(count, np.int32)
    count = row = 0
    for piece in range(len(span)):
        _, _, parts, first, end = _group(span[piece], machine[piece], levels, level)
        hosts = (span[piece] & LOW) - (span[piece] >> 32)
        for part in range(first, end if own[piece, 1] > own[piece, 0] else first):
            start = part * hosts // parts
            stop = (part + 1) * hosts // parts
            for entry in range(own[piece, 0], own[piece, 1]):
                to[count] = (span[piece] >> 32) + start + (entry * (stop - start) // entries if level else 0)
                rows[count] = row + entry - own[piece, 0]
                count += 1
        row += own[piece, 1] - own[piece, 0]
    return to, rows


def _where(block: Block) -> tuple[np.ndarray, np.ndarray]:
    return block[PIECES]["span"], block[PIECES].owners() + block.first


def _send_up(block: Block, net: Net, level: int, own: np.ndarray, values: np.ndarray) -> Outbox:
    to = _upward(*_where(block), own, len(values), (net.entries, net.levels, level))
    return Outbox(offsets_of(own[:, 1] - own[:, 0])[block[PIECES].offsets], to, {"value": values})


def _whole(net: Net, sending: np.ndarray) -> np.ndarray:
    return np.outer(sending, [0, net.entries, 0])


def _scatter(block: Block, net: Net, produce: Kernel, *arguments: object) -> Outbox:
    vectors = produce(block, *arguments)
    span, machine = _where(block)
    first = span >> 32 == machine
    values = vectors[first].reshape(-1, vectors.shape[1] // net.entries)
    return _send_up(block, net, net.levels - 1, _whole(net, first), values)


def _from_leaves(block: Block, net: Net, produce: Kernel, *arguments: object) -> Outbox:
    counts = produce(block, *arguments)
    return _send_up(block, net, 0, _whole(net, np.ones(len(counts), bool)), counts.ravel())


def _routes(block: Block, net: Net, level: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    own = _hosted(*_where(block), net.entries, net.levels, level)
    cuts = offsets_of((own[:, 1] - own[:, 0]) * own[:, 2])
    to, rows = _downward(*_where(block), own, int(cuts[-1]), (net.entries, net.levels, level))
    return own, cuts[block[PIECES].offsets], to, rows


def _up(block: Block, net: Net, level: int) -> Outbox:
    """Add up the counts, which arrive part by part.

    A host keeps the sum before each part, and at the top level it starts sending them down.
    """
    own, offsets, to, rows = _routes(block, net, level)
    totals = np.zeros(int((own[:, 1] - own[:, 0]).sum()), np.int64)
    before = sums_before(rows, block.receive()["value"], totals)
    if level + 1 < net.levels:
        block[f"~kept{level}"] = Rows(offsets, {"before": before})
        return _send_up(block, net, level + 1, own, totals)
    values = (before | totals[rows] << 32)[:, None] if net.packed else np.stack([before, totals[rows]], axis=1)
    return Outbox(offsets, to, {"value": values})


def _down_from(block: Block, net: Net, produce: Kernel, *arguments: object) -> Outbox:
    _, offsets, to, rows = _routes(block, net, net.levels - 1)
    return Outbox(offsets, to, {"value": produce(block, *arguments).take(rows, axis=0)})


def _down(block: Block, net: Net, level: int) -> Outbox:
    _, offsets, to, rows = _routes(block, net, level)
    values = block.receive()["value"].take(rows, axis=0)
    if f"~kept{level}" in block:
        values[:, 0] += block.tables.pop(f"~kept{level}")["before"]
    return Outbox(offsets, to, {"value": values})
