"""The problem flags, checked before any work starts."""

import difflib
import numbers
from dataclasses import asdict, dataclass, fields, replace
from typing import Any, Self

from mpcsim import InputError

EXACT_UP_TO = 100_000  # edges, when nothing else is asked for
MOST_MACHINES_TO_FINISH = 256  # whoever asks for more is studying small machines
CLUSTER_KEYWORDS = (
    "machines",
    "words",
    "alpha",
    "actors",
    "backend",
    "address",
    "checkpoint",
    "checkpoint_every",
    "resume",
)
_NOT_FOR_BALANCING = "capacities capacity capacity_column capacities_sheet weight cost levels demand demands".split()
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
    objective: str = "size"
    balancing: bool = False
    auction: bool = False  # the problem has weights or demands
    open_gap: bool = False  # neither a gap nor a method was given

    def __post_init__(self) -> None:
        if not isinstance(self.epsilon, numbers.Real) or not 0 <= self.epsilon < float("inf"):
            raise InputError(f"--epsilon must be a number of at least 0, not {self.epsilon!r}")
        if self.method not in METHODS:
            raise InputError(f"--method is one of {', '.join(METHODS)}; not {self.method!r}")
        if self.objective not in ("size", "weight"):
            raise InputError(f"--objective is 'size' or 'weight', not {self.objective!r}")
        if self.auction and (self.method != "auto" or self.fractional or self.iterations):
            raise InputError(
                "the paper's methods, --fractional and --iterations count pairs, one for each client, so they take no "
                "weights, costs or demands; leave those out, or use the default method"
            )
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

    def settled(self, edges: int, cluster: Any, scored: bool, demands: bool) -> Self:
        """For this input. A small one is solved exactly, unless a gap, a budget or a method was given."""
        if self.objective == "weight" and not scored and edges:
            raise InputError("--objective weight needs --weight or --cost")
        budget = cluster.words or cluster.alpha or (cluster.machines or 0) > MOST_MACHINES_TO_FINISH
        plain = self.open_gap and not (budget or self.fractional or self.iterations)
        return replace(self, epsilon=0 if plain and edges <= EXACT_UP_TO else self.epsilon, auction=scored or demands)

    def settings(self) -> dict[str, Any]:
        """What the log keeps, and a resumed run must repeat."""
        left_out = ("open_gap", "epsilon") if self.open_gap else ("open_gap",)
        return {name: value for name, value in asdict(self).items() if name not in left_out}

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


def split_keywords(keywords: dict[str, Any], *kinds: type) -> list[Any]:
    """Make each of these dataclasses from the keywords that it has. None stands for the default."""
    given = {name: value for name, value in keywords.items() if value is not None}
    if given.pop("exact", False):
        given["epsilon"] = 0
    names = [[field.name for field in fields(kind)] for kind in kinds]
    known = ["exact", *(name for own in names for name in own if name not in ("open_gap", "auction", "balancing"))]
    for name in keywords.keys() - set(known):
        hint = "".join(f"; did you mean {near!r}?" for near in difflib.get_close_matches(name, known, 1))
        raise TypeError(
            f"unexpected keyword argument {name!r}{'; give it to mpcsim.Cluster' if name in CLUSTER_KEYWORDS else hint}"
        )
    given["open_gap"] = "epsilon" not in given and "method" not in given
    return [
        kind(**{name: given[name] for name in own if name in given}) for kind, own in zip(kinds, names, strict=True)
    ]


def for_balancing(keywords: dict[str, Any], flags_kind: type) -> list[Any]:
    """`split_keywords`, for a problem that has no capacities, scores or method."""
    refused = {*(field.name for field in fields(Options)), *_NOT_FOR_BALANCING} - {"epsilon", "seed"}
    for name in sorted(name for name in refused if keywords.get(name) is not None):
        raise InputError(
            f"balancing places each client once and finds the capacity, so it takes no --{name.replace('_', '-')}"
        )
    flags, options = split_keywords(keywords, flags_kind, Options)
    return [flags, replace(options, balancing=True)]
