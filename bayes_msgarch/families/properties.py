"""The methods of a `Model` that need parameters but no data.

`params` maps names to arrays. It may also be a Dataset of draws such as `Fit.posterior`, whose
`chain` and `draw` dimensions the result then keeps.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import ClassVar, NamedTuple, Protocol

import numpy as np
import pandas as pd
import xarray as xr

from bayes_msgarch import checks, limits
from bayes_msgarch.components import measurement
from bayes_msgarch.data.alignment import CovariatesLike, column_names
from bayes_msgarch.data.covariates import Covariates
from bayes_msgarch.data.dates import SLOW_SEASONS, DatesLike, as_dates, is_dated
from bayes_msgarch.errors import NoClosedFormError, warn
from bayes_msgarch.process import simulation
from bayes_msgarch.process.long_run import simulated_variance
from bayes_msgarch.process.theory import growth, stationarity
from bayes_msgarch.process.theory import moments as closed_forms
from bayes_msgarch.process.theory.linear import MOVED_BY_COVARIATES, LinearProcess
from bayes_msgarch.spec.specification import Params, Specification
from bayes_msgarch.spec.values import Values, read_values, seasons_for

type PerDraw = float | xr.DataArray
"""One number for a mapping of parameters, or one for each draw of a Dataset."""


class HasSpec(Protocol):
    """A model, to the functions that are its methods."""

    _IN_LEVELS: ClassVar[bool]

    @property
    def _spec(self) -> Specification: ...


class Lyapunov(NamedTuple):
    """The top exponent for one step, and its Monte Carlo error: floats, or arrays over draws."""

    exponent: PerDraw
    standard_error: PerDraw


def _require_measurement(values: Values) -> None:
    if values.dynamics.lacks_measurement:
        raise NoClosedFormError(measurement.UNKNOWN)


def for_theory(
    spec: Specification, params: Params, refuses: bool = False
) -> tuple[Values, LinearProcess]:
    """Return the checked values, and their stationary process.

    Moving transitions leave no such process: an error, unless the caller `refuses` in its own way.
    """
    if getattr(params, "attrs", {}).get(SLOW_SEASONS):
        warn(
            "These draws were fitted to data whose seasons last many steps, but this result is for "
            "a process that changes season at every step; use simulate with dates.",
            UserWarning,
        )
    if "transition_x" in spec.covariates and not refuses:
        raise NoClosedFormError(
            f"{MOVED_BY_COVARIATES} A fit's summary has the persistence at the covariates' means."
        )
    values = read_values(spec, params)
    _require_measurement(values)
    return values, LinearProcess.of(values.dynamics).visited()


def _dominating(values: Values) -> LinearProcess:
    return LinearProcess.of(values.dynamics, "maximum").visited()


def _steps(given: int | None, draws: int) -> int:
    default = int(np.clip(40_000_000 // draws, 10_000, 1_000_000))
    return checks.count("steps", default if given is None else given)


def simulate(
    self: HasSpec,
    params: Params,
    steps: int,
    random_seed: checks.Seed = None,
    dates: DatesLike = None,
    *,
    x: CovariatesLike = None,
) -> xr.Dataset:
    """Simulate the exact model, after a burn-in if its variance is finite.

    Parameters
    ----------
    params : mapping or xarray.Dataset
    steps : int
    random_seed : int or numpy.random.Generator, optional
    dates : sequence of dates, optional
        One for each step; a calendar period needs them.
    x : pandas.DataFrame, optional
        The covariates, with a row for each step; their dates serve as `dates`. During the burn-in
        they stay at their first values. A measure is taken as given if `x` has it, and is else
        simulated, for which `params` needs `measurement`.

    Returns
    -------
    xarray.Dataset
        `y`, `regime` and `variance` (the h of the regime in force) over `time`; also
        `component` where regimes mix components, and any `measure`.

    Examples
    --------
    >>> model.simulate(params, 1000, random_seed=1)["y"].plot()
    """
    steps = checks.count("steps", steps)
    limits.require("steps", steps, limits.SIMULATED_VALUES, "simulate fewer")
    spec, rng = self._spec, np.random.default_rng(random_seed)
    given = spec.measured and x is not None and spec.model.measure in column_names(x)
    uses = spec.covariates if given else spec.covariates.exogenous
    frame = (uses or spec.covariates).frame(x) if x is not None else uses.frame(x)
    if frame is not None and dates is None:
        if len(frame) != steps:
            raise ValueError(f"x must have one row for each of {steps} steps, not {len(frame):,}.")
        dates = frame.index if is_dated(frame.index) else None
    time = pd.RangeIndex(steps) if dates is None else as_dates(dates, steps)
    covariates = Covariates.of(uses, frame, time)
    acting, measure = covariates.acting(steps), covariates.measure if given else None
    seasons = seasons_for(spec, params, time)
    values = read_values(spec, params, seasons.labels)
    if measure is None:
        _require_measurement(values)
    elif np.isnan(measure).any():
        raise ValueError(f"x's column {spec.model.measure!r} has missing days; fill them in.")
    draws, first_x = values.dynamics, {option: own[:, 0] for option, own in acting.items()}
    held, first = draws.held_at(first_x), draws.first_regime(first_x)
    whole = LinearProcess.of(held, "maximum")
    if whole.rest is None and not whole.visited().omega.any(axis=(1, 2)).all():
        raise ValueError(
            "With omega at 0 the variance has no level of its own to start from; use "
            "fix(y, params).forecast(steps).returns to simulate onwards from data."
        )
    burning: list[int | None] = [None]  # or the regimes that wait for the burn-in to end
    if spec.switching.initial is not None:
        burning = [k for k, chance in enumerate(spec.switching.initial) if chance]
    radius = np.max([stationarity.fading_radius(held, regime) for regime in burning], axis=0)
    schedule = simulation.Schedule(seasons.of(time), acting, measure=measure)
    paths = simulation.burnt_in(draws, first, radius, schedule, rng)
    found = {"y": paths.y, "regime": paths.regime, "variance": paths.variance}
    if spec.mixed:
        found["component"] = paths.emission
    if spec.measured:
        found["measure"] = paths.measure
    return xr.Dataset({name: values.labelled(v, time=time) for name, v in found.items()})


def spectral_radius(
    self: HasSpec, params: Params, order: int = 2, *, tight: bool = False
) -> PerDraw:
    """Return the radius, over one whole period, that is below 1 iff E y^order is finite.

    It belongs to the linear map that carries the moments of that order, joint with the regime,
    over a period; for GARCH(1,1) and order 2 it is alpha + beta. Some models have no such test.
    `MSCGARCH` gives an upper bound: the radius of the model that dominates it or, where that is 1
    or more and so settles nothing, the `tight` one. EGARCH, APARCH, your own equations, a mix of
    GARCH and TGARCH, and parallel regimes `in_mean` give the largest radius that a regime has on
    its own, which for EGARCH is abs(beta) and concerns log h only.

    Parameters
    ----------
    params : mapping or xarray.Dataset
    order : int
        Even, or 1. The radius of order 1 is Bentarzi and Hamdi's first-moment condition: below 1,
        the autoregression has a periodically stationary mean, provided that E |y| is finite.
    tight : bool
        For `MSCGARCH`, always give the lesser bound: the radius of component 0, which acts after
        large shocks, with the greater beta for idle regimes. It is exact for one regime.

    Returns
    -------
    float or xarray.DataArray
        Infinite where the innovations lack that moment.

    Examples
    --------
    >>> (model.spectral_radius(fit.posterior, order=4) < 1).mean()  # P(finite kurtosis)
    """
    if checks.count("order", order) % 2 and order != 1:
        raise ValueError(f"order must be even or 1, not {order}.")
    values, process = for_theory(self._spec, params)
    if order == 1:
        return values.scalar(stationarity.mean_radius(process), "spectral_radius")
    found = stationarity.spectral_radius(process, int(order))
    if self._spec.variance.bounded and not tight:
        greater = stationarity.spectral_radius(_dominating(values), int(order))
        found = np.where(greater < 1, greater, found)
    return values.scalar(found, "spectral_radius")


def moments(self: HasSpec, params: Params) -> xr.Dataset:
    """Return the stationary mean, variance and kurtosis, E (y - mean)^4 / variance^2.

    Parameters
    ----------
    params : mapping or xarray.Dataset

    Returns
    -------
    xarray.Dataset
        `mean`, `variance` and `kurtosis` over `season`. A moment that does not exist is `inf`.
        One with no closed form is NaN, and the attribute `note` says why.

    Examples
    --------
    >>> model.moments(fit.posterior)["variance"].median()
    """
    values, process = for_theory(self._spec, params, refuses=True)
    notes, found = {}, {}
    for name, order in (("mean", 1), ("variance", 2), ("kurtosis", 4)):
        moment = closed_forms.central_moment if order > 1 else closed_forms.raw_moment
        try:
            found[name] = moment(process, order)
        except NoClosedFormError as error:
            found[name] = np.full((len(process), process.form.seasons), np.nan)
            notes["note"] = str(error)
    finite = np.isfinite(found["kurtosis"])
    found["kurtosis"][finite] /= found["variance"][finite] ** 2
    labelled = {name: values.labelled(v, season=values.seasons) for name, v in found.items()}
    return xr.Dataset(labelled, attrs=notes)


def raw_moment(self: HasSpec, params: Params, order: int) -> xr.DataArray:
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

    Examples
    --------
    >>> model.raw_moment(params, 4)
    """
    order = checks.count("order", order)
    values, process = for_theory(self._spec, params)
    found = closed_forms.raw_moment(process, order)
    return values.labelled(found, season=values.seasons).rename("raw_moment")


