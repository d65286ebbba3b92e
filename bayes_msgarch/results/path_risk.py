"""Figures from simulated (path, step) outcomes, with their simulation errors."""

import numpy as np

from bayes_msgarch.checks import Tail
from bayes_msgarch.errors import warn

_ENOUGH_PATHS = 50
LEAST_IN_TAIL = 5


def mean(values: np.ndarray, what: str, may_explode: bool) -> np.ndarray:
    """Average over the paths. If they may explode, one that outweighs the rest shows it."""
    found, sizes = values.mean(axis=0), np.abs(values)
    runaway = (2 * sizes.max(axis=0) > sizes.sum(axis=0)) & (
        may_explode and len(values) >= _ENOUGH_PATHS
    )
    runaway[0] = False  # step 1 is exact
    if runaway.any():
        warn(
            f"Some paths explode, so the {what} is given as infinite at {runaway.sum()} steps, the "
            f"first being {runaway.argmax() + 1}; rely on the quantiles there.",
            UserWarning,
        )
    return np.where(runaway, np.copysign(np.inf, found), found)


def value_at_risk(outcomes: np.ndarray, level: float, tail: Tail) -> tuple[np.ndarray, np.ndarray]:
    """Return the tail's quantile and its standard error.

    The number of paths beyond the true quantile is binomial, so the quantiles two standard
    deviations of that count to either side are four standard errors apart.
    """
    point, reach = level if tail == "lower" else 1 - level, 2 * _spread(level, len(outcomes))
    found, low, high = np.quantile(
        outcomes, np.clip([point, point - reach, point + reach], 0, 1), 0
    )
    return found, (high - low) / 4 + _unknown(level, len(outcomes))


def shortfall(
    outcomes: np.ndarray, level: float, tail: Tail, may_explode: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the tail's mean and its standard error, which is that of the mean excess."""
    count, sign = len(outcomes), 1 if tail == "lower" else -1
    worst = sign * np.sort(sign * outcomes, axis=0)[: int(level * (count - 1)) + 1]
    found, excess = mean(worst, "expected shortfall", may_explode), worst - worst[-1]
    variance = (excess**2).sum(axis=0) / count - (excess.sum(axis=0) / count) ** 2
    error = np.sqrt(variance / count) / level + _unknown(level, count)
    return found, np.where(np.isinf(found), np.inf, error)


def _spread(level: float, count: int) -> float:
    return float(np.sqrt(level * (1 - level) / count))


def _unknown(level: float, count: int) -> float:
    return np.inf if level * count < LEAST_IN_TAIL else 0.0
