"""Seasons, and the dates that follow a series."""

import warnings
from dataclasses import dataclass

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


def disguised_dates(index: pd.Index) -> list[pd.Index]:
    """Return each way to read an index that is not dated as dates: a level, text or YYYYMMDD."""
    if isinstance(index, pd.MultiIndex):
        return list(filter(is_dated, map(index.get_level_values, range(index.nlevels))))
    if index.inferred_type not in ("string", "integer") or len(first := str(index[0])) < 6:
        return []
    with warnings.catch_warnings(action="ignore"):  # of a day that comes first unasked
        formats = {guess_datetime_format(first, dayfirst=way) for way in (False, True)} - {None}
    text = index.astype(str)
    readings = (pd.to_datetime(text, format=one, errors="coerce", utc=True) for one in formats)
    return [dates for dates in readings if not dates.hasnans]


def as_dates(dates: object, length: int) -> pd.Index:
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


def as_later(name: str, later: pd.Index, earlier: pd.Index) -> pd.Index:
    """Return dates on the data's clock, if they follow the data's and are of the same kind."""
    try:
        follows = later[0] > earlier[-1]
    except TypeError:
        raise ValueError(f"{name} must have dates like the data's, {earlier.dtype}.") from None
    if not follows:
        raise ValueError(f"{name} must come after the last observation, {earlier[-1]}.")
    return later if getattr(earlier, "tz", None) is None else later.tz_convert(earlier.tz)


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

    def of(self, index: pd.Index, first_row: int = 0) -> np.ndarray:
        """Return the position in `labels` of each row's season."""
        if isinstance(self.period, int):
            return (self.phase + first_row + np.arange(len(index))) % self.period
        values = _read(self.period, index)
        unknown = ~np.isin(values, self.labels)
        if unknown.any():
            raise ValueError(
                f"{index[unknown][0]} has {self.period} {values[unknown][0]}, but the model has "
                f"seasons only for {list(self.labels)}; pass dates that fall in those."
            )
        return np.searchsorted(self.labels, values)


def _read(period: str, index: pd.Index) -> np.ndarray:
    if not is_dated(index):
        raise ValueError(
            f"period={period!r} is read off the dates, and there are none: pass a Series with a "
            "DatetimeIndex (or dates= to simulate), or use an integer period."
        )
    return np.asarray(getattr(index, "day_of_week" if period == "weekday" else period))


def following(index: pd.Index, steps: int) -> pd.Index | None:
    """Continue a dated index; return None if it has no dates or too few to show a rhythm.

    A regular index continues at its frequency. An irregular one moves by its usual gap, and keeps
    to the weekdays and times of day that occur in it. Holidays are not known.
    """
    if isinstance(index, pd.PeriodIndex):
        if len(index) == 1 or index[-1] == index[0] + (len(index) - 1):
            return pd.period_range(index[-1] + 1, periods=steps)
        later = following(index.to_timestamp(), steps)
        return None if later is None else later.to_period(index.freq)
    if not isinstance(index, pd.DatetimeIndex):
        return None
    frequency = index.freq or pd.DatetimeIndex(index, freq="infer").freq
    if index.freq is None and frequency == pd.offsets.Day() and index.day_of_week.max() < 5:
        frequency = pd.offsets.BusinessDay()  # part of one working week
    if frequency is not None:
        return pd.date_range(index[-1], periods=steps + 1, freq=frequency)[1:]
    if len(index) < 2:
        return None
    wall = index.tz_localize(None)
    later = _by_usual_gap(wall, steps)
    return later.tz_localize(index.tz, ambiguous=True, nonexistent="shift_forward")


def _by_usual_gap(index: pd.DatetimeIndex, steps: int) -> pd.DatetimeIndex:
    gaps = pd.Series(index[1:] - index[:-1])
    gap, last, day = gaps.quantile(0.5, interpolation="lower"), index[-1], pd.Timedelta(days=1)
    if gap >= 27 * day:
        months = round(gap / (30.44 * day))
        return pd.DatetimeIndex(
            [last + pd.DateOffset(months=months * step) for step in range(1, steps + 1)]
        )
    if gap >= 5 * day:
        return pd.date_range(last, periods=steps + 1, freq=gap.round("D"))[1:]
    # Repeat the weekly timetable. A slot that was used only by exception is not part of it.
    daily = gap > 0.9 * day
    stamps = index.normalize() if daily else index
    since_monday = stamps - stamps.normalize() + pd.to_timedelta(stamps.day_of_week, unit="D")
    uses = pd.Series(since_monday).value_counts()
    slots = pd.TimedeltaIndex(uses.index[uses >= 0.2 * uses.max()]).sort_values()
    slots += last - stamps[-1]
    monday = stamps[-1] - since_monday[-1]
    weeks = [monday + 7 * week * day + slots for week in range(steps // len(slots) + 2)]
    timetable = weeks[0].append(weeks[1:])
    return timetable[timetable > last][:steps].as_unit(index.unit)
