"""A graph on the machines: its edges, sorted by left vertex, and the routes between them and their vertices.

`columns` describes the tables. A `PlacedGraph` never changes. The solvers keep their state in columns of those tables,
and in records of their own.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

import mpcsim
from mpcalloc.model.limits import MAX_COUNT
from mpcalloc.solve.columns import LeftColumns, RightColumns
from mpcsim import Block, compiled

Route = mpcsim.Runs | mpcsim.Groups  # between the edges and the vertices of the left side, or of the right
GiveColumn = Callable[[Route, str], None]  # writes the named column for the vertices of a side


@dataclass(frozen=True)
class PlacedGraph:
    job: mpcsim.Job
    table: mpcsim.Table  # of the edges
    by_left: mpcsim.Runs
    by_right: mpcsim.Groups
    edges: int  # distinct ones
    lefts: int  # vertices that have an edge
    rights: int
    total_limit: int  # the flow that all the edges together could carry
    most_flow: int = 0  # an upper bound on the edges that one allocation uses
    largest_demand: int = 1
    rescored_edges: int = 0  # input rows that were dropped because they repeated an edge with a worse score

    # If the graph is the network that `network` builds from a problem with rules:
    is_network: bool = False  # proofs then need the prices of both sides
    has_minimums: bool = False  # some vertex has a `least` above 0
    starts_feasible: bool = True  # the `flow` that was loaded gives every vertex its `least`
    required: int = 0  # pairs that are no edges here, but count toward the size
    required_grains: int = 0  # their weight
    priced: tuple[int, int] = (0, 0)  # a proof needs the prices of the first so many vertices of each side
    has_units: bool = False  # a pair can carry more than one unit
    is_wide: bool = False  # flows and loads are int64

    start_bonus: float | None = None  # of the run whose prices are in the right vertices' `start`, if there is one


def build(pairs: mpcsim.Table, give: GiveColumn, general: bool, values: Sequence[str] = ()) -> PlacedGraph:
    """Sort a table `edges` of vertex numbers, and plan its routes.

    Of a repeated edge, the row that is least in the columns `values` is kept.

    `give` is asked for the right vertices' `capacity`, and for a `general` problem also for the left ones' `demand`.
    """
    job = pairs.job
    with job.stage("plan"):
        job.compute(_pack)
        rows = mpcsim.distinct(pairs, "pair", *values) if values else 0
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
    graph = PlacedGraph(job, pairs, by_left, by_right, edges, lefts, rights, edges, rescored_edges=max(0, rows - edges))
    if not general:
        return graph
    demand, capacity, largest_demand = amounts
    return replace(graph, most_flow=min(edges, demand, capacity), largest_demand=largest_demand)


def same_amount(block: Block, column: str, amount: int) -> None:
    """Give every right vertex the same `capacity`, or every left vertex the same `demand`."""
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
    """Return each machine's vertices of each side, their total demand and capacity, and the largest demand."""
    lefts = LeftColumns(block)
    rights = RightColumns(block)
    rights.cut = np.zeros(len(rights), bool)
    largest = np.zeros(block.count, np.int64)
    np.maximum.at(largest, lefts.rows.owners(), lefts.most.astype(np.int64))
    counts = lefts.rows.sums(lefts.owned), rights.rows.sums(rights.owned)
    return np.column_stack(
        [*counts, *(side.sums(np.minimum(side.most, MAX_COUNT)) for side in (lefts, rights)), largest]
    )


def _both_descriptions(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.column_stack([a[:, :-1] + b[:, :-1], np.maximum(a[:, -1], b[:, -1])])
