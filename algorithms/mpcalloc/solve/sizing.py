"""Estimate the words that a machine needs for each method, so that the cluster can choose M or S."""

import math
from collections.abc import Callable

import numpy as np

import mpcsim
from mpcalloc.model.gains import LOTTERY_BITS
from mpcalloc.model.limbs import Scale
from mpcalloc.model.limits import MAX_UNITS
from mpcalloc.model.options import MOST_MACHINES_TO_FINISH, Options
from mpcalloc.model.problem import InstanceSize, Problem

WordsNeeded = Callable[[int, int], int]  # the words that a machine needs, given M and S

# Words for each edge.
WORDS_AN_EDGE = 18  # in the worst case, where an edge brings its own left vertex, slot, copy and right vertex
_GENERAL_WORDS = 8  # more with weights or demands: its cost, weight and flow, and the prices of its vertices
_RULE_WORDS = 6  # more with rules: its limit, two flags, two lower bounds, and the left vertex's part in the proofs
_STAGE_WORDS = 5  # more with stages in order: its tier, ticket, draw, fixed flow, and whether it is an earlier pair
_SUPPLY_WORDS = 4  # more with supplies, whose tallies are twice as long
_EXACT_COLUMNS = 5  # more for each further limb of an exact number
_LISTING_WORDS = 18  # more while an edge and its two vertices are listed for the finish
_FIXED_WORDS = 24  # for each machine: two pieces of split vertices on each side, and its node of a tree

# The finish, in which one machine solves the edges that remain.
FEW_EDGES = 2**14  # one machine solves this many, without any prices, in the time of a few rounds
WORDS_A_ROW = 4  # for each vertex or edge in the weighted finish, with its sender
CANDIDATE_EDGES = 5  # for each vertex or pair, with which the weighted finish starts
SHORT_PATHS_SUFFICE = 0.001  # from this gap on, paths of 2 / epsilon hops prove it, so no finish is needed
SEARCH_WORDS = 6  # for each edge in an integer search
MOST_TO_SEARCH = 500_000  # edges; HiGHS seldom solves even the relaxation of more within a minute
_FINISH_SPARE = 64  # words of the inbox that are kept for the broadcast
_MOST_DEFAULT_FINISH = 2**26  # words of one machine

# The paper's algorithms.
MAX_COPIES = 32  # of the rounding
BALL_WORDS = 96  # for each edge, before any ball is gathered
BALL_WORDS_AN_ITERATION = 160  # more for each iteration of a phase, if neighbourhoods grow linearly
LEAST_BALL_ROOM = 320  # words of a machine for each iteration of a phase, below which no ball is tried
_ROOM_WHEN_ASKED = 1.4  # a margin for a phase length that was given, which is refused if it does not fit
_WORDS_A_BALL_ROW = 24  # a row's own words, and those of the join that makes it
_MOST_DEFAULT_BALLS = 2**27  # words of all machines together, unless a phase length was given


def default_copies(vertices: int) -> int:
    """Return how many copies the paper's rounding makes: log2 n, rounded up to an even number, and at least 8."""
    return min(MAX_COPIES, max(8, 2 * math.ceil(math.log2(max(vertices, 2)) / 2)))


def words_to_finish(edges: int) -> int:
    """Return the budget with which one machine can finish this many edges that have no weights."""
    return 3 * edges + _FINISH_SPARE


def rows_that_fit(words: int, is_wide: bool) -> int:
    """Return how many vertices and edges the weighted finish can receive. Wide amounts take one more word."""
    return (words - _FINISH_SPARE) // (WORDS_A_ROW + is_wide)


def ball_rows(problem: Problem, length: int, samples: int | None) -> float:
    """Estimate the rows that Algorithm 2's balls have for each edge, by counting walks along the sampled edges.

    A left vertex sees a few levels, and a right vertex a few groups for each class of its neighbours' degrees.
    """
    ends = problem.left, problem.right
    counts = problem.lefts.count, problem.rights.count
    degrees = [np.bincount(end, minlength=count) for end, count in zip(ends, counts, strict=True)]
    classes = np.unique(problem.right.astype(np.int64) << 8 | np.log2(degrees[0][problem.left] ** 3.0).astype(int))
    groups: tuple[int | np.ndarray, ...] = 1 + length, (1 + length) * np.bincount(classes >> 8, minlength=counts[1])
    read = [np.minimum(1, (samples or 1) * length * g / np.maximum(d, 1)) for g, d in zip(groups, degrees, strict=True)]
    walks = np.zeros(counts[1])
    for side in (0, 1) * length:
        walks = read[side] * np.bincount(ends[side], 1 + walks[ends[1 - side]], counts[side])
    walks = np.minimum(walks, 2 * len(problem.left))
    return walks.sum() * _share_of_walks(problem, length, walks) / len(problem.left) if walks.any() else 0.0


