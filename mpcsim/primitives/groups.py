"""Aggregation by key, for records that stay where they are.

    record --slot--> slot <==peer==> copy --key--> key

Each machine has a *slot* for each distinct key among its records. Sorting the slots by key gives each a
*copy* next to the other copies of its key, evenly over the machines; the copies are then `Runs`. After
that plan only values travel. Slots are kept in the order in which their copies' messages arrive, and
copies in the order of their slots' messages, so a message that goes to all needs no index.
"""

import numpy as np

from mpcsim.primitives.aggregate import before_moving, width_of
from mpcsim.primitives.combine import Op, check_op, fold_by, sums_before, widened
from mpcsim.primitives.keyed import Keyed, require_fresh, require_own_name
from mpcsim.primitives.order import key_matrix, number_keys, permute, stable_order
from mpcsim.primitives.runs import earlier_pieces, flags, run_index, sort_and_cut
from mpcsim.primitives.tree import LOW
from mpcsim.runtime.block import Block, Rows
from mpcsim.runtime.calls import Refusal
from mpcsim.runtime.compiled import compiled
from mpcsim.runtime.job import Kernel, Table, engine, exchange, primitive
from mpcsim.runtime.plans import Watched
from mpcsim.runtime.post import Outbox, take


class Groups(Keyed):
    """Plan, with one sort, the routes between a table's records and their keys.

    A key may have any number of records. The records gain the column `name.slot`, their row in `slots`.
    With `apart`, each record has a slot of its own, so that its key can tell it from the others.

    Attributes
    ----------
    slots
        The table `name.slots`: a row for each distinct key on each machine that has records.
    copies
        The table `name.copies`: a row for each slot, beside its key, whose row of `keys` is in `key`.
    """

    @primitive("Groups")
    def __init__(self, table: Table, *keys: str, name: str, apart: bool = False) -> None:
        job = table.job
        self.slots = job.table(f"{name}.slots")
        self.copies = job.table(f"{name}.copies")
        with job.stage("group"):
            require_own_name(table, name)
            width_of(table, *keys)
            if table.name in engine(job).split_keys:
                before_moving(table, "grouped again")
            job.compute(_make_slots, table.name, keys, name, apart)
            longest = sort_and_cut(self.copies, keys, name)
            exchange(job, "link", _link, name, keys)
            job.compute(_linked, name)
        watched = [Watched(table.name, key, needed=False) for key in keys]
        watched += [Watched(table.name, f"{name}.slot", points_to=self.slots.name), Watched(self.slots.name, "~peer")]
        watched += [Watched(self.copies.name, "key", points_to=name), Watched(self.copies.name, "~peer")]
        super().__init__(table, name, longest, *watched, Watched(name, "~", needed=False))

    @primitive("reduce")
    def reduce(self, column: str | None, op: Op, into: str, width: int | None = None) -> None:
        """Combine a column of the records into a column of `keys`, in one round and a `merge`.

        `op` is as for `aggregate`. Giving the column's `width` saves asking the machines for it.
        """
        check_op(op)
        require_fresh(self, self.keys, into)
        width = 1 if op == "count" else width or width_of(self.table, column)
        self.job.compute(_fold_records, (self.table.name, self.name, column), op)
        self.reduce_slots("~", "sum" if op == "count" else op, into, width)

    @primitive("spread")
    def spread(self, column: str, into: str | None = None) -> None:
        """Copy a column of `keys` to each key's records, in one round."""
        require_fresh(self, self.table, into or column)
        self.spread_slots(column, "~")
        self.job.compute(_to_records, (self.table.name, self.name, into or column))

    @primitive("first")
    def first(self, flag: str | None, k: int | str, into: str) -> None:
        """Flag each key's first k flagged records, in two rounds and a `merge`; k is a number or a column of `keys`."""
        require_fresh(self, self.table, into)
        self.job.compute(_count_flags, self.table.name, self.name, flag)
        self.quota_slots("~", k)
        self.job.compute(_fill_quotas, (self.table.name, self.name, flag, into))

    @primitive("reduce")
    def reduce_slots(self, column: str, op: Op, into: str, width: int = 1) -> None:
        """Like `reduce`, for a column that a kernel wrote to `slots`. The column is dropped."""
        require_fresh(self, self.slots, column)
        exchange(self.job, "reduce", _send_slots, self.name, column)
        self.job.compute(_fold_copies, self.name, into, op)
        self.merge_column(into, op, width)

    @primitive("spread")
    def spread_slots(self, column: str, into: str | None = None) -> None:
        """Like `spread`, but deliver the values only to `slots`, and not to each record."""
        require_fresh(self, self.slots, into or column)
        exchange(self.job, "spread", _send_keys, self.name, column)
        self.job.compute(_keep, self.name, into or column)

    @primitive("first")
    def quota_slots(self, column: str, k: int | str) -> None:
        """Like `first`, for a column of `slots` that counts records: reduce each key's counts to a sum of at most k."""
        _scan_copies(self, column)
        exchange(self.job, "quota", _send_quotas, self.name, k)
        self.job.compute(_keep, self.name, column)

    @primitive("reduce")
    def notify_keys(self, produce: Kernel, consume: Kernel, *arguments: object) -> None:
        """Send messages from some slots to their copies, in one round. A row takes one more word for its index.

        `produce(block, *arguments)` returns ascending rows of `slots`, and a value for each.
        `consume(block, rows of copies, values)` takes them.
        """
        require_fresh(self)
        exchange(self.job, "reduce", _send_some, self.slots.name, produce, *arguments)
        self.job.compute(_take_some, self.copies.name, consume)

    @primitive("spread")
    def notify_slots(self, produce: Kernel, consume: Kernel, *arguments: object) -> None:
        """Send messages from some copies to their slots, which is the reverse of `notify_keys`."""
        require_fresh(self)
        exchange(self.job, "spread", _send_some, self.copies.name, produce, *arguments)
        self.job.compute(_take_some, self.slots.name, consume)


