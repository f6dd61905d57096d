"""Minimums, groups and clashes from shards, which the driver never reads, against an integer program."""

import dataclasses
import itertools
import json

import numpy as np
import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from test_rules import check_conflict, rewrite

import oracle
from helpers import invoke
from mpcalloc import Infeasible
from mpcalloc.read import run_tables

RULES = "minimums", "groups", "group_capacities", "clashes"


def sharded_case(seed, folder):
    """Returns a case, its folder of shards and its flags. Some edges are in two shards."""
    case = oracle.random_case(seed, most=16)
    rng = np.random.default_rng(seed)
    rules = {name: given for name, given in case.rules.items() if name in RULES}
    if not rules or seed % 2:
        rules["clashes"] = {v: f"p{rng.integers(2)}" for v in oracle.some(rng, case.capacities, 0.9)}
    case = dataclasses.replace(case, rules=rules, objective=case.objective.replace("worst", "size"))
    return case, *write_shards(case, folder)


def write_shards(case, folder):
    edges, *flags = case.write(folder)
    frame = pandas.read_csv(edges)
    (folder / "shards").mkdir()
    frame[::2].to_parquet(folder / "shards" / "0.parquet", index=False)
    pandas.concat([frame[1::2], frame[:1]]).to_csv(folder / "shards" / "1.csv", index=False)
    return folder / "shards", flags


def check_solve(seed, folder, *cluster, epsilon=0):
    case, shards, flags = sharded_case(seed, folder)
    run = folder / "run"
    done = invoke("mpcalloc", "solve", shards, *flags, "--epsilon", epsilon, *cluster, "--out", run)
    best = oracle.optimum(case)
    assert done.returncode == (6 if best is None else 0), done.stderr
    for edges in (shards, folder / "edges.csv"):
        checked = invoke("mpcalloc", "verify", edges, run, *flags)
        assert checked.returncode == 0, checked.stdout + checked.stderr
    if best is None:
        return
    assert "the driver reads" not in done.stderr and (run / "assignment").is_dir()
    summary = json.loads((run / "summary.json").read_text())
    table = run_tables.whole(run, "assignment", [summary["score"]] if "score" in summary else []).to_pydict()
    pairs = set(zip(table["left"], table["right"], strict=True))
    chosen = np.array([edge in pairs for edge in case.edges])
    assert oracle.is_feasible(case, chosen) and chosen.sum() == summary["size"]
    if not epsilon:
        assert oracle.values(case) @ chosen == oracle.values(case) @ best
        assert case.objective == "weight" or chosen.sum() == best.sum()


def check_seed(seed, folder):
    cluster = ("--words", 300) if seed % 8 == 0 else ("--machines", 1 + seed % 3)
    check_solve(seed, folder, "--backend", "inline", *cluster, "--actors", 1, epsilon=0.2 * (seed % 5 == 0))


