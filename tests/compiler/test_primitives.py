"""Each primitive, in the form that this process has and in its plain one; and whole densities."""

import os
from functools import cache

import numba
import numpy as np
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bayes_msgarch.compiler import lanes, plain, primitives
from bayes_msgarch.compiler.calling import evaluate_rows
from bayes_msgarch.compiler.density import compile_density
from bayes_msgarch.compiler.jit import compiled
from bayes_msgarch.compiler.op import Kernel, single
from bayes_msgarch.compiler.recipe import Recipe, Slot
from bayes_msgarch.inference.mcmc import trajectory

pytestmark = pytest.mark.plain


@pytest.mark.parametrize("forms", [plain, primitives], ids=["plain", "in use"])
def test_tiles_days_and_scratch_vectors(forms):
    square_tile, on_day, scratch = forms.square_tile, forms.on_day, forms.scratch

    @numba.njit
    def run(matrix, days):
        square_tile(matrix, matrix)
        corners = on_day(days, 1)[1, 0], on_day(days, 9)[1, 0], on_day(matrix, 9)[1, 0]
        return corners, scratch(3).sum()

    matrix, days = np.arange(64.0).reshape(8, 8), np.arange(12.0).reshape(2, 2, 3)
    expected = matrix @ matrix
    assert run(matrix, days) == ((7, 8, expected[1, 0]), 0)
    assert_array_equal(matrix, expected)


def test_a_recurrence_in_lanes_equals_the_plain_loop():
    @numba.njit
    def both(b, slope):
        x = np.empty((2, len(b)))
        lanes.onwards(b, slope, x[0], 2.0)
        lanes.backwards(b[::-1].copy(), slope[::-1].copy(), x[1], 2.0)
        return x[0], x[1, ::-1]

    for length in (3, 8, 29):
        (b, slope), expected = np.random.default_rng(0).normal(size=(2, length)), [2.0]
        for t in range(length):
            expected.append(b[t] + slope[t] * expected[-1])
        assert_allclose(both(b, slope), [expected[1:]] * 2, rtol=1e-12)


@cache
def touchy():
    """The sum of squares, by a kernel that raises an error if it passes 100."""

    @compiled
    def forward(x):
        total = np.zeros(1)
        for value in x:
            total[0] += value * value
        if total[0] > 100:
            raise LookupError("too far")
        return (total,)

    @compiled
    def adjoint(total_bar, x, total):
        return (2 * total_bar[0] * x,)

    return Kernel(lambda x: (x**2).sum()[None], forward, adjoint, 1, (1,), touchy, (), single)


@pytest.mark.parametrize(
    "other", [pt.tanh, pytest.param(pt.arctan, marks=pytest.mark.slow)], ids=["recorded", "whole"]
)
def test_an_exception_in_a_kernel_reaches_the_caller_and_nan_is_minus_infinity(other):
    def build(x, data):
        return pt.log(x[1]) - touchy()(x)[0] * data[0][0], other(x)

    recipe = Recipe(2, [Slot("float64", (1,))], build)
    bound = compile_density(recipe, os.urandom(8).hex()).bind(np.array([0.5]))

    def at(x, length):
        return evaluate_rows(bound.address, np.array([x], float), bound.data, length)[0]

    assert_allclose(at([3, 1], 2), [-5, -3, 0], atol=1e-14)
    assert at([3, -1], 0)[0] == at([3, -1], 2)[0] == -np.inf
    with pytest.raises(LookupError, match="too far"):
        at([30, 1], 0)
    state = np.array([[3.0, 1.0, 0.0], [50.0, 0.0, 0.0], at([3, 1], 2)])
    uniforms = np.full(trajectory.uniforms_needed(3), 0.3)
    with pytest.raises(LookupError, match="too far"):
        trajectory.transition(bound.address, bound.data, state, np.eye(2), 1.0, 3, uniforms)
    assert_allclose(at([3, 1], 0), -5)
