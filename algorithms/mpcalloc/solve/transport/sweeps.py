"""Proportional allocation with weights: the paper's sweeps, as a way to find prices.

Each left vertex divides itself in proportion to exp((weight − price) / η), and each right vertex moves its price by how
far its load is off. With equal weights, exp(−price / η) is the paper's priority β. With weights it is the high-entropy
matching of Agrawal, Zadimoghaddam and Mirrokni, and Sinkhorn's scaling with inequalities; the moves have Nesterov's
momentum. The temperature η falls as fast as the loads keep up, until it is within the gap. The bonus is the price of
the size, and rises while pairs are missing.

The sweeps work in doubles, and nothing that they find is trusted: `prices.bound` weighs their prices exactly.
The constants gave the fewest rounds on the instances of `benchmarks/preferences.py`, and none is delicate.
"""

import math
from typing import NamedTuple

import numpy as np

import mpcsim
from mpcalloc.model import limbs
from mpcalloc.solve.columns import Edges, Lefts, Rights, Slots
from mpcalloc.solve.transport import shares
from mpcalloc.solve.transport.prices import bonus_shares
from mpcalloc.solve.transport.program import Program
from mpcalloc.solve.transport.shares import Sweep
from mpcalloc.solve.transport.typical import Typical
from mpcsim import Block, compiled

_LOOK = 5  # sweeps between two looks at the loads
_MOMENTUM = 0.95
_FIRST_TEMPERATURE = 0.7  # times the weights' spread; half as much with no size to reach, as prices then stay local
_LAST_TEMPERATURE = 2.0  # times the gap that a pair has
_COLDEST = 2.0**-12  # times the spread, for a total that is about 0
_COOLING = 0.92  # of the temperature in a sweep, while so much of the flow is misplaced:
_MISPLACED = 0.03
_PACE = 0.25, 2.5  # the least and the most of that cooling, where more is misplaced or less
_SETTLED = 1.5  # times the gap: at the last temperature, so much may stay misplaced
_MOST_COLD = 0.4  # over the gap: sweeps at that temperature, after which the auction gains more
_MOST = 400  # sweeps in all: enough to cool through 2¹² at the least pace
_FIRST_BONUS = 4.0  # spreads, which a typical edge is worth at first
_DRIFT = 0.5  # temperatures that the bonus rises in a sweep, for each factor e of pairs that are missing
_SHORT = 1.5  # with so many times as many missing, the cooling waits, and the drift grows from look to look:
_HURRY = 1.5
_MOST_DRIFT = 2.0
_REHEATING = -1.0  # the pace once the drift is at its most, since prices then have far to go
_EXACT_BONUS = 100.0  # spreads, where the size must be the largest: few augmenting paths cost more


class Sums(NamedTuple):
    """Of one sweep."""

    size: float
    total: float  # of the weights
    misplaced: float  # flow by which the right vertices miss the loads that they aim at
    settled_size: float  # what the size would be if those that bound it had their loads


class Move(NamedTuple):
    temperature: float
    momentum: float
    rise: float  # of the bonus
    reach: float  # what a typical pair is worth, with the bonus
    top: float  # a price at which nobody wants a vertex


def first_bonus(typical: Typical) -> float:
    return max(0.0, _FIRST_BONUS * typical.spread - typical.centre)


def find_prices(program: Program, typical: Typical, gap: float, size: float | None) -> float:
    """Set the right prices, and the bonus that gives about this size. Returns the last temperature.

    With no size there is no bonus. It leaves the edges' `fraction`.
    """
    graph = program.graph
    job = graph.job
    temperature = _FIRST_TEMPERATURE * typical.spread * (0.5 if size is None else 1)
    last = _COLDEST * typical.spread
    head_start = _EXACT_BONUS * typical.spread if size == graph.upper_bound else 0.0
    bonus = 0.0 if size is None else first_bonus(typical) + head_start
    job.compute(_begin, bonus)
    cooling = _COOLING
    drift = 0.0
    cold_sweeps = 0
    for number in range(1, _MOST + 1):
        _sweep(program, Sweep(temperature, bonus, graph.largest_demand > 1))
        if number % _LOOK == 0:
            sums = _look(program, bonus + typical.centre)
            last = max(_COLDEST * typical.spread, _LAST_TEMPERATURE * gap * abs(sums.total) / max(sums.size, 1))
            misplaced = sums.misplaced / max(sums.size, 1)
            missing = 0.0  # how many times as many pairs are missing as should be
            if size is not None and not head_start:
                missing = (graph.upper_bound - sums.settled_size) / (graph.upper_bound - size)
            is_short = missing > _SHORT
            is_cold = temperature <= 1.1 * last
            cold_sweeps += _LOOK if is_cold else 0
            is_settled = misplaced <= _SETTLED * gap and not is_short
            if (is_cold and is_settled) or cold_sweeps * gap > _MOST_COLD or number == _MOST:
                break
            pace = _PACE[0] if is_short else np.clip(_MISPLACED / max(misplaced, 1e-9), *_PACE).item()
            cooling = _COOLING ** (_REHEATING if is_short and drift >= _MOST_DRIFT else pace)
            hurried = min(_HURRY * drift, _MOST_DRIFT) if is_short else 0.0
            drift = max(hurried, _DRIFT * min(math.log(max(missing, 1)), 1))
        rise = drift * temperature
        bonus += rise
        reach = bonus + typical.centre
        top = program.scale.largest + bonus
        job.compute(_move_prices, Move(temperature, min(_MOMENTUM, (number - 1) / (number + 2)), rise, reach, top))
        temperature = min(max(temperature * cooling, min(last, temperature)), typical.spread)
    program.bonus = min(int(bonus), program.scale.ample)
    job.compute(_end, float(program.scale.ample))
    return temperature


