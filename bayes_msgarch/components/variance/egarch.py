"""Nelson's exponential GARCH."""

import math
from collections.abc import Mapping
from typing import Any

import pytensor.tensor as pt

from bayes_msgarch.compiler.arrays import Array, namespace
from bayes_msgarch.components.block import Block, Units
from bayes_msgarch.components.priors import Prior
from bayes_msgarch.components.variance.law import VarianceLaw

LOG_VARIANCE_LIMIT = 300.0
"""The log variance is held within this bound, so that no regime's overflow spoils the rest."""

NEWS_LIMIT = math.log(10)
"""One shock moves the log variance by at most this, or else up to the shock's own square."""


def _centre(block: Block, values: Mapping[str, Array], units: Units) -> Array:
    return (1 - block.common(values["beta"])) * 2 * namespace(units.scale).log(units.scale)


class EGARCH(VarianceLaw):
    """Its state is log h. Its persistence is abs(beta), which concerns log h only."""

    equation = (
        "log h_t[k] = omega[k] + alpha[k] (|u| - E|z|) + gamma[k] u + beta[k] log h_(t-1)[k], "
        "u = e_(t-1) / sqrt(h_(t-1)[k])"
    )

    def step(self, p: Any, e: Any, h: Any) -> Any:
        # A variance far below e^2, as an idle regime's may be, would otherwise jump by the
        # exponential of a huge z: up to absurd sizes, or down, which makes the next z larger still.
        z, rest = e * pt.exp(-h / 2), p.omega + p.beta * h
        news = pt.maximum(p.alpha * (abs(z) - p.mean_abs) + p.gamma * z, -NEWS_LIMIT)
        value = pt.minimum(rest + news, pt.maximum(rest + NEWS_LIMIT, pt.log(e**2 + 1e-300)))
        return pt.clip(value, -LOG_VARIANCE_LIMIT, LOG_VARIANCE_LIMIT)

    def to_state(self, p: Any, h: Any) -> Any:
        return pt.log(h)

    def to_variance(self, p: Any, state: Any) -> Any:
        return pt.exp(state)

    def first(self, p: Any, h: Any) -> Any:
        return pt.clip(self._drift(p, pt.log(h), None), -LOG_VARIANCE_LIMIT, LOG_VARIANCE_LIMIT)

    def _drift(self, p: Any, state: Any, z: Any) -> Any:
        return p.omega + p.beta * state

    def _growth(self, p: Any, z: Any, order: Any) -> Any:
        return abs(p.beta)

    def _blocks(self, axes: Mapping[str, int], order: int | None) -> list[Block]:
        bound, label = 1 if order else math.inf, "{} - (1 - beta) log var(y)"
        return [
            Block(
                "omega", axes, Prior("Normal", mu=0, sigma=0.5), role="constant", centre=_centre,
                label=label, pooling=0.05,
            ),
            Block("alpha", axes, Prior("Normal", mu=0.1, sigma=0.25), (0, 0.2), pooling=0.05),
            Block("gamma", axes, Prior("Normal", mu=0, sigma=0.25), pooling=0.05),
            Block(
                "beta", axes, Prior("Normal", mu=0.8, sigma=0.5), (0.7, 0.98), -bound, bound,
                role="memory", pooling=0.05,
            ),
        ]  # fmt: skip
