"""A daily measure of volatility, such as the range: its missing days, and what would mislead."""

import numpy as np
import pandas as pd

from bayes_msgarch.data.dates import some_label, some_labels

TERMS = ("intercept", "volatility", "rise", "fall", "noise")
"""The numbers of its own equation; see `components.measurement`."""

_DECAY = 0.94  # of the moving averages, as in RiskMetrics
_LEAST_DAYS = 30  # that start a moving average, or make a regression
_FURTHEST = 10.0  # no day counts as more than this many times the usual
_USUAL_RATIO = 0.25, 4.0  # of the measure's mean to the returns' mean size
_MONTH, _LEAST_MONTHS = 20, 12
_LIKE_A_VARIANCE = 1.4  # its logarithm varies this much more than that of the returns' size
_STRETCH = 10  # days in a row with a measure of zero


def _moving_average(values: pd.Series) -> pd.Series:
    """Of the values before each day. It starts from the mean of the first ones."""
    seeded = pd.Series(np.r_[values.dropna().iloc[:_LEAST_DAYS].mean(), values.iloc[:-1]])
    return seeded.ewm(alpha=1 - _DECAY, adjust=False, ignore_na=True).mean()


def _regressed(ratio: pd.Series, surprise: pd.Series) -> pd.Series:
    """Each day's fitted value, by least squares on the days before it; 1 while those are few."""
    ratios = ratio.clip(upper=_FURTHEST).shift()
    surprises = surprise.clip(upper=_FURTHEST).shift().where(ratios.notna())
    so_far = ratios.expanding(_LEAST_DAYS)
    slope = (so_far.cov(surprises) / surprises.expanding().var()).clip(lower=0)
    fitted = so_far.mean() + slope * (surprise - surprises.expanding().mean())
    return fitted.where(np.isfinite(fitted), 1.0).clip(lower=0)


def filled(measure: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Give each missing day its expected value, from its own return and the days before it.

    The measure's level is its moving average, which through a gap follows that of the returns'
    size. The day's ratio to that level is regressed on its return's ratio to the usual size. No
    parameter of a model enters, so the likelihood reads the same numbers for every draw.
    """
    if not (missing := np.isnan(measure)).any():
        return measure
    m, returns = pd.Series(measure), pd.Series(y)
    size = (returns - _moving_average(returns).expanding().mean()).abs()
    usual = _moving_average(size) + 1e-300
    level = _moving_average(m) * usual / _moving_average(usual.where(~missing))
    return np.where(missing, level * _regressed(m / level.where(level > 0), size / usual), measure)


def require_valid(measure: pd.Series) -> None:
    """Refuse values that no volatility has."""
    if (bad := (measure < 0) | np.isinf(measure)).any():
        raise ValueError(
            f"The measure {measure.name!r} is negative or infinite at "
            f"{some_labels(measure.index[bad])}. It must be a volatility in the units of y, and "
            "not a logarithm; leave a day empty if its value is unknown."
        )


def require_enough(measure: pd.Series) -> None:
    """Refuse a measure that is missing on most days."""
    if 2 * (count := int(measure.isna().sum())) > len(measure):
        raise ValueError(
            f"The measure {measure.name!r} is missing on {count:,} of the {len(measure):,} days of "
            f"y: {some_labels(measure.index[measure.isna()])}. Check that x has y's dates, or keep "
            "to the days that have it."
        )


def missing_days(measure: pd.Series) -> list[str]:
    """Say which days have no value."""
    if not (missing := measure.isna()).any():
        return []
    days = "1 day" if missing.sum() == 1 else f"{missing.sum():,} days"
    return [
        f"The measure {measure.name!r} is missing on {days} ({some_labels(measure.index[missing])}"
        "). Such a day takes the value that its return and the days before it lead one to expect."
    ]


def _other_units(measure: pd.Series, size: pd.Series) -> list[str]:
    ratio = measure.mean() / size.mean()
    if _USUAL_RATIO[0] <= ratio <= _USUAL_RATIO[1]:
        return []
    return [
        f"The measure {measure.name!r} is {ratio:.3g} times the size of the returns on average, "
        "where a daily volatility in the units of y is about 1. If it is annualised, a variance, "
        "or in other units, convert it: the default prior of measure_coef relies on that."
    ]


def _like_a_variance(measure: pd.Series, size: pd.Series) -> list[str]:
    """From month to month a volatility moves in step with the returns' size, and not its square."""
    months = pd.DataFrame({"m": measure, "size": size}).groupby(np.arange(len(size)) // _MONTH)
    means = months.mean()[months.size() == _MONTH]
    logs = np.log(means[(means > 0).all(axis=1)])
    if len(logs) < _LEAST_MONTHS or not logs.std().all():
        return []
    if logs["m"].std() < _LIKE_A_VARIANCE * logs["size"].std() or logs.corr().iloc[0, 1] < 0.6:
        return []
    return [
        f"The measure {measure.name!r} looks like a variance: from month to month it moves with "
        "the square of the returns' size. It must be a volatility, so take its square root."
    ]


def _stretch_of_zeros(measure: pd.Series, size: pd.Series) -> list[str]:
    zeros = (measure == 0).rolling(_STRETCH).sum() == _STRETCH
    if not (stuck := zeros & (size.rolling(_STRETCH).std() > 0)).any():
        return []
    return [
        f"The measure {measure.name!r} is zero for {_STRETCH} days or more while y moves, first up "
        f"to {some_label(stuck.idxmax())}. If it was not recorded then, leave those days empty."
    ]


def doubts(measure: pd.Series, y: pd.Series) -> list[str]:
    """List what about a measure may mislead a fit of y, which has the same days."""
    known = measure.notna().to_numpy()
    m, size = measure[known], (y - y.median()).abs()[known]
    if not size.any():
        return missing_days(measure)
    scale = _like_a_variance(m, size) or _other_units(m, size)
    return missing_days(measure) + scale + _stretch_of_zeros(m, size)


def changed_units(measure: pd.Series, y: pd.Series, first: int) -> list[str]:
    """Say if from row `first` on the measure is far out of its earlier proportion to y."""
    size = (y - y.median()).abs().rolling(_MONTH, min_periods=1).mean()
    ratio = measure / size.where(size > 0)
    old, new = ratio.iloc[:first].dropna(), ratio.iloc[first:].dropna()
    if (old > 0).sum() < _LEAST_DAYS or not new.any():
        return []
    # One day can lie far out, and the median of many cannot.
    factor, widest = new[new > 0].median() / old[old > 0].median(), 3 + 12 / (new > 0).sum()
    if 1 / (2 * widest) < factor < widest:
        return []
    return [
        f"From {some_label(new.index[0])} on, the measure {measure.name!r} is {factor:.3g} times "
        "its usual size beside the returns; check its units."
    ]
