"""Proportional allocation with weights: the paper's sweeps, as a way to find prices.

Each left vertex divides itself in proportion to exp((weight − price) / η), and each right vertex moves its price by how
far its load is off. With equal weights, exp(−price / η) is the paper's priority β. With weights it is the high-entropy
matching of Agrawal, Zadimoghaddam and Mirrokni, and Sinkhorn's scaling with inequalities; the moves have Nesterov's
momentum. The temperature η falls as fast as the loads keep up, until it is within the gap. The bonus is the price of
the size, and rises while pairs are missing.

The sweeps work in floating point, and nothing that they find is trusted: `prices.bound` evaluates their prices exactly.
The constants gave the fewest rounds on the instances of `benchmarks/preferences.py`, and none is delicate.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

import mpcsim
from mpcalloc.model import limbs
from mpcalloc.solve.columns import EdgeColumns, LeftColumns, RightColumns, SlotColumns
from mpcalloc.solve.transport import shares
from mpcalloc.solve.transport.prices import bonus_shares
from mpcalloc.solve.transport.program import Program
from mpcalloc.solve.transport.shares import Sweep
from mpcalloc.solve.transport.typical import Typical
from mpcsim import Block, compiled

_LOOK = 4  # sweeps between two looks at the loads
_MOST = 400  # sweeps in all, which is enough to cool by a factor of 2¹² at the slowest pace
_MOMENTUM = 0.9

# The temperature. The spread is the typical difference between two weights.
_FIRST_TEMPERATURE = 0.7  # times the spread; half of that with no size to reach, since prices then stay local
_WARM_START = 0.2  # times that, from the prices of an earlier run
_LAST_TEMPERATURE = 2.0  # times the gap's share of the weight of one pair
_COLDEST = 2.0**-12  # times the spread; this matters only if the total is about 0
_COOLING = 0.92  # the factor on the temperature in one sweep, at a pace of 1
_MISPLACED = 0.03  # the pace is 1 while this share of the flow is misplaced
_PACE = 0.5, 3.0  # the slowest and the fastest pace
_SETTLED = 3.0  # times the gap: the share of the flow that may stay misplaced at the last temperature
_MOST_COLD = 0.4  # divided by the gap: the sweeps at the last temperature, after which the auction gains more

# The bonus.
_FIRST_BONUS = 3.0  # it starts so that a typical edge is worth this many spreads
_EXACT_BONUS = 100.0  # further spreads if the size must be the largest; few augmenting paths cost more than that
_DRIFT = 0.5  # its rise in one sweep, in temperatures, for each factor e by which too many pairs are missing
_SHORT = 1.5  # if this many times too many pairs are missing, the cooling slows down and the drift grows
_HURRY = 1.5  # by this factor at each look
_MOST_DRIFT = 2.0
_REHEATING = -1.0  # the pace once the drift is at its most, since the prices then have far to go


class Sums(NamedTuple):
    """What the driver learns about one sweep."""

    size: float
    total: float  # of the weights
    misplaced: float  # flow by which the right vertices miss the loads that they aim at
    settled_size: float  # the size if the vertices that bound it had the loads that they aim at


class Move(NamedTuple):
    temperature: float
    momentum: float
    rise: float  # of the bonus
    reach: float  # what a typical pair is worth, with the bonus
    top: float  # a price at which nobody wants a vertex


class Start(NamedTuple):
    """How to begin from the prices of an earlier run."""

    factor: float  # from the user's unit of weight to the unit of price
    bonus: float


def first_bonus(typical: Typical) -> float:
    return max(0.0, _FIRST_BONUS * typical.spread - typical.centre)


@dataclass
class _Schedule:
    """The temperature and the bonus of the sweeps, which adapt each time that the driver looks at the loads."""

    typical: Typical
    gap: float
    temperature: float
    bonus: float
    last_temperature: float  # at which the cooling stops
    cooling: float = _COOLING  # the factor on the temperature in each sweep
    drift: float = 0.0  # the rise of the bonus in each sweep, in temperatures
    cold_sweeps: int = 0  # at the last temperature

    def adapt(self, sums: Sums, missing: float) -> bool:
        """Return whether the sweeps should go on. `missing` is the missing pairs over those that may be missing."""
        weight_of_pair = abs(sums.total) / max(sums.size, 1)
        self.last_temperature = max(_COLDEST * self.typical.spread, _LAST_TEMPERATURE * self.gap * weight_of_pair)
        misplaced = sums.misplaced / max(sums.size, 1)
        is_short = missing > _SHORT
        is_cold = self.temperature <= 1.1 * self.last_temperature
        if is_cold:
            self.cold_sweeps += _LOOK
        is_settled = misplaced <= _SETTLED * self.gap and not is_short
        if (is_cold and is_settled) or self.cold_sweeps * self.gap > _MOST_COLD:
            return False
        if is_short:
            pace = _REHEATING if self.drift >= _MOST_DRIFT else _PACE[0]
            hurried = min(_HURRY * self.drift, _MOST_DRIFT)
        else:
            pace = np.clip(_MISPLACED / max(misplaced, 1e-9), *_PACE).item()
            hurried = 0.0
        self.cooling = _COOLING**pace
        self.drift = max(hurried, _DRIFT * min(math.log(max(missing, 1)), 1))
        return True

    def advance(self, number: int, largest_weight: int) -> Move:
        """Return how the prices move after this sweep, and cool down for the next one."""
        rise = self.drift * self.temperature
        self.bonus += rise
        momentum = min(_MOMENTUM, (number - 1) / (number + 2))
        move = Move(self.temperature, momentum, rise, self.bonus + self.typical.centre, largest_weight + self.bonus)
        coldest = min(self.last_temperature, self.temperature)
        self.temperature = min(max(self.temperature * self.cooling, coldest), self.typical.spread)
        return move


def find_prices(program: Program, typical: Typical, gap: float, size: float | None, start: Start | None) -> float:
    """Set the right vertices' prices, and the bonus that gives about this size. Return the last temperature.

    If `size` is None there is no bonus. The edges keep the `fraction` of the last sweep.
    """
    job = program.graph.job
    needs_largest = size == program.size_bound
    temperature = _FIRST_TEMPERATURE * typical.spread * (0.5 if size is None else 1)
    bonus = 0.0 if size is None else first_bonus(typical) + (_EXACT_BONUS * typical.spread if needs_largest else 0.0)
    if start is not None:
        temperature *= _WARM_START
        bonus = 0.0 if size is None else min(start.bonus, program.scale.ample)
    schedule = _Schedule(typical, gap, temperature, bonus, _COLDEST * typical.spread)
    job.compute(_begin, bonus, start, program.scale.largest + bonus)
    for number in range(1, _MOST + 1):
        program.graph.by_right.spread_slots("guess")
        if number == 1:
            job.compute(shares.price_left_vertices, bonus)
        _sweep(program, Sweep(schedule.temperature, schedule.bonus, program.graph.largest_demand > 1))
        if number % _LOOK == 0:
            sums = _look(program, schedule.bonus + typical.centre)
            missing = 0.0
            if size is not None and not needs_largest:
                missing = (program.size_bound - sums.settled_size) / (program.size_bound - size)
            if not schedule.adapt(sums, missing) or number == _MOST:
                break
        job.compute(_move_prices, schedule.advance(number, program.scale.largest))
    program.bonus = min(int(schedule.bonus), program.scale.ample)
    job.compute(_end, float(program.scale.ample))
    return schedule.temperature


def _sweep(program: Program, sweep: Sweep) -> None:
    graph = program.graph
    graph.job.compute(shares.weigh_edges, sweep)
    graph.by_left.merge("sum", width=3)
    graph.job.compute(shares.divide, sweep)
    graph.by_right.reduce_slots("load", "sum", "load")


def _look(program: Program, reach: float) -> Sums:
    graph = program.graph
    size, total, misplaced, settled_size = mpcsim.total(graph.job, _sums, reach, graph.largest_demand > 1, width=4)
    program.progress.report(size + graph.required, program.size_bound, fractional=True)
    return Sums(size + graph.required, total + program.required_total, misplaced, settled_size + graph.required)


def _begin(block: Block, bonus: float, start: Start | None, top: float) -> None:
    """Prepare the sweeps, during which the edges' `reduced` is their weight.

    With no earlier prices, those that bound the size start at the bonus.
    """
    edges = EdgeColumns(block)
    rights = RightColumns(block)
    edges.reduced = limbs.to_floats(edges.weight)
    edges.owner = LeftColumns(block).owners
    rights.guess = bonus * rights.size_price
    if start is not None:
        earlier = rights.pop(RightColumns.start) * start.factor + (bonus - start.bonus) * rights.size_price
        rights.guess = np.where(np.isnan(earlier), rights.guess, np.clip(earlier, -top * (rights.least > 0), top))
    rights.momentum = np.zeros(len(rights))


@compiled
def _edge_sums(offsets: np.ndarray, weight: np.ndarray, flow: np.ndarray, is_pair: np.ndarray) -> np.ndarray:
    """Return each machine's size and total. A tiny flow is ignored, since clipped exponents give a huge cost one."""
    sums = np.zeros((len(offsets) - 1, 2))
    for machine in range(len(sums)):
        size = 0.0
        total = 0.0
        for edge in range(offsets[machine], offsets[machine + 1]):
            size += flow[edge] * np.float32(is_pair[edge])
            total += flow[edge] * weight[edge] * np.float32(flow[edge] > 1e-9)
        sums[machine, 0] = size
        sums[machine, 1] = total
    return sums


