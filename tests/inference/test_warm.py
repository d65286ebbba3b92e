"""Warm starts reach the posterior of a fresh fit."""

import numpy as np
import pytest
from support import QUIET, assert_same_means

import bayes_msgarch as bm
from bayes_msgarch.inference import sampling

MODEL = bm.MSGARCH()


@pytest.fixture(scope="module")
def earlier(returns):
    return MODEL.fit(returns[:-40], progressbar=False, random_seed=5)


def assert_same_posterior(warm, fresh):
    assert warm.converged
    for name, value in fresh.posterior.items():
        for power in (1, 2):
            assert_same_means(warm.posterior[name] ** power, value**power)


def test_draws_are_carried_over_to_a_longer_series(earlier, returns, fit):
    warm = MODEL.fit(returns, warm_start=earlier, **QUIET)
    assert "n_steps" not in warm._draws.statistics
    assert_same_posterior(warm, fit)
    again = MODEL.fit(returns, warm_start=earlier, cores=1, **QUIET)
    assert again.posterior.equals(warm.posterior)


def test_carried_draws_follow_a_posterior_that_has_moved(returns):
    plain, y = bm.MSGARCH(1), returns[:400].to_numpy()
    longer = np.r_[y, y[:25] + 1.0]
    before, fresh = plain.fit(y, **QUIET), plain.fit(longer, progressbar=False, random_seed=2)
    warm = plain.fit(longer, warm_start=before, **QUIET)
    assert "n_steps" not in warm._draws.statistics
    assert_same_posterior(warm, fresh)
    with pytest.raises(AssertionError):
        assert_same_posterior(before, fresh)


def test_a_loaded_fit_and_a_distant_one_serve_too(earlier, returns, fit, tmp_path):
    earlier.save(tmp_path / "fit.nc")
    distant = MODEL.fit(bm.datasets.sp500()[-700:], **QUIET)
    for start in (bm.load(tmp_path / "fit.nc"), distant):
        warm = MODEL.fit(returns, warm_start=start, progressbar=False, random_seed=3)
        assert warm._draws.statistics["n_steps"].any()
        assert_same_posterior(warm, fit)


@pytest.mark.filterwarnings("ignore::bayes_msgarch.ConvergenceWarning")
@pytest.mark.slow
def test_a_mode_that_the_earlier_fit_missed_is_found(monkeypatch):
    y, model = bm.datasets.sp500(), bm.MSGARCH(variance="gjr", innovations="t", shared=("nu",))

    def slow_share(fit):
        stay = fit.posterior["transition"].to_numpy().diagonal(axis1=2, axis2=3)
        return (stay.min(axis=-1) > 0.97).mean()

    def only_fast(target, *rest):
        modes = find(target, *rest)
        return [m for m in modes if target.parameters(m.point[None])["transition"].min() > 0.02][:1]

    find = sampling.find_modes
    with monkeypatch.context() as patch:
        patch.setattr(sampling, "find_modes", only_fast)
        blind = model.fit(y[:-20], draws=100, tune=10, chains=1, max_thinning=1, **QUIET)
    assert slow_share(blind) < 0.1
    assert 0.7 < slow_share(model.fit(y, warm_start=blind, **QUIET)) < 0.92


def test_only_a_sampled_fit_of_the_same_model_will_do(earlier, returns):
    with pytest.raises(ValueError, match="same model"):
        bm.MSGARCH(1).fit(returns, warm_start=earlier)
    with pytest.raises(TypeError, match="was sampled"):
        MODEL.fit(returns, warm_start=MODEL.fix(returns, earlier.params))
