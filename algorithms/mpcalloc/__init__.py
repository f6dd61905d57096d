"""Assign as many clients as possible to servers with capacities, with a proof of how good the answer is."""

from typing import TYPE_CHECKING

from mpcalloc.errors import Infeasible
from mpcsim.lazy import exports

__all__ = ["Allocation", "Bottleneck", "Infeasible", "Plan", "allocate", "balance"]

if TYPE_CHECKING:
    from mpcalloc.api import allocate, balance
    from mpcalloc.report.allocation import Allocation
    from mpcalloc.report.bottlenecks import Bottleneck
    from mpcalloc.serve.plan import Plan
else:
    __getattr__, __dir__ = exports(
        __name__,
        {
            "api": ["allocate", "balance"],
            "report.bottlenecks": ["Bottleneck"],
            "report.allocation": ["Allocation"],
            "serve.plan": ["Plan"],
        },
    )
