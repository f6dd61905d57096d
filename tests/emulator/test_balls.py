"""A program in balls gives the centres what it gives on the whole graph, or else it is refused."""

import numpy as np
import pytest

import mpcsim
from helpers import inline


def through_an_edge_column(g):
    g.vertices.sum(near=lambda e: e.source.x)
    g.edges.assign(carried=lambda e: e.source.near)
    g.vertices.sum(y=lambda e: e.carried)


def through_keep(g):
    g.vertices.sum(degree=1)
    g.edges.keep(lambda e: e.source.degree == 2)
    g.vertices.sum(y=lambda e: e.source.x)


def through_a_coin(g):
    g.vertices.sum(degree=1)
    g.edges.flip("heads", lambda e: 1.0 * (e.source.degree == 2))
    g.vertices.sum(y="heads")


def through_a_rank(g):
    g.vertices.rank("place")
    g.vertices.max(last="place", default=0)
    g.vertices.sum(y=lambda e: e.source.last)


def through_a_crowd(g):
    g.vertices.crowded("full", 1, 1, 1)
    g.vertices.sum(y=lambda e: e.source.full)


def back_to_the_same_end(g):
    g.vertices.sum(near=lambda e: e.source.x)
    g.edges.assign(carried=lambda e: e.target.near)
    g.vertices.sum(y=lambda e: e.carried)


def with_no_sum(g):
    g.vertices.assign(y=lambda v: v.x + 1)


def result(program, radius=None, directed=False):
    """Run on a path with some isolated vertices: on the whole graph, or in balls of this radius."""
    path = np.arange(5, 65)
    columns = {"x": np.arange(70), "y": np.full(70, -1)}
    with inline(None, words=512).graph(path, path + 1, n=70, directed=directed, vertices=columns, room=40) as g:
        if radius is None:
            program(g)
        else:
            with g.balls(radius, "x") as balls:
                program(balls)
                balls.push("y")
        return g.vertices.collect("y").tolist()


@pytest.mark.parametrize(
    "program", [through_an_edge_column, through_keep, through_a_coin, through_a_rank, through_a_crowd]
)
def test_a_second_hop_needs_a_radius_of_two(program):
    assert result(program, 2) == result(program)
    with pytest.raises(mpcsim.InputError, match="rests on 2 sums"):
        result(program, 1)


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("program", [back_to_the_same_end, with_no_sum])
def test_one_hop_is_right_at_every_vertex_also_at_one_with_no_edge(program, directed):
    assert result(program, 1, directed) == result(program, directed=directed)


@pytest.mark.parametrize("value", [0, 1, 7])
def test_a_kernel_that_counts_across_machines_is_refused_on_constant_input(value):
    def running_count(block):
        block["t"]["count"] = np.cumsum(block["t"]["x"] == value)

    with pytest.raises(mpcsim.InputError, match="affect another's"), inline(8, actors=2).job(800) as job:
        table = job.load("t", x=np.full(100, value))
        job.compute(running_count)
        table.collect()


@pytest.mark.parametrize("radius", [5, 20])
@pytest.mark.parametrize("on_graph_layer", [False, True])
def test_a_refusal_names_a_budget_and_a_number_of_machines_that_fit(radius, on_graph_layer):
    source = np.arange(300)
    target = (source + 1) % 300

    def gather(machines, words):
        cluster = mpcsim.Cluster(machines, words=words, backend="inline", actors=1)
        if on_graph_layer:
            with cluster.graph(source, target) as g:
                g.balls(radius)
        else:
            with cluster.job() as job:
                mpcsim.exponentiate(job.load("edges", u=source, v=target), "u", "v", radius)

    machines = 24 if on_graph_layer else 3
    with pytest.raises(mpcsim.BallTooLarge, match="to keep the radius, give words=") as refusal:
        gather(machines, 2000)
    gather(machines, refusal.value.words)
    gather(refusal.value.machines, 2000)
