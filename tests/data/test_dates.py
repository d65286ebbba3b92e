"""The dates of a forecast, and the steps in a year, where clocks, weekends and calendars change."""

import warnings

import exchange_calendars
import numpy as np
import pandas as pd
import pytest

import bayes_msgarch as bm
from bayes_msgarch.workflows import jobs


def dates_after(index, steps, calendar=None):
    y = pd.Series(np.random.default_rng(0).normal(size=len(index)), index)
    fit = bm.MSGARCH(1).fix(y, {"mu": 0, "omega": 0.1, "alpha": 0.1, "beta": 0.8})
    return fit.forecast(steps, paths=2, random_seed=0, calendar=calendar).dates


def days(dates):
    return list(dates.strftime("%Y-%m-%d"))


@pytest.mark.parametrize("frequency", ["D", "B"])
def test_a_day_with_no_midnight_keeps_its_date(frequency):
    index = pd.date_range("2024-04-01", "2024-04-24", freq=frequency, tz="Africa/Cairo")
    assert days(dates_after(index, 2)) == ["2024-04-25", "2024-04-26"]


@pytest.mark.parametrize("end", ["2024-03-30 23:00", "2024-10-26 23:00"])
def test_irregular_hours_go_on_hourly_through_a_clock_change(end):
    index = pd.date_range(end=end, periods=600, freq="h", tz="Europe/Berlin").delete(5)
    assert list(dates_after(index, 6)) == [index[-1] + pd.Timedelta(hours=h) for h in range(1, 7)]


@pytest.mark.parametrize(
    ("frequency", "expected"),
    [("BME", ["2024-08-30", "2024-09-30"]), ("BMS", ["2024-08-01", "2024-09-02"])],
)
def test_months_go_on_by_trading_days(frequency, expected):
    index = pd.date_range("2022-01-01", "2024-07-31", freq=frequency).delete(7)
    assert days(dates_after(index, 2)) == expected


def test_text_with_summer_and_winter_offsets_keeps_its_local_dates():
    index = pd.bdate_range("2024-03-11", "2024-04-05", tz="Europe/Berlin").map(str)
    assert days(dates_after(index, 2)) == ["2024-04-08", "2024-04-09"]


def test_a_job_is_not_resumed_from_its_twin_in_another_time_zone():
    y = pd.Series([1.0, 2.0], pd.date_range("2024-01-01", periods=2, tz="Asia/Tokyo"))
    assert jobs.fingerprint(y) != jobs.fingerprint(y.tz_convert("UTC"))
    assert jobs.fingerprint(y) == jobs.fingerprint(y.copy())


def week(first, last, mask):
    return pd.DatetimeIndex(pd.bdate_range(first, last, freq="C", weekmask=mask).values)


def sessions(count, first="2024-06-03", opening="09:31:00", bars=390, step="min"):
    times = pd.timedelta_range(opening, periods=bars, freq=step)
    return pd.bdate_range(first, periods=count).repeat(bars) + np.tile(times, count)


WEEKDAYS = pd.bdate_range("2019-01-07", periods=800)
MOVED = week("2005", "2013-06-26", "Sat Sun Mon Tue Wed").append(
    week("2013-06-30", "2016-06-30", "Sun Mon Tue Wed Thu")
)


@pytest.mark.parametrize(
    ("index", "expected"),
    [
        (sessions(1), 98_280),
        (sessions(5), 98_280),
        (pd.date_range("2024", periods=500, freq="h"), 8766),
        (week("2020", "2023", "Sun Mon Tue Wed Thu Fri"), 313),
        (pd.date_range("2024", periods=100), 365),
        (MOVED, 252),
        (sessions(5, bars=300) - pd.Timedelta(days=1), 75_600),
        (sessions(200, "2023", bars=4, step="h").append(sessions(100, bars=8, step="h")), 2016),
        (WEEKDAYS.append(week("2022-01-31", "2022-06-20", "Mon Tue Wed Thu Fri Sat")), 313),
        (pd.date_range("2000", "2018", freq="W-FRI").append(WEEKDAYS[:300]), 252),
        (bm.datasets.sp500().index, 252),
        (bm.datasets.sp500().index[-9:], 252),
        (WEEKDAYS[np.random.default_rng(0).random(800) > 0.3], pytest.approx(183, rel=0.05)),
    ],
)
def test_the_steps_in_a_year(index, expected):
    y = pd.Series(np.random.default_rng(0).normal(size=len(index)), index)
    future = bm.MSGARCH(1, "constant").fix(y, {"mu": 0, "omega": 1}).forecast(1, paths=1)
    assert round(future.volatility(annualised=True)[1] ** 2) == expected


@pytest.mark.parametrize(
    ("end", "expected"),
    [("2026-12-17", ["2026-12-18", "2026-12-21"]), ("2026-01-29", ["2026-01-30", "2026-02-02"])],
)
def test_dates_follow_a_weekend_that_has_moved(end, expected):
    old = week("2022", "2025-12-31", "Sun Mon Tue Wed Thu")
    assert days(dates_after(old.append(pd.bdate_range("2026-01-05", end)), 2)) == expected
    assert days(dates_after(MOVED, 2)) == ["2016-07-03", "2016-07-04"]


def test_two_sessions_go_on_with_the_third():
    assert dates_after(sessions(2), 400).equals(sessions(4)[780:1180])


def test_a_calendar_serves_to_its_last_day_and_then_costs_only_the_holidays():
    last = exchange_calendars.get_calendar("XSHG").bound_max()
    known = exchange_calendars.get_calendar("XSHG", last - pd.Timedelta(days=90), last).sessions
    with warnings.catch_warnings(action="error"):
        assert list(dates_after(known[:-1], 1, "XSHG")) == [known[-1]]
    with pytest.warns(UserWarning, match="XSHG is known only up to"):
        found = dates_after(known[:-1], 4, "XSHG")
    assert list(found) == [known[-1], *pd.bdate_range(last + pd.Timedelta(days=1), periods=3)]


@pytest.mark.parametrize("zone", [None, "UTC"])
def test_hours_keep_to_an_exchanges_holidays_and_early_closes(zone):
    hours = sessions(22, opening="09:30:00", bars=7, step="h")  # to 2 July
    expected = pd.DatetimeIndex([f"2024-07-03 {h}:30" for h in range(9, 13)] + ["2024-07-05 9:30"])
    if zone:
        hours, expected = (i.tz_localize("US/Eastern").tz_convert(zone) for i in (hours, expected))
    assert list(dates_after(hours, 5, "XNYS")) == list(expected)


@pytest.mark.filterwarnings("error::bayes_msgarch.DataWarning")
def test_a_session_may_open_on_the_evening_before():
    hours = sessions(20, "2023-04-24", "-07:00:00", bars=23, step="h").tz_localize("US/Central")
    assert list(dates_after(hours[:345], 30, "CMES")) == list(hours[345:375])
    y, params = pd.Series(np.sin(np.arange(460.0) ** 2), hours), {"mu": 0, "omega": 1}
    assert bm.MSGARCH(1, "constant").fix(y[:300], params).extend(y, calendar="CMES").y.equals(y)
