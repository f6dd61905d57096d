"""Hand a problem out to the machines, and bring the answer back."""

import dataclasses
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

import mpcsim
from mpcalloc.machines.answer import list_answer
from mpcalloc.machines.graph import MAX_COUNT, Graph, Totals, build, same_amount
from mpcalloc.machines.sizing import words_needed
from mpcalloc.options import Options
from mpcalloc.problem import Problem
from mpcalloc.readers.files import read_problem
from mpcalloc.readers.flags import Flags
from mpcalloc.results.allocation import Allocation
from mpcalloc.results.answer import Answer

Watch = Callable[[str, int, float, int | None], None]  # (label, round, size, upper bound)


def summarise(graph: Graph, options: Options, backend: str, score_name: str = "") -> dict[str, Any]:
    job, bound = graph.job, int(graph.upper_bound)
    size = float(graph.size) if graph.fractional or options.fractional else int(graph.size)
    return {
        "format": 2 if options.auction or options.balancing else 1,
        "size": size,
        "upper_bound": bound,
        "ratio": bound / size if size else None if bound else 1.0,
        "epsilon": float(options.epsilon),
        "proven": bool(graph.proves(options.epsilon)),
        "fractional": bool(graph.fractional or options.fractional),
        "left": graph.lefts,
        "right": graph.rights,
        "edges": graph.edges,
        "method": options.method,
        "seed": job.seed,
        "backend": backend,
        "machines": job.machines,
        "actors": job.actors,
        "words": job.words,
        "peak_words": job.peak_words,
        "rounds": job.rounds,
        "notes": list(graph.notes),
        "seconds": {"read": 0.0, "start": 0.0, "solve": 0.0, "write": 0.0},
        "warnings": list(graph.warnings),
        **_more(graph, options, score_name),
    }


def _more(graph: Graph, options: Options, score_name: str) -> dict[str, Any]:
    if graph.loads:
        highest, least = graph.loads
        return {
            "objective": "load",
            "max_load": highest,
            "lower_bound": least,
            "ratio": highest / least if least else 1.0,
        }
    if not (options.auction and score_name):
        return {}
    totals, sign = graph.totals or Totals(True, True, True), -1 if score_name == "cost" else 1
    total, bound = (int(sign * each) if totals.whole else sign * each + 0.0 for each in (totals.total, totals.bound))
    return {
        "objective": options.objective,
        "score": score_name,
        "total": total,
        "total_bound": bound,
        "bonus": totals.bonus,
    }


@contextmanager
def distribute(
    graph: Any, capacities: Any = None, *, cluster: mpcsim.Cluster | None = None, seed: int = 0, phase_length: int = 1
) -> Iterator[Graph]:
    """Put an instance, as `allocate` takes it, on the machines of a new job.

    Where the cluster leaves M or S open, it is sized for balls of this `phase_length`.
    """
    options = Options(method="paper", phase_length=phase_length, seed=seed)
    problem = read_problem(graph, Flags(capacities))
    with some_cluster(cluster) as running, handed_out(problem, options, running, None, None) as handed:
        yield handed


def collect(graph: Graph) -> Allocation:
    """Bring the graph's current allocation and certificate to the driver."""
    return Allocation(bring_back(graph))


def bring_back(graph: Graph) -> Answer:
    problem, options, backend = graph.origin
    pairs, cut = list_answer(graph)
    columns, certificate = pairs.collect(), cut.collect()["right"]
    pairs.drop()
    cut.drop()
    if options.fractional:
        columns.setdefault("fraction", np.ones(len(columns["left"])))
    summary = summarise(graph, options, backend, problem.score_name)
    for name, side in (("left", problem.lefts), ("right", problem.rights)):
        summary[name] = side.count if side.complete else summary[name]
    summary["warnings"] += problem.warnings
    chosen = columns["left"], columns["right"], columns.get("fraction")
    answer = Answer(problem, *chosen, certificate, summary, graph.job.audit)
    if "total" in summary:
        prices = (
            graph.by_right.collect("right", "price") if graph.totals else {"right": certificate, "price": np.empty(0)}
        )
        answer.scores, answer.prices = (
            problem.sign * columns.get("weight", np.empty(0)) + 0.0,
            (prices["right"], prices["price"]),
        )
    if graph.loads:
        answer.problem = dataclasses.replace(problem, capacities=graph.loads[0])
    return answer


@contextmanager
def some_cluster(cluster: mpcsim.Cluster | None) -> Iterator[mpcsim.Cluster]:
    if cluster is not None and not isinstance(cluster, mpcsim.Cluster):
        raise mpcsim.InputError(f"`cluster` is an mpcsim.Cluster, not a {type(cluster).__name__}")
    with ExitStack() as stack:
        yield cluster or stack.enter_context(mpcsim.Cluster())


@contextmanager
def handed_out(
    problem: Problem, options: Options, cluster: mpcsim.Cluster, log: str | os.PathLike[str] | None, watch: Watch | None
) -> Iterator[Graph]:
    sides = map(problem.side, ("left", "right"))
    vertices = sum(int(side.present(ends).sum()) if cluster.alpha else side.count for side, ends in sides)
    amounts = {"capacity": _one_if_same(problem.capacities), "demand": _one_if_same(problem.demands)}
    listed = max(np.size(amount) * isinstance(amount, np.ndarray) for amount in amounts.values())
    need = words_needed(options, cluster, len(problem.left), vertices, listed, problem=problem)
    settings = {"algorithm": "allocation", **options.settings()}
    settings |= {name: None if isinstance(amount, np.ndarray) else amount for name, amount in amounts.items()}

    def give(plan: Any, column: str) -> None:
        if isinstance(amount := amounts[column], np.ndarray):
            source = job.load("capacities", **{column: np.minimum(amount, MAX_COUNT).astype(np.int32)})
            plan.fetch(plan.name, source, column, len(amount))
            source.drop()
        else:
            job.compute(same_amount, column, min(amount, MAX_COUNT))

    def make() -> Graph:
        scores = {"cost": problem.scores} if options.auction and problem.scores is not None else {}
        edges = job.load("edges", left=problem.left, right=problem.right, **scores)
        if scores and problem.sign > 0:
            job.compute(_costs_from_weights)
        return build(edges, give, options.auction)

    with cluster.job(n=vertices, need=need, seed=options.seed, log=log, settings=settings) as job, job.pipelined():
        graph = watched(job, watch, make)
        graph.origin = problem, options, cluster.backend
        yield graph


def _costs_from_weights(block: mpcsim.Block) -> None:
    block["edges"]["cost"] *= -1


def _one_if_same(amounts: int | np.ndarray) -> int | np.ndarray:
    if isinstance(amounts, np.ndarray) and (not len(amounts) or amounts.min() == amounts.max()):
        return int(amounts[0]) if len(amounts) else 1
    return amounts


def watched(job: mpcsim.Job, watch: Watch | None, make: Callable[[], Graph]) -> Graph:
    """Make the graph, and tell `watch` of every round from the first on."""
    graph: Graph | None = None
    if watch:
        job.on_round = lambda number, label: watch(
            label, number, *((graph.size, graph.upper_bound) if graph else (0, None))
        )
    graph = make()
    return graph
