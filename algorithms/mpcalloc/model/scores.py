"""Exact arithmetic on scores. Every score of an input is a whole multiple of one number, called the *grain*.

Scores are read as doubles. If each one is a whole number or a decimal of at most 15 digits, they are taken to be those
decimals, so that 0.1 + 0.2 ties with 0.3. Otherwise they are taken to be the exact binary values of the doubles.
"""

import functools
import itertools
import math
import operator
from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

import numpy as np

WIDEST = 560  # bits from the grain to the largest score, so that a total fits the 16 words that the coordinator learns
_LEAP = 9  # doublings that separate forbidding scores from the others, as 9,999 is from 20
_DIGITS = 15  # decimal digits that survive a round trip through a double
_EXACT_POWERS = 22  # the highest power of ten that a double holds exactly
_LARGEST_INTEGER = 2.0**64  # up to here a whole double is taken for the integer that it is
_LEAST_POWER = -323
_POWERS = np.array([float(f"1e{power}") for power in range(_LEAST_POWER, 309)])


class ScorePrecision(NamedTuple):
    """The range and the precision of a set of scores, from which their grain follows.

    Each shard of an input has its own, and `of_all` combines them.
    """

    decimals: int | None = 0  # digits after the decimal point, or None if some score is not a short decimal
    bits: int = 0  # digits after the binary point
    largest: float = 0.0  # the greatest magnitude
    octaves: int = 0  # bit i is set if a magnitude lies between 2 ** (i - 1) and 2 ** i; bit 0 is for those below 1

    @classmethod
    def of(cls, scores: np.ndarray) -> "ScorePrecision":
        largest = max(-float(scores.min(initial=0)), float(scores.max(initial=0)))
        if largest <= _LARGEST_INTEGER and np.array_equal(scores, np.rint(scores)):
            return cls(0, 0, largest, _octaves(scores, largest))
        scores = scores[scores != 0]
        fraction, exponent = np.frexp(scores)
        digits = np.ldexp(fraction, 53).astype(np.int64)
        lowest_bit = np.frexp((digits & -digits).astype(float))[1] - 1
        bits = max(0, int((53 - exponent - lowest_bit).max()))
        if _as_decimals(scores[:256]) is None or (decimal := _as_decimals(scores)) is None:
            return cls(None, bits, largest, _octaves(scores, largest))
        return cls(max(0, -int(decimal[1].min())), bits, largest, _octaves(scores, largest))

    @classmethod
    def of_all(cls, parts: Iterable["ScorePrecision"]) -> "ScorePrecision":
        decimals, bits, largest, octaves = zip(cls(), *parts, strict=True)
        places = None if None in decimals else max(decimals)
        return cls(places, max(bits), max(largest), functools.reduce(operator.or_, octaves))

    @property
    def forbidding(self) -> float:
        """The magnitude from which scores are so much larger than all others that they probably mean "never"."""
        present = [bit for bit in range(self.octaves.bit_length()) if self.octaves >> bit & 1]
        leaps = (high for low, high in itertools.pairwise(present) if high - low >= _LEAP)
        return next((2.0 ** (high - 1) for high in leaps), math.inf)

    @property
    def is_whole(self) -> bool:
        return self.bits == 0

    @property
    def is_decimal(self) -> bool:
        return self.decimals is not None and self._magnitude + self.decimals * math.log2(10) <= WIDEST

    @property
    def is_too_wide(self) -> bool:
        """Whether the scores span so many orders of magnitude that the smallest lose digits."""
        return not self.is_decimal and self._kept_bits < self.bits

    @property
    def grain(self) -> Fraction:
        return Fraction(1, 10 ** (self.decimals or 0) if self.is_decimal else 2**self._kept_bits)

    @property
    def most_grains(self) -> int:
        """An upper bound on the magnitude of any score, in grains."""
        return 1 + math.ceil(Fraction(self.largest) * (1 + Fraction(1, 2**50)) / self.grain)

    @property
    def _magnitude(self) -> int:
        return math.frexp(self.largest)[1]

    @property
    def _kept_bits(self) -> int:
        return min(self.bits, WIDEST - self._magnitude)

    def figure(self, total: Fraction) -> int | float:
        """Convert an exact total for display: to an integer if the scores are whole, and otherwise to a double."""
        return int(total) if self.is_whole and total.denominator == 1 else float(total)

    def in_grains(self, scores: np.ndarray) -> np.ndarray:
        """Divide scores by the grain. The result holds doubles where those are exact, and otherwise Python integers."""
        if not self.is_decimal:
            return np.rint(np.ldexp(scores, self._kept_bits))
        places = self.decimals or 0
        if not places and self.largest <= _LARGEST_INTEGER:
            return scores
        if places <= _EXACT_POWERS and self.most_grains < 10**_DIGITS:
            return np.rint(scores * float(10**places))
        distinct, which = np.unique(scores, return_inverse=True)
        return np.array([int(_decimal(score) * 10**places) for score in distinct.tolist()], object)[which]


