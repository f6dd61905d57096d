"""The columns that the solvers of weights keep on the machines, by name.

A kernel makes a view of a table, as in `Edges(block).flow`. Exact numbers are rows of limbs, in units of price.
"""

from typing import overload

import numpy as np

import mpcsim
from mpcsim import Block, Rows


class Column:
    """An attribute that stands for a column of its view's table. One with a default need not be stored."""

    def __init__(self, name: str = "", default: np.generic | None = None) -> None:
        self.name = name
        self.default = default

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = self.name or name

    @overload
    def __get__(self, view: None, owner: type) -> "Column": ...
    @overload
    def __get__(self, view: "View", owner: type) -> np.ndarray: ...
    def __get__(self, view: "View | None", owner: type) -> "np.ndarray | Column":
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


class Edges(View):
    """In order of their left vertex."""

    slot = Column("right.slot")  # int32: the row of `Slots` for its right vertex
    owner = Column()  # int32, during the sweeps: the row of `Lefts` for its left vertex
    cost = Column(default=np.float64(0))  # its score, where lower is better
    is_earlier = Column(default=np.False_)  # a pair of the previous allocation
    limit = Column(default=np.int32(1))  # the most flow that it takes
    is_pair = Column(default=np.True_)  # False for the edges that rules add, which count toward no size
    weight = Column()  # exact; higher is better
    reduced = Column()  # float64: weight + bonus − both prices, with an exact sign
    level = Column()  # int32: the same in whole steps, as a phase of the auction began
    flow = Column(default=np.int32(0))  # the allocation
    fallback = Column()  # bool: used by a feasible allocation that is large enough
    doubtful = Column()  # bool: sent to the one machine of the finish
    fraction = Column("x")  # a fractional allocation

    def __init__(self, block: Block) -> None:
        super().__init__(block["edges"])


class Pieces(View):
    """A row for each vertex that this machine shares with others."""

    key = Column()  # the vertex's row
    value = Column()  # what a merge combines
    before = Column()  # after a merge that scans: the earlier pieces' value
    bracket = Column()  # float64, three wide: a search for a price


class Vertices(View):
    """Either side. Every piece of a split vertex has the same values."""

    most: Column  # int32: its demand or capacity
    number: Column  # int32
    least = Column(default=np.int32(0))  # the flow that it must have
    price = Column()  # exact
    proof = Column()  # exact: the price in the best certificate so far
    size_price = Column(default=np.int32(0))  # the price in the certificate of the size, where each pair weighs 1
    guess = Column()  # float64: the price during the sweeps
    momentum = Column()  # float64: its last move
    level = Column()  # int32: steps by which the price has risen in this phase of the auction
    zero = Column()  # int32: the level at which the price is 0
    load = Column()  # its flow

    def __init__(self, block: Block, side: str) -> None:
        super().__init__(block[side])
        self.block = block
        self.side = side
        self.pieces = Pieces(block[f"{side}.split"])

    @property
    def owned(self) -> np.ndarray:
        """One row of each vertex, over all machines."""
        return mpcsim.owned(self.block, self.side)

    def sums(self, values: np.ndarray) -> np.ndarray:
        """For each machine, the sum over its vertices, with a split one counted once."""
        return self.rows.sums(values * self.owned if len(self.pieces) else values)


class Lefts(Vertices):
    most = Column("demand")
    number = Column("left")
    stop = Column()  # int32: where its edges end

    def __init__(self, block: Block) -> None:
        super().__init__(block, "left")

    @property
    def bounds(self) -> np.ndarray:
        """Vertex u has the edges `bounds[u]` up to `bounds[u + 1]`. Unsigned, so that kernels index without a check."""
        return np.concatenate([np.zeros(1, np.int32), self.stop]).view(np.uint32)

    def of_edges(self, rows: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.stop, rows.astype(np.int32), side="right")


class Rights(Vertices):
    most = Column("capacity")
    number = Column("right")
    cut = Column()  # bool: in the set T that bounds the size

    def __init__(self, block: Block) -> None:
        super().__init__(block, "right")


class Slots(View):
    """What a machine of edges knows of each right vertex that they touch."""

    number = Column("right")
    price = Column()
    guess = Column()
    level = Column()
    load = Column()

    def __init__(self, block: Block) -> None:
        super().__init__(block["right.slots"])


class Copies(View):
    """Beside each right vertex, a row for each of its slots."""

    key = Column()  # the vertex's row
    tally = Column()  # two words: the slot's bids

    def __init__(self, block: Block) -> None:
        super().__init__(block["right.copies"])


def both_sides(block: Block) -> tuple[Lefts, Rights]:
    return Lefts(block), Rights(block)
