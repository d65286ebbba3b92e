"""The methods by which a `JointFit` describes each of its joint days."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayes_msgarch import checks
from bayes_msgarch.copula import correlations
from bayes_msgarch.copula.likelihood import each_draw
from bayes_msgarch.copula.parameters import factors
from bayes_msgarch.filters.averages import KINDS, ProbabilityKind
from bayes_msgarch.portfolio.parts import DRAWS, HasParts, Parts

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MATRIX_DRAWS = 25


def _shares_of_correlation(parts: Parts) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield runs of days, each with one draw's share of their (day, asset, asset) mean R."""
    draws = list(zip(each_draw(parts.some()), parts.filtered.predicted, strict=True))
    kept = draws[:: -(-len(draws) // _MATRIX_DRAWS)]
    for one, predicted in kept:
        for days, matrices in correlations.by_day(one, parts.scores):
            yield days, np.einsum("kt,ktij->tij", predicted[:, days], matrices) / len(kept)


def correlation(self: HasParts) -> xr.DataArray:
    """Return each day's correlation matrix, as it was forecast the day before.

    It is sum_k P(regime k on day t | the days before) R_t[k], averaged over 25 draws. These are the
    copula's correlations. With heavy tails, those of the returns themselves are a little lower.

    Returns
    -------
    xarray.DataArray
        (time, asset, other), where both of the last two run over the assets.

    Examples
    --------
    >>> joint.correlation().sel(asset="AAA", other="BBB").plot()
    """
    table = self._parts.table
    found = np.zeros((len(table.days), len(table.assets), len(table.assets)))
    for days, share in _shares_of_correlation(self._parts):
        found[days] += share
    labels = {"time": table.days, "asset": table.assets, "other": table.assets}
    coords = {name: index.rename(name) for name, index in labels.items()}
    return xr.DataArray(found, coords, tuple(coords), name="correlation")


def regime_probabilities(self: HasParts, kind: ProbabilityKind = "smoothed") -> pd.DataFrame:
    """Return the probability of each of the correlations' regimes, over (time, regime).

    Parameters
    ----------
    kind : {"smoothed", "filtered", "predicted"}
        As in `Fit.regime_probabilities`. Smoothed ones have seen the later days.

    Examples
    --------
    >>> joint.regime_probabilities("filtered").tail()
    """
    checks.choice("kind", kind, KINDS)
    days, table = self._parts.table.days, getattr(self._parts.filtered, kind).mean(axis=0)
    return pd.DataFrame(table.T[: len(days)], days).rename_axis(columns="regime")


def log_density(self: HasParts) -> pd.Series:
    """Return the log density of all the day's returns, given the days before, over time.

    It is the copula's plus each margin's, and each of those averages over 250 draws.

    Examples
    --------
    >>> joint.log_density().sum()
    """
    days, terms = self._parts.table.days, self._parts.filtered.log_likelihood
    total = special.logsumexp(terms, axis=0, b=1 / len(terms))
    for fit in self._parts.margins.values():
        total += fit.log_density(DRAWS).loc[days].to_numpy()
    return pd.Series(total, days, name="log_density")


def plot_regimes(self: HasParts, kind: ProbabilityKind = "smoothed") -> "Figure":
    """Draw the average of `correlation` over all pairs, and the regimes' probabilities.

    Parameters
    ----------
    kind : {"smoothed", "filtered", "predicted"}

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> joint.plot_regimes()
    """
    from bayes_msgarch.results import plots

    parts, probabilities = self._parts, regime_probabilities(self, kind)
    pairs, average = np.triu_indices(len(parts.margins), 1), np.zeros(len(probabilities))
    for days, share in _shares_of_correlation(parts):
        average[days] += share[:, *pairs].mean(axis=1)
    levels = np.median(correlations.long_run_average(parts.scores, factors(parts.some())), axis=0)
    line = pd.Series(average, probabilities.index)
    return plots.average_correlation(line, levels, probabilities, kind)


def plot_correlation(self: HasParts, regime: int | None = None, ax: "Axes | None" = None) -> "Axes":
    """Draw the correlation matrix that is forecast for the next day.

    Parameters
    ----------
    regime : int, optional
        Draw this regime's matrix, and not their average.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> joint.plot_correlation()
    """
    from bayes_msgarch.results import plots

    parts, heading = self._parts, "Correlations forecast for the next step"
    start, assets = parts.start_on(len(parts.table.days)), parts.table.assets
    if regime is not None:
        checks.choice("regime", checks.count("regime", regime, 0), range(parts.regimes))
        start, heading = start.held_in(regime), f"{heading}, in regime {regime}"
    each = correlations.correlation(start.q[:, None], parts.scores.direction, factors(start.values))
    mean = np.einsum("dk,dkij->ij", start.chances, each) / len(each)
    return plots.matrix(pd.DataFrame(mean, assets, assets), heading, ax)
