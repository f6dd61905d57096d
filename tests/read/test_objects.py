"""Every kind of graph and of capacities that `allocate` takes, and the forms of its result."""

import doctest

import networkx as nx
import numpy as np
import pandas
import pyarrow
import pytest
import scipy.sparse

import mpcalloc.api
import mpcalloc.paper
import mpcsim.cluster
import mpcsim.sweeps
from helpers import inline
from mpcalloc import allocate
from mpcalloc.read.files import read_problem
from mpcalloc.read.flags import Flags

LEFT, RIGHT, CAPACITIES = np.array([0, 1, 2, 2, 3]), np.array([0, 0, 0, 1, 2]), [2, 1, 0]
PAIRS = [(0, 0), (1, 0), (2, 1)]


def solve(graph, capacities=CAPACITIES, **options):
    return allocate(graph, capacities, exact=True, cluster=inline(), **options)


def pairs(result):
    return sorted(zip(result.left.tolist(), result.right.tolist(), strict=True))


@pytest.mark.parametrize("dtype", ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", ">i4"])
def test_any_integer_dtype(dtype):
    assert pairs(solve((LEFT.astype(dtype), RIGHT.astype(dtype)), np.array(CAPACITIES, dtype))) == PAIRS
    least, most = np.iinfo(dtype).min, np.iinfo(dtype).max
    ends = np.array([least, most], dtype)
    assert pairs(solve((ends, ends[::-1]), 1)) == [(least, most), (most, least)]


@pytest.mark.parametrize("kind", ["coo_array", "csr_matrix", "csc_array", "dok_array", "lil_matrix"])
def test_a_sparse_matrix_in_and_out(kind):
    matrix = scipy.sparse.coo_array(([1, 2, 3, 4, 5, 0], ([*LEFT, 3], [*RIGHT, 1])), (5, 3))
    result = solve(getattr(scipy.sparse, kind)(matrix))
    assert result.to_sparse().shape == (5, 3) and list(zip(*result.to_sparse().nonzero(), strict=True)) == PAIRS
    assert result.unassigned.tolist() == [3, 4] and sum(group.shortfall for group in result.bottlenecks) == 2


def test_a_data_frame_in_and_out():
    frame = pandas.DataFrame({"w": 1.0, "job": pandas.Categorical(list("xxxyz")), "who": list("abccd")})
    expected = {"left": ["a", "b", "c"], "right": ["x", "x", "y"]}
    for graph in (frame, pyarrow.table(frame)):
        result = solve(graph, pandas.Series(CAPACITIES, list("xyz")), left="who", right="job")
        assert result.to_frame().to_dict("list") == expected
    rows, columns = result.labels()
    assert [(rows[u], columns[v]) for u, v in zip(*result.to_sparse().nonzero(), strict=True)] == pairs(result)
    assert solve(frame[["who", "job"]], {"z": 0, "x": 2}, capacity=1).to_frame().to_dict("list") == expected


def test_a_networkx_graph_with_its_left_nodes_named():
    graph = nx.Graph([(("server", v), u) for u, v in zip(LEFT.tolist(), RIGHT.tolist(), strict=True)])
    capacities, expected = {("server", v): c for v, c in enumerate(CAPACITIES)}, [(u, ("server", v)) for u, v in PAIRS]
    assert pairs(solve(graph, capacities, left=range(4))) == expected
    nx.set_node_attributes(graph, {node: int(isinstance(node, tuple)) for node in graph}, "bipartite")
    assert pairs(solve(graph, capacities)) == expected


def test_a_path_with_each_kind_of_capacities(tmp_path):
    (tmp_path / "e.csv").write_text("".join(f"{u},{v}\n" for u, v in zip(LEFT, RIGHT, strict=True)))
    (tmp_path / "c.csv").write_text("0,2\n1,1\n2,0\n")
    for capacities in (CAPACITIES, dict(enumerate(CAPACITIES)), tmp_path / "c.csv"):
        assert pairs(solve(tmp_path / "e.csv", capacities)) == [(str(u), str(v)) for u, v in PAIRS]
    assert pairs(solve((LEFT, RIGHT), tmp_path / "c.csv")) == PAIRS


@pytest.mark.parametrize("capacities", [10**30, float("inf"), [10**30] * 3, np.full(3, 2**64 - 1, np.uint64), 9.0])
def test_huge_capacities(capacities):
    assert solve((LEFT, RIGHT), capacities).size == 4


@pytest.mark.parametrize(
    ("graph", "capacities", "message"),
    [
        (([0, 1], [0]), 1, "2 left ends and 1 right"),
        (([0, None], [0, 1]), 1, "edge 1: the left id is missing"),
        ((np.array([0, np.nan]), [0, 1]), 1, "edge 1: the left id is missing"),
        (np.eye(3), 1, "a graph is"),
        (nx.path_graph(3), 1, "name the graph's left nodes"),
        ((LEFT, RIGHT), -1, "at least 0"),
        ((LEFT, RIGHT), [1, 0.5, 1], "right vertex 1 is 0.5"),
        ((LEFT, RIGHT), [1, 1], "right id 2 is outside"),
        ((LEFT, -RIGHT), [1, 1, 1], "right id -1 is outside"),
        ((LEFT, RIGHT), {0: 1}, "no capacity for the right vertex 1"),
        ((LEFT, RIGHT), ["a", 2, "c"], "capacities are"),
        ((["a"], ["x"]), [1], "give a mapping"),
    ],
)
def test_bad_input_is_a_value_error(graph, capacities, message):
    with pytest.raises(ValueError, match=message):
        solve(graph, capacities)


@pytest.mark.parametrize("module", [mpcalloc.api, mpcalloc.paper, mpcsim, mpcsim.cluster, mpcsim.sweeps])
def test_the_examples_in_docstrings_run(module):
    outcome = doctest.testmod(module)
    assert outcome.attempted and not outcome.failed


def test_a_large_input_counts_only_the_numbers_that_its_edges_have():
    edges = np.arange(2**19)
    problem = read_problem((edges // 4 * 2, edges % 4 * 5), Flags())
    assert problem.reading.sentence.startswith("131,072 clients")
    assert "4 servers" in problem.reading.sentence
