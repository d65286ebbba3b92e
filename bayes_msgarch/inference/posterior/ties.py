"""Finds parameters under which a regime has collapsed onto equal returns.

Stale prices give many returns of exactly zero. A variance that shrinks onto them makes the
likelihood as high as one likes, so a sampler crawls down for ever, and forecasts mean nothing.
"""

from typing import NamedTuple

import numpy as np

from bayes_msgarch.data.screening import STALE_SHARE
from bayes_msgarch.inference.posterior.base import BaseTarget

_LEAST_EQUAL = 5
_NEIGHBOURS, _ABOVE_OTHERS = 10, 40
_LEAST_PEAK = 10.0  # a density, times the typical size; a normal law's is 0.4


class Ties(NamedTuple):
    """The commonest value, its days, and a log density there that only a collapse can give."""

    value: float
    days: np.ndarray
    ceiling: float

    @classmethod
    def of(cls, y: np.ndarray) -> "Ties | None":
        """Return None if no value is repeated often.

        The ceiling is far above a normal law's peak, and far above the density of the other values
        nearby, which is high where a currency was pegged or prices move by ticks.
        """
        values, counts = np.unique(y, return_counts=True)
        if len(values) < 2 or counts.max() < _LEAST_EQUAL:
            return None
        value = values[counts.argmax()]
        distances = np.abs(y[y != value] - value)
        near = np.sort(distances)[:_NEIGHBOURS][-1]
        nearby = np.sum(distances <= near) / (2 * near * len(y))
        ceiling = max(_ABOVE_OTHERS * nearby, _LEAST_PEAK / np.median(distances))
        return cls(float(value), y == value, float(np.log(ceiling)))

    @property
    def many(self) -> bool:
        """Whether they are so many that no fit could keep clear of them."""
        return bool(self.days.mean() > STALE_SHARE)

    def error(self) -> ValueError:
        """Say what has happened, and what to do."""
        return ValueError(
            f"The fit was stopped, because the model's density collapsed onto the "
            f"{self.days.sum():,} values of y that equal {self.value:g} ({self.days.mean():.0%} of "
            "them), and its forecasts would mean nothing. If those come of stale prices, drop "
            "them, or use longer steps."
        )

    def collapsed(self, target: BaseTarget, points: np.ndarray) -> np.ndarray:
        """Mark the points at which the equal values have such a density."""
        with np.errstate(all="ignore"):
            terms = target.pointwise(points)[:, self.days]
        return np.median(terms, axis=1) > self.ceiling


def sound(target: BaseTarget, points: np.ndarray) -> np.ndarray:
    """Mark the maxima that have not collapsed; refuse the fit if too few are left.

    Nearly any series with some zeros has such a maximum somewhere, and it can then be passed over.
    """
    if (ties := Ties.of(target.observed)) is None:
        return np.ones(len(points), bool)
    bad = ties.collapsed(target, points)
    if bad.all() or (bad.any() and ties.many):
        raise ties.error()
    return ~bad


def require_uncollapsed(target: BaseTarget, points: np.ndarray) -> None:
    """Refuse the fit if any of these points has collapsed."""
    ties = Ties.of(target.observed)
    if ties is not None and ties.collapsed(target, points).any():
        raise ties.error()
