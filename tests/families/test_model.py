"""Specifications, and what they refuse."""

import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import GARCH, assert_mean, terms

import bayes_msgarch as bm

NORMAL = bm.Prior("Normal", mu=0, sigma=1)


def test_a_model_is_an_immutable_value():
    model = bm.MSGARCH(priors={"mu": NORMAL, "beta": [0.8, 0.9]}, shared=["alpha"])
    twin = bm.MSGARCH(
        np.int64(2), priors={"beta": np.array([0.8, 0.9]), "mu": NORMAL}, shared="alpha"
    )
    assert model == twin == pickle.loads(pickle.dumps(model)) != bm.MSGARCH()
    assert hash(model) == hash(twin)
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.regimes = 3
    with pytest.raises(TypeError):
        model.priors["mu"] = 0


def test_printing_shows_equations_and_priors():
    text = str(bm.MSGARCH(variance="gjr", innovations="t", shared=("nu",), priors={"mu": 0.1}))
    for part in (
        "gamma[k] 1[e_(t-1) < 0]",
        "mu = 0.1",
        "omega / var(y) ~ LogNormal",
        "nu - 2 ~ Gamma",
    ):
        assert part in text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"regimes": 0}, "regimes must be at least 1"),
        ({"regimes": 2.0}, "whole number"),
        ({"variance": "figarch"}, "'garch', 'gjr'"),
        ({"innovations": "cauchy"}, "'skewged'"),
        ({"mean": "ar"}, "'constant', 'zero'"),
        ({"stationarity": "weak"}, "'covariance', 'fourth', 'strict', None"),
        ({"shared": ("nu",)}, "name in shared must be one of 'mu', 'omega'"),
        ({"shared": ("transition",)}, "cannot be shared"),
        ({"priors": {"gamma": 0.1}}, "name in priors"),
        ({"priors": {"alpha": "Beta"}}, "must be a number"),
        ({"priors": {"alpha": [0.1, 0.2, 0.3]}}, "does not broadcast"),
        ({"priors": {"alpha": -0.1}}, "outside its range"),
        ({"priors": {"omega": bm.Prior("Uniform", lower=0, upper=np.inf)}}, "is not proper"),
        ({"priors": {"alpha": bm.Prior("Betta")}}, "not a continuous distribution"),
        ({"priors": {"alpha": bm.Prior("Poisson", mu=1)}}, "not a continuous distribution"),
        ({"priors": {"alpha": bm.Prior("Beta", a=1, b=1)}}, "one of 'alpha', 'beta'"),
        ({"priors": {"alpha": bm.Prior("Normal", sd=1)}}, "not 'sd'"),
        ({"priors": {"alpha": bm.Prior("Beta", alpha=1)}}, "does not accept"),
        ({"priors": {"alpha": bm.Prior("Normal", sigma=-1)}}, "is not proper"),
        ({"priors": {"alpha": bm.Prior("Flat")}}, "is not proper"),
        ({"priors": {"alpha": bm.Prior("Uniform", lower=-2, upper=-1)}}, "no room"),
        ({"priors": {"transition": NORMAL}}, "only a Dirichlet"),
        ({"regimes": 500}, "limit is 20"),
        ({"priors": {"transition": np.eye(2)}}, "no single stationary distribution"),
        ({"priors": {"transition": 0.9}}, "sum to 1"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        bm.MSGARCH(**options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"omega": None}, "lacks 'omega'"),
        ({"nu": [5, 5]}, "name in params"),
        ({"omega": [0.1, 0.2, 0.3]}, r"shape \(2,\)"),
        ({"omega": [0.1, -0.1]}, "omega must not be negative"),
        ({"omega": [0.1, 0], "beta": [0.5, 0]}, "omega must be positive where beta is zero"),
        ({"beta": [0.1, np.nan]}, "finite"),
        ({"transition": [[0.9, 0.2], [0.1, 0.8]]}, "sum to 1 along each row"),
    ],
)
def test_bad_params(change, message):
    params = {name: value for name, value in (GARCH | change).items() if value is not None}
    with pytest.raises(ValueError, match=message):
        bm.MSGARCH().fix([0.1, 0.2], params)


def test_shared_and_fixed_parameters_keep_their_shape(returns):
    model = bm.MSGARCH(innovations="t", shared=("nu",), priors={"mu": 0.05})
    given = {name: value for name, value in GARCH.items() if name != "mu"}
    fit = model.fix(returns, {**given, "nu": 8})
    assert_allclose(fit.params["nu"], [8, 8])
    assert_allclose(terms(fit), terms(bm.MSGARCH(innovations="t").fix(returns, fit.params)))
    with pytest.raises(ValueError, match="shared"):
        model.fix(returns, {**given, "nu": [8, 9]})
    with pytest.raises(ValueError, match="fixes mu"):
        model.fix(returns, {**given, "nu": 8, "mu": 0})
    prior = model.sample_prior(returns[:50], 30, random_seed=0).posterior
    assert (prior["nu"].std("regime") == 0).all() and (prior["mu"] == 0.05).all()


