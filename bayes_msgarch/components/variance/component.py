"""The component GARCH of Alemohammad, Rezakhah and Alizadeh, and when its variance is finite.

Write w for component 0's weight. As (1 - w) e^2 is bounded, there is a constant c with

    h' <= c + alpha[0] e^2 + (beta[0] + (1 - w) max(beta[1] - beta[0], 0)) h

For the regime that was in force e = sqrt(h) z, so E (1 - w) tends to 0 as h grows. Its last term
is then at most (beta[0] + eps) h + c(eps) in the mean, for any eps > 0. An idle regime's h may be
large while e is small, so there the greater beta must stand. The variances' means are thus bounded
by those of a linear process with these coefficients, and its radius below 1 is sufficient. The same
holds for higher moments. With one regime none is idle, and the argument also gives a bound from
below: a radius above 1 then means that the moment is infinite.
"""

from collections.abc import Mapping
from dataclasses import replace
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

    _state_text = "h_t[k]", "^2"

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
        # The radius lets beta[1] pass 1, where the variance would grow by itself on quiet days.
        beta = replace(linear.beta(both), upper=1.0) if order else linear.beta(both)
        return [linear.omega(both), linear.alpha(both), beta, slope]

    def _closed_form(self) -> linear.LinearLaw:
        return linear.LinearLaw()

    def _linear_coefficients(self, values: Mapping[str, Array], side: str) -> Mapping[str, Array]:
        """The "maximum" or "minimum" of the two sets, which bounds this variance on every path.

        Or those that act on a "large" variance, as in the module's docstring.
        """
        xp, names = namespace(*values.values()), ("omega", "alpha", "beta")
        first, second = ({n: values[n][..., c : c + 1] for n in names} for c in (0, 1))
        if side != "large":
            return {name: getattr(xp, side)(first[name], second[name]) for name in names}
        # With a slope of exactly 0, component 0 never has any weight.
        large = {n: xp.where(values["slope"] > 0, first[n], second[n]) for n in names}
        idle = xp.maximum(large["beta"], second["beta"])
        return large | {"beta": idle, "beta_in_force": large["beta"]}