def _sweep(program: Program, sweep: Sweep) -> None:
    graph = program.graph
    graph.by_right.spread_slots("guess")
    graph.job.compute(shares.weigh_edges, sweep)
    graph.by_left.merge("sum", width=3)
    graph.job.compute(shares.divide, sweep)
    graph.by_right.reduce_slots("load", "sum", "load")


def _look(program: Program, reach: float) -> Sums:
    graph = program.graph
    size, total, misplaced, settled_size = mpcsim.total(graph.job, _sums, reach, graph.largest_demand > 1, width=4)
    graph.fractional = True
    graph.report(size + graph.required)
    return Sums(graph.size, total + program.required_total, misplaced, settled_size + graph.required)


def _begin(block: Block, bonus: float) -> None:
    """During the sweeps the edges' `reduced` is their weight. The prices that bound the size start at the bonus."""
    edges = Edges(block)
    lefts = Lefts(block)
    rights = Rights(block)
    starts = lefts.bounds[:-1].astype(np.int64)
    edges.reduced = limbs.to_floats(edges.weight)
    edges.owner = np.repeat(np.arange(len(lefts), dtype=np.int32), np.diff(lefts.bounds))
    lefts.guess = np.maximum(np.maximum.reduceat(edges.reduced, starts) + bonus, 0) if len(lefts) else np.empty(0)
    lefts.guess[lefts.pieces.key] = bonus
    rights.guess = bonus * rights.size_price
    rights.momentum = np.zeros(len(rights))


@compiled
def _edge_sums(offsets: np.ndarray, weight: np.ndarray, flow: np.ndarray, is_pair: np.ndarray) -> np.ndarray:
    """For each machine: the size, and the total. The clip on exponents leaves a huge cost a trace of flow."""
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


def _aims(rights: Rights) -> np.ndarray:
    """The load that each vertex's price asks for."""
    least = np.where(rights.guess > 0, rights.most, rights.least).astype(np.float32)
    most = np.where(rights.guess < 0, rights.least, rights.most).astype(np.float32)
    return np.minimum(np.maximum(rights.load, least), most)


def _sums(block: Block, reach: float, has_limits: bool) -> np.ndarray:
    edges = Edges(block)
    rights = Rights(block)
    size, total = _edge_sums(edges.rows.offsets, edges.reduced, edges.fraction, edges.is_pair).T
    missing = _aims(rights) - rights.load
    settled_size = size + rights.sums(missing * bonus_shares(rights, rights.guess, reach))
    if has_limits:  # such left vertices take a few sweeps to be as full as their price says
        lefts = Lefts(block)
        is_full = (lefts.guess > 0) & (lefts.least == 0)
        settled_size += lefts.sums(lefts.most * is_full) - edges.rows.sums(edges.fraction * is_full[edges.owner])
    return np.column_stack([size, total, rights.sums(abs(missing)), settled_size])


@compiled
def _move(rights: tuple[np.ndarray, ...], error: np.ndarray, move: Move) -> None:
    """A price stops at 0 before it changes its sign."""
    price, momentum, least, most, share = rights
    for v in range(len(price)):
        step = move.temperature * min(max(error[v], -1), 1)
        speed = move.momentum * momentum[v] + step
        moved = price[v] + move.momentum * speed + step + move.rise * share[v]
        stops = (moved < 0) & ((price[v] > 0) | (least[v] == 0)) | (moved > 0) & (price[v] < 0)
        momentum[v] = 0 if stops else speed
        price[v] = move.top + 20 * move.temperature if most[v] == 0 else 0 if stops else moved


def _move_prices(block: Block, move: Move) -> None:
    """Uses up the right vertices' `load`, and moves their `guess`."""
    rights = Rights(block)
    share = bonus_shares(rights, rights.guess, move.reach) if move.rise else np.zeros(len(rights))
    tiny = np.float32(1e-15)
    error = np.log((rights.load + tiny) / (_aims(rights) + tiny))
    _move((rights.guess, rights.momentum, rights.least, rights.most, share), error, move)
    del rights.load


def _end(block: Block, ample: float) -> None:
    """Turns the right vertices' `guess` into their `price`."""
    rights = Rights(block)
    guess = np.clip(np.nan_to_num(rights.guess), -4 * ample, 4 * ample)
    rights.price = limbs.from_floats(guess, rights.price.shape[1])
    del rights.guess
    del rights.momentum
    del rights.load
    del Lefts(block).guess
    del Slots(block).guess
    del Edges(block).owner
