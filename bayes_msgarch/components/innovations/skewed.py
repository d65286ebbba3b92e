"""The normal, Student-t and generalised error laws, symmetric or skewed, in closed form.

A skewed law is Fernandez and Steel's: a symmetric law stretched by `skew` above zero and shrunk
by it below, then recentred and rescaled.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from bayes_msgarch.compiler.arrays import Array, namespace
from bayes_msgarch.components.block import Block
from bayes_msgarch.components.innovations.law import InnovationLaw
from bayes_msgarch.components.priors import Prior

NORMAL, STUDENT, GED = range(3)

LARGEST_NU = 1e6
"""Student's t is held at this shape. It is normal there for all purposes, and beyond it the log
density's terms cancel into noise, which an optimiser would climb."""

# Gauss-Legendre on (0, 1) after x = s^3, which smooths the GED's cusp at zero.
_roots, _weights = special.roots_sh_legendre(40)
_NODES, _WEIGHTS = _roots**3, 3 * _roots**2 * _weights


@dataclass(frozen=True)
class FernandezSteel(InnovationLaw):
    """One of the six laws that are built in."""

    tail: int
    skewed: bool

    def log_density(self, p: Any, z: Any) -> Any:
        return self._distribution(vars(p), np.float64(0)).log_density(z)

    def _log_pdf(self, p: Any, e: Any, h: Any) -> Any:
        """The symmetric laws need no square root, and Student's no division either."""
        if self.skewed:
            return super()._log_pdf(p, e, h)
        law, log = self._distribution(vars(p), np.float64(0)), namespace(h).log
        (peak, width, shape), log_h = law.symmetric, log(h)
        square = width**2 * e**2
        if self.tail == STUDENT:
            return peak - log_h / 2 - shape * (log(h + square) - log_h)
        return peak - log_h / 2 - law.core(square * h**-1, shape)

    def _distribution(self, shapes: Mapping[str, Array], like: Array) -> "Skewed":
        nu = shapes.get("nu", like + 1)
        nu = namespace(nu).minimum(nu, LARGEST_NU) if self.tail == STUDENT else nu
        return Skewed(self.tail, nu, shapes.get("skew"))

    def _blocks(self, axes: Mapping[str, int], order: int | None) -> list[Block]:
        found, least = [], order or 2
        if self.tail == STUDENT:
            prior = Prior("Gamma", alpha=2, beta=0.1)
            found.append(Block("nu", axes, prior, (3, 15), least, label=f"{{}} - {least}"))
        if self.tail == GED:
            found.append(Block("nu", axes, Prior("LogNormal", mu=0.4, sigma=0.4), (1.2, 2), 0))
        if self.skewed:
            found.append(Block("skew", axes, Prior("LogNormal", mu=0, sigma=0.3), (0.9, 1.1), 0))
        return found


