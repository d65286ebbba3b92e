"""Numbers as they are written: with either decimal mark, grouping, signs and units."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

MISSING = frozenset(
    {"", "null", "nan", "na", "n/a", "n.a.", "n.a", "#n/a", "#na", "#nv", "<na>", "none", "nil"}
    | {"nd", "n.d.", "n/d", "n/e", "s/d", "missing", "#value!", "#div/0!", "#n/a n/a", "\\n", "?"}
    | {".", "..", "...", "-", "--", "---", "\N{EN DASH}", "\N{EM DASH}"}
)
SENTINELS = (-99.99, -999.0, -999.99, -9999.0, -99999.0)
"""Values by which data libraries mark a gap."""
CODES = (-66.0, -77.0, -88.0, -99.0)
"""Values that some use so, but that could be true."""
CRSP_LETTERS = ("A", "B", "C", "D", "E")
"""CRSP's reasons for having no return, such as C on a stock's first day."""

_SIGN = "[-+\N{MINUS SIGN}\N{EN DASH}]"
_MONEY = r"(?:[A-Z]{0,2}[$¢-¥₠-₿]|[A-Z]{3}|zł|kr\.?|Kč|Ft|Rs\.?|Fr\.|円|元|TL|руб\.?)"
_NUMBER = re.compile(
    rf"(?P<before>(?:{_SIGN}|{_MONEY}|[(%\s])*)"
    r"(?P<digits>(?:\d[\d.,'\u2019\s]*?|[.,]\d+)(?:[eE][-+]?\d+)?)"
    rf"(?P<after>(?:{_SIGN}|{_MONEY}|[%)\s])*)"
)


def _grammar(decimal: str, other: str) -> re.Pattern[str]:
    group = rf"[{other}'\u2019\s]"
    whole = rf"(?:\d*|[1-9]\d{{0,2}}(?:{group}\d{{3}})+|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}})"
    fraction = r"\.\d*" if decimal == "." else r",\d+"  # a comma at the end is a separator
    return re.compile(rf"{whole}(?:{fraction})?(?:[eE][-+]?\d+)?")


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


def exact(value: float) -> str:
    """Write a stored number so that its point cannot be taken for a thousands mark."""
    return f"{value:.17e}" if np.isfinite(value) and value % 1 else f"{value:.0f}"


def parse(cell: str, decimal: str) -> float:
    """Return a cell's value under one decimal mark, or NaN. A percent sign changes nothing."""
    found = _NUMBER.fullmatch(cell)
    if not found or not _GRAMMARS[decimal].fullmatch(found["digits"]):
        return np.nan
    around = found["before"] + found["after"]
    negatives = len(re.findall("[-(\N{MINUS SIGN}\N{EN DASH}]", around))
    if negatives > 1 or around.count("(") != around.count(")"):
        return np.nan
    digits = re.sub(rf"[^\d{decimal}eE+-]", "", found["digits"]).replace(",", ".")
    return -float(digits) if negatives else float(digits)


def is_number(cell: str) -> bool:
    """Say whether a cell is a number under either decimal mark."""
    return any(not np.isnan(parse(cell, decimal)) for decimal in _GRAMMARS)


def _readings(cells: pd.Series, decimal: str | None) -> dict[str, pd.Series]:
    marks = [decimal] if decimal else list(_GRAMMARS)
    return {
        mark: cells.map(lambda cell, mark=mark: parse(cell, mark)).astype(float) for mark in marks
    }


def _codes(missing: Collection[str], decimal: str) -> list[float]:
    """The marks' values, so that "-99" also marks -99.000. A point serves in any file."""
    values = ((parse(mark, decimal), parse(mark, ".")) for mark in missing)
    return [point if np.isnan(own) else own for own, point in values]


def read_column(
    cells: pd.Series,
    neighbours: pd.Series,
    decimal: str | None,
    missing: Collection[str],
    sentinels: Collection[float] = SENTINELS,
) -> list[pd.Series]:
    """Return the values, NaN where missing: in both readings, if nothing settles the decimal mark.

    `cells` is indexed by line. `neighbours` are other cells of the file, which may settle it.
    """
    marks = MISSING | {mark.lower() for mark in missing}
    present = cells[~cells.str.lower().isin(marks)]
    readings = _readings(present, decimal)
    whole = {mark: values for mark, values in readings.items() if values.notna().all()}
    if not whole:
        mark, values = max(readings.items(), key=lambda item: item[1].count())
        line = values.isna().idxmax()
        raise ValueError(
            f"line {line} has {present[line]!r}, which is not a number with the decimal mark "
            f"{mark!r}; correct it, or name it with missing=."
        )
    if len(whole) == 2:
        point, comma = (values.count() for values in _readings(neighbours, None).values())
        if point != comma or whole["."].equals(whole[","]):
            del whole["." if comma > point else ","]
    percent = present.str.contains("%")[next(iter(whole.values())) != 0]
    if percent.any() and not percent.all():
        line = (percent != percent.mode()[0]).idxmax()
        raise ValueError(f"line {line} has {present[line]!r}, and only some rows are in percent.")
    return [
        values.mask(values.isin([*sentinels, *_codes(missing, mark)])).reindex(cells.index)
        for mark, values in whole.items()
    ]
