"""Aggregation over all machines: totals, prefix sums, broadcast, and work on what fits one machine."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mpcsim.errors import BudgetExceeded, InputError
from mpcsim.primitives import tree
from mpcsim.primitives.combine import Op, check_op, first_of, fold, may_wrap, require_unwrapped, sums_before, widened
from mpcsim.runtime.block import Block, Rows, offsets_of, once, owned
from mpcsim.runtime.job import Job, Kernel, Table, engine, exchange, primitive, read_root
from mpcsim.runtime.post import Outbox
from mpcsim.runtime.shape import MIN_WORDS


@primitive("total")
def total(
    job: Job, measure: Kernel, *arguments: Any, op: Op = "sum", width: int = 1, finish: Callable[..., Any] | None = None
) -> Any:
    """Combine one value from each machine, and let the coordinator learn the result.

    Takes `ceil(log M / log f)` rounds for a fan-in f of at least `3 S / (4 * width)`, and stores nothing.

    Parameters
    ----------
    measure
        The kernel `measure(block, *arguments)` returns an array with an entry, or a row of `width`
        entries, for each machine of the block.
    finish
        Runs on the root, and cuts its array down to the at most 16 words that the coordinator may learn.
    """
    fan = max(2, tree.room(job.words) // width)
    exchange(job, "total", _first_level, fan, op, measure, *arguments)
    holders = -(-job.machines // fan)
    while holders > 1:
        exchange(job, "total", _next_level, fan, op)
        holders = -(-holders // fan)
    return read_root(job, _result, op, finish)


def _folded(rows: Rows, op: Op) -> Rows:
    held = rows.counts > 0
    return Rows(offsets_of(held), {"value": fold(rows["value"], offsets_of(rows.counts[held]), op)})


def _toward_root(block: Block, rows: Rows, fan: int) -> Outbox:
    return Outbox(rows.offsets, (rows.owners() + block.first) // fan, {"value": rows["value"]})


def _first_level(block: Block, fan: int, op: Op, measure: Kernel, *arguments: object) -> Outbox:
    values = measure(block, *arguments)
    rows = _folded(values, op) if isinstance(values, Rows) else block.one_each(value=widened(values, op))
    return _toward_root(block, rows, fan)


def _next_level(block: Block, fan: int, op: Op) -> Outbox:
    return _toward_root(block, _folded(block.receive(), op), fan)


def _result(block: Block, op: Op, finish: Callable[..., object] | None) -> Any:
    values = _folded(block.receive(), op)["value"]
    if not len(values):
        return None
    return np.asarray(finish(values[0]) if finish else values[0]).tolist()


@primitive("aggregate")
def aggregate(table: Table, column: str | None = None, op: Op = "sum") -> Any:
    """Combine a column over the whole table, in the rounds of `total`.

    `op` is "sum", "min", "max", "count", or an associative function of two arrays that works row by row.
    An empty table gives 0 for a sum or a count, and otherwise None.
    """
    check_op(op)
    with table.job.stage("aggregate"):
        if op == "count":
            return total(table.job, row_counts, table.name)
        width = width_of(table, column)
        result = total(table.job, _column, table.name, column, op, op=op, width=width)
    return 0 if result is None and op == "sum" else result


def width_of(table: Table, *columns: str | None) -> int:
    """Return the words that these columns take in a row, and refuse a name that is no column."""
    widths = table.widths()
    if not columns or any(column not in widths for column in columns):
        raise InputError(f"table {table.name!r} has the columns {list(widths)}; got {list(columns)}")
    return sum(widths[column or ""] for column in columns)


def row_counts(block: Block, table: str) -> np.ndarray:
    return block[table].sums(owned(block, table)) if f"{table}.split" in block else block[table].counts


def _column(block: Block, table: str, column: str, op: Op) -> Rows:
    rows = once(block, table, column)
    return Rows(rows.offsets, {"value": widened(rows[column], op)})


@primitive("prefix_sum")
def prefix_sum(table: Table, column: str | None, into: str) -> None:
    """Write the sum of `column` over all earlier rows; with no column, each row's position.

    Takes `ceil(log M / log min(S / 2, 128))` rounds, and three words beside the new column.
    """
    engine(table.job).require_writable(table.name, into)
    with table.job.stage("prefix-sum"):
        table.job.compute(_machine_sums, table.name, column)
        tree.scan_machines(table.job, "sum")
        table.job.compute(_add_prefixes, table.name, column, into)


def _addends(rows: Rows, column: str | None) -> np.ndarray:
    if column is None:
        return np.ones(len(rows), np.int64)
    return rows[column].astype(np.float64 if rows[column].dtype.kind == "f" else np.int64)


def _machine_sums(block: Block, table: str, column: str | None) -> None:
    tree.every_machine(block, block[table].sums(_addends(block[table], column) * owned(block, table)))


def _add_prefixes(block: Block, table: str, column: str | None, into: str) -> None:
    rows = block[table]
    first = owned(block, table)
    values = _addends(rows, column)
    counted = values * first
    start = tree.scanned(block)[0]
    before = sums_before(rows.owners(), counted, start.copy())
    if may_wrap(np.append(start, counted)):
        as_floats = sums_before(rows.owners(), counted.astype(float), start.astype(float))
        require_unwrapped(before + counted, as_floats + counted)
    rows[into] = before - np.where(first, 0, values)


@primitive("broadcast")
def broadcast(table: Table) -> None:
    """Give every machine all the rows of a table of at most S/4 words.

    Takes a `total`, and `1 + ceil(log M / log f)` rounds for `f = S / (2 * the table's words)`.
    """
    job = table.job
    with job.stage("broadcast"):
        words = sum(table.widths().values()) * total(job, row_counts, table.name)
        if words > job.words // 4:
            message = f"a broadcast table takes at most S/4 = {job.words // 4} words, not {words}; raise --words"
            raise BudgetExceeded(message, words=words, budget=job.words // 4, meter="sent")
        fan = min(job.words // 2 // max(words, 1), 2**31 - 1)
        holders = 1
        before_moving(table, "broadcast")
        exchange(job, "gather", _to_first, table.name)
        job.compute(keep_inbox, table.name)
        while holders < job.machines:
            exchange(job, "down", _copies, table.name, holders, min(fan, -(-job.machines // holders)))
            job.compute(keep_inbox, table.name)
            holders *= fan


def before_moving(table: Table, how: str) -> None:
    """End the plans that rest on a table. A plan's table of keys becomes a plain one, with each key once."""
    if engine(table.job).split_keys.pop(table.name, None):
        table.job.compute(_keep_once, table.name)
    engine(table.job).changed(table.name, how)


