"""Closed forms with a measure, a slow component or a moving average, against plain loops."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.arima_process import ArmaProcess
from support import GARCH, assert_mean

import bayes_msgarch as bm
from bayes_msgarch.components.mean import is_invertible
from bayes_msgarch.process.theory import operator
from bayes_msgarch.process.theory.linear import LinearProcess
from bayes_msgarch.process.theory.system import System

EQUATION = [0.2, 0.5, 0.1, 0.3, 0.25]
PARAMS = {
    "mu": 0.0,
    "omega": [0.1, 0.4],
    "alpha": [0.02, 0.05],
    "gamma": [0.04, 0.08],
    "beta": [0.6, 0.4],
    "transition": [[0.9, 0.1], [0.2, 0.8]],
    "measure_coef": [0.1, 0.15],
    "slow_coef": [0.05, 0.1],
    "slow_decay": [0.9, 0.8],
    "measurement": EQUATION,
}


def by_hand(power, paths=60_000, steps=150):
    """The last two returns of independent paths."""
    rng, p = np.random.default_rng(0), {name: np.array(value) for name, value in PARAMS.items()}
    x, q, k, y = np.ones((paths, 2)), np.ones((paths, 2)), np.zeros(paths, int), []
    for _ in range(steps):
        k = (rng.random(paths) < p["transition"][k, 1]).astype(int)
        sd = x[np.arange(paths), k] ** (1 / power)
        y = [*y[-1:], e := sd * rng.normal(size=paths)]
        m = 0.2 + 0.5 * sd**power + np.where(e > 0, 0.1, 0.3) * np.abs(e) ** power
        m *= rng.gamma(4, 0.25, paths)
        size, fell = np.abs(e)[:, None] ** power, (e < 0)[:, None]
        q = p["slow_decay"] * q + (1 - p["slow_decay"]) * size
        x = p["omega"] + (p["alpha"] + p["gamma"] * fell) * size + p["beta"] * x
        x += p["measure_coef"] * m[:, None] + p["slow_coef"] * q
    return y


@pytest.mark.parametrize(("variance", "power"), [("gjr", 2), ("tgarch", 1)])
@pytest.mark.slow
def test_moments_are_those_of_a_plain_simulation(variance, power):
    model, (before, y) = bm.MSGARCH(2, variance, measure="m", slow=True), by_hand(power)
    second = model.raw_moment(PARAMS, 2).item()
    assert_mean(y**2, second)
    assert_mean(y**4, model.raw_moment(PARAMS, 4).item())
    assert_mean(y**2 * before**2, model.autocovariance(PARAMS, 1).item() + second**2)
    ours = model.simulate(PARAMS, 200_000, random_seed=0)
    assert_mean((ours["y"] ** 2).to_numpy().reshape(100, -1).mean(axis=1), second)


@pytest.mark.parametrize("variance", ["gjr", "tgarch"])
@pytest.mark.parametrize("order", [2, 4])
def test_the_small_operator_has_the_whole_ones_radius(variance, order):
    model = bm.MSGARCH(2, variance, innovations="skewt", measure="m", slow=True)
    params = PARAMS | {"nu": [9, 12], "skew": [0.8, 1.1], "measure_coef": [0.5, 0.8]}
    fit = model.fix([0.1, -0.3], params, x={"m": [0.5, 0.6]})
    process = LinearProcess.of(fit._draws.dynamics)
    whole = operator.moment_operator(process.form, ((operator.Y,) * order,), False)
    largest = np.abs(np.linalg.eigvals(System(process, whole).cycle()[0])).max()
    assert largest > 1.01  # so that it belongs to the highest order, and not to a lower one
    assert model.spectral_radius(params, order) == pytest.approx(largest, rel=1e-8)


def test_a_forecasts_exact_variance_is_that_of_its_paths():
    model = bm.MSGARCH(2, "gjr", measure="m", slow=True)
    made = model.simulate(PARAMS, 200, random_seed=1)
    fit = model.fix(made["y"].to_numpy(), PARAMS, x=pd.DataFrame({"m": made["measure"]}))
    future = fit.forecast(6, paths=100_000, random_seed=0)
    assert_mean(future.returns.to_numpy() ** 2, future.variance.to_numpy())


def test_the_exponent_and_the_radius_have_one_sign_far_from_the_limit():
    model = bm.MSGARCH(2, "gjr", measure="m", slow=True)
    for coef, explodes in ((0.1, False), (1.5, True)):
        params = PARAMS | {"measure_coef": [coef, coef]}
        exponent = model.lyapunov(params, 0, steps=20_000).exponent
        assert exponent < np.log(model.spectral_radius(params))  # by Jensen's inequality
        assert (exponent > 0) == explodes


def test_theory_asks_for_the_measurement_equation():
    params = {name: value for name, value in PARAMS.items() if name != "measurement"}
    model = bm.MSGARCH(2, "gjr", measure="m", slow=True)
    for call in (lambda: model.moments(params), lambda: model.simulate(params, 5)):
        with pytest.raises(ValueError, match="needs the measure's equation"):
            call()
    given = pd.DataFrame({"m": [0.5, 1.0, 2.0]})
    assert_allclose(model.simulate(params, 3, x=given)["measure"], given["m"])


def test_arma_autocovariances():
    model = bm.MSGARCH(ar_lags=1, ma_lags=2)
    plain = bm.MSGARCH().moments(GARCH)["variance"].item()
    found = model.autocovariance(GARCH | {"ar": 0.5, "ma": [0.4, -0.2]}, [0, 1, 2, 3], power=1)
    assert_allclose(found[0], plain * ArmaProcess([1, -0.5], [1, 0.4, -0.2]).acovf(4))


def test_a_switching_moving_average_has_the_simulated_variance():
    model = bm.MSGARCH(mean="regime", ma_lags=1)
    params = GARCH | {"mu": [0.1, -0.3], "ma": [[0.5], [-0.4]], "beta": [0.6, 0.5]}
    y = model.simulate(params, 400_000, random_seed=0)["y"].to_numpy().reshape(100, -1)
    assert_mean((y**2).mean(axis=1), model.raw_moment(params, 2).item())


def test_invertibility_is_that_of_the_roots():
    ma = np.random.default_rng(0).normal(scale=0.7, size=(300, 3))
    expected = [np.abs(np.roots([1, *row])).max() < 1 for row in ma]
    assert 50 < sum(expected) < 250 and (is_invertible(ma) == expected).all()
