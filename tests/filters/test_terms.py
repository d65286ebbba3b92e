"""The likelihood with a measure, a slow component, a moving average and further lags."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tsa.arima.model import ARIMA
from support import GARCH, assert_engines_agree, graph_function, model_of, reference, terms

import bayes_msgarch as bm

RNG = np.random.default_rng(5)
Y, X = RNG.normal(size=9), pd.DataFrame({"m": RNG.gamma(3, 0.3, 9), "v": RNG.normal(size=9)})
MEASURE = {"measure_coef": [0.1, 0.3]}
SLOW = {"slow_coef": [0.05, 0.2], "slow_decay": [0.9, 0.7]}
SEASONAL = {
    "mu": 0.1,
    "omega": [[0.2, 0.4], [0.9, 0.6]],
    "alpha": [[[0.1], [0.2]], [[0.15], [0.05]]],
    "beta": [[[0.6], [0.5]], [[0.4], [0.55]]],
    "transition": [[0.8, 0.2], [0.35, 0.65]],
}


@pytest.mark.plain
@reference("terms")
def test_reference(case):
    model, y, params, expected = model_of(case), case["y"], case["params"], case["expected"]
    x = pd.DataFrame(case["x"]) if model.measure else None
    fit = model.fix(y, params, x=x)
    found = {
        "log_likelihood": terms(fit)[-20:],
        "volatility": fit.volatility()[-20:],
        "filtered": fit.regime_probabilities("filtered")[-20:],
        "next_variance": fit.forecast(1, paths=1).variance[1],
    }
    assert found.keys() == expected.keys()
    for name, value in found.items():
        assert_allclose(value, expected[name], rtol=0, atol=1e-6, err_msg=name)
    (plain,) = graph_function(model, y, params, "scan", x=x)(params)
    assert_allclose(plain[-20:], expected["log_likelihood"], rtol=0, atol=1e-6)
    assert_engines_agree(model, y[:25], params, x=None if x is None else x[:25])


def over_all_paths(params, path_dependent):
    """The seasonal model's log-likelihood, as a sum over every path of the regimes."""
    p = {name: np.squeeze(value) for name, value in params.items()}
    e, m, transition = Y - p["mu"], X["m"].to_numpy(), p["transition"]
    first, total = np.linalg.matrix_power(transition, 500)[0], 0.0
    for path in map(np.array, product(range(2), repeat=len(Y))):
        chance = first[path[0]] * transition[path[:-1], path[1:]].prod()
        h = q = np.full(2, Y.var())
        for t, k in enumerate(path):
            square, s = e[t - 1] ** 2 if t else Y.var(), t % 2
            q = p.get("slow_decay", 0) * q + (1 - p.get("slow_decay", 0)) * square
            h = p["omega"][:, s] + p["alpha"][:, s] * square + p["beta"][:, s] * h
            h = h + p["measure_coef"] * m[max(t - 1, 0)] ** 2 + p.get("slow_coef", 0) * q
            chance *= np.exp(-(e[t] ** 2) / (2 * h[k])) / np.sqrt(2 * np.pi * h[k])
            h = h[[k, k]] if path_dependent else h
        total += chance
    return np.log(total)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "extra", "tolerance"),
    [
        ({"recursion": "parallel", "slow": True}, MEASURE | SLOW, 1e-10),
        ({}, MEASURE, 1e-4),
        ({"depth": 9}, MEASURE, 1e-10),
    ],
    ids=["parallel", "grid", "collapsed"],
)
def test_each_filter_matches_the_sum_over_paths(options, extra, tolerance):
    model, params = bm.MSPGARCH(period=2, measure="m", **options), SEASONAL | extra
    expected = over_all_paths(params, model.recursion == "path")
    assert terms(model.fix(Y, params, x=X)).sum() == pytest.approx(expected, abs=tolerance)
    if model.depth is None:
        assert_engines_agree(model, Y, params, rtol=1e-6, x=X)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "extra"),
    [
        (
            bm.MSGARCH(variance="aparch", measure="m", slow=True, variance_x="v", x_lag=1),
            {"gamma": [0.2, -0.1], "delta": [1.4, 2.2], "variance_coef": [[0.2], [-0.3]]},
        ),
        (bm.MSGARCH(in_mean=True, measure="m", slow=True), {"premium": 0.2}),
        (
            bm.MSGARCH(mean="regime", ma_lags=2, garch_lags=2, measure="m", slow=True),
            {
                "mu": [0.1, -0.2],
                "ma": [[0.3, 0.1], [-0.2, 0.0]],
                "alpha": [[0.1], [0.2]],
                "beta": [[0.3, 0.2], [0.1, 0.4]],
            },
        ),
    ],
    ids=["aparch", "in_mean", "lags"],
)
def test_other_options_keep_gradients_and_simulation_right(model, extra):
    params = GARCH | MEASURE | SLOW | extra
    assert_engines_agree(model, Y, params, x=X)
    # The simulator is other code. With the regime held, its first step is the filter's last.
    fit = model.fix(Y, params | {"transition": [[1 - 1e-12, 1e-12], [1 - 1e-12, 1e-12]]}, x=X)
    future = fit.forecast(1, paths=3)
    source = future._sources[0]
    assert_allclose(source.again("variance"), future.variance[1], rtol=1e-8)
    assert_allclose(source.again("mean"), future.mean[1], rtol=1e-8)


