"""As many pairs as possible, and among those allocations the best total."""

import dataclasses
from typing import Any

import numpy as np

from mpcalloc.model.options import Options
from mpcalloc.paper import methods
from mpcalloc.solve.columns import Edges, Rights
from mpcalloc.solve.graph import Graph, flags_from_mates
from mpcalloc.solve.objectives.objective import Objective, keep_rules
from mpcalloc.solve.source import Source
from mpcalloc.solve.transport import counting
from mpcalloc.solve.transport.weighted import best_total
from mpcsim import Block

_SIZE_SHARE = 0.5  # of the gap, to which the size is proven before any weight is looked at


class Size(Objective):
    def solve(self, graph: Graph, source: Source[Any], options: Options) -> None:
        if not options.general:
            return methods.run(graph, options)
        facts = source.facts
        has_weights = bool(facts.score_name or facts.weighing.premium)
        wants_sweeps = options.fractional or options.method == "proportional"
        gap = _SIZE_SHARE * options.epsilon if has_weights or wants_sweeps else options.epsilon
        keep_rules(graph, source)
        if facts.has_demands or facts.has_rules:
            counting.most_pairs(graph, gap)
        else:
            with graph.job.stage("size"):
                methods.auto(graph, dataclasses.replace(options, epsilon=gap, method="auto", fractional=False))
            graph.job.compute(_flow_from_mates)
        if wants_sweeps and not has_weights:
            graph.job.compute(_weigh_alike)
        if has_weights or wants_sweeps:
            best_total(graph, facts.weighing, options, largest_first=True)

    def is_proven(self, graph: Graph, epsilon: float) -> bool:
        return graph.proves(epsilon) and (graph.totals is None or graph.totals.prove(epsilon))


def _flow_from_mates(block: Block) -> None:
    flags_from_mates(block, "flow")
    edges = Edges(block)
    rights = Rights(block)
    edges.flow = edges.flow.astype(np.int32)
    rights.size_price = rights.cut.astype(np.int32)


def _weigh_alike(block: Block) -> None:
    edges = Edges(block)
    edges.cost = np.where(edges.is_pair, -1.0, 0.0)
