"""Moves between modes, against densities whose modes have known weights."""

import os
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytensor.tensor as pt
import pytest
from scipy import special, stats
from support import QUIET, assert_same_means, mean_and_error, simulated

import bayes_msgarch as bm
from bayes_msgarch.compiler.density import compile_density
from bayes_msgarch.compiler.recipe import Recipe
from bayes_msgarch.inference import sampling
from bayes_msgarch.inference.labels import symmetries
from bayes_msgarch.inference.mcmc import jumps, nuts
from bayes_msgarch.inference.mcmc.runs import Settings, run_in_threads
from bayes_msgarch.inference.posterior.proposal import DEGREES_OF_FREEDOM, fit_proposal
from bayes_msgarch.inference.posterior.target import Target
from bayes_msgarch.inference.preparation import data_for
from bayes_msgarch.inference.progress import progress

SIZE, WEIGHT, CENTRE, WIDTH = 3, 0.2, 8.0, 0.1


@pytest.fixture(scope="module")
def two_modes():
    """A narrow normal far from the origin, and skewed logs of exponentials around it."""

    def build(x, data):
        narrow = np.log(WEIGHT) - SIZE * np.log(WIDTH * np.sqrt(2 * np.pi))
        narrow -= (((x - CENTRE) / WIDTH) ** 2).sum() / 2
        wide = np.log(1 - WEIGHT) + (x - pt.exp(x)).sum()
        return wide + pt.softplus(narrow - wide), x

    target = object.__new__(Target)
    target.bound = compile_density(Recipe(SIZE, [], build), os.urandom(8).hex()).bind()
    target.transform = SimpleNamespace(size=SIZE)
    return target


def sampled(target, seen, starts, jumping=True, step=None):
    """Run with a mixture fitted to misleading draws."""
    rng, settings = np.random.default_rng(0), Settings(8000, 0 if step else 200, 0.8)
    chains = [nuts.NutsChain(target, np.full(SIZE, x), settings, *rng.spawn(1)) for x in starts]
    for chain in chains:
        chain.use(target, fit_proposal(seen, -seen, np.eye(SIZE)[None], rng), settings, jumping)
        chain.log_step = np.log(step or 0.4)
    return run_in_threads(chains, settings, 1, progress("", False))


def assert_means(draws, expected):
    mean, error = mean_and_error(draws)
    np.testing.assert_array_less(np.abs(mean - expected), 4.5 * error)
    np.testing.assert_array_less(error, 0.05)


def test_jumps_weigh_modes_by_the_density_and_not_by_the_proposal(two_modes):
    rng = np.random.default_rng(1)
    seen = np.r_[rng.normal(CENTRE, 0.15, (300, SIZE)), rng.normal(0, 1, (100, SIZE))]
    points = sampled(two_modes, seen, [0.0, CENTRE]).points
    far = points[..., :1] > CENTRE / 2
    assert_means(far, WEIGHT)
    assert_means(points * ~far, -np.euler_gamma * (1 - WEIGHT))
    assert_means(((points - CENTRE) / WIDTH) ** 2 * far, WEIGHT)


@pytest.mark.parametrize("step", [None, 2.0], ids=["tuned", "so long that most are split"])
def test_nuts_alone_keeps_the_density_while_its_metric_changes(two_modes, step):
    rng = np.random.default_rng(1)
    seen = np.r_[rng.normal(0.3, 0.5, (40, SIZE)), rng.normal(-1.5, 1.5, (40, SIZE))]
    points, statistics = sampled(two_modes, seen, [0.0, -1.0, 0.5], jumping=False, step=step)
    assert not statistics["diverging"].any()
    assert not step or (statistics["n_steps"] > 2 ** (statistics["tree_depth"] + 1)).mean() > 0.5
    assert_means(points, -np.euler_gamma)
    assert_means(np.exp(points), 1)
    assert_means(points < -2, -np.expm1(-np.exp(-2)))


def test_the_proposal_draws_from_its_own_density_in_every_copy():
    rng, swap = np.random.default_rng(0), np.array([np.eye(2), np.eye(2)[::-1]])
    seen = rng.normal([0, 5], [1, 0.2], (400, 2))
    seen = np.r_[seen, seen[:50] @ swap[1]]
    proposal = fit_proposal(seen, -seen, swap, rng).copied(swap)
    parts = zip(proposal.means, proposal.factors, strict=True)
    laws = [stats.multivariate_t(mean, f @ f.T, DEGREES_OF_FREEDOM) for mean, f in parts]
    x = proposal.draw(20_000, rng)
    theirs = np.array([law.logpdf(x) for law in laws]).T + proposal.log_weights
    assert np.ptp(proposal.log_parts(x) - theirs) < 1e-8
    shares = special.softmax(theirs, axis=1)[None]
    assert_means(shares, special.softmax(proposal.log_weights))
    assert_means((x[None, :, 0] > x[None, :, 1]), 0.5)


@pytest.mark.parametrize(
    "model, count",
    [
        (bm.MSGARCH(), 2),
        (bm.MSGARCH(3), 6),
        (bm.MSNMGARCH(), 4),
        (bm.MSCGARCH(mean="zero"), 2),
        (bm.MSGARCH(1), 1),
    ],
    ids=lambda value: value._spec.call if isinstance(value, bm.Model) else "",
)
def test_every_renumbering_of_like_regimes_is_found(returns, model, count):
    target = Target(model._spec, data_for(model._spec, returns[:100]))
    maps = symmetries(target, np.random.default_rng(0).normal(size=target.transform.size))
    assert len(maps) == count
    np.testing.assert_allclose(np.abs(np.linalg.det(maps)), 1)


