"""Say why a left vertex got nothing, by naming what stands in the way of each of its choices."""

import numpy as np

from mpcalloc.model.limits import Scope
from mpcalloc.model.problem import Problem
from mpcalloc.model.solution import Solution
from mpcalloc.read import ids
from mpcalloc.read.description import listed
from mpcalloc.read.names import part_names
from mpcalloc.report.bottlenecks import BottleneckGroups

_MOST_CHOICES = 20  # of one vertex that are looked at, the best first
_LONGEST_ID = 40
_CLOSED = "closed, since too few would take part"
_FORBIDDEN = "forbidden"
_NO_DEMAND = "not wanted, since the demand or the supply is 0"


def reasons(solution: Solution, groups: BottleneckGroups, lefts: np.ndarray) -> list[str]:
    problem = solution.problem
    edges = _best_edges(problem, lefts)
    obstacles = _obstacles(solution, edges)
    names = [name[:_LONGEST_ID] for name in ids.text_at(problem.rights, problem.right[edges]).to_pylist()]
    by_left: dict[int, dict[str, dict[str, None]]] = {left: {} for left in lefts.tolist()}
    for left, name, obstacle in zip(problem.left[edges].tolist(), names, obstacles, strict=True):
        by_left[left].setdefault(obstacle, {})[name] = None
    group_of = np.full(problem.lefts.count, -1)
    group_of[groups.left_members] = np.repeat(np.arange(len(groups.lefts)), groups.lefts)
    sentences = []
    for left, by_obstacle in by_left.items():
        clauses = [f"{listed(list(own))} {'is' if len(own) == 1 else 'are'} {why}" for why, own in by_obstacle.items()]
        if not clauses:
            clauses = [f"has no {solution.summary.nouns[1]} to choose from"]
        elif (group := group_of[left]) >= 0:
            clauses.append(
                f"in bottleneck {group + 1}, {groups.demand[group]:,} places are wanted of {groups.capacity[group]:,}"
            )
        sentences.append("; ".join(clauses))
    return sentences


def _best_edges(problem: Problem, lefts: np.ndarray) -> np.ndarray:
    is_asked = np.zeros(problem.lefts.count, bool)
    is_asked[lefts] = True
    edges = np.flatnonzero(is_asked[problem.left])
    costs = np.zeros(len(edges)) if problem.scores is None else -problem.sign * problem.scores[edges]
    edges = edges[np.lexsort([costs, problem.left[edges]])]
    turn = np.arange(len(edges)) - np.searchsorted(problem.left[edges], problem.left[edges])
    return np.asarray(edges[turn < _MOST_CHOICES])


def _obstacles(solution: Solution, edges: np.ndarray) -> list[str]:
    """Return a phrase for each edge. Of several obstacles, the later ones here are named."""
    problem = solution.problem
    summary = solution.summary
    has_room = "free, but would not improve the total" if summary.is_optimal else "free, but not needed within the gap"
    phrases = np.full(len(edges), has_room, object)
    if not problem.has_rules:
        is_full = solution.loads() >= problem.capacities * (1 - 1e-9)
        phrases[is_full[problem.right[edges]]] = "full"
    else:
        _name_binding_limits(solution, edges, phrases)
    phrases[(problem.demands * (problem.clients > 0) == 0)[problem.left[edges]]] = _NO_DEMAND
    phrases[np.isin(edges, problem.forbidden)] = _FORBIDDEN
    return list(phrases.tolist())


def _name_binding_limits(solution: Solution, edges: np.ndarray, phrases: np.ndarray) -> None:
    problem = solution.problem
    units = solution.units_among(problem)
    limits = [limit for limit in problem.limits if limit.side == "right"]
    for limit in sorted(limits, key=lambda each: each.scope is Scope.VERTEX):
        partition = problem.partition(limit)
        loads = partition.loads_with(units)
        part = partition.of_edge[edges]
        needed = 1 if partition.uses is None else partition.uses[edges]
        blocked = np.flatnonzero((part >= 0) & (np.append(partition.most - loads, 0)[part] < needed).astype(bool))
        owners, labels = (names.to_pylist() for names in part_names(problem, partition, part[blocked]))
        for place, owner, label in zip(blocked.tolist(), owners, labels, strict=True):
            phrases[place] = limit.rule.when_full.format(own=repr(owner), label=repr(label))
        if limit.closable:
            phrases[(loads < partition.least)[part]] = _CLOSED
