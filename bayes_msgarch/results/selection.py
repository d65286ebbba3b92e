"""Ranked and weighted fits of one series, which forecast as one."""

import os
from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from bayes_msgarch import checks
from bayes_msgarch.data.alignment import CovariatesLike
from bayes_msgarch.data.dates import DatesLike
from bayes_msgarch.results import summary, weighting
from bayes_msgarch.results.assessment import residual_checks
from bayes_msgarch.results.draws import Draws
from bayes_msgarch.results.fit import in_sample, updating
from bayes_msgarch.results.fit.fit import Fit
from bayes_msgarch.results.forecast import request
from bayes_msgarch.results.forecast.forecast import Forecast
from bayes_msgarch.results.report import of_series
from bayes_msgarch.results.storage import netcdf

type PoolOfModels = Any
"""A `Pool`. It is defined a layer above, and callers pass it on to what takes only a `Pool`."""


class Selection:
    """The result of `select`: the candidates' fits, and their pool, p(y) = sum_m w_m p_m(y).

    The pool forecasts, extends, gives risk, diagnostics and a report, and saves as a `Fit` does.
    Parameters and regimes belong to single models, so ask `best` or one of `fits` for those.

    Attributes
    ----------
    model : Pool
        All the candidates, for `backtest` or another `select`.
    fits : dict of str to Fit
        Those that converged, best first.
    table : pandas.DataFrame
        For each of `fits`: its `rank` and number of `regimes`; its LOO score `elpd` with the `se`;
        the difference from the best, `elpd_diff`, with its `dse`; its `weight`; and `high_k`, the
        number of days whose LOO score is in doubt because their Pareto k is above 0.7.
    failures : dict of str to str
        Why each other candidate was left out.

    Examples
    --------
    >>> selection = bm.select(y, random_seed=1)
    >>> selection.forecast(10).risk(position=1_000_000)
    >>> selection.best.plot_regimes()
    """

    volatility = in_sample.volatility
    pit = in_sample.pit
    log_density = in_sample.log_density
    value_at_risk = in_sample.value_at_risk
    expected_shortfall = in_sample.expected_shortfall
    extend = updating.extend
    diagnostics = residual_checks.diagnostics
    plot_diagnostics = residual_checks.plot_diagnostics
    report = of_series.report

    def __init__(
        self,
        model: PoolOfModels,
        fits: Mapping[str, Fit],
        table: pd.DataFrame,
        failures: Mapping[str, str],
    ) -> None:
        self.model, self._table, self.failures = model, table, dict(failures)
        self.fits = {name: fits[name] for name in table.index}

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("_") or not hasattr(Fit, name):
            raise AttributeError(f"'Selection' object has no attribute {name!r}")
        raise AttributeError(
            f"{name} describes a single fit, and this is a pool; use best.{name}, or another of "
            "its fits."
        )

    @property
    def table(self) -> pd.DataFrame:
        """The ranking."""
        return self._table.copy()

    @property
    def weights(self) -> pd.Series:
        """Each fit's share of the pool; they sum to 1."""
        return self.table["weight"]

    @property
    def best(self) -> Fit:
        """The fit with the highest `elpd`."""
        return next(iter(self.fits.values()))

    @property
    def y(self) -> pd.Series:
        """The data."""
        return self.best.y

    @property
    def converged(self) -> bool:
        """Whether all of `fits` did, as they must to be in the pool."""
        return all(fit.converged for fit in self.fits.values())

    @property
    def stale(self) -> bool:
        """Whether the fits that are `Fit.stale` have over half of the weight."""
        return bool(self.weights @ np.array([fit.stale for fit in self.fits.values()]) > 0.5)

    @property
    def _members(self) -> list[tuple[float, Draws]]:
        return [(weight, self.fits[name]._draws) for name, weight in self.weights.items()]

    @property
    def _named_fits(self) -> dict[str, Fit]:
        return self.fits

    def _with(self, members: list[Draws]) -> "Selection":
        fits = {name: Fit(*one.parts) for name, one in zip(self.fits, members, strict=True)}
        return Selection(self.model, fits, self._table, self.failures)

    def forecast(
        self,
        horizon: int,
        *,
        paths: int = 10_000,
        dates: DatesLike = None,
        random_seed: checks.Seed = None,
        x: CovariatesLike = None,
        calendar: str | None = None,
        regime: None = None,
        shock: checks.Numbers | None = None,
    ) -> Forecast:
        """Mix the fits' forecasts by their weights.

        Parameters
        ----------
        horizon, paths, dates, random_seed, x, calendar, shock
            As in `Fit.forecast`.
        regime : None
            The fits have no regimes in common, so a number is refused.

        Returns
        -------
        Forecast
            It has no regime probabilities, unless there is only one fit.

        Examples
        --------
        >>> selection.forecast(20, calendar="XNYS").plot("cumulative")
        """
        if regime is not None:
            raise ValueError("A pool has no regimes of its own; forecast from one of its fits.")
        return request.forecast(
            self, horizon, paths=paths, dates=dates, random_seed=random_seed, x=x,
            calendar=calendar, shock=shock,
        )  # fmt: skip

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the candidates, the table and all the fits to one netCDF file, for `load`.

        Parameters
        ----------
        path : path-like
            An existing file is replaced only once the new one is complete.

        Examples
        --------
        >>> selection.save("selection.nc")
        """
        netcdf.write(path, self._contents())

    def _contents(self) -> netcdf.Contents:
        members = [draws for _, draws in self._members]
        return netcdf.of_pool(self.model.candidates, members, self._table, self.failures)

    def _headline(self) -> str:
        draws = self.best._draws
        size = f"{len(self.fits)} of {len(self.model.candidates)} candidates"
        lines = [f"A pool of {size}, fitted to {draws.fitted:,} observations"]
        if added := len(draws.data) - draws.fitted:
            lines[0] += f" and extended by {added:,}"
        slow = [name for name, fit in self.fits.items() if fit.model.slow]
        lines += weighting.verdict(self._table, slow)
        return "\n".join(
            [*lines, *(f"{n!r} was left out. {why}" for n, why in self.failures.items())]
        )

    def _shown(self) -> pd.DataFrame:
        digits = dict.fromkeys(("elpd", "se", "elpd_diff", "dse"), "{:.1f}") | {"weight": "{:.2f}"}
        return self._table.assign(**{n: self._table[n].map(d.format) for n, d in digits.items()})

    def __repr__(self) -> str:
        return f"{self._headline()}\n\n{self._shown().to_string()}"

    def _repr_html_(self) -> str:
        return summary.html(self._headline(), self._shown())
