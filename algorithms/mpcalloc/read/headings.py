"""The usual meanings of headings, mostly in English. They only add to the evidence of the cells.

A pattern in lower case is matched with a heading in the form that `spaced` returns.
"""

import re
from functools import lru_cache
from typing import NamedTuple

from mpcalloc.read.words import has_digit


def _any_word(listed: str) -> re.Pattern[str]:
    """Return a pattern that matches any of these words. A dot in a word stands for a space or a punctuation mark."""
    either = "|".join(listed.split()).replace(".", r"\W")
    return re.compile(rf"\b({either})\b", re.I)


TOTAL = re.compile(r"(grand |row |column |col )?(totals?|sums?|count|summe|gesamt|somme|σ)\b.{0,12}|all", re.I)
CERTAIN_TOTALS = ("total", "totals", "sum", "grand total")
CAPACITY = _any_word(
    """cap capacity capacities quota seats slots limit places spots spaces max maximum vacancies plätze kapazität
    capacité capacidad capacidade capaciteit plazas cupos? vagas posti"""
)
MINIMUM = _any_word(r"min mins minim\w+ least lower")
SUPPLY = _any_word("supply supplies stock available availability quantity units count volume")
PRIORITY = _any_word("priority priorities tier precedence")
DEMAND = _any_word(
    r"demands? needs? needed required reviews at.most how.many per.(day|week|month|term) (max|num|number.of).\w+(s|ed)"
)
DESCRIPTION = _any_word(  # names a row of a table that is nobody's
    """capacity capacities quota seats slots places spots limit ^max$ max.[a-z]+s maximum ^min$ minimum number.of needed
    required weights? average mean priority duration ^counts?$ ^legend ^example$"""
)
SCORE = re.compile(
    r"(\w+[ _])?(score|weight|rating|rank|ranking|cost|priority|pref|preference|bid|affinity|utility|distance|price"
    r"|value|points|rang|gewicht|poids|peso|punkte|prio)s?([ _](order|level|no|number))?",
    re.I,
)
RANKING = re.compile(r"rank|order|prio|\brang\b|classement|reihenfolge", re.I)
WISHES = re.compile(r"availab|dispon|\bbid|rank|rating|utilit|respons|antwort|réponse|edges", re.I)  # names a sheet
GATE = re.compile(r"(is )?(avail(able|ability)?|eligible|qualified|allowed|can \w+|disponible|verfügbar)", re.I)
AVERSION = _any_word(
    r"""avoid unavailab\w+ not.(be.)?(available|free|want|able) can.?not can.?t conflicts? dislikes? veto
    least.(pref|fav|want)\w* excluded? blacklist\w* forbidden blocked days?.off indisponib\w+
    ^(no|non|not|anti).?pref\w* ^rejected unwanted busy"""
)
WITHDRAWAL = _any_word("withdrawn? withdrew cancell?ed dropped(.out)? inactive deleted resigned deferred")
GROUP = re.compile(r"group|supervis|advis|lectur|teacher|mentor|tutor|owner|department", re.I)
PERSON = re.compile(
    r"names?(\b|\d)|e-? ?mail|^(first|last|mail|login)$"
    r"|\b((pr[eé])?nom|(achter|voor)?naam|nombre|apellidos?|(cog|sobre)?nome)\b",
    re.I,
)
CHOOSER = _any_word(
    """student pupil reviewer employee worker nurse volunteer applicant candidate participant teacher member tutor
    doctor camper player mentee attendee staff person"""
)
ID = _any_word("id nr no num number numéro numero matricule matrikel\\w* matr[ií]cula roll usn uid netid")
TRAIT = _any_word(  # of a person
    "year age gender sex c?gpa marks percentage merit hours phone seniority nationality birth dob experience credits"
)
HOME = _any_word(  # where someone belongs, or else would like to
    """class classe klasse form school group team department dept city country programme program major category region
    faculty cohort house college university role branch section grade"""
)
WEEKDAY = _any_word(
    r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)? (lun|mar|mercre|jeu|vendre|same)di"
    r" (mon|diens|donners|frei|sams|sonn)tag mittwoch lunes martes mi[eé]rcoles jueves viernes"
)
_MOMENT = r"\d[:h]\d|(?<!\d)(\d\d?|\d{4})/\d\d?(?!\d)|\d ?[ap]m\b|\d-\d\d?-\d|^20\d\d[01]\d[0-3]\d$"
_MONTH = r"(jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|(sept?|oct|nov|dec)(ember|ober)?)"
_DAY_OF_MONTH = rf"\b{_MONTH}\.? \d\d?(st|nd|rd|th)?\b|\b\d\d?(st|nd|rd|th|\.)?[ -]{_MONTH}\b"
WHEN = re.compile(f"{WEEKDAY.pattern}|{_MOMENT}|{_DAY_OF_MONTH}", re.I)  # heads one time
DAY = _any_word("day date weekday dayofweek jour tag datum d[ií]a fecha")  # heads a column of days
RECORD = _any_word("request response entry record row availability preference pref bid wish")  # what a row is
HOUR = _any_word("time shift slot timeslot period session hour start end from ^to$ until heure zeit schicht turno hora")
TIME = re.compile(  # when a form was filled in
    r"time ?stamp|(start|completion|end|submission|submit|last modified) ?(time|date)|(date )?submitted( at| on)?"
    r"|recorded ?date|zeitstempel|horodateur|marca temporal|tijdstempel|carimbo de data/hora|informazioni cronologiche",
    re.I,
)
ADDED = _any_word("ip.?address collector.id duration.\\(?in.seconds user.language distribution.channel created.at")
REMARK = re.compile(r".*\b(comments?|remarks?|notes?|reason|why|anything else|motivation|feedback)\b.*", re.I | re.S)
_MADE_UP = re.compile(r"(v|x|_c|_|c|f|var|col|column|field|unnamed:|spalte|colonne|\.\.\.)[ _.]?(\d{1,18})", re.I)
_CHOICE = re.compile(
    r"choice|pr[eé]f|wish|option|pick|wahl|w[uü]nsch|v(oe|œ)u|choix|opci[oó]n|op[cç][aã]o|keuze|voorkeur|scelta|希望|志愿|지망"
)
_CHOOSING = re.compile(r"\b(select|choos|favou?rite|want)")  # which name a choice only beside its place
_OPTION = re.compile(r"([^\[\]]*+)\[(.+)\]|((?:\S++ ){3,}?\S++) - (.+)", re.S)
_ORDINALS = (
    "first|primary|top|one|erste?r?|premier|premi[eè]re|primer[ao]?|prim[ao]|primeir[ao]|eerste",
    "second|secondary|two|zweite?r?|deuxi[eè]me|seconde|segund[ao]|second[ao]|tweede",
    "third|tertiary|three|dritte?r?|troisi[eè]me|tercer[ao]?|terz[ao]|terceir[ao]|derde",
    "fourth|forth|four|vierte?r?|quatri[eè]me|cuart[ao]|quart[ao]|vierde",
    "fifth|five|fünfte?r?|cinqui[eè]me|quint[ao]|vijfde",
    "sixth|six",
    "seventh|seven",
    "eighth?",
    "nine?th|nine",
    "tenth|ten",
)
_LAST = "backup|alternate|alternative|reserve|last(?= (?:choice|pref|option|pick|wish))"
_MOST_KEPT = 2**14  # headings, whose places are remembered
_LAST_PLACE = 99  # of a backup
_PLACE = re.compile(
    r"(?<!\d)(?P<digits>\d{1,300})(?!\d)(?:(?:st|nd|rd|th|[eè]re?|[eè]me|ste|de|e)\b|\.)?"
    rf"|(?<![^\W\d])(?P<word>{'|'.join(_ORDINALS)}|{_LAST})(?:(?=w)|(?![^\W\d]))"
    r"|(?<= )(?P<letter>[a-j])$"
)
_NOUNS = """
account activity actor ad address adviser advertiser advisor agent airport applicant application appointment area
article artist asset assignee assignment athlete attendee author bed bidder bin block book booking branch bucket
building bus buyer camp campaign camper candidate cap capacity car caregiver carer carrier case category center centre
channel child children choice city class classroom client clinic club cluster coach code cohort col college column
committee company competition consultant consumer contractor country courier course crew customer date day delegate
delivery department depot desk dest destination device disease district doctor document donor dorm driver drug dst
duty editor elective email employee employer end engineer entity entry event exam examiner expert facility faculty
family film firm first flight from full function game gate gene group guest head home hospital host hotel house
household id identifier ids impression index inspector institution instructor intern internship interviewer item job
judge key kid lab label last learner lecture lecturer left lesson lhs limit listing location login lot machine mail
man manager manuscript match max mechanic meeting member men mentee mentor module movie name no node number nurse
object offer office officer operator option order organisation organization origin owner package page panel paper
parcel parent participant partner passenger patient people period person physician pick pilot place placement plant
player position post preference presenter process processor product professor program programme project proposal
provider publisher pupil query queue quota receiver recipient referee region registrant rep request researcher
residency resident resource respondent restaurant review reviewer rhs ride rider right role room rotation route row
scholar school seat seats section seller seminar sender server service session shard shift ship shop site sku skill
slot source speaker sport spot squad src staff start station store student study subject submission supervisor
supplier surgeon table tail talk target task teacher team technician tenant thesis ticket time timeslot title to topic
track trainee trainer trip truck tutor tutorial unit university user username van vehicle vendor venue vertex visitor
volunteer voter ward warehouse week who wish woman women worker workshop zone alumno auftrag curso dienst élève eleve
estudiante étudiant etudiant gruppe kunde kurs mitarbeiter nom nombre projekt projet proyecto raum schicht schüler
schule studierende teilnehmer thema
"""
_WORDS = frozenset(_NOUNS.split())
_NO_THINGS = """
address assignment cap capacity children choice code col column date dest dst email end first from full id identifier
ids index key label last left lhs limit login mail man max men name no node number option people person pick preference
quota rhs right row seats source src staff start target time title to username vertex who wish woman women
"""
_THINGS = frozenset(_NOUNS.partition(" alumno")[0].split()).difference(
    _NO_THINGS.split()
)  # English, with a plain plural


