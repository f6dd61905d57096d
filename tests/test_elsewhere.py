"""Other people's installs, systems and clusters, by taking away what this one has."""

import importlib
import mmap
import os
import signal
import site
import socket
import subprocess
import sys
from pathlib import Path

import pytest

import mpcsim
from helpers import command, inline, invoke, meters
from mpcsim.backends import ray_start, system
from mpcsim.runtime import kernel_cache, numba_private

EDGES = Path(__file__).parents[1] / "examples" / "edges.csv"


@pytest.fixture
def kernel(tmp_path, monkeypatch):
    """Compile afresh, as a new process would: gives the result, and whether the cache was used."""
    (tmp_path / "cached_kernel.py").write_text("def double(x):\n    return 2 * x\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "cached_kernel", raising=False)

    def run():
        function = mpcsim.compiled(importlib.import_module("cached_kernel").double)
        return function(21), bool(function.stats.cache_hits)

    return run


def test_the_cache_is_keyed_by_both_packages(kernel, monkeypatch):
    assert [kernel(), kernel()] == [(42, False), (42, True)]
    monkeypatch.setattr(kernel_cache, "digest", lambda: "an upgrade")
    assert [kernel(), kernel()] == [(42, False), (42, True)]


@pytest.mark.parametrize(("ending", "size"), [("nbi", 0), ("nbi", 40), ("nbc", 99)])
def test_a_torn_cache_is_written_again(kernel, tmp_path, ending, size):
    kernel()
    os.truncate(next(tmp_path.rglob(f"*.{ending}")), size)
    assert [kernel(), kernel()] == [(42, False), (42, True)]


def test_a_write_that_stops_after_the_index_does_not_bring_back_the_old_kernel(kernel, tmp_path, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    kernel()
    (tmp_path / "cached_kernel.py").write_text("def double(x):\n    return 2 * x + 100\n")
    del sys.modules["cached_kernel"]
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(numba_private._CheckedIndex, "_save_data", interrupted)
        kernel()
    assert [kernel(), kernel()] == [(142, False), (142, True)]


def test_an_install_that_cannot_be_written_works(kernel, tmp_path, monkeypatch):
    (tmp_path / "__pycache__").write_text("no folder can be made here, not even by root")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "__pycache__"))
    assert kernel() == (42, False)


def test_the_list_of_usual_kernels_is_current():
    usual, called = kernel_cache.USUAL.read_text().splitlines(), command("usual_kernels").stdout.splitlines()
    advice = "with a warm cache, write the output of `python tests/usual_kernels.py` to kernels.txt"
    assert len(called) > 0.9 * len(usual) and set(called) <= set(usual), advice


def test_every_usual_kernel_exists_and_its_signature_is_read_back():
    for line in kernel_cache.USUAL.read_text().splitlines():
        module, name, arguments = line.split(" ", 2)
        function = getattr(importlib.import_module(module), name).py_func
        assert kernel_cache.line_of(function, kernel_cache.parse_signature(arguments)) == line


@pytest.mark.parametrize("removal", ["del caching.Cache._load_overload", "del caching.IndexDataCacheFile._dump"])
def test_without_a_private_name_of_numbas_a_kernel_is_compiled_in_the_ordinary_way(tmp_path, removal):
    (tmp_path / "later.py").write_text(
        f"from numba.core import caching\n{removal}\nimport mpcsim\n"
        "@mpcsim.compiled\ndef double(x):\n    return 2 * x\nprint(double(21), len(double.signatures))"
    )
    done = command("later", cwd=tmp_path)
    assert done.stdout == "42 1\n", done.stderr
    assert not list(tmp_path.rglob("*.nbi"))


WAITING = """
import pathlib
from mpcsim.primitives import tree
from mpcsim.runtime import kernel_cache, warm_up
warm_up.BEFORE_LOADING = warm_up.BEFORE_COMPILING = warm_up.Allowance(-1, 0)
kernel_cache.USUAL = pathlib.Path("usual.txt")
disk = kernel_cache.cache_of(tree.least_fan).disk
(rival := disk.lock(disk.name)).acquire()
kernel_cache._LONGEST_WAIT = 0.1
print(tree.least_fan(100, 2), len(tree.depth.signatures))
import mpcsim
with mpcsim.Cluster(2, backend="inline").job() as job:
    job.step(lambda machine: None)
    mpcsim.total(job, lambda block: block.ids())
"""


def test_who_waits_for_a_kernel_compiles_the_next_and_only_a_first_run_speaks_of_compiling(tmp_path):
    names = "tree least_fan", "tree gone", "tree depth"
    (tmp_path / "usual.txt").write_text("".join(f"mpcsim.primitives.{name} (int64, int64)\n" for name in names))
    (tmp_path / "waiting.py").write_text(WAITING)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (command("waiting", cwd=tmp_path, env=environment) for _ in range(2))
    assert (first.stdout, second.stdout) == ("10 1\n", "10 0\n")
    assert first.stderr.count("Compiling kernels") == 1 and not second.stderr


