"""Turn the outcome of a solve into its summary."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from mpcalloc.model.problem import InstanceSize
from mpcalloc.model.scores import decimal_text
from mpcalloc.model.summary import Summary
from mpcalloc.solve.outcome import Outcome, Storage, Totals
from mpcalloc.solve.placement import Placed


def summarise(run: Placed, outcome: Outcome) -> Summary:
    """The summary counts the job's rounds, so call this after the last one."""
    graph = run.graph
    job = graph.job
    options = run.options
    instance = run.placement.size
    bound = int(outcome.upper_bound)
    is_fractional = outcome.storage is Storage.FRACTIONS or bool(options.fractional)
    size = float(outcome.size) if is_fractional else int(outcome.size)
    summary = Summary(
        format=_format(run),
        size=size,
        upper_bound=bound,
        ratio=_ratio(bound, size),
        epsilon=float(options.epsilon),
        proven=outcome.is_proven(run.placement.objective, options.epsilon),
        fractional=is_fractional,
        left=graph.lefts,
        right=graph.rights,
        edges=graph.edges,
        method=options.method,
        seed=job.seed,
        backend=run.backend,
        machines=job.machines,
        actors=job.actors,
        words=job.words,
        peak_words=job.peak_words,
        rounds=job.rounds,
        notes=run.progress.notes,
        objective=options.objective if instance.score_name or instance.has_rules else None,
    )
    if outcome.highest is not None:
        load, least = outcome.highest
        return replace(summary, objective="load", max_load=load, lower_bound=least, ratio=_ratio(load, least))
    if outcome.totals is not None and instance.has_weights:
        return _with_totals(summary, outcome.totals, instance)
    return summary


def _format(run: Placed) -> int:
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
