"""Input as people have it, and properties that hold for every family."""

import _thread
import signal
import threading

import numpy as np
import pandas as pd
import polars
import pytest
import xarray as xr
from arch import arch_model
from numpy.testing import assert_allclose
from support import (
    EXAMPLES,
    GARCH,
    QUIET,
    assert_same_means,
    download,
    example,
    simulated,
    terms,
    variances_in_force,
)

import bayes_msgarch as bm
from bayes_msgarch.inference import sampling
from bayes_msgarch.inference.posterior.modes import Mode

WHOLE = np.array([3, -1, 4, 1, -5, 9, -2, 6, -5, 3, 0, 2])
DAYS = pd.date_range("2020-01-01", periods=12)
CONTAINERS = {
    "list": WHOLE.tolist(),
    "tuple": tuple(WHOLE),
    "int8": WHOLE.astype(np.int8),
    "float16": WHOLE.astype(np.float16),
    "big-endian": WHOLE.astype(">f8"),
    "column": WHOLE[:, None],
    "nullable": pd.Series(WHOLE, dtype="Int64"),
    "objects": pd.Series(WHOLE, DAYS.date, dtype=object),
    "zone": pd.Series(WHOLE, DAYS.tz_localize("Asia/Kolkata")),
    "periods": pd.Series(WHOLE, DAYS.to_period("D")),
    "arrow": pd.Series(WHOLE, DAYS.astype("timestamp[us][pyarrow]")),
    "two-level frame": pd.DataFrame({("Close", "^X"): WHOLE}, DAYS),
    "xarray": xr.DataArray(WHOLE, {"day": DAYS}),
    "dataset": xr.Dataset({"r": ("day", WHOLE)}, {"day": DAYS}),
    "polars series": polars.Series("r", WHOLE),
    "polars frame": polars.DataFrame({"r": WHOLE}),
    "polars with dates": polars.DataFrame({"date": DAYS.date.tolist(), "r": WHOLE}),
}


@pytest.mark.parametrize("name", CONTAINERS)
def test_containers(name):
    fit = bm.MSGARCH().fix(CONTAINERS[name], GARCH)
    assert_allclose(terms(fit), terms(bm.MSGARCH().fix(WHOLE.astype(float), GARCH)))
    dated = name in (
        "objects",
        "zone",
        "periods",
        "arrow",
        "two-level frame",
        "xarray",
        "dataset",
        "polars with dates",
    )
    assert (fit.forecast(1, paths=2).dates is not None) == dated


@pytest.mark.parametrize(
    "index",
    [
        DAYS.astype("timestamp[us][pyarrow]"),
        (DAYS - pd.Timedelta(days=5)).strftime("%m/%d/%Y"),
        (DAYS + pd.Timedelta(days=25)).strftime("%d.%m.%Y"),
        DAYS.strftime("%b %d, %Y"),
        DAYS.strftime("%Y%m%d").astype(int),
        pd.MultiIndex.from_product([["X"], DAYS]),
    ],
)
def test_newest_first_is_refused_however_the_dates_are_held(index):
    y = pd.Series(WHOLE, index)
    assert_allclose(terms(bm.MSGARCH().fix(y, GARCH)), terms(bm.MSGARCH().fix(WHOLE, GARCH)))
    with pytest.raises(ValueError, match="dates out of order"):
        bm.MSGARCH().fix(y[::-1], GARCH)


def test_falling_row_numbers_are_no_dates():
    y = pd.Series(WHOLE, np.arange(200_012, 200_000, -1))
    assert bm.MSGARCH().fix(y, GARCH).y.index.equals(y.index)


def test_masked_values_count_as_missing():
    with pytest.raises(ValueError, match="1 missing"):
        bm.MSGARCH().fix(np.ma.masked_equal(WHOLE, 9), GARCH)


VARIED = [
    *(example(name)[0] for name in EXAMPLES),
    bm.MSGARCH(3, "egarch", innovations="skewged"),
    bm.MSGARCH(1, "tgarch", innovations="skewt"),
    bm.MSPGARCH(3, 2, 2, 2, "parallel", innovations="ged"),
]


@pytest.mark.parametrize("model", VARIED, ids=lambda model: model._spec.call)
def test_filters_are_finite_normalised_and_indifferent_to_units(model):
    y = np.random.default_rng(0).standard_t(2, 150)
    y[[60, 100]] = -60, 0
    fit = model.sample_prior(y, 25, random_seed=0)
    logs = fit.idata["log_likelihood"]["y"]
    assert np.isfinite(logs).all() and np.isfinite(fit.volatility()).all()
    for kind in ("smoothed", "filtered", "predicted"):
        assert_allclose(fit.regime_probabilities(kind).sum(axis=1), 1)
    if getattr(model, "variance", "") == "egarch":  # some prior draws reach the cap on log h
        return
    for factor in (1e-6, 1e4):
        scaled = model.sample_prior(factor * y, 25, random_seed=0)
        assert_allclose(
            scaled.idata["log_likelihood"]["y"] + np.log(factor), logs, rtol=1e-8, atol=1e-8
        )
        assert_allclose(scaled.volatility(), factor * fit.volatility(), rtol=1e-8)
        assert_allclose(scaled.value_at_risk(), factor * fit.value_at_risk(), rtol=1e-7)


