"""Rounds between hosts, the coordinator's work, and kills. Usage: python benchmarks/cluster.py [PART...].

`rounds`, `fetched` and `cut` need three hosts: python tests/hosts.py 3 python benchmarks/cluster.py rounds fetched cut
"""

import os
import secrets
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import psutil

import measure
import mpcsim
from measure import instance, ours, table, timed
from mpcsim.audit.log import Log
from mpcsim.backends import system

TESTS = Path(__file__).parents[1] / "tests"
sys.path.append(str(TESTS))
import faulty  # noqa: E402
import hosts  # noqa: E402


def rounds() -> None:
    def row(actors: int | None) -> list[Any]:
        with mpcsim.Cluster(6, actors=actors) as cluster:
            ours(graph, cluster, epsilon=0.01)
            seconds, result = timed(ours, graph, cluster, epsilon=0.01, repeats=3)
        median = 1000 * float(result.audit.frame().seconds.median())
        return [
            f"{result.summary['actors']}{', the default' * (not actors)}",
            median,
            1000 * seconds / result.summary["rounds"],
        ]

    graph = instance("unit", 4000)
    table("Six machines", ["actors", "median round, ms", "whole run, ms a round"], map(row, (6, None)))


def cut() -> None:
    with mpcsim.Cluster(3) as cluster, cluster.job() as job:
        job.step(lambda machine: None)
        hosts.link(2, "down")
        print(f"\nAfter a link was cut, the next round took {timed(job.step, lambda machine: None)[0]:.0f} s.")


def to_all(machine: mpcsim.Machine, words: int) -> None:
    for peer in range(machine.machines):
        machine.send(peer, np.zeros(words))


def fetched() -> None:
    """Compare the bytes that enter the two hosts without the coordinator with those addressed to their actors."""

    def on_the_wires() -> int:
        counters = psutil.net_io_counters(pernic=True)
        return counters["wire1"].bytes_sent + counters["wire2"].bytes_sent

    def row(actors: int) -> list[Any]:
        words = 850
        with mpcsim.Cluster(actors, actors=actors, words=10**6) as cluster, cluster.job() as job:
            header = job.audit.entries()[0]
            remote = sum(place["node"] != header["coordinator"]["node"] for place in header["placement"])
            job.step(to_all, words)
            before = on_the_wires()
            for _ in range(20):
                job.step(to_all, words)
            received = (on_the_wires() - before) / 20
        delivered = remote * (actors - 1) * words * 8
        return [actors, received / 1e6, delivered / 1e6, received / delivered]

    header = ["Actors", "MB on the wire in a round", "MB delivered", "Ratio"]
    table("Bytes fetched on two of three hosts", header, map(row, (12, 32)), "cluster.md")


def coordinator() -> None:
    """Time rounds in which every machine sends to every other by Ray calls, as between hosts."""

    def rows(actors: int) -> Iterator[list[Any]]:
        with mpcsim.Cluster(actors, actors=actors, words=10**6) as cluster, cluster.job() as job:
            for words in (125, 12_500):
                job.step(to_all, words)
                process = psutil.Process(job.audit.entries()[0]["coordinator"]["pid"])
                before, started = sum(process.cpu_times()[:2]), time.perf_counter()
                for _ in range(10):
                    job.step(to_all, words)
                spent = 100 * (sum(process.cpu_times()[:2]) - before)
                yield [actors, words * 8 // 1000, 100 * (time.perf_counter() - started), spent, spent / actors]

    system.can_share = lambda: False
    with mpcsim.Cluster(1) as shared:
        shared.start()
        header = [
            "Actors",
            "KB a message",
            "Wall time of a round, ms",
            "Coordinator's CPU time, ms",
            "For each actor, ms",
        ]
        table(
            "A round in which all send to all",
            header,
            (row for actors in (8, 32) for row in rows(actors)),
            "cluster.md",
        )


def kills() -> None:
    """Kill a process or a node three times in each run."""
    os.environ.update(RAY_AUTH_MODE="token", RAY_AUTH_TOKEN=secrets.token_hex(32))
    graph, rng, logged = instance("unit", 4000), np.random.default_rng(0), Log.meters
    calm = ours(graph, mpcsim.Cluster(2, backend="inline"), epsilon=0.01)
    victims, counts, started = ["machine", "coordinator"] * 15 + ["node"] * 4, dict[str, int](), time.monotonic()
    pipes: Any = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "cwd": TESTS}
    with subprocess.Popen([sys.executable, "-m", "ray_nodes"], **pipes) as nodes:

        def add_nodes(count: int) -> None:
            for _ in range(count):
                print(file=nodes.stdin, flush=True)
                nodes.stdout.readline()

        address = nodes.stdout.readline().strip()
        add_nodes(1)
        with mpcsim.Cluster(2, address=address) as cluster:
            for victim in victims:
                add_nodes(3 * (victim == "node"))
                Log.meters = faulty.striking(victim, {int(rng.integers(at, at + 8)) for at in (1, 26, 55)})
                result, Log.meters = ours(graph, cluster, epsilon=0.01), logged
                assert result.to_frame().equals(calm.to_frame()) and not result.audit.faults()
                counts[victim] = counts.get(victim, 0) + sum(e["type"] == "recovery" for e in result.audit.entries())
    print(f"\nRecoveries, each to the undisturbed allocation: {counts}, in {time.monotonic() - started:.0f} s.")


if __name__ == "__main__":
    measure.main({part.__name__: part for part in (rounds, fetched, cut, coordinator, kills)})
