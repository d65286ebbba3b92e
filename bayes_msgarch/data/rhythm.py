"""The rhythm of a series' dates: its step, the steps in a year, and the dates that follow."""

import math

import numpy as np
import pandas as pd

from bayes_msgarch import checks
from bayes_msgarch.data.dates import is_dated, wall_clock

_DAY = pd.Timedelta(days=1)
_STEPS = {
    "day": (0.9, 1.5),
    "week": (5, 9),
    "month": (27, 32),
    "quarter": (88, 93),
    "year": (360, 370),
}
_PER_YEAR = {"week": 52.0, "month": 12.0, "quarter": 4.0, "year": 1.0}
_BY_WEEKDAYS = {5: 252.0, 6: 313.0, 7: 365.0}  # trading days in a year, by those in a week
_RECENT_WEEKS, _RECENT_STEPS = 104, 250
_HOLIDAYS, _SPARE_DAYS = 0.1, 8  # up to this share of the days, and so many more, may be closed
_LEAST_WEEKS = 3  # in a row, to show that a time of the week has come into use or gone out of it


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
    gap = _usual_gap(index)
    steps_in_two_hours = math.ceil(_DAY / 12 / gap)
    most_clock_changes = 1 + steps * gap // (90 * _DAY)
    spare = steps_in_two_hours * most_clock_changes
    times = wall[-spare:].append(_by_usual_gap(wall, steps + spare))
    first, second = (times.tz_localize(index.tz, summer, "NaT") for summer in (True, False))
    both = first.append(second).dropna().unique().sort_values()
    return both[both > index[-1]][:steps]


def _usual_gap(index: pd.DatetimeIndex) -> pd.Timedelta:
    latest = index[-_RECENT_STEPS:]
    return pd.Series(latest[1:] - latest[:-1]).quantile(0.5, interpolation="lower")


def step_name(index: pd.Index) -> str:
    """Return "day", "week", "month", "quarter" or "year"; "step" if the dates show none of them."""
    if not is_dated(index) or len(index) < 2:
        return "step"
    gaps = np.diff(wall_clock(index[-_RECENT_STEPS:])) / _DAY
    gap, short = np.quantile(gaps, [0.5, 0.25], method="lower")
    gap = short if 1 < gap < 5 else gap  # a thin market skips many days
    return next((name for name, (low, high) in _STEPS.items() if low <= gap <= high), "step")


def is_intraday(index: pd.Index) -> bool:
    """Say whether most days have several dates."""
    return is_dated(index) and len(index) > 1 and _usual_gap(wall_clock(index)) < 0.9 * _DAY


def _days_per_year(days: pd.DatetimeIndex) -> float:
    """Return the convention for the latest week, or the days' own count if many are left out."""
    if days[-1] - days[0] < 7 * _DAY:
        used = set(days.day_of_week)  # markets close on Fridays, Saturdays or Sundays
        return 365.0 if used >= {4, 5, 6} or used <= {5, 6} else 252.0
    in_use = _timetable(days, _DAY).days
    days = days[days > days[-1] - 7 * _RECENT_WEEKS * _DAY]
    began = days.to_series().groupby(days.day_of_week).min().reindex(in_use).max()
    weekdays, days = len(in_use), days[days >= began]
    in_a_week = days.to_period("W").value_counts().sort_index().iloc[1:-1]
    expected = weekdays * len(in_a_week)
    if in_a_week.sum() < (1 - _HOLIDAYS) * expected - _SPARE_DAYS:
        return in_a_week.mean() * 365.25 / 7
    return _BY_WEEKDAYS.get(weekdays, weekdays * 365.25 / 7)


def steps_per_year(index: pd.Index) -> float | None:
    """Return the convention for the dates' rhythm, or else their own count; None with no dates."""
    if not is_dated(index) or len(index) < 2:
        return None
    name, wall = step_name(index), wall_clock(index)
    if name == "day":
        return _days_per_year(wall.normalize().unique())
    span = wall[-1] - wall[0]
    unbroken = span >= _DAY and np.diff(wall).max() <= 2 * _usual_gap(wall)
    if unbroken or not is_intraday(index):
        return _PER_YEAR.get(name) or (len(index) - 1) * 365.25 / (span / _DAY)
    in_a_day = wall.normalize().value_counts().sort_index()
    lately = in_a_day.iloc[1:-1].loc[in_a_day.index[-1] - 56 * _DAY :]  # whole days, whole weeks
    whole = lately.mean() if len(lately) else in_a_day.max()
    return float(whole * _days_per_year(in_a_day.index))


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


def _timetable(index: pd.DatetimeIndex, gap: pd.Timedelta) -> pd.TimedeltaIndex:
    """Return the times of the week that are now in use, as times since Monday.

    Those used only by exception are left out. A market may move its weekend or its hours, so a
    time also goes once it has been missed for longer than its earlier use would explain, and comes
    once it has been used for some weeks in a row.
    """
    mondays, since_monday = _in_week(index, gap)
    weeks = pd.Series(pd.factorize(mondays)[0], since_monday)  # counts those with any date
    now = weeks.iloc[-1]
    weeks = weeks[weeks > now - _RECENT_WEEKS]
    uses = weeks.groupby(level=0).agg(["size", "min", "max"])
    yet_to_come = uses.index > since_monday[-1]  # in the last week
    latest_chance = pd.Series(np.where(yet_to_come, now - 1, now), uses.index)
    missed, rate = latest_chance - uses["max"], uses["size"] / (uses["max"] - uses["min"] + 2)
    gone = (missed >= _LEAST_WEEKS) & ((1 - rate.clip(upper=1)) ** missed < 1e-4)
    lately = weeks > latest_chance[weeks.index].to_numpy() - _LEAST_WEEKS
    come = lately.groupby(level=0).sum() >= _LEAST_WEEKS
    usual = uses["size"] >= 0.2 * uses["size"].max()
    kept = (usual & ~gone) | come
    return pd.TimedeltaIndex(uses.index[kept if kept.any() else usual])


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
    slots = _timetable(index, gap)
    if last - index[0] < 7 * _DAY and index.day_of_week.max() < 5:  # part of one working week
        times = (slots % _DAY).unique()
        slots = pd.TimedeltaIndex(sorted(day * _DAY + time for day in range(5) for time in times))
    slots += last - mondays[-1] - since_monday[-1]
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
    slots, weeks = _timetable(wall[:known], gap), (mondays - mondays[0]).days // 7
    steps = np.diff(weeks * len(slots) + slots.searchsorted(since_monday, side="right"))
    return np.where(
        np.diff(mondays + since_monday) > np.timedelta64(0, "s"), np.maximum(steps, 1), 0
    )


def steps_left_out(index: pd.Index) -> np.ndarray:
    """Count the usual steps that are missing before each date but the first.

    Within days, only whole days count.
    """
    wall = wall_clock(index)
    if not is_intraday(index):
        return np.maximum(steps_between(index, len(index)) - 1, 0)
    days, found = wall.normalize(), np.zeros(len(index) - 1, int)
    if len(distinct := days.unique()) > 1:
        found[days[1:] != days[:-1]] = np.maximum(steps_between(distinct, len(distinct)) - 1, 0)
    return found