def test_jumps_and_plain_nuts_target_the_same_posterior(fit, returns, monkeypatch):
    assert fit.converged and fit.idata["sample_stats"]["jump_acceptance"].mean() > 0.1
    monkeypatch.setattr(nuts, "JUMPS", 0)
    plain = bm.MSGARCH().fit(returns, progressbar=False, random_seed=2)
    assert not plain.idata["sample_stats"]["jump_acceptance"].any()
    for name, value in fit.posterior.items():
        assert_same_means(value, plain.posterior[name])


@pytest.mark.filterwarnings("ignore::bayes_msgarch.ConvergenceWarning")
def test_a_regime_that_the_data_do_not_need_is_named(fit):
    y = simulated(bm.MSGARCH(1), {"mu": 0, "omega": 0.1, "alpha": 0.1, "beta": 0.8}, 800)
    spare = bm.MSGARCH().fit(y, draws=250, max_thinning=1, **QUIET)
    assert "do not support so many regimes" in repr(spare)
    assert "do not support" not in repr(fit)
    smaller, larger = (bm.MSGARCH(regimes).estimate(fit.y).aic for regimes in (1, 2))
    assert fit._draws.provenance.regime_gain == pytest.approx((smaller - larger) / 2, abs=0.1)


def test_a_regime_that_is_worth_hundreds_of_units_is_not_called_spare():
    fit = bm.MSGARCH(variance="constant").fit(bm.datasets.sp500(), draws=200, **QUIET)
    assert fit._draws.provenance.regime_gain > 100 and "do not support" not in repr(fit)


def test_a_lone_chain_that_cannot_jump_has_not_converged(returns, monkeypatch):
    found = sampling.find_modes
    monkeypatch.setattr(sampling, "find_modes", lambda *given: found(*given)[:1] * 2)
    monkeypatch.setattr(jumps.Jumps, "onwards", lambda _, here: (here, 0.0))
    with pytest.warns(bm.ConvergenceWarning, match="more modes than there are chains"):
        assert not bm.MSGARCH(1).fit(returns[:300], chains=1, max_thinning=1, **QUIET).converged


@pytest.mark.parametrize("r_hat, lengths", [(1.012, [250, 250]), (1.2, [250, 1000])])
def test_a_short_run_goes_on_and_an_unsettled_one_restarts(returns, monkeypatch, r_hat, lengths):
    runs, sample, judge = [], sampling.JumpingChains.sample, sampling.Diagnosis.of

    def recorded(*given):
        runs.append(sample(*given))
        return runs[-1]

    def judged(*given):
        found = judge(*given)
        table = found.table.assign(r_hat=r_hat if len(runs) == 1 else 1, ess_bulk=500, ess_tail=500)
        return replace(found, table=table)

    monkeypatch.setattr(sampling.JumpingChains, "sample", recorded)
    monkeypatch.setattr(sampling.Diagnosis, "of", judged)
    fit = bm.MSGARCH(1).fit(returns[:300], draws=250, **QUIET)
    assert [run.points.shape[1] for run in runs] == lengths and fit._draws.shape == (4, 250)
    shares = [np.isin(fit._draws.statistics["lp"], run.statistics["lp"]).mean() for run in runs]
    assert shares == pytest.approx([0.5, 0.5] if r_hat < 1.05 else [0, 1], abs=0.01)


@pytest.mark.study
@pytest.mark.filterwarnings("ignore::bayes_msgarch.ConvergenceWarning")
def test_stopping_when_the_checks_pass_does_not_bias_the_draws(returns):
    y, model = returns[:600], bm.MSGARCH()
    fits = [model.fit(y, draws=200, progressbar=False, random_seed=seed) for seed in range(60)]
    assert len({fit._draws.provenance.thin for fit in fits}) > 1
    long = model.fit(y, draws=15_000, **QUIET).posterior
    for name in ("omega", "beta", "transition"):
        logs = [np.log(p[name]).sum(p[name].dims[2:]) for p in (long, *(f.posterior for f in fits))]
        for power in (1, 2):
            means = [(own**power).mean() for own in logs[1:]]
            mean, error = mean_and_error(logs[0] ** power)
            assert abs(np.mean(means) - mean) < 4 * np.hypot(error, stats.sem(means))


@pytest.mark.study
def test_seeds_agree_on_the_weights_of_the_sp500s_modes():
    model, weights = bm.MSGARCH(variance="gjr", innovations="t", shared=("nu",)), []
    for seed in range(5):
        fit = model.fit(bm.datasets.sp500(), random_seed=seed, progressbar=False)
        assert fit.converged
        stay = fit.posterior["transition"].to_numpy().diagonal(axis1=2, axis2=3)
        weights.append((stay.min(axis=-1) > 0.97).mean())
    assert np.ptp(weights) < 0.1


def test_one_huge_gradient_leaves_the_metric_finite():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(60, 8))
    gradients = -points
    gradients[0] *= 1e14
    assert np.isfinite(fit_proposal(points, gradients, np.eye(8)[None], rng).metrics).all()
