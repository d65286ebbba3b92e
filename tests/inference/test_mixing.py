"""R-hat and the ESS against ArviZ."""

import arviz as az
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from bayes_msgarch.inference.mixing import mixing


@pytest.mark.parametrize("memory", [-0.5, 0.0, 0.7, 0.95, 1.0])
@pytest.mark.parametrize("shape", [(4, 1000), (2, 301), (3, 9)], ids=str)
@pytest.mark.parametrize("ties", [False, True])
def test_the_checks_equal_arvizs(memory, shape, ties):
    values = signal.lfilter([1], [1, -memory], np.random.default_rng(0).standard_t(3, shape))
    values = values.round(1) if ties else values
    tree = az.from_dict({"posterior": {"x": values}})
    theirs = az.ess(tree), az.rhat(tree), az.ess(tree, method="tail", prob=(0.05, 0.95))
    assert_allclose(mixing({"x": values}).loc["x"], [one["x"].item() for one in theirs])
