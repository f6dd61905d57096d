"""Scores and rules beside flow solvers. Usage: python benchmarks/preferences.py [PART...]; all parts take half an hour.

The instances whose clients agree on what is good come from `../shared/tools/scored.py`.
"""

import os
import statistics
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.io
from ortools.graph.python.min_cost_flow import SimpleMinCostFlow
from scipy.optimize import linear_sum_assignment

import measure
import mpcsim
from flow_peers import PeerRun, fastest_peer
from measure import DATA, FOUR, Gauge, instance, table, timed
from mpcalloc import allocate, balance
from mpcalloc.model.flow import FlowNetwork, Nesting
from mpcalloc.read.files import read_problem
from mpcalloc.read.flags import Flags

sys.path.append(str(DATA.parent / "tools"))
from scored import SCORED, Scored

GAP = 0.01
_GRAPHS = {"ads": "Ads", "geo": "Nearby servers", "unit": "One to one"}
_SCORES = {"ranks": "ranks", "common": "shared taste", "product": "quality × value"}
DESCRIPTIONS = {f"{graph}-{score}": f"{_GRAPHS[graph]}, {_SCORES[score]}" for graph in _GRAPHS for score in _SCORES}
DESCRIPTIONS |= {"reviewers": "Reviewers", "courses": "Courses", "depots": "Depots", "dense": "A full table"}


def scored(name: str, edges: int) -> Scored:
    return SCORED[name](edges, np.random.default_rng(1))


def uniform(family: str, edges: int) -> Scored:
    graph = instance(family, edges)
    return Scored(*graph, np.random.default_rng(3).integers(1, 1001, len(graph.left)))


def ours(graph: Scored, cluster: mpcsim.Cluster, epsilon: float, **more: Any) -> Any:
    keywords = {"weight": graph.weights, "demand": graph.demand, "epsilon": epsilon, **more}
    result = allocate((graph.left, graph.right), graph.capacities, cluster=cluster, **keywords)
    assert result.proven
    return result


def peer(graph: Scored, objective: str = "size", **rules: Any) -> tuple[float, int, int]:
    """OR-Tools' seconds, size and total, on the network of the same limits. Building that is not timed."""
    flags = Flags(graph.capacities, weight=graph.weights, demand=graph.demand, **rules)
    problem = read_problem((graph.left, graph.right), flags)
    problem = problem.distinct()
    partitions = problem.partitions()
    flow = FlowNetwork.of(partitions)
    lefts, rights = (Nesting.of(partitions, side).vertices for side in ("left", "right"))
    most = np.concatenate([*(partition.most for partition in partitions), np.ones(len(problem.left), int)])
    most[flow.arcs_of(rights)] -= rights.least
    cost = np.zeros(len(most), np.int64)
    cost[flow.edge_arcs] = -np.rint(problem.weights())
    supply = np.zeros(flow.sink + 1, np.int64)
    supply[flow.arcs_of(rights)] = -rights.least
    supply[flow.source] = lefts.most.sum()
    supply[flow.sink] = -supply.sum()

    def solve() -> tuple[int, int]:
        solver = SimpleMinCostFlow()
        arcs = solver.add_arcs_with_capacity_and_unit_cost(flow.tail, flow.head, most, cost)
        if objective == "weight":
            solver.add_arc_with_capacity_and_unit_cost(flow.source, flow.sink, int(supply[flow.source]), 0)
        solver.set_nodes_supplies(np.arange(len(supply)), supply)
        assert solver.solve_max_flow_with_min_cost() == solver.OPTIMAL
        return int(solver.flows(arcs[flow.edge_arcs]).sum()), -solver.optimal_cost()

    seconds, (size, total) = timed(solve)
    return seconds, size, total


def warm_cluster() -> mpcsim.Cluster:
    cluster = mpcsim.Cluster(machines=2)
    measure.warm(cluster)
    for epsilon in (GAP, 0):
        for graph in map(scored, ("geo-common", "courses", "dense"), [100_000] * 3):
            ours(graph, cluster, epsilon)
        ours(graph._replace(weights=graph.weights / 7), cluster, epsilon)
    return cluster


def with_means(rows: Iterator[list[Any]], *columns: int) -> Iterator[list[Any]]:
    seen = []
    for row in rows:
        seen.append(row)
        yield row
    means = {c: statistics.geometric_mean(row[c] for row in seen if row[c] is not None) for c in columns}
    yield ["geometric mean", *(means.get(column) for column in range(1, len(seen[0])))]


