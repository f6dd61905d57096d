"""`mpcalloc` and `mpcsim` as commands: the run folder, the exit statuses, and tampering."""

import csv
import importlib.util
import json
import os
import pty
import shutil
import subprocess
import sys
from pathlib import Path

import msgpack
import numpy as np
import pytest

from helpers import command, inline, invoke
from mpcalloc import allocate
from mpcalloc.families import FAMILIES, generate
from mpcalloc.model.options import OutputOptions
from mpcalloc.report.bucket_run import run_folder_at

INLINE = "--backend", "inline", "--machines", 3


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("solved")
    assert invoke("mpcalloc", "generate", "ads", "--edges", 2000, "--seed", 3, "--out", folder).returncode == 0
    inputs = folder / "edges.csv", "--capacities", folder / "capacities.csv"
    done = invoke("mpcalloc", "solve", *inputs, "--out", folder / "run", "--json", *INLINE)
    assert done.returncode == 0, done.stderr
    return inputs, folder / "run", json.loads(done.stdout)


@pytest.fixture
def run(solved, tmp_path):
    return Path(shutil.copytree(solved[1], tmp_path / "run"))


def rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def test_a_run_folder_holds_the_contract(solved):
    inputs, run, printed = solved
    summary = json.loads((run / "summary.json").read_text())
    assert (
        summary == printed and summary["format"] == 1 and set(summary["seconds"]) == {"read", "start", "solve", "write"}
    )
    assert {"left", "right", "edges", "method", "seed", "backend", "machines", "actors", "words"} <= set(summary)
    assert len(rows(run / "assignment.csv")) == summary["size"] == summary["left"] - len(rows(run / "unassigned.csv"))
    assert sum(int(row["load"]) for row in rows(run / "loads.csv")) == summary["size"]
    groups, members = rows(run / "bottlenecks.csv"), rows(run / "bottleneck_members.csv")
    assert len(members) == sum(int(group["left"]) + int(group["right"]) for group in groups) > 0
    assert not list(run.glob(".*")) and (run / "report.html").exists()
    assert invoke("mpcalloc", "verify", inputs[0], run, *inputs[1:]).returncode == 0
    audit = json.loads(invoke("mpcsim", "audit", run, "--json").stdout)
    assert audit["ok"] and (audit["rounds"], audit["peak_words"]) == (summary["rounds"], summary["peak_words"])
    assert sum(stage["rounds"] for stage in audit["stages"]) == summary["rounds"]


def test_audit_shows_one_round_or_one_machine(solved):
    _, run, summary = solved
    in_round = json.loads(invoke("mpcsim", "audit", run, "--json", "--round", 4).stdout)["meters"]
    of_machine = json.loads(invoke("mpcsim", "audit", run, "--json", "--machine", 2).stdout)["meters"]
    assert len(in_round) == 3 and len(of_machine) == summary["rounds"] and in_round[2] == of_machine[3]
    assert in_round[0]["label"] in invoke("mpcsim", "audit", run, "--round", 4).stdout
    assert (
        invoke("mpcsim", "audit", run, "--round", 9999).returncode
        == invoke("mpcsim", "audit", run.parent).returncode
        == 2
    )


def edit(name, change):
    def tamper(run):
        (run / name).write_text("".join(change((run / name).read_text().splitlines(keepends=True))))

    return tamper


def edit_summary(**changes):
    return edit("summary.json", lambda lines: json.dumps({**json.loads("".join(lines)), **changes}))


def assign_one_more(run):
    left = rows(run / "unassigned.csv")[0]["left"]
    right = next(row["right"] for row in rows(run.parent / "edges.csv") if row["left"] == left)
    edit("assignment.csv", lambda lines: [*lines, f"{left},{right}\n"])(run)


def assign_a_stranger(run):
    edges = {(row["left"], row["right"]) for row in rows(run.parent / "edges.csv")}
    left, right = next((u, v) for u in map(str, range(99)) for v in "01234567" if (u, v) not in edges)
    edit("assignment.csv", lambda lines: [*lines, f"{left},{right}\n"])(run)