NOISE = np.random.default_rng(0).normal(size=400)
DAYS = pd.date_range("2020", periods=400)


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (np.r_[np.nan, NOISE[:49], np.inf], "2 missing or infinite values, at positions 0, 50"),
        (np.zeros(100), "constant"),
        (NOISE[:9], "at least 10"),
        ([], "empty"),
        (NOISE.reshape(-1, 2), "pick one column"),
        (100 * np.exp(NOISE.cumsum() / 100), "price levels.*read_returns"),
        (pd.Series(NOISE, DAYS[::-1]), "out of order.*sort_index"),
        (pd.Series(NOISE, DAYS[:200].repeat(2)), "200 repeated dates"),
        (pd.Series(NOISE, DAYS[::-1].strftime("%Y-%m-%d")), "out of order"),
        (np.ones(1_000_001), "limit is 1,000,000"),
        (["a"] * 20, "real numbers"),
        ("prices.csv", "read_returns"),
    ],
)
def test_bad_data(y, message):
    with pytest.raises((ValueError, TypeError), match=message):
        bm.MSGARCH().fit(y)


@pytest.mark.parametrize(
    "options", [{"sampler": "hmc"}, {"draws": 0}, {"draws": 10**7}, {"engine": "c"}, {"thin": 2}]
)
def test_bad_sampler_options(options):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        bm.MSGARCH().fit(NOISE, **options)


def test_doubtful_data_warn():
    with pytest.warns(bm.DataWarning, match="30 equal values in a row from position 400"):
        bm.MSGARCH().to_pymc(np.r_[NOISE, np.zeros(30)])
    with pytest.warns(bm.DataWarning, match="100 observations are few for 16 parameters"):
        bm.MSGARCH(3).to_pymc(NOISE[:100])


@pytest.mark.parametrize("variance", ["garch", "gjr", "tgarch", "egarch"])
def test_simulation_follows_the_likelihoods_recursion(variance):
    model = bm.MSGARCH(1, variance, innovations="skewt")
    params = {"mu": 0.2, "omega": 0.1, "alpha": 0.08, "beta": 0.8, "nu": 8, "skew": 0.8}
    params |= {} if variance == "garch" else {"gamma": 0.1}
    path = model.simulate(params, 600, random_seed=0)
    assert_allclose(model.fix(path["y"], params).volatility()[300:] ** 2, path["variance"][300:])


def test_simulated_regimes_follow_the_chain():
    dates = pd.bdate_range("1900", periods=60_000)
    path = bm.MSGARCH().simulate(GARCH, len(dates), random_seed=0, dates=dates)
    regime = path["regime"].to_numpy()
    assert_mean(regime[1:][regime[:-1] == 1], 0.97)
    assert_mean((path["y"] - 0.05) ** 2 / path["variance"], 1)
    assert path.indexes["time"].equals(dates)
    assert path.equals(bm.MSGARCH().simulate(GARCH, len(dates), random_seed=0, dates=dates))


def test_the_textbook_vague_prior_is_accepted():
    vague = bm.Prior("InverseGamma", alpha=0.001, beta=0.001)
    assert bm.MSGARCH(priors={"omega": vague}).priors["omega"] == vague


def test_rows_may_miss_1_by_the_rounding_of_their_last_digit(returns):
    def transition(rows):
        return bm.MSGARCH().fix(returns, GARCH | {"transition": rows}).params["transition"]

    assert_allclose(transition([[0.3333, 0.6666], [0.334, 0.667]]), [[1 / 3, 2 / 3]] * 2, atol=1e-3)
    assert_allclose(transition([[0.3333, 0.6666], [0.334, 0.667]]).sum(axis=1), 1, rtol=1e-15)
    thirds = bm.MSGARCH(3, switching="mixture", priors={"weights": [0.33] * 3})
    assert_allclose(thirds.sample_prior(returns[:20], 2, 0).params["weights"], 1 / 3)
    for row, total in (([0.99, 0.02], "1.01"), ([0.3333, 0.6664], "0.9997")):
        with pytest.raises(
            ValueError, match=rf"row 1 is \[{row[0]}, {row[1]}\], which sums to {total}"
        ):
            transition([[0.5, 0.5], row])


def test_riskmetrics_is_an_exponentially_weighted_average(returns):
    model, params = bm.MSGARCH(1, mean="zero"), {"omega": 0, "alpha": 0.06, "beta": 0.94}
    fit, expected = model.fix(returns, params), (returns**2).ewm(alpha=0.06).mean()
    assert_allclose(fit.volatility()[500:] ** 2, expected.shift()[500:])
    assert_allclose(fit.forecast(10).variance, expected.iloc[-1])
    assert (
        bm.MSGARCH(1, priors=params).fix(returns, {"mu": 0}).volatility().equals(fit.volatility())
    )
    with pytest.raises(ValueError, match="no level of its own"):
        model.simulate(params, 10)
