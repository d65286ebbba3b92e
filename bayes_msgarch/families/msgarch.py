"""The Markov-switching GARCH of Haas, Mittnik and Paolella (2004)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from bayes_msgarch import checks
from bayes_msgarch.arrays import Array, namespace
from bayes_msgarch.families import parts
from bayes_msgarch.kernels.paths import DEVIATION, LOG, VARIANCE
from bayes_msgarch.model import Model
from bayes_msgarch.parameters import Parameter, Units
from bayes_msgarch.priors import Prior

_SHOCK = "(alpha[k] + gamma[k] 1[e_(t-1) < 0])"
_RECURSIONS = {
    "arch": "h_t[k] = omega[k] + alpha[k] e_(t-1)^2",
    "garch": "h_t[k] = omega[k] + alpha[k] e_(t-1)^2 + beta[k] h_(t-1)[k]",
    "gjr": f"h_t[k] = omega[k] + {_SHOCK} e_(t-1)^2 + beta[k] h_(t-1)[k]",
    "tgarch": f"sqrt(h_t[k]) = omega[k] + {_SHOCK} |e_(t-1)| + beta[k] sqrt(h_(t-1)[k])",
    "egarch": "log h_t[k] = omega[k] + alpha[k] (|u| - E|z|) + gamma[k] u + beta[k] log h_(t-1)[k]"
    ", u = e_(t-1) / sqrt(h_(t-1)[k])",
}


@dataclass(frozen=True, eq=False, repr=False)
class MSGARCH(Model):
    r"""Markov-switching GARCH in which every regime runs its own recursion on the common shocks.

    .. math::

        y_t = \mu + e_t, \quad e_t = \sqrt{h_{t, s_t}}\, z_t, \quad
        h_{t,k} = \omega_k + (\alpha_k + \gamma_k 1[e_{t-1} < 0])\, e_{t-1}^2 + \beta_k h_{t-1,k}

    `omega`, `alpha`, `gamma`, `beta`, `nu` and `skew` have shape (regime,), as far as the model
    has them; `mu` is a scalar; `transition` is (regime_from, regime_to), or `weights` (regime,).

    Parameters
    ----------
    regimes : int
        One regime is the plain GARCH model.
    variance : {"garch", "arch", "gjr", "tgarch", "egarch"}
        "gjr" is the equation above; "garch" lacks gamma, and "arch" beta too. "tgarch" runs it on
        sqrt(h) and abs(e). "egarch" is log h = omega + alpha (abs(z) - E abs(z)) + gamma z +
        beta log h.
    switching : {"markov", "mixture"}
        Regimes follow a Markov chain, or are independent.
    innovations, mean, shared, priors, stationarity
        See `Model`.

    References
    ----------
    Haas, Mittnik and Paolella (2004), A new approach to Markov-switching GARCH models.
    """

    regimes: int = 2
    variance: str = "garch"
    switching: str = "markov"

    def _check(self) -> None:
        self._count("regimes")
        checks.choice("variance", self.variance, _RECURSIONS)
        checks.choice("switching", self.switching, parts.SWITCHING)

    def _declare(self, seasons: int) -> list[Parameter]:
        size, persistent = self.regimes, self.variance != "arch"
        if self.variance == "egarch":
            recursion = self._log_recursion()
        else:
            units = 1 if self.variance == "tgarch" else 2
            recursion = [
                parts.omega(persistent, units, regime=size),
                parts.alpha(persistent, regime=size),
            ]
            if self.variance in ("gjr", "tgarch"):
                recursion.append(parts.gamma(regime=size))
            if persistent:
                recursion.append(parts.beta(regime=size))
        return [
            *parts.mean(self),
            *recursion,
            *parts.shapes(self, regime=size),
            parts.chain(size, self.switching),
        ]

    def _log_recursion(self) -> list[Parameter]:
        def centre(values: Mapping[str, Array], units: Units) -> Array:
            beta = values["beta"]
            if "omega" in self.shared:
                beta = beta.mean(axis=-1, keepdims=True)
            return (1 - beta) * 2 * namespace(units.scale).log(units.scale)

        dims, bound = {"regime": self.regimes}, 1 if self.stationarity else math.inf
        return [
            parts.parameter(
                "omega", dims, Prior("Normal", mu=0, sigma=0.5), centre=centre,
                label="{} - (1 - beta) log var(y)",
            ),
            parts.parameter("alpha", dims, Prior("Normal", mu=0.1, sigma=0.25), typical=(0, 0.2)),
            parts.parameter("gamma", dims, Prior("Normal", mu=0, sigma=0.25)),
            parts.parameter(
                "beta", dims, Prior("Normal", mu=0.8, sigma=0.5), typical=(0.7, 0.98),
                lower=-bound, upper=bound,
            ),
        ]  # fmt: skip

    def _coefficients(self, values: Mapping[str, Array]) -> dict[str, Any]:
        lagged = (name for name in ("alpha", "gamma", "beta") if name in values)
        return {
            "omega": values["omega"][..., None],
            **{name: values[name][..., None, None] for name in lagged},
            "scale": {"tgarch": DEVIATION, "egarch": LOG}.get(self.variance, VARIANCE),
        }

    def _equations(self) -> list[str]:
        return [
            f"{parts.level(self)},  e_t = sqrt(h_t[s_t]) z_t",
            _RECURSIONS[self.variance],
            parts.chain_equation(self.switching),
        ]
