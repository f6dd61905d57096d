"""Each primitive against a sequential oracle, over many shapes of cluster."""

from collections import Counter, defaultdict
from itertools import combinations

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chisquare

import mpcsim
from helpers import job_on, meters


@st.composite
def keys(draw, most=400):
    """Empty, all equal, skewed, sorted, or spread over the whole range of a word."""
    rng, size = np.random.default_rng(draw(st.integers(0, 999))), draw(st.sampled_from([0, 1, 2, 7, 60, most]))
    return draw(
        st.sampled_from(
            [
                rng.zipf(1.5, size) % 50,
                np.full(size, 7),
                rng.integers(-size, size + 1, size),
                np.arange(size)[::-1] // 3,
                rng.integers(-(2**63), 2**63 - 1, size),
            ]
        )
    )


@st.composite
def shapes(draw):
    """A function from words of state to (machines, words, actors) that leaves machines half empty."""
    words, spare = draw(st.sampled_from([64, 65, 100, 300, 20_000])), draw(st.sampled_from([0, 1, 5, 90]))
    actors = draw(st.integers(1, 4))
    return lambda rows, width: (max(1, -(-rows // max(1, words // 2 // width))) + spare, words, actors)


def rows_held(job, table):
    def count(machine):
        machine.state["rows"] = len(next(iter(machine.read(table).values())))

    job.local(count)
    return job.collect("rows")


@given(keys(), shapes(), st.booleans())
def test_sort_is_stable_and_balanced(a, shape, two_keys):
    b = np.random.default_rng(0).choice([-np.inf, -1.5, -0.0, 0.0, 2.0, np.nan], len(a))
    with job_on(*shape(len(a), 3)) as job:
        table = job.load("t", a=a, b=b, index=np.arange(len(a)))
        assert mpcsim.sort(table, *(["a", "b"] if two_keys else ["a"])) == len(a)
        result, held = table.collect(), rows_held(job, "t")
    order = np.lexsort([b, a] if two_keys else [a])
    assert result["index"].tolist() == order.tolist()
    assert result["a"].tolist() == a[order].tolist()
    assert max(held) - min(held) <= 1


@pytest.mark.parametrize("dtype", [np.uint64, np.int8, np.uint32, np.float32, bool])
def test_sort_orders_every_dtype(dtype):
    values = np.random.default_rng(1).integers(-(2**63), 2**63 - 1, 5000).astype(dtype)
    with job_on(3, 8000) as job:
        table = job.load("t", x=values)
        mpcsim.sort(table, "x")
        assert np.array_equal(table.collect()["x"], np.sort(values))


@given(keys(), shapes())
def test_distinct_keeps_the_first_row_of_each_key(a, shape):
    with job_on(*shape(len(a), 2)) as job:
        table = job.load("t", a=a, index=np.arange(len(a)))
        count = mpcsim.distinct(table, "a")
        assert table.collect()["index"].tolist() == np.unique(a, return_index=True)[1].tolist()
    assert count == len(set(a))


def compose(f, g):
    """Affine maps modulo a prime: associative, and not commutative."""
    return np.stack([f[:, 0] * g[:, 0], f[:, 1] * g[:, 0] + g[:, 1]], axis=1) % 1009


def composed(maps):
    slope, shift = 1, 0
    for a, b in maps:
        slope, shift = slope * a % 1009, (shift * a + b) % 1009
    return [slope, shift]


@given(keys(), shapes())
def test_global_aggregates_and_prefix_sums(a, shape):
    a, maps = a % 1000, np.random.default_rng(2).integers(1, 1009, (len(a), 2))
    with job_on(*shape(len(a), 4)) as job:
        table = job.load("t", a=a.astype(np.int16), maps=maps)
        assert mpcsim.aggregate(table, "a") == a.sum()
        assert mpcsim.aggregate(table, op="count") == len(a)
        assert mpcsim.aggregate(table, "a", "min") == min(a, default=None)
        assert mpcsim.aggregate(table, "a", "max") == max(a, default=None)
        assert mpcsim.aggregate(table, "maps", compose) == (composed(maps) if len(a) else None)
        mpcsim.prefix_sum(table, "a", "before")
        assert table.collect()["before"].tolist() == (np.cumsum(a) - a).tolist()


@pytest.mark.parametrize("plan", [mpcsim.Runs, mpcsim.Groups])
@given(keys(), shapes(), st.sampled_from(["sum", "min", "max", "count", compose]))
def test_aggregation_by_key(plan, key, shape, op):
    rng = np.random.default_rng(3)
    value = rng.integers(1, 1009, (len(key), 2) if op is compose else len(key))
    flag = rng.random(len(key)) < 0.6
    with job_on(*shape(len(key), 14)) as job:
        table = job.load("t", key=key, value=value, flag=flag, index=np.arange(len(key)))
        groups = plan(table, "key", name="k")
        groups.reduce("value", op, "result")
        by_key = groups.collect("key", "result")
        groups.spread("result", "value")
        groups.first("flag", 3, "flag")
        rows = table.collect()
    oracle = {"sum": sum, "min": min, "max": max, "count": len, compose: composed}[op]
    expected = {k: oracle(value[key == k].tolist()) for k in sorted(set(key.tolist()))}
    assert list(zip(by_key["key"].tolist(), by_key["result"].tolist(), strict=True)) == list(expected.items())
    assert rows["value"].tolist() == [expected[k] for k in rows["key"].tolist()]
    firsts = sorted(i for k in expected for i in np.flatnonzero((key == k) & flag)[:3])
    assert sorted(rows["index"][rows["flag"]]) == firsts


@given(keys(200), keys(200), shapes(), st.booleans())
def test_search_finds_the_last_row_at_or_below(asked, held, shape, exact):
    with job_on(*shape(max(len(asked), len(held)), 12)) as job:
        queries, table = job.load("q", key=asked), job.load("t", key=held, half=np.arange(len(held)) / 2)
        mpcsim.search(queries, "key", table, "key", exact=exact, got="half")
        result = queries.collect()
    for key, found, got in zip(asked.tolist(), result["found"], result["got"], strict=True):
        below = [(k, i) for i, k in enumerate(held.tolist()) if (k == key if exact else k <= key)]
        assert (found, got) == ((True, max(below)[1] / 2) if below else (False, 0))


@pytest.mark.parametrize(("machines", "rounds"), [(5, 2), (900, 4)])
def test_an_exact_search_meets_by_hash_even_if_all_ask_for_one_key(machines, rounds):
    rng = np.random.default_rng(0)
    asked, held = np.r_[rng.zipf(1.3, 4 * machines), [7] * machines], rng.integers(200, size=300)
    with job_on(machines, 20_000) as job:
        queries, table = job.load("q", key=rng.permutation(asked)), job.load("t", key=held, place=np.arange(300))
        mpcsim.search(queries, "key", table, "key", exact=True, got="place")
        result = queries.collect()
    last = {key: place for place, key in enumerate(held.tolist())}
    assert job.rounds == rounds
    assert np.where(result["found"], result["got"], -1).tolist() == [
        last.get(key, -1) for key in result["key"].tolist()
    ]


@pytest.mark.parametrize("exact", [False, True])
def test_search_refuses_keys_that_would_be_rounded(exact):
    with pytest.raises(mpcsim.InputError, match="compare as floats"), job_on(2, 10**4) as job:
        queries, table = job.load("q", key=np.array([2**53 + 1])), job.load("t", key=np.array([2.0**53]))
        mpcsim.search(queries, "key", table, "key", exact=exact)
        queries.collect()


def test_groups_go_on_sorting_if_they_looked_too_soon(monkeypatch):
    monkeypatch.setattr("mpcsim.primitives.sort._UNLUCKY", 0)
    key = np.random.default_rng(0).integers(900, size=3000)
    with job_on(1200, 64) as job:
        groups = mpcsim.Groups(job.load("t", key=key), "key", name="k")
        groups.reduce(None, "count", "size")
        rows = groups.keys.collect()
    assert dict(zip(rows["key"].tolist(), rows["size"].tolist(), strict=True)) == Counter(key.tolist())
    assert job.audit.frame().label.str.endswith("neighbour").sum() > 1


@given(st.integers(0, 8), st.integers(1, 300))
def test_broadcast_reaches_every_machine(rows, machines):
    with job_on(machines, 64) as job:
        table = job.load("t", x=np.arange(rows), y=np.ones(rows))
        mpcsim.broadcast(table)
        assert table.collect()["x"].tolist() == list(range(rows)) * machines


def test_broadcast_and_one_machine_refuse_what_does_not_fit():
    with job_on(8, 64) as job:
        table = job.load("t", x=np.arange(17))
        assert not mpcsim.on_one_machine(table, lambda rows: rows["x"], "y")
        with pytest.raises(mpcsim.BudgetExceeded, match="at most S/4"):
            mpcsim.broadcast(table)
        small = job.load("s", x=np.arange(12))
        assert mpcsim.on_one_machine(small, lambda rows: np.cumsum(rows["x"]), "y")
        assert small.collect()["y"].tolist() == np.cumsum(np.arange(12)).tolist()


@given(keys(), shapes(), st.integers(1, 5), st.sampled_from([1, 3, 63]))
def test_sample_takes_up_to_t_of_each_group(key, shape, size, draws):
    with job_on(*shape(len(key), 7)) as job:
        table = job.load("t", key=key)
        mpcsim.sample(table, "key", size=size, draws=draws)
        rows = table.collect()
    sizes = Counter(key.tolist())
    assert rows["group_size"].tolist() == [sizes[k] for k in sorted(key.tolist())]
    for draw in range(draws):
        assert Counter(rows["key"][rows["drawn"] >> draw & 1 == 1].tolist()) == {
            k: min(size, count) for k, count in sizes.items()
        }


def test_samples_are_uniform_and_draws_independent():
    groups, members = 3000, 6
    with job_on(4000, 64, seed=11) as job:  # every group is split over machines
        table = job.load("t", key=np.repeat(np.arange(groups), members))
        mpcsim.sample(table, "key", size=2, draws=2)
        drawn = table.collect()["drawn"].reshape(groups, members)
    subsets = {pair: number for number, pair in enumerate(combinations(range(members), 2))}
    first, second = ([subsets[tuple(np.flatnonzero(row >> draw & 1))] for row in drawn] for draw in (0, 1))
    assert chisquare(np.bincount(first, minlength=15)).pvalue > 0.01
    assert chisquare(np.bincount(np.array(first) * 15 + second, minlength=225)).pvalue > 0.01


def test_bernoulli_follows_its_probabilities():
    chance = np.tile([0, 0.25, 1], 4000)
    with job_on(7, 8000) as job:
        table = job.load("t", p=chance)
        mpcsim.bernoulli(table, "p", "drawn", draws=2)
        drawn = table.collect()["drawn"]
    assert set(drawn[chance == 0]) == {0} and set(drawn[chance == 1]) == {3}
    assert chisquare(np.bincount(drawn[chance == 0.25]), np.array([9, 3, 3, 1]) * 250).pvalue > 0.01


def ball_oracle(edges, centres, radius):
    graph = nx.DiGraph(edges)
    return sorted(
        (centre, u, v, distance + 1)
        for centre in set(centres) & set(graph)
        for u, distance in nx.single_source_shortest_path_length(graph, centre, radius - 1).items()
        for v in graph[u]
    )


def gather_balls(job, edges, radius, centres=None):
    pairs = np.array(edges, np.int64).reshape(-1, 2)
    table = job.load("e", u=pairs[:, 0], v=pairs[:, 1])
    chosen = None if centres is None else job.load("c", vertex=np.array(centres, np.int64))
    balls = mpcsim.exponentiate(table, "u", "v", radius, centres=chosen)
    rows = balls.collect()
    homes = defaultdict(set)
    for centre, machine in zip(rows["centre"], np.repeat(range(job.machines), rows_held(job, "balls")), strict=True):
        homes[centre].add(machine)
    assert all(len(machines) == 1 for machines in homes.values())
    return sorted(zip(*(rows[name].tolist() for name in ("centre", "u", "v", "hop")), strict=True))


@given(
    st.sets(st.tuples(st.integers(0, 24), st.integers(0, 24)), max_size=30).map(sorted),
    st.integers(1, 7),
    st.none() | st.lists(st.integers(0, 24), max_size=6),
    st.sampled_from([(1, 10**5), (5, 10**4), (150, 256), (700, 160)]),
)
def test_balls_match_breadth_first_search(edges, radius, centres, shape):
    with job_on(*shape) as job:
        assert gather_balls(job, edges, radius, centres) == ball_oracle(
            edges, range(25) if centres is None else centres, radius
        )


@pytest.mark.long
def test_a_vertex_that_thousands_of_balls_ask_for_is_served_within_64_words():
    edges = [(leaf, 0) for leaf in range(3, 2003)] + [(0, 1), (1, 2)]
    with job_on(12_000, 64) as job:
        assert gather_balls(job, edges, 3) == ball_oracle(edges, range(2003), 3)


@pytest.mark.parametrize(
    ("machines", "words"),
    [pytest.param(200, 160, marks=pytest.mark.long), (12, 1000)],
    ids=["one ball", "the sum of the balls"],
)
def test_balls_that_cannot_fit_are_found_first_and_the_radius_given_fits(machines, words):
    edges = [(i, (i + 1) % 40) for i in range(40)]
    with job_on(machines, words) as job:
        with pytest.raises(mpcsim.BallTooLarge, match=r"radius \d+ would fit") as refusal:
            gather_balls(job, edges, 40)
        radius = refusal.value.radius
        assert gather_balls(job, edges, radius) == ball_oracle(edges, range(40), radius)
        with pytest.raises(mpcsim.BallTooLarge):
            job.table("balls").drop()
            gather_balls(job, edges, radius + 1)
    assert job.audit.faults() == []


def test_doubling_takes_rounds_logarithmic_in_the_radius():
    rounds = []
    for radius in (9, 17, 33, 65):
        with job_on(2, 10**6) as job:
            gather_balls(job, [(i, i + 1) for i in range(100)], radius)
        rounds.append(job.rounds)
    assert np.diff(rounds).max() <= rounds[0] / 2


def test_rounds_at_alpha_one_half_do_not_grow_with_the_input():
    def rounds(size):
        key = np.random.default_rng(0).zipf(1.3, size)
        with mpcsim.Cluster(alpha=0.5, backend="inline") as cluster, cluster.job(2 * size, n=size) as job:
            mpcsim.sort(job.load("t", key=key), "key")
            sorting = job.rounds
            mpcsim.Groups(job.load("t", key=key), "key", name="k").reduce(None, "count", "size")
        return np.array([sorting, job.rounds - sorting])

    assert (rounds(10**5) <= 1.25 * rounds(10**4)).all()


@pytest.mark.ray
@pytest.mark.parametrize("on_ray", [3, pytest.param(16, marks=pytest.mark.long)])
def test_sixteen_machines_agree_on_any_actors(ray_running, on_ray):
    def run(actors, backend, radius=1):
        rng = np.random.default_rng(4)
        with job_on(16, 900, actors, backend, seed=5) as job:
            table = job.load("t", u=rng.zipf(1.4, 90) % 60, v=rng.integers(0, 60, 90), x=rng.random(90))
            groups = mpcsim.Groups(table, "u", name="k")
            groups.reduce("x", "sum", "x")
            groups.spread("x")
            groups.drop()
            mpcsim.sample(table, "u", size=1)
            sampled = table.collect()
            table.drop("x", "group_size")
            balls = mpcsim.exponentiate(table, "u", "v", radius, centres=job.load("c", vertex=[1, 5, 9])).collect()
        return [column.tolist() for column in (*sampled.values(), *balls.values())], meters(job.audit)

    assert run(on_ray, "ray") == run(1, "inline")
    assert run(16, "inline", radius=3) == run(1, "inline", radius=3)


def test_few_centres_grow_a_hop_at_a_time_where_doubling_does_not_fit():
    edges = [(i, i + 1) for i in range(100)]
    with job_on(200, 72) as job:
        assert gather_balls(job, edges, 7, [0]) == ball_oracle(edges, [0], 7)
