"""The unit in which costs are reported, and the series that benchmarks use."""

import math
import timeit
from collections.abc import Callable

import numba
import numpy as np

from bayes_msgarch import datasets


def series(points: int = 2500):
    """The latest returns of the bundled S&P 500 series."""
    return datasets.sp500().iloc[-points:]


@numba.njit
def _plain_loop(y, omega, alpha, gamma, beta, nu, transition):
    constant = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - math.log(math.pi * (nu - 2)) / 2
    h, predicted, joint, total = np.ones(2), np.full(2, 0.5), np.empty(2), 0.0
    for e in y:
        for k in range(2):
            tail = (nu + 1) / 2 * math.log(1 + e * e / (h[k] * (nu - 2)))
            joint[k] = predicted[k] * math.exp(constant - math.log(h[k]) / 2 - tail)
            h[k] = omega[k] + (alpha[k] + gamma[k] * (e < 0)) * e * e + beta[k] * h[k]
        normaliser = joint[0] + joint[1]
        total += math.log(normaliser)
        for k in range(2):
            predicted[k] = (joint[0] * transition[0, k] + joint[1] * transition[1, k]) / normaliser
    return total


def seconds(work: Callable[[], object]) -> float:
    """The least time of one call, over two seconds of batches of about a millisecond."""
    timer = timeit.Timer(work)
    once = min(timer.repeat(3, 1))
    number = math.ceil(0.001 / once)
    return min(timer.repeat(math.ceil(2 / (number * once)), number)) / number


def yardstick() -> float:
    """Seconds for the two-regime GJR-t likelihood alone on 2,500 points, as one plain loop."""
    y = series().to_numpy(copy=True)
    coefficients = np.array([[0.02, 0.1], [0.02, 0.05], [0.1, 0.15], [0.9, 0.8]])
    transition = np.array([[0.99, 0.01], [0.02, 0.98]])
    return seconds(lambda: _plain_loop(y, *coefficients, 8.0, transition))
