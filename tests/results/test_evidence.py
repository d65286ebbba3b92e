"""The marginal likelihood, against plain Monte Carlo and closed forms."""

import numpy as np
import pytest
from scipy import integrate, stats
from support import GARCH, QUIET

import bayes_msgarch as bm
from bayes_msgarch.components.block import Units
from bayes_msgarch.filters.averages import passes
from bayes_msgarch.inference.bridge import bridge
from bayes_msgarch.inference.prior import draw_prior
from bayes_msgarch.spec.dynamics import Dynamics

SHORT = np.array([0.3, -0.2, 0.1, 0.4, -2.9, 3.4, -2.2, 0.6, -0.1, 0.2, -0.5, 0.1])
UNLIKE = {"omega": [bm.Prior("Exponential", lam=5), bm.Prior("Exponential", lam=0.5)]}
slow = pytest.mark.slow


def gap_from_plain_monte_carlo(model, draws):
    """The distance from the likelihood's mean over the cut prior, and its error."""
    fit = model.fit(SHORT, **QUIET)
    spec, data, rng = fit._draws.spec, fit._draws.data, np.random.default_rng(0)
    prior = draw_prior(spec, len(data.seasons.labels), Units.of(data), draws, rng)
    totals = [one.log_likelihood.sum() for one in passes(Dynamics(spec, prior), data.inputs)]
    found = fit.log_evidence(random_seed=0)
    ratios = np.exp(np.array(totals) - found.value)
    error = np.hypot(found.se, ratios.std() / ratios.mean() / draws**0.5)
    return abs(np.log(ratios.mean())), error


@pytest.mark.filterwarnings("ignore::bayes_msgarch.DataWarning")
@pytest.mark.parametrize(
    "model",
    [
        bm.MSGARCH(2),
        pytest.param(bm.MSGARCH(2, priors=UNLIKE, min_duration=4), marks=slow),
        pytest.param(bm.MSGARCH(3), marks=slow),
        pytest.param(bm.MSPGARCH(), marks=slow),
        pytest.param(bm.MSNMGARCH(), marks=slow),
        pytest.param(bm.MPARARCH(period=2), marks=slow),
    ],
    ids=lambda model: model._spec.call,
)
def test_it_is_the_likelihoods_mean_over_the_cut_prior(model):
    gap, error = gap_from_plain_monte_carlo(model, 30_000)
    assert gap < 4 * error < np.log(2)  # so that a forgotten numbering would show


@pytest.mark.study
@pytest.mark.filterwarnings("ignore::bayes_msgarch.DataWarning")
@pytest.mark.parametrize(
    "model", [bm.MSGARCH(1), bm.MSGARCH(2), bm.MSGARCH(2, "gjr", innovations="t")]
)
def test_it_is_within_a_tenth_of_a_long_plain_run(model):
    gap, error = gap_from_plain_monte_carlo(model, 300_000)
    assert gap < 4 * error < 0.1


def test_a_constant_variance_matches_quadrature(returns):
    y, prior = returns.to_numpy()[:200], bm.Prior("Gamma", alpha=2, beta=1)
    fit = bm.MSGARCH(1, "constant", mean="zero", priors={"omega": prior}).fit(y, **QUIET)
    grid = np.linspace(0.01, 12, 4000)
    logs = stats.norm.logpdf(y[:, None], 0, grid**0.5).sum(axis=0) + stats.gamma.logpdf(grid, 2)
    exact = np.log(integrate.simpson(np.exp(logs - logs.max()), x=grid)) + logs.max()
    found = fit.log_evidence(random_seed=0)
    assert abs(found.value - exact) < 4 * found.se < 0.05


def test_the_stated_error_is_the_spread_over_seeds():
    def once(rng):
        p, q = stats.norm(0, 1), stats.norm(1.5, 0.7)
        own, proposed = p.rvs((2, 200), rng), q.rvs(1000, rng)
        return bridge(*(3 + p.logpdf(x) - q.logpdf(x) for x in (own, proposed)))

    values, errors = np.transpose([once(np.random.default_rng(seed)) for seed in range(200)])
    assert abs(values.mean() - 3) < 4 * values.std() / 200**0.5
    assert errors.mean() == pytest.approx(values.std(), rel=0.2)


@pytest.mark.slow
def test_comparing_by_evidence(fit, returns, tmp_path):
    fit.save(tmp_path / "fit.nc")
    fits = {"one": bm.MSGARCH(1).fit(returns, **QUIET), "two": bm.load(tmp_path / "fit.nc")}
    table = bm.compare(fits, "evidence", random_seed=0)
    assert list(table.index) == ["two", "one"] and table["probability"].sum() == pytest.approx(1)
    assert table.loc["two", "log_evidence"] == pytest.approx(fit.log_evidence(1).value, abs=0.15)
    ratio = table.loc["one", "probability"] / table.loc["two", "probability"]
    assert table.loc["one", "bayes_factor"] == pytest.approx(ratio)
    assert np.log(ratio) == pytest.approx(-table["log_evidence"].diff().abs().max())


def test_what_cannot_be_trusted_is_named(fit, returns):
    with pytest.raises(ValueError, match="needs posterior draws"):
        bm.MSGARCH().fix(returns, GARCH).log_evidence()
    with pytest.raises(ValueError, match="have seen all the data"):
        fit.extend(0.1).log_evidence()
    with pytest.raises(ValueError, match="collapsed"):
        bm.MSPGARCH(depth=2).sample_prior(returns[:20], draws=2, random_seed=0).log_evidence()
    with pytest.warns(bm.ConvergenceWarning):
        brief = bm.MSGARCH().fit(returns, draws=100, chains=1, **QUIET)
    with pytest.warns(bm.ConvergenceWarning, match="log evidence may be wrong"):
        brief.log_evidence(random_seed=0)


def test_dic_is_near_twice_the_loo_loss(fit):
    totals = fit.idata["log_likelihood"]["y"].sum("time").to_numpy()
    assert fit.dic() == pytest.approx(-2 * totals.mean() + 2 * totals.var(ddof=1))
    assert fit.dic() == pytest.approx(-2 * fit.loo().elpd, abs=5)


@pytest.mark.study
def test_it_agrees_with_sequential_monte_carlo():
    """PyMC's SMC starts from the prior and tempers the likelihood, in a model written by hand."""
    import pymc as pm
    import pytensor.tensor as pt

    y, box = bm.datasets.sp500()[-500:], {"lower": 0, "upper": 1}
    priors = dict.fromkeys(("omega", "alpha", "beta"), bm.Prior("Uniform", **box))
    model = bm.MSGARCH(priors=priors, mean="zero", stationarity=None)
    with pm.Model():
        params = {name: pm.Uniform(name, **box, shape=2) for name in priors}
        stay = pm.Beta("stay", 10, 1, shape=2)
        params["transition"] = pt.stack([[stay[0], 1 - stay[0]], [1 - stay[1], stay[1]]])
        model.observe("y", y, params)
        smc = pm.sample_smc(4000, chains=4, cores=1, random_seed=1, progressbar=False)
    runs = smc["sample_stats"]["log_marginal_likelihood"].to_numpy().astype(float)
    theirs = np.array([run[np.isfinite(run)][-1] for run in runs])
    found = model.fit(y, **QUIET).log_evidence(random_seed=0)
    assert abs(found.value - theirs.mean()) < 4 * np.hypot(found.se, theirs.std(ddof=1) / 2)
