"""Parameter values from the caller: a mapping of arrays, or a Dataset of draws."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import xarray as xr

from bayes_msgarch import checks
from bayes_msgarch.arrays import Array, is_symbolic
from bayes_msgarch.dates import CALENDARS, Seasons
from bayes_msgarch.dynamics import Dynamics
from bayes_msgarch.kernels.chain import stationary_law
from bayes_msgarch.kernels.density import GED, STUDENT
from bayes_msgarch.kernels.paths import LOG
from bayes_msgarch.parameters import NO_STATIONARY_LAW, Parameter
from bayes_msgarch.specification import Params, Specification


@dataclass(frozen=True, eq=False)
class Values:
    """Checked values with one leading axis of draws, and the way back to the caller's layout.

    `layout` is an empty array over the caller's draw dimensions: none for a plain mapping.
    """

    arrays: dict[str, np.ndarray]
    dynamics: Dynamics
    layout: xr.DataArray
    season_labels: tuple[int, ...] | None

    def labelled(self, result: np.ndarray, **coords: Any) -> xr.DataArray:
        """Put the draw dimensions back on a result whose later axes have these coordinates."""
        return xr.DataArray(
            result.reshape(self.layout.shape + result.shape[1:]),
            dims=(*self.layout.dims, *coords),
            coords={
                **self.layout.coords,
                **{name: pd.Index(c, name=name) for name, c in coords.items()},
            },
        )

    def scalar(self, result: np.ndarray, name: str) -> Any:
        """Return one number for each draw: a float for a plain mapping."""
        return self.labelled(result).rename(name) if self.layout.dims else float(result[0])

    @property
    def seasons(self) -> tuple[int, ...]:
        """The seasons' labels, counted from 0 where the values carry none."""
        return self.season_labels or tuple(range(self.dynamics.form.seasons))


def require_names(parameters: Mapping[str, Parameter], given: Mapping[Any, Any]) -> None:
    """Refuse a missing name unless fixed, and an unknown one unless empty (for no lags)."""
    for name, value in given.items():
        if name not in parameters and (is_symbolic(value) or _numbers(name, value).size):
            checks.choice("Each name in params", name, parameters)
    missing = [name for name, p in parameters.items() if name not in given and p.fixed is None]
    if missing:
        raise ValueError(f"params lacks {checks.listing(missing)}.")


def _as_mapping(params: Params) -> Params:
    if isinstance(params, xr.DataTree):
        return params.to_dataset()
    if not isinstance(params, Mapping):
        raise TypeError(f"params must map names to arrays, not be a {type(params).__name__}.")
    return params


def _own_seasons(params: Params) -> tuple[int, ...] | None:
    labelled = isinstance(params, xr.Dataset) and "season" in params.coords
    return tuple(sorted(map(int, np.ravel(params["season"])))) if labelled else None


def seasons_for(model: Specification, params: Params, time: pd.Index) -> Seasons:
    """Match the parameters' seasons to a calendar, of which these dates may meet only a part.

    Unlabelled seasons are those of the dates, the whole calendar or Monday to Friday, by number.
    """
    params, found = _as_mapping(params), Seasons.found_in(model._period, time)
    if isinstance(found.period, int):
        return found
    labels = _own_seasons(params)
    if labels is None:
        calendar, count = tuple(CALENDARS[found.period]), _count_seasons(model, params)
        usual = (calendar, calendar[:5]) if found.period == "weekday" else (calendar,)
        fitting = (one for one in usual if len(one) == count and set(found.labels) <= set(one))
        labels = next(fitting, found.labels)
    if not set(found.labels) <= set(labels):
        raise ValueError(f"params has the seasons {labels}, but the data have {found.labels}.")
    return Seasons(found.period, labels)


def read_values(
    model: Specification, params: Params, labels: tuple[int, ...] | None = None
) -> Values:
    """Check names, shapes and ranges. `labels` are from `seasons_for`, where there are dates."""
    params = _as_mapping(params)
    labels = _own_seasons(params) or labels
    if isinstance(params, xr.Dataset) and "season" in params.indexes:
        params = params.sortby("season")
    if isinstance(model._period, int):
        seasons = model._period
    else:
        seasons, calendar = (
            len(labels or ()) or _count_seasons(model, params),
            CALENDARS[model._period],
        )
        labels = labels or (tuple(calendar) if seasons == len(calendar) else None)
    parameters = model._parameters(seasons)
    if isinstance(params, xr.Dataset):  # PyMC's own draws come with the sampler's coordinates
        params = params.drop_vars("unconstrained", errors="ignore")
    require_names(parameters, params)

    own = {dim for parameter in parameters.values() for dim in parameter.dims}
    layout = xr.DataArray(0.0)
    if isinstance(params, xr.Dataset):
        sizes = {
            dim: n for name in params for dim, n in params[name].sizes.items() if dim not in own
        }
        coords = {dim: params[dim] for dim in sizes if dim in params.coords}
        layout = xr.DataArray(np.zeros(tuple(sizes.values())), dims=tuple(sizes), coords=coords)
    arrays = {}
    for name, parameter in parameters.items():
        value = _shaped(parameter, params[name], layout) if name in params else parameter.fixed
        value = parameter.checked(np.asarray(value))
        if parameter.fixed is not None and not np.allclose(value, parameter.fixed):
            raise ValueError(f"The model fixes {parameter.describe()}, but params differs.")
        full = np.broadcast_to(value, layout.shape + parameter.shape)
        arrays[name] = full.reshape(layout.size, *parameter.shape).copy()
    dynamics = model._dynamics(arrays)
    check_ranges(dynamics)
    return Values(arrays, dynamics, layout, labels)


