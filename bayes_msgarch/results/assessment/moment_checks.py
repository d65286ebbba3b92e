"""Sample moments against a fit's closed forms and its replicated series.

Sample kurtosis and autocorrelations are biased, and heavy tails make the bias large. So the closed
forms only say what the model implies; the p-values come from replicates of the data's own length.
"""

import math
from contextlib import suppress

import numpy as np
import pandas as pd

from bayes_msgarch.data.dates import Seasons, checked_period
from bayes_msgarch.data.series import Data
from bayes_msgarch.errors import NoClosedFormError
from bayes_msgarch.process.theory import moments
from bayes_msgarch.process.theory.linear import LinearProcess
from bayes_msgarch.results.summary import quantile
from bayes_msgarch.spec.dynamics import Dynamics

_FLAG = 0.005
_BLOCK = 2_000_000  # replicated values worked on at once


def sample_statistics(series: np.ndarray, season: np.ndarray, lags: list[int]) -> np.ndarray:
    """Return (series, statistic, season): the variance, the kurtosis, then the autocorrelations."""
    members = np.eye(season.max() + 1)[season]

    def by_season(values: np.ndarray, first: int = 0) -> np.ndarray:
        return values @ members[first:] / members[first:].sum(axis=0)

    with np.errstate(all="ignore"):
        square = (series - by_season(series)[:, season]) ** 2
        variance, fourth = by_season(square), by_season(square**2)
        score = (square - variance[:, season]) / np.sqrt(fourth - variance**2)[:, season]
        products = (by_season(score[:, lag:] * score[:, :-lag], lag) for lag in lags)
        return np.stack([variance, fourth / variance**2, *products], axis=1)


def closed_forms(draws: Dynamics, lags: list[int]) -> np.ndarray:
    """Return the same for each draw. With no fourth moment the autocorrelations are NaN."""
    found = np.full((len(draws), 2 + len(lags), draws.seasons), np.nan)
    with suppress(NoClosedFormError), np.errstate(invalid="ignore"):
        centred = moments.centred(LinearProcess.of(draws).visited())
        found[:, 0] = variance = moments.raw_moment(centred, 2)
        spread, *covariances = np.moveaxis(moments.autocovariance(centred, [0, *lags], 2), -1, 0)
        found[:, 1] = np.where(np.isinf(spread), np.inf, spread / variance**2 + 1)
        for row, (lag, covariance) in enumerate(zip(lags, covariances, strict=True), start=2):
            found[:, row] = covariance / np.sqrt(spread * np.roll(spread, lag, axis=1))
    return found


def _variance_bounds(draws: Dynamics, shape: tuple[int, ...]) -> dict[str, list[float]]:
    """The posterior medians of the bounds on a variance that has no closed form, if it has any."""
    if not draws.spec.variance.bounded:
        return {}
    found = np.full((2, *shape), np.nan)
    with suppress(NoClosedFormError):
        found[:, 0] = [quantile(bound, 0.5) for bound in moments.variance_bounds(draws)]
    return dict(zip(("lower_bound", "upper_bound"), found.reshape(2, -1).tolist(), strict=True))


def _interval(values: np.ndarray, levels: dict[str, float]) -> dict[str, list[float]]:
    """Quantiles, over the first axis, of the values that are defined."""
    columns = [column[~np.isnan(column)] for column in values.reshape(len(values), -1).T]
    return {
        name: [float(quantile(column, level)) if len(column) else np.nan for column in columns]
        for name, level in levels.items()
    }


def table(
    draws: Dynamics, data: Data, replicates: np.ndarray, lags: list[int], period: int | str | None
) -> pd.DataFrame:
    """Return the table of `Fit.check_moments`."""
    index, lags = data.series.index, sorted(set(lags))
    seasons = data.seasons if period is None else Seasons.found_in(checked_period(period), index)
    season = seasons.of(index)
    if min(lags) < 1 or np.bincount(season[max(lags) :], minlength=len(seasons.labels)).min() < 3:
        raise ValueError("Each lag must be at least 1, and leave 3 observations in every season.")
    sample = sample_statistics(data.series.to_numpy()[None], season, lags)[0]
    runs = np.array_split(replicates, math.ceil(replicates.size / _BLOCK))
    replicated = np.concatenate([sample_statistics(run, season, lags) for run in runs])

    closed = np.full((1, *sample.shape), np.nan)
    if data.cyclic and (seasons == data.seasons or draws.seasons == 1):
        closed = np.broadcast_to(closed_forms(draws, lags), (len(draws), *sample.shape))
    # A replicate that overflowed counts as beyond the data.
    p_value = np.mean(~(replicated < sample), axis=0).ravel()
    # Levels in this order, not the alphabet's, keep the index sorted for look-ups.
    levels = [["variance", "kurtosis", "autocorrelation"], [0, *lags], seasons.labels]
    row, column = np.indices(sample.shape).reshape(2, -1)
    codes = [np.minimum(row, 2), np.maximum(row - 1, 0), column]
    return pd.DataFrame(
        {
            "sample": sample.ravel(),
            **_interval(closed, {"median": 0.5, "lower": 0.025, "upper": 0.975}),
            **_variance_bounds(draws, sample.shape),
            **_interval(replicated, {"replicated_lower": 0.025, "replicated_upper": 0.975}),
            "p_value": p_value,
            "flagged": np.minimum(p_value, 1 - p_value) < _FLAG,
        },
        pd.MultiIndex(levels, codes, names=["statistic", "lag", "season"]),
    )
