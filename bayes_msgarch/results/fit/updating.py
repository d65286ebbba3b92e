"""The method that carries a `Fit` over later observations."""

from dataclasses import replace
from typing import Protocol, Self

import numpy as np

from bayes_msgarch.data import measures
from bayes_msgarch.data.alignment import CovariatesLike
from bayes_msgarch.data.covariate_checks import out_of_range
from bayes_msgarch.data.quotes import Quote
from bayes_msgarch.data.screening import screen_new
from bayes_msgarch.data.series import SeriesLike
from bayes_msgarch.data.updates import new_part
from bayes_msgarch.errors import DataWarning, StaleFitWarning, warn
from bayes_msgarch.inference.preparation import require_filterable
from bayes_msgarch.inference.reweighting import Weights
from bayes_msgarch.results.draws import Draws, HasMembers, covariates_for


class Extendable(HasMembers, Protocol):
    """A fit or a pool of fits, to `extend`."""

    @property
    def stale(self) -> bool: ...
    def _with(self, members: list[Draws]) -> Self: ...


def extended[F: Extendable](
    fit: F, y_new: SeriesLike, x: CovariatesLike, calendar: str | None
) -> F:
    """Do the work of `extend`, but leave it to the caller to say that the fit is stale."""
    old, members = fit._members[0][1].data, []
    new = new_part(old.series, y_new, calendar)
    if new.empty:
        return fit
    quote, notes = old.quote.joined(Quote.of(y_new), new, overlap=np.size(y_new) > len(new))
    for _, draws in fit._members:
        data = replace(draws.data.extended(new, covariates_for(fit, draws, x)), quote=quote)
        require_filterable(draws.spec, data)
        members.append(draws.over(data).noting(fitted=draws.fitted))
    longer = fit._with(members)
    notes += screen_new(data, len(old), calendar) + missing_measures(longer, len(old))
    for note in notes + covariates_out_of_range(longer, len(old)):
        warn(note, DataWarning)
    return longer


def covariates_out_of_range(fit: HasMembers, first: int) -> list[str]:
    """Name the covariates and measures that are unlike those fitted, from row `first` on."""
    notes = []
    for _, draws in fit._members:
        if (covariates := draws.data.covariates).uses:
            rows = covariates.dated(draws.data.series.index).iloc[first:]
            notes += out_of_range(covariates, draws.fitted, rows)
        if draws.spec.measured:
            notes += measures.changed_units(draws.data.measure, draws.data.series, first)
    return list(dict.fromkeys(notes))


def missing_measures(fit: HasMembers, first: int) -> list[str]:
    """Name the days that lack a measure, likewise."""
    own = (draws.data.measure for _, draws in fit._members if draws.spec.measured)
    return list(dict.fromkeys(note for m in own for note in measures.missing_days(m.iloc[first:])))


def is_stale(draws: Draws) -> bool:
    """See `Fit.stale`."""
    if not draws.sampled or draws.fitted == len(draws.data):
        return False
    later = [one.log_likelihood[draws.fitted :].sum() for one in draws.passes()]
    return Weights.of(np.array(later)).depleted


def extend[F: Extendable](
    self: F, y_new: SeriesLike, x: CovariatesLike = None, calendar: str | None = None
) -> F:
    """Carry the same draws over later observations, without sampling.

    The start values and the priors' scale stay as they were.

    Parameters
    ----------
    y_new : array_like, pandas.Series or float
        With dates if the fitted series has them. It may overlap that series, as a whole updated
        file does, if the overlap agrees; and it may add nothing. A bare number gets the next
        date in the data's rhythm, or in the `calendar`.
    x : pandas.DataFrame, optional
        The covariates and any measure on the new days. It too may overlap the fit's, if the
        overlap agrees.
    calendar : str, optional
        An exchange's code, such as "XNYS". Even a single missing trading day then draws a warning.

    Returns
    -------
    Fit or Selection
        Of the same kind. A selection keeps its weights.

    Warns
    -----
    DataWarning
        If the new observations look to be in other units, to skip or repeat a date, or to have
        a split or a halt; if a covariate leaves the range that was fitted; or if a measure is
        missing.
    StaleFitWarning
        If the result is `stale`.

    Examples
    --------
    >>> fit = fit.extend(bm.read_returns("prices.csv"), calendar="XNYS")
    """
    longer = extended(self, y_new, x, calendar)
    if longer is not self and longer.stale:
        warn(
            f"The {len(longer.y) - longer._members[0][1].fitted} new observations would move the "
            "posterior too far for these draws to stand for it; fit the whole series again.",
            StaleFitWarning,
        )
    return longer
