"""The round formulas of docs/primitives.md."""

import math

import numpy as np
import pytest

import mpcsim


def sorts(d):
    return 5 * d * d + 6


FORMULAS = {
    "aggregate": (lambda t: mpcsim.aggregate(t, "key", "sum"), lambda d: d),
    "prefix_sum": (lambda t: mpcsim.prefix_sum(t, "key", "before"), lambda d: d),
    "sort": (lambda t: mpcsim.sort(t, "key"), sorts),
    "distinct": (lambda t: mpcsim.distinct(t, "key"), lambda d: sorts(d) + 6 * d),
    "search": (lambda t: mpcsim.search(t, "key", t, "key"), lambda d: sorts(d) + 6 * d),
    "sample": (lambda t: mpcsim.sample(t, "key", size=2), lambda d: sorts(d) + 6 * d),
}


@pytest.fixture(params=[(8, 4096), (200, 64), (1200, 64), (60, 256), (400, 256)], ids=str)
def shape(request):
    return request.param


@pytest.fixture(params=["even", "Zipf"])
def table(request, shape):
    (machines, words), rng = shape, np.random.default_rng(0)
    rows = machines * words // 24
    with mpcsim.Cluster(machines, words=words, backend="inline", actors=1).job() as job:
        yield job.load("t", key=rng.zipf(1.3, rows) if request.param == "Zipf" else rng.integers(10**6, size=rows))


def cost(table, run):
    """The rounds of a call, and d."""
    job, before = table.job, table.job.rounds
    run(table)
    return job.rounds - before, math.ceil(math.log(job.machines, min(job.words // 4, 128)))


@pytest.mark.parametrize("name", FORMULAS)
def test_a_primitive_keeps_its_formula(table, name):
    rounds, d = cost(table, FORMULAS[name][0])
    assert 0 < rounds <= FORMULAS[name][1](d)


def test_balance_keeps_its_formula(table):
    table.job.local(lambda machine: machine.write("t", key=machine.read("t")["key"][: machine.id % 3]))
    rounds, d = cost(table, mpcsim.balance)
    assert d < rounds <= 2 * d + 1


@pytest.mark.parametrize(("kind", "hop"), [(mpcsim.Runs, 0), (mpcsim.Groups, 1)])
def test_a_plan_keeps_its_formulas(table, kind, hop):
    plans = []
    rounds, d = cost(table, lambda t: plans.append(kind(t, "key", name="k")))
    assert rounds <= sorts(d) + 6 * d
    assert cost(table, lambda t: plans[0].reduce(None, "count", "size"))[0] <= d + hop
    assert cost(table, lambda t: plans[0].spread("size"))[0] == hop
    assert cost(table, lambda t: plans[0].first(None, 2, "kept"))[0] <= d + 2 * hop


@pytest.mark.parametrize(("machines", "words"), [(6, 10**5), (60, 10**5), (500, 400)])
@pytest.mark.parametrize("radius", [1, 4, 8])
def test_exponentiate_keeps_its_formula(machines, words, radius):
    u = np.arange(300)
    with mpcsim.Cluster(machines, words=words, backend="inline", actors=1).job() as job:
        edges = job.load("e", u=np.r_[u, np.roll(u, 1)], v=np.r_[np.roll(u, 1), u])
        rounds, d = cost(edges, lambda t: mpcsim.exponentiate(t, "u", "v", radius))
    search = 4 if words == 10**5 else sorts(d) + 6 * d
    assert rounds <= sorts(d) + 2 * (math.ceil(math.log2(radius)) + 1) * (search + 2 * d)


@pytest.mark.parametrize("skewed", [False, True])
def test_a_sort_at_the_square_root_takes_sixteen_rounds(skewed):
    rng = np.random.default_rng(0)
    key = rng.zipf(1.3, 10**5) if skewed else rng.integers(10**9, size=10**5)
    with mpcsim.Cluster(words=317, backend="inline").job(size=2 * len(key)) as job:
        table = job.load("t", key=key, place=np.arange(len(key)))
        mpcsim.sort(table, "key")
        assert job.rounds <= 16
        assert (table.collect("place")["place"] == np.argsort(key, kind="stable")).all()


@pytest.mark.parametrize("swaps", [0, 1])
def test_a_sample_that_is_in_order_is_not_taken_for_a_sorted_table(swaps):
    key = np.arange(20_000)
    key[[7, 15_000][: 2 * swaps]] = key[[15_000, 7][: 2 * swaps]]
    with mpcsim.Cluster(words=317, backend="inline").job(size=2 * len(key)) as job:
        table = job.load("t", key=key, value=key)
        mpcsim.sort(table, "key")
        assert (job.rounds <= 4) == (swaps == 0)
        assert (table.collect("value")["value"] == np.arange(len(key))).all()
