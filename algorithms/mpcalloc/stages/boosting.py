"""Appendix B: augment along the short paths of random layered graphs.

    edges   held, wish     in the allocation; chosen as the next step of a path
    left    layer, active  0 if free, else the random layer of its held edge; at the head of a path
    right   spare, room    capacity that no path has claimed; what the next layer can take

Paths grow forward, one layer at a time, by the paper's own allocation algorithm between two layers. They
are then carried out backward: a left vertex moves only into room that exists, so the allocation stays
feasible and never shrinks.
"""

import math

import numpy as np

import mpcsim
from mpcalloc.stages import proportional
from mpcalloc.stages.cut import tighten_by_keys
from mpcalloc.stages.graph import NEVER, Graph, degrees
from mpcalloc.stages.rounding import choose_edges, default_copies, mates_from_flags
from mpcsim import Block, InputError

MOST_LAYERS, TRIES = 3, 4
_CALLS = 8  # of the subroutine between two layers; each keeps about a sixth of what is left
_STEP, _ITERATIONS = 1.0, 2  # of Algorithm 1 in the subroutine
_DEEPEST_SEARCH = 16


def boost(graph: Graph, epsilon: float, *, layers: int = MOST_LAYERS, tries: int = TRIES) -> bool:
    """Improve the graph's integral allocation. Returns whether the gap `epsilon` is proven.

    For k = 0, 1, ... up to `layers`, draws up to `tries` layered graphs of k layers, and looks for a cut
    after each. The paper asks for O(k ** k) of them with k = O(1/ε), which is out of reach beyond small k.
    """
    if graph.fractional:
        raise InputError("boosting needs an integral allocation; run `round_fractions` first")
    job, depth = graph.job, _DEEPEST_SEARCH if epsilon * _DEEPEST_SEARCH < 1 else math.ceil(1 / epsilon) + 1
    with job.stage("boosting"):
        job.compute(_flags_from_mates)
        for k in (k for k in range(layers + 1) for _ in range(tries)):
            if graph.proves(epsilon):
                break
            _grow_paths(graph, k)
            _follow_paths(graph, k)
            graph.report(mpcsim.total(job, _size))
            if not graph.proves(epsilon):
                _cut_by_search(graph, depth)
        job.compute(mates_from_flags, "held")
        if not graph.proves(epsilon):
            graph.note(f"boosting stopped at its limit of {tries} layered graphs for each k up to {layers}")
    return graph.proves(epsilon)


def _grow_paths(graph: Graph, k: int) -> None:
    job, by_left, by_right = graph.job, graph.by_left, graph.by_right
    by_left.reduce("held", "max", "layer", 1)
    by_right.reduce("held", "sum", "spare", 1)
    job.compute(_draw_layers, k)
    for layer in range(k + 1):
        job.compute(_flag_layer, "held", layer + 1)
        by_right.reduce("flag", "sum", "room", 1)
        job.compute(_open_layer)
        _allocate_between_layers(graph)
        if layer < k:
            job.compute(_flag_layer, "wish", layer)
            by_right.reduce("flag", "sum", "room", 1)
            job.compute(_claim_spare)
            job.compute(_flag_layer, "held", layer + 1)
            by_right.first("flag", "room", "flag")
            by_left.reduce("flag", "max", "active", 1)


def _allocate_between_layers(graph: Graph) -> None:
    """Algorithm 1 and the rounding, on the active left vertices and the room of the next layer."""
    job, copies = graph.job, default_copies(graph.lefts + graph.rights)
    for _ in range(_CALLS):
        with job.stage("proportional"):
            job.compute(_mark_live)
            job.compute(proportional.start, "room")
            for _ in range(_ITERATIONS):
                proportional.iterate(graph, _STEP, "room")
            proportional.scale(graph, "room")
            if not mpcsim.total(job, _weight):
                return graph.table.drop("x")
        with job.stage("rounding"):
            choose_edges(graph, "room", copies)
            graph.by_left.reduce("chosen", "max", "placed", 1)
            graph.by_right.reduce("chosen", "sum", "taken", 1)
            job.compute(_keep_wishes)


