"""The mixture periodic autoregressive ARCH of Bentarzi and Hamdi."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from bayes_msgarch import checks
from bayes_msgarch.arrays import Array
from bayes_msgarch.families import parts
from bayes_msgarch.model import Model
from bayes_msgarch.parameters import Parameter, Units
from bayes_msgarch.priors import Prior


@dataclass(frozen=True, eq=False, repr=False)
class MPARARCH(Model):
    r"""A mixture of periodic AR-ARCH components, each working on its own residuals.

    Component k is drawn with probability ``weights[k]``, independently at each step. In season s,

    .. math::

        e_{t,k} = y_t - c_{k,s} - \sum_i \phi_{k,s,i} y_{t-i}, \quad
        h_{t,k} = \omega_{k,s} + \sum_j \alpha_{k,s,j} e_{t-j,k}^2

    and the drawn component has e = sqrt(h) z. `intercept` (c) and `omega` have shape
    (component, season), `ar` (phi) and `alpha` (component, season, lag), and `weights`, `nu` and
    `skew` (component,). The components are this model's regimes.

    Parameters
    ----------
    components : int
    period : int or {"weekday", "month", "quarter", "hour"}
        With an integer, row t is in season t mod period. A calendar period is read off the dates.
    ar_lags, arch_lags : int or sequence of int
        One order for all components, or one for each. Lags that a component lacks are zeros.
    innovations, mean, shared, priors, stationarity
        See `Model`. ``mean="zero"`` leaves out `intercept`.
    """

    components: int = 2
    period: int | str = 1
    ar_lags: int | Sequence[int] = 1
    arch_lags: int | Sequence[int] = 1

    _IN_LEVELS: ClassVar[bool] = True

    def _check(self) -> None:
        self._count("components")
        self._check_period()
        for name in ("ar_lags", "arch_lags"):
            orders = getattr(self, name)
            if np.ndim(orders) == 0:
                self._count(name, least=0)
            elif len(orders) != self.components:
                raise ValueError(f"{name} must be one order, or one for each of the components.")
            else:
                self._set(name, tuple(checks.count(name, order, 0) for order in orders))

    def _declare(self, seasons: int) -> list[Parameter]:
        def centre(values: Mapping[str, Array], units: Units) -> Array:
            feedback = values["ar"].sum(axis=-1) if "ar" in values else np.zeros((1, 1))
            if "intercept" in self.shared:
                feedback = feedback.mean(axis=-2, keepdims=True)
            return units.location * (1 - feedback)

        dims = {"component": self.components, "season": seasons}
        intercept = parts.parameter(
            "intercept", dims, Prior("Normal", mu=0, sigma=1), typical=(-0.3, 0.3), units=1,
            centre=centre, label="({} - (1 - sum(ar)) mean(y)) / sd(y)", pooling=0.1,
        )  # fmt: skip
        return [
            parts.probabilities(
                "weights", np.full(self.components, 2.0), component=self.components
            ),
            *([] if self.mean == "zero" else [intercept]),
            _up_to(self.ar_lags, parts.ar(**dims, ar_lag=int(np.max(self.ar_lags)))),
            parts.omega(False, **dims),
            _up_to(
                self.arch_lags, parts.alpha(False, **dims, arch_lag=int(np.max(self.arch_lags)))
            ),
            *parts.shapes(self, component=self.components),
        ]

    def _coefficients(self, values: Mapping[str, Array]) -> dict[str, Any]:
        found = {
            name: values[name] for name in ("intercept", "ar", "omega", "alpha") if name in values
        }
        return found if "intercept" in found else found | {"intercept": parts.zeros(found["omega"])}

    def _equations(self) -> list[str]:
        intercept = "" if self.mean == "zero" else " - intercept[k, v]"
        return [
            f"e_t[k] = y_t{intercept} - sum_i ar[k, v, i] y_(t-i),  e_t[s_t] = sqrt(h_t[s_t]) z_t",
            "h_t[k] = omega[k, v] + sum_j alpha[k, v, j] e_(t-j)[k]^2",
            parts.season_equation(self.period),
            parts.chain_equation("mixture"),
        ]


def _up_to(orders: int | Sequence[int], parameter: Parameter) -> Parameter:
    """Leave out the lags beyond each component's own order."""
    present = np.arange(parameter.shape[-1]) < np.reshape(orders, (-1, 1, 1))
    return parameter if present.all() else replace(parameter, present=present)
