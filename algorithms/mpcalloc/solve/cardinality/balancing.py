"""Load balancing: place every left vertex, so that the highest load is least.

Each trial gives all right vertices one capacity. If a cut T shows that not all fit, some load in T is at least
(left vertices with all their neighbours in T) / |T|. The next trial starts there, from the same allocation.
"""

import math
from fractions import Fraction

import numpy as np

import mpcsim
from mpcalloc.solve.cardinality import sweeps
from mpcalloc.solve.cardinality.auction import augment
from mpcalloc.solve.cardinality.draw import count_loads, draw
from mpcalloc.solve.graph import MAX_COUNT, Graph, over_rights, same_amount
from mpcsim import Block

_TRIAL_GAP = 0.02  # a trial that is to fail shows a good cut long before it is exact


def balance(graph: Graph, epsilon: float) -> None:
    """Leave a full allocation, `graph.loads`, and the certificate in the right vertices' `cut`."""
    job = graph.job
    least = -(-graph.lefts // graph.rights)
    gap = _TRIAL_GAP
    started = False
    job.compute(_keep_cut, True)
    while graph.size < graph.lefts or not started:
        capacity = min(MAX_COUNT, max(least, math.floor((1 + Fraction(str(float(epsilon)))) * least)))
        job.compute(same_amount, "capacity", capacity)
        job.note(f"a trial at the load {capacity:,}", load=capacity)
        graph.upper_bound = graph.lefts
        if started:
            with job.stage("trial"):
                count_loads(graph)
        else:
            with job.stage("proportional"):
                sweeps.prioritise(graph, None)
            draw(graph)
        augment(graph, gap)
        started = True
        gap = 0.0
        if graph.upper_bound < graph.lefts:
            with job.stage("trial"):
                servers = int(mpcsim.total(job, _keep_cut, False))
            least = capacity + -(-(graph.lefts - graph.upper_bound) // servers)
            gap = _TRIAL_GAP
    with job.stage("answer"):
        count_loads(graph)
        graph.loads = int(mpcsim.total(job, _highest_load, op="max")), least
    graph.notes[:] = graph.notes[-1:]


def _keep_cut(block: Block, everything: bool) -> np.ndarray:
    block["right"]["proof"] = block["right"]["cut"] | everything
    return over_rights(block, block["right"]["proof"])


def _highest_load(block: Block) -> np.ndarray:
    right = block["right"]
    highest = np.zeros(block.count, np.int64)
    right["cut"] = right.pop("proof")
    np.maximum.at(highest, right.owners(), right.pop("load"))
    return highest
