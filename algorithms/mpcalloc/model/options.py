"""The options that say what to solve for and by which method. They are checked before any work starts."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any, Self

import mpcsim
from mpcalloc.model.keywords import FlagGroup, filled, flags_of, spelt
from mpcalloc.model.tables import TABLE_FORMATS
from mpcsim import InputError

if TYPE_CHECKING:  # so that `--help` loads no NumPy
    from mpcalloc.model.problem import InstanceSize

DEFAULT_GAP = 0.01
EXACT_UP_TO = 100_000  # edges; up to here an exact solve takes under a second, so it is the default
_EXACT_FROM_DEGREE = 8  # edges for each vertex; from here an exact solve with weights costs little more than 1%
MOST_MACHINES_TO_FINISH = 256  # with more machines than this, none is sized to finish a solve alone
METHODS = ("auto", "proportional", "loose", "compressed", "paper")
OBJECTIVES = ("size", "weight", "worst", "greedy", "generous")
DEFAULT_TIME_LIMIT = 60.0  # seconds

_gap = FlagGroup("Problem", in_balance=True)
_problem = FlagGroup("Problem")
_method = FlagGroup("Method")


@dataclass(frozen=True)
class Options:
    epsilon: float = _gap(
        float,
        "E",
        "Stop once the result is proven within this share of optimal. "
        "The default is 0.01, or 0 where that is about as fast.",
        DEFAULT_GAP,
    )
    exact: bool = _gap.switch("Prove that the result is optimal, as --epsilon 0 does.")
    seed: int = _gap(int, "N", "The seed of all random choices. The default is 0.", 0)
    objective: str = _problem(
        str,
        "NAME",
        "What to optimise: size, weight, worst, greedy or generous. "
        "The default, size, seeks the most pairs and then the best total.",
        "size",
    )
    time_limit: float = _problem(
        float, "SECONDS", "The time limit of an integer search. The default is 60.", DEFAULT_TIME_LIMIT
    )
    start: Any = _problem(str, "RUN", "Start from the prices of this earlier run.")
    fractional: bool = _method.switch("Return a fractional allocation, without rounding it.")
    method: str = _method(
        str,
        "NAME",
        "The algorithm: auto (the default), or the paper's proportional, loose, compressed or paper.",
        "auto",
    )
    step: float | None = _method(
        float, "X", "The step by which the paper's algorithms change a priority, which the paper calls epsilon."
    )
    iterations: int | None = _method(int, "T", "Run exactly this many iterations.")
    arboricity: float | None = _method(
        float, "L", "Run the number of iterations that the paper gives for this arboricity."
    )
    long_schedule: bool = _method.switch("Run the paper's longer schedule, which reaches the factor 1 + O(epsilon).")
    looseness: float | None = _method(
        float, "K", "With --method loose, draw each threshold's factor between 1/K and K. The default is 4."
    )
    phase_length: int | None = _method(
        int, "B", "The iterations that one phase of Algorithm 2 simulates. By default it is chosen."
    )
    samples: int | None = _method(
        int, "T", "The neighbours that Algorithm 2 samples from each group. By default it is chosen."
    )
    balancing: bool = False
    general: bool = False  # the problem has scores, demands or rules
    open_gap: bool = False  # neither a gap nor a method was given

    @classmethod
    def given(cls, keywords: Mapping[str, object], balancing: bool = False) -> Self:
        options = filled(cls, keywords)
        has_scores = keywords.get("weight") is not None or keywords.get("cost") is not None
        if keywords.get("use") is not None and keywords.get("objective") is None and has_scores:
            options = replace(options, objective="weight")
        is_open = not options.exact and keywords.get("epsilon") is None and keywords.get("method") is None
        return replace(options, epsilon=0 if options.exact else options.epsilon, balancing=balancing, open_gap=is_open)

    def __post_init__(self) -> None:
        if not isinstance(self.epsilon, numbers.Real) or not 0 <= self.epsilon < float("inf"):
            raise InputError(f"--epsilon must be a number of at least 0, not {self.epsilon!r}")
        if self.method not in METHODS:
            raise InputError(f"--method is one of {', '.join(METHODS)}; not {self.method!r}")
        if self.objective not in OBJECTIVES:
            raise InputError(f"--objective is one of {', '.join(OBJECTIVES)}; not {self.objective!r}")
        if not isinstance(self.time_limit, numbers.Real) or not self.time_limit >= 0:
            raise InputError(f"--time-limit must be a number of seconds, at least 0, not {self.time_limit!r}")
        self._check_method()

    def _check_method(self) -> None:
        has_schedule = any((self.step, self.iterations, self.arboricity, self.long_schedule))
        if self.general and (self.method not in ("auto", "proportional") or has_schedule):
            raise InputError(
                "the paper's schedules and its methods loose, compressed and paper count pairs, one for each client, "
                "so they take no weights, costs, demands or rules; use --method auto or --method proportional alone"
            )
        if self.looseness is not None and not 1 <= self.looseness < float("inf"):
            raise InputError(f"--looseness must be a number of at least 1, not {self.looseness!r}")
        check_schedule(self.paper_step, self.iterations, self.arboricity, self.long_schedule)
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

    def settled(self, size: "InstanceSize", cluster: "mpcsim.Cluster", can_finish: bool) -> Self:
        """Return the options for this input. If no gap was given, it is solved exactly where that is cheap.

        `can_finish` says whether one machine can be given room for the end of an exact solve with weights.
        """
        if self.objective != "size" and not size.score_name and size.edges:
            raise InputError(f"--objective {self.objective} needs --weight or --cost")
        general = bool(size.score_name) or size.has_demands or size.has_rules
        has_budget = any((cluster.words, cluster.alpha, (cluster.machines or 0) > MOST_MACHINES_TO_FINISH))
        may_choose = self.open_gap and not any((has_budget, self.fractional, self.iterations))
        is_dense = size.edges >= _EXACT_FROM_DEGREE * size.vertices
        is_cheap = size.edges <= EXACT_UP_TO or (general and is_dense and can_finish)
        breaks_ties = size.weight_scale.premium > 0 or size.is_staged  # any gap would outweigh all the later stages
        is_exact = (may_choose and (is_cheap or size.needs_search) and not size.has_uses) or breaks_ties
        if self.fractional and (size.has_supplies or size.has_uses or size.is_staged or size.needs_search):
            raise InputError(
                "--fractional does not go with supplies, --use, --closable, overlapping rules, --priorities, "
                "--lottery or a rank profile"
            )
        return replace(self, epsilon=0 if is_exact else self.epsilon, general=general)

    def settings(self) -> dict[str, object]:
        """Return the values that the log records, and that a resumed run must repeat."""
        left_out = {"exact", "open_gap", "time_limit", "start", *(["epsilon"] if self.open_gap else [])}
        return {own.name: getattr(self, own.name) for own in fields(self) if own.name not in left_out}

    @property
    def objective_name(self) -> str:
        """The key of the objective in `objective.FIRST_STAGES`."""
        return "load" if self.balancing else self.objective

    @property
    def uses_balls(self) -> bool:
        return self.method in ("compressed", "paper")

    @property
    def paper_step(self) -> float:
        """The paper's ε. By default it is 0.25, or smaller if a fractional allocation alone has to prove the gap."""
        if self.step is not None:
            return self.step
        return min(0.25, max(self.epsilon, 0.005)) if self.fractional else 0.25


@dataclass(frozen=True)
class OutputOptions:
    """How a run folder is to be written."""

    overwrite: bool = False
    xlsx: bool = False
    table_format: str = "csv"

    def __post_init__(self) -> None:
        if self.table_format not in TABLE_FORMATS:
            raise InputError(f"--format is 'csv' or 'parquet', not {self.table_format!r}")


def check_schedule(step: float, iterations: int | None, arboricity: float | None, long: bool) -> None:
    """Refuse a bad step, a bad stopping rule, or more than one stopping rule."""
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


def refuse_for_balancing(keywords: Mapping[str, object], *kinds: type) -> None:
    for name, flag in flags_of(*kinds).items():
        if not flag.in_balance and keywords.get(name) is not None:
            raise InputError(f"balancing finds the capacity and ignores scores, so it takes no {spelt(name)}")
