"""The stages that each `--method` runs on a plain graph."""

import functools
from collections.abc import Callable

from mpcalloc.model.options import Options
from mpcalloc.paper.algorithm3 import random_k
from mpcalloc.paper.boosting import boost
from mpcalloc.paper.phases import compressed
from mpcalloc.paper.rounding import round_fractions
from mpcalloc.paper.stopping import proportional
from mpcalloc.solve.cardinality import sweeps
from mpcalloc.solve.cardinality.auction import augment, finishes_at_once
from mpcalloc.solve.cardinality.draw import count_loads, draw, trim
from mpcalloc.solve.cardinality.inherit import take_over
from mpcalloc.solve.graph import Graph

_DEFAULT_LOOSENESS = 4.0  # the paper's analysis holds up to this k


def run(graph: Graph, options: Options) -> None:
    """Leave the best allocation that the method finds on the graph, with its certificate."""
    if not take_over(graph):
        _METHODS[options.method](graph, options)
    elif options.method == "paper":
        trim(graph)
        boost(graph, options.epsilon)
    else:
        count_loads(graph)
        augment(graph, options.epsilon)


def auto(graph: Graph, options: Options) -> None:
    with graph.job.stage("proportional"):
        if options.fractional:
            sweeps.fractional(graph, options.epsilon, options.iterations)
        else:
            one_is_enough = finishes_at_once(graph, options.epsilon)
            sweeps.prioritise(graph, options.iterations or (1 if one_is_enough else None))
    if options.fractional:
        if graph.proves(options.epsilon) or options.iterations:
            return
        graph.note("the sweeps close the gap too slowly, so augmentation does; every fraction will be 1")
    draw(graph)
    augment(graph, options.epsilon)


def _proportional(graph: Graph, options: Options) -> None:
    _iterate(proportional, graph, options)
    _round_and_augment(graph, options)


def _loose(graph: Graph, options: Options) -> None:
    looseness = functools.partial(random_k, options.looseness or _DEFAULT_LOOSENESS, options.seed)
    _iterate(functools.partial(proportional, looseness=looseness), graph, options)
    _round_and_augment(graph, options)


def _compressed(graph: Graph, options: Options) -> None:
    _iterate_in_phases(graph, options)
    _round_and_augment(graph, options)


def _paper(graph: Graph, options: Options) -> None:
    _iterate_in_phases(graph, options)
    if not options.fractional:
        round_fractions(graph)
        boost(graph, options.epsilon)


def _iterate_in_phases(graph: Graph, options: Options) -> None:
    _iterate(functools.partial(compressed, phase_length=options.phase_length, samples=options.samples), graph, options)


def _iterate(algorithm: Callable[..., int], graph: Graph, options: Options) -> None:
    algorithm(
        graph,
        options.paper_step,
        iterations=options.iterations,
        arboricity=options.arboricity,
        long=options.long_schedule,
        epsilon=options.epsilon if options.fractional else None,
    )


def _round_and_augment(graph: Graph, options: Options) -> None:
    if not options.fractional:
        graph.by_right.keys.drop("level", "load")
        draw(graph)
        augment(graph, options.epsilon)


_METHODS = {"auto": auto, "proportional": _proportional, "loose": _loose, "compressed": _compressed, "paper": _paper}
