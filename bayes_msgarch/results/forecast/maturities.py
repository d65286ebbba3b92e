"""The method that gives a `Forecast`'s volatility and shape at each maturity."""

from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np
import pandas as pd
from scipy import special

from bayes_msgarch.data.quotes import Quote
from bayes_msgarch.data.rhythm import annualising, step_name
from bayes_msgarch.errors import NoClosedFormError, warn
from bayes_msgarch.process.origin import Origin
from bayes_msgarch.process.theory.linear import LinearProcess
from bayes_msgarch.process.theory.operator import SUM, Y
from bayes_msgarch.process.theory.stationarity import spectral_radius
from bayes_msgarch.results import summary
from bayes_msgarch.results.forecast.path_risk import Outcomes
from bayes_msgarch.results.forecast.paths import ModelForecast

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DRAWS, _PATHS_EACH = 200, 400
_NEARLY_INTEGRATED = 0.998  # a persistence, with which a shock takes 350 steps to halve
_LONG, _NOTABLE = 60, 0.1  # steps; and those draws' share of the variance
_CHANCES = np.array([0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99])
_NORMAL_RATIO = special.ndtri(0.99) / special.ndtri(0.75)


class HasTerms(Protocol):
    """A `Forecast`, to `term_structure`."""

    dates: pd.Index | None
    _y: pd.Series
    _steps: pd.RangeIndex
    _sources: list[ModelForecast]

    @property
    def variance(self) -> pd.Series: ...
    @property
    def _quote(self) -> Quote: ...
    @property
    def _given(self) -> str: ...
    def _outcomes(self, cumulative: bool) -> Outcomes: ...


class _ByDraw(NamedTuple):
    """Some draws' weights and persistence; and their (draw, step) figures."""

    weight: np.ndarray
    persistence: np.ndarray
    variance: np.ndarray
    skewness: np.ndarray
    kurtosis: np.ndarray


def _variances(origin: Origin) -> np.ndarray:
    """Where they are simulated, all draws get the same random numbers, so that noise cancels."""
    with suppress(NoClosedFormError):
        mean, square = origin.moments_by_draw([(Y,), (Y, Y)])
        return square - mean**2
    found = []
    for draw in range(len(origin.draws)):
        blocks = list(origin.blocks(np.full(_PATHS_EACH, draw), np.random.default_rng(0)))
        means, variances = (
            np.vstack([getattr(b, n) for b in blocks]) for n in ("mean", "variance")
        )
        found.append(variances.mean(axis=0) + means.var(axis=0))
    return np.array(found)


def _shapes(origin: Origin) -> tuple[np.ndarray, np.ndarray]:
    """The skewness and kurtosis of the summed returns; NaN where there is no closed form."""
    try:
        m1, m2, m3, m4 = origin.moments_by_draw([(SUM,) * order for order in range(1, 5)])
    except ValueError:  # there is none, or it has too many terms
        unknown = np.full((len(origin.draws), len(origin.season)), np.nan)
        return unknown, unknown
    third, fourth = (origin.draws.innovations.has_moment(n).all(axis=1)[:, None] for n in (3, 4))
    # Where the long-run fourth moment is infinite, these grow without bound and mean nothing.
    settles = (spectral_radius(LinearProcess.of(origin.on(0)).visited(), 4) < 1)[:, None] & fourth
    variance = m2 - m1**2
    skewness = (m3 - 3 * m1 * m2 + 2 * m1**3) / variance**1.5
    kurtosis = (m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4) / variance**2
    skewness = np.where(third, skewness.round(9) + 0.0, np.nan)
    wild = np.where(skewness == 0, 0.0, np.copysign(np.inf, skewness))
    return np.where(settles | ~third, skewness, wild), np.where(settles, kurtosis, np.inf)


def _by_draw(source: ModelForecast) -> _ByDraw:
    origin = source.origin.some(_DRAWS)
    weight = origin.probability.sum(axis=1)
    persistence = summary.persistence(LinearProcess.of(origin.on(0)).visited())
    with np.errstate(all="ignore"):
        variance = np.nan_to_num(_variances(origin), nan=np.inf, posinf=np.inf)
        figures = variance, *_shapes(origin)
    return _ByDraw(source.weight * weight / weight.sum(), persistence, *figures)


