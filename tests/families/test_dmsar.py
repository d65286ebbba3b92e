"""Hamilton's form of DMSAR, its seasons and its independent switching."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.tsa.regime_switching.markov_autoregression import MarkovAutoregression
from statsmodels.tsa.regime_switching.tests.test_markov_autoregression import rgnp
from support import QUIET, assert_engines_agree, assert_mean, assert_same_means, simulated, terms

import bayes_msgarch as bm

GNP = pd.Series(rgnp, pd.period_range("1951Q2", periods=len(rgnp), freq="Q"), name="growth")
HAMILTON = bm.DMSAR(
    2, 4, 0, mean="regime", centered=True, shared=("ar", "omega"), start="conditional"
)
PUBLISHED = {
    "mu": [-0.358811, 1.163516],
    "ar": [[0.013486, -0.057521, -0.246983, -0.212923]] * 2,
    "omega": [np.exp(-0.262658) ** 2] * 2,
    "transition": [[0.754673, 0.245327], [0.095915, 0.904085]],
}
SEASONAL = {
    "mu": [[-1.0, 0.5], [1.0, 2.0]],
    "ar": [[[0.5, -0.2], [0.1, 0.2]], [[-0.3, 0.1], [0.6, -0.1]]],
    "omega": [[0.5, 0.8], [1.5, 1.0]],
    "alpha": [[[0.1], [0.2]], [[0.15], [0.05]]],
    "transition": [[0.8, 0.2], [0.3, 0.7]],
}
FORMS = {
    "centred": (bm.DMSAR(2, 2, 1, mean="regime", centered=True, period=2), SEASONAL),
    "intercepts": (bm.DMSAR(2, 2, 1, mean="regime", period=2), SEASONAL),
    "common": (bm.DMSAR(2, 2, 1, period=2), SEASONAL | {"mu": [0.5, -1.0]}),
}
forms = pytest.mark.parametrize("form", FORMS)


@pytest.mark.plain
def test_hamiltons_published_values_give_his_likelihood_and_probabilities():
    fit = HAMILTON.fix(GNP, PUBLISHED, kind="levels")
    assert terms(fit).sum() == pytest.approx(-181.26339, abs=1e-5)
    theirs = MarkovAutoregression(rgnp, 2, 4, switching_ar=False).smooth(
        [0.754673, 0.095915, *PUBLISHED["mu"], PUBLISHED["omega"][0], *PUBLISHED["ar"][0]]
    )
    assert_allclose(fit.regime_probabilities()[4:], theirs.smoothed_marginal_probabilities, 1e-8)
    assert "Regime 0, low growth" in repr(fit) and "Regime 1, high growth" in repr(fit)


def test_ml_finds_hamiltons_estimates():
    found = HAMILTON.estimate(GNP, **QUIET)
    assert found.converged and found.log_likelihood == pytest.approx(-181.26339, abs=1e-5)
    for name, value in PUBLISHED.items():
        assert_allclose(found.params[name], value, atol=1e-4)


def enumerated(form, y):
    """The log-likelihood, summed over every path. Before the sample the first regime holds."""
    params = {name: np.array(value) for name, value in FORMS[form][1].items()}
    mu, totals = np.broadcast_to(params["mu"], (2, 2)), []
    for path in product(range(2), repeat=len(y)):
        total, square = np.log([0.6, 0.4][path[0]]), y.var()
        for t, k in enumerate(path):
            e = y[t] - mu[k, t % 2]
            for lag in (1, 2):
                centre = 0 if form == "intercepts" else mu[path[max(t - lag, 0)], (t - lag) % 2]
                earlier = y[t - lag] if t >= lag else y.mean()
                e -= params["ar"][k, t % 2, lag - 1] * (earlier - centre)
            h = params["omega"][k, t % 2] + params["alpha"][k, t % 2, 0] * square
            total += stats.norm.logpdf(e, scale=h**0.5)
            total += np.log(params["transition"][path[t - 1], k]) if t else 0
            square = e**2
        totals.append(total)
    return special.logsumexp(totals)


@forms
def test_the_filter_equals_the_sum_over_paths(form):
    (model, params), y = FORMS[form], np.random.default_rng(0).normal(0.5, 1.5, 7)
    assert terms(model.fix(y, params)).sum() == pytest.approx(enumerated(form, y), abs=1e-10)


@pytest.mark.parametrize("form", ["centred", "common"])
@pytest.mark.slow
def test_the_kernels_equal_the_scans(form):
    model, params = FORMS[form]
    assert_engines_agree(model, simulated(model, params, 9), params)


@forms
def test_closed_forms_and_residuals_agree_with_simulation(form):
    model, params = FORMS[form]
    y = simulated(model, params, 200_000)
    moments, blocks = model.moments(params), y.reshape(100, -1, 2)
    assert_mean(blocks.mean(axis=1), moments["mean"].to_numpy())
    squares = (blocks - moments["mean"].to_numpy()) ** 2
    assert_mean(squares.mean(axis=1), moments["variance"].to_numpy())
    assert stats.kstest(model.fix(y[:5000], params).pit(), "uniform").pvalue > 0.01


@forms
def test_a_forecast_goes_on_from_the_filter(form):
    """Two steps ahead, the exact moments against the paths, and one step against the filter."""
    model, params = FORMS[form]
    y = simulated(model, params, 31)
    fit = model.fix(y[:30], params)
    future = fit.forecast(3, paths=40_000, random_seed=0)
    assert np.log(future.density(y[30])) == pytest.approx(terms(fit.extend(y[30:]))[-1])
    paths = future.returns.to_numpy()
    assert_mean(paths, future.mean.to_numpy())
    assert_mean((paths - future.mean.to_numpy()) ** 2, future.variance.to_numpy())


def test_independent_switching_is_a_chain_with_equal_rows():
    params = {"mu": 0.2, "ar": [[0.6], [-0.4]], "omega": [0.5, 1.5], "alpha": [[0.1], [0.25]]}
    y = np.random.default_rng(0).normal(size=50)
    mixture = bm.DMSAR(switching="mixture").fix(y, params | {"weights": [0.3, 0.7]})
    chain = bm.DMSAR().fix(y, params | {"transition": [[0.3, 0.7]] * 2})
    assert_allclose(terms(mixture), terms(chain))


def test_what_cannot_be_centred_is_refused():
    with pytest.raises(ValueError, match="mean_x cannot be added to deviations"):
        bm.DMSAR(mean="regime", centered=True, mean_x="a")
    with pytest.raises(ValueError, match="lower ar_lags, arch_lags or regimes"):
        bm.DMSAR(3, 12, mean="regime", centered=True)


@pytest.mark.slow
def test_em_and_gibbs_serve_hamiltons_model():
    assert HAMILTON.estimate(GNP, "em", **QUIET).log_likelihood == pytest.approx(-181.263, abs=0.01)
    model = bm.DMSAR(2, 1, 0, mean="regime", centered=True, shared=("ar", "omega"))
    nuts, gibbs = (model.fit(GNP, sampler=one, **QUIET) for one in ("nuts", "gibbs"))
    for name in ("mu", "ar", "omega"):
        assert_same_means(nuts.posterior[name], gibbs.posterior[name])
