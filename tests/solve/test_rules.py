"""Rules, conflicts and explanations, against an integer program."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mpcsim
import oracle
from faulty import striking
from helpers import inline, invoke, meters
from mpcalloc import Infeasible, allocate
from mpcsim.audit.log import Log

SEEDS = st.integers(0, 10**6)
pytestmark = pytest.mark.filterwarnings("ignore:the run is not exact")


def run(case, cluster, epsilon=0):
    try:
        return allocate(case.graph(), epsilon=epsilon, cluster=cluster, **case.keywords())
    except Infeasible as conflict:
        return conflict


def mask(case, result):
    pairs = set(zip(result.left, result.right, strict=True))
    return np.array([edge in pairs for edge in case.edges])


def check_conflict(case, conflict):
    """The members' own rules are too much, and without any one of them they are not."""

    def only(members):
        rules = dict(case.rules)
        rules["minimums"] = {v: least for v, least in rules.get("minimums", {}).items() if ("right", v) in members}
        least = rules.get("minimum_demands", {})
        rules["minimum_demands"] = {u: count for u, count in least.items() if ("left", u) in members}
        rules["require"] = [(u, v) for u, v in rules.get("require", ()) if ("left", u) in members]
        rules["group_capacities"] = {
            g: n for g, n in rules.get("group_capacities", {}).items() if ("group", g) in members
        }
        return oracle.solved(dataclasses.replace(case, rules=rules), np.ones(len(case.edges)))

    members = set(conflict.members)
    assert only(members) is None
    if " need" in str(conflict):
        assert all(only(members - {member}) is not None for member in members)


def check_against_oracle(case, cluster, epsilon=0):
    result = run(case, cluster, epsilon)
    best = oracle.optimum(case)
    assert isinstance(result, Infeasible) == (best is None)
    if best is None:
        return check_conflict(case, result)
    chosen = mask(case, result)
    ours, theirs = oracle.figures(case, chosen), oracle.figures(case, best)
    assert result.proven and oracle.is_feasible(case, chosen) and result.audit.faults() == []
    assert all(getattr(result, key) in (None, figure) for key, figure in ours.items())
    assert result.upper_bound >= theirs["size"]
    assert case.objective != "worst" or ours["worst"] == theirs["worst"]
    if case.objective != "weight":
        assert result.upper_bound <= (1 + epsilon) * ours["size"]
    if not epsilon:
        assert oracle.values(case)[chosen].sum() == oracle.values(case)[best].sum()
    elif case.scores and "previous" not in case.rules:
        assert case.sign * (result.total_bound - theirs["total"]) >= 0 or ours["size"] < theirs["size"]
        assert abs(result.total_bound - result.total) <= epsilon * abs(result.total)
    return result


@settings(max_examples=settings().max_examples * 2)
@given(SEEDS, st.sampled_from([1, 2, 5]))
def test_any_rules_agree_with_an_integer_program(seed, machines):
    check_against_oracle(oracle.random_case(seed), inline(machines, actors=1))


