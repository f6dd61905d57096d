"""Aggregation by key, for a table that may be sorted by that key.

The rows of a key are then a run. A short run that crosses a machine's edge is moved to one side; a longer
one is *split*, and its pieces are joined by a tree. With a large S nothing is split, and aggregation
takes no round at all.
"""

import numpy as np

from mpcsim.errors import InputError
from mpcsim.primitives import sort as sorting
from mpcsim.primitives import tree
from mpcsim.primitives.aggregate import before_moving, width_of
from mpcsim.primitives.combine import Op, check_op, fold, sums_before, widened
from mpcsim.primitives.distinct import continued, send_last_key
from mpcsim.primitives.keyed import Keyed, require_fresh, require_own_name
from mpcsim.primitives.order import key_matrix, out_of_order, run_starts
from mpcsim.runtime.block import Block, Rows, offsets_of
from mpcsim.runtime.job import Table, exchange, primitive, read_root
from mpcsim.runtime.plans import Watched
from mpcsim.runtime.post import Outbox

SLACK = 8  # a machine hands over at most one row in this many
_SPARE = 128  # or one word in so many of its budget
_WORTH_ALIGNING = 512  # rows that a machine could hold; with fewer, some key is split anyway
_END, _START, _LONGEST, _UNSORTED = range(4)
_NONE = 2**29


class Runs(Keyed):
    """Sort a table by key, once, so as to aggregate by that key many times.

    A machine may gain an eighth more rows, or S/128 words. `keys` also has the column `stop`: where the key's rows end.
    With `presorted`, the table must come straight from `sort` or `distinct`.
    """

    @primitive("Runs")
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
        longest = _cut(table, keys, name)
        if not longest:
            job.table(name).drop()
            raise InputError(
                f"table {table.name!r} is not sorted by {', '.join(keys)} and balanced, as `presorted` says"
            )
        watched = (Watched(table.name, key, needed=False) for key in keys)
        super().__init__(table, name, longest, Watched(name, "stop", points_to=table.name), *watched)

    @primitive("reduce")
    def reduce(self, column: str | None, op: Op, into: str, width: int | None = None) -> None:
        """Combine a column of the records into a column of `keys`, in the rounds of one `merge`.

        `op` is as for `aggregate`. Giving the column's `width` saves asking the machines for it.
        """
        check_op(op)
        require_fresh(self, self.keys, into)
        width = 1 if op == "count" else width or width_of(self.table, column)
        self.job.compute(_fold_runs, (self.table.name, self.name, column, into), op)
        self.merge_column(into, "sum" if op == "count" else op, width)

    @primitive("spread")
    def spread(self, column: str, into: str | None = None) -> None:
        """Copy a column of `keys` to each key's records. Takes no round."""
        require_fresh(self, self.table, into or column)
        self.job.compute(_repeat_runs, (self.table.name, self.name, column, into or column))

    @primitive("rank")
    def rank(self, flag: str | None, into: str) -> None:
        """Count, for each record, the earlier flagged records of its key; with no flag, all of them."""
        require_fresh(self, self.table, into)
        self.job.compute(_count_pieces, self.table.name, self.name, flag)
        self.merge("sum", scan=True)
        self.job.compute(_rank_rows, (self.table.name, self.name, flag, into))

    @primitive("first")
    def first(self, flag: str | None, k: int | str, into: str) -> None:
        """Flag the first k flagged records of each key; k is a number or a column of `keys`."""
        require_fresh(self, self.table, into)
        self.rank(flag, "~rank")
        self.job.compute(_below, (self.table.name, self.name, flag, into), k)


def sort_and_cut(table: Table, keys: tuple[str, ...], name: str) -> int:
    """Sort the rows and build the tables of `Runs`. Return the most machines that one key spans."""
    longest = 0

    def confirm() -> bool:
        nonlocal longest
        if not (longest := _cut(table, keys, name)):
            table.job.table(name).drop()
        return longest > 0

    with table.job.stage("sort"):
        sorting.sort_in_levels(table, keys, confirm=None if _aligns(table) else confirm)
    return longest or _cut(table, keys, name)


def _aligns(table: Table) -> bool:
    return table.job.words // sum(table.widths().values()) >= _WORTH_ALIGNING and table.job.machines > 1


