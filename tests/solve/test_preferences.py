"""Weights, demands and balancing, against OR-Tools' min-cost flow and maximum flow."""

import json
import math
from collections import Counter, defaultdict

import networkx as nx
import numpy as np
import pandas
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

import mpcsim
from faulty import striking
from helpers import best_total, clusters, inline, instances, invoke, meters, optimum, scored_instance
from mpcalloc import allocate, balance
from mpcalloc.families import generate
from mpcsim.audit.log import Log


def check(result, instance, objective, epsilon):
    """Feasibility and both certificates in plain Python, and the optimum between them."""
    left, right, capacities, weight, demands = (array.tolist() for array in instance)
    weights, pairs = (
        dict(zip(zip(left, right, strict=True), weight, strict=True)),
        list(zip(result.left.tolist(), result.right.tolist(), strict=True)),
    )
    assert len(set(pairs)) == len(pairs) == result.size and result.proven and result.audit.faults() == []
    assert all(count <= demands[u] for u, count in Counter(u for u, _ in pairs).items())
    assert all(count <= capacities[v] for v, count in Counter(v for _, v in pairs).items())
    assert result.total == pytest.approx(sum(weights[pair] for pair in pairs), rel=1e-9, abs=0)
    values, outside, cut = defaultdict(list), Counter(), set(result.certificate.tolist())
    for (u, v), w in weights.items():
        values[u].append(max(0, w + result.bonus - result.prices[v]))
        outside[u] += v not in cut
    assert result.upper_bound == sum(capacities[v] for v in cut) + sum(min(demands[u], n) for u, n in outside.items())
    dual = math.fsum(
        [
            *(capacities[v] * p for v, p in result.prices.items()),
            *(x for u in values for x in sorted(values[u])[::-1][: demands[u]]),
        ]
    )
    bound, whole = dual - result.bonus * result.size, all(w % 1 == 0 for w in weight)
    assert result.total_bound == pytest.approx(math.floor(bound + 1e-6) if whole else bound, abs=1e-11 * dual)
    assert result.total_bound - result.total <= max(epsilon, 1e-9) * sum(abs(weights[pair]) for pair in pairs)
    if objective == "size":
        assert result.upper_bound <= (1 + epsilon) * result.size
    if whole and not epsilon:
        size, total = best_total(*instance, objective)
        assert result.total == total and (objective == "weight" or result.size == size)


def solve(instance, objective, epsilon, cluster):
    left, right, capacities, weight, demands = instance
    return allocate(
        (left, right), capacities, weight=weight, demands=demands, objective=objective, epsilon=epsilon, cluster=cluster
    )


OBJECTIVES = st.sampled_from(["size", "weight"])


@settings(max_examples=settings().max_examples * 2)
@given(
    st.integers(0, 10**6),
    OBJECTIVES,
    st.sampled_from([0, 0.01]),
    st.sampled_from([1, 2, 7]),
    st.sampled_from([1, 1e-12, 0.37, 1e9]),
)
def test_the_certificates_hold_and_exact_is_the_optimum(seed, objective, epsilon, machines, unit):
    left, right, capacities, weight, demands = scored_instance(seed)
    instance = left, right, capacities, weight * unit, demands
    check(solve(instance, objective, epsilon, inline(machines, actors=1)), instance, objective, epsilon)


