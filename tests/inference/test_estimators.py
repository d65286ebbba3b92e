"""Where the estimators start, GMM's options, and the search among seasonal mixtures."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import GARCH, design, simulated

import bayes_msgarch as bm

LIGHT = {"omega": 0.5, "alpha": 0.1}
ARCH = bm.MSGARCH(1, "arch", mean="zero")


@pytest.mark.parametrize("method", ["ml", pytest.param("em", marks=pytest.mark.slow)])
def test_initvals_climb_from_there_and_nowhere_else(returns, method):
    """Two equal regimes are a stationary point, which only a search would leave."""
    model, one = bm.MSGARCH(), bm.MSGARCH(1).estimate(returns)
    twins = {name: np.tile(one.params[name], 2) for name in ("omega", "alpha", "beta")}
    twins |= {"mu": one.params["mu"], "transition": np.full((2, 2), 0.5)}
    stuck = model.estimate(returns, method, initvals=twins)
    assert stuck.log_likelihood == pytest.approx(one.log_likelihood, abs=1e-3)
    best = model.estimate(returns, method, initvals=GARCH)
    assert best.log_likelihood == pytest.approx(model.estimate(returns).log_likelihood, abs=0.01)
    assert best.log_likelihood > one.log_likelihood + 5


def test_initvals_on_an_edge_can_leave_it(returns):
    model = bm.MSGARCH(1)
    found = model.estimate(returns, initvals={"mu": 0, "omega": 0.5, "alpha": 0, "beta": 0.5})
    assert found.log_likelihood == pytest.approx(model.estimate(returns).log_likelihood, abs=1e-3)


def test_bad_initvals_are_named(returns, fit):
    with pytest.raises(ValueError, match="initvals must lie inside"):
        bm.MSGARCH().estimate(returns, initvals=GARCH | {"alpha": [0.5, 0.5]})
    with pytest.raises(ValueError, match="one set of parameters"):
        bm.MSGARCH().estimate(returns, initvals=fit.posterior)
    with pytest.raises(ValueError, match="lacks 'omega'"):
        ARCH.estimate(returns, initvals={"alpha": 0.1})


def test_gmm_with_as_many_conditions_as_parameters_solves_them():
    """For ARCH(1), E y^2 = omega / (1 - alpha) and the kurtosis is 3 (1 - a^2) / (1 - 3 a^2)."""
    y = simulated(ARCH, LIGHT | {"alpha": 0.2}, 20_000)
    found = ARCH.estimate(y, "gmm", lags=0, powers=[2], penalty=False, initvals=LIGHT)
    kurtosis = np.mean(y**4) / np.mean(y**2) ** 2
    alpha = np.sqrt((kurtosis - 3) / (3 * kurtosis - 3))
    expected = [np.mean(y**2) * (1 - alpha), alpha]
    assert_allclose([found.params[name].item() for name in LIGHT], expected, rtol=1e-4)
    assert found.j_test["freedom"] == 0 and np.isnan(found.j_test["p_value"])


def test_js_p_value_is_uniform_under_the_model_and_small_under_another(tmp_path):
    options = {"lags": [1, 2, 3], "powers": [2], "penalty": False, "initvals": LIGHT}
    found = [ARCH.estimate(simulated(ARCH, LIGHT, 5000, s), "gmm", **options) for s in range(30)]
    assert stats.kstest([one.j_test["p_value"] for one in found], "uniform").pvalue > 0.01
    params = {"mu": 0, "omega": 0.1, "alpha": 0.1, "beta": 0.8}
    ARCH.estimate(simulated(bm.MSGARCH(1), params, 20_000), "gmm", **options).save(tmp_path / "f")
    wrong = bm.load(tmp_path / "f")
    assert wrong.j_test["p_value"] < 0.001 and "on 2 degrees of freedom" in repr(wrong)


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("ml", {"lags": 3}, "lags is only for method='gmm'"),
        ("gmm", {"powers": [3]}, "powers must be even"),
        ("gmm", {"lags": []}, "lags is empty"),
        ("gmm", {"lags": 0, "powers": [2]}, "3 conditions for 9 parameters"),
    ],
)
def test_bad_gmm_options_are_named(returns, method, options, message):
    with pytest.raises(ValueError, match=message):
        bm.MSGARCH().estimate(returns, method, **options)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_ml_matches_the_components_across_seasons(seed):
    model, params = design("bentarzi-hamdi-table-6-2")
    y = simulated(model, params, 2000, seed)
    assert model.estimate(y).log_likelihood > model.fix(y, params).log_density().sum()


@pytest.mark.slow
def test_em_starts_far_below_the_maximum_and_reaches_it_alone():
    model, params = design("bentarzi-hamdi-table-6-2")
    y = simulated(model, params, 2000, 1)
    found = model.estimate(y, "em", starts=4, random_seed=0)
    assert found.converged and (np.diff(found.trace) > -1e-8).all()
    assert found.trace[0] < found.log_likelihood - 20
    best = model.estimate(y, initvals=params).log_likelihood
    assert found.log_likelihood == pytest.approx(best, abs=0.01)
