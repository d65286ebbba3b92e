"""Splits text into rows of cells."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from bayes_msgarch.data.reading.fields import numbers, stamps, vocabulary
from bayes_msgarch.data.reading.fields.values import is_value, is_word, tidy
from bayes_msgarch.data.reading.formats import spaces

type Rows = list[list[str]]

_SEPARATORS = (";", "\t", "|", ",", *spaces.FIELDS, "\N{FULLWIDTH COMMA}")


def _fields(line: str, separator: str) -> list[str]:
    """Split one line at a time, so that a stray quote cannot swallow the rows after it."""
    if separator in spaces.FIELDS:
        return spaces.fields(line, separator)
    reader = csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True)
    return list(map(tidy, next(reader, [])))


def _sample[T](rows: Sequence[T]) -> list[T]:
    return [row for row in (*rows[:40], *rows[40 :: max(len(rows) // 200, 1)]) if row]


def _find_separator(lines: Sequence[str]) -> str:
    """Choose the one that turns the most lines into dates and numbers."""

    def merit(separator: str) -> tuple[float, ...]:
        rows = [_fields(line, separator) for line in _sample(lines)]
        counts = [(len(row), sum(map(is_value, row)), sum(map(bool, row))) for row in rows]
        share = sum(values / max(filled, 1) for _, values, filled in counts) / max(len(rows), 1)
        widths = Counter(width for width, values, _ in counts if values).most_common(1)
        # Decimal commas in a single column split as well, but its header does not.
        headed = any(
            (width, 0) == (usual, values) for width, values, _ in counts for usual, _ in widths
        )
        times = sum(stamps.is_time(cell) for row in rows for cell in row)  # cut off their dates
        return round(share, 1), headed, sum(values for _, values, _ in counts) - times

    return max(_SEPARATORS, key=merit)


def _shape(row: Sequence[str]) -> tuple[bool, ...]:
    return tuple(map(is_value, row))


def _mend_separators(lines: Sequence[str], rows: Rows, usual: tuple[bool, ...]) -> None:
    """Split anew a row of data that was typed with another separator."""
    for i, row in enumerate(rows):
        too_short = 0 < len(row) < len(usual) and not all(map(is_value, row))
        run_together = len(row) == len(usual) and "" in row and is_word(row[0]) and usual[0]
        if too_short or run_together:
            others = (_fields(lines[i], separator) for separator in _SEPARATORS)
            rows[i] = next((own for own in others if _shape(own) == usual), row)


def _cut_at_commas(columns: Sequence[Sequence[str]]) -> bool:
    """Say whether two neighbouring columns may be the halves of numbers with unquoted commas."""
    forms = r"[-+]?\d+,\d+", r"[-+]?\d{1,3},\d{3}\.\d+"
    return any(
        all(re.fullmatch(form, f"{a},{b}") for a, b in zip(left, right, strict=True))
        for left, right in pairwise(columns)
        for form in forms
    )


def _lacks_first_name(line: str, header: Sequence[str], data: Rows, separator: str) -> bool:
    """Say whether a header that is one short leaves out the rows' names, as R's does.

    It might as well lack its last name, so something must show which.
    """
    columns = list(zip(*data, strict=True))
    dated = [all(map(stamps.is_date, column)) for column in columns]
    if not any(columns[-1]) or (separator == "," and _cut_at_commas(columns[1:])):
        return False
    if dated[0] and all(map(stamps.is_time, columns[1])):
        return True
    if named := [i for i, name in enumerate(header) if vocabulary.names_dates(name)]:
        return all(dated[i + 1] for i in named)
    labels = dated[0] or all(cell.isdigit() or not numbers.is_number(cell) for cell in columns[0])
    quoted = line.lstrip().startswith('"')
    return labels and (quoted or (len(header) > 1 and vocabulary.names_values(header[0])))


def rows_of(text: str, separator: str | None) -> Rows:
    """Return each line's cells."""
    if separator is not None and len(separator) != 1:
        raise ValueError(f"separator must be one character, not {separator!r}.")
    lines = re.split(r"\r*\n|\r", text)
    try:
        separator = separator or _find_separator(lines)
        spaced = separator in spaces.FIELDS
        rows = spaces.split(lines, separator) if spaced else [_fields(x, separator) for x in lines]
        shapes = Counter(own for row in _sample(rows) if sum(own := _shape(row)) > 1)
        if not shapes:
            return rows
        usual = shapes.most_common(1)[0][0]
        _mend_separators(lines, rows, usual)
    except csv.Error as error:
        raise ValueError(f"it is not a table: {error}.") from None
    data = [row for row in _sample(rows) if _shape(row) == usual]
    for i, (row, below) in enumerate(pairwise(rows)):
        short = len(row) == len(usual) - 1 == len(below) - 1 and not any(map(is_value, row))
        if short and all(row) and _lacks_first_name(lines[i], row, data, separator):
            rows[i] = ["", *row]
    return rows
