"""Innovation laws with numbers in them, and expectations under them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import special

from bayes_msgarch.compiler.arrays import Array, namespace

# The trapezoid rule after z = 3 exp(0.3 sinh t), from 1e-9 to 1e12, suits light and heavy tails.
_T = np.linspace(-5.0, 5.2, 51)
HALF_LINE = 3 * np.exp(0.3 * np.sinh(_T))
_HALF_WEIGHTS = HALF_LINE * 0.3 * np.cosh(_T) * (_T[1] - _T[0])
# Likewise on (0, 1), after a logistic function.
_S = np.linspace(-2.75, 2.75, 23)
_NODES = special.expit(3 * np.sinh(_S))
_WEIGHTS = _NODES * (1 - _NODES) * 3 * np.cosh(_S) * (_S[1] - _S[0])


class Distribution(Protocol):
    """A law for each entry of some array. What a likelihood or prior needs may be symbolic."""

    @property
    def mode(self) -> Array | None:
        """Where the density is not smooth, if not at zero."""

    def map(self, function: Callable[[Array], Array]) -> "Distribution":
        """Apply an array function, such as indexing."""

    def log_density(self, z: Array) -> Array:
        """Return log f(z)."""

    def cdf(self, z: np.ndarray) -> np.ndarray:
        """Return P(Z <= z)."""

    def partial_mean(self, z: np.ndarray) -> np.ndarray:
        """Return E[Z; Z <= z]."""

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Draw one value for each entry."""

    def has_moment(self, order: int) -> Array:
        """Say where E |z|^order is finite."""

    def moment(self, order: int) -> Array:
        """Return E z^order."""

    def lower_moment(self, order: int) -> Array:
        """Return E[|z|^order; z < 0]."""

    def upper_moment(self, order: int) -> Array:
        """Return E[z^order; z > 0]."""


def quadrature(law: Distribution) -> tuple[Array, Array]:
    """Return nodes and weights on a new last axis, for a function with a kink at most at zero."""
    wide, mode = law.map(lambda array: array[..., None]), law.mode
    z, weights = np.r_[-HALF_LINE, HALF_LINE], np.tile(_HALF_WEIGHTS, 2)
    if mode is not None:
        xp, mode = namespace(mode), mode[..., None]
        low, high = xp.minimum(mode, 0.0), xp.maximum(mode, 0.0)
        z = xp.concatenate([low - HALF_LINE, high + HALF_LINE, mode * _NODES], axis=-1)
        weights = xp.concatenate([0 * mode + weights, abs(mode) * _WEIGHTS], axis=-1)
    density = wide.log_density(z)
    return z, weights * namespace(density).exp(density)


@dataclass(frozen=True)
class Choice:
    """A `Distribution` whose entries each follow one of several, as `case` says."""

    parts: tuple[Distribution, ...]
    case: Array

    def _choose(self, results: list[Array]) -> Array:
        total = results[0]
        for number, result in enumerate(results[1:], start=1):
            total = namespace(total, result, self.case).where(
                abs(self.case - number) < 0.5, result, total
            )
        return total

    @property
    def mode(self) -> Array | None:
        modes = [part.mode for part in self.parts]
        if all(mode is None for mode in modes):
            return None
        return self._choose([0.0 if mode is None else mode for mode in modes])

    def map(self, function: Callable[[Array], Array]) -> "Choice":
        return Choice(tuple(part.map(function) for part in self.parts), function(self.case))

    def __getattr__(self, method: str) -> Callable[[Any], Array]:
        if method.startswith("_") or not hasattr(Distribution, method):
            raise AttributeError(method)
        return lambda value: self._choose([getattr(part, method)(value) for part in self.parts])
