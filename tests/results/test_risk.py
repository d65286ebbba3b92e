"""One-step laws in sample, later observations, leave-future-out and combined forecasts."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats
from support import EXAMPLES, GARCH, QUIET, as_draws, assert_mean, example, simulated, terms

import bayes_msgarch as bm
from bayes_msgarch.process import predictive as mixture
from bayes_msgarch.results.assessment import criteria

MODEL = bm.MSGARCH()
SKEWED = bm.MSGARCH(innovations="skewt"), {**GARCH, "nu": [4, 9], "skew": [0.7, 1.2]}


@pytest.mark.filterwarnings("ignore:level=0.99")
@pytest.mark.parametrize("level", [0.001, 0.01, 0.05, 0.5, 0.99])
def test_next_step_against_quadrature(returns, level):
    model, params = SKEWED
    draws = as_draws(model, returns, [params, {**params, "mu": -1.0}])
    future = model.fix(returns, draws).forecast(1, paths=10)
    risk, shortfall = future.value_at_risk(level)[1], future.expected_shortfall(level)[1]
    assert future.cdf(risk) == pytest.approx(level, rel=1e-8) and shortfall < risk
    assert integrate.quad(future.density, -np.inf, risk)[0] == pytest.approx(level, rel=1e-6)
    below = integrate.quad(lambda y: y * future.density(y), -np.inf, risk)[0]
    assert below / level == pytest.approx(shortfall, rel=1e-6)


def test_crps_matches_the_normal_formula():
    fit = bm.MSGARCH(1, "arch", mean="zero").fix([0.3, -2, 9, -40], {"omega": 4, "alpha": 0})
    ((_, law),), z = (
        mixture.in_sample([(1.0, fit._draws.dynamics, fit._draws.data.inputs)]),
        fit.y.to_numpy() / 2,
    )
    expected = 2 * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
    assert_allclose(law.crps(fit.y.to_numpy()), expected, rtol=1e-5)


@pytest.mark.parametrize("name", EXAMPLES)
def test_in_sample_risk_is_the_forecast_from_the_day_before(name):
    model, params = example(name)
    y = simulated(model, params, 160)
    fit, future = model.fix(y, params), model.fix(y[:151], params).forecast(1, paths=10)
    assert fit.value_at_risk(0.01)[151] == pytest.approx(future.value_at_risk(0.01)[1])
    assert fit.expected_shortfall(0.01)[151] == pytest.approx(future.expected_shortfall(0.01)[1])
    assert fit.pit()[151] == pytest.approx(future.cdf(y[151]))
    assert_allclose(fit.log_density(), terms(fit))


def test_risk_is_dated_by_the_day_that_is_forecast(returns):
    crash = returns.copy()
    crash.iloc[700] = -13.1
    calm, shaken = (MODEL.fix(y, GARCH).value_at_risk() for y in (returns, crash))
    assert_array_equal(calm[:701], shaken[:701])
    assert shaken.iloc[701] < 2 * calm.iloc[701]


def test_in_sample_risk_over_many_draws_and_in_blocks(fit, monkeypatch):
    risk = fit.value_at_risk(0.01, draws=400)
    some = fit.posterior.stack(s=("chain", "draw")).isel(
        s=np.linspace(0, 3999, 400).round().astype(int)
    )
    draws = some.drop_vars(["s", "chain", "draw"]).rename(s="draw")
    assert MODEL.fix(fit.y[:-1], draws).forecast(1).cdf(risk.iloc[-1]) == pytest.approx(
        0.01, rel=1e-8
    )
    monkeypatch.setattr(mixture, "_HELD", 500_000)
    assert_allclose(fit.value_at_risk(0.01, draws=400), risk, rtol=1e-15)


@pytest.mark.parametrize("name", EXAMPLES)
def test_forecast_variance_tends_to_the_unconditional_one(name):
    model, params = example(name)
    future = model.fix(simulated(model, params, 48), params).forecast(
        1200, paths=3000, random_seed=0
    )
    if name == "component":
        lower, upper = model.variance_bounds(params)
        assert lower < future.variance[400:].mean() < upper
        late = (future.returns[:, 400:] ** 2).mean("step")
        assert_mean(late, future.variance[400:].mean())
    else:
        limit = model.moments(params)["variance"]
        assert_allclose(future.variance[-len(limit) :], limit, rtol=1e-6)


def test_explosive_draws_leave_the_fan_finite(returns):
    model = bm.MSGARCH(3, stationarity=None)
    prior = model.sample_prior(returns[:100], 300, random_seed=0)
    with pytest.warns(UserWarning, match="of the draws have no finite variance"):
        future = prior.forecast(2000, paths=300, random_seed=0)
    assert future.nonstationary_share == np.mean(model.spectral_radius(prior.posterior) >= 1) > 0.2
    assert np.isfinite(future.quantiles([0.01, 0.5, 0.99], cumulative=True)).all(axis=None)
    assert not future.variance.isna().any()


@pytest.mark.parametrize("name", EXAMPLES)
def test_extending_changes_nothing_earlier(name):
    model, params = example(name)
    y = simulated(model, params, 200)
    short = model.fix(y[:51], params)
    longer = short.extend(y[51:120]).extend(list(y[120:]))
    assert_array_equal(terms(longer)[:51], terms(short))
    assert longer.y.index.equals(pd.RangeIndex(200)) and not longer.stale
    whole = model.fix(y[:150], params).extend(y[150:])
    assert_allclose(terms(whole), terms(model.fix(y, params)))


def test_a_fit_says_when_it_has_gone_stale(fit, tmp_path):
    later = pd.Series(
        simulated(MODEL, GARCH, 300, seed=9), pd.bdate_range("2020-10-01", periods=300)
    )
    fresh = fit.extend(later[:30])
    assert not fresh.stale and fresh.posterior.equals(fit.posterior)
    with pytest.warns(bm.StaleFitWarning, match="300 new observations"):
        fresh.extend(later[30:] + 1).save(tmp_path / "fit.nc")
    assert bm.load(tmp_path / "fit.nc").stale
    with pytest.raises(ValueError, match="seen all the data"):
        fresh.loo()
    with pytest.raises(ValueError, match="must have dates"):
        fit.extend([0.1])


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.slow
def test_approximate_lfo_matches_exact_refitting(returns):
    fit = bm.MSGARCH(1).fit(returns[:112], draws=500, max_thinning=1, **QUIET)
    options = {"progressbar": False}
    exact = fit.lfo(100, k_threshold=-np.inf, random_seed=0, **options)
    runs = [fit.lfo(100, random_seed=seed, **options) for seed in range(6)]
    assert exact.n_refits == 11 and max(run.n_refits for run in runs) < 3
    totals = np.array([run.elpd for run in runs])
    assert abs(totals.mean() - exact.elpd) < 4.5 * totals.std(ddof=1) * np.sqrt(1 + 1 / 6)
    assert exact.elpd_i.indexes["time"].equals(returns.index[100:112])

    # The first term needs no weights: it is the predictive density of a fit to the days before.
    before = bm.MSGARCH(1).fit(returns[:100], draws=500, max_thinning=1, **QUIET)
    logs = before.extend(returns[100:101]).idata["log_likelihood"]["y"][..., -1]
    assert exact.elpd_i[0].item() == pytest.approx(special.logsumexp(logs) - np.log(2000), abs=0.05)

    other = MODEL.fit(returns[:112], draws=100, **QUIET)
    table = bm.compare(
        {"one": fit, "two": other}, "lfo", min_observations=100, random_seed=0, **options
    )
    assert table.loc["one", "elpd"] == runs[0].elpd


def test_combined_forecasts_are_mixtures(returns):
    fits = {"a": MODEL.fix(returns, {**GARCH, "mu": 1}), "b": SKEWED[0].fix(returns, SKEWED[1])}
    parts = {name: fit.forecast(4, paths=50_000, random_seed=0) for name, fit in fits.items()}
    both = bm.combine(parts, pd.DataFrame({"weight": {"b": 0.75, "a": 0.25}}))
    risk = both.value_at_risk(0.05)[1]
    assert 0.25 * parts["a"].cdf(risk) + 0.75 * parts["b"].cdf(risk) == pytest.approx(0.05)
    spread = 0.25 * 0.75 * 0.95**2
    assert_allclose(both.variance, 0.25 * parts["a"].variance + 0.75 * parts["b"].variance + spread)
    assert_mean(both.returns, both.mean)
    assert both.plot("volatility").collections and "regime_0" not in both.summary()
    with pytest.raises(ValueError, match="sum to 1"):
        bm.combine(parts, {"a": 0.5, "b": 0.6})
    with pytest.raises(ValueError, match="data or horizon"):
        bm.combine({**parts, "b": fits["b"].forecast(3)}, {"a": 0.5, "b": 0.5})


def test_paths_that_run_away_give_no_finite_looking_number():
    params = {"mu": 0, "omega": 1, "alpha": 4, "nu": 3}
    fit = bm.MSGARCH(1, "arch", innovations="t").fix(bm.datasets.sp500()[-300:], params)
    future = fit.forecast(60, random_seed=0)
    with pytest.warns(UserWarning, match="Some paths explode"):
        shortfall = future.expected_shortfall()
    assert np.isinf(shortfall).any() and np.isfinite(shortfall[1])


def test_extend_keeps_the_index_whole(returns):
    zoned = returns.tz_localize("America/New_York")
    longer = MODEL.fix(zoned[:50], GARCH).extend(zoned[50:60].tz_convert("UTC"))
    assert longer.y.index.equals(zoned.index[:60])
    gaps = MODEL.fix(pd.Series(returns.to_numpy()[:12], range(0, 24, 2)).drop(4), GARCH)
    assert list(gaps.extend([0.1, 0.2]).y.index[-3:]) == [22, 23, 24]


STANDARD = bm.MSGARCH(1, "arch", mean="zero"), {"omega": 1, "alpha": 0}


def test_a_confidence_level_draws_a_warning_and_the_upper_tail_is_a_short_position():
    fit = STANDARD[0].fix([0.1, 0.2], STANDARD[1])
    for source in (fit, fit.forecast(1)):
        risks = source.value_at_risk, source.expected_shortfall
        with pytest.warns(UserWarning, match=r'pass level=0.01; add tail="upper"'):
            assert_allclose([risk(0.99).iloc[0] for risk in risks], [2.326, -0.027], atol=5e-4)
        for tail, sign in (("lower", -1), ("upper", 1)):
            found = [risk(0.01, tail=tail).iloc[0] for risk in risks]
            assert_allclose(found, [sign * 2.326, sign * 2.665], atol=5e-4)
        with pytest.raises(ValueError, match="tail must be one of"):
            source.value_at_risk(tail="right")


def test_the_upper_tail_against_quadrature_and_the_paths(returns):
    future = SKEWED[0].fix(returns, SKEWED[1]).forecast(3, paths=100_000, random_seed=0)
    table = future.summary(0.02, "upper")
    risk, shortfall = table.loc[1, ["value_at_risk", "expected_shortfall"]]
    assert future.cdf(risk) == pytest.approx(0.98)
    above = integrate.quad(lambda y: y * future.density(y), risk, np.inf)[0]
    assert above / 0.02 == pytest.approx(shortfall, rel=1e-6)
    sums = np.sort(future.returns.sum("step"))
    assert table.loc[3, "cumulative_expected_shortfall"] == pytest.approx(sums[-2000:].mean())
    assert tuple(table.loc[3, ["level", "tail"]]) == (0.02, "upper")


def test_simulation_errors_are_the_spread_over_seeds(returns):
    fit = SKEWED[0].fix(returns, SKEWED[1] | {"nu": [8, 9]})
    tables = [fit.forecast(5, paths=4000, random_seed=seed).summary().loc[5] for seed in range(100)]
    table = pd.DataFrame(tables)
    for name in table.columns[table.columns.str.endswith("_se")]:
        spread = table[name.removesuffix("_se")].std()  # itself good to 7% or more
        assert np.sqrt(np.mean(table[name] ** 2)) == pytest.approx(spread, rel=0.3), name
    with pytest.warns(UserWarning, match="too few.*raise paths"):
        assert np.isinf(fit.forecast(2, paths=100).summary().loc[2, "value_at_risk_se"])


@pytest.mark.parametrize("horizon", [10, 250])
def test_a_printed_forecast_shows_its_risks_and_their_errors(returns, horizon):
    future = MODEL.fix(returns, GARCH).forecast(horizon, random_seed=0)
    lines, last = repr(future).splitlines(), future.summary().iloc[-1]
    assert "..." not in repr(future) and len(lines) < 35 and lines[-1].count("±") == 4
    name = "cumulative_expected_shortfall"
    assert f"{last[name]:.4g} ± {last[name + '_se']:.2g}" in lines[-1]


@pytest.mark.filterwarnings(
    "ignore::bayes_msgarch.DataWarning", "ignore::bayes_msgarch.ConvergenceWarning"
)
def test_a_pareto_k_that_cannot_be_estimated_counts_as_failure(returns):
    y = returns[:206].copy()
    y.iloc[202] = -230
    before = bm.MSGARCH(1).fit(y[:200], draws=250, **QUIET)
    with pytest.warns(bm.StaleFitWarning):
        stale = before.extend(y[200:])
    assert 203 in stale.lfo(200, random_seed=0, progressbar=False).refits
    with pytest.warns(UserWarning, match="LOO is unreliable"):
        found = criteria.loo(stale.idata["log_likelihood"]["y"], 1.0)
    assert found.warning and found.pareto_k[202] > 0.7
