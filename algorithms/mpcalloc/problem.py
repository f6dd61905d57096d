"""An instance as the readers hand it over: numbered vertices, with the ids that the numbers stand for."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

MAX_CAPACITY = 2**63 - 1


@dataclass(frozen=True)
class Side:
    """Vertices 0 up to `count`. `ids` is a PyArrow or NumPy array, or None where the number is the id.

    Unless `complete`, a number that no edge has is no vertex.
    """

    count: int
    ids: Any = None
    complete: bool = True

    def named(self, numbers: np.ndarray) -> np.ndarray:
        if self.ids is None:
            return numbers
        if isinstance(self.ids, np.ndarray):
            return self.ids[numbers]
        return np.asarray(self.ids.take(numbers).to_numpy(zero_copy_only=False))

    def present(self, ends: np.ndarray) -> np.ndarray:
        """A mask of the numbers that are vertices, given this side's end of every edge."""
        mask = np.full(self.count, self.complete)
        if not self.complete:
            mask[ends] = True
        return mask


@dataclass
class Problem:
    left: np.ndarray  # an entry for each edge; edges may repeat
    right: np.ndarray
    lefts: Side
    rights: Side
    capacities: int | np.ndarray = 1  # by right vertex
    idle: tuple[Any, np.ndarray] | None = None  # ids and capacities that only the capacities file names
    notes: list[str] = field(default_factory=list)  # a line for each file, on how it was read

    def capacity_array(self) -> np.ndarray:
        return np.broadcast_to(np.asarray(self.capacities, np.int64), self.rights.count)
