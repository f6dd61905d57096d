"""Run the auction until its certificates prove the gap.

Once nobody bids, the total is within δ a pair of its bound, and usually much closer; so δ grows while the gap has
room. If the size would stay unproven even with all who wait, the bonus grows. If the total stays unproven, δ shrinks,
every price falls a little, and the bidding starts again; where that leaves a seat empty at a price, they fall further.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

import mpcsim
from mpcalloc.machines.graph import Graph, Totals, ahead, degrees, over_rights
from mpcalloc.machines.sizing import SHORT_PATHS_SUFFICE, words_to_finish
from mpcalloc.weighted import bids, paths, proof, seats
from mpcsim import Block, compiled, prefetch

_FIRST_STEPS, _MOST_STEPS = 8, 64  # between two looks at the certificates
_LONGEST_WAR = 1024  # steps of δ that a price may have to climb
_MOST_PHASES = 120
_FEW = 16
_SLACK = 0.6  # of the gap, which holders' overpaying may take
_AIM = 0.8  # of the gap, which a raise of the bonus aims at for the size


def solve(graph: Graph, epsilon: float, for_size: bool, weighted: bool) -> None:
    """Leave the edges' flag `held`, the right vertices' `price` and `cut`, and `graph.totals`."""
    job = graph.job
    with job.stage("auction"):
        job.compute(_prepare)
        graph.by_left.merge_column("degree", "sum")
        graph.by_left.merge_column("best", "max")
        graph.upper_bound, typical, fractions = mpcsim.total(job, _describe, width=3)
        negated, high = mpcsim.total(job, _weight_range, op="max", width=2)
        low, graph.upper_bound = -negated, int(graph.upper_bound)
        graph.totals = totals = Totals(for_size, weighted, whole=not fractions)
        growth = _power_of_two(high - low or abs(high) or 1) * for_size
        totals.bonus = max(0.0, growth - low) * for_size if weighted else 8.0
        if epsilon < SHORT_PATHS_SUFFICE and words_to_finish(graph.edges, weighted=True) <= job.words:
            return _finish(graph, growth)
        typical = typical / graph.lefts or growth or 1
        delta = _power_of_two(max(epsilon, 0.01) * typical) if weighted else 1.0
        auction = _Auction(graph, totals, epsilon, low, high, delta, ample=totals.bonus)
        if weighted:  # a few extreme weights must not make every price climb as far
            totals.bonus = min(totals.bonus, 4 * _power_of_two(typical))
        if not auction.run():
            words = words_to_finish(graph.edges, weighted=True)
            graph.note(f"the prices stopped closing the gap; --exact with --words {words} would finish on one machine")


def _power_of_two(value: float) -> float:
    """The nearest, so that prices of whole weights add up exactly."""
    return 2.0 ** round(math.log2(max(value, 1e-300)))


@dataclass
class _Auction:
    graph: Graph
    totals: Totals
    epsilon: float
    low: float
    high: float
    delta: float
    ample: float  # a bonus that makes every edge worth having
    steps: int = 0
    raises: int = 0
    waiting: int = 0
    may_grow: bool = True

    @property
    def top(self) -> float:
        """A price at which nobody bids."""
        return max(self.high + self.totals.bonus, 0.0)

    @property
    def reach(self) -> float:
        """About how high prices climb where too many want a seat."""
        return max(self.totals.bonus + self.low, self.totals.bonus / 2)

    def run(self) -> bool:
        graph, totals, fall = self.graph, self.totals, 0.0
        self._widen()
        graph.job.compute(_restart, fall, self.top)
        for _ in range(_MOST_PHASES):
            waste = self._bid_until_quiet()
            if graph.proves(self.epsilon):
                return True
            if totals.for_size and not graph.proves_size(self.epsilon) and not waste:
                self._raise_bonus()
                graph.job.compute(_wake, self.top)
                continue
            if waste and (2 * waste > totals.bound - totals.total or totals.proves(self.epsilon)):
                fall *= 4
            else:
                fall, self.delta, self.may_grow = 4 * self.delta, self.delta / 4, False
            if fall > 16 * _LONGEST_WAR * self.delta or self.delta < 2.0**-50 * self.top:
                break
            graph.job.compute(_restart, fall, self.top)
        self._bid_until_quiet()
        return graph.proves(self.epsilon)

    def _widen(self) -> None:
        if self.totals.weighted:
            self.delta = max(self.delta, _power_of_two(self.top / _LONGEST_WAR))

    def _raise_bonus(self) -> None:
        """By little if the size is nearly proven, since wars last as long as the bonus is high; more each time."""
        heading = self.graph.upper_bound / max(1, self.graph.size + self.waiting / 2) - 1
        needed = min(1, (max(heading, 0) / (_AIM * self.epsilon)) ** 0.6 - 1) if self.epsilon else 1
        more = self.reach * max(needed, 2 ** (self.raises / 3) / 8)
        more = min(more, max(self.reach, self.ample - self.totals.bonus))
        self.totals.bonus += more + -more % self.delta
        self.raises += 1
        self._widen()

    def _bid_until_quiet(self) -> float:
        """Or until the gap is proven. Leaves a feasible allocation, and returns the price of its empty seats."""
        graph, job, began, looked = self.graph, self.graph.job, self.steps, self.steps + _FIRST_STEPS
        few = 8 * self.epsilon * graph.upper_bound  # the next look is when only so many wait, or in a long while
        proof.tell_prices(graph)
        while True:
            with job.stage("bid"):
                for _ in range(min(_MOST_STEPS, max(_FIRST_STEPS, (self.steps - began) // 4))):
                    self._step(self.steps)
                    self.steps += 1
                self.waiting = mpcsim.total(job, _waiting)
            if self.waiting > few + _FEW and self.steps - began < 3 * (looked - began):
                continue
            gap, looked = self._certify(), self.steps
            too_small = self.totals.for_size and not graph.proves_size(self.epsilon)
            # Quiet too if the bonus would have to grow, even if all who wait found a place.
            quiet = self.waiting <= too_small * (graph.upper_bound - (1 + self.epsilon) * graph.size)
            while gap.excess and (quiet or graph.proves(self.epsilon)):
                with job.stage("bid"):
                    for _ in range(_FIRST_STEPS // 2):
                        self._step(-1)
                gap, quiet = self._certify(), quiet and bool(self.waiting)
            if not gap.excess and (quiet or graph.proves(self.epsilon)):
                return gap.waste
            allowed = self.epsilon * abs(self.totals.total)
            few = self.waiting * min(0.9, max(0.5, (allowed - gap.slack - gap.waste) / (gap.hoped or 1)))
            if self.may_grow and self.totals.weighted:
                self._hurry(_SLACK * allowed / max(gap.slack, allowed / 16, 1e-300))

    def _hurry(self, room: float) -> None:
        """Raise δ while the gap has room for so many times the slack, which grows about as δ²."""
        factor = math.floor(2 * math.sqrt(room)) / 2
        self.delta = max(self.delta, min(factor * self.delta, _power_of_two(self.top / 16)))

    def _step(self, number: int) -> None:
        graph, words = self.graph, seats.bin_words(self.graph.job.words)
        shift = max(1, math.ceil(math.log2(2 + 2 * self.top / self.delta) / (2 * words - 1)))
        if number >= 0:
            graph.job.compute(bids.offer_pieces, self.totals.bonus, number)
            graph.by_left.merge(bids.better_offer, width=4)
        graph.by_right.notify_keys(bids.bid, seats.take_bids, self.totals.bonus, self.delta, number)
        graph.job.compute(seats.count_pieces, self.delta, shift)
        graph.by_right.merge("sum", width=words, scan=True)
        graph.by_right.notify_slots(seats.settle, bids.evict, self.delta, shift)

    def _certify(self) -> proof.Gap:
        with self.graph.job.stage("certificate"):
            gap = proof.weigh(self.graph)
            if self.totals.for_size and not self.graph.proves_size(self.epsilon):
                proof.cut(self.graph, self.reach)
        return gap


@compiled
def _nearest(offsets: np.ndarray, slot: np.ndarray, right: np.ndarray) -> np.ndarray:
    """For each edge, the first of its machine's slots for the same right vertex."""
    first = np.empty(len(slot), np.int32)
    for edge in range(len(slot)):
        prefetch(first, ahead(slot, edge))
        first[slot[edge]] = right[edge]
    for machine in range(len(offsets) - 1):
        start, last = 0, -1
        for row in range(offsets[machine], offsets[machine + 1]):
            start, last = start if first[row] == last else row, first[row]
            first[row] = start
    for edge in range(len(slot)):
        prefetch(first, ahead(slot, edge))
        right[edge] = first[slot[edge]]
    return right


