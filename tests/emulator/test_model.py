"""The six rules of the model, through steps written as a user would."""

import functools
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mpcsim
from helpers import command, inline, job_on, meters

S = 100
SECRET = np.arange(S + 1)


def fill(machine, meter):
    """Put as many words as the table `size` has rows on one meter of machine 1, and few on any other."""
    words = int(machine.read("size")["words"][0])
    if meter == 0 and machine.id == 1:
        machine.send(0, np.zeros(words // 2))
        machine.send(2, np.zeros(words - words // 2, np.int8))
    elif meter == 1 and machine.id != 1:
        machine.send(1, np.zeros((words - 1 + machine.id // 2) // 2))  # the argument is broadcast: one word more
    elif meter == 2 and machine.id == 1:
        machine.state["kept"] = np.zeros(words - 1, bool)


@pytest.mark.parametrize("meter", ["sent", "received", "stored"])
def test_each_meter_accepts_s_words_and_refuses_one_more(backend, meter):
    with mpcsim.Cluster(3, words=S, backend=backend) as cluster:

        def run(words):
            with cluster.job() as job:
                job.load("size", words=[words] * 3)
                with job.stage("outer"):
                    job.step(fill, ["sent", "received", "stored"].index(meter))
            return job

        job = run(S)
        assert job.peak_words == S and job.audit.faults() == []
        with pytest.raises(
            mpcsim.BudgetExceeded, match=r"round 1 \(outer/fill\): machine 1 .* 101 words.* 100 .*words=101"
        ) as e:
            run(S + 1)
    error = e.value
    assert (error.round, error.label, error.machine, error.meter) == (1, "outer/fill", 1, meter)
    assert (error.words, error.budget) == (S + 1, S)


def through_a_global(machine):
    machine.state["x"] = int(SECRET[machine.id])


def through_a_helper(machine):
    through_a_global(machine)


def through_a_default(machine, data=SECRET):
    machine.state["x"] = int(data[machine.id])


class ThroughAnObject:
    def __init__(self):
        self.data = np.zeros(S + 1, np.int8)

    def __call__(self, machine):
        machine.state["x"] = int(self.data[machine.id])


def test_no_array_is_smuggled_into_a_step(backend):
    data = np.zeros(S + 1, np.int8)
    ways = [
        (through_a_default, data),
        (through_a_default, {"nested": [data]}),
        (lambda machine: data.sum(),),
        (functools.partial(through_a_default, data=data),),
        (through_a_default,),
        (through_a_global,),
        (through_a_helper,),
        (ThroughAnObject(),),
    ]
    with mpcsim.Cluster(2, words=S, backend=backend) as cluster:
        for way in ways:
            with pytest.raises(mpcsim.BudgetExceeded, match="captured variables") as refusal, cluster.job() as job:
                job.step(*way)
            assert refusal.value.words > S
        with cluster.job() as job:
            job.step(lambda machine, small: None, data[:7])
    assert job.audit.frame().broadcast.tolist() == [7]


@functools.cache
def cached():
    return SECRET


def test_a_cache_is_refused():
    with pytest.raises(mpcsim.InputError, match="cached function cached"), job_on(2, S) as job:
        job.step(lambda machine: machine.state.update(x=int(cached().sum())))


def test_a_machine_keeps_nothing_in_a_closure(backend):
    notes = []

    def leave_a_note(machine):
        machine.state["seen"] = len(notes)
        notes.append(machine.id)

    with job_on(4, S, actors=1, backend=backend) as job:
        job.step(leave_a_note)
        job.step(leave_a_note)
        assert job.collect("seen") == [0] * 4 and notes == []


@given(st.text(max_size=60) | st.lists(st.integers(-(2**63), 2**63 - 1), max_size=9) | st.binary(max_size=99))
def test_any_other_value_costs_its_msgpack_length(value):
    import msgpack

    def pass_on(machine, value):
        if machine.id == 0:
            machine.send(1, value)

    def keep(machine):
        machine.state["got"] = machine.inbox

    with job_on(2, 1000) as job:
        job.step(pass_on, value)
        job.local(keep)
        assert job.collect("got") == [[], [value]]
    assert job.audit.frame().sent_total.tolist() == [-(-len(msgpack.packb(value)) // 8)]


def test_a_breach_stops_the_job_before_delivery_and_is_logged(tmp_path):
    with pytest.raises(mpcsim.BudgetExceeded), job_on(3, S, log=tmp_path) as job:
        with pytest.raises(mpcsim.BudgetExceeded):
            job.step(lambda machine: machine.send(2, np.zeros(40)), label="flood")
        job.step(lambda machine: None)
    violation, end = mpcsim.Audit(tmp_path).entries()[-2:]
    assert {"type": "violation", "round": 1, "label": "flood", "machine": 2, "words": 120}.items() <= violation.items()
    assert (end["type"], end["rounds"], end["status"]) == ("end", 0, "failed")


def test_pipelined_rounds_have_the_same_meters_and_stop_at_a_breach(backend):
    def grow(machine, words):
        machine.send(0, np.zeros(words))

    def run(context):
        with pytest.raises(mpcsim.BudgetExceeded) as refusal, job_on(2, S, backend=backend) as job, context(job):
            for words in range(10, 100, 10):
                job.step(grow, words)
        return refusal.value.round, meters(job.audit)

    assert run(lambda job: job.pipelined()) == run(lambda job: job.stage("plain"))


def test_an_exception_comes_back_with_its_round_machine_and_traceback(backend):
    def divide(machine):
        machine.state["x"] = 1 // (machine.id - 5)

    with pytest.raises(mpcsim.StepError) as failure, job_on(9, S, actors=2, backend=backend) as job:
        job.step(lambda machine: None)
        job.step(divide)
    assert (failure.value.round, failure.value.machine) == (2, 5)
    assert "ZeroDivisionError" in str(failure.value) and "1 // (machine.id - 5)" in str(failure.value)


def test_randomness_follows_the_seed_the_step_and_the_machine():
    def draw(machine):
        machine.state["draws"] = [*machine.state.get("draws", []), machine.rng.random()]

    def run(actors, seed):
        with job_on(5, S, actors, seed=seed) as job:
            job.local(draw)
            job.step(draw)
            return job.collect("draws")

    assert run(1, 0) == run(5, 0) != run(5, 1)
    assert len(np.unique(run(2, 0))) == 10


def test_the_coordinator_learns_only_a_few_words():
    with pytest.raises(mpcsim.InputError, match="at most 16 words"), job_on(2, 1000) as job:
        mpcsim.aggregate(job.load("t", x=np.ones((4, 17))), "x")


@pytest.mark.parametrize(
    "options", [{"machines": 0}, {"words": 99, "alpha": 0.5}, {"alpha": 0}, {"actors": 3}, {"resume": True}]
)
def test_a_senseless_cluster_is_refused(options):
    with pytest.raises(ValueError, match=r"machines|alpha|resume"):
        inline(**options)


def test_inline_imports_no_ray_and_help_no_numba():
    import subprocess

    solve = "import mpcsim, mpcalloc; mpcalloc.allocate(([0], [0]), cluster=mpcsim.Cluster(backend='inline'))"
    assert (
        subprocess.run([sys.executable, "-c", f"{solve}; import sys; sys.exit('ray' in sys.modules)"]).returncode == 0
    )
    for arguments in (["mpcalloc"], ["mpcalloc", "solve"], ["mpcsim", "audit"]):
        shown = command(*arguments, "--help", env={"PYTHONPROFILEIMPORTTIME": "1"})
        imported = {line.rpartition("|")[2].strip() for line in shown.stderr.splitlines()}
        assert "Usage" in shown.stdout and "typer" in imported and not imported & {"ray", "numba"}
