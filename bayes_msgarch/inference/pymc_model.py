"""The model as PyMC variables."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_msgarch.arrays import Array
from bayes_msgarch.data import Data
from bayes_msgarch.dynamics import Dynamics
from bayes_msgarch.inference.chart import Chart
from bayes_msgarch.inference.hidden import split
from bayes_msgarch.inference.prior import draw_prior
from bayes_msgarch.kernels.op import Engine
from bayes_msgarch.likelihood import Inputs, given_rows, path_log_probability, pointwise, rows_of
from bayes_msgarch.parameters import Units, are_probabilities, coordinates, unflatten
from bayes_msgarch.simulation import along, from_start
from bayes_msgarch.specification import Specification
from bayes_msgarch.values import range_rules


class HiddenPath(NamedTuple):
    """What `FFBS` needs to know of a state variable, which carries this on its tag."""

    model: Specification
    data: Data
    parameters: Array  # all of them, flat
    chart: Chart | None  # where the model's own priors apply


def _over_batch(draw: Any, size: Any, *arguments: np.ndarray) -> np.ndarray:
    """Call `draw` on the rows of some parameters, as PyMC's `random` must for any `size`."""
    batch = np.broadcast_shapes(*(a.shape[:-1] for a in arguments)) if size is None else tuple(size)
    rows = (np.broadcast_to(a, (*batch, a.shape[-1])).reshape(-1, a.shape[-1]) for a in arguments)
    return draw(*rows).reshape(*batch, -1)


def observe(
    model: Specification,
    name: str,
    data: Data,
    values: Mapping[str, Array],
    engine: Engine,
    dim: str,
    states: bool,
    chart: Chart | None = None,
) -> Array:
    """Add the series to the open model as a variable with one log density for each observation."""
    parameters = model._parameters(len(data.seasons.labels))
    y, season, start = data.inputs
    open_model = pm.modelcontext(None)
    if dim not in open_model.coords:
        open_model.add_coord(dim, data.time)
    elif open_model.dim_lengths[dim].eval(mode="FAST_COMPILE") != len(data):
        raise ValueError(f"The model's {dim!r} has another length than y; pass dim= a new name.")

    def dynamics(flat: Array) -> Dynamics:
        return model._dynamics(unflatten(parameters, flat))

    def in_range(density: Array, flat: Array) -> Array:
        if chart is not None:  # which reaches nothing else
            return density
        given = unflatten(parameters, flat)
        rules = [rule.all() for rule in range_rules(model._dynamics(given)).values()]
        rules += [are_probabilities(given[key]) for key, p in parameters.items() if p.simplex]
        return pt.switch(pt.all(rules), density, -np.inf)

    def nearest(path: Array) -> Array:
        """Kernels do not check indices, and PyMC's own step methods propose any integer."""
        return pt.clip(path, 0, model._form(len(data.seasons.labels)).base_count - 1)

    def log_density(value: Array, flat: Array, path: Array) -> Array:
        one, inputs = dynamics(flat), Inputs(value, season, start)
        if states:
            return in_range(given_rows(one, inputs, rows_of(one.form, nearest(path)), engine), flat)
        return in_range(pointwise(one, inputs, engine), flat)

    def path_density(path: Array, flat: Array, _: Array) -> Array:
        density = in_range(path_log_probability(dynamics(flat), nearest(path), engine), flat)
        return pt.switch(pt.eq(path, nearest(path)).all(), density, -np.inf)

    def random(flat: np.ndarray, path: np.ndarray, rng: Any = None, size: Any = None) -> np.ndarray:
        def draw(flat: np.ndarray, path: np.ndarray) -> np.ndarray:
            draws = dynamics(flat)
            if states:
                return along(draws, split(draws.form, path)[1], season, start, rng)
            return from_start(draws, season, start, rng).y

        return _over_batch(draw, size, flat, path)

    def random_path(flat: np.ndarray, _: np.ndarray, rng: Any = None, size: Any = None) -> Array:
        def draw(flat: np.ndarray) -> np.ndarray:
            draws = dynamics(flat)
            paths = from_start(draws, season, start, rng)
            return (
                paths.regime * draws.form.lines + paths.line if draws.form.mixed else paths.regime
            )

        return _over_batch(draw, size, flat)

    # Without states, the path only tells PyMC the series' length.
    path: Array = np.zeros(len(y), np.int64)
    flat = pt.concatenate([values[key].ravel() for key in parameters])
    if states:
        path = pm.CustomDist(
            f"{name}_state", flat, path, signature="(p),(t)->(t)", dtype="int64", dims=dim,
            logp=path_density, random=random_path,
            support_point=lambda _rv, _size, _flat, zeros: zeros,
        )  # fmt: skip
        path.tag.hidden_path = HiddenPath(model, data, flat, chart)
    return pm.CustomDist(
        name, flat, path, logp=log_density, random=random, signature="(p),(t)->(t)",
        observed=y, dims=dim,
    )  # fmt: skip


def build(model: Specification, data: Data, engine: Engine, states: bool) -> pm.Model:
    """Return the whole model: one free vector, the parameters it gives, and the series."""
    seasons, units = len(data.seasons.labels), Units(data.location, data.scale)
    chart = Chart(model, seasons)

    def random(start: np.ndarray, rng: Any = None, size: Any = None) -> np.ndarray:
        def draw(rows: np.ndarray) -> np.ndarray:
            values = draw_prior(model, seasons, units, len(rows), rng)
            draws = ({name: value[i] for name, value in values.items()} for i in range(len(rows)))
            return np.array([chart.unconstrain(one, units) for one in draws])

        return _over_batch(draw, size, start)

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
        observe(model, "y", data, values, engine, "time", states, chart)
    return result
