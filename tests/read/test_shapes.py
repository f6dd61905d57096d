"""The files that people have: each kind gives the right graph, and a doubt gives a warning that names its flag."""

import io
import json
import warnings
import zipfile

import networkx as nx
import numpy as np
import openpyxl
import pandas
import pyarrow
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reading import book, edges_of, read, saved

import mpcsim
from helpers import inline, invoke
from mpcalloc import allocate
from mpcalloc.families import generate


def zipped(**files):
    with zipfile.ZipFile(out := io.BytesIO(), "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return out.getvalue()


def forms(wishes):
    """(content, flags) for every form of one instance, which maps each left id to its right ids."""
    pairs, rights = [(u, v) for u, own in wishes.items() for v in own], sorted(set().union(*wishes.values()))
    frame, padded = (
        pandas.DataFrame(pairs, columns=["nurse", "ward"]),
        [[u, *own, "", ""][:4] for u, own in wishes.items()],
    )
    table = pandas.DataFrame([[v in own for v in rights] for own in wishes.values()], list(wishes), rights)
    number = {name: i for i, name in enumerate([*wishes, *rights], 1)}

    def lines(head, rows, delimiter=","):
        return head + "".join(delimiter.join(map(str, row)) + "\n" for row in rows)

    for head in ("Nurses,Wards", '"V1","V2"', "0,1", "_c0,_c1", "Column1,Column2"):
        yield lines(head + "\n", pairs), {}
    yield lines('"from" "to"\n', ([f'"{i}"', *pair] for i, pair in enumerate(pairs, 1)), " "), {}
    yield lines("student,1st choice,2nd choice,3rd choice\n", padded), {}
    yield lines("Name,Third preference,Second preference,First preference\n", ([r[0], *r[:0:-1]] for r in padded)), {}
    form = ([f"3/9/2025 10:{i:02}:00", f"{row[0]}@example.org", *row, "thanks"] for i, row in enumerate(padded))
    yield lines("Timestamp,Email Address,Your name,Choice 1,Choice 2,Choice 3,Any comments?\n", form), {}
    yield lines("who,A,B,C\n", padded), {"choices": "A,B,C"}
    yield lines("volunteer,shifts\n", ([u, "; ".join(own)] for u, own in wishes.items())), {"split": ";"}
    yield lines("volunteer,shifts\n", ([u, f'"{own}"'] for u, own in wishes.items())), {}
    yield lines("", ([u, *own] for u, own in wishes.items()), " "), {"adjacency": True, "header": False}
    yield lines("", ([f"{u}: {', '.join(own)}"] for u, own in wishes.items())), {}
    yield table.map({True: "Yes", False: "no"}.get).to_csv(), {"matrix": True}
    yield table.map({True: "x", False: "-"}.get).T.to_csv(), {"matrix": True, "transpose": True}
    totals = table.astype(int).assign(Total=table.sum(axis=1))
    yield pandas.concat([totals, totals.sum().to_frame("Total").T]).to_csv(), {"matrix": True}
    yield saved(table.to_excel), {"matrix": True}
    yield table.to_parquet(), {"matrix": True}
    yield frame.set_index("nurse").to_parquet(), {}
    yield pandas.DataFrame({"nurse": list(wishes), "wards": list(wishes.values())}).to_parquet(), {}
    yield saved(frame.to_feather), {}
    yield zipped(**{"e.csv": frame.to_csv(), "README.txt": "hello"}), {}
    yield saved(lambda out: nx.write_edgelist(nx.DiGraph([(*pair, {"weight": 2}) for pair in pairs]), out)), {}
    labels = lines(f"*Vertices {len(number)} {len(wishes)}\n", ([i, f'"{name}"'] for name, i in number.items()), " ")
    yield labels + lines("*Edges\n", ([number[v], number[u]] for u, v in pairs), " "), {}
    for graph in (wishes, set(pairs), iter(pairs), frame.reset_index(names="Unnamed: 0"), frame.set_index("nurse")):
        yield graph, {}
    yield tuple(np.array(ends, np.dtypes.StringDType()) for ends in zip(*pairs, strict=True)), {}
    yield pandas.DataFrame(padded, columns=["student", "choice_1", "choice_2", "choice_3"]).replace("", None), {}
    yield table, {"matrix": True}


@given(
    st.lists(
        st.lists(st.sampled_from(["oak", "elm", "fir", "ash"]), min_size=1, max_size=3, unique=True),
        min_size=3,
        max_size=7,
    )
)
def test_one_instance_in_every_form_gives_the_same_graph_and_no_warning(tmp_path_factory, lists):
    wishes, folder = (
        dict(zip(["ann", "bo", "cy", "di", "ed", "flo", "gil"], lists, strict=False)),
        tmp_path_factory.mktemp("f"),
    )
    for content, flags in forms(wishes):
        problem = read(folder, content, **flags)
        assert (edges_of(problem), problem.warnings) == ({(u, v) for u in wishes for v in wishes[u]}, ()), content


def test_choices_keep_their_order_and_a_second_answer_is_told(tmp_path):
    problem = read(tmp_path, "name,second choice,first choice\nann,p,q\nbo,,p\nann,q,r\ncy,,\n")
    assert sorted(zip(problem.rights.named(problem.right), problem.scores, strict=True)) == [
        ("p", 1),
        ("p", 2),
        ("q", 1),
        ("r", 1),
    ]
    assert "'ann' answered twice" in problem.warnings[0] and problem.lefts.count == 3


def test_an_id_that_cannot_be_hashed_is_refused(tmp_path):
    with pytest.raises(mpcsim.InputError, match="hashable"):
        read(tmp_path, pyarrow.table({"a": [{"x": 1}], "b": [1]}))


@pytest.mark.parametrize(
    ("capacities", "flags"),
    [
        ("id,project,capacity\n1,7,2\n2,8,3\n", {}),
        ("capacity,teacher,project\n2,Lee,7\n3,Kim,8\n", {}),
        ("project,seats taken,max\n7,0,2\n8,1,3\n", {"capacity_column": "max"}),
        (",0\n7,2\n8,3\n", {}),
        ("7.0,2\n8,3\n", {}),
        (book(A=[["x", "y"]], B=[["project", "places"], [7, 2], [8, 3]]), {"capacities_sheet": "B"}),
        (pandas.DataFrame({"capacity": [2, 3], "project": [7, 8]}), {}),
        (pandas.DataFrame({"capacity": [2, 3]}, [7, 8]), {}),
        ({"7": 2, "8": 3}, {"capacity": 1}),
    ],
    ids=lambda value: "",
)
def test_capacities_wherever_they_stand(tmp_path, capacities, flags):
    for graph in ("student,project\na,7\nb,8.0\n", (["a", "b"], [7, 8])):
        problem = read(tmp_path, graph, capacities, **flags)
        assert (problem.capacities[problem.right].tolist(), problem.warnings) == ([2, 3], ())


def test_python_objects_get_the_same_care():
    days = np.array(["2026-01-01", "2026-01-01", "2026-01-02"], "datetime64[ns]")
    with warnings.catch_warnings(action="error"):
        assert allocate(([0, 1, 2], days), {pandas.Timestamp(days[0]): 2}, capacity=0, cluster=inline()).size == 2
        assert allocate(np.array([[0, 1], [0, 1], [1, 1]]), matrix=True, cluster=inline()).right.tolist() == [1, 0]
    with pytest.warns(UserWarning, match="transpose=True"):
        assert allocate([("a", "b"), ("x", "y")], cluster=inline()).left.tolist() == ["a", "b"]
    assert allocate([("a", "b"), ("x", "y")], transpose=True, cluster=inline()).left.tolist() == ["a", "x"]
    with pytest.raises(TypeError, match="did you mean 'epsilon'"):
        allocate(([0], [0]), epsilom=1)


def test_a_partitioned_folder_keeps_its_column(backend, tmp_path):
    frame = pandas.DataFrame({"client": ["a", "b", "c"], "server": ["x y", "x y", "z"], "score": [3, 4, 5]})
    frame.to_parquet(tmp_path / "e", partition_cols=["server"])
    done = invoke("mpcalloc", "solve", tmp_path / "e", "--out", tmp_path / "run", "--json", "--backend", backend)
    assert json.loads(done.stdout)["size"] == 2 and "--right" in " ".join(json.loads(done.stdout)["warnings"])
    assert invoke("mpcalloc", "verify", tmp_path / "e", tmp_path / "run").returncode == 0


def test_a_small_input_is_exact_unless_something_is_asked_for():
    graph = generate("unit", 4000)[:2]
    assert allocate(graph, cluster=inline()).ratio == 1
    for asked in (allocate(graph, method="auto", cluster=inline()), allocate(graph, cluster=inline(words=10**5))):
        assert asked.summary["epsilon"] == 0.01


def test_inspect_the_workbook_progress_and_help(tmp_path, monkeypatch):
    (tmp_path / "e.csv").write_text("student,project\n007,=x\nbo,Art\ncy,art\n")
    shown = invoke("mpcalloc", "inspect", tmp_path / "e.csv").stdout
    assert "3 students, 3 projects" in shown and "  007   =x\n" in shown and "WARNING" in shown
    monkeypatch.setattr("mpcalloc.report.progress.LINE_SECONDS", 0.001)
    done = invoke("mpcalloc", "solve", tmp_path / "e.csv", "--out", tmp_path / "run", "--xlsx", "--backend", "inline")
    assert "WARNING" in done.stdout and " s: " in done.stderr
    sheet = openpyxl.load_workbook(tmp_path / "run" / "allocation.xlsx")["assignment"]
    assert [(cell.value, cell.data_type) for cell in sheet[2]] == [("007", "s"), ("=x", "s")]
    assert "<bool>" not in invoke("mpcalloc", "solve", "--help").stdout
