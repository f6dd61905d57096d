"""What a pair is worth in each stage of an objective. The machines, the integer search and the checker all ask here.

The lottery gives each left vertex a *ticket*, and each pair a *draw*. Both follow from the seed and from hashes of the
ids, so the order of the input has no effect on them.
"""

from typing import NamedTuple

import numpy as np

from mpcalloc.model import objective
from mpcalloc.model.objective import Stage
from mpcalloc.model.scores import WeightScale

LOTTERY_BITS = 40


class EdgeFacts(NamedTuple):
    """All that a stage can ask about the edges."""

    weight: np.ndarray  # the score, where higher is better
    is_earlier: np.ndarray
    tier: np.ndarray  # of the left vertex
    ticket: np.ndarray  # of the left vertex; the highest is served first
    draw: np.ndarray


def gains(stage: Stage, edges: EdgeFacts, scale: WeightScale) -> np.ndarray:
    """Return the whole number that each edge adds to a stage's sum."""
    match stage:
        case objective.MostPairs():
            return np.ones(len(edges.weight), np.int64)
        case objective.MostPairsOfTier(tier):
            return _in_tier(edges, tier).astype(np.int64)
        case objective.BestTotal(tier):
            with_move_cost = WeightScale(scale.precision, 1, scale.premium // scale.tie_break)
            return with_move_cost.in_grains(edges.weight, edges.is_earlier) * _in_tier(edges, tier)
        case objective.PairsOfRank(weight, sign, tier):
            return sign * ((edges.weight == weight) & _in_tier(edges, tier)).astype(np.int64)
        case objective.KeepEarlierPairs():
            return edges.is_earlier.astype(np.int64)
        case objective.ServeByTicket():
            return edges.ticket
        case objective.DrawPairs():
            return edges.draw
    raise TypeError(f"{stage} is not a sum over the pairs")


def most_gain(stage: Stage, scale: WeightScale) -> int:
    """Return an upper bound on the magnitude of a stage's gains."""
    if isinstance(stage, objective.BestTotal):
        return scale.precision.most_grains + scale.premium // scale.tie_break
    return 2**LOTTERY_BITS if isinstance(stage, objective.ServeByTicket | objective.DrawPairs) else 1


def least_stage_bits(stages: list[Stage], scale: WeightScale, units: int) -> int:
    """Return how many bits `combined` needs for each stage, so that no later stages can outweigh an earlier one."""
    return (4 * units * max((most_gain(stage, scale) for stage in stages), default=1)).bit_length()


def combined(by_stage: list[np.ndarray], bits: int) -> np.ndarray:
    """Return one Python integer for each entry, in which each stage's number counts 2 ** bits times the next one's."""
    if len(by_stage) == 1:
        return by_stage[0].astype(object)
    half = len(by_stage) // 2
    return (combined(by_stage[:half], bits) << bits * (len(by_stage) - half)) + combined(by_stage[half:], bits)


def _in_tier(edges: EdgeFacts, tier: int | None) -> np.ndarray:
    return np.ones(len(edges.tier), bool) if tier is None else edges.tier == tier


def tickets(left_hashes: np.ndarray, seed: int) -> np.ndarray:
    return _as_number(_mixed(left_hashes.view(np.uint64) ^ _mixed(np.array([seed % 2**64], np.uint64))))


def draws(ticket: np.ndarray, right_hashes: np.ndarray) -> np.ndarray:
    """Return the draw of each pair, given its left vertex's ticket and the hash of its right id."""
    return _as_number(_mixed(_mixed(ticket.view(np.uint64)) + right_hashes.view(np.uint64)))


def _as_number(bits: np.ndarray) -> np.ndarray:
    return (bits >> np.uint64(64 - LOTTERY_BITS)).astype(np.int64) + 1


def _mixed(words: np.ndarray) -> np.ndarray:
    """Hash words with the output function of Steele, Lea and Flood's generator SplitMix64."""
    words = words + np.uint64(0x9E3779B97F4A7C15)
    words = (words ^ words >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ words >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return np.asarray(words ^ words >> np.uint64(31))
