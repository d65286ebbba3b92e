"""Likelihoods that have no maximum, or have it on a kink."""

from types import SimpleNamespace

import numpy as np
import pytest
from support import QUIET, design, simulated

import bayes_msgarch as bm
from bayes_msgarch.inference.mcmc import chains
from bayes_msgarch.inference.point import kinks

pytestmark = pytest.mark.filterwarnings("ignore::bayes_msgarch.DataWarning")
APARCH = {"mu": 0.02, "omega": 0.04, "alpha": 0.1, "gamma": 0.8, "beta": 0.89, "delta": 0.6}


def stale(share):
    """750 days on which this share of the prices is repeated."""
    repeated = np.r_[False, np.random.default_rng(0).random(750) < share]
    return bm.datasets.sp500()[-751:].cumsum().mask(repeated).ffill().diff().dropna()


def test_a_collapse_onto_stale_prices_is_stopped_before_any_sampling(monkeypatch):
    monkeypatch.setattr(chains, "run_in_threads", None)
    for call in (bm.MSGARCH().fit, bm.MSGARCH().estimate):
        with pytest.raises(ValueError, match=r"collapsed onto the \d+ values .* equal 0 .* drop"):
            call(stale(0.3), **QUIET)


def test_select_leaves_out_a_collapsed_candidate_and_the_remedy_works():
    y = stale(0.3)
    with pytest.warns(bm.ConvergenceWarning, match="'two' was left out.*collapsed"):
        assert len(bm.select(y, {"one": bm.MSGARCH(1), "two": bm.MSGARCH()}, **QUIET).fits) == 1
    for kept in (y[y != 0], stale(0.02)):
        found = bm.MSGARCH().estimate(kept, **QUIET)
        assert found.converged and found.volatility().max() < 5


def test_chains_that_fall_into_a_collapse_are_stopped(monkeypatch):
    monkeypatch.setattr(
        "bayes_msgarch.inference.posterior.ties.sound", lambda _, points: [True] * 99
    )
    with pytest.raises(ValueError, match="collapsed"):
        bm.MSGARCH().fit(stale(0.3), tune=5, draws=5, **QUIET)


class Cornered:
    """A parabola in one coordinate of the mean, with a corner at its top."""

    transform = SimpleNamespace(mean_coordinates=np.array([True]))

    def __init__(self, corner):
        self.corner = corner

    def __call__(self, x):
        return self.densities(x[None])[0], -2500 * x - self.corner * np.sign(x)

    def densities(self, points):
        return -1250 * points[:, 0] ** 2 - self.corner * np.abs(points[:, 0])


@pytest.mark.parametrize(("corner", "found"), [(0, False), (0.05, True), (5, True)])
def test_a_slight_kink_is_found_by_the_slope_that_it_leaves(corner, found):
    assert bool(kinks.long_steps(Cornered(corner), np.array([1e-12]), climbed=True)) == found


@pytest.mark.slow
def test_a_far_lower_maximum_is_not_given_in_place_of_one_that_collapses():
    model, truth = design("bentarzi-hamdi-table-6-1")
    y = model.simulate(truth, 1000, random_seed=3)["y"]  # the climb from the truth collapses
    with pytest.warns(bm.ConvergenceWarning, match="collapses"):
        found = model.estimate(y, random_seed=3, progressbar=False)
    assert found.log_likelihood > model.fix(y, truth).log_density().sum()


@pytest.mark.slow
def test_a_maximum_on_a_cusp_has_converged_and_an_honest_error():
    model = bm.MSGARCH(1, "aparch")
    found = [
        model.estimate(simulated(model, APARCH, 1500, s), starts=3, **QUIET) for s in range(40)
    ]
    # One series has no maximum: its likelihood rises as delta and one residual fall to zero.
    needles = [one.params["delta"].item() < 0.05 for one in found]
    assert sum(needles) <= 1 and [not one.converged for one in found] == needles
    spread = np.std([one.params["mu"] for one in found], ddof=1)
    for kind in ("standard_errors", "robust_standard_errors"):
        errors = np.array([getattr(one, kind)["mu"] for one in found])
        assert np.isnan(errors).sum() <= 2 and np.nanmin(errors) > spread / 2
        assert np.nanmedian(errors) == pytest.approx(spread, rel=3 / np.sqrt(2 * 39))


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 3, 6])
def test_a_cusp_that_narrows_to_a_needle_has_not_converged(seed):
    model = bm.MSGARCH(1, "aparch")
    y = simulated(model, APARCH, 1500, 7)
    with pytest.warns(bm.ConvergenceWarning, match="stopped short"):
        found = model.estimate(y, starts=3, random_seed=seed, progressbar=False)
    assert found.params["delta"] < 0.05


def test_constant_variances_can_start_from_their_own_level(returns):
    found = bm.MSGARCH(2, "constant", start="unconditional").estimate(returns, **QUIET)
    expected = bm.MSGARCH(2, "constant").estimate(returns[1:], **QUIET)
    assert found.log_likelihood == pytest.approx(expected.log_likelihood, abs=1e-4)