class WeightScale(NamedTuple):
    """The conversion from scores to the exact integer weights that the solver and the checker use.

    When earlier pairs are to be kept, each one is worth a premium. The premium includes a tie-break that is so small
    that all the earlier pairs together are worth less than one grain of the scores.
    """

    precision: ScorePrecision = ScorePrecision()
    tie_break: int = 1  # how many of these grains make one grain of the scores; a power of two
    premium: int = 0  # what an earlier pair is worth, in grains

    @classmethod
    def with_earlier_pairs(cls, precision: ScorePrecision, pairs: int, move_cost: float) -> "WeightScale":
        cost = np.array([float(move_cost)])
        precision = ScorePrecision.of_all([precision, ScorePrecision.of(cost)])
        tie_break = 2 ** max(1, pairs.bit_length())
        return cls(precision, tie_break, int(precision.in_grains(cost)[0]) * tie_break + 1)

    @property
    def grain(self) -> Fraction:
        return self.precision.grain / self.tie_break

    @property
    def most_grains(self) -> int:
        return self.precision.most_grains * self.tie_break + self.premium

    def in_grains(self, weights: np.ndarray, is_earlier: np.ndarray) -> np.ndarray:
        """Convert weights to grains. The result is int64 if sums of a few fit that, and otherwise Python integers."""
        grains = self.precision.in_grains(weights)
        grains = grains.astype(np.int64) if self.most_grains < 2**56 else as_integers(grains)
        grains *= self.tie_break
        grains[is_earlier] += self.premium
        return grains


def _octaves(scores: np.ndarray, largest: float) -> int:
    if largest < 2 ** (_LEAP + 2):  # too small to forbid, so the largest stands for them all
        return 1 << max(0, math.frexp(largest)[1]) if largest else 0
    counts = np.bincount(np.frexp(scores[scores != 0])[1].clip(0))
    return sum(1 << octave for octave in np.flatnonzero(counts).tolist())


def _decimal(score: float) -> Fraction:
    return Fraction(score) if score.is_integer() and abs(score) <= _LARGEST_INTEGER else Fraction(repr(score))


def _as_decimals(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Split scores into digits without trailing zeros and powers of ten, or return None if some is no short decimal."""
    scores = np.append(scores[(scores != np.rint(scores)) | (abs(scores) > _LARGEST_INTEGER)], 1.0)
    power = np.searchsorted(_POWERS, abs(scores), side="right") + _LEAST_POWER - _DIGITS
    scale = _POWERS[np.minimum(abs(power), _EXACT_POWERS) - _LEAST_POWER]
    digits = np.rint(np.where(power < 0, scores * scale, scores / scale))
    again = np.where(power < 0, digits / scale, digits * scale)
    far = np.flatnonzero(abs(power) > _EXACT_POWERS)
    distinct, which = np.unique(scores[far], return_inverse=True)
    texts = [f"{score:.{_DIGITS - 1}e}" for score in distinct.tolist()]
    again[far] = np.array([float(text) for text in texts])[which]
    digits[far] = np.array([float(text.partition("e")[0].replace(".", "")) for text in texts])[which]
    if not np.array_equal(again, scores):
        return None
    digits = digits.astype(np.int64)
    for zeros in (8, 4, 2, 1):
        ends_in_zeros = digits % 10**zeros == 0
        digits[ends_in_zeros] //= 10**zeros
        power[ends_in_zeros] += zeros
    return digits, power


def as_integers(grains: np.ndarray) -> np.ndarray:
    """Convert an array of whole numbers to Python integers, which cannot overflow."""
    return grains if grains.dtype == object else np.frompyfunc(int, 1, 1)(grains)


def as_fractions(numbers: np.ndarray) -> tuple[np.ndarray, int]:
    """Write doubles exactly, as Python integers over a common denominator that is a power of two."""
    distinct, which = np.unique(numbers, return_inverse=True)
    ratios = [number.as_integer_ratio() for number in distinct.tolist()]
    denominator = max((below for _, below in ratios), default=1)
    return np.array([above * (denominator // below) for above, below in ratios], object)[which], denominator


def decimal_text(numerators: np.ndarray, denominator: int) -> list[str]:
    """Write fractions as exact decimals. The denominator must have no prime factor other than 2 and 5."""
    places = denominator.bit_length()
    factor = 10**places // denominator
    distinct, which = np.unique(numerators, return_inverse=True)
    texts = []
    for numerator in distinct.tolist():
        digits = str(Decimal(abs(numerator) * factor)).zfill(places + 1)  # `str` alone refuses very long integers
        text = f"{digits[:-places]}.{digits[-places:]}".rstrip("0").rstrip(".")
        texts.append(f"-{text}" if numerator < 0 else text)
    return np.array(texts, object)[which].tolist()
