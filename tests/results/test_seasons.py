"""How seasons are shown, tested and pooled."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import QUIET, simulated

import bayes_msgarch as bm
from bayes_msgarch.results.assessment.periodicity import seasonal_test

WEEKLY = bm.MSPGARCH(1, "weekday", garch_lags=0)
DAYS, NAMES = pd.bdate_range("2020-01-06", periods=1000), ["Mon", "Tue", "Wed", "Thu", "Fri"]


def params_with(monday):
    return {"mu": 0.0, "omega": [[monday, 1, 1, 1, 1]], "alpha": np.full((1, 5, 1), 0.2)}


def series(monday, seed=0):
    return WEEKLY.simulate(params_with(monday), len(DAYS), dates=DAYS, random_seed=seed)["y"]


@pytest.fixture(scope="module")
def mondays():
    return WEEKLY.fit(series(3.0), **QUIET)


def test_the_table_by_season_has_the_summarys_figures_under_names(mondays):
    table, whole = mondays.summary(by_season=True), mondays.summary()
    assert table.loc["omega"].index.tolist() == NAMES
    assert_allclose(table.loc["omega"]["upper"], whole["upper"].filter(like="omega"))
    by_day = np.sqrt((mondays.volatility() ** 2).groupby(DAYS.day_of_week).mean())
    assert_allclose(table.loc["volatility"]["mean"], by_day, rtol=0.02)


def test_a_printed_fit_is_short_and_says_whether_seasons_matter(mondays):
    text = repr(mondays)
    assert "The variance differs by weekday (p < 0.001)" in text and "(Mon)." in text
    assert "omega[0, 0]" not in text and text.splitlines()[-1].startswith("Fri")
    assert text.splitlines()[-7].split()[0] == "volatility"  # the mean has no seasons
    assert "no sign that the variance differs" in repr(WEEKLY.estimate(series(1.0), **QUIET))


def test_the_chart_has_each_parameter_with_its_band(mondays):
    panels = {ax.get_title(loc="left"): ax for ax in mondays.plot_seasons(0.8).axes}
    assert list(panels) == ["volatility", "omega", "alpha"]
    omega, rows = panels["omega"], mondays.summary(0.8, by_season=True).loc["omega"]
    assert [label.get_text() for label in omega.get_xticklabels()] == NAMES
    assert_allclose(omega.lines[0].get_ydata(), rows["median"])
    assert omega.collections[0].get_paths()[0].vertices[:, 1].max() == rows["upper"].max()


def test_a_model_without_seasons_is_asked_whether_it_needs_them():
    fit = bm.MSGARCH(1, "arch").fix(series(3.0), {"mu": 0, "omega": 1.4, "alpha": 0.2})
    table = fit.diagnostics(period="weekday")
    assert "period='weekday'" in table["meaning"]["seasonal_variance"]
    assert table["p_value"]["seasonal_mean"] > 0.01
    with pytest.raises(ValueError, match="no seasons; give it a period"):
        fit.plot_seasons()


@pytest.mark.parametrize("part", ["mean", "variance"])
def test_the_test_keeps_its_size(part):
    z, season = np.random.default_rng(0).normal(size=(400, 240)), np.arange(240) % 12
    rejected = sum(seasonal_test(one, season, part)[1] < 0.05 for one in z)
    assert stats.binomtest(rejected, len(z), 0.05).pvalue > 0.01


def test_clustering_does_not_pass_for_seasons_that_last_many_days():
    params, month = {"mu": 0, "omega": 0.02, "alpha": 0.08, "beta": 0.9}, np.arange(1500) // 21 % 12
    found = [simulated(bm.MSGARCH(1), params, len(month), seed) for seed in range(40)]
    rejected = sum(seasonal_test(y / y.std(), month, "variance")[1] < 0.05 for y in found)
    assert stats.binomtest(rejected, len(found), 0.05, alternative="greater").pvalue > 0.01


def test_the_test_sees_a_seasonal_autoregression():
    model = bm.MPARARCH(1, 2, 1, 0, mean="zero")
    params = {"ar": [[[0.4], [-0.4]]], "omega": [[1, 1]]}
    found = model.fix(simulated(model, params, 400), params).summary(by_season=True)
    assert found.attrs["p_value"]["mean"] < 0.001 < found.attrs["p_value"]["variance"]


def test_pooling_scales_the_priors_differences_between_seasons():
    def gaps(pooling):
        model = bm.MSPGARCH(1, 2, garch_lags=0, season_pooling=pooling, stationarity=None)
        omega = model.sample_prior(series(1.0).to_numpy(), 2000, random_seed=0).posterior["omega"]
        return np.diff(np.log(omega.to_numpy()), axis=-1).ravel()

    assert stats.ks_2samp(4 * gaps(4), gaps(1)).pvalue > 0.01
    independent = stats.norm(0, 2 * np.sqrt(2))  # each omega is LogNormal(-1, 2)
    assert stats.kstest(gaps(0), independent.cdf).pvalue > 0.01


def test_pooling_moves_the_posterior():
    model = bm.MSPGARCH(1, "weekday", garch_lags=0, season_pooling=50)
    pooled, default = model.fit(series(1.3), **QUIET), WEEKLY.fit(series(1.3), **QUIET)
    assert np.ptp(pooled.params["omega"]) < np.ptp(default.params["omega"]) / 3


def test_pooling_needs_seasons():
    with pytest.raises(ValueError, match="season_pooling needs a model with seasons"):
        bm.MSGARCH(season_pooling=2)
    with pytest.raises(ValueError, match="season_pooling must be 0 or more"):
        bm.MSPGARCH(period=5, season_pooling=-1)
