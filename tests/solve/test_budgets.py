"""Budgets, supplies, serving plans and warm starts, on cases that the random ones are unlikely to hit."""

import json
import subprocess
import sys
from collections import Counter
from fractions import Fraction

import numpy as np
import pandas
import pytest
from ortools.graph.python.min_cost_flow import SimpleMinCostFlow

import mpcalloc
import mpcsim
import staged_oracle
from helpers import inline, invoke, meters
from mpcalloc import Plan, allocate, traffic


def solve_day(day, cluster=None, **keywords):
    keywords |= {"weight": day.weight, "use": day.use, "cluster": cluster or inline(3)}
    return allocate((day.left, day.right), day.capacities, **keywords)


@pytest.fixture(scope="module")
def monday():
    return solve_day(traffic.generate("clicks", 30_000))


def test_decimal_uses_fill_a_budget_exactly_and_never_exceed_it():
    graph = ["a", "b", "c"], ["x", "x", "x"]
    assert allocate(graph, 0.3, weight=[5, 5, 1], use=[0.1, 0.2, 1e-9], exact=True).total == 10
    assert allocate(graph, {"x": 0.299999999}, weight=[5, 5, 1], use=[0.1, 0.2, 1e-9], exact=True).total == 6


@pytest.mark.parametrize("seed", range(3))
def test_uses_of_full_precision_keep_their_budgets_and_verify(seed, tmp_path):
    rng = np.random.default_rng(seed)
    left, right = np.divmod(np.unique(rng.integers(600 * 8, size=2500)), 8)
    use = rng.random(len(left)) * 10.0 ** rng.integers(-6, 2, len(left))
    frame = pandas.DataFrame({"left": left, "right": right, "gain": rng.random(len(left)) - 0.1, "size": use})
    frame.to_parquet(tmp_path / "edges.parquet")
    flags = "--weight", "gain", "--use", "size", "--capacity", 1 / 3, "--machines", 1 + seed, "--backend", "inline"
    assert invoke("mpcalloc", "solve", tmp_path / "edges.parquet", *flags, "--out", tmp_path / "run").returncode == 0
    assert invoke("mpcalloc", "verify", tmp_path / "run").returncode == 0
    pairs = pandas.read_csv(tmp_path / "run" / "assignment.csv", float_precision="round_trip")
    assert all(sum(map(Fraction, own.use)) <= Fraction(1 / 3) for _, own in pairs.groupby("right"))


def test_vertices_that_are_split_over_small_machines_keep_their_demands_and_budgets():
    left, right = np.divmod(np.arange(6 * 90), 90)
    use = 1 + (left * 7 + right) % 5
    cluster = inline(None, words=200, actors=2)
    result = allocate((left, right), 4, weight=1 + right % 11, use=use, demand=20, epsilon=0.2, cluster=cluster)
    pairs = result.to_frame()
    assert result.proven and result.audit.faults() == []
    assert pairs.groupby("left").size().max() <= 20 and pairs.groupby("right").use.sum().max() <= 4


