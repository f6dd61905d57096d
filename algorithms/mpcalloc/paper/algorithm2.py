"""A phase of Algorithm 2: sample, gather balls, and run B iterations on them with no round.

The comments give the paper's lines. With `samples` None every neighbour is taken, at weight 1.
"""

from typing import Any

import numpy as np

from mpcalloc.paper.algorithm1 import ASIDE, moved, priority
from mpcsim.graph import Balls, Bipartite

SAMPLES = ("left_drawn", "left_weight", "right_drawn", "right_weight")


def live(e: Any) -> Any:
    return e.right.level > ASIDE


def sample(g: Bipartite, step: float, length: int, samples: int) -> None:
    g.left.max(top=lambda e: e.right.level)
    g.left.sum(beta=lambda e: priority(e, step))
    g.left.assign(group=lambda u: u.top + np.ceil(np.log(u.beta) / np.log1p(step) - 1e-9))  # line 2: groups by β
    g.left.drop("top", "beta")
    draws: Any = {"size": samples, "draws": length, "where": live}  # line 3: t of each group, for each iteration
    g.left.sample("left_drawn", by=lambda e: e.right.level, weight="left_weight", **draws)
    g.right.sample("right_drawn", by=lambda e: e.left.group, weight="right_weight", **draws)
    g.left.drop("group")


def gather(g: Bipartite, length: int, sampled: bool) -> Balls:
    """Line 3: the balls H_v. An iteration is two hops, along who reads whom in any of the samples."""
    reads = {"left": lambda e: e.left_drawn != 0, "right": lambda e: e.right_drawn != 0}
    return g.balls(
        2 * length, "level", "capacity", *SAMPLES * sampled, reads=reads if sampled else dict.fromkeys(reads, live)
    )


def simulate(balls: Balls, step: float, iteration: int, sampled: bool) -> None:
    def weight(e: Any, end: str) -> Any:
        return e[f"{end}_weight"] * (e[f"{end}_drawn"] >> iteration & 1) if sampled else 1

    def by_left(e: Any) -> Any:
        return weight(e, "left") > 0

    balls.left.max(top=lambda e: e.right.level, where=by_left)
    balls.left.sum(beta=lambda e: weight(e, "left") * priority(e, step), where=by_left)  # line 5: estimate β_u
    balls.right.sum(  # line 6: estimate alloc_v
        load=lambda e: weight(e, "right") * priority(e, step) / e.left.beta,
        where=lambda e: (weight(e, "right") > 0) & (e.left.beta > 0),
    )
    balls.right.assign(level=lambda v: moved(v.level, v.load, v.capacity, step))  # line 7
