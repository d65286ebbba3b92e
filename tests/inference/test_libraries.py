"""What is taken from ArviZ and PyMC, at the edges where they would fail or mislead."""

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, special

from bayes_msgarch.components import priors
from bayes_msgarch.inference.diagnostics import convergence_table
from bayes_msgarch.inference.pymc.steps import without_checks
from bayes_msgarch.inference.reweighting import pareto_smoothed


def test_the_checks_are_arvizs_and_undefined_where_they_mean_nothing():
    values = signal.lfilter([1], [1, -0.7], np.random.default_rng(0).standard_t(3, (4, 300)))
    tree = az.from_dict({"posterior": {"x": values}})
    theirs = az.ess(tree), az.rhat(tree), az.ess(tree, method="tail", prob=(0.05, 0.95))
    drifting = np.arange(400.0)[None]
    table = convergence_table(
        {"x": values, "constant": 0 * values, "short": values[:, :3], "one chain": drifting}
    )
    assert_allclose(table.loc["x"], [one["x"].item() for one in theirs])
    assert table.loc[["constant", "short"]].isna().all(axis=None)
    assert table.loc["one chain", "r_hat"] > 2


def test_pareto_smoothing_takes_log_ratios_and_never_gives_nan():
    ratios = 0.3 * np.random.default_rng(0).normal(size=2000)
    logs, k = pareto_smoothed(ratios)
    assert k < 0.5 and np.corrcoef(logs, ratios)[0, 1] > 0.999
    for hopeless in (1e4 * ratios, np.minimum(ratios, 0), ratios[:10]):
        logs, k = pareto_smoothed(hopeless)
        assert k > 0.7 and special.logsumexp(logs) == pytest.approx(0)


def test_pymc_gives_supports_and_drops_checks():
    laws = pm.Normal.dist(), pm.Gamma.dist(2, 1), pm.Uniform.dist(-1, 3)
    assert_array_equal([*map(priors._ends, laws)], [[-np.inf, np.inf], [0, np.inf], [-1, 3]])
    sigma = pt.dscalar()
    density = without_checks(pm.logp(pm.Normal.dist(0, sigma), 0.0))
    assert density.eval({sigma: -1}, mode="FAST_COMPILE") == -np.inf
