"""The long-run variance by simulation, for laws with no closed form."""

import numpy as np

from bayes_msgarch.process.simulation import Schedule, burnt_in
from bayes_msgarch.process.theory.linear import is_linear
from bayes_msgarch.process.theory.stationarity import fading_radius
from bayes_msgarch.spec.dynamics import Dynamics

_BATCHES = 20  # whose means give the standard error
_HELD = 2_000_000  # draws x steps simulated at once
_SLOWEST = 0.999  # the greatest radius that the burn-in allows for


def simulated_variance(draws: Dynamics, steps: int, rng: np.random.Generator) -> np.ndarray:
    """Return the (draw, season) variances and their batch-means errors, along a first axis.

    It averages the conditional variance and the spread of the conditional mean, which are far less
    noisy than the squared returns.
    """
    radius = fading_radius(draws)
    periods = -(-steps // (_BATCHES * draws.seasons))
    season, found = np.tile(np.arange(draws.seasons), _BATCHES * periods), []
    for run in np.array_split(
        np.arange(len(draws)), min(len(draws), 1 + len(draws) * steps // _HELD)
    ):
        paths = burnt_in(
            draws[run], draws.shares[run], radius[run].clip(max=_SLOWEST), Schedule(season, {}), rng
        )
        h, mean = (v.reshape(len(run), -1, draws.seasons) for v in (paths.variance, paths.mean))
        spread = h + (mean - mean.mean(axis=1, keepdims=True)) ** 2
        batches = spread.reshape(len(run), _BATCHES, periods, -1).mean(axis=2)
        with np.errstate(over="ignore"):
            found.append([batches.mean(axis=1), batches.std(axis=1, ddof=1) / _BATCHES**0.5])
    variance, error = np.concatenate(found, axis=1)
    spec = draws.spec  # a bound on the law, or a radius for each regime apart, settles nothing
    decisive = spec.variance.exactly_linear if is_linear(spec) else spec.emissions == 1
    infinite = ((radius >= 1) & decisive)[:, None] | ~np.isfinite(error)
    return np.array([np.where(infinite, np.inf, variance), np.where(infinite, 0.0, error)])
