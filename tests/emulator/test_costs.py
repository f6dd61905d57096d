"""The audit by line, runs side by side, and sweeps over n."""

import inspect
import json
import math
from pathlib import Path

import numpy as np

import mpcsim
from helpers import inline, invoke

FORMATS = Path(__file__).parents[1] / "formats"


def program(cluster, n, log=None):
    """Gives the rounds of its two costly lines, by number."""
    with cluster.graph(np.arange(n), np.arange(n) // 7, log=log) as g:
        first, before = inspect.currentframe().f_lineno + 2, g.job.rounds
        for _ in range(3):
            g.vertices.sum(degree=1)
        between = g.job.rounds
        mpcsim.distinct(g.vertices.table("t", x="degree"), "x")
        return {first: between - before, first + 2: g.job.rounds - between}


def test_each_line_has_its_rounds_and_its_own_calls(backend, tmp_path):
    with mpcsim.Cluster(words=200, backend=backend) as cluster:
        (summing, sum_rounds), (sorting, sort_rounds) = program(cluster, 300, tmp_path).items()
    told = json.loads(invoke("mpcsim", "audit", tmp_path, "--by", "line", "--json").stdout)
    lines = {int(line["line"].removeprefix("test_costs.py:")): line for line in told["lines"]}
    assert (lines[summing]["rounds"], lines[summing]["calls"]) == (sum_rounds, {"reduce": 3})
    assert (lines[sorting]["rounds"], lines[sorting]["calls"]) == (sort_rounds, {"distinct": 1})
    frame = mpcsim.Audit(tmp_path).frame()
    assert sum(line["words"] for line in lines.values()) == frame.sent_total.sum()
    assert told["space_over_input"] == frame.machines[0] * 200 / 600 and set(frame.n) == set(frame.m) == {300}
    text = invoke("mpcsim", "audit", tmp_path, "--by", "line").stdout
    assert "g.vertices.sum(degree=1)" in text and "for each of 600 vertices and edges" in text
    assert str(Path(__file__).parent) not in (tmp_path / "audit.jsonl").read_text("utf-8")


def test_a_sweep_over_n_keeps_logs_that_compare(tmp_path):
    frame = mpcsim.sweep(program, words=[32, 100], n=[16, 256], log=tmp_path, backend="inline")
    assert list(frame.n) == [16, 256] * 2 and list(frame.error.isna()) == [False, False, True, True]
    assert [trace.x for trace in frame.attrs["plot"].data] == [(4, 8), (2, math.log2(8))]
    assert [len(audit.frame()) for audit in frame.audit[2:]] == list(frame.rounds[2:])
    folders = [tmp_path / f"words-100-n-{n}" for n in (16, 256)]
    runs = json.loads(invoke("mpcsim", "compare", *folders, "--json").stdout)
    assert [(run["n"], run["M"], run["rounds"]) for run in runs] == list(
        frame[["n", "machines", "rounds"]][2:].itertuples(index=False)
    )
    assert all(sum(v for key, v in run.items() if key.startswith("rounds in")) == run["rounds"] for run in runs)


def test_a_released_log_compares_and_says_that_it_has_no_lines(tmp_path):
    old = min(FORMATS.glob("**/run*/audit.jsonl")).parent
    program(inline(), 9, tmp_path)
    compared = invoke("mpcsim", "compare", old, tmp_path)
    assert compared.returncode == 0 and compared.stdout.splitlines()[1].split() == ["n", "-", "9"]
    refused = invoke("mpcsim", "audit", old, "--by", "line")
    assert refused.returncode == 2 and "kept no lines" in refused.stderr
