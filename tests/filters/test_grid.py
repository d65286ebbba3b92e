"""The grid filter against the sum over all paths, a far finer grid, and the particle filter."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from support import (
    GARCH,
    QUIET,
    assert_engines_agree,
    assert_mean,
    assert_same_means,
    graph_function,
    model_of,
    reference,
    simulated,
    terms,
)

import bayes_msgarch as bm
from bayes_msgarch.filters import filter_of
from bayes_msgarch.filters.realised import filter as realised

EXPLOSIVE = {
    "mu": 0.08, "omega": [0.006, 0.07], "alpha": [0.02, 0.02], "beta": [0.85, 1.14],
    "transition": [[0.79, 0.21], [0.4, 0.6]],
}  # fmt: skip
RARE = GARCH | {"omega": [0.05, 0.05], "beta": [0.7, 0.87], "transition": 0.998 * np.eye(2) + 0.001}


@pytest.mark.plain
@reference("path")
@pytest.mark.slow
def test_reference(case):
    model, y, params, expected = model_of(case), case["y"], case["params"], case["expected"]
    fit = model.fix(y, params)
    assert terms(fit).sum() == pytest.approx(expected["total_log_likelihood"], abs=0.2)
    assert_allclose(terms(fit)[-20:], expected["log_likelihood"], rtol=0, atol=5e-3)
    assert_allclose(fit.volatility()[-20:], expected["volatility"], rtol=0, atol=5e-3)
    filtered = fit.regime_probabilities("filtered")[-20:]
    assert_allclose(filtered, expected["filtered"], rtol=0, atol=5e-3)
    plain = graph_function(model, y, params, "scan")(params)[0]
    assert_allclose(plain, graph_function(model, y, params, "kernel")(params)[0], atol=1e-8)
    if case["name"] in ("lasting_regimes_t", "period_two"):
        assert_engines_agree(model, y[:60], params)


@pytest.mark.slow
def test_every_result_is_the_sum_over_all_paths():
    y, model = 1.5 * np.sin(np.arange(12.0) ** 2), bm.MSPGARCH(arch_lags=2, start="sample")
    params = EXPLOSIVE | {"omega": [0.1, 0.5], "alpha": [[0.05, 0.02], [0.1, 0.08]]}
    grid, exact = (one.fix(y, params) for one in (model, replace(model, depth=13)))
    for result in (
        terms,
        bm.Fit.volatility,
        bm.Fit.pit,
        bm.Fit.log_density,
        bm.Fit.expected_shortfall,
        bm.Fit.regime_probabilities,
        lambda fit: fit.regime_probabilities("filtered"),
        lambda fit: fit.regime_probabilities("predicted"),
        lambda fit: fit.forecast(5, paths=10).variance,
        lambda fit: fit.forecast(1, paths=10).value_at_risk(),
    ):
        assert_allclose(result(grid), result(exact), rtol=1e-4, atol=1e-4)
    future = grid.forecast(4, paths=100_000, random_seed=0)
    assert_mean((future.returns - 0.08) ** 2, future.variance)
    assert_engines_agree(model, y, params)


@pytest.mark.parametrize("variance", ["tgarch", "egarch", ("aparch", "arch")], ids=str)
@pytest.mark.slow
def test_any_law_runs_on_the_grid(variance):
    params = GARCH | {"gamma": [0.1, -0.05]} | ({"delta": [1.3, 0]} if "aparch" in variance else {})
    model = bm.MSGARCH(2, variance, recursion="path")
    fit = model.fix(simulated(model, params, 400), params)
    one, rng = fit._draws.dynamics[0], np.random.default_rng(0)
    hidden, inputs = filter_of(model._spec), fit._draws.data.inputs
    estimates = np.array([hidden.by_particles(one, inputs, rng).sum() for _ in range(100)])
    assert_mean(np.exp(estimates - terms(fit).sum()), 1)


def test_a_regime_that_is_rare_but_far_off_is_not_lost(monkeypatch):
    monkeypatch.setattr(realised, "_NOISE", 1e-4)
    fit = bm.MSPGARCH().fix(bm.datasets.sp500()[-2500:], RARE)
    one, rng = fit._draws.dynamics[0], np.random.default_rng(0)
    hidden, inputs = filter_of(fit.model._spec), fit._draws.data.inputs
    estimates = np.array([hidden.by_particles(one, inputs, rng).sum() for _ in range(8)])
    assert special.logsumexp(estimates, b=1 / 8) == pytest.approx(terms(fit).sum(), abs=0.05)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("params", [EXPLOSIVE, RARE], ids=["explosive", "rare"])
def test_no_crash_gives_nan(params):
    y = bm.datasets.sp500()[-300:].to_numpy().copy()
    for size, nodes in itertools.product((-8, -25, 300), (16, 48)):
        y[200] = size
        draws = bm.MSPGARCH().fix(y, params)._draws
        one = next(draws.over(replace(draws.data, nodes=nodes)).passes())
        assert np.isfinite([one.predicted, one.filtered, one.smoothed, one.variance]).all()
        assert np.isfinite(one.log_likelihood).all() and (one.predictive().variance > 0).all()
    found = graph_function(bm.MSPGARCH(), y, params, "kernel", np.ones(300))(params)
    assert all(np.isfinite(part).all() for part in found)


def test_the_grid_is_refined_where_that_matters_and_the_choice_is_saved(tmp_path):
    calm = bm.datasets.sp500()[-1000:]
    wild = calm.mask(calm.index == calm.index[700], -12.0)
    fits = [bm.MSPGARCH().fix(y, EXPLOSIVE) for y in (calm, wild)]
    assert fits[0]._draws.data.nodes < fits[1]._draws.data.nodes
    fits[1].save(tmp_path / "fit.nc")
    assert (terms(bm.load(tmp_path / "fit.nc")) == terms(fits[1])).all()


def test_drawn_paths_weigh_in_at_the_likelihood_and_give_the_smoothed_probabilities():
    fit = bm.MSPGARCH().fix(bm.datasets.sp500()[-1000:], EXPLOSIVE)
    one, rng = next(fit._draws.passes()), np.random.default_rng(0)
    weights = np.array([one.weighed(None, rng)[1] for _ in range(500)])
    assert weights.std() < 1 and abs(special.logsumexp(weights, b=1 / 500)) < 0.15
    paths, smoothed = fit.sample_regimes(400, random_seed=0), fit.regime_probabilities()[1]
    scores = (paths.mean("path") - smoothed.to_numpy()) / np.sqrt(smoothed * (1 - smoothed) / 400)
    assert abs(scores).max() < stats.norm.isf(1e-6) and scores.std() < 1.2


@pytest.mark.filterwarnings("ignore::bayes_msgarch.ConvergenceWarning")
@pytest.mark.slow
def test_nuts_gibbs_and_ml_all_run_on_the_grid():
    y, model = bm.datasets.sp500()[-200:], bm.MSPGARCH()
    options = {"draws": 400, "tune": 200, "max_thinning": 1, **QUIET}
    nuts, gibbs = (model.fit(y, sampler=sampler, **options) for sampler in ("nuts", "gibbs"))
    for name, value in nuts.posterior.items():
        assert_same_means(gibbs.posterior[name], value)
    assert "approximate" not in repr(nuts) and nuts._draws.provenance.grid_error < 0.3
    best = nuts.idata["log_likelihood"]["y"].sum("time").max()
    assert model.estimate(y, starts=2).log_likelihood > best


@pytest.mark.slow
@pytest.mark.parametrize("nu", [[1.5, 5.0], [5.0, 1.5]])
def test_an_undefined_density_in_one_regime_is_not_a_high_likelihood(nu):
    params = GARCH | {"mu": np.array(0.05), "nu": [5.0, 5.0]}
    function = graph_function(
        bm.MSPGARCH(innovations="t"), np.sin(np.arange(20.0)), params, "kernel"
    )
    with np.errstate(invalid="ignore"):
        assert np.isfinite(function(params)[0]).all()
        assert np.isnan(function(params | {"nu": nu})[0].sum())
