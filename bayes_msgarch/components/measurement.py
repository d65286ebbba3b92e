"""The measurement equation: the law of a day's measure m, given its variance and residual.

    m^d = (intercept + volatility h^(d / 2) + rise max(e, 0)^d + fall max(-e, 0)^d) noise

d is 2 where the variance equation is linear in h, as GARCH is, and otherwise 1. The noise is a
gamma variable with mean 1 and the variance `noise`. Without the intercept, m would be taken to grow
in proportion to sqrt(h). Real measures grow more slowly, and most fits would then look explosive.

The likelihood is that of y alone and does not need this equation. Forecasts beyond one step,
simulation and the stationarity condition do. So its numbers are not sampled: they are estimated
beforehand by least squares, and travel with the parameters as one whose entries are held.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize

from bayes_msgarch.compiler.arrays import Array, namespace
from bayes_msgarch.components.block import MEASUREMENT, Block
from bayes_msgarch.components.innovations.distribution import Distribution
from bayes_msgarch.components.priors import Prior
from bayes_msgarch.data.measures import TERMS

UNKNOWN = (
    f"This needs the measure's equation: the parameter measurement, [{', '.join(TERMS)}]. A fit's "
    "params and posterior have it."
)


class Measurement(NamedTuple):
    """The equation's numbers, as arrays of one shape, and its d."""

    intercept: Array
    volatility: Array
    rise: Array
    fall: Array
    noise: Array
    power: int

    @classmethod
    def of(cls, values: Array, power: int) -> "Measurement":
        """Split a last axis."""
        intercept, volatility, rise, fall, noise = (values[..., i] for i in range(len(TERMS)))
        return cls(intercept, volatility, rise, fall, noise, power)

    def slope(self, z: Array) -> Array:
        """g(z), where E[m^d | h, z] = intercept + g(z) h^(d / 2)."""
        xp = namespace(z, self.volatility)
        up, down = xp.maximum(z, 0.0) ** self.power, xp.maximum(-z, 0.0) ** self.power
        return self.volatility + self.rise * up + self.fall * down

    def typical(self, h: np.ndarray, e: float) -> np.ndarray:
        """The measure where the noise is 1."""
        return (self.intercept + self.slope(e / h**0.5) * h ** (self.power / 2)) ** (1 / self.power)

    def ratios(self, z: Array) -> list[tuple[Array, Array]]:
        """Return (value, weight) pairs for m / sqrt(h) at a large variance.

        They are Gauss's two for the noise, which are exact up to its cube.
        """
        v, root, mean = self.noise, (self.noise / (1 + self.noise)) ** 0.5, self.slope(z) + 1e-100
        return [
            (((1 + v) * (1 + side * root) * mean) ** (1 / self.power), (1 - side * root) / 2)
            for side in (-1, 1)
        ]

    def noise_moment(self, order: int) -> Array:
        """E noise^order."""
        return math.prod(1 + i * self.noise for i in range(order))

    def joint_moment(self, law: Distribution, side: str, order: int, times: int) -> Array:
        """E[z^order g(z)^times], or its part that the `Distribution`'s method `side` names.

        On either side of zero, g^times is a binomial in abs(z)^d.
        """

        def term(i: int, slope: Array, half: str) -> Array:
            weight = math.comb(times, i) * self.volatility ** (times - i) * slope**i
            return weight * getattr(law, half)(order + i * self.power)

        first = 1 if order == 0 else 0  # the two halves of E 1 are added as one, below
        upper, lower = (
            sum(term(i, slope, half) for i in range(first, times + 1))
            for slope, half in ((self.rise, "upper_moment"), (self.fall, "lower_moment"))
        )
        total = {"upper_moment": upper, "lower_moment": lower}.get(
            side, upper + (-1) ** order * lower
        )
        return total + self.volatility**times if order == 0 else total


def block() -> Block:
    """Declare the numbers. Nothing draws from this prior."""
    return Block(
        MEASUREMENT, {"measurement_term": len(TERMS)}, Prior("Exponential", lam=1), lower=0,
        attains_lower=True, columns=TERMS,
    )  # fmt: skip


def draw_noise(variance: np.ndarray, steps: int, rng: np.random.Generator) -> np.ndarray:
    """Draw (path, step) noise, for each path's variance."""
    scale = np.maximum(variance, 1e-12)[:, None]
    return rng.gamma(1 / scale, scale, (len(variance), steps))


def estimate(measure: np.ndarray, x: np.ndarray, residual: np.ndarray, power: int) -> np.ndarray:
    """Return the numbers by non-negative least squares, given each day's x = h^(d / 2).

    With days weighed by 1 / x, the fit has the right mean of m^d and of m^d / x. The noise's
    variance gives it the right mean square of the latter. A missing day has no part.
    """
    usable = np.isfinite(measure + x + residual) & (x > 0)
    m, x, e = measure[usable] ** power, x[usable], residual[usable]
    if not m.any():
        return np.zeros(len(TERMS))
    design = np.column_stack([np.ones(len(e)), x, e.clip(0) ** power, (-e).clip(0) ** power])
    weighted = design / np.sqrt(x)[:, None]
    sizes = np.linalg.norm(weighted, axis=0) + 1e-300  # so that the data's units do not matter
    weights = optimize.nnls(weighted / sizes, m / np.sqrt(x))[0] / sizes
    expected = design @ weights
    return np.r_[weights, np.sum(((m - expected) / x) ** 2) / np.sum((expected / x) ** 2)]
