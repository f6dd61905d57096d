"""A Ray cluster on three hosts, each in a network namespace that the test makes."""

import json
import os
import sys
from pathlib import Path

import pytest

import hosts
from helpers import command

pytestmark = [pytest.mark.ray, pytest.mark.skipif(not hosts.available(), reason="needs root, `unshare` and `ip`")]


@pytest.fixture(scope="module")
def seen(tmp_path_factory):
    folder, script = tmp_path_factory.mktemp("hosts"), Path(__file__).with_name("on_hosts.py")
    done = command("hosts", 3, sys.executable, script, "seen.json", cwd=folder, env=os.environ | {"HOSTS_JOBS": "1"})
    assert done.returncode == 0, done.stderr
    return json.loads((folder / "seen.json").read_text())


def test_a_solve_joins_ray_address_and_uses_every_host(seen):
    assert seen["calm"] == {"pairs": seen["inline"]["pairs"], "nodes": [3]}


def test_a_cut_of_four_seconds_costs_no_recovery(seen):
    assert seen["blink"] == seen["calm"]


def test_a_host_that_stays_cut_off_is_replaced(seen):
    assert seen["cut"] == {"pairs": seen["inline"]["pairs"], "nodes": [3, 2]}


def test_a_ray_job_with_a_working_dir_joins_its_cluster(seen):
    assert seen["job"][0] == 0 and "Assigned 2 of 2" in seen["job"][1] and "on 3 machines (ray" in seen["job"][1]
