"""A fit's future."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from bayes_msgarch import checks
from bayes_msgarch.data.dates import annualising, step_name
from bayes_msgarch.data.quotes import Quote, Unit
from bayes_msgarch.errors import warn
from bayes_msgarch.process.predictive import Mixture
from bayes_msgarch.process.simulation import Paths
from bayes_msgarch.results import path_risk, summary
from bayes_msgarch.results.future import Future

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BANDS = (0.5, 0.8, 0.95, 0.99)
_VOLATILITY_PATHS = 2000
_MOST_ROWS = 30
_FANS = {
    "returns": "Return ({})",
    "cumulative": "Cumulative return ({})",
    "volatility": "",
    "prices": "Price",
}
_RISKS = {
    "value_at_risk": "VaR",
    "expected_shortfall": "ES",
    "cumulative_value_at_risk": "cumulative VaR",
    "cumulative_expected_shortfall": "cumulative ES",
}


class Forecast:
    """The posterior predictive law of the next steps, with parameter uncertainty.

    Made by `Fit.forecast` and `combine`. Rows are steps 1 to horizon, in the data's units.

    Attributes
    ----------
    dates : pandas.Index or None
        The date of each step, where the data have dates or `dates=` was given.

    Examples
    --------
    >>> future = fit.forecast(10, random_seed=1)
    >>> print(future)
    """

    def __init__(self, sources: list[Future], y: pd.Series, dates: pd.Index | None) -> None:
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

    @property
    def _quote(self) -> Quote:
        return self._sources[0].fit.data.quote

    @property
    def _given(self) -> str:
        return self._sources[0].given

    def _headline(self) -> str:
        given = f", given {self._given}" * bool(self._given)
        return (
            f"Forecast from {len(self._paths.y):,} paths{given}. Figures are returns "
            f"({self._quote.symbol}). Risk is in the lower 1% tail, ± its simulation error."
        )

    def _shown(self) -> pd.DataFrame:
        """The summary as text that is narrow and short enough for all of its risks to show."""
        table = self._table(0.01, "lower")
        shown = summary.formatted(table.drop(columns=["level", "tail", "unit"]))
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
        return Mixture([one.origin.components.times(one.weight) for one in self._sources])

    @cached_property
    def nonstationary_share(self) -> float:
        """The share of draws with no finite variance, which rule `variance` at long range."""
        return sum(source.weight * source.nonstationary_share for source in self._sources)

    def _at_each(self, function: Callable[[np.ndarray], np.ndarray], values: Any) -> Any:
        values = np.asarray(values, dtype=float)
        return np.reshape([function(np.array([v]))[0] for v in values.flat], values.shape)[()]

    def density(self, values: Any) -> Any:
        """Return the next step's exact density, sum_i w_i f_i(value), in the shape of `values`.

        Examples
        --------
        >>> future.density([-1.0, 0.0, 1.0])
        """
        return np.exp(self._at_each(self._next.log_density, values))

    def cdf(self, values: Any) -> Any:
        """Return the next step's exact P(y <= value), in the shape of `values`.

        Examples
        --------
        >>> future.cdf([-2.0])  # the chance that tomorrow loses 2% or more
        """
        return self._at_each(self._next.cdf, values)

    @property
    def mean(self) -> pd.Series:
        """E y at each step: exact, but simulated after step 1 in a model `in_mean`."""
        return self._series(self._moments[0], "mean")

    @property
    def variance(self) -> pd.Series:
        """Var y at each step: exact at step 1 and where the recursion is linear, else simulated."""
        return self._series(self._moments[1], "variance")

    def volatility(self, annualised: bool | float = False) -> pd.Series:
        """Return the root of `variance`.

        Parameters
        ----------
        annualised : bool or float
            As in `Fit.volatility`.

        Returns
        -------
        pandas.Series
            (step,).

        Examples
        --------
        >>> future.volatility(annualised=True)
        """
        factor = annualising(annualised, self._y.index)
        return self._series(factor * np.sqrt(self._moments[1]), "volatility")

    def _only_source(self) -> Future:
        if len(self._sources) > 1:
            raise ValueError("Different models' regimes cannot be combined; ask each forecast.")
        return self._sources[0]

    @property
    def regime_probabilities(self) -> pd.DataFrame:
        """The probability of each regime at each step, exactly."""
        table = self._only_source().origin.regime_probabilities()
        return pd.DataFrame(table, self._steps).rename_axis(columns="regime")

    def _by_path(self, values: np.ndarray, name: str) -> xr.DataArray:
        coords: dict[str, Any] = {"step": self._steps}
        if self.dates is not None:
            coords["date"] = ("step", self.dates)
        return xr.DataArray(values.copy(), coords, ("path", "step"), name=name)

    @property
    def returns(self) -> xr.DataArray:
        """The posterior predictive draws, over (path, step)."""
        return self._by_path(self._paths.y, "returns")

    @property
    def regime_paths(self) -> xr.DataArray:
        """The regime behind each of `returns`, over (path, step)."""
        return self._by_path(self._only_source().paths.regime, "regime")

    @property
    def volatility_paths(self) -> xr.DataArray:
        """The volatility in force behind each of `returns`, sqrt(h), over (path, step)."""
        return self._by_path(np.sqrt(self._paths.variance), "volatility")

    def _priced(self, last: float | None, unit: Unit | None, returns: Any) -> Any:
        growth = self._quote.with_unit(unit).growth(returns)
        if last is None and self._quote.price is None:
            raise ValueError("The last price is not known; pass it as last=.")
        return growth * (self._quote.price if last is None else checks.positive("last", last))

    def prices(self, last: float | None = None, unit: Unit | None = None) -> xr.DataArray:
        """Return the simulated prices, last x exp(the sum of the log returns up to each step).

        Parameters
        ----------
        last : float, optional
            The price just before step 1.
        unit : {"percent", "decimal"}, optional
            Of the log returns. Both default to what `read_returns` saw, as long as the series was
            neither rescaled nor cut short at its end.

        Returns
        -------
        xarray.DataArray
            (path, step).

        Examples
        --------
        >>> fit.forecast(20).prices().quantile([0.05, 0.5, 0.95], "path")
        """
        return self._by_path(self._priced(last, unit, self._outcomes(True)), "prices")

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

        Examples
        --------
        >>> future.quantiles([0.05, 0.5, 0.95], cumulative=True)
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

    def _at_levels(self, name: str, level: Any, cumulative: bool, tail: checks.Tail) -> Any:
        return summary.by_level(
            level, lambda one: self._risk(name, self._checked_level(one, tail), tail, cumulative)[0]
        )

    def value_at_risk(
        self, level: Any = 0.01, cumulative: bool = False, tail: checks.Tail = "lower"
    ) -> pd.Series | pd.DataFrame:
        """Return the q with P(y <= q) = level; a long position's loss is negative.

        Step 1 is exact. Later steps come from the paths, and `summary` has their simulation error.

        Parameters
        ----------
        level : float or sequence of float
            The tail's probability: 0.01 for what is often called the 99% value at risk.
        cumulative : bool
            Take the sum of steps 1 to h, not step h alone.
        tail : {"lower", "upper"}
            "upper" is a short position's risk, on the return scale: P(y >= q) = level.

        Returns
        -------
        pandas.Series or pandas.DataFrame
            (step,), or (step, level) for a sequence of levels.

        Examples
        --------
        >>> future.value_at_risk(0.01, cumulative=True)[10]
        >>> future.value_at_risk(0.01, tail="upper")[1]  # for a short position
        """
        return self._at_levels("value_at_risk", level, cumulative, tail)

    def expected_shortfall(
        self, level: Any = 0.01, cumulative: bool = False, tail: checks.Tail = "lower"
    ) -> pd.Series | pd.DataFrame:
        """Return E[y | y beyond the value at risk]; arguments and result as in `value_at_risk`.

        Examples
        --------
        >>> future.expected_shortfall(0.025, cumulative=True)[10]
        """
        return self._at_levels("expected_shortfall", level, cumulative, tail)

    def risk(
        self,
        levels: Any = (0.01, 0.025, 0.05),
        position: float | None = None,
        unit: Unit | None = None,
        tail: checks.Tail | None = None,
    ) -> pd.DataFrame:
        """Return the risk of holding from now to each step, as a return and in money.

        A log return r becomes position x (exp(r) - 1), so a loss is negative, long or short. The
        shortfall is that of the log return, converted alike: with Student tails, a short
        position's mean loss in money would be infinite.

        Parameters
        ----------
        levels : float or sequence of float
            The tail's probabilities.
        position : float, optional
            Its value now, in money; negative if it is short.
        unit : {"percent", "decimal"}, optional
            As in `prices`.
        tail : {"lower", "upper"}, optional
            By default, the one in which the position loses.

        Returns
        -------
        pandas.DataFrame
            By (step, level): any `date`, and the cumulative `value_at_risk` and
            `expected_shortfall`; for a position, also `money_at_risk` and `money_shortfall`.

        Examples
        --------
        >>> fit.forecast(10).risk([0.01, 0.025], position=-2_000_000).loc[[1, 10]]
        """
        tail, quote = checks.losing_tail(position, tail), self._quote.with_unit(unit)
        levels = checks.risk_levels(levels, tail)
        names = {"value_at_risk": "money_at_risk", "expected_shortfall": "money_shortfall"}
        table = pd.DataFrame({n: self._at_levels(n, levels, True, tail).stack() for n in names})
        for name, money in names.items() if position is not None else ():
            table[money] = position * (quote.growth(table[name]) - 1)
        if self.dates is not None:
            table.insert(0, "date", self.dates.repeat(len(levels)))
        return table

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
            the `level`, the `tail` and the returns' `unit`.

        Examples
        --------
        >>> future.summary(0.025).loc[[1, 10]]
        """
        return self._table(self._checked_level(level, tail), tail)

    def _table(self, level: float, tail: checks.Tail) -> pd.DataFrame:
        columns, errors = [self.mean, self.volatility()], []
        for name in _RISKS:
            plain = name.removeprefix("cumulative_")
            risk, error = self._risk(plain, level, tail, cumulative=plain != name)
            columns.append(risk.rename(name))
            errors.append(error.rename(f"{name}_se"))
        if len(self._sources) == 1:
            columns.append(self.regime_probabilities.add_prefix("regime_"))
        table = pd.concat(columns + errors, axis=1)
        table = table.assign(level=level, tail=tail, unit=self._quote.unit or "unknown")
        if self.dates is not None:
            table.insert(0, "date", self.dates)
        return table

    def plot(
        self,
        kind: Literal["returns", "cumulative", "volatility", "prices"] = "returns",
        *,
        history: int | None = None,
        bands: Any = _BANDS,
        ax: "Axes | None" = None,
        annualised: bool | float = False,
        last: float | None = None,
        unit: Unit | None = None,
    ) -> "Axes":
        """Draw the fan chart, joined to recent history.

        Parameters
        ----------
        kind : {"returns", "cumulative", "volatility", "prices"}
            Cumulative returns count from the last observation. The volatility fan goes on from
            `Fit.volatility`: it is the one-step volatility that each simulated future would give.
            Its line is their root mean square, which is the summary's `volatility` unless the mean
            depends on the past or on the regime, or the forecast is given a regime.
        history : int, optional
            How many observations to show; by default three times the horizon, and at least 30.
        bands : sequence of float
            The probability in each central band.
        ax : matplotlib.axes.Axes, optional
        annualised : bool or float
            For the volatility fan, as in `Fit.volatility`.
        last, unit : optional
            As in `prices`.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> future.plot("cumulative", bands=(0.5, 0.9))
        """
        from bayes_msgarch.results import plots

        checks.choice("kind", kind, _FANS)
        bands, symbol = checks.probabilities("bands", bands), self._quote.with_unit(unit).symbol
        count = checks.count(
            "history", max(3 * len(self._steps), 30) if history is None else history
        )
        past, outcomes, line = self._y, self._outcomes(kind != "returns"), None
        label = _FANS[kind].format(symbol)
        if kind == "volatility":
            factor, (outcomes, line) = annualising(annualised, past.index), self._volatilities
            variance = sum(s.weight * s.fit.averages.variance for s in self._sources)
            past = pd.Series(factor * np.sqrt(variance), past.index)
            outcomes, line = factor * outcomes, factor * line
            label = summary.volatility_label(symbol, past.index, annualised)
        elif kind != "returns":
            past = past.cumsum() - past.sum()
        if kind == "prices":
            past, outcomes = (self._priced(last, unit, returns) for returns in (past, outcomes))
        heading = f"{len(self._steps)}-{step_name(past.index)} forecast"
        heading += f", given {self._given}" * bool(self._given)
        names = label, heading, self._y.name
        return plots.fan(past, count, outcomes, line, self.dates, bands, *names, ax)

    @cached_property
    def _volatilities(self) -> tuple[np.ndarray, np.ndarray]:
        """(path, step) one-step volatilities, and their root mean square."""
        count = min(len(self._paths.y), _VOLATILITY_PATHS)
        paths = np.concatenate([s.volatilities(math.ceil(s.weight * count)) for s in self._sources])
        specs = (source.origin.draws.spec for source in self._sources)
        known = any(source.origin.regime is not None for source in self._sources)
        if known or any(spec.mean.ar_lags or spec.means > 1 or spec.in_mean for spec in specs):
            return paths, np.sqrt(np.mean(paths**2, axis=0))
        return paths, np.sqrt(self._moments[1])