def test_a_gap_that_prices_leave_is_closed_by_a_search_or_reported(tmp_path):
    (tmp_path / "e.csv").write_text("left,right,w,u\na,x,10,6\nb,x,10,6\nc,x,3,4\n")
    solve = "mpcalloc", "solve", tmp_path / "e.csv", "--weight", "w", "--use", "u", "--capacity", 11, "--json"
    searched = json.loads(invoke(*solve, "--out", tmp_path / "run").stdout)
    assert (searched["total"], searched["total_bound"], searched["proof"]) == (13, 13, "search")
    checked = invoke("mpcalloc", "verify", tmp_path / "run")
    assert checked.returncode == 0 and "did not repeat the search" in checked.stdout
    rng = np.random.default_rng(0)
    many = pandas.DataFrame(
        {"left": np.arange(300), "right": np.arange(300) // 3, "w": 10, "u": rng.integers(6, 9, 300)}
    )
    many.to_csv(tmp_path / "e.csv", index=False)
    unfinished = invoke(*solve, "--words", 300, "--backend", "inline", "--out", tmp_path / "open")
    summary = json.loads(unfinished.stdout)
    assert unfinished.returncode == 4 and summary["proof"] is None and summary["total"] == 1000 < summary["total_bound"]
    assert invoke("mpcalloc", "verify", tmp_path / "open").returncode == 0


def test_verify_refuses_an_exceeded_budget_and_a_bound_that_the_prices_do_not_prove(tmp_path):
    (tmp_path / "e.csv").write_text("left,right,w,u\na,x,5,0.1\nb,x,5,0.2\nc,x,1,0.3\n")
    flags = "--weight", "w", "--use", "u"
    invoke("mpcalloc", "solve", tmp_path / "e.csv", *flags, "--capacity", 0.3, "--out", tmp_path / "run")
    tighter = invoke("mpcalloc", "verify", tmp_path / "e.csv", tmp_path / "run", *flags, "--capacity", 0.2999999999999)
    assert tighter.returncode == 1 and "over its right vertex's budget" in tighter.stdout
    (tmp_path / "run" / "prices.csv").write_text("right,price\nx,0\n")
    assert "total_bound" in invoke("mpcalloc", "verify", tmp_path / "run").stdout


@pytest.mark.parametrize("keywords", [{"minimum": 1}, {"unlisted": 0}, {"fractional": True}])
def test_what_does_not_go_with_uses_is_refused_by_name(keywords):
    with pytest.raises(mpcsim.InputError, match=next(iter(keywords))):
        allocate((["a"], ["x"]), 3, weight=[1], use=[2], **keywords)


@pytest.mark.parametrize("use", [-1, np.nan, np.inf])
def test_a_bad_use_is_refused(use):
    with pytest.raises(mpcsim.InputError, match="edge 1: the use"):
        allocate((["a", "b"], ["x", "x"]), 3, weight=[1, 1], use=[2, use])


@pytest.mark.ray
def test_budgets_on_ray_give_the_same_allocation_and_meters_as_inline(ray_running):
    day = traffic.generate("shards", 4000)
    with mpcsim.Cluster(4, actors=2) as cluster:
        on_ray = solve_day(day, cluster, epsilon=0.05)
    here = solve_day(day, inline(4, actors=1), epsilon=0.05)
    assert on_ray.to_frame().equals(here.to_frame()) and meters(on_ray.audit) == meters(here.audit)


@pytest.mark.parametrize("cluster", [{"machines": 2}, {"machines": None, "words": 150}], ids=["finish", "auction"])
def test_supplies_beyond_32_bits_are_solved_exactly(cluster):
    rng = np.random.default_rng(1)
    left, right = np.divmod(np.unique(rng.integers(12 * 6, size=50)), 6)
    cost = rng.integers(1, 20, len(left))
    supplies, capacities = rng.integers(10**9, 9 * 10**9, 12), rng.integers(10**9, 10**10, 6)
    flow = SimpleMinCostFlow()
    flow.add_arcs_with_capacity_and_unit_cost(left, right + 12, supplies[left], cost)
    flow.set_nodes_supplies(np.arange(18), np.append(supplies, -capacities))
    assert flow.solve_max_flow_with_min_cost() == flow.OPTIMAL
    result = allocate((left, right), capacities, cost=cost, supplies=supplies, exact=True, cluster=inline(**cluster))
    assert (result.size, result.total, result.proven) == (flow.maximum_flow(), flow.optimal_cost(), True)
    assert result.units.sum() == result.size


def test_a_conflict_among_huge_supplies_is_found():
    with pytest.raises(mpcalloc.Infeasible, match="'x' and 'y' need at least 10,000,000,001 together"):
        allocate({"a": ["x", "y"]}, 10**10, supply=10**10, minimums={"x": 5 * 10**9, "y": 5 * 10**9 + 1})


def test_a_tableau_is_read_as_it_stands_and_can_be_explained(tmp_path):
    (tmp_path / "t.csv").write_text(",north,south,supply\nmill,4,6,30\nport,5,3,25\ndemand,25,25,\n")
    done = invoke("mpcalloc", "solve", tmp_path / "t.csv", "--cost", "cells", "--json", "--out", tmp_path / "run")
    assert [json.loads(done.stdout)[key] for key in ("size", "total", "short")] == [50, 175, 1]
    options = json.loads(invoke("mpcalloc", "explain", tmp_path / "run", "--who", "port", "--json").stdout)["options"]
    assert [(each["right"], each["size_change"], each["total_change"]) for each in options] == [("north", 0, 4)]


def test_seats_with_supplies_agree_with_solving_again():
    case = staged_oracle.random_case(11, ["supplies"])
    case.objective = "size"
    result = allocate(case.graph(), exact=True, **case.keywords())
    for seat in result.seats().itertuples():
        more = case.keywords() | {"capacities": case.capacities | {seat.right: case.capacities[seat.right] + 1}}
        again = allocate(case.graph(), exact=True, **more)
        assert (seat.size_change, seat.total_change) == (
            again.size - result.size,
            (again.total or 0) - (result.total or 0),
        )


def test_a_warm_start_takes_fewer_rounds_to_the_same_gap(monday, tmp_path):
    tuesday = traffic.generate("clicks", 30_000, day=1)
    monday.save(tmp_path / "run")
    cold, warm, from_folder = (solve_day(tuesday, start=start) for start in (None, monday, tmp_path / "run"))
    assert warm.proven and warm.summary["rounds"] <= 0.7 * cold.summary["rounds"]
    assert from_folder.total == warm.total


def test_a_warm_start_leaves_the_optimum_of_a_flow_as_it_is():
    day = traffic.generate("impressions", 60_000)
    keywords = {"weight": day.weight, "exact": True, "cluster": inline(2)}
    other = allocate((day.left, (day.right + 1) % 30), day.capacities, **keywords)
    results = [allocate((day.left, day.right), day.capacities, start=start, **keywords) for start in (None, other)]
    assert len({(result.size, result.total, result.proven) for result in results}) == 1


def test_a_plan_serves_in_order_of_arrival_and_never_overspends(monday, tmp_path):
    monday.plan().save(tmp_path / "plan.json")
    plan = Plan.load(tmp_path / "plan.json")
    day = traffic.generate("clicks", 30_000, day=1)
    edges = pandas.DataFrame(day._asdict() | {"capacities": 0}).sample(frac=1, random_state=0)
    budgets = {right: budget / 2 + 0.5 for right, budget in enumerate(day.capacities) if right != 3}
    served = plan.serve(edges, weight="weight", use="use", capacities=budgets)
    assert served.left.tolist() == [left for left in edges.left.unique() if left in set(served.left)]
    spent = served.merge(edges).groupby("right").use.sum()
    assert 3 not in spent and all(spent[right] <= budgets[right] for right in spent.index)
    earned = plan.serve(edges, weight="weight", use="use").merge(edges).weight.sum()
    assert earned > 0.9 * solve_day(day).total_bound


def test_a_server_keeps_decimal_budgets_and_takes_new_right_vertices(monday):
    server = monday.plan().server(capacities={"new": 0.3, 0: 0})
    assert [server.choose(["new", 0, 1], [9, 999, 999], [0.1, 1, 1]) for _ in range(4)] == ["new", "new", "new", None]
    assert server.remaining("new") == 0


def test_a_plan_refuses_what_it_cannot_keep_and_what_it_was_not_made_for(monday):
    with pytest.raises(mpcsim.InputError, match="minimum"):
        allocate((["a"], ["x"]), weight=[1], minimum=1).plan()
    with pytest.raises(mpcsim.InputError, match="made with uses"):
        monday.plan().serve(([1], [1]), weight=[1])


@pytest.mark.parametrize(
    "damage", [lambda t: t[:-30], lambda t: t.replace('"prices": [', '"prices": [1, '), lambda t: "[]", lambda t: ""]
)
def test_a_damaged_plan_gets_a_clear_error(monday, tmp_path, damage):
    monday.plan().save(tmp_path / "plan.json")
    (tmp_path / "plan.json").write_text(damage((tmp_path / "plan.json").read_text()))
    with pytest.raises(mpcsim.InputError, match="is not a whole plan"):
        Plan.load(tmp_path / "plan.json")


def test_saving_a_plan_replaces_no_other_file_and_serving_starts_no_ray(monday, tmp_path):
    (tmp_path / "notes.json").write_text("{}")
    with pytest.raises(mpcsim.InputError, match="is not a plan"):
        monday.plan().save(tmp_path / "notes.json")
    monday.plan().save(tmp_path / "plan.json")
    code = "import sys, mpcalloc; mpcalloc.Plan.load('plan.json').server().choose([1], [5], [1]);"
    code += "print('ray' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True).strip() == "False"


@pytest.mark.filterwarnings("ignore:.*matches nothing", "ignore:.*no longer edges")
def test_balance_places_replicas_again_with_the_fewest_moves():
    rng = np.random.default_rng(0)
    edges = pandas.DataFrame({"left": np.arange(200).repeat(5), "right": rng.integers(20, size=1000)}).drop_duplicates()
    rules = {"demand": 3, "clashes": {server: server % 5 for server in range(20)}}
    before = mpcalloc.balance(edges, **rules)
    rest = edges[edges.right > 2]
    after = mpcalloc.balance(rest, previous=before, **rules)
    reference = allocate(rest, after.max_load, previous=before, **rules)
    assert (after.size, after.kept) == (reference.size, reference.kept) and after.lower_bound == after.max_load
    assert allocate(rest, after.max_load - 1, **rules).size < after.size
    old, new = (set(zip(each.left, each.right, strict=True)) for each in (before, after))
    changes = {(left, right): change for left, right, change in after.changes().itertuples(index=False)}
    assert changes == dict.fromkeys(old - new, "removed") | dict.fromkeys(new - old, "added")
    short = {left for left, count in Counter(after.left.tolist()).items() if count < 3}
    assert set(after.short) == short and after.summary["short"] == len(short) > 0
