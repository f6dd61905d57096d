"""Inputs, results and checkpoints in object storage, against a server on loopback."""

import contextlib
import itertools
import json
import shutil
from pathlib import Path

import numpy as np
import pandas
import pytest

import mpcsim
import object_store
from helpers import command, inline, invoke, optimum
from mpcalloc import allocate
from mpcalloc.families import generate
from mpcalloc.report import bucket_run
from mpcsim.storage import BucketPath, files_under, path_of

EDGES = "left,right\nu1,a\nu2,a\nu2,b\nu3,b\n"


NEEDS_SEAWEED = pytest.mark.skipif(not shutil.which("weed"), reason="needs `weed`, from conda-forge's seaweedfs")


@pytest.fixture(scope="module", params=["moto", pytest.param("seaweedfs", marks=[pytest.mark.long, NEEDS_SEAWEED])])
def endpoint(request, tmp_path_factory):
    if request.param == "moto":
        server = object_store.moto_server()
    else:
        server = object_store.seaweed_server("weed", tmp_path_factory.mktemp("seaweedfs"))
    with server as url, pytest.MonkeyPatch.context() as patch:
        for name, value in object_store.environment(url).items():
            patch.setenv(name, value)
        yield url


@pytest.fixture
def bucket(endpoint, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield object_store.new_bucket(endpoint)
    assert not list(tmp_path.glob("s3*")), "a URL was taken for a local path"


def put(url, text):
    path_of(url).write_bytes(text.encode())
    return url


def contents(folder):
    folder = path_of(folder)
    return {"/".join(path.parts[len(folder.parts) :]): path.read_bytes() for path in files_under(folder)}


def tables(folder):
    return {name: data for name, data in contents(folder).items() if name.endswith(".csv")}


def put_shards(folder):
    left, right, capacities = generate("ads", 600)
    frame = pandas.DataFrame({"left": left, "right": right, "cost": (left * right) % 5})
    for number in range(2):
        part = path_of(f"{folder}/shards/day={number}/part.parquet")
        if isinstance(part, Path):
            part.parent.mkdir(parents=True)
        part.write_bytes(frame[number::2].to_parquet(index=False))
    put(f"{folder}/capacities.csv", "right,capacity\n" + "".join(f"{v},{n}\n" for v, n in enumerate(capacities)))
    flags = "--capacities", f"{folder}/capacities.csv", "--left", "left", "--right", "right", "--cost", "cost"
    return f"{folder}/shards", flags, optimum(left, right, capacities)


def test_a_run_in_a_bucket_equals_a_local_one_and_every_command_reads_it(bucket):
    for home in (bucket, "."):
        edges = put(f"{home}/edges.csv", EDGES)
        rules = "--forbid", put(f"{home}/forbid.csv", "left,right\nu1,a\n")
        done = invoke("mpcalloc", "solve", edges, *rules, "--out", f"{home}/run", "--xlsx")
        assert done.returncode == 0, done.stderr
    run = f"{bucket}/run"
    edges, rules = f"{bucket}/edges.csv", ("--forbid", f"{bucket}/forbid.csv")
    assert contents(run).keys() == contents("run").keys() and tables(run) == tables("run")
    assert tables(run)["assignment.csv"] == b"left,right\nu2,a\nu3,b\n"
    assert invoke("mpcalloc", "verify", edges, run, *rules).returncode == 0
    assert invoke("mpcalloc", "explain", edges, run, *rules, "--who", "u1").returncode == 0
    assert [invoke("mpcsim", name, run).returncode for name in ("audit", "report")] == [0, 0]
    assert invoke("mpcsim", "compare", run, "run").returncode == 0
    again = invoke("mpcalloc", "solve", edges, "--previous", run, "--out", run, "--overwrite")
    assert "Kept 2 earlier pairs" in again.stdout and "allocation.xlsx" not in contents(run)
    assert not any(object_store.SECRET.encode() in data for data in contents(run).values())
    put(f"{run}/assignment.csv", "left,right\nu1,a\nu2,a\n")
    assert invoke("mpcalloc", "verify", edges, run, "--previous", "run").returncode == 1


@pytest.mark.parametrize("backend", ["inline", pytest.param("ray", marks=pytest.mark.ray)])
def test_the_actors_read_shards_from_a_bucket_and_write_their_parts_there(bucket, backend):
    for home, program, where in ((".", invoke, "inline"), (bucket, command if backend == "ray" else invoke, backend)):
        shards, flags, best = put_shards(home)
        cluster = "--backend", where, "--machines", 2, "--actors", 2, "--checkpoint", f"{home}/saved"
        done = program(
            "mpcalloc", "solve", shards, *flags, *cluster, "--checkpoint-every", 60, "--out", f"{home}/run", "--xlsx"
        )
        assert done.returncode == 0, done.stderr
    run = f"{bucket}/run"
    assert contents(run).keys() == contents("run").keys() and tables(run) == tables("run")
    assert contents(f"{bucket}/saved").keys() == contents("saved").keys() != set()
    assert json.loads(invoke("mpcalloc", "verify", shards, run, *flags, "--json").stdout)["size"] == best


@pytest.mark.long
def test_allocate_reads_and_saves_by_url(bucket):
    result = allocate(put(f"{bucket}/e.csv", EDGES), put(f"{bucket}/c.csv", "right,capacity\na,2\nb,1\n"))
    result.save(f"{bucket}/run")
    assert result.size == json.loads(contents(f"{bucket}/run")["summary.json"])["size"] == 3
    local = Path(put("my edges.csv", EDGES)).absolute().as_uri()
    assert allocate(local).size == 2


class Killed(BaseException):
    pass


def fail_from(patch, step, error, lasting):
    """Make the bucket's changes fail at a step, and with `lasting` from then on, as when a process is killed."""
    count = itertools.count()

    def failing(change):
        def run(*arguments):
            number = next(count)
            if number == step or (lasting and number > step):
                raise error
            return change(*arguments)

        return run

    for name in ("copy_to", "unlink", "rmdir"):
        patch.setattr(BucketPath, name, failing(getattr(BucketPath, name)))
    patch.setattr(bucket_run, "copy_file", failing(bucket_run.copy_file))
    return count


def check_failures(bucket, monkeypatch, steps):
    old, new = (allocate(put("e.csv", EDGES), capacity) for capacity in (1, 2))
    for name, result in (("old", old), ("new", new)):
        result.save(name)
    monkeypatch.setattr(bucket_run, "_ABANDONED_SECONDS", -1)
    outcomes = set()
    for step, lasting in steps:
        run = f"{bucket}/{step}-{lasting}"
        old.save(run)
        with monkeypatch.context() as patch:
            fail_from(patch, step, Killed() if lasting else OSError("the link is down"), lasting)
            with contextlib.suppress(Killed, OSError):
                new.save(run, overwrite=True)
        if "summary.json" not in contents(run):
            assert lasting
            with pytest.raises(mpcsim.InputError, match="holds a finished run"):
                new.save(run)
        size = json.loads(contents(run)["summary.json"])["size"]
        published = {name: data for name, data in tables(run).items() if not name.startswith(".")}
        assert published == tables({old.size: "old", new.size: "new"}[size])
        outcomes.add(size)
    assert outcomes == {old.size, new.size}


@pytest.mark.long
def test_a_failed_upload_loses_no_earlier_result(bucket, monkeypatch):
    check_failures(bucket, monkeypatch, [(36, True), (50, False)])


@pytest.mark.long
def test_a_failure_at_any_step_loses_no_earlier_result(bucket, monkeypatch):
    check_failures(bucket, monkeypatch, itertools.product(range(56), (False, True)))


def test_nothing_of_the_users_or_of_another_run_is_replaced(bucket):
    edges = put(f"{bucket}/edges.csv", EDGES)
    put(f"{bucket}/mine/loads.csv", "my own notes")
    put(f"{bucket}/busy/.publishing-other", "")
    for out, cause in (("mine", "no run wrote it"), ("busy", "another run is writing")):
        before = contents(f"{bucket}/{out}")
        refused = invoke("mpcalloc", "solve", edges, "--out", f"{bucket}/{out}", "--overwrite")
        assert refused.returncode == 2 and cause in refused.stderr and contents(f"{bucket}/{out}") == before
    assert "not a finished run" in invoke("mpcalloc", "verify", edges, f"{bucket}/mine").stderr


@pytest.mark.parametrize(
    ("edges", "out", "cause"),
    [
        ("{}/none.csv", "run", "none.csv: no such file"),
        ("e.csv", "s3://key:hush@bucket/run", "no credentials"),
        ("s3://bucket/e.csv?secret=hush", "run", "no credentials"),
        ("e.csv", "hdfs://host/run", "hdfs:// is not supported"),
    ],
)
def test_a_bad_url_gets_a_clear_error(bucket, edges, out, cause):
    put("e.csv", EDGES)
    refused = command("mpcalloc", "solve", edges.format(bucket), "--out", out)
    assert refused.returncode == 2 and cause in refused.stderr and "hush" not in refused.stderr


def test_a_missing_bucket_is_refused_unless_the_store_creates_it(request, bucket):
    """SeaweedFS creates a bucket when an administrator uploads to it."""
    put("e.csv", EDGES)
    out = "s3://no-such-bucket/run"
    done = command("mpcalloc", "solve", "e.csv", "--out", out)
    if request.node.callspec.params["endpoint"] == "seaweedfs":
        assert done.returncode == 0 and invoke("mpcalloc", "verify", "e.csv", out).returncode == 0
    else:
        assert done.returncode == 2 and out in done.stderr


def count_up(folder, values, rounds, **options):
    def step(machine):
        machine.state["sum"] = machine.state.get("sum", 0) + int(machine.read("t")["x"].sum())

    with inline(2, words=100, checkpoint=folder, checkpoint_every=2, **options) as cluster, cluster.job() as job:
        job.load("t", x=np.array(values))
        for _ in range(rounds):
            job.step(step)
        return job.collect("sum"), [e["from_round"] for e in job.audit.entries() if e["type"] == "recovery"]


def test_a_job_resumes_from_its_own_checkpoint_in_a_bucket_and_from_no_other(bucket):
    folder = f"{bucket}/saved"
    count_up(folder, [1, 2], 7)
    assert len({name.partition("/")[0] for name in contents(folder) if "/" in name}) == 2
    with pytest.raises(mpcsim.InputError, match="another input"):
        count_up(folder, [5, 6], 9, resume=True)
    newest = max(name for name in contents(folder) if name.endswith("actor-0.msgpack"))
    path_of(f"{folder}/{newest}").write_bytes(contents(folder)[newest][:-9])
    assert count_up(folder, [1, 2], 9, resume=True) == ([9, 18], [4])
