"""A model's log posterior, or another objective, for one series."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations, product
from typing import TYPE_CHECKING, Self

import numpy as np

from bayes_msgarch.compiler.calling import ROWS
from bayes_msgarch.compiler.jobs import PREPARING, Job
from bayes_msgarch.compiler.op import Engine
from bayes_msgarch.components.block import Units
from bayes_msgarch.data.series import Data
from bayes_msgarch.filters import filter_of
from bayes_msgarch.filters.averages import passes
from bayes_msgarch.inference.coordinates.transform import Transform
from bayes_msgarch.inference.posterior import objectives
from bayes_msgarch.inference.posterior.base import BaseTarget
from bayes_msgarch.inference.posterior.density import (
    arguments,
    code_digest,
    density_of,
    prepare,
)
from bayes_msgarch.inference.posterior.objectives import Objective
from bayes_msgarch.inference.posterior.resolution import refined
from bayes_msgarch.inference.resources import QUIETLY, Resources
from bayes_msgarch.process.theory.strict import is_strictly_stationary
from bayes_msgarch.spec.dynamics import Dynamics
from bayes_msgarch.spec.specification import Specification

if TYPE_CHECKING:
    import pymc as pm


class Target(BaseTarget):
    """An objective for one series, in the transform's coordinates; by default the log posterior.

    Where its code has to be compiled, that uses the `resources`, and takes in the jobs `also`.
    """

    transform: Transform

    def __init__(
        self,
        spec: Specification,
        data: Data,
        engine: Engine = "kernel",
        objective: Objective = objectives.marginal,
        *,
        also: Sequence[Job] = (),
        resources: Resources = QUIETLY,
    ) -> None:
        self.spec, self.data, self.engine, self.resources = spec, data, engine, resources
        self.units, self.seasons = Units.of(data), data.seasons.labels
        hidden, inputs = filter_of(spec), data.inputs
        self.exact, self.costly, self.observed = hidden.exact, bool(hidden.resolutions), inputs.y
        self.nodes = data.nodes if hidden.resolutions else None
        with PREPARING:
            code = code_digest(spec, len(self.seasons))
            self.transform, density = density_of(spec, len(self.seasons), engine, objective, code)
            prepare(density, [*also, ROWS], resources)
            super().__init__(density, arguments(inputs, self.units))
        if spec.seasonal_mean:
            self.season_swaps = self.swaps_of_emissions()

    def swaps_of_emissions(self) -> list[np.ndarray]:
        """Return each order of the coordinates that swaps two emissions in one season."""
        if len(self.seasons) == 1 or self.spec.realised_variance:
            return []
        swaps = product(range(len(self.seasons)), combinations(range(self.spec.emissions), 2))
        return [self.transform.season_swap(*swap) for swap in swaps]

    def with_objective(self, objective: Objective) -> "Target":
        """Return another objective of the same model and series."""
        return Target(self.spec, self.data, self.engine, objective, resources=self.resources)

    def dynamics(self, points: np.ndarray) -> Dynamics:
        """Return the model at each row of `points`."""
        return Dynamics(self.spec, self.parameters(points))

    def pointwise(self, points: np.ndarray) -> np.ndarray:
        runs = passes(self.dynamics(points), self.data.inputs)
        return np.array([one.log_likelihood.copy() for one in runs])

    def to_pymc(self) -> "pm.Model":
        from bayes_msgarch.inference.pymc.model import build

        return build(self.spec, self.data, self.engine, states=False)

    def regridded(
        self, points: np.ndarray, tolerance: float, may_coarsen: bool = False
    ) -> tuple[Self, float]:
        if self.nodes is None:
            return self, 0.0
        least = replace(self.data, nodes=0) if may_coarsen else self.data
        data, error = refined(self.dynamics(np.concatenate(points)), least, tolerance)
        if data.nodes == self.nodes:
            return self, error
        return type(self)(self.spec, data, self.engine, resources=self.resources), error

    def is_strictly_stationary(self, points: np.ndarray) -> np.ndarray:
        """Say whether the model is at each row. No density takes account of that."""
        return is_strictly_stationary(self.dynamics(points).held_at(self.units.x_location))
