"""Split cells that hold several right ids. `"Lee, Kim"` may be one id, so splitting needs a flag or evidence."""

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
    """Return the ids, and the cell of each.

    With no separator, the cells are lists already or are written as in JSON.
    """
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
    """Return whether there are at least three lists, and some two ids occur in both orders."""
    orders = {pair for each in lists for pair in itertools.combinations(each[:20], 2)}
    return len(lists) > 2 and any((b, a) in orders for a, b in orders if a != b)


def may_be_rankings(lists: list[list[str]]) -> bool:
    """Return whether lists in differing orders all have the same length, as the answers to a form do."""
    is_whole = len(set(map(frozenset, lists))) == 1 and len(lists[0]) > 3
    is_even = len(set(map(len, lists))) == 1 and len(lists) > _FEW_LISTS
    return (is_whole or is_even) and reordered(lists)


def _are_lists(cells: list[str], separator: str) -> bool:
    """Return whether a separator divides cells into lists of ids, and not into the parts of a name or an address.

    The ids of a list also occur alone in a cell, or at different positions in different cells.
    """
    lists = [each for each in _parts(cells, separator) if len(each) > 1]
    parts = set(itertools.chain(*lists))
    alone = parts.intersection(cell.strip(separator + " ") for cell in cells)
    lengths = set(map(len, lists))
    if len(lengths) > 1 and all(map(words.DATE.fullmatch, parts)):
        return True
    if alone:
        lengths.add(1)
    is_regular = _could_be_within_each_id(lengths)
    if separator in ";|":
        are_uneven = len(lengths) > 1 and len(lists) > 1 and not is_regular
        if are_uneven or len(alone) >= max(2, len(parts) / 2) or reordered(lists):
            return True
    return len(lists) > 2 and not is_regular and _free_parts(lists, alone) >= _FREE_PARTS * sum(map(len, lists))


def _could_be_within_each_id(lengths: set[int]) -> bool:
    """Return whether lists of these lengths would result if every id contained the separator."""
    return lengths == {2} or (len(lengths) > 1 and math.gcd(*lengths) > 1)


def _free_parts(lists: list[list[str]], alone: set[str]) -> int:
    """Count the parts that also occur alone, or whose distance from both ends of their list varies."""
    places = defaultdict(set)
    for each in lists:
        for place, part in enumerate(each):
            places[part].add((place, len(each) - place))
    moving = {part for part, own in places.items() if all(len(set(end)) > 1 for end in zip(*own, strict=True))}
    counts = Counter(itertools.chain(*lists))
    free = sum(counts[part] for part in alone | moving)
    repeated = sum(count for count in counts.values() if count > 1)
    return max(free, repeated // 2) if alone else free


def separator_of(cells: list[str]) -> str | None:
    return next((separator for separator in _SEPARATORS if _are_lists(cells, separator)), None)


def _unbracketed(cells: list[str]) -> list[str]:
    return [re.sub(r"[\[\]'\"]", "", cell) if cell.startswith("[") else cell for cell in cells if cell]


def are_whole_rankings(cells: list[str]) -> bool:
    """Return whether every cell lists the same ids, so that only their order carries information."""
    separator = ranking_separator(cells)
    if separator is None or separator in _RARE_SEPARATORS:
        return False
    lists = _parts(_unbracketed(cells), separator)
    return len(lists) == len(cells) > 3 and len(lists[0]) > 3 and len(set(map(frozenset, lists))) == 1


def ranking_separator(cells: list[str]) -> str | None:
    """Return the separator that divides most cells into lists whose orders differ, if there is one."""
    filled = _unbracketed(cells)
    for separator in _SEPARATORS + _RARE_SEPARATORS:
        lists = _parts(filled, separator)
        if 2 * len(lists) > len(filled) and reordered(lists) and _are_lists(filled, separator):
            return separator
    return None


def guess(table: InputTable, shape: TableShape) -> str | None:
    """Return the separator, if the only column of right ids holds a list for each left id."""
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
    """Return whether the order within the lists may be a ranking. Lists that a program wrote need more evidence."""
    name = table.name(shape.rights[0])
    lists = _parts(_unbracketed(table.sample(shape.rights[0])), separator or ",")
    is_named = headings.names_a_choice(name) or bool(headings.SCORE.fullmatch(name))
    return is_named or (reordered(lists) and (bool(separator) or len(lists) > _FEW_LISTS))


def warn_if_ids_are_lists(source: Source, rights: VertexSet, is_named_as_choices: bool) -> None:
    """Warn of right ids that were not split, but look like lists of ids."""
    if rights.ids is None or (isinstance(rights.ids, np.ndarray) and not isinstance(rights.ids[0], str)):
        return
    text = ids.text_of(rights)
    raw = ids.bytes_of(text)
    separators = [*";|,/&+", " or "]
    if is_named_as_choices:
        separators.append("_")
    for separator in (separator for separator in separators if separator.encode() in raw):
        cells = ids.take(text, np.flatnonzero(numpy(pc.match_substring(text, separator)))[:_LOOKED_AT]).to_pylist()
        cells = [cell for cell in cells if len(_parts([cell], separator)[0]) > 1]
        if cells and _may_be_lists(_parts(cells, separator), separator, text, is_named_as_choices):
            doubt = f"{cells[0][:60]!r} is read as one right id, but may list several"
            return offer(source, doubt, {"split": separator}, {"split": NOTHING})


def _may_be_lists(lists: list[list[str]], separator: str, all_ids: pa.Array, is_named_as_choices: bool) -> bool:
    """Return whether the parts of these ids are ids themselves, or come first in one id and last in another."""
    parts = set(itertools.chain(*lists))
    alone = int((ids.positions(ids.texts(list(parts)), all_ids) >= 0).sum())
    if separator == ";" or 4 * alone >= len(parts):
        return True
    if separator in "|," and (is_named_as_choices or (alone and len(set(map(len, lists))) > 1)):
        return True
    moving = {each[0] for each in lists} & {each[-1] for each in lists}
    return separator in "|,_" and 8 * len(moving) >= len(parts)
