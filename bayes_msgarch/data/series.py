"""The observed series: what is accepted, and the figures frozen when a model first meets it."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_msgarch import checks, limits
from bayes_msgarch.data import measures
from bayes_msgarch.data.alignment import CovariatesLike
from bayes_msgarch.data.baseline import Baseline, least_squares
from bayes_msgarch.data.covariates import Covariates
from bayes_msgarch.data.dates import Seasons, disguised_dates, is_dated, with_dates
from bayes_msgarch.data.inputs import Inputs
from bayes_msgarch.data.quotes import KINDS, Quote, SeriesKind

type SeriesLike = Any
"""The caller's `y`: a sequence, an array, or one column from pandas, polars or xarray."""

START_WINDOW = 100
LEAST_TO_FIT = 10


def as_series(y: SeriesLike) -> pd.Series:
    """Return `y` as a finite float Series of its own, with its index if it has one."""
    if hasattr(y, "to_pandas") and getattr(y, "ndim", 1) <= 2:
        y = y.to_pandas()
    if isinstance(y, pd.DataFrame) and y.shape[1] == 2:  # dates in a column, as polars has them
        dates = [name for name, dtype in y.dtypes.items() if dtype.kind == "M"]
        y = y.set_index(dates[0]) if len(dates) == 1 else y
    if isinstance(y, np.ndarray):
        y = y.astype(y.dtype.newbyteorder("="), copy=False)
    if isinstance(y, str | bytes) or np.ndim(y) == 0:
        raise TypeError(
            f"y must be a series of returns, not {type(y).__name__}; "
            "use bayes_msgarch.read_returns for a file."
        )
    if np.ndim(y) > 2 or (np.ndim(y) == 2 and np.shape(y)[1] != 1):
        raise ValueError(f"y must be one series, but has shape {np.shape(y)}; pick one column.")
    if not len(y):
        raise ValueError("y is empty.")
    series = y if isinstance(y, pd.Series) else pd.DataFrame(y).iloc[:, 0]
    limits.require("The length of y", len(series), limits.OBSERVATIONS, "use a part of it")
    if not isinstance(y, pd.Series | pd.DataFrame):
        series = series.rename(None)
    try:
        if series.dtype.kind in "bcmM" or pd.api.types.infer_dtype(series) == "string":
            raise TypeError
        values = series.to_numpy(dtype=float, na_value=np.nan, copy=True)
    except (TypeError, ValueError):
        raise TypeError(f"y must hold real numbers, but its type is {series.dtype}.") from None
    _refuse(~np.isfinite(values), "missing or infinite values", "drop them, or the prices")
    index = with_dates(series.index)
    if is_dated(index):
        _refuse(index.isna(), "missing dates", "drop those rows")
        _refuse(index.duplicated(), "repeated dates", "keep one row for each date")
        _refuse(np.r_[False, index[1:] < index[:-1]], "dates out of order", "use y.sort_index()")
    elif falls := [np.r_[False, dates[1:] < dates[:-1]] for dates in disguised_dates(index)]:
        remedy = "make the index dates with pd.to_datetime, and sort it"
        _refuse(min(falls, key=np.sum), "dates out of order", remedy)
    return pd.Series(values, index, name=series.name)


def of_kind(y: SeriesLike, kind: SeriesKind | None) -> SeriesLike:
    """Return `y` with the caller's `kind=` as its note. None keeps any note that it has."""
    checks.choice("kind", kind, (None, *KINDS))
    if kind is None or Quote.of(y).levels == (kind == "levels"):
        return y
    return Quote(levels=kind == "levels").noted_on(as_series(y))


def _refuse(bad: np.ndarray, what: str, remedy: str) -> None:
    positions = np.flatnonzero(bad)
    if len(positions):
        shown = ", ".join(map(str, positions[:5])) + (", ..." if len(positions) > 5 else "")
        raise ValueError(f"y has {len(positions)} {what}, at positions {shown}; {remedy}.")


