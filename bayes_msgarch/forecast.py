"""A fit's future."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_msgarch import checks
from bayes_msgarch.data import Data
from bayes_msgarch.dates import as_dates, following, is_dated
from bayes_msgarch.dynamics import Dynamics
from bayes_msgarch.errors import NoClosedFormError
from bayes_msgarch.origin import Origin

if TYPE_CHECKING:
    from collections.abc import Callable

    from matplotlib.axes import Axes

MAX_VALUES = 100_000_000
_BANDS = (0.5, 0.8, 0.95, 0.99)


class Forecast:
    """The posterior predictive law of the next steps, with parameter uncertainty.

    Made by `Fit.forecast`. Rows are steps 1 to horizon, in the data's units.

    Attributes
    ----------
    dates : pandas.Index or None
        The date of each step, where the data have dates or `dates=` was given.
    """

    def __init__(
        self,
        draws: Dynamics,
        data: Data,
        past_volatility: "Callable[[], pd.Series]",
        horizon: int,
        paths: int,
        dates: Any,
        random_seed: checks.Seed,
    ) -> None:
        check_size(horizon, paths)
        self._data, self._past_volatility = data, past_volatility
        self._steps = pd.RangeIndex(1, horizon + 1, name="step")
        self.dates = _future_dates(data.series.index, horizon, dates)
        self._season = data.seasons.of(self._steps if self.dates is None else self.dates, len(data))
        self._origin = Origin.after(draws, data.inputs, self._season[0])
        self._paths = self._origin.paths(paths, self._season, np.random.default_rng(random_seed))

    def __repr__(self) -> str:
        return f"Forecast from {len(self._paths.y):,} paths\n{self.summary()}"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def _series(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(values, self._steps, name=name, copy=True)

    @cached_property
    def _moments(self) -> tuple[np.ndarray, np.ndarray]:
        try:
            mean, variance = self._origin.moments(self._season)
        except NoClosedFormError:  # in such models the conditional mean is a constant
            mean = np.full(len(self._steps), self._origin.first_moments()[0])
            variance = self._paths.variance.mean(axis=0) + self._origin.mean[:, 0].var()
        mean[0], variance[0] = self._origin.first_moments()
        return mean, variance

    @property
    def mean(self) -> pd.Series:
        """E y at each step, exactly."""
        return self._series(self._moments[0], "mean")

    @property
    def variance(self) -> pd.Series:
        """Var y at each step: exact at step 1 and where the recursion is linear, else simulated."""
        return self._series(self._moments[1], "variance")

    @property
    def regime_probabilities(self) -> pd.DataFrame:
        """The probability of each regime at each step, exactly."""
        table = self._origin.regime_probabilities(len(self._steps))
        return pd.DataFrame(table, self._steps).rename_axis(columns="regime")

    @property
    def returns(self) -> xr.DataArray:
        """The posterior predictive draws, over (path, step)."""
        coords: dict[str, Any] = {"step": self._steps}
        if self.dates is not None:
            coords["date"] = ("step", self.dates)
        return xr.DataArray(self._paths.y.copy(), coords, ("path", "step"), name="returns")

    def _outcomes(self, cumulative: bool) -> np.ndarray:
        return self._paths.y.cumsum(axis=1) if cumulative else self._paths.y

    def quantiles(self, probabilities: Any, cumulative: bool = False) -> pd.DataFrame:
        """Return quantiles of `returns`.

        Parameters
        ----------
        probabilities : float or sequence of float
        cumulative : bool
            Take the sum of steps 1 to h, not step h alone.

        Returns
        -------
        pandas.DataFrame
            (step, probability).
        """
        levels = checks.probabilities("probabilities", probabilities)
        table = np.quantile(self._outcomes(cumulative), levels, axis=0).T
        return pd.DataFrame(table, self._steps, pd.Index(levels, name="probability"))

    def value_at_risk(self, level: float = 0.01, cumulative: bool = False) -> pd.Series:
        """Return the q with P(y <= q) = level; a loss is negative.

        Step 1 is exact, and later steps come from the paths.

        Parameters
        ----------
        level : float
            0.01 is the lower 1% tail.
        cumulative : bool
            Take the sum of steps 1 to h, not step h alone.

        Returns
        -------
        pandas.Series
            (step,).
        """
        level = checks.probability("level", level)
        values = np.quantile(self._outcomes(cumulative), level, axis=0)
        values[0] = self._origin.quantile(level)
        return self._series(values, "value_at_risk")

    def expected_shortfall(self, level: float = 0.01, cumulative: bool = False) -> pd.Series:
        """Return E[y | y <= value at risk]; arguments and result as in `value_at_risk`."""
        level, outcomes = checks.probability("level", level), self._outcomes(cumulative)
        values = outcomes.mean(axis=0, where=outcomes <= np.quantile(outcomes, level, axis=0))
        values[0] = self._origin.shortfall(level)
        return self._series(values, "expected_shortfall")

    def summary(self, level: float = 0.01) -> pd.DataFrame:
        """Return each step's date, mean, volatility, risk at `level` and regime probabilities."""
        columns = [self.mean, np.sqrt(self.variance).rename("volatility")]
        for cumulative, prefix in ((False, ""), (True, "cumulative_")):
            risks = (
                self.value_at_risk(level, cumulative),
                self.expected_shortfall(level, cumulative),
            )
            columns += [risk.rename(prefix + risk.name) for risk in risks]
        table = pd.concat([*columns, self.regime_probabilities.add_prefix("regime_")], axis=1)
        if self.dates is not None:
            table.insert(0, "date", self.dates)
        return table

    def plot(
        self,
        kind: str = "returns",
        *,
        history: int | None = None,
        bands: Any = _BANDS,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw the fan chart, joined to recent history.

        Parameters
        ----------
        kind : {"returns", "cumulative", "volatility"}
            Cumulative returns count from the last observation. The volatility fan is that of
            sqrt(h) in whichever regime a path is.
        history : int, optional
            How many observations to show; by default three times the horizon, and at least 30.
        bands : sequence of float
            The probability in each central band.
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        from bayes_msgarch import plots

        checks.choice("kind", kind, ("returns", "cumulative", "volatility"))
        bands = checks.probabilities("bands", bands)
        count = checks.count(
            "history", max(3 * len(self._steps), 30) if history is None else history
        )
        past, outcomes = self._data.series, self._outcomes(kind == "cumulative")
        if kind == "cumulative":
            past = past.cumsum() - past.sum()
        elif kind == "volatility":
            past, outcomes = self._past_volatility(), np.sqrt(self._paths.variance)
        return plots.fan(past, count, outcomes, self.dates, bands, kind, self._data.series.name, ax)


def _future_dates(index: pd.Index, horizon: int, dates: Any) -> pd.Index | None:
    if dates is None:
        return following(index, horizon)
    given = as_dates(dates, horizon)
    if is_dated(index):
        try:
            later = given[0] > index[-1]
        except TypeError:
            raise ValueError(f"dates must be like the data's index, {index.dtype}.") from None
        if not later:
            raise ValueError(f"dates must come after the last observation, {index[-1]}.")
    return given


def check_size(horizon: int, paths: int) -> None:
    """Refuse a forecast that is empty or too large."""
    if checks.count("horizon", horizon) * checks.count("paths", paths) > MAX_VALUES:
        raise ValueError(f"horizon x paths may be at most {MAX_VALUES:,}; lower one of them.")
