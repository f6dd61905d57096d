"""What the words in cells usually mean."""

import re
from collections.abc import Iterable
from numbers import Number
from typing import Any

NUMBER = re.compile(r"[+-]?(\d++([.,]\d*+)?|[.,]\d++)([eE][+-]?\d++)?")
WHOLE = re.compile(r"\d++([.,]0*+)?")
AMOUNT = re.compile(rf"{NUMBER.pattern}|[$€£¥] ?\d[\d.,]*+|[+-]?\d[\d.,]*+ ?[$€£¥%]|[+-]?(inf|Inf|∞)")
_NO = "no n false f na n/a n.a. nan <na> null none nil - -- – — − . ✗ ✘ ❌ ☐ nein non nee falsch faux unavailable"
NO = frozenset(
    [*_NO.split(), "", "not available", "conflict", "busy", "não", "nej", "nie", "closed", "off", "cannot", "can't"]
)
UNTICKED = r"^(|0([.,]0+)?|no?|f|false|nein|non|nee|☐)$"  # which deny what a table asks, whatever that is
YES = frozenset("yes y x true t ok ✓ ✔ ✔️ ✅ ☑ ☒ * + ja j oui si sí sim wahr vrai available".split())
MAYBE = frozenset(["(ok)", "(yes)", "maybe", "if need be", "if needed", "if necessary"])  # a poll's, which are edges
AVERSION = re.compile(
    r"no|false|never|avoid|dislike|conflict|coi|cannot|can't|unavailable|unwilling|ng|[×✕]"
    r"|(day |time |request(ed)? )?off",
    re.I,
)
_REFUSAL = re.compile(  # a sentence, with no "but" to take it back
    r"(?!.*\b(but|unless|if|rather)\b).*(\bcan ?not|\bcan't|\bun(avail)?able|(not|n't) (available|work))\b", re.I
)
_KEEN = re.compile(r"^p$|prefer|perfect|eager|love|strong|very|ideal|high|top|want|definite|great", re.I)
_RELUCTANT = re.compile(r"\b(not?|bad|poor|dis[a-z]+|un[a-z]+|\w+n't)\b", re.I)
_LUKEWARM = re.compile(r"^u$|neutral|maybe|need|necessary|pinch|low|rather|\(", re.I)
_GRADE = re.compile(
    r"(very |strongly |not )?(prefer(red)?|like|want|eager|willing|neutral|maybe|high|medium|low|interested)", re.I
)
SHEET_ERRORS = r"#(?:N/A|DIV/0!|REF!|NAME\?|VALUE!|NUM!|NULL!|SPILL!|CALC!|FORMULA!)"  # the last: no stored value
MOMENT = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4},?[ T]\d{1,2}:\d\d.*")
DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}.*|\d{1,2}:\d\d.*")  # or a time of day
CLOCK = re.compile(r"\d\d?([:h]\d\d.*|h| ?[ap]m\b.*)", re.I)  # a time of day, or a span that starts with one
EMAIL = re.compile(r"[^@\s]+@[^@\s]+\.\w+")
TALLY = re.compile(r"\d+(:\d+){0,2}")  # a poll's count of yes, or of yes, maybe and no


def has_digit(cell: str) -> bool:
    return any(map(str.isdigit, cell))


def is_mark(cell: str) -> bool:
    """Return whether a cell is a *mark*, which says yes or no."""
    word = cell.casefold()
    return word in NO or word in YES or word in MAYBE or bool(re.fullmatch(r"[01]([.,]0+)?", cell))


def all_marks(cells: list[str]) -> bool:
    """Return whether all cells are marks with one way to say yes, since `x` beside `y` is more likely two ids."""
    return all(map(is_mark, cells)) and len({cell.casefold() for cell in cells} & YES) < 2


def says_no(cell: str) -> bool:
    return cell.casefold() in NO or bool(AVERSION.fullmatch(cell) or re.fullmatch(r"0([.,]0+)?", cell))


def is_tick(cell: str) -> bool:
    return cell.casefold() in YES or bool(re.fullmatch(r"1([.,]0+)?", cell))


def refuses(cell: str) -> bool:
    """Guess whether a cell says no, also within a sentence. This is used only for advice."""
    return says_no(cell) or bool(_REFUSAL.match(cell))


def is_grade(cell: str) -> bool:
    """Return whether a cell says how welcome a pair is."""
    return bool(AVERSION.fullmatch(cell) or _GRADE.fullmatch(cell))


def best_first(levels: list[str]) -> list[str]:
    """Guess the order of some levels, from best to worst. This is used only for advice."""

    def place(word: str) -> tuple[bool, bool, bool, str]:
        is_reluctant = bool(_RELUCTANT.search(word))
        is_hedged = bool(_LUKEWARM.search(word)) or (is_reluctant and "probabl" in word.casefold())
        return is_reluctant, is_hedged != is_reluctant, bool(_KEEN.search(word)) == is_reluctant, word

    return sorted(levels, key=place)


def echoes(cell: str, heading: str) -> bool:
    """Return whether a cell repeats the end of its heading, which is how a survey saves a ticked box."""
    return len(cell) > 1 and not cell.isdigit() and heading.removesuffix("]").endswith(cell)


def of_flag(given: Any) -> list[str]:
    """Return a flag's values. In text, commas separate them, with `\\,` for a comma within one."""
    if isinstance(given, str):
        return [part.replace("\\,", ",").strip() for part in re.split(r"(?<!\\),", given)]
    listed = [] if given is None else [given] if isinstance(given, Number) else given
    return [str(value).strip() for value in listed]


def as_flag(values: Iterable[str]) -> str:
    return ",".join(value.replace(",", "\\,") for value in values)
