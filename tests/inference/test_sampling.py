"""Sampled posteriors against importance sampling, written out here apart from the package."""

import numpy as np
import pytest
from scipy import stats
from support import QUIET, assert_same_means, download

import bayes_msgarch as bm

pytestmark = pytest.mark.filterwarnings("ignore::bayes_msgarch.DataWarning")

Y = np.array([0.3, -0.8, 0.1, 1.9, -2.4, 1.1, -0.2, 0.05, 0.4, -3.0, 1.6, -0.7])
PROPOSALS = 600_000


def uniform(lower, upper):
    return bm.Prior("Uniform", lower=lower, upper=upper)


def haas_radius(alpha, beta, transition):
    """Of the matrix with blocks P[j, k] (diag(beta) + alpha e_j'), in Haas et al. (2004)."""
    own = beta[:, None, :, None] * np.eye(2) + alpha[:, None, :, None] * np.eye(2)[:, None, :]
    blocks = np.einsum("njk,njab->nkajb", transition, own).reshape(-1, 4, 4)
    return np.abs(np.linalg.eigvals(blocks)).max(axis=1)


def weigh(mu, omega, alpha, beta, transition):
    """Return the weights of prior proposals, and each parameter's pair of values in order."""
    leave = transition[:, [1, 0], [0, 1]]
    predicted, h = leave / leave.sum(axis=1, keepdims=True), Y.var()
    square, weight = Y.var(), (haas_radius(alpha, beta, transition) < 1).astype(float)
    for y in Y:
        h = omega + alpha * square + beta * h
        square = (y - mu[:, None]) ** 2
        joint = predicted * np.exp(-square / (2 * h)) / np.sqrt(h)
        weight *= joint.sum(axis=1)
        predicted = np.einsum("nj,njk->nk", joint / joint.sum(axis=1, keepdims=True), transition)
    named = {"omega": omega, "alpha": alpha, "beta": beta, "stay": transition[:, [0, 1], [0, 1]]}
    return weight, {name: np.sort(value) for name, value in named.items()}


def assert_matches(fit, weight, proposals):
    weight = np.nan_to_num(weight) / np.nansum(weight)
    assert 1 / (weight @ weight) > 10_000
    posterior = {name: value.to_numpy() for name, value in fit.posterior.items()}
    posterior["stay"] = posterior["transition"][..., [0, 1], [0, 1]]
    for name, values in proposals.items():
        mean = weight @ values
        deviation = np.sqrt(weight @ (values - mean) ** 2)
        gap = np.abs(np.sort(posterior[name].reshape(-1, 2)).mean(axis=0) - mean)
        np.testing.assert_array_less(gap, 0.1 * deviation, err_msg=name)
    assert fit.converged
    assert (fit.model.spectral_radius(fit.posterior) < 1).all()


UNIFORM = {
    "omega": uniform(0.05, 3),
    "alpha": uniform(0.01, 0.8),
    "beta": uniform(0, 1),
    "transition": bm.Prior("Dirichlet", a=[1, 1]),
}


def uniform_proposals(count):
    rng, size = np.random.default_rng(0), (count, 2)
    draws = rng.uniform(0.05, 3, size), rng.uniform(0.01, 0.8, size), rng.uniform(0, 1, size)
    return *draws, rng.dirichlet([1, 1], size)


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["nuts", "gibbs"])
@pytest.mark.parametrize("depth", [None, 1])
def test_path_dependent_posterior_matches_importance_sampling(sampler, depth):
    # Proposing the regimes too makes each weight the exact likelihood of one path.
    omega, alpha, beta, transition = uniform_proposals(4 * PROPOSALS)
    radius = np.abs(np.linalg.eigvals(transition * (alpha + beta)[:, None, :])).max(axis=1)
    rng, rows = np.random.default_rng(1), np.arange(len(omega))
    weight, h, square = (radius < 1).astype(float), Y.var(), Y.var()
    second = transition[:, 0, 1] / (transition[:, 0, 1] + transition[:, 1, 0])
    for y in Y:
        k = (rng.random(len(rows)) < second).astype(int)
        h = omega[rows, k] + alpha[rows, k] * square + beta[rows, k] * h
        weight, square, second = (
            weight * np.exp(-y * y / (2 * h)) / np.sqrt(h),
            y * y,
            transition[rows, k, 1],
        )
    fit = bm.MSPGARCH(depth=depth, mean="zero", priors=UNIFORM).fit(
        Y, sampler=sampler, draws=3000, **QUIET
    )
    named = {"omega": omega, "alpha": alpha, "beta": beta, "stay": transition[:, [0, 1], [0, 1]]}
    assert_matches(fit, weight, {name: np.sort(value) for name, value in named.items()})


