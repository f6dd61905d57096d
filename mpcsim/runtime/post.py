"""Carry one round's messages from block to block: one parcel for each pair of actors.

A machine receives rows in order of sender, and from one sender in the order sent. The address of a row
is not a word, and the receiver does not see it.
"""

from typing import NamedTuple

import numpy as np

from mpcsim.runtime.block import Block, Letter, Rows, offsets_of
from mpcsim.runtime.compiled import compiled
from mpcsim.runtime.kernel_cache import cache_of
from mpcsim.runtime.shape import chunk_of

_STRIDE = 64  # addresses compared at once, within a long run


class Outbox(NamedTuple):
    """The rows that a block sends.

    `offsets` divides `columns` among the sending machines, and row i goes to machine `to[i]`.
    """

    offsets: np.ndarray
    to: np.ndarray
    columns: dict[str, np.ndarray]


class Letters(NamedTuple):
    """The messages of Python steps, as (sender's place in the block, receiver, letter), in order of sender."""

    items: list[tuple[int, int, Letter]]


class Parcel(NamedTuple):
    to: np.ndarray | None  # left out when the receiving actor carries one machine
    columns: dict[str, np.ndarray]
    letters: list[tuple[int, Letter]] | None = None

    def size(self) -> int:
        """Return the approximate size in bytes."""
        arrays = sum(column.nbytes for column in self.columns.values()) + (0 if self.to is None else self.to.nbytes)
        return arrays + sum(len(letter.data) for _, letter in self.letters or ())


class Posted(NamedTuple):
    sent: np.ndarray  # words, by machine of the block
    addressed: np.ndarray  # words, by machine of the job
    parcels: list[Parcel]  # by actor


@compiled
def _all_equal(to: np.ndarray, start: int, machine: int) -> bool:
    differences = np.int32(0)
    for i in range(_STRIDE):
        differences |= to[np.uint64(start + i)] ^ np.int32(machine)
    return bool(differences == 0)


@compiled
def _survey(to: np.ndarray, actor_of: np.ndarray) -> tuple[np.ndarray, bool]:
    """Count the rows for each machine, and find whether they are already in order of actor."""
    counts = np.zeros(len(actor_of), np.int64)
    ordered = True
    last = 0
    i = 0
    while i < len(to):
        machine = to[i]
        j = i + 1
        if machine < 0 or machine >= len(actor_of):
            raise ValueError("a message is addressed to a machine that does not exist")
        while j < len(to) and to[j] == machine:
            j += 1
            while j - i >= _STRIDE and j + _STRIDE <= len(to) and _all_equal(to, j, machine):
                j += _STRIDE
        counts[machine] += j - i
        ordered &= actor_of[machine] >= last
        last = actor_of[machine]
        i = j
    return counts, ordered


@compiled
def _stable_order(keys: np.ndarray, bucket_of: np.ndarray, starts: np.ndarray) -> np.ndarray:
    order = np.empty(len(keys), np.uint32)
    cursor = starts.copy()
    for i in range(len(keys)):
        bucket = bucket_of[keys[i]]
        order[cursor[bucket]] = i
        cursor[bucket] += 1
    return order


@compiled
def _take(column: np.ndarray, order: np.ndarray) -> np.ndarray:
    result = np.empty(len(order), column.dtype)
    for i in range(len(order)):
        result[i] = column[order[i]]
    return result


@compiled
def _count_rows(
    offsets: np.ndarray, to: np.ndarray, senders: np.ndarray, group_of: np.ndarray, counts: np.ndarray
) -> None:
    for place, sender in enumerate(senders):
        for row in range(offsets[place], offsets[place + 1]):
            counts[sender, group_of[to[row]]] += 1


def _width(outbox: Outbox) -> int:
    return sum(column.shape[1] if column.ndim == 2 else 1 for column in outbox.columns.values())


