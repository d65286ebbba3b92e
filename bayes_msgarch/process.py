"""The methods of a model that need parameters but no data."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayes_msgarch import checks, limits, simulation
from bayes_msgarch.dates import SLOW_SEASONS, as_dates
from bayes_msgarch.errors import NoClosedFormError, warn
from bayes_msgarch.kernels.paths import LOG
from bayes_msgarch.specification import Params, Specification
from bayes_msgarch.theory import growth, moments
from bayes_msgarch.theory.stationarity import spectral_radius
from bayes_msgarch.values import Values, read_values, seasons_for


class Lyapunov(NamedTuple):
    """The top exponent for one step, and its Monte Carlo error: floats, or arrays over draws."""

    exponent: Any
    standard_error: Any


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
        steps = checks.count("steps", steps)
        limits.require("steps", steps, limits.SIMULATED_VALUES, "simulate fewer")
        time = pd.RangeIndex(steps) if dates is None else as_dates(dates, steps)
        seasons = seasons_for(self, params, time)
        values = read_values(self, params, seasons.labels)
        draws, rng = values.dynamics.visited(), np.random.default_rng(random_seed)
        if draws.scale != LOG and not draws.envelope().omega.any(axis=(1, 2)).all():
            raise ValueError(
                "With omega at 0 the variance has no level of its own to start from; use "
                "fix(y, params).forecast(steps).returns to simulate onwards from data."
            )
        paths = simulation.stationary(draws, spectral_radius(draws, 2), seasons.of(time), rng)
        found = {"y": paths.y, "regime": paths.regime, "variance": paths.variance}
        if values.dynamics.form.mixed:
            found["component"] = paths.line
        return xr.Dataset({name: values.labelled(v, time=time) for name, v in found.items()})

    def _for_theory(self, params: Params) -> Values:
        if getattr(params, "attrs", {}).get(SLOW_SEASONS):
            warn(
                "These draws were fitted to data whose seasons last many steps, but this result "
                "is for a process that changes season at every step; use simulate with dates.",
                UserWarning,
            )
        values = read_values(self, params)
        return replace(values, dynamics=values.dynamics.visited())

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
        values = self._for_theory(params)
        return values.scalar(spectral_radius(values.dynamics, int(order)), "spectral_radius")

    def moments(self, params: Params) -> xr.Dataset:
        """Return the stationary mean, variance and kurtosis, E (y - mean)^4 / variance^2.

        Parameters
        ----------
        params : mapping or xarray.Dataset

        Returns
        -------
        xarray.Dataset
            `mean`, `variance` and `kurtosis` over `season`. A moment that does not exist is `inf`.
            One with no closed form is NaN, and the attribute `note` says why.
        """
        values, notes = self._for_theory(params), {}
        found = {"mean": moments.mean(values.dynamics)}
        for name, order in (("variance", 2), ("kurtosis", 4)):
            try:
                found[name] = moments.central_moment(values.dynamics, order)
            except NoClosedFormError as error:
                found[name], notes["note"] = np.full_like(found["mean"], np.nan), str(error)
        finite = np.isfinite(found["kurtosis"])
        found["kurtosis"][finite] /= found["variance"][finite] ** 2
        labelled = {name: values.labelled(v, season=values.seasons) for name, v in found.items()}
        return xr.Dataset(labelled, attrs=notes)

    def raw_moment(self, params: Params, order: int) -> xr.DataArray:
        """Return E y^order in the stationary process.

        Parameters
        ----------
        params : mapping or xarray.Dataset
        order : int

        Returns
        -------
        xarray.DataArray
            Over `season`; `inf` where the moment does not exist.

        Raises
        ------
        NoClosedFormError
        """
        order, values = checks.count("order", order), self._for_theory(params)
        found = moments.raw_moment(values.dynamics, order)
        return values.labelled(found, season=values.seasons).rename("raw_moment")

    def autocovariance(
        self, params: Params, lags: Any, power: int = 2, *, central: bool = False
    ) -> xr.DataArray:
        """Return Cov(y_t^power, y_(t-lag)^power) in the stationary process.

        Parameters
        ----------
        params : mapping or xarray.Dataset
        lags : int or sequence of int
            An integer n means 1 to n.
        power : int
            1 is the level.
        central : bool
            Take powers of y less its mean. That has a closed form in more models.

        Returns
        -------
        xarray.DataArray
            Over (`season` of t, `lag`); `inf` where E y^(2 power) is infinite.

        Raises
        ------
        NoClosedFormError
        """
        lags, power = checks.lags(lags), checks.count("power", power)
        values = self._for_theory(params)
        draws = moments.centred(values.dynamics) if central else values.dynamics
        found = moments.autocovariance(draws, lags, power)
        return values.labelled(found, season=values.seasons, lag=lags).rename("autocovariance")

    def lyapunov(
        self, params: Params, random_seed: checks.Seed = None, *, steps: int | None = None
    ) -> Lyapunov:
        """Return the top Lyapunov exponent, lim log ||A_t ... A_1|| / t.

        The process is strictly stationary if it is negative. The A's carry h in the GARCH
        families (sqrt(h) for TGARCH), and y in the autoregressive ones; for GARCH(1,1) it is
        E log(alpha z^2 + beta). Such scalar cases are integrated, with no error, and the rest
        simulated. `MSCGARCH` gives its dominating model's exponent, and EGARCH log abs(beta).

        Parameters
        ----------
        params : mapping or xarray.Dataset
        random_seed : int or numpy.random.Generator, optional
        steps : int, optional
            To simulate for each draw: a million for one, down to 10,000 for many.

        Returns
        -------
        exponent, standard_error : float or xarray.DataArray
        """
        values, rng = self._for_theory(params), np.random.default_rng(random_seed)
        draws = values.dynamics
        if steps is None:
            steps = int(np.clip(40_000_000 // len(draws), 10_000, 1_000_000))
        found = growth.lyapunov(draws, checks.count("steps", steps), rng)
        factor = 0.5 if self._IN_LEVELS else 1.0
        return Lyapunov(
            *(values.scalar(factor * v, n) for v, n in zip(found, Lyapunov._fields, strict=True))
        )
