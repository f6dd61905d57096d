"""The vertices of one side of a problem: their numbers, their ids, and labels such as groups."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

if TYPE_CHECKING:
    import pyarrow as pa

SideName = Literal["left", "right"]
SIDES: tuple[SideName, SideName] = "left", "right"

_FEW_IDS = 2000  # up to this many, a Python loop is faster than PyArrow's conversion, which imports pandas
_BATCH = 2**15  # indices that are widened at a time, which is twice as fast as indexing with all of them as int32


def opposite(side: SideName) -> SideName:
    return "right" if side == "left" else "left"


@dataclass(frozen=True)
class VertexSet:
    """Vertices that are numbered from 0 up to `count`.

    `ids` holds the id of each number: text from a file, or any objects from Python. It is None if each number is its
    own id. In that case `complete` may be False, which means that a number is a vertex only if some edge has it.
    """

    count: int
    ids: "pa.Array | np.ndarray | None" = None
    complete: bool = True

    def named(self, numbers: np.ndarray) -> np.ndarray:
        """Return the ids of these vertices."""
        if self.ids is None:
            return numbers.copy()
        if isinstance(self.ids, np.ndarray):
            return self.ids[numbers]
        if len(numbers) <= _FEW_IDS:
            return np.array([self.ids[int(number)].as_py() for number in numbers], object)
        return np.asarray(self.ids.take(numbers).to_numpy(zero_copy_only=False))

    def present(self, ends: np.ndarray) -> np.ndarray:
        """Return a mask of the numbers that are vertices, given this side's end of every edge."""
        mask = np.full(self.count, self.complete)
        if not self.complete:
            for start in range(0, len(ends), _BATCH):
                mask[ends[start : start + _BATCH].astype(np.intp)] = True
        return mask


@dataclass(frozen=True)
class Labels:
    """At most one label, such as a group or a period, for each vertex of a side."""

    of: np.ndarray  # for each vertex, a position in `names`, or -1 if it has no label
    names: tuple[str, ...]
