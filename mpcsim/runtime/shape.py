"""The size of a job: M machines of S words, carried by K actors."""

from dataclasses import dataclass

import numpy as np

MIN_WORDS = 64  # the least budget for which the primitives keep their bounds


@dataclass(frozen=True)
class Shape:
    machines: int
    words: int
    actors: int

    def block_starts(self) -> np.ndarray:
        """Return the first machine of each actor: actor a holds the machines from `starts[a]` up to `starts[a + 1]`."""
        return chunk_start(np.arange(self.actors + 1), self.machines, self.actors)


def chunk_start(part: np.ndarray, total: int, parts: int) -> np.ndarray:
    """Return where each part begins when `total` items are cut into chunks that differ by at most one."""
    size, extra = divmod(total, parts)
    return part.astype(np.int64) * size + np.minimum(part, extra)


def chunk_of(position: np.ndarray, total: int, parts: int) -> np.ndarray:
    """Return the part that holds each position; the inverse of `chunk_start`."""
    size, extra = divmod(total, parts)
    long = extra * (size + 1)
    return np.where(position < long, position // (size + 1), extra + (position - long) // max(size, 1)).astype(np.int32)
