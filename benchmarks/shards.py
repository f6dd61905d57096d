"""Sharded input: the driver's memory, and the cost of checkpoints. Usage: python benchmarks/shards.py; five minutes."""

import json
import shutil
import statistics
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet

import mpcsim
from measure import instance, machine, python, table

DRIVER = """
import atexit, pathlib, re, mpcalloc.cli
atexit.register(lambda: print(re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1]))
mpcalloc.cli.main()
"""


def solve(folder: Path, *flags: Any) -> tuple[dict[str, Any], int]:
    """Solve a folder, and return the summary and the driver's peak RSS in MB."""
    files = folder / "shards", "--capacities", folder / "capacities.parquet", "--out", folder / "run", "--overwrite"
    summary, peak = python("-c", DRIVER, "solve", *files, "--machines", 2, "--json", *flags).splitlines()
    return json.loads(summary), int(peak) >> 10


def row(edges: int, folder: Path) -> list[Any]:
    graph = instance("ads", edges, shuffled=True)
    (folder / "shards").mkdir(parents=True)
    for number, (left, right) in enumerate(zip(*(np.array_split(ends, 8) for ends in graph[:2]), strict=True)):
        pyarrow.parquet.write_table(pa.table({"left": left, "right": right}), folder / "shards" / f"{number}.parquet")
    capacities = {"right": np.arange(len(graph.capacities)), "capacity": graph.capacities}
    pyarrow.parquet.write_table(pa.table(capacities), folder / "capacities.parquet")
    plain, kept = [], []
    for _ in range(3):
        plain.append(solve(folder))
        shutil.rmtree(folder / "kept", ignore_errors=True)
        kept.append(solve(folder, "--checkpoint", folder / "kept"))
    without, with_them = (
        statistics.median(summary["seconds"]["solve"] for summary, _ in runs) for runs in (plain, kept)
    )
    audit, (summary, _) = mpcsim.Audit(folder / "run"), plain[0]
    saves, frame = sum(entry["type"] == "checkpoint" for entry in audit.entries()), audit.frame()
    per_edge = (float(words) / summary["edges"] for words in (frame.stored_total.max(), frame.sent_total.sum()))
    actors = max(map(sum, frame.rss_bytes)) / summary["edges"]
    driver = max(peak for _, peak in plain)
    return [
        edges,
        driver,
        summary["rounds"],
        *per_edge,
        actors,
        without,
        with_them,
        saves,
        100 * (with_them / without - 1),
    ]


if __name__ == "__main__":
    print(machine())
    columns = ["Edges", "Driver, MB", "Rounds", "Words stored an edge", "Words sent an edge"]
    columns += ["Actors' RSS, bytes an edge", "Seconds", "Seconds with checkpoints", "Checkpoints", "Added time, %"]
    with tempfile.TemporaryDirectory() as scratch:
        table(
            "ads in eight Parquet shards", columns, (row(edges, Path(scratch) / str(edges)) for edges in (10**6, 10**7))
        )
