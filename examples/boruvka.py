"""Borůvka's minimum spanning forest, by the edges' column `weight`. Gives the ids of the chosen edges."""

import numpy as np

import mpcsim


def spanning_forest(g: mpcsim.graph.Graph) -> np.ndarray:
    g.vertices.assign(tree=lambda v: v.id, via=-1)
    while g.edges.total(crossing := lambda e: e.source.tree != e.target.tree):
        g.edges.keep(crossing)
        g.vertices.min(own="weight")  # each tree finds its lightest edge out, with ties broken by id
        g.vertices.share(by="tree", op="min", lightest="own")
        g.vertices.min(own="id", where=lambda e: e.weight == e.target.lightest)
        g.vertices.share(by="tree", op="min", edge="own")
        g.vertices.max(own=lambda e: e.source.tree, where=lambda e: e.id == e.target.edge, default=-1)
        g.vertices.share(by="tree", op="max", parent="own")
        g.vertices.assign(parent=lambda v: np.where(v.parent < 0, v.tree, v.parent))
        g.vertices.lookup(back=("parent", "parent"))  # of two trees that chose each other, the lower stays a root
        g.vertices.assign(tree=lambda v: np.where((v.back == v.tree) & (v.tree < v.parent), v.tree, v.parent))
        g.vertices.assign(via=lambda v: np.where((v.via < 0) & (v.tree != v.id), v.edge, v.via), back=-1)
        while g.vertices.total(lambda v: v.back != v.tree):
            g.vertices.assign(back="tree")
            g.vertices.lookup(tree=("tree", "tree"))
    via = g.vertices.collect("via")
    return via[via >= 0]
