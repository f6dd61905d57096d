"""Install the oldest versions of the large dependencies that `pyproject.toml` allows, and run a sample of the tests."""

import os
import re
import subprocess
import tomllib
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LOWERED = "numba", "numpy", "pandas", "plotly", "pyarrow", "rich", "scipy"
TEST_TOOLS = "hypothesis", "moto[server]", "networkx", "openpyxl", "ortools", "polars", "pytest"
SAMPLE = (
    "tests/read/test_objects.py",
    "tests/report/test_parquet.py",
    "tests/solve/test_sharded_rules.py",
    "tests/test_formats.py",
    "tests/test_storage.py",
)


@pytest.mark.long
def test_the_oldest_allowed_versions_work(tmp_path):
    requirements = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    floors = dict(re.match(r"([\w-]+)>=([\d.]+)", requirement).groups() for requirement in requirements)
    venv.create(tmp_path, with_pip=True)
    python = tmp_path / ("Scripts" if os.name == "nt" else "bin") / "python"
    pins = [f"{name}=={floors[name]}.*" for name in LOWERED]
    subprocess.run([python, "-m", "pip", "install", "--quiet", "--no-compile", ROOT, *pins, *TEST_TOOLS], check=True)
    tests = [python, "-m", "pytest", "-q", "-m", "not ray and not long", *SAMPLE]
    done = subprocess.run(tests, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-5000:]
