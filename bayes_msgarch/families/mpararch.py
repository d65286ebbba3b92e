"""The mixture periodic autoregressive ARCH of Bentarzi and Hamdi."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bayes_msgarch import checks
from bayes_msgarch.components.mean import PeriodicMean
from bayes_msgarch.components.structure import Structure
from bayes_msgarch.components.variance.linear import LinearLaw
from bayes_msgarch.data.dates import Period, checked_period
from bayes_msgarch.families.model import Model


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
    innovations, mean, shared, priors, stationarity, initial, start
        See `Model`. ``mean="zero"`` leaves out `intercept`.
    in_mean, mean_x, variance_x, x_lag, season_pooling, measure, slow, ma_lags
        Likewise. Their coefficients have a value for each component.

    Examples
    --------
    >>> bm.MPARARCH(components=2, period=4, ar_lags=(1, 2))
    """

    components: int = 2
    period: Period = 1
    ar_lags: int | Sequence[int] = 1
    arch_lags: int | Sequence[int] = 1

    _MEANS: ClassVar[tuple[str, ...]] = ("constant", "zero")
    _IN_LEVELS: ClassVar[bool] = True

    def _check(self) -> None:
        self._count("components")
        self._set("period", checked_period(self.period))
        for name in ("ar_lags", "arch_lags"):
            orders = getattr(self, name)
            if np.ndim(orders) == 0:
                self._count(name, least=0)
            elif len(orders) != self.components:
                raise ValueError(f"{name} must be one order, or one for each of the components.")
            else:
                self._set(name, tuple(checks.count(name, order, 0) for order in orders))

    def _one_regime(self, regime: int) -> dict[str, Any]:
        lags = {name: int(np.max(getattr(self, name))) for name in ("ar_lags", "arch_lags")}
        return {"components": 1, **lags}

    def structure(self) -> Structure:
        """Return the components."""
        ar, arch = (tuple(np.ravel(orders).tolist()) for orders in (self.ar_lags, self.arch_lags))
        intercept = "" if self.mean == "zero" else " - intercept[k, v]"
        return Structure(
            self.components,
            LinearLaw(max(arch), 0, lag_axes=True, orders=arch),
            mean=PeriodicMean(True, max(ar), ar),
            switching="mixture",
            components=self.components,
            period=self.period,
            equations=[
                f"e_t[k] = y_t{intercept} - sum_i ar[k, v, i] y_(t-i)",
                "e_t[s_t] = sqrt(h_t[s_t]) z_t",
                "h_t[k] = omega[k, v] + sum_j alpha[k, v, j] e_(t-j)[k]^2",
            ],
        )
