"""Stationary moments in closed form. Results are (draw, season[, lag]).

A moment's existence is settled first, by the spectral radius: the linear system for it may have a
solution, even a negative one, where the moment is infinite.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bayes_msgarch.process.theory.growth import moment_growth
from bayes_msgarch.process.theory.linear import LinearProcess
from bayes_msgarch.process.theory.operator import Operator, Y
from bayes_msgarch.process.theory.stationarity import spectral_radius
from bayes_msgarch.process.theory.system import System, batches, operator_for
from bayes_msgarch.spec.dynamics import Dynamics


def _absence(draws: LinearProcess, order: int) -> np.ndarray:
    """Return 0 where E |y|^order is finite, inf where it is not, and NaN where it is too close.

    An odd order lies between two even ones, and where they disagree a simulation decides. A mean
    that does not depend on the past is taken to exist.
    """
    if order % 2 == 0:
        return np.where(spectral_radius(draws, order) < 1, 0.0, np.inf)
    if order == 1 and not draws.form.mean_feeds_back:
        return np.zeros(len(draws))
    found = _absence(draws, order + 1)
    doubtful = (found > 0) & draws.innovations.has_moment(order).all(axis=-1)
    if order > 1:
        doubtful &= _absence(draws, order - 1) == 0
    if doubtful.any() and draws.rest is not None:
        found[doubtful] = np.nan
    elif doubtful.any():
        rate, error = moment_growth(draws[doubtful], order)
        found[doubtful] = np.select([rate < -3 * error, rate > 3 * error], [0.0, np.inf], np.nan)
    return found


def _where_finite(
    draws: LinearProcess,
    order: int,
    operator: Operator,
    compute: Callable[[LinearProcess], np.ndarray],
    *shape: int,
) -> np.ndarray:
    absence = _absence(draws, order)
    result = np.empty((len(draws), draws.form.seasons, *shape))
    result.T[:] = absence
    finite = np.flatnonzero(absence == 0)
    for batch in batches(len(finite), operator):
        result[finite[batch]] = compute(draws[finite[batch]])
    return result


def raw_moment(draws: LinearProcess, order: int) -> np.ndarray:
    """Return E y^order."""
    operator = operator_for(draws, ((Y,) * order,))

    def compute(some: LinearProcess) -> np.ndarray:
        system = System(some, operator)
        return system.read(system.steady(some.shares), (Y,) * order).T

    return _where_finite(draws, order, operator, compute)


def mean(draws: LinearProcess) -> np.ndarray:
    """Return E y."""
    return raw_moment(draws, 1)


def centred(draws: LinearProcess) -> LinearProcess:
    """Return the model of y less its seasonal mean, for the draws whose variance is finite."""
    form = draws.form
    if form.means == 1 and form.mean_seasons == 1 and not form.ar_lags:
        return replace(draws, intercept=np.zeros(draws.intercept.shape))
    level, finite = np.zeros((len(draws), form.seasons)), _absence(draws, 2) == 0
    if finite.any():
        level[finite] = mean(draws[finite])
    intercept = draws.intercept - level[:, None, :]
    for lag in () if form.deviations else range(form.ar_lags):
        intercept += draws.ar[..., lag] * np.roll(level, lag + 1, axis=1)[:, None, :]
    # What is left of a common mean is rounding, which would only bring in odd powers.
    intercept[np.abs(intercept) < 1e-12 * np.abs(level[:, None, :])] = 0
    return replace(draws, intercept=intercept)


def central_moment(draws: LinearProcess, order: int) -> np.ndarray:
    """Return E (y - E y)^order, for an even order."""
    return raw_moment(centred(draws), order)


def variance_bounds(draws: Dynamics) -> tuple[np.ndarray, np.ndarray]:
    """Return the variances of the linear processes that bound a model's, from below and above."""
    lower, upper = (LinearProcess.of(draws, side).visited() for side in ("minimum", "maximum"))
    return central_moment(lower.bound(), 2), central_moment(upper.bound(), 2)


def autocovariance(draws: LinearProcess, lags: list[int], power: int) -> np.ndarray:
    """Return Cov(y_t^power, y_(t-lag)^power), by the season of t.

    The covariances of y^power with the monomials that predict it, joint with the regime, come from
    the operator of twice the order. The operator of this order then carries them forwards.
    """
    target, seasons = (Y,) * power, draws.form.seasons
    ahead = operator_for(draws, (target,))
    products = tuple(tuple(sorted(target + monomial)) for monomial in ahead.basis)
    joint = operator_for(draws, products + ahead.basis)
    own, paired = ([joint.basis.index(m) for m in basis] for basis in (ahead.basis, products))

    def compute(some: LinearProcess) -> np.ndarray:
        whole, system = System(some, joint), System(some, ahead)
        steady = whole.steady(some.shares)
        found = np.empty((len(some), seasons, len(lags)))
        for first, x in enumerate(steady):
            covariance = x[..., paired] - whole.read(x, target)[:, None, None] * x[..., own]
            for lag in range(max(lags) + 1):
                season = (first + lag) % seasons
                covariance = system.step(covariance, season) if lag else covariance
                if lag in lags:
                    found[:, season, np.equal(lags, lag)] = system.read(covariance, target)[:, None]
        return found

    return _where_finite(draws, 2 * power, joint, compute, len(lags))
