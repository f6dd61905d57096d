"""Layouts and types that other tools write, and what `inspect` shows of a reading."""

import uuid

import numpy as np
import polars
import pyarrow as pa
import pyarrow.parquet
import pytest
from reading import edges_of

from helpers import invoke
from mpcalloc.read.files import read_problem
from mpcalloc.read.flags import Flags
from mpcsim import InputError

ENDS = np.array([[0, 1, 2, 3, 4, 5], [0, 0, 1, 1, 2, 2]])
PAIRS = set(zip(*ENDS.tolist(), strict=True))


@pytest.fixture
def read(tmp_path):
    def read_text(text, **flags):
        (tmp_path / "edges.txt").write_text(text)
        return read_problem(tmp_path / "edges.txt", Flags(**flags))

    return read_text


def test_choices_down_the_columns_get_the_advice_to_transpose(read):
    text = "Name,ann,bo\nChoice 1,art,law\nChoice 2,law,zoo\n"
    assert "give --transpose" in read(text).warnings[0]
    turned = read(text, transpose=True)
    assert edges_of(turned) == {("ann", "art"), ("ann", "law"), ("bo", "law"), ("bo", "zoo")} and not turned.warnings


def test_several_ranks_in_a_cell_count_as_the_best_and_decimals_stay(read):
    ranks = read('name,art,law\nann,"1,2",3\nbo,1,"3,2"\n', cost="cells")
    assert ranks.scores.tolist() == [1, 3, 1, 2] and "several ranks" in ranks.warnings[0]
    assert read("name;art;law\nann;1,2;7\nbo;1;3,5\n", cost="cells").scores.tolist() == [1.2, 7, 1, 3.5]


def test_a_budget_may_stand_on_only_one_row_of_its_owner(read):
    flags = {"left": "word", "right": "buyer", "weight": "bid", "use": "bid", "capacity_column": "budget"}
    text = "buyer,word,bid,budget\nx,a,2,103\nx,b,7,\ny,a,5,\ny,c,1,40\n"
    assert read(text, **flags).capacities.tolist() == [103, 40]
    with pytest.raises(InputError, match="line 6: the capacity is missing"):
        read(text + "z,a,1,\n", **flags)


@pytest.mark.parametrize(("size", "shape"), [("4", (4, 4)), ("3", (3, 3)), ("2 5", (2, 5))])
@pytest.mark.parametrize("wrap", [1, 3, 7])
def test_a_table_below_its_size_may_wrap_anywhere(read, size, shape, wrap):
    cells = np.random.default_rng(0).integers(1, 99, shape)
    lines = [" ".join(map(str, cells.flat[start : start + wrap])) for start in range(0, cells.size, wrap)]
    problem = read("\n ".join([size, *lines]) + "\n", cost="cells")
    assert (problem.lefts.count, problem.rights.count) == shape
    assert (cells[problem.left, problem.right] == problem.scores).all() and len(problem.scores) == cells.size


def test_a_dimacs_comment_may_be_a_rule(read):
    assert edges_of(read("c------\np asn 3 2\nn 1\nc====\na 1 2 5\na 1 3 4\n")) == {("1", "2"), ("1", "3")}


@pytest.mark.parametrize("array", [ENDS, ENDS.T, np.c_[ENDS.T, [5.5, 7, 3, 9, 2, 8]]])
def test_an_array_of_edges_is_read_with_a_warning_unless_it_is_called_a_table(tmp_path, array):
    np.save(tmp_path / "edges.npy", array)
    saved = read_problem(tmp_path / "edges.npy", Flags())
    assert {(int(left), int(right)) for left, right in edges_of(saved)} == PAIRS and "--matrix" in saved.warnings[0]
    assert edges_of(read_problem(array, Flags())) == PAIRS
    assert len(read_problem(tmp_path / "edges.npy", Flags(weight="cells")).left) == array.size
    if array.shape[1] == 3:
        assert read_problem(tmp_path / "edges.npy", Flags(weight=3)).scores.tolist() == array[:, 2].tolist()


@pytest.mark.parametrize("kind", [polars.List(polars.String), polars.Array(polars.Categorical, 2)])
@pytest.mark.parametrize("write", [None, "write_parquet", "write_ipc", "write_ipc_stream"])
def test_polars_categories_and_lists(tmp_path, kind, write):
    edges = polars.DataFrame({"left": ["a", "b"], "right": [["x", "y"], ["y", "z"]]})
    edges = edges.cast({"left": polars.Categorical, "right": kind})
    if write:
        getattr(edges, write)(tmp_path / "edges")
    problem = read_problem(tmp_path / "edges" if write else edges, Flags())
    assert edges_of(problem) == {("a", "x"), ("a", "y"), ("b", "y"), ("b", "z")}


@pytest.mark.parametrize("kind", [pa.uuid(), pa.binary(16)])
def test_uuids_in_parquet_are_spelt_as_usual(tmp_path, kind):
    names = [uuid.UUID(int=2**127 + 5), uuid.UUID(int=7)]
    table = pa.table({"left": pa.array([name.bytes for name in names], kind), "right": ["x", "y"]})
    pyarrow.parquet.write_table(table, tmp_path / "edges.parquet")
    assert edges_of(read_problem(tmp_path / "edges.parquet", Flags())) == set(zip(map(str, names), "xy", strict=True))


def test_inspect_draws_the_roles_and_tells_the_first_choices(tmp_path):
    (tmp_path / "edges.csv").write_text("name,note,first choice,second choice\nann,late,art,law\nbo,,law,zoo\n")
    shown = invoke("mpcalloc", "inspect", tmp_path / "edges.csv").stdout
    assert "  [left] | [not used] | [choice 1]   | [choice 2]\n  name   | note       | first choice |" in shown
    assert "For example, 'ann' prefers 'art' (cost 1), then 'law' (cost 2)." in shown
