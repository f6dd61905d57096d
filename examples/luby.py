"""Luby's maximal independent set. A vertex joins if it draws less than all its open neighbours."""

import numpy as np

import mpcsim


def independent_set(g: mpcsim.graph.Graph) -> np.ndarray:
    g.edges.keep(lambda e: e.source.id != e.target.id)
    g.vertices.assign(chosen=False, open=True)
    while g.vertices.total("open"):
        g.vertices.assign(draw=lambda v: v.random())
        g.vertices.min(rival=lambda e: e.source.draw)
        g.vertices.assign(chosen=lambda v: v.chosen | (v.open & (v.draw < v.rival)))
        g.vertices.max(covered=lambda e: e.source.chosen)
        g.vertices.assign(open=lambda v: v.open & ~v.chosen & ~v.covered)
        g.edges.keep(lambda e: e.source.open & e.target.open)
    return g.vertices.collect("chosen")


if __name__ == "__main__":
    with mpcsim.Cluster(words=128, backend="inline").graph([0, 1, 2, 3], [1, 2, 3, 4]) as g:
        print(independent_set(g), g)
