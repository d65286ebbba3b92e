"""A fit's future."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from bayes_msgarch import checks, limits
from bayes_msgarch.data.dates import as_dates, as_later, following, is_dated
from bayes_msgarch.data.inputs import Inputs
from bayes_msgarch.errors import NoClosedFormError, warn
from bayes_msgarch.filters import filter_of
from bayes_msgarch.process.origin import Origin
from bayes_msgarch.process.predictive import Mixture
from bayes_msgarch.process.simulation import Paths
from bayes_msgarch.process.theory.linear import LinearProcess, is_linear
from bayes_msgarch.process.theory.stationarity import spectral_radius
from bayes_msgarch.results import path_risk, summary
from bayes_msgarch.results.draws import Draws
from bayes_msgarch.spec.dynamics import Dynamics

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BANDS = (0.5, 0.8, 0.95, 0.99)
_VOLATILITY_PATHS = 2000
_MOST_ROWS = 30
_RISKS = {
    "value_at_risk": "VaR",
    "expected_shortfall": "ES",
    "cumulative_value_at_risk": "cumulative VaR",
    "cumulative_expected_shortfall": "cumulative ES",
}


@dataclass(frozen=True, eq=False)
class _Source:
    """One fit's share of a forecast."""

    weight: float
    origin: Origin
    inputs: Inputs
    average: Dynamics  # with any covariates at their means
    draw: np.ndarray  # of each path
    paths: Paths
    past_volatility: Callable[[], pd.Series]

    @cached_property
    def nonstationary_share(self) -> float:
        return float(np.mean(spectral_radius(LinearProcess.of(self.average).visited(), 2) >= 1))

    @property
    def may_explode(self) -> bool:
        """The radius of a law with no closed form may say nothing of its variance."""
        return not is_linear(self.origin.draws.spec) or self.nonstationary_share > 0

    def volatilities(self, count: int) -> np.ndarray:
        """Return the one-step volatility that would be reported along each of the first paths."""
        origin, known, found = self.origin, len(self.inputs.y), []
        with np.errstate(over="ignore", invalid="ignore"):
            for draw, path in zip(self.draw[:count], self.paths.y[:count], strict=True):
                longer = self.inputs.then(path, origin.season, origin.x)
                one = filter_of(origin.draws.spec).run(origin.draws[draw], longer)
                found.append(one.predictive_moments()[1][known:].copy())
        return np.sqrt(np.nan_to_num(found, nan=1e300)).reshape(-1, len(origin.season))

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        first = Mixture([self.origin.components])
        with np.errstate(over="ignore", invalid="ignore"):
            mean = self.paths.mean.mean(axis=0)
            try:
                mean = self.origin.raw_moment(1)
                variance = self.origin.raw_moment(2) - mean**2
            except NoClosedFormError:
                variance = path_risk.mean(self.paths.variance, "variance", self.may_explode)
                variance = variance + ((self.paths.mean - mean) ** 2).mean(axis=0)
        variance = np.where(np.isnan(variance), np.inf, variance)  # NaN comes from overflow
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
        self._steps = pd.RangeIndex(1, len(sources[0].origin.season) + 1, name="step")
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
        fit: Draws,
        past_volatility: Callable[[], pd.Series],
        horizon: int,
        paths: int,
        dates: Any,
        x: Any,
        random_seed: checks.Seed,
    ) -> "Forecast":
        check_size(horizon, paths)
        data, rng = fit.data, np.random.default_rng(random_seed)
        dates = _future_dates(data.series.index, horizon, dates)
        season = data.seasons.of(pd.RangeIndex(horizon) if dates is None else dates, len(data))
        ahead = data.covariates.ahead(x, data.series.index, dates, horizon)
        origin = Origin.after(fit.dynamics, data.inputs, season, ahead)
        draw = np.resize(rng.permutation(len(fit)), paths)  # as evenly as the paths allow
        future = fit.average, draw, origin.paths(draw, rng), past_volatility
        return cls([_Source(1.0, origin, data.inputs, *future)], data.series, dates)

    def _headline(self) -> str:
        return (
            f"Forecast from {len(self._paths.y):,} paths. Risk is the return in the lower 1% tail, "
            "± its simulation error."
        )

    def _shown(self) -> pd.DataFrame:
        """The summary as text that is narrow and short enough for all of its risks to show."""
        table = self._table(0.01, "lower")
        shown = summary.formatted(table.drop(columns=["level", "tail"]))
        for name, short in _RISKS.items():
            errors = [f" ± {e:.2g}" if e else "" for e in table[f"{name}_se"]]
            shown[name] += errors
            shown = shown.drop(columns=f"{name}_se").rename(columns={name: short})
        rows = np.linspace(_MOST_ROWS // 2, len(shown) - 1, _MOST_ROWS // 2).round().astype(int)
        return shown if len(shown) <= _MOST_ROWS else shown.iloc[np.r_[: _MOST_ROWS // 2, rows]]

    def __repr__(self) -> str:
        return f"{self._headline()}\n{self._shown().to_string()}"

    def _repr_html_(self) -> str:
        return summary.html(self._headline(), self._shown())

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
        """E y at each step: exact, but simulated after step 1 in a model `in_mean`."""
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
        table = self._sources[0].origin.regime_probabilities()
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

    def _checked_level(self, level: float, tail: checks.Tail) -> float:
        level, count = checks.risk_level(level, tail), len(self._paths.y)
        if len(self._steps) > 1 and level * count < path_risk.LEAST_IN_TAIL:
            warn(
                f"Only {level * count:.2g} of the {count:,} paths should fall in this tail, too "
                "few to tell the risk after step 1; raise paths.",
                UserWarning,
            )
        return level

    def _risk(
        self, name: str, level: float, tail: checks.Tail, cumulative: bool
    ) -> tuple[pd.Series, pd.Series]:
        """Return the value at risk or the shortfall, and its simulation error."""
        outcomes, first = self._outcomes(cumulative), self._next.value_at_risk(level, tail)
        if name == "value_at_risk":
            values, errors = path_risk.value_at_risk(outcomes, level, tail)
        else:
            may_explode = any(source.may_explode for source in self._sources)
            values, errors = path_risk.shortfall(outcomes, level, tail, may_explode)
            first = self._next.shortfall(level, tail, first)
        values[0], errors[0] = first[0], 0.0
        return self._series(values, name), self._series(errors, f"{name}_se")

    def value_at_risk(
        self, level: float = 0.01, cumulative: bool = False, tail: checks.Tail = "lower"
    ) -> pd.Series:
        """Return the q with P(y <= q) = level; a long position's loss is negative.

        Step 1 is exact. Later steps come from the paths, and `summary` has their simulation error.

        Parameters
        ----------
        level : float
            The tail's probability: 0.01 for what is often called the 99% value at risk.
        cumulative : bool
            Take the sum of steps 1 to h, not step h alone.
        tail : {"lower", "upper"}
            "upper" is a short position's risk, on the return scale: P(y >= q) = level.

        Returns
        -------
        pandas.Series
            (step,).
        """
        return self._risk("value_at_risk", self._checked_level(level, tail), tail, cumulative)[0]

    def expected_shortfall(
        self, level: float = 0.01, cumulative: bool = False, tail: checks.Tail = "lower"
    ) -> pd.Series:
        """Return E[y | y beyond the value at risk]; arguments and result as in `value_at_risk`."""
        level = self._checked_level(level, tail)
        return self._risk("expected_shortfall", level, tail, cumulative)[0]

    def summary(self, level: float = 0.01, tail: checks.Tail = "lower") -> pd.DataFrame:
        """Return each step's date, mean, volatility, risk and regime probabilities.

        Parameters
        ----------
        level, tail
            As in `value_at_risk`.

        Returns
        -------
        pandas.DataFrame
            By step. The last columns are each risk figure's simulation error, ending in `_se`, and
            the `level` and `tail`.
        """
        return self._table(self._checked_level(level, tail), tail)

    def _table(self, level: float, tail: checks.Tail) -> pd.DataFrame:
        columns, errors = [self.mean, np.sqrt(self.variance).rename("volatility")], []
        for name in _RISKS:
            plain = name.removeprefix("cumulative_")
            risk, error = self._risk(plain, level, tail, cumulative=plain != name)
            columns.append(risk.rename(name))
            errors.append(error.rename(f"{name}_se"))
        if len(self._sources) == 1:
            columns.append(self.regime_probabilities.add_prefix("regime_"))
        table = pd.concat(columns + errors, axis=1).assign(level=level, tail=tail)
        if self.dates is not None:
            table.insert(0, "date", self.dates)
        return table

    def plot(
        self,
        kind: Literal["returns", "cumulative", "volatility"] = "returns",
        *,
        history: int | None = None,
        bands: Any = _BANDS,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw the fan chart, joined to recent history.

        Parameters
        ----------
        kind : {"returns", "cumulative", "volatility"}
            Cumulative returns count from the last observation. The volatility fan goes on from
            `Fit.volatility`: it is the one-step volatility that each simulated future would give.
            Its line is their root mean square, which is the summary's `volatility` unless the mean
            depends on the past or on the regime.
        history : int, optional
            How many observations to show; by default three times the horizon, and at least 30.
        bands : sequence of float
            The probability in each central band.
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        from bayes_msgarch.results import plots

        checks.choice("kind", kind, ("returns", "cumulative", "volatility"))
        bands = checks.probabilities("bands", bands)
        count = checks.count(
            "history", max(3 * len(self._steps), 30) if history is None else history
        )
        past, outcomes, line = self._y, self._outcomes(kind == "cumulative"), None
        if kind == "cumulative":
            past = past.cumsum() - past.sum()
        elif kind == "volatility":
            past = np.sqrt(
                sum(s.weight * s.past_volatility().to_numpy() ** 2 for s in self._sources)
            )
            past, (outcomes, line) = pd.Series(past, self._y.index), self._volatilities
        return plots.fan(past, count, outcomes, line, self.dates, bands, kind, self._y.name, ax)

    @cached_property
    def _volatilities(self) -> tuple[np.ndarray, np.ndarray]:
        """(path, step) one-step volatilities, and their root mean square."""
        count = min(len(self._paths.y), _VOLATILITY_PATHS)
        paths = np.concatenate([s.volatilities(math.ceil(s.weight * count)) for s in self._sources])
        specs = (source.origin.draws.spec for source in self._sources)
        if any(spec.mean.ar_lags or spec.means > 1 or spec.in_mean for spec in specs):
            return paths, np.sqrt(np.mean(paths**2, axis=0))
        return paths, np.sqrt(self._moments[1])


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