@dataclass(frozen=True)
class Skewed:
    """The `Distribution` for each entry of `nu` and `skew`.

    Attributes
    ----------
    tail
        `NORMAL`, `STUDENT` or `GED`.
    nu
        The shape. The normal law ignores its values, but takes its array shape from it.
    skew
        None for a symmetric law.
    """

    tail: int
    nu: Array
    skew: Array | None = None

    def map(self, function: Callable[[Array], Array]) -> "Skewed":
        """Apply an array function, such as indexing, to the shapes."""
        skew = None if self.skew is None else function(self.skew)
        return Skewed(self.tail, function(self.nu), skew)

    @property
    def _xp(self) -> Any:
        return namespace(self.nu, self.skew)

    @cached_property
    def symmetric(self) -> tuple[Array, Array, Array]:
        """The symmetric law's log density at zero, and the width and shape in its `core`."""
        xp, nu = self._xp, self.nu
        if self.tail == STUDENT:
            peak = xp.gammaln((nu + 1) / 2) - xp.gammaln(nu / 2) - 0.5 * xp.log(np.pi * (nu - 2))
            return peak, 1 / xp.sqrt(nu - 2), (nu + 1) / 2
        if self.tail == GED:
            width = xp.exp(0.5 * (xp.gammaln(3 / nu) - xp.gammaln(1 / nu)))
            return xp.log(nu * width / 2) - xp.gammaln(1 / nu), width, nu / 2
        ones = xp.ones_like(nu)
        return -0.5 * np.log(2 * np.pi) * ones, np.sqrt(0.5) * ones, ones

    def _symmetric_moment(self, order: int) -> Array:
        """E |u|^order of the symmetric law; meaningless where `has_moment` is false."""
        xp, nu = self._xp, self.nu
        if order in (0, 2):
            return xp.ones_like(nu)
        if self.tail == GED:
            logarithm = xp.gammaln((order + 1) / nu) - xp.gammaln(1 / nu)
        else:
            logarithm = np.float64(math.lgamma((order + 1) / 2) - math.lgamma(0.5))
            if self.tail == STUDENT:
                rest = xp.where(nu > order, nu - order, 1.0)
                logarithm = logarithm + xp.gammaln(rest / 2) - xp.gammaln(nu / 2)
        return xp.exp(logarithm) / self.symmetric[1] ** order

    @cached_property
    def _standardisation(self) -> tuple[Array, Array, Array]:
        """The skew, and the mean and standard deviation of the stretched law."""
        if self.skew is None:
            return 1.0, 0.0, 1.0
        skew = self.skew
        mean = self._symmetric_moment(1) * (skew - 1 / skew)
        return skew, mean, self._xp.sqrt(skew**2 + skew**-2 - 1 - mean**2)

    @property
    def mode(self) -> Array | None:
        """Where the two halves meet."""
        return None if self.skew is None else -self._standardisation[1] / self._standardisation[2]

    def log_density(self, z: Array) -> Array:
        """Return the log density."""
        xp, (peak, width, shape) = namespace(z, self.nu, self.skew), self.symmetric
        if self.skew is None:
            return peak - self.core((z * width) ** 2, shape)
        (skew, _, deviation), x = self._standardisation, z - self.mode
        peak, width = peak + xp.log(2 * deviation / (skew + 1 / skew)), width * deviation
        return peak - self.core((x * xp.where(x < 0, width * skew, width / skew)) ** 2, shape)

    def core(self, q: Array, shape: Array) -> Array:
        """How far the log density is below its peak, where q is (width z)^2."""
        xp = namespace(q, shape)
        if self.tail == STUDENT:
            return shape * xp.log1p(q)
        return q if self.tail == NORMAL else xp.exp(shape * xp.log(xp.maximum(q, 1e-300)))

    def has_moment(self, order: int) -> Array:
        """Say where E |z|^order is finite."""
        return self.nu > (order if self.tail == STUDENT else 0)

    def _half_moment(self, order: int, side: int) -> Array:
        """E[(x - mean)^order; side * x > 0] of the stretched law."""
        skew, mean, _ = self._standardisation
        return sum(
            math.comb(order, j) * side**j * skew ** (side * (j + 1)) * self._symmetric_moment(j)
            * ((-mean) ** (order - j) if j < order else 1.0)
            for j in range(order + 1)
        ) / (skew + 1 / skew)  # fmt: skip

    def moment(self, order: int) -> Array:
        """Return E z^order."""
        if order in (0, 2) or (self.skew is None and order % 2 == 0):
            return self._symmetric_moment(order)
        if order == 1 or self.skew is None:
            return self._xp.zeros_like(self.nu)
        both = self._half_moment(order, 1) + self._half_moment(order, -1)
        return both / self._standardisation[2] ** order

    def lower_moment(self, order: int) -> Array:
        """Return E[|z|^order; z < 0].

        For a skewed law the part between the mode and the mean is integrated numerically.
        """
        if self.skew is None:
            return self._symmetric_moment(order) / 2
        xp, (skew, mean, deviation) = self._xp, self._standardisation
        peak, width, shape = (part[..., None] for part in self.symmetric)
        reach = xp.abs(mean) / xp.maximum(skew, 1 / skew) + 1e-150
        core = self.core((reach[..., None] * width * _NODES) ** 2, shape)
        between = (xp.exp(peak - core) * (_WEIGHTS * (_NODES - 1) ** order)).sum(axis=-1)
        below = self._half_moment(order, -1) + 2 * mean ** (order + 1) * between / (skew + 1 / skew)
        return (-1) ** order * below / deviation**order

    def upper_moment(self, order: int) -> Array:
        """Return E[z^order; z > 0]."""
        if self.skew is None:
            return self.lower_moment(order)
        return self.moment(order) - (-1) ** order * self.lower_moment(order)

    def _survival(self, u: np.ndarray) -> np.ndarray:
        """P(U > u) of the symmetric law, for u >= 0."""
        width = self.symmetric[1]
        if self.tail == STUDENT:
            return special.stdtr(self.nu, -u * width * np.sqrt(self.nu))
        if self.tail == GED:
            return special.gammaincc(1 / self.nu, (u * width) ** self.nu) / 2
        return special.ndtr(-u)

    def _tail_mean(self, u: np.ndarray) -> np.ndarray:
        """E[U; U > u] of the symmetric law, for u >= 0."""
        scaled = u * self.symmetric[1]
        if self.tail == STUDENT:
            share = (1 + scaled**2) ** ((1 - self.nu) / 2)
        elif self.tail == GED:
            share = special.gammaincc(2 / self.nu, scaled**self.nu)
        else:
            share = np.exp(-(scaled**2))
        return share * self._symmetric_moment(1) / 2

    def _fold(self, z: np.ndarray) -> tuple[np.ndarray, ...]:
        """Which side of the mode z is on, that side's stretch and doubled mass, and |u|."""
        skew, mean, deviation = self._standardisation
        x = mean + deviation * z
        stretch = np.where(x < 0, 1 / skew, skew)
        return x < 0, stretch, 2 * stretch / (skew + 1 / skew), np.abs(x) / stretch

    def cdf(self, z: np.ndarray) -> np.ndarray:
        """Return P(Z <= z)."""
        left, _, mass, u = self._fold(z)
        beyond = mass * self._survival(u)
        return np.where(left, beyond, 1 - beyond)

    def partial_mean(self, z: np.ndarray) -> np.ndarray:
        """Return E[Z; Z <= z]."""
        _, mean, deviation = self._standardisation
        left, stretch, mass, u = self._fold(z)
        centred = stretch * self._tail_mean(u) + np.where(left, mean, -mean) * self._survival(u)
        return -mass * centred / deviation

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Draw one value for each entry of `nu`."""
        nu, size = self.nu, np.shape(self.nu)
        if self.tail == STUDENT:
            u = rng.standard_t(nu) * np.sqrt(1 - 2 / nu)
        elif self.tail == GED:
            u = rng.standard_gamma(1 + 1 / nu) ** (1 / nu) * rng.uniform(-1, 1, size)
            u /= self.symmetric[1]
        else:
            u = rng.standard_normal(size)
        if self.skew is None:
            return u
        skew, mean, deviation = self._standardisation
        right = rng.random(size) < skew**2 / (1 + skew**2)
        return (np.abs(u) * np.where(right, skew, -1 / skew) - mean) / deviation
