"""Maximum likelihood, EM and GMM."""

import numpy as np
import pytest
from arch import arch_model
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.sandwich_covariance import S_hac_simple
from statsmodels.tools.numdiff import approx_fprime, approx_hess
from support import GARCH, assert_mean, download, example, simulated, terms

import bayes_msgarch as bm
from bayes_msgarch.filters import filter_of
from bayes_msgarch.inference.point import gmm
from bayes_msgarch.inference.point.em import _expectations
from bayes_msgarch.process.theory.linear import LinearProcess

PLAIN = bm.MSGARCH(1)


def test_one_regime_agrees_with_arch():
    y = bm.datasets.sp500()
    ours, theirs = PLAIN.estimate(y), arch_model(y)
    backcast = y[:100].var(ddof=0)
    for kind, errors in (
        ("classic", ours.standard_errors),
        ("robust", ours.robust_standard_errors),
    ):
        result = theirs.fit(disp="off", cov_type=kind, backcast=backcast, tol=1e-12)
        names = ("mu", "omega", "alpha", "beta")
        assert_allclose([ours.params[name].item() for name in names], result.params, rtol=1e-3)
        assert_allclose([errors[name].item() for name in names], result.std_err, rtol=1e-2)
    assert_allclose([ours.aic, ours.bic], [result.aic, result.bic], atol=1e-3)


def test_errors_match_numerical_derivatives_in_the_parameters_themselves(returns, tmp_path):
    model = bm.MSGARCH()
    found = model.estimate(returns)

    def pointwise(x):
        transition = [[1 - x[7], x[7]], [x[8], 1 - x[8]]]
        params = dict(zip(GARCH, [x[0], x[1:3], x[3:5], x[5:7], transition], strict=True))
        return terms(model.fix(returns, params))

    def flat(values):
        return np.r_[
            *(values[name] for name in list(GARCH)[:4]), values["transition"][[0, 1], [1, 0]]
        ]

    x = flat(found.params)
    covariance = np.linalg.inv(-approx_hess(x, lambda x: pointwise(x).sum(), 1e-4 * x))
    scores = approx_fprime(x, pointwise, centered=True) @ covariance
    assert found.converged and found.params["omega"][0] < found.params["omega"][1]
    assert_allclose(flat(found.standard_errors), np.sqrt(np.diag(covariance)), rtol=2e-3)
    assert_allclose(flat(found.robust_standard_errors), np.linalg.norm(scores, axis=0), rtol=2e-3)

    found.save(tmp_path / "fit.nc")
    again = bm.load(tmp_path / "fit.nc")
    assert again.summary().equals(found.summary()) and repr(again) == repr(found)


def test_a_parameter_on_its_bound_is_marked():
    y = np.tile([2.0, -0.3, -2.0, 0.3], 100) + np.random.default_rng(0).normal(0, 0.1, 400)
    found = PLAIN.estimate(y)  # large values follow small ones, so alpha would be negative
    assert found.on_bound["alpha"].all() and np.isnan(found.standard_errors["alpha"]).all()
    assert found.summary().loc["alpha[0]", "on_bound"] and not found.on_bound["mu"]
    assert found.standard_errors["mu"] == pytest.approx(y.std() / 20, rel=0.02)


def test_a_binding_constraint_leaves_the_estimate_stationary():
    y = np.random.default_rng(0).normal(size=800) * np.exp(np.linspace(0, 3, 800))
    found = PLAIN.estimate(y)
    assert 1 - 1e-6 < PLAIN.spectral_radius(found.params) < 1
    assert found.summary().loc["persistence", "on_bound"]


@pytest.mark.parametrize("divisor", [1, 500, 10_000])
def test_a_wide_prior_changes_no_estimate_and_no_error(returns, divisor):
    wide = bm.MSGARCH(1, priors={"mu": bm.Prior("Uniform", lower=-100, upper=100)})
    found, usual = (model.estimate(returns / divisor) for model in (wide, PLAIN))
    assert_allclose(found.log_likelihood, usual.log_likelihood, 0, 1e-6)
    assert not found.on_bound["mu"]
    assert_allclose(
        found.summary()[["sd", "robust_sd"]], usual.summary()[["sd", "robust_sd"]], 1e-3
    )


@pytest.mark.parametrize("innovations", ["t", "skewt"])
@pytest.mark.parametrize("nu", [1e8, 1e15, 1e30])
def test_a_huge_student_shape_is_the_normal_law(innovations, nu):
    y, params = np.random.default_rng(0).normal(size=200), {"mu": 0, "omega": 1, "alpha": 0}
    params |= {"nu": nu, "skew": 1} if innovations == "skewt" else {"nu": nu}
    fit = bm.MSGARCH(1, "arch", innovations=innovations).fix(y, params)
    assert_allclose(terms(fit), stats.norm.logpdf(y), atol=1e-4)


def test_student_ml_on_thin_tails_ends_at_the_normal_optimum():
    y = np.random.default_rng(0).uniform(-1, 1, 500)
    found = bm.MSGARCH(1, innovations="t").estimate(y)
    assert found.converged and found.on_bound["nu"]
    assert_allclose(found.log_likelihood, PLAIN.estimate(y).log_likelihood, atol=1e-2, rtol=0)


