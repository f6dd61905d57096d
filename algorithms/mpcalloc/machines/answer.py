"""Turn the machines' state into the tables of the answer, ready to collect."""

import numpy as np

import mpcsim
from mpcalloc.machines.graph import Graph, degrees
from mpcsim import Block


def list_answer(graph: Graph, left: str = "left", right: str = "right") -> tuple[mpcsim.Table, mpcsim.Table]:
    """The tables `pairs` (left, right, and any fraction or weight) and `cut` (right), by these columns of ids."""
    with graph.job.stage("answer"):
        graph.by_right.spread_slots(right, "id")
    graph.job.compute(_list_fractions if graph.fractional else _list_held if graph.totals else _list_mates, left)
    graph.job.compute(_list_cut, right)
    return graph.job.table("pairs"), graph.job.table("cut")


def _list_fractions(block: Block, left: str) -> None:
    edges, rows = block["edges"], np.flatnonzero(block["edges"]["x"] > 0)
    pairs = block["pairs"] = edges.select(rows)
    pairs["left"] = np.repeat(block["left"][left], degrees(block), axis=0)[rows]
    pairs["right"], pairs["fraction"] = block["right.slots"].pop("id")[edges["right.slot"][rows]], edges["x"][rows]


def _list_held(block: Block, left: str) -> None:
    edges, rows = block["edges"], np.flatnonzero(block["edges"]["held"])
    edges.drop("near")
    block["right.slots"].drop("owner")
    block["right.copies"].drop("copy", "bid")
    pairs = block["pairs"] = edges.select(rows, "weight")
    pairs["left"] = block["left"][left][np.searchsorted(block["left"]["stop"], rows, side="right")]
    pairs["right"] = block["right.slots"].pop("id")[edges["right.slot"][rows]]


def _list_mates(block: Block, left: str) -> None:
    lefts = block["left"]
    mate = lefts["mate"] if "mate" in lefts else np.full(len(lefts), -1)
    rows = np.flatnonzero(mate >= 0)
    pairs = block["pairs"] = lefts.select(rows)
    pairs["left"], pairs["right"] = lefts[left][rows], block["right.slots"].pop("id")[mate[rows]]


def _list_cut(block: Block, right: str) -> None:
    cut = block["cut"] = block["right"].select(block["right"]["cut"] & mpcsim.owned(block, "right"), right)
    cut["right"] = cut.pop(right)
