import functools
import importlib
import io
import subprocess
import sys
from collections import Counter
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from unittest import mock

import numpy as np
import pandas
import pytest
import typer.main
from hypothesis import strategies as st
from ortools.graph.python.max_flow import SimpleMaxFlow
from ortools.graph.python.min_cost_flow import SimpleMinCostFlow

import mpcsim
from mpcalloc.families import FAMILIES, generate


@contextmanager
def job_on(machines, words, actors=None, backend="inline", **options):
    actors = min(machines, actors or 3)
    with (
        mpcsim.Cluster(machines, words=words, actors=actors, backend=backend) as cluster,
        cluster.job(**options) as job,
    ):
        yield job


def meters(audit):
    """Every machine's meters in every event, in a form that compares with ==."""
    return [{key: np.asarray(value).tolist() for key, value in record.items()} for record in audit.meters()]


def inline(machines=2, **options):
    return mpcsim.Cluster(machines, backend="inline", **options)


def optimum(left, right, capacities):
    """The largest allocation, by OR-Tools' maximum flow."""
    left, right = np.asarray(left, np.int64), np.asarray(right, np.int64)
    if not len(left):
        return 0
    lefts, rights = np.arange(left.max() + 1), np.arange(right.max() + 1)
    capacities = np.full(len(rights), capacities) if np.isscalar(capacities) else np.asarray(capacities)[rights]
    source, sink, flow = len(lefts) + len(rights), len(lefts) + len(rights) + 1, SimpleMaxFlow()
    flow.add_arcs_with_capacity(np.full(len(lefts), source), lefts, np.ones(len(lefts)))
    flow.add_arcs_with_capacity(left, right + len(lefts), np.ones(len(left)))
    flow.add_arcs_with_capacity(rights + len(lefts), np.full(len(rights), sink), np.minimum(capacities, len(lefts)))
    assert flow.solve(source, sink) == flow.OPTIMAL
    return flow.optimal_flow()


def best_total(left, right, capacities, weight, demands, objective):
    """The size and the total of the best allocation, by OR-Tools' min-cost flow. Edges are distinct."""
    lefts, rights, flow = np.arange(len(demands)), len(demands) + np.arange(len(capacities)), SimpleMinCostFlow()
    source, sink, most = rights[-1] + 1, rights[-1] + 2, int(demands.sum())
    arcs = flow.add_arcs_with_capacity_and_unit_cost(left, rights[right], np.ones(len(left)), -weight.astype(np.int64))
    flow.add_arcs_with_capacity_and_unit_cost(0 * lefts + source, lefts, demands, 0 * lefts)
    flow.add_arcs_with_capacity_and_unit_cost(rights, 0 * rights + sink, np.minimum(capacities, most), 0 * rights)
    flow.add_arc_with_capacity_and_unit_cost(source, sink, most * (objective == "weight"), 0)
    flow.set_nodes_supplies([source, sink], [most, -most])
    assert flow.solve_max_flow_with_min_cost() == flow.OPTIMAL
    return int(flow.flows(arcs).sum()), -flow.optimal_cost()


