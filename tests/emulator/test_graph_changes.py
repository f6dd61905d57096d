"""Pointers, contraction, new edges, pairs and parts, against plain Python."""

import itertools
import re
from collections import defaultdict

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from test_graph import FEWER, SHAPES, graphs

import mpcsim
from helpers import inline, meters
from mpcsim.primitives import pointers

DTYPES = st.sampled_from([np.int8, np.int64, np.uint64, np.float32, np.float64, bool])


def rows_of(u, v, directed, *columns):
    """(id, source, target, columns...) for each row, in the order of `collect`."""
    rows = list(zip(range(len(u)), u.tolist(), v.tolist(), *(c.tolist() for c in columns), strict=True))
    return rows if directed else rows + [(i, b, a, *rest) for i, a, b, *rest in rows]


def edges_of(g, *names):
    g.edges.assign(own="id", tail=lambda e: e.source.id, head=lambda e: e.target.id)
    rows = zip(*(g.edges.collect(name).tolist() for name in ("own", "tail", "head", *names)), strict=True)
    g.edges.drop("own", "tail", "head")
    return list(rows)


@FEWER
@given(graphs(), SHAPES, DTYPES, DTYPES)
def test_argmin_and_argmax_break_ties_by_the_least_value(graph, shape, key_type, value_type):
    (u, v, n), rng = graph, np.random.default_rng(0)
    key, value = (rng.integers(-3, 3, len(u)).astype(dtype) for dtype in (key_type, value_type))
    with inline(**shape).graph(u, v, n, directed=True, edges={"key": key, "value": value}) as g:
        g.vertices.argmin(low=("key", "value"), where=lambda e: e.id % 5 > 0, default=1)
        g.vertices.argmax(high=("key", "value"), default=1, at="source")
        low, high = g.vertices.collect("low").tolist(), g.vertices.collect("high").tolist()
    rows = rows_of(u, v, True, key, value)
    assert low == [min(((k, x) for i, _, b, k, x in rows if b == w and i % 5), default=(0, 1))[1] for w in range(n)]
    assert high == [min(((-k, x) for _, a, _, k, x in rows if a == w), default=(0, 1))[1] for w in range(n)]


def test_a_key_of_nan_loses():
    g = inline().graph([0, 1, 2], [3, 3, 3], directed=True, edges={"key": [np.nan, 1, 2]})
    g.vertices.argmin(low=("key", "id"))
    g.vertices.argmax(high=("key", "id"))
    assert (g.vertices.collect("low")[3], g.vertices.collect("high")[3]) == (1, 2)


