"""Expressions over one row. Operators, NumPy's ufuncs and `np.where` build a tree; all else is refused.

A tree is a number, the name of a column (`x`, or `left.x` at an edge's end), or a tuple of a function and its
arguments' trees. So a step that carries one is charged for its numbers and names like any other.
"""

import numbers
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NoReturn

import numpy as np
from numpy.typing import DTypeLike

from mpcsim.errors import InputError
from mpcsim.runtime.compiled import uniforms
from mpcsim.runtime.words import is_word

Tree = Any
_COUNTS_FLAGS = (np.add, np.subtract, np.negative, np.positive)  # NumPy would take True + True for True
_LOGICAL = (np.logical_and, np.logical_or, np.logical_xor, np.logical_not)
_BITWISE = (np.bitwise_and, np.bitwise_or, np.bitwise_xor)
_OPERATORS = {
    **{"add": np.add, "sub": np.subtract, "mul": np.multiply, "truediv": np.divide, "floordiv": np.floor_divide},
    **{"mod": np.remainder, "pow": np.power, "lshift": np.left_shift, "rshift": np.right_shift},
    **{"and": np.bitwise_and, "or": np.bitwise_or, "xor": np.bitwise_xor},
}
_OTHERS = {
    **{"lt": np.less, "le": np.less_equal, "gt": np.greater, "ge": np.greater_equal, "eq": np.equal},
    **{"ne": np.not_equal, "neg": np.negative, "pos": np.positive, "abs": np.absolute, "invert": np.invert},
}
_NO_NUMBER = "that is a vertex or an edge, not a number; take its `id`, or one of its columns"
_ACROSS = "an expression stands for one row's value; `sum`, `min`, `max`, `lookup` and `total` work across rows"


class NoSuchName(InputError, AttributeError):
    """Raised for a column that a row lacks, or a method that an expression lacks."""


def cast(values: np.ndarray, dtype: str) -> np.ndarray:
    return np.asarray(values).astype(dtype)


def draw(keys: np.ndarray, seed: int) -> np.ndarray:
    return uniforms(seed, keys.astype(np.int64))


def wide(dtype: np.dtype) -> np.dtype:
    """Return the dtype to calculate in: integers are widened to 64 bits, however they are stored."""
    return np.dtype(np.int64) if dtype.kind in "iu" and dtype.itemsize < 8 else dtype


class Expression:
    """A formula with a value for each row, which the machines evaluate later."""

    __slots__ = ("dtype", "scope", "tree")
    __hash__ = None  # type: ignore[assignment]

    def __init__(self, tree: Tree, dtype: np.dtype, scope: object) -> None:
        self.tree = tree
        self.dtype = wide(dtype)
        self.scope = scope

    def __repr__(self) -> str:
        return f"<an expression of {self.dtype} over {', '.join(sorted(columns_of([self.tree])))}>"

    def astype(self, dtype: DTypeLike) -> "Expression":
        """Convert to `bool`, `int`, `float`, or a NumPy dtype of numbers."""
        if not is_word(np.dtype(dtype)):
            raise InputError(f"a column holds numbers of at most 64 bits, not {np.dtype(dtype)}")
        return Expression((cast, self.tree, (str, wide(np.dtype(dtype)).str)), np.dtype(dtype), self.scope)

    def clip(self, min: object = None, max: object = None) -> Any:
        """Limit the values to an interval, as `numpy.clip` does."""
        above = self if min is None else apply(np.maximum, self, min)
        return above if max is None else apply(np.minimum, above, max)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: object, **options: object) -> "Expression":
        if method != "__call__" or ufunc.signature or ufunc.nout != 1 or options:
            raise InputError(
                f"{ufunc.__name__}{'' if method == '__call__' else f'.{method}'} is refused here: {_ACROSS}"
            )
        return apply(ufunc, *inputs)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if function is np.where and len(arguments) == 3:
            return apply(np.where, *arguments)
        if function is np.clip and arguments[0] is self and not options:
            return self.clip(*arguments[1:])
        raise InputError(f"np.{function.__name__} is not a ufunc, and could mix rows: {_ACROSS}")

    def __bool__(self) -> NoReturn:
        raise InputError(
            "an expression has a value for each row, so `if`, `and`, `or`, `not`, `min`, `max` and `a < b < c` cannot "
            "decide on it; use np.where, &, |, ~, np.minimum and np.maximum, with brackets around each comparison"
        )

    def __getattr__(self, name: str) -> NoReturn:
        raise NoSuchName(f"an expression has no {name!r}: {_ACROSS}")

    def _refuse(self, *arguments: object, **options: object) -> NoReturn:
        raise InputError(f"an expression is neither a number nor an array, so use NumPy's ufuncs on it: {_ACROSS}")

    __array__ = __len__ = __iter__ = __getitem__ = __setitem__ = __contains__ = __matmul__ = __rmatmul__ = _refuse
    __int__ = __float__ = __index__ = __round__ = _refuse


for _name, _ufunc in (_OPERATORS | _OTHERS).items():
    setattr(Expression, f"__{_name}__", lambda *inputs, ufunc=_ufunc: apply(ufunc, *inputs))
for _name, _ufunc in _OPERATORS.items():
    setattr(Expression, f"__r{_name}__", lambda self, other, ufunc=_ufunc: apply(ufunc, other, self))


def _number(value: object) -> Any:
    if isinstance(value, Row):
        raise InputError(_NO_NUMBER)
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if not isinstance(value, numbers.Real | np.bool_) or not is_word(np.asarray(value).dtype):
        hint = "give an array as a column when you make the graph" if np.iterable(value) else "did it return one?"
        raise InputError(f"a number or an expression is needed here, not {type(value).__name__}; {hint}")
    return value


