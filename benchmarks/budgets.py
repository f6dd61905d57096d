"""Budgets, serving, replicas and a school day, each beside a peer in the same run.

python benchmarks/budgets.py days [EDGES] [SEEDS]    gaps, rounds, warm starts and serving
python benchmarks/budgets.py highs [EDGES] [SECONDS]  the time to 1%, beside HiGHS on the linear relaxation
python benchmarks/budgets.py replicas [SHARDS]        one call of `balance`, beside OR-Tools at the known load
python benchmarks/budgets.py school                   a workshop day, beside HiGHS alone
"""

import dataclasses
import sys
import time
import warnings

import numpy as np
import pandas
from ortools.graph.python.min_cost_flow import SimpleMinCostFlow
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, linprog, milp

import measure
import mpcalloc
import mpcsim
from mpcalloc import traffic


def timed(function, *arguments, **keywords):
    started = time.perf_counter()
    return function(*arguments, **keywords), time.perf_counter() - started


def print_table(title, rows):
    measure.table(title, list(rows[0]), [list(row.values()) for row in rows])


def solve(family, day, cluster, **keywords):
    keywords |= {"weight": day.weight, "use": day.use, "epsilon": 0.02 if family == "shards" else 0.01}
    return mpcalloc.allocate((day.left, day.right), day.capacities, cluster=cluster, **keywords)


def with_traffic(family, edges, seed, share):
    """Return the next day with this share of the usual clients, and the usual capacities."""
    days = [traffic.generate(family, edges, seed, day) for day in (1, 2)]
    clients = days[0].left[-1] + 1
    left = np.append(days[0].left, days[1].left + clients)
    kept = left < share * clients
    columns = (np.append(getattr(days[0], name), getattr(days[1], name))[kept] for name in ("right", "weight", "use"))
    right, weight, use = columns
    return traffic.Day(left[kept], right, days[0].capacities, weight, use)


def earned(plan, day):
    served, seconds = timed(plan.serve, (day.left, day.right), weight=day.weight, use=day.use)
    edges = np.searchsorted(day.left << 32 | day.right, served.left.to_numpy() << 32 | served.right.to_numpy())
    assert (np.bincount(day.right[edges], day.use[edges], len(day.capacities)) <= day.capacities).all()
    return day.weight[edges].sum(), (day.left[-1] + 1) / seconds


def days(edges=1e6, seeds=3):
    """Solve each family with budgets, and serve the next day from its plan.

    Each figure is the worst over the seeds. Greedy serving is a plan whose prices are all 0.
    """
    solving, serving = [], []
    with mpcsim.Cluster(16, actors=2) as cluster:
        for family in traffic.FAMILIES:
            found = []
            for seed in range(int(seeds)):
                first = solve(family, traffic.generate(family, int(edges), seed), cluster)
                plan = first.plan()
                greedy = dataclasses.replace(plan, prices=0 * plan.prices, temperature=0.0)
                own = {"gap": first.total_bound / first.total - 1, "rounds": first.summary["rounds"]}
                for share in (0.8, 1.2, 1):
                    day = with_traffic(family, int(edges), seed, share)
                    cold = solve(family, day, cluster)
                    total, own["speed"] = earned(plan, day)
                    own |= {("plan", share): total / cold.total_bound}
                    own |= {("greedy", share): earned(greedy, day)[0] / cold.total_bound}
                warm = solve(family, day, cluster, start=first)
                assert first.proven and warm.proven
                found.append(own | {"warm": warm.summary["rounds"] / cold.summary["rounds"]})
            most, least = ({key: pick(own[key] for own in found) for key in found[0]} for pick in (max, min))
            solving.append(
                {"Family": family, "Proven gap": f"{most['gap']:.2%}", "Rounds": most["rounds"]}
                | {"Rounds with `--start`, over those without": f"{most['warm']:.2f}"}
                | {"Million clients served a second": f"{least['speed'] / 1e6:.1f}"}
            )
            serving.append(
                {"Family": family}
                | {
                    title: f"{least['plan', share]:.1%} ({least['greedy', share]:.1%})"
                    for title, share in (("Usual traffic", 1), ("20% more", 1.2), ("20% less", 0.8))
                }
            )
    print_table("Budgets", solving)
    print_table("Serving", serving)


def highs(edges=1e6, seconds=60):
    rows = []
    with mpcsim.Cluster(2) as cluster:
        for family in traffic.FAMILIES:
            day = traffic.generate(family, int(edges))
            solve(family, day, cluster)
            _, ours = timed(solve, family, day, cluster)
            columns = np.arange(len(day.left))
            blocks = [
                sparse.csr_array(own)
                for own in ((0 * columns + 1, (day.left, columns)), (day.use, (day.right, columns)))
            ]
            most = np.append(np.ones(blocks[0].shape[0]), day.capacities[: blocks[1].shape[0]])
            found, theirs = timed(
                linprog, -day.weight, sparse.vstack(blocks), most, options={"time_limit": float(seconds)}
            )
            over = "" if found.status == 0 else "over "
            rows.append(
                {"Family": family, "mpcalloc, seconds": f"{ours:.2f}", "HiGHS, seconds": f"{over}{theirs:.0f}"}
                | {"Speed-up": f"{over}{theirs / ours:.0f}"}
            )
    print_table("Budgets beside HiGHS", rows)


