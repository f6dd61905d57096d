"""Describe how a table was read: the role of each column, the flags that ask for the reading, and a sentence."""

import dataclasses

import numpy as np
from rich.cells import cell_len, set_cell_size

from mpcalloc.model.summary import Reading
from mpcalloc.model.vertices import VertexSet
from mpcalloc.read import headings, words
from mpcalloc.read.draft import Draft
from mpcalloc.read.flags import Flags
from mpcalloc.read.tables import InputTable, TableShape

_MOST_COLUMNS = 100  # in the record
_DRAWN_COLUMNS = 8
_DRAWN_ROWS = 4
_DRAWN_LETTERS = 18
_MOST_NAMED = 4  # in the sentence


def plural(noun: str) -> str:
    if noun.endswith("y") and noun[-2] not in "aeiou":
        return f"{noun[:-1]}ies"
    return "children" if noun == "child" else noun + ("es" if noun.endswith(("s", "x", "ch")) else "s")


def some(count: float, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {plural(noun)}"


def listed(names: list[str]) -> str:
    names = (
        names if len(names) <= _MOST_NAMED else [*names[: _MOST_NAMED - 1], f"{len(names) - _MOST_NAMED + 1:,} more"]
    )
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _roles(table: InputTable, shape: TableShape, flags: Flags) -> dict[int, str]:
    roles = dict.fromkeys(range(table.width), "not used")
    roles |= dict.fromkeys(table.find_all(flags.ignore, "--ignore"), "ignored")
    amounts = {kind.name: column for kind, column in flags.columns_beside_edges.items()}
    named = {"kept": flags.keep, "use": flags.use_column, flags.score_name: flags.score_column}
    for role, wanted in (named | amounts).items():
        roles |= dict.fromkeys(table.find_all(wanted, "the flag"), role)
    for place, column in enumerate(shape.rights, 1):
        role = {"choices": f"choice {place}", "matrix": "cells"}.get(shape.kind, "right")
        roles |= dict.fromkeys(table.parts.get(column, [column]), role)
    if shape.gate is not None:
        roles[shape.gate] = "edge or not"
    if shape.left is not None:
        roles |= dict.fromkeys(table.parts.get(shape.left, [shape.left]), "left")
    return {column: role for column, role in roles.items() if column not in table.parts}


def _flags(table: InputTable, shape: TableShape, flags: Flags, problem: Draft, unused: list[int]) -> list[str]:
    """Return the command-line arguments that ask for this reading."""
    arguments = _layout_flags(table, shape, unused)
    if shape.split and flags.split is None:
        arguments += ["--split", shape.split]
    if shape.kind == "matrix" and problem.score_name:
        arguments += [f"--{problem.score_name}", "cells"]
    elif flags.score_column is not None:
        arguments += [f"--{flags.score_name}", str(flags.score_column)]
    is_bare_matrix = shape.kind == "matrix" and table.header is None and not table.typed
    switches = {
        "--transpose": flags.transpose,
        "--ignore-case": flags.ignore_case,
        "--no-header": flags.header is False or is_bare_matrix,
        "--header": flags.header,
    }
    return [*arguments, *_given_flags(flags), *(name for name, is_on in switches.items() if is_on)]


def _layout_flags(table: InputTable, shape: TableShape, unused: list[int]) -> list[str]:
    arguments = []
    if shape.left is not None and table.flag_value(shape.left):
        arguments += ["--left", table.flag_value(shape.left)]
    if shape.kind in ("pairs", "choices"):
        flag = "--right" if shape.kind == "pairs" else "--choices"
        return [*arguments, flag, ",".join(map(table.flag_value, shape.rights))]
    arguments.append(f"--{shape.kind}")
    if unused:
        arguments += ["--ignore", ",".join(map(table.flag_value, unused))]
    return arguments


def _given_flags(flags: Flags) -> list[str]:
    arguments = []
    for name in ("split", "levels", "no_edge", "header_rows", "sheet", "delimiter", "encoding"):
        if (value := getattr(flags, name)) is not None:
            text = words.as_flag(map(str, value)) if isinstance(value, list | tuple) else str(value)
            arguments += [f"--{name.replace('_', '-')}", text]
    return arguments


def _right_headings(table: InputTable, shape: TableShape) -> list[str]:
    """Return the headings that could say what the right ids are. In a matrix that is only a form's question."""
    names = list(map(table.name, shape.rights[:1]))
    if shape.kind != "matrix":
        return names
    return [name.rpartition(label)[0] for name, label in zip(names, shape.labels or (), strict=False)]


def _noun(names: list[str], side: VertexSet) -> str | None:
    """Return the noun in a heading, or else the one that the ids share, as `Project 1` and `Project 2` do."""
    if named := next(filter(None, map(headings.noun_in, names)), None):
        return named
    examples = [] if side.ids is None else side.named(np.arange(min(side.count, _MOST_NAMED))).tolist()
    nouns = {headings.noun_in(str(example)[:100]) for example in examples}
    return nouns.pop() if len(nouns) == 1 and len(examples) > 1 else None


def account(table: InputTable, shape: TableShape, flags: Flags, problem: Draft) -> Reading:
    """Describe how a table was read. `completed` fills in the sentence's counts, once the capacities are known."""
    roles = _roles(table, shape, flags)
    unused = [column for column, role in roles.items() if role in ("not used", "ignored")]
    left_noun = _noun([] if shape.left is None else [table.name(shape.left)], problem.lefts)
    right_noun = _noun(_right_headings(table, shape), problem.rights)
    return Reading(
        layout=shape.kind,
        columns={table.flag_value(column): role for column, role in list(roles.items())[:_MOST_COLUMNS]},
        flags=_flags(table, shape, flags, problem, unused),
        left_noun=left_noun or "client",
        right_noun=right_noun or "server",
        sentence=_sentence(table, shape, unused, has_scores=bool(problem.score_name)),
    )


def _sentence(table: InputTable, shape: TableShape, unused: list[int], has_scores: bool) -> str:
    titles = [table.title(column).replace("{", "{{").replace("}", "}}") for column in range(table.width)]
    by = "" if shape.left is None or not table.flag_value(shape.left) else f", by column {titles[shape.left]},"
    verb = "rank" if shape.kind == "choices" else "score" if has_scores else "choose among"
    first, *others = [titles[column] for column in shape.rights] or ["none"]
    where = f"columns {first} to {others[-1]}" if others else f"column {first}"
    if shape.gate is not None:
        where += f", where {titles[shape.gate]} allows it"
    if unused:
        where += f"; {listed([titles[column] for column in unused])} {'is' if len(unused) == 1 else 'are'} not used"
    return f"{{left}}{by} {verb} {{right}} in {where}."


def drawn(table: InputTable, shape: TableShape, flags: Flags) -> list[str]:
    """Return the top left of a table as lines of text, with each column's role above it."""
    roles = _roles(table, shape, flags)
    shown = list(roles)[:_DRAWN_COLUMNS]
    rows = [[f"[{roles[column]}]" for column in shown]]
    if table.header is not None:
        rows.append([table.name(column) for column in shown])
    rows += map(list, zip(*(table.sample(column)[:_DRAWN_ROWS] for column in shown), strict=True))
    rows = [[_shortened(cell) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    lines = ["  " + " | ".join(map(set_cell_size, row, widths)).rstrip() for row in rows]
    if len(roles) > len(shown):
        lines[0] += f"  and {some(len(roles) - len(shown), 'more column')}"
    return lines


def _shortened(cell: str) -> str:
    line = "".join(letter if letter.isprintable() else " " for letter in cell[: _DRAWN_LETTERS + 1])
    return line if len(line) <= _DRAWN_LETTERS else f"{line[: _DRAWN_LETTERS - 3]}..."


def completed(reading: Reading, problem: Draft) -> Reading:
    lefts, rights = (int(side.present(ends).sum()) for side, ends in map(problem.side, ("left", "right")))
    counts = {"left": some(lefts, reading.left_noun), "right": some(rights, reading.right_noun)}
    return dataclasses.replace(reading, sentence=reading.sentence.format(**counts))
