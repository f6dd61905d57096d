"""The words that each method needs."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

import mpcsim
from mpcalloc.model.limbs import Scale
from mpcalloc.model.options import MOST_MACHINES_TO_FINISH, Options
from mpcalloc.model.problem import Facts, Problem

BALL_WORDS = 96  # for each edge, before any ball
BALL_WORDS_AN_ITERATION = 160  # more, where neighbourhoods grow linearly
LEAST_BALL_ROOM = 320  # a machine's words for each iteration of a phase, below which no ball is tried
_ROOM_WHEN_ASKED = 1.4  # times those words: a B that was given is refused if it does not fit, and not lowered
_WORDS_A_BALL_ROW = 24  # its own, and those of the join that makes it
_GENERAL_WORDS = 8  # more for each edge: its cost, weight and flow, and its vertices' prices
_RULE_WORDS = 6  # its limit and two flags, two least loads, and the left vertex's part in the proofs
_EXACT_COLUMNS = 5  # that grow with the limbs of a number
_LISTING_WORDS = 18  # an edge and its two vertices, as rows for the finish
FEW_EDGES = 2**14  # which one machine solves, from no prices, in the time of a few rounds
WORDS_A_ROW = 4  # of the finish with weights, with its sender
DOUBTFUL_EDGES = 5  # for each vertex or pair, that the finish starts with
_FINISH_SPARE = 64  # words of the inbox, for the broadcast
MAX_COPIES = 32  # of the paper's rounding
SHORT_PATHS_SUFFICE = 0.001  # from this gap on, paths of 2 / epsilon hops prove it, and nothing is gathered
WORDS_AN_EDGE = 18  # if an edge brings its own left vertex, slot, copy and right vertex to one machine
_FIXED_WORDS = 24  # a machine's two pieces of split vertices on each side, and its node of a tree
_MOST_DEFAULT_BALLS = 2**27  # words of all machines, unless the user asks for a phase length
_MOST_DEFAULT_FINISH = 2**26  # words of one machine


def default_copies(vertices: int) -> int:
    """log2 n, made even, and at least 8."""
    return min(MAX_COPIES, max(8, 2 * math.ceil(math.log2(max(vertices, 2)) / 2)))


def words_to_finish(edges: int) -> int:
    """What the one machine's inbox must hold, for a plain graph."""
    return 3 * edges + _FINISH_SPARE


def rows_that_fit(words: int) -> int:
    """Vertices and edges, in the inbox of the finish with weights."""
    return (words - _FINISH_SPARE) // WORDS_A_ROW


def ball_rows(problem: Problem, length: int, samples: int | None) -> float:
    """About how many rows Algorithm 2's balls have for each edge: the walks along who reads whom, counted by degree.

    A left vertex sees a few levels, and a right vertex a few groups for each class of its neighbours' degrees.
    """
    ends = problem.left, problem.right
    counts = problem.lefts.count, problem.rights.count
    degrees = [np.bincount(end, minlength=count) for end, count in zip(ends, counts, strict=True)]
    classes = np.unique(problem.right.astype(np.int64) << 8 | np.log2(degrees[0][problem.left] ** 3.0).astype(int))
    groups: tuple[Any, ...] = 1 + length, (1 + length) * np.bincount(classes >> 8, minlength=counts[1])
    read = [np.minimum(1, (samples or 1) * length * g / np.maximum(d, 1)) for g, d in zip(groups, degrees, strict=True)]
    walks = np.zeros(counts[1])
    for side in (0, 1) * length:
        walks = read[side] * np.bincount(ends[side], 1 + walks[ends[1 - side]], counts[side])
    walks = np.minimum(walks, 2 * len(problem.left))
    return walks.sum() * _share_of_walks(problem, length, walks) / len(problem.left) if walks.any() else 0.0


