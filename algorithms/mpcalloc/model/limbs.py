"""Integers wider than a word, for weights and prices that must stay exact.

A column of them has a row of *limbs* for each number, least first. Every limb but the last lies in 0 up to 2⁶⁰, and the
last has the sign. The three spare bits let a kernel add four numbers before it carries.
"""

from typing import NamedTuple

import numpy as np

from mpcalloc.model.scores import Weighing
from mpcsim import compiled

BITS = 60
_BASE = 2**BITS
_HALF = BITS // 2
_HEADROOM = 16  # times the ample bonus, which a price may reach on its way


class Scale(NamedTuple):
    """In units of price."""

    grain: int  # a power of two
    largest: int  # of the weights, in size
    ample: int  # a bonus that outweighs every augmenting path
    words: int  # limbs of an exact number

    @classmethod
    def fitting(cls, most_grains: int, flow: int, vertices: int) -> "Scale":
        """For weights of up to so many grains, on edges whose limits add up to this flow."""
        grain = 2 ** max(6, (2 * flow).bit_length())
        largest = most_grains * grain
        ample = largest * (vertices + 2)
        return cls(grain, largest, ample, words_for(_HEADROOM * ample))


def words_for(largest: int) -> int:
    """Return how many limbs hold any number up to this magnitude."""
    return max(1, -(-largest.bit_length() // BITS))


def from_weights(weighing: Weighing, weights: np.ndarray, is_earlier: np.ndarray, grain: int, words: int) -> np.ndarray:
    """Convert weights exactly, with their premium for earlier pairs. One grain becomes `grain`, a power of two."""
    grains = weighing.spread.in_grains(weights)
    convert = from_integers if grains.dtype == object else from_floats
    exact = convert(grains * (grain * weighing.tie_break), words)
    exact[is_earlier] += from_integer(weighing.premium * grain, words)
    return carried(exact)


def from_integers(numbers: np.ndarray, words: int) -> np.ndarray:
    """From an array of Python's integers."""
    limbs = np.empty((len(numbers), words), np.int64)
    for place in range(words - 1):
        limbs[:, place] = numbers & _BASE - 1
        numbers = numbers >> BITS
    limbs[:, -1] = numbers
    return limbs


def from_integer(number: int, words: int) -> np.ndarray:
    return from_integers(np.array([number], object), words)[0]


def to_integers(limbs: np.ndarray) -> np.ndarray:
    if limbs.shape[1] == 1:
        return limbs[:, 0]
    return np.sum([limbs[:, place].astype(object) << BITS * place for place in range(limbs.shape[1])], axis=0)


def to_integer(limbs: list[int]) -> int:
    return sum(limb << BITS * place for place, limb in enumerate(limbs))


def carried(limbs: np.ndarray) -> np.ndarray:
    """Bring sums of limbs back into their range, in place."""
    for place in range(limbs.shape[1] - 1):
        limbs[:, place + 1] += limbs[:, place] >> BITS
        limbs[:, place] &= _BASE - 1
    return limbs


def plus(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return carried(a + b)


def from_floats(numbers: np.ndarray, words: int) -> np.ndarray:
    """Each is rounded to a whole number, and then kept exactly."""
    limbs = np.empty((len(numbers), words), np.int64)
    rest = np.rint(numbers)
    for place in range(words - 1, 0, -1):
        limb = np.trunc(np.ldexp(rest, -BITS * place))
        limbs[:, place] = limb
        rest -= np.ldexp(limb, BITS * place)
    limbs[:, 0] = rest
    return carried(limbs)


@compiled
def as_float(limbs: np.ndarray) -> float:
    """Of one row, which need not be carried. The sign is exact, and so is a number below 2⁵³."""
    place = len(limbs) - 1
    leading = limbs[place]
    while place and abs(leading) <= 4:  # the lower limbs could still cancel it
        place -= 1
        leading = leading * _BASE + limbs[place]
    number = float(leading)
    for lower in range(place - 1, -1, -1):
        number = number * _BASE + limbs[lower]
    return number


def to_floats(limbs: np.ndarray) -> np.ndarray:
    return limbs[:, 0].astype(float) if limbs.shape[1] == 1 else _to_floats(limbs)


@compiled
def _to_floats(limbs: np.ndarray) -> np.ndarray:
    numbers = np.empty(len(limbs))
    for row in range(len(limbs)):
        numbers[row] = as_float(limbs[row])
    return numbers


def rounded(limbs: np.ndarray, step: int, offset: int) -> np.ndarray:
    """Add the offset, and round down to a multiple of the step, which is a power of two."""
    words = limbs.shape[1]
    return plus(limbs, from_integer(offset, words)) & from_integer(-step, words)


@compiled
def weighted_sums(offsets: np.ndarray, amounts: np.ndarray, limbs: np.ndarray) -> np.ndarray:
    """For each machine, Σ amount · number over its rows, in one more limb. An amount is below 2³¹."""
    words = limbs.shape[1]
    sums = np.zeros((len(offsets) - 1, words + 1), np.int64)
    for machine in range(len(sums)):
        own = sums[machine]
        for row in range(offsets[machine], offsets[machine + 1]):
            if amounts[row]:
                for place in range(words):
                    low = (limbs[row, place] & 2**_HALF - 1) * amounts[row]
                    high = (limbs[row, place] >> _HALF) * amounts[row]
                    limb = own[place] + low + ((high & 2**_HALF - 1) << _HALF)
                    own[place] = limb & _BASE - 1
                    own[place + 1] += (limb >> BITS) + (high >> _HALF)
    return sums
