"""The methods of a model that need parameters but no data."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_msgarch import checks, simulation
from bayes_msgarch.dates import CALENDARS, Seasons, as_dates
from bayes_msgarch.specification import Params, Specification
from bayes_msgarch.theory.stationarity import spectral_radius
from bayes_msgarch.values import Values, read_values


@dataclass(frozen=True, eq=False, repr=False)
class Process(Specification):
    """A model as a stochastic process.

    `params` maps names to arrays. It may also be a Dataset of draws such as `Fit.posterior`, whose
    `chain` and `draw` dimensions the result then keeps.
    """

    def simulate(
        self, params: Params, steps: int, random_seed: checks.Seed = None, dates: Any = None
    ) -> xr.Dataset:
        """Simulate the exact model, after a burn-in if its variance is finite.

        Parameters
        ----------
        params : mapping or xarray.Dataset
        steps : int
        random_seed : int or numpy.random.Generator, optional
        dates : sequence of dates, optional
            One for each step; a calendar period needs them.

        Returns
        -------
        xarray.Dataset
            `y`, `regime` and `variance` (the h of the regime in force) over `time`; also
            `component` where regimes mix components.
        """
        steps, values = checks.count("steps", steps), read_values(self, params)
        time = pd.RangeIndex(steps) if dates is None else as_dates(dates, steps)
        season = self._seasons_for(values, time).of(time)
        paths = simulation.stationary(values.dynamics, season, np.random.default_rng(random_seed))
        found = {"y": paths.y, "regime": paths.regime, "variance": paths.variance}
        if values.dynamics.form.mixed:
            found["component"] = paths.line
        return xr.Dataset({name: values.labelled(v, time=time) for name, v in found.items()})

    def _seasons_for(self, values: Values, time: pd.Index) -> Seasons:
        """Match the parameters' seasons to a calendar."""
        found, count = Seasons.found_in(self._period, time), values.dynamics.form.seasons
        if isinstance(self._period, int):
            return found
        calendar = tuple(CALENDARS[self._period])
        working_week = calendar[:5] if self._period == "weekday" else None
        for labels in (values.season_labels, found.labels, calendar, working_week):
            if labels is not None and len(labels) == count:
                return Seasons(self._period, labels)
        raise ValueError(f"params has {count} seasons, but the dates have {len(found.labels)}.")

    def spectral_radius(self, params: Params, order: int = 2) -> Any:
        """Return the radius, over one whole period, that is below 1 iff E y^order is finite.

        It belongs to the linear map that carries the moments of that order, joint with the regime,
        over a period; for GARCH(1,1) and order 2 it is alpha + beta. Two laws have no such test:
        `MSCGARCH` gives the radius of the model that dominates it, which is sufficient, and EGARCH
        gives the largest abs(beta), which concerns log h only.

        Parameters
        ----------
        params : mapping or xarray.Dataset
        order : int
            Even.

        Returns
        -------
        float or xarray.DataArray
            Infinite where the innovations lack that moment.
        """
        if checks.count("order", order, 2) % 2:
            raise ValueError(f"order must be even, not {order}.")
        values = read_values(self, params)
        return values.scalar(spectral_radius(values.dynamics, int(order)), "spectral_radius")
