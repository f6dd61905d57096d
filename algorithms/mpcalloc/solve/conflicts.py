"""Explain why rules cannot hold together, with a witness from which no member can be removed.

`model.conflict` defines the members of a witness. The machines only show that some conflict exists. This module runs on
the driver afterwards, finds a small one, and puts it in words.
"""

import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from mpcalloc.errors import Infeasible
from mpcalloc.model.conflict import Members, Shortfall, cannot_hold, find_shortfall, restricted
from mpcalloc.model.limits import Partition, Scope
from mpcalloc.model.problem import Problem
from mpcalloc.model.vertices import opposite
from mpcalloc.read import ids
from mpcalloc.read.names import describe_part, owners_of

_MOST_WORK = 3 * 10**7  # arcs, summed over the flows that shrink a witness; this takes about ten seconds
_LEAST_WORK = 3000  # what one flow costs, in arcs, however small it is
_MOST_SECONDS = 20  # for the integer searches that shrink one
_MOST_NAMED = 6  # ids in a sentence


class _Phrases(NamedTuple):
    """How to say that the vertices of one side lack partners."""

    none: str
    too_few: str
    partners: str


_PHRASES = {
    "right": _Phrases("nobody chose {them}", "only {count:,} chose {them}", "the {count:,} who chose there"),
    "left": _Phrases(
        "{have} nothing to choose", "{have} only {count:,} to choose from", "the {count:,} to choose from"
    ),
}


class Conflict(NamedTuple):
    """An excerpt of a sharded input whose rules conflict, and the members among which a witness lies."""

    excerpt: Problem
    members: Members  # of the right vertices and the groups
    left_ids: pa.Array | None = None  # of the left vertices whose minimums take part
    is_complete: bool = True  # whether the excerpt has all the edges of the members


class RulesConflict(Infeasible):
    """Ends a job on shards. The witness is found afterwards, so that its ids stay out of the log."""

    def __init__(self, conflict: Conflict) -> None:
        super().__init__("the rules cannot hold together")
        self.conflict = conflict


def no_members(problem: Problem) -> Members:
    return {limit.owner_kind: np.zeros(owners_of(problem, limit).count, bool) for limit in problem.limits}


def members_among(problem: Problem, partitions: list[Partition], masks: list[np.ndarray]) -> Members:
    """Return the owners of some parts, given as a mask for each partition."""
    members = no_members(problem)
    for partition, mask in zip(partitions, masks, strict=True):
        members[partition.limit.owner_kind][partition.owner[mask]] = True
    return members


def find_conflict(problem: Problem, suspects: Members | None = None) -> Infeasible:
    """Return the error for a problem whose rules are known to conflict. By default every owner is a suspect."""
    finder = _Finder(problem)
    everyone = {kind: ~mask for kind, mask in no_members(problem).items()}
    sentence, members = finder.among_required_pairs() or finder.among_minimums(suspects or everyone)
    return Infeasible(f"the rules cannot hold together: {sentence}", members)


def find_conflict_in_excerpt(conflict: Conflict) -> Infeasible:
    problem = conflict.excerpt
    is_suspect = np.zeros(problem.lefts.count, bool)
    is_suspect[problem.left[problem.required]] = True
    left_ids = ids.text_of(problem.lefts)[:0] if conflict.left_ids is None else conflict.left_ids
    is_suspect |= ids.positions(ids.text_of(problem.lefts), left_ids) >= 0
    suspects = conflict.members | {"left": is_suspect}
    if conflict.is_complete:
        return find_conflict(problem, suspects)
    rows = dict.fromkeys([*_Finder(problem).rows_of(suspects), *(("left", name) for name in left_ids.to_pylist())])
    return Infeasible(
        f"the rules cannot hold together: the bounds of the {len(rows):,} in conflict.csv cannot all be met; "
        "they have too many edges to search for a smaller conflict",
        list(rows),
    )


def _listed(names: list[str]) -> str:
    shown = [repr(name) for name in names[:_MOST_NAMED]]
    if len(names) > _MOST_NAMED:
        shown.append(f"{len(names) - _MOST_NAMED:,} more")
    return shown[0] if len(shown) == 1 else f"{', '.join(shown[:-1])} and {shown[-1]}"


