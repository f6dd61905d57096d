"""The stages that each `--method` runs, and the words that they need."""

import functools
from collections.abc import Callable

import numpy as np

import mpcsim
from mpcalloc.options import Options
from mpcalloc.stages import compressed as algorithm_2
from mpcalloc.stages import finish, sweeps
from mpcalloc.stages.auction import SHORT_PATHS_SUFFICE, augment
from mpcalloc.stages.boosting import boost
from mpcalloc.stages.draw import draw
from mpcalloc.stages.graph import Graph
from mpcalloc.stages.proportional import check_rules, forget_levels, proportional
from mpcalloc.stages.rounding import default_copies, round_fractions

WORDS_AN_EDGE = 18  # if an edge brings its own left vertex, slot, copy and right vertex to one machine
_FIXED_WORDS = 24  # a machine's two pieces of split vertices on each side, and its node of a tree
_MOST_DEFAULT_BALLS = 2**27  # words of all machines, unless the user asks for a phase length
_MOST_DEFAULT_FINISH = 2**26  # words of one machine
_MOST_MACHINES_TO_FINISH = 256  # whoever asks for more is studying small machines


def check(options: Options) -> None:
    check_rules(options.paper_step, options.iterations, options.arboricity, options.long_schedule)
    algorithm_2.check_phase(options.phase_length, options.samples)


def solve(graph: Graph, options: Options) -> None:
    """Leave the best allocation that the method finds on the graph, with its certificate."""
    if not graph.edges:
        graph.job.compute(_no_mates)
    elif options.method == "auto":
        _auto(graph, options)
    else:
        _paper_first(graph, options)


def _auto(graph: Graph, options: Options) -> None:
    with graph.job.stage("proportional"):
        if options.fractional:
            sweeps.fractional(graph, options.epsilon, options.iterations)
        else:
            sweeps.prioritise(graph, options.iterations)
    if options.fractional:
        if graph.proves(options.epsilon) or options.iterations:
            return
        graph.note("the sweeps close the gap too slowly, so augmentation does; every fraction will be 1")
    draw(graph)
    augment(graph, options.epsilon)


def _paper_first(graph: Graph, options: Options) -> None:
    run: Callable[..., int] = proportional
    if options.uses_balls:
        run = functools.partial(algorithm_2.compressed, phase_length=options.phase_length, samples=options.samples)
    elif options.method == "loose":
        run = functools.partial(run, looseness=functools.partial(_random_k, options.looseness or 4.0, options.seed))
    run(
        graph,
        options.paper_step,
        iterations=options.iterations,
        arboricity=options.arboricity,
        long=options.long_schedule,
        epsilon=options.epsilon if options.fractional else None,
    )
    if options.fractional:
        return
    if options.method == "paper":
        round_fractions(graph)
        boost(graph, options.epsilon)
    else:
        graph.job.compute(forget_levels)
        draw(graph)
        augment(graph, options.epsilon)


@mpcsim.compiled
def _random_k(most: float, seed: int, vertices: np.ndarray, iteration: int) -> np.ndarray:
    """Log-uniform between 1 / most and most."""
    return np.array([most ** (2 * mpcsim.uniform(seed, iteration << 32 | v) - 1) for v in vertices], np.float64)


def _no_mates(block: mpcsim.Block) -> None:
    block["left"]["mate"] = np.empty(0, np.int32)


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
        balls = algorithm_2.WORDS_AN_EDGE + algorithm_2.WORDS_AN_ITERATION * length
        asked = options.phase_length or options.samples
        if asked or (
            edges * balls <= _MOST_DEFAULT_BALLS and not (budget and budget < algorithm_2.LEAST_WORDS * length)
        ):
            words_an_edge = balls

    may_finish = options.epsilon < SHORT_PATHS_SUFFICE and options.method != "paper" and not budget
    whole = finish.words_for(edges) if may_finish and finish.words_for(edges) <= _MOST_DEFAULT_FINISH else 0

    def need(machines: int, words: int) -> int:
        share, listed = -(-edges // machines), -(-capacities // machines)
        held = words_an_edge * (share + share // 8) + (2 * listed if listed > share else 0) + fixed + words // 8
        return max(held, whole) if machines <= _MOST_MACHINES_TO_FINISH else held

    return need
