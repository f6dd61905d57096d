"""Run every kernel both compiled and interpreted, on the arguments that real runs give it, and compare the results.

As a program, this prints the kernels that disagreed and those that no run reached. It replaces the hook through which
kernels are interpreted, so it needs a process of its own.
"""

import importlib
import json
import pkgutil
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import numba
import numpy as np
import pandas
import pytest

import every_objective
import mpcalloc
import mpcsim
import oracle
from helpers import inline, invoke
from mpcalloc import traffic
from mpcalloc.families import generate
from mpcsim.runtime import interpreter

MOST_ENTRIES = 20_000
MOST_COMPARISONS = 25  # of each kernel
compared, disagreeing, twins = Counter(), set(), {}


def name_of(function):
    return f"{function.__module__}.{function.__name__}"


def copied(value):
    if isinstance(value, tuple):
        return getattr(type(value), "_make", tuple)(map(copied, value))
    return value.copy() if isinstance(value, np.ndarray) else value


def leaves(value):
    if isinstance(value, tuple):
        return [leaf for part in value for leaf in leaves(part)]
    return [] if value is None else [np.asarray(value)]


def interpreted(function, arguments, filler):
    """Return the result and the arguments afterwards. Arrays from `np.empty` start full of `filler`."""
    numpy = interpreter._NUMPY
    numpy.empty = lambda shape, dtype=float: numpy.full(shape, filler, dtype)
    numpy.empty_like = lambda array: numpy.full(array.shape, filler, array.dtype)
    arguments = copied(arguments)
    return leaves((interpreter.interpret(function, *arguments), arguments))


def agrees(compiled, first, second):
    """Entries that differ between the two interpreted runs were never written, and may hold anything."""
    if compiled.shape != first.shape or (compiled.ndim and compiled.dtype != first.dtype):
        return False
    is_written = first == second
    if compiled.dtype.kind == "f":  # The two may use different versions of `exp` and `log`.
        return np.allclose(compiled[is_written], first[is_written], rtol=8 * np.finfo(compiled.dtype).eps, atol=0)
    return np.array_equal(compiled[is_written], first[is_written])


def run_both(function, arguments):
    """A twin is compiled in the kernel's place, since Numba stops asking the hook once a kernel has machine code."""
    if function not in twins:
        twins[function] = numba.njit(error_model="numpy")(function)
    name = name_of(function)
    entries = sum(array.size for array in interpreter.arrays_in(arguments))
    if entries > MOST_ENTRIES or compared[name] >= MOST_COMPARISONS:
        return twins[function](*arguments)
    try:
        first, second = (interpreted(function, arguments, filler) for filler in (0, 1))
    except (ArithmeticError, IndexError, TypeError):  # The product runs such a call compiled too.
        return twins[function](*arguments)
    result = twins[function](*arguments)
    compared[name] += 1
    if not all(map(agrees, leaves((result, arguments)), first, second)):
        disagreeing.add(name)
    return result


def all_kernels():
    for package in (mpcsim, mpcalloc):
        for found in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            if not found.name.endswith("__main__"):
                values = vars(importlib.import_module(found.name)).values()
                yield from (value for value in values if isinstance(value, numba.core.dispatcher.Dispatcher))


def solve_problems():
    every_objective.solve_all(words=256)
    every_objective.solve_all(machines=2)
    for family in ("trap", "hubs", "path", "ladder"):
        left, right, capacities = generate(family, 600)
        for shape in ({"machines": None, "words": 128}, {"machines": 2}):
            mpcalloc.allocate((left, right), capacities, exact=True, cluster=inline(**shape))
        scores = np.random.default_rng(0).random(len(left))
        for epsilon in (0, 0.05):
            mpcalloc.allocate((left, right), capacities, weight=scores, epsilon=epsilon, demand=2, cluster=inline(2))
    left, right, capacities = generate("ads", 300)
    for method in ("proportional", "loose", "paper"):
        mpcalloc.allocate((left, right), capacities, method=method, cluster=inline(2))
    mpcalloc.allocate((left, right), capacities, method="compressed", phase_length=2, samples=2, cluster=inline(2))
    for seed in range(12):
        case = oracle.random_case(seed)
        try:
            result = mpcalloc.allocate(case.graph(), cluster=inline(2), **case.keywords())
        except mpcalloc.Infeasible:
            continue
        result.seats()
        assert result.bottlenecks is not None
        result.explain(case.edges[0][0])


def solve_budgets_and_stages():
    day = traffic.generate("adwords", 400)
    amounts = {"weight": day.weight, "use": day.use}
    for shape in ({"machines": None, "words": 400}, {"machines": 2}):
        result = mpcalloc.allocate(
            (day.left, day.right), day.capacities, epsilon=0.2, cluster=inline(**shape), **amounts
        )
    result.plan().serve((day.left, day.right), **amounts)
    ranks = {"cost": day.weight % 3, "objective": "greedy", "lottery": True}
    mpcalloc.allocate((day.left, day.right), 2, cluster=inline(2), **ranks)


def solve_shards(folder):
    left, right, _ = generate("ads", 300)
    frame = pandas.DataFrame({"left": [f"u{u}" for u in left], "right": [f"v{v}" for v in right], "cost": left % 3})
    (folder / "shards").mkdir()
    frame[::2].to_csv(folder / "shards" / "0.csv", index=False)
    frame[1::2].to_csv(folder / "shards" / "1.csv", index=False)
    flags = "--cost", "cost", "--backend", "inline", "--words", 400, "--out", folder / "run"
    assert invoke("mpcalloc", "solve", folder / "shards", *flags).returncode == 0


def use_primitives():
    rng = np.random.default_rng(0)
    source, target = rng.integers(200, size=(2, 150))
    for shape in ({"machines": None, "words": 400}, {"machines": 2, "traffic": True}):
        with inline(**shape).graph(source, target, 200) as g:
            g.vertices.assign(next=lambda v: (v.id * 7 + 1) % 200, label=lambda v: v.id % 9)
            g.vertices.lookup(far=("next", "label"))
            g.vertices.share(by="label", size=1)
            g.vertices.share(by=lambda v: v.label * 10**9, other=1)
            g.vertices.argmin(best=(lambda e: e.random(), lambda e: e.target.id))
            with g.balls(2):
                pass
            g.contract("label")
    star = np.zeros(150, int), np.arange(1, 151)
    with inline(None, words=400).graph(*star, 151) as g, pytest.raises(mpcsim.BallTooLarge), g.balls(4):
        pass


def main():
    warnings.simplefilter("ignore")
    kernels = list(all_kernels())
    for kernel in kernels:
        kernel._compile_for_args = lambda *_, function=kernel.py_func: lambda *given: run_both(function, given)
        kernel._cache = numba.core.caching.NullCache()
    solve_problems()
    solve_budgets_and_stages()
    with tempfile.TemporaryDirectory() as folder:
        solve_shards(Path(folder))
    use_primitives()
    reached = set(compared) | {name_of(kernel.py_func) for kernel in kernels if kernel.signatures}  # as callees
    unreached = {name_of(kernel.py_func) for kernel in kernels} - reached
    print(json.dumps({"compared": len(compared), "disagreeing": sorted(disagreeing), "unreached": sorted(unreached)}))


if __name__ == "__main__":
    main()
