"""The manual runs as written, and says what it prints."""

import json
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from helpers import invoke

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
ON_RAY = ("solving.md",)


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"), re.DOTALL)


def commands_of(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True) for line in lines]


def check_code(page, code):
    Path("page.py").write_text(code, "utf-8")
    done = run_python("page.py")
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith("".join(blocks(page, "text")))


def run_python(*arguments):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True)


@pytest.mark.parametrize(
    "page",
    [
        "spreadsheet.md",
        "budgets.md",
        "tutorial.md",
        "audit.md",
        "paper.md",
        "graphs.md",
        "primitives.md",
        "input.md",
        "preferences.md",
        "rules.md",
        *(pytest.param(page, marks=pytest.mark.ray) for page in ON_RAY),
    ],
)
def test_a_page_runs(page, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    if page in ON_RAY:
        request.getfixturevalue("ray_running")
    code = "\n".join(blocks(page, "python"))
    if page == "tutorial.md":  # Its commands read what its code writes.
        check_code(page, code)
    printed = ""
    for program, *arguments in commands_of(page):
        done = run_python(*arguments) if program == "python" else invoke(program, *arguments)
        assert done.returncode == 0, (arguments, done.stderr)
        printed += done.stdout
    if code and page != "tutorial.md":
        check_code(page, code)
    assert all(block in printed for block in blocks(page, "console")), printed


@pytest.mark.ray
def test_the_readmes_code_runs_and_its_output_is_the_demos(tmp_path, monkeypatch, ray_running):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    commands = blocks("../README.md", "sh")[1].splitlines()
    done = [invoke(*shlex.split(line, comments=True)) for line in commands]
    assert [each.returncode for each in done] == [0] * len(commands)
    assert blocks("../README.md", "console")[0] in done[0].stdout
    exec(blocks("../README.md", "python")[0], names := {})
    assert names["load"].sum() == pytest.approx(len(set(names["u"])))  # each client has divided all of itself


def test_each_example_of_a_shape_gives_its_edges(tmp_path):
    table = (ROOT / "docs" / "input.md").read_text("utf-8").partition("## Shapes")[2].partition("These name")[0]
    examples = re.findall(r"^\|[^|]*\| (`.*`) \|(.*)\|$", table, re.MULTILINE)
    for example, flags in examples:
        (tmp_path / "e").write_text(example.replace("`", "").replace("<br>", "\n") + "\n")
        given = [] if "COL" in flags else flags.replace("`", "").split()
        found = json.loads(invoke("mpcalloc", "inspect", tmp_path / "e", "--json", *given).stdout)
        assert sorted("".join(edge[:2]) for edge in found["first_edges"]) == ["annart", "annlaw", "boart"], example
    assert len(examples) == 10


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_named_tests_exist(page):
    text = page.read_text("utf-8")
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text):
        if path.startswith("https://"):
            continue
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [title.lower().replace(",", "").replace(" ", "-") for title in titles], anchor
    tests = (ROOT / "tests" / "paper" / "test_paper.py").read_text("utf-8")
    assert all(f"def {name}(" in tests for name in re.findall(r"`(test_\w+)`", text))
