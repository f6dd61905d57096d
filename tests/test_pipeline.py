"""One path from source to answer: a file, a folder and shards agree, and each option is declared once."""

import inspect
import json
import os

import numba
import numpy as np
import openpyxl
import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import every_objective
from helpers import command, invoke
from mpcalloc import allocate, balance
from mpcalloc.model.keywords import flags_of
from mpcalloc.model.options import Options
from mpcalloc.read.flags import Flags
from mpcsim.runtime import warm_up


def laid_out(layout, rng):
    """A table with a row or a few for each client, and the flags that read it."""
    clients = [f"ann{u}" for u in range(rng.integers(3, 14))]
    servers = [f"Room{v}" for v in range(5)]
    picks = [rng.permutation(4)[: rng.integers(0 if u else 1, 4)] for u in range(len(clients))]
    if layout == "choices":
        rows = [[u, *(servers[v] for v in own), *[""] * (3 - len(own))] for u, own in zip(clients, picks, strict=True)]
        return pandas.DataFrame(rows, columns=["who", "c1", "c2", "c3"]), ["--left", "who", "--choices", "c1,c2,c3"]
    if layout == "matrix":
        cells = [[rng.integers(1, 9) if v in own else None for v in range(5)] for own in picks]
        return pandas.DataFrame(cells, clients, servers).rename_axis("who").reset_index(), ["--cost", "cells"]
    rows = [
        (u, servers[v], rng.choice([1, 2, 3, 5, 10]), 1 + v % 2)
        for u, own in zip(clients, picks, strict=True)
        for v in own
    ]
    frame = pandas.DataFrame(rows * 3, columns=["left", "right", "score", "seats"]).sample(frac=1, random_state=0)
    if layout == "cased":
        frame.loc[frame.index % 2 == 1, "right"] = frame.right.str.upper()
    flags = {
        "pairs": ["--cost", "score"],
        "cased": ["--ignore-case"],
        "beside": ["--weight", "score", "--capacity-column", "seats"],
    }
    return frame, flags[layout]


def table(run, name):
    paths = [run / f"{name}.csv"] if (run / f"{name}.csv").exists() else (run / name).iterdir()
    return pandas.concat(map(pandas.read_csv, paths))