def test_egarch_is_indifferent_to_units(returns):
    model, params = bm.MSGARCH(2, "egarch"), {**GARCH, "gamma": [-0.04, -0.1]}
    shift = (1 - np.array(GARCH["beta"])) * np.log(1e4)
    large = model.fix(100 * returns, {**params, "mu": 5, "omega": GARCH["omega"] + shift})
    assert_allclose(terms(large) + np.log(100), terms(model.fix(returns, params)), atol=1e-9)
    priors = (model.sample_prior(factor * returns[:50], 9, 0).params for factor in (1, 100))
    small, big = priors
    assert_allclose(big["omega"].sum(), (small["omega"] + (1 - small["beta"]) * np.log(1e4)).sum())


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("sampler", ["nuts", "gibbs"])
@pytest.mark.slow
def test_regime_0_is_the_calm_one_from_any_start(returns, sampler, monkeypatch):
    def reversed_start(target, *_):
        values = {name: np.flip(value) for name, value in GARCH.items()}
        return [Mode(0, target.transform.unconstrain(values, target.units))]

    monkeypatch.setattr(sampling, "find_modes", reversed_start)
    for seed in range(5):
        fit = bm.MSGARCH().fit(
            returns,
            sampler=sampler,
            draws=20,
            tune=40,
            chains=1,
            progressbar=False,
            random_seed=seed,
        )
        assert np.diff(variances_in_force(fit).mean(axis=0)) > 0
        assert np.corrcoef(fit.regime_probabilities()[1], fit.volatility())[0, 1] > 0.5


@pytest.fixture
def interruptible():
    """A process started in the background ignores SIGINT, and Python then leaves it so."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("interruptible")
@pytest.mark.parametrize("sampler", ["nuts", "gibbs"])
@pytest.mark.slow
def test_an_interrupt_returns_no_partial_fit(returns, sampler):
    with pytest.warns(bm.ConvergenceWarning):  # compiles, so that the interrupt meets the sampler
        bm.MSGARCH().fit(returns, sampler=sampler, draws=2, tune=2, **QUIET)
    threading.Timer(2, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        bm.MSGARCH().fit(returns, sampler=sampler, tune=10**7, **QUIET)
    assert not [thread for thread in threading.enumerate() if "ThreadPool" in thread.name]


def test_thin_data_warn_and_still_forecast(returns):
    with pytest.warns(bm.DataWarning, match="few"), pytest.warns(bm.ConvergenceWarning):
        fit = bm.MSGARCH(3).fit(returns[:100], draws=50, tune=100, **QUIET)
    future = fit.forecast(20, random_seed=0)
    assert (
        np.isfinite(future.quantiles([0.001, 0.999])).all(axis=None)
        and future.nonstationary_share == 0
    )


def test_a_mean_is_estimated_with_the_variance():
    y = simulated(bm.MSGARCH(1), {"mu": 0.2, "omega": 0.1, "alpha": 0.1, "beta": 0.8}, 1500)
    row = bm.MSGARCH(1).fit(y, **QUIET).summary().loc["mu"]
    theirs = arch_model(y).fit(disp="off", cov_type="classic")
    assert row["mean"] == pytest.approx(theirs.params["mu"], abs=0.15 * row["sd"])
    assert row["sd"] == pytest.approx(theirs.std_err["mu"], rel=0.1)
    assert abs(row["mean"] - 0.2) < 4.5 * row["sd"]


def test_prices_with_zeros_for_holidays_are_refused():
    prices = np.linspace(100, 120, 200) * (np.arange(200) % 20 > 0)
    with pytest.raises(ValueError, match="price levels"):
        bm.MSGARCH().fit(prices)


def test_closing_prices_are_refused():
    closes = pd.read_csv(download("stooq_pl_wig20_2019_2020.csv"))["Zamkniecie"]
    with pytest.raises(ValueError, match=r"price levels.*np.log"):
        bm.MSGARCH().fit(closes)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("regimes", [1, 2, 3])
def test_exchange_rates_in_any_units(regimes):
    y, model = (
        bm.read_returns(download("bundesbank_eurusd_1999_2022.csv"))[-1500:],
        bm.MSGARCH(regimes),
    )
    percent, *others = (
        model.fit(f * y, draws=400, max_thinning=1, progressbar=False, random_seed=s).posterior
        for s, f in enumerate((1, 0.01, 100))
    )
    for factor, other in zip((0.01, 100), others, strict=True):
        for name in ("omega", "alpha", "beta", "transition"):
            assert_same_means(percent[name], other[name] / (factor**2 if name == "omega" else 1))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("sampler", ["nuts", "gibbs"])
@pytest.mark.parametrize("innovations", ["normal", "t", "ged", "skewnormal", "skewt", "skewged"])
@pytest.mark.parametrize("regimes", [1, 2, 3])
def test_every_combination_runs_through(returns, regimes, innovations, sampler):
    model = bm.MSGARCH(
        regimes, innovations=innovations, shared=() if "normal" in innovations else ("nu",)
    )
    fit = model.fit(returns[:150], sampler=sampler, draws=10, tune=20, chains=2, **QUIET)
    assert np.isfinite(fit.summary()["mean"]).all()
    assert np.isfinite(fit.forecast(10, paths=200).quantiles([0.05, 0.95])).all(axis=None)
