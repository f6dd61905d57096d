"""The tables of a run folder, defined once for the driver and for the actors.

A column is a PyArrow array of text, or a NumPy array of numbers.
"""

from fractions import Fraction
from typing import Any

import numpy as np

from mpcalloc.model.scores import decimal_text
from mpcalloc.model.tables import HEADERS
from mpcalloc.read.grid import texts

Columns = dict[str, Any]


def table(name: str, *columns: Any) -> Columns:
    return dict(zip(HEADERS[name], columns, strict=True))


def assignment(
    left: Any, right: Any, fraction: np.ndarray | None, score_name: str, scores: np.ndarray | None
) -> Columns:
    columns = table("assignment", left, right)
    if fraction is not None:
        columns["fraction"] = fraction
    if scores is not None:
        columns[score_name] = scores
    return columns


def exact_numbers(numerators: np.ndarray, unit: Fraction) -> Any:
    """As decimals in full, since a double would lose the small costs beside a huge one. The unit is 1 over a number."""
    return texts(decimal_text(numerators, unit.denominator))
