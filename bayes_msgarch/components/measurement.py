"""The measurement equation: the law of a day's measure m, given its variance and residual.

    m = (volatility sqrt(h) + rise max(e, 0) + fall max(-e, 0)) noise

The noise is a gamma variable with mean 1 and the variance `noise`. The likelihood is that of y
alone and does not need this equation. Forecasts beyond one step, simulation and the stationarity
condition do. So its four numbers are not sampled: they are estimated beforehand by least squares,
and travel with the parameters as one whose entries are held.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize

from bayes_msgarch.compiler.arrays import Array, namespace
from bayes_msgarch.components.block import MEASUREMENT, Block
from bayes_msgarch.components.innovations.distribution import Distribution
from bayes_msgarch.components.priors import Prior

UNKNOWN = (
    "This needs the law of the measure, which is measurement: [volatility, rise, fall, noise]. A "
    "fit's params and posterior have it."
)


class Measurement(NamedTuple):
    """The equation's numbers, as arrays of one shape."""

    volatility: Array
    rise: Array
    fall: Array
    noise: Array

    @classmethod
    def of(cls, values: Array) -> "Measurement":
        """Split a last axis."""
        return cls(*(values[..., i] for i in range(len(cls._fields))))

    def mean_ratio(self, z: Array) -> Array:
        """E[m / sqrt(h) | z]."""
        xp = namespace(z, self.volatility)
        return self.volatility + self.rise * xp.maximum(z, 0.0) + self.fall * xp.maximum(-z, 0.0)

    def noise_nodes(self) -> list[tuple[Array, Array]]:
        """Gauss's two (value, weight) pairs for the noise, which are exact up to its cube."""
        v, root = self.noise, (self.noise / (1 + self.noise)) ** 0.5
        return [((1 + v) * (1 + side * root), (1 - side * root) / 2) for side in (-1, 1)]

    def joint_moment(self, law: Distribution, side: str, order: int, power: int) -> Array:
        """E[z^order (m / sqrt(h))^power], or its part that the `Distribution`'s method names.

        The noise is independent of z, and on either side of zero the rest is a binomial in abs(z).
        """

        def term(i: int, slope: Array, half: str) -> Array:
            weight = math.comb(power, i) * self.volatility ** (power - i) * slope**i
            return weight * getattr(law, half)(order + i)

        first = 1 if order == 0 else 0  # the two halves of E 1 are added as one, below
        upper, lower = (
            sum(term(i, slope, half) for i in range(first, power + 1))
            for slope, half in ((self.rise, "upper_moment"), (self.fall, "lower_moment"))
        )
        parts = {"upper_moment": upper, "lower_moment": lower}
        total = parts.get(side, upper + (-1) ** order * lower)
        if order == 0:
            total = total + self.volatility**power
        return total * math.prod(1 + i * self.noise for i in range(1, power))


def block() -> Block:
    """Declare the four numbers. Nothing draws from this prior."""
    names = Measurement._fields
    return Block(
        MEASUREMENT, {"measurement_term": len(names)}, Prior("Exponential", lam=1), lower=0,
        attains_lower=True, columns=names,
    )  # fmt: skip


def draw_noise(variance: np.ndarray, steps: int, rng: np.random.Generator) -> np.ndarray:
    """Draw (path, step) noise, for each path's variance."""
    scale = np.maximum(variance, 1e-12)[:, None]
    return rng.gamma(1 / scale, scale, (len(variance), steps))


def estimate(measure: np.ndarray, volatility: np.ndarray, residual: np.ndarray) -> np.ndarray:
    """Return the four numbers, by non-negative least squares of m / sqrt(h) on the parts of z.

    The noise's variance then makes the mean of m^2 / h right. A missing day has no part.
    """
    usable = np.isfinite(measure + volatility + residual) & (volatility > 0)
    ratio, z = measure[usable] / volatility[usable], residual[usable] / volatility[usable]
    if not ratio.any():
        return np.zeros(len(Measurement._fields))
    design = np.column_stack([np.ones(len(z)), np.maximum(z, 0), np.maximum(-z, 0)])
    weights = optimize.nnls(design, ratio)[0]
    expected = design @ weights
    return np.r_[weights, np.sum((ratio - expected) ** 2) / np.sum(expected**2)]
