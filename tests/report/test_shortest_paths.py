"""The searches behind `explain`: their results, their work as the input grows, and their place in writing a run."""

import networkx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import inline
from mpcalloc import allocate
from mpcalloc.model import limbs
from mpcalloc.report import explain
from mpcalloc.report.shortest_paths import Digraph, Dijkstra, find_potentials


@given(st.integers(0, 10**6), st.sampled_from([1, 2**70 + 1]), st.sampled_from([0, -2]))
def test_distances_and_negative_cycles_agree_with_networkx(seed, factor, least):
    rng = np.random.default_rng(seed)
    tail, head = np.unique([rng.choice(12, 2, replace=False) for _ in range(30)], axis=0).T
    shift = rng.integers(20, size=12)
    cost = (rng.integers(least, 6, len(tail)) + shift[tail] - shift[head]).astype(object) * factor
    oracle = networkx.DiGraph()
    oracle.add_weighted_edges_from(zip(tail.tolist(), head.tolist(), cost, strict=True))

    def graph(cost):
        return Digraph.of(12, tail, head, limbs.from_integers(cost, 2), np.ones((len(tail), 1), np.int64))

    potential = find_potentials(graph(cost), int)
    assert (potential is None) == networkx.negative_edge_cycle(oracle)
    if potential is not None:
        potential, start = limbs.to_integers(potential), int(tail[0])
        paths = Dijkstra(graph(cost + potential[tail] - potential[head]), int).search(start, 2**100)
        distance = limbs.to_integers(paths.length) - potential[start] + potential
        found = {v: distance[v] for v in np.flatnonzero(paths.reached()).tolist()}
        assert found == networkx.single_source_bellman_ford_path_length(oracle, start)


def chain(people, costs, last_has_one=False):
    """Person i has these costs for the places i and i + 1."""
    edges = slice(-1 if last_has_one else None)
    left = np.arange(people).repeat(2)
    right = left + np.tile([0, 1], people)
    return allocate((left[edges], right[edges]), cost=np.tile(costs, people)[edges], exact=True, cluster=inline())


def grouped(people):
    rng = np.random.default_rng(0)
    places = people * 6 // 5
    left, right = np.divmod(
        np.unique(np.arange(people).repeat(5) * places + rng.integers(places, size=5 * people)), places
    )
    groups = {v: v // 4 for v in np.unique(right).tolist()}
    return allocate((left, right), weight=rng.random(len(left)), groups=groups, group_capacity=3, cluster=inline())


@pytest.mark.parametrize("solved", [lambda n: chain(n, [1, 2]), lambda n: chain(n, [2, 1], last_has_one=True), grouped])
def test_the_arcs_scanned_stay_proportional_to_the_edges(solved):
    result, scanned = solved(2000), []
    result._explainer.meter = scanned.append
    result.seats()
    result.explain(7)
    assert 0 < sum(scanned) < 60 * result.summary["edges"]


def test_the_answer_is_written_before_the_seats_are_sought(tmp_path, monkeypatch):
    def interrupt(solution):
        raise KeyboardInterrupt

    monkeypatch.setattr("mpcalloc.report.output.findings_of", interrupt)
    with pytest.raises(KeyboardInterrupt):
        chain(3, [1, 2]).save(tmp_path)
    assert len((tmp_path / "assignment.csv").read_text().split()) == 4 and (tmp_path / "summary.json").exists()


def test_the_report_leaves_out_seats_that_take_too_much_work(tmp_path, monkeypatch):
    result = allocate((["a", "b"], ["x", "x"]))
    for allowance, is_listed in ((10**6, True), (-(10**6), False)):
        monkeypatch.setattr(explain, "_REPORT_ARCS", allowance)
        result.save(tmp_path, overwrite=True)
        assert ("one more seat would help" in (tmp_path / "report.html").read_text("utf-8")) == is_listed
