"""What samplers and optimisers need of a compiled density, whatever model it comes from."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Protocol, Self

import numpy as np

from bayes_msgarch.compiler.arrays import Array
from bayes_msgarch.compiler.calling import evaluate_rows
from bayes_msgarch.compiler.op import dense
from bayes_msgarch.compiler.recipe import Density
from bayes_msgarch.components.block import Units
from bayes_msgarch.inference.resources import Resources
from bayes_msgarch.spec.parameters import Parameters, unflatten

if TYPE_CHECKING:
    import pymc as pm


class Coordinates(Protocol):
    """A map from `size` unconstrained numbers onto the prior's support."""

    parameters: Parameters
    size: int

    def guess(self, units: Units, rng: np.random.Generator) -> np.ndarray:
        """Draw a point from which to search for a mode."""

    def permutation(self, orders: Mapping[str, Array]) -> np.ndarray:
        """Return the S for which ``x @ S`` has new orders of "regime" and "component"."""


class BaseTarget(ABC):
    """A density with its data. The defaults are those of an exact likelihood with no seasons.

    Attributes
    ----------
    exact
        Whether the likelihood's error is nil, or can be made negligible.
    nodes
        The size of the filter's grid, if it has one.
    costly
        Whether a gradient takes so long that NUTS should make few transitions.
    season_swaps
        Orders of the coordinates that may lead from one mode to a higher one.
    observed
        Values whose ties could make the density collapse.
    """

    transform: Coordinates
    units: Units
    resources: Resources
    exact: bool = True
    nodes: int | None = None
    costly: bool = False
    seasons: tuple[int, ...] = (0,)
    season_swaps: Sequence[np.ndarray] = ()
    observed: np.ndarray = np.zeros(0)

    def __init__(self, density: Density, known: Sequence[np.ndarray]) -> None:
        self._density, self._known = density, known
        self.set_extra(np.ones(1))

    def set_extra(self, extra: np.ndarray) -> None:
        """Give the objective its further numbers. For a posterior that is the prior's weight."""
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

    @abstractmethod
    def pointwise(self, points: np.ndarray) -> np.ndarray:
        """Return the (point, time) log-likelihood."""

    @abstractmethod
    def to_pymc(self) -> "pm.Model":
        """Return the posterior as a PyMC model, whose one free variable is the coordinates."""

    def regridded(
        self, points: np.ndarray, tolerance: float, may_coarsen: bool = False
    ) -> tuple[Self, float]:
        """Return a target with the grid that (chain, draw, size) points need, and its error.

        It is the same target if the grid stays as it is, or the filter has none.
        """
        return self, 0.0