@settings(max_examples=max(8, settings().max_examples // 3))
@given(st.integers(0, 10**6))
def test_rules_from_shards_agree_with_an_integer_program(tmp_path_factory, seed):
    check_seed(seed, tmp_path_factory.mktemp("shards"))


@pytest.mark.long
@pytest.mark.parametrize("start", range(0, 400, 100))
def test_hundreds_of_instances_from_shards(tmp_path_factory, start):
    for seed in range(start, start + 100):
        check_seed(seed, tmp_path_factory.mktemp("shards"))


def check_conflict_from_shards(seed, folder):
    """Takes the first instance from this seed on whose rules conflict."""
    cases = (oracle.random_case(each, most=16) for each in itertools.count(100 * seed))
    cases = (oracle.with_minimum_demands(case, seed) if seed % 2 else case for case in cases)
    case = next(case for case in cases if oracle.optimum(case) is None)
    shards, flags = write_shards(case, folder)
    cluster = "--backend", "inline", "--actors", 1, *(("--words", 400) if seed % 5 == 0 else ("--machines", 3))
    done = invoke("mpcalloc", "solve", shards, *flags, *cluster, "--out", folder / "run")
    assert done.returncode == 6 and "the driver" not in done.stderr, done.stderr
    members = pandas.read_csv(folder / "run" / "conflict.csv").itertuples(index=False, name=None)
    check_conflict(case, Infeasible(" ".join(done.stderr.split()), list(members)))


@settings(max_examples=max(8, settings().max_examples // 3))
@given(st.integers(0, 10**4))
def test_a_conflict_is_named_without_the_driver_reading_the_shards(tmp_path_factory, seed):
    check_conflict_from_shards(seed, tmp_path_factory.mktemp("conflict"))


@pytest.mark.long
@pytest.mark.parametrize("seed", range(200))
def test_hundreds_of_conflicts_from_shards(tmp_path, seed):
    check_conflict_from_shards(seed, tmp_path)


def test_a_conflict_with_too_many_edges_is_named_but_not_shrunk(tmp_path, monkeypatch):
    monkeypatch.setattr("mpcalloc.solve.sharded_conflicts.MOST_EDGES", 1)
    edges = [("u0", "a"), ("u0", "b"), ("u1", "a"), ("u1", "b"), ("u2", "c")]
    rules = {"minimums": {"a": 2, "b": 1, "c": 1}}
    shards, flags = write_shards(
        oracle.Case(edges, None, False, "size", dict.fromkeys("abc", 2), {"u0": 1, "u1": 1, "u2": 1}, rules), tmp_path
    )
    done = invoke("mpcalloc", "solve", shards, *flags, "--out", tmp_path / "run")
    assert done.returncode == 6 and "too many edges" in " ".join(done.stderr.split())
    assert invoke("mpcalloc", "verify", shards, tmp_path / "run", *flags).returncode == 0


def test_a_member_of_a_full_group_that_has_no_edge_gets_no_price(tmp_path):
    case, shards, flags = sharded_case(351, tmp_path)
    without_edge = set(case.rules["groups"]) - {right for _, right in case.edges}
    assert invoke("mpcalloc", "solve", shards, *flags, "--exact", "--out", tmp_path / "run").returncode == 0
    assert without_edge and not without_edge & set(pandas.read_csv(tmp_path / "run" / "rule_prices.csv").id)
    assert invoke("mpcalloc", "verify", shards, tmp_path / "run", *flags).returncode == 0


@pytest.mark.ray
def test_rules_from_shards_on_ray(ray_running, tmp_path):
    check_solve(5, tmp_path, "--backend", "ray", "--machines", 2)


@settings(max_examples=max(10, settings().max_examples // 2))
@given(st.integers(0, 10**6))
def test_verify_in_parts_passes_exactly_the_allocations_that_keep_the_rules_and_are_best(tmp_path_factory, seed):
    folder = tmp_path_factory.mktemp("parts")
    case, shards, flags = sharded_case(seed, folder)
    best = oracle.optimum(case)
    if best is None:
        return
    invoke("mpcalloc", "solve", folder / "edges.csv", *flags, "--exact", "--out", folder / "run")
    others = [
        dataclasses.replace(case, rules={n: r for n, r in case.rules.items() if n != gone}) for gone in RULES[::3]
    ]
    others.append(dataclasses.replace(case, rules={n: r for n, r in case.rules.items() if "group" not in n}))
    random = oracle.solved(case, np.random.default_rng(0).normal(size=len(best)), size=best.sum())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("mpcalloc.read.buckets.PART_EDGES", 8)
        for chosen in (best, random, *map(oracle.optimum, others)):
            rewrite(case, folder / "run", chosen)
            is_right = oracle.is_feasible(case, chosen) and oracle.values(case) @ chosen == oracle.values(case) @ best
            is_right &= case.objective == "weight" or chosen.sum() == best.sum()
            assert invoke("mpcalloc", "verify", shards, folder / "run", *flags).returncode == (0 if is_right else 1)


@pytest.mark.parametrize(("has_rules", "is_earlier_release"), [(False, False), (True, False), (True, True)])
def test_a_run_resumed_from_its_last_checkpoint_has_every_table(tmp_path, monkeypatch, has_rules, is_earlier_release):
    """An earlier release had the driver place any problem with rules."""
    _, shards, flags = sharded_case(5, tmp_path)
    if not has_rules:
        flags = flags[: flags.index("--demands") + 2]
    solve = "mpcalloc", "solve", shards, *flags, "--backend", "inline", "--checkpoint", tmp_path / "saved"
    with monkeypatch.context() as patch:
        if is_earlier_release:
            patch.setattr("mpcalloc.read.flags.Flags.flag_that_needs_all_edges", "--groups")
            patch.setattr("mpcsim.runtime.recovery.digest", lambda: "earlier")
        assert invoke(*solve, "--checkpoint-every", 3, "--out", tmp_path / "first").returncode == 0
    resumed = invoke(*solve, "--resume", "--out", tmp_path / "run")
    assert resumed.returncode == 0, resumed.stderr
    assert '"type": "recovery"' in (tmp_path / "run" / "audit.jsonl").read_text()
    assert invoke("mpcalloc", "verify", shards, tmp_path / "run", *flags).returncode == 0


def test_explain_refuses_shards_that_cannot_fit_and_verify_still_checks_them(tmp_path, monkeypatch):
    _, shards, flags = sharded_case(5, tmp_path)
    assert invoke("mpcalloc", "solve", shards, *flags, "--out", tmp_path / "run").returncode == 0
    monkeypatch.setattr("mpcalloc.check.verdict._LEAST_BYTES_AN_EDGE", 2**50)
    refused = invoke("mpcalloc", "explain", shards, tmp_path / "run", *flags, "--seats")
    assert refused.returncode == 2 and "edges in one process" in refused.stderr
    assert invoke("mpcalloc", "verify", shards, tmp_path / "run", *flags).returncode == 0
