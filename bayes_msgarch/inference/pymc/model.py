"""The model as PyMC variables."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_msgarch.compiler.arrays import Array
from bayes_msgarch.compiler.op import Engine
from bayes_msgarch.components.block import Units
from bayes_msgarch.data.series import Data
from bayes_msgarch.filters import filter_of
from bayes_msgarch.inference.coordinates.transform import Transform
from bayes_msgarch.inference.prior import draw_prior
from bayes_msgarch.process.simulation import along, from_start
from bayes_msgarch.spec.dynamics import Dynamics
from bayes_msgarch.spec.parameters import are_probabilities, coordinates, unflatten
from bayes_msgarch.spec.specification import Specification
from bayes_msgarch.spec.values import range_rules

COORDINATES = "unconstrained"
"""The name of the whole model's one free variable."""


class HiddenPath(NamedTuple):
    """What `FFBS` needs to know of a state variable, which carries this on its tag."""

    spec: Specification
    data: Data
    parameters: Array  # all of them, flat
    transform: Transform | None  # where the model's own priors apply


def _over_batch(draw: Any, size: Any, *arguments: np.ndarray) -> np.ndarray:
    """Call `draw` on the rows of some parameters, as PyMC's `random` must for any `size`."""
    batch = np.broadcast_shapes(*(a.shape[:-1] for a in arguments)) if size is None else tuple(size)
    rows = (np.broadcast_to(a, (*batch, a.shape[-1])).reshape(-1, a.shape[-1]) for a in arguments)
    return draw(*rows).reshape(*batch, -1)


class Observation(NamedTuple):
    """How a series enters a PyMC model; see `Model.observe`."""

    name: str
    dim: str
    states: bool
    engine: Engine


def observe(
    spec: Specification,
    data: Data,
    values: Mapping[str, Array],
    how: Observation,
    transform: Transform | None = None,
) -> Array:
    """Add the series to the open model as a variable with one log density for each observation."""
    name, dim, states, engine = how
    parameters = spec.parameters(len(data.seasons.labels))
    inputs, hidden = data.inputs, filter_of(spec)
    open_model = pm.modelcontext(None)
    if dim not in open_model.coords:
        open_model.add_coord(dim, data.time)
    elif open_model.dim_lengths[dim].eval(mode="FAST_COMPILE") != len(data):
        raise ValueError(f"The model's {dim!r} has another length than y; pass dim= a new name.")

    def dynamics(flat: Array) -> Dynamics:
        return Dynamics(spec, unflatten(parameters, flat))

    def in_range(density: Array, flat: Array) -> Array:
        if transform is not None:  # which reaches nothing else
            return density
        given = unflatten(parameters, flat)
        rules = [holds.all() for _, holds in range_rules(Dynamics(spec, given))]
        rules += [are_probabilities(given[key]) for key, p in parameters.items() if p.simplex]
        return pt.switch(pt.all(rules), density, -np.inf)

    def nearest(path: Array) -> Array:
        """Kernels do not check indices, and PyMC's own step methods propose any integer."""
        return pt.clip(path, 0, hidden.states.base - 1)

    def log_density(value: Array, flat: Array, path: Array) -> Array:
        one, given = dynamics(flat), replace(inputs, y=value)
        if states:
            return in_range(hidden.given_path(one, given, nearest(path), engine), flat)
        return in_range(hidden.pointwise(one, given, engine), flat)

    def path_density(path: Array, flat: Array, _: Array) -> Array:
        density = in_range(
            hidden.path_log_probability(dynamics(flat), inputs, nearest(path), engine), flat
        )
        return pt.switch(pt.eq(path, nearest(path)).all(), density, -np.inf)

    def random(flat: np.ndarray, path: np.ndarray, rng: Any = None, size: Any = None) -> np.ndarray:
        def draw(flat: np.ndarray, path: np.ndarray) -> np.ndarray:
            draws = dynamics(flat)
            if states:
                return along(draws, hidden.states.split(path)[1], inputs, rng)
            return from_start(draws, inputs, rng, given_measure=True).y

        return _over_batch(draw, size, flat, path)

    def random_path(flat: np.ndarray, _: np.ndarray, rng: Any = None, size: Any = None) -> Array:
        def draw(flat: np.ndarray) -> np.ndarray:
            draws = dynamics(flat)
            paths = from_start(draws, inputs, rng, given_measure=True)
            return paths.regime * spec.emissions + paths.emission if spec.mixed else paths.regime

        return _over_batch(draw, size, flat)

    # Without states, the path only tells PyMC the series' length.
    path: Array = np.zeros(len(data), np.int64)
    flat = pt.concatenate([values[key].ravel() for key in parameters])
    if states:
        path = pm.CustomDist(
            f"{name}_state", flat, path, signature="(p),(t)->(t)", dtype="int64", dims=dim,
            logp=path_density, random=random_path,
            support_point=lambda _rv, _size, _flat, zeros: zeros,
        )  # fmt: skip
        path.tag.hidden_path = HiddenPath(spec, data, flat, transform)
    return pm.CustomDist(
        name, flat, path, logp=log_density, random=random, signature="(p),(t)->(t)",
        observed=inputs.y, dims=dim,
    )  # fmt: skip


def build(spec: Specification, data: Data, engine: Engine, states: bool) -> pm.Model:
    """Return the whole model: one free vector, the parameters it gives, and the series."""
    seasons, units = len(data.seasons.labels), Units.of(data)
    transform = Transform(spec, seasons)

    def random(start: np.ndarray, rng: Any = None, size: Any = None) -> np.ndarray:
        def draw(rows: np.ndarray) -> np.ndarray:
            values = draw_prior(spec, seasons, units, len(rows), rng)
            draws = ({name: value[i] for name, value in values.items()} for i in range(len(rows)))
            return np.array([transform.unconstrain(one, units) for one in draws])

        return _over_batch(draw, size, start)

    with pm.Model(coords=coordinates(transform.parameters, data.seasons.labels)) as result:
        x = pm.CustomDist(
            COORDINATES,
            transform.guess(units, np.random.default_rng(0)),
            logp=lambda value, _: transform.log_prior(value, units, engine)[1],
            random=random,
            support_point=lambda _rv, _size, start: start,
            signature="(n)->(n)",
        )
        values = {
            name: pm.Deterministic(name, value, dims=transform.parameters[name].dims)
            for name, value in transform.log_prior(x, units, engine)[0].items()
        }
        observe(spec, data, values, Observation("y", "time", states, engine), transform)
    return result
