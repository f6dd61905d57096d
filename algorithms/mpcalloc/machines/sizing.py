"""The words that each method needs."""

import math
from collections.abc import Callable

import mpcsim
from mpcalloc.options import MOST_MACHINES_TO_FINISH, Options

BALL_WORDS, BALL_WORDS_AN_ITERATION = 128, 224  # for each edge, where neighbourhoods grow linearly
LEAST_BALL_ROOM = 512  # a machine's words for each iteration of a phase, below which no ball is tried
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
    """What the one machine's inbox must hold."""
    return 3 * edges + 64


def words_needed(
    options: Options, cluster: mpcsim.Cluster, edges: int, vertices: int, capacities: int = 0, extra: int = 0
) -> Callable[[int, int], int]:
    """`need(M, S)`: a machine's edges, the eighth more that `Runs` may hand it, and an eighth of S for scans.

    `extra` words go to each edge and each machine. Algorithm 2 gets room for balls, where M or S is ours to choose.
    Where S is, an exact run gets room for its finish, so that more CPUs do not make long paths slower.
    """
    if options.method == "paper":
        extra += 2 + default_copies(vertices) // 2
    words_an_edge, fixed = WORDS_AN_EDGE + extra, _FIXED_WORDS + 2 * extra
    budget = cluster.words or (cluster.alpha and max(vertices, 1) ** cluster.alpha)
    length = options.phase_length or 2
    if options.uses_balls and (length > 1 or options.samples) and not (budget and cluster.machines):
        balls = BALL_WORDS + BALL_WORDS_AN_ITERATION * length
        asked = options.phase_length or options.samples
        if asked or (edges * balls <= _MOST_DEFAULT_BALLS and not (budget and budget < LEAST_BALL_ROOM * length)):
            words_an_edge = balls

    may_finish = options.epsilon < SHORT_PATHS_SUFFICE and options.method != "paper" and not budget
    whole = words_to_finish(edges) if may_finish and words_to_finish(edges) <= _MOST_DEFAULT_FINISH else 0

    def need(machines: int, words: int) -> int:
        share, listed = -(-edges // machines), -(-capacities // machines)
        held = words_an_edge * (share + share // 8) + (2 * listed if listed > share else 0) + fixed + words // 8
        return max(held, whole) if machines <= MOST_MACHINES_TO_FINISH else held

    return need
