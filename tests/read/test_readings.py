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
from test_shapes import read, saved

import mpcsim
from helpers import invoke
from mpcalloc.read import splitting

EXAMPLES = Path(__file__).parents[2] / "examples"
PREFLIB = "# DATA TYPE: {}\n# ALTERNATIVE NAME 1: p\n# ALTERNATIVE NAME 2: q\n# ALTERNATIVE NAME 3: r\n"
LISTED = "1/p=1 1/q=2 1/r=3 2/p=2 2/q=1 2/r=3 3/p=1 3/r=2 4/p=3 4/q=2 4/r=1"


def scored_edges(problem):
    lefts, rights = problem.lefts.named(problem.left), problem.rights.named(problem.right)
    scores = [""] * len(lefts) if problem.scores is None else [f"={score:g}" for score in abs(problem.weights())]
    return " ".join(sorted(f"{u}/{v}{score}" for u, v, score in zip(lefts, rights, scores, strict=True)))


@pytest.mark.parametrize(
    ("content", "flags", "expected"),
    [
        (PREFLIB.format("soi") + "2: 2,1\n1: 3\n", {}, "1/p=2 1/q=1 2/p=2 2/q=1 3/r=1"),
        (PREFLIB.format("toc") + "1: {1,3},2\n", {}, "1/p=1 1/q=2 1/r=1"),
        (PREFLIB.format("cat") + "1: {},{2},{1,3}\n", {"no_edge": "3"}, "1/q=2"),
        ("pupil,order\na,q;p\nb,p\n", {"choices": "order"}, "a/p=2 a/q=1 b/p=1"),
        (saved(lambda out: np.save(out, [[2, np.nan], [3, 4]])), {"weight": "cells"}, "0/0=2 1/0=3 1/1=4"),
        ("Name,Rank [p],Rank [q]\na,2nd,1st\nb,1st,\n", {"cost": "cells"}, "a/p=2 a/q=1 b/p=1"),
        ("who,p,q,r\na,1,2,0\nb,0,2,1\n", {"matrix": True, "cost": "cells", "no_edge": "0"}, "a/p=1 a/q=2 b/q=2 b/r=1"),
        (",Mo,,Tu\n,9,10,9\na,OK,,\nb,,OK,OK\n", {"matrix": True, "header_rows": 2}, "a/Mo 9 b/Mo 10 b/Tu 9"),
        ("given,family,club\nA,L,p\nA,R,q\n", {"left": "given,family"}, "A L/p A R/q"),
        ("name,form,club\na,7,p\na,7,q\nb,8,p\n", {"capacities": "p,1\nq,1\n"}, "a/p a/q b/p"),
        ('firm,lot,bid\na,p,"1,250.50"\nb,p,9.25\n', {"weight": "bid"}, "a/p=1250.5 b/p=9.25"),
        ("firm;lot;bid\na;p;1.250,50\nb;p;9,25\n", {"weight": "bid"}, "a/p=1250.5 b/p=9.25"),
        (";p;q;r;s\na;1;2;0;0\nb;2;0;0;1\nc;0;1;0;0\n", {}, "a/p a/q b/p b/s c/q"),
        (",1,2,3,4\na,1,0,0,1\nb,0,1,0,0\n", {}, "a/1 a/4 b/2"),
        ("Pupil/Event,0,1,2,3\n0,2,,,1\n1,1,2,,\n", {}, "0/0 0/3 1/0 1/1"),
        ("name,choice 1,choice 2\na,p q,r\nMax,noprefs\nc,r,p q\n", {}, "Max/noprefs=1 a/p q=1 a/r=2 c/p q=2 c/r=1"),
        ("First,Last,1st Choice,2nd Choice\nA,L,p,\nA,R,q,\nB,L,p,\n", {}, "A L/p=1 A R/q=1 B L/p=1"),
        ("名,第1希望,第2希望,第3希望\na1,p,q,\na2,q,,\n", {}, "a1/p=1 a1/q=2 a2/q=1"),
        ("t,a,p,q\nt,b,q,p\nt,c,p,q\n", {}, "a/p=1 a/q=2 b/p=2 b/q=1 c/p=1 c/q=2"),
        ("who,pref1,pref2,prf3\na,p,q,r\nb,r,p,q\n", {}, "a/p=1 a/q=2 a/r=3 b/p=2 b/q=3 b/r=1"),
        ("a,4,p,q\nb,2,q,r\nc,2,r,p\n", {}, "a/p=1 a/q=2 b/q=1 b/r=2 c/p=2 c/r=1"),
        ("name,major,rank1,rank2\na,x,p,q\nb,y,q,r\nc,x,r,p\n", {}, "a/p=1 a/q=2 b/q=1 b/r=2 c/p=2 c/r=1"),
        ("p,q,r\np,q,r\nr,q,p\n", {}, "1/p=1 1/q=2 1/r=3 2/p=1 2/q=2 2/r=3 3/p=3 3/q=2 3/r=1"),
        ('team,mark,order\n1,7.5,"p,q,r"\n2,9.5,"q,p,r"\n3,8.5,"p,r"\n4,1,"r,q,p"\n', {}, LISTED),
        ("Person,Mo,Tu,We,from\na,TRUE,FALSE,TRUE,6:30\nb,FALSE,TRUE,FALSE,7:00\n", {}, "a/Mo a/We b/Tu"),
        ("p q r s\na 1 0 0 2\nb 0 2 0 1\nc 0 0 2 0\n", {}, "a/p a/s b/q b/s c/r"),
        ("2,0,0,0,0,1\n2,1,0,0,0,0\n0,0,0,2,0,0\n", {}, "1/1 1/6 2/1 2/2 3/4"),
        ("0,1\nstudent,project\na,p\nb,p\n", {}, "a/p b/p"),
        ("name,team,vegan,drives,lifts\na,p,yes,no,no\nb,q,no,yes,no\n", {}, "a/p b/q"),
        ("1,7,2019,3,9,40\n1,8,2020,4,9,41\n2,7,2020,5,1,42\n", {}, "1/7 1/8 2/7"),
        ("p,q,r\n1,0,1\n1,0,0\n0,1,0\n", {}, "1/p 1/r 2/p 3/q"),
        ("name,student id,P1,P2\na,1,p,q\nb,2,q,r\nc,3,r,p\n", {}, "a/p=1 a/q=2 b/q=1 b/r=2 c/p=2 c/r=1"),
        ("2,0,0,1,a\n2,1,0,0,b\n0,0,2,0,c\n", {}, "a/1 a/4 b/1 b/2 c/3"),
        ('name,"May 1\n8am","May 1\n3pm"\na,Y,\nb,,Y\nc,Y,Y\n', {}, "a/May 1 8am b/May 1 3pm c/May 1 3pm c/May 1 8am"),
        ("p,q,who\n3,,a\n,2,b\n1,2,c\n", {"weight": "cells"}, "a/p=3 b/q=2 c/p=1 c/q=2"),
        ("who,p,q,r\na,about 3,1,\nb,1,2,\nc,,3,2\nd,2,,1\n", {}, "a/p a/q b/p b/q c/q c/r d/p d/r"),
        ("who,1st choice,secnd choice,3rd choice\na,1,2,3\nb,3,1,2\n", {}, "a/1=1 a/2=2 a/3=3 b/1=2 b/2=3 b/3=1"),
        ("who,Mon,Tue,from\na,yes,no,9:00\nb,no,yes,8:00\n", {}, "a/Mon b/Tue"),
        ("```csv\nstudent,project\na,p\n```\n", {}, "a/p"),
    ],
)
def test_the_reading_is_the_one_that_a_person_makes(tmp_path, content, flags, expected):
    assert scored_edges(read(tmp_path, content, **flags)) == expected


