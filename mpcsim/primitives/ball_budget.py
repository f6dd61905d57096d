"""Find a budget, and a number of machines, with which balls that were refused would fit.

The machines could not grow those balls, so the driver measures them by searching the edges. That happens outside the
rounds and is logged as a collection. Its result goes only into the error.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpcsim.errors import BallTooLarge
from mpcsim.runtime.compiled import compiled
from mpcsim.runtime.job import Table

MOST_EDGES = 2**22  # that the driver collects; beyond this, every ball is taken to hold the whole graph
_MOST_STEPS = 2**28  # of all the searches; beyond this, random centres stand for the rest
_SAMPLING_MARGIN = 2
_SCRATCH = 64  # words for sorts, scans and broadcasts
_WORDS_TO_GROW = 22  # for each row of a join: the ball's rows, the offers and the rows that are fetched
_MOST_MACHINES = 2**20


class BallSizes(NamedTuple):
    """Upper bounds on the rows that the balls have when they are finished, and while they grow."""

    rows: int
    largest: int
    joined: int  # in the largest join


@dataclass
class BallBudget:
    """The words that the fullest machine needs to gather balls. Its own words are as measured on `machines`."""

    sizes: BallSizes
    machines: int
    other_words: int  # of all tables but the balls'
    edge_words: int  # to copy, sort and name the edges
    fetched_words: int  # for each row of the last join
    row_words: int  # for each row of a finished ball

    def words_on(self, machines: int) -> int:
        share = self.machines / machines
        chunk = -(-self.sizes.rows // machines)
        growing = max(_WORDS_TO_GROW * -(-self.sizes.joined // machines), self.fetched_words * chunk)
        load = min(chunk + self.sizes.largest, max(3 * chunk, self.sizes.largest))
        balls = max(self.edge_words * share + growing, self.row_words * load)
        return int(self.other_words * share + balls) + _SCRATCH * (1 + (machines > self.machines))

    def remedies(self, words: int, least: int) -> tuple[int, int | None]:
        """Return a budget of at least `least` for these machines, and a number of machines for the budget `words`."""
        return max(least, self.words_on(self.machines)), self._machines_for(words)

    def _machines_for(self, words: int) -> int | None:
        machines = self.machines
        while machines < _MOST_MACHINES:
            machines += machines // 8 + 1
            if self.words_on(machines) <= words:
                return machines
        return None


def measure_balls(
    edges: Table, ends: tuple[str, str], centres: Table | str | None, radius: int, doubles: bool
) -> BallSizes:
    """Search from each centre. If the balls grow by doubling, every vertex has a ball until the last join."""
    columns = edges.collect(*ends, *([centres] if isinstance(centres, str) else []))
    names, numbers = np.unique(np.concatenate([columns[end] for end in ends]), return_inverse=True)
    source, target = np.split(numbers, 2)
    order = np.argsort(source, kind="stable")
    starts = np.searchsorted(source[order], np.arange(len(names) + 1))
    is_centre = np.zeros(len(names), bool)
    is_centre[source[columns[centres] & 1 == 1] if isinstance(centres, str) else source] = True
    if isinstance(centres, Table):
        is_centre &= np.isin(names, centres.collect("vertex")["vertex"])
    searched = np.unique(source) if doubles else np.flatnonzero(is_centre)
    searched = np.random.default_rng(0).permutation(searched)
    ball_edges, vertices, widest = _search(starts, target[order], searched, radius).T
    done = len(ball_edges)
    scale = 1 if done == len(searched) else _SAMPLING_MARGIN * len(searched) / done
    own = ball_edges[is_centre[searched[:done]]]
    joined = ball_edges.sum() + vertices.sum() + (widest.sum() * vertices.max(initial=0) if doubles else 0)
    largest = min(len(source), own.max(initial=0) * min(scale, _SAMPLING_MARGIN))
    return BallSizes(int(own.sum() * scale), int(largest), int(joined * scale))


@compiled
def _search(starts: np.ndarray, target: np.ndarray, centres: np.ndarray, radius: int) -> np.ndarray:
    """Return each ball's edges, its vertices, and the most vertices at one distance, for as long as the steps last."""
    sizes = np.zeros((len(centres), 3), np.int64)
    seen_from = np.full(len(starts), -1, np.int64)
    queue = np.empty(len(starts), np.int64)
    steps = 0
    for number, centre in enumerate(centres):
        if steps > _MOST_STEPS:
            return sizes[:number]
        queue[0] = centre
        seen_from[centre] = number
        first = 0
        stop = 1
        for _ in range(radius):
            level = queue[first:stop]
            if not len(level):
                break
            first = stop
            sizes[number, 2] = max(sizes[number, 2], len(level))
            for vertex in level:
                sizes[number, 0] += starts[vertex + 1] - starts[vertex]
                for other in target[starts[vertex] : starts[vertex + 1]]:
                    if seen_from[other] != number:
                        seen_from[other] = number
                        queue[stop] = other
                        stop += 1
        sizes[number, 1] = stop
        steps += sizes[number, 0]
    return sizes


def add_remedies(error: BallTooLarge, words: int, machines: int | None) -> None:
    """Record in an error what would fit, and add that to its message."""
    error.words = words
    error.machines = machines
    other = "" if machines is None else f", or --machines {machines} with the same budget"
    error.args = (f"{error.args[0]}; to keep the radius, give --words {words} with as many machines{other}",)
