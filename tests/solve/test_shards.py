"""A folder of shards: the actors read it, number its ids in rounds, and write the answer."""

import json
from unittest import mock

import numpy as np
import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from helpers import inline, instances, invoke, optimum, write_shards
from mpcalloc import allocate
from mpcalloc.families import generate

NAMES = [int, "{:03}".format, "=é, number {} of a long name".format]


def solve(folder, *arguments):
    return invoke("mpcalloc", "solve", *arguments, "--out", folder / "run", "--backend", "inline", "--json")


@settings(max_examples=max(12, settings().max_examples // 2))
@given(
    instances(),
    st.lists(st.sampled_from(["csv", "parquet"]), min_size=2, max_size=4),
    st.sampled_from(NAMES),
    st.sampled_from([("--machines", 1), ("--machines", 5), ("--machines", 90), ("--words", 400)]),
    st.booleans(),
)
def test_shards_give_the_optimum_and_verify(tmp_path_factory, instance, kinds, name, shape, fractional):
    folder = tmp_path_factory.mktemp("shards")
    edges, *flags = write_shards(folder, instance, kinds, name)
    done = solve(folder, edges, *flags, *shape, *(["--fractional"] if fractional else ["--exact"]))
    assert done.returncode == 0, done.stderr
    summary = json.loads(done.stdout)
    assert (
        summary["size"] - 1e-6
        <= optimum(*instance)
        <= summary["upper_bound"]
        <= summary["size"] * (1.01 if fractional else 1)
    )
    with mock.patch("mpcalloc.read.buckets.PART_EDGES", 80):
        assert invoke("mpcalloc", "verify", edges, folder / "run", *flags).returncode == 0
    loads, unassigned = (
        pandas.concat(map(pandas.read_csv, (folder / "run" / t).iterdir())) for t in ("loads", "unassigned")
    )
    assert loads.load.sum() == pytest.approx(summary["size"]) and len(loads) == len(instance[2])
    assert fractional or len(unassigned) == len(set(instance[0])) - summary["size"]


@pytest.mark.parametrize("shape", [("--machines", 3), ("--words", 400, "--exact")])
def test_bottlenecks_are_split_into_the_same_groups_as_for_one_file(tmp_path, shape):
    instance = generate("unit", 400)
    instance = instance._replace(left=np.arange(len(instance.left)) * 2 // 3)
    assert solve(tmp_path, *write_shards(tmp_path, instance, ["csv"] * 2, int), *shape).returncode == 0
    groups = pandas.read_csv(tmp_path / "run" / "bottlenecks.csv")
    members = pandas.concat(map(pandas.read_csv, (tmp_path / "run" / "bottleneck_members").iterdir()))
    lefts = members[members.side == "left"].groupby("group").id.agg(frozenset)
    expected = {frozenset(g.left.tolist()): g.shortfall for g in allocate(instance[:2], cluster=inline()).bottlenecks}
    assert dict(zip(lefts, groups.shortfall, strict=True)) == expected and len(expected) > 1
    assert groups.shortfall.is_monotonic_decreasing and list(groups.left) == list(map(len, lefts))


def test_alpha_comes_from_an_estimate_of_n(tmp_path):
    instance = generate("unit", 12_000)
    edges = write_shards(tmp_path, instance, ["csv"] * 3, int)[0]
    summary = json.loads(solve(tmp_path, edges, "--alpha", 0.8).stdout)
    assert summary["words"] == pytest.approx((summary["left"] + summary["right"]) ** 0.8, rel=0.05)
    assert allocate(edges, exact=True, cluster=inline()).size == optimum(*instance) <= summary["upper_bound"]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("shards/9.csv", "left,right\nc0,\n", "9.csv, line 2: the right id is missing"),
        ("shards/9.csv", "left,right\nc0,new\n", "no capacity for the right vertex 'new'"),
        ("shards/notes.md", "a b", "does not look like a shard"),
        ("capacities.csv", "c30,1\n", "swap the columns"),
    ],
)
def test_bad_shards_are_refused(tmp_path, name, content, message):
    arguments = write_shards(tmp_path, generate("ads", 200), ["csv"], "c{}".format)
    (tmp_path / name).write_text(content)
    refused = solve(tmp_path, *arguments)
    assert refused.returncode == 2 and message in refused.stderr
