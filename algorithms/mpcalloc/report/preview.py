"""What `mpcalloc inspect` shows: how an input was read, its size, and its first edges."""

from dataclasses import asdict

import numpy as np

from mpcalloc.model.problem import Problem
from mpcalloc.model.vertices import SIDES
from mpcalloc.read.description import some

_FIRST_EDGES = 10
_FIRST_CHOICES = 5


def _columns(problem: Problem) -> list[str]:
    return [*SIDES] if problem.scores is None else [*SIDES, problem.score_name]


def _first_edges(problem: Problem) -> list[tuple[str | float, ...]]:
    ends = (map(str, side.named(numbers[:_FIRST_EDGES])) for side, numbers in map(problem.side, SIDES))
    scores = [] if problem.scores is None else [problem.scores[:_FIRST_EDGES].tolist()]
    return list(zip(*ends, *scores, strict=True))


def _first_choices(problem: Problem) -> list[str]:
    """Return a sentence about the edges of the first left vertex, from the best to the worst."""
    if not len(problem.left):
        return []
    edges = np.flatnonzero(problem.left == problem.left[0])
    if problem.scores is not None:
        edges = edges[np.argsort(-problem.sign * problem.scores[edges], kind="stable")]
    names = [repr(str(name)[:60]) for name in problem.rights.named(problem.right[edges[:_FIRST_CHOICES]])]
    more = f", and {len(edges) - len(names):,} more" if len(edges) > len(names) else ""
    who = repr(str(problem.lefts.named(problem.left[:1])[0])[:60])
    if problem.scores is None:
        return [f"For example, {who} can go to {' or '.join(names)}{more}."]
    scores = problem.scores[edges[: len(names)]]
    scored = (f"{name} ({problem.score_name} {score:g})" for name, score in zip(names, scores, strict=True))
    return [f"For example, {who} prefers {', then '.join(scored)}{more}."]


def _total_capacity(problem: Problem) -> int:
    return sum(problem.capacities[problem.rights.present(problem.right)].tolist())


def as_json(problem: Problem) -> dict[str, object]:
    return {
        "reading": None if problem.reading is None else asdict(problem.reading),
        "notes": problem.notes,
        "warnings": problem.warnings,
        "left": problem.vertex_count("left"),
        "right": problem.vertex_count("right"),
        "edges": len(problem.distinct().left),
        "capacity": _total_capacity(problem),
        "columns": _columns(problem),
        "first_edges": _first_edges(problem),
    }


def as_text(problem: Problem) -> list[str]:
    reading = problem.reading
    clients = some(problem.vertex_count("left"), reading.left_noun if reading else "client")
    servers = some(problem.vertex_count("right"), reading.right_noun if reading else "server")
    edges = some(len(problem.distinct().left), "edge")
    rows = [_columns(problem)]
    rows += [[f"{cell:g}" if isinstance(cell, float) else cell[:60] for cell in row] for row in _first_edges(problem)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        *([reading.sentence] if reading else []),
        *(["", *problem.grid, ""] if problem.grid else []),
        *_first_choices(problem),
        *problem.notes,
        f"{clients}, {servers} with room for {_total_capacity(problem):,}, and {edges}. The first are:",
        *("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows),
        *(f"WARNING: {warning}" for warning in problem.warnings),
    ]
