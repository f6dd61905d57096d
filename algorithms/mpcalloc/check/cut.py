"""Check the certificate, a set T of right vertices: the bound that it gives on the size, and its bottlenecks.

No allocation is larger than the capacity of T plus the places that the left vertices can find outside T. A left vertex
that cannot meet its demand outside T is *trapped*.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.sparse import coo_array, csgraph

from mpcalloc.check.stored_run import StoredRun
from mpcalloc.model.limits import MAX_UNITS
from mpcalloc.model.problem import Problem


class CutCheck:
    """Adds up the parts of an input. A trapped left vertex is counted at one of its neighbours in T, its *home*."""

    def __init__(self, run: StoredRun, problem: Problem) -> None:
        self.run = run
        self.problem = problem
        count = problem.rights.count
        members = run.vertices(run.table("certificate"), "right", problem.rights)
        self.inside = np.bincount(members, minlength=count) > 0
        if len(members) > self.inside.sum():
            run.faults.append("certificate.csv has an id twice")
        self.escaping = 0  # the places that left vertices can find outside T
        self.component = np.arange(count + 1)  # the last stands for the left vertices that have no edge
        self.trapped = np.zeros(count + 1, np.int64)
        self.need = np.zeros(count + 1, np.int64)
        self.listed = np.empty((0, 3), np.int64)  # (group, right vertex, left members that are counted there)

    def add(self, part: Problem, members: pa.Table) -> None:
        """Add a part of the input to the cut's bound.

        `members` are the rows of `bottleneck_members` about the part's left vertices.
        """
        count = part.lefts.count
        demand = part.demands
        is_inside = self.inside[part.right]
        ways_out = np.bincount(part.left[~is_inside], minlength=count)
        self.escaping += int(np.minimum(ways_out, demand).sum())
        is_inside &= not self.run.is_balanced
        degree = np.bincount(part.left, minlength=count)
        ways_in = np.bincount(part.left[is_inside], minlength=count)
        need = np.maximum(np.minimum(demand, np.maximum(degree, 1)) - (degree - ways_in), 0) * part.clients
        home = np.full(count, len(self.inside))
        home[part.left[is_inside]] = part.right[is_inside]
        np.add.at(self.trapped, home[need > 0], 1)
        np.add.at(self.need, home, need)
        binding = is_inside & (need[part.left] > 0)
        self._join(home[part.left[binding]], part.right[binding])
        lefts = self.run.vertices(members, "left", part.lefts)
        if len(np.unique(lefts)) < len(lefts) or not (need[lefts] > 0).all():
            self.run.faults.append("bottleneck_members has a left vertex twice, or one that is not trapped")
        rows, counts = np.unique(members["group"].to_numpy() << 32 | home[lefts], return_counts=True)
        self.listed = np.vstack([self.listed, np.column_stack([rows >> 32, rows & 2**32 - 1, counts])])

    def _join(self, some: np.ndarray, others: np.ndarray) -> None:
        count = len(self.component)
        links = coo_array((np.ones(len(some), bool), (self.component[some], self.component[others])), (count, count))
        self.component = csgraph.connected_components(links, directed=False)[1][self.component]

    @property
    def bound(self) -> int:
        return sum(self.problem.capacities[self.inside].tolist()) + self.escaping

    def check_bottlenecks(self, right_members: pa.Table) -> None:
        """Check that the listed groups are exactly the components that need more places than they have."""
        run = self.run
        is_member = np.append(self.inside & (not run.is_balanced), False)
        capacity = np.append(np.minimum(self.problem.capacities, MAX_UNITS), 0) * is_member
        lefts, rights, room, need = (
            np.bincount(self.component, values, len(self.component)).astype(np.int64)
            for values in (self.trapped, is_member, capacity, self.need)
        )
        expected = np.column_stack([lefts, rights, room, need - room])
        is_short = need > room
        members = run.vertices(right_members.rename_columns({"id": "right"}), "right", self.problem.rights)
        group = np.append(self.listed[:, 0], right_members["group"].to_numpy())
        component = self.component[np.append(self.listed[:, 1], members)]
        if run.is_in_parts and self.component[-1] not in component:
            is_short[self.component[-1]] = False
        table = run.table("bottlenecks")
        rows = np.column_stack([table[name].to_numpy() for name in table.column_names])
        own = np.unique(np.column_stack([group, component]), axis=0).reshape(-1, 2)
        holds = (
            np.array_equal(own[:, 0], rows[:, 0])
            and np.array_equal(np.sort(own[:, 1]), np.flatnonzero(is_short))
            and np.array_equal(expected[own[:, 1]], rows[:, 1:])
            and self.listed[:, 2].sum() == lefts[is_short].sum()
            and len(np.unique(members)) == len(members) == rights[is_short].sum()
            and pc.all(pc.equal(right_members["side"], "right")).as_py() is not False
        )
        if not holds:
            run.faults.append("the bottlenecks and their members are not those that the certificate gives")
