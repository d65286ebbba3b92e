"""Several assets' future, and the risk of any book of them."""

from collections.abc import Hashable, Sequence
from copy import deepcopy
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayes_msgarch import checks
from bayes_msgarch.data.quotes import Quote, Unit
from bayes_msgarch.data.rhythm import step_name
from bayes_msgarch.portfolio.book import Book, Positions, contributions, require_known
from bayes_msgarch.portfolio.forecast.future import Future
from bayes_msgarch.results import summary
from bayes_msgarch.results.forecast import path_risk

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Setting(NamedTuple):
    """The past returns, each asset's `Quote`, the steps' dates, and what is taken as certain."""

    y: pd.DataFrame
    quotes: pd.Series
    dates: pd.Index | None
    given: str


def _shortfall(gains: path_risk.Outcomes, level: float) -> np.ndarray:
    return path_risk.shortfall(gains, level, "lower", may_explode=True, exact_steps=0)[0]


class JointForecast:
    """The joint predictive distribution of several assets' next steps, as simulated paths.

    Made by `JointFit.forecast`. One forecast serves any number of books.

    Attributes
    ----------
    dates : pandas.Index or None
        The date of each step.

    Examples
    --------
    >>> print(joint.forecast(10, random_seed=1))
    """

    def __init__(
        self, future: Future, setting: Setting, shape: tuple[int, int], rng: np.random.Generator
    ) -> None:
        self._future, self._rng = future, deepcopy(rng)
        self._y, self._quotes, self.dates, self._given = setting
        self._returns = future.returns(*shape, rng)
        self._steps, self._assets = pd.RangeIndex(1, shape[1] + 1, name="step"), self._y.columns

    def _with(self, future: Future, rng: np.random.Generator) -> "JointForecast":
        """Return as many paths and steps from another start, with no dates."""
        setting = Setting(self._y, self._quotes, None, "")
        return JointForecast(future, setting, (len(self._returns), len(self._steps)), rng)

    def _labelled(self, values: np.ndarray, name: str) -> xr.DataArray:
        coords: dict[str, Any] = {"step": self._steps}
        if self.dates is not None:
            coords["date"] = ("step", self.dates)
        if values.ndim == 3:
            coords["asset"] = self._assets
        return xr.DataArray(values, coords, ("path", "step", "asset")[: values.ndim], name=name)

    @property
    def returns(self) -> xr.DataArray:
        """The posterior predictive draws, over (path, step, asset)."""
        return self._labelled(self._returns.copy(), "returns")

    @property
    def regime_probabilities(self) -> pd.DataFrame:
        """The probability of each of the correlations' regimes at each step, exactly."""
        table = self._future.regime_probabilities(len(self._steps))
        return pd.DataFrame(table, self._steps).rename_axis(columns="regime")

    def _book(self, positions: Positions | None, unit: Unit | None) -> Book:
        return Book.of(positions, self._quotes, unit)

    def _step(self, step: int | None) -> int:
        if step is not None and checks.count("step", step) > len(self._steps):
            raise ValueError(f"step is {step}, and the forecast has {len(self._steps)}.")
        return step or len(self._steps)

    def _cumulative(self, returns: np.ndarray) -> pd.DataFrame:
        """Each asset's return over all these steps, by path."""
        each = [quote.accumulated(returns[..., i])[:, -1] for i, quote in enumerate(self._quotes)]
        return pd.DataFrame(np.column_stack(each), columns=self._assets)

    def gains(self, positions: Positions, unit: Unit | None = None) -> xr.DataArray:
        """Return a book's gain from now to each step, sum position x (exp(r) - 1), in money.

        Parameters
        ----------
        positions : mapping of asset to float
            The money in each now, negative if it is short. Nothing is traded afterwards. An asset
            that is left out has none.
        unit : str, optional
            As in `Forecast.prices`. Simple returns are compounded.

        Returns
        -------
        xarray.DataArray
            (path, step).

        Examples
        --------
        >>> (joint.forecast(10).gains(book).sel(step=10) < 0).mean()  # the chance of a loss
        """
        return self._labelled(self._book(positions, unit).gain(self._returns), "gain")

    def risk(
        self,
        levels: checks.Numbers = (0.01, 0.025, 0.05),
        positions: Positions | None = None,
        unit: Unit | None = None,
    ) -> pd.DataFrame:
        """Return a book's value at risk and expected shortfall, from now to each step.

        Both come from the paths of `gains`, so a loss is negative.

        Parameters
        ----------
        levels : float or sequence of float
            The lower tail's probabilities.
        positions, unit : optional
            As in `gains`. By default the book has equal weights.

        Returns
        -------
        pandas.DataFrame
            By (step, level): any `date`; `value_at_risk` and `expected_shortfall`, as simple
            returns on the gross value, which is the sum of the positions' sizes; and with
            `positions`, `money_at_risk` and `money_shortfall`.

        Examples
        --------
        >>> joint.forecast(10).risk(0.01, positions=book).loc[[1, 10]]
        """
        book, levels = self._book(positions, unit), checks.risk_levels(levels, "lower")
        gains, each = path_risk.Outcomes(lambda: book.gain(self._returns), Quote(), False), {}
        for level in levels:
            path_risk.warn_if_too_few(level, len(gains), "the risk")
            each[level] = pd.DataFrame(
                {
                    "money_at_risk": path_risk.value_at_risk(gains, level, "lower")[0],
                    "money_shortfall": _shortfall(gains, level),
                },
                self._steps,
            )
        money = pd.concat(each, names=["level"]).swaplevel().loc[self._steps]
        names = ["value_at_risk", "expected_shortfall"]
        table = pd.DataFrame(book.as_return(money.to_numpy()), money.index, names)
        if positions is not None:
            table = table.join(money)
        if self.dates is not None:
            table.insert(0, "date", self.dates.repeat(len(levels)))
        return table

    def contributions(
        self,
        level: float = 0.01,
        positions: Positions | None = None,
        unit: Unit | None = None,
        step: int | None = None,
    ) -> pd.DataFrame:
        """Split the book's `risk` among its positions, by Euler's rule.

        A position's part is its expected gain given that the book's gain is at its value at risk,
        or beyond it. A hedge's part is positive.

        Parameters
        ----------
        level : float
        positions, unit : optional
            As in `gains`. By default one unit of money is split evenly.
        step : int, optional
            By default the last.

        Returns
        -------
        pandas.DataFrame
            By asset: `money_at_risk` and `money_shortfall`, which add up to the book's. An
            infinite shortfall has no parts, and they are NaN.

        Examples
        --------
        >>> joint.forecast(10).contributions(0.025, positions=book)
        """
        book, level = self._book(positions, unit), checks.risk_level(level, "lower")
        path_risk.warn_if_too_few(level, len(self._returns), "the contributions")
        so_far = book.each_gain(self._returns[:, : self._step(step)])
        gains, totals = (
            so_far[:, -1],
            path_risk.Outcomes(lambda: so_far.sum(axis=2), Quote(), False),
        )
        table = pd.DataFrame(0.0, self._assets, ["money_at_risk", "money_shortfall"])
        table.iloc[book.held] = np.column_stack(contributions(gains, level))
        if np.isinf(_shortfall(totals, level)[-1]):
            table["money_shortfall"] = np.nan
        return table

    def covariance(self, step: int | None = None) -> pd.DataFrame:
        """Return the covariance matrix of the returns from now to a step, over the paths.

        Parameters
        ----------
        step : int, optional
            By default the last.

        Returns
        -------
        pandas.DataFrame
            (asset, asset), in the square of the returns' unit.

        Examples
        --------
        >>> joint.forecast(10).covariance()
        """
        return self._cumulative(self._returns[:, : self._step(step)]).cov()

    def hedge_ratios(
        self, asset: Hashable, hedges: Sequence[Hashable] | None = None, step: int | None = None
    ) -> pd.DataFrame:
        """Return the minimum-variance hedge ratios, Cov(hedges)^-1 Cov(hedges, asset).

        For each unit of money held in the asset, sell so much of each hedge.

        Parameters
        ----------
        asset : label
        hedges : sequence of labels, optional
            By default all the other assets.
        step : int, optional
            Until when the hedge is held; by default the last.

        Returns
        -------
        pandas.DataFrame
            By hedge: `overall` and, for each regime k of the correlations, `regime_k`: the ratio
            if that regime were in force on every step.

        Examples
        --------
        >>> joint.forecast(5).hedge_ratios("AAA", ["BBB"])
        """
        if hedges is None:
            hedges = [name for name in self._assets if name != asset]
        names = list(hedges) if pd.api.types.is_list_like(hedges) else [hedges]
        require_known("The hedge", [asset, *names], self._assets)
        if len({asset, *names}) <= max(len(names), 1):
            raise ValueError("hedges must name other assets than the one hedged, and each once.")
        steps, (start, _, shocks) = self._step(step), self._future
        if steps == 1 and {self._assets[i] for i in shocks} & set(names):
            raise ValueError("A hedge whose return is given by the shock has no variance.")
        cases, regimes = {"overall": self._returns[:, :steps]}, start.chances.shape[1]
        for k in range(regimes) if regimes > 1 else ():
            lasting = self._future._replace(start=start.held_in(k))
            cases[f"regime_{k}"] = lasting.returns(len(self._returns), steps, deepcopy(self._rng))
        sizes = [100.0 if quote.unit == "decimal" else 1.0 for quote in self._quotes]
        ratios, places = {}, [self._assets.get_loc(name) for name in (asset, *names)]
        for name, returns in cases.items():
            matrix = np.cov((self._cumulative(returns).to_numpy() * sizes)[:, places].T)
            ratios[name] = np.linalg.solve(matrix[1:, 1:], matrix[1:, 0])
        return pd.DataFrame(ratios, self._assets[places[1:]].rename("hedge"))

    def summary(self, level: float = 0.01, step: int | None = None) -> pd.DataFrame:
        """Describe each asset's return from now to a step, over the paths.

        Parameters
        ----------
        level : float
            Of the lower tail.
        step : int, optional
            By default the last.

        Returns
        -------
        pandas.DataFrame
            By asset: `mean`, `median`, `volatility`, `value_at_risk` and `expected_shortfall`.

        Examples
        --------
        >>> joint.forecast(1, shock={"AAA": -10}).summary()
        """
        table = self._cumulative(self._returns[:, : self._step(step)])
        risk = table.quantile(checks.risk_level(level, "lower"))
        columns = {"mean": table.mean(), "median": table.median(), "volatility": table.std()}
        tail = {"value_at_risk": risk, "expected_shortfall": table[table <= risk].mean()}
        return pd.DataFrame(columns | tail).round(12)

    def _headline(self) -> str:
        steps, given = len(self._steps), f", given {self._given}" if self._given else ""
        span = checks.plural(f"{steps} {step_name(self._y.index)}", steps)
        units = " or ".join(dict.fromkeys(f"{q.noun}s ({q.symbol})" for q in self._quotes))
        return (
            f"Forecast from {len(self._returns):,} paths{given}. Figures are {units} over the next "
            f"{span}. Risk is in the lower 1% tail."
        )

    def __repr__(self) -> str:
        return f"{self._headline()}\n{summary.formatted(self.summary()).to_string()}"

    def _repr_html_(self) -> str:
        return summary.html(self._headline(), self.summary())

    def plot(
        self,
        positions: Positions | None = None,
        unit: Unit | None = None,
        *,
        history: int | None = None,
        bands: checks.Numbers = (0.5, 0.8, 0.95, 0.99),
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw the fan chart of a book's value, after what today's holdings were lately worth.

        Parameters
        ----------
        positions, unit : optional
            As in `gains`. By default one unit of money is split evenly.
        history, bands, ax
            As in `Forecast.plot`.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> joint.forecast(20).plot(book)
        """
        from bayes_msgarch.results import plots

        book, steps = self._book(positions, unit), len(self._steps)
        bands = np.sort(checks.probabilities("bands", bands))
        count = checks.count("history", max(3 * steps, 30) if history is None else history)
        probabilities = np.r_[(1 - bands[::-1]) / 2, 0.5, (1 + bands) / 2]
        lines = book.positions.sum() + np.quantile(book.gain(self._returns), probabilities, axis=0)
        heading = f"{steps}-{step_name(self._y.index)} forecast"
        words = plots.FanWords("The book", heading, self._given, "Net value", "Median")
        past = book.past_value(self._y.iloc[-count:])
        ax = plots.fan(past, count, plots.FanLines(lines, bands, self.dates), words, ax)
        plots.in_money(ax)
        return ax
