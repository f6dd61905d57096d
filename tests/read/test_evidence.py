"""Sheets as forms, polls and people write them: the best reading wins, and a doubt comes with flags that work."""

import csv
import io
import random
import re
import shlex

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from test_readings import scored_edges
from test_shapes import book, edges_of, read

import mpcsim
from helpers import invoke
from mpcalloc.model.keywords import flags_of
from mpcalloc.read.flags import Flags
from mpcsim.errors import as_keywords, with_flags

RANKED = "a/p=1 a/q=2 b/q=1 b/r=2 c/p=2 c/r=1"
LEVELLED = "a/p=2 a/q=1 b/p=1"
ROWS = "a,p,q\nb,q,r\nc,r,p\n"
STAMP = "3/9/2025 10:0{}:00"
POLL = (
    'Poll "Rooms",,,\nhttps://example.org/poll,,,\n,,,\n,May,,June\n,Mo 1,,Tu 2\n,9:00,10:00,9:00\n'
    "a,OK,,\nb,(OK),OK,\nc,,,OK\nNombre,1:1:1,1:0:2,1:0:2\n"
)
CODED_SURVEY = (
    "StartDate,EndDate,Q1,Q2_1,Q2_2\n"
    "Start Date,End Date,Your name,Please rate these topics - p,Please rate these topics - q\n"
    + ",".join(['"{""ImportId"":""x""}"'] * 5)
    + "\n2025-01-01 10:00,2025-01-01 10:05,a,3,1\n2025-01-01 11:00,2025-01-01 11:05,b,,2\n"
)
TICKED_SURVEY = "Respondent ID,Start Date,Which clubs?,,\n,,Art,Law,Zoo\n71,1/2/2025,Art,,Zoo\n72,1/2/2025,,Law,\n"


