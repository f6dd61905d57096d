"""Warn of right ids that people typed and that may be no id, or a variant of another id."""

import re
from collections import Counter, defaultdict
from difflib import get_close_matches

import numpy as np

from mpcalloc.model.vertices import VertexSet
from mpcalloc.read import ids, words
from mpcalloc.read.advice import NOTHING, offer
from mpcalloc.read.flags import Flags
from mpcalloc.read.source import Source
from mpcalloc.read.tables import InputTable, TableShape

_MOST_TYPED = 2000  # distinct ids; more come from a program
_MOST_COMPARED = 100  # rare ids, each with as many common ones
_ALIKE = 0.87  # by difflib, where one letter in eight is wrong
_PLACEHOLDER = re.compile(
    r"any(thing| ?one| ?time| of (them|these))?|whatever|either|all|tb[acd]|\?+|unsure|undecided|not sure|no idea|blank"
    r"|(i )?(don'?t|do not) (care|mind|know)|no (pref|other|second|third|more|answer|response)\w*( \w+)?|nothing|empty"
    r"|same( as .*)?|see above|\W*(please )?(select|choose)( (one|an? \w+))?\W*|egal|keine?|aucune?|ningun[oa]",
    re.I,
)
_TAGGED = (  # with a place or a score
    re.compile(r"(?P<tag>\d\d?)(?:st|nd|rd|th)?[.):] ?(?P<id>\D.*)"),
    re.compile(r"(?P<id>.*?\S) ?[(\[](?P<tag>-?[\d.]+)[)\]]"),
    re.compile(r"(?P<id>(?!\d\d?:\d\d$)[^:=]*[^:=\s]) ?[:=] ?(?P<tag>-?[\d.]+)(?<!\d:\d\d)"),
)
_RANGE = re.compile(r"(\d{1,9}) ?[-–] ?(\d{1,9})")
_HALF_A_LIST = re.compile(r"\[[^\]]*|[^\[]*\]")


def warn_of_unusual_ids(
    table: InputTable, shape: TableShape, flags: Flags, right: np.ndarray, rights: VertexSet
) -> None:
    """Warn of doubtful right ids, except those that the capacities name. `right` has each edge's right vertex."""
    source = table.source
    has_lists = shape.kind != "pairs" or len(right) > table.rows
    if not has_lists or rights.ids is None or rights.count > _MOST_TYPED or source.is_shard:
        return
    counts = np.bincount(right, minlength=rights.count).tolist()
    chosen = Counter(dict(zip(ids.text_of(rights).to_pylist(), counts, strict=True)))
    named = source.named_rights()
    unnamed = [name for name in chosen if name.casefold() not in named]
    if flags.no_edge is None and (placeholders := list(filter(_PLACEHOLDER.fullmatch, unnamed))):
        doubt = f"{placeholders[0]!r} is read as a right id, and may stand for none"
        offer(source, doubt, {"no_edge": words.as_flag(placeholders)}, {"no_edge": NOTHING})
    if cut := next(filter(_HALF_A_LIST.fullmatch, unnamed), None):
        source.warn(f"the right id {cut[:60]!r} has half a bracket; if a list was cut at its commas, quote it")
    _warn_of_tags(source, unnamed)
    _warn_of_ranges(source, unnamed, chosen)
    _warn_of_slips(source, unnamed, chosen)


def _warn_of_tags(source: Source, names: list[str]) -> None:
    """Warn if most ids seem to combine a name with a score, as `Art (5)` does."""
    for pattern in _TAGGED:
        tagged = [found for name in names if (found := pattern.fullmatch(name[:200]))]
        spellings = defaultdict(list)
        for found in tagged:
            spellings[found["id"]].append(found[0])
        several = [each for each in spellings.values() if len(each) > 1]
        are_shared = len({found["tag"] for found in tagged}) < len(tagged)
        if 2 * len(tagged) > len(names) and 2 * len(several) >= len(spellings) and are_shared:
            doubt = f"{several[0][0]!r} and {several[0][1]!r} are read as two right ids"
            return source.warn(f"{doubt}; if the numbers are ranks or scores, give them a column of their own")


def _warn_of_ranges(source: Source, names: list[str], chosen: Counter[str]) -> None:
    """Warn of an id such as `1-3` among numeric ids, since it may be a range."""
    numbers = [int(name) for name in chosen if name.isdecimal() and len(name) < 10]
    for found in filter(None, map(_RANGE.fullmatch, names if numbers else ())):
        if any(int(found[1]) <= number <= int(found[2]) for number in numbers):
            return source.warn(f"{found[0]!r} is read as one right id; if it is a range, write it out")


def _warn_of_slips(source: Source, names: list[str], chosen: Counter[str]) -> None:
    """Warn of an id that one person typed and that resembles a common one. `Lab A` and `Lab B` count as distinct."""
    common = [name for name, count in chosen.most_common(_MOST_COMPARED) if count > 2 and len(name) < 200]
    rare = [name for name in names if chosen[name] == 1 and len(name) < 200]
    for name in rare[:_MOST_COMPARED]:
        for other in get_close_matches(name, common, cutoff=_ALIKE):
            if _differ_inside_a_word(name, other):
                return source.warn(
                    f"the right ids {other!r} and {name!r} are read as two; if they are one, spell them alike"
                )


def _differ_inside_a_word(name: str, other: str) -> bool:
    own, others = (set(re.findall(r"\w+", each.casefold())) for each in (name, other))
    differing = sorted(own ^ others)
    is_one_word = len(own - others) == len(others - own) == 1 and all(word.isalpha() for word in differing)
    return (
        is_one_word
        and min(map(len, differing)) > 3
        and bool(get_close_matches(differing[0], differing[1:], cutoff=0.8))
    )