def _scan_copies(plan: Groups, column: str) -> None:
    require_fresh(plan, plan.slots, column)
    exchange(plan.job, "reduce", _send_slots, plan.name, column)
    plan.job.compute(_count_copies, plan.name)
    plan.merge("sum", scan=True)


@primitive("rank")
def rank_slots(plan: Groups, column: str) -> None:
    """Replace a column of counts on the slots by rows of two: the key's count on earlier machines, and in all."""
    _scan_copies(plan, column)
    exchange(plan.job, "rank", _send_ranks, plan.name)
    plan.job.compute(_keep, plan.name, column)


@primitive("spread")
def spread_columns(plan: Groups, *columns: str) -> None:
    """Like `spread_slots`, for several columns in one round."""
    require_fresh(plan, plan.slots, *columns)
    exchange(plan.job, "spread", _send_columns, plan.name, *columns)
    plan.job.compute(_keep_columns, plan.name)


def _send_columns(block: Block, name: str, *columns: str) -> Outbox:
    copies = block[f"{name}.copies"]
    values = {column: take(block[name][column], copies["key"]) for column in columns}
    return Outbox(copies.offsets, machines_of(copies["~peer"]), values)


def _keep_columns(block: Block, name: str) -> None:
    for column, values in block.receive().items():
        block[f"{name}.slots"][column] = values


def _send_ranks(block: Block, name: str) -> Outbox:
    copies = block[f"{name}.copies"]
    pieces = block[f"{name}.split"]
    wholes = pieces["value"]
    totals = earlier_pieces(block, name)
    before = sums_before(copies["key"], copies.pop("~"), totals)
    totals[pieces["key"]] = wholes
    return _to_peers(copies, np.stack([before, totals[copies["key"]]], axis=1))


@compiled
def _own_addresses(offsets: np.ndarray, first: int) -> np.ndarray:
    result = np.empty(offsets[-1], np.int64)
    for place in range(len(offsets) - 1):
        for row in range(offsets[place], offsets[place + 1]):
            result[row] = (first + place) << 32 | (row - offsets[place])
    return result


def addresses(block: Block, rows: Rows) -> np.ndarray:
    """Return each row's address: its machine in the high 32 bits, and its place on that machine in the low ones."""
    return _own_addresses(rows.offsets, block.first)


@compiled
def machines_of(address: np.ndarray) -> np.ndarray:
    result = np.empty(len(address), np.int32)
    for i in range(len(address)):
        result[i] = address[i] >> 32
    return result


def _make_slots(block: Block, table: str, keys: tuple[str, ...], name: str, apart: bool) -> None:
    rows = block[table]
    if apart:
        offsets = rows.offsets
        examples = stable_order(rows.offsets, key_matrix(rows, keys))
        rows[f"{name}.slot"] = np.empty(len(rows), np.int32)
        rows[f"{name}.slot"][examples] = np.arange(len(rows), dtype=np.int32)
    else:
        offsets, examples, rows[f"{name}.slot"] = number_keys(rows.offsets, key_matrix(rows, keys))
    slots = block[f"{name}.slots"] = Rows(offsets)
    columns = {key: take(rows[key], examples) for key in keys}
    block[f"{name}.copies"] = Rows(offsets, {**columns, "~peer": addresses(block, slots)})


