"""The dates of a forecast, where clocks change and months end."""

import numpy as np
import pandas as pd
import pytest

import bayes_msgarch as bm
from bayes_msgarch.workflows import jobs


def dates_after(index, steps):
    y = pd.Series(np.random.default_rng(0).normal(size=len(index)), index)
    fit = bm.MSGARCH(1).fix(y, {"mu": 0, "omega": 0.1, "alpha": 0.1, "beta": 0.8})
    return fit.forecast(steps, paths=2, random_seed=0).dates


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
