"""The lottery's fairness, and the proofs of stages in order."""

import json
from collections import Counter

import numpy as np
import pandas
import pytest
from scipy.stats import chisquare

import mpcsim
from helpers import inline, invoke
from mpcalloc import allocate

APPLICANTS = [f"a{number}" for number in range(10)]
WAYS = {"flow": {}, "search": {"minimum": 1, "closable": True}}


def winners(seed, **rules):
    return allocate(
        {name: ["seat"] for name in APPLICANTS}, 5, lottery=True, seed=seed, cluster=inline(1), **rules
    ).left


@pytest.mark.parametrize("seeds", [40, pytest.param(1000, marks=pytest.mark.long)])
@pytest.mark.parametrize("way", WAYS)
def test_interchangeable_applicants_win_equally_often(way, seeds):
    wins = Counter(name for seed in range(seeds) for name in winners(seed, **WAYS[way]))
    assert chisquare([wins[name] for name in APPLICANTS]).pvalue > 0.01


def test_who_is_served_does_not_depend_on_how_many_places_they_list():
    few = {"a": ["x"], "b": ["x"], "c": ["y"]}
    many = few | {"b": ["x", "y"], "c": ["x", "y"], "a": ["x", "y"]}
    for seed in range(8):
        left_out = allocate(many, lottery=True, seed=seed).unassigned.tolist()
        assert left_out == ["c"] or allocate(few, lottery=True, seed=seed).unassigned.tolist() == left_out


@pytest.mark.parametrize("way", WAYS)
def test_shuffling_the_rows_changes_nothing(way):
    rng = np.random.default_rng(0)
    left, right = np.divmod(np.unique(rng.integers(40 * 6, size=120)), 6)
    edges = pandas.DataFrame(
        {"left": [f"u{u}" for u in left], "right": [f"v{v}" for v in right], "cost": 1 + right % 2}
    )
    found = set()
    for shuffle in range(3):
        rows = edges.sample(frac=1, random_state=shuffle)
        result = allocate(rows, 5, cost="cost", lottery=True, seed=7, cluster=inline(1 + shuffle), **WAYS[way])
        found.add(frozenset(zip(result.left, result.right, strict=True)))
    assert len(found) == 1


def test_ties_are_told_of_only_without_a_lottery(tmp_path):
    (tmp_path / "e.csv").write_text("left,right\na,x\nb,x\nc,y\n")
    solve = "mpcalloc", "solve", tmp_path / "e.csv", "--overwrite", "--out", tmp_path / "run"
    assert "Ties decided what 2 clients got" in invoke(*solve).stdout
    assert "Ties decided" not in invoke(*solve, "--lottery").stdout + invoke(*solve, "--capacity", 2).stdout


@pytest.mark.parametrize(
    ("flags", "other"),
    [
        (["--objective", "greedy"], ["--objective", "generous"]),
        (["--lottery", "--seed", 1], ["--lottery", "--seed", 2]),
    ],
)
def test_verify_refuses_an_allocation_that_is_best_for_another_order_of_stages(tmp_path, flags, other):
    rows = ["a,x,1", "a,y,2", "b,x,2", "b,y,3", *(f"t{number},z,1" for number in range(20))]
    (tmp_path / "e.csv").write_text("\n".join(["left,right,rank", *rows]))
    for name, own in (("run", flags), ("other", other)):
        invoke("mpcalloc", "solve", tmp_path / "e.csv", "--cost", "rank", *own, "--out", tmp_path / name)
    assert invoke("mpcalloc", "verify", tmp_path / "run").returncode == 0
    for table in ("assignment.csv", "unassigned.csv"):
        (tmp_path / "run" / table).write_bytes((tmp_path / "other" / table).read_bytes())
    assert "every stage of the objective is optimal" in invoke("mpcalloc", "verify", tmp_path / "run").stdout


def test_a_search_that_is_too_large_or_has_no_time_says_so(tmp_path, monkeypatch):
    graph = {f"u{u}": [f"v{(u + step) % 9}" for step in range(3)] for u in range(40)}
    with pytest.raises(mpcsim.InputError, match=r"needs --words|needs words"):
        allocate(graph, 6, minimum=5, closable=True, cluster=inline(None, words=100))
    hurried = allocate(graph, 6, minimum=5, closable=True, time_limit=0)
    assert hurried.proven == (hurried.size == 40) and hurried.upper_bound == 40
    hurried.save(tmp_path / "run")
    assert json.loads((tmp_path / "run" / "summary.json").read_text())["closed"] == hurried.closed.tolist()
    monkeypatch.setattr("mpcalloc.solve.search.MOST_TO_SEARCH", 100)
    with pytest.raises(mpcsim.InputError, match="up to 100 edges"):
        allocate(graph, 6, minimum=5, closable=True)