@compiled
def _aims(price: np.ndarray, load: np.ndarray, least: np.ndarray, most: np.ndarray) -> np.ndarray:
    """Return the load that each right vertex should have at its current price."""
    aims = np.empty(len(load), np.float32)
    for v in range(len(aims)):
        lowest = np.float32(most[v] if price[v] > 0 else least[v])
        highest = np.float32(least[v] if price[v] < 0 else most[v])
        aims[v] = min(max(np.float32(load[v]), lowest), highest)
    return aims


def _sums(block: Block, reach: float, has_limits: bool) -> np.ndarray:
    edges = EdgeColumns(block)
    rights = RightColumns(block)
    size, total = _edge_sums(edges.rows.offsets, edges.reduced, edges.fraction, edges.is_pair).T
    missing = _aims(rights.guess, rights.load, rights.least, rights.most) - rights.load
    settled_size = size + rights.sums(missing * bonus_shares(rights, rights.guess, reach))
    if has_limits:  # such left vertices take a few sweeps to be as full as their price says
        lefts = LeftColumns(block)
        is_full = (lefts.guess > 0) & (lefts.least == 0)
        settled_size += lefts.sums(lefts.most * is_full) - edges.rows.sums(
            edges.fraction * np.repeat(is_full, lefts.degrees)
        )
    return np.column_stack([size, total, rights.sums(abs(missing)), settled_size])


