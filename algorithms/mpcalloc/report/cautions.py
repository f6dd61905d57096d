"""Warnings that follow from the scores of an answer."""

import numpy as np

from mpcalloc.model.problem import Facts


def score_warnings(facts: Facts, forbidding: np.ndarray) -> list[str]:
    """`forbidding` are the costs of the chosen pairs that stand far above all others."""
    warnings = []
    if facts.weighing.spread.is_too_wide:
        warnings.append("the scores span more than 168 orders of magnitude, so the smallest lose their last digits")
    if len(forbidding):
        score = forbidding.max() if facts.score_name == "cost" else -forbidding.max()
        pairs = "a pair" if len(forbidding) == 1 else f"{len(forbidding):,} pairs"
        warnings.append(
            f"the allocation has to use {pairs} with a {facts.score_name} as bad as {score:.6g}, far beyond the "
            "others; if that means never, leave such pairs out or give them to --forbid"
        )
    return warnings
