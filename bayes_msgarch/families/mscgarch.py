"""The Markov-switching component GARCH of Alemohammad, Rezakhah and Alizadeh."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from bayes_msgarch.arrays import Array
from bayes_msgarch.families import parts
from bayes_msgarch.model import Model
from bayes_msgarch.parameters import Parameter
from bayes_msgarch.priors import Prior
from bayes_msgarch.specification import Params
from bayes_msgarch.theory.moments import variance_bounds


@dataclass(frozen=True, eq=False, repr=False)
class MSCGARCH(Model):
    r"""Markov-switching GARCH in which each regime blends two components by the size of the shock.

    .. math::

        y_t = \mu + e_t, \quad e_t = \sqrt{h_{t,s_t}}\, z_t, \quad
        h_{t,k} = \sum_{c=0}^1 w_{t,k,c}\,(\omega_{k,c} + \alpha_{k,c} e_{t-1}^2
                  + \beta_{k,c} h_{t-1,k})

    Component 0 has the weight tanh(slope_k abs(e_(t-1)) / 2), and component 1 the rest. `omega`,
    `alpha` and `beta` have shape (regime, component), and `slope` (regime,). The other parameters
    are as in `MSGARCH`.

    Parameters
    ----------
    regimes : int
    innovations, mean, shared, priors, stationarity
        See `Model`. The stationarity cut is a sufficient condition; see `spectral_radius`.
    """

    regimes: int = 2

    def variance_bounds(self, params: Params) -> tuple[Any, Any]:
        """Return a lower and an upper bound on the stationary variance.

        They are the variances of the two `MSGARCH` models that take, entry by entry, the lesser
        and the greater of the components' coefficients. Under the same regimes and shocks, those
        models' h enclose this one's at every step.

        Parameters
        ----------
        params : mapping or xarray.Dataset

        Returns
        -------
        lower, upper : float or xarray.DataArray
            A bound is `inf` where its model has no finite variance.
        """
        values = self._for_theory(params)
        lower, upper = variance_bounds(values.dynamics)
        return values.scalar(lower[:, 0], "lower"), values.scalar(upper[:, 0], "upper")

    def _check(self) -> None:
        self._count("regimes")

    def _declare(self, seasons: int) -> list[Parameter]:
        dims = {"regime": self.regimes, "component": 2}
        slope = parts.parameter(
            "slope", {"regime": self.regimes}, Prior("LogNormal", mu=0, sigma=1),
            typical=(0.4, 2.5), lower=0, units=-1, label="{} sd(y)",
        )  # fmt: skip
        return [
            *parts.mean(self),
            parts.omega(True, **dims),
            parts.alpha(True, **dims),
            parts.beta(**dims),
            slope,
            *parts.shapes(self, regime=self.regimes),
            parts.chain(self.regimes),
        ]

    def _coefficients(self, values: Mapping[str, Array]) -> dict[str, Any]:
        found = {"slope": values["slope"]}
        for prefix, component in (("shock_", 0), ("", 1)):
            found[f"{prefix}omega"] = values["omega"][..., component, None]
            for name in ("alpha", "beta"):
                found[prefix + name] = values[name][..., component, None, None]
        return found

    def _equations(self) -> list[str]:
        return [
            f"{parts.level(self)},  e_t = sqrt(h_t[s_t]) z_t",
            "h_t[k] = sum_c w[k, c] (omega[k, c] + alpha[k, c] e_(t-1)^2 + beta[k, c] h_(t-1)[k])",
            "w[k, 0] = tanh(slope[k] |e_(t-1)| / 2) = 1 - w[k, 1]",
            parts.chain_equation(),
        ]
