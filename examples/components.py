"""Connected components, with pointer jumping. Each vertex gets the least id of its component."""

import numpy as np

import mpcsim


def components(g: mpcsim.graph.Graph) -> np.ndarray:
    g.vertices.assign(label=lambda v: v.id)
    while True:
        g.vertices.min(least=lambda e: e.source.label)
        if not g.vertices.total(lambda v: v.least < v.label):
            return g.vertices.collect("label")
        g.vertices.assign(label=lambda v: np.minimum(v.label, v.least))
        g.vertices.lookup(label=("label", "label"))


if __name__ == "__main__":
    with mpcsim.Cluster(words=128, backend="inline").graph([0, 1, 3], [1, 2, 4], n=6) as g:
        print(components(g), g)
