"""Respells dates of other languages in English, with the names that Babel has for them."""

import re
from collections import defaultdict
from collections.abc import Mapping
from functools import cache, lru_cache

from bayes_msgarch.data.reading.fields.vocabulary import plain

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")

_LOCALES = ("en", "fr", "de", "de_AT", "es", "pt", "it", "pl", "tr", "ru")
_WORD = re.compile(r"([^\W\d_\u4e00-\u9fff]+(?:-feira)?)(\.?)")
_FILLERS = re.compile(r" del?(?= )|(?<=^1)(?:er|º)|(?<=\d{4}) ?(?:roku|r|года|г)\b\.?")
_ERAS = {"S": 1925, "H": 1988, "R": 2018, "昭和": 1925, "平成": 1988, "令和": 2018}
_ERA = re.compile(rf"({'|'.join(_ERAS)})(\d\d?|元)(?=年|[./]\d\d?[./]\d)")
_TAIWANESE = re.compile(r"(\d{2,3})(?=/\d\d/\d\d$|年\d\d?月\d\d?日$)")  # years from 1912
_WEEKDAY_AFTER = re.compile(r"\s*(\([^\d()]{1,3}\)|(星期|周|週).|.曜日)$")


def _names(calendar: Mapping[str, Mapping[str, Mapping[int, str]]]) -> list[tuple[int, str]]:
    """Each number with its names in full and short, alone and within a date."""
    tables = (calendar[c][w] for c in ("format", "stand-alone") for w in ("wide", "abbreviated"))
    return [(number, name.rstrip(".").lower()) for own in tables for number, name in own.items()]


@cache
def names() -> tuple[list[tuple[int, str]], frozenset[str]]:
    """Return the months' numbers with their names as written, and the weekdays' folded names."""
    from babel import Locale

    locales = [Locale.parse(code) for code in _LOCALES]
    months = [pair for locale in locales for pair in _names(locale.months)]
    days = frozenset(plain(name) for locale in locales for _, name in _names(locale.days))
    return [*months, (3, "mrz")], days


@cache
def _months() -> dict[str, str]:
    """Every beginning of a name, of three letters or more, that fits one month alone."""
    fits = defaultdict(set)
    for number, name in names()[0]:
        for length in range(3, len(name) + 1):
            fits[plain(name)[:length]].add(MONTHS[number - 1])
    return {start: months.pop() for start, months in fits.items() if len(months) == 1}


def is_month(word: str) -> bool:
    """Say whether a word is a month's name, or the start of one."""
    return plain(word) in _months()


def names_month(cell: str) -> bool:
    """Say whether any of a cell's words is a month."""
    return any(is_month(found[1]) for found in _WORD.finditer(cell))


def _word(found: re.Match[str]) -> str:
    folded, cell = plain(found[1]), found.string
    if found.start() == 0 and folded in names()[1] and names_month(cell[found.end() :]):
        return ""  # "mar." is Tuesday if a month follows
    if folded in _months():
        month, point = _months()[folded], found[2]
        digit_follows = cell[found.end() :][:1].isdigit()
        return month + point if digit_follows else month
    outer = found.start() == 0 or found.end() == len(cell)
    return "" if outer and folded in names()[1] else found[0]


def is_taiwanese(cell: str) -> bool:
    """Say whether a date has the three-digit year of Taiwan's calendar, such as 109 for 2020."""
    found = _TAIWANESE.match(cell)
    return found is not None and 100 <= int(found[1]) < 200


def from_taiwanese(cell: str) -> str:
    """Give such a date, or an earlier one with two digits, its Western year."""
    found = _TAIWANESE.match(cell)
    return f"{int(found[1]) + 1911}{cell[found.end() :]}" if found else cell


@lru_cache(65_536)
def in_english(cell: str) -> str:
    """Give months their short English names, and drop weekdays and words such as "de"."""
    if era := _ERA.match(cell):
        cell = f"{_ERAS[era[1]] + int(era[2].replace('元', '1'))}{cell[era.end() :]}"
    cell = _WORD.sub(_word, _FILLERS.sub("", _WEEKDAY_AFTER.sub("", cell)))
    return re.sub(r"\s+", " ", re.sub(r"^(\d{4})年(\d\d?)月$", r"\1-\2", cell)).strip(", ")
