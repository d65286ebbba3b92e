"""What about a series, or about new observations, may mislead."""

import numpy as np
import pandas as pd

from bayes_msgarch.data.calendars import doubtful_days
from bayes_msgarch.data.dates import is_dated, steps_between
from bayes_msgarch.data.series import Data

OBSERVATIONS_PER_PARAMETER = 20
STALE_RUN = 10
STALE_SHARE = 0.1

_OUTLYING = 15  # typical returns; no calm or turbulent spell is this far from the rest either
_HALVING = 0.45  # a two-for-one split is -0.5 as a simple return, and -0.69 in logs
_RECENT = 20


def autocorrelation(values: np.ndarray) -> float:
    """Return the lag-one sample autocorrelation of a series that varies."""
    centred = values - values.mean()
    return float(centred[1:] @ centred[:-1] / (centred @ centred))


def screen(data: Data, parameters: int, allow_levels: bool) -> list[str]:
    """Refuse a series that cannot be fitted, and list what about it may mislead."""
    data.require_variation()
    values = data.series.to_numpy()
    quoted = values[values != 0]  # zeros may stand for holidays
    if not allow_levels and 0 < quoted.min() < quoted.max() and autocorrelation(quoted) > 0.5:
        raise ValueError(
            "y looks like price levels, not returns: it is all positive and moves slowly. Use "
            "100 * np.log(y).diff().dropna() or read_returns, or pass allow_levels=True."
        )
    notes, changes = [], np.flatnonzero(np.r_[True, np.diff(values) != 0, True])
    longest = int(np.argmax(np.diff(changes)))
    run, zeros = changes[longest + 1] - changes[longest], np.mean(values == 0)
    if run >= STALE_RUN or zeros > STALE_SHARE:
        where = f"{run} equal values in a row from position {changes[longest]}"
        notes.append(
            f"y has {where if run >= STALE_RUN else f'{zeros:.0%} zeros'}, which suggests stale "
            "prices. A regime can collapse onto them with a variance near zero; drop those rows."
        )
    notes += doubtful_splits(data.series)
    if len(data) < OBSERVATIONS_PER_PARAMETER * parameters:
        notes.append(
            f"{len(data)} observations are few for {parameters} parameters, so the result will "
            "lean on the priors; use a longer series or a smaller model."
        )
    return notes


def doubtful_splits(series: pd.Series, first: int = 0) -> list[str]:
    """Name the returns, from row `first` on, that halve or double the price out of the blue."""
    sizes = (series - series.median()).abs().to_numpy()
    if np.count_nonzero(sizes) < _RECENT:
        return []
    typical = 1.48 * np.median(sizes[sizes > 0])
    whole = 1 if typical < 0.08 else 100 if typical < 8 else 10_000  # decimals, percent, points
    rows = first + np.flatnonzero(sizes[first:] > max(_OUTLYING * typical, _HALVING * whole))
    if not len(rows):
        return []
    row, others = rows[sizes[rows].argmax()], f", and {len(rows) - 1} more like it"
    return [
        f"y has a return of {series.iloc[row]:.4g} at {series.index[row]}, "
        f"{sizes[row] / typical:.0f} times the typical size{others * (len(rows) > 1)}. That looks "
        "like a split that was not adjusted, or a bad price; check it, and use adjusted prices."
    ]


def _doubtful_units(old: np.ndarray, new: np.ndarray) -> list[str]:
    old, new = np.abs(old[old != 0]), np.abs(new[new != 0])
    if len(old) < _RECENT or not len(new):
        return []
    recent, own = old[-_RECENT:].mean(), np.median(new)
    # One or two small returns prove nothing, so ask how rare as many would be.
    by_chance = ((np.sum(old <= new.max()) + 1) / len(old)) ** len(new)
    if own > _OUTLYING * max(recent, old.mean()):
        size, units = f"{own / recent:.0f} times as large as", "percent after decimals"
    elif own < recent / _OUTLYING and by_chance < 1e-4:
        size, units = f"1/{recent / own:.0f} the size of", "decimals after percent"
    else:
        return []
    return [f"The new returns are {size} the latest ones; check their units, such as {units}."]


def _doubtful_dates(index: pd.Index, known: int) -> list[str]:
    if not is_dated(index) or known < 3:
        return []
    steps, notes = steps_between(index, known), []
    before, after = steps[: known - 1], steps[known - 1 :]
    # Holidays recur, so the data's own longer gaps say how long one may be.
    usual, gap = np.quantile(before, 0.998, method="higher"), known + after.argmax()
    if after.max() > max(usual, 1):
        notes.append(
            f"The dates jump from {index[gap - 1]} to {index[gap]}, which leaves out "
            f"{after.max() - 1} of the data's usual steps. Unless the market was closed, add those "
            "returns: the variance and the regime move on without them."
        )
    if after.min() == 0 and before.min() > 0:
        row = known + after.argmin()
        notes.append(
            f"{index[row]} falls in the same period as {index[row - 1]}, and was added as a "
            "further step; if it is that return again, leave it out."
        )
    return notes


def screen_new(series: pd.Series, known: int, calendar: str | None = None) -> list[str]:
    """List what may be wrong with the observations that follow the first `known`."""
    values = series.to_numpy()
    sizes = _doubtful_units(values[:known], values[known:])
    splits = doubtful_splits(series, known) if len(series) == known + 1 or not sizes else []
    if calendar is not None:
        return sizes + splits + doubtful_days(calendar, series.index, known)
    return sizes + splits + _doubtful_dates(series.index, known)
