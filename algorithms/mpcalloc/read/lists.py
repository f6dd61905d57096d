"""Cells that hold several right ids. `"Lee, Kim"` may be one, so a cell is split unasked only on evidence."""

import itertools
import math
import re
from collections import Counter, defaultdict
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mpcalloc.model.vertices import VertexSet
from mpcalloc.read import headings, ids, words
from mpcalloc.read.advice import NOTHING, offer
from mpcalloc.read.grid import Cells, numpy
from mpcalloc.read.source import Source
from mpcalloc.read.tables import InputTable, TableShape

_BRACKETED = re.compile(  # as Python and JSON write a list, in which a missing value is a gap
    r"\[(?:\s*+(?:'[^']*+'|\"[^\"]*+\"|-?\d++|nan|NaN|None|null)\s*+,?+)*+\]"
)
_LOOKED_AT = 5000
_SEPARATORS = ";|>,\n"
_RARE_SEPARATORS = " _-/"  # which only a ranking's differing orders can show
_FEW_LISTS = 7
_FREE_PARTS = 0.4  # of the parts of lists, that stand alone or move


def holds_lists(values: Cells) -> bool:
    if isinstance(values, np.ndarray):
        return values.dtype == object and any(isinstance(cell, list | set | np.ndarray) for cell in values[:_LOOKED_AT])
    if pa.types.is_large_string(values.type):
        return all(_BRACKETED.fullmatch(cell or "") for cell in values[:50].to_pylist() or [""])
    return bool(pa.types.is_nested(values.type))


def split(values: Cells, separator: str | None) -> tuple[Any, np.ndarray]:
    """The ids, and the cell of each. With no separator the cells are lists already, or written as such."""
    if isinstance(values, np.ndarray) and not separator:
        import pandas

        items = pandas.Series(values).explode().dropna().infer_objects()
        return items.to_numpy(), items.index.to_numpy()
    listed = values
    if isinstance(values, np.ndarray) or not pa.types.is_nested(values.type):
        text = ids.as_text(values)
        if not separator:
            text = pc.replace_substring_regex(
                pc.utf8_trim(text, "[]"),
                r"""\s*(?:'([^']*)'|"([^"]*)"|(-?\d+)|nan|NaN|None|null)\s*,?""",
                "\\1\\2\\3\n",
            )
        listed = pc.split_pattern(text, separator or "\n")
    items = pc.utf8_trim_whitespace(ids.as_text(pc.list_flatten(listed)))
    cells = numpy(pc.list_parent_indices(listed))
    items = ids.take(items, kept := np.flatnonzero(numpy(pc.binary_length(items))))
    return items.to_numpy(zero_copy_only=False) if isinstance(values, np.ndarray) else items, cells[kept]


def _parts(cells: list[str], separator: str) -> list[list[str]]:
    return [[part.strip() for part in cell.split(separator) if part.strip()] for cell in cells if separator in cell]


def reordered(lists: list[list[str]]) -> bool:
    """Whether there are three lists or more, and some two ids stand in either order."""
    orders = {pair for each in lists for pair in itertools.combinations(each[:20], 2)}
    return len(lists) > 2 and any((b, a) in orders for a, b in orders if a != b)


def may_be_rankings(lists: list[list[str]]) -> bool:
    """A program's lists of neighbours are often in no order. But people are all asked for as many choices."""
    is_whole = len(set(map(frozenset, lists))) == 1 and len(lists[0]) > 3
    is_even = len(set(map(len, lists))) == 1 and len(lists) > _FEW_LISTS
    return (is_whole or is_even) and reordered(lists)


