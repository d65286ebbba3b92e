"""The data as the likelihood reads them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

type ByOption = Mapping[str, Any]
"""Something for each of "mean_x", "variance_x" and "transition_x" that a model has."""


@dataclass(frozen=True, eq=False)
class Inputs:
    """Arrays or tensors, read by name.

    Attributes
    ----------
    y : (time,)
    season : (time,) integers
    start : (2,)
        The mean and the variance that stand before the sample.
    nodes : (1,) integers
        How fine a grid these data need, for a filter that has one.
    x, first_x : (column, time) and (column,) by option
        The covariates that act on each day, and on the first.
    day : (time,) integers
        Counts on from the first season. It stands in for `season` where each day has coefficients
        of its own.
    """

    y: Any
    season: Any
    start: Any
    nodes: Any
    x: ByOption
    first_x: ByOption
    day: Any

    @classmethod
    def of(cls, y: Any, season: Any, start: Any, nodes: Any, x: ByOption) -> "Inputs":
        """Work out the rest from arrays."""
        first = {option: table[:, 0].copy() for option, table in x.items()}
        return cls(y, season, start, nodes, x, first, season[0] + np.arange(len(y)))

    def then(self, y: np.ndarray, season: np.ndarray, x: ByOption) -> "Inputs":
        """Append as many days as `y` has."""
        longer = {name: np.hstack([own, x[name][:, : len(y)]]) for name, own in self.x.items()}
        seasons = np.r_[self.season, season[: len(y)]]
        return Inputs.of(np.r_[self.y, y], seasons, self.start, self.nodes, longer)
