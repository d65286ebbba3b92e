"""Priors entry by entry, laws that lack a parameter, forbidden moves and the first regime's law."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from support import GARCH, QUIET, assert_mean, assert_same_means, mean_and_error, terms

import bayes_msgarch as bm

BREAK = bm.MSGARCH(
    2, "constant", mean="zero", initial=[1, 0],
    priors={"transition": bm.Prior("Dirichlet", a=[[50, 1], [0, 1]])},
)  # fmt: skip


def test_priors_and_fixed_values_entry_by_entry(returns, tmp_path):
    narrow = bm.Prior("Uniform", lower=0.01, upper=0.02)
    model = bm.MSGARCH(3, priors={"beta": [0.0, None, 0.5], "alpha": [None, narrow, None]})
    prior = model.sample_prior(returns[:50], 300, random_seed=0)
    beta, alpha = (prior.posterior[name].to_numpy()[0] for name in ("beta", "alpha"))
    assert (beta[:, [0, 2]] == [0, 0.5]).all() and beta[:, 1].std() > 0.1
    assert stats.kstest(alpha[:, 1], stats.uniform(0.01, 0.01).cdf).pvalue > 1e-3
    assert "beta[0 and 2] = [0, 0.5]" in str(model) and "alpha[1] ~ Uniform" in str(model)
    prior.save(tmp_path / "fit.nc")
    assert bm.load(tmp_path / "fit.nc").model == model
    (tmp_path / "model.toml").write_text('model = "MSGARCH"\n[priors]\nbeta = [0, "default"]')
    assert bm.load_model(tmp_path / "model.toml") == bm.MSGARCH(priors={"beta": [0, None]})
    with pytest.raises(ValueError, match=r"The model fixes beta\[0 and 2\]"):
        model.fix(returns, prior.params | {"beta": [0.1, 0.8, 0.5]})


def test_an_entry_that_a_law_lacks_is_ignored_and_left_out(returns):
    model = bm.MSGARCH(2, ("garch", "gjr"), innovations=("t", "normal"))
    fits = [model.fix(returns, GARCH | {"gamma": [g, 0.1], "nu": [6, g]}) for g in (-9, np.nan)]
    assert_array_equal(*map(terms, fits))
    rows = set(fits[0].summary().index)
    assert {"gamma[1]", "nu[0]"} <= rows and not {"gamma[0]", "nu[1]"} & rows
    shared = bm.MSGARCH(3, innovations=("normal", "t", "t"), shared="nu")
    assert shared.sample_prior(returns[:50], 5, random_seed=0).summary().loc["nu", "lower"] > 2


def test_regimes_with_different_laws_keep_their_numbers(returns):
    for options in ({"innovations": ("normal", "t")}, {"initial": [0.9, 0.1]}):
        omega = bm.MSGARCH(**options).sample_prior(returns[:50], 400, 0).posterior["omega"][0]
        assert_mean(omega[:, 0] < omega[:, 1], 0.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"beta": [0.0, None, None]}}, r"shape \(3,\), which does not broadcast"),
        ({"priors": {"beta": [-1, None]}}, "outside its range"),
        ({"priors": {"transition": [[0.9, None], None]}}, "Each row of transition"),
        ({"priors": {"transition": bm.Prior("Dirichlet", a=[[1, 0], [0, 1]])}}, "pass initial="),
        ({"priors": {"transition": bm.Prior("Dirichlet", a=[[1, 1], [0, 0]])}}, "in each row"),
        ({"initial": [0.5, 0.6]}, "initial must be probabilities"),
        ({"initial": [1]}, "initial needs 2 probabilities"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        bm.MSGARCH(**options)


def change_point_terms(y, omega, stay):
    """log p(y, the first day of regime 1), for each day after the first, and for never."""
    before, after = (stats.norm.logpdf(y, 0, np.sqrt(h)[..., None]).cumsum(-1) for h in omega)
    days, stay = np.arange(len(y)), np.asarray(stay)[..., None]
    return (
        before + after[..., -1:] - after + days * np.log(stay) + np.log1p(-stay) * (days < days[-1])
    )


def test_a_change_point_model_is_the_sum_over_its_dates():
    y, params = np.array([0.1, -0.4, 0.3, 2.5, -3, 1]), {"omega": [0.3, 4]}
    fit = BREAK.fix(y, params | {"transition": [[0.8, 0.2], [0, 1]]})
    joint = change_point_terms(y, np.array(params["omega"]), 0.8)
    assert terms(fit).sum() == pytest.approx(special.logsumexp(joint))
    assert_allclose(fit.regime_probabilities()[1], np.r_[0, special.softmax(joint).cumsum()[:-1]])
    assert list(fit.viterbi()) == [0, 0, 0, 1, 1, 1]
    assert BREAK.moments(fit.params)["variance"] == pytest.approx(4)
    assert "transition[from 1, to 0]" not in fit.summary().index
    regimes = BREAK.simulate(fit.posterior.squeeze(drop=True).expand_dims(draw=4000), 5, 0)[
        "regime"
    ]
    assert_mean(regimes, 1 - 0.8 ** np.arange(5))
    with pytest.raises(ValueError, match="zero where its prior forbids"):
        BREAK.fix(y, params | {"transition": GARCH["transition"]})


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.slow
def test_both_samplers_find_a_change_points_posterior():
    y = np.random.default_rng(0).normal(size=60) * np.repeat([0.5, 2], 30)
    nuts, gibbs = (BREAK.fit(y, sampler=one, max_thinning=1, **QUIET) for one in ("nuts", "gibbs"))
    assert nuts.converged and (nuts.posterior["transition"][..., 1, :] == [0, 1]).all()
    omega = np.exp(np.linspace(np.log([0.05, 1]), np.log([1.5, 20]), 40)).T
    stay = stats.beta(50, 1).ppf((np.arange(60) + 0.5) / 60)
    grid = np.meshgrid(*omega, stay, indexing="ij")
    heights = special.logsumexp(change_point_terms(y, grid[:2], grid[2]), axis=-1)
    heights += sum(stats.norm.logpdf(np.log(h / y.var()), -1, 2) for h in grid[:2])
    expected = [(special.softmax(heights) * value).sum() for value in grid]
    for fit in (nuts, gibbs):
        draws = np.dstack([fit.posterior["omega"], fit.posterior["transition"][..., 0, 0]])
        mean, error = mean_and_error(draws)
        np.testing.assert_array_less(np.abs(mean - expected), 4.5 * error)
    assert_same_means(nuts.posterior["omega"], gibbs.posterior["omega"])


def test_a_regime_that_can_never_occur_draws_a_warning(returns):
    with pytest.warns(bm.DataWarning, match="Regime 0 can never occur.*initial="):
        bm.MSGARCH(priors=dict(BREAK.priors)).to_pymc(returns)
