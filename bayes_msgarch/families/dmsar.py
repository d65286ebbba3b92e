"""The doubly Markov-switching autoregression of Ghezal."""

from dataclasses import dataclass
from typing import ClassVar

from bayes_msgarch.components.mean import CentredMean, Mean
from bayes_msgarch.components.structure import Structure
from bayes_msgarch.components.variance.linear import LinearLaw
from bayes_msgarch.families.model import Model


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
    innovations, mean, shared, priors, stationarity, initial, start, min_duration
        See `Model`. ``mean="regime"`` is y_t = mu[s_t] + sum_i ar[s_t, i] y_(t-i) + e_t.
    mean_x, variance_x, transition_x, x_lag
        Likewise.

    Examples
    --------
    >>> bm.DMSAR(ar_lags=2, arch_lags=1)
    """

    regimes: int = 2
    ar_lags: int = 1
    arch_lags: int = 1

    _IN_LEVELS: ClassVar[bool] = True

    def _check(self) -> None:
        self._count("regimes")
        self._count("ar_lags", least=0)
        self._count("arch_lags", least=0)

    def structure(self) -> Structure:
        """Return the components."""
        now, past = ("y_t", "y_(t-i)") if self.mean == "zero" else ("y_t - mu", "(y_(t-i) - mu)")
        mean: Mean = CentredMean(self.ar_lags > 0, self.ar_lags)
        level = f"{now} = sum_i ar[s_t, i] {past} + e_t"
        if self.mean == "regime":
            mean = Mean(True, self.ar_lags)
            level = mean._equation(True)
        return Structure(
            self.regimes,
            LinearLaw(self.arch_lags, 0, lag_axes=True),
            mean=mean,
            residuals="realised",
            equations=[
                f"{level},  e_t = sqrt(h_t) z_t",
                "h_t = omega[s_t] + sum_j alpha[s_t, j] e_(t-j)^2",
            ],
        )
