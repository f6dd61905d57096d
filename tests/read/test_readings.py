"""Sheets whose reading rests on evidence, and the field's own formats."""

import json
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reading import read

from helpers import invoke
from mpcalloc.read import splitting

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_a_second_column_of_numbers_is_not_taken_for_the_demand_in_silence(tmp_path):
    edges = "student,course\na,p\na,q\n"
    (tmp_path / "named").write_text("student,year,max courses\na,3,1\n")
    (tmp_path / "unnamed").write_text("student,year,courses\na,3,1\n")
    assert read(tmp_path, edges, demands=tmp_path / "named").demands.tolist() == [1]
    assert "--demand-column" in read(tmp_path, edges, demands=tmp_path / "unnamed").warnings[0]


def test_a_run_accounts_for_every_column_in_the_files_words(tmp_path):
    (tmp_path / "e.csv").write_text("Student,Year,Project 1,Project 2\na,1,p,q\nb,2,p,\n")
    solve = "mpcalloc", "solve", tmp_path / "e.csv", "--choices", "Project 1,Project 2", "--out", tmp_path / "run"
    done = invoke(*solve, "--backend", "inline")
    assert "2 students" in done.stderr and "'Year' is not used" in done.stderr
    assert "Assigned 2 of 2 students to 2 projects" in done.stdout
    assert "Year" in json.dumps(json.loads((tmp_path / "run" / "summary.json").read_text())["reading"])


@given(st.text('ab ,;\t"#\n\r\xa0é', max_size=40), st.sampled_from(", \t"))
def test_a_small_file_is_cut_in_python_as_a_large_one_is_compiled(text, delimiter):
    small, large = (splitting.cells(text.encode(), delimiter, size) for size in (0, 10**9))
    assert [np.asarray(part).tolist() for part in small] == [np.asarray(part).tolist() for part in large]


def test_inspecting_a_small_file_imports_no_numba():
    arguments = [sys.executable, "-X", "importtime", "-m", "mpcalloc", "inspect", EXAMPLES / "choices.csv"]
    done = subprocess.run(arguments, capture_output=True, text=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "21 students" in done.stdout and "pyarrow" in imported and not imported & {"ray", "numba"}


@pytest.mark.parametrize(
    "content",
    [
        "who,p,q,r\na,2,,\nb,,1,2\nc,3,3,1\n",
        "name,slots,p,q,r\na,2,2,-5,1\nb,1,1,2,2\nc,2,-5,1,2\n",
        "a,1,2,3\nb,3,1,2\nc,2,1,3\n",
        "2,0,0,0,0,1\n2,1,0,0,0,0\n0,0,0,2,0,0\n",
        "who,it's day,time\n" + "".join(f"{u},{d},{t}\n" for u in "ab" for d in ("mo", "tu") for t in ("am", "pm")),
    ],
)
def test_every_flag_that_is_offered_reads_the_file(tmp_path, content):
    (tmp_path / "sheet.csv").write_text(content)
    advice = read(tmp_path, content).warnings[0].partition("; give ")[2].split(", or ")
    assert len(advice) > 1
    for flags in advice:
        assert invoke("mpcalloc", "inspect", tmp_path / "sheet.csv", *shlex.split(flags)).returncode == 0, flags


def test_a_flag_with_which_the_file_is_refused_is_not_offered(tmp_path):
    assert "--right" not in read(tmp_path, "who,p,q,r\na,2,,\nb,,1,2\nc,3,3,1\n").warnings[0]


def test_a_long_shuffled_edge_list_with_like_columns_stays_pairs(tmp_path):
    rows = np.random.default_rng(0).integers(3000, size=(9000, 4))
    problem = read(tmp_path, "".join("{},{},{},{}\n".format(*row) for row in rows))
    assert problem.reading.layout == "pairs" and len(problem.left) == 9000
