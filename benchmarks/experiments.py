"""Redraw the plots and tables of docs/experiments.md. Usage: python benchmarks/experiments.py [PART...]; ten minutes.

Everything here is counted, not timed, so it runs inline and gives the same figures on any machine.
"""

import itertools
import math
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

import measure
import mpcsim
from measure import DATA, DOCS, FOUR, instance, main, markdown, or_tools
from mpcalloc import allocate, paper
from mpcalloc.families import Instance

CRIME = "out.moreno_crime_crime"
OCCUPATION = "out.dbpedia-occupation"
SHORT = {CRIME: "crime", OCCUPATION: "occupation"}


def publish(name: str, columns: list[str], rows: list[list[Any]], file: str = "experiments.md") -> None:
    """Replace the table that follows the comment with this name."""
    lines = list(markdown(columns, rows))
    measure.publish(name, lines, file)
    print(*lines, sep="\n", flush=True)


def save(figure: Any, name: str) -> None:
    figure.savefig(DOCS / "images" / f"{name}.png", dpi=90)


def inline(machines: int | None = 2, **options: Any) -> mpcsim.Cluster:
    return mpcsim.Cluster(machines, backend="inline", **options)


def crowded_core(crowd: int, density: int, seed: int = 0) -> Instance:
    """`trap`, with each client of the crowd seeing `density` servers of the core."""
    core, clients = crowd // 4, np.arange(crowd + crowd // 4)
    seen = np.random.default_rng(seed).integers(core, size=crowd * density)
    left, right = np.append(clients[:crowd].repeat(density), clients), np.append(seen, np.roll(clients, -core))
    return Instance(left, right, np.ones(len(clients), np.int64))


def iterations(step: float = 0.05) -> None:
    def row(crowd: int, density: int) -> list[Any]:
        graph = crowded_core(crowd, density)
        degeneracy = max(
            nx.core_number(nx.Graph(zip(graph.left.tolist(), (~graph.right).tolist(), strict=True))).values()
        )
        with paper.distribute(graph[:2], cluster=inline()) as handed:
            tested = paper.proportional(handed, step)
        weights = [e["values"]["fractional weight"] for e in handed.job.audit.entries() if e["type"] == "series"]
        needed = 1 + int(np.argmax((2 + 10 * step) * np.array(weights) >= or_tools(graph)))
        bracket = degeneracy // 2 + 1, degeneracy
        return [
            2 * len(graph.capacities),
            *bracket,
            needed,
            tested,
            *(paper.iterations_for(end, step) for end in bracket),
        ]

    sweeps = [row(crowd, 16) for crowd in (500, 2000, 8000, 32_000)], [row(4000, 2**power) for power in range(1, 8)]
    figure, plots = plt.subplots(1, 2, figsize=(9, 3.3), sharey=True, layout="constrained")
    for plot, rows, x, name in zip(
        plots, sweeps, (0, 2), ("n, at degeneracy 16", "degeneracy, at n = 10,000"), strict=True
    ):
        columns = np.array(rows).T
        plot.fill_between(
            columns[x], columns[5], columns[6], color="lightgrey", label="the bound τ, over the bracket of λ"
        )
        plot.plot(columns[x], columns[4], "s-", label="the termination test passes")
        plot.plot(columns[x], columns[3], "o-", label="2 + 10ε is reached")
        plot.set(xscale="log", xlabel=name)
        plot.set_xticks(columns[x], [f"{value:,}" for value in columns[x]])
        plot.minorticks_off()
    plots[0].set_ylabel("iterations")
    plots[0].legend()
    save(figure, "iterations")
    columns = ["n", "λ at least", "λ at most", "to reach 2 + 10ε", "to pass the test", "τ at least", "τ at most"]
    publish("iterations", columns, [*sweeps[0], *sweeps[1]])


