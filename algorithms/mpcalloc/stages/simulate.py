"""The inside of a phase of Algorithm 2: B iterations on each machine's balls, with no communication.

A row of a ball says that `reader` reads `read`, with `weight`, in the iterations whose bits are in `drawn`.
Right vertex v is numbered 2v and left vertex u is 2u + 1. The row also has the `level` and the `capacity`
of its right end. A machine simulates the union of its balls once. Vertices at the rim lack their
neighbours and go wrong, but an error travels two hops an iteration, and the radius is 2B.
"""

import numpy as np

from mpcalloc.stages.proportional import moves
from mpcsim import Block, compiled

EVERY_DRAW = -1


def simulate(block: Block, step: float, iterations: int) -> None:
    """Advance the `level` on the rows that each centre itself reads; the other rows' levels go stale."""
    balls = block["balls"]
    machine = balls.owners().astype(np.int64) << 32
    names, vertex = np.unique(np.concatenate([machine | balls["reader"], machine | balls["read"]]), return_inverse=True)
    readers, reads = np.split(vertex, 2)
    rows = np.unique(readers * len(names) + reads, return_index=True)[1]
    reader, read, weight, drawn = readers[rows], reads[rows], balls["weight"][rows], balls["drawn"][rows]
    by_left = names[reader] % 2 == 1
    level, capacity = np.zeros(len(names), np.int32), np.zeros(len(names), np.int32)
    right_end = np.where(by_left, read, reader)
    level[right_end], capacity[right_end] = balls["level"][rows], balls["capacity"][rows]
    for number in range(iterations):
        load = _loads(reader, read, weight * (drawn >> min(number, 63) & 1), by_left, level, np.log1p(step))
        level += moves(load, capacity, step)
    balls["level"] = level[readers]


@compiled
def _loads(
    reader: np.ndarray, read: np.ndarray, weight: np.ndarray, by_left: np.ndarray, level: np.ndarray, log_base: float
) -> np.ndarray:
    """Estimate each β_u, as (1 + ε) ** top * total, and from those each right vertex's load."""
    top, total, load = np.full(len(level), -(2**30)), np.zeros(len(level)), np.zeros(len(level))
    for row in range(len(reader)):
        if by_left[row] and weight[row]:
            top[reader[row]] = max(top[reader[row]], level[read[row]])
    for row in range(len(reader)):
        if by_left[row] and weight[row]:
            total[reader[row]] += weight[row] * np.exp((level[read[row]] - top[reader[row]]) * log_base)
    for row in range(len(reader)):
        if not by_left[row] and weight[row] and total[read[row]]:
            load[reader[row]] += (
                weight[row] * np.exp((level[reader[row]] - top[read[row]]) * log_base) / total[read[row]]
            )
    return load
