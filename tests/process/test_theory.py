"""Closed-form moments against reference values, textbook formulas and long simulations."""

import arviz as az
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import integrate, stats
from support import GARCH, QUIET, assert_mean, example, model_of, reference, simulated

import bayes_msgarch as bm
from bayes_msgarch.inference.preparation import doubts


@pytest.mark.plain
@reference("moments")
def test_moments_reference(case):
    model, params = model_of(case), case["params"]
    methods = {
        "mean": lambda _: model.moments(params)["mean"],
        "variance": lambda _: model.moments(params)["variance"],
        "fourth_moment": lambda _: model.raw_moment(params, 4),
        "spectral_radius_2": lambda _: model.spectral_radius(params),
        "spectral_radius_4": lambda _: model.spectral_radius(params, order=4),
        "variance_bounds": lambda _: model.variance_bounds(params),
        "squared_autocovariance": lambda wanted: model.autocovariance(params, wanted["lags"]),
    }
    for name, wanted in case["expected"].items():
        expected = np.array(wanted["values"] if isinstance(wanted, dict) else wanted, float)
        assert_allclose(methods[name](wanted), expected, rtol=1e-8, atol=1e-14, err_msg=name)


def test_garch_textbook_formulas():
    model, (omega, alpha, beta) = bm.MSGARCH(1), (0.1, 0.1, 0.8)
    params = {"mu": 1e6, "omega": omega, "alpha": alpha, "beta": beta}
    found, persistence = model.moments(params).squeeze(), alpha + beta
    kurtosis = 3 * (1 - persistence**2) / (1 - persistence**2 - 2 * alpha**2)
    assert_allclose([found[name] for name in found], [1e6, 1, kurtosis])
    first = alpha * (1 - beta * persistence) / (1 - 2 * alpha * beta - beta**2)
    covariance = model.autocovariance(params, 3, central=True)[0]
    assert_allclose(covariance / (kurtosis - 1), first * persistence ** np.arange(3))


def mild(model, seed):
    """Random valid parameters, with tails light enough that sixth moments can be estimated."""
    rng = np.random.default_rng(seed)
    ranges = {
        "mu": (-0.5, 0.5), "intercept": (-0.5, 0.5), "ar": (-0.3, 0.3), "omega": (0.3, 1.0),
        "alpha": (0.03, 0.1), "gamma": (0.02, 0.08), "beta": (0.1, 0.3), "slope": (0.5, 2),
        "skew": (0.7, 0.9), "nu": (25, 40) if model.innovations.endswith("t") else (1.4, 2.5),
    }  # fmt: skip
    return {
        name: rng.dirichlet(np.full(p.shape[-1], 3), p.shape[:-1])
        if p.simplex
        else rng.uniform(*ranges[name], p.shape) * p.entries
        for name, p in model._spec.parameters(getattr(model, "period", 1)).items()
    }


def independent_paths(model, params, paths=400, steps=2400):
    one = {
        name: (p.dims, params[name])
        for name, p in model._spec.parameters(getattr(model, "period", 1)).items()
    }
    return model.simulate(xr.Dataset(one).expand_dims(draw=paths), steps, 1)["y"].to_numpy()


SIMULATED = [
    bm.MSGARCH(3, innovations="t"),
    bm.MSGARCH(2, "arch", "mixture", innovations="ged"),
    bm.MSGARCH(2, "gjr", innovations="skewt", mean="zero"),
    bm.MSGARCH(2, "gjr", innovations="skewnormal", mean="zero"),
    bm.MSGARCH(2, "tgarch", innovations="skewged"),
    bm.MSGARCH(1, "tgarch", innovations="skewt"),
    bm.MSPGARCH(period=3, arch_lags=2, garch_lags=2),
    bm.MSPGARCH(period=2, recursion="parallel", innovations="skewged", mean="zero"),
    bm.MSNMGARCH(cross_beta=True),
    bm.MSNMGARCH(components=3, mean="component"),
    bm.MPARARCH(period=2, ar_lags=(1, 2), innovations="t"),
    bm.DMSAR(ar_lags=2, innovations="ged"),
]


