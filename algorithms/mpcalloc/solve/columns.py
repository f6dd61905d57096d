"""Typed views of the tables that the solvers keep on the machines.

    edges          a row for each edge, sorted by left vertex
    left, right    a row for each vertex. A vertex whose edges span several machines has a *piece* on each of them.
    SIDE.split     a row for each such piece, through which the pieces of a vertex combine their values
    right.slots    beside the edges: a *slot* for each right vertex that this machine's edges touch
    right.copies   beside the right vertices: a *copy* for each of their slots, which is the other end of its route

A kernel reads and writes a column as an attribute, as in `EdgeColumns(block).flow`, and frees it with `del`. A column
that is called exact holds rows of limbs, in the unit of price that `limbs.Scale` defines. Flows, loads and their bounds
are int32, or int64 in a graph that is wide.
"""

from typing import overload

import numpy as np

import mpcsim
from mpcsim import Block, Rows, compiled

REQUIRED, FORBIDDEN, EARLIER = 1, 2, 4


class StoredColumn:
    """An attribute that stands for a column of its view's table. A column with a default need not be stored."""

    def __init__(self, name: str = "", default: np.generic | None = None) -> None:
        self.name = name
        self.default = default

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = self.name or name

    @overload
    def __get__(self, view: None, owner: type) -> "StoredColumn": ...
    @overload
    def __get__(self, view: "View", owner: type) -> np.ndarray: ...
    def __get__(self, view: "View | None", owner: type) -> "np.ndarray | StoredColumn":
        if view is None:
            return self
        if self.default is not None and self.name not in view.rows:
            return np.full(len(view.rows), self.default)
        return view.rows[self.name]

    def __set__(self, view: "View", values: np.ndarray) -> None:
        view.rows[self.name] = values

    def __delete__(self, view: "View") -> None:
        view.rows.drop(self.name)


class View:
    def __init__(self, rows: Rows) -> None:
        self.rows = rows

    def __len__(self) -> int:
        return len(self.rows)

    def has(self, column: StoredColumn) -> bool:
        return column.name in self.rows

    def pop(self, column: StoredColumn) -> np.ndarray:
        """Return a column, and free it."""
        return self.rows.pop(column.name)


class EdgeColumns(View):
    slot = StoredColumn("right.slot")  # int32: the row of `SlotColumns` for its right vertex
    fraction = StoredColumn("x")  # its share in a fractional allocation

    # The cardinality solver:
    mover = StoredColumn()  # int32, during a search: the left vertices of the edges, grouped by slot

    # The transport solver:
    cost = StoredColumn(default=np.float64(0))  # its score, where lower is better
    is_earlier = StoredColumn(default=np.False_)  # whether it is a pair of the earlier allocation
    limit = StoredColumn(default=np.int32(1))  # the most flow that it can carry
    is_pair = StoredColumn(default=np.True_)  # False for an edge that the reduction added, which is not counted
    flow = StoredColumn(default=np.int32(0))  # the allocation
    ends = StoredColumn()  # int64, in a network made from shards: its left << 32 | right vertex in the input
    weight = StoredColumn()  # exact, and perhaps of fewer limbs than a price; higher is better
    reduced = StoredColumn()  # float64: its weight plus the bonus, less both prices; the sign is exact
    level = StoredColumn()  # int32: the same in whole steps, at the start of a phase of the auction
    owner = StoredColumn()  # int32, during the sweeps and the auction: the row of `LeftColumns` for its left vertex
    fallback = StoredColumn()  # bool: whether a known allocation that is feasible and large enough uses it
    candidate = StoredColumn()  # bool: whether it was sent to the machine that runs the finish

    # Stages in order; `model.gains` describes the first three:
    tier = StoredColumn(default=np.int32(0))
    ticket = StoredColumn(default=np.int64(0))
    draw = StoredColumn(default=np.int64(0))
    fixed = StoredColumn(default=np.int32(0))  # the flow that earlier stages have settled, beside `flow`

    # Budgets:
    use = StoredColumn()  # float64, as the user gave it

    # A problem with rules from shards:
    role = StoredColumn(default=np.int8(0))  # the sum of those of REQUIRED, FORBIDDEN and EARLIER that it is
    matched = StoredColumn(default=np.int8(0))  # the same, by the large files of pairs alone

    def __init__(self, block: Block) -> None:
        super().__init__(block["edges"])


class PieceColumns(View):
    key = StoredColumn()  # the row of the vertex on this machine
    value = StoredColumn()  # what a merge combines over the pieces of the vertex
    before = StoredColumn()  # after a merge with a scan: the combined value of the earlier pieces
    bracket = StoredColumn()  # float64, three wide: the state of a search for a price