def _expressions(parts: list[object]) -> list[Expression]:
    return [part for part in parts if isinstance(part, Expression)]


def _is_flag(part: object) -> bool:
    return isinstance(part, Expression) and part.dtype == bool


def truth(part: object) -> Any:
    """Check something that is to be read as true or false."""
    if (
        isinstance(part, Expression)
        and part.dtype != bool
        and isinstance(part.tree, tuple)
        and part.tree[0] is np.invert
    ):
        raise InputError("`~` flips the bits of a whole number, so it is true of 0 and 1 alike; write `x == 0`")
    return part


def apply(function: Callable[..., object], *inputs: object) -> Expression:
    """Build the expression that applies a NumPy function to expressions and numbers."""
    parts = _operands(function, inputs)
    scope, *others = (part.scope for part in _expressions(parts))
    if any(other is not scope for other in others):
        raise InputError(
            "an expression mixes the rows of two calls; reach a vertex through an edge's ends, or `lookup`"
        )
    result = _on_no_rows(function, parts)
    is_narrow = result.dtype.kind == "f" and result.itemsize < 8  # NumPy takes np.exp(True) in half precision
    if is_narrow and all(map(_is_flag, _expressions(parts))):
        return apply(function, *(part.astype(float) if _is_flag(part) else part for part in parts))
    if not is_word(result.dtype):
        raise InputError(f"{function.__name__} gives {result.dtype}, and a column holds numbers of at most 64 bits")
    return Expression((function, *(p.tree if isinstance(p, Expression) else p for p in parts)), result.dtype, scope)


def _operands(function: Callable[..., object], inputs: tuple[object, ...]) -> list[Any]:
    """Check a function's inputs, and convert them to truth values or to integers where the function needs that."""
    parts = [part if isinstance(part, Expression) else _number(part) for part in inputs]
    if function is np.where:
        truth(parts[0])
    elif function in _LOGICAL or (function in _BITWISE and any(map(_is_flag, parts))):
        parts = [truth(part) for part in parts]
    if function in _COUNTS_FLAGS:
        parts = [part.astype(int) if _is_flag(part) else part for part in parts]
    return parts


def _on_no_rows(function: Callable[..., Any], parts: list[Any]) -> np.ndarray:
    """Call a function on empty columns, to learn its result's dtype and any error before a round has been spent."""
    try:
        return function(*(np.empty(0, part.dtype) if isinstance(part, Expression) else part for part in parts))
    except (TypeError, ValueError, OverflowError) as error:
        kinds = ", ".join(str(part.dtype) if isinstance(part, Expression) else repr(part) for part in parts)
        hint = "; put brackets around each comparison" if function.__name__.startswith("bitwise") else ""
        raise InputError(f"{function.__name__} does not take {kinds}{hint}") from error


class Row:
    """The argument of a function that is given to the graph layer. Its attributes are the columns."""

    def __init__(
        self, what: str, columns: Mapping[str, tuple[Tree, np.dtype]], seeds: Callable[[], int], scope: object
    ) -> None:
        self._what = what
        self._columns = columns
        self._seeds = seeds
        self._scope = scope

    def __getattr__(self, name: str) -> Any:
        if name not in self._columns:
            raise NoSuchName(f"{self._what} has no column {name!r}; it has {', '.join(dir(self))}")
        return Expression(*self._columns[name], self._scope)

    def __getitem__(self, name: str) -> Any:
        return getattr(self, name)

    def __dir__(self) -> list[str]:
        return [*self._columns, *(name for name in vars(self) if not name.startswith("_"))]

    def random(self) -> Any:
        """Return a uniform draw from [0, 1), new at each call. It depends only on the seed and the row's `id`."""
        return Expression((draw, self.id.tree, self._seeds()), np.dtype(float), self._scope)

    def _refuse(self, *arguments: object, **options: object) -> NoReturn:
        raise InputError(_NO_NUMBER)

    __bool__ = __array__ = __array_ufunc__ = __array_function__ = __iter__ = __contains__ = _refuse


for _name in (*_OPERATORS, *(f"r{name}" for name in _OPERATORS), *_OTHERS):
    setattr(Row, f"__{_name}__", Row._refuse)


# What the layer accepts wherever it needs a value for each row: a function of the row, a column's name, or a number.
RowFunction = Callable[[Row], object] | str | float | np.generic


def expression_of(function: RowFunction, row: Row, scope: object) -> Expression:
    """Turn a function of a row, a column's name or a number into an expression."""
    value = function(row) if callable(function) else function
    if isinstance(value, str):
        value = row[value]
    if not isinstance(value, Expression):
        return Expression(_number(value), np.asarray(value).dtype, scope)
    if value.scope is not scope:
        raise InputError("an expression was kept from another call; build it from the row that this function is given")
    return value


def columns_of(trees: Iterable[Tree]) -> set[str]:
    found = set()
    seen = set()
    waiting = list(trees)
    while waiting:
        if isinstance(tree := waiting.pop(), str):
            found.add(tree)
        elif isinstance(tree, tuple) and tree[0] is not str and id(tree) not in seen:
            seen.add(id(tree))
            waiting += tree[1:]
    return found


def renamed(tree: Tree, rename: Callable[[str], str]) -> Tree:
    """Return a copy of a small tree that reads other columns."""
    if isinstance(tree, str):
        return rename(tree)
    if isinstance(tree, tuple) and tree[0] is not str:
        return tree[0], *(renamed(part, rename) for part in tree[1:])
    return tree
