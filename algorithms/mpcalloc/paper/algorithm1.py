"""Algorithm 1: proportional allocation. The comments give the paper's lines.

β_v = (1 + ε) ** level, and a left vertex divides by its highest β first, so that no schedule can overflow.
"""

from typing import Any

import numpy as np

from mpcalloc.solve.mates import NEVER
from mpcsim.graph import Bipartite

ASIDE = -NEVER  # the level of a right vertex with no capacity
_TIE = 1 + 1e-11  # a load that equals its threshold has reached it, whatever the rounding error


def start(g: Bipartite, capacity: str = "capacity") -> None:
    g.right.assign(level=lambda v: np.where(v[capacity] > 0, 0, ASIDE))  # initialization: β_v ← 1


def priority(e: Any, step: float) -> Any:
    """Return β_v of the edge's right end, divided by the highest β that its left end sees."""
    return np.exp(np.maximum((e.right.level - e.left.top) * np.log1p(step), -700))


def allocate(g: Bipartite, step: float, live: Any = lambda e: e.right.level > ASIDE) -> None:
    g.left.max(top=lambda e: e.right.level, where=live)
    g.edges.assign(x=lambda e: np.where(live(e), priority(e, step), 0))
    g.left.sum(beta="x")
    g.edges.assign(x=lambda e: e.x / np.maximum(e.left.beta, 1))  # line 2: x_uv ← β_v / Σ β_v'
    g.left.drop("top", "beta")
    g.right.sum(load="x")  # line 3: alloc_v ← Σ x_uv


def moved(level: Any, load: Any, capacity: Any, slack: Any) -> Any:
    """Return the levels after line 4: up where alloc_v ≤ C_v / (1 + ε), and down where alloc_v ≥ C_v (1 + ε).

    At capacity 0 the two cancel.
    """
    factor = (1 + slack) / _TIE
    return level + (load * factor <= capacity) - (load >= capacity * factor)


def iterate(g: Bipartite, step: float) -> None:
    allocate(g, step)
    g.right.assign(level=lambda v: moved(v.level, v.load, v.capacity, step))


def scale(g: Bipartite, capacity: str = "capacity") -> None:
    g.right.assign(share=lambda v: np.where(v.load > v[capacity], v[capacity] / v.load, 1))
    g.edges.assign(x=lambda e: e.x * e.right.share)  # lines 5 and 6: x'_uv ← x_uv C_v / alloc_v if over capacity
    g.right.drop("share")