def _cut(table: Table, keys: tuple[str, ...], name: str) -> int:
    """Build the table of keys.

    Return the most machines that one key spans, or 0 if the rows are not sorted and balanced.
    """
    job = table.job
    aligns = _aligns(table)
    with job.stage("runs"):
        exchange(job, "neighbour", send_last_key, table.name, keys)
        if aligns:
            exchange(job, "align", _hand_over, table.name, keys, job.words // _SPARE)
        else:
            job.compute(_hand_over, table.name, keys, 0)
        job.compute(_take_over, table.name, keys, name)
        tree.scan_machines(job, _both_spans, 2, scans=2)
        table.widths()
        longest = int(read_root(job, _longest_span))
        job.compute(_make_pieces, name)
    return longest


def run_index(keys: Rows) -> np.ndarray:
    """Return, for each record, its row in the table of keys."""
    return np.repeat(np.arange(len(keys), dtype=np.int32), np.diff(keys["stop"], prepend=0))


def _hand_over(block: Block, table: str, keys: tuple[str, ...], spare: int) -> Outbox:
    rows = block[table]
    joined, in_order = continued(block, table, keys)
    in_order &= ~out_of_order(rows.offsets, matrix := key_matrix(rows, keys))
    places = np.flatnonzero(joined & (spare > 0))
    moving = np.zeros(block.count, np.int64)
    for place in places:  # only machines with room for many rows hand any over, so this loop is short
        moving[place] = _first_run(matrix[rows.offsets[place] : rows.offsets[place + 1]])
    moving[(moving > np.maximum(rows.counts // SLACK, spare // rows.width)) | (moving == rows.counts)] = 0
    block["~join"] = block.one_each(left=joined & (moving == 0), moved=np.where(in_order, moving, ~moving))
    gone = _heads(rows, moving)
    return Outbox(offsets_of(moving), np.repeat(block.ids() - 1, moving), {n: c[gone] for n, c in rows.items()})


def _first_run(keys: np.ndarray) -> int:
    """Return the length of the first run of equal keys, which is usually short."""
    for head in (keys[:256], keys):
        if len(others := np.flatnonzero((head != keys[0]).any(axis=1))):
            return int(others[0])
    return len(keys)


def _heads(rows: Rows, counts: np.ndarray) -> np.ndarray:
    """Return the first `counts[i]` rows of each machine i."""
    return np.arange(counts.sum()) + np.repeat(rows.offsets[:-1] - offsets_of(counts)[:-1], counts)


def _take_over(block: Block, table: str, keys: tuple[str, ...], name: str) -> None:
    rows = block[table]
    inbox = block.inbox
    moved = block["~join"].pop("moved")
    unsorted = moved < 0
    moved = np.maximum(moved, ~moved)
    if inbox is not None and (len(inbox) or moved.any()):
        old = rows
        rows = block[table] = Rows(old.offsets - offsets_of(moved) + inbox.offsets)
        kept = list(map(slice, old.offsets[:-1] + moved, old.offsets[1:]))
        gained = list(map(slice, inbox.offsets[:-1], inbox.offsets[1:]))
        for column in list(old):
            own = old.pop(column)
            new = inbox[column]
            rows[column] = np.concatenate([x for a, b in zip(kept, gained, strict=True) for x in (own[a], new[b])])
    starts = np.flatnonzero(run_starts(rows.offsets, key_matrix(rows, keys)))
    block[name] = rows.select(starts, *keys)
    block[name]["stop"] = np.append(starts, len(rows))[1:].astype(np.int32)
    left = block["~join"]["left"]
    me = block.ids()
    through = left & (block[name].counts == 1)
    spans = np.zeros((block.count, 4), np.int32)
    spans[:, _END] = np.where(through, _NONE, me - ~left)
    spans[:, _START] = np.where(through, -_NONE, me)
    spans[:, _UNSORTED] = unsorted
    tree.every_machine(block, spans.view(np.int64))


def _both_spans(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Merge the descriptions of two ranges of machines.

    Each says where the span that enters it ends, where its last span begins, and its longest span.
    """
    a, b = (np.ascontiguousarray(side).view(np.int32) for side in (a, b))
    spans = np.maximum(a, b)
    across = (a[:, _START] >= 0) & (b[:, _END] < _NONE)
    spans[:, _END] = np.minimum(a[:, _END], b[:, _END])
    spans[:, _LONGEST] = np.maximum(spans[:, _LONGEST], np.where(across, b[:, _END] - a[:, _START] + 1, 0))
    return spans.view(np.int64)


def _longest_span(block: Block) -> int:
    spans = block["~scan"]["value"].view(np.int32)[0]
    return 0 if spans[_UNSORTED] else int(max(spans[_LONGEST], block.machines - spans[_START]))


def _make_pieces(block: Block, name: str) -> None:
    joined = block.tables.pop("~join")["left"]
    scan = block.tables.pop("~scan")
    keys = block[name]
    me = block.ids()
    first = np.where(joined, scan["before"].view(np.int32)[:, _START], me)
    last = np.where(me < block.machines - 1, np.minimum(scan["after"].view(np.int32)[:, _END], block.machines - 1), me)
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
    """Return, for each key, the count in its pieces on earlier machines.

    Call this after a `merge` of counts with `scan`.
    """
    pieces = block[f"{name}.split"]
    running = np.zeros(len(block[name]), np.int64)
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
