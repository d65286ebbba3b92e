"""Finds the posterior's modes, from which chains start."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy import optimize

from bayes_msgarch.inference.posterior import ties
from bayes_msgarch.inference.posterior.base import BaseTarget
from bayes_msgarch.inference.posterior.proposal import Proposal

SEARCHES = 20
MOST_MODES = 8
REACH = 10.0
"""A mode whose log density is within this of the highest may hold mass, and gets a chain."""

_SHARE_OF_TIME = 0.25  # of a fit that has a deadline
_STEP = 0.02  # long enough to see past a kink, or a grid filter's ripples


class Mode(NamedTuple):
    """A local maximum, and any record of the heights on the way there."""

    height: float
    point: np.ndarray
    trace: tuple[float, ...] = ()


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


def valid_guess(target: BaseTarget, rng: np.random.Generator) -> np.ndarray:
    """Draw a plausible point at which the density is positive."""
    for attempt in range(500):
        x = target.transform.guess(target.units, rng)
        x += rng.normal(size=len(x)) * attempt / 100
        if np.isfinite(target(x)[0]):
            return x
    raise ValueError(
        "Found no parameters that the priors, the stationarity condition and the data all allow. "
        "Check any fixed values and bounded priors, and the data's units."
    )


def distinct(found: Sequence[Mode]) -> list[Mode]:
    """Sort modes, highest first. Those of one height are taken for one, with regimes renumbered."""
    modes: list[Mode] = []
    for mode in sorted(found, key=lambda mode: -mode.height):
        if not modes or mode.height < modes[-1].height - 0.05:
            modes.append(mode)
    return modes


def with_seasons_matched(
    target: BaseTarget,
    swaps: Sequence[np.ndarray],
    mode: Mode,
    uphill: Callable[[np.ndarray], Mode],
) -> list[Mode]:
    """Return the higher modes that come of swapping two emissions in one season at a time.

    In a mixture each season has a maximum for each way of assigning its components, and no climb
    leads from one to another.
    """
    found, numbers = [mode], range(len(swaps))
    untried, deadline = list(numbers), target.resources.deadline.share(_SHARE_OF_TIME)
    while untried and not deadline.passed():
        swap = untried.pop(0)
        start = found[-1].point[swaps[swap]]
        if np.isfinite(target(start)[0]):
            other = uphill(start)
            if other.height > found[-1].height + 0.05:
                found.append(other)
                untried += [one for one in numbers if one != swap and one not in untried]
    return found[1:]


def find_modes(
    target: BaseTarget, rng: np.random.Generator, cores: int = 1, known: Sequence[Mode] = ()
) -> list[Mode]:
    """Return the modes within `REACH` of the best, highest first.

    Where there is more than one there may well be others, so the search is then doubled. With
    modes `known` from similar data, it starts from those and from half as many random points.
    """
    found: list[Mode] = []
    deadline = target.resources.deadline.share(_SHARE_OF_TIME)

    def in_time(number: int, start: np.ndarray) -> Mode | None:
        return None if number and deadline.passed() else climb(target, start)

    for _ in deadline.within(range(2)):
        starts = [valid_guess(target, rng) for _ in range(SEARCHES // 2 if known else SEARCHES)]
        starts += [mode.point for mode in known if np.isfinite(target(mode.point)[0])]
        with ThreadPoolExecutor(cores) as pool:
            climbed = list(filter(None, pool.map(in_time, range(len(starts)), starts)))
        if not known:
            best, uphill = distinct(climbed)[0], partial(climb, target)
            climbed += with_seasons_matched(target, target.season_swaps, best, uphill)
        found += compress(climbed, ties.sound(target, np.array([mode.point for mode in climbed])))
        modes = distinct(found)
        modes = [mode for mode in modes if mode.height > modes[0].height - REACH]
        if len(modes) == 1 or known:
            break
    return modes[:MOST_MODES]


def laplace(target: BaseTarget, modes: Sequence[Mode]) -> Proposal:
    """Return a mixture with a part at each mode, which has the curvature there."""
    factors = []
    for mode in modes:
        steps = _STEP * np.eye(len(mode.point))
        below, above = (target.with_gradients(mode.point + s * steps)[:, 1:] for s in (-1, 1))
        bend = np.nan_to_num((below - above) / (2 * _STEP), posinf=0, neginf=0)
        values, vectors = np.linalg.eigh((bend + bend.T) / 2)
        factors.append(vectors / np.sqrt(np.maximum(np.abs(values), 0.5)))
    weights, means = np.full(len(modes), -np.log(len(modes))), np.array([m.point for m in modes])
    return Proposal(weights, means, np.array(factors), np.array(factors))
