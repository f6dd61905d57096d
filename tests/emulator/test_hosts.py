"""A Ray cluster on three hosts, each in a network namespace that the test makes."""

import json
import os
import re
import sys
from pathlib import Path

import pytest

import hosts
import object_store
from helpers import command

pytestmark = [
    pytest.mark.ray,
    pytest.mark.long,
    pytest.mark.skipif(not hosts.available(), reason="needs root, `unshare` and `ip`"),
]


def on_hosts(folder, *arguments, program="on_hosts.py", **environment):
    script = Path(__file__).parents[1] / program
    done = command(
        "hosts", 3, sys.executable, script, "seen.json", *arguments, cwd=folder, env=os.environ | environment
    )
    assert done.returncode == 0, done.stderr
    return json.loads((folder / "seen.json").read_text())


@pytest.fixture(scope="module")
def seen(tmp_path_factory):
    return on_hosts(tmp_path_factory.mktemp("hosts"), HOSTS_JOBS="1")


def check_cut(seen, coordinators_host):
    """The driver's own watch found the cut, and not Ray's much later verdict."""
    assert seen["coordinator's host"] == coordinators_host
    assert (seen["cut"]["pairs"], seen["cut"]["nodes"]) == (seen["inline"]["pairs"], [3, 2])
    (cause,) = seen["cut"]["causes"]
    assert re.fullmatch(r"the node at 192\.0\.2\.3:\d+ does not answer, and is taken for dead", cause)


def test_a_solve_joins_ray_address_and_uses_every_host(seen):
    assert seen["calm"] == {"pairs": seen["inline"]["pairs"], "nodes": [3], "causes": []}


def test_a_cut_of_four_seconds_costs_no_recovery(seen):
    assert seen["blink"] == seen["calm"]


def test_a_host_that_stays_cut_off_is_replaced(seen):
    check_cut(seen, coordinators_host=0)


@pytest.mark.parametrize("host", [1, 2])
def test_a_cut_is_noticed_wherever_the_coordinator_is(tmp_path, host):
    check_cut(on_hosts(tmp_path, host), host)


def test_a_ray_job_with_a_working_dir_joins_its_cluster(seen):
    assert seen["job"][0] == 0 and "Assigned 2 of 2" in seen["job"][1] and "on 3 machines (ray" in seen["job"][1]


def test_a_run_from_a_bucket_to_a_bucket_survives_a_lost_host_through_its_checkpoint(tmp_path):
    seen = on_hosts(tmp_path, program="bucket_on_hosts.py", **object_store.environment("http://192.0.2.1:9000"))
    assert seen == {"nodes": [3, 2], "from_round": [40], "is_same": True, "verify": 0}


@pytest.mark.parametrize("version", [1, 2])
def test_the_autoscaler_brings_the_nodes_that_a_job_needs_and_keeps_the_requests_of_others(version):
    done = command("autoscaled", version)
    assert done.returncode == 0, done.stderr
    seen = json.loads(done.stdout.splitlines()[-1])
    assert seen["nodes used"] == [1, 3] and seen["workers"] >= 3
    assert seen["placement groups"] == ["REMOVED"] and seen["other requests"] == 1
    assert any("the job needs 3 CPUs" in warning for warning in seen["warnings"])
