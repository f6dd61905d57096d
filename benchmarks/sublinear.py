"""The regime S = √n. Usage: python benchmarks/sublinear.py [PART...]; all parts take five minutes."""

from collections.abc import Callable
from typing import Any

import numpy as np

import measure
import mpcsim
from measure import DATA, FOUR, Gauge, instance, ours, table, timed, warm
from mpcalloc import allocate


def rounds() -> None:
    def row(records: int) -> list[Any]:
        def cost(primitive: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
            before, result = job.rounds, primitive(*arguments, **options)
            counts.append(job.rounds - before)
            return result

        key, counts = np.random.default_rng(0).zipf(1.3, records), list[int]()
        with mpcsim.Cluster(alpha=0.5, backend="inline") as cluster, cluster.job(2 * records, n=records) as job:
            cost(mpcsim.sort, job.load("t", key=key), "key")
            cost(mpcsim.aggregate, job.table("t"), "key")
            groups = cost(mpcsim.Groups, job.load("t", key=key), "key", name="groups")
            cost(groups.reduce, None, "count", "size")
        return [records, job.words, job.machines, *counts]

    columns = ["records", "S", "M", "sort", "aggregate", "plan `Groups`", "reduce by key"]
    table("Rounds at α = 0.5, on Zipf keys", columns, map(row, (10**4, 10**5, 10**6)))


def seeds() -> None:
    def row(name: str, graph: Any, capacities: Any) -> list[Any]:
        cluster = mpcsim.Cluster(alpha=0.5, backend="inline")
        runs = [allocate(graph, capacities, seed=seed, cluster=cluster) for seed in range(20)]
        assert all(run.proven and not run.audit.faults() for run in runs)
        first = runs[0].summary
        space = first["machines"] * first["words"] / (first["left"] + first["right"] + first["edges"])
        most = [max(run.summary[key] for run in runs) for key in ("rounds", "peak_words")]
        return [
            name,
            first["edges"],
            first["words"],
            first["machines"],
            space,
            *most,
            100 * (max(r.ratio for r in runs) - 1),
        ]

    graphs = {family: instance(family, 200_000) for family in (*FOUR, "hubs")}
    cases: list[Any] = [(family, graph[:2], graph.capacities) for family, graph in graphs.items()]
    cases += [(path.name, path, 1) for path in [DATA / "out.dbpedia-occupation"] if path.exists()]
    columns = ["instance", "edges", "S", "M", "M·S / (n + m)", "rounds", "peak words", "proven gap %"]
    table("Allocation at α = 0.5: the worst of 20 seeds", columns, (row(*case) for case in cases))


def speed() -> None:
    graph = instance("ads", 10**6)
    peer, _ = timed(measure.or_tools, graph, repeats=3)
    with mpcsim.Cluster(alpha=0.5) as cluster:
        warm(cluster)
        with Gauge() as gauge:
            ours(graph, cluster)
        seconds, result = timed(ours, graph, cluster, repeats=3)
    shape = [result.summary[key] for key in ("words", "machines", "rounds")]
    columns = ["S", "M", "rounds", "ours s", "OR-Tools s", "ours / OR-Tools", "all processes, GB"]
    table(
        "ads at 1,000,000 edges and α = 0.5, on Ray",
        columns,
        [[*shape, seconds, peer, seconds / peer, (gauge.idle + gauge.peak) / 1e9]],
    )


if __name__ == "__main__":
    measure.main({part.__name__: part for part in (rounds, seeds, speed)})
