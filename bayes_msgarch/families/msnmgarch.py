"""The Markov-switching normal-mixture GARCH of Kandji and Misko."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from bayes_msgarch import checks
from bayes_msgarch.arrays import Array
from bayes_msgarch.families import parts
from bayes_msgarch.model import Model
from bayes_msgarch.parameters import Parameter
from bayes_msgarch.priors import Prior


@dataclass(frozen=True, eq=False, repr=False)
class MSNMGARCH(Model):
    r"""A normal mixture of GARCH components, whose weights follow a Markov chain.

    The regime s_t picks component c_t = c with probability ``mixture[s_t, c]``, and

    .. math::

        y_t = \mu + e_t, \quad e_t = \sqrt{h_{t,c_t}}\, z_t, \quad
        h_{t,c} = \omega_c + \alpha_c e_{t-1}^2 + \sum_d \beta_{c,d} h_{t-1,d}

    `omega`, `alpha` and `beta` have shape (component,), `mixture` (regime, component) and
    `transition` (regime_from, regime_to).

    Parameters
    ----------
    regimes, components : int
    cross_beta : bool
        Let each component draw on the others' past: `beta` is then (component, component_from).
    mean : {"constant", "zero", "component"}
        "component" gives `mu` the shape (component,). It serves simulation and moments only, since
        the likelihood then depends on the whole path of components.
    shared, priors, stationarity
        See `Model`. The innovations are normal.
    """

    regimes: int = 2
    components: int = 2
    cross_beta: bool = False

    _MEANS: ClassVar[tuple[str, ...]] = ("constant", "zero", "component")
    _LAWS: ClassVar[tuple[str, ...]] = ("normal",)

    def _check(self) -> None:
        self._count("regimes")
        self._count("components")
        checks.choice("cross_beta", self.cross_beta, (False, True))

    def _declare(self, seasons: int) -> list[Parameter]:
        size = self.components
        beta = parts.beta(component=size)
        if self.cross_beta:
            own = np.eye(size, dtype=bool)
            beta = replace(
                parts.beta(component=size, component_from=size),
                default=Prior("Normal", mu=0.8 * own, sigma=np.where(own, 0.5, 0.1)),
                typical=tuple(end * np.where(own, 1, 0.02) for end in beta.typical),
            )
        return [
            *parts.mean(self, **({"component": size} if self.mean == "component" else {})),
            parts.omega(True, component=size),
            parts.alpha(True, component=size),
            beta,
            parts.probabilities("mixture", np.ones(size), regime=self.regimes, component=size),
            parts.chain(self.regimes),
        ]

    def _coefficients(self, values: Mapping[str, Array]) -> dict[str, Any]:
        found: dict[str, Any] = {
            "omega": values["omega"][..., None],
            "alpha": values["alpha"][..., None, None],
            "mixture": values["mixture"],
        }
        if self.mean == "component":
            found |= {"intercept": values["mu"][..., None], "realised_residuals": True}
        if self.cross_beta:
            return found | {"coupling": values["beta"]}
        return found | {"beta": values["beta"][..., None, None]}

    def _equations(self) -> list[str]:
        level = "y_t = mu[c_t] + e_t" if self.mean == "component" else parts.level(self)
        memory = "sum_d beta[c, d] h_(t-1)[d]" if self.cross_beta else "beta[c] h_(t-1)[c]"
        return [
            f"{level},  e_t = sqrt(h_t[c_t]) z_t",
            f"h_t[c] = omega[c] + alpha[c] e_(t-1)^2 + {memory}",
            "P(c_t = c | s_t = k) = mixture[k, c]",
            parts.chain_equation(),
        ]
