"""A fit's future."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_msgarch import checks
from bayes_msgarch.data.plausibility import far_beyond, warn_if_far_beyond
from bayes_msgarch.data.quotes import Quote, Unit
from bayes_msgarch.data.rhythm import annualising
from bayes_msgarch.data.screening import unlike_returns
from bayes_msgarch.process.predictive import Mixture
from bayes_msgarch.results import summary
from bayes_msgarch.results.forecast import densities, fan_chart, maturities, path_risk
from bayes_msgarch.results.forecast.path_risk import Outcomes
from bayes_msgarch.results.forecast.paths import ModelForecast, pooled

_VOLATILITY_PATHS = 2000
_MOST_ROWS = 30
_RISKS = {
    "value_at_risk": "VaR",
    "expected_shortfall": "ES",
    "cumulative_value_at_risk": "cumulative VaR",
    "cumulative_expected_shortfall": "cumulative ES",
}


class Forecast:
    """The posterior predictive distribution of the next steps, with parameter uncertainty.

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

    def __init__(self, sources: list[ModelForecast], y: pd.Series, dates: pd.Index | None) -> None:
        self._y, self.dates = y, dates
        self._steps = pd.RangeIndex(1, len(sources[0].origin.season) + 1, name="step")
        self._sources = pooled(sources)
        self._count = sum(source.kept for source in self._sources)

    @property
    def _returns(self) -> np.ndarray:
        each = [source.returns for source in self._sources]
        return np.concatenate(each) if len(each) > 1 else each[0]

    @property
    def _quote(self) -> Quote:
        return self._sources[0].fit.data.quote

    @property
    def _given(self) -> str:
        """What the forecast takes as certain; empty if nothing."""
        return " and ".join(dict.fromkeys(one for own in self._sources for one in own.given))

    @property
    def _doubts(self) -> list[str]:
        """What a reader of its figures should be told."""
        first = self._series(np.sqrt(self._next.variance), "volatility")
        of_sources = (note for source in self._sources for note in source.doubts)
        return [*dict.fromkeys(of_sources), *far_beyond(self._y, first, "volatility")]

    def _opening(self) -> str:
        given = f", given {self._given}" if self._given else ""
        return f"Forecast from {self._count:,} paths{given}."

    def _headline(self) -> str:
        first = (
            f"{self._opening()} Figures are {self._quote.noun}s ({self._quote.symbol}). Risk is in "
            "the lower 1% tail, ± its simulation error."
        )
        if self._quote.simple and self._quote.unit is None:
            first += " With no unit they cannot be compounded, so cumulative figures are sums."
        return "\n".join([first, *self._doubts, *unlike_returns(self._sources[0].fit.data)])

    def _text(self) -> pd.DataFrame:
        """The summary as text that is narrow enough for all of its risks to show."""
        table = self._table(0.01, "lower")
        shown = summary.formatted(table.drop(columns=["level", "tail", "unit", "kind"]))
        for name, short in _RISKS.items():
            errors = [f" ± {summary.brief(e, 2)}" if e else "" for e in table[f"{name}_se"]]
            shown[name] += errors
            shown = shown.drop(columns=f"{name}_se").rename(columns={name: short})
        return shown

    def _shown(self) -> pd.DataFrame:
        shown = self._text()
        if len(shown) <= _MOST_ROWS:
            return shown
        half = _MOST_ROWS // 2
        later = np.linspace(half, len(shown) - 1, half).round().astype(int)
        return shown.iloc[[*range(half), *later]]

    def __repr__(self) -> str:
        return f"{self._headline()}\n{self._shown().to_string()}"

    def _repr_html_(self) -> str:
        return summary.html(self._headline(), self._shown())

    def _series(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(values, self._steps[: len(values)], name=name, copy=True)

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

    density = densities.density
    cdf = densities.cdf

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
        found = self._series(np.sqrt(self._moments[1]), "volatility")
        warn_if_far_beyond(self._y, found.where(np.isfinite(found)), "volatility")
        return factor * found

    def _only_source(self) -> ModelForecast:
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
        return xr.DataArray(values, coords, ("path", "step"), name=name)

    @property
    def returns(self) -> xr.DataArray:
        """The posterior predictive draws, over (path, step)."""
        return self._by_path(self._returns.copy(), "returns")

    @property
    def regime_paths(self) -> xr.DataArray:
        """The regime behind each of `returns`, over (path, step)."""
        return self._by_path(self._only_source().again("regime"), "regime")

    @property
    def volatility_paths(self) -> xr.DataArray:
        """The volatility in force behind each of `returns`, sqrt(h), over (path, step)."""
        variances = np.concatenate([source.again("variance") for source in self._sources])
        return self._by_path(np.sqrt(variances, out=variances), "volatility")

    def _last_price(self, given: float | None) -> float:
        self._quote.require_returns()
        if given is not None:
            return checks.positive("last", given)
        if self._quote.price is None:
            raise ValueError("The last price is not known; pass it as last=.")
        return self._quote.price

    def prices(self, last: float | None = None, unit: Unit | None = None) -> xr.DataArray:
        """Return the simulated prices, last x exp(the sum of the log returns up to each step).

        Simple returns are compounded instead.

        Parameters
        ----------
        last : float, optional
            The price just before step 1.
        unit : {"percent", "decimal", "simple percent", "simple decimal"}, optional
            Of the returns, which are log returns unless they are known or said to be simple; "log
            percent" and "log decimal" overrule that. Both arguments default to what `read_returns`
            saw, as long as the series was neither rescaled nor cut short at its end.

        Returns
        -------
        xarray.DataArray
            (path, step).

        Examples
        --------
        >>> fit.forecast(20).prices().quantile([0.05, 0.5, 0.95], "path")
        """
        quote = self._quote.with_unit(unit)
        prices = self._outcomes(cumulative=True, quote=quote).reduced(quote.growth)
        prices *= self._last_price(last)
        return self._by_path(prices, "prices")

    def _outcomes(self, cumulative: bool, quote: Quote | None = None) -> Outcomes:
        return Outcomes(lambda: self._returns, quote or self._quote, cumulative)

    def quantiles(self, probabilities: checks.Numbers, cumulative: bool = False) -> pd.DataFrame:
        """Return quantiles of `returns`.

        Parameters
        ----------
        probabilities : float or sequence of float
        cumulative : bool
            As in `value_at_risk`.

        Returns
        -------
        pandas.DataFrame
            (step, probability).

        Examples
        --------
        >>> future.quantiles([0.05, 0.5, 0.95], cumulative=True)
        """
        levels = checks.probabilities("probabilities", probabilities)
        table = self._outcomes(cumulative).quantiles(levels).T
        return pd.DataFrame(table, self._steps, pd.Index(levels, name="probability"))

    def _checked_level(self, level: float, tail: checks.Tail) -> float:
        level = checks.risk_level(level, tail)
        if len(self._steps) > 1:
            path_risk.warn_if_too_few(level, self._count, "the risk after step 1")
        return level

    def _risk(
        self, name: str, level: float, tail: checks.Tail, outcomes: Outcomes
    ) -> tuple[pd.Series, pd.Series]:
        """Return the value at risk or the shortfall, and its simulation error."""
        first = self._next.value_at_risk(level, tail)
        if len(self._steps) == 1:
            values, errors = np.zeros(1), np.zeros(1)
        elif name == "value_at_risk":
            values, errors = path_risk.value_at_risk(outcomes, level, tail)
        else:
            may_explode = any(source.may_explode for source in self._sources)
            values, errors = path_risk.shortfall(outcomes, level, tail, may_explode)
        if name != "value_at_risk":
            first = self._next.shortfall(level, tail, first)
        values[0], errors[0] = first[0], 0.0
        found = self._series(values, name)
        steps = self._steps.values if outcomes.cumulative else 1
        known = found.where(np.isfinite(found))  # an infinite one has its own warning
        warn_if_far_beyond(self._y, known, name.replace("_", " "), steps)
        return found, self._series(errors, f"{name}_se")

    def _at_levels(
        self, name: str, level: checks.Numbers, outcomes: Outcomes, tail: checks.Tail
    ) -> pd.Series | pd.DataFrame:
        return summary.by_level(
            level, lambda one: self._risk(name, self._checked_level(one, tail), tail, outcomes)[0]
        )

    def _growth_in_tail(self, level: float, outcomes: Outcomes) -> pd.Series:
        """The mean of exp(r) over the lower tail of log returns r."""
        quote, risk = outcomes.quote, self._next.value_at_risk(level, "lower")
        found = np.zeros(1)
        if len(self._steps) > 1:
            found = quote.growth(outcomes.worst(level, "lower")).mean(axis=0)
        found[0] = self._next.exponential_shortfall(level, risk, quote.whole)[0]
        return self._series(found, "growth")

    def value_at_risk(
        self, level: checks.Numbers = 0.01, cumulative: bool = False, tail: checks.Tail = "lower"
    ) -> pd.Series | pd.DataFrame:
        """Return the q with P(y <= q) = level; a long position's loss is negative.

        Step 1 is exact. Later steps come from the paths, and `summary` has their simulation error.

        Parameters
        ----------
        level : float or sequence of float
            The tail's probability: 0.01 for what is often called the 99% value at risk.
        cumulative : bool
            Take the sum of steps 1 to h, not step h alone. Simple returns are compounded, if their
            unit is known.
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
        return self._at_levels("value_at_risk", level, self._outcomes(cumulative), tail)

    def expected_shortfall(
        self, level: checks.Numbers = 0.01, cumulative: bool = False, tail: checks.Tail = "lower"
    ) -> pd.Series | pd.DataFrame:
        """Return E[y | y beyond the value at risk]; arguments and result as in `value_at_risk`.

        Examples
        --------
        >>> future.expected_shortfall(0.025, cumulative=True)[10]
        """
        return self._at_levels("expected_shortfall", level, self._outcomes(cumulative), tail)

    def risk(
        self,
        levels: checks.Numbers = (0.01, 0.025, 0.05),
        position: float | None = None,
        unit: Unit | None = None,
        tail: checks.Tail | None = None,
    ) -> pd.DataFrame:
        """Return the risk of holding from now to each step, as a return and in money.

        A log return r becomes position x (exp(r) - 1), and a simple one position x r, so a loss is
        negative, long or short. The shortfall in money is the mean of that in the tail. For log
        returns and a short position that mean is infinite under Student tails, so there it is the
        shortfall of r, converted alike.

        Parameters
        ----------
        levels : float or sequence of float
            The tail's probabilities.
        position : float, optional
            Its value now, in money; negative if it is short.
        unit : str, optional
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
        self._quote.require_returns()
        tail, quote = checks.losing_tail(position, tail), self._quote.with_unit(unit)
        levels = checks.risk_levels(levels, tail)
        names = {"value_at_risk": "money_at_risk", "expected_shortfall": "money_shortfall"}
        outcomes = self._outcomes(cumulative=True, quote=quote)
        table = pd.DataFrame({n: self._at_levels(n, levels, outcomes, tail).stack() for n in names})
        if position is not None:
            growth = quote.growth(table).rename(columns=names)
            if tail == "lower" and not quote.simple:
                means = summary.by_level(levels, lambda one: self._growth_in_tail(one, outcomes))
                growth["money_shortfall"] = means.stack()
            table = table.join(position * (growth - 1))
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
            the `level`, the `tail`, and the returns' `unit` and `kind`: log, simple or unknown.
            A series of levels has the `mean`, `sd` and `median`, and no risk. `lower[p]` and
            `upper[p]` bound its central intervals, for p of 0.8, 0.95 and 1 - 2 `level`.

        Examples
        --------
        >>> future.summary(0.025).loc[[1, 10]]
        """
        return self._table(self._checked_level(level, tail), tail)

    def _table(self, level: float, tail: checks.Tail) -> pd.DataFrame:
        columns, errors = [self.mean, self.volatility()], []
        for name in _RISKS:
            plain = name.removeprefix("cumulative_")
            outcomes = self._outcomes(cumulative=name.startswith("cumulative_"))
            risk, error = self._risk(plain, level, tail, outcomes)
            columns.append(risk.rename(name))
            errors.append(error.rename(f"{name}_se"))
        table = pd.concat([*columns, self._regime_columns(), *errors], axis=1)
        return self._dated(table.assign(level=level, tail=tail, **self._quote.columns))

    def _regime_columns(self) -> pd.DataFrame:
        if len(self._sources) > 1:
            return pd.DataFrame(index=self._steps)
        return self.regime_probabilities.add_prefix("regime_")

    def _dated(self, table: pd.DataFrame) -> pd.DataFrame:
        if self.dates is not None:
            table.insert(0, "date", self.dates)
        return table

    plot = fan_chart.plot
    term_structure = maturities.term_structure

    @cached_property
    def _volatilities(self) -> tuple[np.ndarray, np.ndarray]:
        """(path, step) one-step volatilities, and their root mean square."""
        count = min(self._count, _VOLATILITY_PATHS)
        paths = np.concatenate([s.volatilities(math.ceil(s.weight * count)) for s in self._sources])
        specs = (source.origin.draws.spec for source in self._sources)
        known = any(source.origin.regime is not None for source in self._sources)
        if known or any(s.mean.ar_lags or s.ma_lags or s.means > 1 or s.in_mean for s in specs):
            return paths, np.sqrt(np.mean(paths**2, axis=0))
        return paths, np.sqrt(self._moments[1])
