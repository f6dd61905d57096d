"""What to solve for and by which method, checked before any work starts."""

import numbers
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import mpcsim
from mpcalloc.model.keywords import Group, filled, flags_of, spelt
from mpcsim import InputError

if TYPE_CHECKING:  # so that `--help` loads no NumPy
    from mpcalloc.model.problem import Facts

DEFAULT_GAP = 0.01
EXACT_UP_TO = 100_000  # edges, when nothing else is asked for: the finish then takes less than a second
_EXACT_FROM_DEGREE = 8  # edges a vertex, from which the finish with weights adds little to the sweeps' time
MOST_MACHINES_TO_FINISH = 256  # whoever asks for more is studying small machines
METHODS = ("auto", "proportional", "loose", "compressed", "paper")
OBJECTIVES = ("size", "weight", "worst")

_gap = Group("Problem", in_balance=True)
_problem = Group("Problem")
_method = Group("Method")


@dataclass(frozen=True)
class Options:
    epsilon: float = _gap(float, "E", "Prove a gap of E; 0.01, or 0 where that costs about as little.", DEFAULT_GAP)
    exact: bool = _gap.switch("The same as --epsilon 0.")
    seed: int = _gap(int, "N", "Fixes all randomness; 0.", 0)
    objective: str = _problem(
        str, "NAME", "size (the default): most pairs, then the best total. Or weight, or worst.", "size"
    )
    fractional: bool = _method.switch("Return the fractional allocation.")
    method: str = _method(str, "NAME", "auto (the default), proportional, loose, compressed or paper.", "auto")
    step: float | None = _method(float, "X", "The paper's epsilon.")
    iterations: int | None = _method(int, "T", "Run exactly this many iterations.")
    arboricity: float | None = _method(float, "L", "Take the iterations from this lambda.")
    long_schedule: bool = _method.switch("Iterate for 1 + O(epsilon).")
    looseness: float | None = _method(float, "K", "For loose: k is drawn from 1/K to K; 4.")
    phase_length: int | None = _method(int, "B", "Algorithm 2's B; chosen to fit.")
    samples: int | None = _method(int, "T", "Algorithm 2's t; chosen to fit.")
    balancing: bool = False
    general: bool = False  # the problem has scores, demands or rules
    open_gap: bool = False  # neither a gap nor a method was given

    @classmethod
    def given(cls, keywords: Mapping[str, Any], balancing: bool = False) -> Self:
        options = filled(cls, keywords)
        is_open = not options.exact and keywords.get("epsilon") is None and keywords.get("method") is None
        return replace(options, epsilon=0 if options.exact else options.epsilon, balancing=balancing, open_gap=is_open)

    def __post_init__(self) -> None:
        if not isinstance(self.epsilon, numbers.Real) or not 0 <= self.epsilon < float("inf"):
            raise InputError(f"--epsilon must be a number of at least 0, not {self.epsilon!r}")
        if self.method not in METHODS:
            raise InputError(f"--method is one of {', '.join(METHODS)}; not {self.method!r}")
        if self.objective not in OBJECTIVES:
            raise InputError(f"--objective is 'size', 'weight' or 'worst', not {self.objective!r}")
        schedule = self.step or self.iterations or self.arboricity or self.long_schedule
        if self.general and (self.method not in METHODS[:2] or schedule):
            raise InputError(
                "the paper's schedules and its methods loose, compressed and paper count pairs, one for each client, "
                "so they take no weights, costs, demands or rules; use --method auto or --method proportional alone"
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

    def settled(self, facts: "Facts", cluster: "mpcsim.Cluster") -> Self:
        """For this input. It is solved exactly where that is cheap, unless a gap, a budget or a method was given."""
        if self.objective != "size" and not facts.score_name and facts.edges:
            raise InputError(f"--objective {self.objective} needs --weight or --cost")
        general = bool(facts.score_name) or facts.has_demands or facts.has_rules
        budget = cluster.words or cluster.alpha or (cluster.machines or 0) > MOST_MACHINES_TO_FINISH
        is_open = self.open_gap and not (budget or self.fractional or self.iterations)
        is_cheap = facts.edges <= EXACT_UP_TO or (general and facts.edges >= _EXACT_FROM_DEGREE * facts.vertices)
        counts_earlier = facts.weighing.premium > 0  # which any gap would drown
        return replace(self, epsilon=0 if (is_open and is_cheap) or counts_earlier else self.epsilon, general=general)

    def settings(self) -> dict[str, Any]:
        """What the log keeps, and a resumed run must repeat."""
        left_out = {"exact", "open_gap", "epsilon"} if self.open_gap else {"exact", "open_gap"}
        return {name: value for name, value in asdict(self).items() if name not in left_out}

    @property
    def goal(self) -> str:
        """The objective's name in the summary."""
        return "load" if self.balancing else self.objective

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


def refuse_for_balancing(keywords: Mapping[str, Any], *kinds: Any) -> None:
    for name, flag in flags_of(*kinds).items():
        if not flag.in_balance and keywords.get(name) is not None:
            raise InputError(f"balancing places each client once and finds the capacity, so it takes no {spelt(name)}")