@pytest.mark.parametrize(
    ("content", "flags", "expected"),
    [
        (POLL, {}, "a/May Mo 1 9:00 b/May Mo 1 10:00 b/May Mo 1 9:00 c/June Tu 2 9:00"),
        ("Name,Mo,,Tu,\n,9,10,9,10\na,x,,,x\nb,,x,x,\n", {}, "a/Mo 9 a/Tu 10 b/Mo 10 b/Tu 9"),
        (CODED_SURVEY, {"weight": "cells"}, "a/p=3 a/q=1 b/q=2"),
        (TICKED_SURVEY, {}, "71/Art 71/Zoo 72/Law"),
        ("Name,Mo [am],Mo [pm],Tu [am]\na,Yes,No,Yes\nb,No,Yes,No\n", {}, "a/Mo [am] a/Tu [am] b/Mo [pm]"),
        (
            'who,Mon,Tue\na,"9, 10",9\nb,,"10, 11"\n',
            {"matrix": True, "split": ","},
            "a/Mon 10 a/Mon 9 a/Tue 9 b/Tue 10 b/Tue 11",
        ),
        ("#,Name,p,q\n1,a,x,\n2,b,x,x\n3,c,,x\n", {"left": "Name", "matrix": True, "ignore": "#"}, "a/p b/p b/q c/q"),
        ("who,Year,p,q,r\na,3,1,2,\nb,1,,1,2\nc,2,2,,1\n", {"cost": "cells"}, RANKED),
        ("who,p,q,Max\na,1,2,\nb,2,,1\n", {"cost": "cells"}, "a/p=1 a/q=2 b/Max=1 b/p=2"),
        ("who,p,q,Points\na,1,2,\nb,,1,2\n", {"cost": "cells", "ignore": ""}, "a/p=1 a/q=2 b/Points=2 b/q=1"),
        ("nimi,toive 1,toive 2\n" + ROWS, {"header": True}, RANKED),
        ("who,FirstChoice,SecondChoice\n" + ROWS, {}, RANKED),
        ("nom,1er choix,2e choix\n" + ROWS, {}, RANKED),
        ("who,1,2\n" + ROWS, {"header": True}, RANKED),
        ("who,First choice (2 points),Second choice (1 point)\n" + ROWS, {}, RANKED),
        ("who,Select Primary Course (G1),Select Secondary Course (G2)\n" + ROWS, {}, RANKED),
        ("day,Mo,,Tu\ntime,am,pm,am\nshift_id,0,1,2\nname,,,\na,1,0,1\nb,0,1,0\n", {}, "a/Mo am 0 a/Tu am 2 b/Mo pm 1"),
        ("who,Select all that apply in 2019\na,p;q\nb,q;p\nc,q;r\n", {"split": ";"}, "a/p a/q b/p b/q c/q c/r"),
        (
            "who,Choice 1,Choice 2,Choice 3\na,p,,\nb,q,r,\nc,q,s,\nd,r,s,t\n",
            {},
            "a/p=1 b/q=1 b/r=2 c/q=1 c/s=2 d/r=1 d/s=2 d/t=3",
        ),
        ("who,1st choice,2nd choice if that is unavailable\n" + ROWS, {}, RANKED),
        ("who,Choice 1,Choice 2,Choice\na,p,q,1\nb,q,r,2\nc,r,p,1\n", {}, RANKED),
        ("who,Class,Slot 1,Slot 2\na,7,p,q\nb,8,q,r\nc,7,r,p\nd,8,,\n", {"choices": "3-4"}, RANKED),
        ("who,Choice 1,Choice 2,,Key\na,p,q,,1 is best\nb,q,r,,\nc,r,p,,\n,,,,thanks\n", {}, RANKED),
        ("id,student_id,project_id\n1,10,7\n2,10,8\n3,11,7\n4,11,9\n5,12,8\n", {}, "10/7 10/8 11/7 11/9 12/8"),
        ("term,teacher,subject\nspring,a,p\nspring,a,q\nspring,b,p\nspring,b,r\n", {}, "a/p a/q b/p b/r"),
        ("1,2,3,4,5,6,7,8\n0,1,0,0,0,0,0,2\n1,0,0,0,0,0,0,0\n", {"cost": "cells", "no_edge": 0}, "1/2=1 1/8=2 2/1=1"),
        ("who,Credits,p,q,r\na,2,1,2,\nb,2,,1,2\nc,3,2,,1\n", {"cost": "cells"}, RANKED),
        ("team,Availability\na,p,q,r\nb,p,r\nc,q,r\n", {"header": True}, "a/p a/q a/r b/p b/r c/q c/r"),
        ("course,student\np,a\np,b\nq,a\n", {"capacities": "p,1\nq,2\n"}, "a/p a/q b/p"),
        ('who,days\na,"Mo, Tu"\nb,Tu\nc,"Mo, We, Fr"\nd,"Tu, Fr"\n', {}, "a/Mo a/Tu b/Tu c/Fr c/Mo c/We d/Fr d/Tu"),
        (
            'who,site\na,"Austin, TX"\nb,"Oak St, Austin, TX"\nc,"Waco, TX"\n',
            {},
            "a/Austin, TX b/Oak St, Austin, TX c/Waco, TX",
        ),
        ("who,20250830,20250831,20250901\na,x,,x\nb,,x,\n", {}, "a/20250830 a/20250901 b/20250831"),
        (
            "id,Phone,p,q,r,s\n1,5669906100,FALSE,FALSE,TRUE,TRUE\n2,7796838312,FALSE,FALSE,TRUE,FALSE\n",
            {},
            "1/r 1/s 2/r",
        ),
        ('who,p,q\na,"ok, but late",fine\nb,fine,no\n', {"cost": "cells", "levels": "fine,ok\\, but late"}, LEVELLED),
        ("who,Lab,Why not Go?,Zoo,Art\na,x,x,,\nb,,,x,x\n", {}, "a/Lab a/Why not Go? b/Art b/Zoo"),
        ("a true 1 0 0 1\nb false 0 1 0 1\nc true 0 0 1 0\n", {}, "a/1 a/4 b/2 b/4 c/3"),
        (
            'who,Days\na,"1/14/2025, 1/15/2025"\nb,\nc,"1/16/2025, 1/17/2025, 1/18/2025"\n',
            {},
            "a/1/14/2025 a/1/15/2025 c/1/16/2025 c/1/17/2025 c/1/18/2025",
        ),
        (
            "who,Rate these [p],Rate these [q],Rate those [r],Rate those [s]\na,1,2,,\nb,,,2,1\n",
            {"weight": "cells"},
            "a/Rate these [p]=1 a/Rate these [q]=2 b/Rate those [r]=2 b/Rate those [s]=1",
        ),
        ("who,ranking\na,3 1 2\nb,1 2 3\nc,2 3\n", {}, "a/1=2 a/2=3 a/3=1 b/1=1 b/2=2 b/3=3 c/2=1 c/3=2"),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "",
)
def test_it_is_read_right_with_no_doubt(tmp_path, content, flags, expected):
    problem = read(tmp_path, content, **flags)
    assert scored_edges(problem) == expected
    assert problem.warnings == ()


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


def options_in(message):
    """The keywords of each piece of advice."""
    kinds = {f"--{name.replace('_', '-')}": flag.kind for name, flag in flags_of(Flags()).items()}
    for advice in re.sub(r" \(.*\)$", "", message.rpartition("; give ")[2]).split(", or "):
        arguments, option = shlex.split(advice), {}
        while arguments:
            flag = arguments.pop(0)
            name = flag.removeprefix("--").replace("-", "_")
            if flag == "--no-header":
                option["header"] = False
            else:
                option[name] = True if kinds[flag] is bool else kinds[flag](arguments.pop(0))
        yield option


@pytest.mark.parametrize(
    ("content", "first_read", "wanted"),
    [
        ("nurse,shift,available\na,p,yes\na,q,no\nb,q,yes\n", "a/p b/q", "a/p a/q b/q"),
        ("who,paper,bid\na,1,yes\na,2,no\nb,1,conflict\nb,2,maybe\n", "a/1 a/2 b/1 b/2", "a/1=1 b/2=2"),
        ("etudiant;projet;note\na;p;3\na;q;4\nb;p;2\nb;q;6\n", "a/p a/q b/p b/q", "a/p=3 a/q=4 b/p=2 b/q=6"),
        (
            "who,day,shift\na,Mo,am\na,Mo,pm\na,Tu,am\nb,Mo,pm\nb,Mo,am\n",
            None,
            "a/Mo am a/Mo pm a/Tu am b/Mo am b/Mo pm",
        ),
        ("who,day,project\na,Mo,p\na,Tu,q\nb,Mo,q\nb,Tu,p\n", None, "a/p a/q b/p b/q"),
        ("7,1,p,u\n8,1,q,u\n7,2,q,v\n8,2,p,v\n7,3,p,v\n", None, "7/p u 7/p v 7/q v 8/p v 8/q u"),
        (
            "who,day,Choice 1,Choice 2\na,Mo,p,q\na,Tu,q,r\nb,Mo,r,p\n",
            None,
            "a Mo/p=1 a Mo/q=2 a Tu/q=1 a Tu/r=2 b Mo/p=2 b Mo/r=1",
        ),
        ("a,b,c\np,q,p\nq,r,q\n", None, "a/p=1 a/q=2 b/q=1 b/r=2 c/p=1 c/q=2"),
        (
            "who,p,q,r\na,Preferred,Busy,Fine\nb,Fine,Fine,Busy\nc,Busy,Preferred,Preferred\n",
            None,
            "a/p=1 a/r=2 b/p=2 b/q=2 c/q=1 c/r=1",
        ),
        ('who,Mon,Tue\na,"9, 10",9\nb,10,"9, 10, 11"\nc,"10, 11",11\n', None, "a/Mon a/Tue b/Mon b/Tue c/Mon c/Tue"),
        ("who,vuosi,p,q,r\na,2021,1,2,\nb,2019,,1,2\nc,2020,2,,1\n", "a/p a/q b/q b/r c/p c/r", RANKED),
        ("who,choices\na,p,q,r\nb,q,p\nc,r,p,q,s\nd,p,r\n", None, "a/p a/q a/r b/p b/q c/p c/q c/r c/s d/p d/r"),
        ("who,Choice 1,Choice 2,Choice 3\na,4,0,0\nb,5,4,0\n", None, "a/4=1 b/4=2 b/5=1"),
        ("student,project\na,p\nb,\n", None, "a/p"),
        (
            "day,course,student\nMo,p,a\nMo,p,b\nMo,q,a\nTu,p,b\nTu,p,c\nMo,q,c\n",
            "a/Mo p a/Mo q b/Mo p b/Tu p c/Mo q c/Tu p",
            "a/Mo p a/Mo q b/Mo p b/Tu p c/Mo q c/Tu p",
        ),
        (
            "p,q,r\na,q,p\nb,p,r\nc,r,q\nd,q,r\n",
            None,
            "a/p=2 a/q=1 b/p=1 b/r=2 c/q=2 c/r=1 d/q=1 d/r=2",
        ),
        (
            "who,u,v,w,z,name of tutor,p,q\na,0.5,1,0,1,k,1,2\nb,0,0.5,1,1,l,2,1\nc,1,1,0.5,0,k,1,2\n",
            None,
            "a/p a/q b/p b/q c/p c/q",
        ),
        (
            book(Art=[["what", "Mo", "Tu"], ["p", "x", "x"]], Campers=[["who", "Choice 1", "Choice 2"], [*"apq"]]),
            "p/Mo p/Tu",
            "a/p=1 a/q=2",
        ),
        (
            'who,p,q,r\na,Great,"Not ideal, but fine",Cannot go\nb,Great,Great,Great\nc,Cannot go,Great,Great\n',
            None,
            "a/p=1 a/q=2 b/p=1 b/q=1 b/r=1 c/q=1 c/r=1",
        ),
        (
            "who,Mon,Tue,Wed,Own car?\na,yes,no,no,yes\nb,no,yes,yes,yes\n",
            "a/Mon b/Tue b/Wed",
            "a/Mon b/Tue b/Wed",
        ),
        (
            "who,Lab 1,Lab 2,Lab 3\na,1,,2\nb,2,1,\nc,1,2,\nd,,1,\ne,1,,\nf,1,,\n",
            None,
            "a/Lab 1=1 a/Lab 3=2 b/Lab 1=2 b/Lab 2=1 c/Lab 1=1 c/Lab 2=2 d/Lab 2=1 e/Lab 1=1 f/Lab 1=1",
        ),
        (
            book(Rooms=[["room", "seats"], ["p", 2]], Wishes=[["who", "room"], ["a", "p"], ["a", "q"]]),
            "a/p a/q",
            "a/p a/q",
        ),
        ("X = not available,,\nwho,p,q\na,X,\nb,,X\nc,,\n", "a/p b/q", "a/q b/p c/p c/q"),
        ("reviewer,paper,conflict\na,p,0\na,q,1\nb,p,0\nb,q,0\n", "a/p a/q b/p b/q", "a/p=1 b/p=1 b/q=1"),
        ("who,p,q,r\na,1,2,-1\nb,-1,1,2\nc,2,-1,1\n", None, RANKED),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "",
)
def test_every_piece_of_advice_reads_the_file_and_one_reads_it_as_wanted(tmp_path, content, first_read, wanted):
    try:
        problem = read(tmp_path, content)
        assert first_read in (None, scored_edges(problem))
        messages = problem.warnings
    except mpcsim.InputError as error:
        messages = [with_flags(error)]
    options = [option for message in messages if "; give --" in message for option in options_in(message)]
    readings = [scored_edges(read(tmp_path, content, **option)) for option in options]
    assert wanted in readings and all(readings)


@pytest.mark.parametrize(
    ("content", "flags", "said"),
    [
        ("who,p,q\na,x,\nb,,x\na,,x\n", {}, "'a' answered twice"),
        ("who,Choice 1,Choice 2,,who,Choice 1,Choice 2\na,p,q,,c,q,r\nb,q,r,,d,p,r\n", {}, "a second table"),
        ("who,Status,Choice 1,Choice 2\na,active,p,q\nb,withdrawn,q,r\n", {}, "marks some rows as 'withdrawn'"),
        ("who,Day,From,To\na,Mon,9:00,12:00\na,Tue,9:00,10:00\nb,Mon,13:00,15:00\n", {}, "--right 'Day,From,To'"),
        ("who,Date,Type\na,Mo,request off\na,Tu,available\nb,Mo,available\nb,Tu,available\n", {}, "says request off"),
        ("who,p,q,r\na,1,2,-1\nb,-1,1,2\nc,3,2,1\n", {"cost": "cells"}, "give --no-edge '-1'"),
        ("who,p,q,r\na,1,2,99\nb,99,1,2\nc,3,2,1\n", {"cost": "cells"}, "give --no-edge 99"),
        ("who,Rank [p],Rank [q]\na,1,2\nb,2,1\n", {"weight": "cells"}, "these look like ranks"),
        ("who,days\n" + "".join(f"{who},Mo;Tu\n{who}2,Tu;We;Mo\n" for who in "abcde") + "a,We\n", {}, "answered twice"),
        ("nimi,päivä,alkaa\na,Monday,9:00\nb,Monday,13:00\nc,Friday,9:00\n", {}, "--right 'päivä,alkaa'"),
        ("teacher,day,period\na,1,1\nb,2,3\n", {}, "--right 'day,period'"),
        ("who,p,q,r\na,○,×,△\nb,×,○,○\n", {}, "--no-edge '×'"),
        ("request_id,staff,date,kind\n1,a,Mo,OK\n2,a,Tu,NG\n3,b,Mo,OK\n4,b,Tu,OK\n", {}, "'kind' says NG"),
        ("who,p,q,r,max days,max nights,z\na,3,1,2,9,4,0\nb,1,2,3,9,4,1\nc,2,3,1,8,4,1\n", {}, "--ignore 5,6,7"),
        ("who,Preferred shift,Preferred ward\na,E,p\nb,L,q\nc,E,q\nd,N,p\ne,L,p\n", {}, "--right 'Preferred ward'"),
        ("ann,law,art,zoo\nbo,law,zoo,art\ncy,law,art,gym\ndi,law,gym,zoo\n", {}, "--choices 2,3,4"),
        ("a,u,p,q\nb,v,q,r\nc,w,r,p\n", {}, "--choices 2,3,4"),
        ("ann,1,2,3,4\nbo,1,3,4,2\ncy,1,4,2,3\ndi,1,2,4,3\ned,1,3,2,4\n", {}, "--choices 2,3,4,5"),
        ("名前,第1希望,第2希望\n田中,ﾃｱ,数学\n鈴木,数学,英語\n".encode("shift_jis"), {}, "shift_jis"),
        ("1,2,3,4\n0,1,0,2\n2,0,0,1\n0,0,1,2\n", {}, "the first row counts the columns"),
        ("0,ann,p,u,y\n1,bo,q,u,y\n2,cy,p,v,z\n3,di,p,u,y\n4,ed,q,v,y\n", {}, "--choices 3,4,5"),
        ("who,Mon,Tue,Wed\na,x,○,x\nb,○,x,○\nc,x,x,○\n", {}, "count as edges, and all alike"),
        ("Busy,Mon,Tue,Wed\na,x,,\nb,,x,x\nc,,,x\n", {}, "what must not be"),
        ("a: p, q, r, s\nb: q, p, s, r\nc: s, p, q, r\n", {}, "may be a ranking"),
        ('who,club\na,p\n"""",q\nb,p\nc,q\n', {}, "stands for the one above"),
        ("who,club\na,p\n,q\nb,p\n", {}, "write it in each row"),
        ("who,Choice 1,Choice 2\ne.g. your name,p,q\n" + ROWS, {}, "if it is nobody's, delete it"),
        ("who,Choice 1,Choice 2\n" + ROWS + "Note: the list closes on Friday,,\n", {}, "if it is nobody's, delete it"),
        ("who,Choice 1,Choice 2\na,p,q\nb,q,p\np,a,b\nq,b,a\n", {}, "the right side's own lists"),
        ("who,Choice 1,Choice 2\n" + ROWS + "d,p,TBD\n", {}, "give --no-edge 'TBD'"),
        ("who,Choice 1,Choice 2\na,p (5),q (3)\nb,q (5),p (3)\n", {}, "if the numbers are ranks or scores"),
        ("who,Choice 1,Choice 2\na,1-3,4\nb,2,4\nc,4,3\n", {}, "if it is a range"),
        ("who,Choice 1,Choice 2\na,Pottery,q\nb,Pottery,r\nc,q,Pottery\nd,Potery,q\n", {}, "spell them alike"),
        ("who,Choice 1,Choice 2\n" + ROWS + "d,p or q,r\n", {}, "'p or q' is read as one right id"),
        ("p,q,r\n3,2,1\n1,,3\n2,5,\n", {"weight": "cells"}, "'p' is read as the left ids, but is like the cells"),
        ('who,first,second\n"a,p,q"\n"b,q,r"\n', {}, "each row is one cell"),
        ("who,p,q,r\nroom,7,8,9\na,4,1,2\nb,1,5,2\nc,1,1,2\n", {"weight": "cells"}, "'room' is read as a left id"),
        (
            "who,p,q,r\na,No thanks,Maybe,Probably yes\nb,Definitely yes,Probably not,Maybe\nc,Maybe,Maybe,Maybe\n",
            {"matrix": True},
            "'Definitely yes,Probably yes,Maybe,Probably not,No thanks'",
        ),
        ("who,Choice 1,Choice 2,Rejected\na,p,q,r\nb,q,r,p\nc,r,p,\n", {}, "'Rejected' holds ids to avoid"),
        ("id,Gender,aihe\n1,F,p\n2,F,q\n3,M,r\n4,F,s\n", {}, "'id' and 'aihe'"),
        ("id,luokka,aihe\n1,7a,p\n2,7a,q\n3,7b,r\n4,7a,s\n", {}, "--right 'aihe', or --right 'aihe'"),
        (
            "who,Lab 1,Lab 2,Lab 3,Lab 4,Lab 5,Lab 6\na,2,1,3,6,5,4\nb,1,3,2,4,6,5\nc,6,5,4,3,2,1\n",
            {},
            "read as a table",
        ),
        ("term,Choice 1,Choice 2\n" + "1,p,q\n2,q,r\n" * 3, {}, "6 rows are merged into 2 left ids"),
        ('who,days\na,Mo\nb,"Fr, We, Th"\nc,"Fr, Tu, We, Mo"\nd,"We, Th"\n', {}, "may list several"),
        ("who,Choice 1,Choice 2\na,p,q\nwho,Choice 1,Choice 2\nb,q,r\n", {}, "line 3: the header is repeated"),
        ("who,p,q\na,x,\nb,x,x\nwho,p,q\nc,,x\n", {"matrix": True}, "line 4: the header is repeated"),
        ("Order,Driver,p,q,r\n1,a,x,,x\n2,b,,x,\n3,c,x,x,\n4,d,,,x\n", {}, "may be a table's cells"),
        ("who,p,q,r\na,yes,no,COI\nb,maybe,yes,yes\nc,yes,yes,no\n", {"matrix": True}, "--levels 'yes,maybe'"),
        ("who,# kurssit,Choice 1,Choice 2\na,1,p,q\nb,2,q,r\nc,2,r,p\n", {}, "--demand-column '# kurssit'"),
        ('who,Class,Clubs\na,7a,"p,q"\nb,7b,"r,p"\nc,7a,"q,s"\nd,7b,"p,s"\n', {}, "--right 'Clubs'"),
        ("who,days,u,v,w,z\na,1;2;5,1,0,1,0\nb,2;3,0,0,1,1\nc,1;5,1,1,0,0\nd,3,0,1,1,0\n", {}, "--right 'days'"),
        ("who,p,q,r\nCounts,2,2,3\na,4,1,2\nb,1,5,2\n", {"weight": "cells"}, "'Counts' is read as a left id"),
        ("name,A,B\na,x,y\nb,x,z\nc,x,w\nd,x,y\n", {}, "--choices 2,3"),
        ("who,NOT available [Mo],NOT available [Tu]\na,x,\nb,,x\n", {}, "what must not be"),
        (
            "who,p,q,r\nNumber of people,2,2,3\na,4,1,2\nb,1,5,2\n",
            {"weight": "cells"},
            "'Number of people' is read as a left id",
        ),
        ("who,p,q,r,later\na,x,,x,after 3\nb,,x,x,from noon\nc,x,,,never\n", {"matrix": True}, "'later' is not read"),
        ("who,vuosi,p,q,r\na,2021,1,2,\nb,2019,,1,2\nc,2020,2,,1\n", {"cost": "cells"}, "'vuosi' is unlike the others"),
        ("who,1st topic pick,2nd topic pick,1st area pick\na,p,q,u\nb,q,r,v\n", {}, "'1st area pick' may hold choices"),
        ("nurse,Ward 1,Ward 2\n1,Ward 2,Ward 3\n2,Ward 1,Ward 2\n3,Ward 3,Ward 1\n", {}, "is read as a header"),
        ("who,p,q\na,x,\nb,x,x\n", {"capacities": "a,1\nb,2\n"}, "swap the columns; give --transpose"),
        ("who,site\na,p\n", {"capacities": "site,name,credits\np,Port,3\n"}, "its heading does not say so"),
        (
            "who,site\na,p\n",
            {"capacities": "site,floor,desks\np,1,3\n"},
            "give --capacity-column 'floor', or --capacity-column 'desks'",
        ),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "",
)
def test_it_is_not_read_in_silence(tmp_path, content, flags, said):
    try:
        doubts = read(tmp_path, content, **flags).warnings
    except mpcsim.InputError as error:
        doubts = [with_flags(error)]
    assert said in " ".join(doubts)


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
