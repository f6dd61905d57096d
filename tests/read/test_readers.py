"""Files as people save them give the same instance as a clean one, or one line that says what is wrong."""

import bz2
import csv
import gzip
import io

import numpy as np
import openpyxl
import pandas
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

import mpcsim
from helpers import inline
from mpcalloc import allocate
from mpcalloc.read.files import read_problem
from mpcalloc.read.flags import Flags

EDGES = [("Zoë", "007"), ("NA", "7"), ("null", "007"), ("Lee, Ann", "café"), ("Zoë", "7")]
CLEAN = 'client,server\nZoë,007\nNA,7\nnull,007\n"Lee, Ann",café\nZoë,7\n'
CAPACITIES = "server,capacity\n007,2\n7,0\ncafé,1\n"


@pytest.fixture
def read(tmp_path):
    def reader(content, capacities=None, **flags):
        for name, data in (("edges", content), ("capacities", capacities)):
            if data is not None:
                (tmp_path / name).write_bytes(data.encode() if isinstance(data, str) else data)
        return read_problem(
            tmp_path / "edges", Flags((capacities is not None and tmp_path / "capacities") or None, **flags)
        )

    return reader


def edges_of(problem):
    return list(zip(problem.lefts.named(problem.left), problem.rights.named(problem.right), strict=True))


def rewritten(text, delimiter=",", quoting=csv.QUOTE_MINIMAL, change=lambda row: row):
    out = io.StringIO()
    csv.writer(out, delimiter=delimiter, quoting=quoting).writerows(map(change, csv.reader(io.StringIO(text))))
    return out.getvalue()


def workbook(text, above=()):
    book, out = openpyxl.Workbook(), io.BytesIO()
    for row in [*above, *csv.reader(io.StringIO(text))]:
        book.active.append([int(cell) if cell in ("0", "1", "2", "7") else cell for cell in row])
    book.save(out)
    return out.getvalue()


def frame(text):
    return pandas.read_csv(io.StringIO(text), dtype={"server": str}, keep_default_na=False)


FORMS = {
    "clean": lambda text: text,
    "UTF-8 mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: rewritten(text, "\t").encode("utf-16"),
    "UTF-16 with no mark": lambda text: text.encode("utf-16-be"),
    "Windows-1252": lambda text: text.encode("cp1252"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "no last line end": lambda text: text.rstrip(),
    "semicolons": lambda text: rewritten(text, ";"),
    "sep= line": lambda text: "sep=;\r\n" + rewritten(text, ";"),
    "tabs": lambda text: rewritten(text, "\t"),
    "spaces": lambda text: rewritten(text, " ").replace("\r", " "),
    "title": lambda text: "Spring allocation\n\n" + text,
    "title with a comma": lambda text: "Allocation, spring 2026\n" + text,
    "padded title": lambda text: "Spring allocation,\n,\n" + text,
    "blank rows": lambda text: "\n" + text.replace("\n", "\n\n,\n  \n"),
    "comments": lambda text: "# it's \"new\n% too\n" + text.replace("\n", "\n# between\n"),
    "padded cells": lambda text: rewritten(text, change=lambda row: [f" {cell}\xa0 " for cell in row]),
    "padded quotes": lambda text: rewritten(text, quoting=csv.QUOTE_ALL).replace('","', '" , "'),
    "trailing commas": lambda text: text.replace("\n", ",,\n"),
    "upper-case header": lambda text: text.partition("\n")[0].upper() + "\n" + text.partition("\n")[2],
    "no header": lambda text: text.partition("\n")[2],
    "index column": lambda text: frame(text).to_csv(),
    "gzip": lambda text: gzip.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "Parquet": lambda text: frame(text).to_parquet(),
    "workbook": workbook,
    "workbook with a title": lambda text: workbook(text, [["Spring allocation"], []]),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_as_the_clean_file(read, form):
    problem = read(FORMS[form](CLEAN), FORMS[form](CAPACITIES))
    assert edges_of(problem) == EDGES
    assert problem.capacities.tolist() == [2, 0, 1]


IDS = st.text(st.sampled_from("ab07 ,;\"'#%=é漢\t"), min_size=1, max_size=5).filter(lambda name: name == name.strip())


@given(st.lists(st.tuples(IDS, IDS), max_size=9), st.sampled_from(",;\t|"), st.sampled_from(["\n", "\r\n", "\r"]))
def test_what_pythons_csv_writes_is_read_back(tmp_path_factory, edges, delimiter, end):
    path = tmp_path_factory.mktemp("csv") / "edges"
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, delimiter=delimiter, lineterminator=end, quoting=csv.QUOTE_ALL).writerows(
            [("left", "right"), *edges]
        )
    assert edges_of(read_problem(path, Flags())) == edges


def test_an_endless_line_is_refused(read):
    with pytest.raises(mpcsim.InputError, match="edges, line 2: a line is longer than the limit"):
        read("1,2\n3," + "4" * 2**24 + "\n")


@pytest.mark.parametrize(
    "content", ["x,2.0\n", "x;2,0\n", 'x,"2,0"\n', "x 2e0\n", "x,+2\nx,2\n", "id,name,Capacity\nx,X,2\n"]
)
def test_ways_to_type_a_capacity(read, content):
    assert read("a,x\n", content).capacities.tolist() == [2]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x,1\ny,-1\n", "line 2: the capacity -1 is negative"),
        ("x;1,5\ny;1\n", "line 1: the capacity 1,5 is fractional"),
        ('x,"1,000"\ny,1\n', "line 1: .*thousands separator"),
        ("x,1\ny,1\nx,2\n", "line 3: conflicting capacities for 'x': 1 and 2"),
        ("x,1\ny,\n", "line 2: the capacity is missing"),
        ("x,1\ny,NA\n", "line 2: the capacity 'NA' is not a number"),
        ("x,two\ny,1\n", "line 1: the capacity 'two' is not a number"),
        ("x,1,5\ny,2,5\n", "line 1: more than two columns"),
        ("x,1\n", "no capacity for the right vertex 'y'.*capacity=N"),
        ("a,1\nb,1\n", "swap the columns"),
    ],
)
def test_bad_capacities_are_refused(read, content, message):
    with pytest.raises(ValueError, match=f"capacities.*{message}"):
        read("a,x\nb,y\n", content)


