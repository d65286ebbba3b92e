"""Figures from simulated (path, step) returns, with their simulation errors."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_msgarch.checks import Tail
from bayes_msgarch.data.quotes import Quote
from bayes_msgarch.errors import warn

LEAST_IN_TAIL = 5

_ENOUGH_PATHS = 50
_BLOCK = 1_000_000  # values worked on at once


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Each step's returns or, if `cumulative`, those from the start up to it.

    They are worked on a few steps at a time, so that a long forecast is never copied whole. `paths`
    gives the (path, step) returns, once they are needed.
    """

    paths: Callable[[], np.ndarray]
    quote: Quote
    cumulative: bool

    @cached_property
    def returns(self) -> np.ndarray:
        """What `paths` gives."""
        return self.paths()

    def __len__(self) -> int:
        return len(self.returns)

    def reduced(self, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Apply a function that takes (path, step) outcomes, and keeps the steps as a last axis."""
        found, so_far = [], np.zeros((len(self), 1))
        size = max(_BLOCK // len(self), 1)
        for first in range(0, self.returns.shape[1], size):
            block = self.returns[:, first : first + size]
            if self.cumulative:
                block = self.quote.accumulated(np.hstack([so_far, block]))[:, 1:]
                so_far = block[:, -1:]
            found.append(function(block))
        return np.concatenate(found, axis=-1)

    def quantiles(self, probabilities: np.ndarray) -> np.ndarray:
        """Return (probability, step) quantiles."""
        return self.reduced(lambda block: np.quantile(block, probabilities, axis=0))

    def worst(self, level: float, tail: Tail) -> np.ndarray:
        """Return each step's outcomes in a tail, the most extreme first."""
        sign = 1 if tail == "lower" else -1
        count = int(level * (len(self) - 1)) + 1
        return self.reduced(lambda block: sign * np.sort(sign * block, axis=0)[:count])


def warn_if_too_few(level: float, paths: int, what: str) -> None:
    """Warn where a tail has hardly any of the paths."""
    if level * paths < LEAST_IN_TAIL:
        warn(
            f"Only {level * paths:.2g} of the {paths:,} paths should fall in this tail, too few to "
            f"tell {what}; raise paths.",
            UserWarning,
        )


def unless_exploding(
    mean: np.ndarray, share: np.ndarray, paths: int, what: str, exact_steps: int = 1
) -> np.ndarray:
    """Make a mean infinite at the steps where one path's `share` outweighs all the rest."""
    runaway = (share > 0.5) & (paths >= _ENOUGH_PATHS)
    runaway[:exact_steps] = False
    if runaway.any():
        warn(
            f"Some paths explode, so the {what} is given as infinite at {runaway.sum()} steps, the "
            f"first being {runaway.argmax() + 1}; rely on the quantiles there.",
            UserWarning,
        )
    return np.where(runaway, np.copysign(np.inf, mean), mean)


def value_at_risk(outcomes: Outcomes, level: float, tail: Tail) -> tuple[np.ndarray, np.ndarray]:
    """Return the tail's quantile and its standard error.

    The number of paths beyond the true quantile is binomial, so the quantiles two standard
    deviations of that count to either side are four standard errors apart.
    """
    point = level if tail == "lower" else 1 - level
    reach = 2 * _spread(level, len(outcomes))
    found, low, high = outcomes.quantiles(np.clip([point, point - reach, point + reach], 0, 1))
    return found, (high - low) / 4 + _unknown(level, len(outcomes))


def shortfall(
    outcomes: Outcomes, level: float, tail: Tail, may_explode: bool, exact_steps: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    """Return the tail's mean and its standard error, which is that of the mean excess."""
    count, worst = len(outcomes), outcomes.worst(level, tail)
    found, excess = worst.mean(axis=0), worst - worst[-1]
    if may_explode:
        share = np.abs(worst).max(axis=0) / np.abs(worst).sum(axis=0)
        found = unless_exploding(found, share, len(worst), "expected shortfall", exact_steps)
    variance = (excess**2).sum(axis=0) / count - (excess.sum(axis=0) / count) ** 2
    error = np.sqrt(variance / count) / level + _unknown(level, count)
    return found, np.where(np.isinf(found), np.inf, error)


def _spread(level: float, count: int) -> float:
    return float(np.sqrt(level * (1 - level) / count))


def _unknown(level: float, count: int) -> float:
    return np.inf if level * count < LEAST_IN_TAIL else 0.0
