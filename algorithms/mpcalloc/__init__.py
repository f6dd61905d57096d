"""Assign as many clients as possible to servers with capacities, with a proof of how good the answer is."""

from typing import TYPE_CHECKING

from mpcsim.lazy import exports

__all__ = ["Allocation", "Bottleneck", "allocate"]

if TYPE_CHECKING:
    from mpcalloc.api import allocate
    from mpcalloc.bottlenecks import Bottleneck
    from mpcalloc.result import Allocation
else:
    __getattr__ = exports(__name__, {"api": ["allocate"], "bottlenecks": ["Bottleneck"], "result": ["Allocation"]})
