"""The likelihood and the filter against values computed independently."""

import numpy as np
import pytest
from arch import arch_model
from numpy.testing import assert_allclose
from scipy import stats
from support import assert_engines_agree, graph_function, model_of, reference, simulated, terms

import bayes_msgarch as bm


@pytest.mark.plain
@reference("msgarch")
def test_msgarch_reference(case):
    model, expected = model_of(case), case["expected"]
    fit = model.fix(case["y"], case["params"])
    future = fit.forecast(1, paths=10)
    found = {
        "first_log_likelihood": terms(fit)[:5],
        "log_likelihood": terms(fit)[-20:],
        "volatility": fit.volatility()[-20:],
        "filtered": fit.regime_probabilities("filtered")[-20:],
        "smoothed": fit.regime_probabilities()[-20:],
        "next_variance": future.variance[1],
        "value_at_risk_1pct": future.value_at_risk(0.01)[1],
        "expected_shortfall_1pct": future.expected_shortfall(0.01)[1],
    }
    assert found.keys() == expected.keys()
    for name, value in found.items():
        assert_allclose(value, expected[name], rtol=0, atol=1e-6, err_msg=name)


@reference("msgarch")
def test_msgarch_scans_and_gradients(case):
    model, params = model_of(case), case["params"]
    (plain,) = graph_function(model, case["y"], params, "scan")(params)
    assert_allclose(plain[-20:], case["expected"]["log_likelihood"], rtol=0, atol=1e-6)
    assert_engines_agree(model, case["y"][:25], params)


@pytest.mark.parametrize(
    ("variance", "innovations", "options", "params"),
    [
        ("arch", "normal", {"vol": "ARCH"}, {"omega": 0.7, "alpha": 0.4}),
        ("garch", "normal", {}, {"omega": 0.02, "alpha": 0.1, "beta": 0.88}),
        (
            "gjr",
            "t",
            {"o": 1},
            {"omega": 0.02, "alpha": 0.02, "gamma": 0.15, "beta": 0.88, "nu": 7},
        ),
        (
            "tgarch",
            "ged",
            {"o": 1, "power": 1.0},
            {"omega": 0.03, "alpha": 0.02, "gamma": 0.15, "beta": 0.89, "nu": 1.4},
        ),
        (
            "egarch",
            "normal",
            {"vol": "EGARCH", "o": 1},
            {"omega": 0.01, "alpha": 0.13, "gamma": -0.15, "beta": 0.9},
        ),
    ],
)
def test_one_regime_agrees_with_arch(variance, innovations, options, params):
    y = bm.datasets.sp500()
    fit = bm.MSGARCH(1, variance, innovations=innovations).fix(y, {"mu": 0.03, **params})
    theirs = arch_model(y, dist=innovations, **options).fix([0.03, *params.values()])
    variances = theirs.conditional_volatility.to_numpy() ** 2
    shape = [params["nu"]] if "nu" in params else []
    scores = theirs.model.distribution.loglikelihood(shape, y.values - 0.03, variances, True)
    # The two start differently; after 400 days the start is forgotten.
    assert_allclose(fit.volatility()[400:] ** 2, variances[400:], rtol=1e-9)
    assert_allclose(terms(fit)[400:], scores[400:], atol=1e-9)


GJR = {
    "mu": 0.03,
    "omega": [0.02, 0.1],
    "alpha": [0.02, 0.05],
    "gamma": [0.08, 0.12],
    "beta": [0.9, 0.85],
    "transition": [[0.99, 0.01], [0.02, 0.98]],
}


def test_long_series_of_decimal_returns():
    model = bm.MSGARCH(variance="gjr")
    params = {**GJR, "mu": 3e-4, "omega": [2e-6, 1e-5]}
    y = simulated(model, params, 8000)
    assert terms(model.fix(y, params)).sum() > 20_000  # its exponential would overflow
    assert_engines_agree(model, y, params)


def test_crash_in_a_calm_series():
    params = {**GJR, "omega": [0.08, 0.1], "alpha": [0.01, 0.02], "beta": [0.1, 0.1]}
    model = bm.MSGARCH(variance="gjr")
    y = simulated(model, params, 300)
    y[200] = -25.0
    fit = model.fix(y, params)
    assert -4000 < terms(fit)[200] < -1000  # its exponential underflows in every regime
    for kind in ("smoothed", "filtered", "predicted"):
        assert_allclose(fit.regime_probabilities(kind).sum(axis=1), 1)
    assert_engines_agree(model, y, params)


