"""The backend that runs in the calling process."""

import copy
import platform
from collections.abc import Callable, Sequence
from typing import Any

import psutil

from mpcsim.backends import system
from mpcsim.runtime.coordinator import Coordinator, RoundResult
from mpcsim.runtime.messages import Order, Report
from mpcsim.runtime.shape import Shape
from mpcsim.runtime.transport import ACTORS_A_CPU
from mpcsim.runtime.worker import Worker


class InlineTransport:
    """The same workers and coordinator as on Ray, called in turn."""

    def __init__(self) -> None:
        self.workers: list[Worker] = []

    def cpus(self) -> int:
        return system.cpus()

    def ask_for(self, cpus: int, memory: int) -> None:
        pass

    def most_actors(self, machines: int) -> int:
        return machines if machines <= ACTORS_A_CPU * self.cpus() else self.cpus()

    def warm(self, actors: int) -> None:
        pass

    def begin(self, shape: Shape, seed: int) -> list[dict[str, Any]]:
        self.workers = [Worker(shape, actor, seed) for actor in range(shape.actors)]
        self.coordinator = Coordinator(shape, self._visit)
        return [
            {"node": "inline", "host": platform.node(), "pid": psutil.Process().pid} for _ in range(shape.actors + 1)
        ]

    def run(self, orders: list[Order], data: list[object] | None = None) -> list[RoundResult]:
        return self.coordinator.run(orders, data)

    def _visit(self, order: Order, parcels: list[Any], data: list[Any]) -> list[Report]:
        reports = [worker.run(order, *given) for worker, *given in zip(self.workers, parcels, data, strict=False)]
        # On Ray the wire makes these copies. Without them a parcel would alias its sender's state.
        return [report._replace(parcels=[_copy(parcel) for parcel in report.parcels or ()]) for report in reports]

    def end(self, clean: bool) -> None:
        self.workers = []

    def map(self, function: Callable[[object], object], items: Sequence[object]) -> list[Any]:
        return [function(item) for item in items]


def _copy(parcel: Any) -> Any:
    if parcel is None:
        return None
    return parcel._replace(to=copy.copy(parcel.to), columns={name: c.copy() for name, c in parcel.columns.items()})
