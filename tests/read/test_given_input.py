"""Whatever the user gave is used, or refused, or named in a warning."""

import io
import json
from pathlib import Path

import numpy as np
import pandas
import pyarrow as pa
import pytest
import scipy.io
import scipy.sparse
from scipy.optimize import linear_sum_assignment

import mpcsim
from helpers import command, inline, invoke
from mpcalloc import allocate

SQUARE = "student,project\nann,x\nann,y\nbo,x\nbo,y\n"
COURSES = "student,course\nann,x\nann,y\nann,z\nann,w\n"
BIG = 2**62


@pytest.fixture
def solve(tmp_path, monkeypatch):
    """Write files, given by keyword with `_` for the dot, and solve the first. Returns the summary or the refusal."""
    monkeypatch.chdir(tmp_path)

    def solve(*flags, **files):
        names = [".".join(name.rsplit("_", 1)) for name in files]
        for name, content in zip(names, files.values(), strict=True):
            if isinstance(content, str):
                Path(name).write_text(content)
            else:
                np.save(name, content)
        done = invoke("mpcalloc", "solve", names[0], *flags, "--out", "run", "--overwrite", "--json")
        if done.returncode:
            return done.stderr
        assert invoke("mpcalloc", "verify", names[0], "run", *flags).returncode == 0
        return json.loads(done.stdout) | {"said": done.stderr}

    return solve


def twice(flag):
    return flag, "a.csv", flag, "b.csv"


@pytest.mark.parametrize(
    ("edges", "flags", "a", "b", "key", "expected"),
    [
        (SQUARE, twice("--forbid"), "ann,x\n", "ann,y\n", "size", 1),
        (SQUARE, twice("--previous"), "ann,y\n", "bo,x\n", "kept", 2),
        (SQUARE, (*twice("--capacities"), "--demand", 2), "x,2\n", "y,1\n", "size", 3),
        (SQUARE, (*twice("--demands"), "--capacity", 2), "ann,2\n", "bo,1\nann,2\n", "size", 3),
        (
            SQUARE,
            (*twice("--kinds"), "--kind-limit", 1, "--capacity", 2, "--demand", 2),
            "ann,k\n",
            "bo,k\n",
            "size",
            2,
        ),
        (COURSES, (*twice("--clashes"), "--demand", 4), "x,mon\ny,mon\n", "z,tue\nw,tue\n", "size", 2),
        (COURSES, (*twice("--groups"), "--group-capacity", 1, "--demand", 4), "x,g\ny,g\n", "z,g\n", "size", 2),
    ],
)
def test_all_the_files_of_a_repeated_flag_count(solve, edges, flags, a, b, key, expected):
    assert solve(*flags, e_csv=edges, a_csv=a, b_csv=b)[key] == expected


@pytest.mark.parametrize(
    ("flags", "a", "b", "message"),
    [
        (twice("--capacities"), "x,2\ny,1\n", "y,3\n", "b.csv, line 1: conflicting capacities for 'y'"),
        (twice("--priorities"), "ann,1\n", "ann,2\n", "b.csv, line 1: conflicting priorities for 'ann'"),
        (twice("--require"), "ann,x\n", "ann,y\n", "cannot hold together"),
        ((*twice("--minimums"), "--capacity", 2), "x,2\n", "y,1\n", "cannot hold together"),
    ],
)
def test_files_that_contradict_each_other_are_refused(solve, flags, a, b, message):
    assert message in solve(*flags, e_csv=SQUARE, a_csv=a, b_csv=b)


def test_repeated_files_count_with_shards_and_from_python(solve, tmp_path):
    Path("shards").mkdir()
    for name, rows in (("0.csv", "ann,x\nbo,x\n"), ("1.csv", "cy,y\ndi,y\n")):
        Path("shards", name).write_text(f"left,right\n{rows}")
    Path("a.csv").write_text("x,2\n")
    Path("b.csv").write_text("y,1\n")
    assert "Assigned 3 of 4" in invoke("mpcalloc", "solve", "shards", *twice("--capacities"), "--out", "run").stdout
    assert invoke("mpcalloc", "verify", "shards", "run", *twice("--capacities")).returncode == 0
    assert allocate("shards", ["a.csv", {"y": 2}]).size == 4


def test_a_repeated_list_is_joined_and_another_repeated_flag_is_reported(solve):
    summary = solve("--no-edge", "x", "--no-edge", "y", "--demand", 1, "--demand", 4, e_csv=COURSES)
    assert summary["size"] == 2 and "--demand is given 2 times" in summary["said"]