def test_arma_errors_are_those_of_statsmodels():
    y = np.random.default_rng(0).normal(size=300)
    model = bm.MSGARCH(1, "constant", mean="zero", ar_lags=1, ma_lags=2)
    fit = model.fix(y, {"ar": 0.5, "ma": [-0.3, 0.2], "omega": 1.0})
    theirs = ARIMA(y, order=(1, 0, 2), trend="n").filter([0.5, -0.3, 0.2, 1.0])
    assert_allclose(fit.residuals()[100:], theirs.resid[100:], atol=1e-10)
    future, expected = fit.forecast(4, paths=1), theirs.get_forecast(4)
    assert_allclose(future.mean, expected.predicted_mean, atol=1e-10)
    assert_allclose(future.variance, expected.var_pred_mean, atol=1e-10)


def test_further_lags_are_those_of_arch():
    y = np.random.default_rng(0).normal(size=400)
    params = {"omega": 0.1, "alpha": [0.05, 0.03], "gamma": [0.1, 0.02], "beta": [0.4, 0.3]}
    fit = bm.MSGARCH(1, "gjr", mean="zero", arch_lags=2, garch_lags=2).fix(y, params)
    theirs = arch_model(y, mean="zero", p=2, o=2, q=2).fix(np.hstack(list(params.values())))
    expected = stats.norm.logpdf(y, 0, theirs.conditional_volatility)
    assert_allclose(terms(fit)[200:], expected[200:], atol=1e-10)


def test_a_regime_with_no_lagged_variance_stands_alone():
    params = GARCH | {"alpha": [[0.3], [0.1]], "beta": [[0, 0], [0.4, 0.3]]}
    alone = bm.MSGARCH(2, ("arch", "garch"), garch_lags=2).fix(Y, params).regime(0)
    assert_allclose(alone.volatility()[1:] ** 2, 0.03 + 0.3 * (Y[:-1] - 0.05) ** 2)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bm.MSGARCH(variance="egarch", measure="m"), "runs on its logarithm"),
        (lambda: bm.MSPGARCH(slow=True), "use recursion='parallel'"),
        (lambda: bm.MSNMGARCH(cross_beta=True, slow=True), "cross_beta"),
        (lambda: bm.DMSAR(slow=True), "whole hidden path"),
        (lambda: bm.DMSAR(ma_lags=1), "whole hidden path"),
        (lambda: bm.MSGARCH(ma_lags=1, in_mean=True), "in_mean"),
        (lambda: bm.MSGARCH(measure="m", start="unconditional"), "start='unconditional'"),
        (lambda: bm.MSGARCH(measure="m", x_lag=1), "x_lag needs"),
        (lambda: bm.MSGARCH(variance="aparch", arch_lags=2), "are for variance="),
        (lambda: bm.MSGARCH(variance="arch", garch_lags=2), "no lagged variance"),
        (
            lambda: bm.MSGARCH(measure="m", priors={"measurement": bm.Prior("Exponential", lam=1)}),
            "takes no prior",
        ),
        (lambda: bm.MSGARCH(ma_lags=2).fix(Y, GARCH | {"ma": [0.5, -0.6]}), "invertible"),
    ],
)
def test_what_cannot_be_served_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()
