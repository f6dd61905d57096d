"""Read the capacities with which a plan is to serve."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from mpcalloc.read import amounts, ids, vertex_amounts
from mpcalloc.read.flags import CAPACITY, Flags, is_path
from mpcalloc.read.formats import frames

_BUDGETS = Flags(use="use", capacity=0)  # so that decimals are allowed


def read_capacities(given: Any) -> tuple[dict[str, float], float]:
    """Return the capacities by id, and that of any other right vertex."""
    if isinstance(given, numbers.Number):
        return {}, vertex_amounts.checked([given], None, CAPACITY, _BUDGETS).tolist()[0]
    if is_path(given) or frames.is_frame(given):
        found = amounts.read_amounts(given, CAPACITY, _BUDGETS)
        return dict(zip(found.ids.to_pylist(), found.values.tolist(), strict=True)), 0
    if isinstance(given, Mapping) or frames.is_a(given, "pandas", "Series"):
        keys = np.fromiter(given.keys(), object, len(given))
        values = [value for _, value in given.items()]
    else:
        keys = np.arange(np.size(given))
        values = given
    checked = vertex_amounts.checked(values, keys, CAPACITY, _BUDGETS)
    return dict(zip(ids.as_text(keys).to_pylist(), checked.tolist(), strict=True)), 0
