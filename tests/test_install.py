"""The distribution works outside the checkout. Its dependencies are those of the tests, so no network is needed."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from test_docs import blocks, commands_of

ROOT = Path(__file__).parents[1]


def call(*arguments, **options):
    done = subprocess.run(list(map(str, arguments)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_wheel_and_a_git_url_install_the_same_files_and_solve_beside_another_algorithms_py(tmp_path):
    if not shutil.which("git"):
        pytest.skip("git is not installed")
    source, pip = tmp_path / "source", (sys.executable, "-m", "pip", "--isolated", "--disable-pip-version-check")
    shutil.copytree(
        ROOT, source, ignore=shutil.ignore_patterns(".*", "__pycache__", "run*/", "docs", "site", "tests", "run-*")
    )
    for step in ("init", "add .", "-c user.name=mpcsim -c user.email=mpcsim@localhost commit -m source"):
        call("git", *step.split(), cwd=source)
    offline = "--no-deps", "--no-index", "--no-build-isolation", "--no-cache-dir"
    call(*pip, "wheel", *offline, "--wheel-dir", tmp_path, source)
    files = []
    for name, origin in (("wheel", next(tmp_path.glob("*.whl"))), ("git", f"git+{source.as_uri()}")):
        call(*pip, "install", *offline, "--no-compile", "--target", tmp_path / name, origin)
        own = (path for package in ("mpcsim", "mpcalloc") for path in (tmp_path / name / package).rglob("*"))
        files.append(
            {path.relative_to(tmp_path / name).as_posix(): path.read_bytes() for path in own if path.is_file()}
        )
    assert files[0] == files[1] and {"mpcsim/py.typed", "mpcalloc/py.typed"} <= set(files[0])
    work = tmp_path / "work"
    work.mkdir()
    (work / "algorithms.py").write_text("raise SystemExit('this is not the package')")
    (work / "edges.csv").write_text("a,x\nb,x\nb,y\n")
    installed = {"cwd": work, "env": {**os.environ, "PYTHONPATH": f"{work}{os.pathsep}{tmp_path / 'git'}"}}
    assert call(sys.executable, "-c", "import mpcalloc; print(mpcalloc.__file__)", **installed).startswith(
        str(tmp_path)
    )
    solve = "solve", "edges.csv", "--out", "run", "--backend", "inline", "--json"
    assert json.loads(call(tmp_path / "git" / "bin" / "mpcalloc", *solve, **installed))["size"] == 2
    assert "Every budget held" in call(tmp_path / "git" / "bin" / "mpcsim", "audit", "run", **installed)


@pytest.mark.long
def test_a_wheel_outside_the_checkout_does_both_walkthroughs(tmp_path):
    pip = sys.executable, "-m", "pip", "--isolated", "--disable-pip-version-check"
    offline = "--no-deps", "--no-index", "--no-build-isolation", "--no-cache-dir"
    call(*pip, "wheel", *offline, "--wheel-dir", tmp_path, ROOT)
    call(*pip, "install", *offline, "--target", tmp_path / "wheel", next(tmp_path.glob("*.whl")))
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    installed = {"cwd": tmp_path, "env": {**os.environ, "PYTHONPATH": str(tmp_path / "wheel")}}
    for page in ("spreadsheet.md", "tutorial.md"):
        (tmp_path / "page.py").write_text("\n".join(blocks(page, "python")), "utf-8")
        printed = call(sys.executable, "page.py", **installed)
        for program, *arguments in commands_of(page):
            printed += call(tmp_path / "wheel" / "bin" / program, *arguments, **installed)
        assert all(block in printed for block in blocks(page, "text") + blocks(page, "console"))
