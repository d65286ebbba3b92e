"""A model's log posterior, or another objective, for one series."""

import math
from collections.abc import Sequence

import numpy as np

from bayes_msgarch.compiler.calling import ROWS, evaluate_rows
from bayes_msgarch.compiler.jobs import PREPARING, Job
from bayes_msgarch.compiler.op import Engine, dense
from bayes_msgarch.components.block import Units
from bayes_msgarch.data.series import Data
from bayes_msgarch.inference.posterior import objectives
from bayes_msgarch.inference.posterior.density import (
    arguments,
    code_digest,
    density_of,
    prepare,
)
from bayes_msgarch.inference.posterior.objectives import Objective
from bayes_msgarch.inference.resources import QUIETLY, Resources
from bayes_msgarch.process.theory.strict import is_strictly_stationary
from bayes_msgarch.spec.dynamics import Dynamics
from bayes_msgarch.spec.parameters import unflatten
from bayes_msgarch.spec.specification import Specification


class Target:
    """An objective for one series, in the transform's coordinates; by default the log posterior.

    Where its code has to be compiled, that uses the `resources`, and takes in the jobs `also`.
    """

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
        self.units = Units.of(data)
        seasons, inputs = len(data.seasons.labels), data.inputs
        with PREPARING:
            code = code_digest(spec, seasons)
            self.transform, self._density = density_of(spec, seasons, engine, objective, code)
            prepare(self._density, [*also, ROWS], resources)
            self._known = arguments(inputs, self.units)
            self.set_extra(np.ones(1))

    def with_objective(self, objective: Objective) -> "Target":
        """Return another objective of the same model and series."""
        return Target(self.spec, self.data, self.engine, objective, resources=self.resources)

    def set_extra(self, extra: np.ndarray) -> None:
        """Give the objective its further numbers."""
        self.bound = self._density.bind(*self._known, extra.astype(float))

    def _evaluate(self, points: np.ndarray, length: int) -> np.ndarray:
        if points.shape[1:] != (self.transform.size,):
            raise ValueError(f"A point must have {self.transform.size} coordinates.")
        return evaluate_rows(self.bound.address, dense(points), self.bound.data, length)

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the value, which is -inf where anything is undefined, and its gradient."""
        found = self.with_gradients(x[None])[0]
        return found[0], found[1:]

    def with_gradients(self, points: np.ndarray) -> np.ndarray:
        """Return a row of the value and then the gradient, for each row of `points`."""
        return self._evaluate(points, self.transform.size)

    def densities(self, points: np.ndarray) -> np.ndarray:
        """Return the value at each row of `points`."""
        return self._evaluate(points, 0)[:, 0]

    def parameters(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """Return the parameters, in full shape, at each row of `points`."""
        parameters, size = self.transform.parameters, self.transform.size
        length = size + sum(math.prod(p.shape) for p in parameters.values())
        return unflatten(parameters, self._evaluate(points, length)[:, 1 + size :])

    def dynamics(self, points: np.ndarray) -> Dynamics:
        """Return the model at each row of `points`."""
        return Dynamics(self.spec, self.parameters(points))

    def is_strictly_stationary(self, points: np.ndarray) -> np.ndarray:
        """Say whether the model is at each row. No density takes account of that."""
        return is_strictly_stationary(self.dynamics(points).held_at(self.units.x_location))
