"""Weights and balancing beside OR-Tools. Usage: python benchmarks/preferences.py [PART...]; a quarter of an hour."""

import statistics
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import measure
import mpcsim
from measure import DATA, FOUR, Gauge, instance, ours, table, timed
from mpcalloc import allocate, balance

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from helpers import best_total, scored_instance


def _compare(edges: int, epsilon: float) -> None:
    def rows(objective: str) -> Iterator[list[Any]]:
        ratios = []
        for family in FOUR:
            graph = instance(family, edges)
            weight = np.random.default_rng(3).integers(1, 1001, len(graph.left))
            peer, (size, total) = timed(best_total, *graph, weight, np.ones(graph.left.max() + 1, int), objective)
            seconds, result = timed(ours, graph, cluster, weight=weight, objective=objective, epsilon=epsilon)
            assert result.proven and (objective == "weight" or result.size <= size <= result.upper_bound)
            assert total <= result.total_bound if epsilon else total == result.total
            with Gauge() as gauge:
                epsilon and ours(graph, cluster, weight=weight, objective=objective, epsilon=epsilon)
            ratios.append(peer / seconds)
            peak = gauge.peak / len(graph.left) if epsilon else None
            yield [objective, family, peer, seconds, ratios[-1], result.summary["rounds"], peak]
        yield [objective, "geometric mean", None, None, statistics.geometric_mean(ratios), None, None]

    with mpcsim.Cluster(machines=2) as cluster:
        for gap in (0.01, 0):
            small = instance("hubs", 3000)
            ours(small, cluster, weight=np.arange(len(small.left)), epsilon=gap)
        columns = ["objective", "instance", "OR-Tools s", "ours s", "OR-Tools / ours", "rounds", "bytes an edge"]
        title = f"{edges:,} edges with weights from 1 to 1,000, {f'to a proven {epsilon:.0%}' if epsilon else 'exact'}"
        table(title, columns, (row for objective in ("weight", "size") for row in rows(objective)))


def agreement() -> None:
    cluster = mpcsim.Cluster(2, backend="inline")
    for seed in range(2000):
        (left, right, capacities, weight, demands), objective = scored_instance(seed), ("size", "weight")[seed % 2]
        size, total = best_total(left, right, capacities, weight, demands, objective)
        options = {"weight": weight, "demands": demands, "objective": objective, "cluster": cluster}
        exact, near = (allocate((left, right), capacities, epsilon=gap, **options) for gap in (0, 0.01))
        assert exact.proven and exact.total == total and (objective == "weight" or exact.size == size), seed
        assert near.proven and total <= near.total_bound and size <= near.upper_bound, seed
    print("\n2,000 instances agree with min-cost flow when exact, and lie within their certificates at 1%.")


def balancing() -> None:
    graphs: dict[str, Any] = {"geo, 1,000,000": instance("geo", 10**6)[:2]}
    graphs |= {path.name: path for path in [DATA / "out.dbpedia-occupation"] if path.exists()}
    with mpcsim.Cluster(machines=2) as cluster:
        measure.warm(cluster)
        runs = {name: timed(balance, graph, exact=True, cluster=cluster) for name, graph in graphs.items()}
    rows = [[name, r.max_load, r.lower_bound, r.summary["rounds"], seconds] for name, (seconds, r) in runs.items()]
    table("Balancing, exact", ["instance", "highest load", "lower bound", "rounds", "s"], rows)


if __name__ == "__main__":
    sizes = {"speed": lambda: _compare(3 * 10**6, 0.01), "exact": lambda: _compare(10**5, 0)}
    measure.main(sizes | {part.__name__: part for part in (agreement, balancing)})
