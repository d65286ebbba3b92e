"""The Gibbs sampler's parts, and the step methods."""

import itertools
import subprocess
import sys

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from support import (
    EXAMPLES,
    GARCH,
    INTERPRETED,
    QUIET,
    ROOT,
    assert_same_means,
    example,
    mean_and_error,
    simulated,
    terms,
)  # fmt: skip

import bayes_msgarch as bm
from bayes_msgarch.filters import filter_of
from bayes_msgarch.inference.mcmc.griddy import Griddy

UNCOMPILED = {"mode": INTERPRETED}


def every_path(dynamics, inputs):
    """All hidden paths, and log p(y, path) for each."""
    hidden = filter_of(dynamics.spec)
    states = range(hidden.states.base)
    paths = np.array(list(itertools.product(states, repeat=len(inputs.y))))
    joint = [
        hidden.given_path(dynamics, inputs, path).sum()
        + hidden.path_log_probability(dynamics, inputs, path)
        for path in paths
    ]
    return paths, np.array(joint)


@pytest.mark.parametrize("name", [*EXAMPLES, "path at depth 1", "path on a grid"])
def test_sampled_paths_match_enumeration(name):
    model, params = example(name.split()[0])
    y = np.array([0.3, -2.5, 0.1, 1.8, -0.2, 0.4][: 4 if name == "mixture" else 6])
    exact = model
    if name.startswith("path"):  # a depth of the series' length is exact
        depth = {"path": 3, "path at depth 1": 1}.get(name)
        model, exact = (bm.MSPGARCH(period=2, mean="zero", depth=d) for d in (depth, 6))
    fit, rng = model.fix(y, params), np.random.default_rng(0)
    dynamics, inputs = fit._draws.dynamics[0], fit._draws.data.inputs
    paths, joint = every_path(dynamics, inputs)
    assert special.logsumexp(joint) == pytest.approx(terms(exact.fix(y, params)).sum(), abs=1e-10)

    path, drawn = None, []
    for _ in range(12_000):
        path, _ = filter_of(dynamics.spec).draw_path(dynamics, inputs, path, rng)
        drawn.append(path)
    chances = special.softmax(joint)
    common = chances > 0.005
    hits = (np.array(drawn)[:, None] == paths[common]).all(axis=2).reshape(4, 3000, -1)
    frequency, error = mean_and_error(hits)
    np.testing.assert_array_less(np.abs(frequency - chances[common]), 4.5 * error)


def test_regime_paths_after_nuts(fit):
    paths = fit.sample_regimes(1000, random_seed=0)
    smoothed = fit.regime_probabilities()[1].to_numpy()
    assert paths.dims == ("path", "time") and paths.indexes["time"].equals(fit.y.index)
    error = np.sqrt(smoothed * (1 - smoothed) / 1000)
    np.testing.assert_array_less(np.abs(paths.mean("path") - smoothed), 5 * error + 0.002)


def run_griddy(density, start, sweeps, **options):
    sampler, rng, x, draws = (
        Griddy(np.eye(len(start)), **options),
        np.random.default_rng(0),
        start,
        [],
    )
    for sweep in range(-400, sweeps):
        x, _, _ = sampler.sweep(density, x, rng, tune=sweep < 0)
        draws.append(x)
    return np.array(draws[400:])


def test_a_coarse_grid_has_no_bias_even_at_a_wall():
    def density(x):
        return np.where(x[:, 0] > 1, -0.5 * x[:, 0] ** 2, -np.inf)

    draws = run_griddy(density, np.array([1.5]), 30_000, nodes=4)[::10, 0]
    assert stats.kstest(draws, stats.truncnorm(1, np.inf).cdf).pvalue > 1e-3


def test_the_grid_adapts_to_scales_and_correlation():
    covariance = np.array([[1e-6, 0.995e-1], [0.995e-1, 1e4]])
    precision = np.linalg.inv(covariance)
    draws = run_griddy(
        lambda x: -0.5 * ((x @ precision) * x).sum(1), np.zeros(2), 3000, turn_until=300
    )
    assert_allclose(np.cov(draws.T), covariance, rtol=0.15)
    assert np.corrcoef(draws[1:, 0], draws[:-1, 0])[0, 1] < 0.5