@pytest.mark.parametrize("sampler", ["nuts", pytest.param("gibbs", marks=pytest.mark.slow)])
def test_uniform_priors_match_importance_sampling(sampler):
    fit = bm.MSGARCH(mean="zero", priors=UNIFORM).fit(Y, sampler=sampler, draws=3000, **QUIET)
    assert_matches(fit, *weigh(np.zeros(PROPOSALS), *uniform_proposals(PROPOSALS)))
    own = fit.posterior["alpha"] + fit.posterior["beta"]
    assert (own.max("regime") > 1).mean() > 0.05  # one regime may be explosive


def test_default_priors_match_importance_sampling():
    fit = bm.MSGARCH().fit(Y, draws=4000, **QUIET)
    rng, size = np.random.default_rng(0), (PROPOSALS, 2)
    stay = rng.beta(10, 1, size)
    transition = np.where(np.eye(2), stay[..., None], 1 - stay[..., None])
    with np.errstate(invalid="ignore"):
        weight, proposals = weigh(
            rng.normal(Y.mean(), Y.std(), PROPOSALS),
            Y.var() * rng.lognormal(-3, 2, size),
            rng.exponential(0.2, size),
            stats.truncnorm.rvs(-1.6, 0.4, 0.8, 0.5, size=size, random_state=rng),
            transition,
        )
    del proposals["omega"]  # its mean rests on a tail that neither method sees well
    assert_matches(fit, weight, proposals)


def test_prior_draws_match_rejection_sampling():
    priors = {"alpha": uniform(0, 1), "beta": uniform(0, 1)}
    drawn = bm.MSGARCH(priors=priors).sample_prior(Y, 4000, random_seed=0).posterior
    rng, size = np.random.default_rng(1), (40_000, 2)
    alpha, beta, stay = rng.random(size), rng.random(size), rng.beta(10, 1, size)
    kept = haas_radius(alpha, beta, np.where(np.eye(2), stay[..., None], 1 - stay[..., None])) < 1
    for name, values in (("alpha", alpha), ("beta", beta)):
        assert stats.ks_2samp(drawn[name].sum("regime")[0], values[kept].sum(axis=1)).pvalue > 1e-3


def test_units_do_not_matter(fit, returns):
    small = bm.MSGARCH().fit(returns / 100, progressbar=False, random_seed=2)
    for name, factor in {"mu": 100, "omega": 1e4, "alpha": 1, "beta": 1, "transition": 1}.items():
        assert_same_means(fit.posterior[name], factor * small.posterior[name])


@pytest.mark.slow
def test_gibbs_converges_on_the_swiss_index():
    y, model = bm.read_returns(download("smi.csv")), bm.MSGARCH()
    gibbs, nuts = (model.fit(y, sampler=sampler, **QUIET) for sampler in ("gibbs", "nuts"))
    assert gibbs.converged and gibbs._draws.provenance.thin <= 2
    for name, value in nuts.posterior.items():
        assert_same_means(gibbs.posterior[name], value)


def test_gjr_with_a_shared_shape_converges_on_the_swiss_index():
    y = bm.read_returns(download("smi.csv"))
    model = bm.MSGARCH(variance="gjr", innovations="t", shared=("nu",))
    percent, decimal = model.fit(y, **QUIET), model.fit(y / 100, progressbar=False, random_seed=2)
    assert percent.converged and decimal.converged
    for name, value in decimal.posterior.items():
        assert_same_means(percent.posterior[name], {"mu": 100, "omega": 1e4}.get(name, 1) * value)