@FEWER
@given(
    st.sampled_from([1, 40, 700, 2500]), st.sampled_from([64, 100, 400, 5000]), DTYPES, st.sampled_from([1, 9, 10**6])
)
def test_lookup_and_share_match_numpy(n, words, dtype, targets):
    rng = np.random.default_rng(n)
    pointer, a, b = rng.integers(min(targets, n), size=n), rng.integers(-9, 9, n).astype(dtype), rng.integers(9, size=n)
    ends = np.zeros(n // 20, int), rng.integers(n, size=n // 20)
    with inline(None, words=words).graph(*ends, n, vertices={"p": pointer, "a": a, "b": b}) as g:
        g.vertices.lookup(a=("p", "a"), x=("p", "b"), y=(lambda v: n - 1 - v.id, "a"))
        assert [g.vertices.collect(c).tolist() for c in "axy"] == [
            x.tolist() for x in (a[pointer], b[pointer], a[::-1])
        ]
        g.vertices.lookup(x=(lambda v: v.p - 1, "b"), default=-5)
        assert g.vertices.collect("x").tolist() == np.where(pointer > 0, b[pointer - 1], -5).tolist()
        for key in ("p", lambda v: v.p - 1, lambda v: v.p / 4):
            g.vertices.share(by=key, x="b", y=lambda v: v.b / 2)
            assert g.vertices.collect("x").tolist() == np.bincount(pointer, b)[pointer].tolist()
            assert g.vertices.collect("y").tolist() == np.bincount(pointer, b / 2)[pointer].tolist()
        g.vertices.assign(a=lambda v: v.b.astype(dtype))
        g.vertices.share(by="p", op="max", x="a")
        np.maximum.at(most := np.zeros(n, dtype), pointer, b.astype(dtype))
        assert g.vertices.collect("x").tolist() == most[pointer].tolist()
    assert g.job.audit.faults() == []


def test_a_lookup_reads_the_other_side():
    u, wanted = np.arange(600), np.arange(600) * 7 % 50
    with inline(None, words=100).bipartite(u, u % 50, left={"p": wanted}, right={"a": np.arange(50) ** 2}) as g:
        g.left.lookup(of=g.right, a=("p", "a"))
        assert g.left.collect("a").tolist() == (wanted**2).tolist()
        g.right.lookup(of=g.left, p=(lambda v: 12 * v.id, "p"))
        assert g.right.collect("p").tolist() == wanted[::12].tolist()


@pytest.mark.parametrize("targets", [1, 10_000])
def test_a_lookup_of_two_columns_takes_16_rounds_at_ten_thousand_vertices_and_100_words(targets):
    own, pointer = np.arange(10_000), np.random.default_rng(0).integers(targets, size=10_000)
    with inline(None, words=100).graph(own, pointer, directed=True, vertices={"p": pointer}) as g:
        before = g.job.rounds
        g.vertices.lookup(p=("p", "p"), x=("p", "id"))
        assert g.job.rounds - before <= 16 and not g.job.audit.frame().label[before:].str.contains("sort").any()
        assert g.vertices.collect("p").tolist() == pointer[pointer].tolist()


def test_no_route_is_planned_whose_risk_is_too_high():
    with inline(2, words=64).job() as job:
        assert pointers.plan(job, 4, 4, 10**5, 4, 40, 0) is None
        assert pointers.plan(job, 1, 1, 10**5, 1, 3, 0) is None
        assert pointers.plan(job, 1, 1, 10**5, 1, 40, 0)


@FEWER
@given(graphs(), SHAPES, st.booleans(), st.sampled_from(["min", "max"]))
def test_contraction_merges_parallel_edges_and_keeps_the_vertices(graph, shape, directed, op):
    (u, v, n), rng = graph, np.random.default_rng(0)
    by, flag, w, tag = rng.integers(min(n, 6), size=n), rng.random(len(u)) < 0.5, rng.integers(3, size=len(u)), u / 2
    columns = {"flag": flag, "w": w.astype(np.int16), "tag": tag}
    merged = defaultdict(list)
    for i, a, b, *rest in rows_of(u, v, directed, flag, w, tag):
        merged[by[a], by[b]] += [(i, *rest)] * int(by[a] != by[b])
    expected = []
    for (a, b), rows in filter(lambda item: item[1], merged.items()):
        i, _, weight, kept = min(rows, key=lambda row: (row[2] if op == "min" else -row[2], row[0]))
        expected.append((i, a, b, sum(row[1] for row in rows), weight, kept))
    vertices = {"by": by, "mark": (np.arange(n) / 2).astype(np.float32)}
    with inline(**shape).graph(u, v, n, directed=directed, vertices=vertices, edges=columns) as g:
        g.contract("by", flag="sum", w=op)
        assert sorted(edges_of(g, "flag", "w", "tag")) == sorted(expected)
        g.contract(by="id")
        g.vertices.sum(near=lambda e: e.source.mark)
        assert g.vertices.collect("near").tolist() == [sum(r[1] / 2 for r in expected if r[2] == x) for x in range(n)]
    assert g.job.audit.faults() == []


@FEWER
@given(graphs(), SHAPES, st.booleans())
def test_new_edges_have_new_ids_and_copied_columns(graph, shape, directed):
    (u, v, n), rng = graph, np.random.default_rng(0)
    p, w = rng.integers(n, size=n), rng.integers(9, size=len(u))
    old = rows_of(u, v, directed, w)
    new = [(a, int(p[b]), x) for i, a, b, x in old if x > i % 4]
    with inline(**shape).graph(u, v, n, directed=directed, vertices={"p": p}, edges={"w": w}, room=60) as g:
        g.edges.add(source=lambda e: e.source.id, target=lambda e: e.target.p, where=lambda e: e.w > e.id % 4)
        rows = edges_of(g, "w")
        assert g.vertices.collect("p").tolist() == p.tolist()
    assert [row for row in rows if row[0] < len(u)] == old
    added = [row for row in rows if row[0] >= len(u)]
    assert [row[0] for row in added[: len(new)]] == list(range(len(u), len(u) + len(new)))
    assert sorted(row[1:] for row in added[: len(new)]) == sorted(new)
    assert added[len(new) :] == ([] if directed else [(i, b, a, x) for i, a, b, x in added[: len(new)]])


@pytest.mark.parametrize("words", [64, 300])
def test_a_lack_of_room_names_the_room_that_is_enough(words):
    def grow(room):
        g = inline(None, words=words).graph(np.zeros(60, int), np.arange(60), room=room)
        try:
            g.edges.add(source=lambda e: e.source.id, target=0)
        except mpcsim.BudgetExceeded as error:
            assert g.edges.total(1) == 120
            return grow(int(re.search(r"room=(\d+)", str(error))[1])) if not room else None
        return room, g.edges.total(1)

    room, rows = grow(0)
    assert room > 0 and rows == 360


@FEWER
@given(graphs(sizes=(0, 1, 9, 40)), SHAPES, st.sampled_from([None, "source"]))
def test_pairs_are_those_of_each_vertexs_edges(graph, shape, at):
    (u, v, n), w = graph, np.arange(len(graph[0])) / 2
    with inline(**shape).graph(u, v, n, directed=True, vertices={"x": np.arange(n) + 5}, edges={"w": w}, room=900) as g:
        columns = {"first": lambda a, b: a.id, "mixed": lambda a, b: a.source.x + b.w}
        rows = g.vertices.pairs("pairs", where=lambda e: e.id != 1, at=at, **columns).collect()
    own = u if at else v
    pairs = [(i, j) for i, j in itertools.combinations(range(len(u)), 2) if own[i] == own[j] and 1 not in (i, j)]
    assert sorted(zip(rows["first"], rows["mixed"], strict=True)) == sorted((i, u[i] + 5 + w[j]) for i, j in pairs)


def test_too_many_pairs_are_refused_with_the_room_that_they_need():
    def count(room):
        g = inline(None, words=64).graph(np.arange(40), np.zeros(40, int), directed=True, room=room)
        return mpcsim.aggregate(g.vertices.pairs("pairs", x=lambda a, b: a.id + b.id), op="count")

    with pytest.raises(mpcsim.BudgetExceeded, match=r"780 pairs.*room=\d+") as refusal:
        count(0)
    assert count(int(re.search(r"room=(\d+)", str(refusal.value))[1])) == 780


@FEWER
@given(graphs(), SHAPES)
def test_each_part_is_solved_whole_and_in_order(graph, shape):
    u, v, n = graph
    with inline(**shape).graph(u, v, n, directed=True) as g:
        options = {"part": lambda e: e.id % 13 / 2, "where": lambda e: e.id != 3, "default": -1.0}
        g.edges.solve("sums", lambda part: np.cumsum(part["x"]) / 2, x=lambda e: e.source.id, **options)
        sums = g.edges.collect("sums").tolist()
    chosen = np.arange(len(u)) != 3
    assert sums == [(u * chosen)[i % 13 : i + 1 : 13].sum() / 2 if chosen[i] else -1 for i in range(len(u))]


def test_slips_in_changing_a_graph_are_refused():
    g = inline(None, words=64).graph(np.arange(99), np.arange(99) + 1, edges={"w": np.arange(99)})
    for slip, match in (
        (lambda: g.contract("id", weight="min"), "no column 'weight'"),
        (lambda: g.contract("id", w="mean"), "'sum', 'min' or 'max'"),
        (lambda: g.contract(lambda v: v.id / 2), "whole number"),
        (lambda: g.edges.add(source=0, target=lambda e: e.target.id + 1), "1 new edges have an end that is no vertex"),
        (lambda: g.edges.solve("x", lambda part: part["w"], w="w"), "a part of 198 edges"),
        (lambda: g.edges.solve("x", lambda part: part["w"], by="id", w="w"), "given by `part=`"),
        (lambda: g.edges.solve("x", np.arange(99).take, part="id", w="w"), "captures"),
        (lambda: g.vertices.argmin(x="w"), r"name=\(key, value\)"),
        (lambda: g.vertices.pairs("t", x="w"), "function of two edges"),
        (lambda: inline().bipartite([0], [0]).edges.add(source=0, target=0), "not on two sides"),
    ):
        with pytest.raises(mpcsim.Error, match=match):
            slip()
    assert g.edges.total(1) == 198
    with pytest.raises(mpcsim.InputError, match="`default` of that kind"):
        g.edges.solve("x", lambda part: part["w"] / 2, part="id", w="w")
    with pytest.raises(mpcsim.InputError, match="takes the id of a vertex"):
        inline().graph([0], [1]).contract(-1)


@pytest.mark.ray
def test_the_changes_are_the_same_on_ray(ray_running):
    def run(cluster):
        with cluster, cluster.graph(np.arange(300), np.arange(300) // 7, room=200) as g:
            g.vertices.argmax(p=("id", lambda e: e.source.id), default=0)
            g.vertices.lookup(p=("p", "p"))
            g.vertices.share(by="p", x="id")
            g.edges.add(source=lambda e: e.source.p, target=lambda e: e.target.id)
            g.contract(lambda v: v.id // 2)
            g.edges.solve("rank", lambda part: np.argsort(part["x"]), part=lambda e: e.id % 99, x=lambda e: e.source.x)
            pairs = g.vertices.pairs("pairs", where=lambda e: e.id < 300, x=lambda a, b: a.rank - b.rank)
            return edges_of(g, "rank"), pairs.collect()["x"].tolist(), meters(g.job.audit)

    assert run(mpcsim.Cluster(words=400)) == run(inline(None, words=400, actors=3))


@pytest.mark.parametrize(("value", "default"), [(np.uint64(2**63), 0), (1e300, np.float32(0))])
def test_a_result_that_its_column_cannot_hold_is_refused(value, default):
    g = inline().graph([0], [1], directed=True)
    with pytest.raises(mpcsim.InputError, match="cannot hold"):
        g.edges.solve("x", lambda part: np.array([value]), default=default, own="id")
