"""Turn the machines' state into the tables of the answer, ready to collect."""

import numpy as np

import mpcsim
from mpcalloc.solve.columns import Edges, Lefts
from mpcalloc.solve.graph import Graph, degrees
from mpcsim import Block


def list_answer(graph: Graph, left: str = "left", right: str = "right") -> tuple[mpcsim.Table, mpcsim.Table]:
    """The tables `pairs` (left, right, and any fraction or cost) and `cut` (right), by these columns of ids."""
    with graph.job.stage("answer"):
        graph.by_right.spread_slots(right, "id")
    graph.job.compute(_list_fractions if graph.fractional else _list_flows if graph.has_flow else _list_mates, left)
    graph.job.compute(_list_cut, right)
    return graph.job.table("pairs"), graph.job.table("cut")


def _list_fractions(block: Block, left: str) -> None:
    edges = block["edges"]
    rows = np.flatnonzero(block["edges"]["x"] > 0)
    pairs = block["pairs"] = edges.select(rows, *{"cost"}.intersection(edges))
    pairs["left"] = np.repeat(block["left"][left], degrees(block), axis=0)[rows]
    pairs["right"] = block["right.slots"].pop("id")[edges["right.slot"][rows]]
    pairs["fraction"] = edges["x"][rows]


def _list_flows(block: Block, left: str) -> None:
    edges = Edges(block)
    lefts = Lefts(block)
    rows = np.flatnonzero((edges.flow > 0) & edges.is_pair)
    pairs = block["pairs"] = edges.rows.select(rows, *{"cost"}.intersection(edges.rows))
    pairs["left"] = lefts.rows[left][lefts.of_edges(rows)]
    pairs["right"] = block["right.slots"].pop("id")[edges.slot[rows]]


def _list_mates(block: Block, left: str) -> None:
    lefts = block["left"]
    mate = lefts["mate"] if "mate" in lefts else np.full(len(lefts), -1)
    rows = np.flatnonzero(mate >= 0)
    pairs = block["pairs"] = lefts.select(rows)
    pairs["left"] = lefts[left][rows]
    pairs["right"] = block["right.slots"].pop("id")[mate[rows]]


def _list_cut(block: Block, right: str) -> None:
    cut = block["cut"] = block["right"].select(block["right"]["cut"] & mpcsim.owned(block, "right"), right)
    cut["right"] = cut.pop(right)
