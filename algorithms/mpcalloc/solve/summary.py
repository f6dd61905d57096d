"""Turn the outcome of a solve into its summary."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from mpcalloc.model.objective import BestWorstPair, KeepEarlierPairs
from mpcalloc.model.problem import InstanceSize, Problem
from mpcalloc.model.scores import WeightScale, decimal_text
from mpcalloc.model.summary import Summary
from mpcalloc.solve.outcome import Outcome, Storage, Totals
from mpcalloc.solve.placement import Placed, Started


def summarise(run: Started, outcome: Outcome) -> Summary:
    """Return the summary of a solve.

    The summary counts the job's rounds, so call this after the last one.

    If nothing was placed on the machines, the caller must fill in the counts of the vertices and the edges.
    """
    job = run.job
    options = run.options
    instance = run.placement.size
    bound = int(outcome.upper_bound)
    is_fractional = outcome.storage is Storage.FRACTIONS or bool(options.fractional)
    size = float(outcome.size) if is_fractional else int(outcome.size)
    is_proven = outcome.is_proven(run.placement.objective, options.epsilon)
    summary = Summary(
        format=_format(run),
        size=size,
        upper_bound=bound,
        ratio=_ratio(bound, size),
        epsilon=float(options.epsilon),
        proven=is_proven,
        proof=outcome.proof if is_proven else None,
        fractional=is_fractional,
        edges=0,
        method=options.method,
        seed=job.seed,
        backend=run.backend,
        machines=job.machines,
        actors=job.actors,
        words=job.words,
        peak_words=job.peak_words,
        rounds=job.rounds,
        broadcast_rounds=job.broadcast_rounds,
        notes=run.progress.notes,
        objective=options.objective if instance.score_name or instance.has_rules else None,
        is_flow=False if instance.has_uses or instance.needs_search else None,
        stage_bits=outcome.stage_bits,
    )
    if isinstance(run, Placed):
        summary = replace(summary, left=run.graph.lefts, right=run.graph.rights, edges=run.graph.edges)
    if outcome.highest is not None:
        load, least = outcome.highest
        summary = replace(summary, objective="load", max_load=load, lower_bound=least, ratio=_ratio(load, least))
    if outcome.totals is not None and instance.has_weights:
        return _with_totals(summary, outcome.totals, instance)
    return summary


def _format(run: Started) -> int:
    """Return the oldest format of a run folder that can hold this run."""
    if run.placement.size.has_rules:
        return 3
    return 2 if run.options.general or run.options.balancing else 1


def _ratio(upper: float, lower: float) -> float | None:
    if lower:
        return upper / lower
    return None if upper else 1.0


def _with_totals(summary: Summary, totals: Totals, instance: InstanceSize) -> Summary:
    bonus = Fraction(totals.bonus)
    exact_bonus = decimal_text(np.array([bonus.numerator], object), bonus.denominator)[0]
    summary = replace(summary, bonus=float(bonus), bonus_exact=exact_bonus)
    if not instance.score_name:
        return summary
    sign = -1 if instance.score_name == "cost" else 1
    figure = instance.weight_scale.precision.figure
    return replace(
        summary, score=instance.score_name, total=figure(sign * totals.total), total_bound=figure(sign * totals.bound)
    )


def with_rule_figures(
    summary: Summary, problem: Problem, scale: WeightScale, outcome: Outcome, kept: int, worst_weight: float | None
) -> Summary:
    """Add what a run with rules reports. `kept` counts the earlier pairs that were chosen again."""
    summary = replace(summary, rules=problem.rule_flags)
    if problem.objective.has(BestWorstPair) and worst_weight is not None:
        worst = problem.sign * worst_weight + 0.0
        summary = replace(summary, worst=int(worst) if worst.is_integer() else worst)
    earlier = problem.objective.stage(KeepEarlierPairs)
    if earlier is None:
        return summary
    summary = replace(summary, kept=kept, dropped=len(earlier.vanished), moved=earlier.count - kept)
    has_premiums = problem.is_flow and not problem.objective.is_staged
    if not problem.score_name or outcome.totals is None or not has_premiums:
        return summary
    total = scale.precision.figure(problem.sign * (outcome.totals.total - kept * scale.premium * scale.grain))
    return replace(summary, total=total, total_bound=total)


def added_columns(size: InstanceSize, has_unlisted: bool = False) -> tuple[str, ...] | None:
    """Return the columns that the assignment has after the score."""
    columns = {"units": size.has_supplies, "use": size.has_uses, "unlisted": has_unlisted}
    return tuple(name for name, is_there in columns.items() if is_there) or None


def score_warnings(instance: InstanceSize, forbidding: np.ndarray) -> list[str]:
    """Return the warnings about the scores. `forbidding` are the costs of chosen pairs that far exceed all others."""
    warnings = []
    if instance.weight_scale.precision.is_too_wide:
        warnings.append("the scores span more than 168 orders of magnitude, so the smallest lose their last digits")
    if len(forbidding):
        score = forbidding.max() if instance.score_name == "cost" else -forbidding.max()
        pairs = "a pair" if len(forbidding) == 1 else f"{len(forbidding):,} pairs"
        warnings.append(
            f"the allocation has to use {pairs} with a {instance.score_name} as bad as {score:.6g}, far beyond the "
            "others; if that means never, leave such pairs out or give them to --forbid"
        )
    return warnings
