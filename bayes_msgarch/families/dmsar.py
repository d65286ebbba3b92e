"""The doubly Markov-switching autoregression of Ghezal."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from bayes_msgarch.arrays import Array
from bayes_msgarch.families import parts
from bayes_msgarch.model import Model
from bayes_msgarch.parameters import Parameter


@dataclass(frozen=True, eq=False, repr=False)
class DMSAR(Model):
    r"""An autoregression with ARCH errors, in which both parts switch with one Markov chain.

    .. math::

        y_t - \mu = \sum_i \phi_{s_t,i} (y_{t-i} - \mu) + e_t, \quad e_t = \sqrt{h_t}\, z_t, \quad
        h_t = \omega_{s_t} + \sum_j \alpha_{s_t,j} e_{t-j}^2

    Each lagged residual depends on the regime of its own day, so the filter is exact on
    regimes^(arch_lags + 1) states. `ar` (phi) and `alpha` have shape (regime, lag), and `omega`
    (regime,). The other parameters are as in `MSGARCH`.

    Parameters
    ----------
    regimes : int
    ar_lags, arch_lags : int
        With no lags, the parameter is left out.
    innovations, mean, shared, priors, stationarity
        See `Model`.
    """

    regimes: int = 2
    ar_lags: int = 1
    arch_lags: int = 1

    _IN_LEVELS: ClassVar[bool] = True

    def _check(self) -> None:
        self._count("regimes")
        self._count("ar_lags", least=0)
        self._count("arch_lags", least=0)

    def _declare(self, seasons: int) -> list[Parameter]:
        return [
            *parts.mean(self),
            parts.ar(regime=self.regimes, ar_lag=self.ar_lags),
            parts.omega(False, regime=self.regimes),
            parts.alpha(False, regime=self.regimes, arch_lag=self.arch_lags),
            *parts.shapes(self, regime=self.regimes),
            parts.chain(self.regimes),
        ]

    def _coefficients(self, values: Mapping[str, Array]) -> dict[str, Any]:
        found = {name: values[name][..., None, :] for name in ("ar", "alpha") if name in values}
        found |= {"omega": values["omega"][..., None], "realised_residuals": True}
        if "ar" in values:
            found["intercept"] = parts.zeros(found["omega"])
            if "mu" in values:
                found["intercept"] = values["mu"][..., None, None] * (1 - found["ar"].sum(axis=-1))
        return found

    def _equations(self) -> list[str]:
        now, past = ("y_t", "y_(t-i)") if self.mean == "zero" else ("y_t - mu", "(y_(t-i) - mu)")
        return [
            f"{now} = sum_i ar[s_t, i] {past} + e_t,  e_t = sqrt(h_t) z_t",
            "h_t = omega[s_t] + sum_j alpha[s_t, j] e_(t-j)^2",
            parts.chain_equation(),
        ]
