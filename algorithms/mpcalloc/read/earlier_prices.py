"""Read the prices of an earlier run, from which a solve can start."""

import json
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from mpcalloc.read import ids, run_tables
from mpcalloc.read.flags import is_path
from mpcsim import InputError
from mpcsim.storage import local_copy, path_of


class EarlierPrices(NamedTuple):
    ids: pa.Array  # of right vertices, as text
    prices: np.ndarray  # in the unit of the scores, for each pair or for each unit of use
    bonus: float
    has_uses: bool


def read_earlier_prices(run: Any) -> EarlierPrices | None:
    """Return the prices of a run folder or an `Allocation`, or None if it has none."""
    if is_path(run):
        return _of_folder(run)
    if not hasattr(run, "prices") or not hasattr(run, "summary"):
        raise InputError(f"`start` is an Allocation or a run folder, not a {type(run).__name__}")
    if not run.prices:
        return None
    names = ids.as_text(np.fromiter(run.prices, object, len(run.prices)))
    return _with_summary(names, np.fromiter(run.prices.values(), float), run.summary)


def _of_folder(run: Any) -> EarlierPrices | None:
    if not (path_of(run) / "summary.json").is_file():
        raise InputError(f"--start {run} holds no finished run")
    with local_copy(path_of(run), lambda name: name.partition(".")[0] in ("summary", "prices")) as folder:
        try:
            summary = dict(json.loads((folder / "summary.json").read_bytes()))
            table_format = summary.get("table_format", "csv")
            if not run_tables.paths_of(folder, "prices", table_format)[0].exists():
                return None
            table = run_tables.whole(folder, "prices", table_format=table_format)
            prices = table["price"].cast(pa.float64()).to_numpy()
            return _with_summary(table["right"].combine_chunks(), prices, summary) if len(prices) else None
        except (ValueError, TypeError, run_tables.Unreadable) as error:
            raise InputError(f"--start {run}: its prices cannot be read ({error})") from None


def _with_summary(names: pa.Array, prices: np.ndarray, summary: dict[str, Any]) -> EarlierPrices:
    bonus = float(np.nan_to_num(summary.get("bonus", 0.0)))
    return EarlierPrices(names, np.nan_to_num(prices), max(bonus, 0.0), "use" in summary.get("rules", ()))
