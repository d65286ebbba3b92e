"""Seasons, and the dates that follow a series."""

import math
import re
from dataclasses import dataclass
from typing import Literal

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

type Period = int | Literal["weekday", "month", "quarter", "hour"]

SLOW_SEASONS = "seasons_last_many_steps"
"""The attribute that marks draws fitted to such data, which the closed forms do not describe."""

_DAY = pd.Timedelta(days=1)
_STEPS = {
    "day": (0.9, 1.5),
    "week": (5, 9),
    "month": (27, 32),
    "quarter": (88, 93),
    "year": (360, 370),
}
_PER_YEAR = {"week": 52.0, "month": 12.0, "quarter": 4.0, "year": 1.0}


def checked_period(period: int | str) -> int | str:
    """Require a number of seasons, or a calendar period's name."""
    if not isinstance(period, str):
        return checks.count("period", period)
    checks.choice("A calendar period", period, CALENDARS)
    return period


def is_dated(index: pd.Index) -> bool:
    """Say whether an index holds timestamps or periods."""
    return isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)


def some_labels(labels: pd.Index) -> str:
    """Write the first few labels of an index, for a message."""
    daily = isinstance(labels, pd.DatetimeIndex) and (labels == labels.normalize()).all()
    shown = labels[:5].strftime("%Y-%m-%d") if daily else labels[:5]
    return ", ".join(map(str, shown)) + f" and {len(labels) - 5:,} more" * (len(labels) > 5)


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
    wall = index.tz_localize(None)
    frequency = index.freq or pd.DatetimeIndex(index, freq="infer").freq
    if index.freq is None and frequency == pd.offsets.Day() and index.day_of_week.max() < 5:
        frequency = pd.offsets.BusinessDay()  # part of one working week
    if isinstance(frequency, pd.offsets.Tick):  # hours and less, which no clock change alters
        return pd.date_range(index[-1], periods=steps + 1, freq=frequency)[1:]
    if frequency is not None:
        later = pd.date_range(wall[-1], periods=steps + 1, freq=frequency)[1:]
    elif len(index) < 2:
        return None
    elif index.tz is not None and _usual_gap(wall) < 0.9 * _DAY:
        return _across_clock_changes(index, steps)
    else:
        later = _by_usual_gap(wall, steps)
    return later.tz_localize(index.tz, ambiguous=True, nonexistent="shift_forward")


def _across_clock_changes(index: pd.DatetimeIndex, steps: int) -> pd.DatetimeIndex:
    """Go on within the day, leaving out an hour that is skipped and keeping one that repeats."""
    wall = index.tz_localize(None)
    spare = math.ceil(_DAY / 12 / _usual_gap(index)) * (
        1 + steps * _usual_gap(index) // (90 * _DAY)
    )
    times = wall[-spare:].append(_by_usual_gap(wall, steps + spare))
    first, second = (times.tz_localize(index.tz, summer, "NaT") for summer in (True, False))
    both = first.append(second).dropna().unique().sort_values()
    return both[both > index[-1]][:steps]


def _usual_gap(index: pd.DatetimeIndex) -> pd.Timedelta:
    return pd.Series(index[1:] - index[:-1]).quantile(0.5, interpolation="lower")


def wall_clock(index: pd.Index) -> pd.DatetimeIndex:
    """Return a dated index as local timestamps with no time zone."""
    return index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index.tz_localize(None)


def step_name(index: pd.Index) -> str:
    """Return "day", "week", "month", "quarter" or "year"; "step" if the dates show none of them."""
    gap = _usual_gap(wall_clock(index)) / _DAY if is_dated(index) and len(index) > 1 else 0
    return next((name for name, (low, high) in _STEPS.items() if low <= gap <= high), "step")


