"""A phase of Algorithm 2: sample, gather balls, and run B iterations on them with no round.

The comments give the paper's lines. A right vertex is *settled* if its level moves the same way in every iteration of
the phase, whatever the others do. It needs no ball and reads nobody, so the balls of others end at it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mpcalloc.paper.algorithm1 import ASIDE, moved, priority
from mpcalloc.paper.packing import Packing
from mpcsim.graph import Balls, Bipartite

SAMPLES = ("left_drawn", "left_weight", "right_drawn", "right_weight")
_STATE = Packing("state", {"level": 31, "capacity": 32})  # the level above ASIDE, and the capacity above -1
_WORDS_TO_SIMULATE = 2  # more for a vertex in a ball: `top` and `beta`, or its state unpacked and its `load`
_ERROR = 1e-9  # of a sum of floats, relative


def live(e: Any) -> Any:
    return e.right.level > ASIDE


@dataclass
class Phase:
    """One phase of B = `length` iterations with t = `samples`.

    If that is None, every neighbour is taken and no vertex is settled.
    """

    g: Bipartite
    step: float
    length: int
    samples: int | None
    vertices: int  # of the larger side, so no group has more
    advise: bool = False  # whether a refusal goes to the user, and so should name a budget

    def sample(self, samples: int) -> None:
        g = self.g
        step = self.step
        g.left.max(top=lambda e: e.right.level)
        g.left.sum(beta=lambda e: priority(e, step))
        self._settle()
        g.left.assign(group=lambda u: u.top + np.ceil(np.log(u.beta) / np.log1p(step) - 1e-9))  # line 2: groups by β
        g.left.drop("top", "beta")
        draws: Any = {"size": samples, "draws": self.length, "where": live}  # line 3: t of a group, for each iteration
        g.left.sample("left_drawn", by=lambda e: e.right.level, weight="left_weight", **draws)
        g.right.sample("right_drawn", by=lambda e: e.left.group, weight="right_weight", **draws)
        g.left.drop("group")

    def _settle(self) -> None:
        """Find the vertices whose moves are already certain.

        Until the phase's last iteration, a β gains or loses at most `gain` against the others.
        """
        gain = (1 + self.step) ** (2 * self.length - 2)

        def share(e: Any, factor: float) -> Any:
            x = priority(e, self.step) / e.left.beta
            return x * factor / (x * factor + (1 - x))

        def move(v: Any, load: Any) -> Any:
            return moved(0, load, v.capacity, self.step)

        right = self.g.right
        right.sum(least=lambda e: share(e, 1 / gain), most=lambda e: share(e, gain), where=live)
        right.assign(drift=lambda v: move(v, v.least * (1 - _ERROR)))
        right.assign(settled=lambda v: v.drift == move(v, v.most * (1 + _ERROR)))
        right.drop("least", "most")

    @cached_property
    def _draws(self) -> Packing:
        size = self.vertices.bit_length()
        return Packing(
            "draws", {"left_drawn": self.length, "right_drawn": self.length, "left_size": size, "right_size": size}
        )

    def gather(self) -> Balls:
        """Gather the balls H_v of line 3.

        An iteration takes two hops, along the edges that any of the samples reads.
        """
        g = self.g
        try:
            balls = self._whole_balls() if self.samples is None else self._sampled_balls(self.samples)
        finally:
            g.edges.drop(*SAMPLES, *self._draws.words)
            g.left.drop("asked")
            g.right.drop(*_STATE.words)
        balls.right.assign(level=lambda v: _STATE.get(v, "level") + ASIDE)
        balls.right.assign(capacity=lambda v: _STATE.get(v, "capacity") - 1)
        balls.right.drop(*_STATE.words)
        return balls

    def _whole_balls(self) -> Balls:
        _STATE.pack(self.g.right, level=lambda v: v.level - ASIDE, capacity=lambda v: v.capacity + 1)
        reads = {"left": live, "right": live}
        return self._balls(_STATE.words, reads)

    def _sampled_balls(self, samples: int) -> Balls:
        """Gather balls over the sampled edges.

        A settled vertex has load 0 in a ball, so its drift serves as its capacity and moves it as required.
        """
        g = self.g
        _STATE.pack(
            g.right, level=lambda v: v.level - ASIDE, capacity=lambda v: np.where(v.settled, v.drift, v.capacity) + 1
        )
        g.edges.assign(right_drawn=lambda e: np.where(e.right.settled, 0, e.right_drawn))
        g.left.max(asked=lambda e: e.right_drawn != 0)
        self._draws.pack(
            g.edges,
            left_drawn=lambda e: e.left_drawn * e.left.asked,
            right_drawn=lambda e: e.right_drawn,
            left_size=lambda e: _group_size(e.left_weight, samples),
            right_size=lambda e: _group_size(e.right_weight, samples),
        )
        g.edges.drop(*SAMPLES)
        reads = {end: lambda e, end=end: self._draws.get(e, f"{end}_drawn") != 0 for end in ("left", "right")}
        return self._balls([*_STATE.words, *self._draws.words], reads)

    def _balls(self, columns: Sequence[str], reads: Mapping[str, Any]) -> Balls:
        radius = 2 * self.length
        return self.g.balls(radius, *columns, reads=reads, room=_WORDS_TO_SIMULATE, isolated=False, advise=self.advise)

    def simulate(self, balls: Balls, iteration: int) -> None:
        step = self.step

        def weight(e: Any, end: str) -> Any:
            if self.samples is None:
                return 1
            is_drawn = self._draws.get(e, f"{end}_drawn") >> iteration & 1
            return is_drawn * self._draws.get(e, f"{end}_size") / self.samples

        def by_left(e: Any) -> Any:
            return weight(e, "left") > 0

        balls.left.max(top=lambda e: e.right.level, where=by_left)
        balls.left.sum(beta=lambda e: weight(e, "left") * priority(e, step), where=by_left)  # line 5: estimate β_u
        balls.right.sum(  # line 6: estimate alloc_v
            load=lambda e: weight(e, "right") * priority(e, step) / e.left.beta,
            where=lambda e: (weight(e, "right") > 0) & (e.left.beta > 0),
        )
        balls.right.assign(level=lambda v: moved(v.level, v.load, v.capacity, step))  # line 7
        balls.left.drop("top", "beta")
        balls.right.drop("load")

    def move_settled(self) -> None:
        self.g.right.assign(level=lambda v: v.level + v.settled * v.drift * self.length)
        self.g.right.drop("settled", "drift")


def _group_size(weight: Any, samples: int) -> Any:
    """Return the size of a sample's group, or t if the group is smaller."""
    return np.rint(weight * samples).astype(int)
