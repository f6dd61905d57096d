"""The values of `--method` that run the paper's algorithms on a problem with no scores, demands or rules."""

import functools
from collections.abc import Callable

from mpcalloc.model.options import Options
from mpcalloc.paper.algorithm3 import random_k
from mpcalloc.paper.boosting import boost
from mpcalloc.paper.graph import Graph
from mpcalloc.paper.phases import compressed
from mpcalloc.paper.rounding import round_fractions
from mpcalloc.paper.stopping import proportional
from mpcalloc.solve.cardinality.auction import augment
from mpcalloc.solve.cardinality.draw import count_loads, draw, trim
from mpcalloc.solve.cardinality.inherit import take_over
from mpcalloc.solve.outcome import Outcome
from mpcalloc.solve.placement import Placed

_DEFAULT_LOOSENESS = 4.0  # the paper's analysis holds up to this k


def run(placed: Placed) -> Outcome:
    """Find a fractional allocation by the method's algorithm, and unless that was asked for, round and improve it.

    The method "paper" uses the paper's rounding and boosting. The others use those of the default method.
    """
    options = placed.options
    graph = Graph(placed)
    is_inherited = take_over(graph)
    if not is_inherited:
        _algorithm(options)(
            graph,
            options.paper_step,
            iterations=options.iterations,
            arboricity=options.arboricity,
            long=options.long_schedule,
            epsilon=options.epsilon if options.fractional else None,
        )
        if options.fractional:
            return graph.outcome()
    if options.method == "paper":
        _round_and_boost(graph, options.epsilon, is_inherited)
    else:
        _draw_and_augment(graph, options.epsilon, is_inherited)
    return graph.outcome()


def _algorithm(options: Options) -> Callable[..., int]:
    if options.uses_balls:
        return functools.partial(
            compressed,
            phase_length=options.phase_length,
            samples=options.samples,
            fewest_rounds=options.method == "paper",
        )
    if options.method == "loose":
        looseness = functools.partial(random_k, options.looseness or _DEFAULT_LOOSENESS, options.seed)
        return functools.partial(proportional, looseness=looseness)
    return proportional


def _round_and_boost(graph: Graph, epsilon: float, is_integral: bool) -> None:
    if is_integral:
        trim(graph)
    else:
        round_fractions(graph)
    boost(graph, epsilon)


def _draw_and_augment(graph: Graph, epsilon: float, is_integral: bool) -> None:
    if is_integral:
        count_loads(graph)
    else:
        graph.by_right.keys.drop("level", "load")
        draw(graph)
    augment(graph, epsilon)
