"""How large the weights typically are, and how much they differ: by medians, which a few huge costs leave alone."""

import math
from typing import NamedTuple

import numpy as np

import mpcsim
from mpcalloc.model import limbs
from mpcalloc.solve.columns import EdgeColumns
from mpcalloc.solve.transport.histogram import Bins, reaching
from mpcalloc.solve.transport.program import Program
from mpcsim import Block, Rows

_SAMPLE = 4096  # edges of a machine; with more it counts every so many


class Typical(NamedTuple):
    """The typical sizes of the weights, in units of price."""

    centre: float
    spread: float  # of the weights that differ from the centre


def weights(program: Program) -> Typical:
    job = program.graph.job
    bins = Bins.fitting(program.scale.grain / 2, 2.0 * program.scale.largest, job.words // 2)
    signed = mpcsim.total(job, _count_weights, bins, width=2 * bins.size, finish=_signed_median)
    centre = math.copysign(bins.middle(abs(signed)), signed) if signed else 0.0
    spread = bins.middle(mpcsim.total(job, _count_distances, bins, centre, width=bins.size, finish=_median_above_zero))
    return Typical(centre, max(spread, abs(centre) / 16))  # the centre is itself only known to a bin


def _sample(block: Block) -> tuple[Rows, np.ndarray]:
    """Return a sample of the pairs' weights, and a table with a row for each."""
    edges = EdgeColumns(block)
    stride = edges.rows.counts // _SAMPLE | 1
    counts = -(-edges.rows.counts // stride)
    drawn = Rows(np.append(0, np.cumsum(counts)))
    rows = edges.rows.offsets[drawn.owners()] + drawn.places() * stride[drawn.owners()]
    rows = rows[edges.is_pair[rows] & (edges.limit[rows] > 0)]
    return edges.rows.select(rows), limbs.to_floats(edges.weight[rows])


def _count_weights(block: Block, bins: Bins) -> np.ndarray:
    """Count the weights by bin: first the negative ones in reverse order, and then the others."""
    rows, weight = _sample(block)
    signed = np.where(weight < 0, bins.size - 1 - bins.of(-weight), bins.size + bins.of(weight))
    return bins._replace(size=2 * bins.size).counts(rows.offsets, signed)


def _signed_median(counts: np.ndarray) -> int:
    bin_ = reaching(counts.sum() / 2, counts)[0] - len(counts) // 2 if counts.any() else 0
    return bin_ if bin_ >= 0 else bin_ + 1


def _count_distances(block: Block, bins: Bins, centre: float) -> np.ndarray:
    rows, weight = _sample(block)
    return bins.counts(rows.offsets, bins.of(abs(weight - centre)))


def _median_above_zero(counts: np.ndarray) -> int:
    return reaching(counts[0] + counts[1:].sum() / 2 - 0.5, counts)[0] if counts[1:].any() else 0
