"""The paper's algorithms, one function each, on a graph that stays on the machines between them.

Examples
--------
>>> import mpcsim
>>> from mpcalloc import paper
>>> edges = [0, 1, 1, 2], [0, 0, 1, 1]
>>> with mpcsim.Cluster(machines=2, backend="inline") as cluster, paper.distribute(edges, 1, cluster=cluster) as graph:
...     iterations = paper.proportional(graph, step=0.1, arboricity=1)
...     size = paper.round_fractions(graph)
...     proven = paper.boost(graph, epsilon=0.25)
...     paper.collect(graph).size
2
"""

from mpcalloc.paper.boosting import boost
from mpcalloc.paper.graph import Graph
from mpcalloc.paper.handles import collect, distribute
from mpcalloc.paper.phases import compressed
from mpcalloc.paper.rounding import round_fractions
from mpcalloc.paper.schedule import iterations_for, long_iterations, paper_phase
from mpcalloc.paper.stopping import proportional

__all__ = [
    "Graph",
    "boost",
    "collect",
    "compressed",
    "distribute",
    "iterations_for",
    "long_iterations",
    "paper_phase",
    "proportional",
    "round_fractions",
]
