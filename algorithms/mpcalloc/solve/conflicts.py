"""Why rules cannot hold together: a witness as in Hall's theorem, shrunk until no member can go.

A member is a right vertex with its minimum, a group with its capacity, or a left vertex with its required pairs. The
capacities, demands, clashes, kinds and forbidden pairs always count. The machines prove that there is a conflict; this
runs on the driver afterward, to put it in words.
"""

from typing import NamedTuple

import numpy as np

from mpcalloc.errors import Infeasible
from mpcalloc.model.limits import Flow, Limits
from mpcalloc.model.problem import Problem, Side
from mpcalloc.report.csv_text import ids_as_text

_MOST_WORK = 3 * 10**7  # arcs, summed over the flows that shrink a witness: about ten seconds
_LEAST_WORK = 3000  # arcs that a flow costs, however small
_NAMED = 6  # ids in a sentence


class Members(NamedTuple):
    """Masks."""

    right: np.ndarray
    group: np.ndarray
    left: np.ndarray


def find_conflict(problem: Problem) -> Infeasible:
    finder = _Finder(problem)
    return finder.among_required() or finder.among_minimums()


def _names(side: Side, vertices: np.ndarray) -> list[str]:
    return list(ids_as_text(side, vertices).to_pylist())


def _listed(names: list[str]) -> str:
    shown = [repr(name) for name in names[:_NAMED]]
    if len(names) > _NAMED:
        shown.append(f"{len(names) - _NAMED:,} more")
    return shown[0] if len(shown) == 1 else f"{', '.join(shown[:-1])} and {shown[-1]}"


