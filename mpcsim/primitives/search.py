"""Search. A row that many ask for reaches them through a scan's tree, or through the stops of `meet`."""

import numpy as np

from mpcsim.primitives import tree
from mpcsim.primitives.aggregate import width_of
from mpcsim.primitives.groups import addresses, machines_of
from mpcsim.primitives.meet import LATEST, meet, met, route
from mpcsim.primitives.order import key_matrix
from mpcsim.primitives.sort import sort_in_levels
from mpcsim.runtime.block import Block, Rows, stacked
from mpcsim.runtime.calls import Refusal
from mpcsim.runtime.job import Table, engine, exchange, fullest, primitive
from mpcsim.runtime.post import Outbox, take

_MIXED = "~mixed"  # key, home (-1 for a row of the table), value


@primitive("search")
def search(queries: Table, key: str, table: Table, table_key: str, /, exact: bool = False, **wanted: str) -> None:
    """For each query, find the last row of `table` with the greatest key that is at most the query's.

    `wanted` names the columns to bring, as `new=old`. The queries also gain the column `found`, and hold
    zeros where it is false. With `exact`, only an equal key is found. Neither table moves.
    Takes a sort of both tables together, a scan and one more round. With `exact` and a large S, it takes 2 or 4 rounds.
    """
    job = queries.job
    engine(job).require_writable(queries.name, "found", *wanted)
    if not exact:
        return _by_sorting(queries, key, table, table_key, wanted, False)
    narrowest = min(sum(each.widths().values()) for each in (queries, table))
    find(queries, key, table, table_key, fullest(job) * (1 + (queries == table)) // max(narrowest, 1), wanted)


@primitive("search")
def find(queries: Table, key: str, table: Table, table_key: str, rows: int, wanted: dict[str, str]) -> None:
    """Like `search` for exact matches, given that no machine has more than `rows` rows of both tables."""
    job = queries.job
    width_of(queries, key)
    if not (groups := route(job, rows, 1 + width_of(table, table_key, *wanted.values()))):
        return _by_sorting(queries, key, table, table_key, wanted, True)
    with job.stage("search"):
        meet(job, groups, LATEST, _to_meet, (queries.name, key, table.name, table_key, *wanted.values()))
        job.compute(_met, (queries.name, table.name, *wanted), tuple(wanted.values()))


def _by_sorting(queries: Table, key: str, table: Table, table_key: str, wanted: dict[str, str], exact: bool) -> None:
    job = queries.job
    with job.stage("search"):
        width_of(queries, key)
        width = width_of(table, table_key, *wanted.values())
        job.compute(_mix, (queries.name, key, table.name, table_key, *wanted.values()))
        with job.stage("sort"):
            sort_in_levels(job.table(_MIXED), ("key", "home"))
        job.compute(_last_known)
        tree.scan_machines(job, _latest, width + 1)
        exchange(job, "answer", _answer, exact)
        job.compute(_answered, (queries.name, table.name, *wanted), tuple(wanted.values()))


def to_words(rows: Rows, columns: tuple[str, ...]) -> np.ndarray:
    """Return the bits of these columns, as a matrix with one int64 for each word."""
    parts = [np.empty((len(rows), 0), np.int64)]
    for name in columns:
        column = rows[name] if rows[name].ndim == 2 else rows[name][:, None]
        parts.append(column.view(f"i{column.itemsize}"))
    return np.concatenate(parts, axis=1, dtype=np.int64)


def from_words(words: np.ndarray, like: Rows, columns: tuple[str, ...]) -> list[np.ndarray]:
    result = []
    at = 0
    for name in columns:
        model = like[name]
        width = model.shape[1] if model.ndim == 2 else 1
        bits = np.ascontiguousarray(words[:, at : at + width], f"i{model.itemsize}")
        result.append(bits.view(model.dtype).reshape(len(words), *model.shape[1:]).copy())
        at += width
    return result


def _keys(block: Block, names: tuple[str, ...]) -> tuple[Rows, Rows]:
    """Return the keys of the table and those of the queries."""
    both = [Rows(block[name].offsets, {"key": block[name][key]}) for name, key in (names[2:4], names[:2])]
    if np.result_type(*(rows["key"] for rows in both)).kind == "f":
        for keys in (rows["key"] for rows in both if rows["key"].dtype.kind in "iu"):
            if ((keys > 2**53) | (keys < -(2**53))).any():
                raise Refusal("keys of these two dtypes compare as floats, which is wrong beyond 2**53; use one dtype")
    return both[0], both[1]


def _to_meet(block: Block, names: tuple[str, ...]) -> Rows:
    """Build the rows for `meet`. Each value is a flag that says whether it is known, followed by the columns."""
    rows = stacked(*_keys(block, names))
    table = block[names[2]]
    values = to_words(table, names[4:])
    rows["key"] = key_matrix(rows, ["key"])
    rows["value"] = np.zeros((len(rows), 1 + values.shape[1]), np.int64)
    known = np.arange(len(table)) + np.repeat(block[names[0]].offsets[:-1], table.counts)
    rows["value"][known, 0] = 1
    rows["value"][known, 1:] = values
    return rows


def _met(block: Block, names: tuple[str, ...], columns: tuple[str, ...]) -> None:
    queries = block[names[0]]
    table = block[names[1]]
    words = take(met(block), np.arange(len(queries)) + np.repeat(table.offsets[1:], queries.counts))
    for name, column in zip(names[2:], from_words(words[:, 1:], table, columns), strict=True):
        queries[name] = column
    queries["found"] = words[:, 0] != 0


def _mix(block: Block, names: tuple[str, ...]) -> None:
    data, asked = _keys(block, names)
    values = to_words(block[names[2]], names[4:])
    data["home"] = np.full(len(data), -1)
    data["value"] = values
    asked["home"] = addresses(block, asked)
    asked["value"] = np.zeros((len(asked), values.shape[1]), np.int64)
    block[_MIXED] = stacked(data, asked)


def _latest(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.where(b[:, :1] != 0, b, a)


def _known(rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    """Return each row as (is known, key, value), and the last known row at or before it on its machine, or -1."""
    known = rows["home"] < 0
    latest = np.maximum.accumulate(np.where(known, np.arange(len(rows)), -1))
    latest[latest < np.repeat(rows.offsets[:-1], rows.counts)] = -1
    return np.column_stack([known, key_matrix(rows, ("key",)), rows["value"]]), latest


def _last_known(block: Block) -> None:
    rows = block[_MIXED]
    words, latest = _known(rows)
    value = np.zeros((block.count, words.shape[1]), np.int64)
    held = np.flatnonzero(rows.counts)
    last = latest[rows.offsets[held + 1] - 1]
    value[held[last >= 0]] = words[last[last >= 0]]
    tree.every_machine(block, value)


def _answer(block: Block, exact: bool) -> Outbox:
    rows = block.tables.pop(_MIXED)
    words, latest = _known(rows)
    asking = np.flatnonzero(rows["home"] >= 0)
    source = np.where(latest[asking] >= 0, latest[asking], len(rows) + rows.owners()[asking])
    filled = np.concatenate([words, tree.scanned(block)[0]])[source]
    keys = words.shape[1] - rows["value"].shape[1]
    found = (filled[:, 0] != 0) & ((filled[:, 1:keys] == words[asking, 1:keys]).all(axis=1) | (not exact))
    home = rows["home"][asking[found]]
    columns = {"place": home & tree.LOW, "value": filled[found, keys:]}
    return Outbox(rows.offsets_among(asking[found]), machines_of(home), columns)


def _answered(block: Block, names: tuple[str, ...], columns: tuple[str, ...]) -> None:
    inbox = block.receive()
    queries = block[names[0]]
    rows = inbox["place"] + np.repeat(queries.offsets[:-1], inbox.counts)
    words = np.zeros((len(queries), inbox["value"].shape[1]), np.int64)
    words[rows] = inbox["value"]
    for name, column in zip(names[2:], from_words(words, block[names[1]], columns), strict=True):
        queries[name] = column
    queries["found"] = np.bincount(rows, minlength=len(queries)) > 0
