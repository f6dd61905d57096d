"""The size of a job: M machines of S words, carried by K actors."""

from dataclasses import dataclass

import numpy as np

MIN_WORDS = 64  # the least budget for which the primitives keep their bounds
_MOST_UNGROUPED = 256  # machines; the traffic of more is logged by ranges of machines
_TRAFFIC_GROUPS = 32


@dataclass(frozen=True)
class Shape:
    machines: int
    words: int
    actors: int
    logs_traffic: bool = False

    @property
    def traffic_groups(self) -> int:
        """Into how many ranges the machines are divided for the log of traffic, or 0 if there is none."""
        if not self.logs_traffic:
            return 0
        return self.machines if self.machines <= _MOST_UNGROUPED else _TRAFFIC_GROUPS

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