def saved(write):
    write(file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize("form", ["array", "frame", "sparse", "npy", "mtx"])
@pytest.mark.parametrize("seed", range(3))
def test_a_zero_in_an_array_is_a_score(tmp_path, form, seed):
    table = np.random.default_rng(seed).integers(0, 3, (6, 6)) * (np.arange(6) > 0) * 1.0
    cells = np.nonzero(np.ones_like(table))
    source = {
        "array": table,
        "frame": pandas.DataFrame(table, list("abcdef"), list("uvwxyz")),
        "sparse": scipy.sparse.coo_array((table[cells], cells)),
    }.get(form, tmp_path / "table")
    if form in ("npy", "mtx"):
        source.write_bytes(saved(lambda file: (np.save if form == "npy" else scipy.io.mmwrite)(file, table)))
    kept = allocate(source, weight="cells")
    assert (kept.size, kept.total) == (6, table[linear_sum_assignment(table, maximize=True)].sum())
    assert f"{(table == 0).sum()} zeros are kept" in " ".join(kept.notes)
    assert allocate(source, weight="cells", no_edge=0).summary["edges"] == (table != 0).sum()
    assert allocate(source, matrix=True).summary["edges"] == (table != 0).sum()


def test_a_masked_cell_is_no_edge():
    assert allocate(np.ma.masked_equal([[10, 1], [1, 9]], 9), weight="cells").total == 2


def test_a_zero_in_a_text_table_is_no_edge_with_a_warning(solve):
    table = "who,x,y\nann,10,1\nbo,1,0\n"
    summary = solve("--weight", "cells", e_csv=table)
    assert summary["total"] == 2 and "1 cell holds 0" in summary["warnings"][0]
    for value, total in (("", 10), (0, 2)):
        summary = solve("--weight", "cells", "--no-edge", value, e_csv=table)
        assert (summary["total"], summary["warnings"]) == (total, [])


def test_minus_infinity_is_no_edge_and_numpy_files_hold_capacities(solve):
    assert solve("--weight", "cells", e_csv="who,x,y\nann,5,-inf\nbo,9,7\n")["total"] == 12
    table = [[9, 1], [8, 2], [-np.inf, 7]]
    assert solve("--weight", "cells", "--capacities", "c.npy", e_npy=table, c_npy=[2, 1])["total"] == 24


@pytest.mark.parametrize("kind", ["Int64", "UInt64", "int64[pyarrow]", "category", "arrow", "lists"])
def test_large_ids_beside_a_missing_value_keep_their_digits(kind):
    columns = {"student": [1, 2], "choice 1": [BIG + 2, BIG + 2], "choice 2": [BIG + 3, None]}
    if kind == "arrow":
        frame = pa.table(columns)
    elif kind == "lists":
        frame = pa.table({"left": [1, 2], "right": [[BIG + 2, BIG + 3], [BIG + 2, None]]})
    else:
        frame = pandas.DataFrame({name: pandas.array(values, "Int64") for name, values in columns.items()})
        frame = frame.astype({"choice 2": kind})
    result = allocate(frame)
    assert dict(zip(result.left.tolist(), result.right.tolist(), strict=True)) == {1: BIG + 3, 2: BIG + 2}


def test_ids_that_are_already_rounded_get_a_warning():
    with pytest.warns(UserWarning, match="digits may be lost"):
        allocate(pandas.DataFrame({"student": [1, 2], "choice 1": [5, 6], "choice 2": [BIG + 3, None]}))


def test_unused_ranks_and_scores_get_a_warning(solve):
    choices = "student,year,choice 1,choice 2\nann,3,x,y\nbo,1,x,y\n"
    assert "ranks are not used" in solve("--weight", "year", e_csv=choices)["warnings"][0]
    assert "values are not used" in solve(e_npy=[[0.1, 0.9], [0.8, 0.2]])["warnings"][0]


def test_preflib_is_transposed_and_drops_a_category_by_name(solve):
    head = "# DATA TYPE: cat\n# CATEGORY NAME 1: Yes\n# CATEGORY NAME 2: No\n"
    text = head + "# ALTERNATIVE NAME 1: Art\n# ALTERNATIVE NAME 2: Law\n3: 1,2\n"
    assert solve("--transpose", e_cat=text)["left"] == 2
    assert solve("--no-edge", "no", e_cat=text)["edges"] == 3
    assert "its categories are ['Yes', 'No']" in solve("--no-edge", "Never", e_cat=text)


@pytest.mark.parametrize(("cell", "warns"), [("1,2", True), ("mon/tue", True), ("a; b", True), ("Lee, Kim", False)])
def test_a_label_that_lists_several_gets_a_warning(solve, cell, warns):
    summary = solve("--clashes", "p.csv", e_csv=COURSES, p_csv=f'course,period\nx,"{cell}"\ny,1\n')
    assert any("may list several" in warning for warning in summary["warnings"]) == warns


@pytest.mark.parametrize(
    ("flag", "rows", "pairs"),
    [
        ("--forbid", "ann,x,-1\nann,y,0\nbo,x,0\nbo,y,1\n", "ann,y bo,x"),
        ("--require", "ann,x,-1\nann,y,1\nbo,x,0\n", "ann,y bo,x"),
        ("--forbid", "left,right,conflict\nann,y,yes\nann,x,no\n", "ann,x bo,y"),
        ("--forbid", "left,right,allowed\nann,y,yes\nann,x,no\n", "ann,y bo,x"),
    ],
)
def test_a_third_column_says_which_rows_apply(solve, flag, rows, pairs):
    assert "rows with" in solve(flag, "f.csv", e_csv=SQUARE, f_csv=rows)["warnings"][0]
    assert Path("run/assignment.csv").read_text().split()[1:] == pairs.split()


def test_a_blank_group_limit_is_no_limit(solve):
    files = {
        "e_csv": COURSES,
        "g_csv": "course,tutor\nx,kim\ny,kim\nz,lou\nw,lou\n",
        "l_csv": "tutor,limit\nkim,1\nlou,\n",
    }
    assert solve("--demand", 4, "--groups", "g.csv", "--group-capacities", "l.csv", **files)["size"] == 3


def test_a_capacity_of_zero_closes_a_place_that_has_a_minimum(solve):
    summary = solve("--capacities", "c.csv", "--minimum", 2, e_csv=SQUARE, c_csv="x,0\ny,2\n")
    assert summary["size"] == 2 and "minimum is waived for 'x'" in summary["warnings"][0]


def test_verify_checks_the_rules_of_the_summary_and_says_that_it_skips_the_workbook(solve):
    solve("--minimum", 1, e_csv=SQUARE)
    invoke("mpcalloc", "solve", "e.csv", "--minimum", 1, "--xlsx", "--out", "run", "--overwrite")
    assert "allocation.xlsx was not checked" in invoke("mpcalloc", "verify", "e.csv", "run", "--minimum", 1).stderr
    summary = Path("run/summary.json")
    summary.write_text(summary.read_text().replace('"minimum"', '"forbid"'))
    assert "rules = ['forbid']" in invoke("mpcalloc", "verify", "e.csv", "run", "--minimum", 1).stdout


def test_an_allocation_is_independent_of_the_callers_arrays(tmp_path):
    left, right, capacities = np.array([0, 1, 2], np.int32), np.array([0, 0, 1], np.int32), np.array([1, 2])
    result = allocate((left, right), capacities, weight=np.array([3.0, 1.0, 2.0]))
    left[:], right[:], capacities[:] = 0, 1, 9
    result.save(tmp_path / "run")
    assert result.seats().size_change.tolist() == [1, 0]
    assert (tmp_path / "run" / "loads.csv").read_text().split()[1:] == ["0,1,1", "1,1,2"]


@pytest.mark.parametrize("budget", [{"words": 2_200_000_000}, {"words": 2**62}, {"alpha": 2}])
@pytest.mark.parametrize("keywords", [{}, {"weight": [3, 1, 2], "minimum": 0}, {"method": "paper"}])
def test_a_budget_may_exceed_32_bits(budget, keywords):
    table = scipy.sparse.coo_array(([1, 1, 1], ([0, 1, 49_999], [0, 0, 1])))
    assert allocate(table, cluster=inline(3, **budget), **keywords).size == 2


def test_too_many_columns_or_machines_are_refused(solve):
    row = ",".join(map(str, range(100_000)))
    assert "100,001 columns, past the limit of 20,000" in solve(e_csv=f"a,{row}\nb,{row}\nc,{row}\n")
    assert "at most 100,000" in solve("--machines", 10**6, "--backend", "inline", e_csv=SQUARE)
    with pytest.raises(mpcsim.InputError, match="past the limit"):
        allocate(pandas.DataFrame(np.ones((2, 30_000))))
    assert allocate(np.ones((2, 30_000)), matrix=True).size == 2


def test_a_workbook_is_read_when_no_file_can_be_written():
    resource = pytest.importorskip("resource")
    book = Path(__file__).parents[2] / "examples" / "projects.xlsx"
    done = command("mpcalloc", "inspect", book, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0)))
    assert done.returncode == 0 and "21 students" in done.stdout, done.stderr
