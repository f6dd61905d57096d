"""The words that each machine sent to each machine, in the log of a job that was run with `traffic=True`.

Where there are many machines, they are divided into equal ranges. A range is known by its first machine.
"""

import math
from collections.abc import Iterator

import numpy as np

from mpcsim.audit.log import Entry, Reader


def first_machines(machines: int, groups: int) -> np.ndarray:
    size, extra = divmod(machines, groups)
    return np.arange(groups) * size + np.minimum(np.arange(groups), extra)


def matrix_of(flattened: np.ndarray) -> np.ndarray:
    groups = math.isqrt(len(flattened))
    return flattened.astype(np.int64).reshape(groups, groups)


def matrices(audit: Reader) -> Iterator[tuple[Entry, np.ndarray]]:
    """Yield each round that has traffic, with its matrix of senders by receivers."""
    for entry, record in audit.metered():
        if "traffic" in record:
            yield entry, matrix_of(record["traffic"])


def agrees_with_meters(record: dict[str, np.ndarray]) -> bool:
    matrix = matrix_of(record["traffic"])
    starts = first_machines(len(record["sent"]), len(matrix))
    sent, received = (np.add.reduceat(record[meter].astype(np.int64), starts) for meter in ("sent", "received"))
    return np.array_equal(matrix.sum(axis=1), sent) and np.array_equal(matrix.sum(axis=0), received)
