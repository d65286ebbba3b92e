"""Series that their own lags, seasons or covariates mostly explain, against least squares."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression
from support import QUIET, assert_engines_agree, terms

import bayes_msgarch as bm

GDP = 100 * np.log(sm.datasets.macrodata.load_pandas().data["realgdp"])
LEAST_SQUARES = sm.tsa.AutoReg(GDP, 2).fit()
AUTOREGRESSIONS = [
    lambda **options: bm.DMSAR(1, ar_lags=2, arch_lags=0, **options),
    lambda **options: bm.MPARARCH(1, ar_lags=2, arch_lags=0, **options),
    lambda **options: bm.MSGARCH(1, "constant", ar_lags=2, **options),
]


@pytest.mark.parametrize("start", ["window", "sample"])
@pytest.mark.parametrize("make", AUTOREGRESSIONS)
@pytest.mark.slow
def test_the_default_posterior_is_near_least_squares(make, start):
    fit = make(start=start).fit(GDP, **QUIET)
    assert fit.converged
    assert_allclose(fit.params["ar"].ravel(), [1.279, -0.281], atol=0.03)
    assert_allclose(fit.params["omega"], 0.677, rtol=0.1)
    assert_allclose(fit.forecast(8).mean, LEAST_SQUARES.forecast(8), atol=0.5)
    assert fit.residuals().abs().max() < 5


@pytest.mark.parametrize("make", AUTOREGRESSIONS)
def test_a_conditional_start_gives_least_squares(make):
    found = make(start="conditional").estimate(GDP, **QUIET)
    assert found.converged and (terms(found)[:2] == 0).all()
    assert_allclose(found.params["ar"].ravel(), LEAST_SQUARES.params[1:], atol=1e-5)
    assert_allclose(found.standard_errors["ar"].ravel(), LEAST_SQUARES.bse[1:], rtol=1e-3)
    assert_allclose(found.params["omega"], LEAST_SQUARES.sigma2, rtol=1e-5)
    assert_allclose([found.log_likelihood, found.bic], [LEAST_SQUARES.llf, LEAST_SQUARES.bic])


def test_a_conditional_start_with_regimes_is_that_of_statsmodels():
    y = GDP.diff().dropna().to_numpy()
    theirs = MarkovRegression(y[1:], 2, exog=y[:-1], switching_variance=True)
    theirs = theirs.smooth([0.9, 0.2, 0.8, -0.1, 0.1, 0.4, 0.3, 1.2])
    params = {"mu": [0.8, -0.1], "ar": [0.1, 0.4], "omega": [0.3, 1.2]}
    model = bm.MSGARCH(2, "constant", mean="regime", ar_lags=1, start="conditional")
    fit = model.fix(y, params | {"transition": [[0.9, 0.1], [0.2, 0.8]]})
    assert_allclose(terms(fit), np.r_[0, theirs.llf_obs])
    assert_allclose(fit.regime_probabilities()[1:], theirs.smoothed_marginal_probabilities)


@pytest.mark.filterwarnings("ignore::bayes_msgarch.DataWarning")
def test_each_month_of_carbon_dioxide_has_its_own_error_variance():
    y = sm.datasets.co2.load_pandas().data["co2"].resample("MS").mean().interpolate()
    pairs = pd.DataFrame({"now": y, "before": y.shift()}).dropna()
    expected = [
        sm.OLS(own["now"], sm.add_constant(own["before"])).fit().resid.var(ddof=0)
        for _, own in pairs.groupby(pairs.index.month)
    ]
    found = bm.MPARARCH(1, "month", arch_lags=0).estimate(y, starts=2, **QUIET)
    assert_allclose(found.params["omega"][0], expected, rtol=0.05)


def test_a_trend_in_a_covariate_does_not_swell_the_first_variances():
    x = pd.DataFrame({"time": np.arange(300.0)})
    y = x["time"] + np.random.default_rng(0).normal(size=300)
    params = {"mu": 0, "mean_coef": [1], "omega": 0.05, "alpha": 0.05, "beta": 0.9}
    assert bm.MSGARCH(1, mean_x="time").fix(y, params, x=x).volatility().between(0.7, 1.4).all()


@pytest.mark.slow
def test_the_backcast_serves_the_scan_the_simulator_a_backtest_and_a_saved_fit(tmp_path):
    model, params = AUTOREGRESSIONS[2](), {"mu": 2.6, "ar": [1.279, -0.281], "omega": [0.677]}
    assert_engines_agree(model, GDP, params | {"transition": [[1.0]]}, rtol=1e-7)
    fit = model.fix(GDP, params)
    fit.check_moments(1, replicates=50, keep_replicates=True, random_seed=0)
    assert abs(fit.idata["replicated_series"]["y"][..., 0].mean() - GDP[0]) < 1
    fit.save(tmp_path / "fit.nc")
    assert_allclose(terms(bm.load(tmp_path / "fit.nc")), terms(fit), rtol=1e-12)
    tested = bm.backtest(model, GDP, test=20, refit=20, method="ml", starts=2, **QUIET)
    assert_allclose(tested.forecasts["volatility"], 0.82, rtol=0.1)


@pytest.mark.filterwarnings("ignore:LOO is unreliable")
def test_models_are_compared_on_the_days_that_all_of_them_score():
    models = {"all": AUTOREGRESSIONS[2](), "later": AUTOREGRESSIONS[2](start="conditional")}
    selection = bm.select(GDP, models, **QUIET)
    expected = {name: fit.loo().elpd_i[2:].sum().item() for name, fit in selection.fits.items()}
    for table in (selection.table, bm.compare(selection.fits)):
        assert table["elpd"].to_dict() == pytest.approx(expected)
    with pytest.raises(ValueError, match="evidence is for different data"):
        bm.compare(selection.fits, "evidence")


def test_a_conditional_start_is_refused_where_the_filter_is_not_exact():
    with pytest.raises(ValueError, match="needs an exact filter"):
        bm.MSPGARCH(ar_lags=1, start="conditional")


@pytest.mark.filterwarnings("ignore::bayes_msgarch.DataWarning")
def test_a_short_trending_series_has_a_backcast_too():
    y = GDP[3::4][:18].to_numpy()
    found = bm.MSGARCH(1, "constant", ar_lags=4).estimate(y, **QUIET)
    assert found.params["omega"] < 2 * np.diff(y).var() and found.forecast(1).mean[1] > y[-1]