@compiled
def _move(rights: tuple[np.ndarray, ...], error: np.ndarray, move: Move) -> None:
    """Take one step with momentum. A price stops at 0 before it changes its sign."""
    price, momentum, least, most, share = rights
    for v in range(len(price)):
        step = move.temperature * min(max(error[v], -1), 1)
        speed = move.momentum * momentum[v] + step
        moved = price[v] + move.momentum * speed + step + move.rise * share[v]
        stops = (moved < 0) & ((price[v] > 0) | (least[v] == 0)) | (moved > 0) & (price[v] < 0)
        momentum[v] = 0 if stops else speed
        price[v] = move.top + 20 * move.temperature if most[v] == 0 else 0 if stops else moved


def _move_prices(block: Block, move: Move) -> None:
    """Move the right vertices' `guess` according to their `load`, which is dropped."""
    rights = RightColumns(block)
    share = bonus_shares(rights, rights.guess, move.reach) if move.rise else np.zeros(len(rights))
    tiny = np.float32(1e-15)
    error = np.log((rights.load + tiny) / (_aims(rights.guess, rights.load, rights.least, rights.most) + tiny))
    _move((rights.guess, rights.momentum, rights.least, rights.most, share), error, move)
    del rights.load


def _end(block: Block, ample: float) -> None:
    """Turn the right vertices' `guess` into their `price`."""
    rights = RightColumns(block)
    guess = np.clip(np.nan_to_num(rights.guess), -4 * ample, 4 * ample)
    rights.price = limbs.from_floats(guess, rights.price.shape[1])
    del rights.guess
    del rights.momentum
    del rights.load
    del LeftColumns(block).guess
    del SlotColumns(block).guess
    del EdgeColumns(block).owner