def read_symbolic(
    model: Specification, params: Mapping[str, Array], seasons: int
) -> dict[str, Array]:
    """Return the caller's tensors and numbers as tensors in full shape."""
    parameters = model._parameters(seasons)
    require_names(parameters, params)
    values = {}
    for name, parameter in parameters.items():
        value: Array = params.get(name, parameter.fixed)
        if not is_symbolic(value):
            value = pt.constant(parameter.checked(_shaped(parameter, value, xr.DataArray(0.0))))
        elif name in model.priors and parameter.fixed is not None:
            raise ValueError(f"The model fixes {parameter.describe()}; leave it out of params.")
        else:
            shape = _matching_shape(parameter, value.type.shape)
            value = pt.broadcast_to(value.astype("float64").reshape(shape), parameter.shape)
        values[name] = pt.specify_shape(value, parameter.shape)
    return values


def _count_seasons(model: Specification, params: Params) -> int:
    if isinstance(params, xr.Dataset):
        return params.sizes.get("season", 1)
    known = model._seasons_in_priors()
    size = _numbers("omega", params["omega"]).size if "omega" in params else 0
    return (np.shape(params["omega"]) or (1,))[-1] if size else known


def _numbers(name: str, value: Any) -> np.ndarray:
    try:
        return np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(
            f"{name} must be a full array of numbers, with 0 for a lag it lacks."
        ) from None


def _shaped(parameter: Parameter, value: Any, layout: xr.DataArray) -> np.ndarray:
    if isinstance(value, xr.DataArray) and set(parameter.dims) <= set(value.dims):
        value = value.broadcast_like(layout).transpose(*layout.dims, *parameter.dims, ...)
    array = _numbers(parameter.name, value)
    batch, given = array.shape[: layout.ndim], array.shape[layout.ndim :]
    return array.reshape(batch + _matching_shape(parameter, given))


def _matching_shape(parameter: Parameter, given: tuple[int | None, ...]) -> tuple[int, ...]:
    """Accept the full or the shared shape, perhaps less its axes of length one. None is unknown."""
    for shape in (parameter.shape, parameter.free_shape):
        for option in (shape, shape[parameter.shared :], tuple(n for n in shape if n != 1)):
            fits = len(option) == len(given) and math.prod(option) == math.prod(shape)
            if fits and all(n in (None, m) for n, m in zip(given, option, strict=True)):
                return shape
    raise ValueError(
        f"{parameter.name} must have shape {parameter.shape}, over {parameter.dims}, not {given}."
    )


def range_rules(dynamics: Dynamics) -> dict[str, Array]:
    """Say, entry by entry, whether each condition for defined variances and densities holds."""
    rules = {}
    if dynamics.form.tail == STUDENT:
        rules["nu must be above 2"] = dynamics.nu > 2
    if dynamics.form.tail == GED:
        rules["nu must be positive"] = dynamics.nu > 0
    if dynamics.skew is not None:
        rules["skew must be positive"] = dynamics.skew > 0
    if dynamics.slope is not None:
        rules["slope must not be negative"] = dynamics.slope >= 0
    if dynamics.scale != LOG:
        least = dynamics.envelope("minimum")
        beta = least.beta if least.coupling is None else least.coupling
        rules |= {
            "omega must not be negative": least.omega >= 0,
            "alpha must not be negative": least.alpha >= 0,
            "beta must not be negative": beta >= 0,
        }
        carried = beta.sum(axis=-1) if least.coupling is None else beta.sum(axis=-1)[..., None]
        rules["omega must be positive where beta is zero"] = (least.omega > 0) | (carried > 0)
        if dynamics.form.asymmetric:
            rules["alpha + gamma must not be negative"] = least.alpha + least.gamma >= 0
    return rules


def check_ranges(dynamics: Dynamics) -> None:
    """Refuse values for which variances or densities are undefined."""
    for rule, holds in range_rules(dynamics).items():
        if not np.all(holds):
            raise ValueError(f"{rule}.")
    if not np.isfinite(stationary_laws(dynamics)).all():
        raise ValueError(NO_STATIONARY_LAW)


def stationary_laws(draws: Dynamics) -> np.ndarray:
    """Return each draw's long-run share of time in each regime."""
    return np.array([stationary_law()(transition) for transition in draws.transition])
