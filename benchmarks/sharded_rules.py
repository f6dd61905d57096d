"""Solve and verify scored Parquet shards with minimums, groups and clashes, and report each process's peak memory.

Usage: python benchmarks/sharded_rules.py [EDGES...], or python benchmarks/sharded_rules.py large_files
"""

import json
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet

import mpcsim
from measure import machine, python, table
from shards import DRIVER

SIZES = 10**6, 4 * 10**6
SHARD_EDGES = 250_000
DEGREE = 10
EDGES_A_RIGHT_VERTEX = 1000


def write_input(edges: int, folder: Path) -> list[Any]:
    """Write shards and rules, and return the flags that read them.

    Each left vertex takes two of its ten neighbours, in different periods.
    """
    rng = np.random.default_rng(0)
    rights = edges // EDGES_A_RIGHT_VERTEX
    (folder / "shards").mkdir(parents=True)
    for start in range(0, edges, SHARD_EDGES):
        left = np.arange(start, min(edges, start + SHARD_EDGES)) // DEGREE
        columns = {"left": left, "right": rng.integers(rights, size=len(left)), "cost": rng.integers(1, 100, len(left))}
        pyarrow.parquet.write_table(pa.table(columns), folder / "shards" / f"{start:012d}.parquet")
    right = np.arange(rights)
    files = {
        "capacities": {"capacity": rng.integers(150, 350, rights)},
        "minimums": {"minimum": rng.integers(50, 150, rights)},
        "groups": {"group": right // 10},
        "clashes": {"period": rng.integers(24, size=rights)},
    }
    flags: list[Any] = ["--cost", "cost", "--demand", 2, "--group-capacity", 2200]
    for name, columns in files.items():
        pyarrow.parquet.write_table(pa.table({"right": right, **columns}), folder / f"{name}.parquet")
        flags += [f"--{name}", folder / f"{name}.parquet"]
    return flags


def measured(*arguments: Any) -> tuple[dict[str, Any], float, int]:
    """Run `mpcalloc`, and return its JSON output, its seconds and its peak RSS in MB."""
    started = time.perf_counter()
    output, peak = python("-c", DRIVER, *arguments, "--json").splitlines()
    return json.loads(output), time.perf_counter() - started, int(peak) >> 10


def row(edges: int, folder: Path) -> list[Any]:
    flags = write_input(edges, folder)
    shards, run = folder / "shards", folder / "run"
    summary, seconds, driver = measured("solve", shards, *flags, "--epsilon", 0.01, "--machines", 2, "--out", run)
    verdict, verify_seconds, verifier = measured("verify", shards, run, *flags)
    assert summary["proven"] and verdict["ok"]
    actor = max(map(max, mpcsim.Audit(run).frame().rss_bytes)) >> 20
    return [edges, seconds, summary["rounds"], driver, actor, verify_seconds, verifier]


def rows_with_large_files(edges: int, folder: Path) -> Iterator[list[Any]]:
    """Solve without the right side's rules, and then with each file whose size grows with the input's."""
    write_input(edges, folder)
    shards = folder / "shards"
    lefts = np.arange(edges // DEGREE)
    forbidden = pyarrow.parquet.read_table(shards, columns=["left", "right"]).take(np.arange(0, edges, 20))
    pyarrow.parquet.write_table(forbidden, folder / "forbid.parquet")
    pyarrow.parquet.write_table(pa.table({"left": lefts, "kind": lefts % 3}), folder / "kinds.parquet")
    flags = ["--cost", "cost", "--demand", 2, "--capacities", folder / "capacities.parquet", "--epsilon", 0.01]
    flags += ["--machines", 2, "--format", "parquet"]
    first = measured("solve", shards, *flags, "--out", folder / "first")[0]
    rules = [
        ("previous", first["size"], [folder / "first"]),
        ("forbid", len(forbidden), [folder / "forbid.parquet"]),
        ("kinds", len(lefts), [folder / "kinds.parquet", "--kind-limit", 90]),
    ]
    for name, rows, given in rules:
        driver = measured("solve", shards, *flags, f"--{name}", *given, "--out", folder / name)[2]
        verdict, _, verifier = measured("verify", folder / name)
        assert verdict["ok"]
        yield [edges, f"`--{name}`", rows, driver, verifier]


def main(arguments: list[str], scratch: Path) -> None:
    print(machine())
    if arguments == ["large_files"]:
        rows = (each for edges in SIZES for each in rows_with_large_files(edges, scratch / str(edges)))
        table("Large files of rules", ["Edges", "Flag", "Rows of its file", "Driver, MB", "`verify`, MB"], rows)
        return
    header = ["Edges", "`solve`, s", "Rounds", "Driver, MB", "Largest actor, MB", "`verify`, s", "`verify`, MB"]
    sizes = [int(float(size)) for size in arguments] or SIZES
    table("Rules from shards, to 1%", header, (row(edges, scratch / str(edges)) for edges in sizes))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(sys.argv[1:], Path(folder))
