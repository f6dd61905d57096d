"""Slips with the primitives give the right answer or an `mpcsim.Error`, and never a wrong one."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mpcsim
import stash
from helpers import inline, job_on
from mpcsim.errors import as_keywords

RNG = np.random.default_rng(3)
KEYS, VALUES = np.r_[np.zeros(60, int), RNG.integers(1, 30, 140)], RNG.integers(0, 1000, 200)
SUMS = {key: VALUES[key == KEYS].sum() for key in sorted(set(KEYS.tolist()))}
PLANS = st.sampled_from([mpcsim.Runs, mpcsim.Groups])


def rewrite(job, change):
    job.local(lambda machine: machine.write("t", **{n: change(n, c) for n, c in machine.read("t").items()}))


def reverse_in_place(block):
    for lo, hi in zip(block["t"].offsets, block["t"].offsets[1:], strict=False):
        for _, column in block["t"].items():
            column[lo:hi] = column[lo:hi][::-1]


HARMLESS = {
    "double": lambda job, plan: rewrite(job, lambda name, column: column * 2 if name == "x" else column),
    "prefix": lambda job, plan: mpcsim.prefix_sum(plan.table, "x", "y"),
    "flip": lambda job, plan: mpcsim.bernoulli(plan.table, 0.5, "y"),
    "group": lambda job, plan: mpcsim.Groups(plan.table, "x", name="other").drop(),
}
CALLS = HARMLESS | {
    "sort": lambda job, plan: mpcsim.sort(plan.table, "x"),
    "distinct": lambda job, plan: mpcsim.distinct(plan.table, "x"),
    "sample": lambda job, plan: mpcsim.sample(plan.table, "k", size=1),
    "balance": lambda job, plan: mpcsim.balance(plan.table),
    "filter": lambda job, plan: rewrite(job, lambda name, column: column[1:]),
    "rekey": lambda job, plan: rewrite(job, lambda name, column: column // 2 if name == "k" else column),
    "reverse": lambda job, plan: job.compute(reverse_in_place),
    "reload": lambda job, plan: job.load("t", k=KEYS[::-1], x=VALUES),
    "sort keys": lambda job, plan: mpcsim.sort(plan.keys, "k"),
    "drop": lambda job, plan: plan.drop(),
    "rename": lambda job, plan: mpcsim.Runs(job.load("u", k=VALUES), "k", name="g"),
    "overwrite": lambda job, plan: plan.reduce("x", "sum", "stop"),
    "fetch": lambda job, plan: plan.fetch("k", job.load("s", z=[1, 2]), "z", 2),
}


@settings(max_examples=settings().max_examples * 3)
@given(PLANS, st.lists(st.sampled_from(list(CALLS)), max_size=3), st.sampled_from([(3, 4000), (40, 256)]))
def test_any_sequence_of_calls_leaves_a_plan_right_or_refused(kind, calls, shape):
    try:
        with job_on(*shape) as job:
            plan = kind(job.load("t", k=KEYS, x=VALUES), "k", name="g")
            for name in calls:
                CALLS[name](job, plan)
            plan.reduce("x", "sum", "s")
            plan.spread("s")
            rows = plan.table.collect()
    except mpcsim.InputError:
        assert not set(calls) <= set(HARMLESS)
    else:
        assert rows["s"].tolist() == np.bincount(rows["k"], rows["x"])[rows["k"]].tolist()


def test_a_stale_plan_is_refused_and_the_job_goes_on(backend):
    with job_on(8, 1000, 2, backend) as job:
        plan = mpcsim.Groups(job.load("t", k=KEYS, x=VALUES), "k", name="g")
        job.compute(lambda block: block.__setitem__("t", block["t"].select(block["t"]["x"] % 2 == 1, *block["t"])))
        with pytest.raises(mpcsim.InputError, match="'g' no longer holds, since a step changed the rows of table 't'"):
            plan.reduce("x", "sum", "s")
        assert mpcsim.aggregate(plan.table, "x") == VALUES[VALUES % 2 == 1].sum()


@pytest.mark.parametrize(
    "slip",
    [
        lambda job, table: mpcsim.Runs(table, "x", name="r", presorted=True),
        lambda job, table: mpcsim.Groups(table, "k", name="t"),
        lambda job, table: mpcsim.Groups(table, "k", name="g").notify_keys(
            lambda b: (np.array([10**6]), np.ones(1)), print
        ),
        lambda job, table: job.compute(lambda block: block["t"].offsets.__setitem__(1, 10**6)),
    ],
)
def test_what_would_index_out_of_bounds_is_refused(slip):
    with pytest.raises(mpcsim.InputError), job_on(8, 1000) as job:
        slip(job, job.load("t", k=KEYS, x=VALUES))


@given(PLANS, st.sampled_from([(2, 4000), (50, 256)]), st.sampled_from([mpcsim.sort, mpcsim.distinct, mpcsim.Groups]))
def test_a_split_key_counts_once(kind, shape, last):
    sums = np.array(list(SUMS.values()))
    with job_on(*shape) as job:
        plan = kind(job.load("t", k=KEYS, x=VALUES), "k", name="g")
        plan.reduce("x", "sum", "s")
        assert (mpcsim.aggregate(plan.keys, "s"), mpcsim.aggregate(plan.keys, op="count")) == (VALUES.sum(), len(SUMS))
        plan.keys.drop("c")
        assert mpcsim.on_one_machine(plan.keys, lambda rows: np.cumsum(rows["s"]), "upto")
        mpcsim.prefix_sum(plan.keys, "s", "before")
        mpcsim.bernoulli(plan.keys, 0.5, "coins", draws=60)
        keys = plan.keys.collect()
        assert sorted(keys["k"]) == list(SUMS) and keys["upto"].tolist() == np.cumsum(keys["s"]).tolist()
        assert (keys["before"] + keys["s"] == keys["upto"]).all()
        for name in ("upto", "before", "coins"):
            plan.spread(name)
            rows = plan.table.collect()
            assert set(zip(rows["k"], rows[name], strict=True)) == set(zip(keys["k"], keys[name], strict=True))
            plan.table.drop(name)
            plan.keys.drop(name)
        last(plan.keys, "k", **({"name": "h"} if last is mpcsim.Groups else {}))
        assert sorted(plan.keys.collect()["s"]) == sorted(sums)


KERNELS = {
    "row by row": lambda rows, seed: rows["x"] * 2.5,
    "by machine": lambda rows, seed: rows.sums(rows["x"])[rows.owners()],
    "mixes by key": lambda rows, seed: np.bincount(rows["k"], rows["x"])[rows["k"]],
    "mixes in order": lambda rows, seed: np.cumsum(rows["x"]),
    "mixes draws": lambda rows, seed: np.random.default_rng(seed).random(len(rows)),
}


@given(PLANS, st.lists(st.sampled_from(list(KERNELS)), min_size=1, max_size=3))
def test_check_catches_exactly_the_kernels_that_mix_machines(kind, names):
    try:
        with inline(9, words=1000, actors=2, check=True).job() as job:
            plan = kind(job.load("t", k=KEYS, x=VALUES), "k", name="g")
            for name in names:
                job.compute(
                    lambda block, kernel: block["t"].__setitem__("y", kernel(block["t"], block.seed)), KERNELS[name]
                )
                plan.reduce("y", lambda a, b: np.maximum(a, b), "most")
        caught = False
    except mpcsim.InputError as error:
        caught = "affect another's" in str(error)
    assert caught == any(name.startswith("mixes") for name in names)


def test_check_looks_at_what_a_kernel_returns(backend):
    with (
        pytest.raises(mpcsim.InputError, match="another result"),
        mpcsim.Cluster(4, actors=2, check=True, backend=backend) as c,
        c.job() as job,
    ):
        job.load("t", x=VALUES)
        mpcsim.total(job, lambda block: np.full(block.count, block["t"]["x"].sum()))


@given(st.lists(st.tuples(st.sampled_from(["local", "look", "round"]), st.integers(1, 100)), max_size=12))
def test_broadcasts_add_up_until_a_round_passes(calls):
    with job_on(2, 100) as job:
        table = job.load("t", x=[1, 2])
        for kind, words in calls:
            (job.step if kind == "round" else job.local)(lambda machine, data: None, np.zeros(words))
            if kind == "look":
                table.widths()
    paid, given_ = job.audit.frame().broadcast, sum(words for _, words in calls)
    assert (paid <= 100).all() and 0 <= given_ - paid.sum() <= 100 and len(paid) == job.rounds
    assert job.audit.faults() == []


def test_a_step_keeps_nothing_in_a_users_module_or_class(backend, monkeypatch):
    steps = [stash.in_a_class, stash.in_a_new_attribute, stash.through_a_method]
    with mpcsim.Cluster(4, actors=2, backend=backend) as cluster:
        for step in (*steps, lambda machine: stash.SEEN.append(1), lambda machine: setattr(stash, "new", 1)):
            with pytest.raises(mpcsim.InputError, match=r"changed (Notes|stash)\."), cluster.job() as job:
                job.step(step)
        assert (stash.SEEN, stash.COUNT, stash.Notes.last) == ([], 0, None)
        monkeypatch.setattr(stash, "COUNT", 7)
        with cluster.job() as job:
            job.local(lambda machine: machine.state.update(seen=stash.COUNT))
            assert job.collect("seen") == [7] * 4


def test_a_module_that_a_step_imports_is_weighed_and_keeps_nothing(backend, monkeypatch):
    def leaves_a_note(machine):
        import stash as inside

        inside.SEEN.append(machine.id)

    def imports_by_a_call(machine):
        import importlib

        importlib.import_module("stash").SEEN.append(machine.id)

    def reads(machine):
        from stash import SEEN

        machine.state["last"] = SEEN[-1]

    with mpcsim.Cluster(2, words=100, backend=backend) as cluster:
        for step in (leaves_a_note, imports_by_a_call):
            with pytest.raises(mpcsim.InputError, match=r"changed stash\.SEEN"), cluster.job() as job:
                job.step(step)
        monkeypatch.setattr(stash, "SEEN", np.arange(9))
        with cluster.job() as job:
            job.local(reads)
            assert job.collect("last") == [8, 8]
        monkeypatch.setattr(stash, "SEEN", np.arange(999))
        with pytest.raises(mpcsim.BudgetExceeded, match="broadcast"), cluster.job() as job:
            job.step(reads)


def writing(function):
    def kernel(block):
        block["t"]["y"] = function(block["t"])

    return kernel


def keeps_above_the_mean(block):
    block["t"] = block["t"].select(block["t"]["x"] > block["t"]["x"].mean(), "x")


LEAKS = [
    writing(lambda rows: np.cumsum(rows["x"])),
    writing(lambda rows: rows["x"] - rows["x"].mean()),
    writing(lambda rows: np.roll(rows["x"], -1)),
    writing(lambda rows: np.sort(rows["x"])),
    keeps_above_the_mean,
]


@pytest.mark.parametrize("kernel", LEAKS)
def test_a_first_kernel_that_mixes_machines_is_caught_unasked(kernel):
    with pytest.raises(mpcsim.InputError, match="affect another's"), job_on(5, 999, actors=1) as job:
        job.load("t", x=VALUES)
        job.compute(kernel)
    with inline(5, words=999, actors=1, check=False).job() as job:
        table = job.load("t", x=VALUES)
        job.compute(kernel)
        assert len(table.collect()["x"])


def test_kernels_that_differ_alone_and_leak_nothing_pass_unasked():
    def odd_rows_with_their_places(block):
        block["odd"] = block["t"].select(block["t"]["x"] % 2 == 1, "x")
        block["odd"]["place"] = np.arange(len(block["odd"]))

    with job_on(5, 999, actors=1) as job:
        table = job.load("t", x=VALUES)
        job.compute(writing(lambda rows: np.random.default_rng(0).random(len(rows))))
        job.compute(writing(lambda rows: np.random.default_rng().random(len(rows))))
        job.compute(odd_rows_with_their_places)
        job.compute(writing(lambda rows: np.repeat(rows.offsets[:-1], rows.counts)))
        job.compute(writing(lambda rows: rows["x"][rows["y"]]))
        assert table.collect()["y"].tolist() == VALUES[::40].repeat(40).tolist()


def test_a_step_that_captures_a_handle_is_told_so():
    with job_on(2, 100) as job:
        table = job.load("t", x=[1])
        for step, kind in ((lambda machine: job.words, "Job"), (lambda machine: machine.read(table.name), "Table")):
            with pytest.raises(mpcsim.InputError, match=f"captures a {kind}"):
                job.step(step)
    with pytest.raises(mpcsim.InputError, match="has ended"):
        table.collect()


def test_the_budget_that_an_error_names_fits():
    def flood(words):
        with job_on(5, words) as job:
            job.step(lambda machine: machine.send(0, np.zeros(30)))

    with pytest.raises(mpcsim.BudgetExceeded, match="words=150 with machines=5 would have fitted"):
        flood(100)
    flood(150)


def test_flags_become_keywords_and_quoted_ids_stay():
    text = "give --no-header, --backend inline, --split ';' or --phase-length 2; the id '--left' isn't --left"
    assert (
        as_keywords(text)
        == "give header=False, backend='inline', split=';' or phase_length=2; the id '--left' isn't `left`"
    )