@pytest.mark.parametrize(
    ("content", "flags", "said"),
    [
        ("firm,lot,share\na,p,10%\nb,p,0.2\n", {"weight": "share"}, "10%"),
        ("who,p,q\na,no,no\n", {"matrix": True}, "no edges"),
        ("nurse,shift,available\na,p,1\na,q,0\n", {}, "--levels 1"),
        ("who,pos,college\na,1,p\na,2,q\nb,1,q\n", {}, "--cost 'pos'"),
        ("person,site,pref\na,p,64\na,q,32\n", {}, "'pref' is not read"),
        ("doctor,duty,wish\na,p,like\na,q,dislike\n", {}, "says dislike"),
        (
            "id,P1 uni,P1 dept,P2 uni,P2 dept\na,0,7,2,8\nb,2,9,1,7\nc,1,7,0,8\nd,3,7,4,8\ne,4,7,3,9\n",
            {},
            "part of each",
        ),
        (",Mon,Tue,Wed,Host,Bar\na,1,1,0,0,1\nb,0,1,1,1,0\n", {}, "--ignore 5,6"),
        ("#,a,yes,no\n#,b,no,yes\n", {}, "look like rows"),
        ("5,6,3,4,1,2\n5,3,6,2,4,1\n4,1,6,3,5,2\n", {}, "--matrix --no-header"),
        ("who,am_1,am_2,pm_1,pm_2\na,p,q,q,p\nb,q,p,p,q\n", {"header": True}, "--choices 2,3,4,5"),
        ('team,mark,wishes\n1,7.5,"p, q"\n2,9.5,"q, p"\n3,8.5,p\n', {}, "--split ','"),
        ("who,number_of_courses,choice 1,choice 2\na,2,p,q\n", {}, "--demand-column"),
        ("who,choice 1,choice 2,avoid 3\na,p,q,r\nb,r,p,q\n", {}, "'avoid 3' holds ids to avoid, and is not read"),
        ("who,choice 1,veto,choice 2,choice 3\na,p,s,q,r\nb,s,q,r,p\n", {}, "'veto' holds ids to avoid"),
        (
            "name,want1,want2,avoid1,avoid2\na,p,q,r,s\nb,q,r,p,s\nc,r,s,q,p\nd,s,p,q,r\n",
            {},
            "'avoid1' holds choices too",
        ),
        ("student,project\n", {}, "no edges"),
        ("student,project\na,Art\nb,Art\nc,Art.\n", {}, "'Art.'"),
        ("who,p,q,r\na,1,2,0\nb,0,2,1\n", {"matrix": True, "cost": "cells"}, "--no-edge 0"),
        (PREFLIB.format("soi") + "1: 1,1\n", {}, "repeated"),
    ],
)
def test_a_doubtful_file_is_never_read_in_silence(tmp_path, content, flags, said):
    try:
        doubts = read(tmp_path, content, **flags).warnings
    except mpcsim.InputError as error:
        doubts = [str(error)]
    assert said in " ".join(doubts)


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