@settings(max_examples=max(8, settings().max_examples // 3))
@given(
    st.integers(0, 10**6),
    st.sampled_from(["pairs", "choices", "matrix", "cased", "beside"]),
    st.sampled_from(
        [(), ("--objective", "weight"), ("--objective", "worst"), ("--demand", 2), ("--minimum", 0), ("balance",)]
    ),
)
def test_a_file_a_folder_and_three_shards_agree(tmp_path_factory, seed, layout, more):
    folder = tmp_path_factory.mktemp("sources")
    frame, flags = laid_out(layout, np.random.default_rng(seed))
    (folder / "capacities.csv").write_text("right,capacity\n" + "".join(f"Room{v},{1 + v % 3}\n" for v in range(6)))
    verb = "balance" if more == ("balance",) else "solve"
    if verb == "balance":
        flags = {"matrix": ["--matrix"], "pairs": [], "beside": []}.get(layout, flags)
    else:
        flags += [] if layout == "beside" else ["--capacities", folder / "capacities.csv"]
        flags += [] if layout == "cased" and "--objective" in more else more
    for name, count in (("one", 1), ("three", 3)):
        (folder / name).mkdir()
        for number, rows in enumerate(np.array_split(np.arange(len(frame)), count)):
            frame.iloc[rows].to_csv(folder / name / f"{number}.csv", index=False)
    seen = []
    for number, edges in enumerate([folder / "one" / "0.csv", folder / "one", folder / "three"]):
        run = folder / f"run{number}"
        done = invoke("mpcalloc", verb, edges, *flags, "--out", run, "--json")
        assert done.returncode == 0, done.stderr
        checked = invoke("mpcalloc", "verify", edges, run, *flags)
        assert checked.returncode == 0, checked.stdout
        summary, loads = json.loads(done.stdout), table(run, "loads")
        figures = [
            summary.get(key) for key in ("size", "total", "total_bound", "upper_bound", "left", "right", "max_load")
        ]
        seen.append((figures, sorted(zip(loads.right.str.lower(), loads.capacity, strict=True)), loads.load.sum()))
    assert seen[0] == seen[1] == seen[2]
    files = [{path.name: path.read_bytes() for path in (folder / run).glob("*.csv")} for run in ("run0", "run1")]
    assert files[0] == files[1] and len(files[0]) >= 6


def test_shards_tell_ranks_as_a_file_does_and_fill_a_workbook(tmp_path):
    (tmp_path / "e").mkdir()
    (tmp_path / "e" / "1.csv").write_text("left,right,c\na,x,5\n")
    (tmp_path / "e" / "2.csv").write_text("left,right,c\na,y,10\nb,x,3\n")
    done = invoke("mpcalloc", "solve", tmp_path / "e", "--cost", "c", "--xlsx", "--out", tmp_path / "run")
    assert "Got: first choice 1, second choice 1." in done.stdout
    sheet = openpyxl.load_workbook(tmp_path / "run" / "allocation.xlsx")["assignment"]
    assert list(sheet.values) == [("left", "right", "cost"), ("a", "y", 10), ("b", "x", 3)]


def test_the_keywords_and_the_help_are_the_options_fields():
    flags = flags_of(Flags, Options)
    for function, names in ((allocate, set(flags)), (balance, {name for name in flags if flags[name].in_balance})):
        assert set(inspect.signature(function).parameters) == names | {"graph", "cluster", "log", "progress", "unknown"}
    shown = command("mpcalloc", "solve", "--help", env=os.environ | {"COLUMNS": "200"}).stdout
    assert all(f"--{name.replace('_', '-')} " in shown for name in flags)


@pytest.mark.parametrize("name", ["mpcalloc solve", "mpcalloc verify", "mpcalloc generate", "mpcsim compare"])
def test_the_help_names_no_python_type(name):
    shown = invoke(*name.split(), "--help").stdout
    assert "Usage" in shown
    assert "<" not in shown


@pytest.fixture
def compiled_at_once(monkeypatch):
    for name in ("BEFORE_LOADING", "BEFORE_COMPILING"):
        monkeypatch.setattr(warm_up, name, warm_up.Allowance(-1, 0))


def test_a_kernel_that_makes_a_large_array_from_small_arguments_is_compiled():
    def fill(count):
        result = np.empty(count, np.int64)
        for i in range(count):
            result[i] = i
        return result

    warm_up.interpret_small_calls(kernel := numba.njit(fill), is_cached=lambda: False)
    assert kernel(9).sum() == 36 and not kernel.signatures
    assert kernel(10**5)[-1] == 10**5 - 1 and kernel.signatures


@pytest.mark.long
def test_the_interpreter_agrees_with_numba_on_every_kernel():
    done = command("kernel_agreement", timeout=1200)
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    assert found["disagreeing"] == [] and found["unreached"] == []


@pytest.mark.long
def test_every_objective_gives_the_same_without_the_compiler(compiled_at_once):
    done = command("every_objective", env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == every_objective.solve_all(words=256)


@pytest.mark.parametrize("shape", [{"machines": 3}, pytest.param({"words": 128}, marks=pytest.mark.long)])
def test_every_objective_passes_the_check_on_kernels(shape):
    assert every_objective.solve_all(actors=1, check=True, **shape) == every_objective.solve_all(actors=1, **shape)


def test_the_check_covers_the_kernels_of_allocation(monkeypatch):
    import mpcsim
    from mpcalloc.solve import graph

    monkeypatch.setattr(graph, "_joined", lambda left, right: left.astype(np.int64) << 32 | np.sort(right))
    with pytest.raises(mpcsim.InputError, match="affect another's"):
        allocate(([0, 1, 2, 3], [3, 2, 1, 0]), cluster=mpcsim.Cluster(2, actors=1, backend="inline", check=True))


def test_a_small_input_runs_inline_unless_a_cluster_is_asked_for(monkeypatch):
    monkeypatch.setattr("mpcalloc.backends.has_joined_ray", bool)  # another test may have started one
    from mpcalloc.backends import cluster_for
    from mpcalloc.model.keywords import ClusterFlags

    assert allocate({"ann": ["x"]}).summary["backend"] == "inline"
    assert cluster_for(ClusterFlags(), 100_001).backend == cluster_for(ClusterFlags(machines=2), 1).backend == "ray"
    monkeypatch.setenv("RAY_ADDRESS", "127.0.0.1:1")
    assert cluster_for(ClusterFlags(), 1).backend == "ray"
