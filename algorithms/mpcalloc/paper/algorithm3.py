"""Algorithm 3: Algorithm 1 with a threshold of its own for each right vertex and iteration."""

from collections.abc import Callable

import numpy as np

from mpcalloc.paper import algorithm1
from mpcsim import Block, compiled, uniform
from mpcsim.graph import Bipartite

Looseness = Callable[[np.ndarray, int], np.ndarray]


def iterate(g: Bipartite, step: float, looseness: Looseness, number: int) -> None:
    algorithm1.allocate(g, step)  # lines 2 and 3
    g.job.compute(_thresholds, looseness, number)  # the input k_vr, which the caller gives as a function of arrays
    g.right.adopt("k")
    g.right.assign(level=lambda v: algorithm1.moved(v.level, v.load, v.capacity, v.k * step))  # line 4, with k_vr ε
    g.right.drop("k")


def _thresholds(block: Block, looseness: Looseness, number: int) -> None:
    right = block["right"]
    right["k"] = np.full(len(right), looseness(right["right"], number), np.float64)


@compiled
def random_k(most: float, seed: int, vertices: np.ndarray, iteration: int) -> np.ndarray:
    """Draw a factor for each vertex that is log-uniform between 1 / most and most."""
    return np.array([most ** (2 * uniform(seed, iteration << 32 | v) - 1) for v in vertices], np.float64)
