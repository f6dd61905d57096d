"""Spread a table's rows evenly over the machines, and address rows by their positions."""

import numpy as np

from mpcsim.primitives import tree
from mpcsim.primitives.aggregate import before_moving, keep_inbox, move, total, width_of
from mpcsim.primitives.order import comes_before, key_matrix, out_of_order
from mpcsim.runtime.block import Block
from mpcsim.runtime.compiled import compiled
from mpcsim.runtime.job import Table, engine, exchange, primitive
from mpcsim.runtime.post import Outbox
from mpcsim.runtime.shape import chunk_start

_UNEVEN, _UNSORTED = 1, 2


@primitive("balance")
def balance(table: Table) -> int:
    """Spread a table's rows evenly, keeping their order. Returns its rows.

    Takes a `total`, and unless the table is balanced already, a prefix sum and one more round.
    """
    job = table.job
    if table.name in engine(job).split_keys:
        before_moving(table, "balanced")
    rows, _, even = survey(table)
    if not even:
        spread_evenly(table)
    return rows


@primitive("balance")
def spread_evenly(table: Table) -> None:
    before_moving(table, "balanced")
    table.job.compute(_count_rows, table.name)
    tree.scan_machines(table.job, "sum")
    exchange(table.job, "balance", _send_to_positions, table.name)
    table.job.compute(keep_inbox, table.name)


def survey(table: Table, *keys: str) -> tuple[int, bool, bool]:
    """Find in one aggregation the number of rows, whether they are sorted by these keys, and whether they are evenly
    spread.
    """
    width = 2 + 2 * (width_of(table, *keys) if keys else 0)
    rows, flags = total(table.job, _describe, table.name, keys, op=_both, width=width, finish=_first_two)
    return rows, not flags & _UNSORTED, not flags & _UNEVEN


def _describe(block: Block, table: str, keys: tuple[str, ...]) -> np.ndarray:
    """Describe each machine's rows by their count; a word with the first and last machine's counts and two flags; and
    the first and last key.
    """
    rows = block[table]
    parts = [rows.counts[:, None], (rows.counts << 32 | rows.counts << 2)[:, None]]
    if keys:
        matrix = key_matrix(rows, keys)
        held = np.flatnonzero(rows.counts)
        parts[1][:, 0] |= _UNSORTED * out_of_order(rows.offsets, matrix)
        for ends in (rows.offsets[held], rows.offsets[held + 1] - 1):
            parts.append(np.zeros((block.count, matrix.shape[1]), np.int64))
            parts[-1][held] = matrix[ends]
    return np.concatenate(parts, axis=1)


def _both(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Merge two descriptions.

    Chunks are even if their sizes never rise, and the first has at most one row more than the last.
    """
    first = a[:, 1] >> 32
    last = (b[:, 1] & tree.LOW) >> 2
    middle = a.shape[1] // 2 + 1
    flags = (a[:, 1] | b[:, 1]) & 3 | _UNEVEN * (((a[:, 1] & tree.LOW) >> 2 < b[:, 1] >> 32) | (first > last + 1))
    if middle > 2:
        flags |= _UNSORTED * (comes_before(b[:, 2:middle], a[:, middle:]) & (a[:, 0] > 0) & (b[:, 0] > 0))
    keys = np.where(a[:, :1] > 0, a, b)[:, 2:middle], np.where(b[:, :1] > 0, b, a)[:, middle:]
    return np.column_stack([a[:, 0] + b[:, 0], first << 32 | last << 2 | flags, *keys])


def _first_two(values: np.ndarray) -> np.ndarray:
    return values[:2]


def _count_rows(block: Block, table: str) -> None:
    tree.every_machine(block, block[table].counts)


def bounds_of(block: Block, rows: int) -> np.ndarray:
    """Return the first position of each machine of the block, and the end of the last."""
    return chunk_start(np.arange(block.first, block.first + block.count + 1), rows, block.machines)


@compiled
def address(to: np.ndarray, row: int, count: int, position: int, rows: int, machines: int) -> None:
    """Address `count` rows from `row` on to the holders of the positions from `position` on."""
    size = rows // machines
    extra = rows % machines
    while count > 0:
        long = extra * (size + 1)
        machine = position // (size + 1) if position < long else extra + (position - long) // size
        step = min(count, (machine + 1) * size + min(machine + 1, extra) - position)
        for i in range(row, row + step):
            to[i] = machine
        row = row + step
        count = count - step
        position = position + step


@compiled
def addresses_from(offsets: np.ndarray, positions: np.ndarray, rows: int, machines: int) -> np.ndarray:
    to = np.empty(offsets[-1], np.int32)
    for place in range(len(positions)):
        address(to, offsets[place], offsets[place + 1] - offsets[place], positions[place], rows, machines)
    return to


def _send_to_positions(block: Block, table: str) -> Outbox:
    before, rows = tree.scanned(block)
    return move(block, table, addresses_from(block[table].offsets, before, rows[0], block.machines))
