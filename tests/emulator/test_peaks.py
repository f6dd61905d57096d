"""The audit's peaks, traffic, reloads, real resources and tools."""

import json
import subprocess
import sys
import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mpcsim
from helpers import inline, invoke


def scatter(machine, argument, most):
    for to in machine.rng.integers(machine.machines, size=3):
        machine.send(to, np.zeros(machine.rng.integers(1, most)))


def store(machine, argument, most):
    machine.state["kept"] = np.zeros(machine.rng.integers(most))


def run_random_program(job, seed):
    rng = np.random.default_rng(seed)
    for _ in range(rng.integers(1, 9)):
        argument = np.zeros(rng.choice([0, 5, rng.integers(700)]))
        with job.stage(f"stage {rng.integers(3)}"):
            match rng.integers(5):
                case 0:
                    job.step(scatter, argument, 8)
                case 1:
                    job.local(store, argument, 500)
                case 2:
                    job.load("numbers", x=rng.integers(99, size=rng.integers(40 * job.machines)))
                case 3:
                    mpcsim.sort(job.load("numbers", x=rng.integers(99, size=job.machines)), "x")
                case 4:
                    job.collect("kept")
    job.step(scatter, np.zeros(0), 8)
    job.local(store, np.zeros(rng.integers(900)), 800)


def audited(folder, *flags):
    return json.loads(invoke("mpcsim", "audit", folder, "--json", *flags).stdout)


def check_peaks_and_traffic(job, folder):
    audit = job.audit
    peaks = audit.peaks().set_index("meter")
    machines = audit.per_machine()
    found = audited(folder, "--by", "line")
    assert found["ok"] and peaks.words.max() == found["peak_words"] == job.peak_words
    for meter, peak in peaks.iterrows():
        own_round = audited(folder, "--round", max(peak["round"], 1))["meters"]
        tables = [[row[meter] for row in rows] for rows in (found["stages"], found["lines"], own_round)]
        assert {max(table) for table in (*tables, machines[meter], audit.frame()[f"{meter}_max"])} == {peak.words}
        assert own_round[peak.machine][meter] == peak.words
    assert sum(stage["seconds"] for stage in found["stages"]) == pytest.approx(audit.entries()[-1]["seconds"])
    traffic = audit.traffic()
    first = np.unique([0, *traffic.sender, *traffic.receiver]) if job.machines > 256 else np.arange(job.machines)
    rounds = machines[machines.type == "round"].assign(
        first=lambda rows: first[first.searchsorted(rows.machine, "right") - 1]
    )
    for end, meter in (("sender", "sent"), ("receiver", "received")):
        sums = rounds.groupby(["round", "first"])[meter].sum()
        assert traffic.groupby(["round", end]).words.sum().to_dict() == sums[sums > 0].to_dict()


@given(st.integers(0, 10**6), st.sampled_from([1, 2, 5, 9, 9, 300]))
def test_every_table_has_the_verdicts_peaks_and_traffic_adds_up_to_the_meters(tmp_path_factory, seed, machines):
    folder = tmp_path_factory.mktemp("log")
    with inline(machines, words=1000, actors=min(machines, 3), traffic=True).job(log=folder) as job:
        run_random_program(job, seed)
    check_peaks_and_traffic(job, folder)


@pytest.mark.ray
def test_on_ray_the_log_also_has_each_process_and_the_same_traffic(ray_running, tmp_path):
    logs = []
    for backend in ("inline", "ray"):
        with mpcsim.Cluster(5, words=1000, actors=2, backend=backend, traffic=True) as cluster:
            with cluster.job(log=tmp_path / backend) as job:
                run_random_program(job, 3)
            logs.append(job.audit.traffic())
    check_peaks_and_traffic(job, tmp_path / "ray")
    frame = job.audit.frame()
    assert logs[0].equals(logs[1]) and min(frame.sent_bytes.iloc[-1]) > 0 and min(frame.compute_seconds.iloc[-1]) > 0
    assert (frame.driver_rss_bytes != frame.coordinator_rss_bytes).all() and frame.coordinator_rss_bytes.min() > 10**7


def hold(machine, words):
    machine.state["kept"] = np.zeros(words)


