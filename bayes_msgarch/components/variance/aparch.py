"""The asymmetric power ARCH of Ding, Granger and Engle (1993)."""

from typing import Any, ClassVar

import pytensor.tensor as pt

from bayes_msgarch.components.parameter import Parameter
from bayes_msgarch.components.priors import Prior
from bayes_msgarch.components.variance.law import VarianceLaw

_LEAST_SIZE = 1e-150


class APARCH(VarianceLaw):
    """Its state is h^(delta / 2)."""

    equation = (
        "x_t[k] = omega[k] + alpha[k] (|e_(t-1)| - gamma[k] e_(t-1))^delta[k] + beta[k] x_(t-1)[k]"
        ", x = h^(delta / 2)"
    )
    _state_text = "x_t[k]", "^delta[k]"
    parameters: ClassVar = {
        "omega": Parameter(
            Prior("LogNormal", mu=-3, sigma=2), lower=0, units="delta", role="constant",
            typical=(0.005, 0.3),
        ),
        "alpha": Parameter(Prior("Exponential", lam=5), lower=0, role="shock", typical=(0.02, 0.2)),
        "gamma": Parameter(
            Prior("Uniform", lower=-1, upper=1), lower=-1, upper=1, typical=(-0.3, 0.6)
        ),
        "beta": Parameter(
            Prior("Normal", mu=0.8, sigma=0.5), lower=0, role="memory", typical=(0.55, 0.96)
        ),
        "delta": Parameter(Prior("LogNormal", mu=0.4, sigma=0.4), lower=0, typical=(1, 2)),
    }  # fmt: skip

    def step(self, p: Any, e: Any, h: Any) -> Any:
        size = abs(e) - p.gamma * e
        # A return of exactly zero would have an infinite slope where delta is below 1.
        nudge = pt.where(size <= 0, _LEAST_SIZE, 0.0)
        return p.omega + p.alpha * (size + nudge) ** p.delta + p.beta * h

    def to_state(self, p: Any, h: Any) -> Any:
        return h ** (p.delta / 2)

    def to_variance(self, p: Any, state: Any) -> Any:
        return state ** (2 / p.delta)
