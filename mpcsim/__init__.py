"""An emulator of the Massively Parallel Computation model, with hard word budgets and an audit log.

Start with a `Cluster`. `cluster.graph` and `cluster.bipartite` give a graph on which an algorithm reads like its
pseudocode, `cluster.job` gives bare machines for the primitives, and `sweep` measures a program over budgets.

Examples
--------
>>> import mpcsim
>>> with mpcsim.Cluster(words=64, backend="inline").graph([0, 0, 1], [1, 2, 3]) as g:
...     g.vertices.sum(degree=1)
...     g.vertices.collect("degree").tolist()
[2, 2, 1, 1]
"""

from typing import TYPE_CHECKING

from mpcsim.errors import BallTooLarge, BudgetExceeded, ClusterError, Error, InputError, StepError
from mpcsim.lazy import exports

__version__ = "0.7.0"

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
    "graph",
    "on_one_machine",
    "owned",
    "prefetch",
    "prefix_sum",
    "sample",
    "search",
    "sort",
    "stacked",
    "sweep",
    "total",
    "uniform",
]

if TYPE_CHECKING:
    from mpcsim import graph
    from mpcsim.audit.audit import Audit
    from mpcsim.cluster import Cluster
    from mpcsim.primitives.aggregate import aggregate, broadcast, on_one_machine, prefix_sum, total
    from mpcsim.primitives.balance import balance
    from mpcsim.primitives.distinct import distinct
    from mpcsim.primitives.exponentiate import exponentiate
    from mpcsim.primitives.groups import Groups
    from mpcsim.primitives.runs import Runs
    from mpcsim.primitives.sample import bernoulli, sample
    from mpcsim.primitives.search import search
    from mpcsim.primitives.sort import sort
    from mpcsim.runtime.block import Block, Rows, owned, stacked
    from mpcsim.runtime.compiled import compiled, prefetch, uniform
    from mpcsim.runtime.job import Job, Table
    from mpcsim.runtime.machine import Machine
    from mpcsim.sweeps import sweep
else:
    __getattr__, __dir__ = exports(
        __name__,
        {
            "audit.audit": ["Audit"],
            "primitives.aggregate": ["aggregate", "broadcast", "on_one_machine", "prefix_sum", "total"],
            "primitives.exponentiate": ["exponentiate"],
            "primitives.groups": ["Groups"],
            "primitives.runs": ["Runs"],
            "primitives.sample": ["bernoulli", "sample"],
            "primitives.search": ["search"],
            "primitives.balance": ["balance"],
            "primitives.distinct": ["distinct"],
            "primitives.sort": ["sort"],
            "runtime.block": ["Block", "Rows", "owned", "stacked"],
            "graph": [],
            "cluster": ["Cluster"],
            "sweeps": ["sweep"],
            "runtime.compiled": ["compiled", "prefetch", "uniform"],
            "runtime.job": ["Job", "Table"],
            "runtime.machine": ["Machine"],
        },
    )
