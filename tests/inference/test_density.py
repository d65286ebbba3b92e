"""The compiled log posterior against PyTensor's own evaluation of its graph."""

import numpy as np
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from support import EXAMPLES, example, interpreted, simulated

from bayes_msgarch.inference.posterior import density, objectives
from bayes_msgarch.inference.posterior.modes import valid_guess
from bayes_msgarch.inference.posterior.target import Target
from bayes_msgarch.inference.preparation import data_for


@pytest.mark.parametrize("name", EXAMPLES)
def test_each_familys_density_equals_its_graph(name):
    model, params = example(name)
    target = Target(model._spec, data_for(model._spec, simulated(model, params, 300)))
    inputs, value, _ = density.recipe_for(target.transform, "kernel", objectives.marginal).graph()
    outputs = [value, pt.grad(value, inputs[0])]
    plain = interpreted(inputs, outputs)
    x = valid_guess(target, np.random.default_rng(0))
    for ours, theirs in zip(target(x), plain(x, *target._known, np.ones(1)), strict=True):
        assert_allclose(ours, theirs, rtol=1e-8, atol=1e-9)
    assert target(np.full(len(x), np.nan))[0] == -np.inf
