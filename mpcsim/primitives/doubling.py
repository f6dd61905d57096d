"""Grow balls by doubling while each stays on one machine, with two rounds of messages and one total for a doubling.

A vertex has a *home* machine, which follows from its name (see `exponentiate.py`). The *rim* of a ball is the vertices
at its greatest distance. A vertex's home holds its own ball, and knows the balls on whose rim the vertex lies:

    ~ball    centre, vertex, hop: at the home of `centre`
    ~rim     centre, vertex: the same rows for the rim alone, at the home of `vertex`

So a vertex can send its ball to those centres without being asked. What a machine may receive is bounded beforehand,
from the largest ball and rim, and nothing is sent that might not fit.
"""

from dataclasses import dataclass

import numpy as np

from mpcsim.primitives.aggregate import move, total
from mpcsim.primitives.extents import measure
from mpcsim.primitives.order import key_matrix, number_keys
from mpcsim.primitives.sort import sort_in_levels
from mpcsim.runtime.block import Block, Rows, offsets_of, stacked
from mpcsim.runtime.job import Job, exchange
from mpcsim.runtime.post import Outbox, take
from mpcsim.runtime.shape import chunk_of

BALLS, RIM = "~ball", "~rim"
NO_CENTRE = 2**31  # a bit of a vertex's name
_BALL_WORDS = 3
_RIM_WORDS = 2
_WORDS_TO_SORT = 12  # for each row of the first rims


