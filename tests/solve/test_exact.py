"""A run that is called proven is the optimum in exact fractions, and `verify` grants nothing else."""

import itertools
import json
from fractions import Fraction
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from helpers import best_total, inline, invoke, scored_instance
from mpcalloc import allocate
from mpcalloc.families import generate
from mpcalloc.model import limbs
from mpcalloc.solve.transport import auction
from mpcalloc.solve.transport import weighted as weighing

pytestmark = pytest.mark.filterwarnings("ignore:the allocation has to use")


def wide_case(seed):
    """Edges of up to five clients, with costs over 30 orders of magnitude: as text, and as the fractions they mean."""
    rng = np.random.default_rng(seed)
    edges = [(u, v) for u in range(5) for v in range(4) if rng.random() < 0.7] or [(0, 0)]
    powers = rng.choice(np.arange(-15, 16), rng.integers(2, 8))
    signs = rng.choice([1, -1] if rng.random() < 0.3 else [1], len(edges))
    if seed % 3:
        texts = [f"{sign * rng.integers(1, 20)}e{rng.choice(powers)}" for sign in signs]
        return edges, texts, list(map(Fraction, texts))
    doubles = (signs * rng.random(len(edges)) * 10.0 ** rng.choice(powers, len(edges))).tolist()
    return edges, list(map(repr, doubles)), list(map(Fraction, doubles))


def brute_force(edges, costs, capacity, objective):
    """The least (−size, total), or the least total."""
    choices = [[None, *(e for e, edge in enumerate(edges) if edge[0] == u)] for u in range(5)]
    found = []
    for picks in itertools.product(*choices):
        chosen = [e for e in picks if e is not None]
        if max(np.bincount([edges[e][1] for e in chosen], minlength=1)) <= capacity:
            found.append((-len(chosen) if objective == "size" else 0, sum(costs[e] for e in chosen)))
    return min(found)


def check_wide(seed, folder, *shape):
    edges, texts, costs = wide_case(seed)
    capacity, objective = 1 + seed % 2, "weight" if min(costs) < 0 and seed % 5 < 2 else "size"
    rows = "".join(f"u{u},v{v},{text}\n" for (u, v), text in zip(edges, texts, strict=True))
    (folder / "e.csv").write_text(f"left,right,c\n{rows}")
    flags = "--cost", "c", "--capacity", capacity, "--objective", objective, "--exact", "--backend", "inline", *shape
    done = invoke("mpcalloc", "solve", folder / "e.csv", *flags, "--out", folder / "run", "--overwrite", "--json")
    assert done.returncode == 0, done.stderr
    lines = (folder / "run" / "assignment.csv").read_text().splitlines()[1:]
    chosen = [edges.index((int(line[1]), int(line[4]))) for line in lines]
    total = sum(costs[e] for e in chosen)
    assert (-len(chosen) if objective == "size" else 0, total) == brute_force(edges, costs, capacity, objective)
    assert float(json.loads(done.stdout)["total"]) == float(total)
    assert invoke("mpcalloc", "verify", folder / "e.csv", folder / "run", *flags).returncode == 0


@given(st.integers(0, 10**6))
@pytest.mark.long
def test_thirty_orders_of_magnitude_against_a_brute_force(tmp_path_factory, seed):
    check_wide(seed, tmp_path_factory.mktemp("wide"))


@pytest.mark.parametrize("seed", [1, 3])
@pytest.mark.long
def test_the_same_in_rounds_alone(tmp_path, seed):
    check_wide(seed, tmp_path, "--words", 80)


@pytest.mark.parametrize("most_finer", [2**16, 2**60])
def test_the_auction_ends_when_its_step_falls_far_below_the_error_of_the_prices(tmp_path, monkeypatch, most_finer):
    """In this instance the gap falls by 30 bits in one phase, and a phase can move a price by only 27."""
    phase = mock.Mock(wraps=auction.run, side_effect=[mock.DEFAULT] * 100)
    monkeypatch.setattr(auction, "run", phase)
    monkeypatch.setattr("mpcalloc.solve.transport.scaling._MOST_FINER", most_finer)
    check_wide(300, tmp_path, "--words", 80)
    assert phase.called


