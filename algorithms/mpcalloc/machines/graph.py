"""The graph on the machines, and the routes between its edges and their vertices.

    edges         right.slot                sorted by (left, right); a fractional allocation is the column x
    left          left, stop                an integral allocation is the column mate: a slot, or below 0
    right         right, capacity, cut      cut marks the best certificate so far
    right.slots   one row for each right vertex that a machine's edges touch

A left vertex whose edges are split over machines has a row on each; at most one of them has a mate.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import mpcsim
from mpcsim import Block, Rows, compiled, prefetch
from mpcsim.graph import Bipartite

MAX_COUNT = 2**31 - 1  # of vertices on a side; a larger capacity can never bind
NEVER = 2**30  # the price of a right vertex that can take no one more
FREE = -1


@dataclass
class Graph:
    """An allocation instance on the machines of a job, with the best result so far.

    Attributes
    ----------
    job
        The job, with its rounds and its audit log.
    edges, lefts, rights
        How many distinct edges there are, and how many vertices on each side have one.
    size, upper_bound
        The weight of the current allocation, and the least bound that a certificate has proven.
    """

    job: mpcsim.Job
    table: mpcsim.Table = field(repr=False)
    by_left: mpcsim.Runs = field(repr=False)
    by_right: mpcsim.Groups = field(repr=False)
    edges: int
    lefts: int
    rights: int
    size: float = 0
    upper_bound: int = 0
    fractional: bool = False
    notes: list[str] = field(default_factory=list, repr=False)
    origin: Any = field(default=None, repr=False)  # what `collect` needs of the input

    def note(self, text: str, **values: Any) -> None:
        """Log a remark that the user should see too."""
        self.notes.append(text)
        self.job.note(text, **values)

    def columns(self) -> Bipartite:
        """The same graph on mpcsim's graph layer, with the right vertices' `capacity`."""
        g = Bipartite.over(self.by_left, self.by_right)
        g.right.adopt("capacity")
        return g

    def proves(self, epsilon: float) -> bool:
        """Whether the certificate shows the allocation to be within 1 + epsilon of the optimum."""
        return self.upper_bound <= (1 + epsilon) * self.size

    def report(self, size: float | None = None) -> None:
        """Log the size and the bound."""
        self.size = self.size if size is None else size
        name = "fractional weight" if self.fractional else "size"
        self.job.record("Size and upper bound", **{name: self.size, "upper bound": self.upper_bound})


def build(pairs: mpcsim.Table, capacities: Callable[[mpcsim.Groups], None]) -> Graph:
    """Plan the routes for a table `edges` of vertex numbers; `capacities` gives the right vertices theirs."""
    job = pairs.job
    with job.stage("plan"):
        job.compute(_pack)
        edges = mpcsim.distinct(pairs, "pair")
        job.compute(_unpack)
        by_left = mpcsim.Runs(pairs, "left", name="left", presorted=True)
        pairs.drop("left")
        by_right = mpcsim.Groups(pairs, "right", name="right")
        pairs.drop("right")
        with job.stage("capacities"):
            capacities(by_right)
        lefts, rights = divmod(mpcsim.total(job, _count_vertices), 2**32)
    return Graph(job, pairs, by_left, by_right, edges, lefts, rights, upper_bound=lefts)


def same_capacity(block: Block, capacity: int) -> None:
    block["right"]["capacity"] = np.full(len(block["right"]), capacity, np.int32)


def _pack(block: Block) -> None:
    edges = block["edges"]
    pair = edges.pop("left").astype(np.int64)
    pair <<= 32
    pair |= edges.pop("right")
    edges["pair"] = pair


def _unpack(block: Block) -> None:
    edges = block["edges"]
    pair = edges.pop("pair")
    edges["right"] = pair.astype(np.int32)
    pair >>= 32
    edges["left"] = pair.astype(np.int32)


def _count_vertices(block: Block) -> np.ndarray:
    block["right"]["cut"] = np.zeros(len(block["right"]), bool)
    lefts, rights = (block[side].sums(mpcsim.owned(block, side)) for side in ("left", "right"))
    return lefts << 32 | rights


def adjacency(block: Block) -> tuple[np.ndarray, np.ndarray]:
    """Where each left vertex's edges end, and each edge's slot. Unsigned, so that kernels index without a check."""
    return block["left"]["stop"].view(np.uint32), block["edges"]["right.slot"].view(np.uint32)


@compiled
def ahead(index: np.ndarray, at: int) -> int:
    """The entry that a loop over `index` reaches soon, for `prefetch`."""
    return index[np.uint64(min(at + 32, len(index) - 1))]


def degrees(block: Block) -> np.ndarray:
    """How many of each left vertex's edges are on this row's machine."""
    return np.diff(block["left"]["stop"], prepend=0)


def over_rights(block: Block, values: np.ndarray) -> np.ndarray:
    """For each machine, the sum of a value over the right vertices, counting a split one once."""
    return block["right"].sums(values * mpcsim.owned(block, "right") if len(block["right.split"]) else values)


def split_lefts(block: Block) -> Rows:
    return block["left.split"]


def flags_from_mates(block: Block, flag: str) -> None:
    left, edges = block["left"], block["edges"]
    edges[flag] = edges["right.slot"] == (np.repeat(left.pop("mate"), degrees(block)) if "mate" in left else -1)


def mates_from_flags(block: Block, flag: str) -> None:
    left, rows = block["left"], np.flatnonzero(block["edges"].pop(flag))
    left["mate"] = np.full(len(left), FREE, np.int32)
    left["mate"][np.searchsorted(left["stop"], rows, side="right")] = block["edges"]["right.slot"][rows]


@compiled
def _holders(mate: np.ndarray, slots: int) -> np.ndarray:
    counts = np.zeros(slots, np.int32)
    for u, held in enumerate(mate):
        prefetch(counts, ahead(mate, u))
        if held >= 0:
            counts[held] += 1
    return counts


def count_holders(block: Block) -> None:
    block["right.slots"]["holders"] = _holders(block["left"]["mate"], len(block["right.slots"]))
