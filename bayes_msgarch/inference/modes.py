"""Finds the posterior's modes, from which chains start."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize

from bayes_msgarch.inference.target import Target

SEARCHES = 20
MOST_MODES = 8
REACH = 10.0
"""A mode whose log density is within this of the highest may hold mass, and gets a chain."""


class Mode(NamedTuple):
    """A local maximum."""

    height: float
    point: np.ndarray


def climb(
    density: Callable[[np.ndarray], tuple[float, np.ndarray]],
    start: np.ndarray,
    iterations: int = 500,
    tolerance: float = 2e-9,
) -> Mode:
    """Go uphill from a point by L-BFGS."""
    floor = density(start)[0]

    def loss(x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = density(x)
        # The line search cannot back off from an infinite value.
        return (-value, -gradient) if np.isfinite(value) else (1e3 - floor, np.zeros(len(x)))

    options = {"maxiter": iterations, "ftol": tolerance, "maxcor": 20}
    result = optimize.minimize(loss, start, jac=True, method="L-BFGS-B", options=options)
    return Mode(-result.fun, result.x)


def valid_guess(target: Target, rng: np.random.Generator) -> np.ndarray:
    """Draw a plausible point at which the density is positive."""
    for attempt in range(500):
        x = target.transform.guess(target.units, rng)
        x += rng.normal(size=len(x)) * attempt / 100
        if np.isfinite(target(x)[0]):
            return x
    raise ValueError(
        "Found no parameters that the priors, the stationarity condition and the data all allow. "
        "Check fixed values and bounded priors, or pass stationarity=None."
    )


def find_modes(target: Target, rng: np.random.Generator) -> list[Mode]:
    """Return the modes within `REACH` of the best, highest first.

    Modes of one height are taken for the same mode with its regimes renumbered. Where there is more
    than one there may well be others, so the search is then doubled.
    """
    found: list[Mode] = []
    for _ in range(2):
        found += [climb(target, valid_guess(target, rng)) for _ in range(SEARCHES)]
        found.sort(key=lambda mode: -mode.height)
        modes = found[:1]
        for mode in found[1:]:
            if modes[0].height - REACH < mode.height < modes[-1].height - 0.05:
                modes.append(mode)
        if len(modes) == 1:
            break
    return modes[:MOST_MODES]


def scatter(target: Target, mode: Mode, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draw points from the normal law with a mode's curvature, less those far below the mode."""
    steps = 1e-4 * np.eye(len(mode.point))
    bend = np.array([target(mode.point - s)[1] - target(mode.point + s)[1] for s in steps]) / 2e-4
    values, vectors = np.linalg.eigh(np.nan_to_num(bend + bend.T, posinf=0, neginf=0) / 2)
    white = rng.standard_normal((count, len(steps))) / np.sqrt(np.maximum(values, 1.0))
    points = mode.point + white @ vectors.T
    return points[target.densities(points) > mode.height - 2 * len(steps)]