def test_crash_that_only_an_impossible_regime_explains():
    params = {"omega": [0.1, 50.0], "alpha": [0.0, 0.0], "transition": [[1, 0], [0.5, 0.5]]}
    model, y = bm.MSGARCH(variance="arch", mean="zero"), np.array([0.1, -25.0, 0.2])
    expected = -0.5 * (np.log(2 * np.pi * 0.1) + y**2 / 0.1)
    assert_allclose(terms(model.fix(y, params)), expected)
    assert_allclose(graph_function(model, y, params, "scan")(params)[0], expected)


def test_regimes_that_almost_never_switch():
    model, y = bm.MSGARCH(variance="gjr"), bm.datasets.sp500()[:200]
    params = {**GJR, "transition": [[1 - 1e-12, 1e-12], [3e-12, 1 - 3e-12]]}
    found = graph_function(model, y, params, "kernel", np.ones(200))(params)
    assert all(np.isfinite(part).all() for part in found)
    assert_allclose(model.fix(y, params).regime_probabilities("predicted").iloc[0], [0.75, 0.25])
    with pytest.raises(ValueError, match="no single stationary distribution"):
        model.fix(y, {**GJR, "transition": np.eye(2)})


def test_a_regime_whose_variance_overflows_drops_out():
    params = {**GJR, "beta": [0.9, 3.0]}
    fit = bm.MSGARCH(variance="gjr").fix(bm.datasets.sp500()[:1000], params)
    assert np.isfinite(terms(fit)).all()
    assert fit.regime_probabilities("filtered").iloc[-1, 0] == pytest.approx(1)


@pytest.mark.plain
@reference("enumerated")
def test_sum_over_every_path(case):
    model, expected = model_of(case), case["expected"]
    fit = model.fix(case["y"], case["params"])
    future = fit.forecast(1, paths=10)
    found = {
        "log_likelihood": terms(fit),
        "volatility": fit.volatility(),
        "filtered": fit.regime_probabilities("filtered"),
        "smoothed": fit.regime_probabilities(),
        "next_mean": future.mean[1],
        "next_variance": future.variance[1],
    }
    assert found.keys() == expected.keys()
    for name, value in found.items():
        assert_allclose(value, expected[name], rtol=0, atol=1e-8, err_msg=name)
    (plain,) = graph_function(model, case["y"], case["params"], "scan")(case["params"])
    assert_allclose(plain, expected["log_likelihood"], rtol=0, atol=1e-8)
    assert_engines_agree(model, case["y"], case["params"])


@pytest.mark.plain
@reference("collapsed")
def test_collapsing_filter(case):
    model, y, params = model_of(case), case["y"], case["params"]
    for found in (terms(model.fix(y, params)), graph_function(model, y, params, "scan")(params)[0]):
        assert found.sum() == pytest.approx(
            case["expected"]["total_log_likelihood"], abs=1e-8, rel=0
        )
    assert_engines_agree(model, y[:40], params)


@pytest.mark.parametrize("q", [0.01, 0.0078125, 0.3, 1e-9])
def test_a_regime_that_cannot_be_re_entered_never_starts(q):
    model, y = bm.MSGARCH(variance="arch", mean="zero"), np.random.default_rng(0).normal(size=300)
    for flip in (lambda x: x, np.flip):
        params = {"omega": [1, 9], "alpha": [0, 0], "transition": [[1 - q, q], [0, 1]]}
        params = {name: flip(np.array(value, float)) for name, value in params.items()}
        for found in (
            terms(model.fix(y, params)),
            graph_function(model, y, params, "scan")(params)[0],
        ):
            assert_allclose(found, stats.norm.logpdf(y, 0, 3))


@pytest.mark.plain
@reference("laws")
@pytest.mark.slow
def test_a_law_for_each_regime(case):
    model, y, params, expected = model_of(case), case["y"], case["params"], case["expected"]
    fit = model.fix(y, params)
    found = {
        "log_likelihood": terms(fit),
        "volatility": fit.volatility(),
        "filtered": fit.regime_probabilities("filtered"),
        "smoothed": fit.regime_probabilities(),
    }
    assert expected.keys() <= found.keys()
    for name, value in expected.items():
        assert_allclose(found[name][-20:], value, rtol=0, atol=1e-6, err_msg=name)
    (plain,) = graph_function(model, y, params, "scan")(params)
    assert_allclose(plain[-20:], expected["log_likelihood"], rtol=0, atol=1e-6)
    assert_engines_agree(model, y[:25], params)