def take(column: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Return `column[order]` for indices that are known to be in range, without widening them to 64 bits."""
    if column.ndim == 2 or len(order) < 4096:
        return np.take(column, order, axis=0)
    bits = np.ascontiguousarray(column).view(f"u{column.itemsize}")
    return _take(bits, order.view(np.uint32) if order.itemsize == 4 else order).view(column.dtype)


def is_compiled() -> bool:
    """Return whether the kernel that every round needs is on disk, or cannot be kept there at all."""
    cache = cache_of(_survey)
    return cache is None or cache.holds_any()


class Post:
    """Sorts one actor's outgoing messages into a parcel for each actor, and its incoming parcels into inboxes."""

    def __init__(self, starts: np.ndarray, actor: int, traffic_groups: int = 0) -> None:
        self.groups = traffic_groups
        self.group_of = chunk_of(np.arange(starts[-1]), int(starts[-1]), traffic_groups) if traffic_groups else None
        self.starts = starts
        self.actor = actor
        self.actor_of = np.repeat(np.arange(len(starts) - 1, dtype=np.int32), np.diff(starts))
        self.place_of = (np.arange(starts[-1]) - starts[self.actor_of]).astype(np.int32)

    def send(self, outbox: Outbox | Letters) -> Posted:
        if isinstance(outbox, Letters):
            return self._send_letters(outbox)
        to = np.ascontiguousarray(outbox.to, np.int32)
        columns = outbox.columns
        if {len(to), *map(len, columns.values())} != {outbox.offsets[-1]}:
            raise ValueError("an outbox needs one address for each row")
        width = _width(outbox)
        counts, ordered = _survey(to, self.actor_of)
        cuts = offsets_of(np.add.reduceat(counts, self.starts[:-1]))
        if not ordered:
            order = _stable_order(to, self.actor_of, cuts)
            to = take(to, order)
            columns = {name: take(column, order) for name, column in columns.items()}
        parcels = [
            Parcel(to[a:b] if size > 1 else None, {name: column[a:b] for name, column in columns.items()})
            for a, b, size in zip(cuts[:-1], cuts[1:], np.diff(self.starts), strict=True)
        ]
        return Posted((outbox.offsets[1:] - outbox.offsets[:-1]) * width, counts * width, parcels)

    def traffic(self, outbox: Outbox | Letters) -> tuple[np.ndarray, np.ndarray] | None:
        """Return the cells that this actor adds to the flattened matrix of senders by receivers, and their words."""
        if self.group_of is None:
            return None
        senders = self.group_of[self.starts[self.actor] : self.starts[self.actor + 1]]
        words = np.zeros((self.groups, self.groups), np.int64)
        if isinstance(outbox, Letters):
            for place, to, letter in outbox.items:
                words[senders[place], self.group_of[to]] += letter.words
        else:
            _count_rows(outbox.offsets, np.ascontiguousarray(outbox.to, np.int32), senders, self.group_of, words)
            words *= _width(outbox)
        cells = np.flatnonzero(words)
        return cells, words.ravel()[cells]

    def _send_letters(self, outbox: Letters) -> Posted:
        sent = np.zeros(self.starts[self.actor + 1] - self.starts[self.actor], np.int64)
        addressed = np.zeros(len(self.actor_of), np.int64)
        bags: list[list[tuple[int, Letter]]] = [[] for _ in self.starts[1:]]
        for place, to, letter in outbox.items:
            sent[place] += letter.words
            addressed[to] += letter.words
            bags[self.actor_of[to]].append((to, letter))
        return Posted(sent, addressed, [Parcel(None, {}, bag) for bag in bags])

    def deliver(self, block: Block, parcels: list[Parcel]) -> None:
        """Put the parcels from every actor, in order of actor, into the block's inbox."""
        if parcels[0].letters is not None:
            for parcel in parcels:
                for machine, letter in parcel.letters or ():
                    block.letters.setdefault(machine - block.first, []).append(letter)
            return
        columns = {name: np.concatenate([parcel.columns[name] for parcel in parcels]) for name in parcels[0].columns}
        if block.count == 1:
            block.inbox = Rows(np.array([0, len(next(iter(columns.values())))]), columns)
            return
        to = np.concatenate([parcel.to for parcel in parcels if parcel.to is not None])
        counts, ordered = _survey(to, self.place_of)
        offsets = offsets_of(counts[block.first : block.first + block.count])
        if not ordered:
            order = _stable_order(to, self.place_of, offsets)
            columns = {name: take(column, order) for name, column in columns.items()}
        block.inbox = Rows(offsets, columns)
