"""The left vertices' half of a sweep: each divides its demand in proportion to exp((weight − price) / η).

An edge takes at most its limit, so a vertex with a demand above 1 fills its best edges and spreads the rest. Its own
price, which it keeps from sweep to sweep, is what makes its shares add up. Most loops run over all edges at once,
since a loop for each vertex mispredicts its end.
"""

from typing import NamedTuple

import numpy as np

from mpcalloc.solve.columns import EdgeColumns, LeftColumns, SlotColumns
from mpcalloc.solve.mates import ahead
from mpcsim import Block, compiled, prefetch

Single = np.float32

_LEAST_EXPONENT = -40.0  # between these, single precision neither overflows nor meets its slow denormal numbers
_MOST_EXPONENT = 20.0
_TINY = np.float32(1e-25)
_LEAST_FACTOR = np.float32(2.0**-30)  # so small that it brings no edge to its limit
_STRIDE = np.float32(2)  # by which a refill may change a factor, since it knows only the edges that are full now
_REFILLS = 2  # after which the shares of a demand above 1 add up closely enough


class Sweep(NamedTuple):
    temperature: float
    bonus: float
    has_limits: bool  # some edge can reach its limit before its left vertex is full


@compiled
def _shares(edges: tuple[np.ndarray, ...], left_price: np.ndarray, slot_price: np.ndarray, sweep: Sweep) -> np.ndarray:
    owner, slot, weight, is_pair = edges
    shares = np.empty(len(slot), np.float32)
    coldness = 1 / sweep.temperature
    for edge in range(len(slot)):
        prefetch(slot_price, ahead(slot, edge))
        gain = weight[edge] + sweep.bonus * is_pair[edge]
        shares[edge] = (gain - left_price[owner[edge]] - slot_price[slot[edge]]) * coldness
    _exponentiate(shares)
    return shares


@compiled
def _exponentiate(values: np.ndarray) -> None:
    """Replace each x by about exp(x), as the 64th power of a Taylor polynomial at x / 64.

    Unlike a call of `exp`, this vectorises. It is off by less than 10⁻⁵ of the result near 0, and by 1% at −40.
    """
    one = np.float32(1)
    for place in range(len(values)):
        x = min(max(values[place], np.float32(_LEAST_EXPONENT)), np.float32(_MOST_EXPONENT)) * np.float32(1 / 64)
        power = one
        for degree in range(5, 0, -1):
            power = one + x * np.float32(1 / degree) * power
        for _ in range(6):
            power *= power
        values[place] = power


@compiled
def _unlimited(owner: np.ndarray, share: np.ndarray, limit: np.ndarray, lefts: int) -> np.ndarray:
    flows = np.zeros(lefts, np.float32)
    for edge in range(len(owner)):
        flows[owner[edge]] += share[edge] * np.float32(limit[edge])
    return flows


@compiled
def _limited(bounds: np.ndarray, share: np.ndarray, limit: np.ndarray, u: int, factor: Single) -> tuple[Single, Single]:
    """Return the flow of the edges that a vertex's factor brings to their limit, and the shares of its other edges."""
    one = np.float32(1)
    flow = np.float32(0)
    partial = np.float32(0)
    for edge in range(bounds[u], bounds[u + 1]):  # In this form the loop compiles without a branch.
        scaled = share[edge] * factor
        flow += np.float32(limit[edge]) * (scaled if scaled < one else one)
        partial += np.float32(limit[edge]) * (scaled if scaled < one else np.float32(0))
    return flow - partial, partial / factor


@compiled
def _sums_of_pieces(bounds: np.ndarray, share: np.ndarray, limit: np.ndarray, key: np.ndarray) -> np.ndarray:
    """Return each piece's unlimited flow, and both sums of `_limited` at a factor of 1."""
    sums = np.empty((len(key), 3), np.float32)
    for piece, u in enumerate(key):
        sums[piece, 0] = _limited(bounds, share, limit, u, _LEAST_FACTOR)[1]
        sums[piece, 1], sums[piece, 2] = _limited(bounds, share, limit, u, np.float32(1))
    return sums


@compiled
def _best_values(edges: tuple[np.ndarray, ...], slot_price: np.ndarray, bonus: float, lefts: int) -> np.ndarray:
    owner, slot, weight, is_pair = edges
    best = np.zeros(lefts)
    for edge in range(len(slot)):
        best[owner[edge]] = max(best[owner[edge]], weight[edge] + bonus * is_pair[edge] - slot_price[slot[edge]])
    return best


