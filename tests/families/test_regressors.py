"""All that a fit can do, for a model with regime means and the three kinds of covariate."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import signal
from support import INTERPRETED, QUIET, assert_mean, assert_same_means, terms

import bayes_msgarch as bm
from bayes_msgarch.cli import main

MODEL = bm.MSGARCH(mean="regime", mean_x="a", variance_x="b", transition_x="a", x_lag=1)
PARAMS = {
    "mu": [-0.4, 0.6],
    "mean_coef": [[0.05], [-0.08]],
    "omega": [0.05, 0.6],
    "alpha": [0.04, 0.1],
    "beta": [0.7, 0.7],
    "variance_coef": [[0.4], [-0.2]],
    "transition": [[0.9993, 0.0007], [0.4, 0.6]],
    "transition_coef": [[[0.0], [0.35]], [[-0.25], [0.0]]],
}
NOISE = np.random.default_rng(0).normal(size=(2, 1220))
X = pd.DataFrame(
    signal.lfilter([0.3], [1, -0.95], NOISE).T * [2, 1] + [10, 0],
    pd.bdate_range("2015-01-01", periods=1220),
    ["a", "b"],
)


@pytest.fixture(scope="module")
def y():
    return MODEL.simulate(PARAMS, 1200, random_seed=1, x=X[:1200])["y"].to_series()


@pytest.fixture(scope="module")
def fit(y):
    return MODEL.fit(y, x=X, **QUIET)


def test_the_posterior_holds_the_truth_under_the_columns_names(fit):
    assert fit.converged
    for name, value in PARAMS.items():
        lower, upper = fit.posterior[name].quantile([0.0005, 0.9995], ["chain", "draw"])
        assert ((lower <= value) & (value <= upper)).all(), name
    rows = {"mean_coef[1, a]", "variance_coef[0, b]", "transition_coef[from 0, to 1, a]"}
    assert rows <= set(fit.summary().index) and "unconditional_volatility" not in repr(fit)
    assert fit.posterior["variance_coef"].sel(variance_x="b").shape == (4, 1000, 2)
    assert np.isfinite(fit.loo().elpd)
    assert not fit.check_moments(replicates=4000, random_seed=0)["flagged"].any()


def test_what_a_fit_says_of_its_transitions(y):
    fit = MODEL.fix(y, PARAMS, x=X)
    odds = 0.0007 / 0.9993 * np.exp(0.35 * X["a"].shift().bfill()[:1200])
    assert_allclose(fit.transition_probabilities()[0, 1], odds / (1 + odds))
    assert_allclose(fit.expected_durations()[0], (1 + odds) / odds)
    at_mean = np.exp(np.log(odds).mean())
    assert fit.summary().loc["duration[0]", "mean"] == pytest.approx((1 + at_mean) / at_mean)
    chances = fit.plot_transitions().lines[0].get_ydata()
    assert_allclose(chances[[0, -1]], (odds / (1 + odds)).agg(["min", "max"]))
    with pytest.raises(ValueError, match="zero on its diagonal"):
        MODEL.fix(y, PARAMS | {"transition_coef": np.ones((2, 2, 1))}, x=X)


@pytest.mark.slow
def test_the_units_and_origins_of_x_and_y_change_nothing(fit, y):
    x = X * [100, 0.01] + [-1500, 0.2]
    other = MODEL.fit(y / 100, x=x, **QUIET)
    for name, factor in {"mean_coef": 1e4, "variance_coef": 0.01, "transition_coef": 100}.items():
        assert_same_means(fit.posterior[name], other.posterior[name] * factor)
    first, second = (MODEL.estimate(y, x=X, **QUIET), MODEL.estimate(y / 100, x=x, **QUIET))
    assert_allclose(first.params["mean_coef"], 1e4 * second.params["mean_coef"], rtol=1e-3)
    risks = (
        one.forecast(5, x=own, random_seed=0).value_at_risk()
        for one, own in ((first, X), (second, x))
    )
    assert_allclose(next(risks), 100 * next(risks), rtol=1e-3)


@pytest.mark.slow
def test_em_reaches_the_maximum(y):
    ml, em = (MODEL.estimate(y, method, x=X, starts=5, **QUIET) for method in ("ml", "em"))
    assert em.log_likelihood == pytest.approx(ml.log_likelihood, abs=0.01)
    assert np.isfinite(ml.standard_errors["transition"]).all()
    with pytest.raises(ValueError, match="GMM needs"):
        MODEL.estimate(y, "gmm", x=X)


@pytest.mark.slow
def test_gibbs_agrees_with_nuts(fit, y):
    gibbs = MODEL.fit(y, x=X, sampler="gibbs", **QUIET)
    assert gibbs.converged
    for name in set(PARAMS) - {"transition_coef"}:
        assert_same_means(fit.posterior[name], gibbs.posterior[name])


@pytest.mark.parametrize("recursion", ["parallel", "path"])
def test_exact_forecast_moments_match_the_simulated_paths(y, recursion):
    model = replace(MODEL, recursion=recursion, ar_lags=1)
    fit, x = (
        model.fix(y[:200], PARAMS | {"ar": [0.3, -0.2]}, x=X),
        X + 3 * (X.index >= y.index[200])[:, None],
    )
    future = fit.forecast(6, x=x, paths=100_000, random_seed=0)
    assert_mean(future.returns, future.mean)
    assert_mean((future.returns - future.mean.to_numpy()) ** 2, future.variance)
    assert_mean(future.regime_paths, future.regime_probabilities[1])


def test_closed_forms_hold_with_regime_means_and_refuse_covariates():
    params = {name: PARAMS[name] for name in ("mu", "omega", "alpha", "beta")}
    params |= {"transition": [[0.95, 0.05], [0.1, 0.9]], "ar": [0.3, -0.2]}
    for recursion in ("parallel", "path"):
        model = bm.MSGARCH(mean="regime", ar_lags=1, recursion=recursion)
        batches = model.simulate(params, 1_000_000, 0)["y"].to_numpy().reshape(100, -1)
        moments = model.moments(params).squeeze()
        assert_mean(batches.mean(axis=1), moments["mean"].item())
        assert_mean(
            ((batches - moments["mean"].item()) ** 2).mean(axis=1), moments["variance"].item()
        )
    premium = replace(model, in_mean=True).moments(params | {"premium": [0.1, 0.2]})
    for found, reason in ((MODEL.moments(PARAMS), "covariates"), (premium, "volatility")):
        assert found.to_dataarray().isnull().all() and reason in found.attrs["note"]
    for call in (MODEL.spectral_radius, MODEL.long_run_variance, MODEL.lyapunov):
        with pytest.raises(bm.NoClosedFormError, match="how the covariates move"):
            call(PARAMS)


def test_save_extend_and_one_regime(fit, y, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    assert loaded.model == MODEL and loaded.x.equals(fit.x) and loaded.idata.identical(fit.idata)
    futures = (one.forecast(3, x=X, paths=50, random_seed=0).returns for one in (fit, loaded))
    xr.testing.assert_identical(*futures)
    whole, part = (MODEL.fix(own, PARAMS, x=X) for own in (y, y[:1000]))
    assert_allclose(terms(part.extend(y, x=X)), terms(whole))
    calm = whole.regime(0).forecast(1, paths=2).mean[1]
    assert calm == pytest.approx(-0.4 + 0.05 * X["a"].iloc[1199])


@pytest.mark.slow
def test_lfo_scores_later_days_as_well_as_the_truth_does(fit, y):
    found = fit.lfo(1170, **QUIET)
    assert found.elpd == pytest.approx(terms(MODEL.fix(y, PARAMS, x=X))[1170:].sum(), abs=2)


@pytest.mark.filterwarnings("ignore::bayes_msgarch.ConvergenceWarning")
@pytest.mark.parametrize("options", [{"method": "ml", "starts": 3}, {"draws": 50, "chains": 2}])
@pytest.mark.slow
def test_later_data_change_no_earlier_forecast(y, options, tmp_path):
    day, common = y.index[1175], {"test": 40, "refit": 20, "out": tmp_path, **options, **QUIET}
    changed = y.mask(y.index >= day, 2 * y), X.mask(np.c_[X.index >= day, X.index >= day], 1.3 * X)
    first, *others = (
        bm.backtest(MODEL, own, x=x, **common).forecasts.filter(regex="mean|volatility|risk|short")
        for own, x in ((y, X), (changed[0], X), (y, changed[1]))
    )
    for other in others:
        assert first[:day].equals(other[:day])
        assert (first[day:][1:] != other[day:][1:]).all(axis=None)


def test_a_panel_takes_common_covariates_or_its_own(y):
    frame, options = {"p": y[:600], "q": y[600:]}, {"method": "ml", "starts": 3, **QUIET}
    common = bm.fit_many(MODEL, frame, x=X, **options)
    own = bm.fit_many(MODEL, frame, x={"p": X, "q": 2 * X}, **options)
    assert_allclose(common["q"].params["mean_coef"], 2 * own["q"].params["mean_coef"], rtol=1e-3)
    assert common["p"].x.equals(X[:600]) and own["q"].x.equals(2 * X[600:1200])


def test_in_a_pymc_model(y):
    with pm.Model() as model:
        MODEL.observe("y", y[:50], PARAMS | {"mu": pm.Flat("mu", shape=2)}, x=X)
    found = model.compile_logp(mode=INTERPRETED)({"mu": np.array(PARAMS["mu"])})
    assert found == pytest.approx(terms(MODEL.fix(y[:50], PARAMS, x=X)).sum())


@pytest.mark.slow
def test_the_command_line(y, tmp_path, capsys):
    X.assign(returns=y).rename_axis("date").to_csv(tmp_path / "all.csv")
    (tmp_path / "model.toml").write_text('model = "MSGARCH"\nmean = "regime"\nmean_x = ["a"]\n')
    flags = "--variance-x b --transition-x a --x-lag 1 --draws 50 --quiet --column returns"
    paths = [f"{tmp_path}/all.csv", "--model", f"{tmp_path}/model.toml", "--out", str(tmp_path)]
    assert main(["fit", *paths, *flags.split()]) == 0
    fit = bm.load(tmp_path / "fit.nc")
    assert fit.model == MODEL and (tmp_path / "transitions-1.png").exists()
    assert (
        "--future-x" in capsys.readouterr().out and len(pd.read_csv(tmp_path / "forecast.csv")) == 1
    )
    assert main(["forecast", str(tmp_path)]) == 1
    out = ["--future-x", paths[0], "--out", str(tmp_path), "--overwrite"]
    assert main(["forecast", str(tmp_path), *out]) == 0
    assert_allclose(pd.read_csv(tmp_path / "forecast.csv")["mean"], fit.forecast(20, x=X).mean)
