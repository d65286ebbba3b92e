"""Which row of x acts on which day, and what is refused."""

import numpy as np
import pandas as pd
import pytest
from arch.data import vix
from numpy.testing import assert_allclose

import bayes_msgarch as bm
from bayes_msgarch.inference.preparation import data_for, doubts

DAYS = pd.bdate_range("2024-01-01", periods=40)
X = pd.DataFrame({"a": np.arange(40.0), "b": np.cos(np.arange(40.0))}, DAYS)
Y = pd.Series(np.sin(np.arange(30.0) ** 2), DAYS[5:35])


def fixed(x, y=Y, lag=0):
    """A fit whose conditional mean is the value of `a` that acts on the day."""
    model = bm.MSGARCH(1, "constant", mean="zero", mean_x="a", x_lag=lag)
    return model.fix(y, {"mean_coef": 1.0, "omega": 1.0}, x=x)


def acting(fit):
    return (fit.y - fit.residuals()).to_numpy()


@pytest.mark.parametrize(
    ("x", "y"),
    [
        (X, Y),
        (X[::-1], Y),
        (X["a"], Y),
        (X.rename_axis("date").reset_index(), Y),
        (X.set_axis(DAYS.strftime("%Y-%m-%d")), Y),
        (X.tz_localize("UTC").tz_convert("Asia/Tokyo"), Y.tz_localize("UTC")),
        (X.to_period("D"), Y.to_period("D")),
        (X.reset_index(drop=True), Y.set_axis(range(5, 35))),
        (X.mask(X["a"] > 36), Y),
    ],
)
def test_rows_are_matched_by_label_and_earlier_ones_serve_the_lag(x, y):
    for lag in (0, 2):
        assert_allclose(acting(fixed(x, y, lag)), np.arange(5, 35) - lag)


def test_rows_without_labels_go_by_position():
    for x, y in ((X[5:35], Y.to_numpy()), ({"a": np.arange(5.0, 35)}, Y)):
        assert_allclose(acting(fixed(x, y, lag=1)), np.r_[5, 5:34])
    pd.testing.assert_frame_equal(fixed(X, lag=1).x, X[5:35][["a"]])


@pytest.mark.parametrize(
    ("x", "y", "message"),
    [
        (None, Y, "needs x=, a table with 'a'"),
        (X.to_numpy(), Y, "must be a DataFrame"),
        (X[["b"]], Y, "one column 'a', and has 0; its columns are 'b'"),
        (X.astype(str), Y, "'a' must hold numbers"),
        (
            X.drop(DAYS[[8, 9]]),
            Y,
            "no row of 'a' for 2 of the 30 days of y: 2024-01-11, 2024-01-12",
        ),
        (X.mask(X["a"] == 8), Y, "'a' is missing or infinite at 2024-01-11"),
        (pd.concat([X, X[8:9]]), Y, "repeats 2024-01-11"),
        (X.reset_index(drop=True), Y, "Only one of x and y has dates"),
        (X, Y.to_numpy(), "40 rows and y has 30"),
        (X[5:35][::-1], Y.to_numpy(), "out of order"),
        (X.tz_localize("UTC"), Y, "dates like the data's"),
    ],
)
def test_what_cannot_be_lined_up_is_refused(x, y, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fixed(x, y)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mean_x": "one"}, "'one' is constant at 1 from 2024-01-08 to 2024-02-16"),
        ({"variance_x": ("a", "b", "sum")}, "'sum' is collinear with 'a', 'b' and a constant from"),
        ({"transition_x": "far"}, "'far' stays near 1e.04"),
        ({}, "the model reads no covariate"),
    ],
)
def test_covariates_that_leave_a_coefficient_unknowable_are_refused(options, message):
    x = X.assign(one=1, sum=3 + X["a"] - X["b"], far=1e4 + X["b"])
    with pytest.raises(ValueError, match=message):
        bm.MSGARCH(**options).fit(Y, x=x)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bm.MSGARCH(mean_x=X), "names of columns"),
        (lambda: bm.MSGARCH(mean_x=("a", "a")), "twice"),
        (lambda: bm.MSGARCH(x_lag=1), "x_lag needs a column"),
        (lambda: bm.MSGARCH(1, transition_x="a"), "at least two regimes"),
        (lambda: bm.MPARARCH(transition_x="a"), "needs a Markov chain"),
        (lambda: bm.MSGARCH(transition_x="a", shared="transition_coef"), "cannot be shared"),
        (lambda: bm.DMSAR(in_mean=True), "cannot have in_mean"),
        (lambda: bm.MSPGARCH(mean="regime", depth=2).fit(Y), "needs the grid filter"),
    ],
)
def test_options_that_the_equations_do_not_allow(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


def test_a_forecast_never_makes_up_covariates():
    fit = fixed(X, lag=1)
    assert_allclose(fit.forecast(1, paths=2).mean, [34])
    assert_allclose(fit.forecast(3, paths=2, x="last").mean, [34, 34, 34])
    for x in (X, X[35:37], {"a": [35, 36, 99]}):
        assert_allclose(fit.forecast(3, paths=2, x=x).mean, [34, 35, 36])
    assert_allclose(fit.forecast(2, paths=2, x=X, dates=DAYS[[36, 38]]).mean, [34, 36])
    undated = fixed(X[5:35], Y.to_numpy())
    assert_allclose(undated.forecast(2, paths=2, x=X[5:].reset_index(drop=True)).mean, [35, 36])
    for x, message in (
        (None, "needs 'a' for the next 2; pass them as x=, or x='last'"),
        (X[:35], "no row of 'a' for 2 of the 2 days of the forecast: 2024-02-19"),
        ({"a": [1.0]}, "one row for each of 3 steps"),
        ({"a": [1.0, np.nan]}, "missing or infinite at 2"),
        ("zero", "must be one of 'last'"),
    ):
        with pytest.raises(ValueError, match=message):
            fit.forecast(3, x=x)


@pytest.mark.filterwarnings("ignore::bayes_msgarch.DataWarning")
def test_extending_takes_the_new_rows_and_checks_the_overlap():
    fit, whole = fixed(X, Y[:-3], lag=1), np.arange(4, 34)
    for y, x in ((Y, X), (Y[-3:], X[32:35]), (Y[-3:], {"a": [32, 33, 34]})):
        assert_allclose(acting(fit.extend(y, x=x)), whole)
        assert_allclose(fit.extend(y, x=x).forecast(1, paths=2).mean, [34])
    for x, message in ((None, "needs x="), (X / 100, "has 0.05 at 2024-01-08"), (X[:34], "02-16")):
        with pytest.raises(ValueError, match=message):
            fit.extend(Y, x=x)


def test_a_covariate_that_has_seen_the_day_is_named():
    y = bm.datasets.sp500()["2014-02":]
    x = pd.DataFrame({"vix": vix.load()["vix"], "range": y.abs() + 0.1 * np.cos(range(len(y)))})
    x = x.assign(monday=x.index.day_of_week == 0, lag=y.shift(fill_value=0.0))

    def notes(column, lag):
        spec = bm.MSGARCH(transition_x=column, x_lag=lag)._spec
        return " ".join(doubts(spec, data_for(spec, y, x=x), False))

    assert "'vix' looks as if it has seen the same day's return:" in notes("vix", 0)
    assert "'range' looks as if it has seen the same day's return's size" in notes("range", 0)
    assert not notes(("vix", "range"), 1) + notes(("monday", "lag"), 0)
