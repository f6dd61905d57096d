"""Aggregation by key, for a table that may be sorted by that key.

The rows of a key are then a run. A short run that crosses a machine's edge is moved to one side; a longer
one is *split*, and its pieces are joined by a tree. With a large S nothing is split, and aggregation
takes no round at all.
"""

import numpy as np

from mpcsim.errors import InputError
from mpcsim.primitives import sort as sorting
from mpcsim.primitives import tree
from mpcsim.primitives.aggregate import before_moving, total, width_of
from mpcsim.primitives.combine import Op, check_op, fold, sums_before, widened
from mpcsim.primitives.keyed import Keyed, require_fresh, require_own_name
from mpcsim.primitives.order import is_sorted, key_matrix, run_starts
from mpcsim.runtime.block import Block, Rows, offsets_of
from mpcsim.runtime.calls import Refusal
from mpcsim.runtime.job import Table, exchange
from mpcsim.runtime.plans import Watched
from mpcsim.runtime.post import Outbox

SLACK = 8  # a machine hands over at most one row in this many


class Runs(Keyed):
    """Sort a table by key, once, so as to aggregate by that key many times.

    A machine may gain an eighth more rows. `keys` also has the column `stop`: where the key's rows end.
    With `presorted`, the table must come straight from `sort` or `distinct`.
    """

    def __init__(self, table: Table, *keys: str, name: str, presorted: bool = False) -> None:
        job = table.job
        require_own_name(table, name)
        if "stop" in keys:
            raise InputError("`Runs` keeps a column 'stop' of its own, so a key cannot have that name")
        if presorted:
            width_of(table, *keys)
        else:
            sorting.sort(table, *keys)
        before_moving(table, "cut into runs")
        with job.stage("runs"):
            exchange(job, "neighbour", sorting.send_last_key, table.name, keys)
            exchange(job, "align", _hand_over, table.name, keys)
            job.compute(_take_over, table.name, keys, name)
            longest = _find_spans(table, name) if total(job, _joined) else 1
            job.compute(_make_pieces, name)
        watched = (Watched(table.name, key, needed=False) for key in keys)
        super().__init__(table, name, longest, Watched(name, "stop", points_to=table.name), *watched)

    def reduce(self, column: str | None, op: Op, into: str, width: int | None = None) -> None:
        """Combine a column of the records into a column of `keys`, in the rounds of one `merge`.

        `op` is as for `aggregate`. Giving the column's `width` saves asking the machines for it.
        """
        check_op(op)
        require_fresh(self, self.keys, into)
        width = 1 if op == "count" else width or width_of(self.table, column)
        self.job.compute(_fold_runs, (self.table.name, self.name, column, into), op)
        self.merge_column(into, "sum" if op == "count" else op, width)

    def spread(self, column: str, into: str | None = None) -> None:
        """Copy a column of `keys` to each key's records. Takes no round."""
        require_fresh(self, self.table, into or column)
        self.job.compute(_repeat_runs, (self.table.name, self.name, column, into or column))

    def rank(self, flag: str | None, into: str) -> None:
        """Count, for each record, the earlier flagged records of its key; with no flag, all of them."""
        require_fresh(self, self.table, into)
        self.job.compute(_count_pieces, self.table.name, self.name, flag)
        self.merge("sum", scan=True)
        self.job.compute(_rank_rows, (self.table.name, self.name, flag, into))

    def first(self, flag: str | None, k: int | str, into: str) -> None:
        """Flag the first k flagged records of each key; k is a number or a column of `keys`."""
        require_fresh(self, self.table, into)
        self.rank(flag, "~rank")
        self.job.compute(_below, (self.table.name, self.name, flag, into), k)


def run_index(keys: Rows) -> np.ndarray:
    """For each record, its row of the table of keys."""
    return np.repeat(np.arange(len(keys), dtype=np.int32), np.diff(keys["stop"], prepend=0))