@pytest.mark.long
@pytest.mark.parametrize("start", range(0, 1000, 100))
def test_a_thousand_wide_instances(tmp_path, start):
    for seed in range(start, start + 100):
        check_wide(seed, tmp_path, *(("--words", 80) if seed % 25 == 0 else ()))


def check_against_flow(seed, cluster, most=300, **keywords):
    left, right, capacities, weight, demands = instance = scored_instance(seed, most)
    objective = ("size", "weight")[seed % 2]
    keywords |= {"weight": weight, "demands": demands, "objective": objective, "cluster": cluster}
    result = allocate((left, right), capacities, exact=True, **keywords)
    size, total = best_total(*instance, objective)
    assert result.proven and result.total == total and (objective == "weight" or result.size == size), seed


@settings(max_examples=max(8, settings().max_examples // 3))
@given(st.integers(0, 10**6))
def test_the_sweeps_prices_lead_to_the_optimum(seed):
    check_against_flow(seed, inline(2), 3000, method="proportional")


@pytest.mark.long
@pytest.mark.parametrize("start", range(0, 2000, 100))
def test_thousands_of_instances_agree_with_min_cost_flow(start):
    """Where the graph fits one machine, where only the doubtful edges do, and where nothing does."""
    for seed in range(start, start + 100):
        check_against_flow(seed, inline(2, actors=1))
        if seed % 4 == 0:
            check_against_flow(seed + seed // 4 % 2, inline(None, words=4000, actors=1), 3000)
        if seed % 10 == 0:
            check_against_flow(seed + seed // 10 % 2, inline(None, words=100, actors=1), 100)


@pytest.mark.parametrize("seed", [0, 1])
def test_the_finish_needs_no_machine_that_holds_the_graph(seed):
    left, right = np.divmod(np.arange(90 * 90), 90)
    cost = np.random.default_rng(seed).integers(1, 1000, len(left))
    result = allocate((left, right), cost=cost, exact=True, cluster=inline(None, words=4000))
    assert -result.total == best_total(left, right, np.ones(90, int), -cost, np.ones(90, int), "size")[1]
    assert "of 8,100 edges were in doubt" in result.summary["notes"][-1] and result.summary["peak_words"] <= 4000


@pytest.mark.parametrize("huge", [1e9, 2.0**63, 1e150])
def test_a_forbidding_cost_is_used_only_where_it_must_be_and_then_warned_of(huge):
    graph = ["a", "a", "b", "b", "c"], ["x", "y", "x", "y", "z"]
    result = allocate(graph, cost=[0.01, 0.03, huge, 0.05, 1], cluster=inline())
    assert (result.total, result.total_bound, result.warnings) == (1.06, 1.06, [])
    with pytest.warns(UserWarning, match="has to use a pair with a cost as bad as"):
        assert allocate(graph, cost=[0.01, 0.03, 0.02, 0.05, huge], cluster=inline()).right.tolist() == ["y", "x", "z"]


@pytest.mark.parametrize(
    "costs",
    [[2**53, 2**53 + 1], ["9007199254740992", "9007199254740993"], ["0.1", "0.100000000000000001"], ["0", "1e-400"]],
)
def test_scores_that_a_double_cannot_tell_apart_are_warned_of(costs):
    with pytest.warns(UserWarning, match="more digits than are kept"):
        allocate((["a", "a"], ["x", "y"]), cost=costs, cluster=inline())


def test_a_bound_on_the_wrong_side_is_an_internal_error(monkeypatch):
    bound = weighing.prices.bound
    monkeypatch.setattr(weighing.prices, "bound", lambda program: bound(program) - 9 * program.scale.grain)
    with pytest.raises(AssertionError, match="wrong side"):
        allocate((["a"], ["x"]), weight=[3], objective="weight", cluster=inline())


@given(st.lists(st.tuples(st.integers(-(2**170), 2**170), st.integers(0, 2**31 - 1)), min_size=1, max_size=9))
def test_limbs_against_pythons_integers(rows):
    numbers, amounts = np.array([row[0] for row in rows], object), np.array([row[1] for row in rows], np.int32)
    exact = limbs.from_integers(numbers, 3)
    assert limbs.to_integers(limbs.plus(exact, exact[::-1])).tolist() == (numbers + numbers[::-1]).tolist()
    assert limbs.to_integers(limbs.rounded(exact, 2**70, 5)).tolist() == ((numbers + 5) >> 70 << 70).tolist()
    assert limbs.to_floats(exact) == pytest.approx(numbers.astype(float), rel=1e-15)
    assert limbs.to_integers(limbs.from_floats(numbers.astype(float), 3)).tolist() == [int(float(n)) for n in numbers]
    total = limbs.weighted_sums(np.array([0, len(rows)]), amounts, exact)[0]
    assert limbs.to_integer(total.tolist()) == sum(number * amount for number, amount in rows)


@pytest.mark.parametrize(
    "keywords", [{"weight": "w"}, {"weight": "w", "demand": 2, "objective": "weight"}, {"demand": 2}]
)
def test_fractions_with_weights_or_demands_are_the_sweeps_own_and_verify(tmp_path, keywords):
    left, right, _ = generate("ads", 3000)
    rows = zip(left, right, np.random.default_rng(0).integers(1, 100, len(left)), strict=True)
    (tmp_path / "e.csv").write_text("left,right,w\n" + "".join(f"{u},{v},{w}\n" for u, v, w in rows))
    result = allocate(tmp_path / "e.csv", 30, fractional=True, epsilon=0.03, cluster=inline(), **keywords)
    assert result.proven and 0 < result.fraction.min() < 1
    result.save(tmp_path / "run")
    flags = itertools.chain(*((f"--{name}", value) for name, value in keywords.items()))
    checked = invoke("mpcalloc", "verify", tmp_path / "e.csv", tmp_path / "run", "--capacity", 30, *flags)
    assert checked.returncode == 0, checked.stdout


EDGES = "left,right,c\na,x,1\na,y,5\nb,x,2\nb,y,9\nc,z,1\nc,x,1e15\nd,z,3\ne,z,4\nf,w,1\ng,w,2\n"


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("solved")
    (folder / "e.csv").write_text(EDGES)
    assert invoke("mpcalloc", "solve", folder / "e.csv", "--cost", "c", "--out", folder / "run").returncode == 0
    return folder


def verify_with(folder, name, text):
    path = folder / "run" / name
    before = path.read_text()
    path.write_text(text)
    try:
        return invoke("mpcalloc", "verify", folder / "e.csv", folder / "run", "--cost", "c").returncode
    finally:
        path.write_text(before)


@pytest.mark.parametrize(
    "name", ["assignment", "certificate", "unassigned", "loads", "bottlenecks", "bottleneck_members"]
)
def test_verify_notices_any_row_that_is_lost_doubled_or_changed(solved, name):
    header, *rows = (solved / "run" / f"{name}.csv").read_text().splitlines(keepends=True)
    assert rows and verify_with(solved, f"{name}.csv", "".join([header, *rows])) == 0
    for row in {0, len(rows) - 1}:
        changed = rows[row][:-2] + ("7" if rows[row][-2].isdigit() else "a" if rows[row][-2] < "w" else "q") + "\n"
        for edited in ([], [rows[row]] * 2, [changed]):
            assert verify_with(solved, f"{name}.csv", "".join([header, *rows[:row], *edited, *rows[row + 1 :]])) == 1


def test_verify_notices_any_figure_of_the_summary(solved):
    summary = json.loads((solved / "run" / "summary.json").read_text())
    figures = {key for key, value in summary.items() if type(value) in (int, float)} - {"format", "epsilon"}
    assert {"size", "total", "total_bound", "bonus", "left", "rounds", "peak_words"} < figures
    for key in figures:
        assert verify_with(solved, "summary.json", json.dumps(summary | {key: summary[key] + 1})) == 1, key


def test_where_no_machine_can_finish_the_default_gap_is_one_percent_and_the_run_says_so(monkeypatch):
    monkeypatch.setattr("mpcalloc.model.options.EXACT_UP_TO", 0)
    cost = np.random.default_rng(0).integers(1, 99, (20, 20))
    assert allocate(cost, cost="cells", cluster=inline()).summary["epsilon"] == 0
    monkeypatch.setattr("mpcalloc.solve.sizing._MOST_DEFAULT_FINISH", 100)
    summary = allocate(cost, cost="cells", cluster=inline()).summary
    assert summary["epsilon"] == 0.01 and "no machine has room" in " ".join(summary["notes"])
    assert allocate(cost, cost="cells", previous=[(0, 0)], cluster=inline()).summary["epsilon"] == 0
