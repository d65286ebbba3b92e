"""The five papers' models: nested cases, and all that they share with MSGARCH."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression
from support import (
    EXAMPLES,
    GARCH,
    QUIET,
    as_draws,
    assert_mean,
    example,
    mean_and_error,
    simulated,
    terms,
    variances_in_force,
)

import bayes_msgarch as bm
from bayes_msgarch.cli import main
from bayes_msgarch.filters import filter_of
from bayes_msgarch.inference import sampling
from bayes_msgarch.inference.diagnostics import Circumstances, convergence_table
from bayes_msgarch.inference.labels import relabel
from bayes_msgarch.inference.reweighting import Weights

PAIRED = {name: np.column_stack([GARCH[name]] * 2) for name in ("omega", "alpha", "beta")}


@pytest.mark.parametrize(
    ("model", "params"),
    [
        (bm.MSPGARCH(recursion="parallel"), GARCH),
        (bm.MSCGARCH(), {**GARCH, **PAIRED, "slope": [0.5, 2]}),
        (bm.MSNMGARCH(), {**GARCH, "mixture": np.eye(2)}),
        (
            bm.MSNMGARCH(cross_beta=True),
            {**GARCH, "mixture": np.eye(2), "beta": np.diag(GARCH["beta"])},
        ),
    ],
    ids=["periodic", "component", "mixture", "cross"],
)
def test_nested_cases_are_msgarch(model, params, returns):
    found, expected = model.fix(returns, params), bm.MSGARCH().fix(returns, GARCH)
    assert_allclose(terms(found), terms(expected), rtol=1e-11)
    assert_allclose(found.regime_probabilities(), expected.regime_probabilities(), atol=1e-11)
    assert_array_equal(found.viterbi(), expected.viterbi())
    assert_allclose(found.pit(), expected.pit(), atol=1e-11)
    assert model.spectral_radius(params) == pytest.approx(bm.MSGARCH().spectral_radius(GARCH))


@pytest.mark.parametrize("arch_lags", [0, 1])
def test_dmsar_without_arch_is_a_switching_regression(arch_lags):
    params = {"ar": [0.6, -0.3], "omega": [0.5, 2], "transition": [[0.9, 0.1], [0.2, 0.8]]}
    params["alpha"] = np.zeros((2, arch_lags))
    model = bm.DMSAR(arch_lags=arch_lags, mean="zero")
    y = simulated(model, params, 300)
    lagged = np.r_[y[:100].mean(), y[:-1]]
    theirs = MarkovRegression(y, 2, trend="n", exog=lagged, switching_variance=True)
    result, fit = theirs.smooth([0.9, 0.2, 0.6, -0.3, 0.5, 2]), model.fix(y, params)
    assert_allclose(terms(fit), result.llf_obs, rtol=1e-9)
    assert_allclose(fit.regime_probabilities(), result.smoothed_marginal_probabilities, atol=1e-9)


def test_component_probabilities(returns):
    mixture = np.array([[0.9, 0.1], [0.3, 0.7]])
    fit = bm.MSNMGARCH().fix(returns, {**GARCH, "mixture": mixture})
    expected = fit.regime_probabilities("predicted") @ mixture
    assert_allclose(fit.component_probabilities("predicted"), expected)
    with pytest.raises(ValueError, match="draws no component"):
        bm.MSGARCH().fix(returns, GARCH).component_probabilities()


def test_component_means_simulate_but_are_not_fitted(returns):
    model = bm.MSNMGARCH(mean="component")
    path = model.simulate({**GARCH, "mu": [1, -2], "mixture": np.eye(2)}, 5000, random_seed=0)
    assert_mean(path["y"][path["component"] == 1], -2)
    with pytest.raises(ValueError, match="depends on every component drawn before"):
        model.fit(returns)


def test_lags_that_a_component_lacks_are_zeros(returns):
    model = bm.MPARARCH(3, ar_lags=(2, 0, 2), arch_lags=[1, 2, 1])
    prior = model.sample_prior(returns[:100], 50, random_seed=0)
    assert (prior.posterior["ar"][:, :, 1] == 0).all() and prior.posterior["ar"][:, :, 0].all()
    assert "ar[1, 0, 1]" not in prior.summary().index and "alpha[1, 0, 2]" in prior.summary().index
    with pytest.raises(ValueError, match="zero at the lags"):
        model.fix(returns, {**prior.params, "ar": np.full((3, 1, 2), 0.1)})


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: bm.MSPGARCH(depth=30), "limit is 65,536; lower depth or regimes"),
        (lambda: bm.DMSAR(4, arch_lags=12), "limit is 65,536; lower arch_lags or regimes"),
        (
            lambda: bm.MSPGARCH(depth=16).fit(bm.datasets.sp500()),
            "limit is 50,000,000; lower depth",
        ),
        (lambda: bm.MSPGARCH(recursion="parallel", depth=3), "depth is only for"),
        (lambda: bm.MSPGARCH(period="year"), "'weekday', 'month', 'quarter', 'hour'"),
        (lambda: bm.MSPGARCH(period="weekday").fit(np.sin(range(99))), "DatetimeIndex"),
        (lambda: bm.MSNMGARCH(innovations="t"), "one of 'normal', not 't'"),
        (lambda: bm.MPARARCH(ar_lags=(1, 2, 3)), "one for each of the components"),
    ],
)
def test_refusals(build, message):
    with pytest.raises(ValueError, match=message):
        build()


WEEKLY = {"omega": [[1, 2, 3, 4, 5]], "alpha": np.zeros((1, 5, 1))}
WEEKDAYS = bm.MSPGARCH(1, "weekday", garch_lags=0, mean="zero")


def test_a_holiday_shifts_no_season(tmp_path):
    dates = pd.bdate_range("2024-01-01", "2024-03-28").delete([3, 20, 21])
    path = WEEKDAYS.simulate(WEEKLY, len(dates), random_seed=0, dates=dates)
    assert_allclose(path["variance"], dates.day_of_week + 1)
    WEEKDAYS.fix(path["y"], WEEKLY).save(tmp_path / "fit.nc")
    fit = bm.load(tmp_path / "fit.nc")
    assert_allclose(fit.volatility() ** 2, dates.day_of_week + 1)
    assert_allclose(fit.forecast(3).variance, [5, 1, 2])
    assert_allclose(fit.forecast(2, dates=["2024-04-02", "2024-04-04"]).variance, [2, 4])
    with pytest.raises(ValueError, match="has weekday 5"):
        fit.forecast(1, dates=["2024-03-30"])


@pytest.mark.parametrize(
    ("period", "dates", "labels"),
    [
        ("month", pd.period_range("2020-11", periods=3, freq="M"), [1, 11, 12]),
        ("quarter", pd.date_range("2020-05-01", periods=3, freq="3MS"), [2, 3, 4]),
        (
            "hour",
            pd.date_range("2020-01-01 23:00", periods=3, freq="h", tz="Asia/Tokyo"),
            [0, 1, 23],
        ),
    ],
)
def test_seasons_are_the_values_that_occur(period, dates, labels):
    model = bm.MSPGARCH(1, period, garch_lags=0, mean="zero")
    fit = model.fix(
        pd.Series([0.1, -0.2, 0.3], dates), {"omega": np.add(labels, 1), "alpha": [0, 0, 0]}
    )
    assert list(fit.posterior["season"]) == labels
    assert_allclose(fit.volatility() ** 2, getattr(dates, period) + 1)


def test_an_integer_period_runs_on_into_the_forecast():
    model = bm.MSPGARCH(1, 5, garch_lags=0, mean="zero")
    assert_allclose(model.fix(np.sin(range(8)), WEEKLY).forecast(4).variance, [4, 5, 1, 2])


def test_default_priors_pool_the_seasons(returns):
    model = bm.MSPGARCH(1, "weekday")
    omega = np.log(
        model.sample_prior(returns[:50], 2000, random_seed=0).posterior["omega"][0, :, 0]
    )
    assert np.corrcoef(omega.T)[0, 1] > 0.8
    assert "seasons pooled" in str(model)


@pytest.mark.parametrize("name", EXAMPLES)
def test_simulator_filter_and_forecast_agree(name):
    model, params = example(name)
    y = simulated(model, params, 6000)
    fit = model.fix(y, params)
    assert stats.kstest(fit.pit(), "uniform").pvalue > 1e-3
    future = fit.forecast(6, paths=100_000, random_seed=0)
    assert_mean(future.returns, future.mean)
    assert_mean((future.returns - future.mean.to_numpy()) ** 2, future.variance)
    assert_mean(future.returns[:, 0] <= future.value_at_risk(0.05)[1], 0.05)


@pytest.mark.parametrize("name", EXAMPLES)
def test_relabelling_undoes_any_renumbering(name):
    model, params = example(name)
    y = simulated(model, params, 200)
    posterior = model.fix(y, params).posterior
    flip = {dim: slice(None, None, -1) for dim in posterior.dims if dim.startswith("regime")}
    if posterior["omega"].dims[2] == "component":
        flip |= {dim: slice(None, None, -1) for dim in posterior.dims if dim.startswith("comp")}
    flipped = {key: value.to_numpy()[0, 0] for key, value in posterior.isel(flip).items()}
    both = model.fix(y, as_draws(model, y, [params, flipped]))
    assert_allclose(*both.idata["log_likelihood"]["y"][0])
    for value in relabel(
        model._spec, both._draws.data, {k: v[0] for k, v in both._draws.values.items()}
    ).values():
        assert_allclose(*value)


@pytest.mark.parametrize("name", EXAMPLES)
def test_prior_fits_summarise_plot_and_save(name, tmp_path):
    model, params = example(name)
    fit = model.sample_prior(simulated(model, params, 120), 40, random_seed=0)
    assert (model.spectral_radius(fit.posterior) < 1).all()
    assert fit.summary().loc["persistence", "upper"] < 1
    assert len(fit.plot_regimes().axes) == 3 and fit.forecast(3, paths=50).plot().collections
    fit.save(tmp_path / "fit.nc")
    assert bm.load(tmp_path / "fit.nc").idata.identical(fit.idata)


def test_viterbi_on_expanded_states():
    model, params = example("double")
    y, chain = simulated(model, params, 9, seed=2), params["transition"]
    scores = {}
    for path in map(np.array, itertools.product(range(2), repeat=len(y))):
        e = y - params["ar"][path, 0] * np.r_[y.mean(), y[:-1]]
        h = params["omega"][path] + params["alpha"][path, 0] * np.r_[y.var(), e[:-1] ** 2]
        chances = np.r_[[2 / 3, 1 / 3][path[0]], chain[path[:-1], path[1:]]]
        scores[tuple(path)] = np.log(chances).sum() + stats.norm.logpdf(e, 0, np.sqrt(h)).sum()
    assert tuple(model.fix(y, params).viterbi()) == max(scores, key=scores.get)


@pytest.mark.parametrize("garch_lags", [1, 2])
def test_particle_filter_is_unbiased(garch_lags):
    params = {**GARCH, "transition": [[0.7, 0.3], [0.4, 0.6]], "omega": [0.03, 2]}
    params["beta"] = np.repeat([[[0.8]], [[0.7]]], garch_lags, axis=2) / garch_lags
    y, rng = 3 * np.sin(np.arange(14.0) ** 2), np.random.default_rng(0)
    exact, rough = (bm.MSPGARCH(garch_lags=garch_lags, depth=d).fix(y, params) for d in (14, 1))
    estimates = [
        filter_of(rough.model._spec).by_particles(
            rough._draws.dynamics[0], rough._draws.data.inputs, rng
        )
        for _ in range(4000)
    ]
    ratios = np.exp(np.sum(estimates, axis=1) - terms(exact).sum())
    assert_mean(ratios, 1)
    assert 0 < ratios.std() < 0.05 < abs(terms(rough).sum() - terms(exact).sum())


def test_weights_move_draws_to_the_target():
    rng = np.random.default_rng(0)
    draws = rng.normal(size=20_000)
    weights = Weights.of(0.5 * draws)  # from N(0, 1) to N(0.5, 1)
    assert weights.reliable and draws[weights.resample(4, rng)].mean() == pytest.approx(
        0.5, abs=0.04
    )
    assert not Weights.of(6 * draws).reliable


def test_resampling_leaves_stuck_chains_stuck():
    rng = np.random.default_rng(0)
    draws = rng.normal(size=(4, 500)) + np.array([0, 0, 0, 4])[:, None]
    picks = Weights.of(-0.5 * draws.ravel()).resample(4, rng)
    assert_array_equal(picks // 500, np.arange(2000) // 500)
    assert convergence_table({"x": draws.ravel()[picks].reshape(4, 500)}).loc["x", "r_hat"] > 1.3


def test_a_fit_is_judged_by_the_draws_that_it_returns_and_by_their_tails(returns, monkeypatch):
    def noise(draws, _inputs, rng, _resources):
        return 0.3 * rng.normal(size=len(draws))

    def judged(*arguments):
        verdicts.append(judge(*arguments))
        return verdicts[-1]

    verdicts, judge = [], sampling.Diagnosis.of
    monkeypatch.setattr(sampling, "collapsing_errors", noise)
    monkeypatch.setattr(sampling.Diagnosis, "of", judged)
    with pytest.warns(bm.ConvergenceWarning):
        fit = bm.MSPGARCH(depth=1).fit(returns[:300], draws=100, tune=80, **QUIET)
    assert len(np.unique(fit.posterior["mu"])) < 390
    assert verdicts[0].table.equals(fit.summary().loc[verdicts[0].table.index, "ess_bulk":])
    table = pd.DataFrame({"ess_bulk": [900], "r_hat": 1.0, "ess_tail": 300}, ["mu"])
    passing = table.assign(ess_tail=900)
    close, far = (sampling.Diagnosis(passing, 0.0, 4000, pareto_k=0.9, error=e) for e in (0.1, 2.0))
    assert close.converged and not far.converged
    thin_tail = sampling.Diagnosis(table, 0.0, 4000)
    assert not thin_tail.converged and "Tail ESS is 300" in thin_tail.explain(
        Circumstances(np.ones(1))
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_msgarch.ConvergenceWarning")
def test_the_repeat_loop_goes_on_until_the_resampled_draws_pass():
    fit = bm.MSPGARCH(depth=4).fit(bm.datasets.sp500()[-500:], **QUIET)
    assert fit.converged or not fit._draws.diagnosis.exact or fit._draws.provenance.thin == 16


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.slow
def test_a_collapsed_fit_is_corrected_to_the_exact_posterior():
    # One bounded parameter bounds the weights, so Pareto k is far below its limit for any seed.
    y = np.sin(np.arange(14.0) ** 2) * np.repeat([3, 0.3], 7)
    fixed = {
        "mu": 0.0,
        "omega": [[0.01], [6]],
        "alpha": 0.05,
        "transition": [[0.7, 0.3], [0.4, 0.6]],
    }
    grid = (np.arange(50) + 0.5) * 0.3 / 50

    def quadrature(depth):
        model, given = bm.MSPGARCH(depth=depth), {**fixed, "alpha": [0.05, 0.05]}
        heights = [terms(model.fix(y, {**given, "beta": [b, b]})).sum() for b in grid]
        return special.softmax(heights) @ grid

    priors = {**fixed, "beta": bm.Prior("Uniform", lower=0, upper=0.3)}
    fit = bm.MSPGARCH(depth=1, shared=("beta",), priors=priors).fit(y, **QUIET)
    table = fit.summary()
    assert table.loc["pareto_k", "mean"] < 0.7 and table.loc["collapsing_error", "sd"] > 0
    assert "approximate" in repr(fit)
    mean, error = mean_and_error(fit.posterior["beta"][:, :, 0, 0, 0])
    assert abs(mean - quadrature(14)) < 4.5 * error < abs(mean - quadrature(1))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.slow
def test_a_collapsed_fit_that_cannot_be_corrected_is_flagged(tmp_path, capsys):
    bm.datasets.sp500()[-2000:].to_csv(tmp_path / "y.csv")
    flags = ["--family", "MSPGARCH", "--depth", "1", "--draws", "100", "--tune", "150"]
    assert main(["fit", str(tmp_path / "y.csv"), *flags, "--quiet", "--out", str(tmp_path)]) == 0
    flagged = bm.load(tmp_path / "fit.nc")
    assert not flagged.converged and flagged.summary().loc["pareto_k", "mean"] > 0.7
    assert "raise depth" in capsys.readouterr().out
    with pytest.warns(UserWarning, match="uses the collapsed log-likelihood"):
        flagged.waic()


def test_seasons_are_matched_by_their_labels():
    y = pd.Series(np.sin(range(10)), pd.bdate_range("2024-01-01", periods=10))
    posterior = WEEKDAYS.fix(y, WEEKLY).posterior.isel(season=slice(None, None, -1))
    assert_allclose(WEEKDAYS.fix(y[1:4], posterior).volatility() ** 2, [2, 3, 4])
    with pytest.raises(ValueError, match="but the data have"):
        WEEKDAYS.fix(y.shift(-1, "D"), posterior)


def test_a_short_series_keeps_the_seasons_that_it_does_not_meet():
    y = pd.Series(np.sin(range(10)), pd.bdate_range("2024-01-01", periods=10, freq="B").values)
    for params in (WEEKLY, WEEKDAYS.fix(y, WEEKLY).posterior):
        fit = WEEKDAYS.fix(y[:3], params)
        assert_allclose(fit.forecast(4).variance, [4, 5, 1, 2])
        assert_allclose(fit.extend(y[3:]).volatility() ** 2, [1, 2, 3, 4, 5] * 2)


def test_forecast_dates_are_read_on_the_datas_clock():
    days = pd.bdate_range("2024-01-01", periods=13, tz="Asia/Tokyo")
    fit = WEEKDAYS.fix(pd.Series(np.sin(range(10)), days[:10]), WEEKLY)
    assert_allclose(fit.forecast(3, dates=days[10:].tz_convert("UTC")).variance, [1, 2, 3])


def test_regimes_tied_to_components_are_relabelled_together(returns):
    model = bm.MSNMGARCH(priors={"mixture": np.eye(2)})
    prior = model.sample_prior(returns[:100], 50, random_seed=0)
    assert (np.diff(variances_in_force(prior)) > 0).all()
    assert (prior.posterior["mixture"] == np.eye(2)).all()


@pytest.mark.parametrize("name", EXAMPLES)
def test_a_regime_on_its_own_is_the_chain_that_stays_there(name):
    model, params = example(name)
    y, chain = simulated(model, params, 60), "weights" if "weights" in params else "transition"
    stay = np.broadcast_to(np.eye(params[chain].shape[-1])[1], params[chain].shape)
    assert_allclose(
        terms(model.fix(y, params).regime(1)), terms(model.fix(y, params | {chain: stay}))
    )