def _prepare(block: Block) -> None:
    edges, left, right, slots = (block[name] for name in ("edges", "left", "right", "right.slots"))
    edges["weight"] = np.negative(edges.pop("cost")) if "cost" in edges else np.zeros(len(edges))
    edges["near"] = _nearest(slots.offsets, edges["right.slot"], edges.pop("right"))
    right["price"], left["degree"] = np.zeros(len(right)), degrees(block)
    edges["held"], slots["owner"] = np.zeros(len(edges), bool), np.empty(len(slots), np.int32)
    slots["owner"][edges["right.slot"]] = np.repeat(np.arange(len(left), dtype=np.int32), left["degree"])
    left["best"] = np.maximum.reduceat(edges["weight"], left["stop"] - left["degree"]) if len(left) else np.empty(0)


def _describe(block: Block) -> np.ndarray:
    """The demand that could be met, the size of the best weights, and how many are not whole."""
    left, edges, once = block["left"], block["edges"], mpcsim.owned(block, "left")
    left["demand"] = np.minimum(left["demand"], left.pop("degree")).astype(np.int32)
    sums = left.sums(left["demand"] * once), left.sums(abs(left.pop("best")) * once)
    return np.stack([*sums, edges.sums(edges["weight"] != np.floor(edges["weight"]))], axis=1)


