"""Sheets as forms, polls and people write them: the best reading wins, and a doubt comes with flags that work."""

import csv
import io
import random

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reading import book, edges_of, read, scored_edges

import mpcsim
from helpers import invoke
from mpcsim.errors import as_keywords

STAMP = "3/9/2025 10:0{}:00"


@pytest.mark.parametrize(
    "content",
    [
        "who,Choice 1,Choice 2,Non-preference\na,p,q,r\nb,q,r,p\nc,r,p,\n",
        "who,Kind,Preference,NoPreference\na,u,p;q,r\nb,v,q;r,\nc,u,r;p,q\nd,u,,p\ne,v,,r\n",
    ],
)
def test_ids_to_avoid_are_no_choices(tmp_path, content):
    edges = edges_of(read(tmp_path, content, split=";"))
    assert sorted(map("/".join, edges)) == ["a/p", "a/q", "b/q", "b/r", "c/p", "c/r"]


def test_a_count_of_the_rows_is_no_measure_for_the_cells_beside_it(tmp_path):
    rows = (f"{row},{row % 3 + 1},{row % 4 + 1},{row % 2 + 1},{row % 3 + 2}\n" for row in range(1, 41))
    problem = read(tmp_path, "No.,p,q,r,s\n" + "".join(rows))
    assert edges_of(problem) == {(str(row), right) for row in range(1, 41) for right in "pqrs"}


def test_one_question_of_several_things_heads_a_table_and_no_demands(tmp_path):
    asked = [f"How many points would you give to {right}?" for right in "pqr"]
    problem = read(tmp_path, f"id,Your major,{','.join(asked)}\n1,Art,0,4,8\n2,Law,12,0,0\n3,Art,6,6,0\n")
    assert edges_of(problem) == {(left, asked[place]) for left, place in zip("11233", (1, 2, 0, 0, 1), strict=True)}
    assert "--demand-column" not in str(problem.warnings)


def test_a_long_question_is_told_in_short_and_asked_for_by_its_position(tmp_path):
    asked = "How many shifts would you like to take in each week of the coming term,\nif the choice were yours alone?"
    (warning,) = read(tmp_path, f'who,"{asked}",Choice 1,Choice 2\na,1,p,q\nb,2,q,r\n').warnings
    assert "'How many shifts" in warning and "yours alone?'" in warning and "coming" not in warning
    assert warning.endswith("give --demand-column 2, or --ignore 2")


def test_one_short_list_among_many_with_spaces_is_no_fault(tmp_path):
    rows = [f"s{row} {' '.join(random.Random(row).sample('pqrst', 3))}" for row in range(30)]
    problem = read(tmp_path, "\n".join([*rows[:12], "z p", *rows[12:], ""]))
    assert len(problem.left) == 91 and ("z", "p") in edges_of(problem)


def test_a_column_that_is_odd_in_its_heading_and_its_cells_is_left_out(tmp_path):
    rows = (f"s{row},{row % 3 + 2},{',' * (row % 5)}1,2{',' * (4 - row % 5)}\n" for row in range(10))
    problem = read(tmp_path, "who,perhe,A1 p,A1 q,A2 r,A2 s,B1 t,B2 u\n" + "".join(rows))
    assert len(problem.left) == 20 and "'perhe' is not read" in str(problem.warnings)


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        ("who,p,q,r\na,x,x,\nb,,x,x\nCapacity,2,1,3\n", {}),
        ("who,p,q,r\nmax,2,1,3\na,x,x,\nb,,x,x\n", {}),
        ("who,p,q,r\na,x,x,\nb,,x,x\n", {"capacities": "p,q,r\n2,1,3\n"}),
        ("who,p,q,r\na,x,x,\nb,,x,x\n", {"capacities": "club,Min Size,Max Size\np,0,2\nq,0,1\nr,1,3\n"}),
    ],
)
def test_capacities_in_a_row_or_beside_their_minimums(tmp_path, content, flags):
    problem = read(tmp_path, content, **flags)
    assert scored_edges(problem) == "a/p a/q b/q b/r"
    assert (problem.capacities.tolist(), problem.warnings) == ([2, 1, 3], ())


def test_a_fault_in_the_first_sheet_is_not_hidden_by_reading_another(tmp_path):
    first = [["student", "project"], ["a", "p"], ["a", "q"], [None, "q"]]
    with pytest.raises(mpcsim.InputError, match="row 4: the left id is missing"):
        read(tmp_path, book(Now=first, Wishes=first[:3]))


def test_advice_is_valid_python_too():
    assert as_keywords("give --choices 2,3,4, or --ignore 2") == "give choices='2,3,4', or ignore=2"