class _Finder:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.rules = problem.ruled()
        self.limits = Limits.of(problem, self.rules)
        self.flow = Flow.of(self.limits)
        self.work = 0

    def among_required(self) -> Infeasible | None:
        """Required pairs that are too many for one limit."""
        problem = self.problem
        for rule, limit in self.limits._asdict().items():
            for node in np.flatnonzero(limit.counts(self.rules.required) > limit.most)[:1].tolist():
                edges = np.flatnonzero(self.rules.required & (limit.of_edge == node))
                lefts, counts = np.unique(problem.left[edges], return_counts=True)
                order = np.argsort(-counts, kind="stable")
                enough = order[: np.searchsorted(np.cumsum(counts[order]), limit.most[node], side="right") + 1]
                names = _names(problem.lefts, lefts[enough])
                own, what = self._describe(rule, edges[0])
                text = f"{counts[enough].sum():,} pairs of {_listed(names)} are required {what} {limit.most[node]:,}"
                return Infeasible(f"the rules cannot hold together: {text}", [*(("left", n) for n in names), *own])
        return None

    def _describe(self, rule: str, edge: int) -> tuple[list[tuple[str, str]], str]:
        """The limit of this rule that an edge counts toward: its further members, and its name."""
        rules = self.rules
        left = self.problem.left[edge]
        right = self.problem.right[edge : edge + 1]
        name = _names(self.problem.rights, right)[0]
        if rule == "left":
            return [], "in all, and its demand is"
        if rule == "period":
            return [], f"in the period {rules.periods.names[rules.periods.of[right[0]]]!r}, where it may have"
        if rule == "kind":
            return [
                ("right", name)
            ], f"at {name!r}, whose limit for the kind {rules.kinds.names[rules.kinds.of[left]]!r} is"
        if rule == "right":
            return [("right", name)], f"at {name!r}, whose capacity is"
        group = rules.groups.names[rules.groups.of[right[0]]]
        return [("group", group)], f"in the group {group!r}, whose capacity is"

    def among_minimums(self) -> Infeasible:
        has_required = self.limits.left.counts(self.rules.required) > 0
        members = self._core(Members(self.rules.minimums > 0, np.ones(len(self.limits.group.most), bool), has_required))
        if members is None:
            raise AssertionError("internal error: the machines found a conflict that a flow does not")
        for side in ("left", "group", "right"):
            members = self._shrunk(members, side)
        rights = _names(self.problem.rights, np.flatnonzero(members.right))
        groups = [self.rules.groups.names[group] for group in np.flatnonzero(members.group)]
        lefts = _names(self.problem.lefts, np.flatnonzero(members.left))
        rows = [
            (side, name) for side, names in zip(Members._fields, (rights, groups, lefts), strict=True) for name in names
        ]
        return Infeasible(f"the rules cannot hold together: {self._sentence(members, rights, groups, lefts)}", rows)

    def _shrunk(self, members: Members, side: str) -> Members:
        """Try to do without some of a side: many at once, and at last each alone."""
        count = int(getattr(members, side).sum())
        while count:
            candidates = np.flatnonzero(getattr(members, side))
            for start in range(0, len(candidates), count):
                fewer = getattr(members, side).copy()
                fewer[candidates[start : start + count]] = False
                if self.work < _MOST_WORK and (fewer != getattr(members, side)).any():
                    members = self._core(members._replace(**{side: fewer})) or members
            count //= 2
        return members

    def _fill(self, members: Members) -> tuple[int, np.ndarray]:
        """By a maximum flow: how many minimum places stay empty, and the nodes that could pass one on to them."""
        from scipy.sparse import csgraph, csr_array

        flow = self.flow
        required = self.rules.required & members.left[self.problem.left]
        limits = self.limits.after(required)
        is_open = members.right[self.problem.right] & ~required & ~self.rules.forbidden
        room = np.concatenate([*(limit.most for limit in limits), is_open])
        room[flow.rights] = limits.right.least * members.right
        room[flow.groups] = np.where(members.group, limits.group.most, len(is_open))
        arcs = np.flatnonzero(room > 0)
        shape = flow.sink + 1, flow.sink + 1
        network = csr_array((room[arcs].astype(np.int32), (flow.tail[arcs], flow.head[arcs])), shape=shape)
        result = csgraph.maximum_flow(network, flow.source, flow.sink)
        self.work += len(room) + _LEAST_WORK
        passed = result.flow[flow.tail[flow.rights], flow.head[flow.rights]]
        short = np.flatnonzero(passed < room[flow.rights])
        if not len(short):
            return 0, short
        residual = ((network - result.flow) > 0).T.tocsr()
        residual.data[residual.indices == flow.sink] = False  # a place at another vertex helps none of these
        residual.eliminate_zeros()
        reach = csgraph.breadth_first_order(residual, flow.rights.start + short[0], return_predecessors=False)
        return int(room[flow.rights].sum() - result.flow_value), reach

    def _core(self, members: Members) -> Members | None:
        """Those of the members that one short vertex competes with; None if all minimums can be met."""
        shortfall, reach = self._fill(members)
        if not shortfall:
            return None
        reached = np.zeros(self.flow.sink + 1, bool)
        reached[reach] = True
        rivals = reached[self.flow.rights].copy()
        rivals[self.limits.kind.parent[reached[self.flow.starts[2] : self.flow.starts[3]]]] = True
        rivals[self.problem.right[reached[self.flow.head[self.flow.edges]]]] = True
        return members._replace(right=members.right & rivals)

    def _sentence(self, members: Members, rights: list[str], groups: list[str], lefts: list[str]) -> str:
        problem = self.problem
        need = sum(self.rules.minimums[members.right].tolist())
        can = need - self._fill(members)[0]
        edges = members.right[problem.right]
        choosers = len(np.unique(problem.left[edges]))
        one = len(rights) == 1
        opening = f"{_listed(rights)} need{'s' if one else ''} at least {need:,}{'' if one else ' together'}"
        if can == choosers:
            them = "it" if one else "either" if len(rights) == 2 else "any of them"
            return f"{opening}, and {f'only {can:,}' if can else 'nobody'} chose {them}"
        capacities = [f"{capacity:,}" for capacity in self.limits.group.most[members.group][:_NAMED]]
        causes = {
            f"the capacity of the group {_listed(groups or [''])} ({', '.join(capacities)})": bool(groups),
            f"the required pairs of {_listed(lefts or [''])}": bool(lefts),
            "the forbidden pairs": self.rules.forbidden[edges].any(),
            "the clashes": (self.limits.period.counts(edges) > 1).any(),
            f"the limit of {self.rules.kind_limit:,} of a kind": (
                self.limits.kind.counts(edges) > self.rules.kind_limit
            ).any(),
        }
        given = " and ".join(cause for cause, counts in causes.items() if counts) or "their demands"
        return f"{opening}; of the {choosers:,} who chose there, only {can:,} places can be filled, given {given}"