def known_words(cell: str) -> list[bool]:
    words = map(str.lower, re.findall(r"[A-Z]?[^\W\dA-Z_]+|[A-Z]+(?![a-z])", cell))
    return [
        bool({w, w.removesuffix("s"), w.removesuffix("es"), re.sub("ies$", "y", w)} & _WORDS) or _joined(w)
        for w in words
    ]


def _joined(word: str) -> bool:
    return any(word[:cut] in _WORDS and word[cut:] in _WORDS for cut in range(2, min(len(word), 12)))


def noun_in(name: str) -> str | None:
    """Return the one word of a heading that says what its ids are, as in `Student ID` or `Project 1`."""
    singulars = (word if word in _THINGS else word.removesuffix("s") for word in re.findall(r"[a-z]+", spaced(name)))
    nouns = [word for word in singulars if word in _THINGS]
    return nouns[0] if len(nouns) == 1 else None


def spaced(name: str) -> str:
    """Return a heading in lower case with spaces, so that `firstChoice` and `First_Choice` become `first choice`."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", name).strip().casefold()


def is_usual_name(cell: str) -> bool:
    return not has_digit(cell) and all(known_words(cell) or [False])


def made_up(cell: str) -> tuple[str, int] | None:
    """Return the stem and the number of a default name, such as R's V1, Spark's _c0 or Excel's Column1."""
    found = _MADE_UP.fullmatch(cell)
    return (found[1].lower(), int(found[2])) if found else None


