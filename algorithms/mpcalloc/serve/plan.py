"""A serving plan, in the manner of SHALE (Bharadwaj and others, KDD 2012), and its file."""

import json
import math
import os
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from mpcalloc.serve.server import Server, Terms
from mpcsim import InputError
from mpcsim.files import replacing
from mpcsim.storage import path_of

if TYPE_CHECKING:
    import pandas

PLAN_FORMAT = 1
FILE_NAME = "plan.json"
_KIND = "mpcalloc plan"


@dataclass(frozen=True, eq=False)
class Plan:
    """What a server needs to assign new clients: a few numbers for each right vertex, and nothing for any client.

    A client draws one of its edges that still fit, with a probability proportional to
    exp((weight + bonus − use · price) / temperature). If no edge is worth its price, it is likely to get none.

    Attributes
    ----------
    rights
        The ids of the right vertices, as text.
    prices, capacities
        For each of them, the price of one unit of use, and the capacity that the plan was made for.
    temperature, bonus
        In the unit of the scores.
    score
        "weight" or "cost", or "" if the plan was made without scores.
    has_uses
        Whether the plan was made with uses. Otherwise every pair uses 1.
    """

    rights: tuple[str, ...]
    prices: np.ndarray
    capacities: np.ndarray
    temperature: float
    bonus: float = 0.0
    score: str = "weight"
    has_uses: bool = False

    def __repr__(self) -> str:
        return f"Plan({len(self.rights):,} right vertices)"

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the plan as JSON, to a file or a URL. Only an earlier plan is replaced."""
        place = path_of(path)
        place = place / FILE_NAME if place.is_dir() else place
        if place.exists() and place.stat().st_size and not is_plan(place):
            raise InputError(f"{place} exists, and is not a plan; choose another name")
        text = json.dumps(self._stored(), ensure_ascii=False).encode() + b"\n"
        if isinstance(place, Path):
            with replacing(place) as partial:
                partial.write_bytes(text)
        else:
            with place.open("wb") as file:
                file.write(text)

    def _stored(self) -> dict[str, Any]:
        figures = {"score": self.score, "uses": self.has_uses, "temperature": self.temperature, "bonus": self.bonus}
        columns = {"rights": self.rights, "prices": self.prices.tolist(), "capacities": self.capacities.tolist()}
        return {"kind": _KIND, "format": PLAN_FORMAT, **figures, **columns}

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a plan from its file, or from the run folder that has it."""
        place = path_of(path)
        place = place / FILE_NAME if place.is_dir() else place
        if not place.is_file():
            raise InputError(f"{place}: no such file")
        try:
            stored = json.loads(place.read_bytes())
            if stored["kind"] != _KIND or type(stored["format"]) is not int or stored["format"] < 1:
                raise ValueError("it is some other file")
            plan = cls._from_stored(stored) if stored["format"] <= PLAN_FORMAT else None
        except (ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise InputError(f"{place} is not a whole plan ({cause}); save it again from its run") from None
        if plan is None:
            raise InputError(f"{place} has format {stored['format']}; this release reads up to {PLAN_FORMAT}")
        return plan

    @classmethod
    def _from_stored(cls, stored: Mapping[str, Any]) -> Self:
        rights = stored["rights"]
        if not isinstance(rights, list) or not all(isinstance(name, str) for name in rights):
            raise ValueError("its ids are not text")
        if len(set(rights)) < len(rights):
            raise ValueError("it has an id twice")
        for name in ("prices", "capacities"):
            if len(stored[name]) != len(rights) or not all(map(_is_amount, stored[name])):
                raise ValueError(f"its {name} are not a number of at least 0 for each id")
        if not _is_amount(stored["temperature"]) or not _is_amount(stored["bonus"]):
            raise ValueError("its temperature or bonus is not a number of at least 0")
        if stored["score"] not in ("weight", "cost", "") or not isinstance(stored["uses"], bool):
            raise ValueError("it does not say what its scores and uses are")
        columns = np.array(stored["prices"], float), np.array(stored["capacities"])
        return cls(tuple(rights), *columns, stored["temperature"], stored["bonus"], stored["score"], stored["uses"])

    def server(self, capacities: Any = None, seed: int = 0) -> Server:
        """Return a server that assigns one client at a time, and never exceeds these capacities.

        `capacities` are as for `serve`. If several servers run at once, give each a share of them.
        """
        return Server(self._terms(capacities), seed)

    def serve(
        self,
        edges: Any,
        weight: Any = None,
        use: Any = None,
        capacities: Any = None,
        seed: int = 0,
        *,
        cost: Any = None,
        left: Hashable = None,
        right: Hashable = None,
    ) -> "pandas.DataFrame":
        """Assign new clients in the order of their first rows, each from its own edges and the remaining capacities.

        Parameters
        ----------
        edges
            A data frame, a pair of arrays, a list of pairs, or a CSV or Parquet file.
        weight, cost, use
            A column, or an array with a value for each edge. Give those that the plan was made with.
        capacities
            A number, a mapping, an array indexed by right id, a data frame or a file; by default the plan's own. A
            right vertex that they leave out is gone, and gets nobody. One that the plan does not know has the price 0.
        left, right
            The columns of the ids; by default those of these names, or else the first two.

        Returns
        -------
        pandas.DataFrame
            The columns `left` and `right`, in the order of serving, without the clients that were not served.
        """
        from mpcalloc.serve import batches

        if weight is not None and cost is not None:
            raise InputError("give `weight` or `cost`, not both")
        given = "weight" if weight is not None else "cost" if cost is not None else ""
        if given != self.score:
            raise InputError(
                f"this plan was made with {f'`{self.score}`' if self.score else 'no scores'}; give the same"
            )
        terms = self._terms(capacities)
        terms.require_uses(use)
        return batches.serve(
            terms, batches.read_batch(edges, left, right, cost if weight is None else weight, use), seed
        )

    def _terms(self, capacities: Any) -> Terms:
        from mpcalloc.serve.capacities import read_capacities

        own = dict(zip(self.rights, self.capacities.tolist(), strict=True))
        given, default = (own, 0) if capacities is None else read_capacities(capacities)
        prices = dict(zip(self.rights, self.prices.tolist(), strict=True))
        return Terms(prices, given, default, self.temperature, self.bonus, self.score, self.has_uses)


def _is_amount(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and 0 <= value < math.inf


def is_plan(path: Any, whole: bool = True) -> bool:
    """Return whether a file begins as a plan does. Unless it has to be `whole`, it may end even before that."""
    opening = json.dumps({"kind": _KIND}).encode()[:-1]
    if path.is_symlink() or not path.is_file():
        return False
    with path.open("rb") as file:
        found = file.read(len(opening))
    return bool(found == opening if whole else opening.startswith(found))
