"""The graph layer against NumPy, and its examples against NetworkX."""

import math
import pydoc
import re
import runpy
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mpcsim
from helpers import inline, meters
from mpcalloc.families import generate

EXAMPLES = Path(__file__).parents[2] / "examples"
FEWER = settings(max_examples=max(6, settings().max_examples // 4))
SHAPES = st.sampled_from(
    [{"machines": 1}, {"machines": 5, "actors": 2}, *({"machines": None, "words": s} for s in (64, 300))]
)


@st.composite
def graphs(draw, sizes=(0, 1, 9, 150)):
    """(u, v, n), with loops, repeats, isolated vertices, and degrees far above 64."""
    rng, m = np.random.default_rng(draw(st.integers(0, 999))), draw(st.sampled_from(sizes))
    n = draw(st.sampled_from([1, 4, m + 3]))
    return *(rng.zipf(1.6, m) % n if draw(st.booleans()) else rng.integers(n, size=m) for _ in "uv"), n


def folded(ufunc, index, values, n, start):
    ufunc.at(result := np.full(n, start), index, values)
    return result.tolist()


@given(graphs(), SHAPES, st.sampled_from(["bipartite", "directed", "undirected"]), st.booleans())
def test_every_operation_matches_numpy(graph, shape, kind, at_first):
    (u, v, n), rng = graph, np.random.default_rng(0)
    w, a, cluster = rng.integers(-9, 9, len(u)), rng.integers(n, size=n), inline(**shape)
    if kind == "bipartite":
        g, ends = cluster.bipartite(u, v, left={"a": a}, right={"a": a}, edges={"w": w}), ["left", "right"]
        side, at = g.left if at_first else g.right, None
    else:
        g, ends = (
            cluster.graph(u, v, directed=kind == "directed", vertices={"a": a}, edges={"w": w}),
            ["source", "target"],
        )
        side, at = g.vertices, "source" if at_first else None
        u, v, w = (u, v, w) if kind == "directed" else (np.r_[u, v], np.r_[v, u], np.r_[w, w])
    (own, other), (mine, far) = ((u, v), ends) if at_first else ((v, u), ends[::-1])
    with g:
        side.sum(s=lambda e: e.w * e[far].a, half=lambda e: e.w / 2, at=at)
        assert side.collect("s").tolist() == folded(np.add, own, w * a[other], n, 0)
        assert side.total(["half", 1]) == [w.sum() / 2, n] and side.total("a", "max") == a.max()
        side.drop("half")
        side.min(s=lambda e: e[far].id, where=lambda e: e.w > 0, default=lambda x: x.id + n, at=at)
        assert side.collect("s").tolist() == folded(np.minimum, own[w > 0], other[w > 0], n, np.arange(n) + n)
        side.lookup(s=("a", "a"))
        assert side.collect("s").tolist() == a[a].tolist()
        side.share(by="a", s="id")
        assert side.collect("s").tolist() == np.bincount(a, np.arange(n))[a].tolist()
        side.rank("r", lambda e: e.w > 0, at=at)
        ranks = g.edges.collect("r")
        assert all(sorted(ranks[(own == x) & (w > 0)]) == list(range(((own == x) & (w > 0)).sum())) for x in range(n))
        g.edges.keep(lambda e: (e.w + e[mine].a) % 3 > 0)
        kept = (w + a[own]) % 3 > 0
        side.max(s="w", default=-99, at=at)
        assert side.collect("s").tolist() == folded(np.maximum, own[kept], w[kept], n, -99)
        assert g.edges.collect("w").tolist() == w[kept].tolist() and g.edges.total(1) == kept.sum()
    assert g.job.audit.faults() == []


def algorithm_1(cluster, u, v, capacities):
    def factor(load, capacity):
        return np.where(load <= capacity / 1.1, 1.1, np.where(load >= capacity * 1.1, 1 / 1.1, 1.0))

    if cluster is None:
        beta = np.ones(len(capacities))
        for _ in range(6):
            beta = beta * factor(np.bincount(v, beta[v] / np.bincount(u, beta[v])[u], len(beta)), capacities)
        return beta
    with cluster, cluster.bipartite(u, v, right={"capacity": capacities}) as g:
        g.right.assign(beta=1.0)
        for _ in range(6):
            g.left.sum(total=lambda e: e.right.beta)
            g.right.sum(load=lambda e: e.right.beta / e.left.total)
            g.right.assign(beta=lambda v: v.beta * factor(v.load, v.capacity))
        return g.right.collect("beta").tolist(), g.right.collect("load").tolist(), meters(g.job.audit)


@pytest.mark.ray
def test_algorithm_1_at_alpha_one_half_matches_numpy_and_is_the_same_on_ray(ray_running):
    instance = generate("hubs", 20_000)
    on_ray = algorithm_1(mpcsim.Cluster(alpha=0.5), *instance)
    assert on_ray == algorithm_1(inline(None, alpha=0.5, actors=3), *instance)
    assert on_ray[0] == pytest.approx(algorithm_1(None, *instance), rel=1e-12)


def example(name):
    assert len((EXAMPLES / name).read_text("utf-8").splitlines()) <= 30
    return runpy.run_path(EXAMPLES / name)


def oracle(u, v, n, kind=nx.MultiGraph):
    graph = nx.empty_graph(n, kind)
    graph.add_edges_from(zip(u.tolist(), v.tolist(), strict=True))
    return graph


@FEWER
@given(graphs(), SHAPES)
def test_components_luby_and_pagerank(graph, shape):
    (u, v, n), cluster = graph, inline(**shape)
    labels = example("components.py")["components"](cluster.graph(u, v, n))
    assert all(set(labels[list(part)]) == {min(part)} for part in nx.connected_components(oracle(u, v, n)))
    chosen = example("luby.py")["independent_set"](cluster.graph(u, v, n))
    assert not (chosen[u] & chosen[v] & (u != v)).any() and nx.is_dominating_set(
        oracle(u, v, n), np.flatnonzero(chosen)
    )
    rank = example("pagerank.py")["pagerank"](cluster.graph(u, v, n, directed=True), 20, 0.5)
    assert rank == pytest.approx(list(nx.pagerank(oracle(u, v, n, nx.MultiDiGraph), 0.5, tol=1e-12).values()), abs=1e-5)


@FEWER
@given(graphs(sizes=(1, 9, 40)), SHAPES)
def test_boruvka(graph, shape):
    (u, v, n), weighted = graph, nx.MultiGraph()
    weight = np.random.default_rng(1).integers(5, size=len(u))
    chosen = example("boruvka.py")["spanning_forest"](inline(**shape).graph(u, v, n, edges={"weight": weight}))
    weighted.add_weighted_edges_from(zip(u, v, weight, strict=True))
    best = nx.minimum_spanning_tree(weighted)
    assert nx.is_forest(oracle(u[chosen], v[chosen], n)) and len(chosen) == best.size()
    assert weight[chosen].sum() == best.size("weight")


@FEWER
@given(graphs(sizes=(0, 1, 9, 40)), SHAPES, st.sampled_from(["contraction", "exponentiation"]))
def test_components_by_changing_the_graph(graph, shape, how):
    labels = example(f"components_by_{how}.py")["components"](inline(**shape).graph(*graph, room=200))
    found = {frozenset(np.flatnonzero(labels == label).tolist()) for label in labels}
    assert found == set(map(frozenset, nx.connected_components(oracle(*graph))))


@FEWER
@given(graphs(), SHAPES, st.integers(0, 3))
def test_matching_triangles_and_cores(graph, shape, k):
    simple, cluster = oracle(*graph, nx.Graph), inline(**shape)
    simple.remove_edges_from(list(nx.selfloop_edges(simple)))
    mate = example("matching_by_filtering.py")["matching"](cluster.graph(*graph))
    assert all(mate[mate[v]] == v for v in np.flatnonzero(mate >= 0))
    assert nx.is_maximal_matching(simple, {(v, int(w)) for v, w in enumerate(mate) if v < w})
    triangles = example("triangles.py")["triangles"](cluster.graph(*graph, room=100))
    assert 3 * triangles == sum(nx.triangles(simple).values())
    core = example("k_core.py")["core"](cluster.graph(*graph), k)
    assert set(np.flatnonzero(core)) == set(nx.k_core(simple, k))


@pytest.mark.parametrize("n", [1, 2, 33, 10_000])
def test_list_ranking_takes_300_rounds_at_100_words(n):
    order, successor = np.random.default_rng(0).permutation(n), np.empty(n, int)
    successor[order] = np.append(order[1:], order[-1])
    g = inline(None, words=100).graph([], [], n, vertices={"next": successor})
    assert example("list_ranking.py")["ranks"](g)[order].tolist() == list(reversed(range(n)))
    assert g.job.rounds <= 300


def test_no_example_has_a_raw_kernel():
    raw = [path for path in EXAMPLES.glob("*.py") if re.search(r"\.(compute|step|local)\(", path.read_text("utf-8"))]
    assert raw == [EXAMPLES / "skew.py"]  # which shows what the primitives avoid


SLIPS = [
    lambda v: v.a.sum(),
    lambda v: v.a - np.mean(v.a),
    lambda v: np.cumsum(v.a),
    lambda v: np.add.accumulate(v.a),
    lambda v: v.a[::-1],
    lambda v: v.a @ v.a,
    lambda v: np.arange(4)[v.id],
    lambda v: v.a + np.arange(4),
    lambda v: 1 if v.a > 0 else 0,
    lambda v: max(v.a, 0),
    lambda v: math.exp(v.a),
    lambda v: len(v.a),
    lambda v: v.a > 0 & v.a < 2.5,
    lambda v: v.missing,
    lambda v: None,
    lambda v: v,
    np.arange(4),
]


def test_a_slip_is_refused_before_any_round_and_the_job_goes_on():
    g, stash = inline(None, words=64).graph([0, 1], [1, 3], vertices={"a": [1, 2, 3, 4]}), []
    g.vertices.assign(b=lambda v: stash.append(v.a) or 1)
    rounds = g.job.rounds
    for slip in (*SLIPS, lambda v: stash[0], lambda v: v.a + stash[0]):
        with pytest.raises(mpcsim.Error):
            g.vertices.assign(c=slip)
    with pytest.raises(mpcsim.Error, match="no column 'z'; it has a, b, id"):
        g.vertices.sum(c=lambda e: e.source.z)
    assert g.job.rounds == rounds and g.vertices.total(lambda v: v.a + (v.a > 1) + (v.a > 2)) == 15
    with pytest.raises(mpcsim.InputError, match="1 pointers name no vertex"):
        g.vertices.lookup(c=("a", "a"))
    g.vertices.lookup(c=("a", "a"), default=-1)
    assert g.vertices.collect("c").tolist() == [2, 3, 4, -1]
    assert f"M = {g.job.machines}, S = 64, {g.job.rounds} rounds" in repr(g) and "vertices: 4, with a, b, c" in repr(g)
    g.close()
    with pytest.raises(mpcsim.InputError, match="closed"):
        g.vertices.total(1)


def test_an_overflow_is_refused_unless_it_is_left_out():
    g = inline().graph([0], [1], n=3)
    g.vertices.min(near=lambda e: e.source.id)
    assert g.vertices.total(lambda v: np.where(v.near < 9, v.near + 1, 0)) == 3
    with pytest.raises(mpcsim.InputError, match="overflows"):
        g.vertices.total(lambda v: np.minimum(v.near + 1, 9))


def test_a_column_is_sent_only_when_it_has_changed_and_a_dozen_fit():
    with inline(None, words=64).bipartite(np.arange(200) // 2, np.arange(200) % 150) as g:
        g.right.assign(**{f"c{i}": lambda v, i=i: v.id + i for i in range(11)})
        for _ in range(3):
            g.left.sum(s=lambda e: e.right.c1)
        g.right.assign(c1=1)
        assert g.edges.total(lambda e: e.right.c1) == 200
    assert g.job.audit.frame().label.str.endswith("spread").sum() == 2


def test_random_follows_the_vertex_and_not_the_machine():
    def draws(seed=0, **shape):
        g = inline(**shape).graph(np.zeros(300, int), np.arange(300), seed=seed)
        g.vertices.assign(a=lambda v: v.random(), b=lambda v: v.random())
        return [*g.vertices.collect("a"), *g.vertices.collect("b")]

    assert draws(machines=None, words=64) == draws() != draws(1) and len(set(draws())) == 600


@FEWER
@given(graphs(), SHAPES | st.sampled_from([{"machines": m, "words": 10**4} for m in (5, 400)]), st.integers(1, 3))
def test_a_sample_takes_so_many_of_each_group(graph, shape, size):
    u, v, n = graph
    with inline(**shape).graph(u, v, n, directed=True) as g:
        g.vertices.sample("drawn", size, by=lambda e: e.source.id % 2, draws=2, weight="weight")
        drawn, weight = g.edges.collect("drawn"), g.edges.collect("weight")
    sizes = np.bincount(group := 2 * v + u % 2, minlength=1)
    for taken in (drawn & 1, drawn >> 1):
        assert np.bincount(group, taken, 1).tolist() == np.minimum(sizes, size).tolist()
        assert np.bincount(group, taken * weight, 1) == pytest.approx(sizes)


@FEWER
@given(graphs(sizes=(9, 30)), st.sampled_from([1, 7]), st.integers(1, 4), st.booleans())
def test_sums_in_balls_take_no_round_and_equal_those_on_the_graph(graph, machines, radius, directed):
    with inline(machines, actors=1, words=10**5).graph(*graph, directed=directed) as g:
        g.vertices.assign(x=lambda v: v.id, y=lambda v: v.id)
        with g.balls(radius, "y") as balls:
            rounds = g.job.rounds
            for _ in range(radius):
                balls.vertices.sum(inflow=lambda e: e.source.y)
                balls.vertices.assign(y=lambda v: v.y + v.inflow)
            assert g.job.rounds == rounds
            balls.push("y")
        for _ in range(radius):
            g.vertices.sum(inflow=lambda e: e.source.x)
            g.vertices.assign(x=lambda v: v.x + v.inflow)
        assert g.vertices.collect("y").tolist() == g.vertices.collect("x").tolist()


def test_balls_are_gathered_only_where_asked():
    u = np.arange(60)
    with inline(7, words=10**4).graph(u, (u + 1) % 60) as g:
        g.vertices.assign(x=1, y=0)
        with g.balls(2, "x", where=lambda v: v.id % 20 == 3) as balls:
            balls.vertices.sum(x=lambda e: e.source.x)
            balls.vertices.sum(y=lambda e: e.source.x)
            balls.push("y")
        assert g.vertices.collect("y").tolist() == (4 * (u % 20 == 3)).tolist()


def test_balls_that_leave_no_room_for_their_vertices_are_refused_and_the_job_goes_on():
    with inline(7, words=2000).graph(np.arange(60), (np.arange(60) + 1) % 60) as g:
        with pytest.raises(mpcsim.BallTooLarge, match="with their vertices"):
            g.balls(2, room=500)
        with g.balls(2, room=50) as balls:
            balls.vertices.assign(**{f"c{i}": i for i in range(50)})
            assert balls.vertices.total("centre") == 60


def test_the_default_sizing_gathers_balls_of_radius_4_on_a_cycle():
    u, v = np.arange(50_000), np.roll(np.arange(50_000), 1)
    with inline(None).job(4 * len(u)) as job:
        balls = mpcsim.exponentiate(job.load("e", u=np.r_[u, v], v=np.r_[v, u]), "u", "v", 4)
        assert mpcsim.aggregate(balls, op="count") == 14 * len(u)
    with inline(None).graph(u, v) as g, g.balls(4) as balls:
        assert balls.vertices.total("centre") == len(u)


@pytest.mark.parametrize(
    ("arguments", "options"),
    [
        (([0.5], [1]), {}),
        (([0], [-1]), {}),
        (([0], [1, 2]), {}),
        (([0], [5]), {"n": 3}),
        (([0], [1]), {"edges": {"id": [1]}}),
    ],
)
def test_a_bad_graph_is_refused(arguments, options):
    with pytest.raises(mpcsim.InputError):
        inline().graph(*arguments, **options)


def test_graphs_stay_open_side_by_side_and_end_their_logs(backend, tmp_path):
    with mpcsim.Cluster(1, backend=backend) as cluster:
        first, second = cluster.graph([0], [1], log=tmp_path), cluster.graph([0, 1], [1, 2])
        assert (first.edges.total(1), second.edges.total(1)) == (2, 4)
    assert mpcsim.Audit(tmp_path).entries()[-1]["status"] == "done"


def test_sweep_gives_a_row_for_each_budget(backend, tmp_path):
    def degrees(cluster):
        g = cluster.graph(np.arange(1000), np.arange(1000) // 7)
        g.vertices.sum(degree=1)
        return g.vertices.total("degree", "max"), g.job.rounds

    frame = mpcsim.sweep(degrees, [0.3, 0.7, 1], plot=tmp_path / "plot.html", backend=backend)
    assert "at least words=" in frame.error[0] and list(frame.words) == [8, 126, 1000]
    assert list(frame.result[1:]) == [(8, rounds) for rounds in frame.rounds[1:]] and frame.rounds[1] > frame.rounds[2]
    assert (frame.total_space == frame.machines * frame.words).all() and (frame.peak_words <= frame.words).all()
    assert frame.attrs["plot"].data[0].x == (0.7, 1) and (tmp_path / "plot.html").exists()


def test_dir_and_help_show_the_api():
    assert dir(mpcsim) == sorted(mpcsim.__all__) and "exponentiate(" in pydoc.plain(pydoc.render_doc(mpcsim))
