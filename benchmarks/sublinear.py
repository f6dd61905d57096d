"""The regime S = √n. Usage: python benchmarks/sublinear.py [PART...]; all parts take half an hour."""

import runpy
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

import measure
import mpcsim
from measure import DATA, FOUR, Gauge, instance, ours, table, timed, warm
from mpcalloc import allocate

EXAMPLES = Path(__file__).parents[1] / "examples"


def _inline(**shape: Any) -> mpcsim.Cluster:
    return mpcsim.Cluster(backend="inline", **shape)


def rounds() -> None:
    def primitive(run: Callable[[mpcsim.Table], Any], key: np.ndarray) -> int:
        with _inline(words=317).job(size=200_000) as job:
            run(job.load("t", key=key, value=key))
        return job.rounds

    def lookup(pointer: np.ndarray) -> int:
        with _inline(words=100).graph(np.arange(len(pointer)), pointer, directed=True, vertices={"p": pointer}) as g:
            before = g.job.rounds
            g.vertices.lookup(x=("p", "id"), p=("p", "p"))
        return g.job.rounds - before

    def graph_layer() -> Iterator[list[Any]]:
        for name, pointer in (("random vertices", rng.integers(10_000, size=10_000)), ("one", np.zeros(10_000, int))):
            yield [f"A `lookup` of two columns, by pointers to {name}", 10_000, 100, lookup(pointer)]
        with _inline(words=100).graph([], [], vertices={"next": np.minimum(np.arange(10_000) + 1, 9999)}) as g:
            runpy.run_path(str(EXAMPLES / "list_ranking.py"))["ranks"](g)
        yield ["List ranking, with its plan", 10_000, 100, g.job.rounds]
        for n, m, budget in ((1000, 4000, {"alpha": 0.8}), (10_000, 10_000, {"words": 100})):
            u, v, weight = rng.integers(n, size=(3, m))
            with _inline(**budget).graph(u, v, n, edges={"weight": weight}) as g:
                runpy.run_path(str(EXAMPLES / "boruvka.py"))["spanning_forest"](g)
            yield [f"Borůvka on {m:,} random edges", n, g.job.words, g.job.rounds]

    def allocation(family: str) -> list[Any]:
        runs = [ours(instance(family, 200_000, shuffled), _inline(alpha=0.5)) for shuffled in (False, True)]
        return [family, *(run.summary["rounds"] for run in runs)]

    rng = np.random.default_rng(0)
    keys = rng.integers(10**9, size=10**5), rng.zipf(1.3, 10**5)
    primitives: dict[str, Callable[[mpcsim.Table], Any]] = {
        "`sort`": lambda t: mpcsim.sort(t, "key"),
        "`Groups`": lambda t: mpcsim.Groups(t, "key", name="groups"),
        "`distinct`": lambda t: mpcsim.distinct(t, "key"),
        "`sample`": lambda t: mpcsim.sample(t, "key", size=2),
        "`search`": lambda t: mpcsim.search(t, "key", t, "key"),
    }
    rows = ([name, *(primitive(run, key) for key in keys)] for name, run in primitives.items())
    table("Rounds of the primitives", ["Primitive", "Rounds on uniform keys", "Rounds on Zipf keys"], rows)
    columns = ["Family", "Rounds, edges in order", "Rounds, edges shuffled"]
    table("Rounds of an allocation", columns, map(allocation, (*FOUR, "hubs")))
    table("Rounds on the graph layer", ["Program", "n", "S", "Rounds"], graph_layer())


def breaches() -> None:
    """Run plans on machines that are as full as the primitives allow. Exceeding a budget would raise an error."""
    inputs = {
        "one giant key": np.zeros(650, int),
        "many keys just over S": np.arange(650) % 10,
        "sorted": np.arange(650),
    }
    for seed in range(1000):
        for key in inputs.values():
            with _inline(machines=82, words=64, actors=1).job(seed=seed) as job:
                mpcsim.Groups(job.load("t", key=key), "key", name="groups").reduce(None, "count", "size")
    print(f"\n1,000 seeds at S = 64 broke no budget, on: {', '.join(inputs)}.")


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
    measure.main({part.__name__: part for part in (rounds, breaches, seeds, speed)})