def sheet_of(wishes, layout, generator):
    """With a timestamp, a trait and remarks in some, and headings in a language that the readers do not know."""
    clubs = sorted(set().union(*wishes.values()))
    if layout == "choices":
        columns = {f"toive {i + 1}": [(own + [""] * 3)[i] for own in wishes.values()] for i in range(3)}
    else:
        yes, no = generator.choice([("x", ""), ("1", "0"), ("Yes", "No")])
        marked = {club: [yes if club in own else no for own in wishes.values()] for club in clubs}
        ranked = {club: [own.index(club) + 1 if club in own else "" for own in wishes.values()] for club in clubs}
        columns = marked if layout == "marks" else ranked
    stamps = {"Aikaleima": [STAMP.format(row) for row in range(len(wishes))]} if generator.random() < 0.5 else {}
    trait = {"osasto": [generator.choice(["kemia", "taide"]) for _ in wishes]} if generator.random() < 0.5 else {}
    remarks = {"Comments": [generator.choice(["", "thank you"]) for _ in wishes]} if generator.random() < 0.5 else {}
    columns = stamps | {"nimi": list(wishes)} | trait | columns | remarks
    writer = csv.writer(out := io.StringIO(), delimiter=generator.choice(",;\t"))
    writer.writerows([columns, *zip(*columns.values(), strict=True)])
    return out.getvalue()


@given(st.integers(0, 2**32), st.sampled_from(["choices", "marks", "ranks"]))
def test_the_cells_alone_show_the_layout(tmp_path_factory, seed, layout):
    generator = random.Random(seed)
    clubs = ["tammi", "jalava", "kuusi", "saarni", "koivu"]
    wishes = {f"oppilas {letter}": generator.sample(clubs, generator.randint(2, 3)) for letter in "abcdefghij"}
    content = sheet_of(wishes, layout, generator)
    problem = read(tmp_path_factory.mktemp("sheet"), content)
    assert edges_of(problem) == {(pupil, club) for pupil, own in wishes.items() for club in own}, content


def test_the_end_of_a_long_file_counts_too(tmp_path):
    rows = "".join(f"s{row // 2},p{row % 7},{'yes' if row < 4990 else 'no'}\n" for row in range(5000))
    assert len(read(tmp_path, "student,project,available\n" + rows).left) == 4990


def test_a_poll_is_solved_and_told_in_its_own_words(backend, tmp_path):
    (tmp_path / "e.csv").write_text("Student,Lab 1,Lab 2\na,OK,\nb,OK,(OK)\nc,OK,\nSeats,1,1\n")
    done = invoke("mpcalloc", "solve", tmp_path / "e.csv", "--out", tmp_path / "run", "--xlsx", "--backend", backend)
    assert "Assigned 2 of 3 students to 2 labs" in done.stdout
    sheet = openpyxl.load_workbook(tmp_path / "run" / "allocation.xlsx")["assignment"]
    assert [cell.value for cell in sheet[1]] == ["student", "lab"]
    assert (tmp_path / "run" / "assignment.csv").read_text().startswith("left,right\n")
    assert invoke("mpcalloc", "verify", tmp_path / "e.csv", tmp_path / "run").returncode == 0


def test_two_sides_with_one_noun_keep_both_columns_in_the_workbook(tmp_path):
    (tmp_path / "e.csv").write_text("student a,student b\na,b\nb,a\n")
    invoke("mpcalloc", "solve", tmp_path / "e.csv", "--out", tmp_path / "run", "--xlsx", "--backend", "inline")
    sheet = openpyxl.load_workbook(tmp_path / "run" / "allocation.xlsx")["assignment"]
    assert [cell.value for cell in sheet[1]] == ["student", "student (right)"]


@pytest.mark.parametrize(
    ("content", "lefts"),
    [
        ("name,day,slot\na,Mo,am\na,Mo,pm\na,Tu,am\n", {"a"}),
        ("staffID,activityID,staffName,activityName\n2,7,a,p\n6,7,b,p\n9,8,c,q\n", {"2", "6", "9"}),
    ],
)
def test_who_chooses_is_not_taken_for_a_count_of_the_rows_or_a_constant(tmp_path, content, lefts):
    assert {left for left, _ in edges_of(read(tmp_path, content))} == lefts


@pytest.mark.parametrize(
    ("content", "no_edge", "expected", "said"),
    [
        ("who,p,q,Total\na,1,0,1\nb,0,0,0\nTotal,1,0,1\n", 1, "a/q b/p b/q", "cells with no tick"),
        ("who,p,q,r\na,x,closed,\nb,conflict,No,x\n", "x", "a/r b/q", "cells with no tick"),
        ("who,p,q\na,maybe,no\nb,no,maybe\n", "maybe", "", "gives no edges"),
    ],
)
def test_only_unticked_cells_become_edges_where_ticks_say_no(tmp_path, content, no_edge, expected, said):
    problem = read(tmp_path, content, matrix=True, no_edge=no_edge)
    assert scored_edges(problem) == expected
    assert said in " ".join(problem.warnings)


def test_a_word_that_ends_in_off_says_nothing_against_a_pair(tmp_path):
    problem = read(tmp_path, "pilot,flight,phase\na,p,take off\na,q,landing\nb,p,take off\nb,r,landing\n")
    assert (scored_edges(problem), problem.warnings) == ("a/p a/q b/p b/r", ())
