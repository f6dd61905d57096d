"""Algorithms 1 and 3: proportional allocation with a fixed step.

    right   level, load      β = (1 + ε) ** level, so that no schedule can overflow; load is the paper's alloc
    edges   x

Right vertices of capacity 0 are set aside, at the level ASIDE. So is an edge whose flag `live` is off,
where the edges have that column.
"""

import numbers
from collections.abc import Callable

import numpy as np

import mpcsim
from mpcalloc.stages.cut import tighten_by_keys
from mpcalloc.stages.graph import NEVER, Graph, degrees, over_rights
from mpcalloc.stages.schedule import iterations_for, long_iterations
from mpcsim import Block, InputError

ASIDE = -NEVER
_TIE = 1 + 1e-11  # a load that equals its threshold counts as reaching it, whatever the rounding error
Looseness = Callable[[np.ndarray, int], np.ndarray]


def proportional(
    graph: Graph,
    step: float,
    *,
    iterations: int | None = None,
    arboricity: float | None = None,
    long: bool = False,
    looseness: Looseness | None = None,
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
    planned = planned_iterations(graph, step, iterations, arboricity, long)
    with graph.job.stage("proportional"):
        graph.job.compute(start, "capacity")
        for done in range(1, (planned or iterations_for(graph.edges + 1, step)) + 1):
            iterate(graph, step, "capacity", looseness, done)
            if planned is None and terminated(graph, step, done):
                break
        if planned is None and epsilon is not None:
            done = close_gap(graph, step, epsilon, done, looseness)
    conclude(graph, done, "proportional")
    return done


def planned_iterations(
    graph: Graph, step: float, iterations: int | None, arboricity: float | None, long: bool
) -> int | None:
    check_rules(step, iterations, arboricity, long)
    if long:
        return long_iterations(graph.rights, step)
    return iterations if arboricity is None else iterations_for(arboricity, step)


def check_rules(step: float, iterations: int | None, arboricity: float | None, long: bool) -> None:
    if not isinstance(step, numbers.Real) or not 0 < step <= 1:
        raise InputError(f"--step must be above 0 and at most 1, not {step!r}")
    if iterations is not None and (not isinstance(iterations, numbers.Integral) or iterations < 1):
        raise InputError(f"--iterations must be a whole number of at least 1, not {iterations!r}")
    if arboricity is not None and (not isinstance(arboricity, numbers.Real) or not 1 <= arboricity < float("inf")):
        raise InputError(f"--arboricity must be a number of at least 1, not {arboricity!r}")
    if (iterations is not None) + (arboricity is not None) + long > 1:
        raise InputError("give at most one of --iterations, --arboricity and --long-schedule")


def iterate(graph: Graph, step: float, capacity: str, looseness: Looseness | None = None, number: int = 0) -> None:
    """One iteration: x from the priorities, the loads from x, and the priorities from the loads."""
    share(graph, step)
    graph.by_right.reduce("x", "sum", "load", 1)
    graph.job.compute(_adjust, step, capacity, looseness, number)


def share(graph: Graph, step: float) -> None:
    """x(u, v) = β_v / β_u. Each left vertex keeps its `top` level, and `sum` = β_u / (1 + ε) ** top."""
    graph.by_right.spread("level", "x")
    graph.job.compute(_set_aside)
    graph.by_left.reduce("x", "max", "top", 1)
    graph.job.compute(_priorities, step)
    graph.by_left.reduce("x", "sum", "sum", 1)
    graph.job.compute(_normalise)


def terminated(graph: Graph, step: float, done: int) -> bool:
    """The test that needs no arboricity: N, the neighbours of the top level, are few or mostly allocated."""
    with graph.job.stage("test"):
        graph.by_right.spread("level", "at")
        graph.by_left.reduce("at", "max", "top", 1)
        neighbours, bottom, above_bottom, weight = mpcsim.total(graph.job, _level_sets, done, width=4)
    graph.fractional = True
    graph.report(weight)
    return bool(neighbours <= bottom or above_bottom >= (1 - step / 2) * neighbours)


def close_gap(graph: Graph, step: float, epsilon: float, done: int, looseness: Looseness | None = None) -> int:
    """Iterate on until the gap is proven, or a doubling of the iterations closes under a tenth of it."""
    burst, last_gap, next_look = max(4, round(0.25 / step)), float("inf"), max(2 * done, round(4 / step))
    while True:
        _measure(graph)
        gap = graph.upper_bound - graph.size
        if graph.proves(epsilon) or (done >= next_look and gap > 0.9 * last_gap):
            return done
        if done >= next_look:
            last_gap, next_look = gap, 2 * done
        for number in range(done + 1, done + burst + 1):
            iterate(graph, step, "capacity", looseness, number)
        done += burst
        if done > long_iterations(graph.rights, step):
            return done


def conclude(graph: Graph, done: int, stage: str) -> None:
    """Scale the last iteration's x down to the capacities, and certify it by the level sets."""
    with graph.job.stage(stage):
        graph.job.note(f"{done:,} iterations", iterations=done)
        scale(graph, "capacity")
    _measure(graph)


def scale(graph: Graph, capacity: str) -> None:
    graph.job.compute(_scales, capacity)
    graph.by_right.spread("scale")
    graph.job.compute(_scale_edges)


def _measure(graph: Graph) -> None:
    with graph.job.stage("certificate"):
        graph.fractional, graph.size = True, mpcsim.total(graph.job, _weight_and_prices)
    tighten_by_keys(graph)


def start(block: Block, capacity: str) -> None:
    block["left"].drop("mate")
    block["right"]["level"] = np.where(block["right"][capacity] > 0, np.int32(0), np.int32(ASIDE))


def _set_aside(block: Block) -> None:
    if "live" in block["edges"]:
        block["edges"]["x"][~block["edges"]["live"]] = ASIDE


def _priorities(block: Block, step: float) -> None:
    level = block["edges"]["x"]
    below_top = np.maximum(level - np.repeat(block["left"]["top"], degrees(block)), -700 / np.log1p(step))
    block["edges"]["x"] = np.exp(below_top * np.log1p(step)) * (level != ASIDE)


def _normalise(block: Block) -> None:
    block["edges"]["x"] /= np.repeat(np.maximum(block["left"]["sum"], 1), degrees(block))


def moves(load: np.ndarray, capacity: np.ndarray, slack: float | np.ndarray) -> np.ndarray:
    """+1 where load <= C / (1 + slack), -1 where load >= C (1 + slack), and 0 between."""
    return (load * (1 + slack) <= capacity * _TIE).astype(np.int32) - (load * _TIE >= capacity * (1 + slack))


def _adjust(block: Block, step: float, capacity: str, looseness: Looseness | None, number: int) -> None:
    right = block["right"]
    k = 1 if looseness is None else looseness(right["right"], number)
    right["level"] += moves(right["load"], right[capacity], k * step)  # at capacity 0 the two moves cancel
    block["left"].drop("top", "sum")


def _weight(block: Block) -> np.ndarray:
    return over_rights(block, np.minimum(block["right"]["load"], block["right"]["capacity"]))


def _level_sets(block: Block, done: int) -> np.ndarray:
    left, right = block["left"], block["right"]
    block["edges"].drop("at")
    neighbours = left.sums((left.pop("top") == done) & mpcsim.owned(block, "left"))
    bottom = right["level"] == -done
    sums = neighbours, over_rights(block, bottom), over_rights(block, right["load"] * ~bottom), _weight(block)
    return np.stack(sums, axis=1)


def _weight_and_prices(block: Block) -> np.ndarray:
    block["right"]["price"] = -block["right"]["level"]
    return _weight(block)


def _scales(block: Block, capacity: str) -> None:
    right = block["right"]
    right["scale"] = right[capacity] / np.maximum(right["load"], right[capacity].clip(1))


def _scale_edges(block: Block) -> None:
    block["edges"]["x"] *= block["edges"].pop("scale")
    block["right"].drop("scale")


def forget_levels(block: Block) -> None:
    block["right"].drop("level", "load")
