"""The copula's matrices Q_t and R_t, in NumPy."""

from collections.abc import Iterator

import numpy as np
from scipy import signal

from bayes_msgarch.copula.parameters import Values, factors
from bayes_msgarch.copula.scores import Scores

_HELD = 2_000_000  # entries of matrices at once


def q_on(day: int, values: Values, scores: Scores) -> np.ndarray:
    """Return each draw's (asset, asset) Q on a day, which may be the one after the last."""
    g, found = scores.g[:, :day], []
    for alpha, beta in zip(values["dcc_alpha"], values["dcc_beta"], strict=True):
        weights = alpha * beta ** np.arange(day)[::-1]
        found.append((1 - weights.sum()) * scores.long_run + (g * weights) @ g.T)
    return np.array(found)


def correlation(q: np.ndarray, w: np.ndarray, factor: np.ndarray | float) -> np.ndarray:
    """Return R from (..., asset, asset) matrices Q, and a `factor` for each."""
    a = q @ w
    m = q + (factor / (a @ w))[..., None, None] * a[..., :, None] * a[..., None, :]
    sd = np.sqrt(np.diagonal(m, axis1=-2, axis2=-1))
    return m / (sd[..., :, None] * sd[..., None, :])


def long_run_average(scores: Scores, factor: np.ndarray) -> np.ndarray:
    """Return the mean over all pairs of R with Q at S, for an array of `factor`."""
    s, assets = scores.long_run, len(scores.long_run)
    a = s @ scores.direction
    weight = factor / (a @ scores.direction)
    inverse_sd = (1 + weight[..., None] * a**2) ** -0.5
    total = (inverse_sd @ s * inverse_sd).sum(axis=-1) + weight * (inverse_sd @ a) ** 2
    return (total - assets) / (assets * (assets - 1))


def by_day(one: Values, scores: Scores) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield runs of days, each with one draw's (regime, day, asset, asset) correlations."""
    (assets, steps), s = scores.g.shape, scores.long_run
    state, size = np.zeros((1, assets, assets)), max(_HELD // assets**2, 1)
    for first in range(0, steps, size):
        g = scores.g[:, first : first + size].T
        news = g[:, :, None] * g[:, None, :] - s
        memory, state = signal.lfilter([0, 1], [1, -one["dcc_beta"]], news, axis=0, zi=state)
        q = s + one["dcc_alpha"] * memory
        each = [correlation(q, scores.direction, factor) for factor in factors(one)]
        yield slice(first, first + len(g)), np.array(each)