class Place(NamedTuple):
    stem: str
    number: int  # or 0


@lru_cache(_MOST_KEPT)
def place_in(name: str) -> Place:
    """Split a heading such as `2nd choice` into its stem and number.

    Of several numbers, the nearest to a word for a choice counts, or else the last.
    """
    name = re.sub(r"\((optional|required)\)", "", spaced(name)).strip()
    found = [*_PLACE.finditer(name)][::-1]
    if not found:
        return Place(re.sub(r"\W+", " ", name).strip(), 0)
    choice = _CHOICE.search(name)

    def remoteness(each: re.Match[str]) -> tuple[bool, bool, int]:
        between = name[each.end() : choice.start()] + name[choice.end() : each.start()] if choice else ""
        is_code = bool(each["digits"]) and (len(each["digits"]) > 3 or name[each.end() :].startswith(")"))
        return bool(each["letter"]), is_code, len(re.findall(r"\s+|\(", between))

    nearest = min(found, key=remoteness)
    stem = re.sub(r"\W+", " ", f"{name[: nearest.start()]} {name[nearest.end() :]}").strip()
    return Place(stem, _number_of(nearest))


def _number_of(place: re.Match[str]) -> int:
    if place["digits"]:
        return int(place["digits"])
    if place["letter"]:
        return ord(place["letter"]) - ord("a") + 1
    return next((number for number, said in enumerate(_ORDINALS, 1) if re.fullmatch(said, place["word"])), _LAST_PLACE)


def names_a_choice(name: str) -> bool:
    stem, number = place_in(name)
    is_ordinal = bool(number) and not stem and not re.fullmatch(r"[\W\d]+", name)
    return not REMARK.fullmatch(name) and bool(
        _CHOICE.search(stem) or is_ordinal or (0 < number <= _LAST_PLACE and _CHOOSING.search(stem))
    )


def question_and_option(name: str) -> tuple[str, str] | None:
    """Split a form's heading `Question [Option]` or `Question - Option` into its two parts."""
    found = _OPTION.fullmatch(name) if len(name) < 2000 else None
    return ((found[1] or found[3] or "").strip(), (found[2] or found[4]).strip()) if found else None


def score_flag(name: str) -> str:
    """Return `weight` or `cost` if the heading suggests one, and otherwise an empty string."""
    if not (score := SCORE.fullmatch(spaced(name))):
        return ""
    return "cost" if re.match("ran|cost|distance|pr", score[2]) else "weight"