def test_packages_may_lie_outside_site_packages(tmp_path):
    import mpcalloc

    folders = [*(Path(module.__file__).parents[1] for module in (mpcsim, mpcalloc)), *site.getsitepackages()]
    program = (
        "import mpcsim, numpy as np\nwith mpcsim.Cluster(backend='inline').job() as job: job.step(lambda m: np.sum(1))"
    )
    program += "\nimport mpcalloc.cli; mpcalloc.cli.main()"
    arguments = [sys.executable, "-S", "-c", program, "solve", EDGES, "--out", tmp_path, "--backend", "inline"]
    done = subprocess.run(arguments, env={"PYTHONPATH": os.pathsep.join(map(str, folders))}, capture_output=True)
    assert done.returncode == 0, done.stderr


def test_a_missing_name_of_rays_stops_before_any_head_starts(tmp_path):
    (tmp_path / "later.py").write_text(
        "import ray, mpcalloc.cli\ndel ray._private.ray_constants.ENABLE_RAY_CLUSTER\n"
        "ray.init = lambda **options: exit('a head was started')\nmpcalloc.cli.main()"
    )
    done = command("later", "solve", EDGES, "--backend", "ray", "--out", "run", cwd=tmp_path)
    assert done.returncode == 5 and "ENABLE_RAY_CLUSTER" in done.stderr and "--backend inline" in done.stderr


@pytest.mark.parametrize(("quota", "cpus"), [("50000 100000", 1), ("max 100000", 3), ("150000 100000", 2)])
def test_cpus_follow_the_affinity_and_the_quota(tmp_path, monkeypatch, quota, cpus):
    (tmp_path / "cpu.max").write_text(quota)
    monkeypatch.setattr(system, "CGROUP", tmp_path)
    monkeypatch.setattr("psutil.Process.cpu_affinity", lambda process: [0, 5, 6], raising=False)
    assert system.cpus() == cpus


def test_what_a_system_lacks_is_done_without(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with monkeypatch.context() as patch:
        patch.setattr(os, "access", lambda *path: False)
        assert system.short_temporary_folder() == str(tmp_path)
    monkeypatch.delattr(os, "memfd_create", raising=False)
    with os.fdopen(system.nameless_file(), "r+b") as file:
        assert file.write(b"shared") == 6
    for module, name in ((socket, "AF_UNIX"), (socket, "send_fds"), (mmap, "MAP_SHARED")):
        with monkeypatch.context() as patch:
            patch.delattr(module, name, raising=False)
            assert not system.can_share()
    monkeypatch.delattr(signal, "SIGTERM")
    assert invoke("mpcalloc", "inspect", EDGES).returncode == 0


@pytest.mark.ray
@pytest.mark.long
def test_a_small_container_runs_and_a_smaller_one_names_inline(tmp_path):
    (tmp_path / "cpu.max").write_text("50000 100000")
    (tmp_path / "small.py").write_text(
        "import pathlib, sys, ray, mpcalloc.cli, mpcsim.backends.system as system\n"
        "system.CGROUP, init, free = pathlib.Path.cwd(), ray.init, int(sys.argv.pop(1)) * 2**20\n"
        "ray.init = lambda **options: init(**options, _memory=free, object_store_memory=80 * 2**20)\n"
        "mpcalloc.cli.main()"
    )
    done = command("small", 350, "solve", EDGES, "--backend", "ray", "--out", "a", cwd=tmp_path)
    assert done.returncode == 0 and "on 1 actor" in done.stdout, done.stderr
    done = command("small", 50, "solve", EDGES, "--backend", "ray", "--out", "b", cwd=tmp_path)
    assert done.returncode == 5 and "--backend inline" in done.stderr


def ring(cluster):
    def pass_on(machine):
        machine.state["home"], machine.state["got"] = str(Path.home()), [int(letter.sum()) for letter in machine.inbox]
        for peer in (1, 2):
            machine.send((machine.id + peer) % machine.machines, machine.rng.integers(9, size=20_000 ** (peer - 1)))

    with cluster, cluster.job() as job:
        for _ in range(3):
            job.step(pass_on)
        return job.collect("home"), job.collect("got"), meters(job.audit)


@pytest.mark.ray
@pytest.mark.long
def test_without_the_shortcut_a_step_has_the_users_home(ray_running, monkeypatch):
    monkeypatch.setattr(system, "can_share", lambda: False)
    assert ring(mpcsim.Cluster(3, words=10**5)) == ring(inline(3, words=10**5))


@pytest.mark.ray
def test_another_address_than_that_of_the_running_ray_is_refused(ray_running):
    import ray

    with pytest.raises(mpcsim.InputError, match="already connected"):
        mpcsim.Cluster(address="127.0.0.1:1").start()
    with mpcsim.Cluster(1, address=ray.get_runtime_context().gcs_address) as cluster:
        assert cluster.map(abs, [-1]) == [1]


@pytest.mark.parametrize(
    ("variable", "in_a_job", "expected"),
    [
        ("", False, "local"),
        ("", True, "auto"),
        ("http://head:8265", True, "auto"),
        ("head:6379", True, "head:6379"),
        ("http://head:8265", False, "http://head:8265"),
    ],
)
def test_ray_address_is_understood_as_a_ray_job_sets_it(monkeypatch, variable, in_a_job, expected):
    monkeypatch.setenv("RAY_ADDRESS", variable)
    if in_a_job:
        monkeypatch.setenv("RAY_JOB_CONFIG_JSON_ENV_VAR", "{}")
    assert ray_start.default_address() == expected
