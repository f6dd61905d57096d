"""Exact prices: a breadth-first search backward from the right vertices with room.

The distance of a right vertex is the least number of holders that must move before it has room. Those
that the search never reaches can take no one more. Each level costs two rounds, and touches only its edges.
"""

import numpy as np

import mpcsim
from mpcalloc.solve.cardinality.matching import Matching
from mpcalloc.solve.columns import CopyColumns, EdgeColumns, LeftColumns, RightColumns, SlotColumns
from mpcalloc.solve.mates import NEVER, adjacency, ahead
from mpcsim import Block, compiled, prefetch

_LEVELS_A_CHECK = 4


def relabel(matching: Matching, most_levels: int | None) -> bool:
    """Raise the column `price` of `right` to the distances. Returns False if it stopped at `most_levels`."""
    job = matching.job
    level = 0
    frontier = 1
    with job.stage("relabel"):
        job.compute(_begin)
        while frontier and (most_levels is None or level < most_levels):
            matching.graph.by_right.notify_slots(_frontier, _reach_lefts, level)
            matching.graph.by_left.merge_column("distance", "min")
            level += 1
            matching.graph.by_right.notify_keys(_mates_of_reached, _reach_rights, level)
            matching.graph.by_right.merge_column("distance", "min")
            if level % _LEVELS_A_CHECK == 0:
                frontier = mpcsim.total(job, _frontier_size, level)
        job.compute(_end, level + 1 if frontier else NEVER)
    return not frontier


@compiled
def _movers(stop: np.ndarray, slot: np.ndarray, mate: np.ndarray, slots: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each edge's left vertex, grouped by slot and with -1 for a held edge, and where each slot's
    edges begin.
    """
    first = np.zeros(slots, np.int32)
    for edge in range(len(slot)):
        prefetch(first, ahead(slot, edge))
        first[slot[edge]] += 1
    for s in range(1, slots):
        first[s] += first[s - 1]
    mover = np.empty(len(slot), np.int32)
    start = np.uint32(0)
    for u in range(len(stop)):
        for edge in range(start, stop[u]):
            prefetch(first, ahead(slot, edge + 16))
            prefetch(mover, first[ahead(slot, edge - 16)] - 1)
            first[slot[edge]] -= 1
            mover[first[slot[edge]]] = u if mate[u] != np.int32(slot[edge]) else -1
        start = stop[u]
    return mover, first


def _begin(block: Block) -> None:
    left = LeftColumns(block)
    right = RightColumns(block)
    slots = SlotColumns(block)
    EdgeColumns(block).mover, slots.first = _movers(*adjacency(block), left.mate, len(slots))
    left.distance = np.full(len(left), NEVER, np.int32)
    right.distance = np.where(right.load < right.most, np.int32(0), np.int32(NEVER))


@compiled
def _copies_at(key: np.ndarray, distance: np.ndarray, level: int) -> np.ndarray:
    rows = np.empty(len(key) + 1, np.int32)
    count = 0
    for copy in range(len(key)):
        rows[count] = copy
        count += distance[key[copy]] == level
    return rows[:count]


def _frontier(block: Block, level: int) -> tuple[np.ndarray, np.ndarray]:
    rows = _copies_at(CopyColumns(block).key.view(np.uint32), RightColumns(block).distance, level)
    return rows, np.full(len(rows), level + 1, np.int32)


@compiled
def _reach(first: np.ndarray, mover: np.ndarray, distance: np.ndarray, rows: np.ndarray, levels: np.ndarray) -> None:
    for i, row in enumerate(rows):
        for u in mover[first[row] : first[row + 1] if row + 1 < len(first) else len(mover)]:
            if u >= 0:
                distance[u] = min(distance[u], levels[i])


def _reach_lefts(block: Block, rows: np.ndarray, levels: np.ndarray) -> None:
    _reach(SlotColumns(block).first, EdgeColumns(block).mover, LeftColumns(block).distance, rows, levels)


def _mates_of_reached(block: Block, level: int) -> tuple[np.ndarray, np.ndarray]:
    mates = LeftColumns(block).mate[np.flatnonzero(LeftColumns(block).distance == level)]
    rows = np.sort(mates[mates >= 0])
    rows = rows[np.diff(rows, prepend=-1) > 0]
    return rows, np.full(len(rows), level, np.int32)


def _reach_rights(block: Block, rows: np.ndarray, levels: np.ndarray) -> None:
    distance = RightColumns(block).distance
    vertices = CopyColumns(block).key[rows]
    distance[vertices] = np.minimum(distance[vertices], levels)


def _frontier_size(block: Block, level: int) -> np.ndarray:
    return RightColumns(block).sums(RightColumns(block).distance == level)


def _end(block: Block, unreached: int) -> None:
    right = RightColumns(block)
    right.price = np.maximum(right.price, np.minimum(right.pop(RightColumns.distance), unreached))
    del LeftColumns(block).distance
    del EdgeColumns(block).mover
    del SlotColumns(block).first
