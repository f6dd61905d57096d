"""Run the auction until its certificates prove the gap.

Once nobody bids, the total is within δ a pair of its bound. If the size is not yet proven then, the bonus doubles.
If the total is not, δ shrinks, every price falls a little, and the bidding starts again; where that leaves a seat
empty at a price, they fall further.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

import mpcsim
from mpcalloc.machines.graph import Graph, Totals, degrees, over_rights
from mpcalloc.machines.sizing import SHORT_PATHS_SUFFICE, words_to_finish
from mpcalloc.weighted import bids, paths, proof, seats
from mpcsim import Block, compiled

_FIRST_STEPS, _MOST_STEPS = 8, 64  # between two looks at the certificates
_LONGEST_WAR = 1024  # steps of δ that a price may have to climb
_MOST_PHASES = 120
_FEW = 16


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
        delta = _power_of_two(max(epsilon, 0.01) * (typical / graph.lefts or growth or 1)) if weighted else 1.0
        if not _Auction(graph, totals, epsilon, low, high, delta).run():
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
    steps: int = 0

    @property
    def top(self) -> float:
        """A price at which nobody bids."""
        return max(self.high + self.totals.bonus, 0.0)

    def run(self) -> bool:
        graph, totals, fall = self.graph, self.totals, 0.0
        self._widen()
        graph.job.compute(_restart, fall, self.top)
        for _ in range(_MOST_PHASES):
            waste = self._bid_until_quiet()
            if graph.proves(self.epsilon):
                return True
            if totals.for_size and not graph.proves_size(self.epsilon) and not waste:
                totals.bonus += max(totals.bonus + self.low, self.delta)
                self._widen()
                graph.job.compute(_wake, self.top)
                continue
            if waste and (2 * waste > totals.bound - totals.total or totals.proves(self.epsilon)):
                fall *= 4
            else:
                fall, self.delta = 4 * self.delta, self.delta / 4
            if fall > 16 * _LONGEST_WAR * self.delta or self.delta < 2.0**-50 * self.top:
                break
            graph.job.compute(_restart, fall, self.top)
        self._bid_until_quiet()
        return graph.proves(self.epsilon)

    def _widen(self) -> None:
        if self.totals.weighted:
            self.delta = max(self.delta, _power_of_two(self.top / _LONGEST_WAR))

    def _bid_until_quiet(self) -> float:
        """Or until the gap is proven. Leaves a feasible allocation, and returns the price of its empty seats."""
        graph, job, began = self.graph, self.graph.job, self.steps
        graph.by_right.spread_slots("price")
        while True:
            with job.stage("bid"):
                for _ in range(min(_MOST_STEPS, max(_FIRST_STEPS, (self.steps - began) // 3))):
                    self._step(self.steps)
                    self.steps += 1
                waiting = mpcsim.total(job, _waiting)
            if waiting > 8 * self.epsilon * graph.upper_bound + _FEW:  # each adds to the gap, so it is still wide
                continue
            excess, waste = self._certify()
            too_small = self.totals.for_size and not graph.proves_size(self.epsilon)
            if too_small:  # even if all who wait found a place, the bonus would have to grow
                quiet = waiting <= max(0, graph.upper_bound - (1 + self.epsilon) * graph.size) / 4
            else:
                quiet = not waiting
            while excess and (quiet or graph.proves(self.epsilon)):
                with job.stage("bid"):
                    for _ in range(_FIRST_STEPS // 2):
                        self._step(-1)
                (excess, waste), quiet = self._certify(), quiet and bool(waiting)
            if not excess and (quiet or graph.proves(self.epsilon)):
                return waste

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

    def _certify(self) -> tuple[float, float]:
        with self.graph.job.stage("certificate"):
            found = proof.weigh(self.graph)
            if self.totals.for_size and not self.graph.proves_size(self.epsilon):
                proof.cut(self.graph, self.totals.bonus + self.low)
        return found


@compiled
def _seat_order(key: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    seat, copy, cursor = np.empty(len(key), np.int32), np.empty(len(key), np.int32), end.copy()
    for row in range(len(key) - 1, -1, -1):
        cursor[key[row]] -= 1
        seat[row], copy[cursor[key[row]]] = cursor[key[row]], row
    return seat, copy


def _prepare(block: Block) -> None:
    edges, left, right, slots, copies = (block[n] for n in ("edges", "left", "right", "right.slots", "right.copies"))
    edges["weight"] = np.negative(edges.pop("cost")) if "cost" in edges else np.zeros(len(edges))
    edges["held"], slots["edge"] = np.zeros(len(edges), bool), np.empty(len(slots), np.int32)
    edges["owner"] = np.repeat(np.arange(len(left), dtype=np.int32), degrees(block))
    slots["edge"][edges["right.slot"]] = np.arange(len(edges), dtype=np.int32)
    new = np.append(np.diff(edges.pop("right")[slots["edge"]], prepend=-1) != 0, True)
    new[slots.offsets] = True
    edges["near"] = np.maximum.accumulate(np.arange(len(slots), dtype=np.int32) * new[:-1])[edges["right.slot"]]
    right["end"] = np.cumsum(np.bincount(copies["key"], minlength=len(right))).astype(np.int32)
    copies["seat"], copies["copy"] = _seat_order(copies["key"], right["end"])
    right["price"], left["degree"] = np.zeros(len(right)), degrees(block)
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
    block["edges"]["held"][:], block["right.copies"]["bid"] = False, np.full(len(block["right.copies"]), seats.EMPTY)
    _wake(block, top)


def _wake(block: Block, top: float) -> None:
    block["left"]["wants"] = np.ones(len(block["left"]), bool)
    block["right"]["price"][block["right"]["capacity"] == 0] = top


def _waiting(block: Block) -> np.ndarray:
    """Those that were evicted in the last step, and the pieces that bid in it."""
    over = block["right"]["load"] > block["right"]["capacity"]
    return block["left"].sums(block["left"]["wants"]) + over_rights(block, over)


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
    block["right.copies"].drop("seat", "copy")


def _list_edges(block: Block) -> None:
    edges, left = block["edges"], block["left"]
    block["right"].drop("vertex")
    ends = {"left": (left["demand"].astype(np.int64) << 32 | left["left"])[edges.pop("owner")]}
    ends["right"] = block["right.slots"].pop("vertex")[edges["right.slot"]]
    block["rest"] = mpcsim.Rows(edges.offsets, {**ends, "weight": edges["weight"]})


def _take_answer(block: Block) -> np.ndarray:
    edges, slots, answer = block["edges"], block["right.slots"], block.tables.pop("rest")["answer"]
    flags, bonus = answer[:, paths.FLAGS].astype(np.int8), np.zeros(block.count)
    edges["held"] = flags & paths.HELD > 0
    slots["answer"] = np.stack([answer[:, paths.PRICE], flags & paths.IN_CUT], axis=1)[slots.pop("edge")]
    bonus[edges.counts > 0] = answer[edges.offsets[:-1][edges.counts > 0], paths.BONUS]
    return bonus


def _take_prices(block: Block, top: float) -> None:
    right = block["right"]
    right["price"], right["reached"] = (column.copy() for column in right.pop("answer").T)
    right["price"][right["capacity"] == 0], right["load"] = top, right["capacity"].copy()
