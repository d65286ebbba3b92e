"""An exchange's trading days, from the library exchange-calendars."""

import difflib
from typing import TYPE_CHECKING

import pandas as pd

from bayes_msgarch.data.dates import is_dated, some_labels, wall_clock
from bayes_msgarch.data.rhythm import is_intraday, step_name
from bayes_msgarch.errors import warn

if TYPE_CHECKING:
    from exchange_calendars import ExchangeCalendar

_DAY = pd.Timedelta(days=1)
_MARGIN = 30 * _DAY  # the library refuses a span without a trading day
_RECENT_DAYS = 10


def _calendar(name: str, first: pd.Timestamp, last: pd.Timestamp) -> "ExchangeCalendar":
    """The library's calendar from before `first` to after `last`, as far as it reaches."""
    import exchange_calendars as library

    known = library.get_calendar_names()
    if not isinstance(name, str) or name.upper() not in map(str.upper, known):
        close = difflib.get_close_matches(str(name).upper(), known) or ["XNYS", "XLON", "XTKS"]
        raise ValueError(
            f"calendar must be an exchange's code, such as {', '.join(close)}, not {name!r}; "
            "exchange_calendars.get_calendar_names() lists them."
        )
    name = next(one for one in known if one.upper() == name.upper())
    whole = library.get_calendar(name)
    earliest, latest = whole.bound_min() or pd.Timestamp.min, whole.bound_max() or pd.Timestamp.max
    if first < earliest:
        raise ValueError(f"The calendar {name} is known only from {earliest:%Y-%m-%d}.")
    start = max(min(first, latest) - _MARGIN, earliest)
    return library.get_calendar(name, start, min(last + _MARGIN, latest))


def _on_exchanges_clock(name: str, index: pd.Index) -> tuple[pd.DatetimeIndex, pd.Timedelta]:
    """Return the dates on that clock, with a lead that puts each on its session's date; and that.

    The lead is nil unless sessions open on the evening before. Daily dates, and times with no zone,
    are taken to be on that clock already.
    """
    if not is_dated(index) or (len(index) > 20 and not _is_daily_or_finer(index)):
        raise ValueError("calendar= is for intraday or daily data that have dates.")
    wall, lead = wall_clock(index), pd.Timedelta(0)
    if is_intraday(index):
        calendar = _calendar(name, wall[-1].normalize(), wall[-1].normalize())
        lead = max(-_local_times(calendar, calendar.opens).median(), lead)
        if getattr(index, "tz", None) is not None:
            wall = wall_clock(index.tz_convert(calendar.tz))
    return wall + lead, lead


def _local_times(calendar: "ExchangeCalendar", moments: pd.Series) -> pd.Series:
    """Each session's open or close, as the time since its date began."""
    return moments.dt.tz_convert(calendar.tz).dt.tz_localize(None) - calendar.sessions


def _is_daily_or_finer(index: pd.Index) -> bool:
    return step_name(index) == "day" or is_intraday(index)


def _days_from(calendar: "ExchangeCalendar", first: pd.Timestamp, count: int) -> pd.DatetimeIndex:
    """The trading days from `first` on; past the calendar's end, its usual days of the week."""
    known = calendar.sessions[calendar.sessions >= first][:count]
    start = max(first, (calendar.bound_max() or calendar.last_session) + _DAY)
    weekdays = pd.offsets.CustomBusinessDay(weekmask=calendar.weekmask)
    return known.append(pd.date_range(start, periods=count - len(known), freq=weekdays))


def _times_of_day(wall: pd.DatetimeIndex) -> pd.TimedeltaIndex:
    """Those that the latest days have, but for exceptions."""
    days = wall.normalize()
    recent = days >= days.unique()[-_RECENT_DAYS:][0]
    uses = (wall - days)[recent].value_counts()
    return pd.TimedeltaIndex(uses.index[uses >= 0.3 * uses.max()]).sort_values()


def _within_days(
    calendar: "ExchangeCalendar", days: pd.DatetimeIndex, times: pd.TimedeltaIndex
) -> pd.DatetimeIndex:
    """Give each day these times, less as many of the last as an early close takes."""
    closes = _local_times(calendar, calendar.closes)
    early = (closes.median() - closes).reindex(days, fill_value=pd.Timedelta(0))
    first, *others = (day + times[times <= times[-1] - early[day]] for day in days)
    return first.append(others)


def trading_days(name: str, index: pd.Index, steps: int) -> pd.Index:
    """Return the dates that follow an index on trading days, on its clock and at its times of day.

    Past the end of the calendar they keep to its days of the week, with a warning.
    """
    (wall, lead), intraday = _on_exchanges_clock(name, index), is_intraday(index)
    today, zone = wall[-1].normalize(), getattr(index, "tz", None)
    times = _times_of_day(wall) if intraday else pd.TimedeltaIndex([wall[-1] - today])
    count = 2 * steps // len(times) + 2 if intraday else steps + 1
    calendar = _calendar(name, today, today + 2 * count * _DAY)
    days = _days_from(calendar, today, count)
    found = _within_days(calendar, days, times) if intraday else days + times[0]
    found = found[found > wall[-1]][:steps]
    if (end := calendar.bound_max()) is not None and found[-1].normalize() > end:
        warn(
            f"The calendar {calendar.name} is known only up to {end:%Y-%m-%d}, so later dates may "
            "be holidays. A newer release of exchange-calendars may know them.",
            UserWarning,
        )
    if isinstance(index, pd.PeriodIndex):
        return found.to_period(index.freq)
    found = pd.DatetimeIndex(found - lead, freq=None).as_unit(index.unit)
    if zone is None:
        return found
    clock = calendar.tz if intraday else zone
    return found.tz_localize(clock, ambiguous=True, nonexistent="shift_forward").tz_convert(zone)


def doubtful_days(name: str, index: pd.Index, known: int) -> list[str]:
    """Name the trading days that the rows after the first `known` skip, and the days they add."""
    days, notes = _on_exchanges_clock(name, index)[0].normalize(), []
    new, calendar = days[known:], _calendar(name, days[known - 1], days[-1])
    sessions = calendar.sessions[calendar.sessions <= days[-1]]
    skipped = sessions[sessions > days[known - 1]].difference(new)
    closed = new[new <= (calendar.bound_max() or days[-1])].difference(calendar.sessions)
    repeated = () if is_intraday(index) else new[days.duplicated()[known:]]
    if len(skipped):
        notes.append(
            f"The new values leave out {some_labels(skipped)}, when {name} was open. Add those "
            "days: the variance and the regime move on without them."
        )
    if len(closed):
        notes.append(
            f"There are new values for {some_labels(closed)}, when {name} was closed; check the "
            "dates and the calendar."
        )
    if len(repeated):
        notes.append(
            f"The data have {some_labels(repeated)} more than once; if that is the same value "
            "again, leave it out."
        )
    return notes