@pytest.mark.slow
def test_griddy_gibbs_in_any_pymc_model():
    counts = np.array([3, 7, 4, 6])
    with pm.Model():
        rate = pm.Gamma("rate", 2, 1)
        pm.Poisson("counts", rate, observed=counts)
        share = pm.Beta("share", 2, 5, shape=2, default_transform=None)
        steps = [bm.GriddyGibbs([rate]), bm.GriddyGibbs([share], rotate=False)]
        idata = pm.sample(2000, tune=300, chains=2, cores=1, step=steps, quiet=True, random_seed=1)
        with pytest.raises(ValueError, match="continuous"):
            bm.GriddyGibbs([pm.Bernoulli("coin", 0.5)])
    for name, law in (("rate", stats.gamma(22, scale=1 / 5)), ("share", stats.beta(2, 5))):
        for power in (1, 2):
            mean, error = mean_and_error(idata["posterior"][name] ** power)
            np.testing.assert_array_less(np.abs(mean - law.moment(power)), 4.5 * error)
    assert idata["sample_stats"]["grid_acceptance"].mean() > 0.7


@pytest.mark.parametrize("name", ["path", "mixture", "double"])
@pytest.mark.slow
def test_explicit_states_sum_to_the_marginal_model(name):
    model, y = example(name)[0], np.sin(np.arange(10.0) ** 2)
    model = bm.MSPGARCH(period=2, depth=10) if name == "path" else model
    with pytest.warns(bm.DataWarning):
        explicit, marginal = (model.to_pymc(y, states=states) for states in (True, False))
    with explicit:
        step = bm.FFBS(compile_kwargs=UNCOMPILED)
    x = explicit.initial_point()["unconstrained"]
    joint, total = (m.compile_logp(mode=INTERPRETED) for m in (explicit, marginal))
    moved, (statistics,) = step.step({"unconstrained": x, "y_state": np.zeros(10, int)})
    assert statistics["path_changes"] == np.count_nonzero(moved["y_state"])

    # p(y, x, path) = p(y, x) p(path | y, x), the last by Bayes' rule from the tested NumPy form.
    values = marginal.compile_fn(
        marginal.replace_rvs_by_values(marginal.deterministics),
        inputs=marginal.value_vars,
        **UNCOMPILED,
    )({"unconstrained": moved["unconstrained"]})
    fit = model.fix(
        y, {v.name: value for v, value in zip(marginal.deterministics, values, strict=True)}
    )
    dynamics, path = fit._draws.dynamics[0], moved["y_state"]
    hidden = filter_of(dynamics.spec)
    given = dynamics, fit._draws.data.inputs, path
    expected = hidden.given_path(*given).sum() + hidden.path_log_probability(*given)
    expected -= terms(fit).sum()
    assert joint(moved) - total({"unconstrained": moved["unconstrained"]}) == pytest.approx(
        expected
    )


@pytest.mark.slow
def test_ffbs_with_nuts_in_a_model_of_ones_own():
    params = {**GARCH, "omega": [0.5, 8], "alpha": [0, 0], "beta": [0, 0]}
    y = simulated(bm.MSGARCH(), {**params, "transition": [[0.8, 0.2], [0.2, 0.8]]}, 30)
    with pm.Model():
        bm.MSGARCH().observe("y", y, {**params, "mu": pm.Normal("mu")}, states=True)
        steps = [bm.FFBS(compile_kwargs=UNCOMPILED), pm.NUTS(compile_kwargs=UNCOMPILED)]
        idata = pm.sample(
            400,
            tune=100,
            chains=2,
            cores=1,
            step=steps,
            quiet=True,
            random_seed=1,
            compile_kwargs=UNCOMPILED,
        )
    grid = np.linspace(-3, 3, 201)
    heights = [terms(bm.MSGARCH().fix(y, {**params, "mu": mu})).sum() - mu**2 / 2 for mu in grid]
    mean, error = mean_and_error(idata["posterior"]["mu"])
    assert abs(mean - special.softmax(heights) @ grid) < 4.5 * error
    with pm.Model(), pytest.raises(ValueError, match="needs one state variable"):
        bm.FFBS([pm.Normal("x")])


