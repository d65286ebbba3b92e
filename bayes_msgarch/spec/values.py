"""Parameter values from the caller: a mapping of arrays, or a Dataset of draws."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import xarray as xr

from bayes_msgarch import checks
from bayes_msgarch.compiler.arrays import Array, is_symbolic, static_shape
from bayes_msgarch.components.mean import is_invertible
from bayes_msgarch.data.dates import CALENDARS, Seasons
from bayes_msgarch.spec.dynamics import Dynamics
from bayes_msgarch.spec.parameters import ParameterArray, Parameters
from bayes_msgarch.spec.specification import NO_STATIONARY_LAW, Params, Specification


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
        return self.season_labels or tuple(range(self.dynamics.seasons))


def require_names(parameters: Parameters, given: Mapping[Any, Any]) -> None:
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


def seasons_for(spec: Specification, params: Params, time: pd.Index) -> Seasons:
    """Match the parameters' seasons to a calendar, of which these dates may meet only a part.

    Unlabelled seasons are those of the dates, the whole calendar or Monday to Friday, by number.
    """
    params, found = _as_mapping(params), Seasons.found_in(spec.period, time)
    if isinstance(found.period, int):
        return found
    labels = _own_seasons(params)
    if labels is None:
        calendar, count = tuple(CALENDARS[found.period]), _count_seasons(spec, params)
        usual = (calendar, calendar[:5]) if found.period == "weekday" else (calendar,)
        fitting = (one for one in usual if len(one) == count and set(found.labels) <= set(one))
        labels = next(fitting, found.labels)
    if not set(found.labels) <= set(labels):
        raise ValueError(f"params has the seasons {labels}, but the data have {found.labels}.")
    return Seasons(found.period, labels)


def read_values(
    spec: Specification, params: Params, labels: tuple[int, ...] | None = None
) -> Values:
    """Check names, shapes and ranges. `labels` are from `seasons_for`, where there are dates."""
    params = _as_mapping(params)
    labels = _own_seasons(params) or labels
    if isinstance(params, xr.Dataset) and "season" in params.indexes:
        params = params.sortby("season")
    if isinstance(spec.period, int):
        seasons = spec.period
    else:
        seasons = len(labels or ()) or _count_seasons(spec, params)
        calendar = CALENDARS[spec.period]
        labels = labels or (tuple(calendar) if seasons == len(calendar) else None)
    parameters = spec.parameters(seasons)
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
        full = np.broadcast_to(value, layout.shape + parameter.shape)
        arrays[name] = full.reshape(layout.size, *parameter.shape).copy()
    dynamics = Dynamics(spec, arrays)
    check_ranges(dynamics)
    return Values(arrays, dynamics, layout, labels)


def one_set(parameters: Parameters, params: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Check the names and shapes of one set of plain values, and return them in full shape."""
    require_names(parameters, params)
    found = {}
    for name, parameter in parameters.items():
        value = _shaped(parameter, params.get(name, parameter.constant), xr.DataArray(0.0))
        found[name] = parameter.checked(value)
    return found


def read_symbolic(
    spec: Specification, params: Mapping[str, Array], seasons: int
) -> dict[str, Array]:
    """Return the caller's tensors and numbers as tensors in full shape."""
    parameters = spec.parameters(seasons)
    require_names(parameters, params)
    values = {}
    for name, parameter in parameters.items():
        value = params.get(name, parameter.constant)
        if not is_symbolic(value):
            value = pt.constant(parameter.checked(_shaped(parameter, value, xr.DataArray(0.0))))
        elif name in spec.model.priors and parameter.fixed is not None:
            raise ValueError(f"The model fixes {parameter.describe()[0]}; leave it out of params.")
        else:
            shape = _matching_shape(parameter, static_shape(value))
            value = pt.broadcast_to(value.astype("float64").reshape(shape), parameter.shape)
            if (lacking := parameter.held | parameter.ignored).any():
                value = pt.where(lacking, parameter.constant, value)
        values[name] = pt.specify_shape(value, parameter.shape)
    return values