def by_or_tools(edges, rack, load, earlier):
    """Return the pairs and the kept pairs of a maximum flow of least cost, and the seconds of the solve alone."""
    left, right = edges.left.to_numpy(), edges.right.to_numpy()
    shards, servers = left.max() + 1, len(rack)
    keys, part = np.unique(left * servers + rack[right], return_inverse=True)
    parts = shards + servers + np.arange(len(keys))
    is_kept = np.isin(left * servers + right, earlier.left * servers + earlier.right)
    flow = SimpleMinCostFlow()
    flow.add_arcs_with_capacity_and_unit_cost(keys // servers, parts, 0 * parts + 1, 0 * parts)
    flow.add_arcs_with_capacity_and_unit_cost(parts[part], shards + right, 0 * left + 1, 1 - is_kept)
    flow.set_nodes_supplies(np.arange(shards + servers), np.repeat([3, -load], [shards, servers]))
    status, seconds = timed(flow.solve_max_flow_with_min_cost)
    assert status == flow.OPTIMAL
    return flow.maximum_flow(), flow.maximum_flow() - flow.optimal_cost(), seconds


def replicas(shards=200_000):
    """Time the placing of replicas after a loss of servers.

    Each shard may use five to eight servers, and 5% of the servers are lost.
    """
    rng = np.random.default_rng(0)
    servers = int(shards) // 100
    left = np.arange(int(shards)).repeat(rng.integers(5, 9, int(shards)))
    edges = pandas.DataFrame({"left": left, "right": rng.integers(servers, size=len(left))}).drop_duplicates()
    rack = np.arange(servers) % 20
    rest = edges[edges.right >= servers // 20]
    with mpcsim.Cluster(2) as cluster, warnings.catch_warnings(action="ignore"):
        rules = {"demand": 3, "clashes": dict(enumerate(rack.tolist())), "cluster": cluster, "exact": True}
        before = mpcalloc.balance(edges, **rules)
        mpcalloc.balance(rest[:100_000], previous=before.to_frame()[:40_000], **rules)  # to load the kernels
        after, ours = timed(mpcalloc.balance, rest, previous=before, **rules)
    size, kept, theirs = by_or_tools(rest, rack, after.max_load, before)
    assert (size, kept) == (after.size, after.kept)
    print_table(
        "Replicas",
        [{"Edges": f"{len(rest):,}", "mpcalloc, seconds": f"{ours:.1f}", "OR-Tools, seconds": f"{theirs:.1f}"}],
    )


def by_highs(edges, minimum, capacity):
    """Find the most pairs, and then the least cost, with one integer program."""
    columns = np.arange(len(edges))

    def sums(keys):
        rows = np.unique(keys, return_inverse=True)[1]
        return sparse.csr_array((np.ones(len(rows)), (rows, columns)))

    loads = sums(edges.right)
    count = loads.shape[0]
    own = sparse.vstack([sums(edges.left * 100 + edges.right // 10), sums(edges.left * 100 + edges.right % 10)])
    constraints = [
        LinearConstraint(sparse.hstack([own, sparse.csr_array((own.shape[0], count))]), 0, 1),
        LinearConstraint(sparse.hstack([loads, -sparse.diags_array(minimum * 1.0)]), 0, np.inf),
        LinearConstraint(sparse.hstack([loads, -sparse.diags_array(capacity * 1.0)]), -np.inf, 0),
    ]
    cost = np.append(edges.cost - edges.cost.sum() - 1, np.zeros(count))
    found = milp(cost, constraints=constraints, integrality=1, bounds=Bounds(0, 1), options={"mip_rel_gap": 0})
    chosen = found.x[: len(edges)] > 0.5
    return chosen.sum(), edges.cost[chosen].sum()


def school(seeds=3):
    """Time a school day beside HiGHS.

    600 pupils rank six of ten topics. Each topic is a workshop in each of three sessions, and may be cancelled.
    """
    rows = []
    for seed in range(int(seeds)):
        rng = np.random.default_rng(seed)
        taste = np.log(1 / np.arange(1, 11) ** 1.2) + rng.gumbel(size=(600, 10))
        topic = np.argsort(-taste, axis=1)[:, :6]
        pupil, rank, session = np.indices((600, 6, 3)).reshape(3, -1)
        edges = pandas.DataFrame({"left": pupil, "right": 10 * session + topic[pupil, rank], "cost": rank + 1})
        minimum, capacity = np.full(30, 35), rng.integers(60, 110, 30)
        periods = [(each, label) for each in range(30) for label in (f"session {each // 10}", f"topic {each % 10}")]
        rules = {"demand": 3, "minimums": minimum, "closable": True, "clashes": periods, "time_limit": 600}
        result, ours = timed(mpcalloc.allocate, edges, capacity, cost="cost", **rules)
        figures, theirs = timed(by_highs, edges, minimum, capacity)
        assert result.proven and figures == (result.size, result.total)
        rows.append(
            {"Seed": seed, "Cancelled": len(result.closed), "mpcalloc, seconds": f"{ours:.1f}"}
            | {"HiGHS alone, seconds": f"{theirs:.1f}"}
        )
    print_table("A school day", rows)


if __name__ == "__main__":
    PARTS = {part.__name__: part for part in (days, highs, replicas, school)}
    if len(sys.argv) < 2 or sys.argv[1] not in PARTS:
        sys.exit(__doc__)
    PARTS[sys.argv[1]](*map(float, sys.argv[2:]))
