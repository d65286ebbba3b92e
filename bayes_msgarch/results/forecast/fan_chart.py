"""The method that draws a `Forecast` as a fan chart."""

from typing import TYPE_CHECKING, Literal, Protocol, get_args

import numpy as np
import pandas as pd

from bayes_msgarch import checks
from bayes_msgarch.data.quotes import Quote, Unit
from bayes_msgarch.data.rhythm import annualising, step_name
from bayes_msgarch.results import summary
from bayes_msgarch.results.forecast import maturities
from bayes_msgarch.results.forecast.path_risk import Outcomes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

type FanKind = Literal["returns", "cumulative", "volatility", "prices", "levels", "term_structure"]

_BANDS = (0.5, 0.8, 0.95, 0.99)
_KINDS = get_args(FanKind.__value__)


class HasPaths(maturities.HasTerms, Protocol):
    """A `Forecast`, to `plot`."""

    @property
    def _volatilities(self) -> tuple[np.ndarray, np.ndarray]: ...
    def _last_price(self, given: float | None) -> float: ...
    def _outcomes(self, cumulative: bool, quote: Quote | None = None) -> Outcomes: ...


def _up_to_now(y: pd.Series, quote: Quote) -> pd.Series:
    """Where the price stood on each day, as a return on the last price."""
    if quote.simple and quote.unit is not None:
        prices = quote.growth(y).cumprod()
        return quote.whole * (prices / prices.iloc[-1] - 1)
    return y.cumsum() - y.sum()


def plot(
    self: HasPaths,
    kind: FanKind = "returns",
    *,
    history: int | None = None,
    bands: checks.Numbers = _BANDS,
    ax: "Axes | None" = None,
    annualised: bool | float = False,
    last: float | None = None,
    unit: Unit | None = None,
) -> "Axes":
    """Draw the fan chart, joined to recent history.

    Parameters
    ----------
    kind : {"returns", "cumulative", "volatility", "prices", "levels", "term_structure"}
        "returns" and "levels" both draw the series itself, whatever it is. Cumulative returns count
        from the last observation. The last draws the volatility of `term_structure`, with its 95%
        interval. The volatility fan goes on from
        `Fit.volatility`: it is the one-step volatility that each simulated future would give.
        Its line is their root mean square, which is the summary's `volatility` unless the mean
        depends on the past or on the regime, or the forecast is given a regime.
    history : int, optional
        How many observations to show; by default three times the horizon, and at least 30.
    bands : sequence of float
        The probability in each central band.
    ax : matplotlib.axes.Axes, optional
    annualised : bool or float
        For the volatility fan and the term structure, as in `Fit.volatility`.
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

    checks.choice("kind", kind, _KINDS)
    if kind == "term_structure":
        return maturities.plot(self, annualised, ax)
    bands = np.sort(checks.probabilities("bands", bands))
    quote = self._quote.with_unit(unit)
    count = checks.count("history", max(3 * len(self._steps), 30) if history is None else history)
    y, probabilities = self._y, np.r_[(1 - bands[::-1]) / 2, 0.5, (1 + bands) / 2]
    if kind == "volatility":
        factor = annualising(annualised, y.index)
        paths, line = self._volatilities
        variance = sum(source.weight * source.fit.averages.variance for source in self._sources)
        past = pd.Series(factor * np.sqrt(variance), y.index)
        lines = factor * np.quantile(paths, probabilities, axis=0)
        lines[len(bands)] = factor * line
        label = summary.volatility_label(quote.symbol, y.index, annualised)
    else:
        lines = self._outcomes(kind in ("cumulative", "prices"), quote).quantiles(probabilities)
        past, label = y, quote.label
    if kind in ("cumulative", "prices"):
        past, label = _up_to_now(y, quote), f"Cumulative {quote.noun} ({quote.symbol})"
    if kind == "prices":
        price, label = self._last_price(last), "Price"
        past, lines = price * quote.growth(past), price * quote.growth(lines)
    heading = f"{len(self._steps)}-{step_name(y.index)} forecast"
    middle = "Forecast" if kind == "volatility" else "Median"
    words = plots.FanWords(y.name, heading, self._given, label, middle)
    return plots.fan(past, count, plots.FanLines(lines, bands, self.dates), words, ax)
