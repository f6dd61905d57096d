"""Kill each part of a run, and get the undisturbed allocation."""

import json
import os
import shutil
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest

import mpcsim
from faulty import strike, striking
from helpers import command, inline, invoke, meters
from mpcalloc import allocate
from mpcalloc.families import generate
from mpcsim.audit.log import Log
from mpcsim.backends.inline import InlineTransport
from mpcsim.runtime.messages import Lost


def events(audit, kind):
    return [entry for entry in audit.entries() if entry["type"] == kind]


@pytest.mark.ray
@pytest.mark.parametrize(("victim", "checkpoints"), [("machine", False), ("coordinator", True)])
def test_a_killed_actor_costs_only_time(ray_running, monkeypatch, tmp_path, victim, checkpoints):
    left, right, capacities = generate("unit", 4000)
    calm = allocate((left, right), capacities, epsilon=0.01, cluster=inline())
    rounds = {int(np.random.default_rng(third).integers(third, third + 8)) for third in (1, 26, 55)}
    monkeypatch.setattr(Log, "meters", striking(victim, rounds))
    with mpcsim.Cluster(2, **({"checkpoint": tmp_path, "checkpoint_every": 10} if checkpoints else {})) as cluster:
        result = allocate((left, right), capacities, epsilon=0.01, cluster=cluster)
    assert result.to_frame().equals(calm.to_frame()) and meters(result.audit) == meters(calm.audit)
    recoveries = events(result.audit, "recovery")
    assert len(recoveries) == 3 and result.audit.faults() == []
    assert all(event["replayed_rounds"] <= 10 if checkpoints else event["from_round"] == 0 for event in recoveries)


def pass_on(machine):
    machine.state["total"] = machine.state.get("total", 0) + sum(machine.inbox)
    machine.send((machine.id + 1) % machine.machines, int(machine.rng.integers(100)))


def ring(cluster, at_round=lambda job: None):
    with cluster, cluster.job() as job:
        for _ in range(8):
            job.step(pass_on)
            at_round(job)
        return job.collect("total")


@pytest.mark.ray
@pytest.mark.long
def test_a_users_algorithm_recovers_too_but_not_for_ever(ray_running, monkeypatch):
    monkeypatch.setattr("mpcsim.runtime.recovery.MAX_RECOVERIES", 1)
    assert ring(mpcsim.Cluster(2), lambda job: job.rounds == 3 and strike("machine", job.audit)) == ring(inline())
    assert ring(mpcsim.Cluster(2), lambda job: job.rounds in (2, 4) and strike("machine", job.audit)) == ring(inline())
    with pytest.raises(mpcsim.ClusterError, match="gave up after 1 recoveries"), mpcsim.Cluster(2).job() as job:
        job.step(lambda machine: os._exit(1))


def square_or_die(item, marker):
    if item == 1 and not Path(marker).exists():
        Path(marker).touch()
        os._exit(1)
    return item * item


@pytest.mark.ray
@pytest.mark.long
def test_an_actor_that_dies_in_the_middle_of_its_work_is_replaced(ray_running, tmp_path):
    sizing, stepping = str(tmp_path / "sizing"), str(tmp_path / "stepping")
    with mpcsim.Cluster(2) as cluster:
        assert cluster.map(lambda item: square_or_die(item, sizing), [1, 2, 3]) == [1, 4, 9] and Path(sizing).exists()
        with cluster.job() as job:
            job.step(lambda machine: machine.send(0, square_or_die(machine.id, stepping)))
            job.local(lambda machine: machine.state.update(got=list(machine.inbox)))
            assert job.collect("got") == [[0, 1], []] and len(events(job.audit, "recovery")) == 1


def test_a_users_algorithm_resumes(tmp_path):
    def stop(job):
        if job.rounds == 5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        ring(inline(checkpoint=tmp_path, checkpoint_every=2), stop)
    assert ring(inline(checkpoint=tmp_path, resume=True)) == ring(inline())


@pytest.fixture(scope="module")
def calm(tmp_path_factory):
    folder = tmp_path_factory.mktemp("calm")
    invoke("mpcalloc", "generate", "unit", "--edges", 4000, "--out", folder)
    solve = "solve", folder / "edges.csv", "--capacities", folder / "capacities.csv", "--machines", 2
    solve += "--epsilon", 0.01
    assert invoke("mpcalloc", *solve, "--backend", "inline", "--out", folder / "run").returncode == 0
    return solve, folder / "run"


def assert_undisturbed(run, calm):
    assert (run / "assignment.csv").read_bytes() == (calm / "assignment.csv").read_bytes()
    assert meters(mpcsim.Audit(run)) == meters(mpcsim.Audit(calm)) and mpcsim.Audit(run).faults() == []


