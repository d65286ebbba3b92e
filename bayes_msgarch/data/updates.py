"""Finds what is new in the observations given to `Fit.extend`."""

from numbers import Real

import numpy as np
import pandas as pd

from bayes_msgarch.data.calendars import trading_days
from bayes_msgarch.data.dates import is_dated, on_clock, some_label
from bayes_msgarch.data.rhythm import following
from bayes_msgarch.data.series import SeriesLike, as_series

_TOLERANCE = 1e-3  # in standard deviations: vendors round prices, and round them again
_LEAST_OVERLAP = 3  # values without labels, so that they cannot agree by chance


def new_part(old: pd.Series, y_new: SeriesLike, calendar: str | None = None) -> pd.Series:
    """Return the observations that come after `old`, labelled so as to follow it."""
    if np.ndim(y_new) and not np.size(y_new):
        return old.iloc[:0]
    if isinstance(y_new, Real) or (np.ndim(y_new) == 0 and hasattr(y_new, "item")):
        day = following(old.index, 1) if calendar is None else trading_days(calendar, old.index, 1)
        y_new = pd.Series([np.asarray(y_new).item()], day)
    new, tolerance = as_series(y_new), _TOLERANCE * old.std(ddof=0)
    if is_dated(old.index) != is_dated(new.index):
        raise ValueError("The new values must have dates if, and only if, the fitted series has.")
    if is_dated(old.index):
        new.index = on_clock("The new values", new.index, old.index)
    elif new.index.equals(pd.RangeIndex(len(new))) or not old.index.is_unique:
        new = new.iloc[_overlap(old.to_numpy(), new.to_numpy(), tolerance) :]
        if old.index.dtype.kind in "iu":
            step = getattr(old.index, "step", 1)
            new.index = old.index[-1] + step * pd.RangeIndex(1, len(new) + 1)
        return new
    known = new.index.isin(old.index)
    _require_agreement(new[known], old.loc[new.index[known]].to_numpy(), tolerance)
    if is_dated(old.index):
        later, skipped = new.index > old.index[-1], ~known & (new.index > old.index[0])
    else:
        later = np.arange(len(new)) > np.flatnonzero(known).max(initial=-1)
        skipped = ~known & (known.cumsum() > 0)
    if (skipped & ~later).any() or not (known | later).any():
        stray = new.index[(skipped & ~later).argmax()]
        raise ValueError(
            f"The new values have {some_label(stray)}, which is not in the fitted series and not "
            f"after the last observation, {some_label(old.index[-1])}; pass only later ones, or "
            "fit again."
        )
    return new[later]


def _require_agreement(given: pd.Series, fitted: np.ndarray, tolerance: float) -> None:
    differs = np.flatnonzero(np.abs(given.to_numpy() - fitted) > tolerance)
    if len(differs):
        row = differs[0]
        raise ValueError(
            f"The new series overlaps the fitted one, but differs at {len(differs)} of "
            f"{len(given)} observations: at {some_label(given.index[row])} it has "
            f"{given.iloc[row]:.6g} for {fitted[row]:.6g}. Check its units, and that it is the "
            "same series; if the data were revised, fit them again or pass only the later ones."
        )


def _overlap(old: np.ndarray, new: np.ndarray, tolerance: float) -> int:
    """Return how many leading values of `new` are not new, going by the values alone."""
    if (row := _where_it_begins(new, old, tolerance)) is not None:
        count = min(len(old) - row, len(new))
        _require_agreement(pd.Series(new[:count]), old[row : row + count], tolerance)
        return count
    if (row := _where_it_begins(old, new, tolerance)) is not None:
        count = min(len(new) - row, len(old))
        _require_agreement(pd.Series(new[row : row + count]), old[:count], tolerance)
        return row + count
    return 0


def _where_it_begins(part: np.ndarray, whole: np.ndarray, tolerance: float) -> int | None:
    """Return the first row of `whole` that begins the same run of values as `part`, if any does."""
    for row in np.flatnonzero(np.abs(whole - part[0]) <= tolerance).tolist():
        head = part[: min(len(whole) - row, 10)]
        same = np.abs(whole[row : row + len(head)] - head).max() <= tolerance
        moves = np.count_nonzero(np.abs(np.diff(head)) > tolerance)
        if same and moves >= _LEAST_OVERLAP - 1:
            return row
    return None
