"""The doubly Markov-switching autoregression of Ghezal."""

from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

from bayes_msgarch import checks
from bayes_msgarch.components.mean import CentredMean, DeviationMean, Mean, PeriodicMean
from bayes_msgarch.components.structure import Structure, Switching
from bayes_msgarch.components.variance.linear import LinearLaw
from bayes_msgarch.data.dates import Period, checked_period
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
    centered : bool
        With ``mean="regime"``, measure each lag from the mean of its own day's regime, as in
        Hamilton (1989): y_t - mu[s_t] = sum_i ar[s_t, i] (y_(t-i) - mu[s_(t-i)]) + e_t. The filter
        then has regimes^(ar_lags + arch_lags + 1) states. A common `mu` is always centred.
    switching : {"markov", "mixture"}
        "mixture" draws the regimes independently, by `weights`.
    period : int or {"weekday", "month", "quarter", "hour"}, optional
        Give `mu`, `ar`, `omega` and `alpha` a value for each season, on an axis after the regime's.
        A centred lag is measured from the mean of its own season.
    innovations, mean, shared, priors, stationarity, initial, start, min_duration
        See `Model`. ``mean="regime"`` is y_t = mu[s_t] + sum_i ar[s_t, i] y_(t-i) + e_t.
    mean_x, variance_x, transition_x, x_lag, season_pooling, measure
        Likewise.

    Examples
    --------
    >>> bm.DMSAR(ar_lags=2, arch_lags=1)
    >>> hamilton = bm.DMSAR(2, 4, 0, mean="regime", centered=True, shared=("ar", "omega"))
    """

    regimes: int = 2
    ar_lags: int = 1
    arch_lags: int = 1
    _: KW_ONLY
    centered: bool = False
    switching: Switching = "markov"
    period: Period | None = None

    _IN_LEVELS: ClassVar[bool] = True

    def _check(self) -> None:
        self._count("regimes")
        self._count("ar_lags", least=0)
        self._count("arch_lags", least=0)
        checks.choice("centered", self.centered, (False, True))
        if self.period is not None:
            self._set("period", checked_period(self.period))

    def _mean(self) -> Mean:
        lags, switches, seasonal = self.ar_lags, self.mean == "regime", self.period is not None
        centred = self.centered if switches else self.mean == "constant"
        if centred and (switches or seasonal):
            return DeviationMean(switches, lags)
        if seasonal:
            return PeriodicMean(True, lags, (lags,), "mu")
        return Mean(True, lags) if switches else CentredMean(lags > 0, lags)

    def _equations(self) -> list[str]:
        def at(day: str, switches: bool = True) -> str:
            """The subscripts of a coefficient on that day."""
            season = "v" if day == "t" else f"v_{day}"
            regimes, seasons = [f"s_{day}"] if switches else [], [season] if self.period else []
            return ", ".join(regimes + seasons)

        def deviation(day: str) -> str:
            own = at(day, switches=self.mean == "regime")
            return f"y_{day} - mu[{own}]" if own else f"y_{day} - mu"

        ar = f"sum_i ar[{at('t')}, i]"
        if self.mean == "zero":
            level = f"y_t = {ar} y_(t-i)"
        elif self.mean == "regime" and not self.centered:
            level = f"y_t = mu[{at('t')}]" + (f" + {ar} y_(t-i)" if self.ar_lags else "")
        else:
            level = f"{deviation('t')} = {ar} ({deviation('(t-i)')})"
        arch = f" + sum_j alpha[{at('t')}, j] e_(t-j)^2" if self.arch_lags else ""
        return [f"{level} + e_t,  e_t = sqrt(h_t) z_t", f"h_t = omega[{at('t')}]{arch}"]

    def structure(self) -> Structure:
        """Return the components."""
        return Structure(
            self.regimes,
            LinearLaw(self.arch_lags, 0, lag_axes=True),
            mean=self._mean(),
            switching=self.switching,
            period=self.period,
            residuals="realised",
            equations=self._equations(),
        )
