"""List the allocation and its certificate as tables on the machines, ready to be collected or written."""

import numpy as np

import mpcsim
from mpcalloc.model import limbs
from mpcalloc.solve.columns import EdgeColumns, LeftColumns, RightColumns, SlotColumns
from mpcalloc.solve.graph import PlacedGraph
from mpcalloc.solve.outcome import Storage, VertexPrices
from mpcsim import Block


def list_answer(
    graph: PlacedGraph, storage: Storage, left: str = "left", right: str = "right"
) -> tuple[mpcsim.Table, mpcsim.Table]:
    """Write the tables `pairs` and `cut`. Vertices are given by the columns `left` and `right` of their own tables.

    A pair has the columns `left` and `right`, and a `fraction` or a `cost` if the problem has those.
    """
    with graph.job.stage("answer"):
        graph.by_right.spread_slots(right, "id")
    if storage is Storage.MATES:
        graph.job.compute(_list_mates, left)
    else:
        graph.job.compute(_list_fractions if storage is Storage.FRACTIONS else _list_flows, left)
    graph.job.compute(_list_cut, right)
    return graph.job.table("pairs"), graph.job.table("cut")


def collect_prices(graph: PlacedGraph, column: str) -> tuple[VertexPrices, ...]:
    """Bring a column of prices to the driver, for the left side and for the right."""
    collected = []
    for route in (graph.by_left, graph.by_right):
        rows = route.collect(route.name, column)
        prices = limbs.to_integers(rows[column]) if rows[column].ndim == 2 else rows[column].astype(np.int64)
        collected.append(VertexPrices(rows[route.name], prices))
    return tuple(collected)


def _list_edges(block: Block, rows: np.ndarray, left: str) -> None:
    edges = EdgeColumns(block)
    lefts = LeftColumns(block)
    pairs = edges.rows.select(rows, "cost") if edges.has(EdgeColumns.cost) else edges.rows.select(rows)
    pairs["left"] = lefts.rows[left][lefts.of_edges(rows)]
    pairs["right"] = SlotColumns(block).rows.pop("id")[edges.slot[rows]]
    block["pairs"] = pairs


def _list_fractions(block: Block, left: str) -> None:
    fraction = EdgeColumns(block).fraction
    rows = np.flatnonzero(fraction > 0)
    _list_edges(block, rows, left)
    block["pairs"]["fraction"] = fraction[rows]


def _list_flows(block: Block, left: str) -> None:
    edges = EdgeColumns(block)
    _list_edges(block, np.flatnonzero((edges.flow > 0) & edges.is_pair), left)


def _list_mates(block: Block, left: str) -> None:
    lefts = LeftColumns(block)
    mate = lefts.mate if lefts.has(LeftColumns.mate) else np.full(len(lefts), -1)
    rows = np.flatnonzero(mate >= 0)
    pairs = lefts.rows.select(rows)
    pairs["left"] = lefts.rows[left][rows]
    pairs["right"] = SlotColumns(block).rows.pop("id")[mate[rows]]
    block["pairs"] = pairs


def _list_cut(block: Block, right: str) -> None:
    rights = RightColumns(block)
    cut = rights.rows.select(rights.cut & rights.owned, right)
    cut["right"] = cut.pop(right)
    block["cut"] = cut
