"""The data as the likelihood reads them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

type ArrayOrTensor = Any
"""A NumPy array, or the symbolic tensor that stands for it in a compiled likelihood."""
type ByOption = Mapping[str, Any]
"""Something for each of "mean_x", "variance_x" and "transition_x" that a model has."""


@dataclass(frozen=True, eq=False)
class Inputs:
    """Arrays or tensors, read by name.

    Attributes
    ----------
    y : (time,)
    season : (time,) integers
    start : (4,)
        The mean and the variance that stand before the sample; then 1 if that variance is about
        that mean, or 0 if it is of a regression's residuals; then the first entry of `measure`.
    presample : (lag,)
        The values of y before the sample, newest first. The last stands for all earlier ones too.
    nodes : (1,) integers
        How fine a grid these data need, for a filter that has one.
    x, first_x : (column, time) and (column,) by option
        The covariates that act on each day, and on the first.
    day : (time,) integers
        Counts on from the first season. It stands in for `season` where each day has coefficients
        of its own.
    measure : (time + 1,) or longer
        The measure that acts on each day, which is the day before's. The first day's own stands in
        for the one before the sample. Without a measure it is one zero.
    """

    y: ArrayOrTensor
    season: ArrayOrTensor
    start: ArrayOrTensor
    presample: ArrayOrTensor
    nodes: ArrayOrTensor
    x: ByOption
    first_x: ByOption
    day: ArrayOrTensor
    measure: ArrayOrTensor

    def over(self, y: np.ndarray, season: np.ndarray, x: ByOption) -> "Inputs":
        """Return a longer or shorter series that begins as this one does."""
        return replace(self, y=y, season=season, x=x, day=season[0] + np.arange(len(y)))

    def then(
        self, y: np.ndarray, season: np.ndarray, x: ByOption, measure: np.ndarray | None = None
    ) -> "Inputs":
        """Append as many days as `y` has. One day needs no `measure` of its own."""
        longer = {name: np.hstack([own, x[name][:, : len(y)]]) for name, own in self.x.items()}
        found = self.over(np.r_[self.y, y], np.r_[self.season, season[: len(y)]], longer)
        if measure is None:
            return found
        return replace(found, measure=np.r_[self.measure[: len(self.y) + 1], measure])

    def before(self, lags: int) -> np.ndarray:
        """Return so many values of y before the sample, newest first."""
        return self.presample[np.arange(lags).clip(max=len(self.presample) - 1)]
