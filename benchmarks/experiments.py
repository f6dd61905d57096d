"""Redraw the plots and tables of docs/experiments.md. Usage: python benchmarks/experiments.py [PART...]; ten minutes.

Everything here is counted, not timed, so it runs inline and gives the same figures on any machine.
"""

import math
import re
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

import mpcsim
from measure import DATA, FOUR, instance, main, markdown, or_tools
from mpcalloc import allocate, paper
from mpcalloc.families import Instance

DOCS = Path(__file__).parents[1] / "docs"


def publish(name: str, columns: list[str], rows: list[list[Any]]) -> None:
    """Replace the table that follows the comment with this name."""
    page, text = DOCS / "experiments.md", "".join(f"{line}\n" for line in markdown(columns, rows))
    new, found = re.subn(rf"(<!-- {name} -->\n)(\|.*\n)*", lambda match: match[1] + text, page.read_text("utf-8"))
    assert found == 1
    page.write_text(new, "utf-8")
    print(text, flush=True)


def save(figure: Any, name: str) -> None:
    figure.savefig(DOCS / "images" / f"{name}.png", dpi=90)


def inline(machines: int | None = 2, **options: Any) -> mpcsim.Cluster:
    return mpcsim.Cluster(machines, backend="inline", **options)


def crowded_core(crowd: int, density: int) -> Instance:
    """`trap`, with each client of the crowd seeing `density` servers of the core."""
    core, clients = crowd // 4, np.arange(crowd + crowd // 4)
    seen = np.random.default_rng(0).integers(core, size=crowd * density)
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


def _graph(name: str) -> Any:
    """A band of width w gives each of 2,000 clients its own server and the next w - 1."""
    if name.startswith("band"):
        client, offset = np.divmod(np.arange(2000 * int(name[5:])), int(name[5:]))
        return client, (client + offset) % 2000
    return instance(name, 8000)[:2] if name in FOUR else DATA / name


def _crossing(name: str, alpha: float, length: int, samples: int) -> list[Any]:
    """Rounds are linear in the phases, so two runs of each algorithm give their lines."""

    def line(**options: Any) -> tuple[float, float, dict[str, Any]]:
        counts, options = (2 * length + 1, 4 * length + 1), options | {"fractional": True}
        short, long = (
            allocate(_graph(name), iterations=count, cluster=inline(None, alpha=alpha), **options).summary
            for count in counts
        )
        slope = (long["rounds"] - short["rounds"]) / (2 * length)
        return short["rounds"] - slope * counts[0], slope, long

    start, slope, plain = line(method="proportional")
    row = [name, alpha, plain["words"], length, samples, f"{start:.0f} + {slope:.1f} τ"]
    try:
        later, slower, balls = line(method="compressed", phase_length=length, samples=samples)
    except mpcsim.BudgetExceeded:
        return [*row, "no fit", None, None]
    crossing = math.ceil((later - start) / (slope - slower)) if slower < slope else "none"
    space = balls["machines"] * balls["words"] // balls["edges"]
    return [*row, f"{later:.0f} + {slower:.1f} τ", crossing, space]


def compression() -> None:
    cases = [("band 2", alpha, length, 2) for alpha in (0.8, 0.9) for length in (2, 4, 8)]
    cases += [(f"band {width}", 0.9, length, width) for width in (3, 4, 8) for length in (2, 4)]
    cases += [("band 4", 0.9, 2, 1), ("unit", 0.9, 2, 1)]
    cases += [(name, 0.9, 2, 1) for name in ["out.dbpedia-occupation"] if (DATA / name).exists()]
    with ProcessPoolExecutor() as pool:
        rows = list(pool.map(_crossing, *zip(*cases[::-1], strict=True)))[::-1]  # the longest first
    columns = ["graph", "α", "S", "B", "t", "rounds of Algorithm 1", "of Algorithm 2", "crossing τ", "its M·S / m"]
    publish("compression", columns, rows)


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


def _stages(family: str, method: str) -> Iterator[str]:
    graph = instance(family, 20_000)
    result = allocate(
        graph[:2], graph.capacities, method=method, epsilon=0.25 if method == "paper" else 0.01, cluster=inline()
    )
    stages, ends, optimum = list[str](), dict[str, tuple[int, float]](), or_tools(graph)
    for entry in result.audit.entries():
        if entry["type"] == "round" and not entry["label"].startswith("certificate"):
            stages.append(entry["label"].partition("/")[0])
        elif entry["type"] == "series":
            ends[stages[-1]] = entry["round"], next(iter(entry["values"].values()))
    yield from (f"{100 * size / optimum:.1f}% at round {number:,}" for number, size in ends.values())
    yield from [""] * (3 - len(ends))
    yield f"{result.ratio:.3f}"


def stages() -> None:
    rows = [[family, method, *_stages(family, method)] for family in FOUR for method in ("paper", "auto")]
    publish("stages", ["family", "method", "fractional", "rounded", "boosted or augmented", "proven ratio"], rows)


if __name__ == "__main__":
    main({part.__name__: part for part in (iterations, sampling, stages, compression)})
