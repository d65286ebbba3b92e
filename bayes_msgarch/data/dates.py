"""What counts as dates, and the seasons that they fall in."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from bayes_msgarch import checks

CALENDARS = {
    "weekday": range(7),
    "month": range(1, 13),
    "quarter": range(1, 5),
    "hour": range(24),
}
"""The calendar periods, each with all of its values. Monday is 0."""

_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_NAMES: dict[int | str, Callable[[int], str]] = {
    "weekday": lambda day: _WEEKDAYS[day],
    "month": lambda month: _MONTHS[month - 1],
    "quarter": "Q{}".format,
    "hour": "{:02}:00".format,
}

type Period = int | Literal["weekday", "month", "quarter", "hour"]
type DatesLike = Any
"""The caller's `dates`: timestamps, periods or date strings in any sequence, or None."""

SLOW_SEASONS = "seasons_last_many_steps"
"""The attribute that marks draws fitted to such data, which the closed forms do not describe."""


def checked_period(period: int | str) -> int | str:
    """Require a number of seasons, or a calendar period's name."""
    if not isinstance(period, str):
        return checks.count("period", period)
    checks.choice("A calendar period", period, CALENDARS)
    return period


def is_dated(index: pd.Index) -> bool:
    """Say whether an index holds timestamps or periods."""
    return isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)


def wall_clock(index: pd.Index) -> pd.DatetimeIndex:
    """Return a dated index as local timestamps with no time zone."""
    return index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index.tz_localize(None)


def some_labels(labels: pd.Index) -> str:
    """Write the first few labels of an index, for a message."""
    daily = isinstance(labels, pd.DatetimeIndex) and (labels == labels.normalize()).all()
    shown = labels[:5].strftime("%Y-%m-%d") if daily else labels[:5]
    more = f" and {len(labels) - 5:,} more" if len(labels) > 5 else ""
    return ", ".join(map(str, shown)) + more


def some_label(label: object) -> str:
    """Write one likewise."""
    return some_labels(pd.Index([label], tupleize_cols=False))


def with_dates(index: pd.Index) -> pd.Index:
    """Return an index of date objects or ISO text as timestamps, and any other as it is."""
    if index.inferred_type == "datetime" and len({str(one.tzinfo) for one in index}) > 1:
        return _from_iso(index.map(lambda one: one.isoformat()))
    if index.inferred_type in ("date", "datetime") or index.dtype.kind == "M":
        return pd.DatetimeIndex(index)
    if index.inferred_type == "string" and index.str.match(r"\d{4}-\d\d-\d\d").all():
        return _from_iso(index)
    return index


def _from_iso(text: pd.Index) -> pd.Index:
    """With several UTC offsets, daily dates keep their local clock, and others go to UTC."""
    parts = text.str.extract(r"^(.{10}(?:.[\d:.]+)?) ?(Z|[-+][\d:]+)?$")
    if parts[1].nunique(dropna=False) == 1:
        return pd.to_datetime(text, format="ISO8601")
    local = pd.DatetimeIndex(pd.to_datetime(parts[0], format="ISO8601")).rename(text.name)
    daily = local.normalize().is_unique and not local.hasnans
    return local if daily else pd.to_datetime(text, format="ISO8601", utc=True)


def disguised_dates(index: pd.Index) -> list[pd.Index]:
    """Return each way to read an index that is not dated as dates: a level, text or YYYYMMDD."""
    if isinstance(index, pd.MultiIndex):
        return list(filter(is_dated, map(index.get_level_values, range(index.nlevels))))
    if index.inferred_type not in ("string", "integer") or len(first := str(index[0])) < 6:
        return []
    # pandas warns of a day that comes first, so it is shown a month first.
    sample, swappable = re.subn(r"^\d\d?(\D)\d\d?(?=\D)", r"01\g<1>02", first)
    if (found := guess_datetime_format(sample)) is None:
        return []
    formats, text = [found], index.astype(str)
    if swappable:
        formats.append(re.sub("%[dm]", lambda part: "%d" if part[0] == "%m" else "%m", found))
    readings = (pd.to_datetime(text, format=one, errors="coerce", utc=True) for one in formats)
    return [dates for dates in readings if not dates.hasnans]


def as_dates(dates: DatesLike, length: int) -> pd.Index:
    """Turn the caller's `dates=` into a rising index of the right length."""
    index = pd.Index(dates)
    if not is_dated(index):
        if pd.api.types.is_numeric_dtype(index):
            raise TypeError("dates must be timestamps, periods or date strings, not numbers.")
        index = pd.DatetimeIndex(index)
    if len(index) != length:
        raise ValueError(f"dates must have one entry for each of {length} steps, not {len(index)}.")
    if not (index.is_monotonic_increasing and index.is_unique):
        raise ValueError("dates must rise, with none repeated or missing.")
    return index


def on_clock(name: str, dates: pd.Index, data: pd.Index) -> pd.Index:
    """Return dates on the data's clock, if they are of the same kind as the data's."""
    try:
        _ = dates[0] > data[-1]
    except TypeError:
        raise ValueError(f"{name} must have dates like the data's, {data.dtype}.") from None
    return dates if getattr(data, "tz", None) is None else dates.tz_convert(data.tz)


def as_later(name: str, later: pd.Index, earlier: pd.Index) -> pd.Index:
    """Like `on_clock`, for dates that must follow the data's."""
    later = on_clock(name, later, earlier)
    if not later[0] > earlier[-1]:
        raise ValueError(f"{name} must come after the last observation, {earlier[-1]}.")
    return later


@dataclass(frozen=True)
class Seasons:
    """The rule that gives each row its season, and the seasons' labels in order."""

    period: int | str
    labels: tuple[int, ...]
    phase: int = 0  # the first row's number, in a window of a longer series

    @classmethod
    def found_in(cls, period: int | str, index: pd.Index) -> "Seasons":
        """Count an integer period's seasons from 0; take a calendar's from the dates."""
        values = range(period) if isinstance(period, int) else np.unique(_read(period, index))
        return cls(period, tuple(map(int, values)))

    @property
    def names(self) -> list[str]:
        """The labels as a reader knows them, such as "Mon" or "Jan"."""
        return [_NAMES.get(self.period, str)(label) for label in self.labels]

    def of(self, index: pd.Index, first_row: int = 0) -> np.ndarray:
        """Return the position in `labels` of each row's season."""
        if isinstance(self.period, int):
            return (self.phase + first_row + np.arange(len(index))) % self.period
        values = _read(self.period, index)
        unknown = ~np.isin(values, self.labels)
        if unknown.any():
            raise ValueError(
                f"{index[unknown][0]} has {self.period} {values[unknown][0]}, but the model has "
                f"seasons only for {list(self.labels)}; keep to those, or fit a series that has it."
            )
        return np.searchsorted(self.labels, values)


def _read(period: str, index: pd.Index) -> np.ndarray:
    if not is_dated(index):
        raise ValueError(
            f"period={period!r} is read off the dates, and there are none: give the series dates, "
            "or use an integer period. In Python, pass a Series with a DatetimeIndex, or dates= "
            "to simulate."
        )
    return np.asarray(getattr(index, "day_of_week" if period == "weekday" else period))
