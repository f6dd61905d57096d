"""The left vertices' half of a sweep: each divides its demand in proportion to exp((weight − price) / η).

An edge takes at most its limit, so a vertex with a demand above 1 fills its best edges and spreads the rest. Its own
price, which it keeps from sweep to sweep, is what makes its shares add up. The loops run over all edges at once, since
a loop for each vertex mispredicts its end and takes three times as long.
"""

from typing import NamedTuple

import numpy as np

from mpcalloc.solve.columns import EdgeColumns, LeftColumns, SlotColumns
from mpcsim import Block, compiled

_LEAST_EXPONENT = -40.0  # between these, single precision neither overflows nor meets its slow denormal numbers
_MOST_EXPONENT = 20.0
_TINY = np.float32(1e-25)
_STRIDE = np.float32(2)  # by which a refill may change a factor, since it knows only the edges that are full now
_REFILLS = 2  # after which the shares of a demand above 1 add up closely enough


class Sweep(NamedTuple):
    temperature: float
    bonus: float
    has_limits: bool  # some edge can reach its limit before its left vertex is full


@compiled
def _exponents(
    edges: tuple[np.ndarray, ...], left_price: np.ndarray, slot_price: np.ndarray, sweep: Sweep
) -> np.ndarray:
    owner, slot, weight, is_pair = edges
    exponents = np.empty(len(slot), np.float32)
    coldness = 1 / sweep.temperature
    for edge in range(len(slot)):
        gain = weight[edge] + (sweep.bonus if is_pair[edge] else 0)
        exponent = (gain - left_price[owner[edge]] - slot_price[slot[edge]]) * coldness
        exponents[edge] = min(max(exponent, _LEAST_EXPONENT), _MOST_EXPONENT)
    return exponents


@compiled
def _unlimited(owner: np.ndarray, share: np.ndarray, limit: np.ndarray, lefts: int) -> np.ndarray:
    flows = np.zeros(lefts, np.float32)
    for edge in range(len(owner)):
        flows[owner[edge]] += share[edge] * np.float32(limit[edge])
    return flows


@compiled
def _limited(owner: np.ndarray, share: np.ndarray, limit: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """Return, for each vertex, the flow of the edges that its factor brings to their limit, and the shares of the
    others.
    """
    flows = np.zeros((len(factor), 2), np.float32)
    for edge in range(len(owner)):
        is_full = share[edge] * factor[owner[edge]] >= 1
        flows[owner[edge], 0 if is_full else 1] += np.float32(limit[edge]) * (np.float32(1) if is_full else share[edge])
    return flows


def weigh_edges(block: Block, sweep: Sweep) -> None:
    """Write the edges' unscaled `fraction` from both sides' `guess`, and its sums on the left pieces."""
    edges = EdgeColumns(block)
    lefts = LeftColumns(block)
    owner = edges.owner.view(np.uint32)
    own = owner, edges.slot.view(np.uint32), edges.reduced, edges.is_pair
    del edges.fraction
    share = _exponents(own, lefts.guess, SlotColumns(block).guess, sweep)
    edges.fraction = np.exp(share, out=share)
    key = lefts.pieces.key
    lefts.pieces.value = np.zeros((len(key), 3), np.float32)
    if len(key):
        lefts.pieces.value[:, 0] = _unlimited(owner, share, edges.limit, len(lefts))[key]
    if len(key) and sweep.has_limits:
        lefts.pieces.value[:, 1:] = _limited(owner, share, edges.limit, np.ones(len(lefts), np.float32))[key]


def _factor_for(load: np.ndarray, edges: EdgeColumns, lefts: LeftColumns, sweep: Sweep) -> np.ndarray:
    """Return the factor on each vertex's shares that gives this load, or comes nearer to it where edges reach their
    limits.
    """
    owner = edges.owner.view(np.uint32)
    pieces = lefts.pieces
    limit = edges.limit
    load = load.astype(np.float32)
    unlimited = _unlimited(owner, edges.fraction, limit, len(lefts))
    unlimited[pieces.key] = pieces.value[:, 0]
    factor = load / np.maximum(unlimited, _TINY)
    if not sweep.has_limits:
        return factor
    unlimited_factor = factor
    factor = np.maximum(factor, 1)
    for refill in range(_REFILLS):
        full, partial = _limited(owner, edges.fraction, limit, factor).T
        if refill == 0:
            factor[pieces.key] = 1
            full[pieces.key], partial[pieces.key] = pieces.value[:, 1:].T
        step = np.clip((load - full) / np.maximum(partial, _TINY), factor / _STRIDE, factor * _STRIDE)
        if refill:
            step[pieces.key] = factor[pieces.key]
        factor = np.maximum(step, unlimited_factor)
    return factor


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
    to_zero = (lefts.guess / sweep.temperature).clip(_LEAST_EXPONENT, -_LEAST_EXPONENT).astype(np.float32)
    factor = np.minimum(np.exp(to_zero), _factor_for(lefts.most, edges, lefts, sweep))
    if lefts.least.any():
        factor = np.maximum(factor, _factor_for(lefts.least, edges, lefts, sweep))
    lefts.guess -= np.log(factor.clip(_TINY, 1 / _TINY)) * np.float64(sweep.temperature)
    own = edges.owner.view(np.uint32), edges.slot.view(np.uint32), edges.fraction, edges.limit
    slots.load = _scale(own, factor, len(slots))
    del lefts.pieces.value