def _count_seasons(spec: Specification, params: Params) -> int:
    if isinstance(params, xr.Dataset):
        return params.sizes.get("season", 1)
    name = next(iter(spec.variance.widths))  # a variance law's first parameter ends in the season
    given = _numbers(name, params.get(name, ()))
    return (given.shape or (1,))[-1] if given.size else spec.seasons_before_data


def _numbers(name: str, value: Any) -> np.ndarray:
    try:
        return np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(
            f"{name} must be a full array of numbers, with 0 for a lag it lacks."
        ) from None


def _shaped(parameter: ParameterArray, value: Any, layout: xr.DataArray) -> np.ndarray:
    if isinstance(value, xr.DataArray) and set(parameter.dims) <= set(value.dims):
        if parameter.columns and (dim := parameter.dims[-1]) in value.indexes:
            if set(value.indexes[dim]) != set(parameter.columns):
                raise ValueError(
                    f"{parameter.name} must be for {checks.listing(parameter.columns)}."
                )
            value = value.sel({dim: list(parameter.columns)})
        value = value.broadcast_like(layout).transpose(*layout.dims, *parameter.dims, ...)
    array = _numbers(parameter.name, value)
    batch, given = array.shape[: layout.ndim], array.shape[layout.ndim :]
    return array.reshape(batch + _matching_shape(parameter, given))


def _matching_shape(parameter: ParameterArray, given: tuple[int | None, ...]) -> tuple[int, ...]:
    """Accept the full or the shared shape, perhaps less its axes of length one. None is unknown."""
    for shape in (
        parameter.shape,
        (1, *parameter.shape[1:]) if parameter.shared else parameter.shape,
    ):
        without_shared_axis = shape[1:] if parameter.shared else shape
        for option in (shape, without_shared_axis, tuple(n for n in shape if n != 1)):
            fits = len(option) == len(given) and math.prod(option) == math.prod(shape)
            if fits and all(n in (None, m) for n, m in zip(given, option, strict=True)):
                return shape
    raise ValueError(
        f"{parameter.name} must have shape {parameter.shape}, over {parameter.dims}, not {given}."
    )


def range_rules(dynamics: Dynamics) -> Iterator[tuple[str, Array]]:
    """Yield each condition for defined variances and densities, and where it holds."""
    values, blocks = dynamics.values, dynamics.spec.declared(dynamics.seasons, None)
    memory = {block.name for block in blocks if block.role == "memory"}
    for block in blocks:
        name, value, others = block.name, values[block.name], ~block.entries
        if block.plus:
            yield (
                f"{block.plus} + {name} must not be negative",
                (value + values[block.plus] >= 0) | others,
            )
        if block.lower > -math.inf and block.attains_lower:
            rule = f"be at least {block.lower:g}" if block.lower else "not be negative"
            yield f"{name} must {rule}", (value >= block.lower) | others
        elif block.lower > -math.inf:
            rule = f"above {block.lower:g}" if block.lower else "positive"
            yield f"{name} must be {rule}", (value > block.lower) | others
        if block.upper < math.inf:
            yield f"{name} must be at most {block.upper:g}", (value <= block.upper) | others
        if block.role == "constant" and block.attains_lower and "beta" in memory:
            beta = values["beta"] if values["beta"].ndim == value.ndim else values["beta"].sum(-1)
            yield f"{name} must be positive where beta is zero", (value > 0) | (beta > 0) | others
    if dynamics.spec.ma_lags:
        yield "ma must be invertible", is_invertible(values["ma"])


def check_ranges(dynamics: Dynamics) -> None:
    """Refuse values for which variances or densities are undefined."""
    for rule, holds in range_rules(dynamics):
        if not np.all(holds):
            raise ValueError(f"{rule}.")
    if not np.isfinite(dynamics.shares).all():
        raise ValueError(NO_STATIONARY_LAW)
