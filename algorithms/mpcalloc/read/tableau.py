"""A transportation tableau: a table of costs, with the supplies in its last column and the demands in its last row."""

import dataclasses
import re
from typing import NamedTuple

import numpy as np

from mpcalloc.read import amounts, ids
from mpcalloc.read.draft import Draft
from mpcalloc.read.flags import CAPACITY, SUPPLY, Flags
from mpcalloc.read.tables import InputTable

_SUPPLY = re.compile(r"(total )?(suppl(y|ies)|stock|availab(le|ility)|capacity|production)", re.I)
_DEMAND = re.compile(r"(total )?(demands?|requirements?|required|needs?)", re.I)


class Tableau(NamedTuple):
    whole: InputTable
    cells: InputTable  # without the last row
    flags: Flags  # with which the cells are read

    def give(self, problem: Draft, flags: Flags) -> None:
        """Give a draft the supplies and the capacities of the margins, where no flag gives others."""
        table = self.whole
        assert problem.origin is not None and problem.rows is not None
        if not flags.gives(SUPPLY):
            supplies = amounts.numbers_in(problem.origin.table, table.width - 1, SUPPLY, flags)
            own = problem.origin.table, problem.rows, problem.left, problem.lefts
            problem.beside[SUPPLY] = amounts.by_vertex(supplies, *own, SUPPLY)
            table.source.found.append(f"supplies are column {table.title(table.width - 1)}")
        table.source.found.append(f"the last row holds capacities{', and is not used' * flags.gives_capacities}")
        if not flags.gives_capacities:
            last_row = table.only(np.array([table.rows - 1]))
            headings = ids.as_text(table.labels(np.arange(table.width)))
            columns = ids.positions(ids.text_of(problem.rights), headings).tolist()
            problem.capacities = np.concatenate([amounts.numbers_in(last_row, c, CAPACITY, flags) for c in columns])


def find(table: InputTable, flags: Flags) -> Tableau | None:
    """Recognise a tableau by the names of its margins. The supplies and the demands may also change places."""
    has_other_layout = flags.right is not None or flags.choices is not None or flags.adjacency or flags.score_column
    if table.header is None or table.width < 3 or table.rows < 2 or has_other_layout or table.source.is_shard:
        return None
    labels = table.find_parts(flags.left, "--left") or [0]
    last_row = table.sample(labels[0])[-1].strip()
    if not _are_margins(table.name(table.width - 1), last_row) or flags.demand_column is not None:
        return None
    ignored = [table.flag_value(place) for place in (*table.find_all(flags.ignore, "--ignore"), table.width - 1)]
    own = dataclasses.replace(flags, matrix=not flags.in_cells, ignore=ignored, left=table.flag_value(labels[0]))
    return Tableau(table, table.only(np.arange(table.rows - 1)), own)


def _are_margins(column: str, row: str) -> bool:
    if _SUPPLY.fullmatch(column) and _DEMAND.fullmatch(row):
        return True
    return bool(_DEMAND.fullmatch(column) and _SUPPLY.fullmatch(row)) and row.casefold() != "capacity"
