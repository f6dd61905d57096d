"""Check the proofs that only a run with rules has: of the worst pair, of stages in order, and of the least load."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from mpcalloc.check.bounds import DualBound, Part
from mpcalloc.check.rules import RuleCheck
from mpcalloc.check.stored_run import Fault, StoredRun
from mpcalloc.model import gains
from mpcalloc.model.integer_program import exact_sum
from mpcalloc.model.scores import WeightScale

_MOST_STAGE_BITS = 2000


class WorstPairCheck:
    """The worst pair can be no better if the edges that are better than it allow fewer pairs, or no allocation."""

    def __init__(self, run: StoredRun, rules: RuleCheck) -> None:
        self.run = run
        self.sign = rules.problem.sign
        self.is_flow = rules.problem.is_flow
        self.claimed = math.inf if run.summary.worst is None else self.sign * run.summary.worst
        self.worst = math.inf
        self.size = 0
        self.is_required = False  # some pair that is no better than the worst
        self.bounds = [DualBound(rules.prices("worst")) for _ in range(2)]  # if each edge weighs 0, and 1

    def add(self, part: Part, units: np.ndarray) -> np.ndarray:
        """Return a mask of the edges that are no worse than the worst pair."""
        problem = part.problem
        weights = problem.weights()
        is_better = weights > self.claimed
        self.worst = min(self.worst, weights[units > 0].min(initial=math.inf).item())
        self.size += int(units.sum())
        self.is_required |= bool((~is_better & (units > 0))[problem.required].any())
        for weight, bound in enumerate(self.bounds):
            bound.add_equal_weights(part, weight, is_better)
        return np.asarray(weights >= self.claimed)

    def finish(self) -> None:
        self.run.expect("worst", self.sign * self.worst + 0.0 if self.size else None)
        is_best = self.is_required or self.bounds[0].fraction < 0 or self.bounds[1].fraction < self.size
        if self.size and self.is_flow and not is_best:
            self.run.faults.append("the prices do not show that the worst pair can be no better")


class OrderCheck:
    """All the stages are proven at once, with weights in which each stage counts far more than all the later ones."""

    def __init__(self, run: StoredRun, rules: RuleCheck, scale: WeightScale) -> None:
        self.run = run
        self.scale = scale
        self.stages = rules.problem.objective.sums
        self.bits = run.summary.stage_bits or 0
        if not 0 < self.bits <= _MOST_STAGE_BITS:
            raise Fault(f"summary.json gives stage_bits = {run.summary.stage_bits}, which proves no order of stages")
        self.bound = DualBound(rules.prices("stages"))
        self.value = 0

    def add(self, part: Part, units: np.ndarray, allowed: np.ndarray | bool) -> None:
        facts = part.problem.edge_facts(self.run.summary.seed)
        gain = gains.combined([gains.gains(stage, facts, self.scale) for stage in self.stages], self.bits)
        self.value += exact_sum(gain, units)
        self.bound.add(part, gain * self.bound.prices.denominator, allowed)

    def finish(self, most_units: int) -> None:
        if self.bits < gains.least_stage_bits(self.stages, self.scale, most_units):
            self.run.faults.append("stage_bits in summary.json is too small to keep the stages in order")
        if self.bound.fraction >= self.value + 1:
            self.run.faults.append("the prices do not show that every stage of the objective is optimal")


class LoadCheck:
    """No load below the lower bound is possible if, at one less, the prices allow fewer pairs or no allocation."""

    def __init__(self, run: StoredRun, rules: RuleCheck) -> None:
        self.run = run
        self.rules = rules
        self.least = run.summary.lower_bound or 0
        self.bounds = [DualBound(rules.prices("load")) for _ in range(2)]  # if each edge weighs 0, and 1

    def at_load(self, part: Part, load: int) -> Part:
        """Return the same part where every right vertex has this capacity."""
        place = self.rules.capacities
        required = self.rules.priced[place].most - self.rules.remaining[place].most
        return part._replace(priced=part.priced | {place: replace(part.priced[place], most=load - required)})

    def add(self, part: Part) -> None:
        for weight, bound in enumerate(self.bounds):
            bound.add_equal_weights(self.at_load(part, self.least - 1), weight)

    def finish(self, size: int) -> None:
        rights = self.rules.priced[self.rules.capacities]
        forced = np.maximum(rights.least, rights.loads(self.rules.problem.required)).max(initial=0)
        bounds: list[Fraction | float] = [bound.fraction for bound in self.bounds]
        if not (self.least <= forced or bounds[0] < 0 or bounds[1] < size):
            self.run.faults.append(f"the prices do not show that no load below {self.least:,} is possible")