def _share_of_walks(problem: Problem, length: int, walks: np.ndarray) -> float:
    """Estimate the share of the walks that are distinct rows, by a search from 64 centres, with a margin of 2."""
    centres = np.random.default_rng(0).choice(len(walks), 64, p=walks / walks.sum())
    left, right = np.zeros(problem.lefts.count, np.uint64), np.zeros(len(walks), np.uint64)  # a bit for each centre
    bits = np.uint64(1) << np.arange(64, dtype=np.uint64)
    np.bitwise_or.at(right, centres, bits)
    for _ in range(length):
        np.bitwise_or.at(left, problem.left, right[problem.right])
        np.bitwise_or.at(right, problem.right, reached := left[problem.left])
    rows = 2 * np.array([np.count_nonzero(reached & bit) for bit in bits])
    return min(1.0, 2 * float(np.minimum(1, rows / walks[centres]).mean()))


def _general_words(size: InstanceSize, cluster: mpcsim.Cluster) -> int:
    """Return the further words for each edge of a problem with weights, demands or rules."""
    words = _GENERAL_WORDS + (_RULE_WORDS if size.has_rules else 0)
    words += (_STAGE_WORDS if size.is_staged else 0) + (_SUPPLY_WORDS if size.has_supplies else 0)
    has_budget = cluster.words or cluster.alpha
    if not (has_budget and cluster.machines):  # if both M and S are given, wide numbers use the estimate's slack
        most_gain = max(size.weight_scale.most_grains, 2**LOTTERY_BITS if size.is_staged else 0)
        scale = Scale.fitting(most_gain, MAX_UNITS if size.has_supplies else 3 * size.edges, size.vertices)
        words += _EXACT_COLUMNS * (scale.words - 1)
    return words if has_budget else words + _LISTING_WORDS


def _ball_words(options: Options, edges: int, budget: float | None, fixed: int, problem: Problem | None) -> int | None:
    """Return the words for each edge with which Algorithm 2 can gather its balls, or None if it gets no room."""
    length = options.phase_length or 2
    words = BALL_WORDS + BALL_WORDS_AN_ITERATION * length
    if length == 1 and not options.samples:
        return None
    if not options.phase_length and not options.samples:
        is_too_small = budget is not None and budget < LEAST_BALL_ROOM * length
        return None if is_too_small or edges * words > _MOST_DEFAULT_BALLS else words
    words = math.ceil(_ROOM_WHEN_ASKED * words)
    if budget is None:
        return words
    if options.samples and problem is not None:
        words = max(words, math.ceil(_WORDS_A_BALL_ROW * ball_rows(problem, length, options.samples)))
    if edges * budget <= _MOST_DEFAULT_BALLS:  # the estimate ignores settled vertices, so try even if it is too high
        words = min(words, max(BALL_WORDS, int(budget * 7 // 8) - fixed))
    return words


def _finish_words(options: Options, size: InstanceSize) -> int:
    """Return the words with which one machine could finish the solve, or 0 if that is not needed or is too much."""
    if size.has_uses:
        return SEARCH_WORDS * min(size.edges, MOST_TO_SEARCH)
    words = 0
    is_nearly_exact = options.epsilon < SHORT_PATHS_SUFFICE and options.method != "paper"
    if is_nearly_exact and words_to_finish(size.edges) <= _MOST_DEFAULT_FINISH:
        words = words_to_finish(size.edges)
    if options.general and has_room_to_finish(size):
        words = max(words, _weighted_finish_words(size))
    return words


def _weighted_finish_words(size: InstanceSize) -> int:
    candidates = min(size.edges, 2 * CANDIDATE_EDGES * max(size.places, size.vertices // 2) + FEW_EDGES)
    return (WORDS_A_ROW + size.has_supplies) * (candidates + min(size.vertices, 2 * size.edges)) + _FINISH_SPARE


def has_room_to_finish(size: InstanceSize) -> bool:
    """Return whether, with no budget given, one machine gets the words to finish a solve with weights."""
    return size.has_uses or _weighted_finish_words(size) <= 2 * _MOST_DEFAULT_FINISH


def words_needed(
    options: Options,
    cluster: mpcsim.Cluster,
    size: InstanceSize,
    longest_list: int = 0,
    extra: int = 0,
    problem: Problem | None = None,
) -> WordsNeeded:
    """Return the `need` of an allocation job.

    A machine holds its share of the edges, an eighth more that `Runs` may hand it, and an eighth of S for scans.
    `longest_list` is the length of the longest array of capacities or demands, and `extra` words go to each edge and
    each machine. If M or S is left open, Algorithm 2 gets room for its balls. If S is, an exact run gets room for its
    finish, so that more CPUs do not make long paths slower.
    """
    if options.method == "paper":
        extra += 2 + default_copies(size.vertices) // 2
    budget = cluster.budget_for(size.vertices)
    fixed = _FIXED_WORDS + 2 * extra
    words_an_edge = WORDS_AN_EDGE + extra + (1 if options.balancing else 0)
    if options.general:
        words_an_edge += _general_words(size, cluster)
    if options.uses_balls and not (budget and cluster.machines):
        words_an_edge = _ball_words(options, size.edges, budget, fixed, problem) or words_an_edge
    finish = 0 if budget else _finish_words(options, size)

    def need(machines: int, words: int) -> int:
        share = -(-size.edges // machines)
        listed = -(-longest_list // machines)
        held = words_an_edge * (share + share // 8) + (2 * listed if listed > share else 0) + fixed + words // 8
        return max(held, finish) if machines <= MOST_MACHINES_TO_FINISH else held

    return need