@settings(max_examples=max(6, settings().max_examples // 4))
@given(SEEDS, st.sampled_from([0, 0.1]))
def test_they_hold_in_rounds_where_no_machine_has_room_for_a_finish(seed, epsilon):
    check_against_oracle(oracle.random_case(seed), inline(None, words=100, actors=1), epsilon)


def rewrite(case, run_folder, chosen):
    """Give a run other pairs, with the tables and the summary that go with them."""
    figures = oracle.figures(case, chosen)
    pairs = pandas.DataFrame(case.edges, columns=["left", "right"])
    if case.scores is not None:
        pairs["cost" if case.is_cost else "weight"] = case.sign * np.array(case.scores)
    pairs[chosen].to_csv(run_folder / "assignment.csv", index=False)
    pairs.left[~pairs.left.isin(pairs.left[chosen])].drop_duplicates().to_csv(
        run_folder / "unassigned.csv", index=False
    )
    loads = pandas.read_csv(run_folder / "loads.csv")
    loads["load"] = [(pairs.right[chosen] == v).sum() for v in loads.right]
    loads.to_csv(run_folder / "loads.csv", index=False)
    received = pairs.left[chosen].value_counts()
    short = [(u, count, case.demands[u]) for u, count in received.items() if count < case.demands[u]]
    pandas.DataFrame(short, columns=["left", "received", "demand"]).to_csv(run_folder / "short.csv", index=False)
    if "previous" in case.rules:
        is_earlier = np.array([edge in case.rules["previous"] for edge in case.edges])
        changes = pairs[["left", "right"]].assign(change=np.where(chosen, "added", "removed"))
        changes[chosen != is_earlier].to_csv(run_folder / "changes.csv", index=False)
    summary = json.loads((run_folder / "summary.json").read_text())
    figures["total_bound"] = figures["total"]
    figures["moved"] = len(case.rules.get("previous", ())) - figures["kept"]
    figures["short"] = len(short)
    figures["ratio"] = (
        summary["upper_bound"] / figures["size"] if figures["size"] else None if summary["upper_bound"] else 1
    )
    summary |= {key: figure for key, figure in figures.items() if key in summary}
    (run_folder / "summary.json").write_text(json.dumps(summary))


def check_commands(case, folder, epsilon=0):
    """`verify` passes the run, and fails a worse allocation and one that breaks a rule."""
    edges, *flags = case.write(folder)
    done = invoke("mpcalloc", "solve", edges, *flags, "--epsilon", epsilon, "--out", folder / "run")

    def verify():
        return invoke("mpcalloc", "verify", edges, folder / "run", *flags)

    best = oracle.optimum(case)
    assert done.returncode == (6 if best is None else 0), done.stderr
    assert verify().returncode == 0, verify().stdout
    if best is None:
        assert not (folder / "run" / "summary.json").exists()
        return
    if epsilon:
        return
    rewrite(case, folder / "run", best)
    assert verify().returncode == 0, verify().stdout
    rng = np.random.default_rng(0)
    for size in (None, best.sum()):
        other = oracle.solved(case, rng.normal(size=len(best)), size=size)
        ours, theirs = oracle.figures(case, other), oracle.figures(case, best)
        keys = {"size": ["size"], "weight": [], "worst": ["size", "worst"]}[case.objective]
        is_worse = (
            any(ours[key] != theirs[key] for key in keys) or oracle.values(case) @ other != oracle.values(case) @ best
        )
        rewrite(case, folder / "run", other)
        assert verify().returncode == is_worse, verify().stdout
    unruled = oracle.optimum(dataclasses.replace(case, rules={}))
    if not oracle.is_feasible(case, unruled):
        rewrite(case, folder / "run", unruled)
        assert "FAULT: the pair" in verify().stdout or "below its minimum" in verify().stdout


@settings(max_examples=max(10, settings().max_examples // 2))
@given(SEEDS, st.sampled_from([0, 0, 0.2]))
def test_verify_passes_the_run_and_nothing_worse(tmp_path_factory, seed, epsilon):
    check_commands(oracle.random_case(seed), tmp_path_factory.mktemp("rules"), epsilon)


def check_explanations(case, epsilon=0):
    result = run(case, inline(1), epsilon)
    if isinstance(result, Infeasible):
        return
    before = oracle.figures(case, oracle.optimum(case))

    def check_change(row, changed):
        after = oracle.optimum(changed)
        assert pandas.isna(row.size_change) == (after is None)
        if after is not None and not (case.objective == "weight" and "move_cost" in case.rules):
            assert row.total_change == oracle.figures(case, after)["total"] - before["total"]
        if after is not None and case.objective != "weight":
            assert row.size_change == after.sum() - before["size"]

    for seat in result.seats().itertuples():
        check_change(
            seat, dataclasses.replace(case, capacities=case.capacities | {seat.right: case.capacities[seat.right] + 1})
        )
    who = case.edges[len(case.edges) // 2][0]
    for option in result.explain(who).itertuples():
        required = [*case.rules.get("require", ()), (who, option.right)]
        if (who, option.right) in case.rules.get("forbid", ()):
            assert pandas.isna(option.size_change)
            continue
        check_change(option, dataclasses.replace(case, rules=case.rules | {"require": required}))
        if option.moves and not epsilon:
            pairs = set(zip(result.left, result.right, strict=True)) - {(m["left"], m["from"]) for m in option.moves}
            pairs |= {(move["left"], move["to"]) for move in option.moves}
            moved = np.array([edge in pairs for edge in case.edges])
            assert oracle.is_feasible(case, moved) and (who, option.right) in pairs
            assert oracle.figures(case, moved)["total"] - before["total"] == option.total_change


@settings(max_examples=max(10, settings().max_examples // 2))
@given(SEEDS, st.sampled_from([0, 0, 0.5]))
def test_explanations_agree_with_solving_again(seed, epsilon):
    check_explanations(oracle.random_case(seed, most=8), epsilon)


def check_minimum_demands(seed, folder):
    case = oracle.with_minimum_demands(oracle.random_case(seed, most=9), seed)
    check_against_oracle(case, inline(1 + seed % 3, actors=1))
    check_commands(case, folder)
    check_explanations(case)
    if seed % 20 == 1:
        check_against_oracle(case, inline(None, words=100, actors=1), 0.1 * (seed % 40 == 1))


@settings(max_examples=max(8, settings().max_examples // 4))
@given(SEEDS)
def test_minimum_demands_agree_with_an_integer_program(tmp_path_factory, seed):
    check_minimum_demands(seed, tmp_path_factory.mktemp("least"))


@pytest.mark.long
@pytest.mark.parametrize("start", range(0, 500, 100))
def test_hundreds_of_instances_with_minimum_demands(tmp_path_factory, start):
    for seed in range(start, start + 100):
        check_minimum_demands(seed, tmp_path_factory.mktemp("least"))


def test_a_minimum_demand_comes_before_the_total_and_verify_checks_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("e.csv").write_text("left,right,score,least\nu,a,9,0\nu,b,9,0\nw,b,1,1\n")
    flags = "--weight", "score", "--demand", 2, "--ignore", "least", "--minimum-demand", 0
    rule = *flags[:4], "--minimum-demand-column", "least"
    assert invoke("mpcalloc", "solve", "e.csv", *rule, "--out", "ruled").returncode == 0
    assert Path("ruled/assignment.csv").read_text().split()[1:] == ["u,a,9", "w,b,1"]
    assert invoke("mpcalloc", "solve", "e.csv", *flags, "--out", "free").returncode == 0
    rejected = invoke("mpcalloc", "verify", "e.csv", "free", *rule)
    assert rejected.returncode == 1 and "'w' is below its minimum of 1" in rejected.stdout
    with pytest.raises(mpcsim.InputError, match="above its demand of 1"):
        allocate({"u": ["a", "b"]}, minimum_demand=2, cluster=inline())
    with pytest.raises(Infeasible, match="'u' and 'w' need at least 2 together"):
        allocate({"u": ["a"], "w": ["a"]}, minimum_demand=1, cluster=inline())


@pytest.mark.long
@pytest.mark.parametrize("start", range(0, 3000, 100))
def test_thousands_of_instances(tmp_path, start):
    for seed in range(start, start + 100):
        case = oracle.random_case(seed)
        check_against_oracle(case, inline(2, actors=1))
        (tmp_path / str(seed)).mkdir()
        check_commands(case, tmp_path / str(seed))
        if seed % 10 == 0:
            check_explanations(case)
        if seed % 20 == 1:
            check_against_oracle(case, inline(None, words=100, actors=1), 0.1 * (seed % 40 == 1))


@pytest.mark.parametrize("seed", [122, 715])
def test_minimums_that_overfill_their_group_are_a_conflict(seed):
    case = oracle.random_case(seed)
    assert oracle.optimum(case) is None and isinstance(run(case, inline(2, actors=1), 0), Infeasible)


def test_a_group_larger_than_a_machine():
    rights = np.arange(3000) % 300
    groups = dict.fromkeys(range(200), "all")
    keywords = {
        "groups": groups,
        "group_capacity": 450,
        "minimum": 1,
        "weight": np.random.default_rng(0).integers(9, size=3000),
    }
    result = allocate((np.arange(3000) // 3, rights), 4, epsilon=0.05, cluster=inline(None, words=128), **keywords)
    loads = np.bincount(result.right, minlength=300)
    assert result.proven and not result.summary["notes"] and result.upper_bound >= 450 + 334 >= result.size
    assert loads.min() >= 1 and loads.max() <= 4 and loads[:200].sum() <= 450


@pytest.mark.ray
@pytest.mark.long
def test_on_ray_with_a_death_as_inline(ray_running, monkeypatch):
    case = next(c for c in map(oracle.random_case, range(999)) if len(c.rules) > 6 and oracle.optimum(c) is not None)
    calm = run(case, inline(3, actors=1))
    monkeypatch.setattr(Log, "meters", striking("machine", {30}))
    with mpcsim.Cluster(3, actors=2) as cluster:
        struck = run(case, cluster)
    assert struck.to_frame().equals(calm.to_frame()) and meters(struck.audit) == meters(calm.audit)


CHOICES = "student,choice 1,choice 2\nann,pottery,latin\nbo,pottery,chess\ncy,latin,chess\ndi,chess,\n"


@pytest.fixture
def solve(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("choices.csv").write_text(CHOICES)

    def run_with(content, *flags):
        Path("rule.csv").write_text(content)
        return invoke("mpcalloc", "solve", "choices.csv", "--capacity", 2, *flags, "--out", "run", "--overwrite")

    return run_with


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        (
            "course,minimum\nlatin,1\npotery,1\n",
            "--minimums rule.csv",
            "line 3: the right id 'potery' matches nothing; the nearest is 'pottery'",
        ),
        (
            "student,course\nanne,latin\n",
            "--require rule.csv",
            "line 2: the left id 'anne' matches nothing; the nearest is 'ann'",
        ),
        ("student,course\nann,chess\n", "--require rule.csv", "'ann', 'chess' is required, but is no edge"),
        ("ann,latin\n", "--require rule.csv --forbid rule.csv", "'ann', 'latin' is both required and forbidden"),
        ("latin,3\n", "--minimums rule.csv", "the minimum of 'latin' is 3, above its capacity of 2"),
        ("latin,a\n", "--groups rule.csv", "--groups goes with"),
        ("ann,a\n", "--kinds rule.csv", "go together"),
        ("", "--move-cost 1", "needs --previous"),
    ],
)
def test_bad_rules_are_refused_by_name(solve, content, flags, message):
    refused = solve(content, *flags.split())
    assert refused.returncode == 2 and message in refused.stderr


def test_unknown_forbidden_and_earlier_pairs_are_warned_of(solve):
    assert "'anne' matches nothing" in solve("student,course\nanne,latin\n", "--forbid", "rule.csv").stdout
    done = solve("left,right\nann,pottery\nzed,latin\ndi,latin\n", "--previous", "rule.csv")
    assert "2 of the earlier pairs are no longer edges: 'zed', 'latin'; 'di', 'latin'" in done.stdout
    assert Path("run/dropped.csv").read_text() == "left,right\nzed,latin\ndi,latin\n"
    assert "Kept 4 earlier pairs" in solve("", "--previous", "run").stdout


def test_a_conflict_is_told_in_the_users_words_and_can_be_checked(solve):
    flags = "--minimums", "rule.csv"
    refused = solve("pottery,2\nlatin,2\nchess,1\n", *flags)
    assert (
        refused.returncode == 6
        and "'pottery' and 'latin' need at least 4 together, and only 3 chose either" in refused.stderr
    )
    assert Path("run/conflict.csv").read_text() == "side,id\nright,pottery\nright,latin\n"
    assert invoke("mpcalloc", "verify", "choices.csv", "run", "--capacity", 2, *flags).returncode == 0
    Path("run/conflict.csv").write_text("side,id\nright,pottery\n")
    assert invoke("mpcalloc", "verify", "choices.csv", "run", "--capacity", 2, *flags).returncode == 1
    assert solve("pottery,2\n", *flags).returncode == 0 and not Path("run/conflict.csv").exists()


def test_a_minimum_holds_for_a_right_vertex_that_only_the_capacities_name():
    with pytest.raises(Infeasible, match="'y' needs at least 1, and nobody chose it"):
        allocate({"ann": ["x"]}, {"x": 1, "y": 1}, minimum=1)


def test_explain_speaks_in_sentences(solve):
    assert "One more seat would help most at: pottery" in solve("", "--capacity", 1).stdout
    flags = "choices.csv", "run", "--capacity", 1, "--exact"
    assert (
        "With one more seat at pottery, 1 more would be placed"
        in invoke("mpcalloc", "explain", *flags, "--seats").stdout
    )
    told = invoke("mpcalloc", "explain", *flags, "--who", "cy").stdout
    assert (
        "cy got latin." in told and "With chess, the total cost would rise by 2: cy moves from latin to chess;" in told
    )
    assert "the nearest is 'ann'" in invoke("mpcalloc", "explain", *flags, "--who", "anne").stderr
