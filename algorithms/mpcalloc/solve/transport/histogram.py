"""Estimate order statistics of numbers on the machines, to within a factor, from one aggregation."""

from typing import NamedTuple

import numpy as np

_MOST_BINS = 256


class Bins(NamedTuple):
    """Geometric bins.

    Bin 0 holds the numbers up to `low`, the others grow by a constant ratio, and the last is unbounded.
    """

    low: float
    high: float
    size: int

    @classmethod
    def fitting(cls, low: float, high: float, words: int) -> "Bins":
        """Return as many bins as fit in an eighth of a machine."""
        return cls(low, max(high, 2 * low), min(_MOST_BINS, words // 8))

    @property
    def ratio(self) -> float:
        return float((self.high / self.low) ** (1 / (self.size - 1)))

    def of(self, values: np.ndarray) -> np.ndarray:
        """Return each value's bin. A double's bits grow with its logarithm, which is accurate enough here."""
        low, high = np.array([self.low, self.high]).view(np.int64)
        width = (high - low) // (self.size - 1)
        bins = np.maximum(values, 0.0).view(np.int64)
        bins -= low - width + 1
        bins //= width
        return np.clip(bins, 0, self.size - 1, out=bins)

    def middle(self, bin_: int) -> float:
        return float(self.low * self.ratio ** (bin_ - 0.5))

    def counts(self, offsets: np.ndarray, bins: np.ndarray) -> np.ndarray:
        """Count each machine's rows in each bin."""
        machines = len(offsets) - 1
        if machines > 1:
            bins = bins + np.repeat(np.arange(machines) * self.size, np.diff(offsets))
        return np.bincount(bins, minlength=machines * self.size).reshape(machines, self.size)


def reaching(rank: float, counts: np.ndarray) -> list[int]:
    """Return the first bin at which the cumulative count passes a rank, the count before that bin, and its
    own count.
    """
    running = np.cumsum(counts)
    bin_ = min(int(np.searchsorted(running, rank, side="right")), len(counts) - 1)
    return [bin_, int(running[bin_] - counts[bin_]), int(counts[bin_])]
