"""Dates as they are written. A column is read one way throughout, or refused."""

import re
from dataclasses import dataclass
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from bayes_msgarch import checks
from bayes_msgarch.data.reading.fields import spelling
from bayes_msgarch.data.reading.fields.spelling import MONTHS

ORDERS = ("dmy", "mdy", "ymd")
_MONTH = rf"(?:{'|'.join(MONTHS)})[a-z]*"
_PART = rf"\d{{1,4}}|{_MONTH}"
_GAP = r"(?:st|nd|rd|th)?[-/.,\s年月]+|(?<=\d)(?=[a-z])|(?<=[a-z])(?=\d)"
_TIME = (
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?\s*(?P<half>[ap]m)?"
    r"\s*(?P<zone>[a-z]{1,4})?\s*(?:(?P<sign>[-+])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?"
)
_STAMP = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s*)?"
    rf"(?:(?P<a>{_PART})(?:{_GAP})(?P<b>{_PART})(?:{_GAP})(?P<c>{_PART})[.日]?"
    r"|(?P<packed>[12]\d{3}(?:0[1-9]|1[0-2])[0-3]\d)"
    rf"|(?P<year>[12]\d{{3}})(?:(?:[-/m]|\s(?=[a-z]))(?P<month>0?[1-9]|1[0-2]|{_MONTH})"
    rf"|[-\s]?q(?P<quarter>[1-4]))"
    rf"|(?P<named>{_MONTH}|0?[1-9]|1[0-2])(?:[-/\s]|(?<=[a-z])\.?)(?P<of>[12]\d{{3}}))"
    rf"(?:[t,\s]+{_TIME})?",
    re.IGNORECASE,
)
_MAY_BE_FOREIGN = re.compile(r"[^\W\d_TZ].*\d|\d.*[^\W\d_TZ]")
_UNIX = "unix"  # in the place of a time zone
_BUDDHIST_ERA = 543
_OTHER_CALENDARS = {
    "Jalali (Solar Hijri) or the lunar Hijri": (1300, 1499),
    "Nepali (Bikram Sambat)": (datetime.now().year + 20, datetime.now().year + 58),
    "Hebrew": (5700, 5899),
}
_UNITS = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}


@dataclass(frozen=True)
class Clock:
    """The caller's `date_order`, `date_format` and `timezone`."""

    order: str | None = None
    pattern: str | None = None
    zone: str | None = None

    def __post_init__(self) -> None:
        checks.choice("date_order", self.order, (None, *ORDERS))
        if self.order and self.pattern:
            raise ValueError("Give date_order or date_format, not both.")
        try:
            ZoneInfo("UTC" if self.zone is None else self.zone)
        except (KeyError, ValueError, OSError):
            raise ValueError(
                f"timezone must be a name like 'Asia/Tokyo', not {self.zone!r}."
            ) from None


def _respelt(cell: str) -> str:
    if spelling.is_taiwanese(cell):
        return spelling.from_taiwanese(cell)
    return spelling.in_english(cell) if len(cell) < 60 and _MAY_BE_FOREIGN.search(cell) else cell


def is_date(cell: str) -> bool:
    """Say whether a cell has the look of a date. "1,234.5" and "1 234 567" do not."""
    cell = _respelt(cell)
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
    months = parts.str[:3].str.lower().map({name: i for i, name in enumerate(MONTHS, start=1)})
    return pd.to_numeric(parts, errors="coerce").fillna(months).astype(float)


def _with_century(years: pd.Series) -> pd.Series:
    """Follow two-digit years from row to row across a century, and end no later than next year."""
    short = years[years < 100]
    if short.empty:
        return years
    followed = pd.Series(np.unwrap(short, period=100), short.index)
    next_year = pd.Timestamp.now().year + 1
    century = (next_year - followed.max()) // 100 * 100
    return (followed + century).combine_first(years)


def _gregorian(years: pd.Series) -> pd.Series:
    """Convert the years of the Thai Buddhist era, whose months and days are the Gregorian ones."""
    latest = pd.Timestamp.now().year + 1
    thai = years.between(1900 + _BUDDHIST_ERA, latest + _BUDDHIST_ERA).all()
    return years - _BUDDHIST_ERA if thai else years


