"""The paper's rounding. Its copies run in the same rounds: an edge's fate in copy c is bit c of a word."""

import numbers

from mpcalloc.paper.graph import Graph
from mpcalloc.solve.mates import mates_from_flags
from mpcalloc.solve.sizing import MAX_COPIES, default_copies
from mpcsim import InputError
from mpcsim.graph import Bipartite


def choose_edges(g: Bipartite, copies: int) -> int:
    """Turn the edges' column x into the flag `chosen`. Returns their number."""
    g.edges.flip("x", lambda e: e.x / 6, copies)  # sample each edge with probability x / 6
    g.left.crowded("heavy", "x", 1, copies)  # a vertex is heavy if it has more sampled edges than capacity
    g.right.crowded("heavy", "x", "capacity", copies)
    g.edges.assign(x=lambda e: e.x & ~e.left.heavy & ~e.right.heavy)  # drop every edge of a heavy vertex
    sizes = g.edges.count_draws("x", copies)
    g.edges.assign(chosen=lambda e: e.x >> sizes.index(max(sizes)) & 1 == 1)  # keep the best copy
    g.edges.drop("x")
    g.left.drop("heavy")
    g.right.drop("heavy")
    return max(sizes)


def round_fractions(graph: Graph, copies: int | None = None) -> int:
    """Round the graph's fractional allocation, keep the best of `copies` tries, and return its size.

    One copy keeps, in expectation, at least a ninth of the weight. By default there are about log2 n copies.
    """
    if not graph.fractional:
        raise InputError("there is no fractional allocation to round; run `proportional` or `compressed` first")
    if copies is not None and (not isinstance(copies, numbers.Integral) or not 1 <= copies <= MAX_COPIES):
        raise InputError(f"rounding keeps the best of 1 to {MAX_COPIES} copies, not {copies!r}")
    graph.by_right.keys.drop("level", "load")
    with graph.job.stage("rounding"), graph.columns() as g:
        g.edges.adopt("x")
        size = choose_edges(g, copies or default_copies(graph.lefts + graph.rights))
    graph.job.compute(mates_from_flags, "chosen")
    graph.fractional = False
    graph.report(size)
    return size