@pytest.mark.parametrize(
    ("tamper", "fault"),
    [
        (edit("assignment.csv", lambda lines: lines[:-1]), "gives size"),
        (edit("assignment.csv", lambda lines: [*lines, lines[1]]), "more than once"),
        (edit("assignment.csv", lambda lines: [*lines, "nobody,0\n"]), "not in the input"),
        (assign_one_more, "over its right vertex's capacity"),
        (assign_a_stranger, "is not an edge"),
        (edit("certificate.csv", lambda lines: lines[:1]), "gives upper_bound"),
        (lambda run: (run / "certificate.csv").unlink(), "cannot be read"),
        (edit_summary(upper_bound=1), "gives upper_bound"),
        (edit_summary(ratio=0.5), "gives ratio"),
        (edit("summary.json", lambda lines: lines[:3]), "cannot be read"),
    ],
)
def test_verify_finds_tampering(solved, run, tamper, fault):
    shutil.copy(solved[0][0], run.parent)
    tamper(run)
    checked = invoke("mpcalloc", "verify", solved[0][0], run, *solved[0][1:])
    assert checked.returncode == 1 and fault in checked.stdout


def edit_round(meter, words, lines_too):
    def tamper(run):
        records = list(msgpack.Unpacker((run / "audit.msgpack").open("rb")))
        record = next(record for record in records if record["type"] == "round")
        record[meter][0] += words
        (run / "audit.msgpack").write_bytes(b"".join(map(msgpack.packb, records)))
        entries = [json.loads(line) for line in (run / "audit.jsonl").read_text().splitlines()]
        if lines_too:
            counts = record[meter]
            next(e for e in entries if e["type"] == "round")[meter] = {
                "max": max(counts),
                "machine": 0,
                "total": sum(counts),
            }
        (run / "audit.jsonl").write_text("".join(json.dumps(entry) + "\n" for entry in entries))

    return tamper


@pytest.mark.parametrize(
    ("tamper", "fault"),
    [
        (edit_round("stored", 1, False), "the machines' meters give"),
        (edit_round("stored", 10**6, True), "over the budget"),
        (edit_round("sent", 9, True), "were sent, but"),
        (edit("audit.jsonl", lambda lines: lines[:9] + lines[10:]), "another event"),
        (edit("audit.jsonl", lambda lines: [*lines[:9], "}{\n", *lines[10:]]), "line 10"),
        (lambda run: os.truncate(run / "audit.msgpack", 999), "meters are missing"),
    ],
)
def test_audit_finds_tampering(run, tamper, fault):
    tamper(run)
    checked = invoke("mpcsim", "audit", run)
    assert checked.returncode == 1 and fault in checked.stdout


def test_a_finished_run_is_kept_unless_overwritten_by_one_that_finishes(solved, run, monkeypatch):
    (run / "mine.txt").write_text("kept")
    before, solve = contents(run), ("mpcalloc", "solve", *solved[0], "--out", run, *INLINE, "--seed", 1)
    refused = invoke(*solve)
    assert refused.returncode == 2 and "--overwrite" in refused.stderr
    assert invoke(*solve, "--overwrite", "--words", 64).returncode == 3 and contents(run) == before
    rename = Path.rename
    for fails in ("assignment.csv", "summary.json"):

        def disk_fills(path, target, fails=fails):
            if path.parent.name == ".partial" and path.name == fails:
                raise OSError(28, "No space left on device")
            return rename(path, target)

        with monkeypatch.context() as patch:
            patch.setattr(Path, "rename", disk_fills)
            full = invoke(*solve, "--overwrite")
        assert full.returncode == 2 and "No space left" in full.stderr and contents(run) == before
    assert invoke(*solve, "--overwrite").returncode == 0
    assert json.loads((run / "summary.json").read_text())["seed"] == 1 and (run / "mine.txt").read_text() == "kept"


def test_a_write_that_fails_leaves_no_finished_run(solved, tmp_path):
    def small_disk():
        import resource

        resource.setrlimit(resource.RLIMIT_FSIZE, (2**21, 2**21))  # the report is larger

    full = command("mpcalloc", "solve", *solved[0], "--out", tmp_path, *INLINE, preexec_fn=small_disk)
    assert full.returncode == 2 and "Traceback" not in full.stderr
    assert sorted(contents(tmp_path)) == ["audit.jsonl", "audit.msgpack", "report.jsonl"]


def test_a_folder_that_cannot_be_written_is_refused_before_solving(solved, tmp_path):
    (tmp_path / "file").write_text("")
    with run_folder_at(tmp_path / "busy", OutputOptions()):
        for out in ("file", "file/below", "busy"):
            refused = invoke("mpcalloc", "solve", *solved[0], "--out", tmp_path / out, *INLINE)
            assert refused.returncode == 2 and refused.stderr.startswith("mpcalloc: --out")


