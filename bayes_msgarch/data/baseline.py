"""What least squares says of a series that its lags, seasons or covariates mostly explain.

A trending series varies far more than its errors do, and begins far from its mean. Its own mean
and variance would then make a poor start, and a poor scale for the priors.
"""

from dataclasses import dataclass

import numpy as np

_LEFT = 0.5  # a regression that leaves under this share of the variance explains the series
_LEAST_LENGTH, _LEAST_FREEDOM = 10, 3
_PERSISTENT = 0.5  # the sum of the autoregressive coefficients
_EXACT = 1e-20  # a share of the variance that only rounding leaves


@dataclass(frozen=True)
class Baseline:
    """The figures that are frozen when a model first meets such a series.

    Attributes
    ----------
    presample
        The backcast values before the first, newest first; empty for a model with no lags.
    mean_scale
        The unit of the default priors of the mean's intercepts and covariates.
    persistent
        Whether the priors are centred on a random walk, and not on white noise.
    """

    presample: tuple[float, ...]
    mean_scale: float
    persistent: bool


def _lagged(values: np.ndarray, lags: int) -> np.ndarray:
    """Return (time - lags, lag x column) from (time, column), for the days that have all lags."""
    shifted = [values[lags - lag : len(values) - lag] for lag in range(1, lags + 1)]
    return np.hstack([values[lags:, :0], *shifted])


def _regress(y: np.ndarray, design: np.ndarray, season: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the slopes and residuals of least squares with an intercept for each season."""
    table, counts = np.column_stack([y, design]), np.maximum(np.bincount(season), 1)
    table -= np.column_stack([np.bincount(season, one) / counts for one in table.T])[season]
    sizes = np.maximum(np.abs(table[:, 1:]).max(axis=0), np.finfo(float).tiny)
    slopes = np.linalg.lstsq(table[:, 1:] / sizes, table[:, 0])[0] / sizes
    return slopes, table[:, 0] - table[:, 1:] @ slopes


def _backcast(y: np.ndarray, x: np.ndarray, season: np.ndarray, lags: int) -> tuple[float, ...]:
    """Forecast the series backwards: regress each value on those after it, and their covariates."""
    table, seasons = np.column_stack([y, x])[::-1], season.max() + 1
    design, earlier = _lagged(table, lags), season[::-1][lags:]
    slopes = _regress(table[lags:, 0], design, earlier)[0]
    levels = table[lags:, 0] - design @ slopes
    for back in range(1, lags + 1):
        own = earlier == (season[0] - back) % seasons
        row = table[-1].copy()  # the first day's covariates stand in for earlier ones
        row[0] = table[::-1][:lags].ravel() @ slopes + np.mean(levels[own] if own.any() else levels)
        table = np.vstack([table, row])
    return tuple(table[-lags:, 0].tolist())


def least_squares(
    y: np.ndarray, lags: int, x: np.ndarray, season: np.ndarray
) -> tuple[Baseline, np.ndarray] | None:
    """Regress y on its lags, on (time, column) covariates and on an intercept for each season.

    Returns the baseline and the residuals, whose mean square is the unbiased error variance; or
    None where that leaves most of the variance, as it does for returns.
    """
    freedom = len(y) - 2 * lags - x.shape[1] - len(np.unique(season))
    if len(y) < _LEAST_LENGTH or freedom < _LEAST_FREEDOM:
        return None
    past = _lagged(y[:, None], lags)
    slopes, residuals = _regress(y[lags:], np.hstack([past, x[lags:]]), season[lags:])
    residuals *= np.sqrt(len(residuals) / freedom)
    if not _EXACT * y.var() < np.mean(residuals**2) < _LEFT * y.var():
        return None
    persistent = bool(slopes[:lags].sum() > _PERSISTENT)
    moves = _regress(y[lags:], past, np.zeros(len(past), int))[1] if persistent else y
    presample = _backcast(y, x, season, lags) if lags else ()
    return Baseline(presample, float(moves.std()), persistent), residuals
