"""The cut of the prior to regimes that last."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import QUIET, assert_mean, assert_same_means, mean_and_error

import bayes_msgarch as bm

FIXED = {"mu": 0, "omega": [0.5, 3], "alpha": 0, "beta": 0}
Y = np.random.default_rng(0).normal(size=60) * np.repeat([0.7, 1.7, 0.7, 1.7, 0.7, 1.7], 10)


def test_prior_draws_are_those_that_rejection_keeps():
    prior = bm.MSGARCH(3, min_duration=8).sample_prior(Y, 4000, 0).posterior["transition"][0]
    rows = np.random.default_rng(1).dirichlet([10, 1, 1], 100_000)
    rows, stay = rows[rows[:, 0] >= 1 - 1 / 8], prior.to_numpy().diagonal(0, 1, 2)
    assert stay.min() >= 1 - 1 / 8 and stats.ks_2samp(stay.ravel(), rows[:, 0]).pvalue > 0.001
    assert_mean(prior[:, 0, 1] ** 2, np.mean(rows[:, 1] ** 2))


@pytest.mark.filterwarnings("ignore::bayes_msgarch.ConvergenceWarning")
@pytest.mark.parametrize("sampler", ["nuts", pytest.param("gibbs", marks=pytest.mark.slow)])
def test_the_posterior_is_the_quadratures(sampler):
    leaving, weights = (np.array(np.meshgrid(v, v)) for v in np.polynomial.legendre.leggauss(30))
    leaving = (leaving + 1) / 2 / 20
    mass, density = leaving[::-1] / leaving.sum(axis=0), weights.prod(axis=0)
    for value in Y:
        mass = mass * stats.norm.pdf(value, 0, np.sqrt(FIXED["omega"]))[:, None, None]
        mass = mass * (1 - leaving) + (mass * leaving)[::-1]
    density *= mass.sum(axis=0) * (1 - leaving).prod(axis=0) ** 9
    fit = bm.MSGARCH(priors=FIXED, min_duration=20).fit(Y, sampler=sampler, **QUIET)
    mean, error = mean_and_error(1 - fit.posterior["transition"].to_numpy().diagonal(0, 2, 3))
    assert (abs(mean - (density * leaving).sum(axis=(1, 2)) / density.sum()) < 4.5 * error).all()


def test_an_estimate_stops_at_the_cut_and_says_so():
    found = bm.MSGARCH(priors=FIXED, min_duration=50).estimate(Y, starts=2)
    assert_allclose(found.params["transition"].diagonal(), 0.98, atol=1e-5)
    assert found.on_bound["transition"].all() and "1 - 1/50" in repr(found.model)


@pytest.mark.slow
def test_a_cut_that_does_not_bind_changes_nothing(fit, returns):
    cut = bm.MSGARCH(min_duration=2).fit(returns, **QUIET)
    for name in fit.posterior:
        assert_same_means(cut.posterior[name], fit.posterior[name])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bm.MSGARCH(min_duration=0.5), "at least 1 step"),
        (lambda: bm.MPARARCH(min_duration=5), "needs a Markov chain"),
        (lambda: bm.DMSAR(min_duration=20, priors={"transition": [None, [0.1, 0.9]]}), "regime 1"),
        (lambda: bm.MSGARCH(min_duration=2, priors={"transition": [[0, None], None]}), "regime 0"),
    ],
)
def test_a_cut_that_cannot_hold_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()
