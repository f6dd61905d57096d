"""PrefLib's files of orders (`soc`, `soi`, `toc`, `toi`) and of categories (`cat`).

Comments name the type and the alternatives. A line such as `3: 2,{1,4}` is three voters, who put 2 first and then 1
and 4 alike. Voters are left vertices that count from 1, and the place of a tie or of a category is its cost.
"""

import re

import numpy as np

from mpcalloc.model.summary import Reading
from mpcalloc.model.vertices import VertexSet
from mpcalloc.read.draft import Draft
from mpcalloc.read.flags import Flags
from mpcalloc.read.grid import texts
from mpcalloc.read.ids import counted
from mpcalloc.read.source import Source, to_utf8

MAX_EDGES = 10**8  # that the counts of voters may stand for
_TYPE = re.compile(rb"(?<![^\r\n])# ?DATA TYPE: *+(soc|soi|toc|toi|cat)\b", re.I)
_NAME = re.compile(r"# ?ALTERNATIVE NAME (\d{1,9}):(.*)", re.I)
_CATEGORY = re.compile(r"# ?CATEGORY NAME (\d{1,9}):(.*)", re.I)
_VOTERS = re.compile(r"# ?NUMBER VOTERS: *+(\d{1,18})", re.I)
_GROUP = r"\s*+(?:\d{1,9}+|\{[\d\s,]*+\})\s*+"
_ORDER = re.compile(rf"\s*+(\d{{1,12}}):((?:{_GROUP}(?:,{_GROUP})*+)?)\s*+")


def is_preflib(source: Source) -> bool:
    return bool(_TYPE.search(source.data[:4096]))


def read_preflib(source: Source, flags: Flags) -> Draft:
    flags.refuse_columns(source.name, "a PrefLib file, whose places are its costs")
    if flags.score_name == "weight" or flags.levels is not None:
        raise source.error("a PrefLib file has places, where lower is better; give no --weight or --levels")
    to_utf8(source, flags.encoding)
    lines = source.data.decode().splitlines()
    names = {int(found[1]): found[2].strip() for found in map(_NAME.match, lines) if found}
    number = {alternative: place for place, alternative in enumerate(names)}
    left_out = _places_left_out(source, lines, flags)
    voters = 0
    edges = 0
    parts = [np.empty((3, 0), np.int32)]
    for line_number, line in enumerate(lines, 1):
        if not line.strip() or line.startswith("#"):
            continue
        count, places = _order_in(source, line, line_number, number)
        own = np.array([pair for pair in places if pair[1] not in left_out], np.int32).reshape(-1, 2)
        edges += count * max(1, len(own))
        if edges > MAX_EDGES:
            raise source.error(f"its counts stand for more than the limit of {MAX_EDGES:,} edges", line_number)
        voter = np.repeat(np.arange(voters, voters + count, dtype=np.int32), len(own))
        parts.append(np.vstack([voter, np.tile(own.T, count)]))
        voters += count
    _check_voters(source, lines, voters)
    labels = list(names.values())
    if len(set(labels)) < len(labels) or not all(labels):
        labels = list(map(str, names))
        source.found.append("names are missing or shared, so the alternatives' ids are their numbers")
    left, right, place = np.hstack(parts)
    source.found.append("a PrefLib file")
    problem = Draft(left, right, counted(voters), VertexSet(len(labels), texts(labels)), scores=place.astype(float))
    problem.score_name = "cost"
    if flags.transpose:
        problem = problem.transposed()
        problem.reading = Reading("preflib", {}, [], "alternative", "voter", "{left} are ranked by {right}.")
    else:
        problem.reading = Reading("preflib", {}, [], "voter", "alternative", "{left} rank {right}.")
    return problem


def _check_voters(source: Source, lines: list[str], voters: int) -> None:
    for declared in filter(None, map(_VOTERS.match, lines)):
        if int(declared[1]) != voters:
            raise source.error(
                f"the file is truncated or damaged: it declares {declared[1]} voters, and has {voters:,}"
            )


def _order_in(source: Source, line: str, line_number: int, number: dict[int, int]) -> tuple[int, list[tuple[int, int]]]:
    """Return a line's count of voters, and each of its alternatives as a vertex with its place."""
    order = _ORDER.fullmatch(line)
    if order is None:
        raise source.error("an order is a count of voters, a colon, and alternatives by number", line_number)
    groups = enumerate(re.findall(r"\{[^}]*\}|\d+", order[2]), 1)
    places = [(int(each), place) for place, group in groups for each in re.findall(r"\d{1,18}", group)]
    if unknown := [each for each, _ in places if each not in number]:
        raise source.error(f"no comment names the alternative {unknown[0]}", line_number)
    return int(order[1]), [(number[each], place) for each, place in places]


def _places_left_out(source: Source, lines: list[str], flags: Flags) -> set[int]:
    """Return the places that `--no-edge` gives, by number or by the name of a category."""
    categories = {found[2].strip(): int(found[1]) for found in map(_CATEGORY.match, lines) if found}
    by_name = {name.casefold(): place for name, place in categories.items()}
    places = set()
    for word in filter(None, flags.no_edge_words):
        if word.isdecimal():
            places.add(int(word))
        elif word.casefold() in by_name:
            places.add(by_name[word.casefold()])
        else:
            known = f"; its categories are {list(categories)}" if categories else ""
            raise source.error(f"--no-edge {word!r} is neither a place nor a category{known}")
    return places
