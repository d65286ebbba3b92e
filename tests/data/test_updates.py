"""New observations as a daily job meets them."""

import re

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_series_equal
from support import GARCH

import bayes_msgarch as bm

pytestmark = pytest.mark.filterwarnings("error::bayes_msgarch.DataWarning")
Y = bm.datasets.sp500()


def fixed(y):
    return bm.MSGARCH().fix(y, GARCH)


@pytest.mark.parametrize("first", [0, 3000, 4990, 5000])
def test_a_series_that_overlaps_adds_what_is_new(first):
    assert_series_equal(fixed(Y[2000:5000]).extend(Y[first:].round(5)).y, Y[2000:], atol=1e-5)
    for plain in (np.asarray, list, lambda y: pd.Series(y.values, Y.index.get_indexer(y.index))):
        np.testing.assert_array_equal(
            fixed(plain(Y[2000:5000])).extend(plain(Y[first:])).y, Y[2000:]
        )


@pytest.mark.parametrize("nothing", [[], np.array([]), Y[:0], Y, Y[-5:], Y[100:200]])
def test_nothing_new_changes_nothing(nothing):
    assert_series_equal(fixed(Y).extend(nothing).y, Y)


def test_a_bare_number_is_the_next_step():
    assert_series_equal(fixed(Y[:-1]).extend(Y.iloc[-1]).y, Y)
    assert list(fixed([1.0, 2.0]).extend(3).extend(np.array(4.0)).y.items())[2:] == [(2, 3), (3, 4)]


def test_an_overlap_that_disagrees_is_refused():
    revised = Y.mask(Y.index == "2018-06-01", 0.5)
    with pytest.raises(ValueError, match=r"differs at 1 of 5000 .* 2018-06-01"):
        fixed(Y[:5000]).extend(revised)
    with pytest.raises(ValueError, match="differs at 1 of 5000"):
        fixed(Y.values[:5000]).extend(revised.values)
    with pytest.raises(ValueError, match="Check its units"):
        fixed(Y[:5000]).extend(Y / 100)
    with pytest.raises(ValueError, match=r"2018-06-01.* not in the fitted series"):
        fixed(Y[:5000].drop(pd.Timestamp("2018-06-01"))).extend(Y)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (Y[:-5], Y[-5:] / 100, "decimals after percent"),
        (Y[:-1] / 100, Y[-1:], "percent after decimals"),
        (Y[:-9], Y[-5:], "leaves out 4 of"),
        (Y[:-255], Y[-5:], "leaves out 2[56]. of"),
        (Y[:-20], Y[-20:].drop(Y.index[-15:-12]), "leaves out 3 of"),
        (Y, Y[-1:].shift(16, "h"), "same period as 2018-12-31"),
        (Y[:-1], Y[-1:] - 69, "split that was not adjusted"),
        (Y[:"2017"].resample("ME").sum(), Y["2018-03":].resample("ME").sum(), "leaves out 2 of"),
    ],
)
def test_doubtful_new_observations_draw_a_warning(old, new, message):
    with pytest.warns(bm.DataWarning) as said:  # one value may be a split, or in other units
        assert len(fixed(old).extend(new).y) == len(old) + len(new)
    assert any(re.search(message, str(one.message)) for one in said)


def test_hours_that_are_left_out_draw_a_warning_but_nights_do_not():
    hours = pd.date_range("2024-03-04", "2024-04-12 16:00", freq="h", tz="Europe/Paris")
    hours = hours[(hours.day_of_week < 5) & (hours.hour >= 9) & (hours.hour <= 16)]
    y = pd.Series(Y.values[: len(hours)], hours)
    assert fixed(y[:120]).extend(y[120:]).y.equals(y)
    with pytest.warns(bm.DataWarning, match="leaves out 3 of"):
        fixed(y[:122]).extend(y[125:])


@pytest.mark.parametrize("step", [1, 5])
@pytest.mark.slow
def test_years_of_real_updates_draw_no_warning(step):
    for series, first, last in ((Y, 2250, 2750), (Y, 4500, 4900), (bm.datasets.wti(), 1200, 1300)):
        fit = fixed(series[:first])
        for row in range(first, last, step):
            fit = fit.extend(series[row : row + step])
        assert fit.y.equals(series[:last])


@pytest.mark.parametrize("factor", [0.01, 1, 100])
@pytest.mark.parametrize("size", [-230, -69, -50, 110])
def test_a_return_that_looks_like_a_split_draws_a_warning(factor, size):
    y = factor * Y[-500:].mask(Y.index[-500:] == "2018-06-01", size)
    for meet in (fixed, bm.MSGARCH(1).to_pymc):
        with pytest.warns(bm.DataWarning, match="at 2018-06-01.*split that was not adjusted"):
            meet(y)