def test_ffbs_does_not_overlook_added_terms():
    with bm.MSGARCH().to_pymc(np.sin(np.arange(300.0) ** 2), states=True) as model:
        point = model.initial_point()

        def moves_parameters():
            step = bm.FFBS(compile_kwargs=UNCOMPILED, rng=0)
            moved = (step.step(point)[0]["unconstrained"] for _ in range(5))
            return any((x != point["unconstrained"]).any() for x in moved)

        assert moves_parameters()
        pm.Potential("belief", -model["transition"][0, 0])
        assert not moves_parameters()
        pm.Normal("signal", model["y_state"].mean(), observed=1.0)
        with pytest.raises(ValueError, match="depends on it"):
            bm.FFBS()


SPAWNED = """
import sys, warnings
import numpy as np, pymc as pm, pytensor
import bayes_msgarch as bm

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    options = {"compile_kwargs": {"mode": pytensor.Mode("py", None)}}
    with bm.MSGARCH().to_pymc(np.sin(np.arange(30.0) ** 2), states=True):
        steps = [bm.FFBS(**options), bm.GriddyGibbs(**options)]
        options |= {"tune": 2, "chains": 2, "step": steps, "random_seed": 1, "quiet": True}
        spawned, local = (pm.sample(3, cores=n, mp_ctx="spawn", **options) for n in (2, 1))
    assert spawned["posterior"].to_dataset().equals(local["posterior"].to_dataset())
    assert not np.array_equal(*spawned["posterior"]["beta"].values)
    print(*sorted(spawned["sample_stats"].data_vars))
    print(bm.load(sys.argv[1]).forecast(2, random_seed=0).returns.sum().item())
"""


@pytest.mark.slow
def test_steps_in_spawned_processes_and_a_fit_in_a_fresh_one(fit, tmp_path):
    (tmp_path / "script.py").write_text(SPAWNED)
    fit.save(tmp_path / "fit.nc")
    command = [sys.executable, tmp_path / "script.py", tmp_path / "fit.nc"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, check=False)
    assert done.returncode == 0, done.stderr
    statistics, total = done.stdout.splitlines()[-2:]
    assert {"grid_acceptance", "path_acceptance", "dirichlet_acceptance"} <= set(statistics.split())
    assert float(total) == fit.forecast(2, random_seed=0).returns.sum().item()


@pytest.mark.filterwarnings("ignore::bayes_msgarch.ConvergenceWarning")
@pytest.mark.slow
def test_gibbs_gives_the_same_kind_of_fit_and_the_same_posterior(fit, returns):
    gibbs = bm.MSGARCH().fit(returns, sampler="gibbs", max_thinning=1, **QUIET)
    for name in fit.posterior:
        assert_same_means(gibbs.posterior[name], fit.posterior[name])
    one = bm.MSGARCH().fix(returns, gibbs.posterior.isel(chain=1, draw=5))
    assert_allclose(gibbs.idata["log_likelihood"]["y"][1, 5], terms(one))
    assert list(gibbs.summary().index) == list(fit.summary().index)

    options = {"sampler": "gibbs", "draws": 5, "tune": 10, **QUIET}
    first, second = (bm.MSGARCH().fit(returns, cores=n, **options) for n in (1, 2))
    assert first.posterior.equals(second.posterior)
    with pytest.raises(ValueError, match="target_accept is only for"):
        bm.MSGARCH().fit(returns, sampler="gibbs", target_accept=0.9)


@pytest.mark.study
@pytest.mark.filterwarnings("ignore::bayes_msgarch.ConvergenceWarning")
@pytest.mark.parametrize("name", EXAMPLES)
def test_gibbs_and_nuts_agree(name):
    model, params = example(name)
    y = simulated(model, params, 1000)
    nuts = model.fit(y, max_thinning=1, **QUIET)
    gibbs = model.fit(y, sampler="gibbs", draws=2500, max_thinning=1, **QUIET)
    for key in nuts.posterior:
        assert_same_means(gibbs.posterior[key], nuts.posterior[key])