def rounds() -> None:
    def row(name: str) -> list[Any]:
        graph = scored(name, 200_000)
        few = ours(graph, mpcsim.Cluster(16, backend="inline"), GAP).summary
        words = max(64, int(np.ceil((few["left"] + few["right"]) ** 0.5)))
        many = (
            None
            if name == "dense"
            else ours(graph, mpcsim.Cluster(words=words, actors=1, backend="inline"), GAP).summary
        )
        return [name, few["rounds"], many and many["rounds"], many and words]

    columns = ["Instance", "Rounds on 16 machines", "Rounds at α = 0.5", "S"]
    table("200,000 edges, to a proven 1%", columns, with_means(map(row, SCORED), 1, 2))


def compared(name: str, graph: Scored, theirs: PeerRun, cluster: mpcsim.Cluster, unit: float = 1) -> list[Any]:
    """Return a table's row that compares us with a peer.

    The peer needs whole numbers, so it was given real weights rounded to this unit.
    """
    repeats = 3 if len(graph.left) < 2 * 10**6 else 1
    near, _ = timed(ours, graph, cluster, GAP, repeats=repeats)
    exact, result = timed(ours, graph, cluster, 0, repeats=repeats)
    assert result.size == theirs.size and abs(result.total / unit - theirs.total) <= (0 if unit == 1 else theirs.size)
    return [name, theirs.name, theirs.seconds, near, exact, theirs.seconds / near, theirs.seconds / exact]


COMPARED = [
    "Instance",
    "Fastest peer",
    "Peer, s",
    "Ours to 1%, s",
    "Ours exact, s",
    "Speed-up to 1%",
    "Speed-up, exact",
]


