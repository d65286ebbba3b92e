"""Mixes several models' forecasts into one."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_msgarch import checks
from bayes_msgarch.results.forecast.forecast import Forecast
from bayes_msgarch.results.forecast.of_levels import forecast_from


def combine(
    forecasts: Mapping[str, Forecast], weights: pd.DataFrame | Mapping[str, float]
) -> Forecast:
    """Mix forecasts of one series: p(y) = sum_m weights[m] p_m(y).

    Parameters
    ----------
    forecasts : mapping of str to Forecast
        With the same data and horizon.
    weights : pandas.DataFrame or mapping of str to float
        The table from `compare`, whose stacking weights are used, or weights that sum to 1.

    Returns
    -------
    Forecast
        Exact wherever all its members are. It has no regime probabilities.

    Examples
    --------
    >>> plain = bm.MSGARCH(1).fit(y, random_seed=1)
    >>> forecasts = {"switching": fit.forecast(10), "plain": plain.forecast(10)}
    >>> bm.combine(forecasts, {"switching": 0.7, "plain": 0.3}).value_at_risk()
    """
    weights = dict(weights["weight"] if isinstance(weights, pd.DataFrame) else weights)
    if set(weights) != set(forecasts):
        raise ValueError(f"weights must be for {checks.listing(forecasts)}, and no others.")
    total = sum(weights.values())
    if min(weights.values(), default=-1) < 0 or not abs(total - 1) < 1e-6:
        raise ValueError("weights must be probabilities that sum to 1.")
    first = next(iter(forecasts.values()))
    for name, other in forecasts.items():
        if not (other._steps.equals(first._steps) and np.array_equal(other._y, first._y)):
            raise ValueError(f"{name!r} differs from the other forecasts in its data or horizon.")
        if not (other.dates is None or first.dates is None or other.dates.equals(first.dates)):
            raise ValueError(f"{name!r} differs from the other forecasts in its dates.")
    sources = [
        replace(source, weight=source.weight * weights[name] / total)
        for name, forecast in forecasts.items()
        for source in forecast._sources
        if weights[name] > 0
    ]
    return forecast_from(sources, first._y, first.dates)
