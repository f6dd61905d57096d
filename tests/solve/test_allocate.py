"""`allocate` against OR-Tools' maximum flow."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mpcsim
from helpers import check_answer, clusters, inline, instances, meters, optimum
from mpcalloc import allocate
from mpcalloc.families import FAMILIES, generate
from mpcalloc.solve.cardinality import auction, push


@given(instances(), clusters(), st.sampled_from([0, 0.01, 0.3]), st.booleans(), st.integers(0, 9))
def test_the_optimum_lies_between_the_size_and_the_bound(instance, shape, epsilon, fractional, seed):
    left, right, capacities = instance
    options = {"epsilon": epsilon, "fractional": fractional, "seed": seed}
    result = allocate((left, right), capacities, cluster=inline(**shape), **options)
    check_answer(result, *instance)
    assert result.size - 1e-6 <= optimum(*instance) <= result.upper_bound <= (1 + epsilon) * result.size
    assert result.proven and result.audit.faults() == []
    assert result.summary["edges"] == len(set(zip(left, right, strict=True)))


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("machines", [2, 12])
def test_exact_gives_the_optimum(family, machines, monkeypatch):
    monkeypatch.setattr(auction, "_FEW_EDGES", 0)
    left, right, capacities = instance = generate(family, 20_000 if machines == 2 else 1500)
    words = None if machines == 2 else 2 * len(left) + 400  # too few to gather it all
    result = allocate((left, right), capacities, exact=True, cluster=inline(machines, words=words, actors=2))
    check_answer(result, *instance)
    assert result.size == result.upper_bound == optimum(*instance)


@pytest.mark.parametrize("machines", [4, 32])
def test_a_long_path_is_finished_on_one_machine_under_its_own_label(machines):
    left, right, _ = generate("path", 50_000)
    result = allocate((left, right), exact=True, cluster=inline(machines, actors=2))
    assert result.size == result.upper_bound == 25_000 and result.summary["rounds"] < 1000
    assert result.audit.frame().label.str.startswith("finish-on-one-machine/").any()


@given(instances(), st.sampled_from([1, 3]))
def test_the_finish_alone_reaches_the_optimum(instance, machines):
    with mock.patch.multiple(auction, _STEPS=0, _PATIENCE=1, _FEW_EDGES=machines * 20):
        result = allocate(instance[:2], instance[2], exact=True, cluster=inline(machines))
    check_answer(result, *instance)
    assert result.size == result.upper_bound == optimum(*instance)


@settings(max_examples=settings().max_examples * 8)
@given(instances(), st.integers(0, 99))
def test_push_relabel_ends_at_the_optimum_and_the_least_cut_from_any_start(instance, seed):
    capacities, rng = instance[2].astype(np.int32), np.random.default_rng(seed)
    left, right = np.unique(np.column_stack(instance[:2]), axis=0).T
    _, left, degree = np.unique(left, return_inverse=True, return_counts=True)
    bounds = np.append(0, np.cumsum(degree))
    mate = np.where(rng.random(len(degree)) < 0.7, right[bounds[:-1] + rng.integers(degree)], -1).astype(np.int32)
    cut = push.optimise((bounds.astype(np.uint32), right.astype(np.uint32)), capacities, mate)
    size = np.count_nonzero(mate >= 0)
    assert size == np.count_nonzero(mate[left] == right) == optimum(left, right, capacities)
    assert (np.bincount(mate[mate >= 0], minlength=len(capacities)) <= capacities).all()
    assert size == capacities[cut].sum() + len(set(left[~cut[right]]))
    for v in rng.permutation(len(capacities))[:3]:
        assert cut[v] == (optimum(left, right, capacities + (np.arange(len(capacities)) == v)) > size)


def test_the_finish_puts_a_capacity_of_0_in_its_cut():
    result = allocate(([0, 1, 1, 2], [0, 0, 1, 1]), [0, 1], exact=True, cluster=inline())
    assert result.size == result.upper_bound == 1


def test_nested_neighbourhoods_take_fewer_rounds_with_ties_by_degree(monkeypatch):
    left, right = np.tril_indices(300)
    result = allocate((left, right), epsilon=0.01, cluster=inline(3))
    check_answer(result, left, right, 1)
    monkeypatch.setattr(auction, "_DENSE", 300)
    assert (
        result.proven
        and result.summary["rounds"] < allocate((left, right), epsilon=0.01, cluster=inline(3)).summary["rounds"]
    )


@pytest.mark.long
def test_ties_by_degree_leak_nothing_within_a_block(backend):
    with mpcsim.Cluster(3, backend=backend) as cluster:
        apart = allocate(np.tril_indices(200), epsilon=0.01, cluster=cluster)
    together = allocate(np.tril_indices(200), epsilon=0.01, cluster=inline(3, actors=1))
    assert apart.audit.frame().label.str.contains("/degrees/").any()
    assert apart.to_frame().equals(together.to_frame()) and meters(apart.audit) == meters(together.audit)


@pytest.mark.parametrize("family", ["ads", "unit", "geo", "trap", "hubs"])
def test_alpha_one_half_proves_one_percent_in_linear_space(family):
    left, right, capacities = instance = generate(family, 60_000)
    result = allocate((left, right), capacities, cluster=inline(None, alpha=0.5))
    check_answer(result, *instance)
    n, summary = len(set(left)) + len(set(right)), result.summary
    assert result.ratio <= 1.01 and summary["words"] == np.ceil(n**0.5)
    assert summary["machines"] * summary["words"] <= 32 * (n + len(left))
    assert not result.audit.frame().label.str.contains("one-machine").any()


@given(instances(), st.sampled_from([0, 0.3]))
def test_bottlenecks_hold_against_the_graph(instance, epsilon):
    left, right, capacities = instance
    result = allocate((left, right), capacities, epsilon=epsilon, cluster=inline())
    groups = result.bottlenecks
    for group in groups:
        assert set(right[np.isin(left, group.left)]) == set(group.right)
        assert group.capacity == capacities[group.right].sum()
        assert group.shortfall == len(group.left) - group.capacity > 0
        assert np.isin(group.left, result.unassigned).sum() >= group.shortfall
    for side in ("left", "right"):
        members = [vertex for group in groups for vertex in getattr(group, side)]
        assert len(members) == len(set(members))
    assert [group.shortfall for group in groups] == sorted((group.shortfall for group in groups), reverse=True)
    assert set(result.unassigned) == set(left) - set(result.left)
    if epsilon == 0:
        assert sum(group.shortfall for group in groups) == len(result.unassigned)


def test_independent_bottlenecks_are_told_apart():
    result = allocate((list("abcdefg"), list("xxyyyyz")), exact=True, cluster=inline())
    found = [(group.left.tolist(), group.right.tolist(), group.shortfall) for group in result.bottlenecks]
    assert found == [(list("cdef"), ["y"], 3), (list("ab"), ["x"], 1)]


def test_a_budget_that_cannot_work_is_refused_with_one_that_does():
    left, right, capacities = generate("ads", 3000)
    with pytest.raises(mpcsim.BudgetExceeded, match=r"at least words=(\d+), or machines=(\d+)") as refusal:
        allocate((left, right), capacities, cluster=inline(4, words=500))
    least, machines = refusal.value.words, int(str(refusal.value).split("=")[-1])
    assert allocate((left, right), capacities, cluster=inline(4, words=least)).proven
    assert allocate((left, right), capacities, cluster=inline(machines, words=500)).proven


@pytest.mark.ray
@pytest.mark.parametrize(
    "options",
    [{"exact": True}, {"fractional": True}, {"method": "paper", "epsilon": 0.5, "iterations": 3, "phase_length": 2}],
    ids=["exact", "fractional", "paper"],
)
def test_ray_and_inline_agree_on_the_allocation_and_every_meter(ray_running, options):
    left, right, capacities = generate("path" if "method" in options else "hubs", 400)

    def run(**cluster):
        with mpcsim.Cluster(4, **cluster) as running:
            result = allocate((left, right), capacities, cluster=running, **options)
        check_answer(result, left, right, capacities)
        return result.to_frame().to_dict("list"), result.certificate.tolist(), meters(result.audit)

    assert run() == run(backend="inline", actors=1)


@given(instances(), st.sampled_from([0, 0.05]), st.booleans())
@pytest.mark.long
def test_a_block_of_machines_leaks_nothing(instance, epsilon, fractional):
    def run(actors):
        cluster = inline(16, actors=actors)
        result = allocate(instance[:2], instance[2], epsilon=epsilon, fractional=fractional, cluster=cluster)
        return result.to_frame().to_dict("list"), meters(result.audit)

    assert run(16) == run(3) == run(1)
