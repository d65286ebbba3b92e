"""The pieces below the likelihood."""

import itertools
import os
import pickle
import subprocess
import sys

import numba
import numpy as np
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import accelerator_only

from bayes_msgarch.compiler.formulas import elementary
from bayes_msgarch.filters.exact.kernel import forward_filter
from bayes_msgarch.kernels.chain import stationary_law


@numba.njit
def log_and_exp(x):
    return [elementary.log(v) for v in x], [elementary.exp(v) for v in x]


def test_log_and_exp_match_numpy():
    rng = np.random.default_rng(0)
    x = np.r_[np.exp(rng.uniform(-700, 700, 5000)), 1 + rng.normal(0, 1e-3, 5000)]
    assert_allclose(log_and_exp(x)[0], np.log(x), rtol=1e-15)
    x = np.r_[rng.uniform(-700, 700, 5000), rng.normal(size=5000)]
    assert_allclose(log_and_exp(x)[1], np.exp(x), rtol=1e-15)
    logs, exps = log_and_exp(np.array([0, np.inf, -np.inf, np.nan, -1e300, 1e300]))
    assert_array_equal(logs[:5], [-np.inf, np.inf, np.nan, np.nan, np.nan])
    assert_array_equal(exps, [1, np.inf, 0, np.nan, 0, np.inf])


def test_stationary_law_is_the_leading_eigenvector():
    transition = np.random.default_rng(0).dirichlet(np.ones(5), 5)
    assert_allclose(stationary_law()(transition), np.linalg.matrix_power(transition, 500)[0])


def test_stationary_law_keeps_tiny_and_zero_shares_exact():
    rare = np.array([[0.9, 0.1, 0], [0, 1, 1e-200], [0, 0.3, 0.7]])
    for order in map(list, itertools.permutations(range(3))):
        expected, matrix = np.array([0, 1, 1e-200 / 0.3])[order], rare[np.ix_(order, order)]
        assert_allclose(stationary_law()(matrix), expected, rtol=1e-14)
        graph = stationary_law()(pt.constant(matrix), engine="scan")
        assert_allclose(graph.eval(mode="FAST_COMPILE"), expected, rtol=1e-14)


TRIMMED = """
import resource
import numpy as np
import bayes_msgarch as bm
from bayes_msgarch.inference.preparation import data_for
from bayes_msgarch.inference.posterior.target import Target

target = Target(bm.MSGARCH()._spec, data_for(bm.MSGARCH()._spec, bm.datasets.sp500()))
points = np.zeros((200, target.transform.size))
for _ in range(2):
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    target.densities(points)
print(resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the setting is glibc's")
@accelerator_only
def test_a_gradient_faults_no_pages_in_under_dasks_allocator_setting():
    environment = os.environ | {"MALLOC_TRIM_THRESHOLD_": "65536"}
    assert int(subprocess.check_output([sys.executable, "-c", TRIMMED], env=environment)) < 200


def test_a_kernel_pickles_by_name():
    assert pickle.loads(pickle.dumps(forward_filter(2, 1, 2))) is forward_filter(2, 1, 2)