@pytest.mark.parametrize("model", SIMULATED, ids=lambda model: model._spec.call)
def test_closed_forms_match_long_simulations(model):
    params, period = mild(model, 0), getattr(model, "period", None) or 1
    y = independent_paths(model, params)

    def by_season(values):
        return values.reshape(len(values), -1, period).mean(axis=1)

    for order in (1, 2, 4, 6) if "skew" in model.innovations else range(1, 7):
        assert_mean(by_season(y**order), model.raw_moment(params, order))
    found = model.moments(params)
    centred = y - np.tile(found["mean"], y.shape[1] // period)
    assert_mean(by_season(centred**2), found["variance"])
    assert_mean(by_season(centred**4), found["kurtosis"] * found["variance"] ** 2)
    powers = [2] if getattr(model, "variance", "") == "gjr" or period == 2 else [1, 2]
    for power in powers:
        scores = y**power - np.tile(model.raw_moment(params, power), y.shape[1] // period)
        for lag in (1, 4):
            products = (scores * np.roll(scores, lag, axis=1))[:, 6:]
            assert_mean(by_season(products), model.autocovariance(params, [lag], power)[:, 0])


def test_autocovariance_of_fourth_powers():
    model = bm.MSPGARCH(period=2, mean="zero")
    params = mild(model, 1)
    fourth = independent_paths(model, params, 1000) ** 4 - np.tile(
        model.raw_moment(params, 4), 1200
    )
    products = (fourth[:, 2:] * fourth[:, 1:-1]).reshape(1000, -1, 2).mean(axis=1)
    assert_mean(products, model.autocovariance(params, [1], power=4)[:, 0])


def test_component_bounds_enclose_the_variance():
    for seed in range(3):
        params = mild(bm.MSCGARCH(3), seed)
        lower, upper = bm.MSCGARCH(3).variance_bounds(params)
        assert lower < simulated(bm.MSCGARCH(3), params, 200_000).var() < upper


def test_moments_that_do_not_exist_are_infinite():
    arch = bm.MPARARCH(1, 2, 0, 2, mean="zero")  # its linear system gives E y^2 = -1.67
    params = {"omega": [1, 1], "alpha": [[[0.1, 1.5]] * 2]}
    assert np.isinf(arch.moments(params)[["variance", "kurtosis"]].to_dataarray()).all()
    assert np.isinf(arch.autocovariance(params, 2)).all()
    heavy, params = bm.MSGARCH(innovations="t"), {**GARCH, "nu": [30, 3.5]}
    assert heavy.spectral_radius(params, 4) == heavy.moments(params)["kurtosis"] == np.inf
    assert heavy.raw_moment(params, 5) == np.inf and np.isfinite(heavy.moments(params)["variance"])


@pytest.mark.parametrize(("alpha", "expected"), [(1.3, 2), (1.9, np.inf), (3, np.inf)])
def test_the_mean_of_an_autoregression_needs_more_than_stable_roots(alpha, expected):
    # E |y| is finite while E |sqrt(alpha) z| < 1, that is, alpha < pi / 2.
    params = {"intercept": 1, "ar": 0.5, "omega": 1, "alpha": alpha}
    assert bm.MPARARCH(1).moments(params)["mean"].item() == pytest.approx(expected)


def test_no_closed_form_is_said():
    egarch, params = bm.MSGARCH(variance="egarch"), {**GARCH, "gamma": [0.1, 0.1]}
    found = egarch.moments(params)
    assert found["mean"] == 0.05 and found["variance"].isnull() and "EGARCH" in found.attrs["note"]
    assert egarch.spectral_radius(params) == 0.88
    skewed = {**GARCH, "skew": [0.8, 0.8]}
    for ask in (
        lambda: egarch.raw_moment(params, 2),
        lambda: bm.MSGARCH(variance="gjr").autocovariance(params, 1),
        lambda: bm.MSGARCH(innovations="skewnormal").raw_moment(skewed, 3),
        lambda: example("component")[0].autocovariance(example("component")[1], 1),
    ):
        with pytest.raises(bm.NoClosedFormError, match="No closed form"):
            ask()
    with pytest.raises(ValueError, match="fourth moment has no closed form"):
        bm.MPARARCH(innovations="skewt", stationarity="fourth")


def test_lyapunov_exponent_by_quadrature():
    params = {"omega": 1, "alpha": 0.3, "gamma": 0.2, "beta": 0.6, "nu": 5}
    found = bm.MSGARCH(1, "gjr", innovations="t", mean="zero").lyapunov(params)
    law = stats.t(5, scale=np.sqrt(3 / 5))
    halves = (
        integrate.quad(lambda z, a=a: np.log(a * z * z + 0.6) * law.pdf(z), 0, np.inf)
        for a in (0.3, 0.5)
    )
    assert found == (pytest.approx(sum(half[0] for half in halves), abs=1e-8), 0)
    nelson = bm.MSGARCH(1, "arch", mean="zero").lyapunov(
        {"omega": 1, "alpha": 2 * np.exp(np.euler_gamma)}
    )
    assert nelson.exponent == pytest.approx(0, abs=1e-9)


def test_lyapunov_exponent_by_simulation():
    model = bm.MSPGARCH(period=2, innovations="skewt")
    params = mild(model, 0)
    padded = {**params, "beta": np.concatenate([params["beta"], 0 * params["beta"]], axis=-1)}
    longer = bm.MSPGARCH(period=2, garch_lags=2, innovations="skewt")
    exponent, error = longer.lyapunov(padded, random_seed=0)
    assert 0 < error < 2e-3 and exponent == pytest.approx(
        model.lyapunov(params)[0], abs=4.5 * error
    )


def test_an_explosive_autoregression_grows_at_its_exponent():
    model, params = example("periodic")
    params |= {"alpha": 60 * params["alpha"]}
    exponent, _ = model.lyapunov(params, random_seed=0)
    size = np.log(np.abs(independent_paths(model, params, 2000, 200)))
    assert exponent > 0.1
    assert_mean((size[:, 199] - size[:, 39]) / 160, exponent)


def test_theory_keeps_the_posteriors_dimensions(fit):
    model, posterior = fit.model, fit.posterior.isel(draw=slice(5))
    one = {name: value.to_numpy()[2, 3] for name, value in posterior.items()}
    assert model.moments(posterior)["kurtosis"].dims == ("chain", "draw", "season")
    xr.testing.assert_allclose(
        model.moments(posterior).isel(chain=2, draw=3, drop=True), model.moments(one)
    )
    assert_allclose(model.autocovariance(posterior, 3)[2, 3], model.autocovariance(one, 3))
    assert model.spectral_radius(posterior, 4)[2, 3] == model.spectral_radius(one, 4)
    assert (model.lyapunov(posterior, 0, steps=5000).exponent < 0).sum() == 20
    volatility = np.sqrt(model.moments(fit.posterior)["variance"]).median().item()
    assert fit.summary().loc["unconditional_volatility", "median"] == pytest.approx(
        volatility, 1e-3
    )


@pytest.mark.parametrize(
    "family", [bm.MSGARCH, bm.MSPGARCH, bm.MSCGARCH, bm.MSNMGARCH, bm.MPARARCH, bm.DMSAR]
)
def test_prior_draws_satisfy_each_constraint(family, returns):
    def radii(stationarity, order):
        prior = family(stationarity=stationarity).sample_prior(returns[:30], 300, random_seed=0)
        return family().spectral_radius(prior.posterior, order)

    assert radii("fourth", 4).max() < 1 < radii("covariance", 4).max()
    assert radii("covariance", 2).max() < 1 < radii(None, 2).max()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_posterior_draws_satisfy_the_fourth_moment_constraint():
    model = bm.MSGARCH(1, stationarity="fourth")
    fit = model.fit(bm.datasets.sp500()["2007":"2010"], draws=300, **QUIET)
    radius = model.spectral_radius(fit.posterior, 4)
    assert 0.999 < radius.max() < 1 and fit.idata["sample_stats"]["diverging"].mean() < 0.005


def test_check_passes_on_the_models_own_data(fit):
    table = fit.check_moments(random_seed=0, keep_replicates=True)
    assert len(table) == 9 and not table["flagged"].any()
    assert table.loc["variance", "sample"].item() == pytest.approx(fit.y.var(ddof=0))
    assert table.loc["kurtosis", "sample"].item() == pytest.approx(
        stats.kurtosis(fit.y, fisher=False)
    )
    assert fit.idata["replicated_series"]["y"].shape == (4, 250, 1500)
    assert az.plot_ppc_dist(fit.idata, num_samples=5, backend="matplotlib").viz
    # Each value has the Monte Carlo error of a share of 4,000 draws, and LOO moves it a little.
    gap = az.loo_pit(fit.idata)["y"].to_numpy() - fit.pit().to_numpy()
    assert np.abs(gap).max() < 0.04 and np.sqrt(np.mean(gap**2)) < 0.01
    del fit.idata["posterior_predictive"], fit.idata["replicated_series"]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_check_flags_a_model_without_seasons():
    periodic = bm.MSPGARCH(1, 5, mean="zero")
    params = {"omega": [3, 0.1, 0.1, 0.1, 0.1], "alpha": [0.05] * 5, "beta": [0.2] * 5}
    y = simulated(periodic, params, 2000)
    plain = bm.MSGARCH(1).fit(y, draws=100, **QUIET)
    assert plain.check_moments(random_seed=0).loc[("autocorrelation", 5, 0), "flagged"]
    assert plain.check_moments(period=5, random_seed=0).loc["variance", "flagged"].sum() >= 4

    true = periodic.fix(y, params)
    table = true.check_moments(2, random_seed=0)
    assert not table["flagged"].any()
    assert_allclose(table.loc["variance", "median"], periodic.moments(params)["variance"])
    assert (
        (table["replicated_lower"] < table["median"])
        & (table["median"] < table["replicated_upper"])
    ).all()
    assert len(true.plot_moments(replicates=50).axes) == 3


@pytest.mark.parametrize(
    ("roots", "order", "error"),
    [
        ((0.9, 0.8, 0.7), 4, 1e-5),
        ((0.95, 0.9j, -0.9j), 2, 1e-9),
        ((0.99, 0.99), 4, 3e-3),
        ((0.99,) * 3, 2, 3e-3),
    ],
)
def test_radius_of_a_persistent_autoregression(roots, order, error):
    # Rounding moves a root of multiplicity m by about 1e-16^(1/m).
    model = bm.DMSAR(1, len(roots), 0, mean="zero")
    params = {"ar": -np.poly(roots).real[1:], "omega": 1}
    assert model.spectral_radius(params, order) == pytest.approx(roots[0] ** order, abs=error)
    assert np.isfinite(model.moments(params)["variance"])


@pytest.mark.filterwarnings("ignore::bayes_msgarch.DataWarning")
def test_seasons_that_last_many_steps_are_not_passed_off_as_cyclic(returns):
    model = bm.MSPGARCH(1, "month", garch_lags=0, mean="zero")
    params = {"omega": np.arange(1.0, 13), "alpha": np.zeros(12)}
    assert model.moments(params)["variance"].sel(season=1) == 1
    fit = model.fix(returns, params)
    assert "unconditional_volatility" not in fit.summary().index
    assert fit.check_moments(1, replicates=20)["median"].isna().all()
    with pytest.warns(UserWarning, match="changes season at every step"):
        model.moments(fit.posterior)
    assert "explosive" in doubts(bm.MSPGARCH(2, "month")._spec, fit._draws.data, False)[-1]


def test_an_integrated_model_has_no_variance_however_it_rounds():
    rng = np.random.default_rng(0)
    for alpha, root in zip(rng.uniform(0, 0.3, 40), rng.uniform(-0.9, 0.9, 40), strict=True):
        integrated = GARCH | {"alpha": [alpha] * 2, "beta": [1 - alpha] * 2}
        for model, params in (
            (bm.MSGARCH(), integrated),
            (bm.MSPGARCH(), integrated),
            (bm.DMSAR(1, 2, 0), {"mu": 0, "omega": 1, "ar": [1 + root, -root]}),
        ):
            assert model.spectral_radius(params) == 1
            assert model.moments(params)["variance"] == np.inf


@pytest.mark.parametrize(
    ("model", "chain"),
    [
        (bm.MSGARCH(), {"transition": [[0.9, 0.1], [0, 1]]}),
        (bm.MSPGARCH(), {"transition": [[0.9, 0.1], [0, 1]]}),
        (bm.MSGARCH(switching="mixture"), {"weights": [0, 1]}),
        (bm.MSNMGARCH(), {"transition": [[0.9, 0.1], [0, 1]], "mixture": [[0.5, 0.5], [0, 1]]}),
    ],
)
def test_a_regime_that_is_never_visited_bears_on_no_moment(model, chain):
    params = {"mu": 0, "omega": [0.2, 0.02], "alpha": [2, 0.05], "beta": [1.5, 0.9]} | chain
    assert model.spectral_radius(params) == pytest.approx(0.95)
    assert_allclose(model.moments(params)["variance"], 0.02 / 0.05)
    table = model.fix(np.sin(range(20)), params).summary()
    assert table.loc["unconditional_volatility", "mean"] == pytest.approx(0.4**0.5)


def test_the_first_moment_condition_of_a_periodic_mixture():
    """With one lag it is the product over the seasons of the mean coefficient."""
    model, params = example("periodic")
    expected = abs(np.prod(params["weights"] @ params["ar"][..., 0]))
    assert model.spectral_radius(params, order=1) == pytest.approx(expected)
    model, params = example("double")
    operator = params["ar"] * params["transition"].T
    assert model.spectral_radius(params, 1) == pytest.approx(abs(np.linalg.eigvals(operator)).max())
