"""Assign one client at a time, in exact arithmetic."""

import math
import random
import threading
from collections.abc import Hashable, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from mpcsim import InputError


class Terms(NamedTuple):
    """A plan together with the capacities that are to be kept. Right vertices are known by their ids as text."""

    prices: Mapping[str, float]
    capacities: Mapping[str, float]
    default_capacity: float  # of any other right vertex
    temperature: float
    bonus: float
    score: str
    has_uses: bool

    def require_uses(self, uses: object) -> None:
        if self.has_uses and uses is None:
            raise InputError("this plan was made with uses, so give the use of each edge")

    @property
    def sign(self) -> int:
        return -1 if self.score == "cost" else 1


def as_text(name: Any) -> str:
    """Spell an id as the tables of a run do, where a whole number has no decimal point."""
    return str(int(name)) if isinstance(name, float) and name.is_integer() else str(name)


def _exact(amount: float) -> Fraction | int:
    """Return the decimal that a number shows, so that 0.1 and 0.2 together fit a budget of 0.3."""
    return int(amount) if amount == int(amount) else Fraction(str(amount))


class Server:
    """Assigns clients from a plan, and keeps count of what is left of each capacity. Threads may share one."""

    def __init__(self, terms: Terms, seed: int) -> None:
        self._terms = terms
        self._random = random.Random(seed)
        self._room: dict[str, Fraction | int] = {}
        self._lock = threading.Lock()

    def choose(
        self, rights: Sequence[Hashable], weights: Sequence[float] | None = None, uses: Sequence[float] | None = None
    ) -> Hashable | None:
        """Return one of a client's right vertices, and charge its use there; or None if the client is not served.

        `weights` are the scores of those edges, and are costs if the plan was made with costs.
        """
        terms = self._terms
        terms.require_uses(uses)
        if (weights is None) == bool(terms.score):
            raise InputError(f"this plan was made with {'scores' if terms.score else 'no scores'}; give the same")
        ones = [1] * len(rights)
        edges = self._checked(rights, ones if weights is None else weights, ones if uses is None else uses)
        with self._lock:
            best = None
            best_key = 0.0
            for right, weight, use in edges:
                name = as_text(right)
                gain = terms.sign * weight + terms.bonus
                if gain > 0 and _exact(use) <= self._room_of(name):
                    noise = -math.log(self._random.expovariate(1) or 1e-300)
                    key = gain - use * terms.prices.get(name, 0.0) + terms.temperature * noise
                    if key > best_key:
                        best, best_key = (right, name, use), key
            if best is None:
                return None
            self._room[best[1]] -= _exact(best[2])
            return best[0]

    def remaining(self, right: Hashable) -> float:
        """Return what is left of a right vertex's capacity."""
        with self._lock:
            return float(self._room_of(as_text(right)))

    def _room_of(self, name: str) -> Fraction | int:
        if name not in self._room:
            self._room[name] = _exact(self._terms.capacities.get(name, self._terms.default_capacity))
        return self._room[name]

    @staticmethod
    def _checked(rights: Sequence[Hashable], weights: Any, uses: Any) -> list[tuple[Hashable, float, float]]:
        if not len(rights) == len(weights) == len(uses):
            raise InputError("give a weight and a use for each right vertex")
        try:
            edges = [
                (right, float(weight), float(use)) for right, weight, use in zip(rights, weights, uses, strict=True)
            ]
        except (TypeError, ValueError):
            raise InputError("weights and uses are numbers") from None
        if not all(math.isfinite(weight) and 0 <= use < math.inf for _, weight, use in edges):
            raise InputError("every weight must be finite, and every use finite and at least 0")
        return edges
