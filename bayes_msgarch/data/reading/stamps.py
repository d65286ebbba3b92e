"""Dates as they are written. A column is read one way throughout, or refused."""

import re
from datetime import datetime

import numpy as np
import pandas as pd

ORDERS = ("dmy", "mdy", "ymd")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*"
_PART = rf"\d{{1,4}}|{_MONTH}"
_GAP = r"(?:st|nd|rd|th)?[-/.,\s年月]+|(?<=\d)(?=[a-z])|(?<=[a-z])(?=\d)"
_TIME = (
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?\s*(?P<half>[ap]m)?"
    r"\s*(?:[a-z]{1,4})?\s*(?:(?P<sign>[-+])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?"
)
_STAMP = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s*)?"
    rf"(?:(?P<a>{_PART})(?:{_GAP})(?P<b>{_PART})(?:{_GAP})(?P<c>{_PART})[.日]?"
    r"|(?P<packed>[12]\d{3}(?:0[1-9]|1[0-2])[0-3]\d)"
    rf"|(?P<year>[12]\d{{3}})(?:[-/m](?P<month>0?[1-9]|1[0-2])|[-\s]?q(?P<quarter>[1-4]))"
    rf"|(?P<named>{_MONTH}|0?[1-9]|1[0-2])[-/\s](?P<of>[12]\d{{3}}))"
    rf"(?:[t,\s]+{_TIME})?",
    re.IGNORECASE,
)


def is_date(cell: str) -> bool:
    """Say whether a cell has the look of a date. "1,234.5" and "1 234 567" do not."""
    found = _STAMP.fullmatch(cell)
    if not found or not found["a"] or re.search("[a-z年]", cell[: found.end("c")], re.IGNORECASE):
        return bool(found)
    gaps = set(re.findall(r"\D+", cell[: found.end("c")]))
    return (
        len(gaps) == 1 and "," not in gaps.pop() and 3 not in map(len, found.group("a", "b", "c"))
    )


def is_time(cell: str) -> bool:
    """Say whether a cell is a time of day."""
    return bool(re.fullmatch(_TIME, cell, re.IGNORECASE))


def _number(parts: pd.Series) -> pd.Series:
    months = parts.str[:3].str.lower().map({name: i for i, name in enumerate(_MONTHS, start=1)})
    return pd.to_numeric(parts, errors="coerce").fillna(months).astype(float)


def _with_century(years: pd.Series) -> pd.Series:
    """Follow two-digit years from row to row across a century, and end no later than next year."""
    short = years[years < 100]
    if short.empty:
        return years
    followed = pd.Series(np.unwrap(short, period=100), short.index)
    return (followed + (pd.Timestamp.now().year + 1 - followed.max()) // 100 * 100).combine_first(
        years
    )