def _rounds_on_trap(density: int, seed: int, method: str) -> tuple[int, int, float]:
    """Return the iterations that the termination test needs, the rounds of so many, and the ratio that they prove."""
    graph = crowded_core(1000, density, seed)
    with paper.distribute(graph[:2], cluster=inline()) as handed:
        needed = paper.proportional(handed, 0.25)
    sampled = {"phase_length": 2, "samples": 1} if method == "compressed" else {}
    options = {"method": method, "step": 0.25, "iterations": needed, "fractional": True, "seed": seed, **sampled}
    result = allocate(graph[:2], cluster=inline(None, alpha=0.9), **options)
    return needed, result.summary["rounds"] + result.summary["broadcast_rounds"], result.ratio


def arboricity() -> None:
    """Both algorithms on graphs that need their iterations, with broadcast rounds counted."""
    densities = 2, 4, 8, 16
    methods = {"Algorithm 1": "proportional", "Algorithm 2": "compressed"}
    cases = list(itertools.product(densities, range(3), methods.values()))
    found = np.array(list(itertools.starmap(_rounds_on_trap, cases))).reshape(len(densities), -1, len(methods), 3)
    figure, plot = plt.subplots(figsize=(5.5, 3.3), layout="constrained")
    rows: list[list[Any]] = [
        [each, int(needed)] for each, needed in zip(densities, found[..., 0].max((1, 2)), strict=True)
    ]
    for number, name in enumerate(methods):
        rounds = found[:, :, number, 1]
        mean = rounds.mean(1)
        plot.errorbar(
            np.log2(densities), mean, [mean - rounds.min(1), rounds.max(1) - mean], fmt="o-", capsize=3, label=name
        )
        for row, own, ratio in zip(rows, rounds, found[:, :, number, 2].max(1), strict=True):
            row += [f"{own.min():.0f} to {own.max():.0f}", f"{ratio:.3f}"]
    plot.set(xlabel="log₂ of the density, which is about λ", ylabel="rounds + broadcast rounds", ylim=(0, None))
    plot.legend()
    save(figure, "arboricity")
    publish(
        "arboricity", ["density", "τ", "rounds of Algorithm 1", "its ratio", "rounds of Algorithm 2", "its ratio"], rows
    )


def _graph(name: str) -> Any:
    """A band of width w gives each of 2,000 clients its own server and the next w - 1."""
    if name.startswith("band"):
        client, offset = np.divmod(np.arange(2000 * int(name[5:])), int(name[5:]))
        return client, (client + offset) % 2000
    return instance(name, 8000)[:2] if name in FOUR else DATA / name


class Line(NamedTuple):
    """Rounds are linear in the phases, so two runs give them."""

    start: float
    slope: float
    summary: dict[str, Any]

    def __str__(self) -> str:
        return f"{self.start:z.0f} + {self.slope:.1f} τ"


def _line(name: str, alpha: float, length: int, **options: Any) -> Line:
    counts = 2 * length + 1, 4 * length + 1
    short, long = (
        allocate(_graph(name), iterations=count, fractional=True, cluster=inline(None, alpha=alpha), **options).summary
        for count in counts
    )
    slope = (long["rounds"] - short["rounds"]) / (2 * length)
    return Line(short["rounds"] - slope * counts[0], slope, long)


def _both_lines(name: str, alpha: float, length: int, samples: int) -> tuple[Line, Line | None]:
    """The sampled phases of the real graphs are those that Algorithm 2 chooses itself."""
    plain = _line(name, alpha, length, method="proportional")
    given = {} if name in SHORT and samples == 1 else {"phase_length": length, "samples": samples}
    try:
        balls = _line(name, alpha, length, method="compressed", **given)
        assert all(note.startswith(f"B = {length}") for note in balls.summary["notes"] if "B =" in note)
        return plain, balls
    except mpcsim.BudgetExceeded:
        return plain, None


