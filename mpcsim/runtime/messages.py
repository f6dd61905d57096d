"""What the driver, the coordinator and the workers tell each other. The coordinator needs no Numba to read it."""

from typing import Any, NamedTuple

import numpy as np

from mpcsim.runtime.block import Schema
from mpcsim.runtime.capture import Step
from mpcsim.runtime.plans import Watched


class Lost(Exception):
    """Raised when an actor, a node or an object is lost. The job can recover by replaying from an earlier state."""


class Order(NamedTuple):
    """One visit to every machine: local steps, then one action.

    `kind` is `round` (the last step returns an outbox), `read` (it returns the root's result), `local`,
    `load`, `collect`, `save` or `restore`. `detail` belongs to the last four.
    """

    kind: str
    steps: tuple[Step, ...] = ()
    first_step: int = 0  # steps are numbered through the job, and seeded by their number
    detail: Any = None


class Load(NamedTuple):
    table: str
    rows: int
    reader: bytes | None  # pickled; None if the columns come with the order


class Failure(NamedTuple):
    machine: int | None
    traceback: str
    error: Exception | None = None  # a refusal, or from loading and collecting, which are the caller's own I/O


class Usage(NamedTuple):
    """The real resources that one actor took for one order."""

    rss_bytes: int = 0  # at its end
    peak_rss_bytes: int = 0
    sent_bytes: int = 0  # to other actors
    compute_seconds: float = 0.0


class Report(NamedTuple):
    stored: np.ndarray
    sent: np.ndarray | None = None
    addressed: np.ndarray | None = None
    parcels: list[Any] | None = None
    value: Any = None
    schema: Schema | None = None
    failure: Failure | None = None
    held: np.ndarray | None = None  # stored after the last step, where `stored` is the peak over the steps
    changed: tuple[Watched, ...] = ()  # by a step of the user's
    compiled: bool = False  # a kernel of ours was not in the cache
    usage: Usage = Usage()
    fullest: tuple[tuple[int, int], ...] = ()  # after each step: the most words that a machine holds, and that machine
    traffic: tuple[np.ndarray, np.ndarray] | None = None  # cells of the matrix of traffic, and the words in each


def narrow(meter: np.ndarray) -> np.ndarray:
    """Return the same counts in the smallest dtype that holds them."""
    return meter.astype(np.min_scalar_type(int(meter.max(initial=0))))