def _share_of_walks(problem: Problem, length: int, walks: np.ndarray) -> float:
    """Walks count an edge many times where cycles are short. So search from 64 centres, and allow twice their balls."""
    centres = np.random.default_rng(0).choice(len(walks), 64, p=walks / walks.sum())
    left, right = np.zeros(problem.lefts.count, np.uint64), np.zeros(len(walks), np.uint64)  # a bit for each centre
    bits = np.uint64(1) << np.arange(64, dtype=np.uint64)
    np.bitwise_or.at(right, centres, bits)
    for _ in range(length):
        np.bitwise_or.at(left, problem.left, right[problem.right])
        np.bitwise_or.at(right, problem.right, reached := left[problem.left])
    rows = 2 * np.array([np.count_nonzero(reached & bit) for bit in bits])
    return min(1.0, 2 * float(np.minimum(1, rows / walks[centres]).mean()))


def _general_words(facts: Facts, cluster: mpcsim.Cluster) -> int:
    """More for each edge, with weights, demands or rules. Where M and S are both given, wide numbers use the slack."""
    scale = Scale.fitting(facts.weighing.most_grains, 3 * facts.edges, facts.vertices)
    words = _GENERAL_WORDS + (_RULE_WORDS if facts.has_rules else 0)
    has_budget = cluster.words or cluster.alpha
    if not (has_budget and cluster.machines):
        words += _EXACT_COLUMNS * (scale.words - 1)
    return words if has_budget else words + _LISTING_WORDS


def words_needed(
    options: Options,
    cluster: mpcsim.Cluster,
    facts: Facts,
    capacities: int = 0,
    extra: int = 0,
    problem: Problem | None = None,
) -> Callable[[int, int], int]:
    """`need(M, S)`: a machine's edges, the eighth more that `Runs` may hand it, and an eighth of S for scans.

    `extra` words go to each edge and each machine. Algorithm 2 gets room for balls, where M or S is ours to choose.
    Where S is, an exact run gets room for its finish, so that more CPUs do not make long paths slower.
    """
    edges = facts.edges
    if options.method == "paper":
        extra += 2 + default_copies(facts.vertices) // 2
    budget = cluster.words or (cluster.alpha and max(facts.vertices, 1) ** cluster.alpha)
    fixed = _FIXED_WORDS + 2 * extra
    words_an_edge = WORDS_AN_EDGE + extra + (1 if options.balancing else 0)
    if options.general:
        words_an_edge += _general_words(facts, cluster)
    length = options.phase_length or 2
    if options.uses_balls and (length > 1 or options.samples) and not (budget and cluster.machines):
        balls = BALL_WORDS + BALL_WORDS_AN_ITERATION * length
        asked = options.phase_length or options.samples
        if asked:
            balls = math.ceil(_ROOM_WHEN_ASKED * balls)
        if options.samples and problem is not None and budget:
            balls = max(balls, math.ceil(_WORDS_A_BALL_ROW * ball_rows(problem, length, options.samples)))
        if asked and budget and edges * budget <= _MOST_DEFAULT_BALLS:  # the estimate ignores settled vertices
            balls = min(balls, max(BALL_WORDS, int(budget * 7 // 8) - fixed))
        if asked or (edges * balls <= _MOST_DEFAULT_BALLS and not (budget and budget < LEAST_BALL_ROOM * length)):
            words_an_edge = balls

    may_finish = options.epsilon < SHORT_PATHS_SUFFICE and options.method != "paper" and not budget
    whole = words_to_finish(edges) * may_finish
    whole *= whole <= _MOST_DEFAULT_FINISH
    if options.general and not budget:
        doubtful = min(edges, 2 * DOUBTFUL_EDGES * max(facts.places, facts.vertices // 2) + FEW_EDGES)
        rest = WORDS_A_ROW * (doubtful + min(facts.vertices, 2 * edges)) + _FINISH_SPARE
        whole = max(whole, rest if rest <= 2 * _MOST_DEFAULT_FINISH else 0)

    def need(machines: int, words: int) -> int:
        share = -(-edges // machines)
        listed = -(-capacities // machines)
        held = words_an_edge * (share + share // 8) + (2 * listed if listed > share else 0) + fixed + words // 8
        return max(held, whole) if machines <= MOST_MACHINES_TO_FINISH else held

    return need
