"""Find the flags that ask for a given reading."""

from mpcalloc.read.advice import NOTHING, Option, offer
from mpcalloc.read.layouts import matrix
from mpcalloc.read.layouts.candidate import Candidate
from mpcalloc.read.layouts.columns import Column, positions
from mpcalloc.read.layouts.sheet import Sheet


def option_for(sheet: Sheet, reading: Candidate) -> Option:
    """Return the fewest flags that ask for a reading."""
    is_headed = sheet.table.header is not None
    is_first = bool(reading.left) and reading.left == sheet.free[:1]
    left = {} if sheet.left or (is_headed and is_first) else {"left": named(reading.left)}
    if reading.layout == "pairs":
        return left | {"right": named(reading.rights)}
    if reading.layout == "choices":
        return {"choices": named(reading.rights) if len(reading.rights) == 1 else positions(reading.rights)}
    if reading.layout == "matrix":
        return {"matrix": True} | beside_matrix(sheet, reading.left, reading.rights)
    later = [column for column in sheet.beside(reading.left, reading.rights) if column.place > reading.left[-1].place]
    return {"adjacency": True} | ({} if is_first else left) | sheet.ignoring([c for c in later if c.values])


def beside_matrix(sheet: Sheet, left: list[Column], cells: list[Column]) -> Option:
    """Return the flags that must go with `--matrix` or `--weight cells` so that exactly these columns are the cells."""
    others = sheet.beside(left, cells)
    in_full = {"left": named(left)} | sheet.ignoring(others)
    if sheet.table.header is None:
        return in_full | ({} if sheet.table.typed else {"header": False})
    in_full.setdefault("ignore", NOTHING)
    near = set(matrix.widened(sheet, left, cells)).intersection(others)
    found = matrix.asked_for(sheet.without(list(near)))
    return sheet.ignoring(list(near)) if (found.left, found.rights) == (left, cells) else in_full


def offer_demand(sheet: Sheet, column: Column) -> None:
    if not sheet.flags.gives_demands:
        doubt = f"column {column.title} could say how many each may take, and is not read so"
        offer(sheet.table.source, doubt, {"demand_column": column.flag_value}, sheet.ignoring([column]))


def named(columns: list[Column]) -> str:
    return ",".join(column.flag_value for column in columns)
