"""Appendix B: augment along the paths of layered graphs.

    edges   held     in the allocation
    right   layer    from 1 on, or `_UNREACHED`
            spare    capacity that is not used
    left    layer    0 if free, and else that of the right vertex that holds it

An edge of a layered graph leads to a higher layer. In a *pass*, the paper's allocation algorithm moves left vertices
up such edges into spare capacity, for all pairs of layers at once. A vertex that moves leaves spare capacity in a lower
layer, and when that reaches a free vertex, a path has been augmented. So the allocation is always feasible, and never
shrinks.
"""

import math
from typing import Any

import numpy as np

from mpcalloc.paper import algorithm1
from mpcalloc.paper.graph import Graph
from mpcalloc.paper.stopping import price_by_level
from mpcalloc.solve.cardinality.cut import tighten_by_keys
from mpcalloc.solve.mates import NEVER, flags_from_mates, mates_from_flags
from mpcsim import InputError
from mpcsim.graph import Bipartite

_UNREACHED = NEVER - 1
_STEP = 1.0  # of Algorithm 1 in a pass
_RANDOM_LAYERS = 2  # a path of k held edges survives with chance 1 / (k + 1)!, so more gain little
_LAYERS_A_LOOK = 4  # between two looks at whether a search has ended; a look costs as much as a layer
_POOR = 0.25  # a layered graph that closes less of the gap than this calls for better layers


def boost(graph: Graph, epsilon: float, *, layers: int | None = None, tries: int | None = None) -> bool:
    """Improve the graph's integral allocation until the gap `epsilon` is proven. Returns whether it is.

    Layers are random while that pays, and then come from a breadth-first search, which also gives the cut. The number
    k of held edges on a path starts at 0, and grows whenever a layered graph gains little.

    Parameters
    ----------
    layers, tries
        Limits: the highest k, and the most layered graphs for each k. With none, every gap is reached.
    """
    if graph.fractional:
        raise InputError("boosting needs an integral allocation; run `round_fractions` first")
    job = graph.job
    job.compute(flags_from_mates, "held")
    with job.stage("boosting"), graph.columns() as g:
        g.edges.adopt("held")
        _count_spare(g)
        _improve(graph, g, epsilon, math.inf if layers is None else layers, math.inf if tries is None else tries)
        g.right.drop("spare", "layer")
        g.left.drop("layer")
    job.compute(mates_from_flags, "held")
    if not graph.proves(epsilon):
        graph.note("boosting stopped at its limit on layers and tries")
    return graph.proves(epsilon)


def _improve(graph: Graph, g: Bipartite, epsilon: float, most_layers: float, most_tries: float) -> None:
    k = 0
    tried = 0
    while not graph.proves(epsilon) and most_tries > 0:
        if k <= _RANDOM_LAYERS:
            _draw_layers(g, k)
        else:
            _search_layers(graph, g, k)
        before = graph.size
        _augment(graph, g, epsilon)
        tried += 1
        gain = graph.size - before
        if k == most_layers:
            if tried >= most_tries or not gain:
                break
        elif tried >= most_tries or gain < _POOR * (graph.upper_bound - before):
            k = int(min(max(1, 2 * k), most_layers))
            tried = 0
    if not graph.proves(epsilon):
        _search_layers(graph, g, math.ceil(1 / epsilon) if epsilon else graph.rights)


def _count_spare(g: Bipartite) -> None:
    g.right.sum(spare="held")
    g.right.assign(spare=lambda v: v.capacity - v.spare)


def _draw_layers(g: Bipartite, k: int) -> None:
    """Run steps 2 and 3, which put each right vertex in a layer.

    Those with spare capacity go in the last, and each other one in one of k layers at random.
    """
    g.right.assign(layer=lambda v: np.where(v.spare > 0, k + 1, 1 + (v.random() * k).astype(int)))
    g.left.max(layer=lambda e: e.held * e.right.layer)


def _search_layers(graph: Graph, g: Bipartite, k: int) -> None:
    """Search breadth first from the free left vertices, over up to k held edges.

    The layers up to any one form a cut.
    """
    with g.job.stage("search"):
        g.right.assign(layer=_UNREACHED)
        g.left.max(layer=lambda e: e.held * _UNREACHED)
        for depth in range(1, k + 2):
            g.right.min(layer=lambda e: np.minimum(e.left.layer + 1, _UNREACHED))
            g.left.max(layer=lambda e: e.held * e.right.layer)
            if depth % _LAYERS_A_LOOK == 0 and _deepest(g)[0] < depth:
                break
        deepest, has_spare = _deepest(g)
    is_final = deepest <= k and not has_spare  # then all that was reached is a least cut, however coarse the histogram
    g.right.assign(level=lambda v: v.layer == _UNREACHED if is_final else np.minimum(v.layer, deepest + 1))
    g.right.assign(level=lambda v: np.where(v.capacity > 0, v.level, algorithm1.ASIDE))
    g.job.compute(price_by_level)
    g.right.drop("level")
    tighten_by_keys(graph)


def _deepest(g: Bipartite) -> list[int]:
    """Return the last layer that the search has reached, and the most spare capacity in any."""
    return g.right.total(
        [lambda v: (v.layer < _UNREACHED) * v.layer, lambda v: (v.layer < _UNREACHED) * v.spare], "max"
    )


def _leads_up(e: Any) -> Any:
    return (e.left.layer < e.right.layer) & (e.right.layer < _UNREACHED) & (e.right.spare > 0)


def _augment(graph: Graph, g: Bipartite, epsilon: float) -> None:
    """Make passes over one layered graph until nothing can move."""
    while True:
        size, movable = g.edges.total(["held", _leads_up])
        graph.report(size)
        if graph.proves(epsilon) or not movable:
            return
        _move_up(g)


def _move_up(g: Bipartite) -> None:
    """Make one pass over a layered graph.

    That is an iteration of Algorithm 1 on the spare capacity, and a rounding that loses pairs only at a full vertex.
    """
    with g.job.stage("proportional"):
        algorithm1.start(g, "spare")
        algorithm1.allocate(g, _STEP, _leads_up)
        algorithm1.scale(g, "spare")
        g.right.drop("level", "load")
    with g.job.stage("rounding"):
        g.left.argmin(wish=(_waiting_time, lambda e: e.right.id), where=lambda e: e.x > 0, default=-1)
        g.edges.drop("x")
        g.right.rank("place", _wished)
        g.edges.assign(admitted=lambda e: _wished(e) & (e.place < e.right.spare))
        g.edges.drop("place")
        g.left.drop("wish")
        g.left.max(new_layer=lambda e: e.admitted * e.right.layer)
        g.edges.assign(held=lambda e: np.where(e.left.new_layer > 0, e.admitted, e.held))
        g.left.assign(layer=lambda u: np.maximum(u.layer, u.new_layer))
        g.left.drop("new_layer")
        g.edges.drop("admitted")
        _count_spare(g)


def _waiting_time(e: Any) -> Any:
    """Draw an exponential time with rate x.

    An edge then comes first at its left end with a probability proportional to x.
    """
    return -np.log1p(-e.random()) / e.x


def _wished(e: Any) -> Any:
    return e.left.wish == e.right.id
