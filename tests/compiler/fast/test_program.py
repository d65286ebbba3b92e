"""Recorded programs against PyTensor itself; and compiling side by side."""

import os
import subprocess
import sys

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from support import EXAMPLES, ROOT, example, interpreted, simulated

import bayes_msgarch as bm
from bayes_msgarch.compiler import jobs
from bayes_msgarch.compiler.calling import evaluate_rows
from bayes_msgarch.compiler.fast.program import Program
from bayes_msgarch.compiler.fast.recording import record
from bayes_msgarch.compiler.recipe import DensityGraph
from bayes_msgarch.inference.posterior import density, objectives
from bayes_msgarch.inference.posterior.target import Target
from bayes_msgarch.inference.preparation import data_for

UNARY = (
    pt.exp, pt.log, pt.log1p, pt.expm1, pt.sqrt, pt.softplus, pt.gammaln, pt.erfc, pt.erf, pt.sinh,
    pt.cosh, pt.tanh, pt.sigmoid, pt.abs, pt.sqr, pt.reciprocal, pt.neg,
)  # fmt: skip
LAWS = (
    pm.Beta.dist(2, 3), pm.StudentT.dist(4), pm.InverseGamma.dist(3, 2), pm.HalfCauchy.dist(1),
    pm.Weibull.dist(2, 1), pm.Laplace.dist(0.5, 1), pm.TruncatedNormal.dist(0, 1, lower=0.1),
)  # fmt: skip
FUNCTIONS = {
    "unary": lambda x: sum(i * f(x).sum() for i, f in enumerate(UNARY, start=1)),
    "binary": lambda x: (
        x[0] ** x[1] / x[2] - pt.maximum(x, 0.4).prod() * pt.clip(x, 0.3, 0.6).max()
    ),
    "a branch that is not taken": lambda x: pt.switch(x[0] >= 0, x[1], pt.log(-x[0]) * x[2]),
    "arrays": lambda x: pt.special.log_softmax(pt.stack([x, x[::-1] ** 2]).T, axis=0)[[0, 2]].sum(),
    "argmax": lambda x: (pt.eq(np.arange(3), x.argmax()) * x**3).sum(),
    "a count as a truth value": lambda x: (x > 0.3).sum().astype("bool") * x.prod(),
    "priors": lambda x: sum(pm.logp(law, x).sum() for law in LAWS),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_program_has_pytensors_value_and_gradient(name):
    x, point = pt.vector(shape=(3,)), np.array([0.25, 0.7, 0.45])
    value = FUNCTIONS[name](x)
    program = record(DensityGraph([x], value, x)).bind()
    found = evaluate_rows(program.address, point[None], program.data, 3)[0]
    plain, steps = interpreted([x], value), 1e-6 * np.eye(3)
    assert found[0] == pytest.approx(plain(point), rel=1e-13)
    slopes = [(plain(point + step) - plain(point - step)) / 2e-6 for step in steps]
    assert_allclose(found[1:], slopes, rtol=1e-7, atol=1e-8)


@pytest.mark.parametrize("name", EXAMPLES)
def test_each_family_can_be_recorded(name):
    model, params = example(name)
    target = Target(model._spec, data_for(model._spec, simulated(model, params, 300)))
    assert isinstance(target._density, Program)


@pytest.mark.slow
def test_a_prior_that_cannot_be_recorded_is_compiled_whole():
    x = pt.vector(shape=(2,))
    with pytest.raises(NotImplementedError):
        record(DensityGraph([x], pt.arctan(x).sum(), x))
    model = bm.MSGARCH(1, "constant", priors={"mu": bm.Prior("VonMises", mu=0, kappa=2)})
    target = Target(model._spec, data_for(model._spec, np.sin(np.arange(50.0) ** 2)))
    point, steps = np.array([0.1, -0.2]), 1e-6 * np.eye(2)
    slopes = (target.densities(point + steps) - target.densities(point - steps)) / 2e-6
    assert not isinstance(target._density, Program)
    assert_allclose(target(point)[1], slopes, rtol=1e-6)


def test_other_priors_shared_values_and_means_need_no_new_kernel(fit):
    for options in (
        {"priors": {"beta": bm.Prior("Beta", alpha=8, beta=2), "alpha": [0.05, None]}},
        {"shared": ("alpha", "omega")},
        {"mean": "zero"},
    ):
        spec = bm.MSGARCH(**options)._spec
        code = density.code_digest(spec, 1)
        program = density.density_of(spec, 1, "kernel", objectives.marginal, code)[1]
        assert program.jobs and not jobs.missing(program.jobs)


COLD = """
import sys, numpy as np
import bayes_msgarch as bm
from bayes_msgarch.inference.preparation import data_for
from bayes_msgarch.inference.posterior.target import Target
from bayes_msgarch.inference.resources import Resources
from numba.core.runtime import rtsys

model = bm.MSGARCH(1, "arch", stationarity=None)
data = data_for(model._spec, bm.datasets.sp500())
target = Target(model._spec, data, resources=Resources(2, True))
print(sum(sum(job.function.stats.cache_hits.values()) for job in target._density.jobs[1:]))
points, held = np.zeros((100, 3)), []
for _ in range(2):
    value = target.with_gradients(points)[0, 0]
    held.append(rtsys.get_allocation_stats().alloc - rtsys.get_allocation_stats().free)
print(value, held[1] - held[0], int("pymc" in sys.modules), int("arviz_stats" in sys.modules))
"""


@pytest.mark.slow
def test_a_helper_shares_a_cold_start_and_a_warm_one_is_silent_and_light(tmp_path):
    flags = {"PYTENSOR_FLAGS": f"base_compiledir={tmp_path}", "NUMBA_NRT_STATS": "1"}
    options = {"env": os.environ | flags, "cwd": ROOT, "capture_output": True, "text": True}
    cold, warm = (subprocess.run([sys.executable, "-c", COLD], **options) for _ in range(2))
    assert cold.stderr.count("Compiling") == 1 and "only once" in cold.stderr and not warm.stderr
    by_helper, value, *_ = cold.stdout.split()
    assert int(by_helper) > 0 and warm.stdout.split()[1:] == [value, "0", "0", "0"]
