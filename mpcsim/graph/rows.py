"""What can be done alike to the edges and to the vertices of a side.

Wherever an `f` is taken, it is a function of a row, a constant, or the name of one of the row's columns.
"""

import re
from typing import Any

import numpy as np

from mpcsim.errors import InputError
from mpcsim.graph import kernels
from mpcsim.graph.expression import Expression, RowFunction, cast, columns_of, truth
from mpcsim.graph.store import Part, Store, check_names
from mpcsim.primitives.aggregate import total
from mpcsim.runtime.capture import DriversOwn
from mpcsim.runtime.engine import READ_WORDS
from mpcsim.runtime.job import Table, engine

MOST_COUNTED_DRAWS = 32  # their counts are the 16 words that the driver may learn
INTEGER = np.dtype(np.int64)
FLOAT = np.dtype(np.float64)


def typed(expression: Expression, dtype: np.dtype) -> Any:
    return expression.tree if expression.dtype == dtype else (cast, expression.tree, (str, dtype.str))


def summable(expression: Expression, op: str) -> np.dtype:
    if op == "sum" and expression.dtype != np.uint64:
        return FLOAT if expression.dtype.kind == "f" else INTEGER
    return expression.dtype


def refuse_options(operation: str, columns: dict[str, RowFunction], *options: str) -> None:
    """Refuse a column whose name is another operation's keyword, since beside other columns that is probably
    a mistake.
    """
    if len(columns) > 1 and (meant := [option for option in options if option in columns]):
        raise InputError(
            f"`{operation}` has no option `{meant[0]}`, and would make a column of that name; choose rows with "
            "np.where, or set such a column in a call of its own"
        )


def check_table(name: str, columns: dict[str, RowFunction]) -> None:
    if re.fullmatch(r"(ball\.)?(edges|left|right|vertices)(\.(slots|copies|split))?", name) or not columns:
        raise InputError(f"a table needs a column, and a name that is not the graph's own; got {name!r}")


def counter_words(draws: int) -> int:
    if not 1 <= draws <= MOST_COUNTED_DRAWS:
        raise InputError(f"from 1 to {MOST_COUNTED_DRAWS} draws can be counted at once, not {draws}")
    return (draws + 1) // 2


def plain_default(default: Expression, value: Expression) -> Any:
    """Return a constant default as a plain number, so that it takes the value's dtype.

    Beside a Boolean value, 0 and 1 become Booleans.
    """
    if isinstance(default.tree, str | tuple):
        return default
    return bool(default.tree) if value.dtype == bool and default.tree in (0, 1) else default.tree


class RowSet(DriversOwn):
    def __init__(self, store: Store, part: Part) -> None:
        self._store = store
        self._part = part
        self._job = store.job
        self._name = part.table.name

    def __repr__(self) -> str:
        count = "" if self._part.count is None else f"{self._part.count:,}, "
        return f"{self._name}: {count}{'with ' + ', '.join(self.columns) if self.columns else 'no columns'}"

    @property
    def columns(self) -> dict[str, np.dtype]:
        """Return the columns' dtypes, by name."""
        return dict(self._part.columns)

    def assign(self, /, **columns: RowFunction) -> None:
        """Set columns row by row. All of them see the row as it was before the call."""
        check_names(columns)
        refuse_options("assign", columns, "where", "default")
        self._assign(dict(zip(columns, self._store.expressions(self._part, *columns.values()), strict=True)))

    def _assign(self, columns: dict[str, Expression]) -> None:
        trees = [expression.tree for expression in columns.values()]
        with self._store.working("assign"):
            self._store.send(trees)
            self._job.compute(kernels.assign, (self._name, *columns), *trees)
            self._store.wrote(self._part, {name: expression.dtype for name, expression in columns.items()})
        self._part.reach |= {name: self._store.reach(self._part, [value.tree]) for name, value in columns.items()}

    def drop(self, *names: str) -> None:
        """Free these columns, where they exist."""
        if held := [name for name in names if self._part.columns.pop(name, None) is not None]:
            self._store.forget(self._part, *held)
            self._part.table.drop(*held)

    def adopt(self, *names: str) -> None:
        """Take in columns that a kernel wrote to this table, through `g.job`, or changed there."""
        check_names(names)
        schema = engine(self._job).columns(self._name)
        if wrong := [name for name in names if name not in schema or schema[name][1]]:
            raise InputError(f"table {self._name!r} has no column {wrong[0]!r} of one number a row")
        self._store.wrote(self._part, {name: np.dtype(schema[name][0]) for name in names})

    def total(self, f: Any = 1, op: str = "sum") -> Any:
        """Return the "sum", "min" or "max" of `f` over the rows, for the driver. With no rows it is 0 or None.

        A list of up to 16 functions gives a list, in the same rounds.
        """
        if op not in ("sum", "min", "max"):
            raise InputError(f"a total's op is 'sum', 'min' or 'max', not {op!r}")
        values = self._store.expressions(self._part, *(f if isinstance(f, list | tuple) else [f]))
        if not 1 <= len(values) <= READ_WORDS:
            raise InputError(f"the driver learns from 1 to {READ_WORDS} totals at once, not {len(values)}")
        if self._store.readers and not all("centre" in columns_of([value.tree]) for value in values):
            raise InputError(
                "in balls a vertex has copies, and only the centres are right; take a total of "
                "np.where(v.centre, ...), or push the column and take it on the graph"
            )
        self._store.require_within_radius(self._part, [value.tree for value in values], "the total")
        dtype = np.result_type(*(summable(value, op) for value in values))
        with self._store.working("total"):
            self._store.send(trees := [typed(value, dtype) for value in values])
            found = total(self._job, kernels.measure, self._name, *trees, op=op, width=len(trees))
        found = found or [0 if op == "sum" else None] * len(trees)
        return found if isinstance(f, list | tuple) else found[0]

    def table(self, name: str, /, where: RowFunction = True, **columns: RowFunction) -> Table:
        """Write chosen rows' values as a plain table, for the primitives."""
        check_table(name, columns)
        chosen, *values = self._store.expressions(self._part, where, *columns.values())
        self._store.require_within_radius(self._part, [chosen.tree, *(value.tree for value in values)], "the table")
        engine(self._job).changed(name, "written again")
        with self._store.working("table"):
            trees = dict(zip(columns, (value.tree for value in values), strict=True))
            return self._store.listed(self._part, name, truth(chosen).tree, trees, once=True)

    def collect(self, name: str) -> np.ndarray:
        """Return a column as an array, by vertex or in the edges' input order. This is not counted as a round."""
        (value,) = self._store.expressions(self._part, lambda row: row[name])
        if not isinstance(value.tree, str):
            raise InputError(f"{name!r} is no stored column; assign it to one first")
        order = "~place" if "~place" in self._part.table.widths() else self._part.key
        rows = self._part.table.collect(value.tree, *([order] if isinstance(order, str) else []))
        values = rows[value.tree].astype(value.dtype, copy=False)
        return values[np.argsort(rows[order], kind="stable")] if isinstance(order, str) else values
