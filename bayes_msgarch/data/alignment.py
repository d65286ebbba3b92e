"""Matches the rows of a table of covariates to days: by label, or by position if there is none."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_msgarch import checks
from bayes_msgarch.data.dates import is_dated, on_clock, some_labels, with_dates

type CovariatesLike = Any
"""The caller's `x`: a table from pandas or polars, a Series, a mapping of columns, or None.

A forecast also takes "last".
"""


def _unlabelled(index: pd.Index) -> bool:
    return index.equals(pd.RangeIndex(len(index)))


def column_names(x: CovariatesLike) -> list[Any]:
    """List the columns of the caller's `x`; none if it is not a table."""
    x = x.to_pandas() if hasattr(x, "to_pandas") else x
    return list(pd.DataFrame(x)) if isinstance(x, pd.DataFrame | pd.Series | Mapping) else []


def as_frame(x: CovariatesLike, names: Sequence[str]) -> pd.DataFrame:
    """Return these columns as floats, with dates as the index if the table has any."""
    x = x.to_pandas() if hasattr(x, "to_pandas") else x
    if not isinstance(x, pd.DataFrame | pd.Series | Mapping):
        raise TypeError(
            f"x must be a DataFrame with the columns {checks.listing(names)}, not a "
            f"{type(x).__name__}."
        )
    frame = pd.DataFrame(x)
    dates = [name for name, dtype in frame.dtypes.items() if dtype.kind == "M"]
    if len(dates) == 1 and not is_dated(with_dates(frame.index)):
        frame = frame.set_index(dates[0])
    columns = {}
    for name in names:
        if (count := list(frame.columns).count(name)) != 1:
            raise ValueError(
                f"x must have one column {name!r}, and has {count}; its columns are "
                f"{checks.listing(frame.columns)}."
            )
        try:
            if frame[name].dtype.kind in "cmM" or pd.api.types.infer_dtype(frame[name]) == "string":
                raise TypeError
            columns[name] = frame[name].to_numpy(dtype=float, na_value=np.nan)
        except (TypeError, ValueError):
            raise TypeError(
                f"x's column {name!r} must hold numbers, but its type is {frame[name].dtype}."
            ) from None
    return pd.DataFrame(columns, with_dates(frame.index))


def is_by_member(x: CovariatesLike) -> bool:
    """Say whether `x` maps several series' names to tables, and is not one table of columns."""
    return isinstance(x, Mapping) and all(np.ndim(own) == 2 for own in x.values())


def of_member(x: CovariatesLike, name: Hashable) -> CovariatesLike:
    """Return the part of `x` that is for one of several series."""
    return x.get(name) if is_by_member(x) else x


def _on_clock_of(frame: pd.DataFrame, index: pd.Index) -> pd.DataFrame:
    both = is_dated(frame.index) and is_dated(index) and len(frame) and len(index)
    return frame.set_axis(on_clock("x", frame.index, index)) if both else frame


def _remedy(whose: str, fill: str | None) -> str:
    """Only the days of a series that is to be fitted can be dropped."""
    first = "Fill them in, or drop those days from y." if whose == "y" else "Fill them in."
    return first if fill is None else f"{first} In Python, {fill} carries the last value on."


def rows_for(
    frame: pd.DataFrame, index: pd.Index, whose: str, remedy: str = "", optional: Sequence[str] = ()
) -> np.ndarray:
    """Return the (time, column) values on these days. Only `optional` columns may have gaps."""
    own, needed = _on_clock_of(frame, index).index, frame.columns.drop(list(optional))
    if own.equals(index) or _unlabelled(index) or (_unlabelled(own) and len(own) == len(index)):
        found = frame.to_numpy()
        if len(frame) != len(index):
            raise ValueError(
                f"x has {len(frame):,} rows and {whose} has {len(index):,}, with no dates to line "
                "them up by; give both dates, or the same length."
            )
        if is_dated(own) and not own.is_monotonic_increasing:
            raise ValueError(f"x's dates are out of order, and {whose} has none; sort them.")
    elif is_dated(own) != is_dated(index):
        raise ValueError(
            f"Only one of x and {whose} has dates, so their {len(frame):,} and {len(index):,} rows "
            "cannot be lined up; give both dates."
        )
    else:
        frame = frame.set_axis(own)[own.isin(index)]
        if not frame.index.is_unique:
            raise ValueError(
                f"x repeats {some_labels(frame.index[frame.index.duplicated()])}; keep one."
            )
        if len(lacking := index[~index.isin(frame.index)]) and len(needed):
            fill = None if index[0] in lacking else "x.reindex(y.index, method='ffill')"
            remedy = remedy or _remedy(whose, fill)
            raise ValueError(
                f"x has no row of {checks.listing(needed)} for {len(lacking):,} of the "
                f"{len(index):,} days of {whose}: {some_labels(lacking)}. {remedy}"
            )
        found = frame.reindex(index).to_numpy()
    for name, bad in zip(frame.columns, ~np.isfinite(found.T), strict=True):
        if bad.any() and name in needed:
            fill = "x.ffill()" if not bad[0] and np.isnan(found[bad]).any() else None
            raise ValueError(
                f"x's column {name!r} is missing or infinite at {some_labels(index[bad])}. "
                + _remedy(whose, fill)
            )
    return found


def rows_before(frame: pd.DataFrame, index: pd.Index, count: int) -> np.ndarray:
    """Return the last complete rows before the first of these days: at most `count` of them."""
    frame = _on_clock_of(frame, index)
    dated = is_dated(frame.index) and is_dated(index)
    numbered = frame.index.dtype.kind == index.dtype.kind == "i" and len(frame) > len(index)
    if not (dated or numbered):
        return frame.to_numpy()[:0]
    earlier = frame[(frame.index < index[0]) & np.isfinite(frame).all(axis=1)]
    return earlier.sort_index().tail(count).to_numpy()


def labelled_like(frame: pd.DataFrame, old: pd.Index, new: pd.Index) -> pd.DataFrame:
    """Label a table for the `new` days, which may also have the `old` ones, or the last of them."""
    if not _unlabelled(frame.index):
        frame = _on_clock_of(frame, old)
        return frame[~(frame.index.duplicated() & frame.index.isin(old))]
    days = old.append(new)
    if not len(new) <= len(frame) <= len(days):
        raise ValueError(
            f"x has {len(frame):,} rows and no dates, so they must be the {len(new):,} new days', "
            "after any of the fitted ones."
        )
    return frame.set_axis(days[len(days) - len(frame) :])


def rows_after(
    frame: pd.DataFrame, old: pd.Index, dates: pd.Index | None, needed: int, horizon: int
) -> np.ndarray:
    """Return the values on the first `needed` steps of a forecast, which may have `dates`."""
    if is_dated(frame.index) and dates is not None:
        remedy = (
            "Add them or, if the market is closed then, name its exchange with calendar=. In "
            "Python, dates= gives the steps' own dates."
        )
        return rows_for(frame, dates[:needed], "the forecast", remedy)
    if frame.index.dtype.kind == old.dtype.kind == "i" and len(frame) > horizon:
        frame = frame[frame.index > old[-1]].iloc[:horizon] if old[-1] + 1 in frame.index else frame
    if not needed <= len(frame) <= horizon:
        raise ValueError(f"x must have one row for each of {horizon} steps, not {len(frame):,}.")
    steps = pd.RangeIndex(1, needed + 1)
    return rows_for(frame.iloc[:needed].set_axis(steps), steps, "the forecast")
