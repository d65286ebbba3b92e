"""The copula's likelihood, and its fits."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import special, stats
from support import (
    BOOK,
    JOINT,
    JOINT_MARGIN,
    QUIET,
    assert_same_means,
    assets,
    interpreted,
    joint_fit,
)

import bayes_msgarch as bm
from bayes_msgarch.copula import fitting, simulation
from bayes_msgarch.copula.likelihood import pointwise
from bayes_msgarch.copula.scores import Scores
from bayes_msgarch.inference.options import Optimising
from bayes_msgarch.inference.resources import QUIETLY

CASES = pytest.mark.parametrize("case", JOINT["cases"], ids=lambda case: case["name"])


@pytest.mark.plain
@CASES
def test_reference(case):
    fit, expected = joint_fit(regimes=case["regimes"]), case["expected"]
    assert fit.log_density().sum() == pytest.approx(expected["total_log_density"], abs=1e-5)
    np.testing.assert_allclose(fit.log_density()[-20:], expected["log_density"], atol=1e-6)
    filtered = fit.regime_probabilities("filtered")[-20:]
    np.testing.assert_allclose(filtered, expected["filtered"], atol=1e-6)
    np.testing.assert_allclose(fit.correlation()[-1], expected["last_correlation"], atol=1e-6)


@CASES
def test_reference_risk(case):
    """The errors are those of ten batches. The reference's own are a third of ours."""
    fit, level, found = joint_fit(regimes=case["regimes"]), JOINT["level"], []
    for seed in range(10):
        future = fit.forecast(1, random_seed=seed)
        risk = future.risk(level, BOOK)["money_at_risk"].item()
        found.append([risk, *future.contributions(level, BOOK)["money_shortfall"]])
    expected = [case["expected"]["money_at_risk"], *case["expected"]["shortfall_contributions"]]
    np.testing.assert_array_less(abs(np.mean(found, axis=0) - expected), 4.5 * stats.sem(found))


def _terms_and_gradients(values, scores, engine, weights):
    inputs = {name: pt.tensor(name, shape=np.shape(value)) for name, value in values.items()}
    terms = pointwise(inputs, scores.arrays, engine)
    outputs = [terms, *pt.grad(terms @ weights, [*inputs.values()], disconnected_inputs="ignore")]
    function = interpreted([*inputs.values()], outputs)
    return lambda given: function(*(given[name] for name in inputs))


@CASES
@pytest.mark.slow
def test_the_kernel_equals_the_plain_scan_and_finite_differences(case):
    parts = joint_fit(assets(40), case["regimes"])._parts
    values = {name: value[0] for name, value in parts.flat.items()}
    weights = np.random.default_rng(0).uniform(0.5, 1.5, 40)
    kernel, scan = (
        _terms_and_gradients(values, parts.scores, engine, weights) for engine in ("kernel", "scan")
    )
    found = kernel(values)
    for ours, theirs in zip(found, scan(values), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-7, atol=1e-9)
    for name, gradient in zip(values, found[1:], strict=True):
        for index in np.ndindex(gradient.shape) if name != "transition" else ():
            step = np.zeros(gradient.shape)
            step[index] = 1e-6
            up, down = (kernel(values | {name: values[name] + s * step})[0] for s in (1, -1))
            assert gradient[index] == pytest.approx((up - down) @ weights / 2e-6, rel=1e-5)


@pytest.mark.parametrize("nu", [2.01, 3.3, 17.0, 400.0, 1e5])
def test_a_constant_copula_is_scipys_at_any_nu_and_far_in_the_tails(nu):
    g = np.random.default_rng(1).standard_normal((3, 40))
    g[:, 0], g[:, 1] = (-6.5, -5, 2), (6.9, 0, -1e-9)
    scores, x = Scores.of(g), -np.sign(g) * stats.t.ppf(special.ndtr(-abs(g)), nu)
    values = {"dcc_alpha": 0.0, "dcc_beta": 0.5, "nu": [nu], "transition": [[1.0]]}
    found = pointwise({name: np.array(v) for name, v in values.items()}, scores.arrays)
    joint = stats.multivariate_t(shape=scores.long_run, df=nu).logpdf(x.T)
    errors = abs(found - joint + stats.t.logpdf(x, nu).sum(axis=0))
    assert errors[:2].max() < 1e-4 and errors[2:].max() < 1e-7