@dataclass
class Doubling:
    """`free` is the words that a machine can spare, and `edges` and `degree` are the graph's count and maximum."""

    job: Job
    free: int
    edges: int
    degree: int
    rows: int = 0  # of `~ball`, at most, on one machine

    def run(self, steps: list[int]) -> bool:
        """Grow the balls of radius 1 by these further numbers of hops. Return False if they might not fit.

        Only the centres have balls afterwards. It stops as soon as no ball has a rim.
        """
        job = self.job
        if not self._go_home():
            return False
        reached = 1
        for number, step in enumerate(steps, 1):
            is_last = number == len(steps)
            figures = total(job, _figures, reached, step, is_last, op="max", width=6)
            self.rows, rim_rows, sent, largest_offer, rims_here, most_rims = figures
            if not sent:
                break
            received = rim_rows * largest_offer
            next_rims = 0 if is_last else rims_here * most_rims
            self.rows += received
            if _BALL_WORDS * (self.rows + max(sent, received)) + _RIM_WORDS * (rims_here + next_rims) > self.free:
                return False
            exchange(job, "double", _send_balls, reached, step, is_last, self.edges)
            job.compute(_add_to_balls)
            reached += step
            if not is_last:
                exchange(job, "rim", _send_rims, reached, self.edges)
                job.compute(_keep_rims)
        self.rows = total(job, _keep_centres, op="max")
        return True

    def _go_home(self) -> bool:
        """Send the balls of radius 1 and their rims to their homes. Return False if they might not fit."""
        job = self.job
        share = -(-self.edges // job.machines)
        self.rows = 2 * (share + self.degree)
        if 2 * _BALL_WORDS * self.rows + _WORDS_TO_SORT * share > self.free:
            return False
        job.compute(_list_first_rims, self.edges)
        room = (self.free - 2 * _BALL_WORDS * self.rows) // _RIM_WORDS
        if self.edges > room and self._most_first_rims() > room:
            return False
        exchange(job, "rim", _move_first_rims)
        job.compute(_keep_rims)
        exchange(job, "home", _move_first_balls, self.edges)
        job.compute(_add_to_balls)
        return True

    def _most_first_rims(self) -> int:
        """Sort the rims by their homes, to count the most rows that one home would receive."""
        rims = self.job.table(RIM)
        sort_in_levels(rims, ("home",))
        most = measure(rims, "home")[1]
        self.job.table("~scan").drop()
        return most


def nearest(rows: Rows) -> Rows:
    """Keep, on each machine, only the row with the least distance for each centre and vertex."""
    offsets, examples, number = number_keys(rows.offsets, key_matrix(rows, ("centre", "vertex")))
    hop = take(rows["hop"], examples)
    np.minimum.at(hop, number, rows["hop"])
    return Rows(offsets, {name: take(rows[name], examples) for name in ("centre", "vertex")} | {"hop": hop})


def _homes(block: Block, names: np.ndarray, edges: int) -> np.ndarray:
    return chunk_of(names >> 32, edges, block.machines)


def _list_first_rims(block: Block, edges: int) -> None:
    balls = block[BALLS]
    rim = block[RIM] = balls.select(balls["centre"] != balls["vertex"], "centre", "vertex")
    rim["home"] = _homes(block, rim["vertex"], edges)


def _move_first_rims(block: Block) -> Outbox:
    return move(block, RIM, block[RIM].pop("home"))


def _move_first_balls(block: Block, edges: int) -> Outbox:
    return move(block, BALLS, _homes(block, block[BALLS]["centre"], edges))


def _keep_rims(block: Block) -> None:
    """Parallel edges on different machines give the same row twice, which the bounds do not allow for."""
    rim = block.receive()
    offsets, examples, _ = number_keys(rim.offsets, key_matrix(rim, ("centre", "vertex")))
    block[RIM] = Rows(offsets, {name: take(column, examples) for name, column in rim.items()})


def _add_to_balls(block: Block) -> None:
    inbox = block.receive()
    balls = nearest(stacked(block[BALLS], inbox) if BALLS in block and len(block[BALLS]) else inbox)
    order = np.argsort(balls["centre"], kind="stable")
    block[BALLS] = Rows(balls.offsets, {name: column[order] for name, column in balls.items()})


def _joined(block: Block, step: int, only_centres: bool) -> tuple[Rows, Rows, np.ndarray, np.ndarray]:
    """Return the rims, the rows that their vertices offer, and each rim row's first offer and number of offers.

    Homes rise with the names, so the offers of a whole block are in order of their centres.
    """
    balls = block[BALLS]
    rim = block[RIM]
    rim = rim.select(rim["centre"] & (NO_CENTRE * only_centres) == 0, *rim)
    offers = balls.select((balls["hop"] > 0) & (balls["hop"] <= step), *balls)
    first = np.searchsorted(offers["centre"], rim["vertex"])
    return rim, offers, first, np.searchsorted(offers["centre"], rim["vertex"], "right") - first


def _most_by_machine(rows: Rows, key: str) -> np.ndarray:
    _, example, counts = np.unique(rows[key], return_index=True, return_counts=True)
    most = np.zeros(len(rows.counts), np.int64)
    np.maximum.at(most, rows.owners()[example], counts)
    return most


def _figures(block: Block, reached: int, step: int, only_centres: bool) -> np.ndarray:
    balls = block[BALLS]
    rim, offers, _, counts = _joined(block, step, only_centres)
    is_extended = (balls["hop"] == reached) & (balls["centre"] & (NO_CENTRE * only_centres) == 0)
    of_balls = balls.counts, balls.sums(is_extended), rim.sums(counts), _most_by_machine(offers, "centre")
    return np.column_stack([*of_balls, block[RIM].counts, _most_by_machine(block[RIM], "vertex")])


def _send_balls(block: Block, reached: int, step: int, only_centres: bool, edges: int) -> Outbox:
    rim, offers, first, counts = _joined(block, step, only_centres)
    block.drop(RIM)
    starts = offsets_of(counts)
    offer = np.repeat(first - starts[:-1], counts) + np.arange(starts[-1])
    centre = np.repeat(rim["centre"], counts)
    columns = {"centre": centre, "vertex": offers["vertex"][offer], "hop": offers["hop"][offer] + np.int32(reached)}
    return Outbox(starts[rim.offsets], _homes(block, centre, edges), columns)


def _send_rims(block: Block, reached: int, edges: int) -> Outbox:
    rim = block[BALLS].select(block[BALLS]["hop"] == reached, "centre", "vertex")
    return Outbox(rim.offsets, _homes(block, rim["vertex"], edges), dict(rim.items()))


def _keep_centres(block: Block) -> np.ndarray:
    block.drop(RIM)
    balls = block[BALLS]
    block[BALLS] = balls.select(balls["centre"] & NO_CENTRE == 0, *balls)
    return block[BALLS].counts
