"""Supplies, budgets, closable places, overlapping rules and objectives in order, against an integer program."""

import dataclasses
import json

import numpy as np
import pandas
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import staged_oracle
from helpers import invoke
from mpcalloc.model.summary import Summary
from mpcalloc.read import run_tables

SEEDS = st.integers(0, 10**6)
FLOW_FEATURES = "supplies", "priorities", "lottery", "profile"


def units_of(case, run):
    summary = Summary.from_json(json.loads((run / "summary.json").read_text()))
    table = pa.concat_tables(run_tables.batches_of_run(run, "assignment", summary)).to_pydict()
    pairs = zip(table["left"], table["right"], strict=True)
    units = dict(zip(pairs, table.get("units", [1] * len(table["left"])), strict=True))
    return np.array([int(units.get(edge, 0)) for edge in case.edges]), summary


def as_shards(edges):
    frame = pandas.read_csv(edges)
    folder = edges.with_name("shards")
    folder.mkdir()
    frame[::2].to_parquet(folder / "0.parquet", index=False)
    pandas.concat([frame[1::2], frame[:1]]).to_csv(folder / "1.csv", index=False)
    return folder


def check(case, folder, *cluster, from_shards=False, epsilon=0):
    """Solve a case with the command, and verify it from one file and from shards."""
    edges, *flags = case.write(folder)
    shards = as_shards(edges)
    run = folder / "run"
    done = invoke(
        "mpcalloc", "solve", shards if from_shards else edges, *flags, "--epsilon", epsilon, *cluster, "--out", run
    )
    best = staged_oracle.optimum(case)
    assert done.returncode == (6 if best is None else 0), done.stdout + done.stderr
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("mpcalloc.read.buckets.PART_EDGES", 12)
        for arguments in ([run], [edges if from_shards else shards, run, *flags]):
            checked = invoke("mpcalloc", "verify", *arguments)
            assert checked.returncode == 0, checked.stdout + checked.stderr
    if best is None:
        return done
    units, summary = units_of(case, run)
    assert staged_oracle.is_feasible(case, units) and units.sum() == summary.size
    assert summary.upper_bound >= best.sum()
    if not summary.epsilon:
        assert staged_oracle.values(case, units) == staged_oracle.values(case, best)
    elif case.objective == "weight":
        assert case.sign * summary.total_bound >= np.array(case.scores) @ best
    return done


def check_seed(seed, folder, among=staged_oracle.FEATURES):
    case = staged_oracle.any_case(seed, among)
    is_flow = case.uses is None and not {"closable", "clashes", "kinds", "groups"}.intersection(case.rules)
    cluster = ("--words", 600) if seed % 8 == 0 and is_flow else ("--machines", 1 + seed % 3)
    check(
        case,
        folder,
        "--backend",
        "inline",
        *cluster,
        "--actors",
        1,
        from_shards=seed % 2,
        epsilon=0.1 * (seed % 5 == 0),
    )


@settings(max_examples=max(10, settings().max_examples // 2))
@given(SEEDS)
def test_any_combination_agrees_with_an_integer_program_stage_by_stage(tmp_path_factory, seed):
    check_seed(seed, tmp_path_factory.mktemp("case"))


@pytest.mark.long
@pytest.mark.parametrize("start", range(0, 1000, 250))
@pytest.mark.parametrize(
    "among", [("uses",), ("supplies",), staged_oracle.FEATURES], ids=["budgets", "supplies", "all"]
)
def test_a_thousand_instances(tmp_path_factory, among, start):
    for seed in range(start, start + 250):
        check_seed(seed, tmp_path_factory.mktemp("case"), among)


@pytest.mark.ray
def test_stages_in_order_from_shards_on_ray(ray_running, tmp_path):
    case = staged_oracle.random_case(5, FLOW_FEATURES)
    done = check(case, tmp_path, "--backend", "ray", "--machines", 2, from_shards=True)
    assert "the driver reads" not in done.stderr


def check_balance(seed, folder):
    """The least load is the first at which the oracle's optimum is as large as with no capacities."""
    case = staged_oracle.random_case(seed, ["supplies"] if seed % 4 == 0 else [])
    rules = {name: given for name, given in case.rules.items() if name != "move_cost"}
    case = dataclasses.replace(case, scores=None, objective="size", rules=rules)
    case.capacities = {right: 10**9 for right in case.capacities if any(right == v for _, v in case.edges)}
    for name in {"minimums", "groups", "clashes"}.intersection(rules):
        rows = rules[name].items() if name == "minimums" else rules[name]
        rules[name] = type(rules[name])(row for row in rows if row[0] in case.capacities)
    if "groups" in rules:
        rules["group_capacities"] = {
            g: n for g, n in rules["group_capacities"].items() if g in dict(rules["groups"]).values()
        }
    edges, _, _, _, _, *flags = case.write(folder)
    done = invoke("mpcalloc", "balance", edges, *flags, "--exact", "--out", folder / "run")
    unlimited = staged_oracle.optimum(case)
    assert done.returncode == (6 if unlimited is None else 0), done.stderr
    checked = invoke("mpcalloc", "verify", folder / "run")
    assert checked.returncode == 0, checked.stdout + checked.stderr
    if unlimited is None:
        return
    units, summary = units_of(case, folder / "run")
    at_load, below = (
        dataclasses.replace(case, capacities=dict.fromkeys(case.capacities, summary.max_load - less)) for less in (0, 1)
    )
    assert staged_oracle.is_feasible(at_load, units) and units.sum() == unlimited.sum()
    assert staged_oracle.values(case, units) == staged_oracle.values(case, staged_oracle.optimum(at_load))
    fewer = staged_oracle.optimum(below)
    assert fewer is None or fewer.sum() < units.sum()


@settings(max_examples=max(8, settings().max_examples // 3))
@given(SEEDS)
def test_balancing_with_rules_agrees_with_an_integer_program(tmp_path_factory, seed):
    check_balance(seed, tmp_path_factory.mktemp("case"))


@pytest.mark.parametrize("gives_edges", [False, True])
def test_a_conflict_of_balance_is_verified_without_capacities(tmp_path, monkeypatch, gives_edges):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "e.csv").write_text("left,right\nu1,a\nu2,a\nu3,b\n")
    (tmp_path / "m.csv").write_text("right,minimum\nb,2\n")
    flags = "--minimums", "m.csv", "--minimum-demand", 1
    assert invoke("mpcalloc", "balance", "e.csv", *flags, "--out", "run").returncode == 6
    arguments = ("e.csv", "run", *flags) if gives_edges else ("run",)
    assert "Verified: the rules" in invoke("mpcalloc", "verify", *arguments).stdout
    (tmp_path / "run" / "conflict.csv").write_text("side,id\nleft,u1\nleft,u2\nright,a\n")  # only at a capacity of 1
    assert "can hold together" in invoke("mpcalloc", "verify", *arguments).stdout


@pytest.mark.long
def test_hundreds_of_balanced_instances(tmp_path_factory):
    for seed in range(400):
        check_balance(seed, tmp_path_factory.mktemp("case"))
