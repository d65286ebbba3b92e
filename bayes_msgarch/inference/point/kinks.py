"""A maximum that sits on a kink of the likelihood.

Where a variance or a density has abs(e)^d with d at or below 1, the likelihood has a corner or a
cusp wherever a residual is zero, and the mean's estimate tends to sit on one. There the gradient
does not vanish, and the curvature over a small step is that of the one corner. Over steps as long
as the standard error the likelihood is still close to a parabola, so those are used instead.
"""

from itertools import combinations

import numpy as np

from bayes_msgarch.inference.posterior.modes import climb
from bayes_msgarch.inference.posterior.target import Target

LEVEL = 1e-2
"""The greatest slope at a smooth maximum."""

_UNLIKE = 1.5  # the ratio of the curvatures over two short steps that shows a kink
_FALL = 4.0  # of the log-likelihood over a long step, which is then near three standard errors
# Shares of a long step. They go below `_HAIR`, or a needle's flank would pass for a maximum.
_PROBES = np.r_[-np.geomspace(0.5, 1e-5, 20), np.geomspace(1e-5, 0.5, 20)]
_SADDLE = -2.0  # an eigenvalue; those of parameters on their bounds are near zero
_NO_GAIN, _MOST_ROUNDS = 1e-3, 20
_HAIR, _NEEDLE = 1e-4, 0.25  # a share of a long step, and the most that a maximum falls over it


def _fall(target: Target, x: np.ndarray, step: np.ndarray) -> float:
    """The height at x less its mean a step to either side: step' H step / 2 for a parabola."""
    here, up, down = target.densities(np.array([x, x + step, x - step]))
    return float(here - (up + down) / 2)


def _bend(target: Target, x: np.ndarray, step: np.ndarray) -> float:
    """Likewise, from two steps. The height of a cusp at x is in both falls, and cancels."""
    return (_fall(target, x, 2 * step) - _fall(target, x, step)) / 3


def long_steps(target: Target, x: np.ndarray, climbed: bool = False) -> dict[int, float]:
    """Return a long step for each coordinate of the mean, if x is at or near a kink; else none.

    Where x has been `climbed` to by its gradient, a slope that is left shows a kink too slight to
    change the curvature.
    """
    found, kinked = {}, False
    sloping = climbed & (np.abs(target(x)[1]) >= LEVEL)
    for place in np.flatnonzero(target.transform.mean_coordinates).tolist():
        axis, step = np.eye(len(x))[place], 0.01
        for _ in range(6):
            fall = _fall(target, x, step * axis)
            step *= np.sqrt(np.clip(_FALL / fall, 0.01, 100)) if fall > 0 else 2
        if not 0.5 < _fall(target, x, step * axis) / _FALL < 2:  # flat, or against a bound
            continue
        near, far = (_fall(target, x, size * axis) / size**2 for size in (step / 500, step / 10))
        smooth = far / _UNLIKE < near < far * _UNLIKE and not sloping[place]
        found[place], kinked = step, kinked or not smooth
    return found if kinked else {}


def settle(target: Target, x: np.ndarray, steps: dict[int, float]) -> tuple[np.ndarray, bool]:
    """Climb along the smooth coordinates and probe along the others, until neither gains.

    Also return whether that is a maximum. As d falls to zero a cusp narrows to a needle, whose
    height is set by how nearly one residual rounds to zero; that is none.
    """
    smooth, axes = ~np.isin(np.arange(len(x)), list(steps)), np.eye(len(x))

    def held(point: np.ndarray) -> tuple[float, np.ndarray]:
        height, slope = target(point)
        return height, np.where(smooth, slope, 0.0)

    for _ in range(_MOST_ROUNDS):
        height, x, _ = climb(held, x, iterations=5000, tolerance=1e-15)
        probes = np.vstack([x + step * _PROBES[:, None] * axes[i] for i, step in steps.items()])
        heights = target.densities(probes)
        if heights.max() < height + _NO_GAIN:
            falls = [_fall(target, x, _HAIR * step * axes[i]) for i, step in steps.items()]
            return x, max(falls) < _NEEDLE
        x = probes[heights.argmax()]
    return x, False


def beside(x: np.ndarray, steps: dict[int, float]) -> np.ndarray:
    """Return a point just off the kink. Any coordinate may move the mean a little, and cross it."""
    return x + np.array([steps.get(place, 0.0) / 300 for place in range(len(x))])


def information(
    target: Target, x: np.ndarray, steps: dict[int, float], local: np.ndarray
) -> np.ndarray:
    """Put the curvature over long steps in place of the `local` one, for these coordinates.

    The result is NaN if it is not that of a maximum, so that no standard error is given.
    """
    found, moves = local.copy(), {i: step * np.eye(len(x))[i] for i, step in steps.items()}
    for i, move in moves.items():
        found[i] = found[:, i] = (target(x - move)[1] - target(x + move)[1]) / (2 * steps[i])
    for i, move in moves.items():
        found[i, i] = 2 * _bend(target, x, move) / steps[i] ** 2
    for i, j in combinations(steps, 2):
        along, across = (_bend(target, x, moves[i] + side * moves[j]) for side in (1, -1))
        found[i, j] = found[j, i] = (along - across) / (2 * steps[i] * steps[j])
    if steps and np.isfinite(found).all() and np.linalg.eigvalsh(found + found.T)[0] < _SADDLE:
        return np.full(found.shape, np.nan)
    return found
