"""Inputs that the actors read in pieces: folders given to `allocate`, row groups, and the blocks of a `Dataset`."""

import json

import numpy as np
import pandas
import pytest

import mpcsim
from helpers import inline, invoke
from mpcalloc import Infeasible, allocate, balance
from mpcalloc.report.sharded_allocation import ShardedAllocation


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr("mpcalloc.large_input.LEAST_BYTES", 0)
    monkeypatch.setattr("mpcalloc.read.pieces.PIECE_ROWS", 70)
    monkeypatch.setattr("mpcalloc.read.pieces.LONE_FILE_ROWS", 100)


@pytest.fixture
def edges():
    rng = np.random.default_rng(0)
    frame = pandas.DataFrame({"left": rng.integers(100, size=300), "right": rng.integers(20, size=300)})
    frame = frame.drop_duplicates(ignore_index=True)
    return frame.assign(cost=rng.permutation(10**6)[: len(frame)])  # so that the optimum is unique


def pairs_of(result):
    return sorted(result.to_frame().itertuples(index=False))


@pytest.mark.parametrize(
    "keywords",
    [
        {"capacities": 3},
        {"capacities": {right: 2 + right % 3 for right in range(20)}, "demand": 2, "minimum": 1},
        {"capacity": 9, "supply": 2},
        {"capacity": 4, "previous": {0: 3, 1: 4, 777: 1}},
    ],
)
def test_allocate_leaves_a_folder_to_the_actors(tmp_path, edges, keywords, monkeypatch):
    (tmp_path / "edges").mkdir()
    edges[:150].to_parquet(tmp_path / "edges" / "a.parquet", row_group_size=40, index=False)
    edges[150:].to_csv(tmp_path / "edges" / "b.csv", index=False)
    edges.to_csv(tmp_path / "whole.csv", index=False)
    keywords = keywords | {"cost": "cost", "exact": True, "cluster": inline()}
    whole = allocate(tmp_path / "whole.csv", **keywords)
    with monkeypatch.context() as patch:
        patch.delattr("mpcalloc.read.files.read_folder")
        result = allocate(tmp_path / "edges", **keywords)
        assert pairs_of(result) == pairs_of(whole) and result.total == whole.total and result.proven
        assert list(result.to_frame()) == list(whole.to_frame())
        for name in ("unassigned", "short", "closed"):
            assert sorted(getattr(result, name)) == sorted(getattr(whole, name))
        assert sum(each.shortfall for each in result.bottlenecks) == sum(each.shortfall for each in whole.bottlenecks)
        if "previous" in keywords:
            assert sorted(map(tuple, result.changes().values)) == sorted(map(tuple, whole.changes().values))
        assert set(result.prices) <= set(map(str, range(20)))
    assert result.to_sparse().sum() == result.size
    assert sorted(result.explain("7").total_change.dropna()) == sorted(whole.explain("7").total_change.dropna())
    if keywords.get("capacities") == 3:
        assert len(result.plan().prices) == len(whole.plan().prices)
        for table_format in ("csv", "parquet"):
            result.save(tmp_path / table_format, xlsx=True, format=table_format)
            flags = "--capacity", 3, "--cost", "cost"
            assert invoke("mpcalloc", "verify", tmp_path / "edges", tmp_path / table_format, *flags).returncode == 0
        assert balance(tmp_path / "edges", cluster=inline()).max_load == balance(edges[["left", "right"]]).max_load
        with pytest.raises(Infeasible):
            allocate(tmp_path / "edges", 50, minimum=40, cluster=inline())


@pytest.mark.parametrize("table_format", [pytest.param("csv", marks=pytest.mark.long), "parquet"])
def test_a_large_parquet_file_is_read_by_row_group_and_keeps_its_layout(tmp_path, edges, table_format, monkeypatch):
    edges.to_parquet(tmp_path / "edges.parquet", row_group_size=40, index=False)
    expected = allocate(edges, 3, cost="cost", exact=True)
    monkeypatch.delattr("mpcalloc.read.files.load")
    flags = "--capacity", 3, "--cost", "cost", "--exact", "--format", table_format, "--machines", 3, "--actors", 3
    done = invoke("mpcalloc", "solve", tmp_path / "edges.parquet", *flags, "--out", tmp_path / "run", "--json")
    assert json.loads(done.stdout)["total"] == expected.total
    written = getattr(pandas, f"read_{table_format}")(tmp_path / "run" / f"assignment.{table_format}")
    assert sorted(written.itertuples(index=False)) == pairs_of(expected)
    assert not any(path.is_dir() for path in (tmp_path / "run").iterdir())
    assert invoke("mpcalloc", "verify", tmp_path / "run").returncode == 0


def test_an_error_in_a_row_group_names_the_row_of_the_file(tmp_path, edges):
    edges.assign(cost=edges.cost.where(edges.index != 200, np.inf)).to_parquet(
        tmp_path / "e.parquet", row_group_size=40
    )
    done = invoke("mpcalloc", "solve", tmp_path / "e.parquet", "--cost", "cost", "--out", tmp_path / "run")
    assert done.returncode == 2 and "row 201" in done.stderr


@pytest.mark.ray
def test_the_blocks_of_a_dataset_go_to_the_actors(ray_running, edges, monkeypatch):
    import ray.data

    expected = allocate(edges, 3, cost="cost", minimum=1, exact=True, cluster=inline())
    dataset = ray.data.from_pandas([edges[:100], edges[:0], edges[100:]])
    monkeypatch.delattr("mpcalloc.read.files.collected")
    with mpcsim.Cluster(2) as cluster:
        result = allocate(dataset, 3, cost="cost", minimum=1, exact=True, cluster=cluster)
        assert ray.available_resources()["memory"] < ray.cluster_resources()["memory"]
    assert isinstance(result, ShardedAllocation) and pairs_of(result) == pairs_of(expected)