def test_memory_is_charged_to_the_line_that_allocated_it(tmp_path):
    with inline(2, words=1000).job(log=tmp_path) as job:
        job.step(lambda machine, argument: None, np.zeros(930))
        line = sys._getframe().f_lineno + 1
        job.local(hold, 870)
        job.step(lambda machine: None)
    peaks = job.audit.peaks().set_index("meter")
    assert peaks.words.to_dict() == {"outbox": 0, "inbox": 930, "memory": 870}
    assert (peaks.line["memory"], peaks.label["memory"]) == (f"test_peaks.py:{line}", "hold")
    assert peaks.line["inbox"] == f"test_peaks.py:{line - 2}"


def test_gates_fail_a_run_that_did_not_finish_or_cost_too_much(tmp_path):
    with pytest.raises(ZeroDivisionError), inline(2).job(log=tmp_path) as job:
        job.step(hold, 100)
        job.step(hold, 100)
        raise ZeroDivisionError
    plain = invoke("mpcsim", "audit", tmp_path, "--max-rounds", 2, "--max-words", 100)
    assert plain.returncode == 0 and plain.stdout.startswith("DID NOT FINISH")
    for gate in (["--require-done"], ["--max-rounds", 1], ["--max-words", 99]):
        assert invoke("mpcsim", "audit", tmp_path, *gate).returncode == 1


def test_work_on_the_driver_shows_as_reloaded_words_and_broadcast_rounds(tmp_path):
    with inline(1000, words=100).job(log=tmp_path) as job:
        table = job.load("numbers", x=np.arange(3000), y=np.arange(3000))
        job.step(hold, 1)
        assert job.broadcast_rounds == 0
        mpcsim.aggregate(table, "x")
        job.step(lambda machine, argument: None, np.zeros(10))
        job.step(hold, 1)
        assert job.broadcast_rounds == 3  # a tree with a fan-out of 100 / 10
        job.load("sorted", x=np.sort(table.collect()["x"]))
    found = audited(tmp_path)
    assert (found["reloaded_words"], found["broadcast_rounds"]) == (3000, 3)
    assert "reloaded 3,000 words" in job.audit.report().read_text()
    assert json.loads(invoke("mpcsim", "compare", tmp_path, "--json").stdout)[0]["reloaded words"] == 3000


def use_memory(machine):
    machine.state["sum"] = float(np.ones(2**25).sum())


def test_a_temporary_shows_in_the_peak_memory_each_time():
    with inline(1).job() as job:
        job.step(use_memory)
        job.step(use_memory)
    frame = job.audit.frame()
    assert all(peak[0] - now[0] > 2**27 for peak, now in zip(frame.peak_rss_bytes, frame.rss_bytes, strict=True))


def test_a_trace_has_each_actors_work_in_each_round_and_replaces_no_other_file(tmp_path):
    with inline(4, actors=2).job(log=tmp_path) as job:
        mpcsim.sort(job.load("numbers", x=np.arange(99)[::-1]), "x")
    for _ in range(2):
        assert invoke("mpcsim", "trace", tmp_path).returncode == 0
    events = json.loads((tmp_path / "trace.json").read_text())["traceEvents"]
    work = [(event["tid"], event["args"]["round"]) for event in events if event.get("cat") == "round"]
    assert sorted(work) == [(lane, number) for lane in (1, 2) for number in range(1, job.rounds + 1)]
    assert {event["name"] for event in events if event["ph"] == "C"} == {"outbox", "inbox", "memory"}
    (tmp_path / "trace.json").write_text("{}")
    assert invoke("mpcsim", "trace", tmp_path).returncode == 2


def test_follow_prints_a_round_before_the_job_ends(tmp_path):
    command = [sys.executable, "-m", "mpcsim", "audit", str(tmp_path), "--follow", "--require-done"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as follower:
        watchdog = threading.Timer(120, follower.kill)
        watchdog.start()
        with inline(2).job(log=tmp_path) as job:
            job.step(hold, 7, label="first")
            assert follower.stdout.readline().startswith("round 1 (first): outbox 0, inbox 1, memory 7")
            job.step(hold, 7, label="second")
        assert "round 2 (second)" in follower.stdout.read() and follower.wait() == 0
        watchdog.cancel()
