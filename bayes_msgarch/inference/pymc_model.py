"""The model as PyMC variables."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_msgarch.arrays import Array
from bayes_msgarch.data import Data
from bayes_msgarch.inference.chart import Chart
from bayes_msgarch.inference.prior import draw_prior
from bayes_msgarch.kernels.op import Engine
from bayes_msgarch.likelihood import Inputs, pointwise
from bayes_msgarch.parameters import Units, coordinates, unflatten
from bayes_msgarch.simulation import from_start
from bayes_msgarch.specification import Specification


def _over_batch(draw: Any, first: np.ndarray, size: Any) -> np.ndarray:
    """Call `draw` on each row of a parameter, as PyMC's `random` must for any `size`."""
    batch = first.shape[:-1] if size is None else tuple(size)
    rows = np.broadcast_to(first, (*batch, first.shape[-1])).reshape(-1, first.shape[-1])
    return draw(rows).reshape(*batch, -1)


def observe(
    model: Specification,
    name: str,
    data: Data,
    values: Mapping[str, Array],
    engine: Engine,
    dim: str,
) -> Array:
    """Add the series to the open model as a variable with one log density for each observation."""
    parameters = model._parameters(len(data.seasons.labels))
    y, season, start = data.inputs
    open_model = pm.modelcontext(None)
    if dim not in open_model.coords:
        open_model.add_coord(dim, data.time)
    elif open_model.dim_lengths[dim].eval(mode="FAST_COMPILE") != len(data):
        raise ValueError(f"The model's {dim!r} has another length than y; pass dim= a new name.")

    def log_density(value: Array, flat: Array, _: Array) -> Array:
        dynamics = model._dynamics(unflatten(parameters, flat))
        return pointwise(dynamics, Inputs(value, season, start), engine)

    def random(flat: np.ndarray, _: np.ndarray, rng: Any = None, size: Any = None) -> np.ndarray:
        def draw(rows: np.ndarray) -> np.ndarray:
            return from_start(model._dynamics(unflatten(parameters, rows)), season, start, rng).y

        return _over_batch(draw, flat, size)

    flat = pt.concatenate([values[key].ravel() for key in parameters])
    return pm.CustomDist(
        name, flat, np.zeros(len(y)), logp=log_density, random=random,
        signature="(p),(t)->(t)", observed=y, dims=dim,
    )  # fmt: skip


def build(model: Specification, data: Data, engine: Engine) -> pm.Model:
    """Return the whole model: one free vector, the parameters it gives, and the series."""
    seasons, units = len(data.seasons.labels), Units(data.location, data.scale)
    chart = Chart(model, seasons)

    def random(start: np.ndarray, rng: Any = None, size: Any = None) -> np.ndarray:
        def draw(rows: np.ndarray) -> np.ndarray:
            values = draw_prior(model, seasons, units, len(rows), rng)
            draws = ({name: value[i] for name, value in values.items()} for i in range(len(rows)))
            return np.array([chart.unconstrain(one, units) for one in draws])

        return _over_batch(draw, start, size)

    with pm.Model(coords=coordinates(chart.parameters, data.seasons.labels)) as result:
        x = pm.CustomDist(
            "unconstrained",
            chart.guess(units, np.random.default_rng(0)),
            logp=lambda value, _: chart.log_prior(value, units, engine)[1],
            random=random,
            support_point=lambda _rv, _size, start: start,
            signature="(n)->(n)",
        )
        values = {
            name: pm.Deterministic(name, value, dims=chart.parameters[name].dims)
            for name, value in chart.log_prior(x, units, engine)[0].items()
        }
        observe(model, "y", data, values, engine, "time")
    return result
