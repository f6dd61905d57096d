"""The problem flags, checked before any work starts."""

import numbers
from dataclasses import dataclass

from mpcsim import InputError

METHODS = ("auto", "proportional", "loose", "compressed", "paper")


@dataclass(frozen=True)
class Options:
    epsilon: float = 0.01
    fractional: bool = False
    method: str = "auto"
    step: float | None = None
    iterations: int | None = None
    arboricity: float | None = None
    long_schedule: bool = False
    looseness: float | None = None
    phase_length: int | None = None
    samples: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        if not isinstance(self.epsilon, numbers.Real) or not 0 <= self.epsilon < float("inf"):
            raise InputError(f"--epsilon must be a number of at least 0, not {self.epsilon!r}")
        if self.method not in METHODS:
            raise InputError(f"--method is one of {', '.join(METHODS)}; not {self.method!r}")
        if self.looseness is not None and not 1 <= self.looseness < float("inf"):
            raise InputError(f"--looseness must be a number of at least 1, not {self.looseness!r}")
        for flag, given, methods in (
            ("--step", self.step is not None, METHODS[1:]),
            ("--arboricity", self.arboricity is not None, METHODS[1:]),
            ("--long-schedule", self.long_schedule, METHODS[1:]),
            ("--looseness", self.looseness is not None, ("loose",)),
            ("--phase-length", self.phase_length is not None, METHODS[3:]),
            ("--samples", self.samples is not None, METHODS[3:]),
        ):
            if given and self.method not in methods:
                raise InputError(f"{flag} has no effect on --method {self.method}; it is for {', '.join(methods)}")

    @property
    def uses_balls(self) -> bool:
        return self.method in ("compressed", "paper")

    @property
    def paper_step(self) -> float:
        """0.25, or finer where the first stage alone has to prove the gap."""
        if self.step is not None:
            return self.step
        return min(0.25, max(self.epsilon, 0.005)) if self.fractional else 0.25
