"""The graph on the machines, and the routes between its edges and their vertices.

    edges         right.slot                sorted by (left, right); a fractional allocation is the column x
    left          left, stop                an integral allocation is the column mate: a slot, or below 0
    right         right, capacity, cut      cut marks the best certificate so far
    right.slots   one row for each right vertex that a machine's edges touch

A left vertex whose edges are split over machines has a row on each; at most one of them has a mate.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

import mpcsim
from mpcalloc.solve.columns import Lefts, Rights
from mpcsim import Block, Rows, compiled, prefetch
from mpcsim.graph import Bipartite

MAX_COUNT = 2**31 - 1  # of vertices on a side; a larger capacity can never bind
NEVER = 2**30  # the price of a right vertex that can take no one more
FREE = -1


class Totals(NamedTuple):
    """Exact, as weights: higher is better, whatever the user's sign."""

    total: Fraction = Fraction(0)
    bound: Fraction = Fraction(0)
    bonus: Fraction = Fraction(0)
    unit: Fraction = Fraction(1)  # of the vertices' `proof`

    def prove(self, epsilon: float) -> bool:
        return self.total <= self.bound and within(abs(self.total) + self.bound - self.total, abs(self.total), epsilon)


def within(bound: float | Fraction, value: float | Fraction, epsilon: float) -> bool:
    """Whether bound ≤ (1 + epsilon) · value, with no rounding. The gap is the decimal that was asked for."""
    return Fraction(bound) <= (1 + Fraction(str(float(epsilon)))) * Fraction(value)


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
    totals: Totals | None = field(default=None, repr=False)
    has_flow: bool = field(default=False, repr=False)  # the allocation is the edges' `flow`
    has_rules: bool = field(default=False, repr=False)
    has_minimums: bool = field(default=False, repr=False)  # some vertex has a `least` above 0
    is_feasible: bool = field(default=True, repr=False)  # the flow at hand gives each its `least`
    largest_demand: int = field(default=1, repr=False)
    total_limit: int = field(default=0, repr=False)  # of the edges
    required: int = field(default=0, repr=False)  # pairs that are no edges here, and count toward the size
    required_grains: int = field(default=0, repr=False)  # their weight
    size_proofs: dict[str, Any] = field(default_factory=dict, repr=False)  # prices that were collected on the way
    most_flow: int = field(default=0, repr=False)  # edges that an allocation can use
    loads: tuple[int, int] | None = field(default=None, repr=False)  # when balancing: the highest, and its bound
    warnings: list[str] = field(default_factory=list, repr=False)
    notes: list[str] = field(default_factory=list, repr=False)
    origin: Any = field(default=None, repr=False)  # for `paper.collect`: brings the answer back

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
        return within(self.upper_bound, self.size, epsilon)

    def proves_size(self, epsilon: float) -> bool:
        """The same as `proves`, under the name that release 0.2 gave it."""
        return self.proves(epsilon)

    def report(self, size: float | None = None) -> None:
        """Log the size and the bound."""
        self.size = self.size if size is None else size
        name = "fractional weight" if self.fractional else "size"
        self.job.record("Size and upper bound", **{name: self.size, "upper bound": self.upper_bound})