def _hand_over(block: Block, table: str, keys: tuple[str, ...]) -> Outbox:
    rows, (joined, in_order) = block[table], sorting.continued(block, table, keys)
    if not in_order.all() or not is_sorted(rows.offsets, matrix := key_matrix(rows, keys)):
        raise Refusal(f"table {table!r} is not sorted by {', '.join(keys)} and balanced, as `presorted` says")
    starts = np.append(run_starts(rows.offsets, matrix), True)
    places, moving = np.flatnonzero(joined & (rows.counts >= SLACK)), np.zeros(block.count, np.int64)
    if len(places):
        firsts = np.flatnonzero(starts)
        moving[places] = firsts[np.searchsorted(firsts, rows.offsets[places], side="right")] - rows.offsets[places]
    moving[moving > rows.counts // SLACK] = 0
    block["~join"] = block.one_each(left=joined & (moving == 0), moved=moving)
    gone = _heads(rows, moving)
    return Outbox(offsets_of(moving), np.repeat(block.ids() - 1, moving), {n: c[gone] for n, c in rows.items()})


def _heads(rows: Rows, counts: np.ndarray) -> np.ndarray:
    """The first `counts[i]` rows of each machine i."""
    return np.arange(counts.sum()) + np.repeat(rows.offsets[:-1] - offsets_of(counts)[:-1], counts)


def _take_over(block: Block, table: str, keys: tuple[str, ...], name: str) -> None:
    rows, inbox, moved = block[table], block.receive(), block["~join"].pop("moved")
    if len(inbox) or moved.any():
        old, gone = rows, _heads(rows, moved)
        ends = np.repeat(old.offsets[1:] - np.cumsum(moved), inbox.counts)
        rows = block[table] = Rows(old.offsets - offsets_of(moved) + inbox.offsets)
        for column in list(old):
            kept = np.delete(old.pop(column), gone, axis=0) if len(gone) else old.pop(column)
            rows[column] = np.insert(kept, ends, inbox[column], axis=0) if len(inbox) else kept
    starts = np.flatnonzero(run_starts(rows.offsets, key_matrix(rows, keys)))
    block[name] = rows.select(starts, *keys)
    block[name]["stop"] = np.append(starts, len(rows))[1:].astype(np.int32)


def _joined(block: Block) -> np.ndarray:
    return block["~join"]["left"]


def _find_spans(table: Table, name: str) -> int:
    job = table.job
    exchange(job, "neighbour", _tell_previous)
    job.compute(_mark_beginnings, name)
    tree.scan_machines(job, "max")
    job.compute(_mark_ends, name)
    tree.scan_machines(job, "min", direction=tree.BACKWARD)
    return int(total(job, _span_lengths, op="max"))


def _tell_previous(block: Block) -> Outbox:
    left = _joined(block)
    return Outbox(offsets_of(left), block.ids()[left] - 1, {"joined": left[left]})


def _mark_beginnings(block: Block, name: str) -> None:
    block["~join"]["right"] = block.receive().counts > 0
    tree.every_machine(block, np.where(_joined(block) & (block[name].counts == 1), -1, block.ids()))


def _mark_ends(block: Block, name: str) -> None:
    join = block["~join"]
    join["first"] = np.where(join["left"], tree.scanned(block)[0], block.ids())
    tree.every_machine(block, np.where(join["right"] & (block[name].counts == 1), block.machines, block.ids()))


def _span_lengths(block: Block) -> np.ndarray:
    join = block["~join"]
    join["last"] = np.where(join["right"], tree.scanned(block)[0], block.ids())
    return join["last"] - block.ids() + 1


def _make_pieces(block: Block, name: str) -> None:
    join, keys, me = block.tables.pop("~join"), block[name], block.ids()
    first, last = (join["first"], join["last"]) if "last" in join else (me, me)
    single = keys.counts == 1
    spans = np.stack([tree.span_of(first, np.where(single, last, me)), tree.span_of(me, last)], axis=1)
    present = np.stack([first < me, (last > me) & ~(single & (first < me))], axis=1)
    rows = np.stack([keys.offsets[:-1], keys.offsets[1:] - 1], axis=1)
    block[f"{name}.split"] = Rows(offsets_of(present.sum(axis=1)), {"span": spans[present], "key": rows[present]})


def _fold_runs(block: Block, names: tuple[str, str, str, str], op: Op) -> None:
    table, name, column, into = names
    bounds = np.append(0, block[name]["stop"])
    block[name][into] = np.diff(bounds) if op == "count" else fold(widened(block[table][column], op), bounds, op)


def _repeat_runs(block: Block, names: tuple[str, str, str, str]) -> None:
    table, name, column, into = names
    block[table][into] = np.repeat(block[name][column], np.diff(block[name]["stop"], prepend=0), axis=0)


def flags(rows: Rows, flag: str | None) -> np.ndarray:
    return np.ones(len(rows), bool) if flag is None else rows[flag].astype(bool, copy=False)


def _count_pieces(block: Block, table: str, name: str, flag: str | None) -> None:
    pieces = block[f"{name}.split"]
    pieces["value"] = fold(flags(block[table], flag).astype(np.int64), np.append(0, block[name]["stop"]), "sum")[
        pieces["key"]
    ]


def earlier_pieces(block: Block, name: str) -> np.ndarray:
    """After a scanning `merge` of counts: for each key, the count in its earlier pieces."""
    pieces, running = block[f"{name}.split"], np.zeros(len(block[name]), np.int64)
    running[pieces["key"]] = pieces.pop("before")
    pieces.drop("value")
    return running


def _rank_rows(block: Block, names: tuple[str, str, str | None, str]) -> None:
    table, name, flag, into = names
    block[table][into] = sums_before(run_index(block[name]), flags(block[table], flag), earlier_pieces(block, name))


def _below(block: Block, names: tuple[str, str, str | None, str], k: int | str) -> None:
    table, name, flag, into = names
    limit = block[name][k][run_index(block[name])] if isinstance(k, str) else k
    block[table][into] = flags(block[table], flag) & (block[table].pop("~rank") < limit)
