"""Parameters that several families have, with their default priors.

Each takes its dimensions as keywords, ``name=size``, in order.
"""

import math
from dataclasses import replace

import numpy as np

from bayes_msgarch.arrays import Array, static_shape
from bayes_msgarch.innovations import TAILS
from bayes_msgarch.kernels.density import GED, STUDENT
from bayes_msgarch.parameters import Parameter
from bayes_msgarch.priors import Prior
from bayes_msgarch.specification import Specification

SWITCHING = ("markov", "mixture")


def parameter(name: str, dims: dict[str, int], default: Prior, **details: object) -> Parameter:
    """Declare a parameter over the given dimensions."""
    return Parameter(name, tuple(dims), tuple(dims.values()), default, **details)  # type: ignore[arg-type]


def mean(model: Specification, **dims: int) -> list[Parameter]:
    """`mu`, unless the mean is zero."""
    mu = parameter(
        "mu", dims, Prior("Normal", mu=0, sigma=1), typical=(-0.05, 0.05), units=1,
        centre=lambda _, units: units.location, label="({} - mean(y)) / sd(y)",
    )  # fmt: skip
    return [] if model.mean == "zero" else [mu]


def omega(persistent: bool, units: int = 2, **dims: int) -> Parameter:
    """The variance's constant, which is a small part of it where `beta` carries the rest."""
    return parameter(
        "omega", dims, Prior("LogNormal", mu=-3 if persistent else -1, sigma=2),
        typical=(0.005, 0.3) if persistent else (0.1, 1.5), lower=0, units=units,
        label="{} / " + ("var(y)" if units == 2 else "sd(y)"), pooling=0.3,
        attains_lower=persistent,
    )  # fmt: skip


def alpha(persistent: bool, /, **dims: int) -> Parameter:
    """The weight of past shocks."""
    lags = max(dims.get("arch_lag", 1), 1)
    return parameter(
        "alpha", dims, Prior("Exponential", lam=(5 if persistent else 2) * lags), lower=0,
        typical=(0.02 / lags, (0.15 if persistent else 0.5) / lags), feedback=1, pooling=0.2,
        attains_lower=True,
    )  # fmt: skip


def gamma(**dims: int) -> Parameter:
    """The further weight of falls. Their whole weight, alpha + gamma, has the prior of alpha."""
    rises = alpha(True, **dims)
    return replace(rises, name="gamma", lower=-math.inf, plus="alpha", label="alpha + {}")


def beta(**dims: int) -> Parameter:
    """The weight of past variances."""
    lags = max(dims.get("garch_lag", 1), 1)
    return parameter(
        "beta", dims, Prior("Normal", mu=0.8 / lags, sigma=0.5), lower=0,
        typical=(0.55 / lags, 0.96 / lags), feedback=1, pooling=0.2, attains_lower=True,
    )  # fmt: skip


def ar(**dims: int) -> Parameter:
    """The weight of past values in the mean."""
    return parameter(
        "ar", dims, Prior("Normal", mu=0, sigma=0.5), typical=(-0.5, 0.5), feedback=0.5, pooling=0.1
    )


def shapes(model: Specification, **dims: int) -> list[Parameter]:
    """`nu` and `skew`, as far as the innovations have them."""
    found = []
    if TAILS[model.innovations] == STUDENT:
        least = model._order or 2
        prior, label = Prior("Gamma", alpha=2, beta=0.1), f"{{}} - {least}"
        found.append(parameter("nu", dims, prior, typical=(3, 15), lower=least, label=label))
    if TAILS[model.innovations] == GED:
        prior = Prior("LogNormal", mu=round(math.log(1.5), 1), sigma=0.4)
        found.append(parameter("nu", dims, prior, typical=(1.2, 2), lower=0))
    if model.innovations.startswith("skew"):
        prior = Prior("LogNormal", mu=0, sigma=0.3)
        found.append(parameter("skew", dims, prior, typical=(0.9, 1.1), lower=0))
    return found


def probabilities(name: str, concentration: np.ndarray, **dims: int) -> Parameter:
    """Rows of probabilities. A row of one entry is 1."""
    rows = parameter(name, dims, Prior("Dirichlet", a=concentration), typical=(0.1, 10))
    return replace(rows, fixed=np.ones(rows.shape)) if rows.shape[-1] == 1 else rows


def chain(regimes: int, switching: str = "markov") -> Parameter:
    """`transition`, with a prior that expects regimes to last, or a mixture's `weights`."""
    if switching == "mixture":
        return probabilities("weights", np.full(regimes, 2.0), regime=regimes)
    concentration = 1 + 9 * np.eye(regimes)
    rows = probabilities("transition", concentration, regime_from=regimes, regime_to=regimes)
    return replace(rows, typical=(0.002, 0.3))


def chain_equation(switching: str = "markov") -> str:
    """How the regime s_t is drawn."""
    if switching == "mixture":
        return "P(s_t = k) = weights[k], independently"
    return "P(s_t = k | s_(t-1) = j) = transition[j, k]"


def level(model: Specification) -> str:
    """The left part of the observation equation."""
    return "y_t = e_t" if model.mean == "zero" else "y_t = mu + e_t"


def season_equation(period: int | str) -> str:
    """How the season v is found."""
    return f"v = t mod {period}" if isinstance(period, int) else f"v = the {period} of t"


def zeros(like: Array) -> np.ndarray:
    """A coefficient that the model lacks, in the shape of one that it has."""
    return np.zeros(static_shape(like))
