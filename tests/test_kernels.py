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
from scipy import integrate, stats

from bayes_msgarch.innovations import TAILS, Innovations
from bayes_msgarch.kernels import elementary
from bayes_msgarch.kernels.chain import stationary_law
from bayes_msgarch.kernels.density import density_table
from bayes_msgarch.kernels.filter import forward_filter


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
from bayes_msgarch.inference.target import Target

target = Target(bm.MSGARCH(), bm.MSGARCH()._data(bm.datasets.sp500()))
points = np.zeros((200, target.chart.size))
for _ in range(2):
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    target.densities(points)
print(resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the setting is glibc's")
def test_a_gradient_faults_no_pages_in_under_dasks_allocator_setting():
    environment = os.environ | {"MALLOC_TRIM_THRESHOLD_": "65536"}
    assert int(subprocess.check_output([sys.executable, "-c", TRIMMED], env=environment)) < 200


def test_a_kernel_pickles_by_name():
    assert pickle.loads(pickle.dumps(forward_filter(2, 1, 2))) is forward_filter(2, 1, 2)


@pytest.fixture(params=[(name, skew) for name in TAILS for skew in (0.6, 1.4)], ids=str)
def law(request):
    name, skew = request.param
    nu = np.array(7.5 if name.endswith("t") else 0.6 + skew / 2)
    return Innovations(TAILS[name], nu, np.array(skew) if "skew" in name else None)


def density(law, z):
    row, kernel = np.zeros(1, np.int64), density_table(law.tail, law.skew is not None)
    table = kernel(np.full((1, 1), z), np.ones((1, 1)), law.constants()[None], row, row)
    return np.exp(table[0, 0])


def integral(law, power, upper=np.inf):
    mode = -float(law.constants()[1])
    edges = [-np.inf, *([mode] if mode < upper else []), upper]
    pieces = itertools.pairwise(edges)
    return sum(
        integrate.quad(lambda z: z**power * density(law, z), *p, epsabs=1e-11)[0] for p in pieces
    )


def test_moments_match_quadrature(law):
    assert_allclose([integral(law, n) for n in range(3)], [1, 0, 1], atol=1e-8)
    for order in range(1, 7):
        whole, below = integral(law, order), integral(law, order, 0)
        assert_allclose(law.moment(order), whole, rtol=1e-6, atol=1e-8)
        assert_allclose(law.lower_moment(order), abs(below), rtol=1e-6)
        assert_allclose(law.upper_moment(order), whole - below, rtol=1e-6)


def test_tails_match_quadrature(law):
    for z in (-4.0, -0.1, 0.0, 0.2, 2.5):
        assert_allclose(law.cdf(np.array(z)), integral(law, 0, z), atol=1e-8)
        assert_allclose(law.partial_mean(np.array(z)), integral(law, 1, z), atol=1e-8)


def test_draws_follow_the_law(law):
    draws = law.map(lambda shape: np.full(50_000, shape)).draw(np.random.default_rng(0))
    assert stats.kstest(draws, law.cdf).pvalue > 1e-3