_Witness = tuple[str, list[tuple[str, str]]]  # a sentence, and the rows of conflict.csv


class _Finder:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.partitions = problem.partitions()
        self.owners = {limit.owner_kind: owners_of(problem, limit) for limit in problem.limits}
        self.has_required = np.bincount(problem.left[problem.required], minlength=problem.lefts.count) > 0
        self.work = 0
        self.deadline: float | None = None  # once no flow shows the conflict, the time at which searches must end

    def _names(self, kind: str, numbers: np.ndarray) -> list[str]:
        return list(ids.text_at(self.owners[kind], numbers).to_pylist())

    def among_required_pairs(self) -> _Witness | None:
        """Look for required pairs that are too many for one upper bound."""
        required = self.problem.required
        for partition in self.partitions:
            is_overfull = partition.loads(required) > partition.most
            if not is_overfull.any():
                continue
            part = int(is_overfull.argmax())
            edges = required[partition.of_edge[required] == part]
            lefts, left_of_edge = np.unique(self.problem.left[edges], return_inverse=True)
            by_left = np.full(len(self.problem.left), -1)
            by_left[edges] = left_of_edge
            loads = replace(partition, of_edge=by_left, most=lefts).loads(edges)
            order = np.argsort(-loads, kind="stable")
            enough = order[: np.searchsorted(np.cumsum(loads[order]), partition.most[part], side="right") + 1]
            counts = np.bincount(left_of_edge) * self.problem.clients[lefts]
            names = self._names("left", lefts[enough])
            members = [("left", name) for name in names]
            if (kind := partition.limit.owner_kind) != "left":
                members.append((kind, self._names(kind, partition.owner[[part]])[0]))
            where = describe_part(partition.limit.rule.overfull, self.problem, partition, part)
            return f"{counts[enough].sum():,} pairs of {_listed(names)} are required {where}", members
        return None

    def among_minimums(self, suspects: Members) -> _Witness:
        members = self._narrowed(suspects)
        if members is None and not self.problem.is_flow:
            self.deadline = time.monotonic() + _MOST_SECONDS
            members = self._with_groups_and_required_pairs([each.least > 0 for each in self.partitions])
        if members is None:
            raise AssertionError("internal error: the machines found a conflict that a maximum flow does not")
        for kind in sorted(members, key=lambda kind: (kind != "left", kind == "right")):
            members = self._shrunk(members, kind)
        return self._sentence(members), self.rows_of(members)

    def rows_of(self, members: Members) -> list[tuple[str, str]]:
        kinds = sorted(members, key=lambda kind: (kind != "right", kind == "left"))
        return [(kind, name) for kind in kinds for name in self._names(kind, np.flatnonzero(members[kind]))]

    def _shortfall(self, members: Members, only: Partition | None = None) -> Shortfall:
        """Find what the lower bounds lack when only these members' limits apply.

        With `only`, the lower bounds of all other limits are ignored.
        """
        partitions = [p if only in (None, p) else replace(p, least=0 * p.least) for p in self.partitions]
        self.work += len(self.problem.left) + sum(map(len, partitions)) + _LEAST_WORK
        return find_shortfall(restricted(self.problem, partitions, members))

    def _narrowed(self, members: Members) -> Members | None:
        """Return None if the members do not conflict. Otherwise drop those that clearly take no part."""
        if self.deadline is not None:
            seconds = self.deadline - time.monotonic()
            program = restricted(self.problem, self.partitions, members)
            return members if seconds > 0 and cannot_hold(program, seconds) else None
        shortfall = self._shortfall(members)
        if not shortfall.places:
            return None
        matters = self._with_groups_and_required_pairs(shortfall.competing)
        return {kind: mask & matters[kind] for kind, mask in members.items()}

    def _with_groups_and_required_pairs(self, masks: list[np.ndarray]) -> Members:
        """Return the owners of these parts, all the groups, and the left vertices that have a required pair."""
        are_groups = [partition.limit.scope is Scope.GROUP for partition in self.partitions]
        masks = [mask | is_group for mask, is_group in zip(masks, are_groups, strict=True)]
        members = members_among(self.problem, self.partitions, masks)
        members["left"] |= self.has_required
        return members

    def _shrunk(self, members: Members, kind: str) -> Members:
        """Try to do without members of one kind: first many at once, and finally each one alone."""
        count = int(members[kind].sum())
        while count:
            candidates = np.flatnonzero(members[kind])
            for start in range(0, len(candidates), count):
                fewer = members[kind].copy()
                fewer[candidates[start : start + count]] = False
                if self.work < _MOST_WORK and (fewer != members[kind]).any():
                    members = self._narrowed(members | {kind: fewer}) or members
            count //= 2
        return members

    def _sentence(self, members: Members) -> str:
        """Say who needs how much, and why that cannot be had. One limit's minimums nearly always conflict alone."""
        if self.deadline is not None:
            names = [name for kind, mask in members.items() for name in self._names(kind, np.flatnonzero(mask))]
            return f"no allocation meets the minimums and the required pairs of {_listed(names)} within the other rules"
        for partition in self.partitions:
            is_needy = members[partition.limit.owner_kind][partition.owner] & (partition.certain_least > 0)
            if is_needy.any() and (missing := self._shortfall(members, partition).places):
                return self._sentence_about(partition, is_needy, missing, members)
        return f"the minimums of those in conflict.csv lack {self._shortfall(members).places:,} places"

    def _sentence_about(self, needy: Partition, is_needy: np.ndarray, missing: int, members: Members) -> str:
        limit = needy.limit
        names = self._names(limit.owner_kind, np.unique(needy.owner[is_needy]))
        given = np.broadcast_to(limit.least, self.owners[limit.owner_kind].count)[needy.owner[is_needy]]
        if limit.side == "left":
            given = given.astype(object) * self.problem.clients[needy.owner[is_needy]].astype(object)
        possible = int(needy.least[is_needy].sum()) - missing
        edges = needy.on_edges(is_needy, False)
        partners = len(np.unique(self.problem.side(opposite(limit.side))[1][edges]))
        need = f"{sum(given.tolist()):,}"
        is_one = len(names) == 1
        opening = (
            f"{_listed(names)} needs at least {need}" if is_one else f"{_listed(names)} need at least {need} together"
        )
        phrases = _PHRASES[limit.side]
        if possible == partners and self.problem.supplies is None:
            them = {1: "it", 2: "either"}.get(len(names), "any of them")
            phrase = phrases.too_few if partners else phrases.none
            return f"{opening}, and {phrase.format(count=partners, them=them, have='has' if is_one else 'have')}"
        obstacles = self._obstacles(edges, members) or [self.problem.vertex_limit(opposite(limit.side)).rule.obstacle]
        return (
            f"{opening}; of {phrases.partners.format(count=partners)}, only {possible:,} places can be filled, "
            f"given {' and '.join(obstacles)}"
        )

    def _obstacles(self, edges: np.ndarray, members: Members) -> list[str]:
        """Name the rules, other than demands and capacities, that keep some of these edges from being chosen."""
        obstacles = []
        for partition in self.partitions:
            limit = partition.limit
            binds = members[limit.owner_kind] if limit.scope is Scope.GROUP else partition.loads(edges) > partition.most
            if limit.scope is not Scope.VERTEX and binds.any():
                owners = _listed(self._names(limit.owner_kind, partition.owner[binds]))
                shown = _MOST_NAMED if limit.scope is Scope.GROUP else 1
                bounds = ", ".join(f"{most:,}" for most in partition.most[binds][:shown])
                obstacles.append(limit.rule.obstacle.format(own=owners, most=bounds))
        if (lefts := members["left"] & self.has_required).any():
            obstacles.append(f"the required pairs of {_listed(self._names('left', np.flatnonzero(lefts)))}")
        if edges[self.problem.forbidden].any():
            obstacles.append("the forbidden pairs")
        return obstacles
