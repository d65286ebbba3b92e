"""Maximum likelihood in the transform's coordinates, and its standard errors.

The transform keeps an estimate within the stationary region and the priors' supports. The priors'
densities play no part.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayes_msgarch.inference.mcmc.warm import Learnt
from bayes_msgarch.inference.options import Optimising
from bayes_msgarch.inference.point import kinks
from bayes_msgarch.inference.point.search import PARENTS, ByGradient, Starts, only_maximum, search
from bayes_msgarch.inference.posterior.modes import climb
from bayes_msgarch.inference.posterior.target import Target
from bayes_msgarch.inference.provenance import Provenance

_STEP = 1e-4


class Optimum(NamedTuple):
    """A point, its covariance and its robust covariance, and what the method has to report."""

    point: np.ndarray
    covariance: np.ndarray
    robust_covariance: np.ndarray
    provenance: Provenance


def jacobian(
    function: Callable[[np.ndarray], np.ndarray], x: np.ndarray, sizes: float | np.ndarray = _STEP
) -> np.ndarray:
    """Central differences, as (coordinate, output), of a function that maps rows to rows."""
    steps = sizes * np.eye(len(x))
    up, down = np.split(function(np.concatenate([x + steps, x - steps])), 2)
    return (up - down) / (2 * steps.diagonal()[:, None])


def inverse(information: np.ndarray) -> np.ndarray:
    """Invert a symmetric matrix, giving a flat direction a huge variance rather than failing.

    A parameter on its bound lies along such a direction. It does not move with it, so the others
    get the errors that they have with it held there.
    """
    if not np.isfinite(information).all():
        return np.full(information.shape, np.nan)
    values, vectors = np.linalg.eigh((information + information.T) / 2)
    return vectors / np.maximum(np.abs(values), 1e-8) @ vectors.T


def with_errors(
    target: Target, x: np.ndarray, steps: dict[int, float], provenance: Provenance
) -> Optimum:
    """Add the inverse observed information, and the sandwich around the scores' outer product.

    `steps` are those of `kinks.long_steps`.
    """
    local = -jacobian(lambda points: target.with_gradients(points)[:, 1:], kinks.beside(x, steps))
    covariance = inverse(kinks.information(target, x, steps, local))
    sizes = np.array([steps.get(place, _STEP) for place in range(len(x))])
    scores = covariance @ jacobian(target.pointwise, x, sizes)
    return Optimum(x, covariance, scores @ scores.T, provenance)


def maximum_likelihood(target: Target, starts: Starts, options: Optimising) -> Optimum:
    """Search with analytic gradients, and polish the highest result."""
    maxima = only_maximum(target, starts) or search(target, starts, ByGradient(target))[:PARENTS]
    x = climb(target, maxima[0].point, iterations=5000, tolerance=1e-15).point
    steps, settled = kinks.long_steps(target, x, climbed=True), True
    if steps:
        x, settled = kinks.settle(target, x, steps)
    level = np.abs(np.delete(target(x)[1], list(steps))).max(initial=0.0) < kinks.LEVEL
    learnt = Learnt(x[None, None], target.data.nodes, maxima)
    provenance = Provenance("ml", converged=bool(settled and level), learnt=learnt)
    return with_errors(target, x, steps, provenance)
