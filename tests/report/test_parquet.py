"""Results as Parquet, and inputs that are read on demand."""

import json
from pathlib import Path

import pandas
import pyarrow as pa
import pyarrow.dataset
import pyarrow.parquet
import pytest

import mpcsim
import oracle
from helpers import inline, invoke
from mpcalloc import allocate
from mpcalloc.model.tables import HEADERS
from mpcalloc.read import run_tables

EDGES = pa.table(
    {
        "left": pa.array([7, 7, 8, 9, 10], pa.int32()),
        "right": pa.array([-1, 2**40, -1, -1, 5], pa.int64()),
        "cost": [1.5, 2, 1, 3, 1],
    }
)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def solve(*arguments, status=0):
    done = invoke("mpcalloc", "solve", *arguments)
    assert done.returncode == status, done.stderr
    return done


def write_edges(is_sharded):
    if not is_sharded:
        pyarrow.parquet.write_table(EDGES, "edges")
        return
    Path("edges").mkdir()
    pyarrow.parquet.write_table(EDGES[:2], "edges/0.parquet")
    pyarrow.parquet.write_table(EDGES[2:], "edges/1.parquet")


def stored(run, name):
    return pyarrow.parquet.read_table(run_tables.paths_of(Path(run), name, "parquet"))


@pytest.mark.parametrize("is_sharded", [False, True])
def test_ids_keep_their_type_and_the_run_is_read_back(is_sharded):
    write_edges(is_sharded)
    flags = "--cost", "cost"
    solve("edges", *flags, "--format", "parquet", "--xlsx", "--out", "run")
    assert stored("run", "assignment").sort_by("left").equals(EDGES.take([1, 2, 4]))
    assert stored("run", "unassigned").to_pydict() == {"left": [9]}
    assert not list(Path("run").rglob("*.csv"))
    summary = json.loads(Path("run/summary.json").read_text())
    assert (summary["format"], summary["base_format"]) == (4, 2)
    assert invoke("mpcalloc", "verify", "edges", "run", *flags).returncode == 0
    assert invoke("mpcalloc", "explain", "edges", "run", *flags, "--who", 9).returncode == 0
    assert "Kept 3 earlier" in solve("edges", *flags, "--previous", "run", "--out", "next").stdout

    part = max(run_tables.paths_of(Path("run"), "assignment", "parquet"), key=lambda path: path.stat().st_size)
    original = part.read_bytes()
    for damage in (lambda: pyarrow.parquet.write_table(EDGES, part), lambda: part.write_bytes(original[:-20])):
        damage()
        assert invoke("mpcalloc", "verify", "edges", "run", *flags).returncode == 1
    part.write_bytes(original)
    solve("edges", *flags, "--out", "run", "--overwrite")
    assert not list(Path("run").rglob("*.parquet"))


@pytest.mark.parametrize("is_sharded", [False, True])
def test_a_side_becomes_text_if_another_file_adds_an_id_that_is_no_integer(is_sharded):
    write_edges(is_sharded)
    Path("c.csv").write_text("right,capacity\n-1,2\n007,4\n")
    flags = "--cost", "cost", "--capacities", "c.csv", "--capacity", 1
    solve("edges", *flags, "--format", "parquet", "--out", "run")
    assert stored("run", "assignment").schema.types[:2] == [pa.int32(), pa.large_string()]
    assert "007" in stored("run", "loads")["right"].to_pylist()
    assert invoke("mpcalloc", "verify", "edges", "run", *flags).returncode == 0


@pytest.mark.parametrize("seed", range(6))
def test_every_table_equals_its_csv(tmp_path, seed):
    case = oracle.random_case(seed)
    edges, *flags = case.write(tmp_path)
    status = 6 if oracle.optimum(case) is None else 0
    for name in ("csv", "parquet"):
        solve(edges, *flags, "--format", name, "--out", name, status=status)
    assert invoke("mpcalloc", "verify", edges, "parquet", *flags).returncode == 0
    for name in HEADERS.keys() - {"assignment", "conflict"}:
        if Path(f"csv/{name}.csv").exists():
            assert run_tables.whole(Path("parquet"), name, (), "parquet") == run_tables.whole(Path("csv"), name)


def test_a_parquet_file_of_the_users_is_never_replaced():
    write_edges(False)
    solve("edges", "--cost", "cost", "--format", "parquet", "--out", "run")
    pyarrow.parquet.write_table(EDGES, "run/loads.parquet")
    refused = solve("edges", "--cost", "cost", "--format", "parquet", "--out", "run", "--overwrite", status=2)
    assert "no run wrote it" in refused.stderr and pyarrow.parquet.read_table("run/loads.parquet") == EDGES
    assert "'csv' or 'parquet'" in solve("edges", "--format", "orc", "--out", "other", status=2).stderr


def test_ids_from_python_are_saved_unchanged():
    allocate({1: ["=x"], 2: ["'y"]}, cluster=inline()).save("run", format="parquet")
    assert stored("run", "assignment")["right"].to_pylist() == ["=x", "'y"]


@pytest.mark.parametrize("make", [pyarrow.dataset.dataset, pa.Table.to_reader])
def test_an_arrow_dataset_or_stream_is_an_input(make):
    result = allocate(make(EDGES), cost="cost", cluster=inline())
    assert result.to_frame().values.tolist() == EDGES.take([1, 2, 4]).to_pandas().values.tolist()


def test_a_lazy_frame_is_an_input():
    import polars

    assert allocate(polars.from_arrow(EDGES).lazy(), cost="cost", cluster=inline()).total == 4


def test_to_dataset_never_starts_a_ray_of_its_own(monkeypatch):
    monkeypatch.setattr("mpcalloc.report.allocation.has_joined_ray", lambda: False)
    with pytest.raises(mpcsim.InputError, match="needs a running Ray"):
        allocate([(1, 2)], cluster=inline()).to_dataset()


@pytest.mark.ray
def test_a_ray_dataset_goes_in_and_comes_out(ray_running):
    import ray.data

    result = allocate(ray.data.from_arrow([EDGES[:2], EDGES[2:]]), cost="cost", cluster=inline())
    assert result.total == 4
    assert pandas.DataFrame(result.to_dataset().take_all()).equals(result.to_frame().astype({"left": "int64"}))
