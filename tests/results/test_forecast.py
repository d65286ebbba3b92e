"""Forecasts against hand calculations and their own paths."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from support import GARCH, as_draws, assert_mean

import bayes_msgarch as bm

MODEL = bm.MSGARCH()


def test_regime_probabilities_move_with_the_chain():
    params = {"omega": [1e-4, 9], "alpha": [0, 0], "transition": [[0.99, 0.01], [0.05, 0.95]]}
    future = bm.MSGARCH(variance="arch", mean="zero").fix([5.0], params).forecast(400, paths=10)
    assert_allclose(future.regime_probabilities.loc[[1, 400]], [[0.05, 0.95], [5 / 6, 1 / 6]])


def test_variance_decays_to_its_long_run_level():
    params = {"omega": 0.05, "alpha": 0.1, "beta": 0.85}
    last = np.sqrt((4 - 0.05 - 0.85 * 0.05) / 0.1)  # makes the next variance 4
    variance = bm.MSGARCH(1, mean="zero").fix([last], params).forecast(50, paths=10).variance
    assert_allclose(variance, 1 + 3 * 0.95 ** np.arange(50))


@pytest.mark.parametrize("variance", ["garch", "gjr", "tgarch", "egarch"])
def test_exact_results_match_the_paths(returns, variance):
    model = bm.MSGARCH(2, variance, innovations="skewged")
    first = {**GARCH, "omega": [0.03, 0.2], "nu": [1.5, 1.8], "skew": [0.8, 1.1]}
    first |= {} if variance == "garch" else {"gamma": [0.05, 0.1]}
    draws = as_draws(model, returns, [first, {**first, "mu": -0.6, "beta": [0.5, 0.8]}])
    future = model.fix(returns, draws).forecast(8, paths=200_000, random_seed=0)
    paths, risk = future.returns.to_numpy(), future.value_at_risk(0.02)[1]
    assert_mean(paths, future.mean)
    assert_mean((paths - future.mean.to_numpy()) ** 2, future.variance)
    assert_mean(paths[:, 0] <= risk, 0.02)
    assert_mean(paths[paths[:, 0] <= risk, 0], future.expected_shortfall(0.02)[1])


def test_cumulative_risk_of_independent_normal_returns():
    fit = bm.MSGARCH(1, mean="zero").fix([0.1], {"omega": 1, "alpha": 0, "beta": 0})
    future, one_day = fit.forecast(10, paths=400_000, random_seed=0), stats.norm.ppf(0.01)
    error = 4 * np.sqrt(0.01 * 0.99 / 400_000) / stats.norm.pdf(one_day)
    assert future.value_at_risk(0.01)[1] == pytest.approx(one_day, abs=1e-10)
    assert future.value_at_risk(0.01)[10] == pytest.approx(one_day, abs=error)
    assert future.value_at_risk(0.01, True)[10] / np.sqrt(10) == pytest.approx(one_day, abs=error)
    shortfall = future.expected_shortfall(0.01, True)[10] / np.sqrt(10)
    assert shortfall == pytest.approx(-stats.norm.pdf(one_day) / 0.01, abs=1.25 * error)


def test_results_scale_with_the_data(returns):
    large = {**GARCH, "mu": 5, "omega": np.multiply(GARCH["omega"], 1e4)}
    fits = MODEL.fix(returns, GARCH), MODEL.fix(100 * returns, large)
    small, big = (fit.forecast(5, random_seed=0).summary().iloc[:, 1:7] for fit in fits)
    assert_allclose(100 * small, big)


@pytest.mark.parametrize("kind", ["returns", "cumulative", "volatility"])
def test_fan_chart_joins_history(fit, kind):
    future = fit.forecast(20, paths=500, random_seed=0)
    ax = future.plot(kind, bands=[0.9])
    median, history = (line.get_xydata() for line in ax.lines[:2])
    assert_allclose(history[-1], median[0])
    assert (len(history), len(median)) == (60, 21)
    if kind != "volatility":
        edges = future.quantiles([0.05, 0.95], cumulative=kind == "cumulative").to_numpy().ravel()
        drawn = ax.collections[0].get_paths()[0].vertices[:, 1]
        assert np.abs(edges[:, None] - drawn).min(axis=1).max() < 1e-12
    assert future.plot(kind, ax=ax) is ax


def test_the_seed_fixes_the_paths(fit):
    first, second = (fit.forecast(3, paths=50, random_seed=4).returns for _ in range(2))
    assert first.dims == ("path", "step")
    assert_array_equal(first, second)


def test_a_forecast_can_be_sent_to_another_process(returns):
    future = bm.MSGARCH(innovations="t").fix(returns, GARCH | {"nu": [5, 9]}).forecast(3, paths=50)
    table = future.summary()
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(future)).summary(), table)


BUSINESS = pd.bdate_range("2024-01-01", "2024-03-29")
HOURS = pd.date_range("2024-03-04", "2024-03-29 16:00", freq="h", tz="Europe/Paris")


@pytest.mark.parametrize(
    ("index", "expected"),
    [
        (BUSINESS.delete([5, 33]), ["2024-04-01", "2024-04-02"]),
        (pd.date_range("2024-01-01", "2024-03-29").delete(7), ["2024-03-30", "2024-03-31"]),
        (pd.date_range("2020-01-31", periods=12, freq="ME"), ["2021-01-31", "2021-02-28"]),
        (pd.period_range("2020Q1", periods=8, freq="Q"), ["2022Q1", "2022Q2"]),
        (BUSINESS.to_period("D"), ["2024-04-01", "2024-04-02"]),
        (
            HOURS[(HOURS.day_of_week < 5) & (HOURS.hour >= 9) & (HOURS.hour <= 16)],
            ["2024-04-01 09:00", "2024-04-01 10:00"],
        ),
    ],
)
def test_dates_keep_the_datas_rhythm(index, expected):
    y = pd.Series(np.sin(np.arange(len(index))), index)
    future = MODEL.fix(y, GARCH).forecast(2, paths=10)
    assert list(future.dates) == list(pd.Index(expected, dtype=index.dtype))
    future.plot()


def test_given_dates_are_checked(returns):
    fit = MODEL.fix(returns, GARCH)
    assert fit.forecast(1, dates=["2030-01-02"]).dates[0] == pd.Timestamp("2030-01-02")
    with pytest.raises(ValueError, match="after the last observation"):
        fit.forecast(1, dates=["2001-01-02"])
    with pytest.raises(ValueError, match="one entry for each of 2 steps"):
        fit.forecast(2, dates=["2030-01-02"])
    assert MODEL.fix(returns.to_numpy(), GARCH).forecast(2).dates is None


def test_the_volatility_fan_is_one_quantity_throughout(returns):
    fit = MODEL.fix(returns, GARCH)
    future = fit.forecast(6, paths=1000, random_seed=0)
    ax, volatility = future.plot("volatility", bands=[0.99]), future.summary()["volatility"]
    assert_allclose(ax.lines[0].get_ydata(), [fit.volatility().iloc[-1], *volatility])
    paths = future._volatilities[0]
    assert_allclose(paths[:, 0], volatility[1])
    assert_mean(paths[:, 1:] ** 2, volatility[1:] ** 2)
    onwards = fit.extend(future.returns[7].to_series().set_axis(future.dates))
    assert_allclose(paths[7], onwards.volatility()[-6:])


def test_a_weeks_density_is_that_of_a_sum_of_normal_returns():
    model, params = bm.DMSAR(1, 1, 0), {"mu": 0.0, "ar": [[0.5]], "omega": [1.0]}
    future = model.fix([0.0, 1.0] * 10, params).forecast(5, paths=40_000, random_seed=0)
    weights, values = (1 - 0.5 ** np.arange(1, 6)) / 0.5, np.array([-4.0, 1.0, 7.0])
    week = stats.norm(0.5 * weights[-1], np.linalg.norm(weights))
    error = 4 * 0.5 / np.sqrt(40_000)  # each path's term lies between 0 and 1
    assert_allclose(future.density(values, 5, cumulative=True), week.pdf(values), atol=0.4 * error)
    assert_allclose(future.cdf(values, 5, cumulative=True), week.cdf(values), atol=error)
    assert_allclose(future.cdf(values, 2), stats.norm(0.25, 1.25**0.5).cdf(values), atol=error)
    with pytest.raises(ValueError, match="within the horizon of 5"):
        future.density(0.0, 6)


def test_the_legend_of_a_narrow_fan_leaves_its_title_clear(returns):
    figure, axes = plt.subplots(1, 2, figsize=(9, 3), layout="constrained")
    ax = bm.MSGARCH().fix(returns, GARCH).forecast(5, paths=100, random_seed=0).plot(ax=axes[0])
    figure.draw_without_rendering()
    (title,) = (text for text in ax.findobj(plt.Text) if "forecast" in text.get_text())
    assert not title.get_window_extent().overlaps(ax.get_legend().get_window_extent())