def test_a_default_and_a_huge_capacity(read):
    assert read("a,x\nb,y\n", f"x,{10**30}\nidle,4\n", capacity=3).capacities.tolist() == [2**63 - 1, 3]


def test_the_run_says_what_it_detected(read):
    (note,) = read("Spring list\nWho;Where;Weight\na1;x1;1\n".encode("utf-16")).notes
    for fact in ("UTF-16", "semicolons", "header on line 2", "left is column 'Who'", "ignored column 'Weight'"):
        assert fact in note
    (note,) = read(",x,y\na,1,no\nTotal,1,0\n", matrix=True).notes
    assert "the row 'Total' holds totals" in note and "1 left rows by 2 right columns" in note


@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize(
    ("field", "symmetry"),
    [("real", "general"), ("integer", "symmetric"), ("real", "skew-symmetric"), ("complex", "hermitian")],
)
def test_matrix_market_in_every_kind(read, dense, field, symmetry):
    lower = np.array([[0, 0, 0], [2, 0, 0], [0, 5, 0]]) * (1j if field == "complex" else 1)
    matrix = {"general": lower[:, :2], "skew-symmetric": lower - lower.T}.get(symmetry, lower + lower.conj().T)
    scipy.io.mmwrite(
        out := io.BytesIO(), matrix if dense else scipy.sparse.coo_array(matrix), field=field, symmetry=symmetry
    )
    assert sorted(edges_of(read(out.getvalue()))) == [(str(u + 1), str(v + 1)) for u, v in np.argwhere(matrix)]


def test_stored_zeros_are_dropped_and_counted(read):
    problem = read("%%MatrixMarket matrix coordinate real symmetric\n3 3 3\n1 1 0\n2 1 0.0\n3 1 4\n")
    assert sorted(edges_of(problem)) == [("1", "3"), ("3", "1")] and "2 stored zeros dropped" in problem.notes[0]
    assert edges_of(read("%%MatrixMarket matrix coordinate pattern general\r1 2 1\r1 2")) == [("1", "2")]


REAL = [
    ("out.dbpedia-occupation", 250_945, {1: 88_354, 5: 92_210}, {}),
    ("out.moreno_crime_crime", 1476, {1: 451, 2: 628}, {}),
    ("fb-forum.edges", 7089, {1: 517, 2: 841}, {}),
    ("ChSe-Decagon_monopharmacy.csv.gz", 174_977, {1: 639}, {}),
    ("ChSe-Decagon_monopharmacy.csv.gz", 174_977, {10: 6385}, {"left": 2, "right": 1}),
    ("wpi-2019-student_preference.csv", 12_597, {"wpi-2019-project_capacity.csv": 1126}, {"matrix": True}),
    ("zenios.mtx", 1314, {1: 266}, {}),
    ("bayer10.mtx", 71_594, {1: 13_436}, {}),
    ("ash219.mtx", 438, {1: 85}, {}),
    ("mtx-format/array_symmetric.mtx", None, {1: 3}, {}),
    ("mtx-format/coordinate_hermitian_row.mtx", None, {1: 2}, {}),
    ("mtx-format/coordinate_skew_symmetric_row.mtx", None, {1: 2}, {}),
    ("mtx-format/windows_lineendings_nist_ex1_more_freeformat.mtx", None, {1: 5}, {}),
]


@pytest.mark.parametrize(("name", "edges", "optima", "flags"), REAL, ids=[row[0] for row in REAL])
@pytest.mark.long
def test_real_files_give_their_published_optima(data, name, edges, optima, flags):
    for capacities, optimum in optima.items():
        capacities = data / capacities if isinstance(capacities, str) else capacities
        result = allocate(data / name, capacities, exact=True, cluster=inline(), **flags)
        assert result.size == result.upper_bound == optimum and edges in (None, result.summary["edges"])


@pytest.mark.parametrize("name", ["invalid_indices_out_of_range_1.mtx", "invalid_truncated_lines.mtx"])
def test_real_invalid_files_are_refused(data, name):
    with pytest.raises(mpcsim.InputError, match=rf"{name}, line \d"):
        read_problem(data / "mtx-format" / name, Flags())
