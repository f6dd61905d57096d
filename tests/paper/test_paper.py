"""The paper's algorithms against sequential references, and its claims as properties."""

import math
from collections import defaultdict
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mpcsim
from helpers import check_answer, clusters, inline, instances, optimum
from mpcalloc import allocate, paper
from mpcalloc.families import generate
from mpcalloc.read.files import read_problem
from mpcalloc.read.flags import Flags
from mpcalloc.solve import sizing

SMALL = instances(sizes=(1, 3, 12, 60))
STEPS = st.sampled_from([0.25, 0.125])
FEWER = settings(max_examples=max(8, settings().max_examples // 3))


def reference(instance, step, iterations, k=lambda v, r: 1, number=Fraction, estimate=lambda r, level: None):
    """Algorithms 1 and 3 as printed. `estimate` may replace an iteration's loads, as in Algorithm 2."""
    left, right, capacities = (np.asarray(array).tolist() for array in instance)
    edges, step = sorted({(u, v) for u, v in zip(left, right, strict=True) if capacities[v]}), number(step)
    level = {v: 0 for _, v in edges}
    for r in range(1, iterations + 1):
        beta, beta_of_left, load = {v: (1 + step) ** level[v] for v in level}, defaultdict(int), defaultdict(int)
        for u, v in edges:
            beta_of_left[u] += beta[v]
        x = {(u, v): beta[v] / beta_of_left[u] for u, v in edges}
        for (_, v), share in x.items():
            load[v] += share
        for v, alloc in (estimate(r, level) or load).items():
            slack, tie = 1 + number(k(v, r)) * step, 1 if number is Fraction else 1 + 1e-11
            level[v] += (alloc <= capacities[v] / slack * tie) - (alloc * tie >= capacities[v] * slack)
    return {(u, v): float(share * min(1, capacities[v] / load[v])) for (u, v), share in x.items()}, level


def run(algorithm, instance, shape, step, sized_for=1, **options):
    """The fractions by edge, the levels and loads by right vertex, τ, and the result."""
    with paper.distribute(instance[:2], instance[2], cluster=inline(**shape), phase_length=sized_for) as graph:
        iterations = algorithm(graph, step, **options)
        rights = graph.by_right.collect("right", "capacity", "level", "load")
        result = paper.collect(graph)
    check_answer(result, *instance)
    x = dict(zip(zip(result.left.tolist(), result.right.tolist(), strict=True), result.fraction, strict=True))
    return x, {name: column[rights["capacity"] > 0] for name, column in rights.items()}, iterations, result


def assert_same(ran, expected):
    x, rights, _, _ = ran
    assert x == pytest.approx(expected[0], rel=1e-9)
    assert dict(zip(rights["right"].tolist(), rights["level"].tolist(), strict=True)) == expected[1]


def degeneracy(instance):
    """At least the arboricity."""
    return max(nx.core_number(nx.Graph([(u, ~v) for u, v in zip(*instance[:2], strict=True)])).values())


def random_k(vertices, iteration):
    return 4.0 ** ((vertices * 7 + iteration * 3) % 5 / 2 - 1)


def roomy_enough():
    return clusters().filter(lambda shape: shape.get("words") != 64)


@given(SMALL, roomy_enough(), STEPS, st.integers(1, 8), st.booleans())
def test_algorithms_1_and_3_match_the_pseudocode_in_exact_arithmetic(instance, shape, step, iterations, loose):
    ran = run(paper.proportional, instance, shape, step, iterations=iterations, looseness=random_k if loose else None)
    assert_same(ran, reference(instance, step, iterations, *[random_k] * loose))


def test_algorithm_1_matches_at_alpha_one_half():
    instance = generate("hubs", 30_000)
    ran = run(paper.proportional, instance, {"machines": None, "alpha": 0.5}, 0.25, iterations=6)
    assert_same(ran, reference(instance, 0.25, 6, number=float))
    assert np.bincount(instance.right).max() > 50 * ran[3].summary["words"]


@FEWER
@given(SMALL, st.sampled_from([1, 3, 20]), st.integers(1, 9), st.integers(1, 4))
def test_algorithm_2_with_every_neighbour_sampled_is_algorithm_1(instance, machines, iterations, length):
    shape = {"machines": machines, "words": 10**6, "actors": min(machines, 2)}
    ran = run(paper.compressed, instance, shape, 0.25, iterations=iterations, phase_length=length, samples=999)
    assert_same(ran, reference(instance, 0.25, iterations))


@FEWER
@given(instances(sizes=(12, 60, 150)), st.sampled_from([2, 9]), st.integers(1, 3), st.integers(1, 2))
def test_algorithm_2_equals_a_sequential_run_on_its_own_samples(instance, machines, length, t):  # noqa: C901
    left, right, capacities = instance
    edges = {(u, v) for u, v in zip(left.tolist(), right.tolist(), strict=True) if capacities[v]}
    draws = []  # for each iteration: is it the first of its phase, and (reader, read, weight)

    def observe(table, iterations):
        rows = table.collect()
        for draw in range(iterations):
            drawn = rows["drawn"] >> draw & 1 == 1
            draws.append(
                (draw == 0, list(zip(*(rows[c][drawn].tolist() for c in ("reader", "read", "weight")), strict=True)))
            )

    def check_groups(reads, level):
        """Each vertex took min(t, size) of each of its groups, and scaled them by that group's size."""
        beta, groups, taken = defaultdict(float), defaultdict(set), defaultdict(list)
        for u, v in edges:
            beta[u] += 1.25 ** level[v]

        def group(w):
            return math.ceil(math.log(beta[w // 2], 1.25) - 1e-9) if w % 2 else level[w // 2]

        for u, v in edges:
            groups[2 * u + 1, group(2 * v)].add(2 * v)
            groups[2 * v, group(2 * u + 1)].add(2 * u + 1)
        for reader, read, weight in reads:
            assert read in groups[reader, group(read)]
            taken[reader, group(read)].append(weight)
        assert taken == {key: [max(1, len(members) / t)] * min(t, len(members)) for key, members in groups.items()}

    settled = []

    def exact_load(v, level, gain=1):
        """If every other β is divided by `gain`."""
        others = defaultdict(float)
        for u, w in edges:
            others[u] += 1.25 ** (level[w] - level[v]) / gain * (w != v)
        return sum(1 / (1 + others[u]) for u, w in edges if w == v)

    def is_settled(v, level, iterations):
        gain = 1.25 ** (2 * iterations - 2)
        loads = exact_load(v, level, 1 / gain) * (1 - 1e-9), exact_load(v, level, gain) * (1 + 1e-9)
        return len({(load * 1.25 <= capacities[v], load >= int(capacities[v]) * 1.25) for load in loads}) == 1

    def estimate(r, level):
        if r > len(draws):  # the last iteration is exact, and balls that hold every neighbour are drawn once
            return None
        (first, reads), beta, load = draws[r - 1], defaultdict(float), defaultdict(float)
        if first:
            check_groups(reads, level)
            settled[:] = [v for v in level if is_settled(v, level, min(length, len(draws) - r + 1))]
        for reader, read, weight in reads:
            beta[reader] += weight * 1.25 ** level[read // 2] if reader % 2 else 0
        for reader, read, weight in reads:
            if reader % 2 == 0:
                load[reader // 2] += weight * 1.25 ** level[reader // 2] / beta[read]
        return load | {v: exact_load(v, level) for v in settled}

    shape, options = {"machines": machines, "words": 10**6}, {"phase_length": length, "samples": t, "observe": observe}
    ran = run(paper.compressed, instance, shape, 0.25, iterations=7, **options)
    assert_same(ran, reference(instance, 0.25, 7, number=float, estimate=estimate))


@pytest.mark.long
def test_a_phase_simulates_without_a_round_and_kept_balls_save_rounds():
    instance, shape = generate("path", 400), {"machines": 4, "words": 10**6}

    def rounds(algorithm, iterations, **options):
        return run(algorithm, instance, shape, 0.25, iterations=iterations, **options)[3].summary["rounds"]

    one_phase = [rounds(paper.compressed, iterations, phase_length=16) for iterations in (2, 17)]
    assert one_phase[0] == one_phase[1]
    assert rounds(paper.compressed, 801, phase_length=16) < rounds(paper.proportional, 801) / 2


def test_a_given_phase_length_is_honoured_or_refused_and_a_default_fits():
    left, right, capacities = generate("unit", 600)
    options = {"method": "compressed", "iterations": 7}
    with pytest.raises(mpcsim.BallTooLarge, match=r"B = 6 and t = 3: try phase_length=\d"):
        allocate((left, right), capacities, phase_length=6, samples=3, cluster=inline(8, words=60_000), **options)
    tight = allocate((left, right), capacities, cluster=inline(None, words=200), **options)
    assert tight.proven and tight.summary["notes"][0].startswith("only B = 1 fits")
    roomy = allocate(generate("path", 600)[:2], cluster=inline(), **options)
    assert next(e["values"] for e in roomy.audit.entries() if e["type"] == "note") == {"phase_length": 2, "samples": 2}


@given(SMALL, STEPS, st.integers(1, 25), st.sampled_from([1, 4]))
def test_the_level_set_lemma(instance, step, iterations, k):
    looseness = random_k if k > 1 else None
    _, rights, _, _ = run(paper.proportional, instance, {}, step, iterations=iterations, looseness=looseness)
    ratio, factor = rights["load"] / rights["capacity"], 1 + (k + 2) * step
    assert (ratio[rights["level"] < iterations] >= 1 / factor - 1e-9).all()
    assert (ratio[rights["level"] > -iterations] <= factor + 1e-9).all()


@FEWER
@given(SMALL, st.sampled_from([0.25, 0.05]), st.sampled_from([1, 4]))
def test_the_papers_tau_gives_its_factor(instance, step, k):
    options = {"arboricity": degeneracy(instance), "looseness": random_k if k > 1 else None}
    _, _, iterations, result = run(paper.proportional, instance, {}, step, **options)
    assert iterations == math.ceil(math.log(4 * degeneracy(instance) / step, 1 + step)) + 1
    assert optimum(*instance) <= (2 + (2 * k + 8) * step) * result.size


@given(instances(sizes=(3, 60, 300)), st.sampled_from([0.25, 0.05]))
def test_the_termination_test_passes_within_that_tau_and_gives_the_factor(instance, step):
    _, rights, iterations, result = run(paper.proportional, instance, {}, step)
    assert iterations <= paper.iterations_for(degeneracy(instance), step)
    assert optimum(*instance) <= (2 + 10 * step) * result.size
    neighbours, bottom = (
        set(instance[0][np.isin(instance[1], rights["right"][rights["level"] == iterations])]),
        rights["level"] == -iterations,
    )
    assert len(neighbours) <= bottom.sum() or rights["load"][~bottom].sum() >= (1 - step / 2) * len(neighbours) - 1e-9


@FEWER
@given(SMALL, st.sampled_from([1, 4]))
@pytest.mark.long
def test_the_long_schedule_gives_one_plus_a_multiple_of_the_step(instance, k):
    _, _, iterations, result = run(
        paper.proportional, instance, {}, 0.25, long=True, looseness=random_k if k > 1 else None
    )
    assert iterations == math.ceil(32 * math.log(8 * len(set(instance[1]))) + 4)
    assert optimum(*instance) <= (1 + (k + 14) * 0.25) * result.size


def test_the_guess_of_the_arboricity_doubles_when_the_test_fails():
    crowd, core = np.arange(500), np.arange(100)  # every client of the crowd sees the core, and one server of its own
    instance = np.r_[crowd.repeat(100), crowd], np.r_[np.tile(core, 500), crowd + 100], np.ones(600, int)
    _, _, iterations, result = run(paper.compressed, instance, {}, 1.0, phase_length=1)
    guesses = [entry["values"]["guess"] for entry in result.audit.entries() if "guess" in entry.get("values", {})]
    assert guesses == [2] and iterations == paper.iterations_for(2**4, 1.0)


def test_rounding_keeps_a_ninth_on_average_and_more_from_the_best_copy():
    instance, sizes = generate("ads", 1500), defaultdict(list)
    for seed in range(30):
        copies = 1 if seed % 2 else None
        with paper.distribute(instance[:2], instance[2], cluster=inline(3), seed=seed) as graph:
            paper.proportional(graph, 0.25, iterations=3)
            weight, before = graph.size, graph.job.rounds
            sizes[copies].append(paper.round_fractions(graph, copies))
            sizes["rounds"].append(graph.job.rounds - before)
            check_answer(paper.collect(graph), *instance)
    assert weight / 9 <= np.mean(sizes[1]) <= weight / 6 * 1.1
    assert np.mean(sizes[None]) > np.mean(sizes[1]) and len(set(sizes["rounds"])) == 1


def test_levels_beyond_the_range_of_a_float_stay_finite():
    instance = [0, 1, 2, 2, 3, 3], [0, 0, 0, 1, 1, 2], [1, 9, 1]
    x, rights, _, result = run(paper.proportional, instance, {"machines": 1}, 1.0, iterations=1100)
    assert np.isfinite([*x.values(), *rights["load"]]).all() and abs(rights["level"]).max() == 1100 > math.log(
        np.finfo(float).max, 2
    )
    assert result.size == pytest.approx(3)


def test_layers_find_augmenting_paths_that_greed_cannot():
    left, right, _ = generate("path", 600)

    def size(layers, tries):
        with paper.distribute((left, right), cluster=inline()) as graph:
            paper.proportional(graph, 0.25, iterations=1)
            paper.round_fractions(graph)
            paper.boost(graph, 0.08, layers=layers, tries=tries)
            result = paper.collect(graph)
        check_answer(result, left, right, 1)
        return result.size

    assert size(layers=2, tries=3) >= size(layers=0, tries=9) + 8


@FEWER
@given(instances(), roomy_enough(), st.sampled_from(["proportional", "loose", "compressed", "paper"]), st.booleans())
def test_every_method_is_feasible_and_tells_its_true_ratio(instance, shape, method, fractional):
    options = {"method": method, "fractional": fractional, "epsilon": 0.25, "cluster": inline(**shape)}
    result = allocate(instance[:2], instance[2], **options)
    check_answer(result, *instance)
    assert result.size - 1e-6 <= optimum(*instance) <= result.upper_bound
    assert result.proven == (result.upper_bound <= 1.25 * result.size)
    assert result.proven or fractional


@pytest.mark.parametrize("family", ["unit", "geo"])
def test_the_papers_chain_proves_one_percent(family):
    left, right, capacities = generate(family, 2000)
    result = allocate((left, right), capacities, method="paper", cluster=inline())
    check_answer(result, left, right, capacities)
    stages = set(result.audit.frame().label.str.partition("/")[0])
    assert result.proven and result.upper_bound <= 1.01 * result.size
    assert {"compressed", "rounding", "boosting"} <= stages and not {"augmentation", "finish"} & stages


@FEWER
@given(instances(sizes=(3, 12, 60)), clusters())
def test_boosting_reaches_the_optimum_and_proves_it(instance, shape):
    shape = shape | {"words": 100} if shape.get("words") == 64 else shape
    with paper.distribute(instance[:2], instance[2], cluster=inline(**shape)) as graph:
        assert paper.boost(graph, 0)
        result = paper.collect(graph)
    check_answer(result, *instance)
    assert result.size == result.upper_bound == optimum(*instance)


def test_settled_vertices_get_no_balls():
    """Every server of a star of 9 is overloaded for good, so nothing is gathered."""
    clients = np.arange(900)
    with paper.distribute((clients, clients // 9), cluster=inline(words=10**6)) as graph:
        paper.compressed(graph, 0.25, iterations=5, phase_length=4, samples=1)
        assert set(graph.by_right.collect("level")["level"]) == {-5}
    frame = graph.job.audit.frame()
    delivered = frame[frame.label.str.endswith("exponentiate/deliver")]
    assert len(delivered) and not delivered.sent_total.any()


REAL = {"fb-forum.edges": 2, "out.moreno_crime_crime": 1, "out.dbpedia-occupation": 5}


@pytest.mark.long
@pytest.mark.parametrize("name", [*REAL, "unit", "geo"])
def test_the_chain_proves_one_percent_of_large_graphs_in_5000_rounds(data, name):
    made = None if name in REAL else generate(name, 100_000)
    graph, capacities = (made[:2], made[2]) if made else (data / name, REAL[name])
    result = allocate(graph, capacities, method="paper", cluster=inline())
    assert result.proven and result.upper_bound <= 1.01 * result.size and result.summary["rounds"] <= 5000


@pytest.mark.long
def test_the_chain_proves_five_percent_in_linear_space_at_alpha_one_half(data):
    cluster = inline(None, alpha=0.5)
    summary = allocate(data / "out.dbpedia-occupation", 5, method="paper", epsilon=0.05, cluster=cluster).summary
    assert summary["upper_bound"] <= 1.05 * summary["size"]
    assert summary["machines"] * summary["words"] <= 32 * (summary["left"] + summary["right"] + summary["edges"])


@pytest.mark.long
@pytest.mark.parametrize("name", list(REAL)[1:])
def test_real_graphs_are_compressed_unasked_at_alpha_nine_tenths(data, name):
    result = allocate(data / name, REAL[name], method="compressed", cluster=inline(None, alpha=0.9))
    notes = [entry["values"] for entry in result.audit.entries() if entry["type"] == "note"]
    assert result.proven and min(note["phase_length"] for note in notes if "phase_length" in note) >= 2
    assert sum(note.get("simulated", 0) for note in notes) >= 16


def test_the_papers_own_b_and_t_are_too_large_to_use():
    length, samples = paper.paper_phase(10**6, 0.5, 8, 0.25)
    assert length == 7 and samples == math.ceil(1.25**14 * 4**5 * math.log(10**6))


def test_the_estimate_of_the_balls_counts_an_edge_once_however_many_walks_reach_it():
    """In disjoint complete graphs of 12 + 12, a ball has 288 rows at most, and far more walks."""
    block, u, v = np.indices((40, 12, 12)).reshape(3, -1)
    problem = read_problem((12 * block + u, 12 * block + v), Flags())
    assert 288 / 12 <= sizing.ball_rows(problem, 3, 12) <= 2.01 * 288 / 12


@pytest.mark.parametrize("family", ["trap", "path"])
def test_the_chain_takes_no_more_rounds_for_having_more_memory(family):
    left, right, capacities = generate(family, 1500)
    small, large = (
        allocate((left, right), capacities, method="paper", cluster=inline(40, words=words)) for words in (1500, 60_000)
    )
    assert small.proven and large.proven
    assert large.summary["rounds"] <= small.summary["rounds"]
    assert "would take more rounds" in large.summary["notes"][0]


@pytest.mark.long
def test_the_chain_compresses_where_many_iterations_repay_the_gathering():
    graph = generate("path", 200)[:2]
    options = {"iterations": 200, "cluster": inline(4, words=200_000)}
    chain = allocate(graph, method="paper", **options)
    assert chain.summary["notes"][0].startswith("B = 16")
    assert chain.summary["rounds"] < allocate(graph, method="paper", phase_length=1, **options).summary["rounds"]