@settings(max_examples=max(8, settings().max_examples // 3))
@given(st.integers(0, 10**6), OBJECTIVES, st.sampled_from([0, 0.05]), st.sampled_from([80, 200]))
def test_the_auction_alone_proves_it_under_a_small_budget(seed, objective, epsilon, words):
    instance = scored_instance(seed, most=60)
    check(solve(instance, objective, epsilon, inline(None, words=words)), instance, objective, epsilon)


@pytest.mark.parametrize("seed", [358, 1062, 1072, 1234])
def test_tied_clients_who_each_lack_several_seats_are_waited_for(seed):
    instance = scored_instance(seed)
    assert len(set(instance[3])) == 1 and instance[4].max() > 1
    check(solve(instance, "size", 0.01, inline(2)), instance, "size", 0.01)


@pytest.mark.long
def test_a_few_huge_weights_start_no_long_war():
    left, right, capacities = generate("geo", 20_000)
    weight = np.random.default_rng(0).lognormal(0, 2, len(left))
    instance = left, right, capacities, weight, np.ones(left.max() + 1, int)
    result = solve(instance, "size", 0.01, inline(2))
    check(result, instance, "size", 0.01)
    assert result.summary["rounds"] < 3000


@pytest.mark.long
def test_degrees_and_capacities_above_s():
    left, right, capacities = generate("hubs", 6000)
    instance = (
        left,
        right,
        capacities,
        np.random.default_rng(0).integers(1, 1001, len(left)),
        np.full(left.max() + 1, 2),
    )
    result = solve(instance, "size", 0.05, inline(None, alpha=0.6))
    check(result, instance, "size", 0.05)
    assert capacities.max() > 3 * result.summary["words"] and not result.summary["notes"]


@given(
    st.integers(0, 10**6),
    st.sampled_from([{"machines": 2}, {"machines": None, "words": 150}]),
    st.sampled_from([0, 0.1]),
)
def test_demands_without_weights(seed, shape, epsilon):
    left, right, capacities, weight, demands = scored_instance(seed, most=100)
    result = allocate((left, right), capacities, demands=demands + 1, epsilon=epsilon, cluster=inline(**shape))
    size = best_total(left, right, capacities, 0 * weight, demands + 1, "size")[0]
    assert result.size <= size <= result.upper_bound <= (1 + epsilon) * result.size and result.total is None
    assert (
        epsilon
        or sum(g.shortfall for g in result.bottlenecks)
        == np.minimum(demands + 1, np.bincount(left, minlength=len(demands))).sum() - size
    )


@given(instances(), clusters(), st.sampled_from([0, 0.3]))
def test_balance_proves_its_load(instance, shape, epsilon):
    (left, right, _), shape = instance, shape | ({"words": shape["words"] + 8} if "words" in shape else {})
    result, clients = balance((left, right), epsilon=epsilon, cluster=inline(**shape)), set(instance[0].tolist())
    assert sorted(result.left.tolist()) == sorted(clients) and set(zip(result.left, result.right, strict=True)) <= set(
        zip(left, right, strict=True)
    )
    assert (
        result.max_load == max(Counter(result.right.tolist()).values(), default=0) <= (1 + epsilon) * result.lower_bound
    )
    if clients:
        trapped = clients - set(left[~np.isin(right, result.certificate)].tolist())
        assert result.lower_bound == math.ceil(len(trapped) / len(result.certificate))
        assert optimum(left, right, result.lower_bound - 1) < len(clients)


def test_a_client_that_was_hopeless_at_one_load_bids_at_the_next():
    crowd = np.zeros(9, int)  # and 60 clients with a server each
    graph = np.arange(69), np.r_[crowd, np.arange(1, 61)]
    assert balance(graph, exact=True, cluster=inline(None, words=150)).max_load == 9


@pytest.mark.ray
@pytest.mark.long
def test_on_ray_with_a_death_as_inline_on_one_actor(ray_running, monkeypatch):
    left, right, capacities = generate("ads", 1500)
    instance = left, right, capacities, np.random.default_rng(0).random(len(left)), np.full(left.max() + 1, 2)

    def run(cluster):
        with cluster:
            results = solve(instance, "size", 0.02, cluster), balance((left, right), cluster=cluster)
        return [(result.to_frame().to_dict("list"), meters(result.audit)) for result in results]

    calm = run(inline(3, actors=1))
    monkeypatch.setattr(Log, "meters", striking("machine", {30}))
    assert run(mpcsim.Cluster(3, actors=2)) == calm


@pytest.mark.parametrize(
    ("content", "flags", "total"),
    [
        ("name,1st choice,2nd choice\nann,x,y\nbo,x,\n", {}, 3),
        ("client;server;score\nann;x;2,5\nann;y;1\nbo;x;1\n", {"weight": "score"}, 2),
        ("client;server;score\nann;x;2,5\nann;y;1\nbo;x;1\n", {"weight": "score", "objective": "weight"}, 2.5),
        ("client,server,score\nann,x,\u22125\nbo,y,$7\ncy,z,\u20131.5\n", {"weight": "score"}, 0.5),
        ("a,b,points\nx,p,3\ny,p,4\n", {"weight": "points"}, 4),
        ("a,b,c\nx,p,q\ny,p,\n", {"choices": "b,c"}, 3),
        ("client,rank,server\nann,1st,x\nann,2nd choice,y\nbo,third,x\n", {"cost": "rank"}, 5),
        (
            "reviewer,paper,bid\nann,x,Yes\nann,y,maybe\nbo,x,maybe\nbo,y,no\n",
            {"cost": "bid", "levels": "yes,maybe"},
            4,
        ),
        (",x,y\nann,0,4\nbo,1,inf\ncy,,\n", {"cost": "cells"}, 5),
        (",x,y\nann,yes,maybe\nbo,yes,no\n", {"cost": "cells", "levels": "yes,maybe"}, 3),
        ("p asn 4 2\nn 1\nn 2\na 1 3 5\na 2 4 -1\n", {"cost": "cost"}, 4),
        ("%%MatrixMarket matrix coordinate real general\n2 2 2\n1 1 1.5\n2 1 4\n", {"weight": "cells"}, 4),
        (scipy.sparse.csr_array([[1, 2], [3, 0]]), {"weight": "cells"}, 5),
        (nx.Graph([("a", "x", {"w": 2}), ("b", "x", {"w": 7})]), {"weight": "w", "left": "ab"}, 7),
        ({"a": {"x": 1, "y": 5}}, {"weight": "cells", "demand": 2}, 6),
    ],
    ids=lambda value: "",
)
def test_scores_from_every_source(tmp_path, content, flags, total):
    if isinstance(content, str):
        (tmp_path / "e").write_text(content, "utf-8")
    result = allocate(tmp_path / "e" if isinstance(content, str) else content, cluster=inline(), **flags)
    assert result.total == result.total_bound == total == result.to_frame().iloc[:, 2].sum()


@pytest.mark.parametrize(
    ("cell", "cause"),
    [("", "is missing"), ("high", "'high' is not a number"), ("inf", "'inf' is infinite")]
    + [(cell, "'.*' is not a number") for cell in ("(5)", "-$5", "5-", "- 5", "<5")],
)
def test_a_bad_weight_is_refused_with_its_line(tmp_path, cell, cause):
    (tmp_path / "e").write_text(f"client,server,score\na,x,1\nb,x,{cell}\n")
    with pytest.raises(mpcsim.InputError, match=f"line 3: the weight {cause}"):
        allocate(tmp_path / "e", weight="score", cluster=inline())


def test_ranks_given_as_weights_get_a_warning(tmp_path):
    (tmp_path / "e").write_text("student,project,rank\nann,x,1\nann,y,2\n")
    with pytest.warns(UserWarning, match="if lower is better, give `cost`"):
        assert allocate(tmp_path / "e", weight="rank", cluster=inline()).total == 2


@pytest.mark.parametrize(
    ("costs", "got"),
    [
        ((5, 10, 3), "first choice 1, second choice 1"),
        ((1, 400, 30), "first choice 1, second choice 1"),
        ((1, 3, 2), "second choice 1, third choice 1"),
    ],
)
def test_only_costs_that_look_like_ranks_are_told_as_they_stand(tmp_path, costs, got):
    (tmp_path / "e").write_text("job,worker,cost\na,x,{}\na,y,{}\nb,x,{}\n".format(*costs))
    flags = "--cost", "cost", "--backend", "inline", "--out", tmp_path / "run"
    assert f"Got: {got}." in invoke("mpcalloc", "solve", tmp_path / "e", *flags).stdout


def test_a_repeat_keeps_its_best_and_the_papers_methods_are_refused():
    with pytest.warns(UserWarning, match="repeated with another cost"):
        assert allocate(([0, 0, 0], [0, 0, 0]), cost=[5, 2, 9], cluster=inline()).total == 2
    with pytest.raises(mpcsim.InputError, match="take no weights"):
        allocate(([0], [0]), demand=2, method="paper", cluster=inline())


@pytest.mark.parametrize("sharded", [False, True])
def test_the_commands_and_verify(tmp_path, sharded):
    left, right, capacities = generate("ads", 400)
    frame = pandas.DataFrame({"left": left, "right": right, "rank": np.random.default_rng(0).integers(1, 4, len(left))})
    (tmp_path / "e").mkdir()
    for part in (0, 1) if sharded else (None,):
        (frame if part is None else frame[part::2]).to_csv(tmp_path / "e" / f"{part}.csv", index=False)
    (tmp_path / "d.csv").write_text("client,demand\n0,3\n1,0\n")
    edges, run = tmp_path / "e" if sharded else tmp_path / "e" / "None.csv", tmp_path / "run"
    flags = "--cost", "rank", "--capacity", 15, "--demand", 2, "--demands", tmp_path / "d.csv"
    done = invoke("mpcalloc", "solve", edges, *flags, "--out", run, "--backend", "inline")
    summary, demands = json.loads((run / "summary.json").read_text()), np.r_[3, 0, np.full(99, 2)]
    assert (summary["size"], -summary["total"]) == best_total(
        left, right, 0 * capacities + 15, -frame["rank"].to_numpy(), demands, "size"
    )
    assert "first choice" in done.stdout and "Most sought after" in (run / "report.html").read_text("utf-8")
    assert invoke("mpcalloc", "verify", edges, run, *flags).returncode == 0
    for name, change in (("prices", lambda cell: float(cell) + 1), ("assignment", lambda cell: int(cell) % 3 + 1)):
        path = next((run / name).iterdir()) if sharded else run / f"{name}.csv"
        text = path.read_text()
        head, first, rest = text.split("\n", 2)
        path.write_text(f"{head}\n{first.rpartition(',')[0]},{change(first.rpartition(',')[2]) * 50}\n{rest}")
        assert invoke("mpcalloc", "verify", edges, run, *flags).returncode == 1
        path.write_text(text)
    (run / "summary.json").write_text(json.dumps(summary | {"total": summary["total"] - 1}))
    assert invoke("mpcalloc", "verify", edges, run, *flags).returncode == 1
    done = invoke("mpcalloc", "balance", edges, "--out", run, "--overwrite", "--backend", "inline", "--json")
    assert invoke("mpcalloc", "verify", edges, run).returncode == 0 and not list(run.glob("prices*"))
    (run / "summary.json").write_text(json.dumps(json.loads(done.stdout) | {"max_load": 1}))
    assert invoke("mpcalloc", "verify", edges, run).returncode == 1


def test_the_real_table_of_preferences(data):
    files = data / "wpi-2019-student_preference.csv", data / "wpi-2019-project_capacity.csv"
    result = allocate(*files, matrix=True, weight="cells", no_edge=0, cluster=inline())
    assert (result.size, result.total, result.total_bound, result.warnings) == (1126, 1087.5, 1087.5, [])


def test_a_large_solve_to_within_a_gap_is_not_gathered_on_one_machine(monkeypatch):
    rng = np.random.default_rng(0)
    graph = np.arange(40_000) // 10, rng.integers(40, size=40_000)
    options = {"cost": rng.integers(1, 100, 40_000), "minimum": 50, "epsilon": 0.01, "cluster": inline(2)}

    def is_gathered():
        result = allocate(graph, 120, **options)
        assert result.proven
        return any("finished on one machine" in note for note in result.summary["notes"])

    assert is_gathered()
    for limit in ("_MOST_FOR_SPEED", "_MOST_WHEN_STALLED"):
        monkeypatch.setattr(f"mpcalloc.solve.transport.finish.{limit}", 1000)
    assert not is_gathered()