def _link(block: Block, name: str, keys: tuple[str, ...]) -> Outbox:
    copies = block[f"{name}.copies"]
    copies.drop(*keys)
    copies["key"] = run_index(block[name])
    block[name].drop("stop")
    permute(copies, stable_order(copies.offsets, machines_of(copies["~peer"])[:, None]))
    return _to_peers(copies, addresses(block, copies))


def _linked(block: Block, name: str) -> None:
    _keep(block, name, "~peer")


def _to_peers(rows: Rows, values: np.ndarray) -> Outbox:
    return Outbox(rows.offsets, machines_of(rows["~peer"]), {"value": values})


def _keep(block: Block, name: str, into: str) -> None:
    block[f"{name}.slots"][into] = block.receive()["value"]


def _fold_records(block: Block, names: tuple[str, str, str], op: Op) -> None:
    table, name, column = names
    slots = block[f"{name}.slots"]
    slot = block[table][f"{name}.slot"]
    if op == "count":
        slots["~"] = np.bincount(slot, minlength=len(slots))
    else:
        slots["~"] = fold_by(slot, widened(block[table][column], op), len(slots), op)


def _send_slots(block: Block, name: str, column: str) -> Outbox:
    slots = block[f"{name}.slots"]
    return _to_peers(slots, slots.pop(column))


def _fold_copies(block: Block, name: str, into: str, op: Op) -> None:
    block[name][into] = fold_by(block[f"{name}.copies"]["key"], block.receive()["value"], len(block[name]), op)


def _send_keys(block: Block, name: str, column: str) -> Outbox:
    copies = block[f"{name}.copies"]
    return _to_peers(copies, take(block[name][column], copies["key"]))


def _to_records(block: Block, names: tuple[str, str, str]) -> None:
    table, name, into = names
    block[table][into] = take(block[f"{name}.slots"].pop("~"), block[table][f"{name}.slot"])


def _count_flags(block: Block, table: str, name: str, flag: str | None) -> None:
    slots = block[f"{name}.slots"]
    slots["~"] = np.bincount(block[table][f"{name}.slot"][flags(block[table], flag)], minlength=len(slots))


def _count_copies(block: Block, name: str) -> None:
    copies = block[f"{name}.copies"]
    pieces = block[f"{name}.split"]
    copies["~"] = block.receive()["value"]
    sums = fold_by(copies["key"], copies["~"], len(block[name]), "sum") if len(pieces) else copies["~"]
    pieces["value"] = sums[pieces["key"]].astype(np.int64)


@compiled
def _quotas(key: np.ndarray, counts: np.ndarray, left: np.ndarray) -> np.ndarray:
    for copy in range(len(key)):
        counts[copy] = max(0, min(counts[copy], left[key[copy]]))
        left[key[copy]] -= counts[copy]
    return counts


def _send_quotas(block: Block, name: str, k: int | str) -> Outbox:
    copies = block[f"{name}.copies"]
    left = (block[name][k] if isinstance(k, str) else k) - earlier_pieces(block, name)
    return _to_peers(copies, _quotas(copies["key"], copies.pop("~"), left))


def _fill_quotas(block: Block, names: tuple[str, str, str | None, str]) -> None:
    table, name, flag, into = names
    flagged = flags(block[table], flag)
    quota = block[f"{name}.slots"].pop("~")
    block[table][into] = flagged & (sums_before(block[table][f"{name}.slot"], flagged, -quota) < 0)


@compiled
def _ascends_below(rows: np.ndarray, count: int) -> bool:
    falls = False
    for i in range(1, len(rows)):
        falls |= rows[i] < rows[i - 1]
    return not len(rows) or (not falls and rows[0] >= 0 and rows[-1] < count)


def _send_some(block: Block, table: str, produce: Kernel, *arguments: object) -> Outbox:
    rows, values = produce(block, *arguments)
    rows = np.ascontiguousarray(rows)
    if rows.dtype.kind not in "iu" or not _ascends_below(rows, len(block[table])):
        raise Refusal(f"{produce.__name__} must give ascending rows of table {table!r}")
    peers = take(block[table]["~peer"], rows)
    columns = {"place": (peers & LOW).astype(np.int32), "value": values}
    return Outbox(block[table].offsets_among(rows), machines_of(peers), columns)


def _take_some(block: Block, table: str, consume: Kernel) -> None:
    inbox = block.receive()
    rows = inbox["place"]
    if block.count > 1:
        rows += np.repeat(block[table].offsets[:-1].astype(np.int32), inbox.counts)
    consume(block, rows, inbox["value"])
