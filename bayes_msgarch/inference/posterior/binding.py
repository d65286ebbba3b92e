"""Whether the stationarity constraint has moved a fit materially.

It is a score test. To the transform's coordinates add one more, which scales all lagged terms and
may cross the constraint. With S the (day, coordinate) scores at the fit's best point, a step of
Berndt, Hall, Hall and Hausman's method is

    step = V S' 1,  V = (S' S + D)^-1

D has 1 for each of the transform's own coordinates, which keeps a parameter on an edge of its
range there. With r the slopes of the log spectral radius, the step moves that by r' step, with the
variance r' V r. The constraint binds if this leads clearly beyond a radius of 1.
"""

import numpy as np

from bayes_msgarch.filters.averages import passes
from bayes_msgarch.inference.posterior.target import Target
from bayes_msgarch.process.theory.stationarity import constrained, spectral_radius
from bayes_msgarch.spec.dynamics import Dynamics
from bayes_msgarch.spec.parameters import with_lags_scaled

_STEP = 1e-4
_LIKELY, _CERTAIN = 2.0, 5.0  # standard errors beyond the limit
_NEAR = 0.02  # daily returns often lie this far beyond it, in the log radius of one step


def _neighbours(target: Target, point: np.ndarray) -> Dynamics:
    """The model a small step up each coordinate, and then a step down each."""
    parameters, parts = target.transform.parameters, []
    for step in (_STEP, -_STEP):
        parts.append(target.parameters(point + step * np.eye(len(point))))
        parts.append(with_lags_scaled(parameters, target.parameters(point[None]), np.exp(step)))
    return Dynamics(target.spec, {n: np.concatenate([p[n] for p in parts]) for n in parameters})


def constraint_binds(target: Target, point: np.ndarray) -> bool:
    """Say whether the likelihood would take a mode or an estimate clearly past the constraint."""
    if not (order := target.spec.order):
        return False
    draws = _neighbours(target, point)
    with np.errstate(all="ignore"):
        radii = spectral_radius(constrained(draws.held_at(target.units.x_location)), order)
        log_radii = np.log(radii) / draws.seasons
        terms = np.array([one.log_likelihood.copy() for one in passes(draws, target.data.inputs)])
        scores, slopes = (np.subtract(*np.split(v, 2)) / (2 * _STEP) for v in (terms, log_radii))
    if not (np.isfinite(scores).all() and np.isfinite(slopes).all() and slopes[-1] > 0):
        return False
    damping = np.diag(np.r_[np.ones(len(point)), 1e-8])
    pulled = np.linalg.solve(scores @ scores.T + damping, slopes)
    beyond, error = log_radii.mean() + pulled @ scores.sum(axis=1), np.sqrt(pulled @ slopes)
    return bool(beyond > _CERTAIN * error or beyond > max(_LIKELY * error, _NEAR))