def _require_gregorian(text: pd.Series) -> None:
    """Refuse the years of a calendar that has other months."""
    years = pd.to_numeric(text.str.extract(r"(\d{4})", expand=False), errors="coerce")
    for name, (first, last) in _OTHER_CALENDARS.items():
        if years.between(first, last).all():
            raise ValueError(
                f"its dates, such as {text.iloc[-1]!r}, look like those of the {name} calendar; "
                "convert them to the Gregorian, or pass date_column='none' to take the rows in "
                "their order."
            )


def _days(parts: pd.DataFrame, order: str) -> pd.Series:
    """Read the rows in one order. A four-digit year or a month's name overrules it."""
    a, b, c = (_number(parts[name]) for name in "abc")
    named = {name: parts[name].str.isalpha().fillna(False).astype(bool) for name in "abc"}
    year_first = (parts["a"].str.len() == 4) & ~named["a"]
    if order == "ymd":
        year_first |= (parts["c"].str.len() < 4) & ~named["a"] & ~named["b"]
    month_first = named["a"]
    if order == "mdy":
        month_first = month_first | (~named["b"] & ~year_first)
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
        "year": _gregorian(_with_century(year)),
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
    ordered = {name: days for name, days in valid.items() if _is_ordered(days)}
    (first_order, first_days), *others = (ordered or valid).items()
    for name, days in others:
        if not days.equals(first_days):
            line = (days != first_days).idxmax()
            raise ValueError(
                f"line {line} has {cells[line]!r}, which may be {first_days[line]:%d %B %Y} or "
                f"{days[line]:%d %B %Y}; say whether the day or the month comes first with "
                f"date_order={first_order!r} or {name!r}."
            )
    return first_days


def in_format(cells: pd.Series, pattern: str) -> pd.Series:
    """Write the cells that match a pattern as ISO text, and the others as "".

    Months may be in any known language. pandas refuses mixed offsets, and guesses centuries.
    """
    short = spelling.in_english(pattern.replace("%B", "%b")) if re.search("%[bB]", pattern) else ""
    attempts = [(cells, pattern)]
    if short:
        attempts.append((cells.map(_respelt), short))
    for text, form in attempts:
        fits = pd.to_datetime(text, format=form, errors="coerce", utc=True).notna()
        if fits.sum() >= cells.str.contains(r"\d").sum() / 2:
            break
    if "%z" in form:
        text = text[fits].map(lambda cell: datetime.strptime(cell, form).isoformat())
    else:
        text = pd.to_datetime(text[fits], format=form).map(pd.Timestamp.isoformat)
    if "%y" in form and len(text):
        years = _with_century(text.str[2:4].astype(float))
        text = years.map("{:.0f}".format) + text.str[4:]
    return text.astype(object).reindex(cells.index, fill_value="")


def _require_zone(times: pd.Series) -> None:
    """Refuse daily Unix times that fall on Sundays and never Fridays, as Asia's midnights do."""
    weekdays = set(times.dt.day_of_week)
    if times.dt.hour.min() >= 11 and {6, 0, 3} <= weekdays and not {4, 5} & weekdays:
        raise ValueError(
            "its Unix times run from Sunday to Thursday in UTC, so they may be midnights further "
            "east; name the market's zone, as with timezone='Asia/Tokyo' (or 'UTC')."
        )


