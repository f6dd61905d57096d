"""The paper's rounding: sample each edge at x/6, and drop the edges of heavy vertices.

The copies run in the same rounds. An edge's fate in copy c is bit c of one word, and the counts of a
vertex's sampled edges are 32 bits each, two to a word.
"""

import math
import numbers

import numpy as np

import mpcsim
from mpcalloc.stages.graph import FREE, Graph, degrees
from mpcalloc.stages.proportional import forget_levels
from mpcsim import Block, InputError, compiled

MAX_COPIES = 32


def default_copies(vertices: int) -> int:
    """log2 n, made even, and at least 8."""
    return min(MAX_COPIES, max(8, 2 * math.ceil(math.log2(max(vertices, 2)) / 2)))


def round_fractions(graph: Graph, copies: int | None = None) -> int:
    """Round the graph's fractional allocation, keep the best of `copies` tries, and return its size.

    One copy keeps, in expectation, at least a ninth of the weight. By default there are about log2 n copies.
    """
    if not graph.fractional:
        raise InputError("there is no fractional allocation to round; run `proportional` or `compressed` first")
    if copies is not None and (not isinstance(copies, numbers.Integral) or not 1 <= copies <= MAX_COPIES):
        raise InputError(f"rounding keeps the best of 1 to {MAX_COPIES} copies, not {copies!r}")
    with graph.job.stage("rounding"):
        graph.job.compute(forget_levels)
        size = choose_edges(graph, "capacity", copies or default_copies(graph.lefts + graph.rights))
        graph.job.compute(mates_from_flags, "chosen")
    graph.fractional = False
    graph.report(size)
    return size


def choose_edges(graph: Graph, capacity: str, copies: int) -> int:
    """Turn the edges' column x into the flag `chosen`, within this column of capacities. Returns their number."""
    job, width = graph.job, (copies + 1) // 2
    job.compute(_sixths)
    mpcsim.bernoulli(graph.table, "x", "x", draws=copies)
    job.compute(_count_at_lefts)
    graph.by_left.merge_column("seen", _once_and_twice)
    job.compute(_count_at_slots, width)
    graph.by_right.reduce_slots("counts", "sum", "counts", width)
    job.compute(_find_heavy_rights, capacity)
    graph.by_right.spread_slots("heavy")
    best, size = mpcsim.total(job, _drop_heavy, width, width=width, finish=_best_copy)
    job.compute(_keep_copy, best)
    return int(size)


def _sixths(block: Block) -> None:
    block["edges"]["x"] /= 6


@compiled
def _seen(stop: np.ndarray, drawn: np.ndarray) -> np.ndarray:
    """The copies in which a left vertex has an edge, and in the high half those in which it has two."""
    result, start = np.zeros(len(stop), np.int64), 0
    for u in range(len(stop)):
        for bits in drawn[start : stop[u]]:
            result[u] |= bits | (result[u] & bits) << 32
        start = stop[u]
    return result


def _count_at_lefts(block: Block) -> None:
    block["left"]["seen"] = _seen(block["left"]["stop"], block["edges"]["x"])


def _once_and_twice(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a | b | (a & b) << 32


@compiled
def _count_bits(index: np.ndarray, drawn: np.ndarray, rows: int, width: int) -> np.ndarray:
    counts = np.zeros((rows, 2 * width), np.int32)
    for edge in np.flatnonzero(drawn):
        for copy in range(2 * width):
            counts[index[edge], copy] += drawn[edge] >> copy & 1
    return counts


def _count_at_slots(block: Block, width: int) -> None:
    edges, slots = block["edges"], block["right.slots"]
    slots["counts"] = _count_bits(edges["right.slot"], edges["x"], len(slots), width).view(np.int64)


def _find_heavy_rights(block: Block, capacity: str) -> None:
    right = block["right"]
    heavy = right.pop("counts").view(np.int32) > right[capacity][:, None]
    right["heavy"] = heavy @ (1 << np.arange(heavy.shape[1]))


def _drop_heavy(block: Block, width: int) -> np.ndarray:
    edges = block["edges"]
    block["right"].drop("heavy")
    edges["x"] &= ~block["right.slots"].pop("heavy")[edges["right.slot"]]
    edges["x"] &= ~np.repeat(block["left"].pop("seen") >> 32, degrees(block))
    return _count_bits(edges.owners(), edges["x"], block.count, width).view(np.int64)


def _best_copy(counts: np.ndarray) -> list[int]:
    sizes = np.ascontiguousarray(counts).view(np.int32)
    return [int(sizes.argmax()), int(sizes.max())]


def _keep_copy(block: Block, best: int) -> None:
    block["edges"]["chosen"] = block["edges"].pop("x") >> best & 1 == 1


def mates_from_flags(block: Block, flag: str) -> None:
    left, rows = block["left"], np.flatnonzero(block["edges"].pop(flag))
    left["mate"] = np.full(len(left), FREE, np.int32)
    left["mate"][np.searchsorted(left["stop"], rows, side="right")] = block["edges"]["right.slot"][rows]
