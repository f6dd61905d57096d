"""Make the sweeps' last fractions an allocation, exactly: whole numbers of small parts, within every bound."""

from fractions import Fraction

import numpy as np

import mpcsim
from mpcalloc.model import limbs
from mpcalloc.solve.columns import EdgeColumns, LeftColumns, RightColumns, SlotColumns, VertexColumns
from mpcalloc.solve.transport.program import Program
from mpcsim import Block

PARTS = 2**24  # of a pair: as many as single precision tells apart


def trim(program: Program) -> tuple[Fraction, Fraction]:
    """Scale down the fractions at each overfull vertex. Return the size and the total of the edges' `fraction`."""
    graph = program.graph
    graph.job.compute(_count_parts)
    graph.by_left.merge_column("load", "sum")
    graph.job.compute(_trim_at_lefts)
    graph.by_right.reduce_slots("load", "sum", "load")
    graph.job.compute(_find_right_factors)
    graph.by_right.spread_slots("guess")
    size, *total = mpcsim.total(graph.job, _trim_at_rights, op=limbs.plus, width=program.scale.weight_words + 2)
    return Fraction(size, PARTS), Fraction(limbs.to_integer(total), PARTS)


def _factors(side: VertexColumns) -> np.ndarray:
    """Return each vertex's scale factor, slightly below the exact quotient, so that rounding cannot leave a vertex
    overfull.
    """
    room = side.most * float(PARTS)
    factors = np.where(side.load > room, room / np.maximum(side.load, 1) * (1 - 2.0**-40), 1)
    del side.load
    return factors


def _count_parts(block: Block) -> None:
    edges = EdgeColumns(block)
    lefts = LeftColumns(block)
    edges.fraction = np.floor(np.nan_to_num(edges.fraction).astype(float) * PARTS)
    lefts.load = np.diff(np.append(0, np.cumsum(edges.fraction.astype(np.int64)))[lefts.bounds])


def _trim_at_lefts(block: Block) -> None:
    edges = EdgeColumns(block)
    lefts = LeftColumns(block)
    slots = SlotColumns(block)
    edges.fraction = np.floor(edges.fraction * np.repeat(_factors(lefts), np.diff(lefts.bounds)))
    slots.load = np.bincount(edges.slot, edges.fraction, len(slots)).astype(np.int64)


def _find_right_factors(block: Block) -> None:
    rights = RightColumns(block)
    rights.guess = _factors(rights)


def _trim_at_rights(block: Block) -> np.ndarray:
    edges = EdgeColumns(block)
    parts = np.floor(edges.fraction * SlotColumns(block).guess[edges.slot]).astype(np.int32)
    edges.fraction = parts / PARTS
    del SlotColumns(block).guess
    del RightColumns(block).guess
    return np.column_stack([edges.rows.sums(parts), limbs.weighted_sums(edges.rows.offsets, parts, edges.weight)])