@dataclass(frozen=True, eq=False)
class Data:
    """A series and what a model takes from it.

    Attributes
    ----------
    series
        The observations.
    seasons
        The rule that gives them seasons.
    start
        The mean and variance that stand before the sample.
    location, scale
        The mean and standard deviation, to which default priors are scaled. With a `baseline`,
        this deviation and the variance in `start` are those of its residuals.
    nodes
        As in `Inputs`.
    covariates
        They may go on past the series.
    quote
        The returns' unit and the last price, as far as they are known.
    baseline
        For a series that the model's mean mostly explains.
    measurement
        The numbers of the measurement equation, for a model that has a measure.
    """

    series: pd.Series
    seasons: Seasons
    start: tuple[float, float]
    location: float
    scale: float
    nodes: int = 48
    covariates: Covariates = field(default_factory=Covariates)
    quote: Quote = field(default_factory=Quote)
    baseline: Baseline | None = None
    measurement: tuple[float, ...] = (0.0,) * len(measures.TERMS)

    @classmethod
    def of(cls, y: SeriesLike, period: int | str = 1, whole: bool = False) -> "Data":
        """Check `y` and measure it. The start values are its first days', unless `whole`."""
        series = as_series(y)
        values = series.to_numpy()
        head = values if whole else values[:START_WINDOW]
        variance = float(values.var()) if np.ptp(values) else 0.0
        start = (float(head.mean()), float(head.var()) if np.ptp(head) else variance)
        seasons = Seasons.found_in(period, series.index)
        return cls(series, seasons, start, float(values.mean()), variance**0.5, quote=Quote.of(y))

    def with_baseline(self, lags: int, seasonal: bool, whole: bool) -> "Data":
        """Measure the errors of a mean that has these lags, `mean_x` and perhaps seasons."""
        inputs = self.inputs
        x = inputs.x.get("mean_x", np.zeros((0, len(self)))).T
        season = inputs.season if seasonal else np.zeros(len(self), int)
        if (found := least_squares(inputs.y, lags, x, season)) is None:
            return self
        baseline, squares = found[0], found[1] ** 2
        variance = float(np.mean(squares if whole else squares[:START_WINDOW]))
        start, scale = (self.start[0], variance), float(squares.mean() ** 0.5)
        return replace(self, start=start, scale=scale, baseline=baseline)

    def __len__(self) -> int:
        return len(self.series)

    @property
    def inputs(self) -> Inputs:
        """The arrays that the likelihood reads."""
        season = self.seasons.of(self.series.index).astype(np.int64)
        y, x = self.series.to_numpy(copy=True), self.covariates.acting(len(self))
        about_the_mean = 1.0 if self.baseline is None else 0.0
        measure = self._acting_measure.copy()
        start = np.array([*self.start, about_the_mean, measure[0]])
        backcast = () if self.baseline is None else self.baseline.presample
        presample = np.array(backcast or self.start[:1])
        first_x = {option: table[:, 0].copy() for option, table in x.items()}
        day, nodes = season[0] + np.arange(len(y)), np.array([self.nodes])
        return Inputs(y, season, start, presample, nodes, x, first_x, day, measure)

    @cached_property
    def _acting_measure(self) -> np.ndarray:
        if not self.covariates.uses.measures:
            return np.zeros(1)
        own = measures.filled(self.measure.to_numpy(), self.series.to_numpy())
        return np.r_[own[0], own]

    @property
    def measure(self) -> pd.Series:
        """The measure as it was given, with NaN on its missing days."""
        name = self.covariates.uses.measures[0]
        return pd.Series(self.covariates.measure[: len(self)], self.series.index, name=name)

    @property
    def time(self) -> pd.Index:
        """The index as a flat coordinate named "time"."""
        return self.series.index.to_flat_index().rename("time")

    @property
    def cyclic(self) -> bool:
        """Whether nearly every step moves on by one season, as the closed forms assume."""
        count, season = len(self.seasons.labels), self.inputs.season
        return bool(np.sum((np.diff(season) - 1) % count != 0) <= 0.1 * len(season))

    def extended(self, new: pd.Series, x: CovariatesLike = None) -> "Data":
        """Append later observations, with the start values, scale and seasons as they are."""
        old = self.series
        remedy = "fit a later part of it"
        limits.require("The series' length", len(old) + len(new), limits.OBSERVATIONS, remedy)
        self.seasons.of(new.index)
        joined = pd.concat([old, new]).rename(old.name).rename_axis(old.index.names)
        covariates = self.covariates.extended(x, old.index, new.index)
        return replace(self, series=joined, covariates=covariates, quote=self.quote.after(new))

    def require_variation(self, least: int = LEAST_TO_FIT) -> None:
        """Refuse a series that gives priors no scale, or is too short to learn from."""
        if len(self) < least:
            raise ValueError(f"y has {len(self)} observations, and at least {least} are needed.")
        if self.scale == 0:
            raise ValueError(f"y is constant at {self.location:g}: it has no volatility to model.")