def _days(parts: pd.DataFrame, order: str) -> pd.Series:
    """Read the rows in one order. A four-digit year or a month's name overrules it."""
    a, b, c = (_number(parts[name]) for name in "abc")
    named = {name: parts[name].str.isalpha().fillna(False).astype(bool) for name in "abc"}
    year_first = (parts["a"].str.len() == 4) & ~named["a"]
    year_first |= (order == "ymd") & (parts["c"].str.len() < 4) & ~named["a"] & ~named["b"]
    month_first = named["a"] | ((order == "mdy") & ~named["b"] & ~year_first)
    packed = _number(parts["packed"])
    year = (
        a.where(year_first, c)
        .fillna(packed // 10_000)
        .fillna(_number(parts["year"].fillna(parts["of"])))
    )
    month = a.where(month_first, b).fillna(packed // 100 % 100)
    month = month.fillna(_number(parts["month"].fillna(parts["named"]))).fillna(
        3 * _number(parts["quarter"]) - 2
    )
    day = c.where(year_first, b.where(month_first, a)).fillna(packed % 100).fillna(1)
    found = {
        "year": _with_century(year),
        "month": month.mask(named["c"]),
        "day": day.mask(day > 31),
    }
    return pd.to_datetime(pd.DataFrame(found), errors="coerce")


def _is_ordered(days: pd.Series) -> bool:
    return bool(days.is_monotonic_increasing or days.is_monotonic_decreasing)


def _choose_days(cells: pd.Series, parts: pd.DataFrame, order: str | None) -> pd.Series:
    readings = {name: _days(parts, name) for name in ([order] if order else ORDERS)}
    valid = {name: days for name, days in readings.items() if days.notna().all()}
    if not valid:
        line = max(readings.values(), key=pd.Series.count).isna().idxmax()
        raise ValueError(f"line {line} has {cells[line]!r}, which is not a date like the others.")
    first, *others = ({n: days for n, days in valid.items() if _is_ordered(days)} or valid).items()
    for name, days in others:
        if not days.equals(first[1]):
            line = (days != first[1]).idxmax()
            raise ValueError(
                f"line {line} has {cells[line]!r}, which may be {first[1][line]:%d %B %Y} or "
                f"{days[line]:%d %B %Y}; say whether the day or the month comes first with "
                f"date_order={first[0]!r} or {name!r}."
            )
    return first[1]


def _as_iso(cells: pd.Series, pattern: str) -> pd.Series:
    """Respell cells that match a pattern. pandas refuses mixed offsets, and guesses centuries."""
    if "%z" in pattern:
        text = cells.map(lambda cell: datetime.strptime(cell, pattern).isoformat())
    else:
        text = pd.to_datetime(cells, format=pattern).map(pd.Timestamp.isoformat)
    if "%y" in pattern:
        years = _with_century(text.str[2:4].astype(float))
        text = years.map("{:.0f}".format) + text.str[4:]
    return text


def read_stamps(cells: pd.Series, order: str | None, pattern: str | None) -> pd.Series:
    """Return timestamps on the local clock, for cells indexed by line.

    Where no day has two rows, times are dropped. Where the local clock repeats itself, as when
    summer time ends, the result is in UTC.
    """
    cells = cells if pattern is None else _as_iso(cells, pattern)
    parts = cells.astype("str").str.extract(f"^(?:{_STAMP.pattern})$", flags=re.IGNORECASE)
    days = _choose_days(cells, parts, order)
    if not days.duplicated().any():
        return days
    hour, minute, second, hours, minutes = (
        _number(parts[name]).fillna(0) for name in ("hour", "minute", "second", "hours", "minutes")
    )
    half = parts["half"].str.lower().fillna("")
    hour = hour.where(half == "", hour % 12 + 12 * (half == "pm").astype(int))
    local = days + pd.to_timedelta(3600 * hour + 60 * minute + second, unit="s").dt.round("us")
    offset = (60 * hours + minutes) * np.where(parts["sign"].fillna("") == "-", -1, 1)
    if offset.nunique() == 1 or not local.duplicated().any():
        return local
    return (local - pd.to_timedelta(offset, unit="min")).dt.tz_localize("UTC")


def from_numbers(values: pd.Series) -> pd.Series | None:
    """Write as dates a column of year-months, spreadsheet serials or Unix times; else None."""
    low, high = values.min(), values.max()
    if low >= 100_001 and high <= 299_912 and (values % 100).isin(range(1, 13)).all():
        return values.map(lambda value: f"{value // 100:.0f}-{value % 100:02.0f}")
    if low > 5_000 and high < 80_000:
        stamps = pd.to_datetime(values, unit="D", origin="1899-12-30").dt.round("s")
        if stamps.max().year < 1970 and (stamps.dt.day_of_week > 4).any():
            raise ValueError(
                f"its dates, such as {high:.0f}, may count days from 1900 as in a spreadsheet, "
                "from 1960 as in Stata, or from 1970 as in R; save them as text, like 2020-01-31."
            )
    elif low > 1e8 and high < 4e12:
        stamps = pd.to_datetime(values, unit="s" if high < 4e9 else "ms")
    else:
        return None
    return stamps.dt.strftime("%Y-%m-%d %H:%M:%S.%f")
