"""A fit's future."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_msgarch import checks, limits, summary
from bayes_msgarch.data import Data
from bayes_msgarch.dates import as_dates, as_later, following, is_dated
from bayes_msgarch.dynamics import Dynamics
from bayes_msgarch.errors import NoClosedFormError, warn
from bayes_msgarch.kernels.paths import LOG
from bayes_msgarch.mixture import Mixture
from bayes_msgarch.origin import Origin
from bayes_msgarch.simulation import Paths
from bayes_msgarch.theory.stationarity import spectral_radius

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ENOUGH_PATHS = 50
_BANDS = (0.5, 0.8, 0.95, 0.99)


def _simulated_mean(values: np.ndarray, what: str, may_explode: bool) -> np.ndarray:
    """Average (path, step) values. If they may explode, one that outweighs the rest shows it."""
    mean, sizes = values.mean(axis=0), np.abs(values)
    runaway = (2 * sizes.max(axis=0) > sizes.sum(axis=0)) & (
        may_explode and len(values) >= _ENOUGH_PATHS
    )
    runaway[0] = False  # step 1 is exact
    if runaway.any():
        warn(
            f"Some paths explode, so the {what} is given as infinite at {runaway.sum()} steps, the "
            f"first being {runaway.argmax() + 1}; rely on the quantiles there.",
            UserWarning,
        )
    return np.where(runaway, np.copysign(np.inf, mean), mean)


@dataclass(frozen=True, eq=False)
class _Source:
    """One fit's share of a forecast."""

    weight: float
    origin: Origin
    season: np.ndarray
    paths: Paths
    past_volatility: Callable[[], pd.Series]

    @cached_property
    def nonstationary_share(self) -> float:
        return float(np.mean(spectral_radius(self.origin.draws.visited(), 2) >= 1))

    @property
    def may_explode(self) -> bool:
        """EGARCH's radius says nothing of its variance."""
        return self.origin.draws.scale == LOG or self.nonstationary_share > 0

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        first = Mixture([self.origin.components])
        try:
            mean, variance = self.origin.moments(self.season)
        except NoClosedFormError:  # in such models the conditional mean is a constant
            mean = np.full(len(self.season), first.mean[0])
            variance = (
                _simulated_mean(self.paths.variance, "variance", self.may_explode)
                + self.origin.mean[:, 0].var()
            )
        mean[0], variance[0] = first.mean[0], first.variance[0]
        return mean, variance