def steps_per_year(index: pd.Index) -> float | None:
    """Return the convention for the dates' rhythm, or else their own count; None with no dates."""
    if not is_dated(index) or len(index) < 2:
        return None
    name, wall = step_name(index), wall_clock(index)
    if name == "day":
        weekend = min(np.mean(wall.day_of_week == day) for day in (5, 6))
        return 365.0 if weekend > 0.1 else 252.0
    return _PER_YEAR.get(name) or (len(index) - 1) * 365.25 / ((wall[-1] - wall[0]) / _DAY)


def annualising(annualised: bool | float, index: pd.Index) -> float:
    """Return the factor on a volatility for the caller's `annualised=`."""
    if isinstance(annualised, bool | np.bool_):
        steps = steps_per_year(index) if annualised else 1.0
    else:
        steps = checks.positive("annualised", annualised)
    if steps is None:
        raise ValueError("The data have no dates; pass the steps in a year, as in annualised=252.")
    return steps**0.5


def _in_week(index: pd.DatetimeIndex, gap: pd.Timedelta) -> tuple[pd.Index, pd.Index]:
    """Return each date's Monday and its time since then, in whole days for daily data."""
    mondays = index.normalize() - pd.to_timedelta(index.day_of_week, unit="D")
    return mondays, (index.normalize() if gap > 0.9 * _DAY else index) - mondays


def _timetable(since_monday: pd.Index) -> pd.TimedeltaIndex:
    """Return the times of the week that are in use, leaving out those used only by exception."""
    uses = pd.Series(since_monday).value_counts()
    return pd.TimedeltaIndex(uses.index[uses >= 0.2 * uses.max()]).sort_values()


def _by_months(index: pd.DatetimeIndex, months: int, steps: int) -> pd.DatetimeIndex:
    """Keep to the months' first or last days if the dates do, and off weekends likewise."""
    last, trading = index[-1], index.day_of_week.max() < 5 and not index.is_month_end.all()
    later = [last + pd.DateOffset(months=months * step) for step in range(1, steps + 1)]
    if (index.days_in_month - index.day)[:-1].max() < 5:
        end = pd.offsets.BMonthEnd() if trading else pd.offsets.MonthEnd()
        later = [day.replace(day=1) + end for day in later]
    elif trading and index.day.max() <= 7 and index.day.nunique() > 1:
        later = [pd.offsets.BDay().rollforward(day.replace(day=1)) for day in later]
    return pd.DatetimeIndex(later)


def _by_usual_gap(index: pd.DatetimeIndex, steps: int) -> pd.DatetimeIndex:
    gap, last = _usual_gap(index), index[-1]
    if gap >= 27 * _DAY:
        return _by_months(index, round(gap / (30.44 * _DAY)), steps)
    if gap >= 5 * _DAY:
        return pd.date_range(last, periods=steps + 1, freq=gap.round("D"))[1:]
    mondays, since_monday = _in_week(index, gap)
    slots = _timetable(since_monday) + (last - mondays[-1] - since_monday[-1])
    weeks = [mondays[-1] + 7 * week * _DAY + slots for week in range(steps // len(slots) + 2)]
    timetable = weeks[0].append(weeks[1:])
    return timetable[timetable > last][:steps].as_unit(index.unit)


def steps_between(index: pd.Index, known: int) -> np.ndarray:
    """Count the steps from each date to the next, by the rhythm of the first `known` dates."""
    wall = wall_clock(index)
    gap = _usual_gap(wall[:known])
    if gap >= 5 * _DAY or wall[known - 1] - wall[0] < 7 * _DAY:
        return np.round(np.diff(wall) / gap).astype(int)
    mondays, since_monday = _in_week(wall, gap)
    slots, weeks = _timetable(since_monday[:known]), (mondays - mondays[0]).days // 7
    steps = np.diff(weeks * len(slots) + slots.searchsorted(since_monday, side="right"))
    return np.where(
        np.diff(mondays + since_monday) > np.timedelta64(0, "s"), np.maximum(steps, 1), 0
    )
