"""Combine values by key and tell every row the result, with no sort: a seeded hash says where a key's rows meet.

A machine first combines its own rows. Among many machines, the first stop of a key lies in the sender's own group of
about √M machines, so that no stop hears one key from more than that. Replies retrace the way, and need no key.
An unlucky hash would break a budget, so `route` allows this only where the chance is below `RISK`.
"""

import math

import numpy as np

from mpcsim.primitives import tree
from mpcsim.primitives.combine import sums_before
from mpcsim.primitives.order import number_keys, stable_order
from mpcsim.runtime.block import Block, Rows
from mpcsim.runtime.compiled import compiled, mix
from mpcsim.runtime.job import Job, Kernel, exchange, fullest
from mpcsim.runtime.post import Outbox, take

RISK = 2.0**-40
RANK = "rank"  # values are counts, and a row learns their sum over its key's earlier rows, and over all
LATEST = "latest"  # a row learns the last of its key's values whose first word is not 0, or else zeros


def route(job: Job, rows: int, width: int) -> tuple[int, ...]:
    """Into how many groups the machines are cut at each stop; empty if hashing is not safe.

    No machine starts with more than these `rows`, each of `width` words with its key. That is also the most that a
    stop expects, and each key brings it at most `copies`, so Chernoff's bound applies.
    """
    free = job.words - fullest(job) - 2 * rows
    most = min(tree.room(job.words) // (width + 1), free // 3)
    mean = max(rows, 1)
    if most <= mean:
        return ()
    for groups in ((1,), (math.isqrt(job.machines), 1)):
        copies = -(-job.machines // groups[0])
        if (most * math.log(most / mean) - most + mean) / copies > math.log(len(groups) * job.machines / RISK):
            return groups
    return ()


def meet(job: Job, groups: tuple[int, ...], op: str, produce: Kernel, *arguments: object) -> None:
    """Combine the values of equal keys on intermediate machines, in two rounds for each stop.

    `produce` returns rows of `key`, a key matrix, and `value`. The next step reads the results with `met`.
    """
    exchange(job, "ask", _set_out, groups[0], op, produce, *arguments)
    for stop in range(1, len(groups)):
        exchange(job, "ask", _pass_on, stop, groups[stop], op)
    exchange(job, "answer", _turn, op)
    for stop in reversed(range(1, len(groups))):
        exchange(job, "answer", _pass_back, stop)


def met(block: Block, stop: int = 0) -> np.ndarray:
    """Return the combined value for each row. Call this in the step after `meet`."""
    rows = block.tables.pop(f"~met{stop}")
    values = take(block.receive()["value"], rows["slot"])
    if "before" in rows:
        values[:, 0] += rows["before"]
    return values


@compiled
def _stops(keys: np.ndarray, machine: np.ndarray, machines: int, groups: int, seed: int) -> np.ndarray:
    to = np.empty(len(keys), np.int32)
    for row in range(len(keys)):
        hashed = seed
        group = tree.part_at(machine[row], machines, groups)
        for column in range(keys.shape[1]):
            hashed = mix(hashed, keys[row, column])
        first = group * machines // groups
        to[row] = first + hashed % ((group + 1) * machines // groups - first)
    return to


def _combined(rows: Rows, op: str) -> tuple[Rows, dict[str, np.ndarray]]:
    """Return each machine's distinct keys with their combined values, and for each row its `slot` among them and any
    `before`.
    """
    offsets, examples, slot = number_keys(rows.offsets, rows["key"])
    own = {"slot": slot}
    if op == RANK:
        own["before"] = sums_before(slot, rows["value"], values := np.zeros(len(examples), np.int64))
    else:
        known = np.flatnonzero(rows["value"][:, 0])
        chosen = np.full(len(examples), -1)
        np.maximum.at(chosen, slot[known], known)
        values = take(rows["value"], np.where(chosen < 0, examples, chosen))
    return Rows(offsets, {"key": take(rows["key"], examples), "value": values}), own


def _onward(block: Block, rows: Rows, stop: int, groups: int, op: str) -> Outbox:
    """Send the combined rows to the next stop, in order of address, which is the order in which the replies arrive."""
    slots, own = _combined(rows, op)
    sender = slots.owners() + block.first
    to = _stops(slots["key"], sender, block.machines, groups, block.seed)
    order = stable_order(slots.offsets, to[:, None])
    place = np.empty(len(slots), np.int32)
    place[order] = np.arange(len(slots), dtype=np.int32)
    block[f"~met{stop}"] = Rows(rows.offsets, own | {"slot": take(place, own["slot"])})
    if stop:
        block[f"~met{stop}"]["from"] = rows["from"]
    return Outbox(slots.offsets, take(to, order), {n: take(c, order) for n, c in slots.items()} | {"from": sender})


def _set_out(block: Block, groups: int, op: str, produce: Kernel, *arguments: object) -> Outbox:
    return _onward(block, produce(block, *arguments), 0, groups, op)


def _pass_on(block: Block, stop: int, groups: int, op: str) -> Outbox:
    return _onward(block, block.receive(), stop, groups, op)


def _turn(block: Block, op: str) -> Outbox:
    slots, own = _combined(inbox := block.receive(), op)
    values = take(slots["value"], own["slot"])
    values = np.stack([own["before"], values], axis=1) if op == RANK else values
    return Outbox(inbox.offsets, inbox["from"], {"value": values})


def _pass_back(block: Block, stop: int) -> Outbox:
    rows = block[f"~met{stop}"]
    return Outbox(rows.offsets, rows["from"], {"value": met(block, stop)})