def autocovariance(
    self: HasSpec,
    params: Params,
    lags: int | Sequence[int],
    power: int = 2,
    *,
    central: bool = False,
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

    Examples
    --------
    >>> model.autocovariance(params, [1, 5, 20])
    """
    lags, power = checks.lags(lags), checks.count("power", power)
    values, process = for_theory(self._spec, params)
    draws = closed_forms.centred(process) if central else process
    found = closed_forms.autocovariance(draws, lags, power)
    return values.labelled(found, season=values.seasons, lag=lags).rename("autocovariance")


def long_run_variance(
    self: HasSpec, params: Params, random_seed: checks.Seed = None, *, steps: int | None = None
) -> xr.Dataset:
    """Return the stationary variance, E (y - E y)^2: in closed form, or else by simulation.

    Parameters
    ----------
    params : mapping or xarray.Dataset
    random_seed : int or numpy.random.Generator, optional
    steps : int, optional
        To simulate for each draw: a million for one, down to 10,000 for many.

    Returns
    -------
    xarray.Dataset
        `variance` and its Monte Carlo `standard_error`, which is 0 for a closed form, over
        `season`. An error of a tenth or more of the variance means that the tails are too heavy, or
        the process too persistent, for so few steps; the variance may then be infinite.

    Examples
    --------
    >>> model.long_run_variance(fit.posterior, random_seed=1)["variance"].median()
    """
    if self._spec.covariates.exogenous:
        raise NoClosedFormError(MOVED_BY_COVARIATES)
    values, process = for_theory(self._spec, params)
    found = None
    with suppress(NoClosedFormError):
        variance = closed_forms.central_moment(process, 2)
        found = np.array([variance, np.zeros(variance.shape)])
    if found is None:
        rng = np.random.default_rng(random_seed)
        found = simulated_variance(values.dynamics, _steps(steps, len(process)), rng)
    pairs = zip(("variance", "standard_error"), found, strict=True)
    return xr.Dataset({name: values.labelled(v, season=values.seasons) for name, v in pairs})


def lyapunov(
    self: HasSpec, params: Params, random_seed: checks.Seed = None, *, steps: int | None = None
) -> Lyapunov:
    """Return the top Lyapunov exponent, lim log ||A_t ... A_1|| / t.

    The process is strictly stationary if it is negative. The A's carry h in the GARCH
    families (sqrt(h) for TGARCH), and y in the autoregressive ones; for GARCH(1,1) it is
    E log(alpha z^2 + beta). Such scalar cases are integrated, with no error, and the rest
    simulated. `MSCGARCH` gives an upper bound: its dominating model's exponent or, where that is
    not negative, the one with component 0's alpha, and for one regime its beta. EGARCH gives
    log abs(beta). Other variance equations have one only where there is one regime.

    Parameters
    ----------
    params : mapping or xarray.Dataset
    random_seed : int or numpy.random.Generator, optional
    steps : int, optional
        To simulate for each draw: a million for one, down to 10,000 for many.

    Returns
    -------
    exponent, standard_error : float or xarray.DataArray

    Examples
    --------
    >>> model.lyapunov(params, random_seed=1)
    """
    values, process = for_theory(self._spec, params)
    rng = np.random.default_rng(random_seed)
    steps, bounded = _steps(steps, len(process)), self._spec.variance.bounded
    found = np.array(growth.lyapunov(_dominating(values) if bounded else process, steps, rng))
    if bounded and (unsettled := found[0] >= 0).any():
        found[:, unsettled] = growth.lyapunov(process[unsettled], steps, rng)
    factor = 0.5 if self._IN_LEVELS else 1.0
    return Lyapunov(
        *(values.scalar(factor * v, n) for v, n in zip(found, Lyapunov._fields, strict=True))
    )
