"""A run never removes or replaces a file that no run wrote, and a failed write names its file."""

import shutil
from pathlib import Path

import openpyxl
import pytest

from helpers import command, inline, invoke
from mpcalloc import allocate

FORMATS = Path(__file__).parents[1] / "formats"
PAIRS = "left,right,c\na,x,1\na,y,5\nb,x,5\nb,y,1\n"


@pytest.fixture
def solve(tmp_path):
    (tmp_path / "e.csv").write_text(PAIRS)

    def run(*flags, edges=tmp_path / "e.csv"):
        return invoke("mpcalloc", "solve", edges, "--backend", "inline", "--out", tmp_path / "run", *flags)

    return run


def write(path, text="mine"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


@pytest.mark.parametrize("before", ["nothing", "a finished run", "a failed run"])
def test_files_with_our_names_that_this_run_does_not_write_stay(solve, tmp_path, before):
    if before != "nothing":
        solve()
    if before == "a failed run":
        for path in (tmp_path / "run").iterdir():
            if not path.name.startswith("audit"):
                path.unlink()
    mine = [write(tmp_path / "run" / name) for name in ("assignment/essay.docx", "allocation.xlsx", "loads/a.csv")]
    prices = write(tmp_path / "run" / "prices.csv", "right,price\nx,1\n")
    assert solve("--overwrite").returncode == 0
    assert all(path.read_text() == "mine" for path in mine) and prices.exists()
    assert invoke("mpcalloc", "verify", tmp_path / "e.csv", tmp_path / "run").returncode == 0


@pytest.mark.parametrize(
    "name",
    "summary.json assignment.csv prices.csv allocation.xlsx report.html audit.jsonl audit.msgpack .lock .partial "
    ".partial/notes.txt .previous/notes.txt .previous/assignment.csv .partial/loads/mine.csv".split(),
)
def test_a_users_file_in_the_way_is_named_and_kept(solve, tmp_path, name):
    mine = write(tmp_path / "run" / name)
    refused = solve("--overwrite", "--xlsx", "--cost", "c")
    assert refused.returncode == 2 and f"{Path(name)} is in the way" in refused.stderr
    assert mine.read_text() == "mine"


def test_an_input_in_a_scratch_folder_is_kept(solve, tmp_path):
    edges = write(tmp_path / "run" / ".previous" / "assignment.csv", PAIRS)
    assert "would replace the input" in solve("--overwrite", edges=edges).stderr
    assert edges.read_text() == PAIRS


def test_a_workbook_that_was_saved_again_is_the_users(solve, tmp_path):
    assert solve("--xlsx").returncode == solve("--xlsx", "--overwrite").returncode == 0
    book = openpyxl.load_workbook(tmp_path / "run" / "allocation.xlsx")
    book.save(tmp_path / "run" / "allocation.xlsx")
    assert "allocation.xlsx is in the way" in solve("--xlsx", "--overwrite").stderr


def test_a_file_among_the_parts_of_a_table_is_kept(solve, tmp_path):
    for name in "ab":
        write(tmp_path / "shards" / f"{name}.csv", PAIRS)
    assert solve(edges=tmp_path / "shards").returncode == 0
    mine = write(tmp_path / "run" / "assignment" / "essay.docx")
    assert "essay.docx is in the way" in solve("--overwrite").stderr
    mine.unlink()
    assert solve("--overwrite").returncode == 0
    assert not (tmp_path / "run" / "assignment").exists()


@pytest.mark.parametrize("released", ["1/run", "2/ranked", "2/balanced"])
def test_a_released_folder_is_overwritten_whole(solve, tmp_path, released):
    shutil.copytree(FORMATS / released, tmp_path / "run")
    assert solve("--overwrite").returncode == 0
    assert not (tmp_path / "run" / "prices.csv").exists()
    assert invoke("mpcalloc", "verify", tmp_path / "e.csv", tmp_path / "run").returncode == 0


def test_a_full_disk_during_the_workbook_names_it(tmp_path):
    def small_disk():
        import resource

        resource.setrlimit(resource.RLIMIT_FSIZE, (400_000, 400_000))

    write(tmp_path / "e.csv", "left,right\n" + "".join(f"u{u},v{u % 50}\n" for u in range(9000)))
    flags = "--capacity", 1000, "--backend", "inline", "--xlsx", "--out", tmp_path / "run"
    full = command("mpcalloc", "solve", tmp_path / "e.csv", *flags, preexec_fn=small_disk)
    assert full.returncode == 2 and "allocation.xlsx: File too large" in full.stderr
    assert "Traceback" not in full.stderr and not (tmp_path / "run" / "summary.json").exists()


def test_the_workbook_keeps_markup_as_text_and_says_when_it_cuts_an_id(tmp_path):
    result = allocate((["<r>a</r>", "b" * 40_000], ["x", "y"]), cluster=inline())
    result.save(tmp_path, xlsx=True)
    sheet = openpyxl.load_workbook(tmp_path / "allocation.xlsx")["assignment"]
    assert [row[0].value for row in sheet][1:] == ["<r>a</r>", "b" * 32_767]
    assert "40,000 characters is cut" in (tmp_path / "summary.json").read_text()