def _weight_range(block: Block) -> np.ndarray:
    edges, found = block["edges"], np.full((block.count, 2), -np.inf)
    if len(held := np.flatnonzero(edges.counts)):
        found[held, 0] = -np.minimum.reduceat(edges["weight"], edges.offsets[held])
        found[held, 1] = np.maximum.reduceat(edges["weight"], edges.offsets[held])
    return found


def _restart(block: Block, fall: float, top: float) -> None:
    right = block["right"]
    right["price"], right["load"] = np.maximum(right["price"] - fall, 0), np.zeros(len(right), np.int32)
    block["edges"]["held"][:] = False
    seats.clear(block)
    _wake(block, top)


def _wake(block: Block, top: float) -> None:
    block["left"]["wants"] = np.ones(len(block["left"]), bool)
    block["right"]["price"][block["right"]["capacity"] == 0] = top


def _waiting(block: Block) -> np.ndarray:
    """The demand of those that were evicted in the last step, and of the pieces that bid in it.

    Too low a count would pass for clients who gave up, and raise the bonus before the prices have climbed to it.
    """
    left, over = block["left"], block["right"]["load"] > block["right"]["capacity"]
    return left.sums(left["wants"] * left["demand"]) + over_rights(block, over)


def _finish(graph: Graph, growth: float) -> None:
    job, totals = graph.job, graph.totals
    assert totals is not None
    with job.stage("finish-on-one-machine"):
        graph.note(
            f"all {graph.edges:,} edges fit one machine, and were finished there", edges=graph.edges, of=graph.edges
        )
        job.compute(_describe_rights)
        graph.by_right.spread_slots("vertex")
        job.compute(_list_edges)
        if not mpcsim.on_one_machine(job.table("rest"), functools.partial(paths.solve, totals.bonus, growth), "answer"):
            raise AssertionError("the edges were counted to fit")
        totals.bonus = mpcsim.total(job, _take_answer, op="max")
        graph.by_right.reduce_slots("answer", "max", "answer", 2)
        job.compute(_take_prices, max(0.0, mpcsim.total(job, _weight_range, op="max", width=2)[1] + totals.bonus))
        proof.weigh(graph)
        if totals.for_size:
            graph.by_right.spread_slots("reached")
            proof.cut(graph, 1.0, "reached")


def _describe_rights(block: Block) -> None:
    block["right"]["vertex"] = block["right"]["capacity"].astype(np.int64) << 32 | block["right"]["right"]


def _list_edges(block: Block) -> None:
    edges, left = block["edges"], block["left"]
    block["right"].drop("vertex")
    block["right.slots"].drop("owner")
    ends = {"left": np.repeat(left["demand"].astype(np.int64) << 32 | left["left"], degrees(block))}
    ends["right"] = block["right.slots"].pop("vertex")[edges["right.slot"]]
    block["rest"] = mpcsim.Rows(edges.offsets, {**ends, "weight": edges["weight"]})


def _take_answer(block: Block) -> np.ndarray:
    edges, slots, answer = block["edges"], block["right.slots"], block.tables.pop("rest")["answer"]
    flags, bonus = answer[:, paths.FLAGS].astype(np.int8), np.zeros(block.count)
    edges["held"] = flags & paths.HELD > 0
    slots["answer"] = np.empty((len(slots), 2))
    slots["answer"][edges["right.slot"]] = np.stack([answer[:, paths.PRICE], flags & paths.IN_CUT], axis=1)
    bonus[edges.counts > 0] = answer[edges.offsets[:-1][edges.counts > 0], paths.BONUS]
    return bonus


def _take_prices(block: Block, top: float) -> None:
    right = block["right"]
    right["price"], right["reached"] = (column.copy() for column in right.pop("answer").T)
    right["price"][right["capacity"] == 0], right["load"] = top, right["capacity"].copy()
    block["left"]["wants"] = np.zeros(len(block["left"]), bool)
