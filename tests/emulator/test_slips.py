"""A slip in the graph layer gives the right answer or an error that names it, against Python's own arithmetic."""

import operator

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mpcsim
from helpers import inline

WHOLE = st.sampled_from([0, 1, -1, 2, 3, 31, 62, 63, 64, 2**31, -(2**40), 2**62, 2**63 - 1, -(2**63)])
BINARY = [getattr(operator, name) for name in "add sub mul floordiv mod pow lshift rshift and_ xor lt eq".split()]
TREES = st.recursive(
    st.sampled_from("ab"),
    lambda tree: (
        st.tuples(st.sampled_from([operator.neg, abs]), tree) | st.tuples(st.sampled_from(BINARY), tree, tree | WHOLE)
    ),
    max_leaves=4,
)


def built(tree, row):
    if isinstance(tree, tuple):
        return tree[0](*(built(part, row) for part in tree[1:]))
    return row[tree] if isinstance(tree, str) else tree


def by_python(tree, row):
    """Raises where a value on the way is no whole number of 64 bits."""
    if not isinstance(tree, tuple):
        return built(tree, row)
    parts = [by_python(part, row) for part in tree[1:]]
    if tree[0] in (operator.pow, operator.lshift) and parts[1] > 99:
        parts[1] = 98 + parts[1] % 2
    value = tree[0](*parts)
    if not isinstance(value, int) or not -(2**63) <= value < 2**63:
        raise OverflowError
    return value


@given(st.lists(st.tuples(TREES, WHOLE, WHOLE), min_size=12, max_size=12))
def test_an_expression_is_pythons_or_is_refused_unless_its_row_is_left_out(cases):
    for tree, a, b in cases:
        try:
            expected = by_python(tree, {"a": a, "b": b})
        except (ArithmeticError, ValueError):
            expected = None
        g = inline(1).graph([0], [0], vertices={"a": [a], "b": [b]})
        try:
            g.vertices.assign(x=lambda v, tree=tree: np.where(v.id < 0, built(tree, v), 7))
        except mpcsim.InputError:  # before any round, as a constant negative power is
            assert expected is None
            continue
        assert g.vertices.collect("x").tolist() == [7]
        try:
            found = g.vertices.total(lambda v, tree=tree: built(tree, v), "max")
        except mpcsim.InputError:
            found = None
        assert found == expected, (tree, a, b)


def graph_sum(cluster, values):
    g = cluster.graph(np.arange(len(values)), np.zeros(len(values), int), directed=True, edges={"x": values})
    g.vertices.sum(s="x")
    return int(g.vertices.collect("s")[0])


def left_sum(cluster, values):
    g = cluster.bipartite(np.zeros(len(values), int), np.arange(len(values)), edges={"x": values})
    g.left.sum(s="x")
    return int(g.left.collect("s")[0])


def aggregated(cluster, values):
    with cluster.job(size=8 * len(values)) as job:
        return mpcsim.aggregate(job.load("t", x=values), "x")


def last_prefix(cluster, values):
    with cluster.job(size=8 * len(values)) as job:
        table = job.load("t", x=np.append(values, 0))
        mpcsim.prefix_sum(table, "x", "before")
        return int(table.collect()["before"][-1])


@pytest.mark.parametrize("add", [graph_sum, left_sum, aggregated, last_prefix])
@pytest.mark.parametrize("shape", [{"machines": 1}, {"machines": None, "words": 64}])
def test_a_sum_is_right_up_to_64_bits_and_refused_beyond(add, shape):
    assert add(inline(**shape), np.full(127, 2**56)) == 127 * 2**56
    for value in (2**56, 2**57, -(2**62)):
        with pytest.raises(mpcsim.InputError, match="overflows 64 bits"):
            add(inline(**shape), np.full(128, value))


def test_an_operation_that_its_column_cannot_hold_is_refused():
    with pytest.raises(mpcsim.InputError, match="cannot hold"), inline().job(size=99) as job:
        mpcsim.aggregate(job.load("t", x=np.arange(9)), "x", np.hypot)


@pytest.mark.parametrize(
    ("slip", "cause"),
    [
        (lambda g: g.edges.keep(lambda e: e.source != e.target), "its `id`"),
        (lambda g: g.edges.keep(lambda e: e.source.id < e.target), "its `id`"),
        (lambda g: g.vertices.assign(x=lambda v: 1 if v else 0), "its `id`"),
        (lambda g: g.vertices.assign(x=lambda v: np.minimum(v, 1)), "its `id`"),
        (lambda g: g.vertices.assign(x=1, where=lambda v: v.id < 2), "no option `where`"),
        (lambda g: g.vertices.sum(x=1, default=3), "no option `default`"),
        (lambda g: g.vertices.share(by="id", x=1, where=False), "no option `where`"),
        (lambda g: g.edges.keep(lambda e: ~e.source.count), "x == 0"),
        (lambda g: g.vertices.assign(x=lambda v: ~v.count & (v.id > 0)), "x == 0"),
        (lambda g: g.balls(1).vertices.sum(x=1, at="source"), "reads="),
        (lambda g: g.balls(1).vertices.total(), "copies"),
    ],
)
def test_a_slip_is_named(slip, cause):
    g = inline().graph([0, 1, 2], [1, 2, 2], directed=True, vertices={"count": [0, 1, 2]})
    with pytest.raises(mpcsim.InputError, match=cause):
        slip(g)


def test_a_flag_stays_a_flag_and_a_ufunc_of_one_has_full_precision():
    g = inline().graph([0, 1], [1, 2], directed=True)
    g.vertices.max(hit=lambda e: e.source.id == 0, default=0)
    g.vertices.assign(free=lambda v: ~v.hit, y=lambda v: np.exp(v.hit))
    assert g.vertices.collect("free").tolist() == [True, False, True]
    assert g.vertices.collect("y").tolist() == [1, np.exp(1.0), 1]


def test_a_hub_is_in_its_sides_table_once(backend):
    with mpcsim.Cluster(words=256, backend=backend) as cluster, cluster.graph([0] * 300, range(1, 301)) as g:
        assert sorted(g.vertices.table("t", v="id").collect()["v"]) == list(range(301))


def test_balls_refuse_more_sums_than_their_radius_until_the_column_is_shared():
    g = inline(4, words=10**4).graph(range(20), range(1, 21), vertices={"x": [1] * 21})
    balls = g.balls(1, "x")
    balls.vertices.sum(x=lambda e: e.source.x)
    balls.vertices.max(y=lambda e: e.source.x, default=0)
    with pytest.raises(mpcsim.InputError, match="2 sums in a row"):
        balls.push("y")
    balls.share("x")
    balls.vertices.sum(x=lambda e: e.source.x)
    balls.push("x")
    assert g.vertices.collect("x").tolist() == [2, 3, *[4] * 17, 3, 2]
