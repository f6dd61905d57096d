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
        check_rules(self.paper_step, self.iterations, self.arboricity, self.long_schedule)
        check_phase(self.phase_length, self.samples)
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


def check_rules(step: float, iterations: int | None, arboricity: float | None, long: bool) -> None:
    if not isinstance(step, numbers.Real) or not 0 < step <= 1:
        raise InputError(f"--step must be above 0 and at most 1, not {step!r}")
    if iterations is not None and (not isinstance(iterations, numbers.Integral) or iterations < 1):
        raise InputError(f"--iterations must be a whole number of at least 1, not {iterations!r}")
    if arboricity is not None and (not isinstance(arboricity, numbers.Real) or not 1 <= arboricity < float("inf")):
        raise InputError(f"--arboricity must be a number of at least 1, not {arboricity!r}")
    if (iterations is not None) + (arboricity is not None) + long > 1:
        raise InputError("give at most one of --iterations, --arboricity and --long-schedule")


def check_phase(phase_length: int | None, samples: int | None) -> None:
    for flag, value in (("--phase-length", phase_length), ("--samples", samples)):
        if value is not None and (not isinstance(value, numbers.Integral) or value < 1):
            raise InputError(f"{flag} must be a whole number of at least 1, not {value!r}")
