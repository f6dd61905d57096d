"""The private Ray of a command: quiet, on loopback, and gone at the end."""

import json
import os
import re
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

import mpcsim
from helpers import command

EXAMPLES = Path(__file__).parents[2] / "examples"
pytestmark = pytest.mark.ray


def watched(arguments, environment, each_look):
    """Run a command in a group of its own. Returns its output and status, and every process that it started."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "start_new_session": True}
    with psutil.Popen([sys.executable, "-m", *map(str, arguments)], env=environment, **pipes) as driver:
        started = set()
        while driver.poll() is None:
            with suppress(psutil.Error):
                started |= set(driver.children(recursive=True))
            each_look(driver, started)
            time.sleep(0.1)
        return driver.returncode, driver.stderr.read(), started


def survivors(processes):
    found = []
    for process in processes:
        with suppress(psutil.Error):
            found += [process] if process.is_running() and process.status() != psutil.STATUS_ZOMBIE else []
    return found


def test_it_asks_nothing_outside_listens_on_loopback_and_leaves_nothing(tmp_path):
    home, listeners, modes = tmp_path / "home", set(), set()
    home.mkdir()

    def look(driver, started):
        for process in (driver, *started):
            with suppress(psutil.Error):
                listeners.update(c.laddr.ip for c in process.net_connections() if c.status == psutil.CONN_LISTEN)
                modes.update(
                    [process.environ().get("RAY_AUTH_MODE")] * (process.name() == "gcs_server" and process.is_running())
                )

    with socket.create_server(("127.0.0.1", 0)) as proxy:
        address = f"http://127.0.0.1:{proxy.getsockname()[1]}"
        environment = {
            name: value for name, value in os.environ.items() if not name.upper().startswith(("RAY_", "NO_PROXY"))
        }
        environment |= {
            "HOME": str(home),
            **dict.fromkeys(("http_proxy", "https_proxy", "HTTP_PROXY", "HTTPS_PROXY"), address),
        }
        solve = (
            "mpcalloc",
            "solve",
            EXAMPLES / "edges.csv",
            "--out",
            tmp_path / "run",
            "--machines",
            3,
            "--epsilon",
            0.1,
        )
        status, said, started = watched(solve, environment, look)
        proxy.setblocking(False)
        with pytest.raises(BlockingIOError):
            proxy.accept()
    remarks = [line for line in said.splitlines() if not re.match(r"[\d,]+ s: ", line)]  # a slow host shows progress
    assert status == 0 and len(remarks) == 2, said  # the reading, and how the file was parsed
    assert listeners and listeners <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"} and "token" in modes
    assert not survivors(started) and not list(home.iterdir())
    header, first_round = (
        next(e for e in mpcsim.Audit(tmp_path / "run").entries() if e["type"] == t) for t in ("run", "round")
    )
    actors = {place["pid"] for place in (header["coordinator"], *header["placement"])}
    assert len(actors) == 4 and actors <= {process.pid for process in started} and min(first_round["rss_bytes"]) > 10**7


@pytest.mark.parametrize("number", [signal.SIGTERM, pytest.param(signal.SIGINT, marks=pytest.mark.long)])
def test_a_signal_exits_130_with_a_readable_log(tmp_path, number):
    log, pressed = tmp_path / "audit.jsonl", []

    def press(driver, started):
        if not pressed and log.exists() and log.read_text().count("\n") > 60:
            (os.killpg if number == signal.SIGINT else os.kill)(driver.pid, number)  # Ctrl-C reaches the whole group
            pressed.append(True)

    solve = (
        "mpcalloc",
        "solve",
        EXAMPLES / "edges.csv",
        "--out",
        tmp_path,
        "--backend",
        "ray",
        "--method",
        "proportional",
        "--iterations",
        10**7,
    )
    status, said, started = watched(solve, os.environ, press)
    assert status == 130 and "interrupted" in said and "Traceback" not in said and "***" not in said
    assert not survivors(started) and not (tmp_path / "summary.json").exists()
    assert mpcsim.Audit(tmp_path).faults() == [] and mpcsim.Audit(tmp_path).entries()[-1]["status"] == "interrupted"


@pytest.mark.long
def test_a_recovery_leaves_the_output_clean(tmp_path):
    done = command(
        "faulty", "machine", 20, "solve", EXAMPLES / "edges.csv", "--out", tmp_path, "--json", "--backend", "ray"
    )
    assert json.loads(done.stdout)["size"] > 0 and "raylet" not in done.stderr
    assert any(entry["type"] == "recovery" for entry in mpcsim.Audit(tmp_path).entries())


def test_the_callers_ray_is_used_and_left_running(ray_running):
    import ray

    from mpcalloc import allocate

    result = allocate(([0, 1], [0, 0]), 2)
    assert result.size == 2 and ray.is_initialized()
    assert result.audit.entries()[0]["placement"][0]["node"] == ray.get_runtime_context().get_node_id()