def _quantile(values: np.ndarray, weight: np.ndarray, level: float) -> np.ndarray:
    return np.quantile(values, level, axis=0, weights=weight, method="inverted_cdf")


def _warn_if_nearly_integrated(draws: _ByDraw, average: np.ndarray) -> None:
    slow, parts = (
        draws.persistence >= _NEARLY_INTEGRATED,
        draws.weight * average[:, -1].clip(0, 1e300),
    )
    if average.shape[1] > _LONG and (share := parts[slow].sum() / parts.sum()) > _NOTABLE:
        whose = "The parameters are nearly integrated"
        if len(slow) > 1:
            whose = (
                f"{draws.weight[slow].sum():.0%} of the draws are nearly integrated, and give "
                f"{share:.0%} of the variance up to step {average.shape[1]}"
            )
        warn(
            f"{whose}. With a persistence of {_NEARLY_INTEGRATED} or more, the data hardly say "
            "where volatility settles, so do not rely on the long end.",
            UserWarning,
        )


def term_structure(
    self: HasTerms, probability: float = 0.95, annualised: bool | float = True
) -> pd.DataFrame:
    """Return the average volatility to each maturity, and the shape of the return up to it.

    The volatility to step h is sqrt(sum_(s <= h) Var y_s / h), which leaves out any autocorrelation
    of the returns. Simulated moments of a long return are mostly noise, so its shape is given by
    quantiles, and by closed forms where there are any.

    Parameters
    ----------
    probability : float
        Of the credible interval from `lower` to `upper`, over 200 draws of the parameters.
    annualised : bool or float
        As in `Fit.volatility`.

    Returns
    -------
    pandas.DataFrame
        By step: any `date`; `volatility`, `lower` and `upper`; and from the quantiles q of the
        cumulative return, `quantile_skew`, (q95 + q5 - 2 q50) / (q95 - q5), and `tail_weight`,
        (q99 - q1) / (q75 - q25) over the same for the normal. `skewness` and `kurtosis` are the
        posterior medians of the exact ones, and are left out unless the model has them in closed
        form and a finite fourth moment. Symmetric GARCH and TGARCH have the closed forms.

    Warns
    -----
    UserWarning
        If nearly integrated draws give over a tenth of the variance of more than 60 steps.

    Examples
    --------
    >>> fit.forecast(252).term_structure().loc[[1, 21, 63, 252]]
    """
    self._quote.require_returns()
    factor, steps = annualising(annualised, self._y.index), self._steps.to_numpy()
    levels = summary.interval_levels(probability)
    draws = _ByDraw(*map(np.concatenate, zip(*map(_by_draw, self._sources), strict=True)))
    average = draws.variance.cumsum(axis=1) / steps
    _warn_if_nearly_integrated(draws, average)
    table = (factor * np.sqrt(self.variance.cumsum() / steps)).to_frame("volatility")
    for end in ("lower", "upper"):
        found = factor * np.sqrt(_quantile(average, draws.weight, levels[end]))
        table[end] = found if len(average) > 1 else table["volatility"]
    q1, q5, q25, q50, q75, q95, q99 = self._outcomes(cumulative=True).quantiles(_CHANCES)
    table["quantile_skew"] = (q95 + q5 - 2 * q50) / (q95 - q5)
    table["tail_weight"] = (q99 - q1) / (q75 - q25) / _NORMAL_RATIO
    summed = not (self._quote.simple and self._quote.unit)
    for name in ("skewness", "kurtosis") if summed else ():
        own = getattr(draws, name)
        known = ~np.isnan(own[:, 0])
        if draws.weight[known].sum() > 0.95:
            table[name] = _quantile(own[known], draws.weight[known], 0.5)
    if self.dates is not None:
        table.insert(0, "date", self.dates)
    return table.drop(
        columns=[n for n in table.filter(regex="ness|osis") if np.isinf(table[n]).any()]
    )


def plot(self: HasTerms, annualised: bool | float, ax: "Axes | None") -> "Axes":
    """Draw the volatility of `term_structure`, with its 95% interval."""
    from bayes_msgarch.results import plots

    index, table = self._y.index, term_structure(self, annualised=annualised)
    label = summary.volatility_label(self._quote.symbol, index, annualised)
    heading = "average volatility to each maturity"
    words = plots.FanWords(self._y.name, heading, self._given, label, "Forecast")
    return plots.term_structure(table, step_name(index), words, ax)
