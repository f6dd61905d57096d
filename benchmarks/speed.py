"""`allocate` beside the max-flow solvers. Usage: python benchmarks/speed.py [PART...]; all parts take half an hour."""

import os
import statistics
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

import measure
import mpcsim
from baseline import baseline
from measure import DATA, FOUR, Gauge, instance, ours, python, table, timed, warm
from mpcalloc.families import Instance
from mpcalloc.read.files import read_problem
from mpcalloc.read.flags import Flags

COLUMNS = (
    *("Instance", "OR-Tools, s", "Dinic, s", "Hopcroft-Karp, s"),
    *("Speed-up to 1%", "True gap, %", "Speed-up, exact"),
)
REAL = {"out.dbpedia-occupation": 5, "ChSe-Decagon_monopharmacy.csv.gz": 1, "bayer10.mtx": 1, "fb-forum.edges": 2}


def compare(name: str, graph: Instance, cluster: mpcsim.Cluster) -> list[Any]:
    peer, optimum = timed(measure.or_tools, graph)
    others = [measure.dinic, *([measure.hopcroft_karp] if graph.capacities.max() == 1 else [])]
    runs = [timed(other, graph) for other in others if "shuffled" not in name]  # SciPy sorts the edges into a matrix
    times, sizes = [seconds for seconds, _ in runs], [size for _, size in runs]
    near, result = timed(ours, graph, cluster, epsilon=0.01, repeats=3)
    exact, best = timed(ours, graph, cluster, exact=True)
    assert {optimum} == {*sizes, best.size, best.upper_bound} and result.size <= optimum <= result.upper_bound
    assert not result.summary["notes"], "nothing may be gathered on one machine"
    true_gap = 100 * (optimum / result.size - 1)
    return [name, peer, *(*times, None, None)[:2], peer / near, true_gap, peer / exact]


def families(edges: int) -> None:
    rows = []
    with mpcsim.Cluster(machines=2) as cluster:
        warm(cluster)

        def each() -> Iterator[list[Any]]:
            for family in FOUR:
                for shuffled in (False, True):
                    rows.append(compare(family + ", shuffled" * shuffled, instance(family, edges, shuffled), cluster))
                    yield rows[-1]
            near, exact = (statistics.geometric_mean(row[column] for row in rows) for column in (4, 6))
            yield ["geometric mean", None, None, None, near, None, exact]

        table(f"Max-flow solvers, {edges:,} edges", COLUMNS, each())


def fastest() -> None:
    """Compare with `baseline.py`. The two solvers take turns, and each time is the median of three."""

    def turns(graph: Instance, peer: Any, *epsilons: float) -> list[float]:
        seconds = []
        for _ in range(3):
            theirs, optimum = timed(peer, graph)
            runs = [timed(ours, graph, cluster, epsilon=epsilon) for epsilon in epsilons]
            assert all(result.proven and result.size <= optimum <= result.upper_bound for _, result in runs)
            seconds.append([theirs, *(own for own, _ in runs)])
        return np.median(seconds, axis=0).tolist()

    def row(family: str) -> list[Any]:
        theirs, near, exact = turns(instance(family, 10**7), baseline, 0.01, 0)
        return [family, theirs, near, exact, theirs / near, theirs / exact]

    with mpcsim.Cluster(machines=2) as cluster:
        warm(cluster)
        baseline(instance("ads", 1000))
        rows = [row(family) for family in FOUR]
    means = [statistics.geometric_mean(each[column] for each in rows) for column in (4, 5)]
    columns = ["Instance", "Peer, s", "Ours to 1%, s", "Ours exact, s", "Speed-up to 1%", "Speed-up, exact"]
    table("Ten million edges without scores", columns, [*rows, ["geometric mean", None, None, None, *means]])


