"""Measure how much a row differs from the rows below it, as evidence for a header that needs no language."""

import itertools
from collections import Counter
from typing import NamedTuple

from mpcalloc.read import headings, words

_MOST_COLUMNS = 300
_MOSTLY = 0.8
_FORMS = {"date": words.DATE.fullmatch, "number": words.AMOUNT.fullmatch, "address": words.EMAIL.fullmatch}


class Contrast(NamedTuple):
    foreign: float  # cells that their column would not hold; a word that is only new counts half
    native: int  # cells that it would
    is_corner_foreign: bool = False

    @property
    def is_header(self) -> bool:
        return self.foreign >= 2 and self.foreign > 2 * self.native


def contrast(rows: list[list[str]]) -> Contrast:
    """Compare the first row with the others. Fewer than three columns give no evidence."""
    row, *below = (each[:_MOST_COLUMNS] for each in rows)
    if len(row) < 3 or not below:
        return Contrast(0, 0)
    pool = Counter(cell for each in below for cell in each[1:])  # less the left ids, which may head the columns too
    columns = itertools.zip_longest(*below, fillvalue="")
    weights = [
        _foreignness(cell, list(filter(None, column)), pool) for cell, column in zip(row, columns, strict=False) if cell
    ]
    is_corner_foreign = bool(row[0]) and len(below) > 2 and weights[0] == 1
    return Contrast(
        sum(weight for weight in weights if weight > 0), sum(weight < 0 for weight in weights), is_corner_foreign
    )


def _form(cell: str) -> str:
    return next((form for form, fits in _FORMS.items() if fits(cell)), "mark" if words.is_mark(cell) else "text")


def _foreignness(cell: str, below: list[str], pool: Counter[str]) -> float:
    """Return a number from -1, for a cell that belongs in its column, to 1, for a cell that cannot belong there."""
    if cell in below:
        return -1
    if not below or cell.casefold() in words.NO or cell.startswith("#"):
        return 0
    answers = Counter(other for other in below if other.casefold() not in words.NO) or Counter(below)
    form = _usual_form(answers)
    if form == _form(cell) != "text":
        return -1
    if form != "text":
        return 0 if _form(cell) == "mark" else 1
    return _foreignness_in_text(cell, below, answers, pool)


def _usual_form(answers: Counter[str]) -> str:
    """Return the form that most cells have, or `text` if there is none."""
    forms = Counter[str]()
    for cell, count in answers.items():
        forms[_form(cell)] += count
    form, count = forms.most_common(1)[0]
    return form if count >= _MOSTLY * answers.total() else "text"


def _foreignness_in_text(cell: str, below: list[str], answers: Counter[str], pool: Counter[str]) -> float:
    if cell in pool:
        return -1
    if headings.is_usual_name(cell) and not any(map(headings.is_usual_name, answers)):
        return 1
    has_fixed_vocabulary = len(below) > 2 and sum(pool[other] > 1 for other in below) >= _MOSTLY * len(below)
    return 0.5 if has_fixed_vocabulary else 0
