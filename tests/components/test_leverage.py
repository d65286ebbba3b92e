"""Asymmetric variance laws treat rises and falls alike, and EGARCH does not run away."""

import numpy as np
import pytest
from arch import arch_model
from numpy.testing import assert_allclose
from scipy import stats
from support import QUIET, assert_engines_agree, package_series, terms

import bayes_msgarch as bm


@pytest.mark.parametrize("variance", ["gjr", "tgarch"])
def test_a_mirrored_series_has_the_mirrored_optimum(variance):
    y, model = bm.datasets.sp500(), bm.MSGARCH(1, variance)
    up, down = (model.estimate(series, starts=3) for series in (y, -y))
    assert down.log_likelihood == pytest.approx(up.log_likelihood, abs=1e-3)
    assert_allclose(down.params["gamma"], -up.params["gamma"], atol=1e-4)
    assert_allclose(down.value_at_risk(tail="upper"), -up.value_at_risk(), rtol=1e-3)
    assert up.on_bound["alpha"] and down.on_bound["gamma"] and not down.on_bound["alpha"]
    if variance == "gjr":
        assert down.log_likelihood == pytest.approx(-6831.8, abs=0.3)  # `arch`, with its own start


@pytest.mark.parametrize(("variance", "power"), [("gjr", 2.0), ("tgarch", 1.0)])
def test_changes_of_the_vix_agree_with_arch(variance, power):
    y = package_series("vix")
    ours = bm.MSGARCH(1, variance).estimate(y, starts=3)
    backcast = y[:100].var(ddof=0)
    theirs = arch_model(y, o=1, power=power).fit(disp="off", backcast=backcast, tol=1e-12)
    found = [ours.params[name].item() for name in ("mu", "omega", "alpha", "gamma", "beta")]
    assert found[3] < -0.1
    assert_allclose(found, theirs.params, rtol=5e-3)
    assert ours.log_likelihood == pytest.approx(theirs.loglikelihood, abs=1e-3)


@pytest.mark.parametrize("shared", [(), ("gamma",), ("alpha", "gamma")])
def test_the_default_prior_treats_rises_and_falls_alike(returns, shared):
    model = bm.MSGARCH(2, "gjr", shared=shared)
    draws = model.sample_prior(returns[:20], 3000, random_seed=0).posterior.isel(chain=0)
    rises, falls = draws["alpha"], draws["alpha"] + draws["gamma"]
    assert falls.min() >= 0
    assert stats.ks_2samp(rises[:1500].sum("regime"), falls[1500:].sum("regime")).pvalue > 1e-3


def test_a_prior_on_gamma_is_cut_only_where_falls_would_weigh_less_than_nothing(returns):
    uniform = bm.Prior("Uniform", lower=-0.3, upper=0.3)
    model = bm.MSGARCH(1, "gjr", priors={"gamma": uniform, "alpha": 0.2}, stationarity=None)
    gamma = model.sample_prior(returns[:20], 2000, random_seed=0).posterior["gamma"]
    assert stats.kstest(gamma.values.ravel(), stats.uniform(-0.2, 0.5).cdf).pvalue > 1e-3
    with pytest.raises(ValueError, match=r"alpha \+ gamma must not be negative"):
        bm.MSGARCH(1, "gjr", priors={"gamma": -0.3, "alpha": 0.2})


# Rises lower the second regime's variance, which makes its next standardised shock larger.
RUNAWAY = {
    "mu": 0.03, "omega": [-0.02, -0.3], "alpha": [0.1, 0.1], "gamma": [-0.2, -0.6],
    "beta": [0.97, 0.9], "transition": [[0.95, 0.05], [0.2, 0.8]],
}  # fmt: skip
EGARCH = bm.MSGARCH(2, "egarch")


def log_variances(e, limited):
    omega, alpha, gamma, beta = (np.array(RUNAWAY[n]) for n in ("omega", "alpha", "gamma", "beta"))
    rows = [omega + beta * np.log(e[:100].var())]
    for shock in e[:-1]:
        z, rest = shock / np.exp(rows[-1] / 2), omega + beta * rows[-1]
        value = rest + alpha * (np.abs(z) - np.sqrt(2 / np.pi)) + gamma * z
        ends = rest - np.log(10), np.maximum(rest + np.log(10), np.log(shock**2))
        rows.append(np.clip(value, *(ends if limited else (-300, 300))))
    return np.array(rows).T


def test_an_idle_egarch_regime_does_not_run_away():
    y = package_series("nasdaq")[-1500:].to_numpy()
    fit, e = EGARCH.fix(y, RUNAWAY), y - RUNAWAY["mu"]
    found, free = np.log(next(fit._draws.passes()).variance), log_variances(e, limited=False)
    assert_allclose(found, log_variances(e, limited=True), atol=1e-6)
    assert_allclose(found[0], free[0], atol=1e-9)  # an ordinary regime is left as it is
    assert free[1].max() > 100 and fit.volatility().max() < 5
    assert -100 < fit.forecast(60, random_seed=0).expected_shortfall(cumulative=True)[60] < -10


@pytest.mark.slow
def test_the_simulator_and_the_gradient_keep_to_the_same_limits():
    path = EGARCH.simulate(RUNAWAY, 3000, random_seed=0)
    one = next(EGARCH.fix(path["y"], RUNAWAY)._draws.passes())
    assert_allclose(one.variance[path["regime"], range(3000)][1000:], path["variance"][1000:], 1e-6)
    y = np.r_[0.3, 5, 4, -0.5, -0.2, 0.1, -9, 0.4, 3, -0.3, -0.4, 0.2, -0.1, 0.6]
    assert_engines_agree(EGARCH, y, RUNAWAY | {"omega": [-0.02, -1.0]})
    assert np.isfinite(terms(EGARCH.fix(np.r_[y, 0.03, 0.03], RUNAWAY))).all()


@pytest.mark.slow
def test_switching_egarch_on_the_nasdaq():
    y = package_series("nasdaq")[-1500:]
    fit = bm.MSGARCH(2, "egarch", innovations="skewt").fit(y[:-5], **QUIET).extend(y[-5:-3])
    future = fit.forecast(60, random_seed=1)
    assert fit.converged and fit.volatility().max() < 4 and 1.5 < future.variance[1] ** 0.5 < 3
    assert -12 < future.expected_shortfall()[1] < -4
    assert -70 < future.value_at_risk(cumulative=True)[60] < -10