def test_ml_reaches_the_optimum_of_r_msgarch_on_the_swiss_index():
    y, model = (
        bm.read_returns(download("smi.csv")),
        bm.MSGARCH(2, "gjr", innovations="t", shared=("nu",), mean="zero"),
    )
    theirs = {
        "omega": [0.20713, 0.09218], "alpha": [0.0005, 0.00516], "gamma": [0.21371, 0.15162],
        "beta": [0.52637, 0.87155], "nu": 9.2469,
        "transition": [[0.9977, 0.0023], [0.0027, 0.9973]],
    }  # fmt: skip
    assert model.estimate(y).log_likelihood >= terms(model.fix(y, theirs)).sum()


@pytest.mark.parametrize("name", ["mixture", "periodic", "double"])
def test_the_e_step_gives_the_likelihoods_own_gradient(name):
    # Fisher's identity: the expected counts are the derivatives in the log probabilities.
    model, params = example(name)
    fit = model.fix(simulated(model, params, 50), params)
    one, hidden = next(fit._draws.passes()), filter_of(model._spec)
    given = (
        hidden.tables(one.dynamics, one.inputs).log_density,
        *hidden.chain(one.dynamics, one.inputs),
    )
    kernel, arguments = hidden.kernel, [np.array(array) for array in given]
    table, moves, first = kernel.adjoint(np.ones(50), *arguments, *kernel.run(*arguments))
    expected = np.r_[first * arguments[2], (moves * arguments[1]).ravel(), table.ravel()]
    assert_allclose(_expectations(one), expected, atol=1e-10)


def assert_em_reaches_ml(model, y, **options):
    em, ml = model.estimate(y, "em", **options), model.estimate(y, **options)
    assert len(em.trace) > 5 and np.diff(em.trace).min() > -1e-8
    assert em.trace[-1] == pytest.approx(em.log_likelihood)
    assert em.log_likelihood == pytest.approx(ml.log_likelihood, abs=1)


@pytest.mark.slow
def test_em_never_lowers_the_likelihood(returns):
    assert_em_reaches_ml(bm.MSGARCH(), returns, starts=2)
    with pytest.raises(ValueError, match="EM cannot serve"):
        bm.MSPGARCH().estimate(returns, "em")


@pytest.mark.slow
@pytest.mark.parametrize("family", [bm.MSNMGARCH, bm.MPARARCH])
def test_em_on_the_swiss_index(family):
    assert_em_reaches_ml(family(), bm.read_returns(download("smi.csv")))


@pytest.mark.slow
def test_gmm_conditions_hold_at_the_truth():
    model, params = example("path")
    params |= {"alpha": params["alpha"] / 3}
    y = simulated(model, params, 400_008)
    fit = model.fix(y, params)
    found = gmm.contributions(y, fit._draws.data.inputs.season, 2)
    assert found.shape == (200_000, 38)
    assert_mean(
        found.reshape(200, 1000, 38).mean(axis=1),
        gmm.implied(LinearProcess.of(fit._draws.dynamics))[0],
    )
    some = found[:700] - found[:700].mean(axis=0)
    assert_allclose(gmm.newey_west(found[:700]), S_hac_simple(some, nlags=5) / 700)


def test_gmm_recovers_the_parameters():
    params = {"mu": 0.1, "omega": 0.3, "alpha": 0.1, "beta": 0.6}
    found = PLAIN.estimate(simulated(PLAIN, params, 200_000), "gmm", starts=3)
    for name, truth in params.items():
        error = found.standard_errors[name]
        assert abs(found.params[name] - truth) < 4 * error < 0.15
    assert np.isnan(found.aic) and " J " in repr(found)


def test_gmm_keeps_a_regime_that_it_cannot_identify_in_a_sane_range():
    model, params = example("path")
    for seed in range(3):
        y = simulated(model, params, 1000, seed=seed)
        found = model.estimate(y, "gmm", starts=2, progressbar=False).params
        assert found["beta"].max() < 1.5 and found["alpha"].max() < 0.5


def test_ml_finds_a_maximum_that_few_starts_lead_to():
    y, model = bm.datasets.sp500()[1000:2000], bm.MSGARCH()
    brief = {
        "mu": 0.087, "omega": [1e-6, 0.009], "alpha": [0.002, 0.042], "beta": [0.961, 0.947],
        "transition": [[0.0, 1.0], [0.151, 0.849]],
    }  # fmt: skip
    found = model.estimate(y)
    assert found.log_likelihood >= terms(model.fix(y, brief)).sum() > -1097


def test_ml_passes_over_a_regime_that_collapses_onto_equal_returns():
    y = bm.datasets.sp500()[-400:].to_numpy().copy()
    y[::25] = 0.0
    found = bm.MSGARCH().estimate(y, starts=40)
    assert terms(found).max() < 3


def test_figures_at_an_edge_are_infinite_and_intervals_keep_to_the_range():
    y = np.random.default_rng(0).normal(size=800) * np.exp(np.linspace(0, 3, 800))
    table = PLAIN.estimate(y).summary()
    assert tuple(table.loc["unconditional_volatility", ["mean", "on_bound"]]) == (np.inf, True)
    table = bm.MSGARCH().estimate(bm.datasets.sp500()[-400:], starts=3).summary(0.999)
    assert (
        table.drop("mu")["lower"].min() == 0
        and table.filter(like="trans", axis=0)["upper"].max() == 1
    )
