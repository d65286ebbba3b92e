"""Strict stationarity, and the note that a constraint binds."""

import warnings

import numpy as np
import pytest
from scipy import special
from support import QUIET, assert_same_means, design, mean_and_error, simulated

import bayes_msgarch as bm

pytestmark = pytest.mark.filterwarnings("ignore::bayes_msgarch.DataWarning")

ARCH_LIMIT = 2 * np.exp(np.euler_gamma)  # where E log(alpha z^2) = 0, by Nelson (1990)


def arch(stationarity="covariance", **options):
    return bm.MSGARCH(1, "arch", mean="zero", stationarity=stationarity, **options)


def arch_series(alpha, steps, seed=0):
    return simulated(arch(None), {"omega": 1, "alpha": alpha}, steps, seed)


@pytest.mark.slow
def test_a_fit_and_an_estimate_say_that_the_constraint_binds(tmp_path):
    y = arch_series(1.35, 2000)
    for make in (lambda m: m.fit(y, **QUIET), lambda m: m.estimate(y)):
        with pytest.warns(UserWarning, match="constraint binds.*stationarity='strict'"):
            make(arch()).save(tmp_path / "fit.nc")
        assert "constraint binds" in repr(bm.load(tmp_path / "fit.nc"))
        freed = make(arch("strict"))
        lower, upper = freed.summary(0.999).loc["alpha[0]", ["lower", "upper"]]
        assert 1 < lower < 1.35 < upper and "binds" not in repr(freed)


def test_panels_and_backtests_say_so_too():
    y = arch_series(1.35, 2000)
    with pytest.warns(UserWarning, match="wild: The stationarity constraint binds"):
        bm.fit_many(arch(), {"wild": y}, method="ml", **QUIET)
    with pytest.warns(UserWarning, match="In 1 of 1 windows: The stationarity constraint binds"):
        bm.backtest(arch(), y, test=10, refit=10, method="ml", **QUIET)


def test_the_remedy_for_an_unconditional_start_is_one_that_is_allowed():
    model = arch(start="unconditional")
    draws = model.fix(arch_series(0.5, 50), {"omega": 1, "alpha": 0.5})._draws
    (note,) = draws.noting(constraint_binds=True).constraint_notes
    assert "start='window' and stationarity='strict'" in note


def test_a_bound_fourth_moment_is_named():
    with pytest.warns(UserWarning, match="constraint binds.*stationarity='covariance'"):
        arch("fourth").estimate(arch_series(0.85, 3000))


@pytest.mark.parametrize("name", ["sp500", "wti"])
@pytest.mark.parametrize("regimes", [1, 2])
def test_daily_returns_near_the_limit_draw_no_note(name, regimes):
    found = bm.MSGARCH(regimes).estimate(getattr(bm.datasets, name)(), starts=3)
    assert found.summary().loc["persistence", "mean"] > 0.97 and "binds" not in repr(found)


def test_an_integrated_process_draws_no_note():
    params = {"mu": 0, "omega": 0.02, "alpha": 0.08, "beta": 0.92}
    for seed in range(5):
        y = simulated(bm.MSGARCH(1), params, 3000, seed)
        assert "binds" not in repr(bm.MSGARCH(1).estimate(y, starts=3))


def test_the_strict_prior_stops_at_nelsons_limit(returns):
    model = arch("strict", priors={"alpha": bm.Prior("Uniform", lower=0, upper=6)})
    alpha = model.sample_prior(returns, 3000, random_seed=1).posterior["alpha"]
    assert ARCH_LIMIT - 0.02 < alpha.max() < ARCH_LIMIT + 1e-3
    assert "lyapunov" in repr(model)


def test_a_simulated_exponent_keeps_the_prior_strict():
    y = simulated(*design("bentarzi-hamdi-table-6-1"), 200)
    wide = {"alpha": bm.Prior("Uniform", lower=0, upper=4)}
    model = bm.MPARARCH(period=2, stationarity="strict", priors=wide)
    draws = model.sample_prior(y, 100, random_seed=1).posterior
    exponent, error = model.lyapunov(draws, random_seed=2, steps=20_000)
    assert (exponent < 4 * error).all() and (model.spectral_radius(draws) > 1).mean() > 0.5


def exact_posterior(y, most):
    """The log evidence and the mean of alpha, which is uniform up to `most`, by quadrature."""
    alpha = (np.arange(4000) + 0.5) / 4000 * most
    h = 1 + alpha[:, None] * np.r_[y.var(), y[:-1] ** 2]
    logs = -(np.log(2 * np.pi * h) + y**2 / h).sum(axis=1) / 2
    return special.logsumexp(logs) - np.log(len(alpha)), special.softmax(logs) @ alpha


UNIFORM = {"omega": 1, "alpha": bm.Prior("Uniform", lower=0, upper=8)}
SHORT = np.array([0.5, -2.5, 4.0, 1.0, -2.2, 5.0, -0.4, 1.5, -3.0, 6.0, 0.7, -1.0])


@pytest.mark.parametrize(
    "sampler", ["nuts", *(pytest.param(s, marks=pytest.mark.slow) for s in ("gibbs", "nutpie"))]
)
def test_the_strict_posterior_is_the_truncated_one(sampler):
    fit = arch("strict", priors=UNIFORM).fit(SHORT, sampler=sampler, **QUIET)
    assert fit.converged and fit.posterior["alpha"].shape == (4, 1000, 1)
    (evidence, expected), (mean, error) = (
        exact_posterior(SHORT, ARCH_LIMIT),
        mean_and_error(fit.posterior["alpha"]),
    )
    assert abs(mean - expected) < 4.5 * error < exact_posterior(SHORT, 8)[1] - expected
    found = fit.log_evidence(random_seed=1)
    assert abs(found.value - evidence) < 4.5 * found.se < 0.2


def test_a_warm_start_keeps_to_the_constraint():
    model = arch("strict", priors=UNIFORM)
    first = model.fit(SHORT[:-1], **QUIET)
    warm, cold = model.fit(SHORT, warm_start=first, **QUIET), model.fit(SHORT, **QUIET)
    assert warm.posterior["alpha"].max() < ARCH_LIMIT + 1e-3
    assert_same_means(warm.posterior["alpha"], cold.posterior["alpha"])


def test_explosive_data_are_named():
    model, y = arch("strict", priors=UNIFORM), (-2.7) ** np.arange(60)
    with warnings.catch_warnings(action="ignore"):
        for make in (lambda: model.fit(y, allow_levels=True, **QUIET), lambda: model.estimate(y)):
            with pytest.raises(ValueError, match="look explosive"):
                make()


def test_what_cannot_be_strict_says_so(returns):
    with pytest.raises(ValueError, match="needs a Lyapunov exponent"):
        bm.MSGARCH(2, "aparch", stationarity="strict")
    with pytest.raises(ValueError, match="constraint on the variance"):
        bm.MSGARCH(start="unconditional", stationarity="strict")
    with pytest.warns(UserWarning, match="leaves out stationarity='strict'"):
        arch("strict").to_pymc(returns)