class VertexColumns(View):
    """The columns that both sides have. Every piece of a vertex holds the same values."""

    most: StoredColumn  # int32: its demand or its capacity
    number: StoredColumn  # int32
    price = StoredColumn()  # int32 in the cardinality solver, and exact in the transport solver
    load = StoredColumn()  # the pairs or the flow that it has
    proof = StoredColumn()  # its part in the best certificate so far: an exact price, or a flag when balancing

    # The cardinality solver:
    distance = StoredColumn()  # int32, during a search: how many pairs must move before it has room

    # The transport solver:
    least = StoredColumn(default=np.int32(0))  # the flow that it must have
    size_price = StoredColumn(default=np.int32(0))  # its price in the proof of the size, where each pair weighs 1
    guess = StoredColumn()  # float64: its price during the sweeps, or a planned change of its price
    momentum = StoredColumn()  # float64: the last change of that price
    level = StoredColumn()  # int32: the steps by which its price has risen in this phase of the auction
    zero = StoredColumn()  # int32: the level at which its price is 0

    def __init__(self, block: Block, side: str) -> None:
        super().__init__(block[side])
        self.block = block
        self.side = side

    @property
    def pieces(self) -> PieceColumns:
        return PieceColumns(self.block[f"{self.side}.split"])

    @property
    def owned(self) -> np.ndarray:
        """A mask that selects one row of each vertex over all the machines."""
        return mpcsim.owned(self.block, self.side)

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Return each machine's sum of a value over its vertices, counting a vertex with several pieces once."""
        return self.rows.sums(values * self.owned if len(self.pieces) else values)


class LeftColumns(VertexColumns):
    most = StoredColumn("demand")
    number = StoredColumn("left")
    stop = StoredColumn()  # int32: the row of `EdgeColumns` at which its edges end

    # The cardinality solver:
    mate = StoredColumn()  # int32: the slot that it is assigned to, or below 0; at most one piece has a mate
    bid = StoredColumn()  # int32: one more than the price of its cheapest other neighbour
    cheapest = StoredColumn()  # int32: the lowest price among its neighbours

    def __init__(self, block: Block) -> None:
        super().__init__(block, "left")

    @property
    def bounds(self) -> np.ndarray:
        """Vertex u has the edges `bounds[u]` up to `bounds[u + 1]`. Unsigned, so that kernels index without a check."""
        return np.concatenate([np.zeros(1, np.int32), self.stop]).view(np.uint32)

    @property
    def degrees(self) -> np.ndarray:
        """How many of each vertex's edges are on the machine of its row."""
        return np.diff(self.stop, prepend=0)

    @property
    def owners(self) -> np.ndarray:
        """The row of each edge's left vertex."""
        return np.repeat(np.arange(len(self), dtype=np.int32), self.degrees)

    def of_edges(self, rows: np.ndarray) -> np.ndarray:
        """Return the row of the left vertex of each of these edges, which must be in ascending order."""
        return _runs_of(self.stop, rows)


@compiled
def _runs_of(stop: np.ndarray, rows: np.ndarray) -> np.ndarray:
    runs = np.empty(len(rows), np.int32)
    run = 0
    for i, row in enumerate(rows):
        while stop[run] <= row:
            run += 1
        runs[i] = run
    return runs


class RightColumns(VertexColumns):
    most = StoredColumn("capacity")
    number = StoredColumn("right")
    cut = StoredColumn()  # bool: whether it is in the set T that bounds the size
    start = StoredColumn()  # float64: its price in an earlier run, in the user's unit of weight

    # The cardinality solver:
    beta = StoredColumn()  # its priority during the sweeps
    scaled = StoredColumn()  # that priority, scaled down so that the load fits the capacity
    packed = StoredColumn()  # int64, for the finish: capacity << 32 | number

    def __init__(self, block: Block) -> None:
        super().__init__(block, "right")


class SlotColumns(View):
    """A column that `RightColumns` also has is sent from the right vertex, or is summed into it."""

    number = StoredColumn("right")
    price = StoredColumn()
    guess = StoredColumn()
    level = StoredColumn()
    load = StoredColumn()

    # The cardinality solver:
    beta = StoredColumn()
    scaled = StoredColumn()
    packed = StoredColumn()
    pull = StoredColumn()  # the load that this machine's edges would give the vertex at a priority of 1
    holders = StoredColumn()  # int32: how many of this machine's left vertices are assigned to it
    dirty = StoredColumn()  # bool: whether its holders or their bids have changed since the vertex was last told
    degree = StoredColumn()  # int32: of the right vertex, once ties go to the vertex with the fewest edges
    first = StoredColumn()  # int32, during a search: where its edges begin in `EdgeColumns.mover`
    in_cut = StoredColumn()  # int32, after the finish: NEVER if the vertex is in the cut, and otherwise 0

    def __init__(self, block: Block) -> None:
        super().__init__(block["right.slots"])


class CopyColumns(View):
    key = StoredColumn()  # the row of its right vertex
    tally = StoredColumn()  # two words that summarise the bids at its slot

    def __init__(self, block: Block) -> None:
        super().__init__(block["right.copies"])


def both_sides(block: Block) -> tuple[LeftColumns, RightColumns]:
    return LeftColumns(block), RightColumns(block)
