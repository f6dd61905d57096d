"""List the allocation and its certificate as tables on the machines, ready to be collected or written."""

from functools import partial

import numpy as np

import mpcsim
from mpcalloc.model import limbs
from mpcalloc.model.scores import ScorePrecision, WeightScale
from mpcalloc.solve.columns import EdgeColumns, LeftColumns, RightColumns, SlotColumns
from mpcalloc.solve.graph import PlacedGraph
from mpcalloc.solve.outcome import Storage, VertexPrices
from mpcsim import Block


def list_answer(
    graph: PlacedGraph, storage: Storage, left: str = "left", right: str = "right"
) -> tuple[mpcsim.Table, mpcsim.Table]:
    """Write the tables `pairs` and `cut`. Vertices are given by the columns `left` and `right` of their own tables.

    A pair has the columns `left` and `right`, and a `fraction`, a `cost`, a `use` or `units` if the problem has those.
    """
    with graph.job.stage("answer"):
        graph.by_right.spread_slots(right, "id")
    if storage is Storage.MATES:
        graph.job.compute(_list_mates, left)
    elif storage is Storage.FRACTIONS:
        graph.job.compute(_list_fractions, left)
    else:
        graph.job.compute(_list_flows, left, graph.has_units)
    graph.job.compute(_list_cut, right)
    return graph.job.table("pairs"), graph.job.table("cut")


def collect_prices(graph: PlacedGraph, column: str) -> VertexPrices:
    """Bring the prices that a proof needs to the driver. A vertex with no edge has 0."""
    collected = []
    for route, count in zip((graph.by_left, graph.by_right), graph.priced, strict=True):
        parts = route.keys.collect_with(partial(_prices_below, route.name, column, count))
        vertices, found = map(np.concatenate, zip(*parts, strict=True))
        found = limbs.to_integers(found) if found.ndim == 2 else found.astype(np.int64)
        prices = np.zeros(count, found.dtype)
        prices[vertices] = found
        collected.append(prices)
    return collected[0], collected[1]


def _prices_below(
    side: str, column: str, count: int, machine: int, rows: dict[str, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    is_wanted = rows[side] < count
    return rows[side][is_wanted], rows[column][is_wanted]


def exact_totals(graph: PlacedGraph, precision: ScorePrecision) -> tuple[int, int]:
    """Return the units of the edges' `flow`, and their weight in grains."""
    words = limbs.words_for(precision.most_grains)
    size, *total = mpcsim.total(graph.job, _size_and_total, precision, words, op=limbs.plus, width=words + 2)
    return size, limbs.to_integer(total)


def _size_and_total(block: Block, precision: ScorePrecision, words: int) -> np.ndarray:
    edges = EdgeColumns(block)
    rows = np.flatnonzero((edges.flow > 0) & edges.is_pair)
    weights = limbs.from_weights(WeightScale(precision), -edges.cost[rows], np.zeros(len(rows), bool), 1, words)
    total = limbs.weighted_sums(edges.rows.offsets_among(rows), edges.flow[rows], weights)
    return np.column_stack([edges.rows.sums(edges.flow * edges.is_pair), total])


def _list_edges(block: Block, rows: np.ndarray, left: str) -> None:
    edges = EdgeColumns(block)
    lefts = LeftColumns(block)
    pairs = edges.rows.select(rows, *(name for name in ("cost", "use") if name in edges.rows))
    pairs["left"] = lefts.rows[left][lefts.of_edges(rows)]
    pairs["right"] = SlotColumns(block).rows.pop("id")[edges.slot[rows]]
    block["pairs"] = pairs


def _list_fractions(block: Block, left: str) -> None:
    fraction = EdgeColumns(block).fraction
    rows = np.flatnonzero(fraction > 0)
    _list_edges(block, rows, left)
    block["pairs"]["fraction"] = fraction[rows]


def _list_flows(block: Block, left: str, has_units: bool) -> None:
    edges = EdgeColumns(block)
    rows = np.flatnonzero((edges.flow > 0) & edges.is_pair)
    _list_edges(block, rows, left)
    if has_units:
        block["pairs"]["units"] = edges.flow[rows]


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
