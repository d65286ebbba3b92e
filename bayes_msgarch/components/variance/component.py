"""The component GARCH of Alemohammad, Rezakhah and Alizadeh."""

from collections.abc import Mapping
from typing import Any

import pytensor.tensor as pt

from bayes_msgarch.compiler.arrays import Array, namespace
from bayes_msgarch.components.block import Block
from bayes_msgarch.components.priors import Prior
from bayes_msgarch.components.variance import linear
from bayes_msgarch.components.variance.law import VarianceLaw


class ComponentGARCH(VarianceLaw):
    """Two GARCH equations, of which the first has the weight tanh(slope abs(e) / 2)."""

    equation = (
        "h_t[k] = sum_c w[k, c] (omega[k, c] + alpha[k, c] e_(t-1)^2 + beta[k, c] h_(t-1)[k]),  "
        "w[k, 0] = tanh(slope[k] |e_(t-1)| / 2) = 1 - w[k, 1]"
    )

    def step(self, p: Any, e: Any, h: Any) -> Any:
        weight = pt.tanh(p.slope * abs(e) / 2)
        omega, alpha, beta = (
            calm + weight * (shock - calm) for shock, calm in (p.omega, p.alpha, p.beta)
        )
        return omega + alpha * e**2 + beta * h

    def _blocks(self, axes: Mapping[str, int], order: int | None) -> list[Block]:
        both = {**axes, "component": 2}
        slope = Block(
            "slope", axes, Prior("LogNormal", mu=0, sigma=1), typical=(0.4, 2.5), lower=0,
            units=-1, label="{} sd(y)", attains_lower=True,
        )  # fmt: skip
        return [linear.omega(both), linear.alpha(both), linear.beta(both), slope]

    def _closed_form(self) -> linear.LinearLaw:
        return linear.LinearLaw()

    def _linear_coefficients(self, values: Mapping[str, Array], side: str) -> Mapping[str, Array]:
        """The "maximum" or "minimum" of the two sets, which bounds this variance on every path."""
        bound = getattr(namespace(*values.values()), side)
        names = ("omega", "alpha", "beta")
        return {name: bound(values[name][..., :1], values[name][..., 1:]) for name in names}
