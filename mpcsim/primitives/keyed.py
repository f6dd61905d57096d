"""The code that `Groups` and `Runs`, the two plans for aggregation by key, have in common."""

import numpy as np

from mpcsim.errors import InputError
from mpcsim.primitives import tree
from mpcsim.primitives.aggregate import keep_column
from mpcsim.primitives.combine import Op, first_of
from mpcsim.runtime.block import Block, once
from mpcsim.runtime.calls import Refusal
from mpcsim.runtime.capture import DriversOwn
from mpcsim.runtime.job import Table, engine, exchange, primitive
from mpcsim.runtime.plans import Watched
from mpcsim.runtime.post import Outbox
from mpcsim.runtime.shape import chunk_of, chunk_start


class Keyed(DriversOwn):
    """What `Runs` and `Groups` share: a table of keys, some of them split over several machines.

    A plan is refused once its records or keys have been moved, filtered or loaded again.

    Attributes
    ----------
    table
        The records.
    keys
        The table `name`: each machine's distinct keys, in order, under the records' column names. A split
        key has a row on each of its machines, and all of them get every result. The primitives count it once;
        a kernel does so with `owned`.
    split
        The table `name.split`: a row for each piece of a split key, with its row of `keys` in `key`.
    longest
        The most machines that one key is split over; 1 if none is split.
    """

    def __init__(self, table: Table, name: str, longest: int, *watched: Watched) -> None:
        self.table = table
        self.job = table.job
        self.name = name
        self.longest = longest
        self.keys = self.job.table(name)
        self.split = self.job.table(f"{name}.split")
        pieces = Watched(self.split.name, "span"), Watched(self.split.name, "key", points_to=name)
        self._plan = engine(self.job).adopt(name, *pieces, *watched)
        if longest > 1:
            engine(self.job).split_keys[name] = longest

    @primitive("merge")
    def merge(self, op: Op, width: int = 1, scan: bool = False) -> None:
        """Replace `split`'s column `value`, `width` words wide, by its combination over each key's pieces.

        With `scan`, column `before` gets the combination of the earlier pieces, or zero for the first.
        Takes `ceil(log longest / log f)` rounds, for a fan-in f of about `S / (4 * width)`, up to 128.
        """
        require_fresh(self)
        tree.merge(self.job, self.name, op, width, self.longest, scan)

    @primitive("merge")
    def merge_column(self, column: str, op: Op, width: int = 1) -> None:
        """Like `merge`, for a column of `keys` in which each piece of a key holds its own partial value."""
        require_fresh(self, self.keys, column)
        tree.merge_column(self.job, self.name, column, op, width, self.longest)

    @primitive("fetch")
    def fetch(self, key: str, source: Table, column: str, rows: int, width: int = 1) -> None:
        """Copy `column` to `keys` from the row of `source` whose position is the key, in two rounds and a merge.

        `source` has these many `rows` and is balanced, as after `load` or `sort`.
        """
        require_fresh(self, self.keys, column)
        exchange(self.job, "ask", _ask, self.name, key, rows)
        exchange(self.job, "answer", _answer, source.name, column, rows)
        self.job.compute(keep_column, self.name, column)
        self.merge_column(column, first_of, width)

    def collect(self, *columns: str) -> dict[str, np.ndarray]:
        """Return these columns of `keys`, with each key once. This is not counted as a round."""
        return self.keys.collect(*columns)

    def drop(self) -> None:
        """Free the plan and the table of keys."""
        if engine(self.job).plans.get(self.name, self._plan) is self._plan:
            engine(self.job).retire(self.name, "it was dropped")
            engine(self.job).changed(self.name, "dropped")
            self.job.compute(_drop_plan, self.name, self.table.name)


def _ask(block: Block, name: str, key: str, rows: int) -> Outbox:
    asking = once(block, name, key)
    if asking[key].dtype.kind not in "iu" or ((asking[key] < 0) | (asking[key] >= rows)).any():
        raise Refusal(f"fetch takes keys that are positions from 0 to {rows - 1}; column {key!r} has others")
    if ((asking[key][1:] <= asking[key][:-1]) & (np.diff(asking.owners()) == 0)).any():
        raise Refusal(f"fetch takes the plan's own key, and column {key!r} does not ascend as that does")
    columns = {"row": asking[key], "from": asking.owners() + block.first}
    return Outbox(asking.offsets, chunk_of(asking[key], rows, block.machines), columns)


def _answer(block: Block, source: str, column: str, rows: int) -> Outbox:
    inbox = block.receive()
    base = chunk_start(np.array(block.first), rows, block.machines)
    if not np.array_equal(block[source].offsets[1:], chunk_start(block.ids() + 1, rows, block.machines) - base):
        raise Refusal(f"fetch takes a balanced table of {rows:,} rows, and {source!r} is not one")
    return Outbox(inbox.offsets, inbox["from"], {"value": block[source][column][inbox["row"] - base]})


def _drop_plan(block: Block, name: str, table: str) -> None:
    if f"{name}.slots" in block and table in block:
        block[table].drop(f"{name}.slot")
    block.drop(name, f"{name}.split", f"{name}.slots", f"{name}.copies")


def require_own_name(table: Table, name: str) -> None:
    if table.name in (name, f"{name}.split", f"{name}.slots"):
        raise InputError(f"a plan's name is that of its table of keys, so it cannot be {name!r} like its records")
    engine(table.job).changed(name, "replaced by a plan's keys")


def require_fresh(plan: Keyed, table: Table | None = None, *written: str) -> None:
    """Refuse a plan whose rows have changed, or that is about to overwrite its own columns."""
    engine(plan.job).require_fresh(plan._plan)
    if table is not None:
        engine(plan.job).require_writable(table.name, *written)


def watch(plan: Keyed, *watched: Watched) -> None:
    """Make the plan rest on further columns, in place of those of its records."""
    plan._plan.watched = (*(w for w in plan._plan.watched if w.table != plan.table.name), *watched)
