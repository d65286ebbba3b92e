"""An exchange's trading days, from the library exchange-calendars."""

import difflib

import pandas as pd

from bayes_msgarch.data.dates import is_dated, some_labels, step_name, wall_clock

_DAY = pd.Timedelta(days=1)


def _daily(index: pd.Index) -> pd.DatetimeIndex:
    if not is_dated(index) or (len(index) > 20 and step_name(index) != "day"):
        raise ValueError("calendar= is for daily data that have dates.")
    return wall_clock(index)


def _sessions(name: str, first: pd.Timestamp, last: pd.Timestamp) -> pd.DatetimeIndex:
    """The trading days from `first` to `last`, as far as the calendar reaches."""
    import exchange_calendars as library

    known = library.get_calendar_names()
    if not isinstance(name, str) or name.upper() not in map(str.upper, known):
        close = difflib.get_close_matches(str(name).upper(), known) or ["XNYS", "XLON", "XTKS"]
        raise ValueError(
            f"calendar must be an exchange's code, such as {', '.join(close)}, not {name!r}; "
            "exchange_calendars.get_calendar_names() lists them."
        )
    name = next(one for one in known if one.upper() == name.upper())
    bound = library.get_calendar(name).bound_max()
    if bound is not None and first >= bound:
        raise ValueError(f"The calendar {name} is known only up to {bound:%Y-%m-%d}.")
    end = last + 30 * _DAY  # the library refuses a span without a trading day
    sessions = library.get_calendar(name, first, min(end, bound or end)).sessions
    return sessions[sessions <= last]


def trading_days(name: str, index: pd.Index, steps: int) -> pd.Index:
    """Return the trading days that follow a daily index, on its clock and at its time of day."""
    last = _daily(index)[-1]
    day = last.normalize()
    found = _sessions(name, day + _DAY, day + (2 * steps + 30) * _DAY)[:steps]
    if len(found) < steps:
        raise ValueError(
            f"The calendar {name} knows only {len(found)} of the {steps} trading days to come; "
            "pass dates= instead."
        )
    if isinstance(index, pd.PeriodIndex):
        return found.to_period(index.freq)
    found = pd.DatetimeIndex(found + (last - day), freq=None).as_unit(index.unit)
    return found.tz_localize(index.tz, ambiguous=True, nonexistent="shift_forward")


def doubtful_days(name: str, index: pd.Index, known: int) -> list[str]:
    """Name the trading days that the rows after the first `known` skip, and the days they add."""
    days = _daily(index).normalize()
    new, sessions = days[known:], _sessions(name, days[known - 1], days[-1])
    skipped, closed = sessions[sessions > days[known - 1]].difference(new), new.difference(sessions)
    repeated, notes = new[days.duplicated()[known:]], []
    if len(skipped):
        notes.append(
            f"The new returns leave out {some_labels(skipped)}, when {name} was open. Add those "
            "days: the variance and the regime move on without them."
        )
    if len(closed):
        notes.append(
            f"There are new returns for {some_labels(closed)}, when {name} was closed; check the "
            "dates and the calendar."
        )
    if len(repeated):
        notes.append(
            f"The returns have {some_labels(repeated)} more than once; if that is the same return "
            "again, leave it out."
        )
    return notes