def _weighed(edges: EdgeColumns) -> tuple[np.ndarray, ...]:
    return edges.owner.view(np.uint32), edges.slot.view(np.uint32), edges.reduced, edges.is_pair


def price_left_vertices(block: Block, bonus: float) -> None:
    """Start each left vertex's `guess` at the value of its best edge. A split vertex does not see all of those."""
    edges = EdgeColumns(block)
    lefts = LeftColumns(block)
    lefts.guess = _best_values(_weighed(edges), SlotColumns(block).guess, float(bonus), len(lefts))
    lefts.guess[lefts.pieces.key] = bonus


def weigh_edges(block: Block, sweep: Sweep) -> None:
    """Write the edges' unscaled `fraction` from both sides' `guess`, and its sums on the left pieces."""
    edges = EdgeColumns(block)
    lefts = LeftColumns(block)
    del edges.fraction
    share = edges.fraction = _shares(_weighed(edges), lefts.guess, SlotColumns(block).guess, sweep)
    lefts.pieces.value = _sums_of_pieces(lefts.bounds, share, edges.limit, lefts.pieces.key)


@compiled
def _refilled(factor: Single, least_factor: Single, missing: Single, partial: Single) -> Single:
    wanted = missing / max(partial, _TINY)
    return max(min(max(wanted, factor / _STRIDE), factor * _STRIDE), least_factor)


@compiled
def _refill(
    edges: tuple[np.ndarray, ...], load: np.ndarray, factors: np.ndarray, key: np.ndarray, sums: np.ndarray
) -> None:
    """Raise the factors to make up for the edges that reach their limit. A split vertex takes one step from `sums`."""
    bounds, share, limit = edges
    piece = 0
    for u in range(len(factors)):
        if piece < len(key) and key[piece] == u:
            factors[u] = _refilled(np.float32(1), factors[u], load[u] - sums[piece, 1], sums[piece, 2])
            piece += 1
        elif load[u] > 1:  # No limit is below 1.
            factor = max(factors[u], np.float32(1))
            for _ in range(_REFILLS):
                full, partial = _limited(bounds, share, limit, u, factor)
                factor = _refilled(factor, factors[u], load[u] - full, partial)
            factors[u] = factor


def _factors(edges: EdgeColumns, lefts: LeftColumns, sweep: Sweep) -> np.ndarray:
    """Return the factor on each vertex's shares.

    That is the one that brings its price to 0, or else the nearest that keeps its load within its bounds.
    """
    pieces = lefts.pieces
    limit = edges.limit
    unlimited = _unlimited(edges.owner.view(np.uint32), edges.fraction, limit, len(lefts))
    unlimited[pieces.key] = pieces.value[:, 0]
    np.maximum(unlimited, _TINY, out=unlimited)

    def factors_for(amounts: np.ndarray) -> np.ndarray:
        load = amounts.astype(np.float32)
        factors: np.ndarray = load / unlimited
        if sweep.has_limits:
            _refill((lefts.bounds, edges.fraction, limit), load, factors, pieces.key, pieces.value)
        return factors

    factors = np.empty(len(lefts), np.float32)
    np.multiply(lefts.guess, 0.5 / sweep.temperature, out=factors, casting="same_kind")
    _exponentiate(factors)
    factors *= factors  # This doubles the range of the exponent.
    np.minimum(factors, factors_for(lefts.most), out=factors)
    if lefts.has(LeftColumns.least) and lefts.least.any():
        np.maximum(factors, factors_for(lefts.least), out=factors)
    return factors


@compiled
def _scale(edges: tuple[np.ndarray, ...], factor: np.ndarray, slots: int) -> np.ndarray:
    """Turn the shares into flows, and return the slots' loads."""
    owner, slot, share, limit = edges
    loads = np.zeros(slots, np.float32)
    for edge in range(len(slot)):
        share[edge] = np.float32(limit[edge]) * min(np.float32(1), share[edge] * factor[owner[edge]])
        loads[slot[edge]] += share[edge]
    return loads


def divide(block: Block, sweep: Sweep) -> None:
    """Scale the edges' `fraction`, move the left vertices' `guess` to match, and write the slots' `load`."""
    edges = EdgeColumns(block)
    lefts = LeftColumns(block)
    slots = SlotColumns(block)
    factor = _factors(edges, lefts, sweep)
    lefts.guess -= np.log(factor.clip(_TINY, 1 / _TINY)) * np.float64(sweep.temperature)
    own = edges.owner.view(np.uint32), edges.slot.view(np.uint32), edges.fraction, edges.limit
    slots.load = _scale(own, factor, len(slots))
    del lefts.pieces.value