def _keep_once(block: Block, table: str) -> None:
    if table in block:
        block[table] = once(block, table)
    block.drop(f"{table}.split")


def move(block: Block, table: str, to: np.ndarray) -> Outbox:
    """Send every row of a table away."""
    rows = block.tables.pop(table)
    return Outbox(rows.offsets, to, dict(rows.items()))


def keep_inbox(block: Block, table: str) -> None:
    block[table] = block.receive()


def _to_first(block: Block, table: str) -> Outbox:
    return move(block, table, np.zeros(len(block[table]), np.int32))


def _copies(block: Block, table: str, holders: int, fan: int) -> Outbox:
    rows = block.tables.pop(table)
    row = np.repeat(np.arange(len(rows)), fan)
    to = rows.owners()[row] + block.first + np.tile(np.arange(fan), len(rows)) * holders
    row = row[to < block.machines]
    to = to[to < block.machines]
    return Outbox(rows.offsets_among(row), to, {name: column[row] for name, column in rows.items()})


@primitive("on_one_machine")
def on_one_machine(table: Table, solve: Callable[[dict[str, np.ndarray]], np.ndarray], into: str) -> bool:
    """Aggregate a whole table on machine 0, if it fits an inbox, and send a result back for each row.

    `solve(columns)` sees the rows in the table's order, and returns one word for each. Takes a `total` and
    two rounds. Returns False, with nothing sent, if the table and a word of address a row do not fit.
    """
    job = table.job
    engine(job).require_writable(table.name, into)
    with job.stage("one-machine"):
        if (sum(table.widths().values()) + 1) * total(job, row_counts, table.name) > job.words - MIN_WORDS // 2:
            return False
        exchange(job, "gather", _with_senders, table.name)
        exchange(job, "return", _solved, solve)
        job.compute(keep_column, table.name, into)
        if longest := engine(job).split_keys.get(table.name):
            tree.merge_column(job, table.name, into, first_of, 1, longest)
    return True


def _with_senders(block: Block, table: str) -> Outbox:
    rows = once(block, table)
    return Outbox(rows.offsets, np.zeros(len(rows), np.int32), {**dict(rows.items()), "~": rows.owners() + block.first})


def _solved(block: Block, solve: Callable[[dict[str, np.ndarray]], np.ndarray]) -> Outbox:
    inbox = block.receive()
    senders = inbox.pop("~")
    return Outbox(inbox.offsets, senders, {"value": solve(dict(inbox.items()))})


def keep_column(block: Block, table: str, into: str) -> None:
    """Take a value for each row that counts; the further rows of a split key get zeros."""
    values = block.receive()["value"]
    block[table][into] = np.zeros((len(block[table]), *values.shape[1:]), values.dtype)
    block[table][into][owned(block, table)] = values
