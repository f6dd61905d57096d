"""Equal keys in a sorted table: whether they go on across a machine's edge, and keeping one row of each."""

import numpy as np

from mpcsim.primitives.balance import balance
from mpcsim.primitives.order import comes_before, key_matrix, run_starts
from mpcsim.primitives.sort import sort
from mpcsim.runtime.block import Block
from mpcsim.runtime.job import Table, exchange, primitive
from mpcsim.runtime.post import Outbox


@primitive("distinct")
def distinct(table: Table, *keys: str, then: str | None = None) -> int:
    """Sort a table and keep one row of each key: the first, or the least in column `then`. Returns the rows kept."""
    sort(table, *keys, *([then] if then else []))
    with table.job.stage("distinct"):
        exchange(table.job, "neighbour", send_last_key, table.name, keys)
        table.job.compute(_drop_repeats, table.name, keys)
        return balance(table)


def send_last_key(block: Block, table: str, keys: tuple[str, ...]) -> Outbox:
    """Send the key of each machine's last row to the next machine. The table must be balanced."""
    rows = block[table]
    senders = np.flatnonzero((rows.counts > 0) & (block.ids() < block.machines - 1))
    last = rows.select(rows.offsets[senders + 1] - 1, *keys)
    return Outbox(last.offsets, senders + block.first + 1, {"key": key_matrix(last, keys)})


def continued(block: Block, table: str, keys: tuple[str, ...]) -> tuple[np.ndarray, np.ndarray]:
    """After `send_last_key`, return whether each machine's first row has the key of the row before it, and whether it
    is in order.
    """
    inbox = block.receive()
    rows = block[table]
    same = np.zeros(block.count, bool)
    in_order = (rows.counts == 0) | (block.ids() == 0)
    both = np.flatnonzero((inbox.counts > 0) & (rows.counts > 0))
    first = key_matrix(rows.select(rows.offsets[both], *keys), keys)
    last = inbox["key"][inbox.offsets[both]]
    same[both] = (first == last).all(axis=1)
    in_order[both] = ~comes_before(first, last)
    return same, in_order


def _drop_repeats(block: Block, table: str, keys: tuple[str, ...]) -> None:
    rows = block[table]
    keep = run_starts(rows.offsets, key_matrix(rows, keys))
    keep[rows.offsets[:-1][continued(block, table, keys)[0]]] = False
    if not keep.all():
        block[table] = rows.select(keep, *rows)
