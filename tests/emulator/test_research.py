"""What a paper needs: cheap doublings, sweeps over programs and seeds, and graphs made within a job."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mpcsim
from helpers import inline
from mpcsim.graph import Graph


def balls_and_rounds(cluster, source, target, radius, centres=None):
    with cluster.job(len(source)) as job:
        centres = None if centres is None else job.load("centres", vertex=centres)
        edges = job.load("edges", source=source, target=target)
        rows = mpcsim.exponentiate(edges, "source", "target", radius, centres=centres).collect()
        return sorted(
            zip(*(rows[name].tolist() for name in ("centre", "source", "target", "hop")), strict=True)
        ), job.rounds


def balls_by_networkx(source, target, radius, centres):
    graph = nx.MultiDiGraph(list(zip(source.tolist(), target.tolist(), strict=True)))
    return sorted(
        (centre, *edge, distance + 1)
        for centre in set(centres.tolist()).intersection(graph)
        for vertex, distance in nx.single_source_shortest_path_length(graph, centre, radius - 1).items()
        for edge in graph.out_edges(vertex)
    )


@given(st.integers(0, 10**6), st.integers(4, 40), st.sampled_from([(3, 10**5), (40, 10**4), (300, 1500)]))
def test_balls_that_grow_at_home_are_those_of_a_search(seed, radius, shape):
    rng = np.random.default_rng(seed)
    source = rng.integers(40, size=rng.integers(1, 70))
    target = (source + rng.integers(-1, 4, len(source))) % 40
    centres = np.unique(source) if seed % 2 else rng.permutation(40)[:9]
    cluster = inline(shape[0], words=shape[1], actors=3)
    found, _ = balls_and_rounds(cluster, source, target, radius, None if seed % 2 else centres)
    assert found == balls_by_networkx(source, target, radius, centres)


def test_a_doubling_takes_few_rounds_and_stops_when_no_ball_grows():
    def rounds(first, second, radius):
        both = np.append(first, second), np.append(second, first)
        return balls_and_rounds(inline(500, words=2000), *both, radius)[1]

    cycle = np.arange(500)
    assert np.diff([rounds(cycle, (cycle + 1) % 500, radius) for radius in (5, 9, 17)]).max() <= 12
    paths = cycle[cycle % 5 != 4]
    assert rounds(paths, paths + 1, 126) <= 1.5 * rounds(paths, paths + 1, 4)


@pytest.mark.parametrize("directed", [False, True])
def test_a_table_becomes_a_graph_of_its_job(backend, directed):
    rng = np.random.default_rng(0)
    first, second, length = rng.integers(30, size=90), rng.integers(30, size=90), rng.random(90)
    with mpcsim.Cluster(7, actors=2, backend=backend) as cluster, cluster.job(900) as job:
        table = job.load("roads", a=first, b=second, length=length)
        mpcsim.sort(table, "length")
        with Graph.from_table(table, "a", "b", 33, directed=directed) as g:
            g.vertices.sum(reach=lambda e: e.length)
            expected = np.bincount(second, length, 33) + np.bincount(first, length, 33) * (not directed)
            assert g.vertices.collect("reach") == pytest.approx(expected)
            assert g.edges.collect("length").tolist() == sorted(length) * (1 if directed else 2)
            g.contract(lambda v: v.id // 2, length="min")
            assert g.edges.total(lambda e: e.source.id > 16) == 0
        with pytest.raises(mpcsim.InputError, match="already"):
            Graph.from_table(job.load("more", a=first, b=second), "a", "b")


@pytest.mark.parametrize("ends", [[0, -1], [0.5, 1], [0, 9]])
def test_a_table_with_other_ends_than_vertices_is_refused(ends):
    with inline().job(100) as job, pytest.raises(mpcsim.InputError, match="whole numbers from 0 to"):
        Graph.from_table(job.load("roads", a=np.array(ends), b=np.arange(2)), "a", "b", 5)


def degrees(cluster, n, seed):
    with cluster.graph(np.arange(n - 1), np.arange(1, n), seed=seed) as g:
        return [g.edges.total(1) for _ in range(1 + seed)]


def sorting(cluster, n, seed):
    with cluster.job(n, seed=seed) as job:
        mpcsim.sort(job.load("rows", key=np.arange(n)[::-1]), "key")


@pytest.mark.parametrize(("suffix", "start"), [("pdf", b"%PDF"), ("svg", b"<?xml"), ("png", b"\x89PNG")])
def test_a_sweep_of_several_programs_and_seeds(tmp_path, suffix, start):
    plot = tmp_path / f"plot.{suffix}"
    programs = {"degrees": degrees, "a/sort": sorting}
    options = {"factor": 20, "backend": "inline", "plot": plot, "log": tmp_path / "logs"}
    frame = mpcsim.sweep(programs, [0.5], n=[100, 400], seeds=[0, 2], **options)
    assert frame.program.tolist() == ["degrees"] * 4 + ["a/sort"] * 4 and frame.seed.tolist() == [0, 2] * 4
    assert frame.words.tolist() == [200, 200, 400, 400] * 2 and frame.calls_sort[4:].tolist() == [1] * 4
    assert (frame.setup_rounds[:4] > 0).all() and (frame.setup_rounds < frame.rounds).all()
    assert frame.broadcast_rounds[1] > frame.broadcast_rounds[0]
    bars = frame.attrs["plot"].data[0].error_y
    assert bars.array[0] + bars.arrayminus[0] == frame.rounds[1] - frame.rounds[0] > 0
    assert plot.read_bytes().startswith(start) and len(list((tmp_path / "logs").iterdir())) == 8