def test_simulated_days_have_the_likelihoods_law():
    """Under the model itself, the ratio of any other density to its own has a mean of 1."""
    parts, rng = joint_fit(dcc_alpha=0.15, dcc_beta=0.8)._parts, np.random.default_rng(2)
    values, ratios = {name: value[0] for name, value in parts.flat.items()}, []
    other = values | {"dcc_alpha": np.array(0.05), "transition": np.full((2, 2), 0.5)}
    for pit in simulation.simulate(parts.start_on(0), 1500, 4, rng, {}):
        arrays = Scores(special.ndtri(pit.T.copy()), parts.scores.long_run).arrays
        ratios.append(np.exp(pointwise(other, arrays).sum() - pointwise(values, arrays).sum()))
    assert abs(np.mean(ratios) - 1) < 4.5 * stats.sem(ratios) < 0.15


def test_maximum_likelihood_is_a_maximum_with_errors_from_its_curvature():
    start = joint_fit(regimes=1, dcc_alpha=0.05)._parts.start_on(0)
    pit = simulation.simulate(start, 1, 500, np.random.default_rng(0), {})[0]
    scores = Scores.of(special.ndtri(pit.T.copy()))
    best, statistics, provenance = fitting.run(1, scores, Optimising(starts=1), 0, QUIETLY)
    best, names = {n: v[0, 0] for n, v in best.items()}, ["dcc_alpha", "dcc_beta", "nu"]
    errors, unit = [statistics[f"error_{name}"][1].item() for name in names], np.eye(3)

    def total(shift):
        moved = {n: best[n] + 0.01 * s * e for n, s, e in zip(names, shift, errors, strict=True)}
        return pointwise(best | moved, scores.arrays).sum()

    bend = [
        [total(a + b) - total(a - b) - total(b - a) + total(-a - b) for a in unit] for b in unit
    ]
    assert provenance.converged and all(total(s * a) < total(0 * a) for a in unit for s in (-1, 1))
    np.testing.assert_allclose(np.linalg.inv(np.array(bend) / -4e-4).diagonal(), 1, rtol=0.02)


def test_an_estimate_on_an_edge_has_no_error_there():
    table = bm.MSDCC(JOINT_MARGIN, 1).estimate(assets(), progressbar=False).summary()
    assert table.loc["dcc_alpha", "mean"] < 1e-6  # the reference file's correlations are constant
    assert list(table["sd"][:3].isna()) == [True, True, False]


@pytest.fixture(scope="module")
def made_up():
    path = joint_fit().forecast(800, paths=1, random_seed=0).returns[0].to_pandas()
    return path.reset_index(drop=True)


@pytest.fixture(scope="module")
def sampled(made_up):
    return bm.MSDCC(JOINT_MARGIN).fit(made_up, **QUIET)


@pytest.mark.slow
def test_a_posterior_is_labelled_and_holds_the_truth(sampled, made_up):
    table, truth = sampled.summary(0.999), JOINT["cases"][1]["params"]
    assert sampled.converged and (sampled.posterior["factor"].diff("regime") > 0).all()
    for name in ("dcc_alpha", "dcc_beta"):
        assert table.loc[name, "lower"] < truth[name] < table.loc[name, "upper"]
    assert "long-run average correlations of" in repr(sampled)
    alone = bm.fit_many(JOINT_MARGIN, made_up[["A"]], **QUIET)["A"]
    assert sampled.margins["A"].posterior.equals(alone.posterior)


@pytest.mark.slow
def test_loo_adds_the_margins_to_the_copula_and_ranks_models(sampled, made_up, tmp_path):
    import arviz as az

    copula = az.loo(sampled.idata, pointwise=True).elpd
    total = copula + sum(fit.loo().elpd for fit in sampled.margins.values())
    assert sampled.loo().elpd == pytest.approx(total, abs=0.05)
    plain = bm.MSDCC(JOINT_MARGIN, 1).fit(made_up, **QUIET)
    table = bm.compare({"two": sampled, "one": plain})
    assert table.loc["one", "elpd"] == pytest.approx(plain.loo().elpd)
    with pytest.raises(ValueError, match="different tables"):
        bm.compare({"two": sampled, "short": joint_fit(assets(300))})
    sampled.save(tmp_path / "joint.nc")
    assert repr(bm.load(tmp_path / "joint.nc")) == repr(sampled)


@pytest.mark.slow
def test_pymcs_own_sampler_agrees(sampled):
    with bm.MSDCC(JOINT_MARGIN).to_pymc(sampled):
        theirs = pm.sample(600, tune=400, chains=2, cores=1, nuts_sampler="pymc", **QUIET).posterior
    ours = sampled.posterior
    for name in ("dcc_alpha", "dcc_beta"):
        assert_same_means(ours[name], theirs[name])
    assert_same_means(np.log1p(ours["factor"]), np.sort(np.log1p(theirs["factor"])))