def test_a_killed_driver_resumes_again_and_again(calm, tmp_path):
    solve = *calm[0], "--backend", "inline", "--out", tmp_path / "run", "--checkpoint", tmp_path / "kept"
    for at in (4, 23, 57):
        assert command("faulty", "driver", at, *solve, "--checkpoint-every", 6, "--resume").returncode == -9
        assert not (tmp_path / "run" / "summary.json").exists()
        assert json.loads(invoke("mpcsim", "audit", tmp_path / "run", "--json").stdout)["rounds"] == at
    assert "--resume" in invoke("mpcalloc", *solve).stderr
    assert "seed = 0, not 1" in invoke("mpcalloc", *solve, "--resume", "--seed", 1).stderr
    lines = solve[1].read_text().splitlines(keepends=True)
    (tmp_path / "other.csv").write_text("".join([*lines[:-2], lines[-1], lines[-2]]))
    assert "another input" in invoke("mpcalloc", "solve", tmp_path / "other.csv", *solve[2:], "--resume").stderr
    shutil.copytree(tmp_path / "kept", tmp_path / "torn")
    os.truncate(sorted((tmp_path / "torn").glob("0*"))[-1] / "actor-1.msgpack", 99)
    for checkpoints, start in (("kept", 54), ("torn", 48)):
        assert (
            invoke("mpcalloc", *solve, "--checkpoint", tmp_path / checkpoints, "--resume", "--overwrite").returncode
            == 0
        )
        assert_undisturbed(tmp_path / "run", calm[1])
        assert events(mpcsim.Audit(tmp_path / "run"), "recovery")[-1]["from_round"] == start


@pytest.mark.ray
@pytest.mark.long
def test_a_killed_driver_resumes_on_ray(calm, tmp_path):
    solve = *calm[0], "--out", tmp_path / "run", "--checkpoint", tmp_path / "kept", "--checkpoint-every", 9
    assert command("faulty", "driver", 40, *solve).returncode == -9
    assert command("mpcalloc", *solve, "--resume").returncode == 0
    assert_undisturbed(tmp_path / "run", calm[1])
    assert events(mpcsim.Audit(tmp_path / "run"), "recovery")[-1]["from_round"] == 36


@pytest.mark.ray
def test_a_full_object_store_is_an_error_of_ours(ray_running, monkeypatch):
    import ray

    def full(value):
        raise ray.exceptions.ObjectStoreFullError

    with pytest.raises(mpcsim.ClusterError, match="no room for the input"), mpcsim.Cluster(2) as c, c.job() as job:
        monkeypatch.setattr(ray, "put", full)
        job.load("t", x=[1, 2]).collect()


def test_a_second_job_is_refused_a_checkpoint_folder_that_is_in_use(tmp_path):
    with inline(checkpoint=tmp_path).job(), pytest.raises(mpcsim.InputError, match="another run is using it"):
        ring(inline(checkpoint=tmp_path, resume=True))
    assert ring(inline(checkpoint=tmp_path)) == ring(inline())


@pytest.mark.parametrize("own_checkpoints", [True, False])
def test_a_recovery_never_restores_another_jobs_checkpoint(tmp_path, monkeypatch, own_checkpoints):
    """The lock is off, as on a file system that has none. The jobs have the same shape, settings and steps."""
    monkeypatch.setattr("mpcsim.cluster.reserved", lambda folder: nullcontext())

    def sort_twice(job, values, between):
        table = job.load("t", x=values)
        mpcsim.sort(table, "x")
        between()
        mpcsim.sort(table, "x")
        return table.collect()["x"].tolist()

    def lose_the_machines():
        sort_twice(other, [9, 8, 7], lambda: None)
        run = InlineTransport.run

        def fail_once(*arguments):
            monkeypatch.setattr(InlineTransport, "run", run)
            raise Lost("an actor died")

        monkeypatch.setattr(InlineTransport, "run", fail_once)

    with (
        inline(checkpoint=tmp_path, checkpoint_every=1 if own_checkpoints else 99).job(99) as job,
        inline(checkpoint=tmp_path, checkpoint_every=1).job(99) as other,
    ):
        assert sort_twice(job, [3, 1, 2], lose_the_machines) == [1, 2, 3]
        assert len(events(job.audit, "recovery")) == 1


def test_a_changed_rule_is_not_blamed_on_the_budget(tmp_path):
    left, right, _ = generate("unit", 4000)
    pairs = list(zip(left.tolist(), right.tolist(), strict=True))
    allocate((left, right), forbid=pairs[:1], cluster=inline(checkpoint=tmp_path, checkpoint_every=9))
    with pytest.raises(mpcsim.InputError, match="made with another input, or"):
        allocate((left, right), forbid=pairs[:900], cluster=inline(checkpoint=tmp_path, resume=True))