def compression() -> None:
    drawn = [("band 2", 0.9, 4, 2), (CRIME, 1.2, 2, 25), (OCCUPATION, 0.9, 2, 1)]
    cases = [("band 2", 0.8, 2, 2), ("band 2", 0.9, 2, 2), drawn[0], ("band 2", 0.9, 8, 2)]
    cases += [(f"band {width}", 0.9, length, width) for width in (4, 8) for length in (2, 4)]
    cases += [("band 4", 0.9, 2, 1), drawn[1], (CRIME, 0.9, 2, 1), drawn[2]]
    with ProcessPoolExecutor() as pool:
        lines = dict(zip(cases[::-1], pool.map(_both_lines, *zip(*cases[::-1], strict=True)), strict=True))
    rows = []
    for name, alpha, length, samples in cases:
        plain, balls = lines[name, alpha, length, samples]
        rows.append([SHORT.get(name, name), alpha, plain.summary["words"], length, samples, str(plain)])
        if balls is None:
            rows[-1] += ["no fit", None, None]
            continue
        saving = plain.slope - balls.slope
        crossing = math.ceil((balls.start - plain.start) / saving) if saving > 0 else "none"
        rows[-1] += [str(balls), crossing, balls.summary["machines"] * balls.summary["words"] // balls.summary["edges"]]
    columns = ["graph", "α", "S", "B", "t", "rounds of Algorithm 1", "of Algorithm 2", "crossing τ", "its M·S / m"]
    publish("compression", columns, rows)
    figure, plots = plt.subplots(1, 3, figsize=(10, 3.3), layout="constrained")
    for plot, case in zip(plots, drawn, strict=True):
        iterations = np.array([2 * case[2] + 1, 4 * case[2] + 1, 400])
        for number, line in enumerate(filter(None, lines[case]), 1):
            rounds = line.start + line.slope * iterations
            (measured,) = plot.plot(iterations[:2], rounds[:2], "o-", label=f"Algorithm {number}, measured")
            plot.plot(iterations[1:], rounds[1:], ":", color=measured.get_color(), label="extrapolated")
        plot.set(
            xlabel="iterations τ", title="{}: α = {}, B = {}, t = {}".format(SHORT.get(case[0], case[0]), *case[1:])
        )
    plots[0].set_ylabel("rounds")
    plots[0].legend()
    save(figure, "compression")


def crossing(alpha: float = 1.5, step: float = 0.02) -> None:
    """Fit the rounds of a sampled phase to log B, and solve for the B from which it beats B iterations."""
    lengths = [2, 4, 8, 16, 32, 63]
    plain = _line(CRIME, alpha, 2, method="proportional").slope
    options = {"method": "compressed", "samples": 1, "step": step}
    costs = [length * _line(CRIME, alpha, length, phase_length=length, **options).slope for length in lengths]
    per_doubling, fixed = np.polyfit(np.log2(lengths), costs, 1)
    least = next(b for b in itertools.count(2) if fixed + per_doubling * math.log2(b) < plain * b)
    rows = [
        ["a sampled phase", *map(round, costs)],
        ["B iterations of Algorithm 1", *(round(plain * b) for b in lengths)],
    ]
    publish("phase", ["rounds of", *(f"B = {length}" for length in lengths)], rows)
    rows = []
    for epsilon in (0.25, 0.1, 0.02, 0.01):
        digits = epsilon * least**2 / 6 / math.log(10)  # the paper's B is the root of 6 min(α ln n, ln λ) / ε
        rows.append(
            [str(epsilon), f"{fixed:.0f} + {per_doubling:.1f} log₂ B", least, f"{digits:.1f}", f"{digits / 0.9:.1f}"]
        )
    publish("crossing", ["ε", "rounds of a phase", "least B", "log₁₀ λ", "log₁₀ n, at α = 0.9"], rows)


def _estimates(family: str, samples: int | None) -> list[Any]:
    graph, errors = instance(family, 3000), list[float]()

    def observe(table: mpcsim.Table, _: int) -> None:
        rows = table.collect()
        by_left, reader, read = rows["reader"] % 2 == 1, rows["reader"] // 2, rows["read"] // 2
        beta = np.zeros(len(graph.capacities))
        beta[reader[~by_left]] = 1.25 ** rows["level"][~by_left]
        guess = np.bincount(reader[by_left], rows["weight"][by_left] * beta[read[by_left]])
        load = np.bincount(reader[~by_left], rows["weight"][~by_left] / guess[read[~by_left]])
        true = np.bincount(graph.right, 1 / np.bincount(graph.left, beta[graph.right])[graph.left])
        errors.append(float(np.mean(abs(load[true > 0] / true[true > 0] - 1))))

    with paper.distribute(graph[:2], graph.capacities, cluster=inline(words=10**7)) as handed:
        paper.compressed(handed, 0.25, iterations=24, phase_length=1, samples=samples, observe=observe)
    return [family, samples or "all", 100 * float(np.mean(errors or [0])), 100 * handed.size / or_tools(graph)]


def sampling() -> None:
    sizes, (figure, plots) = (1, 2, 4, 8, 16), plt.subplots(1, 2, figsize=(9, 3.3), layout="constrained")
    rows = {family: [_estimates(family, samples) for samples in (*sizes, None)] for family in FOUR}
    columns = ["family", "t", "mean error of a load, %", "final weight, % of the optimum"]
    for plot, column in zip(plots, (2, 3), strict=True):
        for family, own in rows.items():
            plot.plot([str(row[1]) for row in own], [row[column] for row in own], "o-", label=family)
        plot.set(xlabel="t", ylabel=columns[column])
    plots[0].legend()
    save(figure, "sampling")
    wide = [[family, *(f"{row[2]:.1f}% / {row[3]:.1f}%" for row in own)] for family, own in rows.items()]
    publish("sampling", ["error / weight", *(f"t = {size}" for size in sizes), "exact sums"], wide)


def _progress(graph: Any, capacities: Any, method: str) -> tuple[np.ndarray, np.ndarray]:
    """The rounds at which an integral size or a bound was logged, and the ratio then proven."""
    result = allocate(graph, capacities, method=method, cluster=inline())
    points = [e for e in result.audit.entries() if e["type"] == "series" and e["values"].get("size")]
    rounds = [*(point["round"] for point in points), result.summary["rounds"]]
    ratios = [*(point["values"]["upper bound"] / point["values"]["size"] for point in points), result.ratio]
    return np.array(rounds), np.array(ratios)


def chain() -> None:
    cases = {"fb-forum": (DATA / "fb-forum.edges", 2), "crime": (DATA / CRIME, 1), "occupation": (DATA / OCCUPATION, 5)}
    cases |= {family: (made[:2], made.capacities) for family in ("unit", "geo") for made in [instance(family, 100_000)]}
    figure, plots = plt.subplots(1, len(cases), figsize=(11, 3), sharex=True, sharey=True, layout="constrained")
    rows = []
    for plot, (name, case) in zip(plots, cases.items(), strict=True):
        rows.append([name])
        for method in ("paper", "auto"):
            rounds, ratios = _progress(*case, method)
            plot.step(rounds, np.maximum(ratios - 1, 1e-3), where="post", label=method)
            rows[-1] += [f"{ratios[-1]:.4f}", int(rounds[-1])]
        plot.axhline(0.01, color="grey", linestyle=":")
        plot.set(yscale="log", xlabel="rounds", title=name)
    plots[0].set_ylabel("proven ratio − 1, down to 0.001")
    plots[0].legend()
    save(figure, "chain")
    publish("chain", ["graph", "`paper` proves", "in rounds", "`auto` proves", "in rounds"], rows)


if __name__ == "__main__":
    main({part.__name__: part for part in (iterations, arboricity, chain, compression, crossing, sampling)})
