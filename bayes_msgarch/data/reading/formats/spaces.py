"""Splits lines at spaces. An empty cell leaves no trace there, so places on the line count too."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from bayes_msgarch.data.reading.fields.values import is_value, is_word, tidy

type Span = tuple[int, int]

FIELDS = {
    "  ": re.compile(r"\S+(?: \S+)*"),  # between runs of two or more spaces
    " ": re.compile(r'"[^"]*"|(?i:adj\.? close\b)|[^ \t\u3000]+'),
}


def _text(field: re.Match[str]) -> str:
    return tidy(field[0].strip('"'))


def fields(line: str, separator: str) -> list[str]:
    """Return a line's fields in their order."""
    return [_text(field) for field in FIELDS[separator].finditer(line)]


def _under(field: re.Match[str], spans: Sequence[Span]) -> list[int]:
    return [
        i for i, (start, end) in enumerate(spans) if field.start() < end and start < field.end()
    ]


def _placed(found: Sequence[re.Match[str]], spans: Sequence[Span]) -> list[str] | None:
    """Put each field of a row with gaps into the one column that it is flush with."""
    places = [
        [
            i
            for i in _under(field, spans)
            if field.end() == spans[i][1] or field.start() == spans[i][0]
        ]
        for field in found
    ]
    if any(len(own) != 1 for own in places) or len({own[0] for own in places}) < len(places):
        return None
    texts = {own[0]: _text(field) for own, field in zip(places, found, strict=True)}
    return [texts.get(column, "") for column in range(len(spans))]


def _named(line: str, spans: Sequence[Span]) -> list[str] | None:
    """Return the words above each column, if each name is flush with it or stands apart."""
    names: dict[int, Span] = {}
    start = None  # of words that stick out to the left of their column
    for word in FIELDS[" "].finditer(line):
        places, last = _under(word, spans), max(names, default=None)
        if len(places) > 1:
            return None
        follows = last is not None and names[last][1] == word.start() - 1
        if places:
            begun = names.get(places[0], (word.start() if start is None else start,))[0]
            names[places[0]], start = (begun, word.end()), None
        elif last is not None and follows and names[last][1] != spans[last][1]:
            names[last] = names[last][0], word.end()
        elif start is None:
            start = word.start()
    padded = f"  {line}  "
    for column, (left, right) in names.items():
        apart = padded[left : left + 2] == padded[right + 2 : right + 4] == "  "
        flush = left == spans[column][0] or right == spans[column][1]
        if "  " in line[left:right] or not (flush or apart):
            return None
    texts = [line[slice(*names.get(column, (0, 0)))].strip('"') for column in range(len(spans))]
    return texts if start is None else None


def _header(line: str, spans: Sequence[Span], count: int) -> list[str]:
    """Split a line of words as its columns show, or else keep it whole, as a title."""
    placed = _named(line, spans) if spans else None
    if placed and all(placed[1:]):
        return placed
    indented = bool(spans) and not line[: spans[0][1]].strip()
    splits = [fields(line, separator) for separator in FIELDS]
    for own in splits:
        names = ["", *own] if indented else own
        if len(names) == count:
            return names
    if placed and (indented or sum(map(bool, placed)) == len(splits[0]) > count / 2):
        return placed
    return splits[1] if len(splits[1]) == count - 1 and not spans else [line.strip()]


def _holds_data(row: Sequence[str]) -> bool:
    values = sum(map(is_value, row))
    return values > 1 or (values == 1 and not any(map(is_word, row)))


def split(lines: Sequence[str], separator: str) -> list[list[str]]:
    """Return each line's cells."""
    found = [list(FIELDS[separator].finditer(line)) for line in lines]
    rows = [list(map(_text, own)) for own in found]
    data = [_holds_data(row) or (len(row) == 2 and any(map(is_value, row))) for row in rows]
    counts = Counter(len(row) for row, is_data in zip(rows, data, strict=True) if is_data)
    if not counts or max(counts) == 1:
        return rows
    count = max(n for n, seen in counts.items() if 5 * seen >= max(counts.values()))
    whole = [own for own, is_data in zip(found, data, strict=True) if is_data and len(own) == count]
    spans = [
        (min(field.start() for field in column), max(field.end() for field in column))
        for column in zip(*whole, strict=True)
    ]
    padded = any("  " in line or line[:1] == " " for line in lines)
    if not padded or any(left[1] >= right[0] for left, right in pairwise(spans)):
        spans = []
    for i, (line, own) in enumerate(zip(lines, found, strict=True)):
        if own and not data[i]:
            rows[i] = _header(line, spans, count)
        elif spans and len(own) < count:
            rows[i] = _placed(own, spans) or rows[i]
    return rows
