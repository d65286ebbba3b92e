"""The margins' fits and the copula's, as one result."""

import os
from collections.abc import Hashable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_msgarch import checks
from bayes_msgarch.data.alignment import CovariatesLike, of_member
from bayes_msgarch.errors import StaleFitWarning, concerning, naming, warn
from bayes_msgarch.portfolio import assessment, description, history, reporting, storage
from bayes_msgarch.portfolio.forecast import request
from bayes_msgarch.portfolio.parts import Margin, Parts
from bayes_msgarch.portfolio.table import FrameLike, columns_of
from bayes_msgarch.results import summary
from bayes_msgarch.results.fit import updating
from bayes_msgarch.results.fit.fit import Fit

if TYPE_CHECKING:
    import bayes_msgarch


class JointFit:
    """A fit of each asset, and of the copula that joins them.

    Made by `MSDCC.fit`, `MSDCC.estimate`, `MSDCC.fix` and `load`. Results over time are for the
    joint days: those on which every asset has a return over the same span.

    Attributes
    ----------
    model : MSDCC

    Examples
    --------
    >>> joint = bm.MSDCC().estimate(bm.read_panel("portfolio.csv"))
    >>> joint.forecast(10).risk(positions={"AAA": 1e6, "BBB": -5e5})
    """

    correlation = history.correlation
    regime_probabilities = history.regime_probabilities
    log_density = history.log_density
    plot_regimes = history.plot_regimes
    plot_correlation = history.plot_correlation
    forecast = request.forecast
    loo = assessment.loo
    report = reporting.report

    def __init__(self, model: "bayes_msgarch.MSDCC", parts: Parts) -> None:
        self.model, self._parts = model, parts

    @property
    def margins(self) -> dict[Hashable, Margin]:
        """Each asset's own `Fit` or `Selection`, on all its days."""
        return dict(self._parts.margins)

    @property
    def y(self) -> pd.DataFrame:
        """The data, over (time, asset), with NaN where an asset has no return."""
        return self._parts.table.frame.copy()

    @property
    def dropped(self) -> pd.Series:
        """The days that are not joint days, each with the reason."""
        return self._parts.table.dropped.copy()

    @property
    def posterior(self) -> xr.Dataset:
        """The copula's draws, over `chain`, `draw` and each parameter's own dimensions."""
        return self._parts.posterior.copy(deep=True)

    @property
    def params(self) -> dict[str, Any]:
        """Each parameter's mean, as `MSDCC.fix` takes them. A pool has none under "margins"."""
        own = {name: fit.params for name, fit in self.margins.items() if isinstance(fit, Fit)}
        return {name: v.mean(axis=0) for name, v in self._parts.flat.items()} | {"margins": own}

    @cached_property
    def idata(self) -> xr.DataTree:
        """The copula's draws for ArviZ, with its pointwise ``log_likelihood["copula"]``."""
        groups = {"posterior": self.posterior, "sample_stats": self._parts.statistics.copy(True)}
        terms = xr.Dataset({"copula": assessment.log_likelihood(self._parts)})
        return xr.DataTree.from_dict(groups | {"log_likelihood": terms})

    @property
    def converged(self) -> bool:
        """Whether the copula and every margin did, as `Fit.converged` has it."""
        return self._parts.copula_converged and all(f.converged for f in self.margins.values())

    @cached_property
    def stale(self) -> bool:
        """Whether the copula or any margin is, as `Fit.stale` has it."""
        return self._parts.copula_is_stale or any(fit.stale for fit in self.margins.values())

    def summary(self, probability: float = 0.95) -> pd.DataFrame:
        """Describe the copula's parameters and regimes. Each of `margins` has its own summary.

        Parameters
        ----------
        probability : float
            Of the interval from `lower` to `upper`.

        Returns
        -------
        pandas.DataFrame
            With the columns of `Fit.summary`, or for an estimate `mean`, `sd`, `lower` and `upper`,
            of which the last three are NaN on the edge of a parameter's range.
            After the parameters come each regime's `average_correlation` over all pairs when Q is
            at S, its `duration`, and the `persistence`, dcc_alpha + dcc_beta.

        Examples
        --------
        >>> joint.summary()
        """
        checked = checks.probability("probability", probability)
        return description.parameter_summary(self._parts, checked)

    def _extended(self, frame: FrameLike, x: CovariatesLike, calendar: str | None) -> "JointFit":
        """Do the work of `extend`, but leave it to the caller to say that the fit is stale."""
        columns, margins = columns_of(self._parts.table.labelled(frame)), {}
        if lacking := [name for name in self.margins if name not in columns]:
            raise ValueError(
                f"The new table has no column {checks.listing(lacking)}; give every asset one, "
                "with NaN where it has no return."
            )
        for name, fit in self.margins.items():
            own = fit.model._uses.if_read(of_member(x, name))
            with naming(f"In {name!r}"), concerning(name):
                margins[name] = updating.extended(fit, columns[name], own, calendar)
        if all(margins[name] is fit for name, fit in self.margins.items()):
            return self
        return JointFit(self.model, self._parts.over(margins))

    def extend(
        self, frame: FrameLike, x: CovariatesLike = None, calendar: str | None = None
    ) -> "JointFit":
        """Carry both stages' draws over later days, without sampling. S and w stay as they were.

        Parameters
        ----------
        frame : pandas.DataFrame or mapping of asset to series
            It may overlap the fitted days, as in `Fit.extend`. Further columns are passed over.
        x : pandas.DataFrame or mapping of asset to DataFrame, optional
        calendar : str, optional
            As in `Fit.extend`.

        Returns
        -------
        JointFit

        Warns
        -----
        DataWarning, StaleFitWarning
            As in `Fit.extend`.

        Examples
        --------
        >>> joint = joint.extend(bm.read_panel("portfolio.csv"))
        """
        longer = self._extended(frame, x, calendar)
        if longer is not self and longer.stale:
            warn(
                "The new observations would move the posterior too far for these draws to stand "
                "for it; fit the whole table again.",
                StaleFitWarning,
            )
        return longer

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model, the data and both stages' draws to one netCDF file, for `load`.

        Parameters
        ----------
        path : path-like
            An existing file is replaced only once the new one is complete.

        Examples
        --------
        >>> joint.save("joint.nc")
        """
        storage.write(path, self.model.margins, self._parts)

    def _source(self) -> str:
        text = description.source(self._parts)
        if self._parts.provenance.is_posterior:
            return f"{text}, converged" if self.converged else text
        total = np.sum(self.log_density().iloc[: self._parts.fitted])
        return f"{text}, log-likelihood {total:.2f}"

    def _headline(self) -> str:
        parts, table = self._parts, self._parts.table
        size = f"{len(table.assets)} assets, {len(table.days):,} joint observations"
        lines = [repr(self.model), f"{size}, {self._source()}", *description.failures(parts)]
        lines += description.constraint_notes(parts) + table.doubts()
        return "\n".join(lines + description.regimes_in_words(parts))

    def __repr__(self) -> str:
        tables = self.summary(), description.margin_table(self._parts)
        return "\n\n".join([self._headline(), *(summary.formatted(t).to_string() for t in tables)])

    def _repr_html_(self) -> str:
        return summary.html(self._headline(), self.summary(), description.margin_table(self._parts))