def read_stamps(cells: pd.Series, clock: Clock) -> pd.Series:
    """Return timestamps on the local clock, or on that of the clock's zone, for cells by line.

    Where no day has two rows, times are dropped. Where the clock repeats itself, as when summer
    time ends, the result keeps its time zone, which is UTC unless one is named.
    """
    western = (
        cells.map(spelling.from_taiwanese) if any(map(spelling.is_taiwanese, cells)) else cells
    )
    text = western.map(_respelt).astype("str")
    parts = text.str.extract(f"^(?:{_STAMP.pattern})$", flags=re.IGNORECASE)
    _require_gregorian(text)
    days, zones = _choose_days(cells, parts, clock.order), parts["zone"].str.lower()
    hour, minute, second, hours, minutes = (
        _number(parts[name]).fillna(0) for name in ("hour", "minute", "second", "hours", "minutes")
    )
    half = parts["half"].str.lower().fillna("")
    hour = hour.where(half == "", hour % 12 + np.where(half == "pm", 12, 0))
    local = days + pd.to_timedelta(3600 * hour + 60 * minute + second, unit="s").dt.round("us")
    offset = (60 * hours + minutes) * np.where(parts["sign"].fillna("") == "-", -1, 1)
    instants = (local - pd.to_timedelta(offset, unit="min")).dt.tz_localize("UTC")
    if clock.zone is not None:
        if not (parts["sign"].notna() | zones.isin([_UNIX, "z", "utc", "gmt"])).all():
            raise ValueError("its dates are already on a local clock, so timezone does not apply.")
        instants = instants.dt.tz_convert(clock.zone)
        local = instants.dt.tz_localize(None)
        days = local.dt.normalize()
    if days.nunique() == instants.nunique() or not days.duplicated().any():
        if clock.zone is None and (zones == _UNIX).all():
            _require_zone(local)
        return days
    return local if local.nunique() >= instants.nunique() else instants


def from_numbers(values: pd.Series, named: bool) -> pd.Series | None:
    """Write as dates a column of year-months, spreadsheet serials, Unix times or years."""
    low, high = values.min(), values.max()
    if low >= 100_001 and high <= 299_912 and (values % 100).isin(range(1, 13)).all():
        gaps = (values // 100 * 12 + values % 100).drop_duplicates().diff().abs()
        if not gaps.median() > 12:  # else the first digits are days
            return values.map(lambda value: f"{value // 100:.0f}-{value % 100:02.0f}")
    if named and low >= 1700 and high <= pd.Timestamp.now().year + 1 and not (values % 1).any():
        return values.map("{:.0f}-01".format)
    if low > 5_000 and high < 80_000:
        stamps = pd.to_datetime(values, unit="D", origin="1899-12-30").dt.round("s")
        if stamps.max().year < 1970 and (stamps.dt.day_of_week > 4).any():
            raise ValueError(
                f"its dates, such as {high:.0f}, may count days from 1900 as in a spreadsheet, "
                "from 1960 as in Stata, or from 1970 as in R; save them as text, like 2020-01-31."
            )
        return stamps.dt.strftime("%Y-%m-%d %H:%M:%S.%f")
    for unit, size in _UNITS.items():
        if low > 1e8 and high < 4e9 * size:
            return pd.to_datetime(values, unit=unit).dt.strftime(f"%Y-%m-%d %H:%M:%S.%f {_UNIX}")
    return None


def from_digits(cells: pd.Series, named: bool) -> pd.Series | None:
    """Write as dates numbers such as 26032024, 260324 and 26.032024, which have lost their marks.

    In some order of day and month, all must be dates; and in sequence, unless the column is
    `named` as dates and has whole years.
    """
    if cells.str.fullmatch(r"\d\d?[.,]\d{5,6}").all():
        digits = cells.map(lambda cell: f"{float(cell.replace(',', '.')) * 1e6:08.0f}")
    elif cells.str.fullmatch(r"\d{7,8}").all() or cells.str.fullmatch(r"\d{3,6}").all():
        digits = cells.str.zfill(8 if cells.str.len().min() > 6 else 6)
    else:
        return None
    if len(cells) < 2 or (not named and cells.str.len().min() < 5):
        return None
    text = digits.str[:2] + "." + digits.str[2:4] + "." + digits.str[4:]
    parts = text.astype("str").str.extract(f"^(?:{_STAMP.pattern})$", flags=re.IGNORECASE)
    readings = (_days(parts, order) for order in ORDERS)
    sure = named and len(digits.iloc[0]) == 8
    fits = (d.notna().all() and d.min().year >= 1900 and (sure or _is_ordered(d)) for d in readings)
    return text if any(fits) else None