def test_bad_input_from_standard_input_gets_one_line(tmp_path):
    refused = command("mpcalloc", "solve", "-", "--out", tmp_path / "run", *INLINE, input="a,x\nb,\n")
    assert (refused.returncode, refused.stderr) == (2, "mpcalloc: standard input, line 2: the right id is missing\n")
    assert not (tmp_path / "run").exists()


def test_an_unproven_gap_exits_4_with_its_true_ratio(solved, tmp_path):
    flags = "--method", "proportional", "--fractional", "--iterations", 1
    done = invoke("mpcalloc", "solve", *solved[0], "--out", tmp_path, *INLINE, *flags)
    assert done.returncode == 4 and "NOT proven" in done.stdout
    assert list(rows(tmp_path / "assignment.csv")[0]) == ["left", "right", "fraction"]
    assert invoke("mpcalloc", "verify", solved[0][0], tmp_path, *solved[0][1:]).returncode == 0
    edit_summary(proven=True)(tmp_path)
    assert invoke("mpcalloc", "verify", solved[0][0], tmp_path, *solved[0][1:]).returncode == 1


def test_ids_stay_text(tmp_path):
    ids = ["=1+1", "'=1+1", "+a", "-5", "'-5", "@x", "007", "7", 'say "hi", then', "#1", "\x1b[31m[red]", "<b>"]
    with (tmp_path / "e.csv").open("w", newline="") as file:
        csv.writer(file, quoting=csv.QUOTE_ALL).writerows(
            [("left", "right"), *zip(ids, ids, strict=True), ("more", ids[-2])]
        )
    done = invoke("mpcalloc", "solve", tmp_path / "e.csv", "--out", tmp_path / "run", "--exact", *INLINE)
    assert "\x1b" not in done.stdout and r"\x1b[31m[red]" in done.stdout
    written = [row["right"] for row in rows(tmp_path / "run" / "assignment.csv")]
    assert sorted(written) == sorted(["'=1+1", "''=1+1", "'+a", "-5", "''-5", "'@x", *ids[6:]])
    assert invoke("mpcalloc", "verify", tmp_path / "e.csv", tmp_path / "run").returncode == 0


@pytest.mark.parametrize("edges", ["", "1,1\n"])
@pytest.mark.parametrize("flags", [[], ["--fractional"], ["--method", "paper", "--capacity", 0]])
def test_the_smallest_graphs(tmp_path, edges, flags):
    (tmp_path / "e.csv").write_text(edges)
    done = invoke("mpcalloc", "solve", tmp_path / "e.csv", "--out", tmp_path / "run", "--json", *INLINE, *flags)
    assert done.returncode == 0 and json.loads(done.stdout)["size"] == (bool(edges) and 0 not in flags)
    assert invoke("mpcalloc", "verify", tmp_path / "e.csv", tmp_path / "run", *flags[2:]).returncode == 0


def test_a_saved_result_verifies(solved, tmp_path):
    left, right, capacities = generate("ads", 2000, 3)
    result = allocate((left, right), capacities, cluster=inline())
    result.save(tmp_path)
    assert invoke("mpcalloc", "verify", solved[0][0], tmp_path, *solved[0][1:]).returncode == 0
    assert invoke("mpcsim", "audit", tmp_path).returncode == 0
    with pytest.raises(ValueError, match="finished run"):
        result.save(tmp_path)


def test_progress_on_a_terminal(solved, tmp_path):
    screen, terminal = pty.openpty()
    arguments = [sys.executable, "-m", "mpcalloc", "solve", *map(str, (*solved[0], "--out", tmp_path, *INLINE))]
    shown, environment = b"", {**os.environ, "TERM": "xterm", "COLUMNS": "120"}
    with subprocess.Popen(arguments, stdout=subprocess.DEVNULL, stderr=terminal, env=environment):
        os.close(terminal)
        try:
            while chunk := os.read(screen, 4096):
                shown += chunk
        except OSError:  # the other end was closed
            os.close(screen)
    assert f"answer  round {solved[2]['rounds']}  size {solved[2]['size']}  proven gap 0.".encode() in shown


@pytest.mark.parametrize("family", FAMILIES)
def test_generate_gives_the_reference_instances(data, family):
    spec = importlib.util.spec_from_file_location("instances", data.parent / "tools" / "instances.py")
    spec.loader.exec_module(reference := importlib.util.module_from_spec(spec))
    expected = (reference.FAMILIES | reference.SHAPES)[family](5001, np.random.default_rng(7))
    assert all(map(np.array_equal, generate(family, 5001, 7), expected))
