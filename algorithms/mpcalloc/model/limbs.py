"""Integers that are wider than a machine word, for weights and prices that must stay exact.

Each number is a row of an int64 array, and each entry of the row is a *limb*, with the least significant first. Every
limb but the last lies between 0 and 2⁶⁰, and the last one carries the sign. The three spare bits let a kernel add four
numbers before it has to propagate the carries.
"""

from typing import NamedTuple

import numpy as np

from mpcalloc.model.scores import WeightScale
from mpcsim import compiled

BITS = 60
_BASE = 2**BITS
_HALF = BITS // 2
_BATCH = 2**15  # weights that are converted at a time, so that the temporary arrays stay small
_HEADROOM = 16  # times the ample bonus, which a price may reach on its way


class Scale(NamedTuple):
    """The magnitudes in a weighted problem. All are measured in the unit of price, a small fraction of a grain."""

    grain: int  # one grain of the weights; a power of two
    largest: int  # the greatest magnitude of a weight
    ample: int  # a bonus that outweighs every augmenting path
    words: int  # the limbs that a price needs

    @property
    def weight_words(self) -> int:
        """The limbs that a weight needs, which may be fewer."""
        return words_for(self.largest)

    @classmethod
    def fitting(cls, most_grains: int, flow: int, vertices: int) -> "Scale":
        """Return the scale for weights of up to `most_grains`, on edges that can carry `flow` units in all."""
        grain = 2 ** max(6, (2 * flow).bit_length())
        largest = most_grains * grain
        ample = largest * (vertices + 2)
        return cls(grain, largest, ample, words_for(_HEADROOM * ample))


def words_for(largest: int) -> int:
    """Return how many limbs hold any number up to this magnitude."""
    return max(1, -(-largest.bit_length() // BITS))


def from_weights(
    weight_scale: WeightScale, weights: np.ndarray, is_earlier: np.ndarray, grain: int, words: int
) -> np.ndarray:
    """Convert weights exactly, with their premium for earlier pairs. One grain becomes `grain`, a power of two."""
    exact = np.empty((len(weights), words), np.int64)
    for start in range(0, len(weights), _BATCH):
        rows = slice(start, start + _BATCH)
        grains = weight_scale.precision.in_grains(weights[rows])
        convert = from_integers if grains.dtype == object else from_floats
        exact[rows] = convert(grains * (grain * weight_scale.tie_break), words)
    exact[np.flatnonzero(is_earlier)] += from_integer(weight_scale.premium * grain, words)
    return carried(exact)


def from_integers(numbers: np.ndarray, words: int) -> np.ndarray:
    """Convert an array of Python integers to rows of `words` limbs."""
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
    """Propagate the carries in place, so that each limb is in its range again."""
    for place in range(limbs.shape[1] - 1):
        limbs[:, place + 1] += limbs[:, place] >> BITS
        limbs[:, place] &= _BASE - 1
    return limbs


def widened(limbs: np.ndarray, words: int) -> np.ndarray:
    """Return the same numbers with `words` limbs each, which is at least as many as they have."""
    return carried(np.pad(limbs, [(0, 0), (0, words - limbs.shape[1])])) if words > limbs.shape[1] else limbs


def plus(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return carried(a + b)


def from_floats(numbers: np.ndarray, words: int) -> np.ndarray:
    """Round doubles to whole numbers, and convert those exactly."""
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
    """Convert one row, whose carries need not be propagated. The sign is exact, and so is any number below 2⁵³."""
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


def weighted_sums(offsets: np.ndarray, amounts: np.ndarray, limbs: np.ndarray) -> np.ndarray:
    """Return each machine's sum of amount · number over its rows, with one more limb."""
    if amounts.dtype.itemsize < 8:
        return _weighted_sums(offsets, amounts, limbs)
    low = _weighted_sums(offsets, (amounts & 2**_HALF - 1).astype(np.int32), limbs)
    high = _weighted_sums(offsets, (amounts >> _HALF).astype(np.int32), limbs)
    shifted = _weighted_sums(np.arange(len(offsets)), np.full(len(high), 2**_HALF, np.int32), high)
    shifted[:, -2] += shifted[:, -1] << BITS
    return plus(low, shifted[:, :-1])


@compiled
def _weighted_sums(offsets: np.ndarray, amounts: np.ndarray, limbs: np.ndarray) -> np.ndarray:
    """Do the work of `weighted_sums` for amounts below 2³¹."""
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
