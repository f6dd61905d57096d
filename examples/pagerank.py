"""PageRank. A vertex with no edge out shares its rank among all."""

import numpy as np

import mpcsim


def pagerank(g: mpcsim.graph.Graph, iterations: int = 30, damping: float = 0.85) -> np.ndarray:
    n = g.vertices.total(1)
    g.vertices.sum(degree=1, at="source")
    g.vertices.assign(rank=1 / n)
    for _ in range(iterations):
        stranded = g.vertices.total(lambda v: v.rank * (v.degree == 0))
        g.vertices.sum(inflow=lambda e: e.source.rank / e.source.degree)
        g.vertices.assign(rank=lambda v, all=stranded: (1 - damping) / n + damping * (v.inflow + all / n))
    return g.vertices.collect("rank")


if __name__ == "__main__":
    with mpcsim.Cluster(words=128, backend="inline").graph([0, 1, 2, 2], [1, 2, 0, 3], directed=True) as g:
        print(pagerank(g), g)
