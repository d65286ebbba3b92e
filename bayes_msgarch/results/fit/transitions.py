"""The methods by which a `Fit` describes the moves between regimes, day by day."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayes_msgarch import checks
from bayes_msgarch.filters.coefficients import transitions_of
from bayes_msgarch.results.draws import HasDraws
from bayes_msgarch.results.summary import leaving_probabilities

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS, _DRAWS = 100, 1000
_HELD = 20_000_000  # numbers, from which a median is taken


def _daily(fit: HasDraws, draws: int | None) -> Iterator[np.ndarray]:
    """Yield each draw's (time, from, to) matrices."""
    some, inputs = fit._draws.some(draws), fit._draws.data.inputs
    for index in range(len(some)):
        found = np.atleast_3d(transitions_of(some[index], inputs))
        yield np.broadcast_to(found.transpose(2, 0, 1), (len(inputs.y), *found.shape[:2]))


def transition_probabilities(self: HasDraws, draws: int | None = _DRAWS) -> pd.DataFrame:
    """Return P(s_t = j | s_(t-1) = i, x), the chance of each move into day t.

    It changes from day to day only in a model with `transition_x`.

    Parameters
    ----------
    draws : int or None
        How many evenly spaced draws to average over; None for all.

    Returns
    -------
    pandas.DataFrame
        Over time, with the columns (regime_from, regime_to).

    Examples
    --------
    >>> fit.transition_probabilities()[0, 1].plot()  # the chance of leaving the calm regime
    """
    mean = sum(_daily(self, draws)) / len(self._draws.some(draws))
    regimes, index = range(self._draws.spec.regimes), self._draws.data.series.index
    columns = pd.MultiIndex.from_product([regimes] * 2, names=["regime_from", "regime_to"])
    return pd.DataFrame(np.reshape(mean, (len(index), -1)), index, columns)


def expected_durations(self: HasDraws) -> pd.DataFrame:
    """Return 1 / (1 - P_t[k, k]): how long each regime would last if x stayed as it is on day t.

    It is the median over up to 1,000 draws, since a few draws can make the mean enormous.

    Returns
    -------
    pandas.DataFrame
        Over (time, regime), in steps.

    Examples
    --------
    >>> fit.expected_durations().plot(logy=True)
    """
    data = self._draws.data
    count = min(_DRAWS, max(_HELD // (len(data) * self._draws.spec.regimes), 1))
    with np.errstate(divide="ignore"):
        leaving = [leaving_probabilities(one) for one in _daily(self, count)]
        durations = 1 / np.median(leaving, axis=0)
    return pd.DataFrame(durations, data.series.index).rename_axis(columns="regime")


def plot_transitions(self: HasDraws, column: str | None = None, ax: "Axes | None" = None) -> "Axes":
    """Draw the chance of leaving each regime in one step against a covariate.

    The lines are posterior medians and the bands 95% intervals, with the other covariates at their
    means. Ticks along the bottom mark the values that occur.

    Parameters
    ----------
    column : str, optional
        One of the model's `transition_x`; by default the first.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> driven = bm.MSGARCH(transition_x="size", x_lag=1)
    >>> driven.estimate(y, x=pd.DataFrame({"size": y.abs()})).plot_transitions("size")
    """
    from bayes_msgarch.results import plots

    option, draws, uses = "transition_x", self._draws, self._draws.spec.covariates
    if option not in uses:
        raise ValueError("This model's transitions depend on no covariate; see transition_x.")
    names = uses.columns[option]
    column = names[0] if column is None else column
    checks.choice("column", column, names)
    observed, some = draws.data.inputs.x[option][names.index(column)], draws.some(_DRAWS)
    grid, others = np.linspace(observed.min(), observed.max(), _POINTS), draws.average.x[option]
    days = ({option: np.where(np.equal(names, column), value, others)} for value in grid)
    chances = [leaving_probabilities(some.held_at(x).transition) for x in days]
    bands = np.quantile(chances, [0.025, 0.5, 0.975], axis=1)
    label = column
    if uses.lag > 0:
        label += f", {uses.lag} {checks.plural('step', uses.lag)} before"
    return plots.switches(grid, bands, observed, label, draws.data.series.name, ax)
