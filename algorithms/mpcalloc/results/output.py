"""The files of a run folder."""

import time
from typing import Any

import numpy as np
import pyarrow as pa

import mpcsim
from mpcalloc.readers.grid import arrow
from mpcalloc.results.answer import Answer
from mpcalloc.results.csv_text import ids_as_text, texts, write_csv
from mpcalloc.results.run_folder import RunFolder

BOTTLENECK_COLUMNS = ["group", "left", "right", "capacity", "shortfall"]
_IN_REPORT, _EXAMPLES = 15, 5


def write_run(result: Answer, run: RunFolder) -> list[list[Any]]:
    """Write and commit the folder. Returns the largest bottlenecks, each with a few of its right ids."""
    started, problem, folder = time.perf_counter(), result.problem, run.staging
    lefts, rights = problem.lefts, problem.rights
    pairs = {"left": ids_as_text(lefts, result.left), "right": ids_as_text(rights, result.right)}
    write_csv(folder / "assignment.csv", pairs | ({} if result.fraction is None else {"fraction": result.fraction}))
    write_csv(folder / "certificate.csv", {"right": ids_as_text(rights, result.cut)})
    write_csv(folder / "unassigned.csv", {"left": ids_as_text(lefts, result.unassigned)})
    write_csv(folder / "loads.csv", _loads(result))
    largest = _write_bottlenecks(result, run)
    finish_run(run, result.summary, largest, started)
    return largest


def finish_run(run: RunFolder, summary: dict[str, Any], bottlenecks: list[list[Any]], started: float) -> None:
    audit = mpcsim.Audit(run.log)
    outcome = [summary[key] for key in ("size", "left", "upper_bound", "ratio")] + [
        "yes" if summary["proven"] else "no"
    ]
    audit.tabulate("Allocation", ["assigned", "left vertices", "upper bound", "ratio", "gap proven"], [outcome])
    if bottlenecks:
        columns = ["group", "left vertices", "right vertices", "capacity", "shortfall", "right ids"]
        audit.tabulate("Bottlenecks, largest first", columns, bottlenecks)
    audit.report()
    summary["seconds"]["write"] = time.perf_counter() - started
    run.commit(summary)


def _loads(result: Answer) -> dict[str, Any]:
    problem = result.problem
    vertices = np.flatnonzero(problem.rights.present(problem.right))
    load = np.bincount(result.right, result.fraction, problem.rights.count)[vertices]
    ids, capacity = ids_as_text(problem.rights, vertices), problem.capacity_array()[vertices]
    if problem.idle:
        ids, capacity = pa.concat_arrays([ids, problem.idle[0]]), np.append(capacity, problem.idle[1])
    return {"right": ids, "load": np.pad(load, (0, len(ids) - len(load))), "capacity": capacity}


def _write_bottlenecks(result: Answer, run: RunFolder) -> list[list[Any]]:
    groups, problem = result.groups, result.problem
    numbers = np.arange(1, len(groups.lefts) + 1)
    table = numbers, groups.lefts, groups.rights, groups.capacity, groups.lefts - groups.capacity
    write_csv(run.staging / "bottlenecks.csv", dict(zip(BOTTLENECK_COLUMNS, table, strict=True)))
    right_ids = ids_as_text(problem.rights, groups.right_members)
    ids = pa.concat_arrays([right_ids, ids_as_text(problem.lefts, groups.left_members)])
    group = np.concatenate([np.repeat(numbers, groups.rights), np.repeat(numbers, groups.lefts)])
    order = np.argsort(group, kind="stable")
    side = texts(["right", "left"]).take(arrow((order >= len(right_ids)).astype(np.int8)))
    members = {"group": group[order], "side": side, "id": ids.take(arrow(order))}
    write_csv(run.staging / "bottleneck_members.csv", members)
    largest, first = np.stack(table, axis=1)[:_IN_REPORT].tolist(), 0
    for row in largest:
        examples = right_ids[first : first + min(row[2], _EXAMPLES)].to_pylist()
        row.append(", ".join(name[:40] for name in examples) + ", ..." * (row[2] > _EXAMPLES))
        first += row[2]
    return largest