def _follow_paths(graph: Graph, k: int) -> None:
    job = graph.job
    for layer in reversed(range(k + 1)):
        graph.by_right.reduce("held", "sum", "room", 1)
        job.compute(_room_now)
        job.compute(_flag_layer, "wish", layer)
        graph.by_right.first("flag", "room", "flag")
        graph.by_left.reduce("flag", "max", "active", 1)
        job.compute(_move)
    job.compute(_forget_paths)


def _cut_by_search(graph: Graph, depth: int) -> None:
    """Search breadth first from the free left vertices. The right vertices within any distance are a cut."""
    with graph.job.stage("search"):
        graph.by_left.reduce("held", "max", "active", 1)
        graph.job.compute(_begin_search, depth)
        for distance in range(depth):
            graph.by_left.spread("active", "flag")
            graph.by_right.reduce("flag", "max", "flag", 1)
            graph.by_right.spread("flag")
            graph.job.compute(_reach, distance)
            graph.by_left.reduce("flag", "max", "active", 1)
        graph.job.compute(_forget_paths)
    tighten_by_keys(graph)


def _of_lefts(block: Block, values: np.ndarray) -> np.ndarray:
    return np.repeat(values, degrees(block))


def _flags_from_mates(block: Block) -> None:
    left, edges = block["left"], block["edges"]
    edges["held"] = edges["right.slot"] == (_of_lefts(block, left.pop("mate")) if "mate" in left else -1)


@mpcsim.compiled
def _random_layers(names: np.ndarray, k: int, seed: int) -> np.ndarray:
    return np.array([1 + int(mpcsim.uniform(seed, name) * k) for name in names], np.int32)


def _draw_layers(block: Block, k: int) -> None:
    left, right = block["left"], block["right"]
    left["active"] = ~left["layer"]
    left["layer"] = left["layer"] * (_random_layers(left["left"], k, block.seed) if k else 2)  # at k = 0, none moves
    right["spare"] = right["capacity"] - right["spare"]
    block["edges"]["wish"] = np.zeros(len(block["edges"]), bool)


def _flag_layer(block: Block, column: str, layer: int) -> None:
    block["edges"]["flag"] = block["edges"][column] & _of_lefts(block, block["left"]["layer"] == layer)


def _open_layer(block: Block) -> None:
    block["edges"].drop("flag")
    block["right"]["room"] += block["right"]["spare"]


def _mark_live(block: Block) -> None:
    block["edges"]["live"] = _of_lefts(block, block["left"]["active"]) & ~block["edges"]["held"]


def _weight(block: Block) -> np.ndarray:
    block["edges"].drop("live")
    proportional.forget_levels(block)
    return block["edges"].sums(block["edges"]["x"])


def _keep_wishes(block: Block) -> None:
    block["edges"]["wish"] |= block["edges"].pop("chosen")
    block["left"]["active"] &= ~block["left"].pop("placed")
    block["right"]["room"] -= block["right"].pop("taken")


def _claim_spare(block: Block) -> None:
    """Arrivals take spare capacity first. `room` becomes the number of holders that must make way."""
    right = block["right"]
    claimed = np.minimum(right["room"], right["spare"])
    right["spare"] -= claimed
    right["room"] -= claimed


def _room_now(block: Block) -> None:
    block["right"]["room"] = block["right"]["capacity"] - block["right"]["room"]


def _move(block: Block) -> None:
    edges = block["edges"]
    edges["held"] = np.where(_of_lefts(block, block["left"]["active"]), edges.pop("flag"), edges["held"])


def _forget_paths(block: Block) -> None:
    block["edges"].drop("wish", "flag")
    block["left"].drop("layer", "active")
    block["right"].drop("spare", "room")


def _size(block: Block) -> np.ndarray:
    return block["edges"].sums(block["edges"]["held"])


def _begin_search(block: Block, depth: int) -> None:
    block["left"]["active"] = ~block["left"]["active"]
    block["right"]["price"] = np.where(block["right"]["capacity"] > 0, np.int32(-depth), np.int32(NEVER))


def _reach(block: Block, distance: int) -> None:
    right = block["right"]
    right["price"] = np.where(right.pop("flag"), np.maximum(right["price"], -distance), right["price"])
    block["edges"]["flag"] &= block["edges"]["held"]
