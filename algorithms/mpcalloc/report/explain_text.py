"""The answers of `explain`, in sentences."""

import numpy as np

from mpcalloc.report.explain import Alternative, Explainer, Reassignment, Seat

_MOST_SEATS = 20


def describe_options(explainer: Explainer, vertex: int, options: list[Alternative]) -> list[str]:
    problem = explainer.problem
    who = problem.lefts.named(np.array([vertex]))[0]
    received = problem.rights.named(problem.right[(problem.left == vertex) & explainer.chosen]).tolist()
    ending = "." if options else ", and chose nothing else."
    lines = [f"{who} got {', '.join(map(str, received)) or 'nothing'}{ending}"]
    for option in options:
        if option.size_change is None:
            lines.append(f"{option.right} is not possible: its capacity or the rules forbid it.")
        else:
            moves = "; ".join(map(_move, option.moves))
            lines.append(f"With {option.right}, {_effect(option, problem.score_name)}: {moves}.")
    return lines


def describe_seats(explainer: Explainer, seats: list[Seat]) -> list[str]:
    helpful = explainer.most_helpful(seats)
    score_name = explainer.problem.score_name
    lines = [f"With one more seat at {seat.right}, {_effect(seat, score_name)}." for seat in helpful[:_MOST_SEATS]]
    if len(helpful) > _MOST_SEATS:
        lines.append(f"One would help at {len(helpful) - _MOST_SEATS:,} more; --json lists them all.")
    if len(helpful) < len(seats):
        lines.append(f"One more seat {'anywhere else' if helpful else 'anywhere'} would change nothing.")
    return lines


def _effect(change: Alternative | Seat, score_name: str) -> str:
    size = change.size_change
    total = change.total_change
    effects = []
    if size:
        effects.append(f"{abs(size):,} {'more' if size > 0 else 'fewer'} would be placed")
    if total and score_name:
        effects.append(f"the total {score_name} would {'rise' if total > 0 else 'fall'} by {abs(total):,}")
    return " and ".join(effects) or "the result would be just as good"


def _move(move: Reassignment) -> str:
    if move.old is None:
        return f"{move.left} gets {move.new}"
    if move.new is None:
        return f"{move.left} loses {move.old}"
    return f"{move.left} moves from {move.old} to {move.new}"
