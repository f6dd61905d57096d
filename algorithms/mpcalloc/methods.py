"""The stages that each `--method` runs."""

import functools
from collections.abc import Callable

import numpy as np

import mpcsim
from mpcalloc.machines.graph import Graph
from mpcalloc.machines.inherit import take_over
from mpcalloc.options import Options
from mpcalloc.paper import boost, compressed, proportional, round_fractions
from mpcalloc.paper.algorithm3 import random_k
from mpcalloc.tuned import sweeps
from mpcalloc.tuned.auction import augment, finishes_at_once
from mpcalloc.tuned.balancing import balance
from mpcalloc.tuned.draw import count_loads, draw, trim
from mpcalloc.weighted import auction


def solve(graph: Graph, options: Options) -> None:
    """Leave the best allocation that the method finds on the graph, with its certificate."""
    if not graph.edges:
        graph.job.compute(_no_mates)
        graph.loads = (0, 0) if options.balancing else None
    elif options.balancing:
        balance(graph, options.epsilon)
    elif options.auction:
        auction.solve(graph, options.epsilon, options.objective == "size", "cost" in graph.table.widths())
    elif take_over(graph):
        _go_on(graph, options)
    elif options.method == "auto":
        _auto(graph, options)
    else:
        _paper_first(graph, options)


def _go_on(graph: Graph, options: Options) -> None:
    if options.method == "paper":
        trim(graph)
        boost(graph, options.epsilon)
    else:
        count_loads(graph)
        augment(graph, options.epsilon)


def _auto(graph: Graph, options: Options) -> None:
    with graph.job.stage("proportional"):
        if options.fractional:
            sweeps.fractional(graph, options.epsilon, options.iterations)
        else:
            sweeps.prioritise(graph, options.iterations or finishes_at_once(graph, options.epsilon) or None)
    if options.fractional:
        if graph.proves(options.epsilon) or options.iterations:
            return
        graph.note("the sweeps close the gap too slowly, so augmentation does; every fraction will be 1")
    draw(graph)
    augment(graph, options.epsilon)


def _paper_first(graph: Graph, options: Options) -> None:
    run: Callable[..., int] = proportional
    if options.uses_balls:
        run = functools.partial(compressed, phase_length=options.phase_length, samples=options.samples)
    elif options.method == "loose":
        run = functools.partial(run, looseness=functools.partial(random_k, options.looseness or 4.0, options.seed))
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
        graph.by_right.keys.drop("level", "load")
        draw(graph)
        augment(graph, options.epsilon)


def _no_mates(block: mpcsim.Block) -> None:
    block["left"]["mate"] = np.empty(0, np.int32)
