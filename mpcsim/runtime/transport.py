"""The interface that a job needs from a backend."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

from mpcsim.runtime.coordinator import RoundResult
from mpcsim.runtime.messages import Order
from mpcsim.runtime.shape import Shape

ACTORS_A_CPU = 4  # on one host, up to this many machines for each CPU get an actor each


class Transport(Protocol):
    def cpus(self) -> int: ...

    def ask_for(self, cpus: int, memory: int) -> None:
        """If the cluster can grow, wait until it has so many CPUs, and so many bytes for the machines' tables."""

    def most_actors(self, machines: int) -> int:
        """Return how many actors should hold these machines if the user does not say."""

    def warm(self, actors: int) -> None:
        """Start actors before a job asks for them."""

    def begin(self, shape: Shape, seed: int) -> list[dict[str, Any]]:
        """Make empty machines, replacing any that were lost. Says where the coordinator and each actor run."""

    def run(self, orders: list[Order], data: list[object] | None = None) -> list[RoundResult]:
        """Carry out one or more of the orders, from the first. An order with data comes alone."""

    def end(self, clean: bool) -> None:
        """Free the machines' state. After an unclean end a step may still be running."""

    def map(self, function: Callable[[object], object], items: Sequence[object]) -> list[Any]: ...
