"""A problem with budgets on the machines, and views of the columns that only its solver has."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

import mpcsim
from mpcalloc.model.limits import Partition
from mpcalloc.model.problem import Problem
from mpcalloc.model.uses import UseScale
from mpcalloc.solve.columns import EdgeColumns, StoredColumn, View
from mpcalloc.solve.graph import PlacedGraph
from mpcsim import Block

GROUPS = "group"  # the name of the route between the edges and the groups, and of the edges' column for it


class PricedLimit(NamedTuple):
    """The budgets or the groups, with the bounds that remain after the required pairs."""

    route: mpcsim.Groups
    place: int  # in the problem's list of limits
    partition: Partition


@dataclass(frozen=True)
class BudgetGraph:
    graph: PlacedGraph
    limits: tuple[PricedLimit, ...]  # the budgets come first
    problem: Problem  # or its excerpt
    use_scale: UseScale

    @property
    def routes(self) -> tuple[str, ...]:
        return tuple(limit.route.name for limit in self.limits)


class LimitColumns(View):
    """The right vertices or the groups, or else their slots."""

    capacity = StoredColumn()  # int64, in the steps of `UseScale` for a budget, and in pairs for a group
    room = StoredColumn()  # int64: what the flow leaves of that
    price = StoredColumn("guess")  # float64, for each unit of use or for each pair
    momentum = StoredColumn()
    load = StoredColumn()
    proof = StoredColumn("proven price")  # the prices of the best bound so far

    def __init__(self, block: Block, table: str) -> None:
        super().__init__(block[table])

    @classmethod
    def slots(cls, block: Block, route: str) -> "LimitColumns":
        return cls(block, f"{route}.slots")


def slot_of_edges(block: Block, route: str) -> np.ndarray:
    return block["edges"][f"{route}.slot"]


def weights_of(edges: EdgeColumns) -> np.ndarray:
    """Return the edges' weights, which are all 1 if there are no scores."""
    return -edges.cost if edges.has(EdgeColumns.cost) else np.ones(len(edges))


def payments(block: Block, routes: tuple[str, ...]) -> np.ndarray:
    """Return what a unit on each edge pays, by the slots' prices."""
    paid = LimitColumns.slots(block, "right").price[slot_of_edges(block, "right")]
    paid *= EdgeColumns(block).use
    if GROUPS in routes:
        paid += LimitColumns.slots(block, GROUPS).price[slot_of_edges(block, GROUPS)]
    return paid