def build(pairs: mpcsim.Table, give: Callable[[Any, str], None], general: bool, scores_repeat: bool = False) -> Graph:
    """Plan the routes for a table `edges` of vertex numbers, and any `cost`; of a repeated edge the least stays.

    `give(plan, column)` gives the right vertices their `capacity`, and in a general problem the left their `demand`.
    """
    job = pairs.job
    with job.stage("plan"):
        job.compute(_pack)
        rows = mpcsim.distinct(pairs, "pair", "cost") if scores_repeat else 0
        edges = mpcsim.distinct(pairs, "pair")
        job.compute(_unpack)
        by_left = mpcsim.Runs(pairs, "left", name="left", presorted=True)
        pairs.drop("left")
        by_right = mpcsim.Groups(pairs, "right", name="right")
        pairs.drop("right")
        by_left.keys.points_to("mate", by_right.slots)
        pairs.points_to("owner", by_left.keys)
        with job.stage("capacities"):
            give(by_right, "capacity")
            if general:
                give(by_left, "demand")
        if general:
            lefts, rights, *amounts = mpcsim.total(job, _describe_vertices, op=_both_descriptions, width=5)
        else:
            lefts, rights = divmod(mpcsim.total(job, _count_vertices), 2**32)
    graph = Graph(job, pairs, by_left, by_right, edges, lefts, rights, upper_bound=lefts, total_limit=edges)
    if general:
        demand, capacity, graph.largest_demand = amounts
        graph.most_flow = min(edges, demand, capacity)
    if rows > edges:
        graph.warnings.append(
            f"{rows - edges:,} edges repeat one with another score, and the best counts; delete them to settle it"
        )
    return graph


def same_amount(block: Block, column: str, amount: int) -> None:
    side = block["right" if column == "capacity" else "left"]
    side[column] = np.full(len(side), amount, np.int32)


@compiled
def _joined(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    pair = np.empty(len(left), np.int64)
    for row in range(len(pair)):
        pair[row] = np.int64(left[row]) << 32 | right[row]
    return pair


@compiled
def _halves(pair: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    left = np.empty(len(pair), np.int32)
    right = np.empty(len(pair), np.int32)
    for row in range(len(pair)):
        left[row] = pair[row] >> 32
        right[row] = pair[row]
    return left, right


def _pack(block: Block) -> None:
    edges = block["edges"]
    edges["pair"] = _joined(edges.pop("left"), edges.pop("right"))


def _unpack(block: Block) -> None:
    edges = block["edges"]
    edges["left"], edges["right"] = _halves(edges.pop("pair"))


def _count_vertices(block: Block) -> np.ndarray:
    block["right"]["cut"] = np.zeros(len(block["right"]), bool)
    lefts, rights = (block[side].sums(mpcsim.owned(block, side)) for side in ("left", "right"))
    return lefts << 32 | rights


def _describe_vertices(block: Block) -> np.ndarray:
    """For each machine: how many there are of each side, all their demand and capacity, and the largest demand."""
    lefts = Lefts(block)
    rights = Rights(block)
    rights.cut = np.zeros(len(rights), bool)
    largest = np.zeros(block.count, np.int64)
    np.maximum.at(largest, lefts.rows.owners(), lefts.most.astype(np.int64))
    counts = lefts.rows.sums(lefts.owned), rights.rows.sums(rights.owned)
    return np.column_stack([*counts, lefts.sums(lefts.most), rights.sums(rights.most), largest])


def _both_descriptions(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.column_stack([a[:, :-1] + b[:, :-1], np.maximum(a[:, -1], b[:, -1])])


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
    left = block["left"]
    edges = block["edges"]
    edges[flag] = edges["right.slot"] == (np.repeat(left.pop("mate"), degrees(block)) if "mate" in left else -1)


def mates_from_flags(block: Block, flag: str) -> None:
    left = block["left"]
    rows = np.flatnonzero(block["edges"].pop(flag))
    left["mate"] = np.full(len(left), FREE, np.int32)
    left["mate"][np.searchsorted(left["stop"], rows, side="right")] = block["edges"]["right.slot"][rows]


@compiled
def count_rows(index: np.ndarray, rows: int) -> np.ndarray:
    """How often each row is named; an entry below 0 names none."""
    counts = np.zeros(rows, np.int32)
    for i, row in enumerate(index):
        prefetch(counts, ahead(index, i))
        if row >= 0:
            counts[row] += 1
    return counts


def count_holders(block: Block) -> None:
    block["right.slots"]["holders"] = count_rows(block["left"]["mate"], len(block["right.slots"]))
