"""A real Ray cluster of a head and worker nodes on loopback, and the launcher's file."""

import json
import os
import secrets
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest

import mpcsim
from helpers import command, invoke, write_shards
from mpcalloc.families import generate

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.ray


class Nodes:
    def __init__(self):
        self.environment = {**os.environ, "RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self.process = subprocess.Popen([sys.executable, "-m", "ray_nodes"], env=self.environment, **pipes)
        self.address, self.workers = self.process.stdout.readline().strip(), []

    def grow_to(self, workers):
        while len(self.workers) < workers:
            print(file=self.process.stdin, flush=True)
            self.workers.append(self.process.stdout.readline().strip())

    def run(self, *arguments, **environment):
        return command(*arguments, "--address", self.address, env=self.environment | environment)


@pytest.fixture(scope="module")
def nodes():
    nodes = Nodes()
    with nodes.process:
        yield nodes


@pytest.fixture(scope="module")
def sharded(tmp_path_factory):
    """The arguments that solve some shards, and the run folder of an inline run of them."""
    folder = tmp_path_factory.mktemp("sharded")
    edges, *flags = write_shards(folder, generate("ads", 60_000), ["parquet", "csv", "csv"], "client-{}".format)
    solve = "solve", edges, *flags, "--machines", 4, "--actors", 4, "--words", 900_000
    assert invoke("mpcalloc", *solve, "--backend", "inline", "--out", folder / "run").returncode == 0
    return solve, folder / "run"


def parts(run):
    return [path.read_bytes() for path in sorted((run / "assignment").iterdir())]


def test_a_cluster_scaled_to_zero_is_asked_and_waited_for(nodes, tmp_path):
    solve = [sys.executable, "-m", "mpcalloc", "solve", ROOT / "examples" / "edges.csv", "--out", tmp_path]
    with subprocess.Popen(solve, env=nodes.environment | {"RAY_ADDRESS": nodes.address}, stderr=subprocess.PIPE) as run:
        assert b"asked its autoscaler, and waiting up to 300 s" in run.stderr.readline()
        nodes.grow_to(1)
        assert run.wait() == 0
    assert mpcsim.Audit(tmp_path).entries()[0]["coordinator"]["node"] == nodes.workers[0]


@pytest.mark.long
def test_shards_are_solved_on_both_workers_as_they_are_inline(nodes, sharded, tmp_path):
    nodes.grow_to(2)
    done = nodes.run("mpcalloc", *sharded[0], "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    assert {place["node"] for place in mpcsim.Audit(tmp_path).entries()[0]["placement"]} == set(nodes.workers)
    assert parts(tmp_path) == parts(sharded[1]) and len(parts(tmp_path)) == 4
    assert invoke("mpcalloc", "verify", sharded[0][1], tmp_path, *sharded[0][2:4]).returncode == 0


def test_a_wrong_token_too_many_actors_and_another_version_exit_5(nodes, tmp_path):
    solve = "mpcalloc", "solve", ROOT / "examples" / "edges.csv", "--out", tmp_path / "run"
    refused = nodes.run(*solve, RAY_AUTH_TOKEN="0" * 64)
    assert refused.returncode == 5 and "RAY_AUTH_TOKEN" in refused.stderr.splitlines()[-1]
    refused = nodes.run(*solve, "--machines", 10**6, "--actors", 10**6)
    assert refused.returncode == 5 and "lower --actors" in refused.stderr
    (tmp_path / "other.py").write_text("import mpcsim, mpcalloc.cli\nmpcsim.__version__ = '0.0.1'\nmpcalloc.cli.main()")
    refused = nodes.run("other", *solve[1:], PYTHONPATH=str(tmp_path))
    assert refused.returncode == 5 and "the driver has 0.0.1" in refused.stderr


def test_an_address_where_nothing_listens_exits_5(tmp_path):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{unused.getsockname()[1]}"
        refused = command("mpcalloc", "solve", ROOT / "examples" / "edges.csv", "--out", tmp_path, "--address", address)
    assert refused.returncode == 5 and f"nothing answers at {address}" in refused.stderr


@pytest.mark.long
def test_killed_worker_nodes_cost_only_time(nodes, sharded, tmp_path):
    """No death may count twice while Ray still lists the node."""
    nodes.grow_to(4)
    kept = "--checkpoint", tmp_path / "kept", "--checkpoint-every", 40
    done = nodes.run("faulty", "node", "13,52,95", *sharded[0], *kept, "--out", tmp_path / "run")
    assert done.returncode == 0, done.stderr
    assert parts(tmp_path / "run") == parts(sharded[1])
    recoveries = [entry for entry in mpcsim.Audit(tmp_path / "run").entries() if entry["type"] == "recovery"]
    assert [entry["from_round"] for entry in recoveries] == [0, 40, 80]
    audit = json.loads(invoke("mpcsim", "audit", tmp_path / "run", "--json").stdout)
    assert audit["ok"] and audit["replayed_rounds"] > 0 and audit["rounds"] == len(mpcsim.Audit(sharded[1]).frame())


CHECK_LAUNCHER = """
import json, sys, yaml
from ray.autoscaler._private.local.config import bootstrap_local
from ray.autoscaler._private.util import prepare_config, validate_config
config = prepare_config(yaml.safe_load(open(sys.argv[1])))
validate_config(config)
print(json.dumps(bootstrap_local(config)))
"""


def test_cluster_yaml_passes_rays_schema_and_its_providers_checks(tmp_path):
    def check(path):
        return subprocess.run([sys.executable, "-c", CHECK_LAUNCHER, path], capture_output=True, text=True, cwd=ROOT)

    checked = check(shutil.copy(ROOT / "cluster.yaml", tmp_path))
    assert checked.returncode == 0, checked.stderr
    config = json.loads(checked.stdout.splitlines()[-1])
    assert config["auth"]["ssh_private_key"] and config["max_workers"] == len(config["provider"]["worker_ips"])
    starts = [
        line for side in ("head", "worker") for line in config[f"{side}_start_ray_commands"] if "ray start" in line
    ]
    assert len(starts) == 2 and all("RAY_AUTH_MODE=token" in line for line in starts)
    (tmp_path / "cluster.yaml").write_text((ROOT / "cluster.yaml").read_text().replace("head_ip", "# head_ip"))
    assert check(tmp_path / "cluster.yaml").returncode != 0