def others() -> None:
    """Time the real files, where present, and graphs that the method was not tuned on."""

    def distinct(left: np.ndarray, right: np.ndarray, capacities: Any) -> Instance:
        left, right = np.divmod(np.unique(left.astype(np.int64) << 32 | right), 2**32)
        return Instance(left.astype(np.int32), right.astype(np.int32), np.full(right.max() + 1, capacities))

    def popular(vertices: int) -> np.ndarray:
        weight = np.arange(1, vertices + 1) ** -0.8
        return rng.permutation(vertices)[rng.choice(vertices, 10**6, p=weight / weight.sum())]

    rng, graphs = np.random.default_rng(0), {}
    for name in (name for name in REAL if (DATA / name).exists()):
        problem = read_problem(DATA / name, Flags())
        graphs[name] = distinct(problem.left, problem.right, REAL[name])
    graphs["power law"] = distinct(popular(250_000), popular(250_000), 1)
    graphs["two choices"] = distinct(np.arange(10**6) // 2, rng.integers(10**6 // 6, size=10**6), 3)
    graphs["dense triangle"] = distinct(*np.tril_indices(1400), 1)
    with mpcsim.Cluster(machines=2) as cluster:
        warm(cluster)
        table("Other graphs", COLUMNS, (compare(name, graph, cluster) for name, graph in graphs.items()))


def long_paths() -> None:
    rows = []
    with mpcsim.Cluster(machines=2) as cluster:
        warm(cluster)
        for family, edges in (("path", 200_000), ("ladder", 100_000)):
            graph = instance(family, edges)
            (seconds, result), (peer, optimum) = (
                timed(ours, graph, cluster, exact=True, repeats=3),
                timed(measure.or_tools, graph),
            )
            assert result.size == result.upper_bound == optimum
            rows.append([f"{family}, {edges:,} edges", peer, seconds, peer / seconds, result.summary["rounds"]])
    table("Long paths, exact", ["Instance", "OR-Tools, s", "Ours, s", "Speed-up", "Rounds"], rows)


def memory() -> None:
    def row(family: str, edges: int, shuffled: bool) -> list[Any]:
        graph = instance(family, edges, shuffled)
        with mpcsim.Cluster(machines=2) as cluster:
            warm(cluster)
            with Gauge() as gauge:
                ours(graph, cluster)
        return [f"{family}, {edges:,} edges" + ", shuffled" * shuffled, gauge.peak / len(graph.left)]

    cases = [(family, 10**7, True) for family in FOUR] + [("ads", 10**7, False), ("ads", 10**8, False)]
    table("Memory, at 1%", ["Instance", "Peak bytes an edge"], (row(*case) for case in cases))


def actors() -> None:
    def row(family: str) -> list[Any]:
        graph = instance(family, 10**7)
        turns = [[timed(ours, graph, cluster)[0] for cluster in (one, two)] for _ in range(3)]
        slow, fast = np.median(turns, axis=0).tolist()
        return [family, slow / fast]

    with mpcsim.Cluster(machines=2, actors=1) as one, mpcsim.Cluster(machines=2) as two:
        warm(one)
        warm(two)
        rows = [row(family) for family in FOUR]
    rows.append(["geometric mean", statistics.geometric_mean(row[1] for row in rows)])
    table("Two machines, at 10,000,000 edges", ["Instance", "Speed-up from the second actor"], rows)


FILL_CACHE = """
import mpcalloc, mpcalloc.families
left, right, capacities = mpcalloc.families.generate("ads", 90_000)
mpcalloc.allocate((left, right), capacities, cost=right % 7)
"""
BARE_RAY = """
import pathlib, tempfile
from mpcsim.backends.ray_start import guard
with tempfile.TemporaryDirectory() as scratch, guard(pathlib.Path(scratch), lean=False):
    import ray
    ray.init(include_dashboard=False)
    ray.shutdown()
"""
START = "import mpcsim\nwith mpcsim.Cluster(machines=2) as cluster: cluster.start()"


def commands() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        tiny, folder = Path(__file__).parents[1] / "examples", Path(scratch)
        python("-m", "mpcalloc", "generate", "ads", "--edges", 10**7, "--out", folder)

        def solve(source: Path, *flags: str) -> list[Any]:
            files = source / "edges.csv", "--capacities", source / "capacities.csv"
            return ["-m", "mpcalloc", "solve", *files, "--out", folder / "run", "--overwrite", *flags]

        cases = {
            "a bare start and stop of Ray": ["-c", BARE_RAY],
            "start and stop of a Cluster, with its actors": ["-c", START],
            "a tiny file, on Ray": solve(tiny, "--backend", "ray"),
            "ads at 10,000,000 edges, from CSV": solve(folder),
            "--help": ["-m", "mpcalloc", "--help"],
        }
        runs = [[timed(python, *case)[0] for case in cases.values()] for _ in range(4)]
    seconds = np.median(runs[1:], axis=0).tolist()
    rows = [[name, each, each / seconds[0]] for name, each in zip(cases, seconds, strict=True)]
    table("Whole commands", ["Command", "Seconds", "Multiple of bare Ray"], rows)


def first_run() -> None:
    def both(backend: str) -> list[float]:
        with tempfile.TemporaryDirectory() as scratch, mock.patch.dict(os.environ, NUMBA_CACHE_DIR=scratch):
            python("-m", "mpcalloc", "generate", "unit", "--edges", 10**6, "--out", scratch)
            solve = "solve", Path(scratch) / "edges.csv", "--out", Path(scratch) / "run", "--overwrite"
            return [timed(python, "-m", "mpcalloc", *solve, "--backend", backend)[0] for _ in range(2)]

    times = {backend: np.median([both(backend) for _ in range(3)], axis=0).tolist() for backend in ("ray", "inline")}
    rows = [[backend, cold, cached, cold - cached] for backend, (cold, cached) in times.items()]
    table("A first run, of a million edges", ["Backend", "First run, s", "Second run, s", "Compiling, s"], rows)


def first_answer() -> None:
    examples = Path(__file__).parents[1] / "examples"

    def solve(cache: str) -> float:
        with tempfile.TemporaryDirectory() as out, mock.patch.dict(os.environ, NUMBA_CACHE_DIR=cache):
            files = examples / "choices.csv", "--capacities", examples / "capacities.csv"
            return timed(python, "-m", "mpcalloc", "solve", *files, "--out", out)[0]

    def all_three(full: str) -> list[float]:
        with tempfile.TemporaryDirectory() as empty:
            return [timed(python, "-c", "import numpy, numba, pyarrow")[0], solve(full), solve(empty)]

    with tempfile.TemporaryDirectory() as full, mock.patch.dict(os.environ, NUMBA_CACHE_DIR=full):
        python("-c", FILL_CACHE)
        imports, cached, cold = np.median([all_three(full) for _ in range(7)], axis=0).tolist()
    columns = ["Importing NumPy, Numba and PyArrow, s", "With a full cache, s", "With an empty cache, s"]
    table("A first answer", columns, [[imports, cached, cold]])


def reading() -> None:
    def bare(path: Path) -> list[Any]:
        return [column.dictionary_encode() for column in pyarrow.csv.read_csv(path).columns]

    def row(family: str, path: Path) -> list[Any]:
        graph = instance(family, 10**7, shuffled=True)
        names = {"client": graph.left, "server": graph.right}
        columns = {
            name: pc.binary_join_element_wise(name, pa.array(ids).cast(pa.string()), "-") for name, ids in names.items()
        }
        pyarrow.csv.write_csv(pa.table(columns), path, pyarrow.csv.WriteOptions(quoting_style="none"))
        peer, own = timed(bare, path, repeats=3)[0], timed(read_problem, path, Flags(), repeats=3)[0]
        return [family, peer, own, peer / own]

    with tempfile.TemporaryDirectory() as scratch:
        rows = (row(family, Path(scratch) / "edges.csv") for family in ("ads", "unit"))
        table("Reading 10,000,000 edges with text ids", ["Instance", "PyArrow, s", "Ours, s", "Speed-up"], rows)


if __name__ == "__main__":
    sizes = {"million": lambda: families(10**6), "ten-million": lambda: families(10**7)}
    parts = fastest, others, long_paths, memory, actors, commands, first_run, first_answer, reading
    measure.main(sizes | {part.__name__: part for part in parts})
