"""The figures that every run's summary has."""

from typing import Any

from mpcalloc.model.options import Options
from mpcalloc.solve.graph import Graph


def summarise(graph: Graph, options: Options, backend: str, proven: bool) -> dict[str, Any]:
    job = graph.job
    bound = int(graph.upper_bound)
    is_fractional = bool(graph.fractional or options.fractional)
    size = float(graph.size) if is_fractional else int(graph.size)
    return {
        "format": 2 if options.general or options.balancing else 1,
        "size": size,
        "upper_bound": bound,
        "ratio": bound / size if size else None if bound else 1.0,
        "epsilon": float(options.epsilon),
        "proven": proven,
        "fractional": is_fractional,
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
    }
