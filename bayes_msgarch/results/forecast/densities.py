"""The methods that give a `Forecast`'s density and distribution function."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
import pandas as pd

from bayes_msgarch import checks
from bayes_msgarch.data.quotes import Quote
from bayes_msgarch.process.predictive import Mixture
from bayes_msgarch.results.forecast.paths import ModelForecast


class HasLaws(Protocol):
    """A `Forecast`, to these methods."""

    _steps: pd.RangeIndex
    _sources: list[ModelForecast]

    @property
    def _next(self) -> Mixture: ...
    @property
    def _quote(self) -> Quote: ...


def _law(future: HasLaws, step: int, cumulative: bool) -> Mixture:
    if checks.count("step", step) > len(future._steps):
        raise ValueError(f"step must be within the horizon of {len(future._steps)}, not {step}.")
    if step == 1:
        return future._next
    quote = future._quote if cumulative else None
    return Mixture([source.at_step(step, quote) for source in future._sources])


def _at_each(
    function: Callable[[np.ndarray], np.ndarray], values: checks.Numbers
) -> float | np.ndarray:
    values = np.asarray(values, dtype=float)
    return np.reshape([function(np.array([v]))[0] for v in values.flat], values.shape)[()]


def density(
    self: HasLaws, values: checks.Numbers, step: int = 1, cumulative: bool = False
) -> float | np.ndarray:
    """Return the predictive density, sum_i w_i f_i(value), in the shape of `values`.

    At step 1 it is exact. At a later one the sum is over the paths, each with the exact density of
    that step given the steps before it; so it is smooth, and needs no bandwidth.

    Parameters
    ----------
    values : float or array_like
    step : int
    cumulative : bool
        As in `value_at_risk`.

    Examples
    --------
    >>> future.density([-1.0, 0.0, 1.0])
    >>> future.density([-5.0, 0.0, 5.0], step=5, cumulative=True)  # of a week's return
    """
    return np.exp(_at_each(_law(self, step, cumulative).log_density, values))


def cdf(
    self: HasLaws, values: checks.Numbers, step: int = 1, cumulative: bool = False
) -> float | np.ndarray:
    """Return P(y <= value), with the arguments and the method of `density`.

    Examples
    --------
    >>> future.cdf([-2.0])  # the chance that tomorrow loses 2% or more
    """
    return _at_each(_law(self, step, cumulative).cdf, values)