def draw_speed_ups(rows: list[list[Any]]) -> None:
    """Draw the README's chart."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 5), layout="constrained")
    plot = figure.subplots()
    places = np.arange(len(rows))
    for shift, column, label in ((-0.2, 5, "to within 1% of optimal, with a proof"), (0.2, 6, "exact")):
        bars = plot.barh(places + shift, [row[column] for row in rows], 0.4, label=label)
        plot.bar_label(bars, fmt="%.1f", padding=2, fontsize=8)
    plot.axvline(1, color="black", linestyle=":", label="as fast as the peer")
    plot.set_yticks(places, [DESCRIPTIONS[row[0]] for row in rows])
    plot.invert_yaxis()
    plot.set(
        xlabel="Speed-up over the fastest of OR-Tools and LEMON (higher is better)",
        title="One million scored edges, on two cores",
    )
    plot.legend(loc="lower right")
    figure.savefig(measure.DOCS / "images" / "speed.png", dpi=100)


def speed() -> None:
    graphs = {name: scored(name, 10**6) for name in SCORED if name != "dense"}
    peers = {name: fastest_peer(graph) for name, graph in graphs.items()}
    with warm_cluster() as cluster:
        rows = [compared(name, graph, peers[name], cluster) for name, graph in graphs.items()]
        table("A million edges", COMPARED, with_means(iter(rows), 5, 6))
        if os.environ.get("PUBLISH"):
            draw_speed_ups(rows)
        dense = scored("dense", 10**6)
        theirs = timed(linear_sum_assignment, -dense.weights.reshape(1000, 1000), repeats=5)[0]
        own = timed(ours, dense, cluster, 0, repeats=5)[0]
    table("`dense`, exact", ["SciPy, s", "Ours, s", "Speed-up"], [[theirs, own, theirs / own]])


def sizes() -> None:
    """Time against size, for one shape."""
    from matplotlib.figure import Figure

    graphs = {edges: scored("ads-common", edges) for edges in (10**4, 10**5, 10**6, 10**7)}
    peers = {edges: fastest_peer(graph) for edges, graph in graphs.items()}
    with warm_cluster() as cluster:
        rows = [compared(f"{edges:,} edges", graph, peers[edges], cluster) for edges, graph in graphs.items()]
    table("Time against size", COMPARED, rows[:2] + rows[3:])  # The part `speed` has a million edges.
    figure = Figure(figsize=(6.5, 4), layout="constrained")
    plot = figure.subplots()
    for column, label in ((2, "the fastest of OR-Tools and LEMON"), (4, "mpcalloc, exact"), (3, "mpcalloc, to 1%")):
        plot.loglog(list(graphs), [row[column] for row in rows], marker="o", label=label)
    plot.set(xlabel="Edges", ylabel="Seconds (lower is better)", title=f"{DESCRIPTIONS['ads-common']}, on two cores")
    plot.legend()
    if os.environ.get("PUBLISH"):
        figure.savefig(measure.DOCS / "images" / "sizes.png", dpi=100)


def other_weights() -> None:
    rng = np.random.default_rng(3)
    graphs = {}
    for family in ("ads", "geo"):
        graph = instance(family, 10**6)
        graphs[f"{family}, real"] = Scored(*graph, rng.random(len(graph.left))), 1e-7
        graphs[f"{family}, 0 or 1"] = Scored(*graph, rng.integers(2, size=len(graph.left))), 1
    matrix = scipy.io.mmread(DATA / "bayer10.mtx", spmatrix=False).tocsr()
    matrix.eliminate_zeros()
    graphs["bayer10.mtx"] = Scored(*matrix.tocoo().coords, np.ones(matrix.shape[1], int), matrix.data), 1e-6
    peers = {
        name: fastest_peer(graph._replace(weights=np.rint(graph.weights / unit).astype(np.int64)))
        for name, (graph, unit) in graphs.items()
    }
    with warm_cluster() as cluster:
        rows = [compared(name, graph, peers[name], cluster, unit) for name, (graph, unit) in graphs.items()]
    table("Other weights", COMPARED, rows)


def rules() -> None:
    courses = scored("courses", 10**6)
    count = len(courses.capacities)
    timetable = {
        "clashes": dict(enumerate(np.random.default_rng(5).integers(20, size=count).tolist())),
        "groups": {course: course // 4 for course in range(count)},
        "group_capacity": int(3.8 * courses.capacities[0]),
    }

    def row(name: str, graph: Scored, given: dict[str, Any]) -> list[Any]:
        seconds, size, total = peer(graph, **given)
        own, result = timed(ours, graph, cluster, GAP, repeats=3, **given)
        assert result.size <= size <= result.upper_bound and (result.size < size or total <= result.total_bound)
        return [
            name,
            result.summary["rounds"],
            ours(graph, cluster, GAP).summary["rounds"],
            seconds,
            own,
            seconds / own,
        ]

    with warm_cluster() as cluster:
        ours(scored("courses", 100_000), cluster, GAP, minimum=1, groups={0: 0, 1: 0}, group_capacity=150)
        rows = [
            row("reviewers, minimum 3", scored("reviewers", 10**6), {"minimum": 3}),
            row("courses, clashes and groups", courses, timetable),
        ]
    table(
        "Rules, to a proven 1%",
        ["Instance", "Rounds", "Rounds without rules", "OR-Tools, s", "Ours, s", "Speed-up"],
        rows,
    )


def uniform_weights() -> None:
    def row(family: str, objective: str) -> list[Any]:
        graph = uniform(family, 3 * 10**6)
        seconds = peer(graph, objective)[0]
        own, result = timed(ours, graph, cluster, GAP, objective=objective)
        return [family, seconds, own, seconds / own, result.summary["rounds"]]

    with warm_cluster() as cluster:
        for objective in ("weight", "size"):
            columns = ["Instance", "OR-Tools, s", "Ours, s", "Speed-up", "Rounds"]
            table(f"Uniform weights, objective {objective}", columns, with_means((row(f, objective) for f in FOUR), 3))


def memory() -> None:
    def row(family: str) -> list[Any]:
        graph = uniform(family, 10**7)
        with warm_cluster() as cluster, Gauge() as gauge:
            seconds = timed(ours, graph, cluster, GAP)[0]
        return [family, gauge.peak / len(graph.left), seconds]

    table(
        "Ten million edges with weights, to a proven 1%",
        ["Instance", "Peak bytes an edge", "Seconds"],
        map(row, ("ads", "unit")),
    )


def balancing() -> None:
    graphs: dict[str, Any] = {"geo, 1,000,000": instance("geo", 10**6)[:2]}
    graphs |= {path.name: path for path in [DATA / "out.dbpedia-occupation"] if path.exists()}
    with mpcsim.Cluster(machines=2) as cluster:
        measure.warm(cluster)
        runs = {name: timed(balance, graph, exact=True, cluster=cluster) for name, graph in graphs.items()}
    rows = [[name, r.max_load, r.lower_bound, r.summary["rounds"], seconds] for name, (seconds, r) in runs.items()]
    table("Balancing, exact", ["Instance", "Highest load", "Lower bound", "Rounds", "Seconds"], rows)


if __name__ == "__main__":
    parts = rounds, speed, sizes, other_weights, rules, uniform_weights, memory, balancing
    measure.main({part.__name__: part for part in parts})