def _are_lists(cells: list[str], separator: str) -> bool:
    """The parts of a list also stand alone, or at other places from both ends. Those of a name or an address do not."""
    lists = [each for each in _parts(cells, separator) if len(each) > 1]
    parts = {part for each in lists for part in each}
    alone = parts.intersection(cell.strip(separator + " ") for cell in cells)
    if separator in ";|" and (len(alone) >= max(2, len(parts) / 2) or reordered(lists)):
        return True
    if len(set(map(len, lists))) > 1 and all(words.DATE.fullmatch(part) for part in parts):
        return True
    places = defaultdict(set)
    for each in lists:
        for place, part in enumerate(each):
            places[part].add((place, len(each) - place))
    moving = {part for part in parts if all(len(set(end)) > 1 for end in zip(*places[part], strict=True))}
    lengths = {len(each) for each in lists} | ({1} if alone else set())
    is_regular = lengths == {2} or (len(lengths) > 1 and math.gcd(*lengths) > 1)  # as if each id had the separator
    if separator in ";|" and len(lengths) > 1 and not is_regular and len(lists) > 1:
        return True
    free = sum(part in alone or part in moving for each in lists for part in each)
    if alone:
        free = max(free, sum(count for count in Counter(itertools.chain(*lists)).values() if count > 1) // 2)
    return len(lists) > 2 and not is_regular and free >= _FREE_PARTS * sum(map(len, lists))


def separator_of(cells: list[str]) -> str | None:
    return next((separator for separator in _SEPARATORS if _are_lists(cells, separator)), None)


def _unbracketed(cells: list[str]) -> list[str]:
    return [re.sub(r"[\[\]'\"]", "", cell) if cell.startswith("[") else cell for cell in cells if cell]


def are_whole_rankings(cells: list[str]) -> bool:
    """Whether every cell lists the same ids, so that only their order says anything."""
    separator = ranking_separator(cells)
    if separator is None or separator in _RARE_SEPARATORS:
        return False
    lists = _parts(_unbracketed(cells), separator)
    return len(lists) == len(cells) > 3 and len(lists[0]) > 3 and len(set(map(frozenset, lists))) == 1


def ranking_separator(cells: list[str]) -> str | None:
    """The one that cuts most cells into lists, whose orders differ. `Lee, Kim` beside `Kim, Lee` is too little."""
    filled = _unbracketed(cells)
    for separator in _SEPARATORS + _RARE_SEPARATORS:
        lists = _parts(filled, separator)
        if 2 * len(lists) > len(filled) and reordered(lists) and _are_lists(filled, separator):
            return separator
    return None


def guess(table: InputTable, shape: TableShape) -> str | None:
    """The separator, if the one column of right ids holds a list for each left id."""
    if len(shape.rights) != 1 or shape.kind == "adjacency":
        return None
    cells = table.sample(shape.rights[0])
    if shape.kind == "choices":
        present = (separator for separator in _SEPARATORS if any(separator in cell for cell in cells))
        return next(present, None) or ranking_separator(cells)
    if table.source.is_shard or table.name(shape.rights[0]) == "right":
        return None
    lefts = table.sample(shape.left or 0)
    return separator_of(cells) if len(set(lefts)) >= 0.9 * len(lefts) else None


def seem_ranked(table: InputTable, shape: TableShape, separator: str | None) -> bool:
    """With no separator they are a program's lists, whose order is often chance."""
    name = table.name(shape.rights[0])
    lists = _parts(_unbracketed(table.sample(shape.rights[0])), separator or ",")
    is_named = headings.names_a_choice(name) or bool(headings.SCORE.fullmatch(name))
    return is_named or (reordered(lists) and (bool(separator) or len(lists) > _FEW_LISTS))


def warn_if_ids_are_lists(source: Source, rights: VertexSet, is_named_as_choices: bool) -> None:
    """Warn where a part of an id stands alone, or at another place in another id."""
    if rights.ids is None or (isinstance(rights.ids, np.ndarray) and not isinstance(rights.ids[0], str)):
        return
    raw = ids.bytes_of(text := ids.text_of(rights))
    able = [*";|,/&+", " or ", *"_" * is_named_as_choices]
    for separator in (separator for separator in able if separator.encode() in raw):
        cells = ids.take(text, np.flatnonzero(numpy(pc.match_substring(text, separator)))[:_LOOKED_AT]).to_pylist()
        lists = [each for each in _parts(cells, separator) if len(each) > 1]
        parts = {part for each in lists for part in each}
        alone = int((ids.positions(ids.texts(list(parts)), text) >= 0).sum())
        moves = len({each[0] for each in lists} & {each[-1] for each in lists})
        is_likely = separator == ";" or (is_named_as_choices and separator in "|,")
        is_likely |= separator == " or " and alone == len(parts)
        is_likely |= separator in "|," and alone > 0 and len(set(map(len, lists))) > 1
        if lists and (is_likely or max(4 * alone, 8 * moves * (separator in "|,_")) >= len(parts)):
            shown = next(cell for cell in cells if len(_parts([cell], separator)[0]) > 1)[:60]
            told = f"{shown!r} is read as one right id, but may list several"
            return offer(source, told, {"split": separator}, {"split": NOTHING})
