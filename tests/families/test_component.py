"""MSCGARCH: its stationarity condition, its bounds, and its components day by day."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import assert_mean, simulated

import bayes_msgarch as bm

QUICK_AND_SLOW = {"mu": 0, "omega": [0.1, 0.02], "alpha": [0.3, 0.03], "beta": [0.55, 0.95]}
QUICK_AND_SLOW |= {"slope": 1}
TWO = {
    "mu": 0,
    "omega": [[0.1, 0.02], [0.4, 0.2]],
    "alpha": [[0.3, 0.03], [0.1, 0.4]],
    "beta": [[0.55, 0.95], [0.8, 0.5]],
    "slope": [1, 0.5],
    "transition": [[0.95, 0.05], [0.1, 0.9]],
}


def test_one_regime_is_judged_by_its_first_component():
    model = bm.MSCGARCH(1)
    assert model.spectral_radius(QUICK_AND_SLOW, tight=True) == pytest.approx(0.85)
    assert model.spectral_radius(QUICK_AND_SLOW) == pytest.approx(0.85)  # and not 0.3 + 0.95
    assert model.spectral_radius(QUICK_AND_SLOW | {"beta": [0.55, 0.6]}) == pytest.approx(0.9)
    fourth = 3 * 0.3**2 + 2 * 0.3 * 0.55 + 0.55**2
    assert model.spectral_radius(QUICK_AND_SLOW, order=4, tight=True) == pytest.approx(fourth)
    assert model.spectral_radius(QUICK_AND_SLOW | {"slope": 0}, tight=True) == pytest.approx(0.98)
    plain = bm.MSGARCH(1).lyapunov({"mu": 0, "omega": 0.1, "alpha": 0.3, "beta": 0.55})
    assert model.lyapunov(QUICK_AND_SLOW).exponent == pytest.approx(plain.exponent)


def test_idle_regimes_count_with_their_greater_beta():
    """E[h_(t+1); s_t = j] is carried by P[j, k] (diag(b_j) + alpha e_j'), as in Haas et al."""
    alpha, beta, moves = (np.array(TWO[name]) for name in ("alpha", "beta", "transition"))
    own = [
        np.diag(np.where(unit, beta[:, 0], beta.max(axis=1))) + np.outer(alpha[:, 0], unit)
        for unit in np.eye(2)
    ]
    matrix = np.block([[moves[j, k] * own[j] for j in (0, 1)] for k in (0, 1)])
    assert bm.MSCGARCH().spectral_radius(TWO, tight=True) == pytest.approx(
        abs(np.linalg.eigvals(matrix)).max()
    )


def test_equal_components_have_the_radius_of_the_plain_model():
    plain = {name: np.array(TWO[name])[:, 0] for name in ("omega", "alpha", "beta")}
    twice = TWO | {name: np.c_[value, value] for name, value in plain.items()}
    plain |= {"mu": 0, "transition": TWO["transition"]}
    for order in (2, 4):
        expected = bm.MSGARCH().spectral_radius(plain, order)
        assert bm.MSCGARCH().spectral_radius(twice, order, tight=True) == pytest.approx(expected)


def test_a_large_variance_fades_no_slower_than_the_radius_says():
    """From a huge shock, the mean variance falls at about that rate; a plain loop knows nothing."""
    rng, paths = np.random.default_rng(0), 400_000
    omega, alpha, beta, slope = (np.array(TWO[n]) for n in ("omega", "alpha", "beta", "slope"))
    h, regime, means = np.full((paths, 2), 1e8), rng.random(paths) < 1 / 3, []
    for _ in range(12):
        e = (np.sqrt(h[np.arange(paths), regime * 1]) * rng.standard_normal(paths))[:, None]
        both = omega + alpha * e[..., None] ** 2 + beta * h[..., None]
        weight = np.tanh(slope * abs(e) / 2)
        h = weight * both[..., 0] + (1 - weight) * both[..., 1]
        regime = rng.random(paths) < np.array(TWO["transition"])[regime * 1, 1]
        means.append(h.mean())
    assert (
        0.85
        < (means[-1] / means[-6]) ** (1 / 5)
        < bm.MSCGARCH().spectral_radius(TWO, tight=True)
        < 1
    )


def test_the_prior_reaches_a_quick_component_beside_a_slow_one(returns):
    model = bm.MSCGARCH(1)
    draws = model.sample_prior(returns, 2000, random_seed=1).posterior
    greater = draws["alpha"].max("component") + draws["beta"].max("component")
    assert (greater > 1.2).mean() > 0.01 and draws["beta"].max() < 1
    assert (model.spectral_radius(draws) < 1).all()


def test_the_burn_in_waits_for_the_slow_component():
    """Shocks stay too small for component 0, so the variance is that of a GARCH that takes long."""
    model = bm.MSCGARCH(1)
    params = QUICK_AND_SLOW | {"omega": [0.1, 0.005], "alpha": [0.3, 0], "beta": [0, 0.995]}
    draws = model.fix([1.0, -1.0], params | {"slope": 1e-6}).posterior
    first = model.simulate(draws.isel(draw=[0] * 20), 1, random_seed=1)["variance"]
    assert_allclose(first, 1, rtol=1e-3)


def test_the_long_run_variance_is_that_of_a_plain_loop():
    rng, h, total = np.random.default_rng(0), np.ones(2000), 0.0
    for step in range(1500):
        e = np.sqrt(h) * rng.standard_normal(len(h))
        w = np.tanh(abs(e) / 2)
        h = w * (0.1 + 0.3 * e**2 + 0.55 * h) + (1 - w) * (0.02 + 0.03 * e**2 + 0.95 * h)
        total = total + h / 1000 if step >= 500 else total
    found = bm.MSCGARCH(1).long_run_variance(QUICK_AND_SLOW, 1, steps=8_000_000)
    assert_mean(total, found["variance"].item())


def test_the_summary_marks_a_bound(returns):
    fit = bm.MSCGARCH().fix(returns, TWO)
    marked = fit.summary()["is_upper_bound"]
    assert list(marked.index[marked]) == ["persistence"]
    assert "persistence (upper bound)" in fit.parameter_table().index
    assert "Persistence is that of large shocks" in repr(fit)
    assert "is_upper_bound" not in bm.MSCGARCH(1).fix(returns, QUICK_AND_SLOW).summary()


def test_the_moment_checks_have_the_variance_bounds(returns):
    model, params = bm.MSCGARCH(), TWO | {"alpha": np.full((2, 2), 0.03)}
    fit = model.fix(simulated(model, params, 500), params)
    bounds = fit.check_moments([1], replicates=20, random_seed=1)[["lower_bound", "upper_bound"]]
    assert_allclose(bounds.loc["variance"].squeeze(), model.variance_bounds(params))
    assert bounds.drop("variance").isna().all(axis=None)
    fit.plot_moments([1], replicates=20, random_seed=1)


@pytest.mark.parametrize("moved", [False, True])
def test_the_components_blend_into_each_regimes_variance(returns, moved):
    model, params, x = bm.MSCGARCH(), TWO, None
    if moved:
        model = bm.MSCGARCH(mean="regime", variance_x=["a"])
        params = TWO | {"mu": [0.1, -0.2], "variance_coef": [[0.3], [-0.5]]}
        x = pd.DataFrame({"a": np.sin(np.arange(len(returns)))}, returns.index)
    fit = model.fix(returns, params, x=x)
    found = model.component_variances(fit)
    blended = (found["weight"] * found["variance"]).sum("component")
    assert_allclose(blended, fit.regime_volatility()[1:] ** 2)
    shock = returns.iloc[0] - np.ravel(params["mu"])[0]
    assert found["weight"][0, 0, 0] == pytest.approx(np.tanh(abs(shock) / 2))
    assert found.indexes["time"].equals(returns.index[1:])
    with pytest.raises(ValueError, match="a Fit of this model"):
        bm.MSCGARCH(1).component_variances(fit)
