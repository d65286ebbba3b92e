"""All that is needed of an innovation law, from its log density alone."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from bayes_msgarch.compiler.arrays import Array, is_symbolic, namespace
from bayes_msgarch.compiler.formulas.formula import Trace
from bayes_msgarch.components.innovations.distribution import HALF_LINE, quadrature

# Cells are narrow where the mass is, so that a kink there costs little accuracy.
_HALF = np.r_[HALF_LINE[HALF_LINE < 0.1], np.arange(1, 60) / 10, HALF_LINE[HALF_LINE > 6]]
_EDGES = np.r_[-_HALF[::-1], 0.0, _HALF]
_NODES, _WEIGHTS = special.roots_sh_legendre(5)
_NEGLIGIBLE = -700.0  # a log density whose exponential is about to underflow
_FAR = 256.0  # a z that is out in the tail


class _CumulativeTable:
    """Each law's probability and mean below every edge, made when first asked for."""

    def __init__(self, density: Trace, constants: Sequence[Array], like: Array) -> None:
        self.density, self._constants, self._like = density, constants, like

    @cached_property
    def below(self) -> np.ndarray:
        flat = [np.broadcast_to(c, self._like.shape).reshape(-1, 1) for c in self._constants]
        cells = _integrals(self.density, flat, _EDGES[:-1], _EDGES[1:])
        cells = np.broadcast_to(
            cells.reshape(2, -1, len(_EDGES) - 1), (2, self._like.size, len(_EDGES) - 1)
        )
        return np.pad(cells.cumsum(axis=-1), ((0, 0), (0, 0), (1, 0)))


def _integrals(density: Trace, constants: Sequence[Array], low: Array, high: Array) -> np.ndarray:
    """The integrals of f and of z f from `low` to `high`."""
    total: Array = 0.0
    for node, weight in zip(_NODES, _WEIGHTS, strict=True):
        z = low + node * (high - low)
        mass = weight * (high - low) * np.nan_to_num(np.exp(density(*constants, z)[0]))
        total = total + np.array([mass, z * mass])
    return total


@dataclass(frozen=True)
class Numerical:
    """A `Distribution` by quadrature. `row` is each entry's place in the table."""

    table: _CumulativeTable
    constants: tuple[Array, ...]
    row: Array
    mode = None

    @classmethod
    def of(cls, density: Trace, constants: Sequence[Array], like: np.ndarray) -> "Numerical":
        """`density` takes the constants, which broadcast to `like`, and then z."""
        row = np.arange(like.size).reshape(like.shape)
        return cls(
            _CumulativeTable(density, constants, like), tuple(c + like for c in constants), row
        )

    def map(self, function: Callable[[Array], Array]) -> "Numerical":
        return replace(self, constants=tuple(map(function, self.constants)), row=function(self.row))

    def log_density(self, z: Array) -> Array:
        (found,) = self.table.density(*self.constants, z + 0 * self.row)
        if not is_symbolic(found):
            return np.where(np.isnan(found) & (abs(z) > _FAR), -np.inf, found)
        xp, alive = namespace(found), found > _NEGLIGIBLE  # overflow would spoil the gradient
        safe = self.table.density(*self.constants, xp.where(alive, z, 0.5))[0]
        return xp.where(alive, safe, -np.inf)

    def _below(self, z: np.ndarray) -> np.ndarray:
        z = np.clip(z + 0 * self.row, _EDGES[0], _EDGES[-1])
        cell = np.clip(np.searchsorted(_EDGES, z) - 1, 0, None)
        rest = _integrals(self.table.density, self.constants, _EDGES[cell], z)
        return self.table.below[:, self.row, cell] + rest

    def cdf(self, z: np.ndarray) -> np.ndarray:
        return self._below(z)[0] / self.table.below[0, self.row, -1]

    def partial_mean(self, z: np.ndarray) -> np.ndarray:
        below = self._below(z)
        return below[1] - below[0] * self.table.below[1, self.row, -1]

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Invert the distribution function, by Newton's method within the right cell."""
        levels = self.table.below[0] / self.table.below[0, :, -1:]
        wanted = rng.random(self.row.shape)
        stacked = (levels + np.arange(len(levels))[:, None]).ravel()
        cell = np.searchsorted(stacked, self.row + wanted) - 1 - self.row * len(_EDGES)
        cell = np.clip(cell, 0, len(_EDGES) - 2)
        low, high = _EDGES[cell], _EDGES[cell + 1]
        z = (low + high) / 2
        for _ in range(5):
            z = np.clip(
                z - (self.cdf(z) - wanted) / (np.exp(self.log_density(z)) + 1e-300), low, high
            )
        return z

    def has_moment(self, order: int) -> Array:
        """Judge by how fast the density falls, far out on each side."""
        falls = [self.log_density(z) - self.log_density(2 * z) for z in (-_FAR, _FAR)]
        return ~((falls[0] / np.log(2) - 1 <= order) | (falls[1] / np.log(2) - 1 <= order))

    def _half(self, order: int, side: int) -> Array:
        z, weights = quadrature(self)
        size = np.minimum(abs(z), 10 ** (300 / max(order, 1)))  # so that its power stays finite
        return (namespace(weights).where(side * z > 0, weights, 0.0) * size**order).sum(axis=-1)

    def lower_moment(self, order: int) -> Array:
        return self._half(order, -1)

    def upper_moment(self, order: int) -> Array:
        return self._half(order, 1)

    def moment(self, order: int) -> Array:
        return self._half(order, 1) + (-1) ** order * self._half(order, -1)
