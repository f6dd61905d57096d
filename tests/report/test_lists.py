"""What an allocator does after a solve: repeat the command, send out lists, and forward the report."""

import json
import shutil

import openpyxl
import pandas
import pytest

from helpers import invoke
from mpcalloc import allocate

FORM = """student,email,consent,1st choice,2nd choice
ann,=ann@example.org,no,art,law
bo,007,yes,art,
cy,cy@example.org,no,art,law
di,di@example.org,no,,
"""


@pytest.fixture
def work(tmp_path, monkeypatch):
    folder = tmp_path / "work"
    folder.mkdir()
    monkeypatch.chdir(folder)
    (folder / "form.csv").write_text(FORM)
    (folder / "rooms.csv").write_text("project,capacity\nart,1\nlaw,1\nzoo,5\n")
    return folder


def solve(*flags, out="run"):
    done = invoke("mpcalloc", "solve", *flags, "--out", out)
    assert done.returncode == 0, done.stderr
    return pandas.read_csv(f"{out}/assignment.csv", dtype=str).set_index("left")


FIRST = "form.csv", "--left", "student", "--choices", "4,5", "--capacities", "rooms.csv"


def test_a_run_is_verified_after_it_moves_with_or_without_its_inputs(work, monkeypatch):
    solve(*FIRST)
    monkeypatch.chdir(work.parent)
    shutil.copytree(work / "run", "alone")
    assert invoke("mpcalloc", "verify", "alone").returncode == 0
    work.rename("moved")
    assert invoke("mpcalloc", "explain", "moved/run", "--who", "ann").returncode == 0
    missing = invoke("mpcalloc", "verify", "alone")
    assert missing.returncode == 2 and "form.csv is missing" in missing.stderr
    with (work.parent / "moved" / "rooms.csv").open("a") as rooms:
        rooms.write("\n")
    changed = invoke("mpcalloc", "verify", "moved/run")
    assert changed.returncode == 1 and "rooms.csv has changed" in changed.stdout


def test_like_adds_files_and_the_newest_wins(work):
    (work / "must.csv").write_text("left,right\ncy,art\n")
    (work / "more.csv").write_text("project,seats\nart,3\n")
    assert solve(*FIRST, "--require", "must.csv").right["cy"] == "art"
    assert solve("--like", "run", "--forbid", "must.csv", out="second").right.get("cy") != "art"
    third = solve("--like", "second", "--capacities", "more.csv", out="third")
    assert third.right.to_dict() == {"ann": "art", "bo": "art", "cy": "law"}
    assert invoke("mpcalloc", "verify", "third").returncode == 0


def test_kept_columns_reach_the_lists_as_text_and_do_not_switch_earlier_pairs_off(work):
    pairs = solve(*FIRST, "--keep", "email,consent", "--unlisted", 9, "--xlsx")
    assert pairs.unlisted.sum().count("1") == 2 and pairs.email["bo"] == "007"
    book = openpyxl.load_workbook("run/allocation.xlsx")
    people = list(book["by person"].iter_rows())
    assert [cell.value for cell in people[1][:2]] == ["ann", "=ann@example.org"] and people[1][1].data_type == "s"
    assert len(people) == 5 and [row[0] for row in book["by place"].values][1:] == ["art", "law", "zoo", "zoo"]
    assert "example.org" not in (work / "run" / "report.html").read_text()
    solve("--like", "run", "--previous", "run", "--overwrite", out="again")
    assert json.loads((work / "again" / "summary.json").read_text())["kept"] == 4
    assert invoke("mpcalloc", "verify", "run").returncode == 0
    solve("--like", "run", "--overwrite")


def test_kept_columns_that_differ_by_edge_follow_their_edges():
    edges = pandas.DataFrame({"left": list("bba"), "right": list("yxx"), "note": ["by", "bx", "ax"]})
    assert allocate(edges, keep="note").to_frame().set_index("left").note.to_dict() == {"a": "ax", "b": "by"}


def test_the_report_names_what_keeps_someone_out_and_the_log_has_no_ids(work):
    (work / "form.csv").write_text(
        "student,project\nannabel,art\nboris,art\nboris,law\nboris,zoo\nboris,gym\nboris,spa\n"
    )
    (work / "rooms.csv").write_text("project,capacity,minimum\nart,1,0\nlaw,1,0\nzoo,5,2\ngym,1,0\nspa,0,0\n")
    (work / "no.csv").write_text("left,right\nboris,law\nboris,art\n")
    (work / "tutors.csv").write_text("project,group\ngym,coach\n")
    rules = "--minimum-column", "minimum", "--closable", "--forbid", "no.csv", "--groups", "tutors.csv"
    solve("form.csv", "--capacities", "rooms.csv", *rules, "--group-capacity", 0)
    (work / "run" / "report.html").unlink()
    assert invoke("mpcsim", "report", "run").returncode == 0
    report = (work / "run" / "report.html").read_text().replace("&#39;", "'")
    for reason in ("art and law are forbidden", "zoo is closed", "gym is in the full group 'coach'", "spa is full"):
        assert reason in report
    assert "boris" not in (work / "run" / "audit.jsonl").read_text()
    assert "zoo" not in invoke("mpcalloc", "explain", "run", "--seats").stdout