class Forecast:
    """The posterior predictive law of the next steps, with parameter uncertainty.

    Made by `Fit.forecast` and `combine`. Rows are steps 1 to horizon, in the data's units.

    Attributes
    ----------
    dates : pandas.Index or None
        The date of each step, where the data have dates or `dates=` was given.
    """

    def __init__(self, sources: list[_Source], y: pd.Series, dates: pd.Index | None) -> None:
        self._sources, self._y, self.dates = sources, y, dates
        self._steps = pd.RangeIndex(1, len(sources[0].season) + 1, name="step")
        # As many paths as the weights allow; each source's are already in random order.
        total = min(len(source.paths.y) / source.weight for source in sources)
        total = min(total, max(len(source.paths.y) for source in sources))
        shares = [[part[: round(s.weight * total)] for part in s.paths] for s in sources]
        self._paths = (
            sources[0].paths
            if len(sources) == 1
            else Paths(*map(np.concatenate, zip(*shares, strict=True)))
        )

    @classmethod
    def _of(
        cls,
        draws: Dynamics,
        data: Data,
        past_volatility: Callable[[], pd.Series],
        horizon: int,
        paths: int,
        dates: Any,
        random_seed: checks.Seed,
    ) -> "Forecast":
        check_size(horizon, paths)
        dates = _future_dates(data.series.index, horizon, dates)
        season = data.seasons.of(pd.RangeIndex(horizon) if dates is None else dates, len(data))
        origin = Origin.after(draws, data.inputs, season[0])
        simulated = origin.paths(paths, season, np.random.default_rng(random_seed))
        return cls([_Source(1.0, origin, season, simulated, past_volatility)], data.series, dates)

    def _headline(self) -> str:
        return f"Forecast from {len(self._paths.y):,} paths, with risk at the 1% level"

    def __repr__(self) -> str:
        return f"{self._headline()}\n{self.summary()}"

    def _repr_html_(self) -> str:
        return summary.html(self._headline(), self.summary())

    def _series(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(values, self._steps, name=name, copy=True)

    @cached_property
    def _moments(self) -> tuple[np.ndarray, np.ndarray]:
        if len(self._sources) == 1:
            return self._sources[0].moments()
        weights = np.array([source.weight for source in self._sources])
        means, variances = map(np.array, zip(*(s.moments() for s in self._sources), strict=True))
        return weights @ means, weights @ (variances + (means - weights @ means) ** 2)

    @cached_property
    def _next(self) -> Mixture:
        parts = ((source.weight, source.origin.components) for source in self._sources)
        return Mixture([replace(part, weight=weight * part.weight) for weight, part in parts])

    @cached_property
    def nonstationary_share(self) -> float:
        """The share of draws with no finite variance, which rule `variance` at long range."""
        return sum(source.weight * source.nonstationary_share for source in self._sources)

    def _at_each(self, function: Callable[[np.ndarray], np.ndarray], values: Any) -> Any:
        values = np.asarray(values, dtype=float)
        return np.reshape([function(np.array([v]))[0] for v in values.flat], values.shape)[()]

    def density(self, values: Any) -> Any:
        """Return the next step's exact density, sum_i w_i f_i(value), in the shape of `values`."""
        return np.exp(self._at_each(self._next.log_density, values))

    def cdf(self, values: Any) -> Any:
        """Return the next step's exact P(y <= value), in the shape of `values`."""
        return self._at_each(self._next.cdf, values)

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
        if len(self._sources) > 1:
            raise ValueError("Different models' regimes cannot be combined; ask each forecast.")
        table = self._sources[0].origin.regime_probabilities(len(self._steps))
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
        values[0] = self._next.quantile(level)[0]
        return self._series(values, "value_at_risk")

    def expected_shortfall(self, level: float = 0.01, cumulative: bool = False) -> pd.Series:
        """Return E[y | y <= value at risk]; arguments and result as in `value_at_risk`."""
        level, outcomes = checks.probability("level", level), self._outcomes(cumulative)
        worst = np.sort(outcomes, axis=0)[: int(level * (len(outcomes) - 1)) + 1]
        values = _simulated_mean(
            worst, "expected shortfall", any(s.may_explode for s in self._sources)
        )
        values[0] = self._next.shortfall(level, self._next.quantile(level))[0]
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
        if len(self._sources) == 1:
            columns.append(self.regime_probabilities.add_prefix("regime_"))
        table = pd.concat(columns, axis=1)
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
        past, outcomes = self._y, self._outcomes(kind == "cumulative")
        if kind == "cumulative":
            past = past.cumsum() - past.sum()
        elif kind == "volatility":
            past = np.sqrt(
                sum(s.weight * s.past_volatility().to_numpy() ** 2 for s in self._sources)
            )
            past, outcomes = pd.Series(past, self._y.index), np.sqrt(self._paths.variance)
        return plots.fan(past, count, outcomes, self.dates, bands, kind, self._y.name, ax)


def combine(forecasts: Mapping[str, Forecast], weights: Any) -> Forecast:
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
    return Forecast(sources, first._y, first.dates)


def _future_dates(index: pd.Index, horizon: int, dates: Any) -> pd.Index | None:
    if dates is None:
        return following(index, horizon)
    given = as_dates(dates, horizon)
    return as_later("dates", given, index) if is_dated(index) else given


def check_size(horizon: int, paths: int) -> None:
    """Refuse a forecast that is empty or too large."""
    size = checks.count("horizon", horizon) * checks.count("paths", paths)
    limits.require("horizon x paths", size, limits.SIMULATED_VALUES, "lower one of them")
