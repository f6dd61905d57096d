"""How long Algorithms 1 and 3 run: the stopping rules, the termination test, and the certificate at the end."""

from collections.abc import Callable

import numpy as np

from mpcalloc.model.options import check_schedule
from mpcalloc.paper import algorithm1, algorithm3
from mpcalloc.paper.graph import Graph
from mpcalloc.paper.schedule import iterations_for, long_iterations
from mpcalloc.solve.cardinality.cut import tighten_by_keys
from mpcsim import Block
from mpcsim.graph import Bipartite


def proportional(
    graph: Graph,
    step: float,
    *,
    iterations: int | None = None,
    arboricity: float | None = None,
    long: bool = False,
    looseness: algorithm3.Looseness | None = None,
    epsilon: float | None = None,
) -> int:
    """Algorithm 1, or with `looseness` Algorithm 3. Leaves a fractional allocation, and returns τ.

    Parameters
    ----------
    step
        The paper's ε, above 0 and at most 1.
    iterations, arboricity, long
        At most one stopping rule: exactly so many iterations; τ from λ, for the factor 2 + 10ε; or the long
        schedule, for 1 + O(ε). With none, the termination test decides, which also gives 2 + 10ε.
    looseness
        `looseness(vertices, r)` gives k(v, r) for an array of right vertices, in iteration r from 1 on.
    epsilon
        After the termination test, go on until this gap is proven, or has stopped closing.
    """

    def iterate(number: int) -> None:
        if looseness is None:
            return algorithm1.iterate(g, step)
        return algorithm3.iterate(g, step, looseness, number)

    planned = planned_iterations(graph, step, iterations, arboricity, long)
    graph.by_left.keys.drop("mate")
    with graph.columns() as g:
        with graph.job.stage("proportional"):
            algorithm1.start(g)
            for done in range(1, (planned or iterations_for(graph.edges + 1, step)) + 1):
                iterate(done)
                if planned is None and terminated(graph, g, step, done):
                    break
            if planned is None and epsilon is not None:
                done = close_gap(graph, g, step, epsilon, done, iterate)
        conclude(graph, g, done, "proportional")
    return done


def planned_iterations(
    graph: Graph, step: float, iterations: int | None, arboricity: float | None, long: bool
) -> int | None:
    check_schedule(step, iterations, arboricity, long)
    if long:
        return long_iterations(graph.rights, step)
    return iterations if arboricity is None else iterations_for(arboricity, step)


def terminated(graph: Graph, g: Bipartite, step: float, done: int) -> bool:
    """Apply the stopping test that needs no arboricity: the neighbours N of the top level are few, or mostly
    allocated.
    """
    with graph.job.stage("test"):
        g.left.max(top=lambda e: e.right.level)
        neighbours = g.left.total(lambda u: u.top == done)
        g.left.drop("top")
        bottom, above_bottom, weight = g.right.total(
            [
                lambda v: v.level == -done,
                lambda v: v.load * (v.level != -done),
                lambda v: np.minimum(v.load, v.capacity),
            ]
        )
    graph.fractional = True
    graph.report(weight)
    return bool(neighbours <= bottom or above_bottom >= (1 - step / 2) * neighbours)


def close_gap(
    graph: Graph, g: Bipartite, step: float, epsilon: float, done: int, iterate: Callable[[int], None]
) -> int:
    """Keep iterating until the gap is proven, or until doubling the iterations closes less than a tenth of it."""
    burst = max(4, round(0.25 / step))
    last_gap = float("inf")
    next_look = max(2 * done, round(4 / step))
    while True:
        _measure(graph, g)
        gap = graph.upper_bound - graph.size
        if graph.proves(epsilon) or (done >= next_look and gap > 0.9 * last_gap):
            return done
        if done >= next_look:
            last_gap = gap
            next_look = 2 * done
        for number in range(done + 1, done + burst + 1):
            iterate(number)
        done += burst
        if done > long_iterations(graph.rights, step):
            return done


def conclude(graph: Graph, g: Bipartite, done: int, stage: str) -> None:
    """Scale the last iteration's x down to the capacities, and certify it by the level sets."""
    with graph.job.stage(stage):
        graph.job.note(f"{done:,} iterations", iterations=done)
        algorithm1.scale(g)
    _measure(graph, g)


def _measure(graph: Graph, g: Bipartite) -> None:
    with graph.job.stage("certificate"):
        graph.fractional = True
        graph.size = float(g.right.total(lambda v: np.minimum(v.load, v.capacity)))
    graph.job.compute(price_by_level)
    tighten_by_keys(graph)


def price_by_level(block: Block) -> None:
    block["right"]["price"] = -block["right"]["level"].astype(np.int32)
