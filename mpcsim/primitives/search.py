"""Search, and the join that follows from it. A row that many ask for reaches them through a scan's tree."""

import numpy as np

from mpcsim.primitives import tree
from mpcsim.primitives.aggregate import width_of
from mpcsim.primitives.groups import addresses, machines_of
from mpcsim.primitives.order import key_matrix
from mpcsim.primitives.sort import sort_in_levels
from mpcsim.runtime.block import Block, Rows, offsets_of, stacked
from mpcsim.runtime.job import Job, Table, engine, exchange
from mpcsim.runtime.post import Outbox
from mpcsim.runtime.shape import chunk_of, chunk_start

_MIXED = "~mixed"  # key, home (-1 for a row of the table), value


def search(queries: Table, key: str, table: Table, table_key: str, /, exact: bool = False, **wanted: str) -> None:
    """For each query, find the last row of `table` with the greatest key that is at most the query's.

    `wanted` names the columns to bring, as `new=old`. The queries also gain the column `found`, and hold
    zeros where it is false. With `exact`, only an equal key is found. Neither table moves.
    Takes a sort of both tables together, a scan and one more round.
    """
    job = queries.job
    engine(job).require_writable(queries.name, "found", *wanted)
    with job.stage("search"):
        width_of(queries, key)
        width = width_of(table, table_key, *wanted.values())
        job.compute(_mix, (queries.name, key, table.name, table_key, *wanted.values()))
        with job.stage("sort"):
            sort_in_levels(job.table(_MIXED), ("key", "home"))
        fill_forward(job, _MIXED, width + 1)
        exchange(job, "answer", _answer, exact)
        job.compute(_answered, (queries.name, table.name, *wanted), tuple(wanted.values()))


def to_words(rows: Rows, columns: tuple[str, ...]) -> np.ndarray:
    """The bits of these columns, as a matrix with one int64 for each word."""
    parts = [np.empty((len(rows), 0), np.int64)]
    for name in columns:
        column = rows[name] if rows[name].ndim == 2 else rows[name][:, None]
        parts.append(column.view(f"i{column.itemsize}"))
    return np.concatenate(parts, axis=1, dtype=np.int64)


def from_words(words: np.ndarray, like: Rows, columns: tuple[str, ...]) -> list[np.ndarray]:
    result, at = [], 0
    for name in columns:
        model = like[name]
        width = model.shape[1] if model.ndim == 2 else 1
        bits = np.ascontiguousarray(words[:, at : at + width], f"i{model.itemsize}")
        result.append(bits.view(model.dtype).reshape(len(words), *model.shape[1:]).copy())
        at += width
    return result


def _mix(block: Block, names: tuple[str, ...]) -> None:
    (queries, table), (key, table_key), columns = (block[name] for name in names[0:4:2]), names[1:4:2], names[4:]
    values = to_words(table, columns)
    data = Rows(table.offsets, {"key": table[table_key], "home": np.full(len(table), -1), "value": values})
    blank = np.zeros((len(queries), values.shape[1]), np.int64)
    asked = Rows(queries.offsets, {"key": queries[key], "home": addresses(block, queries), "value": blank})
    block[_MIXED] = stacked(data, asked)


def _latest(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.where(b[:, :1] != 0, b, a)


def fill_forward(job: Job, table: str, width: int) -> None:
    """Tell each machine the last row before it that has no home, for `_filled`."""
    job.compute(_last_known, table)
    tree.scan_machines(job, _latest, width)


def _known(rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    """Each row as (is known, key, value), and the latest known row on its machine up to it, or -1."""
    known = rows["home"] < 0
    latest = np.maximum.accumulate(np.where(known, np.arange(len(rows)), -1))
    latest[latest < np.repeat(rows.offsets[:-1], rows.counts)] = -1
    return np.column_stack([known, key_matrix(rows, ("key",)), rows["value"]]), latest


def _last_known(block: Block, table: str) -> None:
    rows = block[table]
    words, latest = _known(rows)
    value, held = np.zeros((block.count, words.shape[1]), np.int64), np.flatnonzero(rows.counts)
    last = latest[rows.offsets[held + 1] - 1]
    value[held[last >= 0]] = words[last[last >= 0]]
    tree.every_machine(block, value)


def _answer(block: Block, exact: bool) -> Outbox:
    rows = block.tables.pop(_MIXED)
    (words, latest), asking = _known(rows), np.flatnonzero(rows["home"] >= 0)
    source = np.where(latest[asking] >= 0, latest[asking], len(rows) + rows.owners()[asking])
    filled, keys = np.concatenate([words, tree.scanned(block)[0]])[source], words.shape[1] - rows["value"].shape[1]
    found = (filled[:, 0] != 0) & ((filled[:, 1:keys] == words[asking, 1:keys]).all(axis=1) | (not exact))
    home = rows["home"][asking[found]]
    columns = {"place": home & tree.LOW, "value": filled[found, keys:]}
    return Outbox(rows.offsets_among(asking[found]), machines_of(home), columns)


def _answered(block: Block, names: tuple[str, ...], columns: tuple[str, ...]) -> None:
    inbox, queries = block.receive(), block[names[0]]
    rows = inbox["place"] + np.repeat(queries.offsets[:-1], inbox.counts)
    words = np.zeros((len(queries), inbox["value"].shape[1]), np.int64)
    words[rows] = inbox["value"]
    for name, column in zip(names[2:], from_words(words, block[names[1]], columns), strict=True):
        queries[name] = column
    queries["found"] = np.bincount(rows, minlength=len(queries)) > 0


def expand(table: Table, rows: int) -> None:
    """Repeat each row `count` times, balanced and in order; `start` is the prefix sum of `count`.

    Both columns go, and `start` comes back as the place of each new row among its repeats.
    """
    job = table.job
    width = sum(table.widths().values())
    exchange(job, "expand", _send_to_starts, table.name, rows)
    job.compute(_keep_seeds)
    fill_forward(job, _MIXED, width)
    job.compute(_repeat_seeds, table.name, rows)


def _send_to_starts(block: Block, table: str, rows: int) -> Outbox:
    old = block[table]
    old = old.select(old.pop("count") > 0, *old)
    start = old.pop("start")
    block[table] = old.select(np.empty(0, np.int64), *old)  # keeps the columns' types
    return Outbox(old.offsets, chunk_of(start, rows, block.machines), {"key": start, "value": to_words(old, (*old,))})


def _keep_seeds(block: Block) -> None:
    seeds = block[_MIXED] = block.receive()
    seeds["home"] = np.full(len(seeds), -1)


def _repeat_seeds(block: Block, table: str, rows: int) -> None:
    seeds, old = block.tables.pop(_MIXED), block[table]
    bounds = chunk_start(np.arange(block.first, block.first + block.count + 1), rows, block.machines)
    new = Rows(offsets_of(np.diff(bounds)))
    positions, owners = np.arange(bounds[0], bounds[-1]), new.owners()
    latest = np.searchsorted(seeds["key"], positions, side="right") - 1
    source = np.where(latest >= seeds.offsets[owners], latest, len(seeds) + owners)
    filled = np.concatenate([_known(seeds)[0], tree.scanned(block)[0]])[source]
    for name, column in zip(old, from_words(filled[:, 2:], old, (*old,)), strict=True):
        new[name] = column
    new["start"] = positions - filled[:, 1]
    block[table] = new
