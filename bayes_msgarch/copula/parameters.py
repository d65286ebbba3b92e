"""The copula's parameters: their priors, the sampler's coordinates, and the regimes' numbers."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy import linalg

from bayes_msgarch.compiler.arrays import Array
from bayes_msgarch.components.block import Block, Units
from bayes_msgarch.components.priors import Prior
from bayes_msgarch.components.switching import Markov
from bayes_msgarch.inference.coordinates.maps import BlockMap
from bayes_msgarch.inference.labels import permute
from bayes_msgarch.kernels.chain import stationary_law
from bayes_msgarch.spec.choices import apply_choices
from bayes_msgarch.spec.parameters import Parameters
from bayes_msgarch.spec.specification import NO_STATIONARY_LAW
from bayes_msgarch.spec.values import one_set

type Values = Mapping[str, Array]
"""The parameters by name, in full shape after any draw axis."""

UNITS = Units(0.0, 1.0)  # normal scores have none


@cache
def parameters_of(regimes: int) -> Parameters:
    """The prior of `dcc_beta` is on its share of the room that `dcc_alpha` leaves."""
    axes = {"regime": regimes}
    blocks = [
        Block("dcc_alpha", {}, Prior("Beta", alpha=1, beta=20), (0.003, 0.05), 0, 1),
        Block(
            "dcc_beta", {}, Prior("Beta", alpha=5, beta=1), (0.9, 0.995), 0, 1,
            label="{} / (1 - dcc_alpha)",
        ),
        Block("factor", axes, Prior("LogNormal", mu=0, sigma=1), (0.4, 2.5), -1, label="1 + {}"),
        Block("nu", axes, Prior("Gamma", alpha=2, beta=0.1), (4, 25), 2, label="{} - 2"),
    ]  # fmt: skip
    own = [block for block in blocks if regimes > 1 or block.name != "factor"]
    return apply_choices(Markov(regimes).blocks(own), {}, ())


class CopulaTransform:
    """The map between the parameters and `size` unconstrained numbers."""

    def __init__(self, regimes: int) -> None:
        self.parameters, self.maps, self.size = parameters_of(regimes), list[BlockMap](), 0
        for block in (b for one in self.parameters.values() for b in one.blocks):
            self.maps.append(BlockMap(block, self.size, *block.bounds))
            self.size += block.size

    def log_prior(self, x: Array) -> tuple[dict[str, Array], Array]:
        """Return the symbolic parameters, and the log prior density of x."""
        values = {name: pt.constant(one.constant) for name, one in self.parameters.items()}
        total = pt.zeros((), "float64")
        for one in self.maps:
            value, log_jacobian = one.constrain(x, values, UNITS)
            values[one.block.name] = pt.specify_shape(value, one.block.shape)
            total += log_jacobian + one.block.log_prior(value, values, UNITS)
        values["dcc_beta"] *= 1 - values["dcc_alpha"]
        return values, total

    def guess(self, units: Units, rng: np.random.Generator) -> np.ndarray:
        """Draw a point from which to search for a mode."""
        parts = (one.unconstrain(one.guess({}, units, rng), {}, units) for one in self.maps)
        return np.concatenate(list(parts))

    def permutation(self, orders: Mapping[str, Array]) -> np.ndarray:
        """Return the S for which ``x @ S`` has a new order of the regimes."""
        return linalg.block_diag(*(one.permutation(orders) for one in self.maps))


def factors(values: Values) -> Array:
    """Return `factor`, which is 0 for a single regime."""
    return values["factor"] if "factor" in values else 0.0 * values["nu"]


def regime_orders(values: Values) -> dict[str, np.ndarray]:
    """Return the (draw, regime) order that puts the least `factor` first."""
    return {"regime": factors(values).argsort(axis=1)}


def relabelled(parameters: Parameters, values: Values) -> dict[str, np.ndarray]:
    """Number each draw's regimes by their `factor`."""
    return permute(parameters, values, regime_orders(values))


def checked(regimes: int, params: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Return the caller's values in full shape, if they are allowed."""
    values = one_set(parameters_of(regimes), params)
    alpha, beta = values["dcc_alpha"], values["dcc_beta"]
    if min(alpha, beta) < 0 or alpha + beta >= 1:
        raise ValueError("dcc_alpha and dcc_beta must not be negative, and must sum to under 1.")
    if (values["nu"] < 2).any() or (factors(values) <= -1).any():
        raise ValueError("nu must be at least 2, and factor above -1.")
    if not np.isfinite(stationary_law()(values["transition"])).all():
        raise ValueError(NO_STATIONARY_LAW.replace(", or pass initial=", ""))
    return values