def scored_instance(seed, most=300):
    """(left, right, capacities, weight, demands), with distinct edges and tied, negative or spread weights."""
    rng = np.random.default_rng(seed)
    edges = int(rng.integers(1, most))
    lefts, rights = (max(1, edges // rng.choice([1, 3, 8, 30])) for _ in range(2))
    left, right = np.divmod(np.unique(rng.integers(lefts * rights, size=edges)), rights)
    low, high = [(1, 2), (-3, 0), (1, 1001), (-50, 50)][rng.integers(4)]
    capacities, demands = (
        rng.choice([[1, 1], [0, 2], [3, 9], [1, 2**40]][rng.integers(4)], rights),
        rng.integers(1, rng.integers(2, 5), lefts),
    )
    return left, right, capacities, rng.integers(low, high, len(left)), demands


def check_answer(result, left, right, capacities):
    """Feasibility and the certificate, in plain Python."""
    edges = set(zip(np.asarray(left).tolist(), np.asarray(right).tolist(), strict=True))
    pairs = list(zip(result.left.tolist(), result.right.tolist(), strict=True))
    assert set(pairs) <= edges and len(set(pairs)) == len(pairs)
    used, load = Counter(), Counter()
    for (u, v), share in zip(pairs, [1] * len(pairs) if result.fraction is None else result.fraction, strict=True):
        assert share > 0
        used[u] += share
        load[v] += share

    def capacity(v):
        return capacities if np.isscalar(capacities) else int(capacities[v])

    assert all(share <= 1 + 1e-9 for share in used.values())
    assert all(share <= capacity(v) * (1 + 1e-9) for v, share in load.items())
    assert result.size == pytest.approx(sum(used.values()), rel=1e-9)
    cut = set(result.certificate.tolist())
    assert result.upper_bound == sum(map(capacity, cut)) + len({u for u, v in edges if v not in cut})


@st.composite
def instances(draw, sizes=(0, 1, 3, 12, 60, 300)):
    """(left, right, capacities): uniform, skewed or from a family, with repeated edges and odd capacities."""
    rng, edges = np.random.default_rng(draw(st.integers(0, 9999))), draw(st.sampled_from(sizes))
    kind = draw(st.sampled_from(["uniform", "skewed", *FAMILIES]))
    if kind in FAMILIES and edges >= 40:
        return generate(kind, edges, int(rng.integers(1000)))
    lefts, rights = (max(1, edges // draw(st.sampled_from([1, 2, 4, 30]))) for _ in range(2))
    left, right = (
        rng.zipf(1.3, edges) % n if kind == "skewed" else rng.integers(n, size=edges) for n in (lefts, rights)
    )
    return left, right, rng.choice(draw(st.sampled_from([[1], [0, 1, 2], [1, 3, 9], [0, 1, 2**62]])), rights)


def clusters():
    """From one machine, through more machines than edges, to the least budgets."""
    roomy = st.sampled_from([1, 2, 3, 7, 40, 400]).map(
        lambda machines: {"machines": machines, "actors": min(machines, 3)}
    )
    return roomy | st.sampled_from([64, 100, 250]).map(lambda words: {"machines": None, "words": words})


def command(*arguments, timeout=280, **options):
    """Run `mpcsim` or `mpcalloc` as a user would."""
    arguments = [sys.executable, "-m", *map(str, arguments)]
    return subprocess.run(arguments, capture_output=True, text=True, timeout=timeout, check=False, **options)


COMMAND_OF = functools.cache(typer.main.get_command)  # building one takes as long as a small run


def invoke(program, *arguments):
    """Like `command`, in this process, which saves loading the kernels again."""
    out, err = (io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2))
    with (
        mock.patch("sys.argv", [program, *map(str, arguments)]),
        mock.patch("signal.signal"),
        mock.patch("mpcalloc.backends.has_joined_ray", bool),  # a command's own process has not
        mock.patch("typer.main.get_command", COMMAND_OF),
        redirect_stdout(out),
        redirect_stderr(err),
        pytest.raises(SystemExit) as stopped,
    ):
        importlib.import_module(f"{program}.cli").main()
    return subprocess.CompletedProcess(
        arguments, stopped.value.code, *(s.buffer.getvalue().decode() for s in (out, err))
    )


def write_shards(folder, instance, kinds, name):
    """Write an instance as a shard of each kind, with `name(number)` for ids. Returns the arguments that read it."""
    left, right, capacities = instance
    (folder / "shards").mkdir()
    (folder / "shards" / "_SUCCESS").touch()
    for number, rows in enumerate(np.array_split(np.arange(len(left)), len(kinds))):
        frame = pandas.DataFrame({"left": list(map(name, left[rows])), "right": list(map(name, right[rows]))})
        getattr(frame, f"to_{kinds[number]}")(folder / "shards" / f"{number}.{kinds[number]}", index=False)
    frame = pandas.DataFrame({"right": list(map(name, range(len(capacities)))), "capacity": capacities})
    frame.to_csv(folder / "capacities.csv", index=False)
    return folder / "shards", "--capacities", folder / "capacities.csv"
