"""An emulator of the Massively Parallel Computation model, with hard word budgets and an audit log."""

from typing import TYPE_CHECKING

from mpcsim.errors import BallTooLarge, BudgetExceeded, ClusterError, Error, InputError, StepError
from mpcsim.lazy import exports

__version__ = "0.1.0"
__all__ = [
    "Audit",
    "BallTooLarge",
    "Block",
    "BudgetExceeded",
    "Cluster",
    "ClusterError",
    "Error",
    "Groups",
    "InputError",
    "Job",
    "Machine",
    "Rows",
    "Runs",
    "StepError",
    "Table",
    "aggregate",
    "balance",
    "bernoulli",
    "broadcast",
    "compiled",
    "distinct",
    "exponentiate",
    "on_one_machine",
    "owned",
    "prefetch",
    "prefix_sum",
    "sample",
    "search",
    "sort",
    "stacked",
    "total",
    "uniform",
]

if TYPE_CHECKING:
    from mpcsim.audit.log import Audit
    from mpcsim.primitives.aggregate import aggregate, broadcast, on_one_machine, prefix_sum, total
    from mpcsim.primitives.exponentiate import exponentiate
    from mpcsim.primitives.groups import Groups
    from mpcsim.primitives.runs import Runs, owned
    from mpcsim.primitives.sample import bernoulli, sample
    from mpcsim.primitives.search import search, stacked
    from mpcsim.primitives.sort import balance, distinct, sort
    from mpcsim.runtime.block import Block, Rows
    from mpcsim.runtime.cluster import Cluster
    from mpcsim.runtime.compiled import compiled, prefetch, uniform
    from mpcsim.runtime.job import Job, Table
    from mpcsim.runtime.machine import Machine
else:
    __getattr__ = exports(
        __name__,
        {
            "audit.log": ["Audit"],
            "primitives.aggregate": ["aggregate", "broadcast", "on_one_machine", "prefix_sum", "total"],
            "primitives.exponentiate": ["exponentiate"],
            "primitives.groups": ["Groups"],
            "primitives.runs": ["Runs", "owned"],
            "primitives.sample": ["bernoulli", "sample"],
            "primitives.search": ["search", "stacked"],
            "primitives.sort": ["balance", "distinct", "sort"],
            "runtime.block": ["Block", "Rows"],
            "runtime.cluster": ["Cluster"],
            "runtime.compiled": ["compiled", "prefetch", "uniform"],
            "runtime.job": ["Job", "Table"],
            "runtime.machine": ["Machine"],
        },
    )
