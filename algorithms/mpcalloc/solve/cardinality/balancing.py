"""Load balancing: place every left vertex, so that the highest load is least.

Each trial gives all right vertices one capacity. If a cut T shows that not all fit, some load in T is at least
(left vertices with all their neighbours in T) / |T|. The next trial starts there, from the same allocation.
"""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

import mpcsim
from mpcalloc.model.limits import MAX_COUNT
from mpcalloc.solve.cardinality import sweeps
from mpcalloc.solve.cardinality.auction import augment
from mpcalloc.solve.cardinality.draw import count_loads, draw
from mpcalloc.solve.cardinality.matching import Matching
from mpcalloc.solve.columns import RightColumns
from mpcalloc.solve.graph import same_amount
from mpcalloc.solve.outcome import HighestLoad, Outcome
from mpcsim import Block

_TRIAL_GAP = 0.02  # a trial that is to fail shows a good cut long before it is exact


def balance(matching: Matching, epsilon: float) -> Outcome:
    """Assign every left vertex so that the highest load is least, and leave the certificate in the column `cut`."""
    job = matching.job
    least = -(-matching.graph.lefts // matching.graph.rights)
    gap = _TRIAL_GAP
    started = False
    job.compute(_keep_cut, True)
    while matching.size < matching.graph.lefts or not started:
        capacity = min(MAX_COUNT, max(least, math.floor((1 + Fraction(str(float(epsilon)))) * least)))
        job.compute(same_amount, "capacity", capacity)
        job.note(f"a trial at the load {capacity:,}", load=capacity)
        matching.upper_bound = matching.graph.lefts
        if started:
            with job.stage("trial"):
                count_loads(matching)
        else:
            with job.stage("proportional"):
                sweeps.prioritise(matching, None)
            draw(matching)
        augment(matching, gap)
        started = True
        gap = 0.0
        if matching.upper_bound < matching.graph.lefts:
            with job.stage("trial"):
                servers = int(mpcsim.total(job, _keep_cut, False))
            least = capacity + -(-(matching.graph.lefts - matching.upper_bound) // servers)
            gap = _TRIAL_GAP
    with job.stage("answer"):
        count_loads(matching)
        highest = int(mpcsim.total(job, _highest_load, op="max"))
    return replace(matching.outcome(), highest=HighestLoad(highest, least))


def _keep_cut(block: Block, everything: bool) -> np.ndarray:
    RightColumns(block).proof = RightColumns(block).cut | everything
    return RightColumns(block).sums(RightColumns(block).proof)


def _highest_load(block: Block) -> np.ndarray:
    right = RightColumns(block)
    highest = np.zeros(block.count, np.int64)
    right.cut = right.pop(RightColumns.proof)
    np.maximum.at(highest, right.rows.owners(), right.pop(RightColumns.load))
    return highest
